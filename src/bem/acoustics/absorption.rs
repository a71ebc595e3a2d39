//! A passive admittance for a table of absorption coefficients.
//!
//! Each band gets one branch that passes it. Their strengths are fitted, and never negative, so the sum is passive
//! whatever the table holds.

use crate::bem::mesh::geometry::gauss;
use crate::bem::refusal::require;
use crate::{Complex64, Error};
use std::f64::consts::TAU;
use std::sync::LazyLock;

const MOST_BANDS: usize = 40;
/// A larger miss is worth a warning.
const MISS: f64 = 0.05;

static RULE: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| gauss(24));

/// Of masses, resistances and stiffnesses.
pub(super) fn admittance(branches: &[[f64; 3]], s: Complex64) -> Complex64 {
    branches.iter().map(|[mass, resistance, stiffness]| (mass * s + resistance + stiffness / s).inv()).sum()
}

/// The share that a wall absorbs of a diffuse field (Paris's formula; Kuttruff, *Room Acoustics*, chapter 2):
///
/// ```text
/// α = ∫ (1 - |(cos θ - β)/(cos θ + β)|²)·sin 2θ dθ,      0 < θ < π/2.
/// ```
pub(super) fn diffuse(beta: Complex64) -> f64 {
    // With cos θ = x², the points crowd towards grazing sound.
    let absorbed = |cos: f64| 4.0 * cos * beta.re / (cos + beta).norm_sqr();
    RULE.iter().map(|(x, weight)| weight * 4.0 * x.powi(3) * absorbed(x * x)).sum()
}

/// The branches for these frequencies and coefficients; none if nothing is absorbed.
pub(super) fn fit(bands: &[(f64, f64)]) -> Result<Vec<[f64; 3]>, Error> {
    let mut bands = bands.to_vec();
    bands.sort_by(|a, b| a.0.total_cmp(&b.0));
    // Measured coefficients may be somewhat above 1.
    let is_sound = (1..=MOST_BANDS).contains(&bands.len())
        && bands
            .iter()
            .all(|(frequency, share)| (1e-12..1e12).contains(frequency) && (0.0..=1.3).contains(share))
        && bands.is_sorted_by(|a, b| 1.05 * a.0 < b.0);
    let reason = "give 1 to 40 bands at distinct positive frequencies, each with a share from 0 to 1, not a percentage";
    require(is_sound, "absorption", reason)?;

    let target = |k: usize| bands[k].1.min(0.95);
    let branches = |units: &[[f64; 3]], strengths: &[f64]| -> Vec<[f64; 3]> {
        let live = units.iter().zip(strengths).filter(|(_, strength)| **strength > 1e-7);
        live.map(|(unit, strength)| unit.map(|x| x / strength)).collect()
    };
    let miss = |branches: &[[f64; 3]], k: usize| {
        diffuse(admittance(branches, Complex64::new(0.0, TAU * bands[k].0))) - target(k)
    };
    let worst = |branches: &[[f64; 3]]| (0..bands.len()).map(|k| miss(branches, k).abs()).fold(0.0, f64::max);
    // Wide branches vary least between the bands, and narrow ones can follow a steep table.
    let mut best: Option<Vec<[f64; 3]>> = None;
    for width in [1.4, 1.0, 0.7, 0.5] {
        let units = Vec::from_iter((0..bands.len()).map(|k| unit_branch(&bands, k, width)));
        let mut strengths = Vec::from_iter((0..bands.len()).map(|k| target(k) / 8.0));
        for k in (0..200 * bands.len()).map(|round| round % bands.len()) {
            // The coefficient rises by at most 8 per unit of admittance.
            strengths[k] = (strengths[k] - miss(&branches(&units, &strengths), k) / 8.0).clamp(0.0, 0.7);
        }
        let fitted = branches(&units, &strengths);
        best = best.filter(|best| worst(best) <= 0.01 || worst(best) <= worst(&fitted)).or(Some(fitted));
    }
    let best = best.unwrap_or_default();
    for (k, (frequency, share)) in bands.iter().enumerate() {
        let fitted = target(k) + miss(&best, k);
        if (fitted - share).abs() > MISS {
            log::warn!(
                "the passive wall that fits best absorbs {fitted:.2} at the frequency {frequency}, not {share}"
            );
        }
    }
    Ok(best)
}

/// The branch that has the admittance 1 in band `k`, and is `width` times as wide. The last stays 1 above its band.
fn unit_branch(bands: &[(f64, f64)], k: usize, width: f64) -> [f64; 3] {
    let (omega, last) = (TAU * bands[k].0, bands.len() - 1);
    let (below, above) = (k.saturating_sub(1), (k + 1).min(last));
    let spacing = (bands[above].0 / bands[below].0).powf(0.5 / (above - below).max(1) as f64);
    let quality = (width * (spacing - spacing.recip())).recip();
    match k {
        _ if last == 0 => [0.0, 1.0, 0.0],
        _ if k == last => [0.02 * quality / omega, 1.0, 0.5 * quality * omega],
        _ => [quality / omega, 1.0, quality * omega],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_real_admittance_absorbs_as_in_closed_form() {
        for beta in [0.05f64, 0.64, 3.0] {
            let exact = 8.0 * beta * (1.0 + beta / (1.0 + beta) - 2.0 * beta * beta.recip().ln_1p());
            assert!((diffuse(beta.into()) - exact).abs() < 1e-7, "{beta}");
        }
    }

    #[test]
    fn a_fit_is_passive_and_meets_its_table() {
        let table = [(125.0, 0.1), (500.0, 0.3), (2000.0, 0.6)];
        let branches = fit(&table).unwrap();
        assert!(branches.iter().flatten().all(|&part| part >= 0.0));
        for (frequency, share) in table {
            let absorbed = diffuse(admittance(&branches, Complex64::new(0.0, TAU * frequency)));
            assert!((absorbed - share).abs() < 0.01, "{absorbed} at {frequency}");
        }
    }
}
