//! Drawn equations in the forms that users write, each with a solution that is known by construction.

use crate::support::campaign::{campaign, log_uniform, uniform};
use crate::support::*;
use fastrand::Rng;
use parcq::kernels::{Combined, Prony, Sampled, TimeDomain};
use parcq::{
    Caputo, Complex64, Equation, IntegroDifferential, Kernel, Method, Properties, Solution, Solver, Term,
};

/// With its order, and that on an equation of the first kind.
fn draw_method(rng: &mut Rng) -> (Method, i32, i32) {
    use Method::*;
    let all = [
        (Bdf1, 1, 1),
        (Bdf2, 2, 2),
        (Trapezoidal, 2, 2),
        (Bdf3, 3, 3),
        (Bdf4, 4, 4),
        (Radau(2), 3, 2),
        (Radau(3), 5, 3),
        (Lobatto(3), 4, 2),
    ];
    all[rng.usize(..all.len())].clone()
}

/// Four times the steps must gain all but one of so many orders, unless the error is below the `floor` by then.
fn converges(
    order: i32,
    floor: f64,
    steps: usize,
    error: impl Fn(usize) -> f64,
) -> Result<&'static str, String> {
    let (coarse, fine) = (error(steps), error(4 * steps));
    match fine {
        _ if fine < floor => Ok("at the floor"),
        _ if fine < 0.5 * coarse * 4f64.powi(1 - order) => Ok("at its order"),
        _ => Err(format!("errors {coarse:.1e} and {fine:.1e} for the order {order}")),
    }
}

#[test]
fn drawn_kernels_in_time_keep_the_order() {
    campaign(60, |rng| {
        // k = Re Σ weight·exp(-rate·t), which may oscillate or grow.
        let term = |rng: &mut Rng| {
            let rate = Complex64::new(
                uniform(rng, -0.5..3.0),
                if rng.bool() { uniform(rng, 0.0..4.0) } else { 0.0 },
            );
            (uniform(rng, 0.2..1.0), rate)
        };
        let terms = Vec::from_iter((0..rng.usize(1..4)).map(|_| term(rng)));
        let own = terms.clone();
        let k = move |t: f64| own.iter().map(|(weight, rate)| weight * (-rate * t).exp().re).sum::<f64>();
        let (form, equation, (method, order, first_order)) =
            (rng.usize(..3), rng.usize(..4), draw_method(rng));
        let kernel = match form {
            0 => TimeDomain::new(k) * 1.0,
            1 => {
                let times = Vec::from_iter((0..=400).map(|n| (f64::from(n) + 0.3 * rng.f64()) / 199.0));
                Sampled::new(&times, &Vec::from_iter(times.iter().map(|&t| k(t)))).unwrap() * 1.0
            }
            _ => {
                let pairs = terms.iter().flat_map(|&(weight, rate)| {
                    [rate, rate.conj()].map(|rate| (Complex64::from(weight), rate))
                });
                let (weights, rates): (Vec<_>, Vec<_>) = pairs.unzip();
                Combined::product(0.5, Prony::new(&weights, &rates).unwrap())
            }
        };
        // A series that rings has no sector, which its recursion does not need at these steps.
        let kernel = kernel.declare(Properties::new().sector(1.5));
        // u = exp(growth·(t - t0)), and `memory` is the convolution with its power.
        let (growth, t0) = (uniform(rng, 0.6..1.0), if rng.bool() { uniform(rng, -5.0..5.0) } else { 0.0 });
        let u = |t: f64| (growth * (t - t0)).exp();
        let memory = |power: f64, t: f64| {
            let of_term = |(weight, rate): &(f64, Complex64)| {
                weight * ((u(t).powf(power) - (-rate * (t - t0)).exp()) / (power * growth + rate)).re
            };
            terms.iter().map(of_term).sum::<f64>()
        };
        let square = || Term::pointwise(|_, u: f64| u * u);
        let error = |steps: usize| {
            let solver = Solver::new(method.clone(), t0 + 2.0, steps).t0(t0).tol(1e-11);
            let solution =
                match equation {
                    0 => return max_error(&solver.convolve(&kernel, u).unwrap(), |t| memory(1.0, t)),
                    1 => solver
                        .solve_equation(&kernel, Equation::second_kind(square(), |t| u(t) + memory(2.0, t))),
                    2 => solver
                        .solve_equation(&kernel, Equation::first_kind(Term::identity(), |t| memory(1.0, t))),
                    _ => {
                        let g = Term::pointwise(|t, v: f64| (growth + 1.0) * u(t) - v + memory(2.0, t));
                        let problem = IntegroDifferential::new(g, &[1.0])
                            .integrand(Term::pointwise(|_, u: f64| -u * u));
                        solver.solve_integro_differential(&kernel, problem)
                    }
                };
            max_error(&solution.unwrap(), u)
        };
        converges(if equation == 2 { first_order } else { order }, 1e-8, 60, error)
            .map_err(|fault| format!("{fault}: form {form}, equation {equation}, {method}"))
    });
}

