//! A kernel as a sum of fixed matrices: the survey of its terms, and the weights of their scalars.

use super::hyperbola::ScalarWeights;
use super::sampled::{Sampled, Sampler, bytes_of, polynomial_lags};
use crate::error::{Error, Place, Result};
use crate::kernel::{
    DataShape, Derived, Evaluator, Family, FamilyWeights, Field, Kernel, MOST_GROWTH, Properties, Quadrature,
    Value, WeightRule, summands,
};
use crate::plan::resources::Phase;
use crate::plan::settings::{History, Settings, Start};
use crate::plan::{Budget, Plan, Purpose, Scaling, SumRecipe, Surveyor, TermSurvey, growth_at_summit};
use crate::runtime::ranks::Footprint;
use crate::runtime::tabulate;
use crate::weights::in_time::bounded;
use crate::weights::{Job, Weights, unless_it_fails};
use num_complex::Complex64;
use std::sync::Arc;

/// A contour serves at least so many steps, even for the few weights of a polynomial.
const FEWEST_STEPS: usize = 16;

/// A sum, surveyed and planned.
pub(crate) struct SumSetup<'a> {
    pub job: Job<'a>,
    pub evaluator: Evaluator,
    pub recipe: SumRecipe,
    pub matrices: Vec<Arc<Value>>,
    /// The numbers that those act on.
    pub field: Field,
    pub families: Vec<Arc<dyn Family>>,
    /// The terms' sizes added up, at a low frequency and at that of `W_0`. Only a convolution has them.
    pub sizes: [f64; 2],
    scalars: Scalars,
}

enum Scalars {
    /// Each with its lags, if it is a polynomial. Its weights come from a contour of the whole run.
    Kernels(Vec<(Arc<dyn Kernel + Send>, Option<usize>)>),
    /// The real and any imaginary part of each with their poles, and last the scaling.
    Exponentials(Vec<Vec<ScalarWeights>>),
}

impl<'a> SumSetup<'a> {
    /// `None` if the kernel is no sum, or is to be taken as any other.
    pub fn new(job: Job<'a>, data: DataShape, purpose: Purpose) -> Result<Option<Self>> {
        let Job { settings, scheme, kernel } = job;
        let is_wanted = purpose != Purpose::March || matches!(settings.history, History::Auto | History::Sum);
        let Some(summands) = is_wanted.then(|| summands(kernel)).flatten() else { return Ok(None) };
        if purpose == Purpose::March {
            settings.resources.refuse_operator_limit("a sum")?;
        }
        let properties = kernel.properties();
        let points = Surveyor::new(settings, scheme, purpose, Properties { memory: None, ..properties })?;
        let low = points.low().s;
        let (evaluator, summands) = summands.evaluator(&settings.resources.ranks, properties, low, data)?;
        let modes = Vec::from_iter(scheme.modes().iter().map(|mode| mode.eigenvalue / settings.step()));
        let families = summands.families.clone();

        let frequencies = [low, low.re.into(), (low * modes[0]).sqrt(), modes[0]];
        let (mut survey, mut scalars, mut sizes) = (TermSurvey::default(), Vec::new(), [0.0; 2]);
        for (index, (scalar, matrix)) in summands.terms.iter().enumerate() {
            let values =
                frequencies.iter().map(|&s| summands.scalar(index, s)).collect::<Result<Vec<_>>>()?;
            survey.gain = survey.gain.max(values[3].norm() / values[0].norm().max(values[1].norm()));
            let probe = |s| Ok((s, Value::Scalar(summands.scalar(index, s)?).probe(s)?));
            let at_summit =
                unless_it_fails(points.summit().into_iter().map(probe).collect::<Result<Vec<_>>>())?;
            let growth = at_summit.and_then(|probes| growth_at_summit(&probes, &properties));
            survey.summit_growth = survey.summit_growth.max(growth.unwrap_or(0.0));
            scalars.push((scalar.clone(), polynomial_lags(scheme, &frequencies, &values)));
            let size = matrix.frobenius_norm().map_or(1.0, |norm| norm / (matrix.shape().1 as f64).sqrt());
            sizes = [sizes[0] + size * values[0].norm(), sizes[1] + size * values[3].norm()];
        }
        let matrices = Vec::from_iter(summands.terms.iter().map(|(_, matrix)| matrix.clone()));
        survey.bytes = bytes_of(&matrices);
        for family in families.iter().filter(|_| purpose == Purpose::March) {
            let first = modes.iter().map(|&s| family.value_bytes(s) as f64).sum();
            survey.bytes =
                survey.bytes + Footprint::split(first, f64::from(family.properties().split_workspace == 0));
        }
        if !families.is_empty() {
            (survey.gain, survey.summit_growth) = (survey.gain.max(1.0), 0.0);
        }
        (survey.families, survey.in_families) = (families.len(), summands.count() - matrices.len());
        let mut recipe = SumRecipe::new(settings, scheme, purpose, evaluator.outline, survey)?;
        if !recipe.scaling.is_identity() {
            scalars.iter_mut().for_each(|(_, lags)| *lags = None);
        }
        recipe.lasting = scalars.iter().filter(|(_, lags)| lags.is_none()).count();
        let scalars = Scalars::Kernels(scalars);
        Ok(Some(Self { job, evaluator, recipe, matrices, field: data.field, families, sizes, scalars }))
    }

