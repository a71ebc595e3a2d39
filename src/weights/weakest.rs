//! How far a kernel rises in its weakest direction.
//!
//! The norm of `s²·M + A` hardly changes with `s` if `A` is stiff, yet its lowest mode rises by many orders,
//! and a solve magnifies errors by as much. The power method finds that rise, the spectral radius of
//!
//! ```text
//! K(low)⁻¹·K(high).
//! ```

use super::setup::Setup;
use crate::algebra::{ZERO, gmres, noise, norm, view, view_mut};
use crate::error::Result;
use crate::kernel::{Field, Inverse, Value};
use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex64;

/// A kernel decays if it falls to this part of its size.
const DECAYED: f64 = 0.25;
/// Steps of the power method: enough to tell neighbouring modes apart, and the fewest that find one and measure it.
const CHEAP_STEPS: usize = 6;
const DEAR_STEPS: usize = 2;
/// GMRES must leave this share of the weak part that it is to find.
const SOLVE_SHARE: f64 = 0.1;

impl Setup<'_> {
    /// That of `K·P`, given the value `high` at the first mode. It takes a factorisation, so it is not measured where
    /// it cannot matter: for a kernel that decays as a whole, or in the classical march of uncoupled components. An adaptive
    /// table needs the least singular value all the same.
    pub fn weakest_rise(&mut self, high: &Value) -> Result<Option<f64>> {
        let (recipe, (s, low_size), (top, at_top)) = (&self.recipe, self.sizes[0], self.origin[0]);
        let is_uncoupled = recipe.is_classical() && recipe.outline.is_diagonal();
        let matters = !is_uncoupled && at_top.size > DECAYED * low_size;
        let is_needed = matters || (recipe.trial.is_some() && recipe.outline.has_entries());
        let Some(low) = self.low_value.take().filter(|_| is_needed) else { return Ok(None) };
        let d = low.shape().0;
        let rise = if recipe.outline.has_entries() {
            let inverse = Inverse::new(Value::unshared(low), s, d, Field::Complex)?;
            let balanced = self.evaluator.balance.as_ref().map(|balance| inverse.smallest_under(balance));
            self.least_at_low = Some(balanced.unwrap_or(Ok(inverse.smallest))?);
            if !matters {
                return Ok(None);
            }
            spectral_radius(d, if inverse.smallest == 0.0 { 0 } else { CHEAP_STEPS }, |x| {
                x.copy_from_slice(high.times(top, view(x, d, 1))?.col_as_slice(0));
                inverse.precondition(x)
            })
        } else {
            // A multiple of the identity stands in for `W_0`. The operator's own solve is not asked, as it may be dear or
            // fail here. A single mode is this part of a random vector.
            let part = (d as f64).sqrt().recip();
            spectral_radius(d, DEAR_STEPS, |x| {
                let apply = |x: &[f64], y: &mut [f64]| {
                    self.products += 1;
                    low.apply(s, view(cast_slice(x), d, 1), view_mut(cast_slice_mut(y), d, 1))
                };
                let image = Vec::from_iter(x.iter().map(|x| x * (at_top.size * part)));
                x.fill(ZERO);
                gmres(apply, |_| Ok(()), cast_slice(&image), cast_slice_mut(x), SOLVE_SHARE * part).map(drop)
            })
        }?;
        Ok(Some((rise * (recipe.scaling.factor(top) / recipe.scaling.factor(s)).norm()).max(1.0)))
    }
}

/// Of the map that `apply` makes in place, or 1 if there is no step or it leaves the range of numbers.
fn spectral_radius(
    d: usize,
    steps: usize,
    mut apply: impl FnMut(&mut [Complex64]) -> Result<()>,
) -> Result<f64> {
    let mut x: Vec<Complex64> = noise(d, 5).iter().map(|x| (x + x.signum()).into()).collect();
    let mut length = norm(cast_slice(&x));
    for _ in 0..steps {
        x.iter_mut().for_each(|x| *x /= length);
        apply(&mut x)?;
        length = norm(cast_slice(&x));
        if !length.is_normal() {
            break;
        }
    }
    Ok(if steps > 0 && length.is_normal() { length } else { 1.0 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_factor_of_a_diagonal_map_is_found() {
        let scale = |x: &mut [Complex64]| {
            x.iter_mut().zip([1.0, -30.0, 2.0]).for_each(|(x, factor)| *x *= factor);
            Ok(())
        };
        assert!((spectral_radius(3, CHEAP_STEPS, scale).unwrap() - 30.0).abs() < 1e-6);
    }
}
