//! Ever finer equal steps on one interval. Where their error gathers at a few times, finer ones gain little. The equation then
//! goes to variable steps if its kernel allows that, and otherwise those times are [patched](super::patches).

use super::comparison::{Comparison, FEW_COMPONENTS, Goal};
use super::convergence::{Convergence, Difference, Refinable, Verdict, refine};
use super::fronts::windows;
use super::patches::Runs;
use super::refinement::{CHEAP_TOL, Refinement, Series, Stop};
use super::steps::Patched;
use super::survey::Survey;
use crate::algebra::features::SCAN_POINTS;
use crate::algebra::{SLACK, peak};
use crate::error::{Error, Place, Result};
use crate::scheme::Scheme;
use crate::stepper::reading::Reading;
use crate::stepper::solution::{Failure, Solution};
use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

/// The points of one panel of a kernel in time, so that the panels of all runs are halves of the same.
const FIRST_STEPS: usize = 24;
/// Steps that fail may just be too long, so they are halved so many times.
const MOST_RETRIES: usize = 6;
/// The longest step times the kernel's shift.
const SHIFTED_STEP: f64 = 0.2;
/// Errors that gather in this share of the steps, and fall at less than this order, are due to a few singular times.
const GATHERED: f64 = 0.4;
const SMOOTH_ORDER: f64 = 2.5;
/// A step counts among those from this share of the largest error.
const DISTURBED: f64 = 1e-3;
/// An error that lies in so few steps, down to this share of it, is that of a kink. It depends on where in a step that falls, so
/// no order is believed until the two runs differ by less than the last share of the tolerance.
const ERRATIC: (usize, f64, f64) = (4, 0.3, 0.5);
/// Two runs are alike if they differ by less than this share of the solution, in the mean.
const ALIKE: f64 = 0.1;
/// An error that does not fall may be an oscillation or a front that is yet to be resolved. So no run with fewer numbers than
/// this is the last.
const PATIENT_NUMBERS: usize = 1 << 20;
/// For each number of a run: two runs, their differences, and the weights.
const BYTES_PER_NUMBER: f64 = 32.0;
/// A layer below this share of the run is left to variable steps, if the kernel allows them.
const THIN_LAYER: f64 = 1e-3;
/// A run goes past its end by one step in so many, if a front lies there.
const OVERRUN: usize = 8;
/// A component whose differences stay within this many times the error of the whole march, in so many runs, is all noise.
const NOISE_MARGIN: f64 = 10.0;
const NOISY_RUNS: usize = 4;
/// It is not if its differences in the first of so many parts of the run are so many times those in the rest.
const START_PARTS: usize = 16;
const ABOVE_REST: f64 = 10.0;
/// A term can make a resonance that no survey of the kernel sees. It magnifies the table's error like the steps beyond these.
const SHORT_RUN: f64 = 200.0;
/// `tol` is this share of what a small motion or a small component may err by.
const SMALL_SHARE: f64 = 0.1;
/// With terms, `tol` is this share of `rtol`. Newton's errors add up, so in a long run it falls further, by up to the second.
const NEWTON_SHARES: [f64; 2] = [1e-2, 1e-2];

impl Refinement<'_> {
    /// From the start for this `duration`. A layer is held to the goal of the `whole` run.
    pub fn refine(&mut self, duration: f64, whole: Option<&Goal>) -> Result<Patched, Stop> {
        let mut series = Series {
            refinement: self,
            duration,
            whole,
            overruns: false,
            noisy_runs: 0,
            layer: None,
            rings: false,
        };
        refine(&mut series, 0).map(|(_, fine)| fine)
    }

    /// Of the first run: half of those whose stages meet every feature that the scan has found.
    fn fewest_steps(&self, duration: f64) -> Result<usize> {
        let scheme = Scheme::new(&self.run.method, FRAC_PI_2)?;
        let offsets = scheme.offsets();
        let widest = offsets
            .windows(2)
            .fold(1.0 + offsets[0] - offsets[offsets.len() - 1], |gap, pair| gap.max(pair[1] - pair[0]));
        let longest = (2.0 * self.survey.spacing / widest)
            .min(self.equation.longest_step())
            .min(self.settings.control.max_step.unwrap_or(f64::INFINITY))
            .min(SHIFTED_STEP / self.kernel.properties().shift);
        Ok(((duration / longest * (1.0 - SLACK)).ceil() as usize).max(1).next_multiple_of(FIRST_STEPS))
    }

    /// Learns from a `run` of the whole interval what its small components and the terms ask for. Returns whether the series
    /// must begin again.
    fn adapt(&mut self, run: &Patched, goal: &Goal, is_noisy: bool) -> Result<bool> {
        let (d, audible) = (run.solution.width, goal.peaks.iter().filter(|&&size| size > 0.0));
        // The seed of an instability, and a small component that is lost in the errors of the others.
        if goal.early_motion > 0.0 && !self.equation.is_linear() {
            self.tighten(self.settings.control.rtol() * SMALL_SHARE * goal.early_motion);
        }
        if is_noisy && d <= FEW_COMPONENTS && self.settings.control.atol.is_none() {
            let share = audible.clone().fold(1f64, |share, size| share.min(size / peak(&goal.peaks)));
            self.tighten(SMALL_SHARE * self.settings.control.rtol() * share);
        }
        // A term may multiply a pulse by any component.
        let count = audible.count() + 1;
        if self.equation.terms_in_time().next().is_none() || count <= self.findings.scanned {
            return Ok(false);
        }
        let farther = |far: f64, &u: &f64| if u.abs() > far.abs() { u } else { far };
        let mut frozen =
            Vec::from_iter((0..d).map(|i| run.solution.values[i..].iter().step_by(d).fold(0.0, farther)));
        frozen.resize(self.equation.unknowns.all, 0.0);
        let before = std::mem::replace(
            &mut self.survey,
            Survey::new(self.settings, &mut self.equation, Some(&frozen))?,
        );
        (self.survey.is_singular, self.findings.scanned) =
            (self.survey.is_singular || before.is_singular, count);
        Ok(self.fewest_steps(self.settings.t_end)? > run.steps
            || self.survey.breaks.len() > before.breaks.len())
    }
}

