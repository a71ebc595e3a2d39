//! Local interpolation of data that may be noisy, unevenly spaced or have kinks.
//!
//! Newton's form grows by one neighbour at a time, on the side where the data are smoother, for as long as its terms shrink:
//!
//! ```text
//! p(t) = Σ_k y[t_0, …, t_k]·(t - t_0)···(t - t_(k-1)).
//! ```

const MOST_POINTS: usize = 8;
/// The other side is tried if a term is above the first of these shares of the last, and taken if its term is below the second of that.
const SLOW_DECAY: f64 = 0.03;
const SMOOTHER: f64 = 0.3;
/// One term may vanish by chance, so the one before it must be below this share too.
const LAST_BUT_ONE: f64 = 1e-8;

type Differences = [f64; MOST_POINTS];

#[derive(Clone, Copy, Default)]
pub(crate) struct Interpolant {
    nodes: [f64; MOST_POINTS],
    coefficients: [f64; MOST_POINTS],
    pub degree: usize,
}

impl Interpolant {
    /// Through the samples `first` and `first + 1` and some of their neighbours, for use around the time `near`.
    #[inline]
    pub fn new(times: &[f64], value: impl Fn(usize) -> f64, first: usize, near: f64) -> Self {
        let (mut low, mut high) = (first, first + 1);
        let slope = (value(high) - value(low)) / (times[high] - times[low]);
        // The divided differences that begin at the lowest sample, and those that end at the highest.
        let (mut edges, mut fit) = ([Differences::default(); 2], Self { degree: 1, ..Self::default() });
        for (side, sample) in [low, high].into_iter().enumerate() {
            (edges[side][0], edges[side][1], fit.nodes[side]) = (value(sample), slope, times[sample]);
        }
        fit.coefficients = edges[0];
        let size = value(low).abs().max(value(high).abs());
        let mut product = ((near - times[low]) * (near - times[high])).abs();
        let mut terms = [size, (slope * (near - times[low])).abs()];
        for degree in 2..MOST_POINTS.min(times.len()) {
            let extend = |side: usize| {
                let new =
                    if side == 0 { low.checked_sub(1) } else { Some(high + 1).filter(|&k| k < times.len()) }?;
                let mut edge = [value(new); MOST_POINTS];
                for k in 1..=degree {
                    let other = if side == 0 { new + k } else { new - k };
                    edge[k] = (edge[k - 1] - edges[side][k - 1]) / (times[new] - times[other]);
                }
                Some((side, new, edge, edge[degree].abs() * product))
            };
            let centred = usize::from(first - low >= high - first - 1);
            let mut best = extend(centred);
            let term = best.map_or(f64::INFINITY, |(.., term)| term);
            if term > SLOW_DECAY * terms[1] {
                best = extend(1 - centred).filter(|&(.., other)| other < SMOOTHER * term).or(best);
            }
            let Some((side, new, edge, term)) = best.filter(|&(.., term)| term <= terms[0].max(terms[1]))
            else {
                break;
            };
            if term <= f64::EPSILON * size && terms[1] <= LAST_BUT_ONE * size {
                break;
            }
            (edges[side], edges[1 - side][degree]) = (edge, edge[degree]);
            (fit.nodes[degree], fit.coefficients[degree], fit.degree) = (times[new], edge[degree], degree);
            (low, high) = (low.min(new), high.max(new));
            (product, terms) = (product * (near - times[new]).abs(), [terms[1], term]);
        }
        fit
    }

    #[inline]
    pub fn values<const N: usize>(&self, times: [f64; N]) -> [f64; N] {
        (0..self.degree).rev().fold([self.coefficients[self.degree]; N], |sums, k| {
            std::array::from_fn(|i| sums[i] * (times[i] - self.nodes[k]) + self.coefficients[k])
        })
    }

    pub fn slope(&self, t: f64) -> f64 {
        let step = |(value, slope): (f64, f64), k: usize| {
            (value * (t - self.nodes[k]) + self.coefficients[k], slope * (t - self.nodes[k]) + value)
        };
        (0..self.degree).rev().fold((self.coefficients[self.degree], 0.0), step).1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cubic_is_reproduced_beside_a_kink() {
        let times = Vec::from_iter((0..12).map(|k| 1.0 + 0.1 * f64::from(k)));
        let fit =
            Interpolant::new(&times, |k| times[k].powi(3) + 50.0 * (times[k] - times[7]).max(0.0), 5, 1.55);
        assert!((fit.values([1.55])[0] - 1.55f64.powi(3)).abs() < 1e-12);
        assert!((fit.slope(1.55) - 3.0 * 1.55 * 1.55).abs() < 1e-10);
    }
}
