//! One real entry of a kernel in time, `k(t) = t^γ·p(t)` with a piecewise polynomial `p`, and integrals of it.

use super::gauss::{Lanes, add_moments, rule};
use super::panels::{Panels, clenshaw};
use crate::algebra::{Interpolant, vectorised};
use crate::kernel::Samples;
use crate::runtime::{Buffer, map_all};
use std::array::from_fn;
use std::sync::Arc;

/// The steps that one thread takes at a time.
const RUN: usize = 1 << 12;
/// So many of their spacings before the first sample, its neighbours say nothing.
pub(super) const FAR: f64 = 10.0;
/// Over a part of its panel that is so many times shorter, a series is a polynomial with so few terms.
const SMALL_PART: f64 = 1e3;
const TERMS_ON_SMALL_PART: usize = 9;
/// Grading towards zero shrinks each part by this ratio, and ends at this share of the interval.
const GRADING: f64 = 0.25;
const LEAST_PART: f64 = 1e-16;
/// The bits of `t^γ` that a graded rule holds.
const BITS: f64 = 34.0 * 1.45;
/// Stands for zero where a slope is divided by the time.
const EARLIEST: f64 = 1e-150;

#[derive(Clone)]
pub(super) enum Pieces {
    Panels(Arc<Panels>),
    Samples(Arc<Samples>),
}

#[derive(Clone)]
pub(crate) struct Curve {
    pub(super) pieces: Pieces,
    pub(super) source: usize,
    pub(super) singularity: f64,
    /// It is zero after this time.
    pub(super) end: f64,
    /// Whether the kernel is `s·K(s)`: the derivative of this curve, with its jumps.
    pub is_derivative: bool,
    /// Whether it has one sample at each grid point, and lines between them.
    pub(super) has_lines: bool,
}

enum Polynomial<'c> {
    Chebyshev(&'c [f64]),
    Newton(Interpolant),
}

/// One piece of a curve, which moves on to later ones.
pub(super) struct Cursor<'c> {
    curve: &'c Curve,
    index: usize,
    start: f64,
    end: f64,
    polynomial: Polynomial<'c>,
}

impl Curve {
    /// That of the first source.
    pub(super) fn new(pieces: Pieces, singularity: f64, end: f64) -> Self {
        Self { pieces, source: 0, singularity, end, is_derivative: false, has_lines: false }
    }