impl Refinable for Series<'_, '_> {
    type Run = Patched;
    type Stop = Stop;

    fn run(&mut self, steps: &mut usize, coarse: Option<&Patched>) -> Result<Patched, Failure> {
        let refinement = &mut *self.refinement;
        if coarse.is_none() {
            (!refinement.survey.breaks.is_empty()).then(|| refinement.expect_fronts());
            *steps = refinement.fewest_steps(self.duration)?.max(*steps);
        }
        let (settings, steps) = (refinement.settings, *steps);
        if refinement.equation.terms.is_some() {
            let of_length = (SHORT_RUN / steps as f64).max(NEWTON_SHARES[1]);
            refinement.tighten(of_length * (NEWTON_SHARES[0] * settings.control.rtol()).max(CHEAP_TOL));
        }
        let all = steps + if self.overruns { steps / OVERRUN } else { 0 };
        let run = refinement.on_interval(self.duration * (all as f64 / steps as f64), all);
        let reading = Reading::new(
            &run,
            &refinement.survey.times(),
            refinement.survey.is_singular,
            settings.origin.end,
        )?;
        let mut solution = refinement.equal(&run, &reading)?;
        solution
            .values
            .iter_mut()
            .zip(refinement.findings.initial.iter().flatten())
            .for_each(|(u, initial)| *u = *initial);
        Ok(Patched::unjudged(solution, steps))
    }

    fn judge(
        &mut self,
        coarse: Option<&mut Patched>,
        fine: &mut Patched,
        convergence: &mut Convergence,
    ) -> Result<Verdict, Stop> {
        let refinement = &mut *self.refinement;
        let goal = Goal::new(
            &fine.solution,
            fine.steps,
            &refinement.settings.control,
            refinement.equation.unknowns.parts(),
        )?;
        let is_outdated = self.whole.is_none() && refinement.adapt(fine, &goal, self.noisy_runs > 0)?;
        let verdict = match coarse {
            _ if is_outdated => Verdict::Restart(fine.steps),
            None => Verdict::Finer(2 * fine.steps),
            Some(coarse) => {
                match self.compare(&coarse.solution, fine, self.whole.unwrap_or(&goal), convergence) {
                    // A layer has fallen short, and this is the best run of the whole.
                    Err(Stop::Short(error, _)) => Verdict::OutOfReach(error),
                    verdict => verdict?,
                }
            }
        };
        if matches!(verdict, Verdict::Finer(_) | Verdict::Restart(_)) {
            self.refinement.hand_over_if_rough()?;
        }
        Ok(verdict)
    }

    fn retries(&self, error: &Error) -> usize {
        if matches!(error, Error::Newton { .. } | Error::Growth { .. } | Error::Overflow { .. }) {
            MOST_RETRIES
        } else {
            0
        }
    }

    fn give_up(&mut self, Failure { error, finished }: Failure, best: Option<Patched>) -> Stop {
        // Variable steps never ask a term for its value at the start.
        let t0 = self.refinement.settings.origin.t0;
        let is_singular =
            matches!(error, Error::NotFinite { place: Place::Integrand(t) | Place::Reaction(t) } if t == t0);
        if (self.retries(&error) > 0 || is_singular || matches!(error, Error::Accuracy { .. }))
            && let Some(stop) =
                self.refinement.try_variable_steps().err().or(self.refinement.findings.stalled.take())
        {
            return stop;
        }
        let best = best.filter(|run| {
            !run.errors.is_empty() && (finished.is_empty() || matches!(error, Error::Interrupted))
        });
        let finished = finished.len().checked_sub(1).map(|steps| Patched::unjudged(*finished, steps));
        Stop::Short(error, best.or(finished).map(Box::new))
    }
}

