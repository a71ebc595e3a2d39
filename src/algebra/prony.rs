//! A few exponentials whose sum has given values as its real part.
//!
//! Equally spaced values of `Σ weight·exp(-rate·t)` fill a Hankel matrix whose rank is the number of terms. Its row space
//! `V` is mapped to itself by a shift of one sample, and the eigenvalues of that map are `exp(-rate·h)`.

use faer::Mat;
use faer::linalg::solvers::SolveLstsq;
use num_complex::Complex64;

/// Weights and rates.
pub(crate) type Terms = Vec<(Complex64, Complex64)>;

/// The columns of that matrix, but one. There must be more values.
const LAGS: usize = 40;
/// The most terms. A conjugate pair is kept as one, and counts as three.
const MOST_COST: usize = 24;

/// One of each conjugate pair, for the singular values above this `share` of the largest; none if they are too many.
pub(crate) fn rates(values: &[f64], spacing: f64, share: f64) -> Option<Vec<Complex64>> {
    // The columns lie several samples apart, so that they span a third of the run and tell slow rates apart.
    let stride = (values.len() / (3 * LAGS)).max(1);
    let hankel = Mat::from_fn(values.len() - LAGS * stride, LAGS + 1, |i, j| values[i + j * stride]);
    let svd = hankel.thin_svd().ok()?;
    let sizes = svd.S().column_vector();
    let rank = sizes.iter().take_while(|&&size| size > share.max(2e-15) * sizes[0]).count();
    let space = svd.U().subcols(0, Some(rank).filter(|rank| (1..=MOST_COST).contains(rank))?);
    let rows = space.nrows() - 1;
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
