//! The shells as the terms of a sum.

use super::border::{self, Border, Law};
use super::grid::LOCAL;
use super::history::{Balance, Shelled, discretise};
use super::pairs::Pairs;
use super::partition::Partition;
use super::value::{Combined, Entries};
use super::{damping, pass, rest};
use crate::bem::lazy::once;
use crate::kernels::Family;
use crate::toolkit::{FamilyWeights, Quadrature};
use crate::{CallbackError, Complex64, Error, Operator, Properties, Ranks};
use std::sync::{Arc, OnceLock};

/// A medium in which a wave of the frequency `s` travels as one of `φ(s)` does in the plain one.
pub(in crate::bem) trait Dispersion: Send + Sync {
    /// `φ(s)`.
    fn frequency(&self, s: Complex64) -> Complex64;

    /// The time after which a kernel is silent to this `tolerance`, from that `without` the medium.
    fn memory(&self, without: f64, tolerance: f64) -> f64;
}

/// Clones share their coefficients.
#[derive(Clone)]
pub(in crate::bem) struct Shells {
    partition: Arc<Partition>,
    /// The time in which sound crosses a diameter.
    crossing: f64,
    /// Each scalar has the factor `gain·(s·crossing)^power`.
    factor: (f64, i32),
    /// The operator stands so many times along the diagonal, and one pass serves all.
    copies: usize,
    /// The share of the [`damping`].
    damping: f64,
    medium: Option<Arc<dyn Dispersion>>,
    ranks: Ranks,
    /// Built for the first product, so that a plan takes no integrals.
    pairs: Arc<OnceLock<Arc<Pairs>>>,
    law: Option<Arc<Law>>,
    balance: Arc<OnceLock<Arc<Balance>>>,
}

impl Shells {
    /// Marches and [values](Self::value) keep any `law` in double precision.
    pub fn new(partition: Arc<Partition>, crossing: f64, factor: (f64, i32), law: Option<Arc<Law>>) -> Self {
        let (ranks, pairs, balance) = Default::default();
        Self {
            partition,
            crossing,
            factor,
            copies: 1,
            damping: 1.0,
            medium: None,
            ranks,
            pairs,
            law,
            balance,
        }
    }

    /// For the unknowns of so many `copies` of a problem, one after the other.
    pub fn copied(self, copies: usize) -> Self {
        Self { copies, ..self }
    }

    /// With only this `share` of the [`damping`], and in a lossy `medium`.
    pub fn damped(self, share: f64, medium: impl Dispersion + 'static) -> Self {
        Self { damping: share, medium: Some(Arc::new(medium)), ..self }
    }

    /// Split among the `ranks`.
    pub fn on(self, ranks: &Ranks) -> Self {
        match self.ranks == *ranks {
            true => self,
            false => Self { ranks: ranks.clone(), pairs: Arc::default(), balance: Arc::default(), ..self },
        }
    }

    /// The value at `s`, plus the `sparse` entries of one copy, which its solves allow for.
    pub fn value(&self, s: Complex64, sparse: Entries) -> impl Operator + use<> {
        let border = self
            .law
            .as_ref()
            .zip(self.balance())
            .map(|(law, balance)| Border::new(self, law, balance, s, &sparse));
        Combined::new(self.pairs().clone(), &self.scalars(s), (sparse, border), self.copies)
    }

    fn balance(&self) -> Option<Arc<Balance>> {
        let law = self.law.as_ref()?;
        Some(once(&self.balance, || border::balance(self.pairs(), law).into()).clone())
    }

    fn pairs(&self) -> &Arc<Pairs> {
        once(&self.pairs, || {
            let mut pairs = Pairs::new(self.partition.clone(), &self.ranks);
            rest::correct(&mut pairs);
            pairs.into()
        })
    }
}

impl Family for Shells {
    fn shape(&self) -> (usize, usize) {
        let (rows, columns) = self.partition.form.shape();
        (rows * self.copies, columns * self.copies)
    }

    fn terms(&self) -> usize {
        self.partition.terms()
    }

    fn evaluate(&self, s: Complex64) -> Result<Box<dyn Operator>, CallbackError> {
        Ok(Box::new(Combined::new(self.pairs().clone(), &self.scalars(s), (Vec::new(), None), self.copies)))
    }

    fn discretise(self: Arc<Self>, quadrature: &Quadrature<'_>) -> Result<FamilyWeights, Error> {
        let balance =
            quadrature.is_march.then(|| self.balance()).flatten().map(|balance| (balance, self.ranks.rank()));
        discretise(&*self, (self.pairs().clone(), self.copies), balance, quadrature)
    }

    fn properties(&self) -> Properties {
        let ((common, split), growth) =
            (Pairs::bytes(&self.partition), self.factor.1 + i32::from(self.partition.has_dipoles));
        let of_law = self.law.as_ref().map_or(0, |law| 16 * law.test.len() * self.terms());
        let common = common + pass::bytes(&self.partition, self.copies) + of_law as f64;
        let declared = Properties::new().growth(growth.into()).split_workspace(common as u64, split as u64);
        let memory = self.partition.grid.longest() * self.crossing;
        // A balance needs its weights to rounding.
        declared.memory(self.medium.as_ref().map_or(memory, |medium| medium.memory(memory, f64::EPSILON)))
    }

    fn value_bytes(&self, s: Complex64) -> u64 {
        Combined::bytes(&self.partition, &self.scalars(s)) as u64
    }

    fn split(self: Arc<Self>, ranks: &Ranks) -> Option<Arc<dyn Family>> {
        Some(if self.ranks == *ranks { self } else { Arc::new(Self::clone(&self).on(ranks)) })
    }
}

impl Shelled for Shells {
    fn scalar(&self, term: usize, s: Complex64) -> Complex64 {
        let Partition { grid, form, has_dipoles, radius, .. } = &*self.partition;
        let s = self.crossing * self.medium.as_ref().map_or(s, |medium| medium.frequency(s));
        let scalar = match term {
            LOCAL.. => grid.scalar(term, s),
            _ if !(*has_dipoles && form.is_symmetric()) => Complex64::ZERO,
            rest::TERM => Complex64::ONE,
            _ => self.damping * damping::scalar(term, s, *radius),
        };
        self.factor.0 * s.powi(self.factor.1) * scalar
    }
}
