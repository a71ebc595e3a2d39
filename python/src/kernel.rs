//! Kernels: Python callables, and the ready ones.

use crate::callbacks::{Scalar, for_number};
use crate::errors::{detached, to_python};
use crate::function::Callable;
use crate::mesh::Mesh;
use crate::options::{declare, has};
use crate::signals::{check_signals, of_callback};
use crate::values::{to_array, to_value, to_values};
use numpy::{AllowTypeChange, PyArray1, PyArrayLike1, PyReadonlyArray1};
use parcq::bem::{BoundaryOperator, Layer, Potential, SingleLayer, Space};
use parcq::faer::Mat;
use parcq::kernels::{
    Cached, Combined, Delay, Exponential, HavriliakNegami, MittagLeffler, Power, Prony, Sampled, Sphere, Sum,
    TemperedPower, TimeDomain,
};
use parcq::{CallbackError, Complex64, Error, Method, Operator, Properties, Solver, Value};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::path::PathBuf;
use std::sync::Arc;

#[pyclass(frozen)]
#[derive(Clone)]
pub struct Kernel {
    inner: Arc<dyn parcq::Kernel + Send>,
    properties: Properties,
}

impl Kernel {
    pub fn wrap(kernel: impl parcq::Kernel + Send + 'static) -> Self {
        Self { properties: kernel.properties(), inner: Arc::new(kernel) }
    }
}

impl parcq::Kernel for Kernel {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.inner.evaluate(s)
    }

    fn wrapped(&self) -> Option<&dyn parcq::Kernel> {
        Some(&*self.inner)
    }

    fn properties(&self) -> Properties {
        self.properties
    }
}

