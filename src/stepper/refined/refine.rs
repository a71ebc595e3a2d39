//! Any kernel to a tolerance, by ever finer equal steps. Where their error gathers at a few times, finer ones gain little. The
//! equation then goes to variable steps if its kernel allows that, and otherwise those times are [patched](super::patches).

use super::comparison::{Comparison, FEW_COMPONENTS, Goal};
use super::convergence::Difference;
use super::fronts::windows;
use super::inputs::Inputs;
use super::patches::Runs;
use super::reading::Reading;
use super::refinement::{CHEAP_TOL, Outcome, Problem, Refinement, Series, Stop};
use super::steps::Patched;
use super::survey::Survey;
use crate::algebra::features::SCAN_POINTS;
use crate::algebra::{all_finite, peak};
use crate::error::{Error, Result, require};
use crate::kernel::Properties;
use crate::plan::Stats;
use crate::plan::settings::{Settings, Start};
use crate::scheme::{Method, Scheme};
use crate::stepper::problem::Watch;
use crate::stepper::recorder::Recorder;
use crate::stepper::route::refusal;
use crate::stepper::solution::{Failure, Solution, map_steps};
use crate::weights::exponentials::NotSectorial;
use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

/// The points of one panel of a kernel in time, so that the panels of all runs are halves of the same.
const FIRST_STEPS: usize = 24;
/// Steps that fail may just be too long, until so many runs have failed.
const MOST_FAILURES: usize = 7;
/// Errors that gather in this share of the steps, and fall at less than this order, are due to a few singular times.
const GATHERED: f64 = 0.4;
const SMOOTH_ORDER: f64 = 2.5;
/// An error that does not fall may be an oscillation or a front that is yet to be resolved. So no run with fewer numbers than
/// this is the last.
const PATIENT_NUMBERS: usize = 1 << 20;
/// A layer below this share of the run is left to variable steps, if the kernel allows them.
const THIN_LAYER: f64 = 1e-3;
/// Otherwise it is followed down to this share of the run, or of the time at which that starts.
const THINNEST_LAYER: [f64; 2] = [1e-30, 1e-8];
/// A run goes past its end by one step in so many, if a front lies there.
const OVERRUN: usize = 8;
/// A component whose differences stay within this many times the error of the whole march, in so many runs, is all noise.
const NOISE_MARGIN: f64 = 10.0;
const NOISY_RUNS: usize = 4;
/// A term can make a resonance that no survey of the kernel sees. It magnifies the table's error like the steps beyond these.
const SHORT_RUN: f64 = 200.0;

pub(crate) fn solve(
    settings: &Settings,
    why: NotSectorial,
    problem: Problem<'_>,
    (mut inputs, watch): (Inputs<'_>, &mut Watch<'_>),
) -> Outcome {
    let mut run = first_run(settings, why, problem.properties)?;
    let (mut survey, mut initial) =
        (settings.watched(|| Survey::new(settings, &mut inputs, None))?, vec![0.0; inputs.width]);
    inputs.visit(settings.origin.t0, None, &mut initial, |_| {})?;
    if !all_finite(&initial) {
        (run.start, survey.is_singular, survey.is_uneven) = (Start::Plain, true, true);
    }
    let thinnest =
        (THINNEST_LAYER[0] * settings.t_end).max(THINNEST_LAYER[1] * settings.origin.t0.abs()).max(1e-90);
    let (initial, spent, stalled) = Default::default();
    let mut refinement = Refinement {
        settings,
        problem,
        inputs,
        watch,
        run,
        survey,
        thinnest,
        scanned: 0,
        initial,
        spent,
        stalled,
    };
    let (outcome, spent) = (refinement.refine(settings.t_end, None), refinement.spent);
    let (patched, error) = match outcome {
        Ok(patched) => (patched, None),
        Err(Stop::Short(mut error, Some(patched))) => {
            if let Error::Accuracy { cause, .. } = &mut error {
                *cause += &format!(
                    " (it is largest near t = {:.6e}; the steps are equal since {})",
                    patched.worst_time(),
                    why.0
                );
            }
            (*patched, Some(error))
        }
        Err(Stop::Short(error, None)) => return Err(error.into()),
        Err(Stop::Failed(failure)) => return Err(failure),
        Err(Stop::Variable(outcome)) => {
            return map_steps(*outcome, |mut solution| {
                solution.stats.add_work(spent);
                solution
            });
        }
    };
    let (Stats { stored_operators, rank, .. }, d) = (patched.solution.stats, patched.solution.width);
    let mut recorder = Recorder::new(settings, watch.lend(), d, d);
    let error = patched.record(&mut recorder, settings.origin.end).err().or(error);
    let solution = recorder.into_solution(Stats { stored_operators, rank, steps: patched.steps, ..spent });
    let solution =
        if patched.patches.is_empty() { solution.with_stages_of(patched.solution) } else { solution };
    match error {
        None => Ok(solution),
        Some(error) => Err(Failure { error, finished: Box::new(solution) }),
    }
}

