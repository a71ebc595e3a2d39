//! The [`Balance`] of shells: its sums of rows, and its part in a value.

use super::grid::LOCAL;
use super::history::{Balance, Shelled};
use super::pairs::Pairs;
use crate::Complex64;
use crate::bem::numeric::dot;
use crate::faer::MatRef;
use crate::toolkit::{map_all, threads};
use std::sync::Arc;

/// A sum of the equations of a symmetric form that changes like `s²`.
pub(in crate::bem) struct Law {
    /// What each equation counts in it.
    pub test: Vec<f64>,
    /// Its exact value at `s = 0`.
    pub at_rest: Vec<f64>,
}

/// The damping would add to the volume of a room, so the local terms are left out of the sums. Corrections go by each
/// function's mass: the damping then acts as on the pressure less its mean, and stays passive.
pub(super) fn balance(pairs: &Pairs, Law { test, .. }: &Law) -> Balance {
    let (sources, terms) = (&pairs.partition.sources, pairs.partition.terms());
    let owners = &pairs.partition.form.trial.owners;
    let (mut sums, of_functions) =
        (vec![0.0; terms * test.len()], Vec::from_iter(owners.iter().map(|&j| test[j])));
    for tiles in pairs.of_rank.chunks(8 * threads()) {
        for (&tile, columns) in
            tiles.iter().zip(map_all(tiles, usize::MAX, |&tile| pairs.column_sums(tile, &of_functions)))
        {
            for (patch, column) in sources.tiles[tile].1.clone().zip(columns) {
                let of_owner = sums[sources.all[patch].unknown * terms..][..terms].iter_mut();
                of_owner.zip(column).skip(LOCAL).for_each(|(sum, term)| *sum += term);
            }
        }
    }
    pairs.ranks.sum(&mut sums);
    let mut masses = vec![0.0; test.len()];
    for (&j, support) in owners.iter().zip(&sources.supports).filter(|(j, _)| test[**j] != 0.0) {
        masses[j] += support.mass;
    }
    let (whole, sums) =
        (dot(test, &masses), MatRef::from_column_major_slice(&sums, terms, test.len()).to_owned());
    Balance { spread: masses.iter().map(|mass| mass / whole).collect(), test: test.clone(), sums }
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
        family: &impl Shelled,
        law: &Law,
        balance: Arc<Balance>,
        s: Complex64,
        sparse: &[Vec<(usize, Complex64)>],
    ) -> Self {
        let scalars = Vec::from_iter((0..family.terms()).map(|term| family.remainder(term)(s)));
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
