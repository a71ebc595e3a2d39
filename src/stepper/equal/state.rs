//! One step of a march, and the state that it needs:
//!
//! ```text
//! W_0·G(t_n, u_n) + F(t_n, u_n) = f_n - influence of the past - starting correction.
//! ```

use super::discretisation::{Discretisation, ScaledWeights};
use crate::algebra::{add_scaled, all_finite, lagrange, peak};
use crate::error::Result;
use crate::history::Past;
use crate::newton::{EarlierSolves, Lead, Newton, Point, System, Terms};
use crate::plan::Reaction;
use crate::start::{Correction, Onset, Treatment};
use crate::stepper::data::time_of;
use crate::stepper::solution::Solution;

/// How to start again if Lubich's corrections do not suit the solution.
pub(super) struct Trial {
    pub fallback: Treatment,
    /// The data and the solution at `t = 0`.
    pub f: Vec<f64>,
    pub initial: Option<Point>,
}

/// In real numbers.
pub(crate) struct MarchState<'p> {
    pub discrete: &'p Discretisation<'p>,
    pub(crate) weights: &'p ScaledWeights,
    pub terms: Option<Terms<'p>>,
    pub onset: Onset,
    pub correction: Correction,
    pub(super) trial: Option<Trial>,
    pub solution: Solution<f64>,
    pub past: Past<'p>,
    /// The next block of the convolution, and the times at which the next call needs `f`.
    pub block: usize,
    pub times: Vec<f64>,
    /// The largest size of each component so far.
    pub scales: Vec<f64>,
    pub(crate) newton: Newton,
    pub(crate) lead: Lead,
    /// The value that the first block continues.
    pub origin: Vec<f64>,
    /// The norm up to which `f(0)` counts as zero.
    pub negligible: f64,
    /// Whether the start corrects for a jump at `t = 0`, and with it for the kernel's fractional powers.
    pub(crate) corrects_jump: bool,
    /// Whether `u(0)` is infinite, since the data jump and the kernel vanishes at infinity.
    pub(super) comes_from_infinity: bool,
    /// Row by row, the weights that extrapolate the latest stage values to the next ones.
    predictor: Vec<f64>,
    earlier_solves: Vec<Option<EarlierSolves>>,
    pub rhs: Vec<f64>,
    rest: Vec<f64>,
    /// Set while the history is between two consistent states.
    pub inconsistent: bool,
}

impl<'p> MarchState<'p> {
    pub fn new(discrete: &'p Discretisation<'p>, terms: Option<Terms<'p>>, onset: Onset) -> Self {
        let Discretisation { settings, scheme, diagonal, .. } = discrete;
        let (d, size) = (discrete.dimension(), diagonal.size);
        let mut solution = Solution::on_grid(settings, scheme, d);
        let reacts = terms.as_ref().is_some_and(|terms| terms.reaction.is_some());
        let weights = discrete.weights(if reacts { Reaction::Present } else { Reaction::Absent });
        (solution.stats, solution.history) = (weights.stats, discrete.plan.history);
        let offsets = scheme.offsets();
        let known: Vec<f64> = match offsets {
            [only] => (1..=scheme.order().clamp(1, 3) + 1).rev().map(|back| only - back as f64).collect(),
            _ => offsets.iter().map(|offset| offset - 1.0).collect(),
        };
        let predictor = offsets
            .iter()
            .flat_map(|&offset| (0..known.len()).map(move |j| (j, offset)))
            .map(|(j, offset)| lagrange(&known, j, offset));
        // A product with the `W_0` of a family costs no more than a projection on earlier solves would.
        let has_family =
            crate::kernel::summands(discrete.source().kernel).is_some_and(|sum| !sum.families.is_empty());
        Self {
            earlier_solves: if has_family { Vec::new() } else { diagonal.no_solves_yet() },
            past: weights.past.start(discrete.source()),
            weights,
            newton: Newton::new(size, discrete.budget.newton),
            predictor: predictor.map(|weight| if weight.is_finite() { weight } else { 0.0 }).collect(),
            discrete,
            terms,
            onset,
            correction: Correction::default(),
            trial: None,
            lead: Lead::Neither,
            origin: vec![0.0; d],
            negligible: 0.0,
            corrects_jump: false,
            comes_from_infinity: false,
            solution,
            block: 0,
            times: vec![0.0],
            scales: vec![0.0; d],
            rhs: vec![0.0; size],
            rest: vec![0.0; size],
            inconsistent: false,
        }
    }

