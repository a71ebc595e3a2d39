//! Prepared solvers, and marches that Python steps through.

use crate::callbacks::{EquationParts, Scalar, TermParts, to_vec};
use crate::errors::detached;
use crate::kernel::Kernel;
use crate::progress::detach;
use crate::results::{Outcome, PlanParts, plan_parts};
use numpy::PyArray1;
use parcq::{Complex64, Error, Plan};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use std::sync::{Arc, Mutex, MutexGuard};

/// A prepared solver of either kind of number.
trait AnyPrepared: Send + Sync {
    fn plan(&self) -> Plan;
    fn solve(&self, equation: EquationParts) -> Outcome;
    fn march(&self, integrand: Option<TermParts>, reaction: Option<TermParts>) -> Stepper<'_>;
}

impl<T: Scalar> AnyPrepared for parcq::Prepared<'static, T> {
    fn plan(&self) -> Plan {
        self.plan()
    }

    fn solve(&self, equation: EquationParts) -> Outcome {
        equation.with(|equation| self.solve_equation(equation).into())
    }

    fn march(&self, integrand: Option<TermParts>, reaction: Option<TermParts>) -> Stepper<'_> {
        Stepper(Box::new(self.march(integrand.map(TermParts::into_term), reaction.map(TermParts::into_term))))
    }
}

trait AnyMarch {
    fn times(&self) -> &[f64];
    fn advance(&mut self, rhs: &[f64]) -> Result<Vec<f64>, Error>;
    fn outcome(&self) -> Outcome;
}

impl<T: Scalar> AnyMarch for parcq::March<'_, T> {
    fn times(&self) -> &[f64] {
        self.times()
    }

    fn advance(&mut self, rhs: &[f64]) -> Result<Vec<f64>, Error> {
        self.advance(bytemuck::cast_slice(rhs)).map(|u| bytemuck::cast_slice(u).to_vec())
    }

    fn outcome(&self) -> Outcome {
        Ok(self.solution()).into()
    }
}

struct Stepper<'p>(Box<dyn AnyMarch + 'p>);

// SAFETY: a march is not `Send` only because the closures of its terms need not be. Those made
// here hold nothing but `Py` handles, which are.
unsafe impl Send for Stepper<'_> {}

self_cell::self_cell!(
    struct OwnedMarch {
        owner: Arc<dyn AnyPrepared>,
        #[not_covariant]
        dependent: Stepper,
    }
);

#[pyclass(frozen)]
pub struct Prepared(Arc<dyn AnyPrepared>);

impl Prepared {
    pub fn new(
        solver: &parcq::Solver,
        kernel: Kernel,
        dimension: usize,
        complex: bool,
    ) -> Result<Self, Error> {
        Ok(Self(match complex {
            true => Arc::new(solver.prepare::<Complex64>(Box::new(kernel), dimension)?),
            false => Arc::new(solver.prepare::<f64>(Box::new(kernel), dimension)?),
        }))
    }
}

#[pymethods]
impl Prepared {
    fn plan(&self) -> PlanParts {
        plan_parts(self.0.plan())
    }

    fn solve<'py>(&self, py: Python<'py>, equation: EquationParts) -> PyResult<Bound<'py, PyAny>> {
        detach(py, || self.0.solve(equation)).into_tuple(py)
    }

    fn march(&self, integrand: Option<TermParts>, reaction: Option<TermParts>) -> March {
        March(Mutex::new(OwnedMarch::new(self.0.clone(), |prepared| prepared.march(integrand, reaction))))
    }
}

#[pyclass(frozen)]
pub struct March(Mutex<OwnedMarch>);

impl March {
    fn lock(&self) -> PyResult<MutexGuard<'_, OwnedMarch>> {
        self.0.try_lock().map_err(|_| PyRuntimeError::new_err("the march is in the middle of a step"))
    }
}

#[pymethods]
impl March {
    fn times<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        Ok(self.lock()?.with_dependent(|_, march| PyArray1::from_slice(py, march.0.times())))
    }

    fn advance<'py>(
        &self,
        py: Python<'py>,
        #[pyo3(from_py_with = to_vec)] rhs: Vec<f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let mut march = self.lock()?;
        let march = &mut *march;
        let newest = detached(py, || march.with_dependent_mut(|_, march| march.0.advance(&rhs)))?;
        Ok(PyArray1::from_vec(py, newest))
    }

    fn solution<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.lock()?.with_dependent(|_, march| march.0.outcome()).into_tuple(py)
    }
}
