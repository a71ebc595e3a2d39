//! The products that apply-only kernels take on each path, as the operators themselves count them.

use crate::support::cloud::Cloud;
use crate::support::warnings::with_warnings;
use crate::support::wire::Wire;
use crate::support::*;
use parcq::faer::Mat;
use parcq::testing::naive::{self, Naive};
use parcq::{Complex64, Equation, History, Kernel, Method, Properties, Solution, Solver, Term, Value};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

fn cheap(wire: &Wire) -> impl Kernel + Send {
    (|s| wire.operator(s)).declare(Properties::new().cheap())
}

/// The products outside the diagonal solves since the last call. The stats must agree.
fn history_products(wire: &Wire, found: &Solution) -> usize {
    let (stats, counted) = (found.stats(), wire.tally.products.swap(0, Relaxed));
    assert!(counted.abs_diff(stats.matvecs + stats.solve_matvecs) <= 8, "{counted} {stats:?}");
    assert_eq!(wire.tally.made.swap(0, Relaxed), stats.evaluations);
    counted - stats.solve_matvecs
}

fn by_entries(solver: &Solver, wire: &Wire, data: impl FnMut(f64) -> Vec<f64>) -> Solution {
    let kernel = (|s| wire.dense(s)).declare(Properties::new().symmetric());
    solver.clone().history(History::Skeleton).tol(0.1 * solver.tolerance()).solve(&kernel, data).unwrap()
}

#[test]
fn cheap_operators_take_data_of_full_rank_at_the_classical_price() {
    let wire = Wire::ring(96, 4.0);
    for (method, stages, steps) in
        [(Method::Bdf1, 1, 4096), (Method::Bdf2, 1, 512), (Method::Radau(2), 2, 512)]
    {
        let solver = Solver::new(method, 5.0, steps);
        let found = solver.solve(&cheap(&wire), |t| wire.noise(t)).unwrap();
        let classical = stages * steps / 2 * steps.ilog2() as usize;
        assert!(10 * history_products(&wire, &found) <= 18 * classical, "{:?}", found.stats());
        assert!(distance(found.values(), by_entries(&solver, &wire, |t| wire.noise(t)).values()) < 1e-7);
    }
}

#[test]
fn a_march_hands_over_when_its_data_turn_rough_and_not_otherwise() {
    let (wire, solver) = (Wire::ring(1024, 3.0), Solver::new(Method::Bdf1, 5.0, 2000).tol(1e-6));
    let plan = solver.plan::<f64>(&cheap(&wire), wire.size).unwrap();
    let [thin, classical] = plan.paths() else { panic!("{plan:?}") };
    assert_eq!([plan.history, thin.history, classical.history], [History::Thin, History::Thin, History::Fft]);
    let reference = solver.clone().history(History::Fft).tol(1e-8);
    for (rough_from, most) in [(4.99, 0.5), (1.7, 1.33)] {
        let data = |t: f64| if t < rough_from { wire.pulse(0.5, t) } else { wire.noise(t) };
        let expected = reference.solve(&cheap(&wire), data).unwrap();
        _ = [&wire.tally.products, &wire.tally.made].map(|count| count.swap(0, Relaxed));
        let (found, warnings) = with_warnings(|| solver.solve(&cheap(&wire), data).unwrap());
        assert!(distance(found.values(), expected.values()) < 1e-5 && warnings.is_empty());
        assert!(history_products(&wire, &found) as f64 <= most * classical.products as f64, "{found:?}");
        assert_eq!(found.stats().rank == 0, most > 1.0);
    }
}

#[test]
fn the_recursion_costs_what_its_plan_says_and_keeps_no_more_than_its_limit() {
    let solver = Solver::new(Method::Radau(2), 5.0, 150).history(History::Fft);
    for limit in [0, 7, 60] {
        let (wire, solver) = (Wire::ring(40, 3.0), solver.clone().operator_limit(limit));
        let found = solver.solve(&cheap(&wire), |t| wire.noise(t).iter().map(|x| x * t).collect::<Vec<_>>());
        let (found, passing) = (found.unwrap(), 1 + 2 * rayon::current_num_threads());
        assert!(wire.tally.most_alive.load(Relaxed) <= limit + passing);
        history_products(&wire, &found);
        let (stats, planned) = (found.stats(), solver.plan::<f64>(&cheap(&wire), 40).unwrap().paths()[1]);
        assert_eq!((stats.evaluations, stats.stored_operators), (planned.evaluations, limit));
        assert!(stats.matvecs.abs_diff(planned.products) < 40, "{stats:?} {planned:?}");
    }
}

