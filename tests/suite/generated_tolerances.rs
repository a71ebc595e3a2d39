//! Drawn equations with known solutions, solved to drawn tolerances.

use crate::support::campaign::*;
use fastrand::Rng;
use libm::tgamma;
use parcq::faer::Mat;
use parcq::faer::sparse::{SparseColMat, Triplet};
use parcq::kernels::{Delay, Power, Sum};
use parcq::{Caputo, Complex64, Equation, Failure, Kernel, Properties, Solution, Solver, Term};

/// `Σ size·(t/t_end)^power`.
#[derive(Clone)]
struct Powers(f64, Vec<(f64, f64)>);

impl Powers {
    /// With powers from the `least` on.
    fn draw(rng: &mut Rng, t_end: f64, least: f64) -> Self {
        let term = |k: usize| (uniform(rng, -1.0..1.0), least + uniform(rng, 0.0..0.5 + 2.0 * k as f64));
        Self(t_end, (0..3).map(term).collect())
    }

    /// Riemann and Liouville's derivative of this `order`, which may be zero or negative.
    fn at(&self, order: f64, t: f64) -> f64 {
        let term = |&(size, power): &(f64, f64)| {
            size * tgamma(power + 1.0) / tgamma(power + 1.0 - order) * (t / self.0).powf(power - order)
        };
        self.1.iter().map(term).sum::<f64>() / self.0.powf(order)
    }
}

/// Holds the error, at the steps and between them, to ten times the tolerance and ten times the estimate. A component that
/// passes through zero is held to its size in the steps around.
fn judge(
    outcome: Result<Solution, Failure>,
    (rtol, atol): (f64, f64),
    exact: impl Fn(f64, usize) -> f64,
) -> Result<&'static str, String> {
    let solution = outcome.map_err(|failure| failure.to_string())?;
    let (estimate, mut excess, mut largest, mut peak) =
        (solution.error_estimate().unwrap(), 0f64, 0f64, 0f64);
    for n in 1..solution.len() {
        let (start, end) = (solution.time(n - 1), solution.time(n));
        for t in [0.63 * start + 0.37 * end, end] {
            for (i, found) in solution.interpolate(t).unwrap().into_iter().enumerate() {
                let (error, size) =
                    ((found - exact(t, i)).abs(), exact(start, i).abs().max(exact(end, i).abs()));
                (excess, largest, peak) =
                    (excess.max(error / (atol + rtol * size)), largest.max(error), peak.max(size));
            }
        }
    }
    match excess {
        _ if largest > 10.0 * estimate + 1e-13 * peak => {
            Err(format!("the error {largest:.1e} was put at {estimate:.1e}"))
        }
        ..1.0 => Ok("within the tolerance"),
        ..10.0 => Ok("within ten times the tolerance"),
        _ => Err(format!("{excess:.0} times the tolerance {rtol:.0e}")),
    }
}

fn tolerances(rng: &mut Rng) -> (f64, f64) {
    let rtol = log_uniform(rng, 1e-10..1e-3);
    (rtol, rtol * log_uniform(rng, 1e-3..1.0))
}

#[test]
fn stiff_nonlinear_caputo_systems_meet_their_tolerance() {
    campaign(100, |rng| {
        let (d, t_end, (rtol, atol)) = (rng.usize(1..5), log_uniform(rng, 1e-4..1e6), tolerances(rng));
        let highest = if rng.bool() { 1.0 } else { 1.9 };
        let orders = Vec::from_iter((0..d).map(|_| uniform(rng, 0.05..highest)));
        // Below the order, the source is infinite at the start.
        let rises = Vec::from_iter(
            orders.iter().map(|&order| Powers::draw(rng, t_end, (order - 0.4).max(order.ceil() - 0.9))),
        );
        let initial = Vec::from_iter((0..d).map(|_| f64::from(rng.bool()) * uniform(rng, -2.0..2.0)));
        let stiffness =
            |&order: &f64| log_uniform(rng, 1e-2..if order > 1.0 { 1e3 } else { 1e8 }) / t_end.powf(order);
        let rates = Vec::from_iter(orders.iter().map(stiffness));
        let exact = |t: f64, i: usize| initial[i] + rises[i].at(0.0, t);
        let g = Term::new(|t, u: &[f64], out| {
            for (i, out) in out.iter_mut().enumerate() {
                let pull = |u: f64, before: f64| u + u.powi(3) + if i > 0 { 0.5 * before.sin() } else { 0.0 };
                let before = i.saturating_sub(1);
                *out = rises[i].at(orders[i], t)
                    - rates[i] * (pull(u[i], u[before]) - pull(exact(t, i), exact(t, before)));
            }
        });
        let solver = Solver::adaptive(t_end).rtol(rtol).atol(&[atol]);
        judge(solver.solve_caputo(Caputo::new(&orders, g, &initial)), (rtol, atol), exact)
    });
}

