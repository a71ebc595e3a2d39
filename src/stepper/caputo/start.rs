//! How a Caputo equation starts by default: with Lubich's corrections where they are accurate, which
//! costs next to nothing, and otherwise from the finer steps of a [`Layer`](super::layer::Layer).

use super::error::{early_errors, start_errors};
use super::layer::{Handover, can_take_over, handover, handover_by};
use super::posed::{Posed, drive};
use crate::algebra::number::Number;
use crate::algebra::{all_finite, peak};
use crate::error::{Error, Result};
use crate::plan::Stats;
use crate::start::{Correction, Onset};
use crate::stepper::equal::{Discretisation, is_rough, roughness};
use crate::stepper::solution::{Failure, Solution};
use bytemuck::cast_slice;

impl<T: Number> Posed<'_, '_, T> {
    /// The solution, and how many of its steps came from the layer.
    pub(super) fn solve_with_best_start(
        &mut self,
        discrete: &Discretisation<'_>,
    ) -> Result<(Solution<T>, usize), Failure<T>> {
        let mut spent = Stats::default();
        if discrete.scheme.multistep().is_some() {
            // At first order the layer is by far the better, so a change to corrections would undo a refinement.
            let may_suffice = discrete.scheme.order() > 1 || self.is_ordinary();
            let may_suffice = may_suffice && !self.prefers_layer();
            if may_suffice && let Some(outcome) = self.try_corrections(discrete, &mut spent)? {
                return Ok((outcome?, 0));
            }
        } else if !can_take_over(&discrete.scheme) || self.is_smooth(discrete)? {
            return Ok((self.solve_from(discrete, Onset::Caputo(self.orders.clone()))?, 0));
        }
        if discrete.scheme.multistep().is_none()
            && discrete.scheme.is_conservative()
            && self.orders.iter().any(|&order| order < 1.0)
        {
            let method = &discrete.settings.method;
            log::warn!(
                "{method} never damps the error of a fractional start, which may be large; use a Radau method"
            );
        }
        let handover = self.handover(discrete);
        let (head, given) = (self.resolve_layer(discrete, handover, &mut spent)?, handover.given);
        let first = if self.delays.is_some() { given.saturating_sub(3) } else { given / 2 };
        let (delays, origin) = (self.delays.clone(), self.origin);
        let (mut march, mut reader) = self.march(discrete, Onset::Given(Box::new(head)))?;
        march.stepper.solution.stats.add_work(spent);
        let outcome = drive(&mut march, &mut reader, delays);
        let solution = &march.stepper.solution;
        if is_rough(solution, first.max(3)..given + 6) {
            log::log!(
                discrete.settings.control.doubt(),
                "the steps cannot resolve the solution near t = {:.3e}; take more",
                origin.at(solution.time(given))
            );
        }
        Ok((march.conclude(outcome)?, given))
    }

    /// The march with Lubich's corrections, unless they would be its largest error.
    fn try_corrections(
        &mut self,
        discrete: &Discretisation<'_>,
        spent: &mut Stats,
    ) -> Result<Option<Result<Solution<T>, Failure<T>>>> {
        let (settings, order, orders) = (&discrete.settings, discrete.scheme.order(), self.orders.clone());
        let given = handover(&discrete.scheme, settings.steps).given;
        let (mut march, mut reader) = self.march(discrete, Onset::Caputo(orders.clone()))?;
        let mut outcome = march.drive(&mut reader, 2);
        let errors = match (&outcome, &march.stepper.correction) {
            (Ok(()), Correction::Lubich(lubich)) => start_errors(lubich, &orders, order, settings),
            (Ok(()) | Err(Error::Newton { .. } | Error::NotFinite { .. } | Error::Overflow { .. }), _) => {
                Vec::new()
            }
            (Err(_), _) => return Ok(Some(march.conclude(outcome))),
        };
        // Far above the error that the layer leaves, there is no need to finish the march.
        let too_large = (100.0 / (given as f64).powi(order as i32)).clamp(settings.tol, 1e-2);
        let mut accurate = !errors.is_empty() && peak(&errors) <= too_large * peak(&march.stepper.scales);
        if accurate {
            outcome = march.drive(&mut reader, 4 * given + 1);
            // The layer would leave the error that the method makes after it.
            let (solution, later) =
                (&march.stepper.solution, roughness(&march.stepper.solution, given..usize::MAX, order));
            let floor = settings.tol * peak(&solution.values);
            let early = match &march.stepper.correction {
                Correction::Lubich(lubich) => early_errors(lubich, &orders, order, solution, given),
                _ => Vec::new(),
            };
            accurate = errors
                .iter()
                .zip(early)
                .zip(later)
                .all(|((start, early), later)| start.max(early) <= floor.max(later))
                || matches!(outcome, Err(Error::Interrupted | Error::Callback { .. }));
        }
        if accurate && outcome.is_ok() {
            outcome = march.drive(&mut reader, usize::MAX);
        }
        log::debug!("the starting corrections leave errors of {:.1e}; kept: {accurate}", peak(&errors));
        *spent = Stats { evaluations: 0, ..march.stepper.solution.stats };
        Ok(accurate.then(|| march.conclude(outcome)))
    }

    /// A delay meets the first steps again, between the grid points too. A chain has more powers of `t` than a fit
    /// can tell apart, and a fit would cost a large system more than it saves.
    fn prefers_layer(&self) -> bool {
        self.delays.is_some() || ((self.is_chain || self.is_large()) && !self.is_ordinary())
    }

    fn handover(&self, Discretisation { settings, scheme, .. }: &Discretisation<'_>) -> Handover {
        let usual = handover(scheme, settings.steps).given;
        let latest = if self.is_large() { usual.min((settings.steps / 8).max(8)) } else { usual };
        let smooth = self.delays.as_ref().map(|delays| delays.borrow().smooth_step(settings.step(), latest));
        handover_by(scheme, settings.steps, smooth.unwrap_or(latest))
    }

    fn is_ordinary(&self) -> bool {
        self.orders.iter().all(|order| order.fract() == 0.0)
    }

    /// Whether this is an ordinary differential equation that the layer could not improve: it has no
    /// transient that dies before the handover, or the steps follow that to the tolerance.
    fn is_smooth(&mut self, Discretisation { settings, scheme, .. }: &Discretisation<'_>) -> Result<bool> {
        let (step, fine) = (settings.step(), (50.0 * settings.tol).powf(1.0 / scheme.order() as f64));
        Ok(self.is_ordinary()
            && (self.is_resolved(step, fine)?
                || self.is_resolved(step * handover(scheme, settings.steps).given as f64, 1.0)?)
            && all_finite(&self.integrand(0.0, cast_slice(self.initial))?))
    }
}
