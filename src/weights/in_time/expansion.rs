//! The terms of a formula on a grid: real scalar filters, each with a fixed complex matrix.

use super::curve::Curve;
use super::exponentials::Recursions;
use super::filter::Filter;
use super::product_rule::ProductRule;
use super::prony_fit::{FEWEST_STEPS, fit};
use super::sequences::product;
use super::whole::Curves;
use crate::algebra::{ONE, ZERO};
use crate::error::{Error, Place, Result, require};
use crate::kernel::ready::Power;
use crate::kernel::{
    self, Batched, Derived, Factor, Form, Formula, InTime, Kernel, Kind, Law, Properties, TimeSource, Value,
    common_form, product_of_matrices, prony_transform,
};
use crate::plan::settings::{History, Settings, Start};
use crate::plan::{Budget, Subtask};
use crate::runtime::map_all;
use crate::scheme::Scheme;
use crate::weights::{Limit, Weights};
use num_complex::Complex64;
use std::sync::Arc;

/// With more curves than this, fitting a Prony series to each takes longer than it saves.
const MOST_FITTED: usize = 4;
/// A Prony series that grows by more within the run, about twentyfold, is taken as a function of time.
const MOST_NEPERS: f64 = 3.0;

#[derive(Clone)]
pub(super) struct Term {
    pub filter: Arc<Filter>,
    /// The filter's transform at the [far frequencies](Limit::frequencies).
    pub far: [f64; 2],
    /// Rows, columns and factors. A scalar has one.
    pub entries: Vec<(usize, usize, Complex64)>,
}

#[derive(Clone)]
pub(super) struct Expansion {
    pub form: Form,
    pub terms: Vec<Term>,
}

impl Expansion {
    /// With a scalar written out as that multiple of the identity of this `size`.
    pub fn spread(mut self, size: usize) -> Vec<Term> {
        for term in self.terms.iter_mut().filter(|_| self.form.kind == Kind::Scalar) {
            term.entries =
                (0..size).flat_map(|i| term.entries.iter().map(move |entry| (i, i, entry.2))).collect();
        }
        self.terms
    }
}

pub(super) struct Expander<'a> {
    pub settings: &'a Settings,
    pub scheme: &'a Scheme,
    /// The bytes of the weights so far.
    pub bytes: f64,
    pub evaluations: usize,
}