    /// At the piece that holds `t`, or ends there.
    pub(super) fn cursor(&self, t: f64) -> Cursor<'_> {
        let index = match &self.pieces {
            Pieces::Panels(all) => all.panels.partition_point(|panel| panel.end < t),
            Pieces::Samples(samples) => samples.times.partition_point(|&time| time < t || time == 0.0),
        };
        self.piece(index, 0.0)
    }

    /// The piece of samples that has this `index` ends at that sample. Past the last piece it is zero, from `after` on.
    #[inline]
    fn piece(&self, index: usize, after: f64) -> Cursor<'_> {
        let (start, end, polynomial) = match &self.pieces {
            Pieces::Panels(all) if index < all.panels.len() => {
                let panel = &all.panels[index];
                (panel.start, panel.end, Polynomial::Chebyshev(&panel.series[self.source]))
            }
            Pieces::Samples(samples) if index < samples.times.len() && after < self.end => {
                let (times, numbers, width) = (&*samples.times, &*samples.numbers, samples.width());
                let (start, end) = (index.checked_sub(1).map_or(0.0, |k| times[k]), times[index]);
                let value = |k: usize| numbers[k * width + self.source];
                let (first, near) = (index.saturating_sub(1), 0.5 * (start + end));
                let interpolant = match index {
                    0 if end > FAR * (times[1] - end) => Interpolant::new(&times[..2], |_| value(0), 0, near),
                    _ if self.has_lines => {
                        Interpolant::new(&times[first..=index], |k| value(first + k), 0, near)
                    }
                    _ => Interpolant::new(times, value, first, near),
                };
                (start, end.min(self.end), Polynomial::Newton(interpolant))
            }
            _ => (after, f64::INFINITY, Polynomial::Chebyshev(&[])),
        };
        let cursor = |end, polynomial| Cursor { curve: self, index, start, end, polynomial };
        if start < self.end {
            cursor(end, polynomial)
        } else {
            cursor(f64::INFINITY, Polynomial::Chebyshev(&[]))
        }
    }

    /// The value at `t`, from the left.
    pub(super) fn at(&self, t: f64) -> f64 {
        self.cursor(t).values([t])[0]
    }

    /// Where its pieces end.
    pub(super) fn edges(&self) -> Vec<f64> {
        let all = match &self.pieces {
            Pieces::Panels(all) => Vec::from_iter(all.panels.iter().map(|panel| panel.end)),
            Pieces::Samples(samples) => samples.times.to_vec(),
        };
        all.into_iter().filter(|&t| 0.0 < t && t < self.end).chain([self.end]).collect()
    }

    /// The limit of `k(t)/t^γ` at zero.
    pub(super) fn leading(&self) -> f64 {
        self.cursor(0.0).polynomial([0.0])[0]
    }

    /// The first `count` Legendre moments on each of so many `cells`. Cell `n` is the step of the data that ends
    /// `n + offset - 1` steps ago, and `θ` runs through it from 0 to 1:
    ///
    /// ```text
    /// μ_(n,q) = ∫ k(t)·P_q(2θ - 1) dt,      t = (n + offset - θ)·τ > 0.
    /// ```
    pub(super) fn moments(&self, step: f64, offset: f64, cells: usize, count: usize) -> Buffer<f64> {
        let mut moments = Buffer::zeros(cells * count);
        if let (Pieces::Samples(samples), true, 1.0, 2) = (&self.pieces, self.has_lines, offset, count) {
            let values = samples.numbers[self.source..].iter().step_by(samples.width());
            for (cell, (near, far)) in moments.chunks_exact_mut(2).zip(values.clone().zip(values.skip(1))) {
                cell.copy_from_slice(&[step / 2.0 * (near + far), step / 6.0 * (near - far)]);
            }
            return moments;
        }
        map_all(
            moments.chunks_mut(RUN * count).enumerate(),
            16 * cells.saturating_sub(RUN),
            |(run, moments)| {
                let (mut cursor, per_step) =
                    (self.cursor(((run * RUN) as f64 + offset - 1.0).max(0.0) * step), step.recip());
                for (n, cell) in (run * RUN..).zip(moments.chunks_exact_mut(count)) {
                    let (origin, share) = if n == 0 { (0.0, offset) } else { ((n - 1) as f64 + offset, 1.0) };
                    cursor.integrate(origin * step, share * step, count - 1, |delays, weights| {
                        add_moments(cell, delays.map(|delay| share - delay * per_step), weights)
                    });
                }
            },
        );
        moments
    }

    /// From the moments of a derivative of `k` to those of the next, by parts. Before zero the kernel is zero, so its
    /// jumps count.
    pub(super) fn differentiate(
        &self,
        step: f64,
        offset: f64,
        derivative: usize,
        count: usize,
        moments: &mut [f64],
    ) {
        let (mut cursor, mut nearer) = (self.cursor(0.0), 0.0);
        for (n, cell) in moments.chunks_exact_mut(count).enumerate() {
            let farther = cursor.value_and_slope((n as f64 + offset) * step)[derivative];
            // P_q' = Σ (2j + 1)·P_j over j = q - 1, q - 3, …
            let mut slopes = [0.0; 2];
            for (q, moment) in cell.iter_mut().enumerate() {
                slopes[1 - q % 2] += (2 * q + 1) as f64 * *moment;
                *moment = [farther, -farther][q % 2] - nearer + 2.0 * slopes[q % 2] / step;
            }
            nearer = farther;
        }
    }

    /// Whether it was [simplified](super::product_rule::ProductRule::simplified) for a long run.
    pub fn is_on_grid(&self) -> bool {
        self.has_lines
    }
}

