//! What takes the place of equal steps in the windows where their error gathers: a [front](super::fronts), or a layer. That is
//! the answer to the start or to a switch of the data, which a refinement of a short interval resolves by itself.

use super::comparison::{Comparison, Goal};
use super::fronts::{Restored, Site, before, restore};
use super::refinement::{CHEAP_TOL, Findings, Refinement, Series, Stop};
use super::steps::{Part, Patch, Patched, Pieces};
use super::survey::Survey;
use crate::algebra::features::resolution;
use crate::algebra::piece::{MOST_TERMS, Piece};
use crate::algebra::{SLACK, add_scaled, peak};
use crate::error::{Error, Result};
use crate::newton::Terms;
use crate::plan::control::Control;
use crate::plan::origin::Origin;
use crate::plan::settings::Settings;
use crate::scheme::Method;
use crate::stepper::data::Data;
use crate::stepper::equation::RealEquation;
use crate::stepper::reading::Reading;
use crate::stepper::solution::Solution;
use std::ops::Range;

/// A front is located to this share of `rtol` times the run, but no more closely than the second share of the run.
const SHARPNESS: [f64; 2] = [5e-3, 1e-6];
/// The `tol` of runs with fronts, over `rtol`. Continuing their flanks magnifies any noise.
const QUIET_TOL: f64 = 1e-3;
/// A change within this share of the run counts as a jump, if the solution is level to the second share after it.
const INSTANT: f64 = 1e-9;
const LEVEL: f64 = 1e-6;
/// The first so many jumps of the data are tested for what they set off.
const TESTED_JUMPS: usize = 3;
/// A layer and the steps after it may differ by so many times the tolerance, as each has its own error.
const AGREEMENT: f64 = 2.0;
/// A layer whose error lasts with this share beyond it is an oscillation.
const RINGING: f64 = 0.1;
/// The roundings of the time by which data may switch later than was declared.
const SWITCH_ROUNDINGS: f64 = 16.0;
/// The data after a jump are read this share of a step later.
const JUST_AFTER: f64 = 1e-6;
/// The layer after a switch is followed down to so many times the doubt of its time.
const THINNEST_SWITCH: f64 = 1e3;

/// Two runs, and how they compare.
#[derive(Clone, Copy)]
pub(crate) struct Runs<'s> {
    pub coarse: &'s Solution,
    pub fine: &'s Solution,
    /// Those of the fine run, without any past the end.
    pub steps: usize,
    pub comparison: &'s Comparison,
    pub goal: &'s Goal,
}

