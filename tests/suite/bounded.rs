//! Equal steps under the history of exponentials: the numbers of the FFT, in a memory that does not grow.

use crate::support::*;
use parcq::faer::Mat;
use parcq::kernels::{Power, Prony, Sphere, Sum};
use parcq::{Caputo, Complex64, Equation, History, Kernel, Method, Properties, Solver, Start, Term};

const METHODS: [Method; 5] = [Method::Bdf1, Method::Bdf2, Method::Bdf4, Method::Radau(3), Method::Lobatto(2)];

fn stiffness(d: usize) -> Mat<f64> {
    Mat::from_fn(d, d, |i, j| [200.0, -100.0, 0.0][i.abs_diff(j).min(2)])
}

/// `√s + A`, which does not say that it is a sum.
fn pencil(d: usize) -> impl Kernel {
    let matrix = stiffness(d);
    (move |s: Complex64| Mat::from_fn(d, d, |i, j| s.sqrt() * f64::from(i == j) + matrix[(i, j)]))
        .declare(Properties::new().sector(1.4))
}

fn assert_as_by_fft<T>(name: &str, solve: impl Fn(Solver) -> Vec<T>)
where
    T: Copy + Into<Complex64>,
{
    for method in METHODS {
        let solver = Solver::new(method.clone(), 5.0, 300).tol(1e-10).start(Start::Plain);
        let [found, expected] =
            [History::Exponentials, History::Fft].map(|history| solve(solver.clone().history(history)));
        assert!(distance(&found, &expected) < 1e-10, "{name}, {method}: {:e}", distance(&found, &expected));
    }
}

#[test]
fn scalar_kernels_give_the_numbers_of_the_fft() {
    let growing =
        (|s: Complex64| 1.0 + (s - 0.5).powf(-0.6)).declare(Properties::new().sector(1.0).shift(0.5));
    let narrow = (|s: Complex64| s.powf(1.3) + 2.0).declare(Properties::new().sector(0.5));
    let mixed = Prony::new(&[1.0, 2.0], &[1.0, 30.0]).unwrap() + Power::new(-0.3);
    let ringing = 1.0
        + Prony::new(&[Complex64::ONE; 2], &[Complex64::new(1.5, 3.0), Complex64::new(1.5, -3.0)]).unwrap();
    assert_as_by_fft("shift", |solver| solver.solve(&growing, f64::sin).unwrap().values().to_vec());
    assert_as_by_fft("narrow", |solver| solver.solve(&narrow, f64::sin).unwrap().values().to_vec());
    assert_as_by_fft("mixed", |solver| solver.solve(&mixed, f64::sin).unwrap().values().to_vec());
    assert_as_by_fft("ringing", |solver| solver.solve(&ringing, f64::sin).unwrap().values().to_vec());
}

#[test]
fn systems_give_the_numbers_of_the_fft() {
    let data = |t: f64| [t.sin(), 0.0, t, 1.0, -t];
    let complex = |t: f64| data(t).map(Complex64::from);
    let sum = Sum::new().term(Power::new(0.5), 1.0).term(Power::new(-0.2), stiffness(5));
    let turned = Sum::new()
        .term(
            (|s: Complex64| Complex64::new(1.0, 0.3) * s.sqrt()).declare(Properties::new().sector(1.2)),
            1.0,
        )
        .term(Power::new(0.0), stiffness(5));
    assert_as_by_fft("pencil", |solver| solver.solve(&pencil(5), data).unwrap().values().to_vec());
    assert_as_by_fft("sum", |solver| solver.solve(&sum, data).unwrap().values().to_vec());
    assert_as_by_fft("complex", |solver| solver.solve(&turned, complex).unwrap().values().to_vec());
    assert_as_by_fft("orders", |solver| {
        let problem =
            Caputo::new(&[0.3, 0.9, 0.3], Term::pointwise(|t, u: f64| t.cos() - u * u * u), &[1.0, 2.0, 0.0]);
        solver.solve_caputo(problem).unwrap().values().to_vec()
    });
}

#[test]
fn a_long_run_takes_it_by_itself_and_plans_what_it_keeps() {
    let solver = |steps: usize| Solver::new(Method::Bdf2, 10.0, steps);
    let plans = |solver: Solver| {
        let sum = Sum::new().term(Power::new(0.5), 1.0).term(Power::new(0.0), stiffness(40));
        [
            solver.plan::<f64>(&Power::new(-0.5), 1),
            solver.plan::<f64>(&sum, 40),
            solver.plan::<f64>(&pencil(20), 20),
        ]
        .map(Result::unwrap)
    };
    assert!(plans(solver(1000)).iter().all(|plan| plan.history != History::Exponentials));
    let [short, long] = [100_000, 100_000_000].map(|steps| plans(solver(steps).keep_every(steps / 10)));
    for (short, long) in short.iter().zip(&long) {
        assert_eq!([short.history, long.history], [History::Exponentials; 2]);
        assert!(long.evaluations < 200 && long.bytes < 2 * short.bytes && long.bytes < 1 << 20, "{long:?}");
    }
    assert!(plans(solver(100_000_000))[0].bytes > 800_000_000);
}

#[test]
fn a_million_steps_and_their_start_fit_in_two_megabytes() {
    let solver = Solver::new(Method::Bdf2, 10.0, 1_000_000).keep_every(10_000).memory_limit(2 << 20);
    let equation = || Equation::second_kind(Term::identity(), |_| 1.0);
    let solution = solver.solve_equation(&Power::new(-0.5), equation()).unwrap();
    assert!(max_error(&solution, |t| t.exp() * libm::erfc(t.sqrt())) < 1e-9);
    assert!(solution.len() == 101 && solution.stats().evaluations < 400);
    assert_refused(solver.clone().keep_every(1).solve_equation(&Power::new(-0.5), equation()), "memory");
    assert_refused(solver.history(History::Fft).solve_equation(&Power::new(-0.5), equation()), "memory");
}

#[test]
fn it_is_refused_where_it_cannot_serve_and_a_false_sector_is_noticed() {
    let solver = |method| Solver::new(method, 50.0, 5000).history(History::Exponentials);
    assert_refused(solver(Method::Trapezoidal).solve(&Power::new(0.5), f64::sin), "a damped method");
    assert_refused(solver(Method::Bdf2).solve(&Sphere::new(1.0), f64::sin), "declared sector");
    let resonant = (|s: Complex64| 1.0 + s / (s * s + 0.01 * s + 1.0)).declare(Properties::new().sector(1.4));
    assert_refused(solver(Method::Bdf2).solve(&resonant, f64::sin), "narrower sector");
}