impl Expander<'_> {
    /// Of the `formula` of a kernel that is `declared` so.
    pub fn expand(&mut self, formula: &Formula, declared: Properties) -> Result<Expansion> {
        let formula = formula.clone().declared(declared);
        let (terms, mut known, mut parts) = (formula.terms()?, Vec::new(), Vec::new());
        let last = terms.iter().filter_map(|term| term.components.as_ref()?.iter().max()).max();
        for term in terms {
            let part = self.of_term(term, &mut known)?;
            parts.push(match term.components.as_ref().zip(last) {
                Some((components, last)) => self.on_components(part, components, last + 1)?,
                None => part,
            });
        }
        let form = common_form(&Vec::from_iter(parts.iter().map(|part| part.form)))?;
        Ok(Expansion { form, terms: parts.into_iter().flat_map(|part| part.spread(form.rows)).collect() })
    }

    /// Terms share the factors that are `known`.
    fn of_term(&mut self, term: &kernel::Term, known: &mut Vec<(Factor, Expansion)>) -> Result<Expansion> {
        if term.is_integral() {
            return self.of_exponentials(&[(term.coefficient, ZERO)]);
        }
        // The power meets the first factor, and a bounded curve can take a derivative exactly.
        let mut factors = term.factors.clone();
        factors.sort_by_key(|factor| !matches!(factor.law, Law::InTime(InTime { singularity: 0.0, .. })));
        let mut product = Expansion { form: Form::SCALAR, terms: vec![self.of_power(term.power)?] };
        for factor in factors {
            let is_same =
                |(old, _): &(Factor, _)| old.law.is_same(&factor.law) && old.properties == factor.properties;
            let index = known.iter().position(is_same).unwrap_or(known.len());
            if index == known.len() {
                known.push((factor.clone(), self.of_factor(&factor)?));
            }
            product = self.product(&product, &known[index].1)?;
        }
        let constant = self.of_constant(term.coefficient, term.matrix.as_deref().unwrap_or(&ONE.into()))?;
        self.product(&product, &constant)
    }

    /// The `part` on these `components` of a system of this `dimension`.
    fn on_components(&self, part: Expansion, components: &[usize], dimension: usize) -> Result<Expansion> {
        let (form, size) = (part.form, components.len());
        if form.kind != Kind::Scalar && (form.rows, form.cols) != (size, size) {
            let place = Place::KernelInTime(self.settings.step());
            return Err(Error::shape(place, format!("{size} rows and columns"), form));
        }
        let mut terms = part.spread(size);
        for (row, col, _) in terms.iter_mut().flat_map(|term| &mut term.entries) {
            (*row, *col) = (components[*row], components[*col]);
        }
        Ok(Expansion { form: Form { kind: Kind::Sparse, rows: dimension, cols: dimension }, terms })
    }

    fn of_factor(&mut self, &Factor { ref law, properties }: &Factor) -> Result<Expansion> {
        let settings = self.settings;
        settings.resources.afford(8.0 * self.lags() as f64 * f64::from(matches!(law, Law::InTime(_))))?;
        // The method's error in a growing term would grow with it.
        let grows = |(_, rate): &(_, Complex64)| -rate.re * settings.t_end > MOST_NEPERS;
        self.of_curves(match law {
            Law::InTime(InTime { source: TimeSource::Function(function), singularity }) => {
                Curves::of_function(&**function, *singularity, properties, settings)?
            }
            Law::InTime(InTime { source: TimeSource::Samples(samples), singularity }) => {
                Curves::of_samples(samples, *singularity, properties, settings)?
            }
            Law::Prony(series) if settings.history == History::Auto && series.iter().any(grows) => {
                Curves::of_series(series, settings)?
            }
            Law::Prony(series) => return self.of_exponentials(series),
            Law::Transform(function) => return self.of_transform(&**function, properties),
            Law::Borrowed => {
                return Err(Error::invalid("kernel", "a plain K(s) takes its weights from a contour"));
            }
        })
    }

    fn lags(&self) -> usize {
        self.scheme.blocks(self.settings.steps)
    }

    fn far(&self, value: impl Fn(f64) -> f64) -> [f64; 2] {
        Limit::frequencies(self.settings.step()).map(|s| value(s.re))
    }

    /// Makes room for so many more filters with all their weights, and for the moments on the way to some.
    fn afford(&mut self, filters: usize) -> Result<()> {
        let each = 8.0 * self.lags() as f64 * self.scheme.stages().pow(2) as f64;
        self.bytes += each * filters as f64;
        self.settings.resources.afford(self.bytes + 8.0 * each)
    }

    fn of_curves(&mut self, Curves { curve, form, sources, evaluations }: Curves) -> Result<Expansion> {
        self.evaluations += evaluations;
        self.afford(sources.len())?;
        let rule = ProductRule::new(self.scheme, self.settings.step(), self.settings.steps)?;
        let (order, work) = (curve.singularity + 1.0, 16 * self.lags() * sources.len().saturating_sub(1));
        let far = self.far(|s| libm::tgamma(order) * s.powf(-order));
        let (&Settings { t_end, steps, tol, history, .. }, step, scheme) =
            (self.settings, self.settings.step(), self.scheme);
        let may_recur = history == History::Auto
            && steps >= FEWEST_STEPS
            && curve.singularity == 0.0
            && curve.end == t_end
            && sources.len() <= MOST_FITTED;
        let terms = map_all(sources, work, |(source, (row, col), part)| {
            let curve = Curve { source, ..curve.clone() };
            let (far, entries) =
                (far.map(|far| far * curve.leading()), vec![(row, col, [ONE, Complex64::I][part])]);
            let series = may_recur.then(|| fit(&curve, step, Subtask::PronyFit.tolerance(tol))).flatten();
            let filter = series.and_then(|terms| Recursions::new(scheme, step, terms).ok()).map_or_else(
                || {
                    let curve = rule.simplified(curve);
                    let weights = rule.weights(&curve);
                    Filter::Curve(curve, weights)
                },
                Filter::Exponentials,
            );
            Term { filter: Arc::new(filter), far, entries }
        });
        Ok(Expansion { form, terms })
    }

    fn of_exponentials(&self, series: &[(Complex64, Complex64)]) -> Result<Expansion> {
        let is_real = series.iter().all(|(weight, rate)| weight.im == 0.0 && rate.im == 0.0);
        let part = |&unit: &Complex64| {
            let series = Vec::from_iter(series.iter().map(|(weight, rate)| (weight * unit.conj(), *rate)));
            let far = self.far(|s| prony_transform(&series, s.into()).re);
            let filter = Filter::Exponentials(Recursions::new(self.scheme, self.settings.step(), series)?);
            Ok(Term { filter: filter.into(), far, entries: vec![(0, 0, unit)] })
        };
        let terms =
            [ONE, Complex64::I][..2 - usize::from(is_real)].iter().map(part).collect::<Result<_>>()?;
        Ok(Expansion { form: Form::SCALAR, terms })
    }

    fn of_power(&mut self, exponent: f64) -> Result<Term> {
        let (m, step, lags) = (self.scheme.stages(), self.settings.step(), self.lags());
        let mut weights = Vec::from_iter((0..m * m).map(|pair| f64::from(pair / m == pair % m)));
        if exponent != 0.0 {
            self.afford(1)?;
        }
        if exponent.fract() != 0.0 {
            weights =
                self.weights_of(&Power::new(exponent))?.values().iter().map(|weight| weight.re).collect();
        } else if exponent < 0.0 {
            weights.resize(lags * m * m, 0.0);
            (0..-exponent as usize).for_each(|_| self.scheme.integrate(step, &mut weights));
        } else if exponent > 0.0 {
            let derivative = self.scheme.derivative_weights(step, lags);
            (0..exponent as usize).for_each(|_| weights = product(&weights, &derivative, m, lags));
        }
        let far = self.far(|s| s.powf(exponent));
        Ok(Term { filter: Arc::new(Filter::Power(exponent, weights)), far, entries: vec![(0, 0, ONE)] })
    }

    fn of_constant(&mut self, coefficient: Complex64, matrix: &Value) -> Result<Expansion> {
        let (form, mut entries) = (Form::of(matrix), Vec::new());
        require(form.kind != Kind::Operator, "sum", || {
            "beside a kernel in time, each matrix needs its entries; give it as dense or sparse".into()
        })?;
        require(coefficient.is_finite() && matrix.is_finite(), "kernel", || {
            "a factor or a matrix in it holds NaN or infinity".into()
        })?;
        matrix.for_each_entry(form.cols, |i, j, entry| {
            entries.extend(Some((i, j, coefficient * entry)).filter(|(.., entry)| *entry != ZERO))
        });
        Ok(Expansion { form, terms: vec![Term { entries, ..self.of_power(0.0)? }] })
    }

    fn weights_of(&mut self, kernel: &dyn Kernel) -> Result<Weights<Complex64>> {
        let tol = Subtask::Scalars.tolerance(self.settings.tol).max(Budget::above(kernel.properties().noise));
        let settings = Settings { tol, history: History::Auto, start: Start::Plain, ..self.settings.clone() };
        Weights::new(&settings, kernel).inspect(|weights| self.evaluations += weights.stats().evaluations)
    }

    fn of_transform(&mut self, function: &Batched<Complex64>, declared: Properties) -> Result<Expansion> {
        let values = |frequencies: &[Complex64]| {
            function(frequencies)
                .map_or_else(|error| vec![Err(error)], |all| all.into_iter().map(Ok).collect())
        };
        let kernel = Derived::new(values, Properties { memory: None, by_rows: false, ..declared });
        let (m, step) = (self.scheme.stages(), self.settings.step());
        let (s, far) = (Complex64::from(declared.shift + 1.0 / step), Limit::frequencies(step));
        let form = Form::of(&kernel.evaluate(s).map_err(Error::callback(Place::Kernel(s)))?);
        let weights = self.weights_of(&kernel)?;
        let mut limits = vec![[ZERO; 2]; form.rows * form.cols];
        for (k, value) in
            function(&far).unwrap_or_default().iter().enumerate().filter(|(_, value)| Form::of(value) == form)
        {
            value.for_each_entry(form.cols, |i, j, entry| limits[i * form.cols + j][k] = entry);
        }
        let (lags, mut terms) = (weights.shape().0, Vec::new());
        for (entry, unit) in (0..limits.len()).flat_map(|entry| [(entry, ONE), (entry, Complex64::I)]) {
            let (row, col, part) =
                (entry / form.cols, entry % form.cols, |x: Complex64| (x * unit.conj()).re);
            let index =
                |pair: usize| (pair / m * form.rows + row) * m * form.cols + pair % m * form.cols + col;
            let sequence =
                Vec::from_iter((0..lags * m * m).map(|k| part(weights.at(k / (m * m))[index(k % (m * m))])));
            if sequence.iter().any(|&weight| weight != 0.0) {
                self.afford(1)?;
                let (filter, far) = (Arc::new(Filter::Other(sequence)), limits[entry].map(part));
                terms.push(Term { filter, far, entries: vec![(row, col, unit)] });
            }
        }
        Ok(Expansion { form, terms })
    }

    fn product(&mut self, a: &Expansion, b: &Expansion) -> Result<Expansion> {
        let (scalar, other) = if a.form.kind == Kind::Scalar { (a, b) } else { (b, a) };
        if scalar.form.kind != Kind::Scalar {
            return Err(product_of_matrices());
        }
        let (m, lags, mut terms) = (self.scheme.stages(), self.lags(), Vec::new());
        for (a, b) in scalar.terms.iter().flat_map(|a| other.terms.iter().map(move |b| (a, b))) {
            let filter = match (&*a.filter, &*b.filter) {
                (filter, _) if filter.is_identity() => b.filter.clone(),
                (_, filter) if filter.is_identity() => a.filter.clone(),
                (Filter::Power(1.0, _), Filter::Curve(curve, _)) if curve.singularity == 0.0 => {
                    self.afford(1)?;
                    let curve = Curve { is_derivative: true, ..curve.clone() };
                    let weights = ProductRule::new(self.scheme, self.settings.step(), self.settings.steps)?
                        .weights(&curve);
                    Arc::new(Filter::Curve(curve, weights))
                }
                (a, b) => self.afford(1).map(|()| {
                    Arc::new(Filter::Other(product(&a.weights(lags), &b.weights(lags), m, lags)))
                })?,
            };
            let factor: Complex64 = a.entries.iter().map(|entry| entry.2).sum();
            let entries = b.entries.iter().map(|&(i, j, entry)| (i, j, factor * entry)).collect();
            terms.push(Term { filter, far: [0, 1].map(|k| a.far[k] * b.far[k]), entries });
        }
        Ok(Expansion { form: other.form, terms })
    }
}
