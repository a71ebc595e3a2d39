//! The response of `K(s)·s^power` to one block of ones, to nearly full precision.
//!
//! The sampling rules prepare for the worst kernel of a class, which at this precision means every
//! frequency. Here the kernel itself decides: each stretch of the contour is interpolated in `ln s`
//! at Leja points until it predicts its next values, and is halved if that takes too many.

use super::operators::{Slot, stray_entry};
use super::setup::{Job, Setup};
use crate::algebra::{ONE, ZERO, peak, pieces};
use crate::error::{Result, require};
use crate::kernel::{DataShape, Kernel, Value};
use crate::plan::sampling::Sampling;
use crate::plan::settings::Settings;
use crate::plan::{Purpose, Recipe, checked_scheme};
use crate::runtime::interrupt::poll;
use crate::runtime::{Buffer, tabulate};
use num_complex::Complex64;
use std::collections::HashMap;
use std::ops::Range;

/// The most points of one interpolant, and how many in a row must be predicted.
const MOST_POINTS: usize = 96;
const CONFIRMATIONS: usize = 4;

pub(crate) struct Responses {
    setup: Setup,
    /// The entries of the matrix, and which of the distinct numbers, the sources, each holds.
    pub slots: Vec<Slot>,
    sources: HashMap<(usize, usize), usize>,
    /// All sources at each frequency in turn, under the scaling.
    values: Buffer<Complex64>,
    evaluated: Vec<bool>,
    /// Per source, the sum of the last row of `W_0`, from the kernel at the modes.
    first: Vec<f64>,
}

impl Responses {
    pub fn new(settings: &Settings, kernel: &dyn Kernel, data: DataShape) -> Result<Self> {
        let settings = &Settings { sampling: Sampling::Standard, verify: false, ..settings.clone() };
        let scheme = checked_scheme(settings, &kernel.properties())?;
        let (setup, values) = Setup::new(Job { settings, scheme: &scheme, kernel }, data, Purpose::Forward)?;
        let (outline, contour) = (setup.recipe.outline, &setup.recipe.contour);
        require(outline.has_entries(), "kernel", || {
            "an apply-only operator has no entries to form starting corrections from".into()
        })?;
        let (frequencies, points) = (contour.frequencies.len(), contour.points);
        settings
            .resources
            .afford(setup.recipe.contour_bytes() + 32.0 * outline.entries as f64 * frequencies as f64)?;
        let mut sources = HashMap::new();
        let mut slots = Vec::new();
        let mut list = |i: usize, j: usize| {
            sources.entry((i, j)).or_insert_with(|| {
                let source = if outline.is_scalar() { 0 } else { slots.len() };
                slots.push(Slot::new(i, j, source));
                source
            });
        };
        if outline.is_dense() {
            (0..outline.entries).for_each(|k| list(k % outline.form.rows, k / outline.form.rows));
        }
        for example in values.iter().chain(&setup.patterns).filter(|_| !outline.is_dense()) {
            example.for_each_entry(outline.form.cols, |i, j, _| list(i, j));
        }
        let mut first = vec![0.0; slots.last().map_or(1, |slot| slot.source as usize + 1)];
        for (mode, value) in scheme.modes().iter().zip(&values) {
            let factor = mode.right[scheme.stages() - 1] * mode.left.iter().sum::<Complex64>();
            let columns = if outline.is_scalar() { 1 } else { outline.form.cols };
            value.for_each_entry(columns, |i, j, entry| first[sources[&(i, j)]] += (factor * entry).re);
        }
        let (values, evaluated) = (Buffer::zeros(frequencies * first.len()), vec![false; frequencies]);
        let mut responses = Self { setup, slots, sources, values, evaluated, first };
        pieces(0..frequencies, points).try_for_each(|branch| responses.fill(kernel, branch))?;
        Ok(responses)
    }

    pub fn evaluations(&self) -> usize {
        self.setup.evaluator.count()
    }

    fn width(&self) -> usize {
        self.values.len() / self.evaluated.len()
    }

    /// How far Cauchy's formula misses `W_0`, against the kernel's size. A pole right of the axis makes that large.
    pub fn misfit(&self) -> f64 {
        let Recipe { contour, scaling, .. } = &self.setup.recipe;
        let sizes = self.values.chunks_exact(self.width()).zip(contour.frequencies.iter());
        let size = sizes.fold(f64::MIN_POSITIVE, |size, (values, &s)| {
            size.max(peak(bytemuck::cast_slice(values)) / scaling.factor(s).norm())
        });
        let errors =
            self.of_power(0.0).into_iter().zip(&self.first).map(|(sums, first)| (sums[0] - first).abs());
        errors.fold(0.0, f64::max) / (size * contour.condition)
    }

    /// Per source, the sum of the last row of each weight of `K(s)·s^power`.
    pub fn of_power(&self, power: f64) -> Vec<Vec<f64>> {
        let (recipe, contour) = (&self.setup.recipe, &self.setup.recipe.contour);
        let factor = |f: usize| {
            let (s, branch, l) = (contour.frequencies[f], f / contour.points, f % contour.points);
            let ones: Complex64 = (0..contour.stages).map(|stage| contour.left(l, branch, stage)).sum();
            contour.right(l, branch, contour.stages - 1) * ones * s.powf(power) / recipe.scaling.factor(s)
        };
        let factors = tabulate(contour.frequencies.len(), factor);
        let of_source = |source: usize| {
            poll();
            let term = |f: usize| factors[f] * self.values[f * self.width() + source];
            let mut sums = vec![0.0; recipe.lags];
            contour
                .circle
                .to_sequence(|l| (l..factors.len()).step_by(contour.points).map(term).sum(), sums.iter_mut());
            sums
        };
        (0..self.width()).map(of_source).collect()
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
        let (recipe, width) = (&self.setup.recipe, self.width());
        let accuracy = recipe
            .on_contour(0.3 * recipe.budget.interpolation)
            .max(2.0 * recipe.rounding)
            .max(4.0 * recipe.outline.properties.noise);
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
        let (Setup { evaluator, recipe, .. }, width) = (&self.setup, self.width());
        let missing: Vec<usize> = stretch.filter(|&f| !self.evaluated[f]).collect();
        if missing.is_empty() {
            return Ok(());
        }
        let frequencies: Vec<Complex64> = missing.iter().map(|&f| recipe.contour.frequencies[f]).collect();
        for ((f, &s), value) in
            missing.into_iter().zip(&frequencies).zip(evaluator.evaluate_whole(kernel, &frequencies)?)
        {
            let (out, factor, mut stray) =
                (&mut self.values[f * width..][..width], recipe.scaling.factor(s), None);
            let columns = if let Value::Scalar(_) = value { 1 } else { recipe.outline.form.cols };
            value.for_each_entry(columns, |i, j, entry| match self.sources.get(&(i, j)) {
                Some(&source) => out[source] += entry * factor,
                None if entry != ZERO => stray = Some((i, j)),
                None => {}
            });
            if let Some((i, j)) = stray {
                return Err(stray_entry(s, i, j));
            }
            self.evaluated[f] = true;
        }
        Ok(())
    }
}
