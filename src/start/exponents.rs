//! The powers of `t` that a start corrects for.

use crate::scheme::Scheme;

/// Powers closer than this are one to a fit.
const DISTINCT: f64 = 1e-3;
/// A power within rounding of its bound is not below it.
const ROUNDING: f64 = 1e-9;
/// Tiny orders have many sums, and a fit takes only a few.
const MOST_SUMS: usize = 400;
/// A gap between measured powers of `s` that is so near a whole number is whole.
const WHOLE_GAP: f64 = 0.01;

pub(super) fn integers(count: usize) -> Vec<f64> {
    (0..count).map(|k| k as f64).collect()
}

pub(super) fn are_whole(powers: &[f64]) -> bool {
    powers.iter().all(|power| power.fract() == 0.0)
}

/// The powers of `t` in `g(t, u(t))` that would spoil the `order` of the method somewhere: the
/// sums of the `orders` and of 1, as far as `t^(γ + α)` is rougher than `t^order`.
pub(crate) fn caputo_exponents(orders: &[f64], order: usize) -> Vec<f64> {
    let bound = order as f64 - orders.iter().copied().fold(1.0, f64::min) - ROUNDING;
    let mut generators = [orders, &[1.0]].concat();
    generators.sort_by(f64::total_cmp);
    generators.dedup();
    let mut sums = vec![0.0];
    while let (Some(&last), true) = (sums.last(), sums.len() < MOST_SUMS) {
        let after =
            |generator: &f64| sums.iter().map(|sum| sum + generator).find(|&next| next > last + DISTINCT);
        match generators.iter().filter_map(after).min_by(f64::total_cmp).filter(|&next| next < bound) {
            Some(next) => sums.push(next),
            None => break,
        }
    }
    sums
}

/// The order to aim at for a kernel with fractional powers. That of stages is less than one above their number.
fn aim(scheme: &Scheme) -> usize {
    scheme.multistep().map_or(scheme.stages() + 1, |method| method.order)
}

/// Of the integrand in an equation of the second kind, whose kernel has these fractional `orders`.
pub(super) fn of_second_kind(orders: &[f64], scheme: &Scheme) -> Vec<f64> {
    caputo_exponents(orders, aim(scheme))
}

/// Of an equation of the first kind: those of a smooth solution, and those that smooth data call for.
pub(super) fn of_first_kind(orders: &[f64], scheme: &Scheme) -> Vec<f64> {
    let highest = scheme.multistep().map_or(scheme.stages(), |method| method.order);
    let mut exponents = integers(highest + 1);
    exponents.extend(orders.iter().flat_map(|order| (1..=highest).map(move |k| k as f64 - order.fract())));
    exponents.sort_by(f64::total_cmp);
    exponents.dedup_by(|a, b| (*a - *b).abs() < DISTINCT);
    exponents
}

/// Of the response to a jump, where the kernel grows like `s^growth`, unless that is smooth enough for the method.
/// The constant is for rows that do not grow.
pub(super) fn of_growth(growth: f64, orders: &[f64], scheme: &Scheme) -> Option<Vec<f64>> {
    // The terms of the kernel differ by powers of `s`, which become those of `t`.
    let gaps = orders.iter().flat_map(|order| [(growth - order).abs(), growth + order]).map(f64::fract);
    let fractional = gaps.filter(|gap| (WHOLE_GAP..1.0 - WHOLE_GAP).contains(gap));
    let sums = caputo_exponents(&Vec::from_iter(fractional.chain([growth])), aim(scheme) + 1);
    let rough = sums.iter().map(|sum| growth + sum).filter(|&power| power < aim(scheme) as f64 - ROUNDING);
    Some(Vec::from_iter([0.0].into_iter().chain(rough))).filter(|exponents| exponents.len() > 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sums_are_those_of_all_multiples() {
        let multiples = |i: u8| (0..3u8).flat_map(move |j| (0..3u8).map(move |k| [i, j, k].map(f64::from)));
        let sums = (0..8).flat_map(multiples).map(|[i, j, k]| 0.375 * i + 0.875 * j + k);
        let mut expected = Vec::from_iter(sums.filter(|sum| sum + 0.375 < 3.0));
        expected.sort_by(f64::total_cmp);
        expected.dedup();
        assert_eq!(caputo_exponents(&[0.875, 0.375], 3), expected);
    }
}