    /// Forgets all steps, but not their cost.
    pub fn restart(&mut self) {
        self.past = self.weights.past.start(self.discrete.source());
        self.newton = Newton::new(self.discrete.diagonal.size, self.discrete.budget.newton);
        self.solution.truncate(0);
        self.scales.fill(0.0);
        (self.correction, self.block, self.times) = (Correction::default(), 0, vec![0.0]);
    }

    #[inline]
    pub fn has_reaction(&self) -> bool {
        self.terms.as_ref().is_some_and(|terms| terms.reaction.is_some())
    }

    /// The start, a group of corrected steps, or one step.
    #[inline]
    pub fn take_steps(&mut self, f: &[f64]) -> Result<()> {
        if self.solution.is_empty() {
            self.begin(f)?;
        } else if self.correction.pending_steps > 0 {
            self.corrected_steps(f)?;
        } else {
            self.step(f)?;
        }
        self.ask_for_next_times();
        Ok(())
    }

    #[inline]
    pub fn ask_for_next_times(&mut self) {
        let Discretisation { settings, scheme, .. } = self.discrete;
        self.times.clear();
        let end = (self.block + self.correction.pending_steps.max(1)).min(scheme.blocks(settings.steps));
        for block in self.block..end {
            self.times.extend(scheme.offsets().iter().map(|&offset| time_of(settings, block, offset)));
        }
    }

    /// Appends values on the grid.
    pub fn append(&mut self, values: &[f64]) {
        self.solution.values.extend(values);
        for u in values.chunks_exact(self.scales.len()) {
            self.scales.iter_mut().zip(u).for_each(|(scale, u)| *scale = scale.max(u.abs()));
        }
    }

    /// If each step is `u = inverse·rhs` for one number: that inverse, and the sign of `G` in `u`.
    pub fn scalar_step(&self) -> Option<(f64, f64)> {
        let Discretisation { settings, scheme, diagonal, .. } = self.discrete;
        let plain = diagonal.size == 1
            && !settings.resources.ranks.are_several()
            && scheme.multistep().is_some()
            && !self.past.is_scaled()
            && self.correction.pending_steps == 0
            && !self.correction.changes_integrand(self.block);
        match &self.terms {
            _ if !plain => None,
            None => diagonal.scalar_inverse().map(|inverse| (inverse, 1.0)),
            Some(terms) if terms.are_linear() => {
                self.newton.scalar_inverse().map(|inverse| (inverse, terms.integrand.sign))
            }
            Some(_) => None,
        }
    }

