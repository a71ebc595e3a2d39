//! A sectorial kernel as terms whose scalars are known on a [hyperbola](super::hyperbola).
//!
//! A sum has its terms. Any other kernel gets one for each matrix in a basis of its values.

use super::hyperbola::{Domain, Fit, Hyperbola, ScalarWeights};
use crate::algebra::{ONE, ZERO};
use crate::error::{Error, Result};
use crate::kernel::{DataShape, Evaluator, Outline, Properties, Summands, Value, summands};
use crate::plan::resources::Phase;
use crate::plan::sampling::Sampling;
use crate::plan::settings::History;
use crate::plan::{Budget, Purpose, Scaling, SumRecipe, TermSurvey, drift};
use crate::runtime::ranks::Footprint;
use crate::scheme::Scheme;
use crate::weights::Job;
use crate::weights::exponentials::Entries;
use num_complex::Complex64;
use std::sync::Arc;

/// The poles win once a run has so many steps for each number that they keep of an unknown.
const STEPS_PER_NUMBER: usize = 16;
/// That takes this many steps at least, so shorter runs need not look.
const FEWEST_STEPS: usize = 2048;
/// With more numbers than this, as under a sector below about 0.25, FFTs win at any length.
const MOST_NUMBERS: usize = 2048;
/// A table saves products with large dense matrices, and evaluations, which count beside the steps of a small system. Then
/// a run must be this much longer.
const LONGER_IF_DEAR: usize = 16;
/// The entries from which a dense matrix is large.
const LARGE: usize = 1024;
/// Each term has a history of its own. A table wins over more than this many, or over two in the shortest run.
const MOST_TERMS: usize = 8;
/// What rounding leaves of a value beside a basis.
const ROUNDING: f64 = 1e-14;
/// The misfit that rounding explains, and the share of the tolerance that is harmless if it lasts all through a run.
const LEAST_MISFIT: f64 = 1e-13;
const HARMLESS_MISFIT: f64 = 1e-4;

/// The hyperbola of a march that is to take the history `Exponentials`.
pub(super) struct Sampler<'a> {
    job: Job<'a>,
    rule: Hyperbola,
    pub summands: Option<Summands>,
}

/// The values of a scalar's real part, and of any imaginary one, with its matrix.
type Term = (Vec<Vec<Complex64>>, Arc<Value>);

pub(super) struct Sampled {
    pub recipe: SumRecipe,
    pub matrices: Vec<Arc<Value>>,
    /// Those of each scalar times the scaling, and then those of the scaling alone unless it is 1.
    pub weights: Vec<Vec<ScalarWeights>>,
}

impl<'a> Sampler<'a> {
    /// `None` unless that history is possible, and was asked for or is likely to win.
    pub fn new(job: Job<'a>, data: DataShape) -> Result<Option<Self>> {
        let (Job { settings, scheme, kernel }, lags) = (job, job.scheme.blocks(job.settings.steps));
        let properties @ Properties { sector, shift, .. } = kernel.properties();
        let is_wanted = match settings.history {
            History::Auto => lags >= FEWEST_STEPS,
            history => history == History::Exponentials,
        };
        let is_free = settings.sampling == Sampling::Auto && settings.resources.operator_limit.is_none();
        if !(is_wanted && is_free && sector > 0.0) || properties.by_rows {
            return Ok(None);
        }
        let domain = Domain { sector, shift, drift: drift(settings, scheme, &properties)? };
        let summands = summands(kernel);
        let rule = Hyperbola::new(scheme, settings.step(), lags, domain);
        let rule = rule.filter(|_| summands.iter().all(|sum| sum.families.is_empty()));
        let is_small = data.dimension.unwrap_or(1).pow(2) < LARGE;
        let is_dear = (properties.is_costly() && is_small) || properties.dense.is_some();
        Ok(rule.map(|rule| Self { job, rule, summands }).filter(|sampler| sampler.most_terms(is_dear) > 0))
    }

    /// The terms up to which it is the history to take.
    fn most_terms(&self, is_dear: bool) -> usize {
        let (settings, numbers) = (self.job.settings, 2 * (self.rule.poles.len() + self.rule.block));
        match settings.history {
            History::Exponentials => usize::MAX,
            _ if numbers > MOST_NUMBERS => 0,
            _ => {
                let shortest = STEPS_PER_NUMBER * numbers * if is_dear { LONGER_IF_DEAR } else { 1 };
                (2 * (settings.steps / shortest)).min(MOST_TERMS)
            }
        }
    }

