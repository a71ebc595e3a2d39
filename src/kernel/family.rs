//! Many terms of a sum whose matrices are applied together.

use super::balance::Balance;
use super::operator::Operator;
use super::properties::Properties;
use super::signals::Signals;
use crate::error::CallbackError;
use crate::runtime::ranks::Ranks;
use num_complex::Complex64;
use std::sync::Arc;

/// Terms `Σ_k f_k(s)·A_k` of a [`Sum`](crate::kernels::Sum), whose real matrices need never be stored.
///
/// The scalars are real for real `s`, of like size, and listed by how late they act, as delays are by their
/// duration. A march then asks for the late terms only now and then, for many times at once. The products are
/// in single precision, so the tolerance must be at least 1e-5. The manual's page `docs/extending.md` has an example.
pub trait Family: Send + Sync {
    /// The rows and columns of each matrix.
    fn shape(&self) -> (usize, usize);

    /// The number of terms.
    fn terms(&self) -> usize;

    /// `f_k(s)` for this `term`.
    fn scalar(&self, term: usize, s: Complex64) -> Complex64;

    /// `Σ_k scalars[k]·A_k`.
    fn combine(self: Arc<Self>, scalars: &[Complex64]) -> Result<Box<dyn Operator>, CallbackError>;

    /// Adds `Σ_k A_k·y_k` over the terms of the `signals` to `out`, which has a column for each time.
    fn add_products(&self, signals: &Signals<'_>, out: faer::MatMut<'_, f64>);

    /// What is known about the terms together.
    fn properties(&self) -> Properties {
        Properties::new()
    }

    /// The memory that [`combine`](Self::combine) takes for these scalars; plans count it.
    fn combined_bytes(&self, _scalars: &[Complex64]) -> u64 {
        0
    }

    /// This family with its matrices split among the ranks, which is itself if they are so already. Each rank's
    /// products are then a part of the sum, and all combine and apply its values together. Other families are
    /// shared out by their terms.

    fn split(self: Arc<Self>, _ranks: &Ranks) -> Option<Arc<dyn Family>> {
        None
    }

    /// The conservation law that a march with real data is to keep. The values that it solves with must keep it too.

    fn balance(&self) -> Option<Arc<Balance>> {
        None
    }
}

/// The scalar that a `term` has in the [`Balance`] of its `family`.
pub(crate) fn scalar_in_balance(family: &dyn Family, term: usize) -> impl Fn(Complex64) -> Complex64 {
    let memory = family.properties().memory.expect("a family with a balance declares its memory");
    Balance::remainder(move |s| family.scalar(term, s), memory)
}

/// All scalars of a `family` at `s`.
pub(crate) fn scalars_at(family: &dyn Family, s: Complex64) -> Vec<Complex64> {
    (0..family.terms()).map(|term| family.scalar(term, s)).collect()
}