impl Series<'_, '_> {
    /// For all `windows` of coarse steps, if each can be held to the tolerance.
    pub fn patch(&mut self, runs: Runs<'_>, windows: &[Range<usize>]) -> Result<Option<Vec<Patch>>, Stop> {
        let Runs { coarse, fine, steps, comparison, goal } = runs;
        let (d, ratio, breaks) = (fine.width, fine.steps / coarse.steps, self.refinement.survey.times());
        let count = windows.partition_point(|window| window.start * ratio < steps);
        let has_layer = windows.first().is_some_and(|first| first.start == 0);
        // The echo of a layer is no front.
        let are_sharp = !has_layer && self.refinement.are_jumps_sharp(coarse.t_end / coarse.steps as f64)?;
        let sharpness = (SHARPNESS[0] * self.refinement.settings.control.rtol()).max(SHARPNESS[1])
            * self.refinement.settings.t_end;
        let (mut pieces, mut coarser, mut patches) = (Pieces::new(fine), Pieces::new(coarse), Vec::new());
        let integrand = if are_sharp { self.refinement.conserved_integrand(fine)? } else { None };
        let mut conserved = integrand.as_ref().map(|(integrand, allowed)| (Pieces::new(integrand), allowed));
        // The start is the dearest, so it goes last.
        for (k, window) in windows[..count].iter().enumerate().rev() {
            let room = k.checked_sub(1).map_or(0, |k| windows[k].end)
                ..windows.get(k + 1).map_or(coarse.steps, |next| next.start);
            let [first, last] = [window.start, window.end - 1].map(|j| &comparison.allowed[j * d..][..d]);
            let allowed = &Vec::from_iter(first.iter().zip(last).map(|(a, b)| a.min(*b)));
            let within = |t: &f64| (coarse.time(window.start)..=coarse.time(window.end)).contains(t);
            let breaks = &Vec::from_iter(breaks.iter().copied().filter(within));
            let rough = Site { window: window.clone(), room, allowed, breaks, sharpness };
            let site = rough.refined(ratio);
            let front = match &mut conserved {
                _ if !are_sharp => None,
                Some((pieces_of_integrand, allowed)) => {
                    restore(pieces_of_integrand, &Site { allowed, ..site.refined(1) }, None)
                        .and_then(|front| restore(&mut pieces, &site, Some(front.place)))
                }
                // Other terms change the moments of a smeared jump, which then moves with the step.
                None => restore(&mut pieces, &site, None).filter(|front| {
                    let stays = |other: Restored| (front.place.time - other.place.time).abs() <= sharpness;
                    self.refinement.equation.is_linear()
                        || !front.is_jump
                        || restore(&mut coarser, &rough, None).is_some_and(stays)
                }),
            };
            let parts = match front {
                Some(front) => Some(front.parts),
                None if window.start == 0 => self.start_layer(&mut pieces, &site, goal, steps)?,
                None => self.refinement.switch_layer(&mut pieces, &site, goal)?,
            };
            let Some(parts) = parts else {
                log::debug!("the coarse steps {window:?} stay unresolved");
                return Ok(None);
            };
            patches.push((site.window, parts));
        }
        patches.reverse();
        Ok(Some(patches))
    }

    /// The first steps, from a refinement of twice their interval.
    fn start_layer(
        &mut self,
        pieces: &mut Pieces<'_>,
        site: &Site<'_>,
        goal: &Goal,
        all_steps: usize,
    ) -> Result<Option<Vec<Part>>, Stop> {
        let steps = site.window.end;
        let duration = 2.0 * steps as f64 * pieces.step();
        if 4 * steps > all_steps || 2 * steps > site.room.end {
            return Ok(None);
        } else if duration < self.refinement.thinnest {
            let unlisted = |n| Part {
                piece: pieces.of_step(n).clone(),
                errors: goal.absolute.clone(),
                is_listed: false,
            };
            return Ok(Some((0..steps).map(unlisted).collect()));
        }
        let layer = match self.layer.take().filter(|layer| layer.duration() > 0.999 * duration) {
            Some(layer) => layer,
            None => self.refinement.refine(duration, Some(goal))?,
        };
        let graft = Graft::new(self.layer.insert(layer), Piece::clone, pieces, (steps, 2 * steps), goal)?;
        self.rings |= graft.mismatch > RINGING * graft.correction;
        Ok((graft.mismatch <= AGREEMENT).then_some(graft.parts))
    }
}

