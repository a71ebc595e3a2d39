//! Warnings for a Caputo solution that the equation itself shows to be wrong.

use crate::algebra::{add_scaled, dot, peak};
use crate::newton::RealTerm;
use crate::scheme::Scheme;
use crate::stepper::data::time_of;
use crate::stepper::equal::discretisation::Discretisation;
use crate::stepper::solution::Solution;
use num_complex::Complex64;
use std::f64::consts::PI;
use std::iter::{once, successors};
use std::ops::Range;

/// The share of the solution's peak by which the steps may distort an oscillation.
const DISTORTION: f64 = 0.1;
/// An oscillation is judged at the first step that bends by this share of the sharpest.
const NEARLY_SHARPEST: f64 = 0.7;
/// The share of the peak by which `u` is moved for a slope of `g`.
const NUDGE: f64 = 1e-6;
/// A change of sign counts from this share of the component's peak. Only so many are tested, at two calls of `g` each.
const CLEAR_OF_NOISE: f64 = 0.01;
const MOST_TESTED: usize = 16;

/// Looks at one stretch of steps after the other. Each warning is given once.
pub(in crate::stepper::equal) struct CaputoReview {
    /// One per real component.
    pub(super) orders: Vec<f64>,
    initial: Vec<f64>,
    parts: usize,
    /// The steps that came from finer ones.
    pub(super) given: usize,
    height: f64,
    has_crossed: bool,
    is_distorted: bool,
}

/// Some grid points from the `first` on, and `G` near them.
struct Stretch<'s, 't> {
    discrete: &'s Discretisation<'s>,
    term: &'s mut RealTerm<'t>,
    first: usize,
    values: &'s [f64],
}

impl Stretch<'_, '_> {
    fn integrand(&mut self, n: usize, u: &[f64]) -> Option<Vec<f64>> {
        let (t, mut value) = (time_of(&self.discrete.settings, self.first + n, 0.0), vec![0.0; u.len()]);
        self.term.evaluate(&[t], u, &mut value).ok().map(|()| value)
    }
}

impl CaputoReview {
    pub fn new(orders: Vec<f64>, initial: Vec<f64>, parts: usize) -> Self {
        Self { orders, initial, parts, given: 0, height: 0.0, has_crossed: false, is_distorted: false }
    }

    pub fn look_at(
        &mut self,
        discrete: &Discretisation<'_>,
        term: &mut RealTerm<'_>,
        grid: &Solution,
        points: Range<usize>,
    ) {
        let [first, end] = [points.start, points.end].map(|n| (n - grid.dropped) * grid.width);
        let Some(values) = grid.values.get(first..end).filter(|values| !values.is_empty()) else { return };
        let mut stretch = Stretch { discrete, term, first: points.start, values };
        self.height = self.height.max(peak(values));
        self.has_crossed = self.has_crossed || self.finds_false_crossing(&mut stretch);
        self.is_distorted = self.is_distorted || self.finds_distortion(&mut stretch).is_some();
    }

    /// Up to the order 1, a component cannot cross zero if its `g` vanishes there.
    fn finds_false_crossing(&self, stretch: &mut Stretch<'_, '_>) -> bool {
        let (values, d, settings) = (stretch.values, self.orders.len(), &stretch.discrete.settings);
        let initial = if stretch.first == 0 { &self.initial } else { &values[..d] };
        for (i, step) in sign_changes(initial, values).into_iter().take(MOST_TESTED) {
            let mut rests = |n: usize| {
                let mut u = values[n * d..][..d].to_vec();
                u[i] = 0.0;
                stretch.integrand(n, &u).is_some_and(|g| g[i] == 0.0)
            };
            if self.orders[i] <= 1.0 && rests(step - 1) && rests(step) {
                log::warn!(
                    "component {} changes its sign near t = {:.3e}, which the true solution cannot; take more \
                     steps, or keep g from being used beyond zero, as with max(u, 0)",
                    i / self.parts,
                    settings.origin.at(time_of(settings, stretch.first + step, 0.0))
                );
                return true;
            }
        }
        false
    }

    /// Above the order 1, `D^α u = -λu` rings like `exp(st)` with `s^α = -λ`, and small errors in each step add up.
    fn finds_distortion(&self, stretch: &mut Stretch<'_, '_>) -> Option<()> {
        let (values, d, discrete) = (stretch.values, self.orders.len(), stretch.discrete);
        let alpha = Some(peak(&self.orders)).filter(|&alpha| alpha > 1.0)?;
        let bend = |n: usize, i: usize| match self.orders[i] > 1.0 {
            true => values[(n - 1) * d + i] - 2.0 * values[n * d + i] + values[(n + 1) * d + i],
            false => 0.0,
        };
        let sharpness = |n: usize| (0..d).map(|i| bend(n, i).abs()).fold(0.0, f64::max);
        let mut steps = self.given.saturating_sub(stretch.first).max(2)..values.len() / d - 1;
        let sharpest = steps.clone().map(sharpness).fold(0.0, f64::max);
        let n = steps.find(|&n| sharpness(n) > NEARLY_SHARPEST * sharpest)?;

        // λ is the Rayleigh quotient of G's Jacobian in the direction in which the solution bends.
        let direction = Vec::from_iter((0..d).map(|i| bend(n, i) / sharpest));
        let mut u = values[n * d..][..d].to_vec();
        let before = stretch.integrand(n, &u)?;
        add_scaled(&mut u, NUDGE * self.height, &direction);
        let mut change = stretch.integrand(n, &u)?;
        add_scaled(&mut change, -1.0, &before);
        let stiffness = dot(&change, &direction) / (NUDGE * self.height * dot(&direction, &direction));
        let turn = stiffness.powf(alpha.recip()) * discrete.settings.step();
        let share = (sharpest / (turn * turn * self.height)).min(1.0);
        let (step, left) =
            (Complex64::from_polar(turn, PI / alpha), discrete.settings.steps - stretch.first - n);
        (turn > 0.0 && share > DISTORTION && share * distortion(&discrete.scheme, step, left) > DISTORTION).then(|| {
            log::log!(
                discrete.settings.control.doubt(),
                "the steps distort an oscillation of the solution, whose period is about {:.1e}; take more, or a \
                 method of higher order such as radau5",
                2.0 * PI / step.im * discrete.settings.step()
            )
        })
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

/// The components that go over to the other sign by a share of their peak until then, each with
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
        let noise = if initial[i] == 0.0 { CLEAR_OF_NOISE * high.max(-low) } else { 0.0 };
        let (mut last_within, first) = series().find(|(_, u)| u.abs() > noise)?;
        let mut height = 0f64;
        for (n, u) in series().skip(last_within).map(|(n, u)| (n, first.signum() * u)) {
            if u > 0.0 {
                (last_within, height) = (n, height.max(u));
            } else if u < -CLEAR_OF_NOISE * height {
                return Some((i, last_within + 1));
            }
        }
        None
    };
    (0..d).filter_map(crossing).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_a_clear_change_of_sign_counts() {
        let values = [1.0, 1.0, 0.5, 0.2, -1e-4, -0.3, 0.1, -0.4];
        assert_eq!(super::sign_changes(&[1.0, 1.0], &values), [(1, 2)]);
    }
}
