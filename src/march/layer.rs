//! The first steps of a Caputo equation, from finer ones.
//!
//! In a stiff equation the solution has an initial layer far thinner than the step, which no
//! correction on the grid can fit. So Radau IIA resolves it on nested grids, each four times as long
//! and as coarse as the last. A grid takes its first steps from the one before: the values `u` by
//! interpolation, and the history `G` as
//!
//! ```text
//! G_j = ∫ φ_j·G / ∫ φ_j
//! ```
//!
//! with the polynomials `φ_j` that interpolate on the coarser grid. This keeps the moments of `G`,
//! which are all that later steps feel of the layer, and changes a smooth `G` only at high order.

use crate::algebra::{add_scaled, all_finite, lagrange};
use crate::scheme::Scheme;
use crate::solution::Solution;

/// The steps of a grid in one step of the next.
pub(super) const RATIO: usize = 4;

/// The first steps of a march, known beforehand.
#[derive(Clone, Debug, Default)]
pub(super) struct Head {
    /// `u` on the grid, from `t = 0`, and at the stages.
    pub values: Vec<f64>,
    pub stages: Vec<f64>,
    /// What the history takes for `G`, block after block.
    pub integrands: Vec<f64>,
}

/// A march on one of the nested grids.
pub(super) struct Level {
    pub solution: Solution,
    pub integrands: Vec<f64>,
    /// The steps that came from a finer level.
    pub given: usize,
}

/// The levels so far, finest first, all by one method with stages.
pub(super) struct Layer<'s> {
    pub scheme: &'s Scheme,
    pub levels: Vec<Level>,
}

/// How many of a run's `steps` come from the layer, and how many more the layer must reach.
///
/// The run takes over where the solution is smooth on its grid, and where the parasitic roots of a
/// multistep method have forgotten the layer. The share of the steps keeps the method's order.
pub(super) fn handover(scheme: &Scheme, steps: usize) -> (usize, usize) {
    let Some(method) = scheme.multistep() else { return ((steps / 16).clamp(16, 1024).min(steps.div_ceil(2)), 0) };
    let given = (steps / 16).clamp(32 << method.order.clamp(4, 6) >> 4, 4096).min(steps.div_ceil(2));
    (given, (method.order.div_ceil(2) + 1).min(given.div_ceil(2)).min(steps - given))
}

/// Whether a method's stages can take a history: they must be distinct, and have weight.
pub(super) fn can_take_over(scheme: &Scheme) -> bool {
    let share = |j: usize| lagrange(scheme.offsets(), j, 0.3) / scheme.quadrature()[j];
    all_finite(&(0..scheme.stages()).map(share).collect::<Vec<_>>())
}

impl Layer<'_> {
    /// The first `given` steps of `scheme`, each as long as `ratio` steps of the latest level. A
    /// multistep method interpolates from `reach` points on either side.
    pub fn head(&self, scheme: &Scheme, ratio: usize, (given, reach): (usize, usize)) -> Head {
        let mut head = Head { integrands: self.history(scheme, ratio, (given, reach)), ..Head::default() };
        for n in 0..=given {
            self.append_value((n * ratio) as f64, &mut head.values);
            for offset in scheme.offsets().iter().filter(|_| n < given && scheme.multistep().is_none()) {
                self.append_value((n as f64 + offset) * ratio as f64, &mut head.stages);
            }
        }
        head
    }

    /// Appends `u` at `position`, in steps of the latest level, from the finest level that reaches it.
    fn append_value(&self, mut position: f64, out: &mut Vec<f64>) {
        let mut index = self.levels.len() - 1;
        while index > 0 && position <= self.levels[index].given as f64 {
            (index, position) = (index - 1, position * RATIO as f64);
        }
        let solution = &self.levels[index].solution;
        if position.fract() == 0.0 {
            return out.extend(solution.at(position as usize));
        }
        let step = (position as usize).min(solution.steps - 1);
        let (d, start, nodes) = (solution.width, out.len(), [&[0.0], self.scheme.offsets()].concat());
        let stages = solution.stages[step * self.scheme.stages() * d..].chunks_exact(d);
        out.resize(start + d, 0.0);
        for (j, value) in [solution.at(step)].into_iter().chain(stages).take(nodes.len()).enumerate() {
            add_scaled(&mut out[start..], lagrange(&nodes, j, position - step as f64), value);
        }
    }

    fn history(&self, coarse: &Scheme, ratio: usize, (given, reach): (usize, usize)) -> Vec<f64> {
        let Level { solution, integrands, .. } = &self.levels[self.levels.len() - 1];
        let (d, m) = (solution.width, self.scheme.stages());
        let mut history = vec![0.0; coarse.blocks(given) * coarse.stages() * d];
        let stencil: Vec<f64> = (0..2 * reach).map(|k| k as f64).collect();
        for (k, integrand) in integrands.chunks_exact(d).enumerate() {
            let (step, position) = (k / m / ratio, ((k / m) as f64 + self.scheme.offsets()[k % m]) / ratio as f64);
            let mass = self.scheme.quadrature()[k % m] / ratio as f64;
            let (first, nodes) = match coarse {
                Scheme::Multistep(_) => ((step + 1).saturating_sub(reach), &stencil[..]),
                Scheme::RungeKutta(_) => (step, coarse.offsets()),
            };
            let targets = history.chunks_exact_mut(d).skip(first * coarse.stages()).take(nodes.len());
            for ((j, target), weight) in targets.enumerate().zip(coarse.quadrature().iter().cycle()) {
                add_scaled(target, mass * lagrange(nodes, j, position - first as f64) / weight, integrand);
            }
        }
        history
    }
}
