//! The values of kernels, from Python and to it.

use crate::signals::of_callback;
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use parcq::faer::sparse::{SparseColMat, Triplet};
use parcq::faer::{Mat, MatMut, MatRef};
use parcq::{CallbackError, Complex64, Operator, Value};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyComplex, PyFloat, PyTuple};

/// From an array or a tuple of scalars, or a list of any values.
pub fn to_values(result: &Bound<'_, PyAny>) -> PyResult<Vec<Value>> {
    if let Ok(numbers) = result.cast::<PyTuple>() {
        let scalar = |item: Bound<'_, PyAny>| match item.cast::<PyFloat>() {
            Ok(real) => Ok(real.value().into()),
            Err(_) => item.extract().map(Value::Scalar),
        };
        return numbers.iter().map(scalar).collect();
    }
    match result.extract::<PyReadonlyArray1<'_, Complex64>>() {
        Ok(scalars) => Ok(scalars.as_array().iter().map(|&value| Value::Scalar(value)).collect()),
        Err(_) => result.try_iter()?.map(|item| to_value(&item?)).collect(),
    }
}

type Coordinates<'py> = (
    (usize, usize),
    PyReadonlyArray1<'py, usize>,
    PyReadonlyArray1<'py, usize>,
    PyReadonlyArray1<'py, Complex64>,
);

pub fn to_value(item: &Bound<'_, PyAny>) -> PyResult<Value> {
    if let Ok(number) = item.cast::<PyComplex>() {
        Ok(Value::Scalar(Complex64::new(number.real(), number.imag())))
    } else if let Ok(array) = item.extract::<PyReadonlyArray2<'_, Complex64>>() {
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
    } else {
        Ok(Value::operator(Wrapped {
            shape: item.getattr("shape")?.extract()?,
            operator: item.clone().unbind(),
        }))
    }
}

pub fn to_array<'py>(py: Python<'py>, matrix: MatRef<'_, Complex64>) -> PyResult<Bound<'py, PyAny>> {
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
        done.map_err(of_callback)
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