/// The settings of the first run, but for its steps.
fn first_run(settings: &Settings, why: NotSectorial, properties: Properties) -> Result<Settings> {
    let (control, noise) = (&settings.control, properties.noise);
    let needs_exponentials = [
        (!control.is_adaptive, if control.keep_every.is_some() { "keep_every" } else { "callback or event" }),
        (control.grid.is_some(), "grid"),
    ];
    needs_exponentials.into_iter().find(|own| own.0).map_or(Ok(()), |(_, name)| Err(refusal(name, why)))?;
    let rtol = control.rtol();
    require(rtol >= (10.0 * noise).max(1e-11) * 0.999, "rtol", || {
        format!(
            "equal steps reach 1e-11 and ten times the kernel's noise at best, and they are taken since {}",
            why.0
        )
    })?;
    log::info!("refining equal steps, since {}", why.0);
    let method = match rtol {
        _ if control.has_method => settings.method.clone(),
        1e-4.. => Method::Radau(3),
        _ => Method::Radau(5),
    };
    // An `atol` may ask for small values to many digits.
    let tol =
        (rtol * if control.atol.is_some() { 1e-4 } else { 1e-2 }).clamp((10.0 * noise).max(1e-12), 1e-3);
    let mut run = Settings { method, tol, ..settings.uncontrolled() };
    run.control.scan_spacing = Some(settings.t_end / SCAN_POINTS as f64);
    Ok(run)
}

