//! The survey of a kernel and the recipe made from it, which every computation starts with.

use super::limit::unless_it_fails;
use super::weakest::{rise_of_matrix, rise_of_operator};
use crate::algebra::norm;
use crate::error::Result;
use crate::kernel::{DataShape, Evaluator, Kernel, Outline, Probe, Value};
use crate::plan::settings::Settings;
use crate::plan::{Purpose, Recipe, Scaling, Size, Survey, SurveyPoints, drift};
use crate::scheme::{Scheme, SpectralPoint};
use num_complex::Complex64;

/// A kernel decays if it falls to this part of its size.
const DECAYED: f64 = 0.25;

/// A kernel, and how it is to be discretised.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub settings: &'a Settings,
    pub scheme: &'a Scheme,
    pub kernel: &'a dyn Kernel,
}

pub(crate) struct Setup {
    pub evaluator: Evaluator,
    pub recipe: Recipe,
    pub(super) probes: SurveyProbes,
    /// The sparse values seen, whose patterns together are that of the table.
    pub(super) patterns: Vec<Value>,
    /// The value at the low frequency, while a march has yet to look for its weakest direction.
    low_value: Option<Value>,
    /// The products that this took, if the kernel is apply-only.
    pub products: usize,
}

/// What the survey's evaluations leave for the checks.
pub(super) struct SurveyProbes {
    pub low: (SpectralPoint, Probe),
    pub inner: Vec<(SpectralPoint, Probe)>,
    /// At the modes of `δ(0)`.
    pub origin: Vec<(Complex64, Probe)>,
    /// How far the first inner value is from the mean over its ring.
    pub noise: f64,
}

impl Setup {
    /// Also returns the kernel's values at the modes of `δ(0)`.
    pub fn new(
        Job { settings, scheme, kernel }: Job<'_>,
        data: DataShape,
        purpose: Purpose,
    ) -> Result<(Self, Vec<Value>)> {
        let properties = kernel.properties();
        let points = SurveyPoints { settings, scheme, purpose, drift: drift(settings, scheme, &properties)? };
        let low = points.low(&properties);
        let (evaluator, low_value) = Evaluator::new(&settings.resources.ranks, kernel, low.s, data)?;
        let (outline, low_probe) = (evaluator.outline, low_value.probe(low.s)?);
        let mut patterns = Vec::from_iter(low_value.copy_if_sparse());
        let low_value = Some(low_value).filter(|_| purpose == Purpose::March && !outline.is_scalar());
        let modes: Vec<Complex64> =
            scheme.modes().iter().map(|mode| mode.eigenvalue / settings.step()).collect();
        settings.resources.afford(outline.values((1 + modes.len()) as f64))?;

        let inner = points.inner(&outline);
        let mut others: Vec<Complex64> = inner.iter().map(|point| point.s).collect();
        others.extend(inner.first().map_or(Vec::new(), |centre| points.ring(centre.s, &properties)));
        let (mut seen, values) = evaluator.probe_and_evaluate(kernel, &others, &modes)?;
        patterns.extend(values.iter().filter_map(Value::copy_if_sparse));
        let origin = modes.iter().copied().zip(seen.split_off(others.len())).collect();
        let noise = ring_error(seen.first(), &seen[inner.len()..]);
        let probes = SurveyProbes {
            low: (low, low_probe),
            inner: inner.into_iter().zip(seen).collect(),
            origin,
            noise,
        };

        let sizes = probes.sizes();
        let mut high = (probes.origin[0].0, probes.origin[0].1.size);
        if points.looks_along_axis(&properties) {
            let s = Complex64::new(sizes[0].0.re, high.0.norm());
            let size = evaluator.probe(kernel, &[s])?[0].size;
            if size > 4.0 * high.1 {
                high = (s, size);
            }
        }
        let summit = points.summit();
        let at_summit = unless_it_fails(evaluator.probe(kernel, &summit))?.unwrap_or_default();
        let survey = Survey::new(&properties, purpose, sizes[0], high)
            .with_summit(
                settings,
                &properties,
                purpose,
                &sizes,
                &Vec::from_iter(summit.into_iter().zip(at_summit)),
            )
            .with_profile(settings, &properties, purpose, &sizes);
        let noise = probes.relative_noise(survey.scaling(settings, &properties));
        let recipe = Recipe::new(settings, scheme, purpose, outline, Survey { noise, ..survey })?;
        Ok((Self { evaluator, recipe, probes, patterns, low_value, products: 0 }, values))
    }

