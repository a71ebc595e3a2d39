//! The [`Balance`] of stored shells: its sums of rows, and its part in a value.

use super::coefficients::Coefficients;
use super::damping;
use super::layout::{Layout, STENCIL};
use crate::Complex64;
use crate::algebra::{dot, product, view};
use crate::bem::tree::TILE;
use crate::faer::Mat;
use crate::kernel::Balance;
use crate::kernels::Family;
use std::sync::Arc;

/// A sum of the equations of a symmetric form that changes like `s²`.
pub(in crate::bem) struct Law {
    /// What each equation counts in it.
    pub test: Vec<f64>,
    /// Its exact value at `s = 0`.
    pub at_rest: Vec<f64>,
}

/// The [`damping`] would add to the volume of a room, so it is left out of the sums. It also says where corrections go:
/// then it acts as on the pressure less its mean, and stays passive. `dampers` are its scalars at any real `s`.
pub(super) fn new(layout: &Layout, all: &Coefficients, law: &Law, dampers: &[f64]) -> Balance {
    let (mut sums, test) = (sums_of_rows(layout, all, &law.test), law.test.clone());
    let mut damped = sums.as_mut().subrows_mut(0, damping::TERMS);
    let spread = product(damped.as_ref().transpose(), view(dampers, damping::TERMS, 1));
    damped.fill(0.0);
    let whole = dot(&test, spread.col_as_slice(0));
    Balance { spread: spread.col_as_slice(0).iter().map(|own| own / whole).collect(), test, sums }
}

fn sums_of_rows(layout: &Layout, all: &Coefficients, test: &[f64]) -> Mat<f64> {
    let (unknowns, terms) = (&layout.columns.unknowns, layout.terms());
    let mut sums = vec![0.0; terms * test.len()];
    let mut add = |row: usize, column: usize, first: u16, coefficients: &[f32; STENCIL]| {
        if let (Some(&row), Some(&column)) = (unknowns.get(row), unknowns.get(column)) {
            let own = sums[column * terms + usize::from(first)..].iter_mut().zip(coefficients);
            own.for_each(|(sum, &coefficient)| *sum += test[row] * f64::from(coefficient));
        }
    };
    for tile in 0..layout.columns.tiles() {
        for entry in &all.near[tile] {
            add(entry.row as usize, tile * TILE + usize::from(entry.lane), entry.term, &entry.coefficients);
        }
        for (block, other) in all.far[tile].iter().zip(tile..) {
            for (lane, row) in (0..TILE * TILE).map(|k| (k / TILE, k % TILE)) {
                let (first, coefficients) = (block.firsts[lane][row], &block.coefficients[lane][row]);
                add(other * TILE + row, tile * TILE + lane, first, coefficients);
                if other != tile {
                    add(tile * TILE + lane, other * TILE + row, first, coefficients);
                }
            }
        }
    }
    all.ranks.sum(&mut sums);
    view(&sums, terms, test.len()).to_owned()
}

/// The sum of the equations at one frequency.
pub(super) struct Row {
    balance: Arc<Balance>,
    entries: Vec<Complex64>,
}

impl Row {
    /// Of the `family` at `s`, plus `sparse` entries.
    pub fn new(
        family: &dyn Family,
        law: &Law,
        balance: Arc<Balance>,
        s: Complex64,
        sparse: &[Vec<(usize, Complex64)>],
    ) -> Self {
        let mut entries = Vec::from_iter(law.at_rest.iter().map(Complex64::from));
        for (row, test) in sparse.iter().zip(&balance.test) {
            row.iter().for_each(|&(j, entry)| entries[j] += test * entry);
        }
        let scalars = Vec::from_iter((0..family.terms()).map(|term| Balance::scalar(family, term)(s)));
        for (j, entry) in entries.iter_mut().enumerate() {
            *entry += inner(balance.sums.col_as_slice(j), &scalars);
        }
        Self { balance, entries }
    }

    /// Gives the product `y` of `x` its exact sum.
    pub fn impose(&self, x: &[Complex64], y: &mut [Complex64]) {
        let missing = self.times(x) - inner(&self.balance.test, y);
        y.iter_mut().zip(&self.balance.spread).for_each(|(y, share)| *y += share * missing);
    }

    /// Adds that multiple of the law's own vector to `x` which gives its product the sum of `rhs`.
    pub fn level(&self, rhs: &[Complex64], x: &mut [Complex64]) {
        let test = &self.balance.test;
        let rise = (inner(test, rhs) - self.times(x)) / inner(test, &self.entries);
        x.iter_mut().zip(test).for_each(|(x, test)| *x += test * rise);
    }

    fn times(&self, x: &[Complex64]) -> Complex64 {
        self.entries.iter().zip(x).map(|(entry, x)| entry * x).sum()
    }
}

fn inner(real: &[f64], other: &[Complex64]) -> Complex64 {
    real.iter().zip(other).map(|(real, other)| real * other).sum()
}
