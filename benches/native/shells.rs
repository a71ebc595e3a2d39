//! The far-field pass against the machine's rate of multiply-adds.

use crate::{Figures, Result, fastest};
use parcq::bem::{Mesh, SingleLayer};
use parcq::{Method, Signal, Solver};
use pulp::{Arch, Simd, WithSimd};
use std::hint::black_box;

/// Independent chains of multiply-adds that never leave the registers. Returns how many it did.
struct Chains;

impl WithSimd for Chains {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        const ROUNDS: usize = 20_000_000;
        let (factor, term) = (simd.splat_f32s(black_box(0.5)), simd.splat_f32s(black_box(1.0)));
        let mut sums = black_box([1.0; 12]).map(|start| simd.splat_f32s(start));
        for _ in 0..ROUNDS {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f32s(*sum, factor, term);
            }
        }
        (black_box(sums).len() * S::F32_LANES * ROUNDS) as f64
    }
}

/// Multiply-adds per second in single precision, on all threads.
fn peak_rate() -> f64 {
    let (count, seconds) =
        fastest(20, || rayon::broadcast(|_| Arch::new().dispatch(Chains)).into_iter().sum::<f64>());
    count / seconds
}

/// One pass for 128 times, over all pairs of a sphere, with data that leave no shell silent. The time is that
/// of the whole convolution, with its weights, filters and near pairs; only the stencils count as work.
pub fn far_field(divisions: usize) -> Result<Figures> {
    let mesh = Mesh::sphere(divisions);
    let (d, steps) = (mesh.triangles().len(), 2 * divisions + 128);
    let shells = SingleLayer::new(&mesh, 1.0)?.shells(Some(0.86 * divisions as f64))?;
    let solver = Solver::new(Method::Radau(3), 1.5 * steps as f64 / divisions as f64, steps).tol(1e-5);
    let data = Vec::from_iter((0..(steps + 1) * d).map(|k| (k / d) as f64 * (k as f64).sin()));
    let times = Vec::from_iter(steps - 127..=steps);
    // The load on a shared machine changes, and the better rate is the harder to reach.
    let peak = peak_rate();
    let (result, seconds) = fastest(2, || solver.convolve_at(&shells, Signal::samples(&data, d), &times));
    result?;
    let pair_steps = (d * d * times.len()) as f64 / seconds;
    Ok(vec![
        ("seconds", seconds),
        ("pair_steps", pair_steps),
        ("rate", 6.0 * pair_steps),
        ("peak", peak.max(peak_rate())),
    ])
}
