//! Damping for the false resonance inside a solid body.
//!
//! The equations also describe a field inside each body, which is zero but for the mesh's error. To that field, a triangle
//! with a flux is an opening, so the body is a Helmholtz resonator with no loss, far below its other resonances. On a rigid
//! triangle the true flux is known from its velocity `v`. So its equation may get a resistance to any other, with `c = 1`:
//!
//! ```text
//! g·(1 - exp(-s))/s·(λ - s·v).
//! ```
//!
//! Times `s` that has a real part which is never negative, and its memory is one crossing, like that of the layers.

use super::unknowns::Unknowns;
use crate::bem::quadrature::windows::mean_delay;
use crate::{Complex64, Kernel, Properties};

/// `g` over the root of the openings' area. That adds about as much mass as they have, which damps the most.
const RESISTANCE: f64 = 0.6;

/// The flux of each such triangle, its area times `g`, and its face.
pub(super) fn vents(unknowns: &Unknowns) -> impl Iterator<Item = (usize, f64, usize)> {
    let patches = unknowns.patches.iter().filter(|patch| patch.is_vent);
    let gain = RESISTANCE * patches.clone().map(|patch| patch.element.area).sum::<f64>().sqrt();
    patches.filter_map(move |patch| Some((patch.flux?, gain * patch.element.area, patch.sides.first()?.face)))
}

/// The mean over the last `crossing`.
pub(super) fn scalar(crossing: f64) -> impl Kernel + Send {
    let mean = move |s: Complex64| mean_delay(s * crossing);
    mean.declare(Properties::new().growth(0.0).memory(crossing))
}
