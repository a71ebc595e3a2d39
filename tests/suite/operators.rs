//! Apply-only and sparse kernels.

use crate::support::cloud::Cloud;
use crate::support::*;
use parcq::faer::sparse::{SparseColMat, Triplet};
use parcq::faer::{MatMut, MatRef};
use parcq::{
    CallbackError, Complex64, Equation, History, Kernel, Method, Operator, Properties, Solver, Term, Value,
};
use std::sync::atomic::Ordering::Relaxed;

#[test]
fn history_products_grow_more_slowly_than_the_steps() {
    let run = |steps: usize| {
        let (cloud, solver) = (Cloud::new(400), Solver::new(Method::Bdf1, 5.0, steps).tol(1e-6));
        let found = solver.solve(&|s| cloud.operator(s, true), |t| cloud.pulse(t)).unwrap();
        let dense = (|s| cloud.dense(s)).declare(Properties::new().symmetric());
        let expected = solver.history(History::Skeleton).solve(&dense, |t| cloud.pulse(t)).unwrap();
        assert!(distance(found.values(), expected.values()) < 1e-5);
        let (stats, products) = (found.stats(), cloud.counters.products.load(Relaxed));
        println!("{steps} steps: {products} products, {stats:?}");
        // Setting up the diagonal block takes a few more of each.
        assert!(
            products.abs_diff(stats.matvecs) <= 4
                && cloud.counters.solves.load(Relaxed).abs_diff(stats.solves) <= 4
        );
        assert!(stats.solves == steps + 1 && 4 * stats.rank <= 400);
        [stats.evaluations as f64, products as f64]
    };
    let (short, long) = (run(512), run(2048));
    let [evaluations, products] = [0, 1].map(|k| (long[k] / short[k]).log(4.0));
    assert!(evaluations <= 0.5 && products <= 0.75, "{evaluations} {products}");
}

/// Their slowly falling singular values must not pass for noise.
#[test]
fn blocks_of_high_rank_keep_the_tolerance() {
    let (cloud, solver) = (Cloud::new(30), Solver::new(Method::Bdf2, 5.0, 16384));
    let kernel = (|s| cloud.dense(s)).declare(Properties::new().symmetric());
    let solve = |solver: Solver| solver.solve(&kernel, |t| cloud.pulse(t)).unwrap();
    let expected = solve(solver.clone().history(History::Fft).sampling(parcq::Sampling::Standard));
    let found = solve(solver.history(History::Skeleton).tol(1e-6));
    assert!(distance(found.values(), expected.values()) < 1e-6);
}

#[test]
fn undeclared_growth_keeps_the_tolerance_in_long_runs() {
    let kernel = |s: Complex64| unsymmetric(4)(s) * parcq::faer::Scale(1.0 + s.sqrt());
    let solver = Solver::new(Method::Bdf1, 8.0, 40_000);
    let pulse = |t: f64| [3.0, 2.9, 2.8, 2.7].map(|centre| (-4.0 * (t - centre).powi(2)).exp());
    let solve = |solver: Solver| solver.solve(&kernel, pulse).unwrap();
    let expected = solve(solver.clone().history(History::Fft).tol(1e-10));
    let found = solve(solver.history(History::Skeleton).sampling(parcq::Sampling::Hardy));
    let error = distance(found.values(), expected.values());
    assert!(error < 5e-8, "{error:e}");
}

#[test]
fn every_method_agrees_with_the_dense_path() {
    let cloud = Cloud::new(70);
    for (method, solves) in [Method::Bdf2, Method::Radau(2), Method::Radau(3), Method::Trapezoidal]
        .into_iter()
        .flat_map(|method| [(method.clone(), true), (method, false)])
    {
        let solver = Solver::new(method.clone(), 4.0, 60).tol(1e-7);
        for nonlinear in [false, true] {
            let equation = || {
                let linear = Equation::new(|t| cloud.pulse(t));
                if nonlinear { linear.reaction(Term::pointwise(|_, u: f64| u * u.abs())) } else { linear }
            };
            let found = solver.solve_equation(&|s| cloud.operator(s, solves), equation()).unwrap();
            let expected =
                solver.clone().history(History::Fft).solve_equation(&|s| cloud.dense(s), equation()).unwrap();
            assert!(distance(found.values(), expected.values()) < 1e-6, "{method} {solves} {nonlinear}");
            assert_eq!(found.stats().solve_matvecs > 0, nonlinear || !solves);
        }
    }
}

