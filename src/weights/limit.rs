//! The kernel at very high frequencies, which decide what happens at `t = 0`.

use crate::algebra::{ZERO, dot, norm, view};
use crate::error::{Error, Result};
use crate::kernel::{Evaluator, Field, Inverse, Kernel, Value};
use crate::plan::Stats;
use faer::Mat;
use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

/// Where the kernel is looked at, in units of `1/τ`. Each row stands in for the one before if the kernel fails
/// there, as SciPy's Bessel functions do from 10⁹ on.
const WINDOWS: [[f64; 3]; 4] = [[1e6, 1e10, 1e14], [1e2, 1e4, 1e6], [30.0, 300.0, 3e3], [5.0, 15.0, 45.0]];
/// Two values within this share of each other are the same limit.
const SETTLED: f64 = 0.01;
/// A rate of growth is rounded to one part in so many, which leaves a whole one whole.
const GROWTH_PARTS: f64 = 1e4;
/// The residual of an iterative solve out there.
const RESIDUAL: f64 = 1e-12;

/// The most powers of `s` that are told apart. Double precision has no room for more.
const MOST_POWERS: usize = 4;
/// They are found from frequencies that start at so many times `1/τ`, past all delays, and rise by this ratio.
const LOWEST: f64 = 30.0;
const RATIO: f64 = 4.0;
/// The misfit of powers that are all of the kernel, and of those that begin an endless series.
const EXACT_FIT: f64 = 1e-11;
const CLOSE_FIT: f64 = 1e-5;
/// The powers that could matter to any method, counted from the slope of the last two values.
const RELEVANT: std::ops::Range<f64> = -7.0..1.0;
/// An exponent so near a whole number is that number.
pub(crate) const WHOLE: f64 = 5e-3;
/// The same from the third power on, which the terms that are lost in rounding disturb.
const NEARLY_WHOLE: f64 = 0.08;

/// `K(∞)`.
pub(crate) enum Limit {
    Zero,
    Finite(Value),
    /// It grows like this power of `s`.
    Infinite(f64),
    Unknown,
}

impl Limit {
    /// Two frequencies far beyond those of this `step`.
    pub fn frequencies(step: f64) -> [Complex64; 2] {
        [WINDOWS[0][1], WINDOWS[0][2]].map(|far| Complex64::from(far / step))
    }

    /// From the sizes at those, unless they level off.
    pub fn unless_level([near, far]: [f64; 2]) -> Option<Self> {
        Self::of_growth(growth([near, near, far], WINDOWS[0][2] / WINDOWS[0][1]))
    }

    /// Of a kernel that goes like `s^growth`, unless it levels off.
    pub fn of_growth(growth: f64) -> Option<Self> {
        (growth != 0.0).then_some(if growth < 0.0 { Self::Zero } else { Self::Infinite(growth) })
    }
}

/// The power of `s` that `sizes` follow, at frequencies that rise by a `ratio`.
fn growth(sizes @ [_, near, far]: [f64; 3], ratio: f64) -> f64 {
    // Zeros fall faster than any power.
    let slope = (far / near).log(ratio).max(f64::NEG_INFINITY);
    if limit_of(sizes).is_some() { 0.0 } else { (GROWTH_PARTS * slope).round() / GROWTH_PARTS }
}

/// The kernel at two or three rising frequencies, far beyond those of the steps.
pub(crate) struct Far {
    frequencies: Vec<Complex64>,
    values: Vec<Value>,
    /// Their products with a fixed vector.
    images: Vec<Vec<f64>>,
}

impl Far {
    /// From `count` values. Two tell growth from decay, and a third speeds up a slow approach to the limit.
    /// A kernel that fails only out here is still good for the run.
    pub fn new(
        kernel: &dyn Kernel,
        evaluator: &Evaluator,
        step: f64,
        count: usize,
        stats: &mut Stats,
    ) -> Result<Option<Self>> {
        for window in WINDOWS {
            let frequencies =
                Vec::from_iter(window[3 - count..].iter().map(|far| Complex64::from(far / step)));
            stats.evaluations += count * evaluator.outline.calls_per_value;
            let look = evaluator.evaluate(kernel, &frequencies).and_then(|values| {
                let image = |(value, &s): (&Value, _)| Ok(real_parts(&value.image(s)?));
                let images = values.iter().zip(&frequencies).map(image).collect::<Result<_>>()?;
                Ok(Self { frequencies, values, images })
            });
            if let Some(far) = unless_it_fails(look)? {
                return Ok(Some(far));
            }
        }
        Ok(None)
    }

