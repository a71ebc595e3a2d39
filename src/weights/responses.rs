//! The response of `K(s)·s^power` to one block of ones, to nearly full precision.
//!
//! The sampling rules prepare for the worst kernel of a class, which at this precision means every
//! frequency. Here the kernel itself decides: each stretch of the contour is interpolated in `ln s`
//! at Leja points until it predicts its next values, and is halved if that takes too many.

use super::operators::Pattern;
use super::setup::{Job, Setup};
use crate::algebra::{ONE, ZERO, peak, pieces};
use crate::error::{Result, require};
use crate::kernel::{DataShape, Evaluator, Kernel};
use crate::plan::sampling::Sampling;
use crate::plan::settings::Settings;
use crate::plan::{Purpose, Recipe, checked_scheme};
use crate::runtime::interrupt::poll;
use crate::runtime::{Buffer, tabulate};
use num_complex::Complex64;
use std::ops::Range;

/// The most points of one interpolant, and how many in a row must be predicted.
const MOST_POINTS: usize = 96;
const CONFIRMATIONS: usize = 4;
/// A misfit only estimates the error of an interpolant, so it gets this share of that budget.
const MISFIT_SHARE: f64 = 0.3;

pub(crate) struct Responses {
    evaluator: Evaluator,
    recipe: Recipe,
    pub pattern: Pattern,
    /// All its sources at each frequency in turn, under the scaling.
    values: Buffer<Complex64>,
    evaluated: Vec<bool>,
    /// Per source, the sum of the last row of `W_0`, from the kernel at the modes.
    first: Vec<f64>,
}

impl Responses {
    pub fn new(settings: &Settings, kernel: &dyn Kernel, data: DataShape) -> Result<Self> {
        let settings = &Settings { sampling: Sampling::Standard, verify: false, ..settings.clone() };
        let scheme = &checked_scheme(settings, &kernel.properties())?;
        let (Setup { mut evaluator, recipe, patterns, origin, .. }, at_modes) =
            Setup::new(Job { settings, scheme, kernel }, data, Purpose::Forward)?;
        evaluator.balance = None;
        let (outline, frequencies, points) =
            (recipe.outline, recipe.rule.frequencies(), recipe.contour.points);
        let reason = || "an apply-only operator has no entries to form starting corrections from".into();
        require(outline.has_entries(), "kernel", reason)?;
        settings
            .resources
            .afford(recipe.contour_bytes() + 32.0 * outline.entries as f64 * frequencies as f64)?;
        let pattern = Pattern::new(&outline, &patterns);
        let mut first = vec![0.0; pattern.sources];
        for ((mode, value), (s, _)) in scheme.modes().iter().zip(at_modes).zip(origin) {
            let factor = mode.right[scheme.stages() - 1] * mode.left.iter().sum::<Complex64>();
            first
                .iter_mut()
                .zip(pattern.read(&value, s)?)
                .for_each(|(sum, entry)| *sum += (factor * entry).re);
        }
        let (values, evaluated) = (Buffer::zeros(frequencies * first.len()), vec![false; frequencies]);
        let mut responses = Self { evaluator, recipe, pattern, values, evaluated, first };
        pieces(0..frequencies, points).try_for_each(|branch| responses.fill(kernel, branch))?;
        Ok(responses)
    }

    pub fn evaluations(&self) -> usize {
        self.evaluator.count()
    }

    /// How far Cauchy's formula misses `W_0`, against the kernel's size. A pole right of the axis makes that large.
    pub fn misfit(&self) -> f64 {
        let Recipe { contour, scaling, .. } = &self.recipe;
        let sizes = self.values.chunks_exact(self.first.len()).zip(contour.frequencies.iter());
        let size = sizes.fold(f64::MIN_POSITIVE, |size, (values, &s)| {
            size.max(peak(bytemuck::cast_slice(values)) / scaling.factor(s).norm())
        });
        let errors =
            self.of_power(0.0).into_iter().zip(&self.first).map(|(sums, first)| (sums[0] - first).abs());
        errors.fold(0.0, f64::max) / (size * contour.condition)
    }

    /// Per source, the sum of the last row of each weight of `K(s)·s^power`.
    pub fn of_power(&self, power: f64) -> Vec<Vec<f64>> {
        let Recipe { contour, scaling, lags, .. } = &self.recipe;
        let factors = tabulate(contour.frequencies.len(), |f| {
            let (s, branch, l) = (contour.frequencies[f], f / contour.points, f % contour.points);
            let ones: Complex64 = (0..contour.stages).map(|stage| contour.left(l, branch, stage)).sum();
            ones * s.powf(power) / scaling.factor(s)
        });
        let of_source = |source: usize| {
            poll();
            let terms = tabulate(factors.len(), |f| factors[f] * self.values[f * self.first.len() + source]);
            let mut sums = vec![0.0; *lags];
            contour.to_stage(&contour.circle, contour.stages - 1, &terms, sums.iter_mut());
            sums
        };
        (0..self.first.len()).map(of_source).collect()
    }

