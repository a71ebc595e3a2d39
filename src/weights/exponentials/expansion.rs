//! A whole kernel, as parts that each have their own poles.

use super::fraction::fractional_integral;
use super::matrix::Matrix;
use super::sector::{TRIED_SECTOR, has_sector};
use super::series::{Filter, LANES, Series, Target};
use super::table::{Function, Law, Table};
use super::terms::{Factor, Term, multiply_out};
use crate::algebra::ONE;
use crate::error::{Error, Place, Result};
use crate::kernel::{DataShape, Evaluator, Field, KernelRef, Value, product_of_matrices};
use crate::plan::settings::Settings;
use crate::weights::in_time::{Curve, Curves, Filters};
use num_complex::Complex64;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The nodes grow like the reciprocal of the sector, and below this equal steps take fewer.
const NARROWEST_SECTOR: f64 = 0.05;

/// Why a kernel has no expansion.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NotSectorial(pub &'static str);

/// The kernels that may be expanded.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Admits {
    /// Those that are declared sectorial.
    Declared,
    /// Also kernels in time, and a `K(s)` whose values show a sector.
    Any,
    /// The same, where an earlier expansion has made that test.
    Tested,
}

pub(crate) struct Expansion<'k> {
    pub parts: Vec<Part<'k>>,
    pub target: Target,
    /// The real unknowns of the whole system.
    pub dimension: usize,
    /// The largest real part among the poles, or zero.
    pub shift: f64,
    /// Whether it is a kernel in time that begins at zero.
    pub rises_from_zero: bool,
    checks: usize,
}

/// `s^derivatives` times a series, on some of the `components`.
pub(crate) struct Part<'k> {
    pub components: Vec<usize>,
    pub derivatives: i32,
    /// The power of `s` at infinity.
    growth: f64,
    source: Source<'k>,
}

enum Source<'k> {
    Exact(Series),
    Fraction(f64, Arc<Matrix>),
    Table(Function<'k>, Box<Mutex<Table>>),
}

impl<'k> Part<'k> {
    /// `s^power·matrix`.
    fn of_power(power: f64, matrix: Matrix, components: Vec<usize>) -> Self {
        let (matrix, is_whole) = (Arc::new(matrix), (power - power.round()).abs() < 1e-14);
        let (derivatives, source) = if is_whole {
            let filters = vec![Filter { weights: Vec::new(), direct: 1.0, matrix }];
            (power.round(), Source::Exact(Series { filters, ..Series::default() }))
        } else {
            (power.ceil(), Source::Fraction(power.ceil() - power, matrix))
        };
        Self { components, derivatives: derivatives as i32, growth: power, source }
    }

    fn table(&self) -> Option<MutexGuard<'_, Table>> {
        let Source::Table(_, table) = &self.source else { return None };
        Some(table.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// The power of `s` that it is, unless that is whole.
    pub fn fractional_power(&self) -> Option<f64> {
        matches!(self.source, Source::Fraction(..)).then_some(self.growth)
    }

    /// One of its curves, if it is given in time.
    pub fn curve(&self) -> Option<&Curve> {
        let Source::Exact(series) = &self.source else { return None };
        series.curves.first()
    }

    /// Whether all levels have the same series.
    pub fn is_exact(&self) -> bool {
        matches!(self.source, Source::Exact(_))
    }

    pub fn series(&self, target: Target, level: usize, settings: &Settings) -> Result<Series> {
        match &self.source {
            Source::Exact(series) => Ok(series.clone()),
            Source::Fraction(order, matrix) => Ok(fractional_integral(*order, matrix, target, level)),
            Source::Table(function, table) => {
                table.lock().unwrap_or_else(PoisonError::into_inner).series(function, target, level, settings)
            }
        }
    }

    /// Calls `visit` with each component that it acts on.
    fn for_each_column(&self, mut visit: impl FnMut(usize)) {
        let mut of_matrix = |matrix: &Matrix| {
            matrix.for_each_entry(&self.components, |_, j, entry| {
                if entry != 0.0 {
                    visit(j)
                }
            })
        };
        match (&self.source, self.table()) {
            (Source::Exact(series), _) => series.filters.iter().for_each(|own| of_matrix(&own.matrix)),
            (Source::Fraction(_, matrix), _) => of_matrix(matrix),
            (_, table) => {
                let (columns, count) =
                    (table.map(|own| own.columns.clone()).unwrap_or_default(), self.components.len());
                (0..count)
                    .filter(|j| columns[j * columns.len() / count])
                    .for_each(|j| visit(self.components[j]));
            }
        }
    }
}

impl<'k> Expansion<'k> {
    /// The fractional integrals of these `orders`, one for each real component.
    pub fn of_integrals(orders: &[f64], target: Target) -> Self {
        let mut sorted = Vec::from_iter(0..orders.len());
        sorted.sort_by(|&i, &j| orders[i].total_cmp(&orders[j]));
        let part = |own: &[usize]| Part::of_power(-orders[own[0]], Matrix::Identity(1.0), own.to_vec());
        let parts = sorted.chunk_by(|&i, &j| orders[i] == orders[j]).map(part).collect();
        Self { parts, target, dimension: orders.len(), shift: 0.0, rises_from_zero: false, checks: 0 }
    }