#[test]
fn sectorial_kernels_of_every_kind_meet_their_tolerance() {
    campaign(30, |rng| {
        let (d, t_end, (rtol, atol)) =
            (rng.usize(1..6) * rng.usize(1..7), log_uniform(rng, 1e-3..1e4), tolerances(rng));
        let highest = uniform(rng, -0.9..1.8);
        let orders = [highest, highest - uniform(rng, 0.1..1.0)];
        let sizes = orders.map(|order| {
            t_end.powf(order) * if order == highest { 1.0 } else { log_uniform(rng, 1e-2..1e4) }
        });
        let (shape, cubic) = (Powers::draw(rng, t_end, (highest - 0.3).max(0.1)), f64::from(rng.bool()));
        // K(s) = Σ size·s^order·A, with the identity and a second difference for the two A.
        let entry = move |k: usize, i: usize, j: usize| {
            sizes[k] * [[1.0, 0.0, 0.0], [2.0, -1.0, 0.0]][k][i.abs_diff(j).min(2)]
        };
        let value =
            move |s: Complex64, i, j| (0..2).map(|k| s.powf(orders[k]) * entry(k, i, j)).sum::<Complex64>();
        let exact = |t: f64, i: usize| shape.at(0.0, t) * (1.0 + i as f64).sin();
        let rhs = |t: f64| {
            let term = |k: usize, i, j| entry(k, i, j) * shape.at(orders[k], t) * (1.0 + j as f64).sin();
            Vec::from_iter((0..d).map(|i| {
                (0..d).map(|j| term(0, i, j) + term(1, i, j)).sum::<f64>() + cubic * exact(t, i).powi(3)
            }))
        };
        let equation = Equation::new(rhs);
        let equation =
            if cubic > 0.0 { equation.reaction(Term::pointwise(|_, u: f64| u.powi(3))) } else { equation };
        let (solver, sector) = (
            Solver::adaptive(t_end).rtol(rtol).atol(&[atol]),
            Properties::new().sector(uniform(rng, 0.4..1.5)),
        );
        let kind = rng.usize(0..3);
        let outcome = match kind {
            0 => solver
                .solve_equation(&(|s| Mat::from_fn(d, d, |i, j| value(s, i, j))).declare(sector), equation),
            1 => {
                let places = (0..d * d).map(|k| (k / d, k % d)).filter(|(i, j)| i.abs_diff(*j) < 2);
                let entries =
                    |s| Vec::from_iter(places.clone().map(|(i, j)| Triplet::new(i, j, value(s, i, j))));
                solver.solve_equation(
                    &(|s| SparseColMat::try_new_from_triplets(d, d, &entries(s))).declare(sector),
                    equation,
                )
            }
            _ => {
                let add = |sum: Sum, k: usize| {
                    sum.term(Power::new(orders[k]), Mat::from_fn(d, d, |i, j| entry(k, i, j)))
                };
                solver.solve_equation(&(0..2).fold(Sum::new(), add), equation)
            }
        };
        judge(outcome, (rtol, atol), exact)
    });
}

#[test]
fn a_wide_sector_serves_a_kernel_that_is_steep_near_the_origin() {
    let shape = Powers(1.0, vec![(1.0, 0.12), (1.0, 1.9)]);
    for (order, size) in [(-1.8, 1e5), (-2.5, 6e2), (-2.5, 1e5)] {
        let kernel =
            (|s: Complex64| s.powf(-0.9) + size * s.powf(order)).declare(Properties::new().sector(1.5));
        let rhs = |t: f64| shape.at(-0.9, t) + size * shape.at(order, t);
        let outcome = Solver::adaptive(1.0).rtol(1e-7).solve(&kernel, rhs);
        assert!(judge(outcome, (1e-7, 1e-10), |t, _| shape.at(0.0, t)).unwrap().starts_with("within"));
    }
}

#[test]
fn rounding_that_a_matrix_leaves_does_not_shrink_the_steps() {
    // The second difference of this shape is a thousandth of its terms, and the equation differentiates their rounding.
    let (d, shape) = (100, Powers(1.0, vec![(1.0, 0.5), (1.0, 3.0)]));
    let mode = |i: usize| (std::f64::consts::PI * (i + 1) as f64 / (d + 1) as f64).sin();
    let entry = |i: usize, j: usize| [2e4, -1e4, 0.0][i.abs_diff(j).min(2)];
    let rate = (2e2 * (0.5 * std::f64::consts::PI / (d + 1) as f64).sin()).powi(2);
    let kernel = Sum::new()
        .term(Power::new(-0.7), Mat::<f64>::identity(d, d))
        .term(Power::new(-1.7), Mat::from_fn(d, d, entry));
    let rhs =
        |t: f64| Vec::from_iter((0..d).map(|i| mode(i) * (shape.at(-0.7, t) + rate * shape.at(-1.7, t))));
    // It leaves too few digits for this tolerance.
    let solution =
        Solver::adaptive(1.0).rtol(1e-11).solve(&kernel, rhs).unwrap_or_else(|failure| *failure.finished);
    assert!(solution.stats().steps < 1000, "{}", solution.stats().steps);
    for (i, found) in solution.interpolate(0.7).unwrap().into_iter().enumerate() {
        let error = (found - mode(i) * shape.at(0.0, 0.7)).abs();
        assert!(error < 1e-8 && error < 10.0 * solution.error_estimate().unwrap(), "{error:e}");
    }
}

#[test]
fn echoes_meet_their_tolerance_by_refinement() {
    campaign(100, |rng| {
        let (delay, echo, rtol) =
            (uniform(rng, 0.2..3.0), uniform(rng, -0.95..0.95), log_uniform(rng, 1e-9..1e-3));
        let (width, carrier, power) = (log_uniform(rng, 0.05..1.0), uniform(rng, 0.0..20.0), rng.i32(4..9));
        let rhs =
            move |t: f64| (t / width).tanh().powi(power) * (-(t - 1.0).powi(2)).exp() * (carrier * t).cos();
        let exact = |t: f64, _| {
            (0..=(t / delay) as i32).map(|k| (-echo).powi(k) * rhs(t - f64::from(k) * delay)).sum()
        };
        let solver = Solver::adaptive(5.0).rtol(rtol).atol(&[rtol]);
        judge(solver.solve(&(1.0 + echo * Delay::new(delay)), rhs), (rtol, rtol), exact)
    });
}
