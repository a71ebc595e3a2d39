//! Keyword options, each passed to the Rust method of its name. Defaults and ranges are those methods' affair.

use crate::errors::to_python;
use crate::progress::observer;
use numpy::{AllowTypeChange, PyArrayLikeDyn};
use parcq::{Error, Method, Properties, Sampling, Solver, Start};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyString};
use std::str::FromStr;

/// A keyword with its value.
struct Given<'g, 'py> {
    name: &'g str,
    value: &'g Bound<'py, PyAny>,
}

type Setter<T> = (&'static str, fn(T, Given<'_, '_>) -> PyResult<T>);

const OF_SOLVERS: [Setter<Solver>; 18] = [
    ("rtol", |solver, given| Ok(solver.rtol(given.number()?))),
    ("atol", |solver, given| Ok(solver.atol(&given.numbers()?))),
    ("t_eval", |solver, given| Ok(solver.t_eval(&given.numbers()?))),
    ("dense_output", |solver, given| Ok(solver.dense_output(given.flag()?))),
    ("jumps", |solver, given| Ok(solver.jumps(&given.numbers()?))),
    ("grid", |solver, given| Ok(solver.grid(&given.numbers()?))),
    ("max_step", |solver, given| Ok(solver.max_step(given.number()?))),
    ("keep_every", |solver, given| Ok(solver.keep_every(count(given.name, given.value)?))),
    ("t0", |solver, given| Ok(solver.t0(given.number()?))),
    ("method", |solver, given| Ok(solver.with_method(given.method()?))),
    ("tol", |solver, given| Ok(solver.tol(given.number()?))),
    ("sampling", |solver, given| Ok(solver.sampling(given.sampling()?))),
    ("history", |solver, given| {
        Ok(solver.history(given.parse("a name (the values before the start are prehistory)")?))
    }),
    ("start", |solver, given| Ok(solver.start(given.start()?))),
    ("verify", |solver, given| Ok(solver.verify(given.flag()?))),
    ("progress", |solver, given| Ok(solver.observer(observer(Some(given.flag()?))))),
    ("memory_limit", |solver, given| Ok(solver.memory_limit(given.bytes()?))),
    ("operator_limit", |solver, given| Ok(solver.operator_limit(count(given.name, given.value)?))),
];

/// These see only the values that [ask for something](asks).
const OF_KERNELS: [Setter<Properties>; 9] = [
    ("growth", |properties, given| Ok(properties.growth(given.number()?))),
    ("memory", |properties, given| Ok(properties.memory(given.number()?))),
    ("sector", |properties, given| Ok(properties.sector(given.number()?))),
    ("shift", |properties, given| Ok(properties.shift(given.number()?))),
    ("noise", |properties, given| Ok(properties.noise(given.number()?))),
    ("symmetric", |properties, given| given.flag().map(|_| properties.symmetric())),
    ("costly", |properties, given| Ok(if given.flag()? { properties.costly() } else { properties.cheap() })),
    ("cheap", |properties, given| given.flag().map(|_| properties.cheap())),
    // Only a Python function can be called from other threads or not, and it looks for this itself.
    ("serial", |properties, given| given.flag().map(|_| properties)),
];

/// These reach Rust as parts of a problem, or as ranks.
const OTHERS: [&str; 4] = ["event", "event_direction", "callback", "comm"];

pub fn declarations() -> [&'static str; OF_KERNELS.len()] {
    OF_KERNELS.map(|(name, _)| name)
}

/// Whether an option with this `value` is passed on.
fn asks(name: &str, value: &Bound<'_, PyAny>) -> bool {
    match name {
        "symmetric" | "cheap" | "serial"
            if value.extract::<bool>().is_ok_and(|flag| flag == (name == "serial")) =>
        {
            false
        }
        _ => !value.is_none(),
    }
}

/// Whether it also differs from the default. A call that cannot honour an option still takes that.
#[pyfunction]
pub fn differs(name: &str, value: &Bound<'_, PyAny>) -> bool {
    let default = Solver::new(Method::Bdf2, 1.0, 1);
    let (given, choices) = (Given { name, value }, default.choices());
    match name {
        _ if !asks(name, value) => false,
        "tol" => given.number().ok() != Some(default.tolerance()),
        "sampling" => given.sampling().ok() != Some(choices.sampling),
        "history" => given.parse("a name").ok() != Some(choices.history),
        "start" => given.start().ok() != Some(choices.start),
        "verify" => given.flag().ok() != Some(true),
        _ => true,
    }
}

/// Whether the `options` hold one of this `name` that asks for something.
pub fn has(options: &Bound<'_, PyDict>, name: &str) -> PyResult<bool> {
    Ok(options.get_item(name)?.is_some_and(|value| asks(name, &value)))
}

pub fn configure(solver: Solver, options: &Bound<'_, PyDict>) -> PyResult<Solver> {
    apply(solver, &OF_SOLVERS, options)
}

pub fn declare(properties: Properties, options: &Bound<'_, PyDict>) -> PyResult<Properties> {
    let is_costly = |flag: Bound<'_, PyAny>| flag.extract::<bool>().is_ok_and(|flag| flag);
    if has(options, "cheap")? && options.get_item("costly")?.is_some_and(is_costly) {
        return Err(PyValueError::new_err(
            "invalid cheap: the kernel is declared costly too; give one of them",
        ));
    }
    apply(properties, &OF_KERNELS, options)
}

fn apply<T>(target: T, setters: &[Setter<T>], options: &Bound<'_, PyDict>) -> PyResult<T> {
    options.iter().try_fold(target, |target, (name, value)| {
        let name = name.cast::<PyString>()?.to_str()?;
        let known = || OF_SOLVERS.iter().map(|setter| setter.0).chain(OTHERS).chain(declarations());
        match setters.iter().find(|setter| setter.0 == name) {
            Some((_, set)) if asks(name, &value) => set(target, Given { name, value: &value }),
            _ if known().any(|option| option == name) => Ok(target),
            _ => {
                let known = Vec::from_iter(known()).join(", ");
                Err(PyTypeError::new_err(format!("there is no option '{name}'; the options are {known}")))
            }
        }
    })
}

/// An argument that counts something.
#[pyfunction]
pub fn count(name: &str, value: &Bound<'_, PyAny>) -> PyResult<usize> {
    if value.is_instance_of::<PyBool>()
        || !value.get_type().hasattr(pyo3::intern!(value.py(), "__index__"))?
    {
        return Err(Given { name, value }.expected("an integer"));
    }
    let count = value.extract::<i64>().ok().and_then(|count| count.try_into().ok());
    count.ok_or_else(|| PyValueError::new_err(format!("invalid {name}: {value} is negative or too large")))
}

#[derive(FromPyObject)]
enum Coefficients {
    Tableau { a: Vec<Vec<f64>>, b: Vec<f64>, c: Vec<f64> },
    GeneratingFunction { numerator: Vec<f64>, denominator: Vec<f64> },
}

impl Given<'_, '_> {
    fn expected(&self, kind: &str) -> PyErr {
        PyTypeError::new_err(format!("{} must be {kind}, not {:.80}", self.name, format!("{:?}", self.value)))
    }

    fn number(&self) -> PyResult<f64> {
        self.value.extract().map_err(|_| self.expected("a real number"))
    }

    fn flag(&self) -> PyResult<bool> {
        self.value.extract().map_err(|_| self.expected("True or False"))
    }

    fn bytes(&self) -> PyResult<u64> {
        let refusal = || format!("invalid {}: {} is not a positive number of bytes", self.name, self.value);
        let bytes = self.number()?;
        if bytes > 0.0 { Ok(bytes as u64) } else { Err(PyValueError::new_err(refusal())) }
    }

    /// NumPy's own conversion would drop a mask or an imaginary part, and read text.
    fn numbers(&self) -> PyResult<Vec<f64>> {
        let numpy = self.value.py().import("numpy")?;
        let array = numpy.call_method1("asarray", (self.value,))?;
        let kind: char = array.getattr("dtype")?.getattr("kind")?.extract()?;
        let is_masked = self.value.hasattr("mask")?
            && numpy.getattr("ma")?.call_method1("is_masked", (self.value,))?.is_truthy()?;
        if is_masked || !"iuf".contains(kind) || array.getattr("ndim")?.gt(1)? {
            let (name, found) = (self.name, format!("{array:?}"));
            let reason = format!("invalid {name}: give a real number or a list of them, not {found:.80}");
            return Err(PyValueError::new_err(reason));
        }
        Ok(array.extract::<PyArrayLikeDyn<'_, f64, AllowTypeChange>>()?.as_array().iter().copied().collect())
    }

    /// From its name. The error for another type says what `kind` the option takes.
    fn parse<T: FromStr<Err = Error>>(&self, kind: &str) -> PyResult<T> {
        self.value.cast::<PyString>().map_err(|_| self.expected(kind))?.to_str()?.parse().map_err(to_python)
    }

    /// Trying a name as anything else would cost an exception.
    fn unless_named(&self) -> Option<&Bound<'_, PyAny>> {
        Some(self.value).filter(|value| !value.is_instance_of::<PyString>())
    }

    fn method(&self) -> PyResult<Method> {
        match self.unless_named().and_then(|value| value.extract().ok()) {
            Some(Coefficients::Tableau { a, b, c }) => Ok(Method::tableau(a, b, c)),
            Some(Coefficients::GeneratingFunction { numerator, denominator }) => {
                Ok(Method::generating_function(numerator, denominator))
            }
            None => self.parse("a name, or a Tableau or a GeneratingFunction of real numbers"),
        }
    }

    fn sampling(&self) -> PyResult<Sampling> {
        let rate = self.unless_named().and_then(|paper| paper.getattr("rate").ok()?.extract().ok());
        rate.map_or_else(
            || self.parse("a name, or a Paper with a real rate"),
            |rate| Ok(Sampling::paper(rate)),
        )
    }

    fn start(&self) -> PyResult<Start> {
        match self.unless_named().and_then(|value| value.extract().ok()) {
            Some(exponents) => Ok(Start::Exponents(exponents)),
            None => self.parse("a name or a list of exponents"),
        }
    }
}
