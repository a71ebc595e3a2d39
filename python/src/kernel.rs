//! Kernels: Python callables, and the ready ones.

use crate::errors::to_python;
use crate::scattering::Mesh;
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use parcq::bem::{Potential, SingleLayer};
use parcq::faer::sparse::{SparseColMat, Triplet};
use parcq::faer::{Mat, MatMut, MatRef};
use parcq::kernels::{Delay, Exponential, Power, Sphere};
use parcq::{CallbackError, Complex64, Operator, Properties, Value};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rayon::prelude::*;
use std::sync::Arc;

/// What the caller has declared; the rest stays as the kernel has it.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Declarations {
    growth: Option<f64>,
    memory: Option<f64>,
    noise: Option<f64>,
    sector: Option<f64>,
    shift: Option<f64>,
    symmetric: bool,
    costly: bool,
    serial: bool,
}

#[pyclass(frozen)]
#[derive(Clone)]
pub struct Kernel {
    inner: Arc<dyn parcq::Kernel + Send>,
    properties: Properties,
}

impl Kernel {
    fn wrap(kernel: impl parcq::Kernel + Send + 'static) -> Self {
        Self { properties: kernel.properties(), inner: Arc::new(kernel) }
    }
}

impl parcq::Kernel for Kernel {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.inner.evaluate(s)
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        self.inner.evaluate_many(frequencies)
    }

    fn properties(&self) -> Properties {
        self.properties
    }
}

#[pymethods]
impl Kernel {
    /// `evaluate` maps an array of frequencies to an array of scalars or a list of values.
    #[new]
    fn new(evaluate: Py<PyAny>, serial: bool) -> Self {
        Self::wrap(Callable { evaluate, serial })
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
    fn single_layer(mesh: &Mesh, speed: f64) -> PyResult<Self> {
        SingleLayer::new(&mesh.0, speed).map(Self::wrap).map_err(to_python)
    }

    #[staticmethod]
    fn potential(mesh: &Mesh, speed: f64, points: Vec<[f64; 3]>) -> PyResult<Self> {
        Potential::new(&mesh.0, speed, &points).map(Self::wrap).map_err(to_python)
    }

    fn declare(&self, declared: Declarations) -> Self {
        let Declarations { growth, memory, noise, sector, shift, symmetric, costly, serial } = declared;
        let mut properties = self.properties;
        let numbers = [
            Properties::growth,
            Properties::memory,
            Properties::noise,
            Properties::sector,
            Properties::shift,
        ];
        for (declare, value) in numbers.into_iter().zip([growth, memory, noise, sector, shift]) {
            properties = value.map_or(properties, |value| declare(properties, value));
        }
        for (declare, wanted) in [Properties::symmetric, Properties::costly, Properties::serial]
            .into_iter()
            .zip([symmetric, costly, serial])
        {
            properties = if wanted { declare(properties) } else { properties };
        }
        Self { inner: self.inner.clone(), properties }
    }

    /// The value of a ready kernel: a number or a matrix.
    fn value<'py>(&self, py: Python<'py>, s: Complex64) -> PyResult<Bound<'py, PyAny>> {
        match py
            .detach(|| self.inner.evaluate(s))
            .map_err(|error| PyValueError::new_err(error.to_string()))?
        {
            Value::Scalar(value) => Ok(value.into_pyobject(py)?.into_any()),
            Value::Dense(matrix) => to_array(py, matrix.as_ref()),
            other => Err(PyValueError::new_err(format!("{other:?} is not the value of a ready kernel"))),
        }
    }
}

struct Callable {
    evaluate: Py<PyAny>,
    serial: bool,
}

impl Callable {
    fn call(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        let values = Python::attach(|py| -> PyResult<Vec<Value>> {
            let result = self.evaluate.bind(py).call1((PyArray1::from_slice(py, frequencies),))?;
            match result.extract::<PyReadonlyArray1<'_, Complex64>>() {
                Ok(scalars) => Ok(scalars.as_array().iter().map(|&value| Value::Scalar(value)).collect()),
                Err(_) => result.try_iter()?.map(|item| to_value(&item?)).collect(),
            }
        });
        values.map_or_else(|error| vec![Err(error.into())], |values| values.into_iter().map(Ok).collect())
    }
}