#[test]
fn a_limit_that_cannot_be_kept_is_refused() {
    let (wire, solver) = (Wire::ring(40, 3.0), Solver::new(Method::Bdf2, 5.0, 150).operator_limit(10));
    assert_refused(solver.solve(&|s| wire.operator(s), |t| wire.noise(t)), "declaring them cheap");
    assert_refused(solver.solve(&|s| wire.dense(s), |t| wire.noise(t)), "use memory_limit");
    assert_eq!(solver.plan::<f64>(&cheap(&wire), 40).unwrap().history, History::Fft);
}

#[test]
fn the_recursion_agrees_with_the_naive_march_for_every_method() {
    for (method, steps) in all_methods().into_iter().zip([150, 1, 2, 37].into_iter().cycle()) {
        // Sectorial, for BDF3 to BDF6; it decays in one direction and grows in the other.
        let matrix = |s: Complex64| {
            Mat::from_fn(2, 2, |i, j| [[s.powf(-0.3), 0.2.into()], [0.0.into(), s.sqrt()]][i][j])
        };
        let (naive, data) =
            (Naive::new(&method, 4.0, steps).unwrap(), |t: f64| vec![rough(t, 0), rough(t, 1)]);
        let expected = naive.on_grid(&naive::march(&naive.weights(matrix), &naive.sample(data)));
        let kernel = (|s| Value::operator(Opaque(matrix(s)))).declare(Properties::new().sector(1.3));
        let found =
            Solver::new(method.clone(), 4.0, steps).history(History::Fft).solve(&kernel, data).unwrap();
        assert!(distance(found.values(), &expected) < 1e-7, "{method}");
    }
}

#[test]
fn the_weakest_direction_of_an_operator_is_found_without_a_solve() {
    let matrix =
        |s: Complex64| Mat::from_fn(2, 2, |i, j| [[s.powf(-0.3), 0.2.into()], [0.0.into(), s.sqrt()]][i][j]);
    let (sector, data) = (Properties::new().sector(1.3), |t: f64| [rough(t, 0), t.sin().powi(2)]);
    let solver = Solver::new(Method::Radau(2), 4.0, 600);
    let expected = solver.solve(&matrix.declare(sector), data).unwrap();
    let found =
        solver.tol(1e-5).solve(&(|s| Value::operator(Opaque(matrix(s)))).declare(sector), data).unwrap();
    assert!(distance(found.values(), expected.values()) < 2e-5);
}

#[test]
fn the_recursion_uses_a_declared_memory_and_serves_nonlinear_equations() {
    let (cloud, solver) = (Cloud::new(30), Solver::new(Method::Bdf2, 200.0, 2000).history(History::Fft));
    let equation =
        || Equation::new(|t: f64| cloud.pulse(t % 7.0)).reaction(Term::pointwise(|_, u: f64| u * u.abs()));
    let expected = solver.solve_equation(&|s| cloud.dense(s), equation()).unwrap();
    let [whole, finite] = [Properties::new(), Properties::new().memory(1.8)].map(|properties| {
        let found =
            solver.solve_equation(&(|s| cloud.operator(s, true)).declare(properties), equation()).unwrap();
        assert!(distance(found.values(), expected.values()) < 1e-7);
        found.stats()
    });
    assert!(
        4 * finite.matvecs < 3 * whole.matvecs && 4 * finite.evaluations < whole.evaluations,
        "{finite:?}"
    );
}