impl Series<'_, '_> {
    /// Gives the `fine` run its errors, and its patches if those make it accurate.
    fn compare(
        &mut self,
        coarse: &Solution,
        fine: &mut Patched,
        goal: &Goal,
        convergence: &mut Convergence,
    ) -> Result<Verdict, Stop> {
        let (comparison, tol) = (Comparison::new(coarse, &fine.solution, goal), self.refinement.run.tol);
        let (settings, ratio) = (self.refinement.settings, fine.solution.steps / coarse.steps);
        let count = fine.steps / ratio;
        let beyond_noise = comparison.excesses(NOISE_MARGIN * tol * peak(&goal.peaks));
        self.noisy_runs = if peak(&beyond_noise[..count]) <= 1.0 { self.noisy_runs + 1 } else { 0 };
        let all = comparison.excesses(0.0);
        // Noise does not end with the start, as the error of a layer does.
        let (start, rest) = all[..count].split_at(count / START_PARTS);
        let is_layer = peak(start) > ABOVE_REST * peak(rest);
        let excesses = if self.noisy_runs >= NOISY_RUNS && !is_layer { beyond_noise } else { all };
        let (excess, mean) = (peak(&excesses[..count]), excesses[..count].iter().sum::<f64>() / count as f64);
        let is_resolved = mean * settings.control.rtol() < ALIKE;
        convergence.add(count, fine.steps, Difference { excess, is_resolved });
        log::info!(
            "with {} steps the estimated error is {:.1e} times the tolerance",
            fine.steps,
            convergence.excess()
        );
        let errors = |gain: f64| {
            let floors = goal.peaks.iter().cycle().map(|size| tol * size);
            comparison.gaps.iter().zip(floors).map(|(gap, floor)| (gap / gain).max(floor)).collect()
        };
        (fine.ratio, fine.errors) = (ratio, errors(convergence.gain()));

        let is_slow = convergence
            .order()
            .map_or(!self.refinement.survey.breaks.is_empty(), |order| order < SMOOTH_ORDER);
        let disturbed = excesses[..count].iter().filter(|&&step| step > 1f64.max(DISTURBED * excess)).count();
        let is_gathered = is_slow && disturbed as f64 <= GATHERED * count as f64;
        let near_peak = Vec::from_iter((0..count).filter(|&j| excesses[j] > ERRATIC.1 * excess));
        let is_erratic = near_peak.len() <= ERRATIC.0 && near_peak.first() > Some(&0) && excess > ERRATIC.2;
        let mut is_met = convergence.excess() <= 1.0 && !is_erratic;
        if !is_met && is_gathered {
            let windows = windows(&excesses);
            if self.prepare_patches(&windows, &fine.solution, count)? {
                return Ok(Verdict::Restart(count));
            }
            let runs =
                Runs { coarse, fine: &fine.solution, steps: fine.steps, comparison: &comparison, goal };
            if let Some(patches) = self.patch(runs, &windows)? {
                (is_met, fine.patches, fine.errors) = (true, patches, errors(1.0));
            }
        }
        // A singular start can spoil all later steps too.
        let is_spoilt =
            is_slow && is_resolved && !self.rings && (self.layer.is_some() || fine.steps > SCAN_POINTS);
        if if is_met {
            self.whole.is_none() && comparison.has_singular_start(&fine.solution, goal)
        } else {
            is_spoilt
        } {
            self.refinement.try_variable_steps()?;
        }
        let numbers = fine.solution.values.len() + fine.solution.stages.len();
        let bytes = BYTES_PER_NUMBER * numbers as f64 / fine.solution.steps as f64;
        Ok(match convergence.next_steps(fine.steps, |steps| settings.resources.afford(bytes * steps)) {
            _ if is_met => Verdict::Met,
            Ok(steps) if !is_gathered => Verdict::Finer(steps),
            Err(error) if numbers > PATIENT_NUMBERS => Verdict::OutOfReach(error),
            _ => Verdict::Finer(2 * fine.steps),
        })
    }

    /// Before `windows` among so many coarse `steps` are patched. Returns whether the series must begin again.
    fn prepare_patches(
        &mut self,
        windows: &[Range<usize>],
        fine: &Solution,
        steps: usize,
    ) -> Result<bool, Stop> {
        let (refinement, has_fronts) = (&mut *self.refinement, windows.iter().any(|window| window.start > 0));
        if has_fronts || fine.t_end < THIN_LAYER * refinement.settings.t_end {
            refinement.try_variable_steps()?;
        }
        // A front needs steps on both of its sides, and a kernel in time is not known past the end.
        let is_cut_off = |window: &Range<usize>| window.start > 0 && window.end + window.len() / 2 >= steps;
        let may_overrun = refinement.kernel.formula().is_none_or(|formula| !formula.lacks_transform());
        let must_overrun = !self.overruns && may_overrun && windows.iter().any(is_cut_off);
        let has_jumped = has_fronts
            && windows[0].start == 0
            && refinement.findings.initial.is_none()
            && refinement.look_at_start(fine.at(0))?;
        self.overruns |= must_overrun;
        Ok(has_fronts && (refinement.expect_fronts() || must_overrun || has_jumped))
    }
}