    fn fill(&mut self, kernel: &dyn Kernel, stretch: Range<usize>) -> Result<()> {
        if stretch.len() <= MOST_POINTS / 4 {
            return self.evaluate(kernel, stretch);
        } else if self.interpolate(kernel, stretch.clone())? {
            return Ok(());
        }
        let middle = stretch.start.midpoint(stretch.end);
        self.fill(kernel, stretch.start..middle)?;
        self.fill(kernel, middle..stretch.end)
    }

    /// Newton's form: each new point adds its misfit times the polynomial that vanishes at the
    /// earlier ones, and lies where that polynomial is largest. Returns whether it converged.
    fn interpolate(&mut self, kernel: &dyn Kernel, stretch: Range<usize>) -> Result<bool> {
        let (recipe, width) = (&self.recipe, self.first.len());
        let attainable = (2.0 * recipe.rounding).max(4.0 * recipe.outline.properties.noise);
        let accuracy = recipe.on_contour(MISFIT_SHARE * recipe.budget.interpolation).max(attainable);
        let points = tabulate(stretch.len(), |k| recipe.contour.frequencies[stretch.start + k].ln());
        let (mut vanishing, mut fitted) = (vec![ONE; points.len()], vec![ZERO; points.len() * width]);
        let (mut next, mut size, mut predicted) = (0, 0f64, 0);
        let largest = |values: &[Complex64]| values.iter().map(Complex64::l1_norm).fold(0.0, f64::max);
        for _ in 0..MOST_POINTS.min(points.len()) {
            poll();
            let f = stretch.start + next;
            self.evaluate(kernel, f..f + 1)?;
            let value = &self.values[f * width..][..width];
            let misfit: Vec<Complex64> =
                value.iter().zip(&fitted[next * width..]).map(|(a, b)| a - b).collect();
            size = size.max(largest(value));
            predicted = if largest(&misfit) <= accuracy * size { predicted + 1 } else { 0 };
            let (scale, root) = (vanishing[next].finv(), points[next]);
            for ((vanishing, point), fitted) in
                vanishing.iter_mut().zip(points.iter()).zip(fitted.chunks_exact_mut(width))
            {
                *vanishing *= scale;
                fitted.iter_mut().zip(&misfit).for_each(|(fitted, misfit)| *fitted += misfit * *vanishing);
                *vanishing *= point - root;
            }
            if predicted == CONFIRMATIONS {
                self.values[stretch.start * width..stretch.end * width].copy_from_slice(&fitted);
                return Ok(true);
            }
            next = (0..points.len())
                .max_by(|&a, &b| vanishing[a].norm_sqr().total_cmp(&vanishing[b].norm_sqr()))
                .unwrap_or(0);
        }
        Ok(false)
    }

    fn evaluate(&mut self, kernel: &dyn Kernel, stretch: Range<usize>) -> Result<()> {
        let missing = Vec::from_iter(stretch.filter(|&f| !std::mem::replace(&mut self.evaluated[f], true)));
        let frequencies = Vec::from_iter(missing.iter().map(|&f| self.recipe.contour.frequencies[f]));
        let values = if missing.is_empty() {
            Vec::new()
        } else {
            self.evaluator.evaluate_whole(kernel, &frequencies)?
        };
        for ((f, s), value) in missing.into_iter().zip(frequencies).zip(values) {
            let (out, factor) = (&mut self.values[f * self.first.len()..], self.recipe.scaling.factor(s));
            out.iter_mut().zip(self.pattern.read(&value, s)?).for_each(|(out, entry)| *out = entry * factor);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scheme::Method;

    #[test]
    fn a_decay_is_interpolated_and_integrated() {
        let (settings, kernel) = (Settings::new(Method::Bdf1, 300.0, 300), |s: Complex64| s / (s + 0.25));
        let responses = Responses::new(&settings, &kernel, DataShape::of::<f64>(1)).unwrap();
        // Those of 1/(1.25 - ζ).
        let errors = responses.of_power(-1.0).remove(0).into_iter().zip(1..).map(|(w, n)| w - 0.8f64.powi(n));
        assert!(peak(&Vec::from_iter(errors)) < 1e-7 && responses.misfit() < 1e-8);
        assert!(responses.evaluations() < responses.evaluated.len());
    }
}