    /// The power of `s` that the kernel's size follows.
    pub fn growth(&self) -> f64 {
        growth(last_three(&self.images, norm), self.frequencies[1].re / self.frequencies[0].re)
    }

    pub fn into_limit(mut self) -> Limit {
        let sizes = last_three(&self.images, norm);
        Limit::of_growth(self.growth()).unwrap_or_else(|| {
            match self.values.swap_remove(self.values.len() - 1) {
                Value::Scalar(last) => {
                    Limit::Finite(Value::Scalar(last * limit_of(sizes).unwrap_or(sizes[2]) / sizes[2]))
                }
                last => Limit::Finite(last),
            }
        })
    }

    /// Whether some rows grow or decay where others do not, so that no single limit speaks for all.
    pub fn is_mixed(&self) -> bool {
        let rows = (0..self.images[0].len()).map(|i| last_three(&self.images, |image| image[i]));
        let mut trends = rows
            .filter(|row| row[1] != 0.0)
            .map(|row| limit_of(row).is_none().then_some(row[2].abs() > row[1].abs()));
        trends.next().is_some_and(|first| trends.any(|trend| trend != first))
    }

    /// The limit of `K(s)·x`. A component that has none holds a pulse at `t = 0`, and is given as zero.
    pub fn times(&self, x: &[f64]) -> Result<Vec<f64>> {
        let x = Vec::from_iter(x.iter().map(Complex64::from));
        let image =
            |(value, &s): (&Value, _)| Ok(real_parts(value.times(s, view(&x, x.len(), 1))?.col_as_slice(0)));
        Ok(limits_of(&self.values.iter().zip(&self.frequencies).map(image).collect::<Result<Vec<_>>>()?))
    }

    /// The same of `K(s)⁻¹·x`, if that can be had.
    pub fn solve(self, x: &[f64]) -> Result<Option<Vec<f64>>> {
        let solve = |(value, s): (Value, Complex64)| {
            let inverse = Inverse::new(value, s, x.len(), Field::Complex)?;
            let mut y = Vec::from_iter(x.iter().map(Complex64::from));
            // Rows that grow apart look singular, but their factors are sound.
            match inverse.is_direct() {
                true => inverse.precondition(&mut y)?,
                false => drop(inverse.solve(&mut y, vec![ZERO; x.len()], RESIDUAL)?),
            }
            Ok(real_parts(&y))
        };
        let solutions = self.values.into_iter().zip(self.frequencies).map(solve).collect::<Result<Vec<_>>>();
        Ok(unless_it_fails(solutions)?.map(|solutions| limits_of(&solutions)))
    }
}

/// `None` if the kernel could not be evaluated or inverted.
pub(crate) fn unless_it_fails<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(
            Error::NotFinite { .. } | Error::Callback { .. } | Error::Singular { .. } | Error::Krylov { .. },
        ) => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn real_parts(values: &[Complex64]) -> Vec<f64> {
    values.iter().map(|value| value.re).collect()
}

/// A `number` of each of the last three `vectors`. If there are two, the first counts twice.
fn last_three(vectors: &[Vec<f64>], number: impl Fn(&[f64]) -> f64) -> [f64; 3] {
    std::array::from_fn(|k| number(&vectors[(vectors.len() + k).saturating_sub(3)]))
}

fn limits_of(vectors: &[Vec<f64>]) -> Vec<f64> {
    let of_component = |i: usize| {
        let values @ [a, b, _] = last_three(vectors, |vector| vector[i]);
        // Terms that cancel may leave only rounding of the last.
        let early = (vectors.len() > 2 && (b - a).abs() < SETTLED * SETTLED * a.abs()).then_some(a);
        limit_of(values).or(early).filter(|limit| limit.is_finite()).unwrap_or(0.0)
    };
    (0..vectors[0].len()).map(of_component).collect()
}

/// Where values at geometrically rising frequencies level off, by Aitken's rule. `None` if they grow or decay.
fn limit_of([a, b, c]: [f64; 3]) -> Option<f64> {
    let (first, second) = (b - a, c - b);
    let rest = (second.abs() < first.abs()).then(|| second * second / (first - second));
    let converged = rest.filter(|rest| rest.abs().max(second.abs()) < 0.5 * c.abs()).map(|rest| c + rest);
    converged.or((second.abs() < SETTLED * b.abs()).then_some(c))
}

