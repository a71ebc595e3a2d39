//! A whole kernel, as parts that each have their own poles.

use super::fraction::fractional_integral;
use super::matrix::Matrix;
use super::sector::{TRIED_SECTOR, test_sector};
use super::series::{Filter, Series, Target};
use super::table::Table;
use super::term::RealTerm;
use crate::algebra::ONE;
use crate::error::{Error, Place, Result};
use crate::kernel::{DataShape, Evaluator, Factor, Field, Formula, Kernel, KernelRef, Law, Term};
use crate::plan::settings::Settings;
use crate::weights::in_time::{Curve, Curves, Filters};
use num_complex::Complex64;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The nodes grow like the reciprocal of the sector, and below this equal steps take fewer.
const NARROWEST_SECTOR: f64 = 0.05;
/// A power of `s` this near a whole one is that one.
const WHOLE: f64 = 1e-14;
/// A growth that was measured may be off by this much.
const MEASURED: f64 = 1e-3;

const IN_TIME: NotSectorial = NotSectorial("the kernel is given in time");
const NO_SECTOR: NotSectorial = NotSectorial("the kernel has no declared sector of 0.05 or more");
const APPLY_ONLY: NotSectorial =
    NotSectorial("the kernel can only be applied, or is not finite at high frequencies");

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
    Table(RealTerm<'k>, Box<Mutex<Table>>),
}

impl<'k> Part<'k> {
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
            Source::Table(term, table) => {
                table.lock().unwrap_or_else(PoisonError::into_inner).series(term, target, level, settings)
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
            (Source::Exact(series), _) => series.filters.iter().for_each(|filter| of_matrix(&filter.matrix)),
            (Source::Fraction(_, matrix), _) => of_matrix(matrix),
            (_, table) => {
                let (columns, count) =
                    (table.map(|table| table.columns.clone()).unwrap_or_default(), self.components.len());
                (0..count)
                    .filter(|j| columns[j * columns.len() / count])
                    .for_each(|j| visit(self.components[j]));
            }
        }
    }
}

impl<'k> Expansion<'k> {
    /// Of a `kernel` on `dimension` numbers of this `field`.
    pub fn new(
        shared: Arc<dyn KernelRef + 'k>,
        (dimension, field): (usize, Field),
        (target, admits): (Target, Admits),
        settings: &Settings,
    ) -> Result<Result<Self, NotSectorial>> {
        let formula = Formula::of(shared.kernel(), Law::Borrowed);
        let terms = formula.terms()?;
        let is_in_time = formula.lacks_transform();
        // A declared memory cuts a series off.
        let is_cut =
            |factor: &Factor| matches!(factor.law, Law::Prony(_)) && factor.properties.memory.is_some();
        if (is_in_time && admits == Admits::Declared)
            || terms.iter().flat_map(|term| &term.factors).any(is_cut)
        {
            return Ok(Err(IN_TIME));
        }
        let real = |term| RealTerm::new(term, &shared, dimension, field);
        let mut checks = 0;
        let is_untried = |term: &&Arc<Term>| {
            !has_known_poles(term) && !term.is_in_time() && term.properties().sector < NARROWEST_SECTOR
        };
        for term in terms.iter().filter(is_untried).filter(|_| admits != Admits::Tested) {
            if admits == Admits::Declared {
                return Ok(Err(NO_SECTOR));
            }
            match test_sector(&real(term), settings, &mut checks) {
                Ok(true) => {}
                Err(Error::Interrupted) => return Err(Error::Interrupted),
                _ => return Ok(Err(NO_SECTOR)),
            }
        }
        if terms.iter().any(|term| term.is_apply_only()) {
            return Ok(Err(APPLY_ONLY));
        }
        let shift = terms.iter().fold(0f64, |shift, term| shift.max(term.properties().shift));
        let data = DataShape { field, dimension: Some(dimension) };
        if is_in_time {
            checks += Filters::check(shared.kernel(), data, settings)?;
        } else if !terms.iter().all(|term| is_real_power(term)) {
            let s = Complex64::new(shift + 2.0 / target.duration, 1.0 / target.duration);
            checks += check_values(shared.kernel(), s, data, settings)?;
        }
        let dimension = dimension * field.parts();
        let rises_from_zero = terms.iter().all(|term| term.is_in_time());
        let mut expansion = Self { parts: Vec::new(), target, dimension, shift, rises_from_zero, checks };
        for term in terms {
            if let Err(why) = expansion.add(&real(term), settings)? {
                return Ok(Err(why));
            }
        }
        Ok(Ok(expansion))
    }