#[test]
fn complex_operators_agree_with_the_dense_path() {
    let (cloud, solver) = (Cloud::new(40), Solver::new(Method::Radau(2), 4.0, 40));
    let rhs = |t: f64| cloud.pulse(t).iter().map(|&x| x * Complex64::cis(t)).collect::<Vec<_>>();
    for (shift, solves) in [(Complex64::I, true), (Complex64::I, false), (Complex64::ZERO, true)] {
        let found = solver.solve(&|s| cloud.operator(s + shift, solves), rhs).unwrap();
        assert!(
            distance(found.values(), solver.solve(&|s| cloud.dense(s + shift), rhs).unwrap().values()) < 1e-7
        );
    }
}

#[test]
fn a_solution_that_grows_from_zero_keeps_its_accuracy_and_a_small_basis() {
    let (cloud, solver) = (Cloud::new(200), Solver::new(Method::Bdf1, 4.0, 400).tol(1e-6));
    let rhs = |t: f64| {
        cloud
            .centres
            .iter()
            .map(|x| (t - 1.0).max(0.0).powi(3) * (15.0 * t).exp() * (x[0] + t).cos())
            .collect::<Vec<_>>()
    };
    let found = solver.solve(&|s| cloud.operator(s, true), rhs).unwrap();
    let expected = solver.tol(1e-10).history(History::Skeleton).solve(&|s| cloud.dense(s), rhs).unwrap();
    assert!((0..=400).all(|n| distance(found.at(n), expected.at(n)) < 1e-5));
    assert!(found.stats().rank <= 25, "{:?}", found.stats());
}

#[test]
fn data_of_full_rank_stay_correct() {
    let (cloud, solver) = (Cloud::new(50), Solver::new(Method::Bdf2, 4.0, 150));
    let rhs = |t: f64| (0..50).map(|i| rough(t, i)).collect::<Vec<_>>();
    let found = solver.solve(&|s| cloud.operator(s, true), rhs).unwrap();
    assert!(
        distance(
            found.values(),
            solver.history(History::Fft).solve(&|s| cloud.dense(s), rhs).unwrap().values()
        ) < 1e-7
    );
    assert_eq!(found.stats().rank, 50);
}

/// An operator from two functions on single vectors.
struct Functions<A, P>(usize, A, P);

impl<
    A: Fn(&[Complex64], usize) -> Complex64 + Send + Sync,
    P: Fn(&[Complex64], usize) -> Complex64 + Send + Sync,
> Operator for Functions<A, P>
{
    fn shape(&self) -> (usize, usize) {
        (self.0, self.0)
    }

    fn apply(&self, x: MatRef<'_, Complex64>, mut y: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        for j in 0..x.ncols() {
            let x: Vec<Complex64> = x.col(j).iter().copied().collect();
            (0..self.0).for_each(|i| y[(i, j)] = self.1(&x, i));
        }
        Ok(())
    }

    fn precondition(&self, mut x: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        let given: Vec<Complex64> = x.as_ref().col(0).iter().copied().collect();
        (0..self.0).for_each(|i| x[(i, 0)] = self.2(&given, i));
        Ok(())
    }
}

#[test]
fn gmres_says_when_it_fails_and_a_preconditioner_rescues_it() {
    // A cyclic shift is the classic matrix on which GMRES makes no progress.
    let solve = |preconditioned: bool| {
        let back = move |x: &[Complex64], i: usize| x[(i + 299 * usize::from(preconditioned)) % 300];
        let kernel = |s: Complex64| {
            Value::operator(Functions(
                300,
                move |x: &[Complex64], i: usize| (1.0 + 1.0 / s) * x[(i + 1) % 300],
                back,
            ))
        };
        Solver::new(Method::Radau(1), 1.0, 10)
            .solve(&kernel, |t| (0..300).map(|i| if i == 0 { t } else { 0.0 }).collect::<Vec<_>>())
    };
    assert_refused(solve(false), "GMRES did not converge");
    assert!((solve(true).unwrap().last()[1] - (1.0 - 1.1f64.powi(-10))).abs() < 1e-7);
}

