//! Sequences of weights, each an `m×m` matrix by rows.

use crate::algebra::fourier::Convolver;
use crate::algebra::peak;

/// Growth is judged on so many stretches, for each of which its last few lags stand.
const STRETCHES: usize = 32;
const LAST_LAGS: usize = 256;
/// Scaled weights may exceed the last by this factor.
const MOST_EXCESS: f64 = 10.0;
/// Growth by fewer nepers swamps nothing, and a scaling by more would overflow.
const NEPERS: [f64; 2] = [8.0, 650.0];
/// Up to so many lags, a direct sum beats an FFT.
const SHORT: usize = 32;

/// The largest rate per lag at which the `weights`, with `size` numbers per lag, can be scaled down so that none is left
/// far above the last. It is zero unless they grow enough to swamp the first ones in an FFT.
pub(crate) fn growth_rate<'w>(weights: impl Iterator<Item = &'w [f64]>, size: usize, lags: usize) -> f64 {
    let (stretch, mut peaks) = (lags.div_ceil(STRETCHES), [0f64; STRETCHES]);
    for sequence in weights {
        let ends =
            sequence.chunks(stretch * size).map(|part| &part[part.len().saturating_sub(LAST_LAGS * size)..]);
        peaks.iter_mut().zip(ends).for_each(|(largest, part)| *largest = largest.max(peak(part)));
    }
    let (largest, count) = (peak(&peaks), lags.div_ceil(stretch));
    let allowed =
        |k: usize| (MOST_EXCESS * largest / peaks[k]).ln() / lags.saturating_sub((k + 1) * stretch) as f64;
    let rate = (0..count).map(allowed).fold(NEPERS[1] / lags as f64, f64::min);
    if largest > 0.0 && count > 1 && rate * lags as f64 > NEPERS[0] { rate } else { 0.0 }
}

/// The `weights` of a method with `m` stages, scaled down by `exp(drift)` per lag.
pub(crate) fn bounded<W: AsMut<[f64]>>(mut weights: W, drift: f64, m: usize) -> W {
    if drift != 0.0 {
        for (lag, weight) in weights.as_mut().chunks_exact_mut(m * m).enumerate() {
            let scale = (-drift * lag as f64).exp();
            weight.iter_mut().for_each(|entry| *entry *= scale);
        }
    }
    weights
}

/// Adds `factor` times the convolution of `a` with `b` to `out`, which is no shorter than `a`.
pub(super) fn add_convolution(out: &mut [f64], factor: f64, a: &[f64], b: impl Fn(usize) -> f64) {
    if a.len() <= SHORT {
        for (n, out) in out.iter_mut().enumerate() {
            *out += factor * a.iter().take(n + 1).enumerate().map(|(lag, a)| a * b(n - lag)).sum::<f64>();
        }
        return;
    }
    let (mut padded, mut sums) = (a.to_vec(), vec![0.0; out.len()]);
    padded.resize(out.len(), 0.0);
    let rate = growth_rate([&padded[..]].into_iter(), 1, out.len());
    let growth = |n: usize| if rate == 0.0 { 1.0 } else { (rate * n as f64).exp() };
    padded.iter_mut().enumerate().for_each(|(n, a)| *a /= growth(n));
    Convolver::new(&padded).add_to(&mut sums, factor, |n| b(n) / growth(n));
    out.iter_mut().zip(sums).enumerate().for_each(|(n, (out, sum))| *out += sum * growth(n));
}

/// One pair of stages from each weight.
pub(super) fn of_pair(weights: &[f64], m: usize, row: usize, col: usize) -> Vec<f64> {
    weights.iter().skip(row * m + col).step_by(m * m).copied().collect()
}

/// The weights of `a` after `b`, up to so many `lags`.
pub(super) fn product(a: &[f64], b: &[f64], m: usize, lags: usize) -> Vec<f64> {
    let lags = lags.min((a.len() + b.len()) / (m * m) - 1);
    let mut weights = vec![0.0; lags * m * m];
    for (i, j) in (0..m * m).map(|pair| (pair / m, pair % m)) {
        let mut sums = vec![0.0; lags];
        for k in 0..m {
            let (mut first, mut second) = (of_pair(a, m, i, k), of_pair(b, m, k, j));
            let grows = |list: &[f64]| growth_rate([list].into_iter(), 1, list.len());
            if second.len() <= SHORT || (first.len() > SHORT && grows(&second) > grows(&first)) {
                std::mem::swap(&mut first, &mut second);
            }
            add_convolution(&mut sums, 1.0, &first, |n| second.get(n).copied().unwrap_or(0.0));
        }
        weights.iter_mut().skip(i * m + j).step_by(m * m).zip(sums).for_each(|(weight, sum)| *weight = sum);
    }
    weights
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_product_of_growing_weights_keeps_the_digits_of_its_first() {
        let growing = Vec::from_iter((0..100).map(|n| (0.5 * f64::from(n)).exp()));
        for (n, weight) in product(&[1.0; 100], &growing, 1, 100).iter().enumerate() {
            assert!((weight / growing[..=n].iter().sum::<f64>() - 1.0).abs() < 1e-11, "{n}");
        }
    }
}