    fn add(&mut self, real: &RealTerm<'k>, settings: &Settings) -> Result<Result<(), NotSectorial>> {
        let (term, power) = (&real.term, real.term.power);
        let mut add = |derivatives: f64, growth, source| {
            self.parts.push(Part {
                components: real.components.clone(),
                derivatives: derivatives as i32,
                growth,
                source,
            })
        };
        match &term.factors[..] {
            [] if (power - power.round()).abs() < WHOLE => {
                let filters =
                    vec![Filter { weights: Vec::new(), direct: 1.0, matrix: real.matrix(ONE, &ONE.into())? }];
                add(power.round(), power, Source::Exact(Series { filters, ..Series::default() }));
            }
            [] => add(
                power.ceil(),
                power,
                Source::Fraction(power.ceil() - power, real.matrix(ONE, &ONE.into())?),
            ),
            [Factor { law: Law::Prony(series), .. }] if has_known_poles(term) => {
                add(power, power - 1.0, Source::Exact(of_exponentials(series, real)?))
            }
            [Factor { law: Law::InTime(law), properties }] if [-1.0, 0.0, 1.0].contains(&power) => {
                let Some(curves) = Curves::for_variable_steps(law, *properties, self.target.error, settings)?
                else {
                    return Ok(Err(IN_TIME));
                };
                let mut series = Series::default();
                for entry in curves.terms() {
                    let (curve, place) = entry?;
                    series.filters.push(Filter {
                        weights: Vec::new(),
                        direct: 0.0,
                        matrix: real.matrix(ONE, &place)?,
                    });
                    series.curves.push(curve);
                }
                self.checks += curves.evaluations;
                self.rises_from_zero &= curves.rise_from_zero();
                add(power, power - 1.0 - curves.singularity(), Source::Exact(series));
            }
            _ if term.is_in_time() => return Ok(Err(IN_TIME)),
            _ => {
                let sector = Some(term.properties().sector).filter(|&sector| sector >= NARROWEST_SECTOR);
                let tables = Table::survey(real, sector.unwrap_or(TRIED_SECTOR), self.target)?;
                if tables.is_empty() {
                    return Ok(Err(APPLY_ONLY));
                }
                for table in tables {
                    add(
                        table.derivatives.into(),
                        table.growth,
                        Source::Table(real.clone(), Box::new(table.into())),
                    );
                }
            }
        }
        Ok(Ok(()))
    }

    /// The relative error of the series, and the rate at which it grows in time.
    pub fn error(&self) -> (f64, f64) {
        let of_tables = self
            .parts
            .iter()
            .filter_map(Part::table)
            .map(|table| (table.target.error, table.properties.shift));
        of_tables.reduce(|a, b| (a.0.max(b.0), a.1.max(b.1))).unwrap_or((self.target.error, 0.0))
    }

    /// The lowest and the highest power of `s` among its parts. One that decays only at high frequencies counts as `1/s`.
    pub fn powers(&self) -> (f64, f64) {
        let powers = self.parts.iter().map(|part| part.growth.max(f64::from(part.derivatives) - 1.0));
        powers
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), power| (low.min(power), high.max(power)))
    }

    /// For each component, whether the kernel's result vanishes with the step there.
    pub fn smooths(&self) -> Vec<bool> {
        let mut smooths = vec![true; self.dimension];
        let rough = self
            .parts
            .iter()
            .filter(|part| part.growth > if part.table().is_some() { -MEASURED } else { -WHOLE });
        rough.flat_map(|part| &part.components).for_each(|&i| smooths[i] = false);
        smooths
    }

    /// For each component, whether the kernel takes a derivative of it.
    pub fn differentiates(&self) -> Vec<bool> {
        let mut differentiates = vec![false; self.dimension];
        for part in self.parts.iter().filter(|part| part.growth > MEASURED && part.derivatives > 0) {
            part.for_each_column(|j| differentiates[j] = true);
        }
        differentiates
    }

    pub fn evaluations(&self) -> usize {
        self.checks + self.parts.iter().filter_map(Part::table).map(|table| table.evaluations).sum::<usize>()
    }

    pub fn stored_operators(&self) -> usize {
        self.parts.iter().map(|part| part.table().map_or(1, |table| table.matrices.len())).sum()
    }
}

fn has_known_poles(term: &Term) -> bool {
    term.factors.is_empty() || (term.prony_series().is_some() && term.power.fract() == 0.0)
}

/// Such a term suits any data.
fn is_real_power(term: &Term) -> bool {
    term.factors.is_empty()
        && term.matrix.is_none()
        && term.coefficient.im == 0.0
        && term.coefficient.is_finite()
}

/// Refuses a `kernel` whose value at `s` is not square, or does not suit the `data`. Returns the evaluations that this took.
fn check_values(kernel: &dyn Kernel, s: Complex64, data: DataShape, settings: &Settings) -> Result<usize> {
    let (evaluator, _) = Evaluator::new(&settings.resources.ranks, kernel, s, data)?;
    let form = evaluator.outline.form;
    if form.rows != form.cols {
        return Err(Error::shape(Place::Kernel(s), "a square matrix", form));
    }
    Ok(evaluator.count())
}

/// A Prony series. Its kernel in time has a real and an imaginary part, each with a filter.
fn of_exponentials(series: &[(Complex64, Complex64)], term: &RealTerm<'_>) -> Result<Series> {
    let is_complex = series.iter().any(|(weight, rate)| weight.im != 0.0 || rate.im != 0.0);
    let count = 1 + usize::from(is_complex);
    let parts = |z: Complex64| [z.re, z.im].into_iter().take(count);
    let filter = |unit: Complex64| {
        let weights = series.iter().flat_map(|(weight, _)| parts(weight * unit.conj())).collect();
        Ok(Filter { weights, direct: 0.0, matrix: term.matrix(unit, &ONE.into())? })
    };
    let filters = [ONE, Complex64::I].into_iter().take(count).map(filter).collect::<Result<_>>()?;
    let poles = series.iter().flat_map(|(_, rate)| parts(-rate)).collect();
    Ok(Series { is_complex, poles, filters, curves: Vec::new() })
}
