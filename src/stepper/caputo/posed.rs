//! A Caputo equation in its integral form, with the fractional integral `I^α`, whose kernel is `s^(-α)`:
//!
//! ```text
//! u = u₀ + t·u₁ + I^α g(t, u).
//! ```

use super::delays::Shared;
use crate::algebra::number::{Number, Sample};
use crate::algebra::{add_scaled, all_finite, peak};
use crate::error::{CallbackError, Result};
use crate::kernel::ready::{Power, Sum};
use crate::kernel::{DataShape, Kernel, Properties, Summands, Value, WIDE_SECTOR, evaluate_cheap};
use crate::newton::{RealTerm, Terms};
use crate::plan::Reaction;
use crate::plan::origin::Origin;
use crate::plan::settings::Settings;
use crate::scheme::Scheme;
use crate::start::Onset;
use crate::stepper::equal::{Discretisation, March};
use crate::stepper::problem::{Term, terms};
use crate::stepper::signal::{Reader, Signal};
use crate::stepper::solution::{Failure, Solution};
use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex64;

/// The equation `u + I^α G = u₀ + t·u₁` with `G = -g`, for any number of marches.
pub(super) struct Posed<'a, 'd, T> {
    pub kernel: &'a Integrals,
    /// One per real component.
    pub orders: Vec<f64>,
    pub term: RealTerm<'a>,
    pub initial: &'a [T],
    pub slope: &'a [T],
    pub delays: Option<Shared<'d>>,
    /// Whether the system stands for an equation of high order, or with several terms.
    pub is_chain: bool,
    /// For warnings. The marches count from zero.
    pub origin: Origin,
}

impl<'a, T: Number> Posed<'a, '_, T> {
    pub fn prepare(&self, settings: &Settings) -> Result<Discretisation<'a>> {
        let scheme = Scheme::new(&settings.method, WIDE_SECTOR)?;
        Discretisation::new(
            settings,
            scheme,
            Box::new(self.kernel),
            DataShape::of::<T>(self.initial.len()),
            &[Reaction::Present],
        )
    }

    pub fn march<'p>(
        &'p mut self,
        discrete: &'p Discretisation<'p>,
        onset: Onset,
    ) -> Result<(March<'p, T>, Reader<'p, T>)> {
        let (initial, slope) = (self.initial, self.slope);
        let rhs = Signal::function(move |t| Taylor { t, initial, slope });
        let integrand = self.term.reborrow();
        let terms = terms::<T>(None, Some(Term::identity())).map(|terms| Terms { integrand, ..terms });
        Ok((March::new(discrete, terms, onset), Reader::new(rhs, &discrete.settings, &discrete.scheme)?))
    }

    pub fn solve_from(
        &mut self,
        discrete: &Discretisation<'_>,
        onset: Onset,
    ) -> Result<Solution<T>, Failure<T>> {
        let delays = self.delays.clone();
        let (mut march, mut reader) = self.march(discrete, onset)?;
        let outcome = drive(&mut march, &mut reader, delays);
        march.conclude(outcome)
    }

    pub fn is_large(&self) -> bool {
        self.term.is_large(self.orders.len())
    }

    /// Whether Picard's iteration over `[0, step]` contracts by this `factor`: as a whole, and in each
    /// component at least once in two, since one that others drive starts late.
    pub fn is_resolved(&mut self, step: f64, factor: f64) -> Result<bool> {
        let initial: &[f64] = cast_slice(self.initial);
        let (mut u, mut moves) = (initial.to_vec(), Vec::<Vec<f64>>::new());
        for _ in 0..3 {
            let parts = self.integrand(step, &u)?.into_iter().zip(initial).zip(&self.orders);
            let next: Vec<f64> = parts.map(|((g, initial), order)| initial - step.powf(*order) * g).collect();
            if !all_finite(&next) {
                return Ok(false);
            }
            moves.push(next.iter().zip(&u).map(|(new, old)| (new - old).abs()).collect());
            u = next;
        }
        let shrinks = |before: f64, after: f64| after <= (factor * before).max(1e-14 * peak(initial));
        let each = |i: usize| shrinks(moves[0][i], moves[1][i]) || shrinks(moves[1][i], moves[2][i]);
        Ok(moves.is_sorted_by(|before, after| shrinks(peak(before), peak(after))) && (0..u.len()).all(each))
    }

    pub fn integrand(&mut self, t: f64, u: &[f64]) -> Result<Vec<f64>> {
        let mut value = vec![0.0; u.len()];
        self.term.evaluate(&[t], u, &mut value).map(|()| value)
    }
}

/// Marches to the end, and no further at a time than the `delays` allow.
pub(super) fn drive<T: Number>(
    march: &mut March<'_, T>,
    reader: &mut Reader<'_, T>,
    delays: Option<Shared<'_>>,
) -> Result<()> {
    let Some(delays) = delays else { return march.drive(reader, usize::MAX) };
    march.drive(reader, 1)?;
    let (Discretisation { settings, scheme, .. }, solution) =
        (march.stepper.discrete, &march.stepper.solution);
    let stretch = delays.borrow_mut().begin(settings, scheme, solution.time(solution.len() - 1));
    while !march.stepper.times.is_empty() {
        let first = march.stepper.solution.len();
        march.drive(reader, first + stretch)?;
        delays.borrow_mut().record(&march.stepper.solution, first);
    }
    Ok(())
}

/// `u₀ + t·u₁`, written without allocating.
struct Taylor<'v, T> {
    t: f64,
    initial: &'v [T],
    slope: &'v [T],
}

impl<T: Number> Sample for Taylor<'_, T> {
    type Number = T;

    fn append_to(self, out: &mut Vec<T>) -> Result<(), CallbackError> {
        let start = out.len();
        out.extend_from_slice(self.initial);
        add_scaled(cast_slice_mut(&mut out[start..]), self.t, cast_slice(self.slope));
        Ok(())
    }
}

/// Fractional integrals of these orders.
pub(super) struct Integrals(Vec<f64>, Option<Sum>);

impl Integrals {
    /// As a sum, a scalar kernel takes the history that suits a [large](RealTerm::is_large) system.
    pub fn new(orders: &[f64], is_large: bool) -> Self {
        if orders.iter().any(|&order| order != orders[0]) {
            return Self(orders.to_vec(), None);
        }
        Self(vec![orders[0]], is_large.then(|| Sum::new().term(Power::new(-orders[0]), 1.0)))
    }
}

impl Kernel for Integrals {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        let logarithm = s.ln();
        Ok(match self.0[..] {
            [order] => Value::Scalar((-order * logarithm).exp()),
            _ => Value::Diagonal(self.0.iter().map(|order| (-order * logarithm).exp()).collect()),
        })
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        evaluate_cheap(self, frequencies)
    }

    fn properties(&self) -> Properties {
        Properties::new().sector(WIDE_SECTOR).growth(0.0)
    }

    fn summands(&self) -> Option<&Summands> {
        self.1.as_ref()?.summands()
    }
}
