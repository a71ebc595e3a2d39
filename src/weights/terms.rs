//! The weights of the scalars of a sum, `W_n = Σ_k w_k(n)·A_k`.

use super::explicit::Weights;
use super::limit::unless_it_fails;
use super::setup::Job;
use crate::algebra::peak;
use crate::error::{CallbackError, Error, Place, Result};
use crate::kernel::{
    Band, DataShape, Evaluator, Family, Kernel, Properties, Summands, Value, scalar_in_balance, scalars_at,
};
use crate::plan::settings::{History, Phase, Settings, Start};
use crate::plan::{Purpose, Scaling, SumRecipe, SurveyPoints, TermSurvey, drift, growth_at_summit};
use crate::runtime::ranks::{Footprint, Ranks};
use crate::runtime::{map_all, tabulate};
use faer::Mat;
use num_complex::Complex64;

/// A sum, surveyed and planned.
pub(crate) struct SumSetup<'a> {
    job: Job<'a>,
    pub summands: Summands,
    pub evaluator: Evaluator,
    pub recipe: SumRecipe,
    /// The terms' sizes added up, at a low frequency and at that of `W_0`. Families are left out.
    pub sizes: [f64; 2],
    /// Per term, its degree if its scalar is a whole power of `s`.
    degrees: Vec<Option<usize>>,
}

impl<'a> SumSetup<'a> {
    /// `None` if the kernel is no sum, or is to be taken as any other.
    pub fn new(job: Job<'a>, data: DataShape, purpose: Purpose) -> Result<Option<Self>> {
        let Job { settings, scheme, kernel } = job;
        let is_wanted = purpose != Purpose::March || matches!(settings.history, History::Auto | History::Sum);
        let Some(summands) = kernel.summands().filter(|_| is_wanted) else { return Ok(None) };
        if purpose == Purpose::March {
            settings.refuse_operator_limit("a sum")?;
        }
        let properties = kernel.properties();
        let points = SurveyPoints { settings, scheme, purpose, drift: drift(settings, scheme, &properties)? };
        let low = points.low(&Properties { memory: None, ..properties }).s;
        let (evaluator, summands) = summands.evaluator(&settings.ranks, properties, low, data)?;

        let modes = Vec::from_iter(scheme.modes().iter().map(|mode| mode.eigenvalue / settings.step()));
        let (mut gain, mut degrees, mut bytes) = (0f64, Vec::new(), 0.0);
        let (mut sizes, mut summit_growth) = ([0.0; 2], 0f64);
        for (index, (_, matrix)) in summands.terms.iter().enumerate() {
            let frequencies = [low, low.re.into(), (low * modes[0]).sqrt(), modes[0]];
            let values =
                frequencies.iter().map(|&s| summands.scalar(index, s)).collect::<Result<Vec<_>>>()?;
            gain = gain.max(values[3].norm() / values[0].norm().max(values[1].norm()));
            let probe = |s| Ok((s, Value::Scalar(summands.scalar(index, s)?).probe(s)?));
            let at_summit =
                unless_it_fails(points.summit().into_iter().map(probe).collect::<Result<Vec<_>>>())?;
            let growth = at_summit.and_then(|probes| growth_at_summit(&probes, &properties));
            summit_growth = summit_growth.max(growth.unwrap_or(0.0));
            degrees.push(degree(&frequencies, &values).filter(|_| scheme.pole_radius().is_infinite()));
            matrix.for_each_entry(1, |_, _, _| bytes += 24.0);
            let size = matrix.frobenius_norm().map_or(1.0, |norm| norm / (matrix.shape().1 as f64).sqrt());
            sizes[0] += size * values[0].norm();
            sizes[1] += size * values[3].norm();
        }
        let mut bytes = Footprint::from(bytes);
        for family in summands.families.iter().filter(|_| purpose == Purpose::March) {
            let own = modes.iter().map(|&s| family.combined_bytes(&scalars_at(&**family, s)) as f64).sum();
            bytes = bytes + Footprint::split(own, f64::from(family.properties().split_workspace == 0));
        }
        let survey = TermSurvey {
            gain: if gain > 0.0 && summands.families.is_empty() { gain } else { gain.max(1.0) },
            summit_growth: if summands.families.is_empty() { summit_growth } else { 0.0 },
            lasting: degrees.iter().filter(|degree| degree.is_none()).count(),
            in_families: summands.count() - degrees.len(),
            families: summands.families.len(),
            bytes,
        };
        let mut recipe = SumRecipe::new(settings, scheme, purpose, evaluator.outline, survey)?;
        if !recipe.scaling.is_identity() {
            degrees.fill(None);
            recipe.survey.lasting = degrees.len();
        }
        Ok(Some(Self { job, summands, evaluator, recipe, sizes, degrees }))
    }

    pub fn ranks(&self) -> &Ranks {
        &self.job.settings.ranks
    }