impl parcq::Kernel for Callable {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.call(&[s]).pop().ok_or("the kernel returned no value")?
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        if self.serial {
            return self.call(frequencies);
        }
        frequencies
            .par_chunks(frequencies.len().div_ceil(rayon::current_num_threads()))
            .flat_map_iter(|part| self.call(part))
            .collect()
    }
}

type Coordinates<'py> = (
    (usize, usize),
    PyReadonlyArray1<'py, usize>,
    PyReadonlyArray1<'py, usize>,
    PyReadonlyArray1<'py, Complex64>,
);

fn to_value(item: &Bound<'_, PyAny>) -> PyResult<Value> {
    if let Ok(array) = item.extract::<PyReadonlyArray2<'_, Complex64>>() {
        let array = array.as_array();
        Ok(Value::Dense(match array.as_slice() {
            Some(by_rows) => MatRef::from_row_major_slice(by_rows, array.nrows(), array.ncols()).to_owned(),
            None => Mat::from_fn(array.nrows(), array.ncols(), |i, j| array[(i, j)]),
        }))
    } else if let Ok(((rows, cols), i, j, entries)) = item.extract::<Coordinates<'_>>() {
        let places = i.as_slice()?.iter().zip(j.as_slice()?);
        let triplets: Vec<_> =
            places.zip(entries.as_slice()?).map(|((&i, &j), &entry)| Triplet::new(i, j, entry)).collect();
        let matrix = SparseColMat::try_new_from_triplets(rows, cols, &triplets);
        Ok(Value::Sparse(Box::new(matrix.map_err(|error| {
            PyValueError::new_err(format!("the kernel's sparse matrix is invalid: {error}"))
        })?)))
    } else if let Ok(scalar) = item.extract::<Complex64>() {
        Ok(Value::Scalar(scalar))
    } else {
        Ok(Value::operator(Wrapped {
            shape: item.getattr("shape")?.extract()?,
            operator: item.clone().unbind(),
        }))
    }
}

fn to_array<'py>(py: Python<'py>, matrix: MatRef<'_, Complex64>) -> PyResult<Bound<'py, PyAny>> {
    let by_columns: Vec<Complex64> = matrix.col_iter().flat_map(|column| column.iter().copied()).collect();
    PyArray1::from_vec(py, by_columns).reshape([matrix.ncols(), matrix.nrows()])?.getattr("T")
}

struct Wrapped {
    operator: Py<PyAny>,
    shape: (usize, usize),
}

impl Wrapped {
    /// Calls `method`, which returns a checked array, or `None` if the operator cannot do that.
    fn call(
        &self,
        method: &str,
        x: Option<MatRef<'_, Complex64>>,
        mut y: MatMut<'_, Complex64>,
    ) -> Result<bool, CallbackError> {
        let done = Python::attach(|py| -> PyResult<bool> {
            let result =
                self.operator.bind(py).call_method1(method, (to_array(py, x.unwrap_or(y.as_ref()))?,))?;
            let Some(result) = result.extract::<Option<PyReadonlyArray2<'_, Complex64>>>()? else {
                return Ok(false);
            };
            result.as_array().indexed_iter().for_each(|(place, &entry)| y[place] = entry);
            Ok(true)
        });
        Ok(done?)
    }
}

impl Operator for Wrapped {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn apply(&self, x: MatRef<'_, Complex64>, y: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        self.call("apply", Some(x), y).map(drop)
    }

    fn solve(&self, x: MatMut<'_, Complex64>) -> Result<bool, CallbackError> {
        self.call("solve", None, x)
    }

    fn precondition(&self, x: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        self.call("precondition", None, x).map(drop)
    }
}
