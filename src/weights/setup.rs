//! The survey of a kernel and the recipe made from it, which every computation starts with.

use super::limit::unless_it_fails;
use crate::algebra::TINY;
use crate::error::Result;
use crate::kernel::{DataShape, Evaluator, Kernel, Outline, Probe, Value};
use crate::plan::settings::Settings;
use crate::plan::{Purpose, Recipe, Scaling, Size, Survey, Surveyor};
use crate::scheme::{Scheme, SpectralPoint};
use num_complex::Complex64;

/// A kernel that is so many times larger beside the axis than in `W_0` hides its growth behind a delay.
const HIDDEN_GROWTH: f64 = 4.0;

/// A kernel, and how it is to be discretised.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub settings: &'a Settings,
    pub scheme: &'a Scheme,
    pub kernel: &'a dyn Kernel,
}

impl Job<'_> {
    /// The recipe alone: from the `declared` outline if there is one, and otherwise from a survey.
    pub fn recipe(self, declared: Option<Outline>, data: DataShape, purpose: Purpose) -> Result<Recipe> {
        let Some(outline) = declared else { return Ok(Setup::new(self, data, purpose)?.0.recipe) };
        let survey = Survey::declared(self.settings, &outline.properties, purpose);
        Recipe::new(self.settings, self.scheme, purpose, outline, survey)
    }
}

pub(crate) struct Setup<'a> {
    pub job: Job<'a>,
    pub evaluator: Evaluator,
    pub recipe: Recipe,
    /// From the low frequency to those of `W_0`.
    pub sizes: Vec<Size>,
    /// At the low frequency, and then inside the contour.
    pub(super) points: Vec<(SpectralPoint, Probe)>,
    /// At the modes of `δ(0)`.
    pub(super) origin: Vec<(Complex64, Probe)>,
    /// The second frequency, and how far the value there is from the mean over its ring.
    pub(super) noise: Size,
    /// The sparse values seen, whose patterns together are that of the table.
    pub(super) patterns: Vec<Value>,
    /// The value at the low frequency, while a march has yet to look for its weakest direction.
    pub(super) low_value: Option<Value>,
    /// The products that an apply-only kernel has taken beside its probes.
    pub products: usize,
}

impl<'a> Setup<'a> {
    /// Also returns the kernel's values at the modes of `δ(0)`.
    pub fn new(job: Job<'a>, data: DataShape, purpose: Purpose) -> Result<(Self, Vec<Value>)> {
        let Job { settings, scheme, kernel } = job;
        let surveyor = Surveyor::new(settings, scheme, purpose, kernel.properties())?;
        let low = surveyor.low();
        let (evaluator, low_value) = Evaluator::new(&settings.resources.ranks, kernel, low.s, data)?;
        let (outline, low_probe) = (evaluator.outline, low_value.probe(low.s)?);
        let mut patterns = Vec::from_iter(low_value.copy_if_sparse());
        let low_value = Some(low_value).filter(|_| purpose == Purpose::March && !outline.is_scalar());
        let modes = Vec::from_iter(scheme.modes().iter().map(|mode| mode.eigenvalue / settings.step()));
        settings.resources.afford(outline.values((1 + modes.len()) as f64))?;

        let inner = surveyor.inner(&outline);
        let mut others = Vec::from_iter(inner.iter().map(|point| point.s));
        others.extend(inner.first().map_or(Vec::new(), |centre| surveyor.ring(centre.s)));
        let (mut seen, values) = evaluator.probe_and_evaluate(kernel, &others, &modes)?;
        patterns.extend(values.iter().filter_map(Value::copy_if_sparse));
        let origin = Vec::from_iter(modes.into_iter().zip(seen.split_off(others.len())));
        let ring = &seen[inner.len()..];
        let off_centre: Complex64 = ring.iter().map(|probe| probe.value - seen[0].value).sum();
        let off_centre = off_centre.norm() / ring.len().max(1) as f64;
        let points = Vec::from_iter([(low, low_probe)].into_iter().chain(inner.into_iter().zip(seen)));
        let all = points.iter().map(|(point, probe)| (point.s, *probe)).chain(origin.iter().copied());
        let sizes = Vec::from_iter(all.map(|(s, probe)| (s, probe.size)));

        let (mut high, noise) = (sizes[points.len()], (sizes[1].0, off_centre));
        if surveyor.looks_along_axis() {
            let s = Complex64::new(sizes[0].0.re, high.0.norm());
            let size = evaluator.probe(kernel, &[s])?[0].size;
            high = if size > HIDDEN_GROWTH * high.1 { (s, size) } else { high };
        }
        let summit = surveyor.summit();
        let at_summit = unless_it_fails(evaluator.probe(kernel, &summit))?.unwrap_or_default();
        let mut survey = surveyor.survey(&sizes, high, &Vec::from_iter(summit.into_iter().zip(at_summit)));
        let scaling = survey.scaling;
        survey.noise = largest(&[noise], scaling) / largest(&sizes, scaling).max(TINY);
        let (recipe, products) = (Recipe::new(settings, scheme, purpose, outline, survey)?, 0);
        let setup =
            Self { job, evaluator, recipe, sizes, points, origin, noise, patterns, low_value, products };
        Ok((setup, values))
    }

    /// Makes a new recipe, from a `survey` that knows more.
    pub fn replan(&mut self, survey: Survey) -> Result<()> {
        let Job { settings, scheme, .. } = self.job;
        self.recipe = Recipe::new(settings, scheme, self.recipe.purpose, self.recipe.outline, survey)?;
        Ok(())
    }

    /// How much `K·P` changes from the low frequency to the next. That is the size of its late weights, which
    /// a contour aliases; its instant part is exact.
    pub fn late_size(&self) -> f64 {
        let probes = [self.points[0].1, self.points.get(1).map_or(self.origin[0].1, |next| next.1)];
        let [low, next] = [0, 1].map(|k| probes[k].value * self.recipe.scaling.factor(self.sizes[k].0));
        (low - next).norm()
    }

    /// How many times larger the kernel is at the low frequency than in `W_0`.
    pub fn fall(&self) -> f64 {
        self.sizes[0].1 / self.origin[0].1.size
    }

    /// The sizes of `K·P` at the low frequency, and in `W_0`.
    pub fn ends(&self, scaling: Scaling) -> [f64; 2] {
        [&self.sizes[..1], &self.sizes[self.points.len()..]].map(|sizes| largest(sizes, scaling))
    }
}

/// The largest of some `sizes` of `K`, as a size of `K·P`.
pub(crate) fn largest(sizes: &[Size], scaling: Scaling) -> f64 {
    sizes.iter().map(|&(s, size)| size * scaling.factor(s).norm()).fold(0.0, f64::max)
}