impl Cursor<'_> {
    #[inline(always)]
    fn polynomial<const N: usize>(&self, times: [f64; N]) -> [f64; N] {
        match &self.polynomial {
            Polynomial::Chebyshev([]) => [0.0; N],
            Polynomial::Chebyshev(series) => clenshaw(series, self.start, self.end, times),
            Polynomial::Newton(interpolant) => interpolant.values(times),
        }
    }

    /// Whether the kernel is as good as one polynomial from `near`, which is in this piece, to `far`.
    pub fn is_smooth(&self, near: f64, far: f64) -> bool {
        far <= self.end && (self.curve.singularity == 0.0 || far <= 2.0 * near)
    }

    /// At times within this piece.
    pub fn values<const N: usize>(&self, times: [f64; N]) -> [f64; N] {
        let (values, singularity) = (self.polynomial(times), self.curve.singularity);
        if singularity == 0.0 { values } else { from_fn(|k| values[k] * times[k].powf(singularity)) }
    }

    #[inline]
    fn advance(&mut self) {
        *self = self.curve.piece(self.index + 1, self.end);
    }

    /// `k(t)` and `k'(t)`, from the left, at a time that is no earlier than the last.
    pub fn value_and_slope(&mut self, t: f64) -> [f64; 2] {
        while self.end < t * (1.0 - 4.0 * f64::EPSILON) {
            self.advance();
        }
        let (t, singularity) = (t.max(EARLIEST), self.curve.singularity);
        let slope = match &self.polynomial {
            Polynomial::Newton(interpolant) => interpolant.slope(t),
            Polynomial::Chebyshev([]) => 0.0,
            Polynomial::Chebyshev(series) => {
                // T_j' = j·U_(j-1).
                let scale = 2.0 / (self.end - self.start);
                let (x, terms) = ((t - self.start) * scale - 1.0, series.iter().enumerate().skip(1).rev());
                let add =
                    |(next, after), (j, c): (usize, &f64)| (j as f64 * c + 2.0 * x * next - after, next);
                scale * terms.fold((0.0, 0.0), add).0
            }
        };
        let value = self.polynomial([t])[0];
        [value, slope + singularity * value / t]
            .map(|x| if singularity == 0.0 { x } else { x * t.powf(singularity) })
    }

    /// Gives `add` the points and weights of a rule for `∫ k(origin + x)·f(x) dx` from 0 to `length`, where `f` is like a
    /// polynomial of this `degree`. Counting from the origin keeps the lengths exact however late it is.
    #[inline]
    pub fn integrate(&mut self, origin: f64, length: f64, degree: usize, mut add: impl FnMut(Lanes, Lanes)) {
        let (rounding, mut low) = (4.0 * f64::EPSILON * origin, 0.0);
        while low < length {
            let reach = self.end - origin;
            if reach <= low + rounding {
                self.advance();
                continue;
            }
            let high = if reach >= length * (1.0 - 4.0 * f64::EPSILON) - rounding { length } else { reach };
            let of_piece = match &self.polynomial {
                Polynomial::Chebyshev([]) => None,
                Polynomial::Chebyshev(series) if SMALL_PART * (high - low) < self.end - self.start => {
                    Some(series.len().min(TERMS_ON_SMALL_PART) - 1)
                }
                Polynomial::Chebyshev(series) => Some(series.len() - 1),
                Polynomial::Newton(interpolant) => Some(interpolant.degree),
            };
            match of_piece {
                Some(of_piece) if self.curve.singularity == 0.0 => {
                    self.gauss(origin, low, high, degree + of_piece, &mut add)
                }
                Some(of_piece) => self.graded(origin, low, high, degree + of_piece, &mut add),
                None => {}
            }
            low = high;
        }
    }

    #[inline]
    fn gauss(&self, origin: f64, low: f64, high: f64, degree: usize, add: &mut impl FnMut(Lanes, Lanes)) {
        let delay = |x: f64| low + x * (high - low);
        let mut add_group = |(points, weights): &(Lanes, Lanes), values: &[f64]| {
            add(points.map(delay), from_fn(|k| weights[k] * (high - low) * values[k]))
        };
        // Each step of a recurrence waits for the last, so in wide registers four groups take no longer than one.
        let (fours, rest) = rule(degree).as_chunks::<4>();
        for four in fours {
            let times: [f64; 16] = from_fn(|k| origin + delay(four[k / 4].0[k % 4]));
            let values = vectorised(
                #[inline(always)]
                || self.polynomial(times),
            );
            four.iter().zip(values.chunks_exact(4)).for_each(|(group, values)| add_group(group, values));
        }
        rest.iter().for_each(|group| add_group(group, &self.polynomial(group.0.map(|x| origin + delay(x)))));
    }

    /// With the factor `t^γ`, on parts that shrink towards zero.
    fn graded(&self, origin: f64, low: f64, mut high: f64, degree: usize, add: &mut dyn FnMut(Lanes, Lanes)) {
        let (singularity, least) = (self.curve.singularity, LEAST_PART * high);
        while high > low {
            if origin + high < least {
                let mass = high.powf(singularity + 1.0) / (singularity + 1.0);
                return add([0.0; 4], [mass * self.polynomial([0.0])[0], 0.0, 0.0, 0.0]);
            }
            let part = low.max(GRADING * (origin + high) - origin);
            // The power converges on an ellipse through zero.
            let more = (BITS / (2.0 + 4.0 * (origin + part) / (high - part)).log2().floor()) as usize;
            self.gauss(origin, part, high, degree + more, &mut |delays: Lanes, weights: Lanes| {
                add(delays, from_fn(|k| weights[k] * (origin + delays[k]).powf(singularity)))
            });
            high = part;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_means_of_a_singular_curve_are_its_integrals_over_the_steps() {
        let times = [0.0, 0.3, 0.5, 0.9, 1.0];
        let [times, numbers] = [times, times.map(|t| 1.0 + t)].map(|list| Buffer::copy_of(&list));
        let samples = Arc::new(Samples { times, numbers, parts: 1, shape: None });
        let means = Curve::new(Pieces::Samples(samples), -0.5, 1.0).moments(0.25, 1.0, 4, 1);
        let integral = |n: usize| (n as f64).sqrt() * (1.0 + n as f64 / 12.0);
        (0..4).for_each(|n| assert!((means[n] - integral(n + 1) + integral(n)).abs() < 1e-13, "{n}"));
    }
}
