//! Solves that choose their own steps, and equal steps in bounded memory.

use crate::support::threads::on_ranks;
use crate::support::*;
use parcq::faer::Mat;
use parcq::kernels::{Power, Sphere, Sum, TimeDomain};
use parcq::{Caputo, Complex64, Equation, Error, Kernel, Method, Properties, Solver, Term};
use std::collections::HashSet;
use std::sync::Mutex;

fn decay<'a>() -> Caputo<'a> {
    Caputo::new(&[0.5], Term::pointwise(|_, u: f64| -u), &[1.0])
}

fn exact(t: f64) -> f64 {
    t.exp() * libm::erfc(t.sqrt())
}

#[test]
fn steps_and_evaluations_grow_like_the_logarithm_of_the_run() {
    let entry = |s: Complex64, i: usize, j: usize| {
        if i == j { s.sqrt() + 1.0 } else { (0.01 * (i as f64 - j as f64)).into() }
    };
    let kernel = (|s| Mat::from_fn(8, 8, |i, j| entry(s, i, j))).declare(Properties::new().sector(1.4));
    let [short, long] = [1.0, 1e8].map(|t_end| {
        Solver::adaptive(t_end).rtol(1e-6).atol(&[1e-9]).solve(&kernel, |_| [1.0; 8]).unwrap().stats()
    });
    assert!(short.evaluations < 380 && long.evaluations < short.evaluations + 120, "{short:?} {long:?}");
    assert!(short.steps < 90 && long.steps < short.steps + 50, "{short:?} {long:?}");
    assert_eq!((short.stored_operators, long.stored_operators), (2, 2));
}

#[test]
fn t_eval_and_dense_output_leave_the_steps_as_they_are() {
    let (solver, times) = (Solver::adaptive(20.0).rtol(1e-8), [0.0, 1e-9, 0.37, 20.0]);
    let (all, some) =
        (solver.solve_caputo(decay()).unwrap(), solver.t_eval(&times).solve_caputo(decay()).unwrap());
    assert_eq!((some.len(), some.stats()), (4, all.stats()));
    for (t, u) in some.iter() {
        assert!((all.interpolate(t).unwrap()[0] - u[0]).abs() < 1e-15 && (u[0] - exact(t)).abs() < 1e-8);
    }
    assert_refused(some.interpolate(0.5), "dense_output");
    assert_refused(all.interpolate(20.5), "outside the solution");
}

#[test]
fn a_blow_up_ends_near_its_time_with_the_steps_before() {
    let solver = Solver::adaptive(2.0).rtol(1e-8);
    let failure =
        solver.solve_caputo(Caputo::new(&[1.0], Term::pointwise(|_, u: f64| u * u), &[1.0])).unwrap_err();
    assert!(matches!(failure.error, Error::Stalled { time, .. } if (time - 1.0).abs() < 1e-7), "{failure}");
    let (t, u) = failure.finished.iter().next_back().unwrap();
    assert!(t > 0.9999 && (u[0] * (1.0 - t) - 1.0).abs() < 0.03, "{t} {u:?}");
}

#[test]
fn an_event_ends_the_run_where_its_sign_changes() {
    for solver in [Solver::adaptive(20.0).rtol(1e-9), Solver::new(Method::Radau(3), 20.0, 400)] {
        let solution = solver.solve_caputo(decay().event(|_, u| u[0] - exact(7.77))).unwrap();
        let (t, u) = solution.event().unwrap();
        assert!((t - 7.77).abs() < 1e-6 && (solution.time(solution.len() - 1), solution.last()) == (t, u));
        assert!(
            solver
                .solve_caputo(decay().event(|_, u| u[0] - 0.5).event_direction(1.0))
                .unwrap()
                .event()
                .is_none()
        );
    }
}

