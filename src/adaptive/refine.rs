//! Any kernel to a tolerance, by ever finer equal steps. Where their error gathers at a few times, finer ones gain little. The
//! equation then goes to variable steps if its kernel allows that. Otherwise the start is solved again by itself, and the
//! [fronts](super::fronts) are restored.

use super::comparison::{Comparison, FEW_COMPONENTS, Goal};
use super::convergence::{Convergence, Difference};
use super::fronts::{Site, restore, windows};
use super::inputs::Inputs;
use super::reading::Reading;
use super::recorder::Recorder;
use super::route::refusal;
use super::steps::{Part, Patched, Pieces};
use super::survey::Survey;
use crate::algebra::{all_finite, peak};
use crate::error::{Error, Result, require};
use crate::exponentials::NotSectorial;
use crate::features::SCAN_POINTS;
use crate::kernel::Properties;
use crate::origin::Origin;
use crate::problem::Watch;
use crate::scheme::{Method, Scheme};
use crate::settings::{Settings, Start};
use crate::solution::{Failure, Solution, Stats, map_steps, march_together};
use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

/// The points of one panel of a kernel in time, so that the panels of all runs are halves of the same.
const FIRST_STEPS: usize = 24;
/// Steps that fail may just be too long, until so many runs in a row have failed.
const MOST_FAILURES: usize = 7;
/// Errors that gather in this share of the steps, and fall at less than this order, are due to a few singular times.
const GATHERED: f64 = 0.4;
const SMOOTH_ORDER: f64 = 2.5;
/// An error that does not fall may be an oscillation or a front that is yet to be resolved. So no run with fewer numbers than
/// this is the last.
const PATIENT_NUMBERS: usize = 1 << 20;
/// The start is solved again down to this share of the run, or of its own time.
const THINNEST_LAYER: [f64; 2] = [1e-30, 1e-9];
/// A run goes past its end by one step in so many, if a front lies there.
const OVERRUN: usize = 8;
/// A component whose differences stay within this many times the error of the whole march, in so many runs, is all noise.
const NOISE_MARGIN: f64 = 10.0;
const NOISY_RUNS: usize = 4;
/// The first so many jumps of the data are tested for what they set off.
const TESTED_JUMPS: usize = 3;

type Outcome = Result<Solution, Failure>;

/// An equation, in real numbers.
pub(super) struct Problem<'p, 'a> {
    pub inputs: Inputs<'a>,
    /// One run with the steps of these settings.
    pub equal: &'p mut dyn FnMut(&Settings, Inputs<'_>) -> Outcome,
    /// The whole solve with variable steps, if the kernel turns out to allow them.
    pub variable: Option<&'p mut dyn FnMut(Inputs<'_>, &mut Watch<'_>) -> Option<Outcome>>,
    pub properties: Properties,
    /// Whether the kernel is known past the end of the run.
    pub may_overrun: bool,
    pub longest: f64,
    /// The real numbers in one of the user's.
    pub parts: usize,
}

/// Why a refinement has ended without a result of its own.
enum Stop {
    /// Variable steps have solved the equation, or have found where it ends.
    Variable(Box<Outcome>),
    /// With the finest run, if there were two.
    Short(Error, Option<Box<Patched>>),
    Failed(Failure),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error.into())
    }
}

struct Refinement<'r, 'p, 'a, 'w> {
    settings: &'r Settings,
    problem: Problem<'p, 'a>,
    watch: &'r mut Watch<'w>,
    /// Those of a run, but for its interval and its steps.
    run: Settings,
    survey: Survey,
    /// The components that were not zero when the terms were last scanned.
    scanned: usize,
    spent: Stats,
    /// How variable steps have failed, if they have.
    stalled: Option<Failure>,
}