/// The falling exponents `γ` in `K(s) ≈ Σ c·s^γ` for large `s`, or none if the kernel is not of that form.
///
/// At frequencies in geometric progression each power is a geometric sequence, which Prony's method finds.
pub(crate) fn powers_at_infinity(
    kernel: &dyn Kernel,
    evaluator: &Evaluator,
    step: f64,
    stats: &mut Stats,
) -> Result<Vec<f64>> {
    let frequencies =
        Vec::from_iter((0..=2 * MOST_POWERS).map(|k| Complex64::from(LOWEST * RATIO.powi(k as i32) / step)));
    stats.evaluations += frequencies.len() * evaluator.outline.calls_per_value;
    let probes = unless_it_fails(evaluator.probe(kernel, &frequencies))?.unwrap_or_default();
    Ok(powers_of(&Vec::from_iter(probes.iter().map(|probe| probe.value.re))).unwrap_or_default())
}

fn powers_of(values: &[f64]) -> Option<Vec<f64>> {
    let [before, last] = *values.last_chunk()?;
    let leading = Some(last / before).filter(|ratio| ratio.is_normal() && *ratio > 0.0)?;
    let level = |(k, value): (usize, &f64)| value / last * leading.powi((values.len() - 1 - k) as i32);
    let levelled = Vec::from_iter(values.iter().enumerate().map(level));
    for count in 1..=MOST_POWERS {
        // The recurrence of the last values is tested on the one before them.
        let latest = &levelled[levelled.len() - 2 * count - 1..];
        let hankel = DMatrix::from_fn(count, count, |i, j| latest[1 + i + j]);
        let weights = hankel.lu().solve(&DVector::from_fn(count, |i, _| latest[1 + i + count]))?;
        let misfit = |run: &[f64]| (dot(weights.as_slice(), &run[..count]) - run[count]).abs() / run[0].abs();
        let is_exact = levelled.windows(count + 1).all(|run| misfit(run) < EXACT_FIT);
        if is_exact || (count == MOST_POWERS && misfit(latest) < CLOSE_FIT) {
            let entry = |i: usize, j: usize| if i + 1 == count { weights[j] } else { f64::from(j == i + 1) };
            let roots = Mat::from_fn(count, count, entry).eigenvalues().ok()?;
            let gaps = roots.iter().filter(|root| root.im == 0.0).map(|root| root.re.log(RATIO));
            let mut powers =
                Vec::from_iter(gaps.filter(|gap| RELEVANT.contains(gap)).map(|gap| gap + leading.log(RATIO)));
            powers.sort_by(|a, b| b.total_cmp(a));
            // The weakest power stands for the rest of a series.
            powers.truncate(count - usize::from(!is_exact));
            let snap = |(rank, power): (usize, f64)| {
                let width = if rank < 2 { WHOLE } else { NEARLY_WHOLE };
                if (power - power.round()).abs() < width { power.round() } else { power }
            };
            return Some(powers.into_iter().enumerate().map(snap).collect());
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    type Law = fn(f64) -> f64;

    #[test]
    fn the_powers_of_sums_and_series_are_found() {
        let cases: [(Law, &[f64]); 4] = [
            (|s| s.sqrt() + 1.0, &[0.5, 0.0]),
            (|s| s.powf(0.7) + 2.0 * s.powf(0.3) + 1.0, &[0.7, 0.3, 0.0]),
            (|s| 1.0 / (1.0 + s.powf(0.6)), &[-0.6, -1.2]),
            (|s| s + 2.0 + 5.0 / s, &[1.0, 0.0]),
        ];
        for (kernel, expected) in cases {
            let found = powers_of(&Vec::from_iter((0..9).map(|k| kernel(3e3 * RATIO.powi(k))))).unwrap();
            let agree = found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-4);
            assert!(agree && found.len() >= expected.len(), "{found:?}");
        }
    }

    #[test]
    fn a_slow_approach_is_told_from_growth_and_decay() {
        let cases: [(Law, f64); 4] = [
            (|s| 2.0 + s.powf(-0.1), 0.0),
            (|s| s * s + s, 2.0),
            (|s| s.powf(-0.05), -0.05),
            (|s| (-s).exp(), f64::NEG_INFINITY),
        ];
        for (kernel, expected) in cases {
            assert_eq!(growth(WINDOWS[0].map(kernel), 1e4), expected);
        }
        assert!((limit_of(WINDOWS[0].map(cases[0].0)).unwrap() - 2.0).abs() < 1e-13);
    }
}
