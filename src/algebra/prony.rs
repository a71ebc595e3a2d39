//! A few exponentials whose sum has given values as its real part.
//!
//! Equally spaced values of `Σ weight·exp(-rate·t)` fill a Hankel matrix whose rank is the number of terms. Its row space
//! `V` is mapped to itself by a shift of one sample, and the eigenvalues of that map are `exp(-rate·h)`.

use super::vector::all_finite;
use faer::Mat;
use faer::linalg::solvers::SolveLstsq;
use num_complex::Complex64;

/// Weights and rates.
pub(crate) type Terms = Vec<(Complex64, Complex64)>;

/// The columns of that matrix, but one. There must be more values.
const LAGS: usize = 40;
/// The most terms. A conjugate pair is kept as one, and counts as three.
const MOST_COST: usize = 24;
/// Singular values below this share of the largest are rounding.
const ROUNDING: f64 = 2e-15;

/// The weights and rates of `Re Σ weight·exp(-rate·t)` that has these `values` at this `spacing` from `t = 0`, but for this
/// `share` of noise. None if there are 40 values or fewer, or if they need over 24 real terms or 8 oscillating ones.
pub fn prony(values: &[f64], spacing: f64, share: f64) -> Option<Terms> {
    let times = Vec::from_iter((0..values.len()).map(|n| n as f64 * spacing));
    let rates = (values.len() > LAGS && all_finite(values)).then(|| rates(values, spacing, share))??;
    Some(weighted(&rates, &times, values))
}

/// One of each conjugate pair.
pub(crate) fn rates(values: &[f64], spacing: f64, share: f64) -> Option<Vec<Complex64>> {
    // The columns lie several samples apart, so that they span a third of the run and tell slow rates apart.
    let stride = (values.len() / (3 * LAGS)).max(1);
    let hankel = Mat::from_fn(values.len() - LAGS * stride, LAGS + 1, |i, j| values[i + j * stride]);
    let svd = hankel.thin_svd().ok()?;
    let sizes = svd.S().column_vector();
    let rank = sizes.iter().take_while(|&&size| size > share.max(ROUNDING) * sizes[0]).count();
    let rows = hankel.nrows() - 1;
    let space = svd.U().subcols(0, Some(rank).filter(|rank| (1..=MOST_COST.min(rows)).contains(rank))?);
    let factors = space.subrows(0, rows).qr().solve_lstsq(space.subrows(1, rows)).eigenvalues().ok()?;
    let rates = Vec::from_iter(factors.iter().filter(|z| z.im >= 0.0).map(|z| -z.ln() / spacing));
    let cost: usize = rates.iter().map(|rate| if rate.im == 0.0 { 1 } else { 3 }).sum();
    (cost <= MOST_COST && rates.iter().all(|rate| rate.is_finite())).then_some(rates)
}

/// The weights that go with the `rates`, by least squares.
pub(crate) fn weighted(rates: &[Complex64], times: &[f64], values: &[f64]) -> Terms {
    let units =
        |rate: &Complex64| [Complex64::ONE, Complex64::I].into_iter().take(1 + usize::from(rate.im != 0.0));
    let columns =
        Vec::from_iter(rates.iter().enumerate().flat_map(|(k, rate)| units(rate).map(move |unit| (k, unit))));
    let matrix = Mat::from_fn(times.len(), columns.len(), |i, j| {
        (columns[j].1 * (-rates[columns[j].0] * times[i]).exp()).re
    });
    let parts = matrix.qr().solve_lstsq(Mat::from_fn(values.len(), 1, |i, _| values[i]));
    let mut terms = Vec::from_iter(rates.iter().map(|&rate| (Complex64::ZERO, rate)));
    columns.iter().zip(parts.col(0).iter()).for_each(|(&(k, unit), part)| terms[k].0 += unit * part);
    terms
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_decay_and_an_oscillation_are_told_apart() {
        let signal = |t: f64| 2.0 * (-t).exp() + (-0.3 * t).exp() * (5.0 * t).sin();
        let values = Vec::from_iter((0..100).map(|n| signal(0.05 * f64::from(n))));
        let terms = prony(&values, 0.05, 1e-10).unwrap();
        let later: f64 = terms.iter().map(|(weight, rate)| (weight * (-rate * 9.0).exp()).re).sum();
        assert!(terms.len() == 2 && (later - signal(9.0)).abs() < 1e-9, "{terms:?}");
        assert!(
            (0..=LAGS + 2).all(|count| prony(&values[..count], 0.05, 1e-10).is_none_or(|_| count > LAGS))
        );
    }
}
