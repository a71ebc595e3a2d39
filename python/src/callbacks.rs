//! Python functions of time and of the solution.

use crate::domain;
use crate::exceptions::TurnedComplexError;
use crate::signals::of_callback;
use crate::watch::{WatchParts, watched};
use numpy::{Element, PyArray1, PyArrayMethods, PyReadonlyArray1, PyUntypedArrayMethods};
use parcq::{CallbackError, Caputo, Complex64, Number, Sample, Signal, Term};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyList};

/// `f64` or `Complex64`, with its conversions.
pub trait Scalar: Number + Element + From<f64> + for<'py> IntoPyObject<'py> {}

impl Scalar for f64 {}
impl Scalar for Complex64 {}

/// Calls `$function::<T>(…)` with the kind of number that `$complex` asks for.
macro_rules! for_number {
    ($complex:expr, $function:ident($($argument:expr),*)) => {
        if $complex { $function::<parcq::Complex64>($($argument),*) } else { $function::<f64>($($argument),*) }
    };
}
pub(crate) use for_number;

/// A user's function, and the Python function that checks any result that is not plainly right.
#[derive(FromPyObject)]
pub struct Function {
    function: Py<PyAny>,
    coerce: Py<PyAny>,
    /// Whether `u` is passed as a number.
    scalar: bool,
}

impl Function {
    /// A `u` outside the function's domain gives NaN.
    fn call<T: Scalar>(&self, t: f64, u: Option<&[T]>, out: &mut [T]) -> PyResult<()> {
        let is_inside = self.call_and_read(t, u, out, copy_plain, |coerced, out| {
            coerced
                .extract::<PyReadonlyArray1<'_, T>>()?
                .as_slice()
                .map(|values| out.copy_from_slice(values))
                .map_err(PyErr::from)
        })?;
        if !is_inside {
            out.fill(f64::NAN.into());
        }
        Ok(())
    }

    /// For a Jacobian that is coerced to the rows, the columns and the values of its entries.
    fn call_for_entries<T: Scalar>(&self, t: f64, u: &[T], out: &mut Vec<(usize, usize, T)>) -> PyResult<()> {
        type Indices<'py> = PyReadonlyArray1<'py, usize>;
        let is_inside = self.call_and_read(
            t,
            Some(u),
            out,
            |_, _| false,
            |coerced, out| {
                let (rows, columns, values): (Indices<'_>, Indices<'_>, PyReadonlyArray1<'_, T>) =
                    coerced.extract()?;
                let places = rows.as_slice()?.iter().zip(columns.as_slice()?);
                out.extend(places.zip(values.as_slice()?).map(|((&i, &j), &value)| (i, j, value)));
                Ok(())
            },
        )?;
        out.extend((!is_inside).then(|| (0, 0, f64::NAN.into())));
        Ok(())
    }

    /// Whether `u` is inside the domain. A result that `read_plain` declines is coerced.
    #[inline]
    fn call_and_read<T: Scalar, Out: ?Sized>(
        &self,
        t: f64,
        u: Option<&[T]>,
        out: &mut Out,
        read_plain: impl Fn(&Bound<'_, PyAny>, &mut Out) -> bool,
        read_coerced: impl Fn(&Bound<'_, PyAny>, &mut Out) -> PyResult<()>,
    ) -> PyResult<bool> {
        Python::attach(|py| {
            let function = self.function.bind(py);
            let result = match u {
                None => function.call1((t,)),
                Some(&[u]) if self.scalar => function.call1((t, u)),
                Some(u) => function.call1((t, PyArray1::from_slice(py, u))),
            };
            domain::count_call();
            let excuse = match result {
                Ok(result) if read_plain(&result, out) => return Ok(true),
                Ok(result) => match self.coerce.bind(py).call1((result, t)) {
                    Ok(coerced) => return read_coerced(&coerced, out).map(|()| true),
                    Err(error) if u.is_some() && error.is_instance_of::<TurnedComplexError>(py) => error,
                    Err(error) => return Err(error),
                },
                Err(error) if u.is_some() && domain::is_excuse(py, &error) => error,
                Err(error) => return Err(error),
            };
            domain::remember(excuse);
            Ok(false)
        })
    }

    fn on_solution<T: Scalar>(self) -> impl FnMut(f64, &[T], &mut [T]) -> Result<(), CallbackError> {
        move |t, u, out| self.call(t, Some(u), out).map_err(of_callback)
    }
}

/// The usual results: a float, a list of floats, or a vector of the right type and with no mask.
fn copy_plain<T: Scalar>(result: &Bound<'_, PyAny>, out: &mut [T]) -> bool {
    if let (Ok(number), [only]) = (result.cast::<PyFloat>(), &mut *out) {
        *only = number.value().into();
        true
    } else if let Ok(list) = result.cast::<PyList>() {
        list.len() == out.len()
            && list
                .iter()
                .zip(out)
                .all(|(item, out)| item.cast::<PyFloat>().map(|number| *out = number.value().into()).is_ok())
    } else if let Ok(array) = result.cast_exact::<PyArray1<T>>() {
        array.len() == out.len()
            && array
                .try_readonly()
                .is_ok_and(|array| array.as_slice().map(|values| out.copy_from_slice(values)).is_ok())
    } else {
        false
    }
}

/// A term; without a function it is the identity.
#[derive(FromPyObject)]
pub struct TermParts {
    function: Option<Function>,
    jacobian: Option<Function>,
    diagonal: bool,
    /// Whether the Jacobian comes as its entries.
    by_entries: bool,
    sparsity: Option<(Vec<usize>, Vec<usize>)>,
    autonomous: bool,
}

impl TermParts {
    pub fn into_term<T: Scalar>(self) -> Term<'static, T> {
        let Some(function) = self.function else { return Term::identity() };
        let term = Term::new(function.on_solution());
        let term = if self.autonomous { term.autonomous() } else { term };
        match (self.jacobian, self.diagonal) {
            (Some(jacobian), true) => term.diagonal_jacobian(jacobian.on_solution()),
            (Some(jacobian), false) if self.by_entries => term
                .sparse_jacobian(move |t, u, out| jacobian.call_for_entries(t, u, out).map_err(of_callback)),
            (Some(jacobian), false) => term.jacobian(jacobian.on_solution()),
            (None, true) => term.uncoupled(),
            (None, false) => self
                .sparsity
                .into_iter()
                .fold(term, |term, (rows, columns)| term.sparsity(rows.into_iter().zip(columns))),
        }
    }
}

/// A function of time, or samples. A single one is a constant.
#[derive(FromPyObject)]
pub struct SignalParts {
    function: Option<Function>,
    #[pyo3(from_py_with = to_vec)]
    samples: Vec<f64>,
    dimension: usize,
    on_stages: bool,
}

pub fn to_vec(array: &Bound<'_, PyAny>) -> PyResult<Vec<f64>> {
    Ok(array.extract::<PyReadonlyArray1<'_, f64>>()?.as_array().to_vec())
}

impl SignalParts {
    pub fn signal<T: Scalar>(&self) -> Signal<'_, T> {
        let samples: &[T] = bytemuck::cast_slice(&self.samples);
        match &self.function {
            Some(function) => Signal::function(move |t| Pending {
                function,
                t,
                dimension: self.dimension,
                number: Default::default(),
            }),
            None if samples.len() == self.dimension && !self.on_stages => {
                Signal::function(move |_| Constant(samples))
            }
            None if self.on_stages => Signal::stage_samples(samples, self.dimension),
            None => Signal::samples(samples, self.dimension),
        }
    }
}

/// The value at all times, which is copied with no allocation.
struct Constant<'v, T>(&'v [T]);

impl<T: Scalar> Sample for Constant<'_, T> {
    type Number = T;

