//! A formula, multiplied out into real scalar filters, each with a fixed complex matrix.

use super::curve::Curve;
use super::exponentials::{Recursions, grows, series_at};
use super::filter::Filter;
use super::panels::Sampler;
use super::product_rule::ProductRule;
use super::prony_fit::{FEWEST_STEPS, fit};
use super::sequences::product;
use super::whole::{Curves, SCALAR, reach};
use crate::algebra::{ONE, ZERO};
use crate::error::{CallbackError, Error, Place, Result, require};
use crate::kernel::ready::Power;
use crate::kernel::{
    Batched, Form, Formula, Kernel, Kind, Node, Properties, Value, common_form, product_of_matrices,
};
use crate::plan::Subtask;
use crate::plan::settings::{History, Settings, Start};
use crate::runtime::map_all;
use crate::scheme::Scheme;
use crate::weights::{Limit, Weights};
use num_complex::Complex64;
use std::sync::Arc;

#[derive(Clone)]
pub(super) struct Term {
    pub filter: Arc<Filter>,
    /// The filter's transform at the [far frequencies](Limit::frequencies).
    pub far: [f64; 2],
    /// Rows, columns and factors. A scalar has one.
    pub entries: Vec<(usize, usize, Complex64)>,
}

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
    /// `declared` holds what the kernels around this `formula` declare for it.
    pub fn expand(&mut self, formula: &Formula, declared: Properties) -> Result<Expansion> {
        match &*formula.0 {
            Node::Function(function, singularity) => self.of_function(&**function, *singularity, declared),
            Node::Samples(samples, singularity) => {
                self.of_curves(Curves::of_samples(samples, *singularity, declared, self.settings)?)
            }
            // The method's own error in a growing term would grow with it.
            Node::Exponentials(terms)
                if self.settings.history == History::Auto && grows(terms, self.settings.t_end) =>
            {
                let terms = terms.clone();
                let function =
                    move |times: &[f64]| Ok(times.iter().map(|&t| series_at(&terms, t).into()).collect());
                self.of_function(&function, 0.0, Properties::new())
            }
            Node::Exponentials(terms) => Ok(Expansion { form: SCALAR, terms: self.of_exponentials(terms)? }),
            Node::Power(exponent) => Ok(Expansion { form: SCALAR, terms: vec![self.of_power(*exponent)?] }),
            Node::Constant(matrix) => self.of_constant(matrix),
            Node::Transform(function) => self.of_transform(&**function, declared),
            Node::Declared(own, inner) => {
                own.validate()?;
                let memory = [own.memory, declared.memory].into_iter().flatten().reduce(f64::min);
                let (noise, shift) = (own.noise.max(declared.noise), own.shift.max(declared.shift));
                self.expand(
                    inner,
                    Properties { memory, noise, shift, sector: own.sector.max(declared.sector), ..*own },
                )
            }
            Node::Sum(terms) => {
                let parts =
                    terms.iter().map(|term| self.expand(term, declared)).collect::<Result<Vec<_>>>()?;
                let form = common_form(&Vec::from_iter(parts.iter().map(|part| part.form)))?;
                Ok(Expansion {
                    form,
                    terms: parts.into_iter().flat_map(|part| part.spread(form.rows)).collect(),
                })
            }
            Node::Product([a, b]) => {
                // A product may end in time although its factors do not.
                let memory = declared.memory.filter(|_| a.is_constant() || b.is_constant());
                let declared = Properties { memory, ..declared };
                let (a, b) = (self.expand(a, declared)?, self.expand(b, declared)?);
                self.product(a, b)
            }
            Node::BesideIntegral(d, inner) => {
                let (own, form) =
                    (self.expand(inner, declared)?, Form { kind: Kind::Sparse, rows: *d, cols: *d });
                if own.form.kind != Kind::Scalar && (own.form.rows, own.form.cols) != (*d, *d) {
                    return Err(Error::shape(
                        Place::KernelInTime(self.settings.step()),
                        format!("{d} rows and columns"),
                        own.form,
                    ));
                }
                let mut terms = own.spread(*d);
                terms
                    .iter_mut()
                    .flat_map(|term| &mut term.entries)
                    .for_each(|entry| *entry = (entry.0 + d, entry.1 + d, entry.2));
                terms.extend(
                    Expansion { form: SCALAR, terms: self.of_exponentials(&[(ONE, ZERO)])? }.spread(*d),
                );
                Ok(Expansion { form: Form { rows: 2 * d, cols: 2 * d, ..form }, terms })
            }
        }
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
        self.settings.afford(self.bytes + 8.0 * each)
    }

    fn of_function(
        &mut self,
        function: &Batched<f64>,
        singularity: f64,
        declared: Properties,
    ) -> Result<Expansion> {
        let end = reach(self.settings, singularity, declared)?;
        self.settings.afford(8.0 * self.lags() as f64)?;
        let sampler = Sampler { settings: self.settings, function, singularity, noise: declared.noise };
        self.of_curves(Curves::of_panels(sampler.panels(end)?, singularity, end))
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
            && sources.len() <= 4;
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

    fn of_exponentials(&self, terms: &[(Complex64, Complex64)]) -> Result<Vec<Term>> {
        let is_real = terms.iter().all(|(weight, rate)| weight.im == 0.0 && rate.im == 0.0);
        let part = |&unit: &Complex64| {
            let own = Vec::from_iter(terms.iter().map(|(weight, rate)| (weight * unit.conj(), *rate)));
            let far = self.far(|s| own.iter().map(|(weight, rate)| (weight * (s + rate).finv()).re).sum());
            let filter =
                Arc::new(Filter::Exponentials(Recursions::new(self.scheme, self.settings.step(), own)?));
            Ok(Term { filter, far, entries: vec![(0, 0, unit)] })
        };
        [ONE, Complex64::I][..2 - usize::from(is_real)].iter().map(part).collect()
    }

    fn of_power(&mut self, exponent: f64) -> Result<Term> {
        let (m, step, lags) = (self.scheme.stages(), self.settings.step(), self.lags());
        let mut weights = Vec::from_iter((0..m * m).map(|pair| f64::from(pair / m == pair % m)));
        self.afford(usize::from(exponent != 0.0))?;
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

    fn of_constant(&mut self, matrix: &Value) -> Result<Expansion> {
        let (form, mut entries) = (Form::of(matrix), Vec::new());
        require(form.kind != Kind::Operator, "sum", || {
            "beside a kernel in time, each matrix needs its entries; give it as dense or sparse".into()
        })?;
        require(matrix.is_finite(), "kernel", || "a factor or a matrix in it holds NaN or infinity".into())?;
        matrix.for_each_entry(form.cols, |i, j, entry| {
            entries.extend((entry != ZERO).then_some((i, j, entry)))
        });
        Ok(Expansion { form, terms: vec![Term { entries, ..self.of_power(0.0)? }] })
    }

    fn weights_of(&mut self, kernel: &dyn Kernel) -> Result<Weights<Complex64>> {
        let tol = Subtask::Scalars.tolerance(self.settings.tol).max(10.0 * kernel.properties().noise);
        let settings = Settings { tol, history: History::Auto, start: Start::Plain, ..self.settings.clone() };
        crate::weights::Weights::new(&settings, kernel)
            .inspect(|weights| self.evaluations += weights.stats().evaluations)
    }

    fn of_transform(&mut self, function: &Batched<Complex64>, declared: Properties) -> Result<Expansion> {
        let (kernel, m) = (Transform(function, declared), self.scheme.stages());
        let (s, far) = (
            Complex64::from(declared.shift + 1.0 / self.settings.step()),
            Limit::frequencies(self.settings.step()),
        );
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
            let own =
                Vec::from_iter((0..lags * m * m).map(|k| part(weights.at(k / (m * m))[index(k % (m * m))])));
            if own.iter().any(|&weight| weight != 0.0) {
                self.afford(1)?;
                terms.push(Term {
                    filter: Arc::new(Filter::Other(own)),
                    far: limits[entry].map(part),
                    entries: vec![(row, col, unit)],
                });
            }
        }
        Ok(Expansion { form, terms })
    }

    fn product(&mut self, a: Expansion, b: Expansion) -> Result<Expansion> {
        let (scalar, other) = if a.form.kind == Kind::Scalar { (a, b) } else { (b, a) };
        if scalar.form.kind != Kind::Scalar {
            return Err(product_of_matrices());
        }
        let (m, lags, mut terms) = (self.scheme.stages(), self.lags(), Vec::new());
        for (a, b) in scalar.terms.iter().flat_map(|a| other.terms.iter().map(move |b| (a, b))) {
            let filter = match (&*a.filter, &*b.filter) {
                (own, _) if own.is_identity() => b.filter.clone(),
                (_, own) if own.is_identity() => a.filter.clone(),
                (Filter::Power(a, _), Filter::Power(b, _)) => self.of_power(a + b)?.filter,
                (Filter::Power(1.0, _), Filter::Curve(curve, _))
                | (Filter::Curve(curve, _), Filter::Power(1.0, _))
                    if curve.singularity == 0.0 && !curve.is_derivative =>
                {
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

/// A part of a formula that is given as `K(s)`.
struct Transform<'f>(&'f Batched<Complex64>, Properties);

impl Kernel for Transform<'_> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        Ok(self.0(&[s])?.pop().ok_or("the kernel returned no value")?)
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        self.0(frequencies)
            .map_or_else(|error| vec![Err(error)], |values| values.into_iter().map(Ok).collect())
    }

    fn properties(&self) -> Properties {
        Properties { memory: None, by_rows: false, ..self.1 }
    }
}