impl Refinement<'_, '_, '_> {
    /// From the start for this `duration`. A layer is held to the goal of the `whole` run.
    pub fn refine(&mut self, duration: f64, whole: Option<&Goal>) -> Result<Patched, Stop> {
        let mut series = Series::default();
        loop {
            let Some(fine) = self.march(duration, &mut series)? else { continue };
            let own = Goal::new(&fine, series.steps, &self.settings.control, self.problem.parts)?;
            let goal = whole.unwrap_or(&own);
            if whole.is_none() && self.adapt(&fine, goal, &mut series)? {
                continue;
            }
            let Some(coarse) = series.latest.take() else {
                (series.latest, series.steps) = (Some(fine), 2 * series.steps);
                continue;
            };
            let (comparison, ratio) = (Comparison::new(&coarse, &fine, goal), fine.steps / coarse.steps);
            let Verdict { windows, is_slow, is_gathered } = self.judge(&comparison, ratio, goal, &mut series);
            let (mut patches, mut is_met) = (Vec::new(), series.convergence.excess() <= 1.0);
            if !is_met && is_gathered {
                if self.prepare_patches(&windows, (&fine, ratio), &mut series)? {
                    continue;
                }
                let runs = Runs { coarse: &coarse, fine: &fine, comparison: &comparison, goal };
                (is_met, patches) =
                    self.patch(runs, &windows, &mut series)?.map_or((false, patches), |all| (true, all));
            }
            // A singular start can spoil all later steps too.
            if !is_met && is_slow && !series.rings && (series.layer.is_some() || series.steps > SCAN_POINTS) {
                self.try_variable_steps()?;
            }
            if is_met && whole.is_none() && comparison.has_singular_start(&fine, goal) {
                self.try_variable_steps()?;
            }
            let gain = if patches.is_empty() { series.convergence.gain() } else { 1.0 };
            let floor = |k: usize| self.run.tol * goal.peaks[k % fine.width];
            let errors =
                comparison.gaps.iter().enumerate().map(|(k, gap)| (gap / gain).max(floor(k))).collect();
            let numbers = fine.values.len() + fine.stages.len();
            // Two runs, their differences, and the weights.
            let bytes = 8.0 * 4.0 * numbers as f64 / fine.steps as f64;
            let patched = Patched { solution: fine, steps: series.steps, ratio, errors, patches };
            if is_met {
                return Ok(patched);
            }
            (series.latest, series.best) = (Some(patched.solution.clone()), Some(patched));
            series.steps = match series.convergence.next(series.steps, self.settings, bytes) {
                Ok(steps) if !is_gathered => steps,
                Err(error) if numbers > PATIENT_NUMBERS => return Err(self.give_up(error, &mut series)),
                _ => 2 * series.steps,
            };
        }
    }

    /// Adds a `comparison` of runs with this `ratio` of steps to the `series`.
    fn judge(&self, comparison: &Comparison, ratio: usize, goal: &Goal, series: &mut Series) -> Verdict {
        let (count, rtol) = (series.steps / ratio, self.settings.control.rtol());
        let beyond_noise = comparison.excesses(NOISE_MARGIN * self.run.tol * peak(&goal.peaks));
        series.noisy_runs = if peak(&beyond_noise[..count]) <= 1.0 { series.noisy_runs + 1 } else { 0 };
        let excesses = if series.noisy_runs >= NOISY_RUNS { beyond_noise } else { comparison.excesses(0.0) };
        let (excess, mean) = (peak(&excesses[..count]), excesses[..count].iter().sum::<f64>() / count as f64);
        let is_resolved = mean * rtol < 0.1;
        series.convergence.add(count, series.steps, Difference { excess, is_resolved });
        log::info!(
            "with {} steps the estimated error is {:.1e} times the tolerance",
            series.steps,
            series.convergence.excess()
        );
        let is_slow =
            series.convergence.order().map_or(!self.survey.breaks.is_empty(), |order| order < SMOOTH_ORDER);
        let disturbed = excesses[..count].iter().filter(|&&own| own > 1f64.max(1e-3 * excess)).count();
        let is_gathered = is_slow && disturbed as f64 <= GATHERED * count as f64;
        Verdict { windows: windows(&excesses), is_slow: is_slow && is_resolved, is_gathered }
    }

    /// Of the first run: half of those whose stages meet every feature that the scan has found.
    fn fewest_steps(&self, duration: f64) -> Result<usize> {
        let scheme = Scheme::new(&self.run.method, FRAC_PI_2)?;
        let offsets = scheme.offsets();
        let widest = offsets
            .windows(2)
            .fold(1.0 + offsets[0] - offsets[offsets.len() - 1], |gap, own| gap.max(own[1] - own[0]));
        let bounds = [
            self.problem.longest,
            self.settings.control.max_step.unwrap_or(f64::INFINITY),
            0.2 / self.problem.properties.shift,
            2.0 * self.survey.spacing / widest,
        ];
        let steps =
            (duration / bounds.into_iter().fold(f64::INFINITY, f64::min) * (1.0 - 1e-9)).ceil() as usize;
        Ok(steps.max(1).next_multiple_of(FIRST_STEPS))
    }

    /// The next run of a `series`, or none if it has failed in a way that shorter steps may mend.
    fn march(&mut self, duration: f64, series: &mut Series) -> Result<Option<Solution>, Stop> {
        if self.survey.is_uneven || !self.problem.properties.fractional_orders().is_empty() {
            self.try_variable_steps()?;
        }
        if series.latest.is_none() {
            (!self.survey.breaks.is_empty()).then(|| self.expect_fronts());
            series.steps = series.steps.max(self.fewest_steps(duration)?);
        }
        if self.inputs.terms.iter().any(Option::is_some) {
            let share = 1e-2 * (SHORT_RUN / series.steps as f64).max(1e-2);
            self.tighten((share * self.settings.control.rtol()).max(CHEAP_TOL));
        }
        let steps = series.steps + if series.overruns { series.steps / OVERRUN } else { 0 };
        let run = self.on_interval(duration * (steps as f64 / series.steps as f64), steps);
        let reading =
            Reading::new(&run, &self.survey.times(), self.survey.is_singular, self.settings.origin.end)?;
        let failure = match self.equal(&run, &reading) {
            Ok(mut solution) => {
                solution.values.iter_mut().zip(self.initial.iter().flatten()).for_each(|(own, u)| *own = *u);
                return Ok(Some(solution));
            }
            Err(failure) => failure,
        };
        match failure.error {
            Error::Newton { .. } | Error::Growth { .. } | Error::Overflow { .. }
                if series.failures + 1 < MOST_FAILURES =>
            {
                series.restart();
                (series.steps, series.failures) = (2 * series.steps, series.failures + 1);
                Ok(None)
            }
            error @ Error::Memory { .. } if series.best.is_some() => {
                Err(self.give_up(series.convergence.give_up(Some(error)), series))
            }
            Error::Interrupted if series.best.is_some() => {
                Err(Stop::Short(Error::Interrupted, series.best.take().map(Box::new)))
            }
            Error::Newton { .. } | Error::Growth { .. } | Error::Overflow { .. } => {
                self.try_variable_steps()?;
                Err(Stop::Failed(self.stalled.take().unwrap_or(failure)))
            }
            _ => Err(Stop::Failed(failure)),
        }
    }

    fn give_up(&mut self, error: Error, series: &mut Series) -> Stop {
        let stop = self.try_variable_steps().err().or(self.stalled.take().map(Stop::Failed));
        stop.unwrap_or_else(|| Stop::Short(error, series.best.take().map(Box::new)))
    }

    /// Learns from a `run` of the whole interval what its small components and the terms ask for. Returns whether the series
    /// must begin again.
    fn adapt(&mut self, run: &Solution, goal: &Goal, series: &mut Series) -> Result<bool> {
        let (d, audible) = (run.width, goal.peaks.iter().filter(|&&own| own > 0.0));
        // The seed of an instability, and a small component that is lost in the errors of the others.
        if goal.early_motion > 0.0 && !self.inputs.are_linear() {
            self.tighten(self.settings.control.rtol() * 0.1 * goal.early_motion);
        }
        if series.noisy_runs > 0 && d <= FEW_COMPONENTS && self.settings.control.atol.is_none() {
            let share = audible.clone().fold(1f64, |share, own| share.min(own / peak(&goal.peaks)));
            self.tighten(0.1 * self.settings.control.rtol() * share);
        }
        // A term may multiply a pulse by any component.
        let count = audible.count() + 1;
        if !self.inputs.may_have_terms_in_time() || count <= self.scanned {
            return Ok(false);
        }
        let farthest = |i: usize| {
            run.values[i..].iter().step_by(d).fold(0f64, |u, &own| if own.abs() > u.abs() { own } else { u })
        };
        let (frozen, before) = (Vec::from_iter((0..d).map(farthest)), std::mem::take(&mut self.survey));
        self.survey =
            self.settings.watched(|| Survey::new(self.settings, &mut self.inputs, Some(&frozen)))?;
        (self.survey.is_singular, self.scanned) = (self.survey.is_singular || before.is_singular, count);
        let is_outdated = self.fewest_steps(self.settings.t_end)? > series.steps
            || self.survey.breaks.len() > before.breaks.len();
        is_outdated.then(|| series.restart());
        Ok(is_outdated)
    }

    /// Before `windows` of so many `fine` steps each are patched. Returns whether the series must begin again.
    fn prepare_patches(
        &mut self,
        windows: &[Range<usize>],
        (fine, ratio): (&Solution, usize),
        series: &mut Series,
    ) -> Result<bool, Stop> {
        let has_fronts = windows.iter().any(|window| window.start > 0);
        if has_fronts || fine.t_end < THIN_LAYER * self.settings.t_end {
            self.try_variable_steps()?;
        }
        // A front needs steps on both of its sides.
        let is_cut_off =
            |window: &Range<usize>| window.start > 0 && window.end + window.len() / 2 >= series.steps / ratio;
        let must_overrun = !series.overruns && self.problem.may_overrun && windows.iter().any(is_cut_off);
        let has_jumped = has_fronts
            && windows[0].start == 0
            && self.initial.is_none()
            && self.look_at_start(fine.at(0))?;
        let is_outdated = has_fronts && (self.expect_fronts() || must_overrun || has_jumped);
        if is_outdated {
            series.restart();
            (series.overruns, series.steps) = (series.overruns || must_overrun, series.steps / ratio);
        }
        Ok(is_outdated)
    }
}

/// What two runs show beyond their error.
struct Verdict {
    /// The coarse steps that the error lies in.
    windows: Vec<Range<usize>>,
    /// Whether runs that are mostly alike converge at a low order.
    is_slow: bool,
    is_gathered: bool,
}