    fn append_to(self, out: &mut Vec<T>) -> Result<(), CallbackError> {
        out.extend_from_slice(self.0);
        Ok(())
    }
}

/// A call that writes its result where the solver wants it.
struct Pending<'f, T> {
    function: &'f Function,
    t: f64,
    dimension: usize,
    number: std::marker::PhantomData<T>,
}

impl<T: Scalar> Sample for Pending<'_, T> {
    type Number = T;

    fn append_to(self, out: &mut Vec<T>) -> Result<(), CallbackError> {
        let start = out.len();
        out.resize(start + self.dimension, T::default());
        Ok(self.function.call(self.t, None, &mut out[start..])?)
    }
}

/// An equation; `first_kind` picks that entry point.
#[derive(FromPyObject)]
pub struct EquationParts {
    rhs: SignalParts,
    integrand: Option<TermParts>,
    reaction: Option<TermParts>,
    first_kind: bool,
    watch: Option<WatchParts>,
}

impl EquationParts {
    pub fn with<T: Scalar, R>(self, solve: impl FnOnce(parcq::Equation<'_, T>) -> R) -> R {
        let (rhs, integrand) = (self.rhs.signal(), self.integrand.map(TermParts::into_term));
        let equation = match (integrand, self.first_kind) {
            (Some(integrand), true) => parcq::Equation::first_kind(integrand, rhs),
            (integrand, _) => {
                integrand.into_iter().fold(parcq::Equation::new(rhs), parcq::Equation::integrand)
            }
        };
        let equation = watched!(equation, self.watch);
        solve(self.reaction.map(TermParts::into_term).into_iter().fold(equation, parcq::Equation::reaction))
    }
}

/// A Caputo equation. `initial` holds `u(0)` and then its derivatives, and the `terms` have their orders apart.
#[derive(FromPyObject)]
pub struct CaputoParts {
    orders: Vec<f64>,
    g: TermParts,
    #[pyo3(from_py_with = to_vec)]
    initial: Vec<f64>,
    dimension: usize,
    terms: (Vec<f64>, Vec<f64>),
    delays: Option<(Vec<f64>, Function)>,
    watch: Option<WatchParts>,
}

impl CaputoParts {
    pub fn with<T: Scalar, R>(self, solve: impl FnOnce(Caputo<'_, T>) -> R) -> R {
        let Self { orders, g, initial, dimension, terms, delays, watch } = self;
        let (value, derivatives) = bytemuck::cast_slice(&initial).split_at(dimension);
        let problem = Caputo::<T>::new(&orders, g.into_term(), value)
            .derivatives(&Vec::from_iter(derivatives.chunks(dimension.max(1))))
            .terms(&Vec::from_iter(bytemuck::cast_slice(&terms.0).iter().copied().zip(terms.1)));
        let problem = watched!(problem, watch);
        solve(match &delays {
            Some((delays, function)) => problem.delays(delays, move |t| Pending {
                function,
                t,
                dimension,
                number: Default::default(),
            }),
            None => problem,
        })
    }
}
