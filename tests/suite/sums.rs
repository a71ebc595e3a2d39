//! Sums of fixed matrices against the naive sums of the kernel that they add up to.

use crate::support::campaign::{campaign, log_uniform, uniform};
use crate::support::naive::{self, Matrix, Naive};
use crate::support::*;
use fastrand::Rng;
use parcq::faer::sparse::{SparseColMat, Triplet};
use parcq::faer::{Mat, Scale};
use parcq::kernels::{Delay, Exponential, Power, Sum};
use parcq::{Complex64, Equation, History, Method, Signal, Solver, Start, Term, Value};
use std::f64::consts::PI;

const T_END: f64 = 3.0;

fn sparse<T: parcq::faer::traits::ComplexField>(
    n: usize,
    entries: impl Iterator<Item = (usize, usize, T)>,
) -> SparseColMat<usize, T> {
    let entries = Vec::from_iter(entries.map(|(i, j, value)| Triplet::new(i, j, value)));
    SparseColMat::try_new_from_triplets(n, n, &entries).unwrap()
}

fn tridiagonal(n: usize, middle: f64, beside: f64) -> SparseColMat<usize, f64> {
    let row = |i: usize| {
        (i.saturating_sub(1)..n.min(i + 2)).map(move |j| (i, j, if i == j { middle } else { beside }))
    };
    sparse(n, (0..n).flat_map(row))
}

/// A sum of three terms in random forms, and the same kernel as one matrix.
fn draw(rng: &mut Rng, d: usize, is_complex: bool) -> (Sum, impl Fn(Complex64) -> Matrix + Sync + use<>) {
    let (order, delay) = (uniform(rng, 0.3..2.0), uniform(rng, 0.1..2.0));
    let rate = Complex64::new(uniform(rng, 0.2..5.0), if is_complex { 3.0 } else { 0.0 });
    let matrices = [1.0, 0.2, 1.0].map(|size| {
        let entry = |i, j| size * (f64::from(i == j) + uniform(rng, -0.3..0.3) / d as f64);
        Mat::<Complex64>::from_fn(d, d, {
            let mut entry = entry;
            move |i, j| entry(i, j).into()
        })
    });
    let [first, second, third] = matrices.clone().map(|matrix| match rng.u8(..3) {
        0 => Value::from(matrix),
        1 => sparse(d, (0..d * d).map(|k| (k / d, k % d, matrix[(k / d, k % d)]))).into(),
        _ => Value::operator(Opaque(matrix)),
    });
    let law = move |s: Complex64| 2.0 - 1.0 / (s + 1.0 + rate);
    let sum = Sum::new().term(Power::new(order), first).term(Delay::new(delay), second).term(law, third);
    let [a, b, c] = matrices;
    (sum, move |s: Complex64| Scale(s.powf(order)) * &a + Scale((-s * delay).exp()) * &b + Scale(law(s)) * &c)
}

#[test]
fn drawn_sums_solve_and_convolve_as_the_naive_sums_do() {
    campaign(40, |rng| {
        let methods = [Method::Bdf1, Method::Bdf2, Method::Radau(2), Method::Radau(3), Method::Lobatto(3)];
        let (method, d, steps) = (methods[rng.usize(..5)].clone(), rng.usize(1..7), rng.usize(5..120));
        let (is_complex, tol) = (rng.bool(), log_uniform(rng, 1e-8..1e-4));
        let (sum, whole) = draw(rng, d, is_complex);
        let (naive, solver) =
            (Naive::new(&method, T_END, steps), Solver::new(method.clone(), T_END, steps).tol(tol));
        let solver = solver.start(Start::Plain);
        let real = |t: f64| Vec::from_iter((0..d).map(|k| rough(t, k)));
        let data = |t: f64| Vec::from_iter(real(t).into_iter().map(Complex64::from));
        let (weights, blocks) = (naive.weights(whole), naive.sample(data));
        let [solved, convolved] =
            [naive::march, naive::convolve].map(|sum| naive.on_grid(&sum(&weights, &blocks)));
        let last = solver.convolve_at(&sum, Signal::function(data), &[steps]).unwrap();
        let errors = if is_complex {
            let product = solver.convolve(&sum, Signal::function(data)).unwrap();
            [
                distance(solver.solve(&sum, data).unwrap().values(), &solved),
                distance(product.values(), &convolved),
            ]
        } else {
            let product = solver.convolve(&sum, Signal::function(real)).unwrap();
            [
                distance(solver.solve(&sum, real).unwrap().values(), &solved),
                distance(product.values(), &convolved),
            ]
        };
        let at_the_end = distance(&[&convolved[..steps * d], last.values()].concat(), &convolved);
        match errors.into_iter().fold(at_the_end, f64::max) / tol {
            error if error < 10.0 => Ok("within ten times tol"),
            error => Err(format!("{error:.0} times {tol:.0e}: {steps} of {method}, {d} unknowns")),
        }
    });
}