    /// Of a `kernel` on `dimension` numbers of this `field`.
    pub fn new(
        shared: Arc<dyn KernelRef + 'k>,
        (dimension, field): (usize, Field),
        (target, admits): (Target, Admits),
        settings: &Settings,
    ) -> Result<Result<Self, NotSectorial>> {
        let (kernel, own) = (shared.kernel(), shared.clone());
        let properties = kernel.properties();
        properties.validate()?;
        let terms = match kernel.formula() {
            Some(formula) => multiply_out(&formula, properties)?,
            None => {
                let function = move |frequencies: &[Complex64]| {
                    own.kernel().evaluate_many(frequencies).into_iter().collect()
                };
                Some(vec![Term::of_law(Factor::Transform(Arc::new(function)), properties)])
            }
        };
        let in_time = NotSectorial("the kernel is given in time");
        let is_in_time = terms.iter().flatten().any(Term::is_in_time);
        let Some(mut terms) = terms.filter(|_| !is_in_time || admits != Admits::Declared) else {
            return Ok(Err(in_time));
        };
        let mut checks = 0;
        for term in terms.iter_mut().filter(|term| !is_exact(term) && !term.is_in_time()) {
            if term.properties().sector >= NARROWEST_SECTOR {
                continue;
            }
            term.laws.iter_mut().for_each(|(_, own)| own.sector = own.sector.max(TRIED_SECTOR));
            let law =
                Law { properties: term.properties(), factor: term.factor, matrix: None, dimension, field };
            if admits == Admits::Declared
                || (admits == Admits::Any && !has_sector(&term.function(), &law, settings, &mut checks)?)
            {
                return Ok(Err(NotSectorial("the kernel has no declared sector of 0.05 or more")));
            }
        }
        let apply_only = NotSectorial("the kernel can only be applied, or is not finite at high frequencies");
        if terms.iter().any(|term| matches!(term.matrix.as_deref(), Some(Value::Operator(_)))) {
            return Ok(Err(apply_only));
        }
        let shift = terms.iter().fold(0f64, |shift, term| shift.max(term.properties().shift));
        let s = Complex64::new(shift + 2.0 / target.duration, 1.0 / target.duration);
        if is_in_time {
            checks += Filters::check(kernel, DataShape { field, dimension: Some(dimension) }, settings)?;
        } else {
            let (evaluator, _) =
                Evaluator::new(&settings.ranks, kernel, s, DataShape { field, dimension: Some(dimension) })?;
            let form = evaluator.outline.form;
            if form.rows != form.cols {
                return Err(Error::shape(Place::Kernel(s), "a square matrix", form));
            }
            checks += evaluator.count();
        }
        let (mut parts, all) = (Vec::new(), || Vec::from_iter(0..dimension * field.parts()));
        let mut rises_from_zero = is_in_time;
        for term in terms {
            let matrix = term.matrix.clone().unwrap_or_else(|| Arc::new(ONE.into()));
            let real_form =
                |unit: Complex64| Matrix::real_form(unit * term.factor, &matrix, dimension, field);
            let (components, derivatives) = (all(), term.power as i32);
            rises_from_zero &= term.is_in_time();
            match &term.laws[..] {
                [] => parts.push(Part::of_power(term.power, real_form(ONE), components)),
                [(Factor::Exponentials(own), _)] if is_exact(&term) => {
                    let source = Source::Exact(of_exponentials(own, real_form));
                    parts.push(Part { components, derivatives, growth: term.power - 1.0, source });
                }
                [(Factor::InTime(formula), declared)] if [-1.0, 0.0, 1.0].contains(&term.power) => {
                    let Some(curves) =
                        Curves::for_variable_steps(&formula.0, *declared, target.error, settings)?
                    else {
                        return Ok(Err(in_time));
                    };
                    let mut series = Series::default();
                    for (curve, own) in curves.terms() {
                        let matrix = match own {
                            Value::Scalar(unit) => real_form(unit),
                            _ if term.matrix.is_some() => return Err(product_of_matrices()),
                            _ => Matrix::real_form(term.factor, &own, dimension, field),
                        };
                        series.filters.push(Filter {
                            weights: Vec::new(),
                            direct: 0.0,
                            matrix: matrix.into(),
                        });
                        series.curves.push(curve);
                    }
                    (checks, rises_from_zero) =
                        (checks + curves.evaluations, rises_from_zero && curves.rise_from_zero());
                    let growth = term.power - 1.0 - curves.singularity();
                    parts.push(Part { components, derivatives, growth, source: Source::Exact(series) });
                }
                _ if term.is_in_time() => return Ok(Err(in_time)),
                _ => {
                    let (function, properties) = (term.function(), term.properties());
                    let law = Law { properties, factor: term.factor, matrix: term.matrix, dimension, field };
                    let tables = Table::survey(&function, &law, target)?;
                    if tables.is_empty() {
                        return Ok(Err(apply_only));
                    }
                    parts.extend(tables.into_iter().map(|table| Part {
                        components: all(),
                        derivatives: table.derivatives,
                        growth: table.growth,
                        source: Source::Table(function.clone(), Box::new(table.into())),
                    }));
                }
            }
        }
        Ok(Ok(Self { parts, target, dimension: dimension * field.parts(), shift, rises_from_zero, checks }))
    }

