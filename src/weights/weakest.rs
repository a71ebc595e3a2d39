//! How far a kernel rises in its weakest direction.
//!
//! The norm of `s²·M + A` hardly changes with `s` if `A` is stiff, yet its lowest mode rises by many orders,
//! and a solve magnifies errors by as much. The power method finds that rise, the spectral radius of
//!
//! ```text
//! K(low)⁻¹·K(high).
//! ```

use crate::algebra::{ZERO, gmres, noise, norm, view, view_mut};
use crate::error::Result;
use crate::kernel::{Field, Inverse, Value};
use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex64;

/// Steps of the power method: enough to tell neighbouring modes apart, and the fewest that find one and measure it.
const CHEAP_STEPS: usize = 6;
const DEAR_STEPS: usize = 2;

/// A value of the kernel, with its frequency.
type At<V> = (Complex64, V);

/// The rise from `low` to `high`, or 1 if `low` is singular.
pub(super) fn rise_of_matrix((s, low): At<Value>, (top, high): At<&Value>) -> Result<f64> {
    let d = low.shape().0;
    let inverse = Inverse::new(low, s, d, Field::Complex)?;
    if inverse.smallest == 0.0 {
        return Ok(1.0);
    }
    spectral_radius(d, CHEAP_STEPS, |x| {
        x.copy_from_slice(high.times(top, view(x, d, 1))?.col_as_slice(0));
        inverse.precondition(x)
    })
}

/// The rise from `low` to a multiple of the identity whose Frobenius norm is `high`. That stands in for `W_0`.
/// The operator's own solve is not asked, as it may be dear or fail here.
pub(super) fn rise_of_operator((s, low): At<Value>, high: f64, products: &mut usize) -> Result<f64> {
    let d = low.shape().0;
    // A single mode is this part of a random vector.
    let part = (d as f64).sqrt().recip();
    spectral_radius(d, DEAR_STEPS, |x| {
        let apply = |x: &[f64], y: &mut [f64]| {
            *products += 1;
            low.apply(s, view(cast_slice(x), d, 1), view_mut(cast_slice_mut(y), d, 1))
        };
        let image = Vec::from_iter(x.iter().map(|x| x * (high * part)));
        x.fill(ZERO);
        gmres(apply, |_| Ok(()), cast_slice(&image), cast_slice_mut(x), 0.1 * part).map(drop)
    })
}

/// Of the map that `apply` makes in place, or 1 if it leaves the range of numbers.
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
            return Ok(1.0);
        }
    }
    Ok(length)
}