#[test]
fn structure_that_few_vectors_cannot_see_is_found() {
    // All delays act on one row, so each random vector shows only one combination of them.
    let apply = |s: Complex64, x: &[Complex64], i: usize| {
        x[i] + if i == 0 {
            x.iter().enumerate().map(|(j, x)| x * (-s * 0.03 * j as f64).exp()).sum::<Complex64>() / 100.0
        } else {
            Complex64::ZERO
        }
    };
    let (solver, rhs) = (Solver::new(Method::Bdf2, 4.0, 200), |t: f64| {
        (0..100).map(|i| (t * (1.0 + 0.1 * i as f64)).sin()).collect::<Vec<_>>()
    });
    let found = solver
        .solve(
            &|s: Complex64| {
                Value::operator(Functions(
                    100,
                    move |x: &[Complex64], i| apply(s, x, i),
                    |x: &[Complex64], i| x[i],
                ))
            },
            rhs,
        )
        .unwrap();
    let dense = |s: Complex64| {
        parcq::faer::Mat::from_fn(100, 100, |i, j| {
            f64::from(i == j) + f64::from(i == 0) * (-s * 0.03 * j as f64).exp() / 100.0
        })
    };
    assert!(
        distance(found.values(), solver.history(History::Fft).solve(&dense, rhs).unwrap().values()) < 1e-7
    );
}

/// `√s` plus the second difference on `d` inner points of the unit interval.
fn subdiffusion(d: usize) -> impl Fn(Complex64) -> SparseColMat<usize, Complex64> + Sync {
    move |s| {
        let stiffness = Complex64::from(((d + 1) * (d + 1)) as f64);
        let neighbours =
            (1..d).flat_map(|i| [Triplet::new(i, i - 1, -stiffness), Triplet::new(i - 1, i, -stiffness)]);
        let entries: Vec<_> =
            (0..d).map(|i| Triplet::new(i, i, s.sqrt() + 2.0 * stiffness)).chain(neighbours).collect();
        SparseColMat::try_new_from_triplets(d, d, &entries).unwrap()
    }
}

#[test]
fn sparse_kernels_follow_their_eigenmode() {
    for (d, method, path) in [
        (30, Method::Bdf2, History::Fft),
        (300, Method::Radau(2), History::Thin),
        (300, Method::Bdf2, History::Skeleton),
        (1500, Method::Bdf1, History::Auto),
    ] {
        let angle = std::f64::consts::PI / (d + 1) as f64;
        let (mode, eigenvalue) =
            (|i: usize| (angle * (i + 1) as f64).sin(), (2.0 * (0.5 * angle).sin() * (d + 1) as f64).powi(2));
        let solver = Solver::new(method, 3.0, 100).tol(1e-7);
        let amplitude = solver.solve(&|s: Complex64| s.sqrt() + eigenvalue, |t| rough(t, 0)).unwrap();
        let expected: Vec<f64> =
            amplitude.values().iter().flat_map(|a| (0..d).map(move |i| a * mode(i))).collect();
        let kernel = subdiffusion(d).declare(Properties::new().sector(1.0));
        let found = solver
            .history(path)
            .solve(&kernel, |t| (0..d).map(|i| mode(i) * rough(t, 0)).collect::<Vec<_>>())
            .unwrap();
        assert!(
            distance(found.values(), &expected) < 1e-6,
            "{d} {path}: {:e}",
            distance(found.values(), &expected)
        );
    }
}

#[test]
fn sparse_kernels_stay_sparse() {
    // One dense 20000×20000 array would be 3.2 GB.
    let (kernel, solver) = (
        subdiffusion(20_000).declare(Properties::new().sector(1.0)),
        Solver::new(Method::Bdf2, 1.0, 20).tol(1e-5).memory_limit(300_000_000),
    );
    assert!(
        solver
            .solve(&kernel, |t| (0..20_000).map(|i| rough(t, i)).collect::<Vec<_>>())
            .unwrap()
            .stats()
            .stored_operators
            <= 20
    );
}