#[pymethods]
impl Kernel {
    /// A Python function, with a `shape` if it goes by rows. The term of a sum has no `options`.
    #[new]
    fn new(
        evaluator: Py<PyAny>,
        vectorized: bool,
        shape: Option<(usize, usize)>,
        options: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Self> {
        let serial = !options.map_or(Ok(false), |options| has(options, "serial"))?;
        let rows = shape.map(|(rows, _)| (0, rows));
        let mut kernel =
            Self::wrap(Callable { evaluator: evaluator.into(), serial, vectorized, shape, rows });
        let Some(options) = options else { return Ok(kernel) };
        // The interpreter makes each single call dear.
        if !vectorized {
            kernel.properties = kernel.properties.interpreted();
        }
        kernel.declare(options)
    }

    #[staticmethod]
    fn ready(name: &str, parameter: f64) -> PyResult<Self> {
        Ok(match name {
            "power" => Self::wrap(Power::new(parameter)),
            "delay" => Self::wrap(Delay::new(parameter)),
            "exponential" => Self::wrap(Exponential::new(parameter)),
            "sphere" => Self::wrap(Sphere::new(parameter)),
            _ => return Err(PyValueError::new_err(format!("there is no ready kernel {name:?}"))),
        })
    }

    #[staticmethod]
    fn tempered_power(exponent: f64, rate: f64) -> PyResult<Self> {
        TemperedPower::new(exponent, rate).map(Self::wrap).map_err(to_python)
    }

    #[staticmethod]
    fn mittag_leffler(alpha: f64, rate: f64, beta: f64) -> PyResult<Self> {
        MittagLeffler::new(alpha, rate).and_then(|law| law.beta(beta)).map(Self::wrap).map_err(to_python)
    }

    #[staticmethod]
    fn havriliak_negami(alpha: f64, beta: f64, time: f64) -> PyResult<Self> {
        HavriliakNegami::new(alpha, beta, time).map(Self::wrap).map_err(to_python)
    }

    #[staticmethod]
    fn prony(weights: Vec<Complex64>, rates: Vec<Complex64>) -> PyResult<Self> {
        Prony::new(&weights, &rates).map(Self::wrap).map_err(to_python)
    }

    /// `evaluate` maps an array of times to an array or a tuple of scalars, or to a list of values.
    #[staticmethod]
    fn time_domain(evaluate: Py<PyAny>, singularity: f64) -> Self {
        let values = move |times: &[f64]| {
            Python::attach(|py| to_values(&evaluate.bind(py).call1((PyArray1::from_slice(py, times),))?))
                .map_err(of_callback)
        };
        Self::wrap(TimeDomain::vectorized(values).singularity(singularity))
    }

    /// A scalar kernel has no `shape`.
    #[staticmethod]
    fn sampled(
        times: PyReadonlyArray1<'_, f64>,
        values: PyReadonlyArray1<'_, f64>,
        shape: Option<(usize, usize)>,
        complex: bool,
        singularity: f64,
        zero_beyond: bool,
    ) -> PyResult<Self> {
        fn build<T: Scalar>(
            times: &[f64],
            values: &[f64],
            shape: Option<(usize, usize)>,
        ) -> Result<Sampled, Error> {
            let values: &[T] = bytemuck::cast_slice(values);
            shape.map_or_else(
                || Sampled::new(times, values),
                |(rows, cols)| Sampled::matrices(times, rows, cols, values),
            )
        }
        let (times, values) = (times.as_slice()?, values.as_slice()?);
        let kernel =
            for_number!(complex, build(times, values, shape)).map_err(to_python)?.singularity(singularity);
        Ok(Self::wrap(if zero_beyond { kernel.zero_beyond() } else { kernel }))
    }

    #[staticmethod]
    fn constant(value: Complex64) -> Self {
        Self::wrap(Combined::product(value, 1.0))
    }

    /// A sum or a product, with a kernel or a number.
    fn combined(&self, is_product: bool, other: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok(Self::wrap(match (other.cast::<Self>(), is_product) {
            (Ok(other), true) => Combined::product(self.clone(), other.get().clone()),
            (Ok(other), false) => Combined::sum(self.clone(), other.get().clone()),
            (Err(_), true) => Combined::product(self.clone(), other.extract::<Complex64>()?),
            (Err(_), false) => Combined::sum(self.clone(), other.extract::<Complex64>()?),
        }))
    }

    #[staticmethod]
    fn single_layer(mesh: &Mesh, speed: f64) -> PyResult<Self> {
        SingleLayer::new(&mesh.0, speed).map(Self::wrap).map_err(to_python)
    }

    #[staticmethod]
    fn potential(mesh: &Mesh, speed: f64, points: Vec<[f64; 3]>) -> PyResult<Self> {
        Potential::new(&mesh.0, speed, &points).map(Self::wrap).map_err(to_python)
    }

    #[staticmethod]
    fn single_layer_shells(py: Python<'_>, mesh: &Mesh, speed: f64, highest: Option<f64>) -> PyResult<Self> {
        detached(py, || SingleLayer::new(&mesh.0, speed)?.shells(highest)).map(Self::wrap)
    }

    #[staticmethod]
    fn potential_shells(
        py: Python<'_>,
        mesh: &Mesh,
        speed: f64,
        points: Vec<[f64; 3]>,
        highest: Option<f64>,
    ) -> PyResult<Self> {
        detached(py, || Potential::new(&mesh.0, speed, &points)?.shells(highest)).map(Self::wrap)
    }

    /// `rows` names a space, or lists points.
    #[staticmethod]
    fn boundary_operator(mesh: &Mesh, speed: f64, layer: &str, rows: Rows, trial: &str) -> PyResult<Self> {
        rows.operator(mesh, speed, layer, trial).map(Self::wrap).map_err(to_python)
    }

    #[staticmethod]
    fn boundary_operator_shells(
        py: Python<'_>,
        mesh: &Mesh,
        speed: f64,
        layer: &str,
        rows: Rows,
        trial: &str,
    ) -> PyResult<Self> {
        detached(py, || rows.operator(mesh, speed, layer, trial)?.shells()).map(Self::wrap)
    }

    /// Each matrix comes as a kernel's value does.
    #[staticmethod]
    fn sum(terms: Vec<(Bound<'_, Self>, Bound<'_, PyAny>)>) -> PyResult<Self> {
        let add = |sum: Sum, (scalar, matrix): (Bound<'_, Self>, Bound<'_, PyAny>)| {
            PyResult::Ok(sum.term(scalar.get().clone(), to_value(&matrix)?))
        };
        terms.into_iter().try_fold(Sum::new(), add).map(Self::wrap)
    }

    fn cached(&self, folder: PathBuf) -> Self {
        Self::wrap(Cached::new(self.clone(), folder))
    }

    /// What the `options` leave out stays as the kernel has it.
    fn declare(&self, options: &Bound<'_, PyDict>) -> PyResult<Self> {
        Ok(Self { inner: self.inner.clone(), properties: declare(self.properties, options)? })
    }

    /// The value of a ready kernel: a number, a matrix or an operator.
    fn value<'py>(&self, py: Python<'py>, s: Complex64) -> PyResult<Bound<'py, PyAny>> {
        let watcher = Solver::new(Method::Bdf1, 1.0, 1).observer(|_| check_signals());
        match detached(py, || watcher.evaluate(self, s))? {
            Value::Scalar(value) => Ok(value.into_pyobject(py)?.into_any()),
            Value::Dense(matrix) => to_array(py, matrix.as_ref()),
            Value::Sparse(matrix) => to_array(py, matrix.to_dense().as_ref()),
            Value::Diagonal(entries) => {
                let entry = |i: usize, j| if i == j { entries[i] } else { Complex64::ZERO };
                to_array(py, Mat::from_fn(entries.len(), entries.len(), entry).as_ref())
            }
            Value::Operator(operator) => Ok(Bound::new(py, Applied(operator))?.into_any()),
            other => Err(PyValueError::new_err(format!("{other:?} is not the value of a ready kernel"))),
        }
    }
}

