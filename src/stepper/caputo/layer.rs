//! The first steps of a Caputo equation, from finer ones.
//!
//! In a stiff equation the solution has an initial layer far thinner than the step, which no
//! correction on the grid can fit. So Radau IIA resolves it on nested grids, each four times as long
//! and as coarse as the last. A grid takes its first steps from the one before: the values `u` by
//! interpolation, and the history of `x = G` or of `x = u - f` as
//!
//! ```text
//! x_j = ∫ φ_j·x / ∫ φ_j
//! ```
//!
//! with the polynomials `φ_j` that interpolate on the coarser grid. This keeps the moments of `x`,
//! which are all that later steps feel of the layer, and changes a smooth `x` only at high order.

use crate::algebra::{add_scaled, all_finite, lagrange};
use crate::scheme::Scheme;
use crate::start::{FirstSteps, Trace};
use crate::stepper::solution::Solution;

/// The steps of a grid in one step of the next.
pub(super) const RATIO: usize = 4;

/// A march on one of the nested grids, by a method with stages.
pub(super) struct Level<'s> {
    pub scheme: &'s Scheme,
    pub solution: Solution,
    pub trace: Trace,
    /// The steps that came from a finer level.
    pub given: usize,
}

/// The levels so far, finest first.
#[derive(Default)]
pub(super) struct Layer<'s> {
    pub levels: Vec<Level<'s>>,
}

/// Where a grid takes over from the layer.
#[derive(Clone, Copy)]
pub(super) struct Handover {
    /// The steps that come from the layer.
    pub given: usize,
    /// How many more the layer must reach, since a multistep method interpolates from both sides.
    pub reach: usize,
}

/// The run takes over at a fixed time, so that more steps are always more accurate, until the
/// steps are so many that its error there is far below any tolerance. The parasitic roots of a high
/// order need longer to forget the layer.
pub(super) fn handover(scheme: &Scheme, steps: usize) -> Handover {
    handover_by(scheme, steps, usize::MAX)
}

/// At the `latest` after so many steps.
pub(super) fn handover_by(scheme: &Scheme, steps: usize, latest: usize) -> Handover {
    let order = scheme.multistep().map(|method| method.order);
    let given = steps.div_ceil(if order > Some(3) { 2 } else { 4 }).min(32 * steps.isqrt()).min(latest);
    let reach = order.map_or(0, |order| (order.div_ceil(2) + 1).min(given.div_ceil(2)).min(steps - given));
    Handover { given, reach }
}

/// Whether a method's stages can take a history: they must be distinct, and have weight.
pub(super) fn can_take_over(scheme: &Scheme) -> bool {
    let share = |j: usize| lagrange(scheme.offsets(), j, 0.3) / scheme.quadrature()[j];
    all_finite(&(0..scheme.stages()).map(share).collect::<Vec<_>>())
}

impl Layer<'_> {
    /// The first steps of `scheme`, each as long as `ratio` steps of the latest level.
    pub fn head(&self, scheme: &Scheme, ratio: usize, handover: Handover) -> FirstSteps {
        let given = handover.given;
        let (mut head, latest) = (FirstSteps::default(), &self.levels[self.levels.len() - 1]);
        // BDF remembers less of `u` than of `G`, and nothing for a whole order. With an undamped
        // method it is the other way round.
        if scheme.multistep().is_some() && !scheme.is_conservative() {
            head.history.rests = latest.restrict(&latest.trace.rests, scheme, ratio, handover);
        } else {
            head.history.integrands = latest.restrict(&latest.trace.integrands, scheme, ratio, handover);
            if scheme.multistep().is_some() {
                cancel_alternation(&mut head.history.integrands, latest.solution.width);
            }
        }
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
        let Level { scheme, solution, .. } = &self.levels[index];
        if position.fract() == 0.0 {
            return out.extend(solution.at(position as usize));
        }
        let step = (position as usize).min(solution.steps - 1);
        let (d, start, nodes) = (solution.width, out.len(), [&[0.0], scheme.offsets()].concat());
        let stages = solution.stages[step * scheme.stages() * d..].chunks_exact(d);
        out.resize(start + d, 0.0);
        for (j, value) in [solution.at(step)].into_iter().chain(stages).take(nodes.len()).enumerate() {
            add_scaled(&mut out[start..], lagrange(&nodes, j, position - step as f64), value);
        }
    }
}

/// The trapezoidal rule's weights have a part `(-1)^n·n^(-1-α)`, which remembers `Σ (-1)^j·x_j` at first
/// order. A multiple of `(1, -2, 1)` cancels that sum and keeps the two moments that second order needs.
fn cancel_alternation(x: &mut [f64], d: usize) {
    // Euler's transform: the mean of the last partial sums, so that the smooth end adds nothing.
    const TAPER: [f64; 4] = [1.0 / 16.0, 5.0 / 16.0, 11.0 / 16.0, 15.0 / 16.0];
    let count = x.len() / d;
    if count < 2 * TAPER.len() {
        return;
    }
    let mut sum = vec![0.0; d];
    for (j, x) in x.chunks_exact(d).enumerate() {
        add_scaled(&mut sum, [1.0, -1.0][j % 2] * TAPER.get(count - 1 - j).unwrap_or(&1.0), x);
    }
    for (x, weight) in x.chunks_exact_mut(d).zip([-0.25, 0.5, -0.25]) {
        add_scaled(x, weight, &sum);
    }
}

impl Level<'_> {
    /// The `x_j` on the `coarse` grid, from `x` at this level's stages.
    fn restrict(
        &self,
        x: &[f64],
        coarse: &Scheme,
        ratio: usize,
        Handover { given, reach }: Handover,
    ) -> Vec<f64> {
        let (d, m) = (self.solution.width, self.scheme.stages());
        let mut history = vec![0.0; coarse.blocks(given) * coarse.stages() * d];
        let stencil: Vec<f64> = (0..2 * reach).map(|k| k as f64).collect();
        for (k, value) in x.chunks_exact(d).enumerate() {
            let (step, position) =
                (k / m / ratio, ((k / m) as f64 + self.scheme.offsets()[k % m]) / ratio as f64);
            let mass = self.scheme.quadrature()[k % m] / ratio as f64;
            let (first, nodes) = match coarse {
                Scheme::Multistep(_) => ((step + 1).saturating_sub(reach), &stencil[..]),
                Scheme::RungeKutta(_) => (step, coarse.offsets()),
            };
            let targets = history.chunks_exact_mut(d).skip(first * coarse.stages()).take(nodes.len());
            for ((j, target), weight) in targets.enumerate().zip(coarse.quadrature().iter().cycle()) {
                add_scaled(target, mass * lagrange(nodes, j, position - first as f64) / weight, value);
            }
        }
        history
    }
}