impl Refinement<'_> {
    /// Fronts need a high order and little noise. Returns whether that has changed the method.
    pub fn expect_fronts(&mut self) -> bool {
        self.tighten((QUIET_TOL * self.settings.control.rtol()).max(CHEAP_TOL));
        !self.settings.control.has_method
            && std::mem::replace(&mut self.run.method, Method::Radau(5)) != Method::Radau(5)
    }

    /// Data that begin at zero can make `u` jump at the start, if the kernel decays. A run may then have `reported` zero, but a
    /// far shorter one shows the jump. Returns whether there is one.
    pub fn look_at_start(&mut self, reported: &[f64]) -> Result<bool> {
        let run = self.on_interval((INSTANT * self.settings.t_end).max(self.thinnest), 2);
        let (outcome, mut initial) =
            (self.equal(&run, &Reading::new(&run, &[], false, self.settings.origin.end)?), reported.to_vec());
        match outcome {
            Err(failure) if matches!(failure.error, Error::Interrupted) => return Err(failure.error),
            Err(_) => {}
            Ok(short) => {
                for ((u, first), second) in initial.iter_mut().zip(short.at(1)).zip(short.at(2)) {
                    if *u == 0.0 && (first - second).abs() < LEVEL * second.abs() {
                        *u = 2.0 * first - second;
                    }
                }
            }
        }
        let has_jumped = initial != reported;
        self.findings.initial = Some(if has_jumped { initial } else { Vec::new() });
        Ok(has_jumped)
    }

    /// Without a reaction the equation is linear in `G`, so it is `G` whose moments the steps keep. This is `G` along a `run`,
    /// with the error that it may have.
    fn conserved_integrand(&mut self, run: &Solution) -> Result<Option<(Solution, Vec<f64>)>> {
        let Some(Terms { integrand, reaction: None }) =
            self.equation.terms.as_mut().filter(|terms| !terms.are_linear())
        else {
            return Ok(None);
        };
        let (mut outcome, end) = (Ok(()), self.settings.origin.end);
        let values = run.mapped(run.width, |t, u, out| {
            if outcome.is_ok() {
                outcome = integrand.evaluate(&[t.min(end)], u, out);
            }
        });
        outcome?;
        let goal = Goal::new(
            &values,
            values.steps,
            &Control { atol: None, ..self.settings.control.clone() },
            self.equation.unknowns.parts(),
        )?;
        Ok(Some((values, goal.absolute)))
    }

    /// A layer or a ringing far thinner than the `step` would pass for a front. The answer to the data after a jump shows
    /// those, when it begins from rest.
    fn are_jumps_sharp(&mut self, step: f64) -> Result<bool> {
        let jumps = self.survey.breaks.iter().filter(|jump| jump.is_jump).take(TESTED_JUMPS);
        let times =
            Vec::from_iter(jumps.map(|jump| (jump.time + JUST_AFTER * step).min(self.settings.origin.end)));
        for reading in times.into_iter().map(Reading::frozen) {
            let [coarse, fine] =
                [2, 4].map(|steps| self.equal(&self.on_interval(2.0 * step, steps), &reading));
            let (coarse, fine) = match coarse.and_then(|coarse| Ok((coarse, fine?))) {
                Ok(both) => both,
                Err(failure) if matches!(failure.error, Error::Interrupted) => return Err(failure.error),
                Err(_) => return Ok(false),
            };
            let goal = Goal::new(&fine, fine.steps, &self.settings.control, self.equation.unknowns.parts())?;
            if peak(&Comparison::new(&coarse, &fine, &goal).excesses(0.0)) > 1.0 {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The steps around one break of the data in a linear equation. Had the data gone on smoothly, so would the solution. To
    /// that comes the answer from rest to what they do instead.
    fn switch_layer(
        &mut self,
        pieces: &mut Pieces<'_>,
        site: &Site<'_>,
        goal: &Goal,
    ) -> Result<Option<Vec<Part>>, Stop> {
        let (&[time], Range { start, end }, d) =
            (site.breaks, site.window.clone(), self.equation.unknowns.all)
        else {
            return Ok(None);
        };
        let reach = end + site.window.len().div_ceil(2);
        if !self.equation.is_linear() || !self.equation.data.may_be_rough() || reach > site.room.end {
            return Ok(None);
        }
        let Some((smooth, flank)) = before(pieces, site, reach) else { return Ok(None) };
        let (equation, Origin { t0, end: last }) = (self.equation.lend(), self.settings.origin);
        let mut write = equation.data.into_writer(t0);
        let continued = Piece::projection((pieces.time(flank), time), MOST_TERMS, d, &mut write)?;
        let (first, mut value) = (time + SWITCH_ROUNDINGS * resolution(time), vec![0.0; d]);
        let change = move |t: f64, out: &mut Vec<f64>| {
            write((time + t).max(first).min(last), &mut value).map_err(Error::unplaced)?;
            out.extend(&value);
            continued.evaluate(time + t, &mut value);
            out.iter_mut().rev().zip(value.iter().rev()).for_each(|(out, smooth)| *out -= smooth);
            Ok(())
        };
        let duration = pieces.time(reach) - time;
        let data = Data::of_function(Box::new(change), 0.0, equation.unknowns.parts())?;
        let mut answer = Refinement {
            runner: self.runner,
            settings: &Settings { t_end: duration, ..self.settings.clone() }.since_start(),
            kernel: self.kernel,
            equation: RealEquation { data, ..equation },
            output: None,
            run: self.run.clone(),
            survey: Survey { spacing: self.survey.spacing, is_singular: true, ..Survey::default() },
            thinnest: THINNEST_SWITCH * SWITCH_ROUNDINGS * resolution(time),
            findings: Findings::default(),
        };
        let layer = answer.refine(duration, Some(goal));
        self.findings.spent.add_work(answer.findings.spent);
        let layer = match layer {
            Err(Stop::Short(Error::Accuracy { .. }, _)) => return Ok(None),
            layer => layer?,
        };
        // A convolution may have more or fewer components than its data.
        let d = layer.solution.width;
        let add_smooth = |piece: &Piece| {
            let mut sum = smooth.on(time + piece.start, time + piece.end, MOST_TERMS, d);
            add_scaled(&mut sum.coefficients, 1.0, &piece.coefficients);
            sum
        };
        let graft = Graft::new(&layer, add_smooth, pieces, (end, reach), goal)?;
        let knots =
            Vec::from_iter((start..end).map(|n| pieces.time(n)).take_while(|&t| t < time).chain([time]));
        let part = |ends: &[f64]| Part {
            piece: smooth.on(ends[0], ends[1], MOST_TERMS, d),
            errors: site.allowed.to_vec(),
            is_listed: ends[1] < time,
        };
        Ok((graft.mismatch <= AGREEMENT).then(|| knots.windows(2).map(part).chain(graft.parts).collect()))
    }
}

/// The parts of a layer up to a joint with the equal steps.
struct Graft {
    parts: Vec<Part>,
    /// By how much the two differ before the joint and after it, in units of the tolerance.
    correction: f64,
    mismatch: f64,
}

impl Graft {
    /// `place` turns a piece of the `layer` into one of the solution. The two are compared from the `joint` to the grid point `last`.
    fn new(
        layer: &Patched,
        place: impl Fn(&Piece) -> Piece,
        pieces: &mut Pieces<'_>,
        (joint, last): (usize, usize),
        goal: &Goal,
    ) -> Result<Self> {
        let (d, joint, end) = (layer.solution.width, pieces.time(joint), pieces.time(last));
        let (mut graft, mut ours, mut theirs) =
            (Self { parts: Vec::new(), correction: 0.0, mismatch: 0.0 }, vec![0.0; d], vec![0.0; d]);
        layer.for_each_part(|piece, errors, is_listed| {
            let piece = place(piece);
            let (t, slack) = (piece.end.min(end), SLACK * (piece.end - piece.start));
            piece.evaluate(t, &mut ours);
            pieces.evaluate(t, &mut theirs);
            let gap = (0..d)
                .map(|i| (ours[i] - theirs[i]).abs() / goal.allowed(i, ours[i].abs()))
                .fold(0.0, f64::max);
            if piece.start >= joint - slack {
                graft.mismatch = graft.mismatch.max(gap);
            } else if piece.start < piece.end {
                let is_last = piece.end >= joint - slack;
                let piece = if is_last {
                    piece.on(piece.start, joint, piece.coefficients.len() / d, d)
                } else {
                    piece
                };
                graft.parts.push(Part { piece, errors: errors.to_vec(), is_listed });
                graft.correction = graft.correction.max(gap);
            }
            Ok(t < end)
        })?;
        Ok(graft)
    }
}