pub(super) fn solve(
    settings: &Settings,
    why: NotSectorial,
    mut problem: Problem<'_, '_>,
    watch: &mut Watch<'_>,
) -> Outcome {
    let run = first_run(settings, why, problem.properties)?;
    let survey = settings.watched(|| Survey::new(settings, &mut problem.inputs, None))?;
    let mut refinement = Refinement {
        settings,
        problem,
        watch,
        run,
        survey,
        scanned: 0,
        spent: Stats::default(),
        stalled: None,
    };
    let (patched, error) = match refinement.begin().and_then(|()| refinement.refine(settings.t_end, None)) {
        Ok(patched) => (patched, None),
        Err(Stop::Short(mut error, Some(patched))) => {
            if let Error::Accuracy { cause, .. } = &mut error {
                *cause += &format!(" (the steps are equal since {})", why.0);
            }
            (*patched, Some(error))
        }
        Err(Stop::Short(error, None)) => return Err(error.into()),
        Err(Stop::Failed(failure)) => return Err(failure),
        Err(Stop::Variable(outcome)) => {
            return map_steps(*outcome, |mut solution| {
                solution.stats.add_work(refinement.spent);
                solution
            });
        }
    };
    let (Stats { stored_operators, rank, .. }, d) = (patched.solution.stats, patched.solution.width);
    let stats = Stats { stored_operators, rank, steps: patched.steps, ..refinement.spent };
    let mut recorder = Recorder::new(settings, watch.lend(), d, d);
    let error = patched.record(&mut recorder, settings.origin.end).err().or(error);
    let solution = recorder.into_solution(stats);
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

/// The runs on one interval so far.
#[derive(Default)]
struct Series {
    /// Of the latest run, without any past the end.
    steps: usize,
    overruns: bool,
    latest: Option<Solution>,
    best: Option<Patched>,
    convergence: Convergence,
    failures: usize,
    noisy_runs: usize,
    /// The start, as it was solved by itself.
    layer: Option<Patched>,
}

impl Series {
    /// Forgets the runs, which later ones cannot be compared with.
    fn restart(&mut self) {
        (self.latest, self.convergence) = Default::default();
    }
}

impl Refinement<'_, '_, '_, '_> {
    fn begin(&mut self) -> Result<(), Stop> {
        let mut initial = vec![0.0; self.problem.inputs.width];
        self.problem.inputs.visit(self.settings.origin.t0, None, &mut initial, |_| {})?;
        if !all_finite(&initial) {
            (self.run.start, self.survey.is_singular) = (Start::Plain, true);
        }
        Ok(())
    }

    /// From the start for this `duration`. A layer is held to the goal of the `whole` run.
    fn refine(&mut self, duration: f64, whole: Option<&Goal>) -> Result<Patched, Stop> {
        let mut series = Series { steps: self.fewest_steps(duration)?, ..Series::default() };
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
            let comparison = Comparison::new(&coarse, &fine, goal);
            let (ratio, mut excesses) = (fine.steps / coarse.steps, comparison.excesses(0.0));
            let count = series.steps / ratio;
            let noise = NOISE_MARGIN * self.run.tol * peak(&goal.peaks);
            let beyond_noise = comparison.excesses(noise);
            series.noisy_runs = if peak(&beyond_noise[..count]) <= 1.0 { series.noisy_runs + 1 } else { 0 };
            if series.noisy_runs >= NOISY_RUNS {
                excesses = beyond_noise;
            }
            let excess = peak(&excesses[..count]);
            let is_resolved =
                excesses[..count].iter().sum::<f64>() * self.settings.control.rtol() < 0.1 * count as f64;
            series.convergence.add(count, series.steps, Difference { excess, is_resolved });
            log::info!(
                "with {} steps the estimated error is {:.1e} times the tolerance",
                series.steps,
                series.convergence.excess()
            );

            let windows = windows(&excesses);
            let disturbed = excesses[..count].iter().filter(|&&own| own > 1f64.max(1e-3 * excess)).count();
            let is_gathered = (disturbed as f64) <= GATHERED * count as f64
                && series.convergence.order().is_some_and(|order| order < SMOOTH_ORDER);
            let (mut patches, mut gain) = (Vec::new(), series.convergence.gain());
            let mut is_met = series.convergence.excess() <= 1.0;
            if !is_met && is_gathered {
                self.try_variable_steps()?;
                if self.prepare_for_fronts(&windows, count, &mut series) {
                    continue;
                } else if let Some(all) =
                    self.patch((&fine, ratio), &windows, (&comparison, goal), &mut series)?
                {
                    (patches, gain, is_met) = (all, 1.0, true);
                }
            }
            let floor = |k: usize| self.run.tol * goal.peaks[k % fine.width];
            let errors =
                comparison.gaps.iter().enumerate().map(|(k, gap)| (gap / gain).max(floor(k))).collect();
            // Two runs, their differences, and the weights.
            let numbers = fine.values.len() + fine.stages.len();
            let bytes = 8.0 * 4.0 * numbers as f64 / fine.steps as f64;
            let patched = Patched { solution: fine, steps: series.steps, ratio, errors, patches };
            if is_met {
                return Ok(patched);
            }
            series.latest = Some(patched.solution.clone());
            series.best = Some(patched);
            series.steps = match series.convergence.next(series.steps, self.settings, bytes) {
                Ok(steps) if !is_gathered => steps,
                Err(error) if numbers > PATIENT_NUMBERS => return Err(self.give_up(error, &mut series)),
                _ => 2 * series.steps,
            };
        }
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
        Ok(steps.next_multiple_of(FIRST_STEPS))
    }

    /// The next run of a `series`, or none if it has failed in a way that shorter steps may mend.
    fn march(&mut self, duration: f64, series: &mut Series) -> Result<Option<Solution>, Stop> {
        if !self.survey.breaks.is_empty() || self.run.start == Start::Plain && self.survey.is_singular {
            self.try_variable_steps()?;
        }
        let steps = series.steps + if series.overruns { series.steps / OVERRUN } else { 0 };
        let run = self.on_interval(duration * (steps as f64 / series.steps as f64), steps);
        let reading =
            Reading::new(&run, &self.survey.times(), self.survey.is_singular, self.settings.origin.end)?;
        let failure = match self.equal(&run, &reading) {
            Ok(solution) => return Ok(Some(solution)),
            Err(failure) => failure,
        };
        match failure.error {
            Error::Newton { .. } | Error::Growth { .. } | Error::Overflow { .. } => {
                self.try_variable_steps()?;
                series.restart();
                (series.steps, series.failures) = (2 * series.steps, series.failures + 1);
                if series.failures < MOST_FAILURES {
                    Ok(None)
                } else {
                    Err(Stop::Failed(self.stalled.take().unwrap_or(failure)))
                }
            }
            error @ Error::Memory { .. } if series.best.is_some() => {
                Err(self.give_up(series.convergence.give_up(Some(error)), series))
            }
            Error::Interrupted if series.best.is_some() => {
                Err(Stop::Short(Error::Interrupted, series.best.take().map(Box::new)))
            }
            _ => Err(Stop::Failed(failure)),
        }
    }

    fn on_interval(&self, duration: f64, steps: usize) -> Settings {
        let Origin { t0, end } = self.settings.origin;
        let end = if duration == self.settings.t_end { end } else { t0 + duration };
        Settings { origin: Origin { t0, end }, t_end: duration, steps, ..self.run.clone() }
    }

    fn equal(&mut self, run: &Settings, reading: &Reading) -> Outcome {
        let Problem { inputs, equal, .. } = &mut self.problem;
        let outcome = march_together(&run.ranks, run.origin, || {
            run.require_same("refine")?;
            run.watched(|| equal(run, inputs.lend().read_by(reading)))
        });
        self.spent.add_work(outcome.as_ref().map_or_else(|failure| failure.finished.stats, |own| own.stats));
        outcome
    }

    fn give_up(&mut self, error: Error, series: &mut Series) -> Stop {
        self.try_variable_steps()
            .err()
            .unwrap_or_else(|| Stop::Short(error, series.best.take().map(Box::new)))
    }

    /// Once. Equal steps go on if the kernel does not allow them, or if they fall short too.
    fn try_variable_steps(&mut self) -> Result<(), Stop> {
        let Some(variable) = self.problem.variable.take() else { return Ok(()) };
        match variable(self.problem.inputs.lend(), self.watch) {
            None
            | Some(Err(Failure {
                error: Error::Accuracy { .. } | Error::OutsideClass { .. } | Error::Singular { .. },
                ..
            })) => Ok(()),
            Some(Err(failure @ Failure { error: Error::Stalled { .. }, .. })) => {
                self.stalled = Some(failure);
                Ok(())
            }
            Some(outcome) => Err(Stop::Variable(outcome.into())),
        }
    }

    /// Learns from a `run` of the whole interval what its small components and the terms ask for. Returns whether the series
    /// must begin again.
    fn adapt(&mut self, run: &Solution, goal: &Goal, series: &mut Series) -> Result<bool> {
        let (d, audible) = (run.width, goal.peaks.iter().filter(|&&own| own > 0.0));
        let share = audible.clone().fold(1f64, |share, own| share.min(own / peak(&goal.peaks)));
        if d <= FEW_COMPONENTS && self.settings.control.atol.is_none() {
            self.tighten(0.1 * self.settings.control.rtol() * share);
        }
        // A term may multiply a pulse by any component.
        let count = audible.count() + 1;
        if !self.problem.inputs.may_have_terms_in_time() || count <= self.scanned {
            return Ok(false);
        }
        let farthest = |i: usize| {
            run.values[i..].iter().step_by(d).fold(0f64, |u, &own| if own.abs() > u.abs() { own } else { u })
        };
        let (frozen, before) = (Vec::from_iter((0..d).map(farthest)), std::mem::take(&mut self.survey));
        self.survey =
            self.settings.watched(|| Survey::new(self.settings, &mut self.problem.inputs, Some(&frozen)))?;
        (self.survey.is_singular, self.scanned) = (self.survey.is_singular || before.is_singular, count);
        let fewest = self.fewest_steps(self.settings.t_end)?;
        let is_outdated = fewest > series.steps || self.survey.breaks.len() > before.breaks.len();
        if is_outdated {
            series.restart();
            series.steps = series.steps.max(fewest);
        }
        Ok(is_outdated)
    }

    fn tighten(&mut self, tol: f64) {
        self.run.tol = self.run.tol.min(tol.max(10.0 * self.problem.properties.noise).max(1e-12));
    }

    /// Fronts need a high order, little noise, and steps on both sides. Returns whether the series must begin again.
    fn prepare_for_fronts(&mut self, windows: &[Range<usize>], count: usize, series: &mut Series) -> bool {
        if windows.iter().all(|window| window.start == 0) {
            return false;
        }
        self.tighten(1e-4 * self.settings.control.rtol());
        let is_cut_off = |window: &Range<usize>| window.start > 0 && window.end + window.len() / 2 >= count;
        let overruns = series.overruns || (self.problem.may_overrun && windows.iter().any(is_cut_off));
        let method =
            if self.settings.control.has_method { self.run.method.clone() } else { Method::Radau(5) };
        let is_outdated = (overruns, &method) != (series.overruns, &self.run.method);
        if is_outdated {
            (series.overruns, self.run.method, series.layer) = (overruns, method, None);
            series.restart();
        }
        is_outdated
    }

    /// What takes the place of the fine steps in all `windows`, if that is within the tolerance.
    fn patch(
        &mut self,
        (fine, ratio): (&Solution, usize),
        windows: &[Range<usize>],
        (comparison, goal): (&Comparison, &Goal),
        series: &mut Series,
    ) -> Result<Option<Vec<(Range<usize>, Vec<Part>)>>, Stop> {
        let windows = Vec::from_iter(windows.iter().map(|own| own.start * ratio..own.end * ratio));
        if let [window] = &windows[..]
            && window.start == 0
        {
            return Ok(self
                .layer(fine, window.end, goal, series)?
                .map(|parts| vec![(window.clone(), parts)]));
        }
        // The echo of a layer is no front.
        if windows.first().is_none_or(|first| first.start == 0) {
            return Ok(None);
        }
        let (d, breaks, mut pieces, mut patches) =
            (fine.width, self.survey.times(), Pieces::new(fine), Vec::new());
        for (k, window) in windows.iter().enumerate().filter(|own| own.1.start < series.steps) {
            let room = k.checked_sub(1).map_or(0, |k| windows[k].end)
                ..windows.get(k + 1).map_or(fine.steps, |own| own.start);
            let [first, last] =
                [window.start, window.end - 1].map(|n| &comparison.allowed[n / ratio * d..][..d]);
            let allowed = &Vec::from_iter(first.iter().zip(last).map(|(a, b)| a.min(*b)));
            let site = Site {
                window: window.clone(),
                room,
                allowed,
                breaks: &breaks,
                duration: self.settings.t_end,
            };
            let Some(parts) = restore(&mut pieces, &site) else { return Ok(None) };
            patches.push((window.clone(), parts));
        }
        Ok(self.are_jumps_sharp(ratio as f64 * fine.t_end / fine.steps as f64)?.then_some(patches))
    }

    /// A layer or a ringing far thinner than the `step` would pass for a front. The answer to the data after a jump shows
    /// those, when it begins from rest.
    fn are_jumps_sharp(&mut self, step: f64) -> Result<bool> {
        let jumps =
            Vec::from_iter(self.survey.breaks.iter().filter(|own| own.is_jump).take(TESTED_JUMPS).copied());
        for reading in
            jumps.iter().map(|own| Reading::frozen((own.time + 1e-6 * step).min(self.settings.origin.end)))
        {
            let [coarse, fine] =
                [2, 4].map(|steps| self.equal(&self.on_interval(2.0 * step, steps), &reading));
            let (Ok(coarse), Ok(fine)) = (coarse, fine) else { return Ok(false) };
            let goal = Goal::new(&fine, fine.steps, &self.settings.control, self.problem.parts)?;
            if peak(&Comparison::new(&coarse, &fine, &goal).excesses(0.0)) > 1.0 {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The first `steps` of a `fine` run, from a refinement of twice that interval, if the two agree on its second half. They
    /// do not if the steps have damped an oscillation.
    fn layer(
        &mut self,
        fine: &Solution,
        steps: usize,
        goal: &Goal,
        series: &mut Series,
    ) -> Result<Option<Vec<Part>>, Stop> {
        let (t0, duration) = (self.settings.origin.t0, 2.0 * steps as f64 * fine.t_end / fine.steps as f64);
        let mut pieces = Pieces::new(fine);
        if 4 * steps > series.steps {
            return Ok(None);
        } else if duration
            < (THINNEST_LAYER[0] * self.settings.t_end).max(THINNEST_LAYER[1] * t0.abs()).max(1e-90)
        {
            let unlisted = |n| Part {
                piece: pieces.of_step(n).clone(),
                errors: goal.absolute.clone(),
                is_listed: false,
            };
            return Ok(Some((0..steps).map(unlisted).collect()));
        }
        if series.layer.as_ref().is_none_or(|own| own.duration() < 0.999 * duration) {
            series.layer = match self.refine(duration, Some(goal)) {
                Err(Stop::Short(error, _)) => {
                    return Err(Stop::Short(error, series.best.take().map(Box::new)));
                }
                layer => Some(layer?),
            };
        }
        let (mut parts, mut agrees, joint) = (Vec::new(), true, fine.time(steps));
        let (mut ours, mut theirs) = (vec![0.0; fine.width], vec![0.0; fine.width]);
        series.layer.iter().try_for_each(|layer| {
            layer.for_each_part(|piece, errors, is_listed| {
                if piece.start < joint - 1e-9 * (piece.end - piece.start) {
                    let is_last = piece.end >= joint - 1e-9 * (piece.end - piece.start);
                    let piece = if is_last {
                        piece.on(piece.start, joint, pieces.terms(), fine.width)
                    } else {
                        piece.clone()
                    };
                    parts.push(Part { piece, errors: errors.to_vec(), is_listed });
                } else if piece.end <= fine.time(2 * steps) {
                    let n = ((piece.end - t0) / duration * 2.0 * steps as f64) as usize;
                    piece.evaluate(piece.end, &mut ours);
                    pieces.of_step(n).evaluate(piece.end, &mut theirs);
                    agrees &= (0..ours.len())
                        .all(|i| (ours[i] - theirs[i]).abs() <= 2.0 * goal.allowed(i, ours[i].abs()));
                }
                Ok(true)
            })
        })?;
        Ok(agrees.then_some(parts))
    }
}
