//! Sums of fixed matrices, each times a scalar kernel.

use super::combination::{combine, common_form};
use super::evaluator::{Evaluator, distance};
use super::family::Family;
use super::outline::{DataShape, Field};
use super::properties::Properties;
use super::term::Term;
use super::transfer::{Computation, Formula, Kernel, Summands, evaluate_in_turn};
use super::value::{Form, Kind, Value};
use crate::algebra::{ONE, ZERO};
use crate::error::{CallbackError, Error, Place, Result, require};
use crate::runtime::ranks::Ranks;
use num_complex::Complex64;
use std::collections::HashSet;
use std::sync::Arc;

/// What single precision leaves of a [`Family`].
const FAMILY_NOISE: f64 = 1e-6;
/// Entries are counted one by one up to this many, and bounded beyond.
const COUNTED_ENTRIES: usize = 1 << 14;

/// `K(s) = Σ_k f_k(s)·A_k`, with scalar kernels `f_k` and fixed matrices `A_k`.
///
/// A march or a convolution stores only these matrices, and assembles `K` for the diagonal block alone.
/// The terms' declarations combine; a shift, sector or noise declared on the sum holds for each term.
///
/// ```
/// use parcq::faer::mat;
/// use parcq::kernels::{Power, Sum};
/// use parcq::{Complex64, Method, Solver};
///
/// // Two masses on viscoelastic springs, which creep to the static solution (1, 2).
/// let springs = mat![[2.0, -1.0], [-1.0, 1.0]];
/// let law = |s: Complex64| (1.0 + 9.0 * s) / (1.0 + s);
/// let kernel = Sum::new().term(Power::new(2.0), 1.0).term(law, springs);
/// let solution = Solver::new(Method::Bdf2, 200.0, 2000).solve(&kernel, |t| [0.0, t.tanh().powi(2)])?;
/// assert!((solution.last()[1] - 2.0).abs() < 1e-6);
/// assert_eq!(solution.stats().stored_operators, 2);
/// # Ok::<(), parcq::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Sum(Summands);

impl Sum {
    /// A sum without terms.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds `scalar(s)·matrix`. The matrix is real or complex: a number for a multiple of the identity, a
    /// dense or sparse faer matrix, or any [`Value`], such as an apply-only [operator](Value::operator).
    pub fn term(mut self, scalar: impl Kernel + Send + 'static, matrix: impl Into<Value>) -> Self {
        self.0.terms.push((Arc::new(scalar), Arc::new(matrix.into())));
        self
    }

    /// Adds all terms of a `family`.
    pub fn family(mut self, family: impl Family + 'static) -> Self {
        self.0.families.push(Arc::new(family));
        self
    }
}

impl Kernel for Sum {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        let (form, mut parts) = (self.0.form()?, Vec::new());
        for (index, (_, matrix)) in self.0.terms.iter().enumerate() {
            parts.push((self.0.scalar(index, s)?, matrix.clone()));
        }
        for family in &self.0.families {
            let operator = family.evaluate(s)?;
            parts.push((ONE, Arc::new(Value::Operator(operator))));
        }
        Ok(combine(parts, form, s)?)
    }

    /// In turn, as a family has its own use for the threads.
    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        evaluate_in_turn(&|s| self.evaluate(s), frequencies)
    }

    fn properties(&self) -> Properties {
        let of_family = |family: &Arc<dyn Family>| {
            let declared = family.properties();
            declared.noise(declared.noise.max(FAMILY_NOISE))
        };
        let of_terms = self.0.terms.iter().map(|(scalar, _)| scalar.properties());
        let all = Vec::from_iter(of_terms.chain(self.0.families.iter().map(of_family)));
        let sum = all.iter().copied().reduce(Properties::plus).unwrap_or_default().clear_of_zeros(all);
        // What a scalar declares of its shape says nothing of the matrix.
        Properties { is_scalar: false, dense: None, by_rows: false, symmetric: false, ..sum }
    }

    fn formula(&self) -> Option<Formula> {
        let mut formula = Formula { summands: Some(self.0.clone()), ..Formula::default() };
        for (scalar, matrix) in self.0.terms.iter().filter(|_| self.0.families.is_empty()) {
            formula.add(Formula::of_operand(scalar).times(&Term::of_constant(matrix).into()));
        }
        Some(formula)
    }

    fn take_part(&self, computation: &Arc<Computation>) {
        self.0.terms.iter().for_each(|(scalar, _)| scalar.take_part(computation));
    }
}

