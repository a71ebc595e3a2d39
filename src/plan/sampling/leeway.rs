//! How far an adaptive table may be from the kernel at each frequency, in the Frobenius norm.
//!
//! The error of the Hardy rule arrives after the run. That of an adaptive one arrives at any lag, before zero too. So the
//! contour magnifies it, and so does a resonance of the equation.

use crate::algebra::TINY;
use crate::plan::budget::Budget;
use num_complex::Complex64;
use std::f64::consts::TAU;

/// `A` of an adaptive table's contour. Less would take more points, and more would take more nodes.
pub(crate) const FIT_DAMPING: f64 = 4.0;
/// An echo at the end of the run is `exp(A)` times louder than the contour shows. With this margin, one that goes unseen
/// is below four tolerances. The fit's own errors lie at all lags, so they gain less.
const LEAST_MARGIN: f64 = 14.0;
/// The poles that stand for a slow tail crowd at the origin, and can pass a weak resonance off as theirs. So below the first
/// number of periods in the run, the leeway narrows like `|s|²`, by up to the second.
const NEAR_ORIGIN: [f64; 2] = [14.0, 8.0];
/// No fit is closer than this share of the kernel, or than so many times its noise.
const CLOSEST: f64 = 1e-13;
const ABOVE_NOISE: f64 = 30.0;
/// A size changes no faster than this power of `s`, unless its two ends show that it does.
const USUAL_SLOPE: f64 = 2.0;
/// A `W_0` below this share of the kernel at like frequencies is that of a delay. Those begin at the second share of its own.
const NEGLIGIBLE: f64 = 1e-10;
const LIKE_FREQUENCY: f64 = 0.25;
/// The `tol` of a refinement is a hundredth of what it must keep, and a fit is far closer than its leeway. So that is widened
/// by the first of these. Two runs agree only if the solution has little above the frequencies that both resolve, so there
/// it is widened like this power, up to the second.
const RELIEF: [f64; 2] = [10.0, 1e3];
const RELIEF_POWER: i32 = 4;

/// What the errors of a table are measured against.
#[derive(Clone, Copy)]
pub(crate) struct Leeway {
    tol: f64,
    /// The weights, and the time that they span.
    lags: usize,
    duration: f64,
    margin: f64,
    /// The share of the kernel's size that rounding and noise leave in doubt.
    floor: f64,
    /// The unit of the errors at a low frequency and at that of `W_0`, each after its `|s|`.
    ends: [(f64, f64); 2],
    /// If the equation divides by the kernel: the size of `W_0`, and a typical singular value over the size.
    divisor: Option<(f64, f64)>,
    /// Otherwise: the size that a level kernel would have at the upper end, and the unit that it would get there.
    if_level: Option<(f64, f64)>,
    /// In a refinement, the highest frequency that the run before has resolved.
    resolved: Option<f64>,
}

impl Leeway {
    /// For so many `lags` of a `step`, and a kernel with this relative `noise`.
    pub fn new(tol: f64, (lags, step): (usize, f64), noise: f64, ends: [(f64, f64); 2]) -> Self {
        let floor = CLOSEST.max(ABOVE_NOISE * noise).min(tol / LEAST_MARGIN);
        Self {
            tol,
            lags,
            duration: lags as f64 * step,
            margin: LEAST_MARGIN,
            floor,
            ends,
            divisor: None,
            if_level: None,
            resolved: None,
        }
    }

    /// For a march with so many `columns`, whose `W_0` has this `size`. The ends are least singular values.
    pub fn of_divisor(self, size: f64, columns: usize) -> Self {
        Self { divisor: Some((size, (columns as f64).sqrt().recip())), ..self }
    }

    /// For a convolution, whose kernel would have this `size` at the upper end if it did not decay.
    pub fn of_factor(self, size: f64) -> Self {
        Self { if_level: Some((size, self.ends[1].1)), ..self }
    }

    /// For a run of a refinement, which has `resolved` the frequencies up to this.
    pub fn of_refinement(self, resolved: f64) -> Self {
        Self { resolved: Some(resolved), ..self }
    }