    /// For a march. A sectorial kernel in a long run comes out as a sum with the history `Exponentials`. If that fails,
    /// its evaluations are added to the `discarded` ones.
    pub fn for_march(job: Job<'a>, data: DataShape, discarded: &mut usize) -> Result<Option<Self>> {
        let Some(sampler) = Sampler::new(job, data)? else { return Self::new(job, data, Purpose::March) };
        let evaluator = sampler.evaluator(data)?;
        let sampled = match sampler.sample(&evaluator) {
            outcome if job.settings.history != History::Auto => outcome?,
            // A table does not rely on the sector, and has checks of its own.
            Err(Error::OutsideClass { .. }) => None,
            outcome => unless_it_fails(outcome)?.flatten(),
        };
        let Some(Sampled { recipe, matrices, weights }) = sampled else {
            *discarded += evaluator.count();
            return Self::new(job, data, Purpose::March);
        };
        let field = if sampler.summands.is_some() { data.field } else { Field::Real };
        let (families, scalars) = (Vec::new(), Scalars::Exponentials(weights));
        Ok(Some(Self { job, evaluator, recipe, matrices, field, families, sizes: [0.0; 2], scalars }))
    }

    /// The public account of a march, before `W_0` is evaluated.
    pub fn plan(&self) -> Plan {
        let plan = self.recipe.march_plan(self.job.scheme);
        Plan { evaluations: plan.evaluations + self.evaluator.count(), ..plan }
    }

    /// The terms, with those of the families.
    pub fn count(&self) -> usize {
        self.matrices.len() + self.recipe.survey.in_families
    }

    /// The bounded weights of the scaling, unless it is 1.
    pub fn scaling_weights(&self) -> Option<ScalarWeights> {
        let (Job { settings, scheme, .. }, recipe) = (self.job, &self.recipe);
        let budget = Budget::new(recipe.scalar_tol);
        (!recipe.scaling.is_identity()).then(|| match &self.scalars {
            Scalars::Exponentials(weights) => weights[self.matrices.len()][0].clone(),
            _ => recipe.scaling.weights(scheme, settings.step(), recipe.blocks, recipe.drift, &budget).into(),
        })
    }