#[test]
fn plain_steps_in_bounded_memory_are_those_of_the_whole_march() {
    let kernel = (|s: Complex64| (s + 0.3).powf(-0.6)).declare(Properties::new().sector(1.2));
    let equation = || Equation::second_kind(Term::pointwise(|_, u: f64| u.sin()), |t: f64| t.sin().powi(2));
    for method in [Method::Bdf1, Method::Bdf2, Method::Radau(3)] {
        let solver = Solver::new(method, 9.0, 300).start(parcq::Start::Plain);
        let (all, mut handed) = (solver.solve_equation(&kernel, equation()).unwrap(), Vec::new());
        let some = solver
            .keep_every(7)
            .solve_equation(&kernel, equation().callback(|_, u| handed.push(u[0])))
            .unwrap();
        assert!(distance(&handed, all.values()) < 1e-7);
        assert_eq!(some.values(), Vec::from_iter((0..300).step_by(7).chain([300]).map(|n| handed[n])));
    }
}

#[test]
fn a_long_stiff_run_keeps_its_order_within_a_megabyte() {
    let error = |steps: usize| {
        let solver =
            Solver::new(Method::Bdf2, 5.0, steps).tol(1e-12).keep_every(steps / 10).memory_limit(1 << 20);
        let solution =
            solver.solve_caputo(Caputo::new(&[0.8], Term::pointwise(|_, u: f64| -30.0 * u), &[1.0]));
        max_error(&solution.unwrap(), |t| if t > 0.0 { relaxation(0.8, 30.0 * t.powf(0.8)) } else { 1.0 })
    };
    assert!((observed_order(200, error) - 2.0).abs() < 0.2 && error(200_000) < 1e-9);
}

#[test]
fn a_fed_march_gives_what_a_solve_does() {
    let kernel = Power::new(0.5) + 1.0;
    let prepared = Solver::adaptive(5.0).rtol(1e-8).prepare(&kernel, 1).unwrap();
    let mut march = prepared.march(None, None);
    while !march.times().is_empty() {
        march.advance(&vec![1.0; march.times().len()]).unwrap();
    }
    let (fed, solved) = (march.solution(), prepared.solve(|_| 1.0).unwrap());
    assert!(distance(fed.values(), solved.values()) < 1e-12 && max_error(&fed, |t| 1.0 - exact(t)) < 1e-8);
    assert_refused(march.advance(&[1.0]), "has ended");
}

#[test]
fn a_refinement_counts_what_it_evaluates_and_asks_for_no_time_twice() {
    static TIMES: Mutex<Vec<u64>> = Mutex::new(Vec::new());
    let kernel = TimeDomain::new(|t| (TIMES.lock().unwrap().push(t.to_bits()), (-20.0 * t).exp()).1);
    let equation = Equation::second_kind(Term::identity(), |_| 1.0);
    let solution = Solver::adaptive(10.0).rtol(1e-10).solve_equation(&kernel, equation).unwrap();
    assert!(max_error(&solution, |t| (20.0 + (-21.0 * t).exp()) / 21.0) < 1e-10);
    let times = TIMES.lock().unwrap();
    // Two panels of one call may share an edge.
    let repeated = times.len() - HashSet::<&u64>::from_iter(&*times).len();
    assert!(
        times.len() == solution.stats().evaluations && repeated < times.len() / 50,
        "{repeated} of {}",
        times.len()
    );
}

#[test]
fn an_accuracy_out_of_reach_is_an_error_that_keeps_the_finest_run() {
    let solver = Solver::adaptive(5.0).rtol(1e-7).memory_limit(50_000_000);
    let failure = solver.solve(&Sphere::new(1.0), |t: f64| t.powf(1.5)).unwrap_err();
    assert!(matches!(failure.error, Error::Accuracy { steps, .. } if steps + 1 == failure.finished.len()));
    assert!(failure.to_string().contains("order") && failure.to_string().contains("50.0 MB"), "{failure}");
    // u = 3·Σ √max(t - 2k, 0), whose echoes no polynomial follows.
    assert!((failure.finished.last()[0] - 3.0 * (5f64.sqrt() + 3f64.sqrt() + 1.0)).abs() < 1e-4);
}

