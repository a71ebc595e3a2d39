//! The past of a kernel in time under steps of any length: the polynomial of each step, which is integrated against the kernel.
//!
//! Runs of 4, 8, 16 and more steps are also kept as masses at Gauss points, which have the same first moments. One such
//! *cluster* stands for its steps wherever the kernel is one polynomial across it. So an integral over `N` steps takes about
//! `log N` terms for each piece of the kernel.

use super::curve::Curve;
use super::gauss::{MOST_MOMENTS, add_moments, rule};
use super::panels::POINTS;
use crate::algebra::features::SCAN_POINTS;
use crate::algebra::piece::evaluate;
use crate::algebra::{add_scaled, dot};
use std::array::from_fn;
use std::sync::LazyLock;

/// The steps of the smallest cluster. Fewer are integrated as fast by themselves.
const SMALLEST: usize = 4;
/// A step that is at most so many times as long as a feature has a stage within it.
const REACH: f64 = 2.0;

/// The points on `[0, 1]`, their weights, and those of the barycentric formula.
static GAUSS: LazyLock<[[f64; POINTS]; 3]> = LazyLock::new(|| {
    let groups = rule(2 * POINTS - 1);
    let points: [f64; POINTS] = from_fn(|k| groups[k / 4].0[k % 4]);
    let product = |k: usize| (0..POINTS).filter(|&j| j != k).map(|j| points[k] - points[j]).product::<f64>();
    [points, from_fn(|k| groups[k / 4].1[k % 4]), from_fn(|k| product(k).recip())]
});

/// Its points count back from its end.
struct Cluster {
    length: f64,
    /// All components at one point after the other.
    masses: Vec<f64>,
}

impl Cluster {
    /// Takes in a `mass` that lies so far `back` from its end.
    fn add(&mut self, back: f64, mass: &[f64]) {
        let ([points, _, weights], x) = (&*GAUSS, back / self.length);
        let terms: [f64; POINTS] =
            from_fn(|k| weights[k] / if x == points[k] { 1e-100 } else { x - points[k] });
        let sum: f64 = terms.iter().sum();
        self.masses
            .chunks_exact_mut(mass.len())
            .zip(terms)
            .for_each(|(point, term)| add_scaled(point, term / sum, mass));
    }
}

pub(crate) struct Tape {
    components: usize,
    duration: f64,
    /// The lags and the widths of the kernel's pieces that are narrow for their lag.
    features: Vec<(f64, f64)>,
    /// Of each step: its length, its end, and its Legendre coefficients.
    lengths: Vec<f64>,
    ends: Vec<f64>,
    polynomials: Vec<Vec<f64>>,
    /// Those of `SMALLEST·2^level` steps.
    levels: Vec<Vec<Cluster>>,
}

impl Tape {
    /// For kernels with the pieces of this `curve`, in a run of this `duration`.
    pub fn new(curve: &Curve, components: usize, duration: f64) -> Self {
        let edges = curve.edges();
        let pieces = edges.windows(2).map(|pair| (pair[0], pair[1] - pair[0])).chain([(curve.end, 0.0)]);
        let features = pieces.filter(|&(lag, width)| 2.0 * REACH * width < lag).collect();
        let (lengths, ends, polynomials, levels) = Default::default();
        Self { components, duration, features, lengths, ends, polynomials, levels }
    }

    pub fn bytes(&self) -> f64 {
        let per_step =
            self.polynomials.last().map_or(0, Vec::len) + 2 * POINTS * self.components / SMALLEST + 8;
        8.0 * (per_step * self.lengths.len()) as f64
    }

    /// A step of this `length`, with its Legendre `coefficients`.
    pub fn push(&mut self, length: f64, coefficients: Vec<f64>) {
        self.ends.push(self.ends.last().unwrap_or(&0.0) + length);
        self.lengths.push(length);
        self.polynomials.push(coefficients);
        let (count, d, [points, weights, _]) = (self.lengths.len(), self.components, &*GAUSS);
        for level in (0..).take_while(|level| count.is_multiple_of(SMALLEST << level)) {
            let length = self.lengths[count - (SMALLEST << level)..].iter().sum();
            let (mut cluster, mut back) = (Cluster { length, masses: vec![0.0; POINTS * d] }, 0.0);
            if level == 0 {
                let mut mass = vec![0.0; d];
                for (length, polynomial) in self.lengths.iter().zip(&self.polynomials).rev().take(SMALLEST) {
                    for (x, weight) in points.iter().zip(weights) {
                        evaluate(polynomial, 1.0 - x, &mut mass);
                        mass.iter_mut().for_each(|value| *value *= weight * length);
                        cluster.add(back + x * length, &mass);
                    }
                    back += length;
                }
            } else {
                for half in self.levels[level - 1].iter().rev().take(2) {
                    let masses = points.iter().zip(half.masses.chunks_exact(d));
                    masses.for_each(|(x, mass)| cluster.add(back + x * half.length, mass));
                    back += half.length;
                }
            }
            self.levels.resize_with(self.levels.len().max(level + 1), Vec::new);
            self.levels[level].push(cluster);
        }
    }

