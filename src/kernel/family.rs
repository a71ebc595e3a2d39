//! Many terms of a sum whose matrices are applied together.

use super::operator::Operator;
use super::properties::Properties;
use crate::error::{CallbackError, Result};
use crate::runtime::ranks::Ranks;
use num_complex::Complex64;
use std::sync::Arc;

/// Terms `Σ_k f_k(s)·A_k` of a [`Sum`](crate::kernels::Sum), whose real matrices need never be stored.
///
/// The solver gives the weights of the scalars, which are real for real `s`, and the family sums its own history. That may
/// be in single precision, so the tolerance must be at least 1e-5. The manual's page `docs/extending.md` has an example.
pub trait Family: Send + Sync {
    /// The rows and columns of each matrix.
    fn shape(&self) -> (usize, usize);

    /// The number of terms.
    fn terms(&self) -> usize;

    /// Their sum at `s`.
    fn evaluate(&self, s: Complex64) -> Result<Box<dyn Operator>, CallbackError>;

    /// Makes the weights, once for all runs.
    fn discretise(self: Arc<Self>, quadrature: &Quadrature<'_>) -> Result<FamilyWeights>;

    /// What is known about the terms together.
    fn properties(&self) -> Properties {
        Properties::new()
    }

    /// The memory of the value at `s`; plans count it.
    fn value_bytes(&self, _s: Complex64) -> u64 {
        0
    }

    /// This family with its matrices split among the ranks, which is itself if they are so already. Each rank's history
    /// is then a part of the sum, and all evaluate and apply its values together. Otherwise one rank has all the history.
    fn split(self: Arc<Self>, _ranks: &Ranks) -> Option<Arc<dyn Family>> {
        None
    }
}

/// The convolution quadrature of a run.
#[non_exhaustive]
pub struct Quadrature<'a> {
    /// The steps of the run.
    pub steps: usize,
    /// The stages of each.
    pub stages: usize,
    /// The real numbers in each value of the data: two if these are complex.
    pub parts: usize,
    /// A march applies `W_0` by itself, and asks for the [next step](FamilyHistory::next_step) alone.
    pub is_march: bool,
    /// The frequency that stands for the whole run.
    pub low: Complex64,
    /// Weights may be dropped that add up to this share of the largest scalar there.
    pub cutoff: f64,
    /// Makes a rule that meets the cutoff, or if told so one that is exact to rounding for scalars of the declared memory.
    pub rule: &'a dyn Fn(bool) -> Result<WeightRule<'a>>,
}

/// Gives the weights of a scalar: for each lag from 0 on, a matrix with a row for each stage of the result.
pub type WeightRule<'a> =
    Box<dyn Fn(&(dyn Fn(Complex64) -> Complex64 + Sync)) -> Result<Vec<f64>> + Sync + 'a>;

/// Begins the history of a run.
pub type FamilyWeights = Box<dyn Fn() -> Box<dyn FamilyHistory> + Send + Sync>;

/// The sums `Σ_k A_k·Σ_j w_k(n - j)·g_j` of a [`Family`] during one run. Each counts its products with a vector, and the
/// times that it read a matrix for those.
pub trait FamilyHistory {
    /// Takes the next `g_j`, one stage after the other.
    fn push(&mut self, values: &[f64]);

    /// Writes the sums at the stages of the step to come, over the steps so far.
    fn next_step(&mut self, out: &mut [f64]) -> [usize; 2];

    /// Writes the sums at some `times` so far, each a step and a stage.
    fn at(&self, times: &[(usize, usize)], out: &mut [f64]) -> [usize; 2];
}
