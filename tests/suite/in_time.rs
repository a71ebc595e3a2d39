//! Kernels in time, their combinations, and what they cost.

use crate::support::threads::on_ranks;
use crate::support::*;
use parcq::kernels::{Exponential, Power, Prony, Sampled, TimeDomain};
use parcq::{Caputo, Equation, History, Kernel, Method, Solution, Solver, Start, Term};

fn second_kind(solver: &Solver, kernel: &impl Kernel) -> Solution {
    solver.solve_equation(kernel, Equation::second_kind(Term::identity(), |_| 1.0)).unwrap()
}

#[test]
fn a_prony_recursion_is_the_convolution_quadrature_of_its_transform() {
    let prony = Prony::new(&[1.0, 2.0, 0.5], &[0.0, 3.0, 400.0]).unwrap();
    let transform = Exponential::new(0.0) + 2.0 * Exponential::new(3.0) + 0.5 * Exponential::new(400.0);
    for method in all_methods() {
        let solver = Solver::new(method.clone(), 2.0, 30).tol(1e-11).start(Start::Plain);
        let (by_recursion, by_contour) = (second_kind(&solver, &prony), second_kind(&solver, &transform));
        assert!(distance(by_recursion.stages(), by_contour.stages()) < 1e-9, "{method}");
        assert_eq!(by_recursion.stats().evaluations, 0);
    }
}

#[test]
fn a_long_prony_march_takes_one_product_per_term_and_step_at_any_order() {
    let prony = Prony::new(&[0.25, 0.75], &[1.0, 1.0]).unwrap();
    for (method, bound) in [(Method::Bdf2, 1e-7), (Method::Bdf3, 1e-10), (Method::Bdf5, 1e-13)] {
        let solution = second_kind(&Solver::new(method, 5.0, 20_000), &prony);
        assert!(max_error(&solution, |t| 0.5 + 0.5 * (-2.0 * t).exp()) < bound);
        assert_eq!(solution.stats().matvecs, 2 * 20_000);
    }
}

#[test]
fn a_long_run_takes_a_prony_series_only_if_that_reproduces_every_sample() {
    let (steps, solver) = (1 << 16, Solver::new(Method::Bdf2, 8.0, 1 << 16));
    let times = Vec::from_iter((0..=steps).map(|n| 8.0 * f64::from(n) / f64::from(steps)));
    let mut values = Vec::from_iter(times.iter().map(|t| (2.0 * t).cos() / (1.0 + t)));
    for history in [History::Exponentials, History::Fft] {
        let kernel = Sampled::new(&times, &values).unwrap();
        assert_eq!(solver.plan::<f64>(&kernel, 1).unwrap().history, history);
        let reference = second_kind(
            &Solver::new(Method::Radau(4), 8.0, 64),
            &TimeDomain::new(|t| (2.0 * t).cos() / (1.0 + t)),
        );
        let found = Vec::from_iter(second_kind(&solver, &kernel).values().iter().step_by(1 << 10).copied());
        assert!(distance(&found, reference.values()) < 5e-8);
        values[40_001] += 1e-7;
    }
}

#[test]
fn a_pattern_takes_a_few_values_of_the_term_for_each_jacobian() {
    let (d, mut calls) = (2000, 0);
    let g = Term::new(|_, u: &[f64], out| {
        calls += 1;
        let at = |i: usize| u.get(i).unwrap_or(&0.0);
        (0..d).for_each(|i| out[i] = 4e6 * (at(i.wrapping_sub(1)) - 2.0 * u[i] + at(i + 1)) - u[i].powi(3));
    });
    let band = (0..d).flat_map(|i| (i.saturating_sub(1)..d.min(i + 2)).map(move |j| (i, j)));
    let initial = Vec::from_iter((1..=d).map(|i| (3.0 * i as f64 / d as f64).sin()));
    let solution =
        Solver::new(Method::Bdf2, 1.0, 100).solve_caputo(Caputo::new(&[0.5], g.sparsity(band), &initial));
    let stats = solution.unwrap().stats();
    assert!(calls < 1200 && stats.solves < 700, "{calls} calls, {stats:?}");
}

#[test]
fn ranks_agree_on_a_kernel_in_time_and_on_a_delay() {
    let kernel = TimeDomain::new(|t| t.powf(-0.5)).singularity(-0.5) + Power::new(-1.0);
    let both = |solver: Solver| {
        let g = Term::new(|_, u: &[f64], out| out[0] = -u[0] * u[1])
            .sparse_jacobian(|_, u, out| out.push((0, 0, -u[1])));
        let delayed = Caputo::new(&[1.5], g, &[1.0]).terms(&[(1.0, 0.5)]).delays(&[0.5], f64::cos);
        [second_kind(&solver, &kernel), solver.solve_caputo(delayed).unwrap()]
    };
    let solver = Solver::new(Method::Bdf2, 3.0, 40).t0(1.0);
    let serial = both(solver.clone());
    for shared in on_ranks(2, |ranks| both(solver.clone().comm(ranks))) {
        assert!(
            shared
                .iter()
                .zip(&serial)
                .all(|(a, b)| distance(a.values(), b.values()) < 1e-7 && a.time(0) == 1.0)
        );
    }
}

#[test]
fn entries_outside_a_jacobian_are_refused() {
    let solve =
        |g: Term<'_>| Solver::new(Method::Bdf2, 1.0, 10).solve_caputo(Caputo::new(&[0.5], g, &[1.0, 1.0]));
    let g = || Term::pointwise(|_, u: f64| -u);
    assert_refused(solve(g().sparsity([(0, 0), (1, 2)])), "an entry at (1, 2)");
    assert_refused(
        solve(g().sparse_jacobian(|_, _, out| out.push((usize::MAX, 0, 1.0)))),
        "2 rows and columns",
    );
}