    /// One block of the convolution: the diagonal solve, and its record in the history.
    #[inline]
    pub fn step(&mut self, f: &[f64]) -> Result<()> {
        let Discretisation { settings, budget, scheme, diagonal, fall, .. } = self.discrete;
        let (number, d, reacts) = (self.solution.reached(), self.scales.len(), self.has_reaction());
        let overflow = || self.discrete.overflow(number);
        let Solution { values, stages, stats, .. } = &mut self.solution;

        // `rest` is F - f with its correction, and `rhs` is what W_0·G + F must equal.
        self.rest.iter_mut().zip(f).for_each(|(rest, f)| *rest = -f);
        self.correction.add_to_rest(self.block, &mut self.rest);
        self.rhs.copy_from_slice(self.past.influence());
        self.rhs.iter_mut().zip(&self.rest).for_each(|(rhs, rest)| *rhs = -*rhs - rest);
        let Correction { pulses, integrand: pulsed, image, .. } = &self.correction;
        pulses.add(self.block, -1.0, image, &mut self.rhs);
        if !all_finite(&self.rhs) {
            return Err(overflow());
        }

        let earlier = if scheme.multistep().is_some() { &*values } else { &*stages };
        let latest = if self.block == 0 { &self.origin } else { &values[values.len() - d..] };
        if self.terms.as_ref().is_some_and(|terms| !terms.are_linear()) || diagonal.matrix.is_none() {
            predict(&self.predictor, earlier, latest, &mut self.newton.point.u);
        }
        let (u, integrand) = if let Some(terms) = &mut self.terms {
            let system = System {
                block: diagonal,
                times: &self.times,
                rhs: &self.rhs,
                scales: &self.scales,
                step: number,
                lead: self.lead,
                share: 1.0,
            };
            self.newton.solve(system, terms, latest, stats)?;
            let point = &mut self.newton.point;
            if self.past.is_scaled() {
                add_scaled(&mut self.rest, 1.0, &point.reaction);
            }
            if self.past.is_scaled() && terms.reaction.is_some() {
                // Left out of `F - f`, the residual would grow by the gain of the scaling.
                add_scaled(&mut self.rest, -1.0, &point.residual);
            }
            pulses.add(self.block, 1.0, pulsed, &mut point.integrand);
            self.scales
                .iter_mut()
                .zip(&point.u[point.u.len() - d..])
                .for_each(|(scale, u)| *scale = scale.max(u.abs()));
            (&point.u, &point.integrand)
        } else {
            let starts = (&mut self.earlier_solves[..], &self.newton.point.u[..]);
            diagonal.solve(&mut self.rhs, starts, budget.krylov, stats)?;
            if !all_finite(&self.rhs) {
                return Err(overflow());
            }
            self.newton.point.integrand.copy_from_slice(&self.rhs);
            pulses.add(self.block, 1.0, pulsed, &mut self.newton.point.integrand);
            (&self.rhs, &self.newton.point.integrand)
        };

        if scheme.multistep().is_none() {
            stages.extend_from_slice(u);
            // A kernel that decays can make a solution jump whose data do not.
            let may_jump = settings.start.is_automatic() && !self.corrects_jump && !reacts && *fall > 1.0;
            // The stages must lie inside the step, and no later value may carry the first.
            let shows = scheme.offsets()[0] > 0.0 && scheme.output().0 == 0.0;
            let jumps = |stages: &[f64]| starts_off_zero(scheme.offsets(), stages);
            if self.block == 0
                && (matches!(self.onset, Onset::FirstKind) || (may_jump && shows && jumps(u) && !jumps(f)))
            {
                values.copy_from_slice(&extrapolated(scheme.offsets(), u, d));
            }
        }
        scheme.append_value(u, values);
        let latest = values.len() - d;
        self.correction.add_to_value(self.block, &mut values[latest..]);
        self.block += 1;
        self.inconsistent = true;
        self.past.push(integrand, &self.rest, stats)?;
        self.inconsistent = false;
        Ok(())
    }
}

/// The value at the start of a step, from those of `d` components at these `offsets`.
fn extrapolated(offsets: &[f64], stages: &[f64], d: usize) -> Vec<f64> {
    let mut value = vec![0.0; d];
    let known = stages.chunks_exact(d).take(offsets.len()).enumerate();
    known.for_each(|(j, stage)| add_scaled(&mut value, lagrange(offsets, j, 0.0), stage));
    value
}

/// Whether that value is clearly not zero: leaving out the last stage hardly changes it.
fn starts_off_zero(offsets: &[f64], stages: &[f64]) -> bool {
    /// A power of `t` changes it by more than this share, unless its exponent is below a tenth.
    const CHANGE: f64 = 0.02;
    let d = stages.len() / offsets.len();
    let [value, mut change] =
        [offsets, &offsets[..offsets.len() - 1]].map(|offsets| extrapolated(offsets, stages, d));
    add_scaled(&mut change, -1.0, &value);
    peak(&change) < CHANGE * peak(&value)
}

/// Extrapolates the `earlier` stage values, or repeats the `latest` value while they are too few.
#[inline]
fn predict(weights: &[f64], earlier: &[f64], latest: &[f64], guess: &mut [f64]) {
    guess.fill(0.0);
    let d = latest.len();
    let count = weights.len() * d / guess.len();
    for (stage, row) in guess.chunks_exact_mut(d).zip(weights.chunks_exact(count)) {
        match earlier.len().checked_sub(count * d) {
            Some(first) => row
                .iter()
                .zip(earlier[first..].chunks_exact(d))
                .for_each(|(&weight, known)| add_scaled(stage, weight, known)),
            None => stage.copy_from_slice(latest),
        }
    }
}
