//! The loss that keeps the table and shells from growing in a long run.
//!
//! Eight moments hold a pair of triangles of the radius `ρ` up to about `ω·ρ = 3`. Beyond, their error reaches a tenth of
//! the diagonal, whatever the tolerance, and may feed a wave between two walls on each of its passes. Most steps damp
//! such waves. Where they do not, the medium does: the kernel is taken at
//!
//! ```text
//! φ(s) = s - α·x³·(1 + 2x)/(3·(1 + x)·(1 + x + x²)),      x = s/ω_0.
//! ```
//!
//! That has `Re φ(iω) = α·ω⁶/(ω⁶ + ω_0⁶)`, so it keeps clear of resonances that grow more slowly. A resolved wave
//! is only delayed, by `5e-4·(ω·ρ)³` radians on each pass.

use crate::bem::acoustics::scene::Scene;
use crate::bem::mesh::geometry::Simplex;
use crate::bem::shells::Dispersion;
use crate::{CallbackError, Complex64, Kernel, Properties, Ranks, Solver, Value};
use std::f64::consts::PI;
use std::ops::{Deref, Range};

/// The most nepers that a wave was seen to gain on one pass, in spheres, ducts and slabs, and the least `ω·ρ` at which
/// it does. The loss is half of `α` there, so that needs a margin of more than two.
const GAIN: f64 = 0.11;
const UNRESOLVED: f64 = 5.5;
const MARGIN: f64 = 2.3;
/// The gain sets in at this share of that frequency.
const ONSET: f64 = 0.7;
/// The nepers that such waves may gain in a whole run, as they start from the mesh's error. So short runs get no loss.
const HARMLESS: f64 = 2.0;
/// The triangles that look for the wall across from them.
const SAMPLES: usize = 256;
/// Walls whose normals have a lesser cosine throw a wave aside, and count as this many radii apart at least.
const FACING: f64 = 0.7;
const ASIDE: f64 = 4.0;
/// In a gap of fewer radii, the resonances are so high that the triangles' moments no longer feed them.
const NARROWEST: f64 = 1.0 / 16.0;
/// Each loss takes up to 6% off `φ(s)/s` at infinity, which must stay positive.
const MOST_LOSSES: usize = 8;

/// Two walls: the time that sound takes between them, and the least angular frequency that they feed.
struct Gap {
    pass: f64,
    frequency: f64,
}

/// `α` and `ω_0`.
#[derive(Clone, Copy)]
struct Loss {
    rate: f64,
    corner: f64,
}

impl Loss {
    /// For the worst of some `gaps`, over a run of this `length`.
    fn against(gaps: &[Gap], length: f64) -> Self {
        let least = |of: fn(&Gap) -> f64| gaps.iter().map(of).fold(f64::INFINITY, f64::min);
        let growth = GAIN / least(|gap| gap.pass) - HARMLESS / length;
        Self { rate: MARGIN * growth, corner: least(|gap| gap.frequency) }
    }

    /// `φ(s) - s`.
    fn at(&self, s: Complex64) -> Complex64 {
        let x = s / self.corner;
        -self.rate * x.powi(3) * (1.0 + 2.0 * x) / (3.0 * (1.0 + x) * (1.0 + x + x * x))
    }

    /// Whether the steps of the `solver` damp less.
    fn is_needed(&self, solver: &Solver) -> bool {
        let is_met = |at: f64| damps(solver, at, self.at(Complex64::new(0.0, at)).re / at);
        self.rate > 0.0 && !(is_met(ONSET * self.corner) && is_met(self.corner))
    }
}

/// Whether the steps damp all waves from this angular `frequency` on, by at least this `share` per radian.
fn damps(solver: &Solver, frequency: f64, share: f64) -> bool {
    solver.method().damping(frequency * solver.step()).is_ok_and(|damping| damping >= share)
}

/// The losses that one run needs.
#[derive(Clone)]
pub(in crate::bem::acoustics) struct Losses(Vec<Loss>);