#[test]
fn drawn_terms_orders_and_delays_keep_the_order() {
    campaign(16, |rng| {
        let (alpha, t0, (method, _, order)) =
            (uniform(rng, 0.3..4.0), uniform(rng, -2.0..2.0), draw_method(rng));
        let terms =
            Vec::from_iter((0..rng.usize(..3)).map(|_| (uniform(rng, 0.0..2.0), uniform(rng, 0.0..alpha))));
        let delay = (rng.bool() || (alpha <= 2.0 && terms.is_empty())).then(|| uniform(rng, 0.1..1.0));
        // u = Σ c_k·x^k/k! with x = t - t0, and Caputo's derivative drops the powers below its order.
        let coefficients: [f64; 7] = std::array::from_fn(|_| uniform(rng, -1.0..1.0));
        let derivative = |order: f64, t: f64| {
            let powers = coefficients
                .iter()
                .zip(0..)
                .map(|(c, k)| (c, f64::from(k) - order))
                .filter(|own| own.1 >= 0.0);
            powers.map(|(c, power)| c * (t - t0).powf(power) / libm::tgamma(power + 1.0)).sum::<f64>()
        };
        let lower = |u: f64, delayed: f64| -u - 0.2 * u * u * u + 0.5 * delayed.sin();
        let error = |steps: usize| {
            let g = Term::new(|t, u: &[f64], out| {
                let left = terms
                    .iter()
                    .fold(derivative(alpha, t), |sum, (c, order)| sum + c * derivative(*order, t));
                let exact = lower(derivative(0.0, t), delay.map_or(0.0, |delay| derivative(0.0, t - delay)));
                out[0] = left + lower(u[0], u.get(1).copied().unwrap_or(0.0)) - exact;
            });
            let given = Vec::from_iter(coefficients[1..alpha.ceil() as usize].chunks(1));
            let mut problem = Caputo::new(&[alpha], g, &coefficients[..1]).derivatives(&given).terms(&terms);
            if let Some(delay) = delay {
                problem = problem.delays(&[delay], |t| derivative(0.0, t));
            }
            let solver = Solver::new(method.clone(), t0 + 2.0, steps).t0(t0).tol(1e-11);
            max_error(&solver.solve_caputo(problem).unwrap(), |t| derivative(0.0, t))
        };
        // On a fractional integral of low order, stages keep little more than their order on the first kind.
        converges(order, 1e-7, 40, error)
            .map_err(|fault| format!("{fault}: α = {alpha}, {terms:?}, {delay:?}, {method}"))
    });
}

#[test]
fn drawn_sparse_jacobians_give_what_dense_ones_do() {
    campaign(6, |rng| {
        let (d, stiffness, alpha, (method, ..)) =
            (rng.usize(20..90), log_uniform(rng, 1.0..1e4), uniform(rng, 0.4..1.0), draw_method(rng));
        let (is_symmetric, mut entries) = (rng.bool(), Vec::new());
        for (i, j) in Vec::from_iter((0..2 * d).map(|k| (k % d, rng.usize(..d)))) {
            let rate = stiffness * rng.f64();
            entries.extend(
                [(i, j, rate), (i, i, -rate), (j, i, rate), (j, j, -rate)]
                    .into_iter()
                    .take(if is_symmetric { 4 } else { 2 }),
            );
        }
        let slopes = |u: &[f64]| {
            Vec::from_iter(entries.iter().copied().chain((0..d).map(|i| (i, i, -3.0 * u[i] * u[i]))))
        };
        let g = || {
            Term::new(|_, u: &[f64], out| {
                out.iter_mut().zip(u).for_each(|(out, u)| *out = -u * u * u);
                entries.iter().for_each(|&(i, j, entry)| out[i] += entry * u[j]);
            })
        };
        let initial = Vec::from_iter((0..d).map(|_| rng.f64()));
        let solver = Solver::new(method.clone(), 1.0, 20).start(parcq::Start::Plain);
        let solve =
            |g: Term<'_>| -> Solution { solver.solve_caputo(Caputo::new(&[alpha], g, &initial)).unwrap() };
        let dense =
            solve(g().jacobian(|_, u, out| {
                slopes(u).into_iter().for_each(|(i, j, slope)| out[i * d + j] += slope)
            }));
        let sparse = solve(g().sparse_jacobian(|_, u, out| out.extend(slopes(u))));
        let by_pattern = solve(g().sparsity(slopes(&initial).into_iter().map(|(i, j, _)| (i, j))));
        let gap =
            distance(sparse.values(), dense.values()).max(distance(by_pattern.values(), dense.values()));
        if gap < 1e-7 { Ok("the same") } else { Err(format!("{gap:e} apart, for {d} unknowns and {method}")) }
    });
}
