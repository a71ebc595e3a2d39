//! Stored shells as the terms of a sum.

use super::balance::{self, Border, Law};
use super::coefficients::Coefficients;
use super::partition::StoredPartition;
use super::value::{Combined, Entries};
use super::{damping, pass};
use crate::bem::shells::history::{Balance, Shelled, Signals, discretise, discretise_balanced};
use crate::faer::MatMut;
use crate::kernels::Family;
use crate::toolkit::{FamilyWeights, Quadrature};
use crate::{CallbackError, Complex64, Error, Operator, Properties, Ranks};
use std::sync::{Arc, OnceLock};

/// Clones share their coefficients.
#[derive(Clone)]
pub(in crate::bem) struct StoredShells {
    partition: Arc<StoredPartition>,
    /// The time in which sound crosses a diameter.
    crossing: f64,
    gain: f64,
    damps_gaps: bool,
    ranks: Ranks,
    /// Built for the first product, so that a plan takes no integrals.
    coefficients: Arc<OnceLock<Coefficients>>,
    law: Option<Arc<Law>>,
    balance: Arc<OnceLock<Arc<Balance>>>,
}

impl StoredShells {
    pub fn new(partition: Arc<StoredPartition>, crossing: f64, gain: f64) -> Self {
        Self {
            partition,
            crossing,
            gain,
            damps_gaps: false,
            ranks: Ranks::default(),
            coefficients: Arc::default(),
            law: None,
            balance: Arc::default(),
        }
    }

    /// With the [`damping`] of gaps, or without.
    pub fn damping_gaps(self, damps_gaps: bool) -> Self {
        Self { damps_gaps, balance: Arc::default(), ..self }
    }

    /// With a `law` that marches and [values](Self::value) keep in double precision.
    pub fn conserving(self, law: Option<Arc<Law>>) -> Self {
        Self { law, balance: Arc::default(), ..self }
    }

    /// Split among the `ranks`.
    pub fn on(self, ranks: &Ranks) -> Self {
        Self { ranks: ranks.clone(), coefficients: Arc::default(), balance: Arc::default(), ..self }
    }

    /// The value at `s`, plus `sparse` entries that its solves allow for.
    pub fn value(&self, s: Complex64, sparse: Entries) -> impl Operator + use<> {
        let scalars = self.scalars(s);
        let border = self
            .law
            .as_ref()
            .zip(self.balance())
            .map(|(law, balance)| Border::new(self, law, balance, s, &sparse));
        Combined::new(self.partition.clone(), self.coefficients(), &scalars, sparse).with_border(border)
    }

    fn balance(&self) -> Option<Arc<Balance>> {
        let (law, all) = (self.law.as_ref()?, self.coefficients());
        let balance = self.balance.get().unwrap_or_else(|| {
            let s = Complex64::from(self.partition.radius * self.crossing).inv();
            let dampers = Vec::from_iter((0..damping::TERMS).map(|term| self.scalar(term, s).re));
            let built = balance::new(&self.partition, all, law, &dampers);
            self.balance.get_or_init(|| built.into())
        });
        Some(balance.clone())
    }

    fn coefficients(&self) -> &Coefficients {
        // Not `get_or_init`: a thread that waits inside it may be the one the build is waiting for.
        self.coefficients.get().unwrap_or_else(|| {
            let built = Coefficients::new(&self.partition, &self.ranks);
            self.coefficients.get_or_init(|| built)
        })
    }
}

impl Family for StoredShells {
    fn shape(&self) -> (usize, usize) {
        self.partition.form.shape()
    }

    fn terms(&self) -> usize {
        self.partition.terms()
    }

    fn evaluate(&self, s: Complex64) -> Result<Box<dyn Operator>, CallbackError> {
        Ok(Box::new(Combined::new(self.partition.clone(), self.coefficients(), &self.scalars(s), Vec::new())))
    }

    fn discretise(self: Arc<Self>, quadrature: &Quadrature<'_>) -> Result<FamilyWeights, Error> {
        match quadrature.is_march.then(|| self.balance()).flatten() {
            Some(balance) => discretise_balanced(self.clone(), balance, self.ranks.rank(), quadrature),
            None => discretise(self, quadrature),
        }
    }

    fn properties(&self) -> Properties {
        let (common, split) = Coefficients::bytes(&self.partition);
        let common = common + self.law.as_ref().map_or(0, |law| 16 * law.test.len() * self.terms()) as f64;
        Properties::new()
            .growth(1.0)
            .split_workspace((common + pass::bytes(&self.partition)) as u64, split as u64)
            .memory(self.partition.longest() * self.crossing)
    }

    fn value_bytes(&self, s: Complex64) -> u64 {
        Combined::bytes(&self.partition, &self.scalars(s)) as u64
    }

    fn split(self: Arc<Self>, ranks: &Ranks) -> Option<Arc<dyn Family>> {
        Some(if self.ranks == *ranks { self } else { Arc::new(Self::clone(&self).on(ranks)) })
    }
}

impl Shelled for StoredShells {
    fn scalar(&self, term: usize, s: Complex64) -> Complex64 {
        let is_used = self.damps_gaps || !damping::OF_GAPS.contains(&term);
        f64::from(is_used) * self.gain * self.partition.scalar(term, s * self.crossing)
    }

    fn add_products(&self, signals: &Signals<'_>, out: MatMut<'_, f64>) {
        pass::add_products(&self.partition, self.coefficients(), signals, out);
    }
}
