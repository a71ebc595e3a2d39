//! The first steps of a Caputo equation, from variable ones.
//!
//! A stiff equation has an initial layer far thinner than the step, which no correction on the grid can fit. Variable steps
//! resolve it, and the grid [takes over](super::restriction) their past. However rough the equation is, they stay
//! longer than the step of the grid, or than a share of the time elapsed, so their work is bounded.

use super::restriction::{Handover, Restriction, cancel_alternation};
use crate::algebra::piece::Piece;
use crate::algebra::{SLACK, add_scaled, peak};
use crate::error::{Error, Result};
use crate::kernel::AnyKernel;
use crate::newton::{Lead, Terms};
use crate::scheme::Method;
use crate::stepper::data::{Data, time_of};
use crate::stepper::delays::SharedDelays;
use crate::stepper::equal::discretisation::Discretisation;
use crate::stepper::equal::march::March;
use crate::stepper::equal::state::MarchState;
use crate::stepper::interface::Output;
use crate::stepper::variable::{Integrator, Problem, Tolerance, best_stages, working_bytes};
use crate::weights::exponentials::{Admits, Expansion, Target};
use std::f64::consts::PI;
use std::sync::Arc;

/// Steps that are not controlled are powers of this ratio times that of the grid, so that they keep their factors.
const RATIO: f64 = 4.0;
/// A large system is held to this share of the error that its equal steps will have, and to the second number at least.
const THRIFTY_SHARE: f64 = 0.1;
const LOOSEST: f64 = 1e-4;
/// The share of the tolerance that the sum of exponentials may take.
const SERIES_SHARE: f64 = 0.1;
/// A step that errs by this share of the solution has lost an oscillation. That matters unless it decays by so many
/// nepers within a step of the grid.
const LOST: f64 = 1e-2;
const FORGOTTEN_NEPERS: f64 = 7.0;
/// What is left of a step joins the next if it is less than this share.
const SLIVER: f64 = 0.3;

/// How short the steps need to be. Lengths and times count in steps of the grid.
#[derive(Clone, Copy)]
struct Grading {
    /// Of the time since the solution was singular.
    share: f64,
    /// Radau damps a layer below this length, and later steps forget what it gets wrong there.
    shortest: f64,
    /// Up to this time no step is longer either, since each new length costs a large system new factors.
    controlled_from: f64,
    /// What will do from then on, as these steps are still more accurate than those of the grid.
    longest: f64,
}

const SMALL_SYSTEM: Grading = Grading { share: 0.25, shortest: 1e-24, controlled_from: 0.0, longest: 1.0 };
/// With their fewest stages, beside a method up to the second order and beside one above. The shortest step is for a
/// tolerance of 1, and falls with its cube root.
const LARGE_SYSTEM: [(usize, Grading); 2] = [
    (3, Grading { share: 0.5, shortest: 16.0, controlled_from: 32.0, longest: RATIO }),
    (4, Grading { share: 0.25, shortest: 4.0, controlled_from: 32.0, longest: 1.0 }),
];

/// Variable steps that are no shorter than they need to be.
struct FinerSteps<'f> {
    integrator: Integrator<'f>,
    problem: Problem<'f>,
    /// That of the grid.
    step: f64,
    grading: Grading,
    /// The times to land on, the last first, each with whether the terms may jump there; and the latest such jump.
    stops: Vec<(f64, bool)>,
    since: f64,
    /// Up to here a step had no root, so that the control may take any steps.
    divided_until: f64,
    /// The longest step that has lost an oscillation while it was under half that of the grid.
    lost_at: f64,
}

impl FinerSteps<'_> {
    /// Returns whether it has taken one.
    fn attempt(&mut self) -> Result<bool> {
        let (t, (stop, jumps)) = (self.integrator.t, self.stops[self.stops.len() - 1]);
        let elapsed = (t - self.since) / self.step * (1.0 + SLACK);
        let Grading { share, shortest, controlled_from, longest } = self.grading;
        let is_controlled = elapsed >= controlled_from;
        // The errors before the first step of the grid count the less the earlier they are.
        let (early, most) =
            if is_controlled { (0.0, longest) } else { ((share * elapsed.sqrt()).min(elapsed), 1.0) };
        let graded = (share * elapsed).max(early).clamp(shortest, most);
        let least = self.step * RATIO.powf(graded.log(RATIO).floor());
        let wanted = self.integrator.next_span(stop, jumps);
        let mut attempt = |integrator: &mut Integrator<'_>, span, slack| {
            integrator.attempt(&mut self.problem, span, Some(slack))
        };
        let is_taken = if (is_controlled && (wanted.length > least * (1.0 + SLACK) || wanted.end == stop))
            || t < self.divided_until
        {
            attempt(&mut self.integrator, wanted, 1.0)?
        } else {
            // Rough data are often samples on the grid.
            let end = (t / least + 1.0 + SLIVER).floor() * least;
            let span =
                self.integrator.span_to(if end > stop - SLIVER * least { stop } else { end }, stop, jumps);
            let slack = if is_controlled { LOST / self.integrator.tolerance.relative } else { f64::MAX };
            attempt(&mut self.integrator, span, slack)? || {
                let has_root = is_controlled
                    && elapsed > 0.0
                    && least <= self.step
                    && attempt(&mut self.integrator, span, f64::MAX)?;
                match has_root {
                    false if least > self.step => self.grading.longest = 1.0,
                    false => self.divided_until = span.end,
                    true if least < 0.5 * self.step => self.lost_at = self.lost_at.max(span.length),
                    true => {}
                }
                has_root
            }
        };
        if let Some((time, true)) = self.stops.pop_if(|stop| stop.0 == self.integrator.t) {
            self.since = time;
            self.integrator.restart(&mut self.problem)?;
        }
        Ok(is_taken)
    }
}