    /// How far `K·P` rises from the low frequency to `W_0` in its weakest direction, given the `values` at the
    /// modes. That takes a factorisation, so it is not measured where it cannot matter: for a kernel
    /// that decays as a whole, or in the classical march of uncoupled components.
    pub fn weakest_rise(&mut self, values: &[Value]) -> Result<Option<f64>> {
        let (recipe, (low, at_low), (high, at_high)) =
            (&self.recipe, &self.probes.low, self.probes.origin[0]);
        let is_uncoupled = recipe.is_classical() && recipe.outline.is_diagonal();
        let matters = !is_uncoupled && at_high.size > DECAYED * at_low.size;
        let Some(value) = self.low_value.take().filter(|_| matters) else { return Ok(None) };
        let rise = match recipe.outline.has_entries() {
            true => rise_of_matrix((low.s, value), (high, &values[0]))?,
            false => rise_of_operator((low.s, value), at_high.size, &mut self.products)?,
        };
        Ok(Some((rise * (recipe.scaling.factor(high) / recipe.scaling.factor(low.s)).norm()).max(1.0)))
    }

    /// With a new recipe, from a `survey` that knows more.
    pub fn replanned(self, job: Job<'_>, survey: Survey) -> Result<Self> {
        Ok(Self {
            recipe: Recipe::new(job.settings, job.scheme, self.recipe.purpose, self.recipe.outline, survey)?,
            ..self
        })
    }

    /// The recipe alone: from the `declared` outline if there is one, and otherwise from a survey.
    pub fn recipe_for(
        job: Job<'_>,
        declared: Option<Outline>,
        data: DataShape,
        purpose: Purpose,
    ) -> Result<Recipe> {
        match declared {
            Some(outline) => Recipe::new(
                job.settings,
                job.scheme,
                purpose,
                outline,
                Survey::declared(&outline.properties, purpose),
            ),
            None => Ok(Self::new(job, data, purpose)?.0.recipe),
        }
    }

    /// The survey's sizes, from the low frequency to those of `W_0`.
    pub fn sizes(&self) -> Vec<Size> {
        self.probes.sizes()
    }

    /// How much `K·P` changes from the low frequency to the next. That is the size of its late weights, which
    /// a contour aliases; its instant part is exact.
    pub fn late_size(&self) -> f64 {
        let SurveyProbes { low, inner, origin, .. } = &self.probes;
        let next = inner.first().map_or(origin[0], |(point, probe)| (point.s, *probe));
        let [low, next] =
            [(low.0.s, low.1), next].map(|(s, probe)| probe.value * self.recipe.scaling.factor(s));
        (low - next).norm()
    }

    /// How many times larger the kernel is at the low frequency than in `W_0`.
    pub fn fall(&self) -> f64 {
        self.probes.low.1.size / self.probes.origin[0].1.size
    }

    /// The size of `W_0` under a `scaling`.
    pub fn origin_size(&self, scaling: Scaling) -> f64 {
        self.probes.origin.iter().map(|&(s, probe)| probe.size * scaling.factor(s).norm()).fold(0.0, f64::max)
    }

    /// The same at the low frequency.
    pub fn low_size(&self, scaling: Scaling) -> f64 {
        let (point, probe) = &self.probes.low;
        probe.size * scaling.factor(point.s).norm()
    }
}

impl SurveyProbes {
    /// From the low frequency to those of `W_0`.
    pub fn sizes(&self) -> Vec<Size> {
        let points = [&self.low].into_iter().chain(&self.inner).map(|(point, probe)| (point.s, *probe));
        points.chain(self.origin.iter().copied()).map(|(s, probe)| (s, probe.size)).collect()
    }

    /// The noise under a `scaling`.
    pub fn scaled_noise(&self, scaling: Scaling) -> f64 {
        self.inner.first().map_or(0.0, |(centre, _)| self.noise * scaling.factor(centre.s).norm())
    }

    fn relative_noise(&self, scaling: Scaling) -> f64 {
        let sizes = self.sizes().into_iter().map(|(s, size)| size * scaling.factor(s).norm());
        self.scaled_noise(scaling) / sizes.fold(1e-290, f64::max)
    }
}

fn ring_error(centre: Option<&Probe>, ring: &[Probe]) -> f64 {
    let Some(centre) = centre.filter(|_| !ring.is_empty()) else { return 0.0 };
    let sum: Complex64 = ring.iter().map(|probe| probe.value - centre.value).sum();
    norm(&[sum.re, sum.im]) / ring.len() as f64
}