    /// The bounded weights of term `index`: their real part, and any imaginary one.
    pub fn scalar_weights(&self, index: usize) -> Result<Vec<ScalarWeights>> {
        let (Job { settings, scheme, .. }, recipe) = (self.job, &self.recipe);
        let (scalar, lags) = match &self.scalars {
            Scalars::Exponentials(weights) => return Ok(weights[index].clone()),
            Scalars::Kernels(scalars) => (&*scalars[index].0, scalars[index].1.unwrap_or(recipe.blocks)),
        };
        let steps = lags.max(FEWEST_STEPS).min(settings.steps);
        let settings = &Settings {
            t_end: if steps == settings.steps { settings.t_end } else { steps as f64 * settings.step() },
            steps,
            tol: recipe.scalar_tol,
            sampling: recipe.sampling,
            history: History::Auto,
            start: Start::Plain,
            ..settings.clone()
        };
        let scalar = scaled(scalar, recipe.scaling, recipe.outline.properties);
        let m = scheme.stages();
        let part = |weights: &[f64], parts: usize| {
            let weights = weights.iter().step_by(parts).take(lags * m * m);
            bounded(Vec::from_iter(weights.copied()), recipe.drift, m).into()
        };
        match Weights::<f64>::new(settings, &scalar) {
            Err(Error::NotReal { .. }) => {
                let weights = Weights::<Complex64>::new(settings, &scalar)?;
                let parts: &[f64] = bytemuck::cast_slice(weights.values());
                Ok(vec![part(parts, 2), part(&parts[1..], 2)])
            }
            weights => Ok(vec![part(weights?.values(), 1)]),
        }
    }

    /// The bounded weights of those families that this rank has a part in.
    pub fn family_weights(&self, is_march: bool) -> Result<Vec<FamilyWeights>> {
        let (Job { settings, scheme, .. }, recipe) = (self.job, &self.recipe);
        let (ranks, scaling, stages) = (&settings.resources.ranks, recipe.scaling, scheme.stages());
        let low = Complex64::from(scaling.shift + scaling.corner);
        let cutoff = recipe.budget.band * scaling.factor(low).norm();
        let discretise = |family: &Arc<dyn Family>| {
            settings.resources.report(Phase::Evaluating, 0, family.terms())?;
            let rule = |is_exact: bool| -> Result<WeightRule<'_>> {
                let (lags, contour) = match is_exact {
                    true => recipe.balance_contour(settings, scheme, family.properties().memory)?,
                    false => (recipe.blocks, recipe.family_contour(settings, scheme)?),
                };
                Ok(Box::new(move |scalar| {
                    let (nodes, mut weights) = (&contour.frequencies, vec![0.0; lags * stages * stages]);
                    let values = tabulate(nodes.len(), |f| scalar(nodes[f]) * scaling.factor(nodes[f]));
                    if let Some(f) = values.iter().position(|value| !value.is_finite()) {
                        return Err(Error::NotFinite { place: Place::Kernel(nodes[f]) });
                    }
                    contour.weights(&contour.bounded_circle, &values, &mut weights);
                    Ok(weights)
                }))
            };
            let (steps, parts) = (recipe.blocks, self.field.parts());
            family.clone().discretise(&Quadrature {
                steps,
                stages,
                parts,
                is_march,
                low,
                cutoff,
                rule: &rule,
            })
        };
        let has_part =
            |&family: &&Arc<dyn Family>| ranks.rank() == 0 || family.clone().split(ranks).is_some();
        self.families.iter().filter(has_part).map(discretise).collect()
    }
}

/// A term's `scalar` times the `scaling`, under the declarations of its `sum`.
fn scaled(scalar: &dyn Kernel, scaling: Scaling, sum: Properties) -> impl Kernel {
    let declared = scalar.properties();
    let values = move |frequencies: &[Complex64]| {
        let values = match sum.serial && !declared.serial {
            true => frequencies.iter().map(|&s| scalar.evaluate(s)).collect(),
            false => scalar.evaluate_many(frequencies),
        };
        let scale = |(value, &s)| match value {
            Ok(Value::Scalar(value)) => Ok(Value::Scalar(value * scaling.factor(s))),
            other => other,
        };
        values.into_iter().zip(frequencies).map(scale).collect()
    };
    let growth = declared.growth.map(|growth| (growth - scaling.exponent).max(-MOST_GROWTH));
    let (Properties { shift, noise, .. }, sector) = (sum, sum.sector.max(declared.sector));
    Derived::new(values, Properties { growth, shift, noise, sector, dense: None, by_rows: false, ..declared })
}