    /// The weights of term `index`, laid out as by a contour: their real part, and any imaginary one.
    pub fn scalar_weights(&self, index: usize) -> Result<Vec<Vec<f64>>> {
        let (Job { settings, scheme, .. }, recipe) = (self.job, &self.recipe);
        let lags = self.degrees[index].map_or(recipe.blocks, |degree| degree * scheme.degree() + 1);
        let steps = lags.max(16).min(settings.steps);
        let settings = &Settings {
            t_end: if steps == settings.steps { settings.t_end } else { steps as f64 * settings.step() },
            steps,
            tol: recipe.scalar_tol,
            sampling: recipe.sampling,
            history: History::Auto,
            start: Start::Plain,
            ..settings.clone()
        };
        let scalar = Scaled {
            scalar: &*self.summands.terms[index].0,
            scaling: recipe.scaling,
            of_sum: recipe.outline.properties,
        };
        let count = lags * scheme.stages().pow(2);
        match Weights::<f64>::new(settings, &scalar) {
            Err(Error::NotReal { .. }) => {
                let weights = Weights::<Complex64>::new(settings, &scalar)?;
                let values = weights.values().iter().take(count);
                Ok(vec![values.clone().map(|w| w.re).collect(), values.map(|w| w.im).collect()])
            }
            weights => Ok(vec![weights?.values().iter().take(count).copied().collect()]),
        }
    }

    /// The bounded weights of each term of a `family`, from the lag `first` on.
    pub fn bands(&self, family: &dyn Family, first: usize) -> Result<Vec<Band>> {
        let (Job { settings, scheme, .. }, recipe) = (self.job, &self.recipe);
        settings.report(Phase::Evaluating, 0, family.terms())?;
        let (contour, m) = (recipe.family_contour(settings, scheme)?, scheme.stages());
        let low = Complex64::from(recipe.scaling.shift + recipe.scaling.corner);
        let size = peak(bytemuck::cast_slice(&scalars_at(family, low))) * recipe.scaling.factor(low).norm();
        let band = |term: usize| {
            let frequencies = &contour.frequencies;
            let scalar =
                |f: usize| family.scalar(term, frequencies[f]) * recipe.scaling.factor(frequencies[f]);
            let values = tabulate(frequencies.len(), scalar);
            if let Some(f) = values.iter().position(|value| !value.is_finite()) {
                return Err(Error::NotFinite { place: Place::Kernel(frequencies[f]) });
            }
            let mut weights = vec![0.0; recipe.blocks * m * m];
            contour.weights(&contour.bounded_circle, &values, &mut weights);
            weights[..first * m * m].fill(0.0);
            Ok(Band::new(&weights, m, recipe.budget.band * size))
        };
        map_all(0..family.terms(), usize::MAX, band).into_iter().collect()
    }

    /// The bounded weights of a `family`'s balance: by lag from 1 on and stage, and by stage and term. Only the first
    /// rank has any.
    pub fn weights_of_balance(&self, family: &dyn Family) -> Result<Mat<f64>> {
        let (Job { settings, scheme, .. }, recipe) = (self.job, &self.recipe);
        let (lags, contour) = recipe.balance_contour(settings, scheme, family.properties().memory)?;
        let (m, terms) = (scheme.stages(), family.terms());
        let lags = if self.ranks().is_first() { lags } else { 1 };
        let of_term = |term: usize| {
            let (scalar, mut weights) = (scalar_in_balance(family, term), vec![0.0; lags * m * m]);
            let values =
                Vec::from_iter(contour.frequencies.iter().map(|&s| scalar(s) * recipe.scaling.factor(s)));
            contour.weights(&contour.bounded_circle, &values, &mut weights);
            weights
        };
        let weights = map_all(0..terms, usize::MAX, of_term);
        Ok(Mat::from_fn((lags - 1) * m, m * terms, |i, j| weights[j % terms][(i + m) * m + j / terms]))
    }
}

/// The whole power of `s` that these `values` are a multiple of.
fn degree(frequencies: &[Complex64], values: &[Complex64]) -> Option<usize> {
    (0..=6).find(|&power| {
        let mut factors = frequencies.iter().zip(values).map(|(s, value)| value / s.powi(power as i32));
        let first = factors.next().unwrap_or_default();
        factors.all(|factor| (factor - first).norm() <= 1e-13 * first.norm())
    })
}

/// A term's scalar times the scaling, under the declarations of its sum.
struct Scaled<'a> {
    scalar: &'a dyn Kernel,
    scaling: Scaling,
    of_sum: Properties,
}

impl Scaled<'_> {
    fn scale(&self, value: Value, s: Complex64) -> Value {
        if let Value::Scalar(value) = value { Value::Scalar(value * self.scaling.factor(s)) } else { value }
    }
}

impl Kernel for Scaled<'_> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        Ok(self.scale(self.scalar.evaluate(s)?, s))
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        if self.of_sum.serial && !self.scalar.properties().serial {
            return frequencies.iter().map(|&s| self.evaluate(s)).collect();
        }
        let values = self.scalar.evaluate_many(frequencies).into_iter().zip(frequencies);
        values.map(|(value, &s)| Ok(self.scale(value?, s))).collect()
    }

    fn properties(&self) -> Properties {
        let (own, Properties { shift, sector, noise, .. }) = (self.scalar.properties(), self.of_sum);
        let growth = own.growth.map(|growth| (growth - self.scaling.exponent).max(-6.0));
        Properties {
            growth,
            shift,
            noise,
            sector: sector.max(own.sector),
            dense: None,
            by_rows: false,
            ..own
        }
    }
}
