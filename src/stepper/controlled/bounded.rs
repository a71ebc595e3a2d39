//! Equal steps in bounded memory.
//!
//! As in any march, the first steps of a solution that is singular or stiff have to come from finer ones. Here those are
//! controlled steps. BDF2 then goes on as implicit Euler does, with two thirds of the step and from extrapolated states:
//!
//! ```text
//! y_(n+1) = (4·y_n - y_(n-1))/3 + 2h/3·y'_(n+1).
//! ```

use super::repeats::Layout;
use crate::algebra::{all_finite, peak};
use crate::error::{Result, require};
use crate::plan::Stats;
use crate::plan::settings::{Phase, Settings, Start};
use crate::scheme::Method;
use crate::stepper::problem::Watch;
use crate::stepper::recorder::Recorder;
use crate::stepper::route::stages;
use crate::stepper::signal::time_of;
use crate::stepper::solution::{Failure, Solution};
use crate::stepper::variable::{Duty, Radau, Span, System, Tolerance, Track};
use crate::weights::exponentials::Expansion;

/// Past so many unknowns, the factors of the start's steps count.
const LARGE: usize = 1024;

struct Equal<'e, 'r, 'w, 's> {
    settings: Settings,
    system: &'r mut System<'s>,
    track: Track<'e>,
    recorder: Recorder<'w>,
    /// The method and the tolerance of controlled steps.
    fine: (&'static Radau, f64),
    /// The largest size of each component so far.
    peaks: Vec<f64>,
    done: usize,
}

pub(crate) fn solve<'e>(
    system: &mut System<'_>,
    expansion: &'e Expansion<'e>,
    watch: &mut Watch<'_>,
    Layout { dimension, width, parts }: Layout,
) -> Result<Solution, Failure> {
    let settings = system.settings.clone();
    let (step, longest) = (settings.step(), system.longest_step().min(0.25 / expansion.shift));
    require(step <= longest * (1.0 + 1e-13), "steps", || {
        format!(
            "they are too long for the delay or the shift; take at least {}",
            (settings.t_end / longest).ceil()
        )
    })?;
    let order = match settings.method {
        Method::Radau(stages) => 2 * stages as i32 - 1,
        Method::Bdf2 => 2,
        _ => 1,
    };
    // The start needs to be no closer than the equal steps will be.
    let relative =
        (0.01 * (settings.steps as f64).powi(-order)).clamp(settings.tol, 1e-4f64.max(settings.tol));
    let count = if dimension > 20 * LARGE { 4 } else { stages(relative, dimension) };
    settings.afford(0.5 * Track::bytes(dimension, count))?;
    let tolerance = Tolerance::fixed(relative, vec![0.0; dimension], parts);
    let track = Track::new(expansion, system, count, tolerance, settings.t_end / 16.0);
    let recorder = Recorder::new(&settings, watch.lend(), width, dimension);
    recorder.afford(settings.steps)?;
    let (fine, peaks) = ((track.rule, relative), vec![0.0; dimension]);
    let mut run = Equal { settings, system, track, recorder, fine, peaks, done: 0 };
    let outcome = run.settings.clone().watched(|| run.start(expansion).and_then(|()| run.march()));
    let (evaluations, stored_operators) = (expansion.evaluations(), expansion.stored_operators());
    let solution = run.recorder.into_solution(Stats {
        evaluations,
        stored_operators,
        steps: run.done,
        ..run.system.stats
    });
    match outcome {
        Ok(()) => Ok(solution),
        Err(error) => Err(Failure { error, finished: Box::new(solution) }),
    }
}