#[test]
fn a_nonlinear_equation_takes_a_sum_as_it_takes_the_whole_kernel() {
    for seed in 0..4 {
        let (sum, whole) = draw(&mut Rng::with_seed(seed), 4, false);
        let method = [Method::Bdf2, Method::Radau(2)][seed as usize % 2].clone();
        let solver = Solver::new(method, T_END, 150).tol(1e-9);
        let equation = || {
            let cube = |_: f64, u: &[f64], out: &mut [f64]| (0..4).for_each(|k| out[k] = u[k].powi(3));
            let bend =
                |_: f64, u: &[f64], out: &mut [f64]| (0..4).for_each(|k| out[k] = u[k] + 0.3 * u[k].sin());
            let rhs = Signal::function(|t: f64| [1.0, 2.0, -3.0, 4.0].map(|size| size * t.sin().powi(2)));
            Equation::new(rhs).reaction(Term::new(cube)).integrand(Term::new(bend))
        };
        let found = solver.solve_equation(&sum, equation()).unwrap();
        let expected = solver.solve_equation(&whole, equation()).unwrap();
        assert!(distance(found.values(), expected.values()) < 2e-8, "seed {seed}");
        assert_eq!(found.stats().stored_operators, 3);
    }
}

#[test]
fn a_stiff_rod_of_many_elements_stores_two_operators_and_keeps_the_tolerance() {
    let (n, steps, tol) = (100_000, 40, 1e-5);
    let h = 1.0 / (n + 1) as f64;
    let law = |s: Complex64| 1.0 - 0.5 / (1.0 + s.sqrt());
    let sum = Sum::new()
        .term(Power::new(2.0), tridiagonal(n, 4.0 / 6.0, 1.0 / 6.0))
        .term(law, tridiagonal(n, 2.0 / (h * h), -1.0 / (h * h)));
    let solver = Solver::new(Method::Bdf2, T_END, steps).tol(tol).start(Start::Plain);
    assert_eq!(solver.plan::<f64>(&sum, n).unwrap().history, History::Sum);

    // A sine is a mode of both matrices.
    let mode = Vec::from_iter((1..=n).map(|k| (PI * k as f64 * h).sin()));
    let found = solver.solve(&sum, |t| Vec::from_iter(mode.iter().map(|x| x * t * t))).unwrap();
    let (mass, stiffness) = ((2.0 + (PI * h).cos()) / 3.0, (2.0 * (0.5 * PI * h).sin() / h).powi(2));
    let naive = Naive::new(&Method::Bdf2, T_END, steps);
    let weights = naive.scalar_weights(|s| s * s * mass + law(s) * stiffness);
    let expected = naive::flatten(&naive::march(&weights, &naive.sample(|t| vec![t * t])));
    let middle = Vec::from_iter(found.iter().map(|(_, u)| u[n / 2] / mode[n / 2]));
    assert!(distance(&middle, &expected) < tol, "{:e}", distance(&middle, &expected));
    let stats = found.stats();
    assert_eq!((stats.stored_operators, stats.evaluations, stats.matvecs), (2, 1, 2 * steps));
}

#[test]
fn the_declarations_of_the_terms_combine() {
    let growing = Sum::new().term(Exponential::new(-2.0), 1.0).term(Delay::new(T_END), 1.0);
    let found = Solver::new(Method::Radau(3), 2.0, 100).convolve(&growing, Signal::function(|t| t)).unwrap();
    assert!(max_error(&found, |t| 0.25 * ((2.0 * t).exp() - 1.0 - 2.0 * t)) < 1e-6);

    // Both terms have a wide sector, but s² + 1 vanishes on the axis.
    let [heat, wave] =
        [1.0, 2.0].map(|order| Sum::new().term(Power::new(order), 1.0).term(Power::new(0.0), 1.0));
    let solver = Solver::new(Method::Bdf4, T_END, 200);
    let found = solver.solve(&heat, |t| 5.0 * t.powi(4) + t.powi(5)).unwrap();
    assert!(max_error(&found, |t| t.powi(5)) < 1e-5);
    assert_refused(solver.solve(&wave, |t| t), "sector");
}

#[test]
fn a_sum_that_makes_no_sense_is_refused() {
    let solver = Solver::new(Method::Bdf2, 1.0, 10);
    let (identity, one) = (|n: usize| Mat::<f64>::identity(n, n), || Power::new(0.0));
    let matrix_for_a_scalar = |_: Complex64| Mat::<Complex64>::identity(2, 2);
    for (sum, words) in [
        (Sum::new(), "no terms"),
        (Sum::new().term(one(), identity(2)).term(one(), identity(3)), "the same shape"),
        (Sum::new().term(one(), identity(3)), "3"),
        (Sum::new().term(one(), identity(2) * f64::NAN), "NaN"),
        (Sum::new().term(matrix_for_a_scalar, identity(2)), "put the scalar first"),
        (Sum::new().term(one(), identity(2)).term(one(), -1.0), "singular"),
        (Sum::new().term(|s: Complex64| s + Complex64::I, identity(2)), "real"),
        (Sum::new().term(|s: Complex64| 1.0 / (s - 3.0), identity(2)), "shift"),
    ] {
        assert_refused(solver.solve(&sum, |t| [t, t]), words);
    }
    assert_refused(solver.history(History::Sum).solve(&one(), |t| t), "sum");
}