impl Losses {
    /// One for each octave of the gaps' widths.
    pub fn new(scene: &Scene, solver: &Solver) -> Self {
        let (mut gaps, octave) = (gaps(scene), |gap: &Gap| (gap.pass / scene.crossing()).log2().floor());
        gaps.sort_by(|a, b| b.pass.total_cmp(&a.pass));
        let all =
            gaps.chunk_by(|a, b| octave(a) == octave(b)).map(|gaps| Loss::against(gaps, solver.duration()));
        Self(all.filter(|loss| loss.is_needed(solver)).take(MOST_LOSSES).collect())
    }
}

impl Dispersion for Losses {
    fn frequency(&self, s: Complex64) -> Complex64 {
        self.0.iter().fold(s, |sum, loss| sum + loss.at(s))
    }

    fn memory(&self, without: f64, tolerance: f64) -> f64 {
        // Waves about a corner are slower, and ring on with the poles of `φ`, which have `Re s = -ω_0/2`.
        let slower: f64 = self.0.iter().map(|loss| loss.rate / loss.corner).sum();
        without * (1.0 + slower)
            + self.0.iter().map(|loss| -2.0 * tolerance.ln() / loss.corner).fold(0.0, f64::max)
    }
}

/// The table in a medium with those losses. Without any, it is that kernel.
pub(in crate::bem::acoustics) struct Medium<K> {
    kernel: K,
    losses: Losses,
    tolerance: f64,
}

impl<K> Medium<K> {
    pub fn new(kernel: K, scene: &Scene, solver: &Solver) -> Self {
        Self { kernel, losses: Losses::new(scene, solver), tolerance: solver.tolerance() }
    }
}

impl<K: Deref<Target: Kernel> + Sync> Kernel for Medium<K> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.kernel.evaluate(self.losses.frequency(s))
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        self.kernel.evaluate_many(&Vec::from_iter(frequencies.iter().map(|&s| self.losses.frequency(s))))
    }

    fn rows(&self, rows: Range<usize>, ranks: &Ranks) -> Option<Box<dyn Kernel + '_>> {
        let kernel = self.kernel.rows(rows, ranks)?;
        Some(Box::new(Medium { kernel, losses: self.losses.clone(), tolerance: self.tolerance }))
    }

    fn properties(&self) -> Properties {
        let declared = self.kernel.properties();
        declared
            .declared_memory()
            .map_or(declared, |memory| declared.memory(self.losses.memory(memory, self.tolerance)))
    }
}

/// From a sample of the triangles, along each normal to the next wall.
fn gaps(scene: &Scene) -> Vec<Gap> {
    let (triangles, crossing) = (scene.mesh.simplices(|corner| scene.mesh.scaled(corner)), scene.crossing());
    let gap = |triangle: &Simplex, side: f64| {
        let normal = side * triangle.normal();
        let ray = [NARROWEST * triangle.radius, 1.0].map(|length| triangle.centre + length * normal);
        let beside = triangles
            .iter()
            .filter(|other| (other.centre - triangle.centre).cross(&normal).norm() <= other.radius);
        let hits = beside.filter_map(|other| Some(((other.piercing(ray)? - triangle.centre).norm(), other)));
        let (distance, other) = hits.min_by(|a, b| a.0.total_cmp(&b.0))?;
        let (radius, is_facing) =
            (triangle.radius.max(other.radius), normal.dot(&other.normal()).abs() > FACING);
        let width = if is_facing { distance } else { distance.max(ASIDE * radius) };
        Some(Gap { pass: width * crossing, frequency: (UNRESOLVED / radius).max(PI / width) / crossing })
    };
    let sample = triangles.iter().step_by(triangles.len().div_ceil(SAMPLES));
    sample.flat_map(|triangle| [gap(triangle, 1.0), gap(triangle, -1.0)]).flatten().collect()
}
