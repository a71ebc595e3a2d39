//! The shells as the terms of a sum.

use super::history::{Shelled, Signals, discretise};
use super::near::Tiles;
use super::partition::Partition;
use super::pass;
use super::value::Combined;
use crate::faer::MatMut;
use crate::kernels::Family;
use crate::toolkit::{FamilyWeights, Quadrature};
use crate::{CallbackError, Complex64, Error, Operator, Properties, Ranks};
use std::sync::{Arc, OnceLock};

pub(in crate::bem) struct Shells {
    partition: Arc<Partition>,
    /// The time in which sound crosses a diameter.
    crossing: f64,
    /// Each scalar has the factor `gain·s^power`.
    gain: f64,
    power: i32,
    ranks: Ranks,
    /// Built for the first product, so that a plan takes no integrals.
    tiles: OnceLock<Arc<Tiles>>,
}

impl Shells {
    pub fn new(partition: Arc<Partition>, crossing: f64, (gain, power): (f64, i32)) -> Self {
        Self { partition, crossing, gain, power, ranks: Ranks::default(), tiles: OnceLock::new() }
    }

    fn tiles(&self) -> &Arc<Tiles> {
        // Not `get_or_init`: a thread that waits inside it may be the one the build is waiting for.
        self.tiles.get().unwrap_or_else(|| {
            let built = Arc::new(Tiles::new(&self.partition, &self.ranks));
            self.tiles.get_or_init(|| built)
        })
    }
}

impl Family for Shells {
    fn shape(&self) -> (usize, usize) {
        self.partition.shape()
    }

    fn terms(&self) -> usize {
        self.partition.terms()
    }

    fn evaluate(&self, s: Complex64) -> Result<Box<dyn Operator>, CallbackError> {
        Ok(Box::new(Combined::new(self.partition.clone(), self.tiles().clone(), &self.scalars(s))))
    }

    fn discretise(self: Arc<Self>, quadrature: &Quadrature<'_>) -> Result<FamilyWeights, Error> {
        discretise(self, quadrature)
    }

    fn properties(&self) -> Properties {
        let (common, split) =
            (self.partition.bytes() + pass::bytes(&self.partition), self.partition.near_bytes());
        let declared =
            Properties::new().growth(self.power.into()).split_workspace(common as u64, split as u64);
        declared.memory(self.partition.grid.longest() * self.crossing)
    }

    fn value_bytes(&self, s: Complex64) -> u64 {
        Combined::bytes(&self.partition, &self.scalars(s)) as u64
    }

    fn split(self: Arc<Self>, ranks: &Ranks) -> Option<Arc<dyn Family>> {
        let split = || Self {
            partition: self.partition.clone(),
            ranks: ranks.clone(),
            tiles: OnceLock::new(),
            ..*self
        };
        Some(if self.ranks == *ranks { self.clone() } else { Arc::new(split()) })
    }
}

impl Shelled for Shells {
    fn scalar(&self, term: usize, s: Complex64) -> Complex64 {
        self.gain * s.powi(self.power) * self.partition.grid.scalar(term, s * self.crossing)
    }

    fn add_products(&self, signals: &Signals<'_>, out: MatMut<'_, f64>) {
        pass::add_products(&self.partition, self.tiles(), signals, out);
    }
}
