//! Caputo equations against Mittag-Leffler functions.

use crate::support::*;
use parcq::{Caputo, Complex64, Method, Solution, Solver, Term};

/// `E_{α,β}(z)` by its series, which loses no more than three digits here.
fn mittag_leffler(alpha: f64, beta: f64, z: f64) -> f64 {
    let term = |k: i32| {
        z.signum().powi(k) * (f64::from(k) * z.abs().ln() - libm::lgamma(alpha * f64::from(k) + beta)).exp()
    };
    1.0 / libm::tgamma(beta) + (1..(45.0 / alpha) as i32).map(term).sum::<f64>()
}

fn relax(solver: Solver, alpha: f64) -> Solution {
    solver.solve_caputo(Caputo::new(&[alpha], Term::pointwise(|_, u: f64| -u), &[1.0])).unwrap()
}

#[test]
fn relaxation_is_accurate_at_every_step() {
    let solver = Solver::new(Method::Bdf2, 5.0, 4096);
    let error = max_error(&relax(solver.clone(), 0.5), |t| t.exp() * libm::erfc(t.sqrt()));
    println!("α = 0.5: {error:.1e}");
    assert!(error < 1e-6);
    for alpha in [0.05, 0.1, 0.3, 0.9, 1.0, 1.5, 2.0] {
        let error = max_error(&relax(solver.clone(), alpha), |t| mittag_leffler(alpha, 1.0, -t.powf(alpha)));
        println!("α = {alpha}: {error:.1e}");
        assert!(error < if alpha == 2.0 { 3e-6 } else { 1e-6 }, "α = {alpha}: {error:e}");
    }
}

#[test]
fn every_rule_and_path_agree() {
    let solver = Solver::new(Method::Bdf2, 5.0, 700);
    let expected = relax(solver.clone(), 0.4);
    for (rule, path) in RULES.into_iter().flat_map(|rule| PATHS.map(|path| (rule, path))) {
        assert!(
            distance(relax(solver.clone().sampling(rule).history(path), 0.4).values(), expected.values())
                < 1e-7,
            "{rule} {path}"
        );
    }
}

#[test]
fn each_multistep_method_keeps_its_order() {
    for (method, order) in [
        (Method::Bdf1, 1.0),
        (Method::Bdf2, 2.0),
        (Method::Trapezoidal, 2.0),
        (Method::Bdf3, 3.0),
        (Method::Bdf4, 4.0),
    ] {
        let error = |steps| {
            max_error(&relax(Solver::new(method.clone(), 2.0, steps).tol(1e-12), 0.5), |t| {
                t.exp() * libm::erfc(t.sqrt())
            })
        };
        assert!(observed_order(400, error) > order - 0.4, "{method}: {}", observed_order(400, error));
    }
}

#[test]
fn components_have_their_own_orders_and_slopes() {
    let rate = Term::pointwise(|_, u: f64| -u);
    let solution = Solver::new(Method::Bdf2, 3.0, 3000)
        .solve_caputo(Caputo::new(&[0.6, 1.7], rate, &[2.0, 1.0]).slope(&[0.0, -3.0]))
        .unwrap();
    for (t, u) in solution.iter().skip(1) {
        let z = -t.powf(1.7);
        assert!((u[0] - 2.0 * mittag_leffler(0.6, 1.0, -t.powf(0.6))).abs() < 1e-6);
        assert!((u[1] - mittag_leffler(1.7, 1.0, z) + 3.0 * t * mittag_leffler(1.7, 2.0, z)).abs() < 5e-6);
    }
}

#[test]
fn a_nonlinear_system_follows_its_manufactured_solution() {
    // u = 1 + √t and v = t, coupled through a product; 40 copies make it a large system.
    for copies in [1, 40] {
        let rate = Term::new(|t: f64, u: &[f64], out: &mut [f64]| {
            for (u, out) in u.chunks(2).zip(out.chunks_mut(2)) {
                let excess = u[0] * u[1] - (1.0 + t.sqrt()) * t;
                out.copy_from_slice(&[
                    libm::tgamma(1.5) - excess,
                    t.sqrt() / libm::tgamma(1.5) - 20.0 * excess,
                ]);
            }
        });
        let solution = Solver::new(Method::Bdf2, 2.0, 100)
            .solve_caputo(Caputo::new(&[0.5], rate, &[1.0, 0.0].repeat(copies)))
            .unwrap();
        assert!(max_error(&solution, |t| 1.0 + t.sqrt()) < 1e-7);
    }
}

#[test]
fn complex_and_short_problems_work() {
    let spin = Caputo::new(&[1.0], Term::pointwise(|_, u: Complex64| Complex64::I * u), &[Complex64::ONE]);
    let solution = Solver::new(Method::Radau(3), 3.0, 100).solve_caputo(spin).unwrap();
    assert!(solution.iter().all(|(t, u)| (u[0] - Complex64::cis(t)).norm() < 1e-8));
    for steps in 1..=3 {
        assert!(
            max_error(&relax(Solver::new(Method::Bdf2, 0.01, steps), 0.3), |t| mittag_leffler(
                0.3,
                1.0,
                -t.powf(0.3)
            )) < 0.01
        );
    }
}
