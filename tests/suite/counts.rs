//! Evaluations and stored operators.

use crate::support::*;
use parcq::{Complex64, History, Kernel, Method, Properties, Sampling, Solver};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The evaluations of a run, as the kernel itself counts them. The plan and the stats must agree.
fn counted(solver: Solver, kernel: fn(Complex64) -> Complex64, properties: Properties) -> usize {
    let calls = AtomicUsize::new(0);
    let kernel =
        (|s: Complex64| kernel(s) * (calls.fetch_add(1, Relaxed) + 1).min(1) as f64).declare(properties);
    let planned = solver.plan::<f64>(&kernel, 1).unwrap().evaluations;
    calls.store(0, Relaxed);
    let reported = solver.solve(&kernel, |t| t.sin().powi(4)).unwrap().stats().evaluations;
    assert_eq!((planned, reported), (calls.load(Relaxed), calls.load(Relaxed)));
    reported
}

#[test]
fn tables_stay_within_their_budgets() {
    for (method, steps, tol, budgets) in [
        (Method::Bdf1, 4096, 1e-4, [110, 260]),
        (Method::Bdf1, 4096, 1e-8, [155, 360]),
        (Method::Bdf1, 16384, 1e-8, [290, 640]),
        (Method::Bdf2, 4096, 1e-8, [400, 720]),
        (Method::Radau(2), 1024, 1e-8, [290, 1000]),
    ] {
        let solver = Solver::new(method.clone(), 5.0, steps).tol(tol);
        let counts = [Sampling::Hardy, Sampling::Chebyshev]
            .map(|rule| counted(solver.clone().sampling(rule), sphere, Properties::new()));
        println!("{method}, {steps} steps, tol {tol:e}: {counts:?} evaluations by Hardy and Chebyshev");
        assert!(counts[0] <= budgets[0] && counts[1] <= budgets[1]);
    }
}

#[test]
fn with_finite_memory_a_longer_run_costs_no_more() {
    for (method, rule) in [Method::Bdf1, Method::Bdf2, Method::Radau(2)]
        .into_iter()
        .flat_map(|method| RULES.map(|rule| (method.clone(), rule)))
    {
        let count = |length: usize| {
            counted(
                Solver::new(method.clone(), length as f64, 128 * length).sampling(rule),
                sphere,
                Properties::new().memory(2.0),
            )
        };
        assert_eq!([count(10), count(20)], [count(5); 2], "{method} {rule}");
    }
}

#[test]
fn a_sector_needs_a_few_dozen_evaluations() {
    let kernel = |s: Complex64| s / (1.0 - (-s.powf(2.0 / 3.0)).exp());
    let properties = Properties::new().sector(std::f64::consts::FRAC_PI_4).growth(1.0);
    for (steps, budget) in [(1 << 14, 65), (1 << 18, 85)] {
        let (solver, kernel) = (Solver::new(Method::Bdf2, 5.0, steps), kernel.declare(properties));
        let (hardy, standard) =
            (solver.clone().sampling(Sampling::Hardy), solver.sampling(Sampling::Standard));
        let data = |t: f64| t.sin().powi(2);
        for (job, found, expected) in [
            ("convolve", hardy.convolve(&kernel, data).unwrap(), standard.convolve(&kernel, data).unwrap()),
            ("solve", hardy.solve(&kernel, data).unwrap(), standard.solve(&kernel, data).unwrap()),
        ] {
            let (count, error) = (found.stats().evaluations, distance(found.values(), expected.values()));
            println!("{job}, {steps} steps: {count} evaluations, {error:.1e} from standard");
            assert!(count <= budget && error <= 1e-7);
        }
    }
}

#[test]
fn the_default_is_parsimonious_where_evaluations_cost() {
    let solver = Solver::new(Method::Bdf2, 5.0, 2048);
    let choice = |plan: parcq::Plan| (plan.sampling, plan.history);
    assert_eq!(choice(solver.plan::<f64>(&sphere, 1).unwrap()), (Sampling::Standard, History::Fft));
    assert_eq!(
        choice(solver.plan::<f64>(&sphere.declare(Properties::new().costly()), 1).unwrap()),
        (Sampling::Adaptive, History::Fft)
    );
    assert_eq!(
        choice(solver.plan::<f64>(&unsymmetric(40), 40).unwrap()),
        (Sampling::Adaptive, History::Skeleton)
    );
    let undamped = Solver::new(Method::Trapezoidal, 5.0, 2048);
    assert_eq!(undamped.plan::<f64>(&unsymmetric(40), 40).unwrap().sampling, Sampling::Standard);
}

#[test]
fn the_skeleton_stores_and_reads_few_operators() {
    let (cloud, steps) = (cloud::Cloud::new(40), 4096);
    let solver = Solver::new(Method::Bdf1, 2.0, steps).tol(1e-6).history(History::Skeleton);
    let stats = solver.solve(&|s: Complex64| cloud.dense(s), |t| cloud.pulse(t)).unwrap().stats();
    println!("{stats:?}");
    assert!(stats.stored_operators < 300 && stats.operator_reads < 7 * steps && stats.matvecs < 120 * steps);
    assert_eq!(stats.solves, steps + 1);
}