    /// With `1/s` on as many more components, which come first.
    pub fn add_integral(&mut self) {
        let d = self.dimension;
        self.parts.iter_mut().flat_map(|part| &mut part.components).for_each(|i| *i += d);
        self.parts.push(Part::of_power(-1.0, Matrix::Identity(1.0), Vec::from_iter(0..d)));
        self.dimension = 2 * d;
    }

    /// The relative error of the series, and the rate at which it grows in time.
    pub fn error(&self) -> (f64, f64) {
        let of_tables = self.parts.iter().filter_map(Part::table).map(|table| table.error());
        of_tables.reduce(|a, b| (a.0.max(b.0), a.1.max(b.1))).unwrap_or((self.target.error, 0.0))
    }

    /// The lowest and the highest power of `s` among its parts. One that decays only at high frequencies counts as `1/s`.
    pub fn powers(&self) -> (f64, f64) {
        let powers = self.parts.iter().map(|part| part.growth.max(f64::from(part.derivatives) - 1.0));
        powers.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), own| (low.min(own), high.max(own)))
    }

    /// For each component, whether the kernel's result vanishes with the step there.
    pub fn smooths(&self) -> Vec<bool> {
        let mut smooths = vec![true; self.dimension];
        let rough = self
            .parts
            .iter()
            .filter(|part| part.growth > if part.table().is_some() { -1e-3 } else { -1e-14 });
        rough.flat_map(|part| &part.components).for_each(|&i| smooths[i] = false);
        smooths
    }

    /// For each component, whether the kernel takes a derivative of it.
    pub fn differentiates(&self) -> Vec<bool> {
        let mut differentiates = vec![false; self.dimension];
        for part in self.parts.iter().filter(|part| part.growth > 1e-3 && part.derivatives > 0) {
            part.for_each_column(|j| differentiates[j] = true);
        }
        differentiates
    }

    pub fn evaluations(&self) -> usize {
        self.checks + self.parts.iter().filter_map(Part::table).map(|table| table.evaluations).sum::<usize>()
    }

    pub fn stored_operators(&self) -> usize {
        self.parts.iter().map(|part| part.table().map_or(1, |table| table.stored())).sum()
    }
}

/// Whether its poles are known without an evaluation.
fn is_exact(term: &Term<'_>) -> bool {
    match &term.laws[..] {
        [] => true,
        [(Factor::Exponentials(_), _)] => term.power.fract() == 0.0,
        _ => false,
    }
}

/// A Prony series. Its kernel in time has a real and an imaginary part, each with the `matrix` for its unit.
fn of_exponentials(terms: &[(Complex64, Complex64)], matrix: impl Fn(Complex64) -> Matrix) -> Series {
    let is_complex = terms.iter().any(|(weight, rate)| weight.im != 0.0 || rate.im != 0.0);
    let flat = |of: &dyn Fn(&(Complex64, Complex64)) -> Complex64| {
        let parts =
            terms.iter().map(of).flat_map(|z| [z.re, z.im].into_iter().take(1 + usize::from(is_complex)));
        let mut numbers = Vec::from_iter(parts);
        numbers.resize(numbers.len().next_multiple_of(LANES), 0.0);
        numbers
    };
    let filter = |unit: Complex64| Filter {
        weights: flat(&|(weight, _)| weight * unit.conj()),
        direct: 0.0,
        matrix: Arc::new(matrix(unit)),
    };
    let filters = [ONE, Complex64::I].into_iter().take(1 + usize::from(is_complex)).map(filter).collect();
    Series { is_complex, poles: flat(&|(_, rate)| -rate), filters, curves: Vec::new() }
}