#[derive(FromPyObject)]
enum Rows {
    Space(String),
    Points(Vec<[f64; 3]>),
}

impl Rows {
    fn operator(&self, mesh: &Mesh, speed: f64, layer: &str, trial: &str) -> Result<BoundaryOperator, Error> {
        let unknown =
            |what, name: &str, known: &str| Error::invalid(what, format!("{name:?} is unknown; use {known}"));
        let space = |name: &str| match name {
            "constant" => Ok(Space::Constant),
            "linear" => Ok(Space::Linear),
            _ => Err(unknown("space", name, "constant or linear")),
        };
        let layer = match layer {
            "single" => Layer::Single,
            "double" => Layer::Double,
            "adjoint" => Layer::Adjoint,
            "hypersingular" => Layer::Hypersingular,
            _ => return Err(unknown("layer", layer, "single, double, adjoint or hypersingular")),
        };
        match self {
            Self::Space(test) => BoundaryOperator::new(&mesh.0, speed, layer, space(test)?, space(trial)?),
            Self::Points(points) => BoundaryOperator::potential(&mesh.0, speed, layer, space(trial)?, points),
        }
    }
}

/// A native value that can only be applied.
#[pyclass(frozen)]
struct Applied(Box<dyn Operator>);

#[pymethods]
impl Applied {
    #[getter]
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn matvec<'py>(
        &self,
        py: Python<'py>,
        x: PyArrayLike1<'py, Complex64, AllowTypeChange>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let ((rows, cols), x) = (self.0.shape(), x.as_array());
        if x.len() != cols {
            return Err(PyValueError::new_err(format!("the operator takes {cols} numbers, not {}", x.len())));
        }
        let (x, mut y) = (Mat::from_fn(cols, 1, |i, _| x[i]), Mat::zeros(rows, 1));
        py.detach(|| self.0.apply(x.as_ref(), y.as_mut()))
            .map_err(|error| PyValueError::new_err(error.to_string()))?;
        Ok(PyArray1::from_slice(py, y.col_as_slice(0)).into_any())
    }
}