#[test]
fn a_kernel_of_few_parts_keeps_few_nodes() {
    let (parts, solver) = (unsymmetric(30), Solver::new(Method::Bdf2, 5.0, 400));
    let [first, second] = [1.0, 2.0].map(|s| parts(s.into()));
    for (echo, most) in [(0.0, 0), (0.5, 2)] {
        let matrix = |s: Complex64| &first + &second * parcq::faer::Scale(echo * (-s).exp());
        let data = |t: f64| Vec::from_iter((0..30).map(|i| rough(t, i)));
        let found = solver.solve(&|s| Value::operator(Opaque(matrix(s))), data).unwrap();
        assert!(distance(found.values(), solver.solve(&matrix, data).unwrap().values()) < 1e-7);
        assert!(found.stats().stored_operators <= most, "{found:?}");
    }
}

#[test]
fn a_large_kernel_is_sketched_on_few_vectors_at_a_tight_tolerance() {
    let (wire, solver) =
        (Wire::ring(3000, 4.5), Solver::new(Method::Bdf2, 5.0, 512).sampling(parcq::Sampling::Hardy));
    let stats = solver.prepare::<f64>(&|s| wire.operator(s), wire.size).unwrap().stats();
    assert!(
        stats.matvecs < 8 * stats.evaluations && 5 * stats.stored_operators < 3 * stats.evaluations,
        "{stats:?}"
    );
}

#[test]
fn a_pulse_along_a_line_takes_few_products_in_the_history_and_the_solves() {
    let wire = Wire::line(400, 2.0);
    let [short, long] = [256, 4096].map(|steps| {
        let solver = Solver::new(Method::Bdf1, 5.0, steps).tol(1e-6);
        let found = solver.solve(&|s| wire.operator(s), |t| wire.pulse(0.4, t)).unwrap();
        let products = history_products(&wire, &found);
        if steps == 256 {
            assert!(
                distance(found.values(), by_entries(&solver, &wire, |t| wire.pulse(0.4, t)).values()) < 1e-5
            );
        }
        (products as f64, found.stats())
    });
    println!("{short:?} {long:?}");
    assert!((long.0 / short.0).log(16.0) <= 0.65 && long.0 < 6000.0);
    assert!(short.1.solve_matvecs < 4 * 256 && long.1.solve_matvecs < 4096);
}

#[test]
fn a_basis_without_room_retires_vectors_and_loses_nothing() {
    let (wire, solver) = (Wire::ring(8192, 12.0), Solver::new(Method::Bdf2, 5.0, 150).tol(1e-6));
    let (found, warnings) = with_warnings(|| solver.solve(&|s| wire.operator(s), |t| wire.noise(t)).unwrap());
    let expected = solver.clone().history(History::Fft).solve(&cheap(&wire), |t| wire.noise(t)).unwrap();
    assert!(distance(found.values(), expected.values()) < 1e-5);
    assert!(found.stats().rank < 50 && warnings.is_empty(), "{found:?}");
    let planned = solver.plan::<f64>(&|s| wire.operator(s), wire.size).unwrap().paths()[0];
    assert!(
        (planned.products..=planned.most_products).contains(&found.stats().matvecs),
        "{planned:?} {found:?}"
    );
}

#[test]
fn inexact_operators_need_their_noise_declared_and_nothing_else() {
    let (cloud, highest) = (Cloud::new(60), AtomicUsize::new(0));
    // Like a multipole operator, whose order goes up in steps with the frequency.
    let inexact = |s: Complex64| {
        let (exact, order) = (cloud.dense(s), s.norm().floor());
        highest.fetch_max(order as usize, Relaxed);
        Value::operator(Opaque(Mat::from_fn(60, 60, |i, j| {
            exact[(i, j)] * (1.0 + 2e-6 * hash(order, 60 * i + j))
        })))
    };
    let solver = Solver::new(Method::Radau(2), 5.0, 60);
    assert_refused(solver.solve(&inexact, |t| cloud.pulse(t)), "declare noise=1e-6, with a tol of 1e-5");
    let expected = solver.solve(&|s| cloud.dense(s), |t| cloud.pulse(t)).unwrap();
    for properties in [Properties::new(), Properties::new().cheap()] {
        let found =
            solver.clone().tol(1e-5).solve(&inexact.declare(properties.noise(1e-6)), |t| cloud.pulse(t));
        assert!(distance(found.unwrap().values(), expected.values()) < 1e-4);
    }
    // Such an operator is out of reach far beyond the frequencies of the steps, which end at 72.
    assert!(highest.load(Relaxed) < 100, "{highest:?}");
}