    pub fn evaluator(&self, data: DataShape) -> Result<Evaluator> {
        let (Job { settings, kernel, .. }, low) = (self.job, self.rule.frequencies[self.rule.ends()[0]]);
        Ok(match &self.summands {
            Some(sum) => sum.evaluator(&settings.resources.ranks, kernel.properties(), low, data)?.0,
            None => Evaluator::new(&settings.resources.ranks, kernel, low, data)?.0,
        })
    }

    /// `None` if the kernel is no sum, and has no basis [of values](Self::of_values).
    pub fn sample(&self, evaluator: &Evaluator) -> Result<Option<Sampled>> {
        let found = match &self.summands {
            Some(sum) => Some(self.of_sum(sum)?),
            None => self.of_values(evaluator)?,
        };
        let Some((terms, [gain, common_gain])) = found else { return Ok(None) };
        let matrices = Vec::from_iter(terms.iter().map(|(_, matrix)| matrix.clone()));
        let (block, poles, bytes) = (self.rule.block, self.rule.poles.len(), bytes_of(&matrices));
        let survey = TermSurvey { gain, common_gain, block, poles, bytes, ..TermSurvey::default() };
        let mut recipe =
            SumRecipe::new(self.job.settings, self.job.scheme, Purpose::March, evaluator.outline, survey)?;
        let weights = self.weights(&terms, recipe.scaling)?;
        recipe.lasting = weights.iter().flatten().filter(|part| !part.poles.is_empty()).count();
        Ok(Some(Sampled { recipe, matrices, weights }))
    }

    /// With the most that a scalar rises.
    fn of_sum(&self, summands: &Summands) -> Result<(Vec<Term>, [f64; 2])> {
        let ([low, high], mut terms, mut gain) = (self.rule.ends(), Vec::new(), 0f64);
        let (frequencies, slack) = (&self.rule.frequencies, Evaluator::slack(&self.job.kernel.properties()));
        for (index, (_, matrix)) in summands.terms.iter().enumerate() {
            let values =
                frequencies.iter().map(|&s| summands.scalar(index, s)).collect::<Result<Vec<_>>>()?;
            gain = gain.max(values[high].norm() / values[low].norm());
            let mirror = |k: usize| summands.scalar(index, frequencies[k].conj()).map(|value| value.conj());
            let is_real =
                |k: usize| mirror(k).map(|other| (values[k] - other).norm() <= slack * values[k].norm());
            if is_real(low)? && is_real(high)? {
                terms.push((vec![values], matrix.clone()));
                continue;
            }
            let mirrored = (0..values.len()).map(mirror).collect::<Result<Vec<_>>>()?;
            let part = |unit: Complex64| {
                values.iter().zip(&mirrored).map(|(a, b)| 0.5 * (a * unit.conj() + b * unit)).collect()
            };
            terms.push((vec![part(ONE), part(Complex64::I)], matrix.clone()));
        }
        Ok((terms, [gain, 0.0]))
    }

    /// With their [`gains`]. `None` if the values can only be applied, or take too many terms.
    fn of_values(&self, evaluator: &Evaluator) -> Result<Option<(Vec<Term>, [f64; 2])>> {
        let (Job { settings, kernel, .. }, frequencies) = (self.job, &self.rule.frequencies);
        let outline @ Outline { properties, entries: count, .. } = evaluator.outline;
        let most = self.most_terms(outline.is_dense() && count >= LARGE);
        if most == 0 || !outline.has_entries() {
            return Ok(None);
        }
        let [low, high] = self.rule.ends().map(|k| frequencies[k]);
        let ends = evaluator.evaluate_whole(kernel, &[low, high])?;
        let columns = vec![true; ends[0].shape().1];
        let mut entries = Entries::new(&ends, columns, ROUNDING.max(3.0 * properties.noise));
        // The imaginary part comes first. It is free of a constant matrix, whose scalar then needs no history.
        entries.coordinates(high, Complex64::I, &ends[1])?;
        let (mut coordinates, batch) = (Vec::new(), outline.batch(1));
        for run in frequencies.chunks(batch) {
            settings.resources.report(Phase::Evaluating, coordinates.len(), frequencies.len())?;
            settings
                .resources
                .afford(outline.values((run.len() + ends.len() + 2 * entries.rank()) as f64))?;
            for (&s, value) in run.iter().zip(evaluator.evaluate_whole(kernel, run)?) {
                coordinates.push(entries.coordinates(s, ONE, &value)?);
                // In a full basis each term is one entry, which costs little.
                if entries.rank() > most && (entries.rank() < entries.count() || count > 2 * MOST_TERMS) {
                    return Ok(None);
                }
            }
        }
        let mut terms = Vec::new();
        for index in 0..entries.rank() {
            let (factor, matrix) = match entries.matrix(index)? {
                Value::Scalar(factor) => (factor, ONE.into()),
                matrix => (ONE, matrix),
            };
            let values =
                Vec::from_iter(coordinates.iter().map(|all| factor * all.get(index).unwrap_or(&ZERO)));
            if values.iter().any(|&value| value != ZERO) {
                terms.push((vec![values], Arc::new(matrix)));
            }
        }
        Ok(Some((terms, gains(&ends))))
    }

