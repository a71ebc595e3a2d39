//! The ranks of an mpi4py communicator.
//!
//! Its methods are called with no Python code in between, so Ctrl-C cannot cut an operation in half.

use crate::errors::{is_secondhand, to_python};
use crate::signals::{HAS_FAILED, QUIET, take_raised};
use numpy::{PyArray1, PyArrayMethods};
use parcq::{Communicator, Error};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use std::sync::atomic::Ordering::Relaxed;

/// Tags that keep the two kinds of messages between pairs of ranks apart.
const ALERT: i32 = 0;
const SWAP: i32 = 1;

struct Mpi4py {
    comm: Py<PyAny>,
    in_place: Py<PyAny>,
    any_source: i32,
    rank: usize,
    size: usize,
}

impl Mpi4py {
    fn with<T>(&self, call: impl for<'py> FnOnce(&Bound<'py, PyAny>) -> PyResult<T>) -> T {
        Python::attach(|py| call(self.comm.bind(py))).unwrap_or_else(|error| panic!("MPI failed: {error}"))
    }

    /// Lets `call` change the `numbers`, as an array.
    fn change(
        &self,
        numbers: &mut [f64],
        call: impl for<'py> FnOnce(&Bound<'py, PyAny>, &Bound<'py, PyArray1<f64>>) -> PyResult<Bound<'py, PyAny>>,
    ) {
        self.with(|comm| {
            let array = PyArray1::from_slice(comm.py(), numbers);
            call(comm, &array)?;
            numbers.copy_from_slice(array.readonly().as_slice()?);
            Ok(())
        });
    }
}

impl Communicator for Mpi4py {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn sum(&self, numbers: &mut [f64]) {
        self.change(numbers, |comm, array| comm.call_method1("Allreduce", (&self.in_place, array)));
    }

    fn swap(&self, numbers: &mut [f64], partner: usize) {
        self.change(numbers, |comm, array| {
            comm.call_method1("Sendrecv_replace", (array, partner, SWAP, partner, SWAP))
        });
    }

    fn alert(&self) {
        for rank in (0..self.size).filter(|&rank| rank != self.rank) {
            self.change(&mut [], |comm, nothing| comm.call_method1("Send", (nothing, rank, ALERT)));
        }
    }

    fn take_alert(&self) -> bool {
        let has_arrived = self.with(|comm| comm.call_method1("Iprobe", (self.any_source, ALERT))?.extract());
        if has_arrived {
            self.change(&mut [], |comm, nothing| {
                comm.call_method1("Recv", (nothing, self.any_source, ALERT))
            });
        }
        has_arrived
    }

    /// Each message is copied to an array, so they are kept short.
    fn longest_message(&self) -> usize {
        1 << 22
    }
}

#[pyclass(frozen)]
pub struct Ranks {
    pub ranks: parcq::Ranks,
    comm: Py<PyAny>,
}

#[pymethods]
impl Ranks {
    /// `comm` is for these ranks' own use.
    #[new]
    fn new(comm: &Bound<'_, PyAny>) -> PyResult<Self> {
        let mpi = comm.py().import("mpi4py.MPI")?;
        let communicator = Mpi4py {
            comm: comm.clone().unbind(),
            in_place: mpi.getattr("IN_PLACE")?.unbind(),
            any_source: mpi.getattr("ANY_SOURCE")?.extract()?,
            rank: comm.getattr("rank")?.extract()?,
            size: comm.getattr("size")?.extract()?,
        };
        Ok(Self { ranks: parcq::Ranks::new(communicator).map_err(to_python)?, comm: comm.clone().unbind() })
    }

    /// Refuses a `world` of one process that was launched among others.
    #[staticmethod]
    fn require_joined(world: usize) -> PyResult<()> {
        parcq::Ranks::require_joined(world).map_err(to_python)
    }

    /// Whether the latest job has failed.
    #[staticmethod]
    fn has_failed() -> bool {
        HAS_FAILED.load(Relaxed)
    }

    /// The `count` of each rank.
    fn gather(&self, py: Python<'_>, count: usize) -> PyResult<Vec<usize>> {
        // A rank that has failed since the last job shows here, and would never answer below.
        self.ranks.together(|| Ok::<_, Error>(())).map_err(to_python)?;
        self.comm.bind(py).call_method1("allgather", (count,))?.extract()
    }

    /// Calls `job` on every rank. If any fails, `choose` gets this rank's exception and what `describe` has made of each
    /// rank's, and returns the one to raise.
    fn together<'py>(
        &self,
        job: &Bound<'py, PyAny>,
        describe: &Bound<'py, PyAny>,
        choose: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, mut outcome) = (job.py(), None);
        HAS_FAILED.store(false, Relaxed);
        let was_quiet = QUIET.swap(self.ranks.rank() > 0, Relaxed);
        let verdict = self.ranks.together(|| match outcome.insert(job.call0()) {
            Ok(_) => Ok(()),
            Err(error) => Err(Error::invalid("call on another rank", error.to_string())),
        });
        QUIET.store(was_quiet, Relaxed);
        HAS_FAILED.store(verdict.is_err(), Relaxed);
        let (exception, result) = match (outcome, verdict) {
            (Some(Ok(result)), Ok(())) => return Ok(result),
            (Some(Ok(result)), Err(error)) => (to_python(error), Some(result)),
            (Some(Err(exception)), _) => (exception, None),
            // The job around this one has failed, and settles it.
            (None, verdict) => {
                return Err(verdict.err().map(to_python).or_else(take_raised).expect("it has an error"));
            }
        };
        let description =
            describe.call1((exception.value(py),)).unwrap_or_else(|_| PyBytes::new(py, b"").into_any());
        let all =
            self.comm.bind(py).call_method1("allgather", ((is_secondhand(py, &exception), description),))?;
        Err(PyErr::from_value(choose.call1((exception.into_value(py), all, result))?))
    }
}
