//! How a run on equal steps reads the user's functions of time. A sample would put a break anywhere within its step, so a step
//! that holds one takes their projection on its polynomials:
//!
//! ```text
//! f_j = ∫ ℓ_j·f / ∫ ℓ_j,      with Lagrange's ℓ_j for the stages.
//! ```

use crate::algebra::piece::gauss;
use crate::algebra::{SLACK, add_scaled, lagrange};
use crate::error::{CallbackError, Result};
use crate::newton::{Callback, RealTerm, Terms};
use crate::plan::settings::Settings;
use crate::scheme::Scheme;
use crate::stepper::data::time_of;
use std::collections::{BTreeMap, HashMap};
use std::f64::consts::FRAC_PI_2;
use std::ops::Deref;

/// A singular start is integrated on parts that shrink by this factor, so many times.
const GRADING: f64 = 0.2;
const GRADED_PARTS: i32 = 40;

pub(crate) struct Reading {
    /// Times outside these two are read at the nearer one.
    bounds: (f64, f64),
    /// For the bits of a stage's time, the times and the weights of its projection.
    projections: HashMap<u64, Vec<(f64, f64)>>,
}

impl Reading {
    /// All at this one time.
    pub fn frozen(t: f64) -> Self {
        Self { bounds: (t, t), projections: HashMap::new() }
    }

    /// Of functions with these `breaks`, which are known up to the `end`, and whose start may be `singular`.
    pub fn new(settings: &Settings, breaks: &[f64], is_singular: bool, end: f64) -> Result<Self> {
        let (scheme, origin, step) =
            (Scheme::new(&settings.method, FRAC_PI_2)?, settings.origin, settings.step());
        // The cell of a multistep method lies around its point.
        let (offsets, lead) = (scheme.offsets(), if scheme.multistep().is_some() { 0.5 } else { 0.0 });
        let mut cuts = BTreeMap::<usize, Vec<f64>>::new();
        if is_singular && lead == 0.0 {
            cuts.insert(0, (1..=GRADED_PARTS).map(|k| GRADING.powi(k)).collect());
        }
        for position in breaks.iter().map(|t| (t - origin.t0) / step + lead).filter(|&x| x > 2.0 * lead) {
            // One on the edge of a cell spoils the sample there too.
            for cell in [position - SLACK, position].map(|x| x as usize) {
                cuts.entry(cell).or_default().push((position - cell as f64).clamp(0.0, 1.0));
            }
        }
        let mut projections = HashMap::new();
        for (cell, mut cuts) in cuts {
            cuts.extend([0.0, 1.0]);
            cuts.sort_by(f64::total_cmp);
            cuts.dedup();
            let points = Vec::from_iter(cuts.windows(2).flat_map(|ends| gauss(ends[0], ends[1])));
            for (j, &offset) in offsets.iter().enumerate() {
                let weight = |&(x, weight): &(f64, f64)| weight * lagrange(offsets, j, x);
                let whole: f64 = points.iter().map(weight).sum();
                let term = |point: &(f64, f64)| {
                    (origin.at(time_of(settings, cell, point.0 - lead)), weight(point) / whole)
                };
                projections.insert(
                    origin.at(time_of(settings, cell, offset)).to_bits(),
                    points.iter().map(term).collect(),
                );
            }
        }
        Ok(Self { bounds: (f64::NEG_INFINITY, end), projections })
    }

    /// Writes what the run takes for `function` at the time `t`.
    pub fn read(
        &self,
        t: f64,
        out: &mut [f64],
        mut function: impl FnMut(f64, &mut [f64]) -> Result<(), CallbackError>,
    ) -> Result<(), CallbackError> {
        let Some(terms) = self.projections.get(&t.to_bits()) else { return function(self.clamp(t), out) };
        let mut value = vec![0.0; out.len()];
        out.fill(0.0);
        terms.iter().try_for_each(|&(t, weight)| {
            function(self.clamp(t), &mut value).map(|()| add_scaled(out, weight, &value))
        })
    }

    /// The `terms` as a `reading` takes them.
    pub fn of_terms<'a>(reading: impl Deref<Target = Self> + Clone + 'a, terms: Terms<'a>) -> Terms<'a> {
        fn clamped<'a, Out: ?Sized + 'a>(
            reading: impl Deref<Target = Reading> + 'a,
            mut callback: Callback<'a, Out>,
        ) -> Callback<'a, Out> {
            Box::new(move |t, u, out| callback(reading.clamp(t), u, out))
        }
        let of_function = |mut function: Callback<'a>| -> Callback<'a> {
            let reading = reading.clone();
            Box::new(move |t, u, out| reading.read(t, out, |t, out| function(t, u, out)))
        };
        let of_term = |term: RealTerm<'a>| match term.may_depend_on_time() {
            true => RealTerm {
                function: term.function.map(of_function),
                jacobian: term.jacobian.map(|jacobian| clamped(reading.clone(), jacobian)),
                entries: term.entries.map(|entries| clamped(reading.clone(), entries)),
                ..term
            },
            false => term,
        };
        Terms { integrand: of_term(terms.integrand), reaction: terms.reaction.map(of_term) }
    }

    fn clamp(&self, t: f64) -> f64 {
        t.clamp(self.bounds.0, self.bounds.1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scheme::Method;

    #[test]
    fn the_stages_of_a_step_with_a_switch_keep_its_integral() {
        let settings = Settings::new(Method::Radau(3), 1.0, 4);
        let (scheme, reading) = (
            Scheme::new(&settings.method, 0.0).unwrap(),
            Reading::new(&settings, &[0.3], false, 1.0).unwrap(),
        );
        let stage = |(&offset, weight): (&f64, &f64)| {
            let (mut value, switch) = ([0.0], |t: f64, out: &mut [f64]| {
                out[0] = f64::from(t > 0.3);
                Ok(())
            });
            reading.read(time_of(&settings, 1, offset), &mut value, switch).unwrap();
            weight * value[0] * settings.step()
        };
        let integral: f64 = scheme.offsets().iter().zip(scheme.quadrature()).map(stage).sum();
        assert!((integral - 0.2).abs() < 1e-14, "{integral}");
    }
}
