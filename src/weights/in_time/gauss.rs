//! Gauss rules and Legendre polynomials on `[0, 1]`, four points at a time.

use gauss_quad::GaussLegendre;
use std::array::from_fn;
use std::num::NonZeroUsize;
use std::sync::OnceLock;

pub(super) type Lanes = [f64; 4];

/// The most Legendre polynomials that a rule takes: one per stage, or per order of a multistep method.
pub(super) const MOST_MOMENTS: usize = 12;
const MOST_GROUPS: usize = 10;

/// The points and weights of a rule that is exact for this `degree`, or of the largest one.
#[inline]
pub(super) fn rule(degree: usize) -> &'static [(Lanes, Lanes)] {
    static RULES: [OnceLock<Vec<(Lanes, Lanes)>>; MOST_GROUPS] = [const { OnceLock::new() }; MOST_GROUPS];
    let index = (degree / 8).min(MOST_GROUPS - 1);
    RULES[index].get_or_init(|| {
        let rule = GaussLegendre::new(NonZeroUsize::MIN.saturating_add(4 * index + 3));
        let groups = rule.as_node_weight_pairs().chunks_exact(4);
        groups.map(|group| (from_fn(|k| 0.5 + 0.5 * group[k].0), from_fn(|k| 0.5 * group[k].1))).collect()
    })
}

/// Adds `Σ weights·P_q(2θ - 1)` to each `moments[q]`, by `(q + 1)·P_(q+1) = (2q + 1)·x·P_q - q·P_(q-1)`.
#[inline]
pub(super) fn add_moments(moments: &mut [f64], theta: Lanes, weights: Lanes) {
    const RATIOS: [f64; MOST_MOMENTS] = {
        let (mut ratios, mut q) = ([0.0; MOST_MOMENTS], 0);
        while q < MOST_MOMENTS {
            ratios[q] = q as f64 / (q + 1) as f64;
            q += 1;
        }
        ratios
    };
    let (x, mut before, mut now) = (theta.map(|theta| 2.0 * theta - 1.0), [0.0; 4], weights);
    for (moment, ratio) in moments.iter_mut().zip(RATIOS) {
        *moment += (now[0] + now[2]) + (now[1] + now[3]);
        (before, now) = (now, from_fn(|k| (1.0 + ratio) * x[k] * now[k] - ratio * before[k]));
    }
}

/// The first `count` coefficients of `f` in the polynomials `P_q(2θ - 1)`, if it is a polynomial of this `degree`.
pub(super) fn legendre_series(count: usize, degree: usize, f: impl Fn(f64) -> f64) -> [f64; MOST_MOMENTS] {
    let mut series = [0.0; MOST_MOMENTS];
    for (theta, weights) in rule(degree + count - 1) {
        add_moments(&mut series[..count], *theta, from_fn(|k| weights[k] * f(theta[k])));
    }
    from_fn(|q| series[q] * (2 * q + 1) as f64)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_cubic_has_its_legendre_series() {
        // x³ = (3·P_1 + 2·P_3)/5
        let series = super::legendre_series(5, 3, |theta| (2.0 * theta - 1.0).powi(3));
        assert!(
            series.iter().zip([0.0, 0.6, 0.0, 0.4, 0.0]).all(|(a, b)| (a - b).abs() < 1e-14),
            "{series:?}"
        );
    }
}
