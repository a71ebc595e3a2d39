//! Kernels that are Python functions.

use crate::signals::of_callback;
use crate::values::{to_value, to_values};
use numpy::{PyArray1, PyUntypedArrayMethods};
use parcq::{CallbackError, Complex64, Properties, Value};
use pyo3::exceptions::PyTypeError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyComplex;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A library such as OpenBLAS needs as much stack as a main thread has.
const STACK: usize = 16 << 20;

#[derive(Clone)]
pub struct Callable {
    /// Hands out the function, counts its calls, and checks any value that is not plainly a number.
    pub evaluator: Arc<Py<PyAny>>,
    pub serial: bool,
    pub vectorized: bool,
    /// Of a kernel by rows, and the rows that are wanted.
    pub shape: Option<(usize, usize)>,
    pub rows: Option<(usize, usize)>,
}

impl Callable {
    fn call(&self, frequencies: &[Complex64]) -> PyResult<Vec<Value>> {
        Python::attach(|py| {
            let evaluator = self.evaluator.bind(py);
            let function =
                evaluator.call_method1(intern!(py, "function_for"), (frequencies.len(), self.rows))?;
            let at = |argument| {
                function.call1((argument,)).map_err(|error| match error.is_instance_of::<PyTypeError>(py) {
                    true => evaluator.call_method1("explain", (error.value(py),)).err().unwrap_or(error),
                    false => error,
                })
            };
            if self.vectorized {
                let values = at(PyArray1::from_slice(py, frequencies).into_any())?;
                return match values.cast_exact::<PyArray1<Complex64>>() {
                    Ok(numbers) if numbers.len() == frequencies.len() => to_values(&values),
                    _ => to_values(&evaluator.call_method1("normalise_all", (values, frequencies.len()))?),
                };
            }
            let value_at = |s: &Complex64| {
                let value = at(PyComplex::from_doubles(py, s.re, s.im).into_any())?;
                match value.cast::<PyComplex>() {
                    Ok(number) => Ok(Value::Scalar(Complex64::new(number.real(), number.imag()))),
                    Err(_) => to_value(&evaluator.call_method1(intern!(py, "normalise"), (value,))?),
                }
            };
            frequencies.iter().map(value_at).collect()
        })
    }

    /// On new threads, since a forked child has lost those of any pool. The caller takes part, and so sees Ctrl-C.
    fn call_in_parallel(&self, frequencies: &[Complex64]) -> PyResult<Vec<Value>> {
        let threads = rayon::current_num_threads().min(frequencies.len());
        let size = if self.vectorized { frequencies.len().div_ceil(threads) } else { 1 };
        let (parts, next) = (frequencies.chunks(size).collect::<Vec<_>>(), AtomicUsize::new(0));
        let work = || {
            let queue =
                std::iter::repeat_with(|| next.fetch_add(1, Relaxed)).take_while(|&k| k < parts.len());
            let call = |k: usize| (k, self.call(parts[k]).inspect_err(|_| next.store(parts.len(), Relaxed)));
            queue.map(call).collect::<Vec<_>>()
        };
        let mut results = std::thread::scope(|scope| {
            let spawn = |_| std::thread::Builder::new().stack_size(STACK).spawn_scoped(scope, work).ok();
            let helpers: Vec<_> = (1..threads).filter_map(spawn).collect();
            let mut results = work();
            for helper in helpers {
                results.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            results
        });
        results.sort_by_key(|(k, _)| *k);
        let values: PyResult<Vec<_>> = results.into_iter().map(|(_, values)| values).collect();
        Ok(values?.into_iter().flatten().collect())
    }
}

impl parcq::Kernel for Callable {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.evaluate_many(&[s]).pop().ok_or("the kernel returned no value")?
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        let alone = self.serial || frequencies.len() < 2;
        match if alone { self.call(frequencies) } else { self.call_in_parallel(frequencies) } {
            Ok(values) => values.into_iter().map(Ok).collect(),
            Err(error) => vec![Err(of_callback(error))],
        }
    }

    fn properties(&self) -> Properties {
        let properties = if self.serial { Properties::new().serial() } else { Properties::new() };
        self.shape.map_or(properties, |(rows, cols)| properties.by_rows(rows, cols))
    }

    fn rows(&self, rows: Range<usize>, _: &parcq::Ranks) -> Option<Box<dyn parcq::Kernel + '_>> {
        self.shape.map(|_| Box::new(Self { rows: Some((rows.start, rows.end)), ..self.clone() }) as _)
    }
}