impl<'e> Equal<'e, '_, '_, '_> {
    #[inline]
    fn time(&self, n: usize) -> f64 {
        self.settings.origin.at(time_of(&self.settings, n, 0.0))
    }

    /// `relative` to each component's peak, as `tol` is.
    fn set_tolerance(&mut self, relative: f64) {
        self.peaks.iter_mut().zip(self.track.u()).for_each(|(own, u)| *own = own.max(u.abs()));
        let (least, tolerance) = (1e-3 * peak(&self.peaks), &mut self.track.tolerance);
        tolerance.relative = relative;
        tolerance
            .absolute
            .iter_mut()
            .zip(&self.peaks)
            .for_each(|(own, peak)| *own = relative * peak.max(least));
    }

    /// Hands out the first grid points, from controlled steps.
    fn start(&mut self, expansion: &'e Expansion<'e>) -> Result<()> {
        let (steps, step, t0) = (self.settings.steps, self.settings.step(), self.settings.origin.t0);
        let mut u = vec![0.0; self.peaks.len()];
        if self.settings.start == Start::Plain {
            self.track.restart(self.system)?;
            if let Method::Radau(_) = self.settings.method {
                return self.recorder.begin(&u, None);
            }
            self.track.t = t0 - step;
            return Ok(());
        }
        // One plain step shows the size of the solution.
        let mut trial = Track::new(expansion, self.system, 1, self.track.tolerance.clone(), step);
        trial.restart(self.system)?;
        if trial.take(self.system, trial.span_to(self.time(1), f64::NAN, false)).unwrap_or(false) {
            self.peaks.iter_mut().zip(trial.u()).for_each(|(own, u)| *own = u.abs());
        }
        drop(trial);
        if u.len() > LARGE {
            self.track.hurry_start(step * self.fine.1.sqrt() * 0.1);
        }
        self.track.restart(self.system)?;
        let (given, mut initial) = (steps.div_ceil(4).min(32 * steps.isqrt()), Some(self.track.initial()));
        if let Some(known) = initial.take_if(|own| all_finite(own)) {
            self.recorder.begin(&known, None)?;
        }
        let end = self.time(given);
        while self.track.t < end && !self.recorder.has_ended() {
            if !self.control(end)? {
                continue;
            }
            // A first step that no length could satisfy is soon forgotten.
            let is_trusted = self
                .track
                .forced
                .is_none_or(|(end, _)| self.track.t - t0 > (1e6 * (end - t0)).min(0.5 * step));
            if let Some(mut known) = initial.take_if(|_| is_trusted) {
                self.track.look_back(t0, &mut known);
                self.recorder.begin(&known, None)?;
            }
            let reach = self.recorder.find_event(&self.track.piece)?;
            while self.done < given && self.time(self.done + 1) <= reach {
                self.done += 1;
                let t = self.time(self.done);
                self.track.piece.evaluate(t, &mut u);
                self.recorder.step(t, &u, None)?;
            }
        }
        Ok(())
    }

    /// One attempt at a controlled step, up to the `end`.
    fn control(&mut self, end: f64) -> Result<bool> {
        self.settings.report(Phase::Marching, self.done, self.settings.steps)?;
        self.set_tolerance(self.fine.1);
        self.track.attempt(self.system, self.track.next_span(end, false), Duty::Following(1.0, None))
    }

    fn march(&mut self) -> Result<()> {
        let (step, is_bdf2) = (self.settings.step(), self.settings.method == Method::Bdf2);
        let rule = Radau::with(if let Method::Radau(stages) = self.settings.method { stages } else { 1 });
        let length = if is_bdf2 { step / 1.5 } else { step };
        // BDF2 needs two states, so one step of the start's method comes first, unless all before it was zero.
        let mut is_primed = !is_bdf2 || self.track.steps == 0;
        if is_bdf2 {
            self.track.settle(length, self.system)?;
            self.track.extrapolate(0.0);
        }
        let (mut until_report, is_before_start) = (0, self.track.t < self.settings.origin.t0);
        for n in self.done + 1 - usize::from(is_before_start)..=self.settings.steps {
            if self.recorder.has_ended() {
                break;
            } else if until_report == 0 {
                self.settings.report(Phase::Marching, self.done, self.settings.steps)?;
                self.set_tolerance(self.settings.tol);
                until_report = (1 + 4096 / self.peaks.len()).min(1 + n / 8);
            }
            until_report -= 1;
            let span = Span {
                start: self.track.t,
                end: self.time(n),
                length: if is_primed { length } else { step },
                is_open: false,
            };
            self.track.rule = if is_primed { rule } else { self.fine.0 };
            if self.track.take(self.system, span)? {
                (n > 0).then(|| self.recorder.find_event(&self.track.piece)).transpose()?;
            } else {
                self.divide(span.end)?;
            }
            if is_bdf2 {
                self.track.extrapolate(1.0 / 3.0);
            }
            if n == 0 {
                self.recorder.begin(self.track.u(), None)?;
            } else if !self.recorder.has_ended() {
                self.recorder.step(span.end, self.track.u(), None)?;
            }
            (self.done, is_primed) = (n, true);
        }
        self.recorder.event().map_or(Ok(()), |(t, u)| self.recorder.step(t, &u, None))
    }

    /// A step with no root near its guess is left to the control, which follows the root or finds the blow-up.
    fn divide(&mut self, end: f64) -> Result<()> {
        self.track.restore();
        self.track.rule = self.fine.0;
        while self.track.t < end && !self.recorder.has_ended() {
            if self.control(end)? {
                self.recorder.find_event(&self.track.piece)?;
            }
        }
        self.set_tolerance(self.settings.tol);
        Ok(())
    }
}
