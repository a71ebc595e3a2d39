//! The powers of `t` that a start corrects for.

use crate::scheme::Scheme;

pub(crate) fn integers(count: usize) -> Vec<f64> {
    (0..count).map(|k| k as f64).collect()
}

/// The powers of `t` in `g(t, u(t))` that would spoil the `order` of the method somewhere: the
/// sums of the `orders` and of 1, as far as `t^(γ + α)` is rougher than `t^order`.
pub(crate) fn caputo_exponents(orders: &[f64], order: usize) -> Vec<f64> {
    const MOST: usize = 400;
    let limit = order as f64 - orders.iter().copied().fold(1.0, f64::min) - 1e-9;
    let mut generators = [orders, &[1.0]].concat();
    generators.sort_by(f64::total_cmp);
    generators.dedup();
    let mut sums = vec![0.0];
    while let (Some(&last), true) = (sums.last(), sums.len() < MOST) {
        let after = |generator: &f64| sums.iter().map(|sum| sum + generator).find(|&next| next > last + 1e-3);
        match generators.iter().filter_map(after).min_by(f64::total_cmp).filter(|&next| next < limit) {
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
pub(crate) fn of_second_kind(orders: &[f64], scheme: &Scheme) -> Vec<f64> {
    caputo_exponents(orders, aim(scheme))
}

/// Of an equation of the first kind: those of a smooth solution, and those that smooth data call for.
pub(crate) fn of_first_kind(orders: &[f64], scheme: &Scheme) -> Vec<f64> {
    let highest = scheme.multistep().map_or(scheme.stages(), |method| method.order);
    let mut exponents = integers(highest + 1);
    exponents.extend(orders.iter().flat_map(|order| (1..=highest).map(move |k| k as f64 - order.fract())));
    exponents.sort_by(f64::total_cmp);
    exponents.dedup_by(|a, b| (*a - *b).abs() < 1e-3);
    exponents
}

/// Of the response to a jump, where the kernel grows like `s^growth`.
pub(crate) fn of_growth(growth: f64, orders: &[f64], scheme: &Scheme) -> Vec<f64> {
    // The terms of the kernel differ by powers of `s`, which become those of `t`.
    let gaps = orders.iter().flat_map(|order| [(growth - order).abs(), growth + order]).map(f64::fract);
    let generators = Vec::from_iter(gaps.filter(|gap| (0.01..0.99).contains(gap)).chain([growth]));
    let exponents = caputo_exponents(&generators, aim(scheme) + 1).into_iter().map(|power| growth + power);
    exponents.filter(|&power| power < aim(scheme) as f64 - 1e-9).collect()
}