/// The first two multiples of each delay, at which the solution is roughest.
pub(super) fn first_echoes(delays: Option<&SharedDelays>) -> Vec<f64> {
    delays
        .iter()
        .flat_map(|delays| delays.borrow().delays.clone())
        .flat_map(|delay| [delay, 2.0 * delay])
        .collect()
}

/// Takes the given steps of a `march`, and hands them on as they come. The equation counts the time from its start.
pub(super) fn resolve_layer(
    march: &mut March<'_>,
    (terms, data, orders): (Terms<'_>, Data<'_>, &[f64]),
    delays: Option<&SharedDelays>,
    handover @ Handover { given, reach }: Handover,
    output: &mut dyn Output,
) -> Result<()> {
    let discrete @ Discretisation { settings, scheme, .. } = march.state.discrete;
    let (d, step, end) = (orders.len(), settings.step(), time_of(settings, given + reach, 0.0));
    let is_large = terms.integrand.is_large(d);
    let of_steps = THRIFTY_SHARE * (settings.steps as f64).powi(-(scheme.order() as i32));
    let relative = if is_large { of_steps.max(settings.tol) } else { settings.tol }.min(LOOSEST);
    let (mut stages, mut grading) = (best_stages(relative, d), SMALL_SYSTEM);
    if is_large {
        let (fewest, coarse) = LARGE_SYSTEM[usize::from(scheme.order() > 2)];
        stages = stages.min(fewest.max(scheme.stages()));
        // No step may be longer than a delay, and one of the grid is not.
        let longest = if delays.is_some() { 1.0 } else { coarse.longest };
        grading = Grading { shortest: coarse.shortest * relative.cbrt(), longest, ..coarse };
    }

    let (settings, parts) = (&settings.since_start(), data.parts);
    let target = Target { duration: end, error: SERIES_SHARE * relative };
    let kernel = Arc::new(AnyKernel(discrete.source().kernel));
    let expansion = Expansion::new(kernel, (d / parts, data.field()), (target, Admits::Declared), settings)?
        .expect("fractional integrals are sectorial");
    settings.resources.afford(0.5 * working_bytes(d, stages))?;

    (march.state.lead, march.state.origin) = (Lead::Reaction, data.initial.clone());
    march.state.append(&data.initial);
    let mut taylor = [data.initial.clone(), data.slope().to_vec()];
    taylor[1].resize(d, 0.0);
    let mut problem = Problem::new(settings, terms, Box::new(data.into_writer(0.0)), d);
    problem.delays = delays.cloned();
    // The stages see about as much of the terms as those of the grid would.
    let longest = step * ((stages + 1) / scheme.stages()).max(1) as f64;
    let tolerance = Tolerance::by_sizes(relative, d, parts);
    let mut integrator = Integrator::new(expansion.into(), &problem, stages, tolerance, longest);
    if is_large {
        integrator.hurry_start(step * relative);
    }
    integrator.restart(&mut problem)?;

    let mut stops = Vec::from_iter(
        first_echoes(delays).into_iter().filter(|&t| t < end).map(|t| (t, true)).chain([(end, false)]),
    );
    stops.sort_by(|a, b| b.0.total_cmp(&a.0));
    stops.dedup_by(|earlier, later| later.0 - earlier.0 < SLACK * step);
    let mut finer = FinerSteps {
        integrator,
        problem,
        step,
        grading,
        stops,
        since: 0.0,
        divided_until: 0.0,
        lost_at: 0.0,
    };

    let restriction = Restriction::new(scheme, reach, d);
    let mut takeover = Takeover { discrete, handover, orders, taylor, restriction, stages: Vec::new() };
    let mut past = None;
    let mut follow = || {
        while !finer.stops.is_empty() && output.event_time().is_none() {
            march.report()?;
            crate::runtime::interrupt::poll();
            // Later steps push out the past that the grid's first step looks back on.
            if past.is_none() && finer.integrator.t >= step * given as f64 {
                past = delays.map(|delays| delays.borrow().past.clone());
            }
            if finer.attempt()? {
                takeover.take(&finer.integrator, &mut march.state)?;
                march.hand_on(output, false)?;
            }
        }
        Ok(())
    };
    let mut outcome = follow();
    delays.zip(past).into_iter().for_each(|(delays, past)| delays.borrow_mut().past = past);
    if let Err(Error::Stalled { step, .. } | Error::Overflow { step, .. }) = &mut outcome {
        *step = march.state.solution.reached();
    }
    march.state.solution.stats.add_work(finer.problem.stats);
    march.state.ask_for_next_times();
    let decay = -(PI / peak(orders).max(1.0)).cos();
    if finer.lost_at > 0.0 && decay * step < FORGOTTEN_NEPERS * finer.lost_at {
        log::log!(
            settings.control.doubt(),
            "the steps cannot resolve an oscillation or a sharp turn of the solution; take many more"
        );
    }
    outcome
}

