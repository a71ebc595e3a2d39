//! The [`Balance`] of stored shells: its sums of rows, and its part in a value.

use super::coefficients::Coefficients;
use super::damping;
use super::partition::{STENCIL, StoredPartition};
use crate::Complex64;
use crate::bem::numeric::dot;
use crate::bem::quadrature::tree::TILE;
use crate::bem::shells::history::{Balance, Shelled};
use crate::faer::{ColRef, Mat, MatRef};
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
pub(super) fn new(partition: &StoredPartition, all: &Coefficients, law: &Law, dampers: &[f64]) -> Balance {
    let (mut sums, test) = (sums_of_rows(partition, all, &law.test), law.test.clone());
    let mut damped = sums.as_mut().subrows_mut(0, damping::TERMS);
    let spread = Vec::from_iter(
        damped.as_ref().col_iter().map(|column| column.transpose() * ColRef::from_slice(dampers)),
    );
    damped.fill(0.0);
    let whole = dot(&test, &spread);
    Balance { spread: spread.iter().map(|share| share / whole).collect(), test, sums }
}

fn sums_of_rows(partition: &StoredPartition, all: &Coefficients, test: &[f64]) -> Mat<f64> {
    let (unknowns, terms) = (&partition.columns.unknowns, partition.terms());
    let mut sums = vec![0.0; terms * test.len()];
    let mut add = |row: usize, column: usize, first: u16, coefficients: &[f32; STENCIL]| {
        if let (Some(&row), Some(&column)) = (unknowns.get(row), unknowns.get(column)) {
            let stencil = sums[column * terms + usize::from(first)..].iter_mut().zip(coefficients);
            stencil.for_each(|(sum, &coefficient)| *sum += test[row] * f64::from(coefficient));
        }
    };
    for tile in 0..partition.columns.tiles() {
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
    MatRef::from_column_major_slice(&sums, terms, test.len()).to_owned()
}

/// `eᵀ·K` and `K·e` at one frequency.
pub(super) struct Border {
    balance: Arc<Balance>,
    row: Vec<Complex64>,
    column: Vec<Complex64>,
}

impl Border {
    /// Of the `family` at `s`, plus `sparse` entries.
    pub fn new(
        family: &dyn Shelled,
        law: &Law,
        balance: Arc<Balance>,
        s: Complex64,
        sparse: &[Vec<(usize, Complex64)>],
    ) -> Self {
        let memory = family.properties().declared_memory().expect("shells declare their memory");
        let scalars = Vec::from_iter(
            (0..family.terms()).map(|term| Balance::remainder(|s| family.scalar(term, s), memory)(s)),
        );
        let entry = |(j, at_rest): (usize, &f64)| at_rest + inner(balance.sums.col_as_slice(j), &scalars);
        let mut row = Vec::from_iter(law.at_rest.iter().enumerate().map(entry));
        let mut column = row.clone();
        for (i, entries) in sparse.iter().enumerate() {
            for &(j, entry) in entries {
                row[j] += balance.test[i] * entry;
                column[i] += entry * balance.test[j];
            }
        }
        Self { balance, row, column }
    }

    /// `y = K·x`, of which the `rounded` product gives all but the border.
    pub fn times(
        &self,
        x: &[Complex64],
        y: &mut [Complex64],
        rounded: impl Fn(&[Complex64], &mut [Complex64]),
    ) {
        let Balance { test, spread, .. } = &*self.balance;
        let mean = inner(spread, x);
        rounded(&Vec::from_iter(x.iter().zip(test).map(|(x, test)| x - test * mean)), y);
        y.iter_mut().zip(&self.column).for_each(|(y, entry)| *y += entry * mean);
        self.impose(self.sum(x), y);
    }

    /// Takes that multiple of `K·e` off `rhs` which leaves it no sum. The rest may be tiny, so not even rounding may stay.
    pub fn deflate(&self, rhs: &mut [Complex64]) {
        let rise = inner(&self.balance.test, rhs) / inner(&self.balance.test, &self.row);
        rhs.iter_mut().zip(&self.column).for_each(|(rhs, entry)| *rhs -= entry * rise);
        self.impose(Complex64::ZERO, rhs);
    }

    /// Adds that multiple of `e` to `x` which gives its product the sum of `rhs`.
    pub fn level(&self, rhs: &[Complex64], x: &mut [Complex64]) {
        let test = &self.balance.test;
        let rise = (inner(test, rhs) - self.sum(x)) / inner(test, &self.row);
        x.iter_mut().zip(test).for_each(|(x, test)| *x += test * rise);
    }

    fn impose(&self, sum: Complex64, y: &mut [Complex64]) {
        let missing = sum - inner(&self.balance.test, y);
        y.iter_mut().zip(&self.balance.spread).for_each(|(y, share)| *y += share * missing);
    }

    /// `eᵀ·K·x`.
    fn sum(&self, x: &[Complex64]) -> Complex64 {
        self.row.iter().zip(x).map(|(entry, x)| entry * x).sum()
    }
}

fn inner(real: &[f64], other: &[Complex64]) -> Complex64 {
    real.iter().zip(other).map(|(real, other)| real * other).sum()
}