impl std::fmt::Debug for Sum {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Sum").field("terms", &self.0.count()).finish_non_exhaustive()
    }
}

impl Summands {
    /// The terms, those of the families included.
    pub(crate) fn count(&self) -> usize {
        self.terms.len() + self.families.iter().map(|family| family.terms()).sum::<usize>()
    }

    /// The scalar of term `index` at `s`.
    pub(crate) fn scalar(&self, index: usize, s: Complex64) -> Result<Complex64> {
        let place = Place::Kernel(s);
        match self.terms[index].0.evaluate(s).map_err(Error::callback(place))? {
            Value::Scalar(value) if value.is_finite() => Ok(value),
            Value::Scalar(_) => Err(Error::NotFinite { place }),
            other => {
                let reason = format!("the scalar of term {index} gives {other:?}; put the scalar first");
                Err(Error::invalid("sum", reason))
            }
        }
    }

    /// The form that holds all terms, if they go together.
    fn form(&self) -> Result<Form> {
        let of_family = |family: &Arc<dyn Family>| {
            let (rows, cols) = family.shape();
            Form { kind: Kind::Operator, rows, cols }
        };
        let of_terms = self.terms.iter().map(|(_, matrix)| Form::of(matrix));
        common_form(&Vec::from_iter(of_terms.chain(self.families.iter().map(of_family))))
    }

    /// The entries of a sparse value with these `cols`.
    fn sparse_entries(&self, cols: usize) -> usize {
        let (mut count, mut places) = (0, HashSet::new());
        for (_, matrix) in &self.terms {
            matrix.for_each_entry(cols, |i, j, _| {
                count += 1;
                places.extend((count <= COUNTED_ENTRIES).then_some((i, j)));
            });
        }
        if count <= COUNTED_ENTRIES { places.len() } else { count }
    }

    /// How far `K(conj s)` is from `conj K(s)`. Terms that are not real may make up for each other.
    fn mismatch(&self, s: Complex64, form: Form, slack: f64) -> Result<f64> {
        let (mut direct, mut mirrored) = (vec![ZERO; form.rows], vec![ZERO; form.rows]);
        for (index, (_, matrix)) in self.terms.iter().enumerate() {
            let image = match **matrix {
                Value::Scalar(value) => Value::Diagonal(vec![value; form.rows]).image(s)?,
                _ => matrix.image(s)?,
            };
            let (here, there) = (self.scalar(index, s)?, self.scalar(index, s.conj())?);
            let term = Vec::from_iter(image.iter().map(|x| here * x));
            let mirror = |x: &_| Complex64::conj(&(there * x));
            if distance(&term, image.iter().map(mirror)) > slack {
                direct.iter_mut().zip(&term).for_each(|(sum, x)| *sum += x);
                mirrored.iter_mut().zip(&image).for_each(|(sum, x)| *sum += mirror(x));
            }
        }
        Ok(distance(&direct, mirrored.into_iter()))
    }

    /// Checks the terms at the frequency `s`, and learns the sum's outline without assembling it. Also returns the
    /// terms as the `ranks` hold them.
    pub(crate) fn evaluator(
        &self,
        ranks: &Ranks,
        mut properties: Properties,
        s: Complex64,
        data: DataShape,
    ) -> Result<(Evaluator, Self)> {
        ranks.require_same(|| format!("{} terms", self.count()))?;
        let (form, slack) = (self.form()?, Evaluator::slack(&properties));
        for (index, (_, matrix)) in self.terms.iter().enumerate() {
            require(matrix.is_finite(), "sum", || {
                format!("the matrix of term {index} holds NaN or infinity")
            })?;
        }
        let mismatch = self.mismatch(s, form, slack)?;
        if mismatch > slack && data.field == Field::Real {
            return Err(Error::NotReal { frequency: s, mismatch });
        }
        let (mut held, mut is_new) = (self.clone(), false);
        for family in held.families.iter_mut().filter(|_| ranks.are_several()) {
            if let Some(split) = family.clone().split(ranks) {
                (properties.collective, is_new) = (true, is_new || !Arc::ptr_eq(family, &split));
                *family = split;
            }
        }
        let entries = if form.kind == Kind::Sparse { self.sparse_entries(form.cols) } else { 0 };
        let mut evaluator =
            Evaluator::of_form(ranks, properties, (s, form), entries, mismatch > slack, data)?;
        evaluator.stand_in = is_new.then(|| Box::new(Sum(held.clone())) as _);
        Ok((evaluator, held))
    }
}
