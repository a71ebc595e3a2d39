//! A passive admittance for a table of impedances.
//!
//! It is a sum of branches with fixed frequencies and quality factors. Their strengths are fitted, and never negative, so the
//! sum is passive whatever the table holds.

use super::absorption::admittance;
use super::wave::SPEED_IN_AIR;
use crate::bem::numeric::nonnegative_least_squares;
use crate::bem::refusal::require;
use crate::faer::Mat;
use crate::{Complex64, Error};
use std::f64::consts::{LN_2, TAU};

/// Misses of the reflection factor: one that ends the search, one that is worth a warning, and one that is refused.
const MISSES: [f64; 3] = [2e-3, 0.02, 0.1];
/// Sharper branches may also follow noise, so they are taken only if they leave this share of the residual.
const WORTHWHILE: f64 = 0.8;
/// An absorber has impedances in this range. One with none there may be off by the factor ρc.
const USUAL: std::ops::Range<f64> = 0.1..100.0;
const SHARPEST: f64 = 64.0;
/// A longer table is thinned out for the fit.
const MOST_ROWS: usize = 400;
/// The error of an admittance counts relative to itself, down to this.
const SMALL_ADMITTANCE: f64 = 0.02;

/// Frequencies and admittances.
type Table = [(f64, Complex64)];

/// The branches for these frequencies and impedances.
pub(super) fn fit_table(impedances: &[(f64, Complex64)]) -> Result<Vec<[f64; 3]>, Error> {
    let branches = fit(impedances)?;
    if impedances.iter().all(|row| row.1.norm() < USUAL.start)
        || impedances.iter().all(|row| row.1.norm() > USUAL.end)
    {
        log::warn!(
            "these impedances are all far from the fluid's; a materials file has them in Pa·s/m, and the libraries divided by ρc"
        );
    }
    Ok(branches)
}

fn fit(impedances: &[(f64, Complex64)]) -> Result<Vec<[f64; 3]>, Error> {
    let mut table =
        Vec::from_iter(impedances.iter().map(|&(frequency, impedance)| (frequency, impedance.inv())));
    table.sort_by(|a, b| a.0.total_cmp(&b.0));
    let is_sound =
        |(frequency, beta): &(f64, Complex64)| (1e-12..1e12).contains(frequency) && beta.norm() < 1e12;
    let reason = "give a finite one that is not zero at each of some distinct positive frequencies";
    require(
        !table.is_empty() && table.iter().all(is_sound) && table.is_sorted_by(|a, b| a.0 < b.0),
        "impedance",
        reason,
    )?;
    let branches = branches(&table);
    let (miss, frequency) = worst(&branches, &table);
    let finding = format!(
        "the passive wall that fits best misses the reflection factor by {miss:.2} at the frequency {frequency:.3e}"
    );
    if miss > MISSES[2] {
        let turned = Vec::from_iter(table.iter().map(|(frequency, beta)| (*frequency, beta.conj())));
        let remedy = match worst(&self::branches(&turned), &turned).0 < 0.5 * miss {
            true => "turn the sign of the reactances, as that of a mass is positive here",
            false => {
                "no wall that reacts in time has such a table, so check it, or give its absorption instead"
            }
        };
        return Err(Error::invalid("impedance", format!("{finding}; {remedy}")));
    } else if miss > MISSES[1] {
        log::warn!("{finding}");
    }
    Ok(branches)
}

/// Those of a porous layer on a rigid backing, at 24 frequencies in each octave that can be heard.
///
/// Source: Miki, *Acoustical properties of porous materials: modifications of Delany–Bazley models* (1990).
pub(super) fn fit_layer(flow_resistivity: f64, thickness: f64) -> Result<Vec<[f64; 3]>, Error> {
    let reason =
        "give a flow resistivity from 1000 to 1e9 Pa·s/m², and then a thickness from 0.0001 to 5 metres";
    require(
        (1e3..=1e9).contains(&flow_resistivity) && (1e-4..=5.0).contains(&thickness),
        "porous layer",
        reason,
    )?;
    let row = |k: i32| {
        let frequency = 20.0 * (f64::from(k) / 24.0).exp2();
        let x = frequency / flow_resistivity;
        let characteristic = 1.0 + Complex64::new(0.070, -0.107) * x.powf(-0.632);
        let wavenumber =
            TAU * frequency / SPEED_IN_AIR * (1.0 + Complex64::new(0.109, -0.160) * x.powf(-0.618));
        let echo = (-2.0 * Complex64::I * wavenumber * thickness).exp();
        (frequency, characteristic * (1.0 + echo) / (1.0 - echo))
    };
    fit(&Vec::from_iter((0..=240).map(row)))
}