    /// With these `sizes` known.
    pub fn given(mut self, sizes: impl ExactSizeIterator<Item = (Complex64, f64)>) -> Self {
        // A sharp resonance is about `3·lags/evaluations` times higher than the nearest of them shows. An equation rings
        // with as much gain, since that is about the number of its crossings.
        self.margin = LEAST_MARGIN.max(self.lags as f64 / sizes.len() as f64);
        let [(low, _), (top, least)] = self.ends;
        let like = sizes.filter(|(s, _)| s.norm() >= LIKE_FREQUENCY * top);
        let loudest = like.fold(0f64, |loudest, (_, size)| loudest.max(size));
        // The result of a kernel that decays is small, so its errors must decay too, as those of the Hardy rule do.
        self.if_level
            .inspect(|(size, unit)| self.ends[1].1 = unit * (loudest / size).max(low / top).min(1.0));
        // No equation divides by a `W_0` that is singular or negligible.
        let Some((instant, typical)) = self.divisor else { return self };
        if least > 0.0 && instant > NEGLIGIBLE * loudest {
            return self;
        }
        Self { ends: [low, top].map(|end| (end, typical * loudest.max(instant))), divisor: None, ..self }
    }

    /// For the interpolant at `s`, where the kernel has this `size`.
    pub fn of_fit(&self, s: Complex64, size: f64) -> f64 {
        let caution = (NEAR_ORIGIN[0] / self.periods(s)).powi(2).clamp(1.0, NEAR_ORIGIN[1]);
        (self.of_extrapolation(s, size) / caution).max(self.floor * size).max(TINY)
    }

    /// The same between the contour and the imaginary axis, where no node is near.
    pub fn of_extrapolation(&self, s: Complex64, size: f64) -> f64 {
        // A resonance gains no more than its periods in the run.
        let margin = self.margin.min(self.periods(s)).max(LEAST_MARGIN);
        let unit = (self.unit(s) / margin).min(self.local_unit(size) / LEAST_MARGIN);
        let relief = |resolved: f64| {
            (RELIEF[0] * (s.norm() / resolved).powi(RELIEF_POWER)).clamp(RELIEF[0], RELIEF[1])
        };
        let relief = self.resolved.map_or(1.0, relief);
        ((self.tol * relief).min(Budget::LOOSEST) * unit).max(self.floor * size).max(TINY)
    }

    /// The most that the interpolant may be off, against the kernel's size.
    pub fn loosest(&self) -> f64 {
        (self.tol * self.resolved.map_or(1.0, |_| RELIEF[1])).min(Budget::LOOSEST) / LEAST_MARGIN
    }

    /// For a stored value. Its errors are as causal as the kernel, so they need no margin.
    pub fn of_storage(&self, s: Complex64, size: f64) -> f64 {
        (self.tol * self.unit(s).min(self.local_unit(size))).max(self.floor * size).max(TINY)
    }

    fn periods(&self, s: Complex64) -> f64 {
        s.norm() * self.duration / TAU
    }

    /// A solve feels each dip of the kernel.
    fn local_unit(&self, size: f64) -> f64 {
        self.divisor.map_or(f64::INFINITY, |(_, typical)| typical * size)
    }

    /// Between the ends, the least that a size with a bounded slope can be.
    fn unit(&self, s: Complex64) -> f64 {
        let [(low, at_low), (top, at_top)] = self.ends;
        let (range, here) = (top / low, s.norm().clamp(low.min(top), top.max(low)));
        let slope = USUAL_SLOPE.max((at_top.max(TINY) / at_low.max(TINY)).log(range.max(2.0)).abs());
        let from = |end: f64, unit: f64| unit * (here / end).min(end / here).powf(slope);
        at_low.min(at_top).max(from(low, at_low)).max(from(top, at_top))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_unit_stays_below_a_stiff_oscillator_and_a_delay_is_not_divided_by() {
        let least = |omega: f64| 100.0 + omega * omega;
        let leeway = Leeway::new(1e-6, (500, 2e-3), 0.0, [1.0, 1e3].map(|omega| (omega, least(omega))));
        for omega in [1.0, 10.0, 30.0, 300.0, 1e3] {
            let share = leeway.unit(Complex64::I * omega) / least(omega);
            assert!((0.4..=1.001).contains(&share), "{omega}: {share}");
        }
        let delay = Leeway::new(1e-6, (500, 2e-3), 0.0, [(1.0, 1.0), (1e3, 1e-40)]).of_divisor(1e-40, 1);
        let [unaware, aware] = [delay, delay.given([(Complex64::I * 500.0, 1.0)].into_iter())];
        assert!(unaware.of_fit(1e3.into(), 1e-40) < 1e-46 && aware.of_fit(1e3.into(), 1e-40) > 1e-9);
    }
}
