//! Warnings for a Caputo solution that the equation itself shows to be wrong.

use super::posed::Posed;
use crate::algebra::number::Number;
use crate::algebra::{add_scaled, dot, peak};
use crate::scheme::Scheme;
use crate::stepper::equal::Discretisation;
use crate::stepper::solution::Solution;
use bytemuck::cast_slice;
use num_complex::Complex64;
use std::f64::consts::PI;
use std::iter::{once, successors};

/// The share of the solution's peak by which the steps may distort an oscillation.
const DISTORTION: f64 = 0.1;

impl<T: Number> Posed<'_, '_, T> {
    /// Up to the order 1, a component cannot cross zero if its `g` vanishes there. Warns if one has.
    pub(super) fn review_signs(&mut self, solution: &Solution<T>) {
        const MOST_TRIED: usize = 16;
        let (values, d): (&[f64], _) = (cast_slice(solution.values()), self.orders.len());
        for (i, step) in sign_changes(cast_slice(self.initial), values).into_iter().take(MOST_TRIED) {
            let order = self.orders[i];
            let mut rests = |n: usize| {
                let mut u = values[n * d..][..d].to_vec();
                u[i] = 0.0;
                self.integrand(solution.time(n), &u).is_ok_and(|g| g[i] == 0.0)
            };
            if order <= 1.0 && rests(step - 1) && rests(step) {
                return log::warn!(
                    "component {} changes its sign near t = {:.3e}, which the true solution cannot; take more \
                     steps, or keep g from being used beyond zero, as with max(u, 0)",
                    i / T::PARTS,
                    self.origin.at(solution.time(step))
                );
            }
        }
    }

    /// Above the order 1, `D^α u = -λu` rings like `exp(st)` with `s^α = -λ`, and small errors in each step
    /// add up. Warns if they distort the oscillation that the solution has after its `given` steps.
    pub(super) fn review_oscillation(
        &mut self,
        discrete: &Discretisation<'_>,
        solution: &Solution<T>,
        given: usize,
    ) {
        let (values, d): (&[f64], _) = (cast_slice(solution.values()), self.orders.len());
        let (alpha, last) = (peak(&self.orders), solution.len() - 1);
        if alpha <= 1.0 {
            return;
        }
        let bend = |n: usize, i: usize| match self.orders[i] > 1.0 {
            true => values[(n - 1) * d + i] - 2.0 * values[n * d + i] + values[(n + 1) * d + i],
            false => 0.0,
        };
        let sharpness = |n: usize| (0..d).map(|i| bend(n, i).abs()).fold(0.0, f64::max);
        let steps = given.max(2)..last;
        let sharpest = steps.clone().map(sharpness).fold(0.0, f64::max);
        let Some(n) = steps.into_iter().find(|&n| sharpness(n) > 0.7 * sharpest) else { return };

        // λ is the Rayleigh quotient of G's Jacobian in the direction in which the solution bends.
        let direction: Vec<f64> = (0..d).map(|i| bend(n, i) / sharpest).collect();
        let (mut u, height) = (values[n * d..][..d].to_vec(), peak(values));
        let Ok(before) = self.integrand(solution.time(n), &u) else { return };
        add_scaled(&mut u, 1e-6 * height, &direction);
        let Ok(mut change) = self.integrand(solution.time(n), &u) else { return };
        add_scaled(&mut change, -1.0, &before);
        let stiffness = dot(&change, &direction) / (1e-6 * height * dot(&direction, &direction));
        let turn = stiffness.powf(alpha.recip()) * discrete.settings.step();
        let share = (sharpest / (turn * turn * height)).min(1.0);
        let step = Complex64::from_polar(turn, PI / alpha);
        if turn > 0.0
            && share > DISTORTION
            && share * distortion(&discrete.scheme, step, last - n) > DISTORTION
        {
            log::log!(
                discrete.settings.control.doubt(),
                "the steps distort an oscillation of the solution, whose period is about {:.1e}; take more, or a \
                 method of higher order such as radau5",
                2.0 * PI / step.im * discrete.settings.step()
            );
        }
    }
}

/// The largest error of the method on `exp(n·z)`, up to `n = steps`. Each step is off by `z - δ(exp(-z))`.
fn distortion(scheme: &Scheme, z: Complex64, steps: usize) -> f64 {
    let mut symbols = scheme.guesses();
    scheme.eigenvalues(-z, &mut symbols);
    let slips = symbols.iter().map(|symbol| z - symbol);
    let slip = slips.min_by(|a, b| a.norm().total_cmp(&b.norm())).unwrap_or_default();
    let counts = successors(Some(steps), |&n| (n > 1).then_some(2 * n / 3)).map(|n| n as f64);
    counts.map(|n| ((n * z).exp() - (n * (z + slip)).exp()).norm()).fold(0.0, f64::max)
}

/// The components that go over to the other sign by a hundredth of their peak until then, each with
/// the step that took it across. `values` holds one value per step for each `initial` one.
fn sign_changes(initial: &[f64], values: &[f64]) -> Vec<(usize, usize)> {
    let d = initial.len();
    let mut ranges: Vec<(f64, f64)> = initial.iter().map(|&u| (u, u)).collect();
    for u in values.chunks_exact(d) {
        ranges.iter_mut().zip(u).for_each(|(range, &u)| *range = (range.0.min(u), range.1.max(u)));
    }
    let crossing = |i: usize| {
        let (low, high) = Some(ranges[i]).filter(|&(low, high)| low < 0.0 && high > 0.0)?;
        let series = || once(&initial[i]).chain(values[i..].iter().step_by(d).skip(1)).enumerate();
        // A component that starts at zero takes its sign once it is clear of noise.
        let noise = if initial[i] == 0.0 { 0.01 * high.max(-low) } else { 0.0 };
        let (mut last_within, first) = series().find(|(_, u)| u.abs() > noise)?;
        let mut height = 0f64;
        for (n, u) in series().skip(last_within).map(|(n, u)| (n, first.signum() * u)) {
            if u > 0.0 {
                (last_within, height) = (n, height.max(u));
            } else if u < -0.01 * height {
                return Some((i, last_within + 1));
            }
        }
        None
    };
    (0..d).filter_map(crossing).collect()
}
