//! The survey of a kernel and the recipe made from it, which every computation starts with.

use super::limit::unless_it_fails;
use super::pool::SharedPool;
use super::viewer::{View, Viewer};
use crate::algebra::TINY;
use crate::error::Result;
use crate::kernel::{DataShape, Evaluator, Kernel, Outline, Probe, Value};
use crate::plan::settings::Settings;
use crate::plan::{Purpose, Recipe, Scaling, Size, Survey, Surveyor};
use crate::scheme::{Scheme, SpectralPoint};
use num_complex::Complex64;
use std::sync::Arc;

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
    pub(super) low_value: Option<Arc<Value>>,
    /// The least singular value there, and at each mode, once a march has measured them.
    pub(super) least_at_low: Option<f64>,
    pub smallest: Vec<Size>,
    pub(super) pool: SharedPool,
    /// The products that an apply-only kernel has taken beside its probes.
    pub products: usize,
}

impl<'a> Setup<'a> {
    /// Also returns the kernel's values at the modes of `δ(0)`.
    pub fn new(job: Job<'a>, data: DataShape, purpose: Purpose) -> Result<(Self, Vec<Value>)> {
        let Job { settings, scheme, kernel } = job;
        let surveyor = Surveyor::new(settings, scheme, purpose, kernel.properties())?;
        let pool = SharedPool::of(kernel, purpose, settings.t_end);
        let modes = Vec::from_iter(scheme.modes().iter().map(|mode| mode.eigenvalue / settings.step()));
        let viewer = Viewer { settings, kernel, surveyor: &surveyor, pool: &pool };
        let View { evaluator, mut points, low_value, pattern, noise, is_ample, at_modes } =
            viewer.first_view(data, purpose, &modes)?;
        let outline = evaluator.outline;
        for point in surveyor.inner(&outline).into_iter().skip(1).filter(|_| !is_ample) {
            let probe = viewer.probe(&evaluator, point.s)?;
            points.push((point, probe));
        }
        let mut values = at_modes.map_or_else(|| viewer.at_modes(&evaluator, &modes), Ok)?;
        let patterns =
            Vec::from_iter(pattern.into_iter().chain(values.iter().filter_map(Value::copy_if_sparse)));
        let at_mode = |(s, value): (Complex64, &mut Value)| Ok((s, viewer.look_at(&evaluator, s, value)?));
        let origin: Vec<_> = modes.into_iter().zip(&mut values).map(at_mode).collect::<Result<_>>()?;
        let low_value = low_value.filter(|_| !outline.is_scalar());
        let all = points.iter().map(|(point, probe)| (point.s, *probe)).chain(origin.iter().copied());
        let sizes = Vec::from_iter(all.map(|(s, probe)| (s, probe.size)));

        let (mut high, noise) = (sizes[points.len()], (sizes[1].0, noise));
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
        let recipe = Recipe::new(settings, scheme, purpose, outline, survey)?;
        let (least_at_low, smallest, products) = (None, Vec::new(), 0);
        let setup = Self {
            job,
            evaluator,
            recipe,
            sizes,
            points,
            origin,
            noise,
            patterns,
            low_value,
            least_at_low,
            smallest,
            pool,
            products,
        };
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

    /// A Frobenius norm over a typical singular value.
    pub fn root_of_columns(&self) -> f64 {
        if self.recipe.outline.is_scalar() { 1.0 } else { (self.recipe.outline.form.cols as f64).sqrt() }
    }

    /// The least singular value of `K·P` among the modes.
    pub fn least(&self, scaling: Scaling) -> f64 {
        self.smallest.iter().map(|&(s, least)| least * scaling.factor(s).norm()).fold(f64::INFINITY, f64::min)
    }

    /// The typical singular value of `W_0` over the least, at the worst mode that can be inverted.
    pub fn condition(&self) -> f64 {
        let modes = self.origin.iter().zip(&self.smallest).filter(|(_, least)| least.1 > 0.0);
        let size =
            |probe: &Probe| if self.recipe.outline.is_scalar() { probe.value.norm() } else { probe.size };
        modes.map(|((_, probe), least)| size(probe) / self.root_of_columns() / least.1).fold(1.0, f64::max)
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