/// The largest miss of the reflection factor for sound that arrives head-on, and its frequency.
fn worst(branches: &[[f64; 3]], table: &Table) -> (f64, f64) {
    let miss = |&(frequency, beta): &(f64, Complex64)| {
        let fitted = admittance(branches, Complex64::new(0.0, TAU * frequency));
        ((2.0 * (fitted - beta) / ((1.0 + fitted) * (1.0 + beta))).norm().min(2.0), frequency)
    };
    table.iter().map(miss).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
}

/// Wide branches vary least between the rows, so they are tried first.
fn branches(table: &Table) -> Vec<[f64; 3]> {
    let rows = Vec::from_iter(table.iter().copied().step_by(table.len().div_ceil(MOST_ROWS)));
    let (low, high) = (TAU * table[0].0, TAU * table[table.len() - 1].0);
    let spread = |margin: f64, step: f64| {
        (0..)
            .map(move |k| low / margin * (f64::from(k) * step).exp())
            .take_while(move |&omega| omega <= high * margin)
    };
    let mut units = vec![[0.0, 1.0, 0.0]];
    units.extend(spread(100.0, 0.5).flat_map(|omega| [[omega.recip(), 1.0, 0.0], [0.0, 1.0, omega]]));
    // A resonance must be wide enough to show in the rows beside it.
    let spacing = rows.windows(2).map(|pair| (pair[1].0 / pair[0].0).ln()).fold(LN_2, f64::min);
    let (mut best, mut least, mut quality) = (Vec::new(), f64::INFINITY, 0.5);
    while quality <= SHARPEST.min(3.0 / spacing) && (best.is_empty() || worst(&best, table).0 > MISSES[0]) {
        units.extend(spread(4.0, 0.2 / quality).map(|omega| [quality / omega, 1.0, quality * omega]));
        let (fitted, residual) = strengths(&units, &rows);
        if residual < WORTHWHILE * least {
            (best, least) = (fitted, residual);
        } else if worst(&best, table).0 <= MISSES[1] {
            break;
        }
        quality *= 2.0;
    }
    best
}

/// The sum of these `units` that comes closest to the `rows`, and its residual.
fn strengths(units: &[[f64; 3]], rows: &Table) -> (Vec<[f64; 3]>, f64) {
    let part = |i: usize, value: Complex64| {
        let size = rows[i / 2].1.norm();
        [value.re, value.im][i % 2] / ((size + SMALL_ADMITTANCE) * (1.0 + size).powi(3)).sqrt()
    };
    let matrix = Mat::from_fn(2 * rows.len(), units.len(), |i, j| {
        part(i, admittance(&units[j..=j], Complex64::new(0.0, TAU * rows[i / 2].0)))
    });
    let wanted = Vec::from_iter((0..2 * rows.len()).map(|i| part(i, rows[i / 2].1)));
    let (chosen, residual) = nonnegative_least_squares(&matrix, &wanted);
    (chosen.into_iter().map(|(unit, strength)| units[unit].map(|x| x / strength)).collect(), residual)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resonator(frequency: f64) -> (f64, Complex64) {
        (frequency, Complex64::new(0.6, 4.0 * (frequency / 310.0 - 310.0 / frequency)))
    }

    #[test]
    fn a_resonator_is_found_between_its_rows() {
        let thirds =
            |offset: f64| (0..16).map(move |k| resonator(63.0 * ((f64::from(k) + offset) / 3.0).exp2()));
        let branches = fit(&Vec::from_iter(thirds(0.0))).unwrap();
        assert!(branches.iter().flatten().all(|&part| part >= 0.0));
        let between =
            Vec::from_iter(thirds(0.5).take(15).map(|(frequency, impedance)| (frequency, impedance.inv())));
        // The resonance is narrower than the rows are apart.
        assert!(worst(&branches, &between).0 < 0.05, "{:?}", worst(&branches, &between));
    }

    #[test]
    fn the_other_sign_of_the_reactance_is_named() {
        let table =
            Vec::from_iter((1..40).map(|k| resonator(25.0 * f64::from(k))).map(|(f, z)| (f, z.conj())));
        assert!(fit(&table).unwrap_err().to_string().contains("turn the sign"));
    }
}