#[test]
fn ranks_refine_together() {
    let solve = |solver: Solver| solver.rtol(1e-5).solve(&unsymmetric(3), |t| [t.sin().powi(6); 3]).unwrap();
    let alone = solve(Solver::adaptive(3.0));
    for shared in on_ranks(2, |ranks| solve(Solver::adaptive(3.0).comm(ranks))) {
        assert!(distance(shared.values(), alone.values()) < 1e-6);
    }
}

#[test]
fn options_are_honoured_or_refused() {
    let (adaptive, equal) = (Solver::adaptive(5.0), Solver::new(Method::Bdf2, 5.0, 50));
    let refused = [
        (adaptive.clone().rtol(0.0), "rtol"),
        (adaptive.clone().atol(&[1.0, 1.0]), "atol"),
        (adaptive.clone().atol(&[f64::NAN]), "atol"),
        (adaptive.clone().tol(1e-6), "ask for rtol"),
        (adaptive.clone().t_eval(&[2.0, 1.0]), "later than"),
        (adaptive.clone().grid(&[6.0]), "outside the run"),
        (adaptive.clone().max_step(0.0), "max_step"),
        (adaptive.clone().max_step(1e-8), "max_step"),
        (adaptive.clone().grid(&[1.0]).with_method(Method::Gauss(2)), "radau2"),
        (adaptive.clone().rtol(1e-10).memory_limit(5000), "memory"),
        (equal.clone().rtol(1e-6), "leave out steps"),
        (equal.clone().keep_every(0), "keep_every"),
        (equal.clone().keep_every(2).t_eval(&[1.0]), "only one of them"),
    ];
    refused.into_iter().for_each(|(solver, words)| assert_refused(solver.solve_caputo(decay()), words));
    assert_refused(adaptive.convolve_at(&Power::new(0.5), f64::sin, &[1]), "steps");
    assert_refused(adaptive.prepare::<f64>(&Sphere::new(1.0), 1), "sector");
    let resonant = (|s: Complex64| 1.0 + (s * s + 25.0).inv()).declare(Properties::new().sector(1.0));
    assert_refused(adaptive.solve(&resonant, f64::sin), "narrower sector");
}

#[test]
fn rounding_that_a_matrix_leaves_does_not_shrink_the_steps() {
    // The second difference of this shape is a thousandth of its terms, and the equation differentiates their rounding.
    let d = 100;
    // The integral of √t + t³ of some order.
    let shape = |order: f64, t: f64| {
        [0.5, 3.0]
            .map(|power| {
                libm::tgamma(power + 1.0) / libm::tgamma(power + 1.0 + order) * t.powf(power + order)
            })
            .iter()
            .sum::<f64>()
    };
    let mode = |i: usize| (std::f64::consts::PI * (i + 1) as f64 / (d + 1) as f64).sin();
    let entry = |i: usize, j: usize| [2e4, -1e4, 0.0][i.abs_diff(j).min(2)];
    let rate = (2e2 * (0.5 * std::f64::consts::PI / (d + 1) as f64).sin()).powi(2);
    let kernel = Sum::new()
        .term(Power::new(-0.7), Mat::<f64>::identity(d, d))
        .term(Power::new(-1.7), Mat::from_fn(d, d, entry));
    let rhs = |t: f64| Vec::from_iter((0..d).map(|i| mode(i) * (shape(0.7, t) + rate * shape(1.7, t))));
    // It leaves too few digits for this tolerance.
    let solution =
        Solver::adaptive(1.0).rtol(1e-11).solve(&kernel, rhs).unwrap_or_else(|failure| *failure.finished);
    assert!(solution.stats().steps < 1000, "{}", solution.stats().steps);
    for (i, found) in solution.interpolate(0.7).unwrap().into_iter().enumerate() {
        let error = (found - mode(i) * shape(0.0, 0.7)).abs();
        assert!(error < 1e-8 && error < 10.0 * solution.error_estimate().unwrap(), "{error:e}");
    }
}