/// Gives equal steps their values and their history, from one variable step after the other.
struct Takeover<'t> {
    discrete: &'t Discretisation<'t>,
    handover: Handover,
    orders: &'t [f64],
    /// The value and the slope of `f`.
    taylor: [Vec<f64>; 2],
    restriction: Restriction<'t>,
    /// The stages of the next step that are known.
    stages: Vec<f64>,
}

impl Takeover<'_> {
    fn take(&mut self, integrator: &Integrator<'_>, state: &mut MarchState<'_>) -> Result<()> {
        let (Discretisation { settings, scheme, .. }, d) = (self.discrete, self.orders.len());
        // BDF remembers less of `u` than of `G`, and nothing for a whole order. With an undamped method it is the other way round.
        let is_multistep = scheme.multistep().is_some();
        let of_rests = is_multistep && !scheme.is_conservative();
        let mut x = integrator.piece.clone();
        if of_rests {
            let ([value, slope], (mean, rest)) = (&self.taylor, x.coefficients.split_at_mut(d));
            add_scaled(mean, -1.0, value);
            add_scaled(mean, -x.start.midpoint(x.end), slope);
            add_scaled(rest, -0.5 * (x.end - x.start), slope);
        } else {
            integrator.integrand_piece(&mut x);
        }
        (x.start, x.end) = (integrator.piece.start / settings.step(), integrator.piece.end / settings.step());
        self.restriction.add(&x);
        self.take_values(&integrator.piece, state);

        let Handover { given, reach } = self.handover;
        let is_last = x.end > (given + reach) as f64 * (1.0 - SLACK);
        let complete = match (is_multistep, of_rests) {
            _ if is_last => scheme.blocks(given),
            (true, true) => (x.end as usize + 1).saturating_sub(reach.max(1)).min(given),
            (true, false) => 0,
            (false, _) => (x.end as usize).min(given),
        };
        let mut history = self.restriction.close(complete);
        if is_multistep && !of_rests {
            cancel_alternation(&mut history, d);
        }
        state.push_known(&history, of_rests)
    }

    /// Those of the grid points and the stages within a `piece` of `u`.
    fn take_values(&mut self, piece: &Piece, state: &mut MarchState<'_>) {
        let (Discretisation { settings, scheme, .. }, d) = (self.discrete, self.orders.len());
        let offsets = if scheme.multistep().is_some() { &[] } else { scheme.offsets() };
        let mut u = vec![0.0; d];
        while let n = state.solution.reached() - 1
            && n < self.handover.given
        {
            let offset = offsets.get(self.stages.len() / d);
            let t = time_of(settings, n, offset.copied().unwrap_or(1.0));
            if t > piece.end + SLACK * settings.step() {
                return;
            }
            piece.evaluate(t.clamp(piece.start, piece.end), &mut u);
            if offset.is_some() {
                self.stages.extend(&u);
                continue;
            }
            // The derivative of BDF1 lags by α/2 steps. Moving the distant past as far ahead makes up for that.
            if settings.method == Method::Bdf1
                && n < self.handover.given.div_ceil(2)
                && n >= self.restriction.first
            {
                let rests = self.restriction.open.iter_mut().skip((n - self.restriction.first) * d);
                for (i, (rest, before)) in rests.zip(state.solution.last()).enumerate() {
                    *rest += 0.5 * self.orders[i] * (u[i] - before);
                }
            }
            state.append(&u);
            state.solution.stages.append(&mut self.stages);
        }
    }
}

impl MarchState<'_> {
    /// Gives the history these `known` blocks of `G`, or else `of_rests` `F - f`. The other of the two solves
    /// `W_0·G + (F - f) + influence = 0`.
    fn push_known(&mut self, known: &[f64], of_rests: bool) -> Result<()> {
        let (diagonal, stats) = (&self.discrete.diagonal, &mut self.solution.stats);
        let mut other = vec![0.0; diagonal.size];
        for known in known.chunks_exact(diagonal.size) {
            self.rhs.copy_from_slice(self.past.influence());
            if of_rests {
                // The method has one stage then, so `W_0` is diagonal.
                diagonal.apply(&vec![1.0; known.len()], &mut other, stats)?;
                (0..known.len()).for_each(|i| other[i] = -(known[i] + self.rhs[i]) / other[i]);
                self.past.push(&other, known, stats)?;
            } else {
                diagonal.apply(known, &mut other, stats)?;
                other.iter_mut().zip(&self.rhs).for_each(|(rest, influence)| *rest = -*rest - influence);
                self.past.push(known, &other, stats)?;
            }
            self.block += 1;
        }
        Ok(())
    }
}