    fn weights(&self, terms: &[Term], scaling: Scaling) -> Result<Vec<Vec<ScalarWeights>>> {
        let (Job { settings, scheme, kernel }, frequencies) = (self.job, &self.rule.frequencies);
        let fit = |values: &Vec<Complex64>| {
            let scaled =
                Vec::from_iter(values.iter().zip(frequencies).map(|(value, &s)| value * scaling.factor(s)));
            self.rule.fit(&scaled, polynomial_lags(scheme, frequencies, &scaled))
        };
        let of_scaling = (!scaling.is_identity()).then(|| vec![vec![ONE; frequencies.len()]]);
        let scalars = terms.iter().map(|(parts, _)| parts).chain(&of_scaling);
        let fits = Vec::from_iter(scalars.map(|parts| Vec::from_iter(parts.iter().map(fit))));

        let largest = |fits: &[Vec<Fit>]| fits.iter().flatten().fold(0f64, |size, fit| size.max(fit.size));
        let allowed =
            LEAST_MISFIT.max(HARMLESS_MISFIT * settings.tol).max(Budget::above(kernel.properties().noise));
        // The coordinates in a basis share their rounding.
        let together = if self.summands.is_none() { terms.len().max(1) } else { 1 };
        let holds =
            |fits: &[Vec<Fit>]| fits.iter().flatten().all(|fit| fit.misfit <= allowed * largest(fits));
        if !fits.chunks(together).all(holds) {
            let symptom = "its values along its sector do not give back its first weights".into();
            return Err(Error::OutsideClass {
                symptom,
                remedy: "declare a narrower sector, or its shift or its noise",
            });
        }
        Ok(fits.into_iter().map(|parts| parts.into_iter().map(|fit| fit.weights).collect()).collect())
    }
}

/// Each entry is a complex number and an index.
pub(super) fn bytes_of(matrices: &[Arc<Value>]) -> Footprint {
    let mut entries = 0.0;
    matrices.iter().for_each(|matrix| matrix.for_each_entry(1, |_, _, _| entries += 1.0));
    (24.0 * entries).into()
}

/// The weights that a scalar with these `values` has, if it is a whole power of `s` and so a polynomial in `ζ`.
pub(super) fn polynomial_lags(
    scheme: &Scheme,
    frequencies: &[Complex64],
    values: &[Complex64],
) -> Option<usize> {
    /// No kernel may grow faster.
    const HIGHEST_POWER: usize = 6;
    /// A power that is computed from a logarithm is rounded by this much.
    const SLACK: f64 = 1e-13;
    let highest = if scheme.pole_radius().is_infinite() { HIGHEST_POWER } else { 0 };
    let power = (0..=highest).find(|&power| {
        let mut factors = frequencies.iter().zip(values).map(|(s, value)| value / s.powi(power as i32));
        let first = factors.next().unwrap_or_default();
        factors.all(|factor| (factor - first).l1_norm() <= SLACK * first.l1_norm())
    });
    power.map(|power| power * scheme.degree() + 1)
}

/// The most and the least that a row rises between the values at the two `ends`. Imaginary parts show a growth that a
/// large constant hides.
fn gains(ends: &[Value]) -> [f64; 2] {
    let (rows, cols) = ends[0].shape();
    let [low, high] = [&ends[0], &ends[1]].map(|value| {
        let mut sizes = vec![[0f64; 2]; rows];
        value.for_each_entry(cols, |i, _, entry| {
            sizes[i] = [sizes[i][0].max(entry.l1_norm()), sizes[i][1].max(entry.im.abs())];
        });
        sizes
    });
    low.iter().zip(high).fold([0.0, f64::INFINITY], |[most, least], (low, high)| {
        let (whole, imaginary) = (high[0] / low[0], high[1] / low[1].max(f64::EPSILON * low[0]));
        [whole.max(imaginary).max(most), whole.min(least)]
    })
}