    /// Adds the convolution of the past with a `curve`, at this `lag` after its end. Lags add up from there, so that those of
    /// tiny steps keep their digits.
    pub fn add_convolution(&self, curve: &Curve, mut lag: f64, out: &mut [f64]) {
        let (mut count, d) = (self.lengths.len(), self.components);
        // The rounding of the lags must not take the first steps past the end of the kernel.
        let oldest = self.duration * (1.0 - 16.0 * f64::EPSILON);
        while count > 0 && (lag < curve.end || curve.end == self.duration) {
            let near = |length: f64| lag.min(oldest - length).max(0.0);
            let mut cursor = curve.cursor(near(0.0));
            let levels = (0..self.levels.len()).take_while(|level| count.is_multiple_of(SMALLEST << level));
            let clusters =
                levels.map(|level| (SMALLEST << level, &self.levels[level][count / (SMALLEST << level) - 1]));
            let is_smooth = |length: f64| cursor.is_smooth(near(length), near(length) + length);
            if let Some((steps, Cluster { length, masses })) =
                clusters.take_while(|(_, cluster)| is_smooth(cluster.length)).last()
            {
                let values = cursor.values(GAUSS[0].map(|x| near(*length) + x * length));
                match out {
                    [only] => *only += dot(&values, masses),
                    _ => masses
                        .chunks_exact(d)
                        .zip(values)
                        .for_each(|(mass, value)| add_scaled(out, value, mass)),
                }
                (count, lag) = (count - steps, lag + length);
                continue;
            }
            let (length, polynomial) = (self.lengths[count - 1], &self.polynomials[count - 1]);
            let mut moments = [0.0; MOST_MOMENTS];
            let moments = &mut moments[..polynomial.len() / d];
            cursor.integrate(near(length), length, moments.len() - 1, |delays, weights| {
                add_moments(moments, delays.map(|delay| 1.0 - delay / length), weights)
            });
            polynomial.chunks_exact(d).zip(moments).for_each(|(term, moment)| add_scaled(out, *moment, term));
            (count, lag) = (count - 1, lag + length);
        }
    }

    /// The convolutions of a `curve` with the first `count` Legendre polynomials of a step of this `length`, at a `position` in it.
    pub fn moments_within(curve: &Curve, length: f64, position: f64, count: usize) -> [f64; MOST_MOMENTS] {
        let mut moments = [0.0; MOST_MOMENTS];
        curve.cursor(0.0).integrate(0.0, position * length, count - 1, |delays, weights| {
            add_moments(&mut moments[..count], delays.map(|delay| position - delay / length), weights)
        });
        moments
    }

    /// The longest step, up to the one that is `wanted`, that passes over no echo: a short step of the past, as a narrow piece
    /// of the kernel brings it back.
    pub fn longest_step(&self, wanted: f64) -> f64 {
        let (now, finest) = (self.ends.last().map_or(0.0, |end| *end), self.duration / SCAN_POINTS as f64);
        self.features.iter().fold(wanted, |mut longest, &(lag, width)| {
            let first = self.ends.partition_point(|end| end + lag + width <= now);
            // The start counts as a step of no length.
            let start = (lag + width > now).then_some((&0.0, &0.0));
            for (end, length) in
                start.into_iter().chain(self.ends[first..].iter().zip(&self.lengths[first..]))
            {
                let arrival = end - length + lag - now;
                if arrival >= longest || REACH * width >= longest {
                    break;
                }
                longest = longest.min(arrival.max(REACH * width.max(*length).max(finest)));
            }
            longest
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::whole::Curves;
    use super::*;
    use crate::kernel::{InTime, Properties, TimeSource};
    use crate::plan::settings::Settings;
    use crate::scheme::Method;
    use std::sync::Arc;

    #[test]
    fn clusters_give_the_integral_over_graded_steps() {
        let kernel = |times: &[f64]| Ok(times.iter().map(|t| (t.powf(-0.5) * (1.0 + t)).into()).collect());
        let kernel = InTime { source: TimeSource::Function(Arc::new(kernel)), singularity: -0.5 };
        let settings = Settings::new(Method::Bdf1, 2.0, 1);
        let curves =
            Curves::for_variable_steps(&kernel, Properties::new(), 1e-14, &settings).unwrap().unwrap();
        let (mut tape, knot) = (Tape::new(&curves.curve, 1, 2.0), |n: i32| (f64::from(n) / 203.0).powi(6));
        for (start, end) in (0..203).map(|n| (knot(n), knot(n + 1))) {
            tape.push(end - start, vec![start.midpoint(end), 0.5 * (end - start)]);
        }
        let mut found = [0.0];
        tape.add_convolution(&curves.curve, 0.0, &mut found);
        // ∫ s·(1 - s)^(-1/2) ds + ∫ s·(1 - s)^(1/2) ds
        assert!((found[0] - 4.0 / 3.0 - 4.0 / 15.0).abs() < 1e-13, "{found:?}");
    }
}
