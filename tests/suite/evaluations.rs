//! What a dear kernel costs: adaptive tables, spans, balances, refinements and the cache.

use crate::support::cloud::Cloud;
use crate::support::threads::on_ranks;
use crate::support::*;
use parcq::faer::{Mat, Scale, mat};
use parcq::kernels::{Cached, Combined};
use parcq::testing::naive::Naive;
use parcq::{
    CallbackError, Complex64, Equation, Error, History, Kernel, Method, Properties, Sampling, Solver, Term,
    Value,
};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Enough unknowns for a span.
const LARGE: usize = 600;

fn pulse(t: f64) -> f64 {
    (-4.0 * (t - 3.0).powi(2)).exp()
}

fn solver(steps: usize) -> Solver {
    Solver::new(Method::Radau(3), 0.1 * steps as f64, steps).tol(1e-6)
}

/// [`LARGE`] unknowns that fall into so many groups, which act as those of a small `kernel` do.
fn enlarged(kernel: impl Fn(Complex64) -> Mat<Complex64> + Sync, groups: usize) -> impl Kernel {
    move |s: Complex64| {
        let small = kernel(s) - Mat::<Complex64>::identity(groups, groups);
        Mat::from_fn(LARGE, LARGE, |i, j| {
            f64::from(i == j) + small[(i % groups, j % groups)] * (groups as f64 / LARGE as f64)
        })
    }
}

#[test]
fn a_span_keeps_tol_in_a_fifth_of_the_planned_memory_on_any_history_and_ranks() {
    let (small, solver) = (unsymmetric(6), solver(400));
    let data =
        |count: usize| move |t: f64| Vec::from_iter((0..count).map(|i| pulse(t - 0.3 * (i % 6) as f64)));
    let expected = Naive::new(solver.method(), 40.0, 400).unwrap().solve(&small, data(6)).unwrap();
    let kernel = enlarged(small, 6);
    let limit = solver.plan::<f64>(&kernel, LARGE).unwrap().bytes / 5;
    for (history, size) in [(History::Thin, 1), (History::Skeleton, 1), (History::Thin, 2)] {
        let solver = solver.clone().history(history).memory_limit(limit);
        let found =
            on_ranks(size, |ranks| solver.clone().comm(ranks).solve(&kernel, data(LARGE)).unwrap()).remove(0);
        let last_group = Vec::from_iter(found.iter().flat_map(|(_, u)| &u[LARGE - 6..]).copied());
        let (error, stats) = (distance(&last_group, &expected), found.stats());
        assert!(
            error < 1e-5 && stats.evaluations < 60 && stats.stored_operators < 50,
            "{error:e}, {stats:?}"
        );
    }
}

#[test]
fn units_cost_no_evaluations_and_no_digits() {
    let alike = |s: Complex64| mat![[1.0.into(), 0.5 * (-s).exp()], [0.5 * (-s).exp(), Complex64::ONE]];
    let (solver, data) = (solver(300), |t: f64| vec![pulse(t), pulse(t - 1.0)]);
    let naive = Naive::new(solver.method(), 30.0, 300).unwrap();
    let expected = [naive.solve(&alike, data).unwrap(), naive.convolve(&alike, data).unwrap()];
    for rule in [Sampling::Auto, Sampling::Hardy] {
        let count = |rows: [f64; 2], columns: [f64; 2], job: usize| {
            let kernel = |s| Mat::from_fn(2, 2, |i, j| alike(s)[(i, j)] * rows[i] * columns[j]);
            let (kernel, solver) =
                (kernel.declare(Properties::new().costly()), solver.clone().sampling(rule));
            let [given, sought] =
                if job == 1 { [columns.map(f64::recip), rows] } else { [rows, columns.map(f64::recip)] };
            let data = |t| [0, 1].map(|i| data(t)[i] * given[i]);
            let found = match job {
                0 => solver.solve(&kernel, data).unwrap(),
                1 => solver.convolve(&kernel, data).unwrap(),
                _ => solver.solve_all_at_once(&kernel, data).unwrap(),
            };
            let natural =
                Vec::from_iter(found.values().iter().zip(sought.iter().cycle()).map(|(u, unit)| u / unit));
            assert!(distance(&natural, &expected[job % 2]) < 1e-5, "{rows:?}, {columns:?}, {job}");
            found.stats().evaluations as f64
        };
        for job in 0..3 {
            let usual = count([1.0; 2], [1.0; 2], job);
            for (rows, columns) in
                [([19.4, 0.05], [19.4, 0.05]), ([1e4, 1e-5], [1e-4, 1e5]), ([1.0, 1e-9], [1.0; 2])]
            {
                let scaled = count(rows, columns, job);
                assert!(scaled < 1.2 * usual, "{rule}, {job}, {rows:?}: {scaled} against {usual}");
            }
        }
    }
}

#[test]
fn a_refinement_asks_for_no_frequency_twice() {
    let (cloud, asked) = (Cloud::new(30), Mutex::new(Vec::new()));
    let kernel = |s: Complex64| {
        asked.lock().unwrap().push([s.re, s.im].map(f64::to_bits));
        cloud.dense(s)
    };
    let data = |t: f64| Vec::from_iter(cloud.centres.iter().map(|x| pulse(t - x[0])));
    let found = Solver::adaptive(50.0).rtol(1e-4).solve(&kernel, data).unwrap();
    let mut asked = std::mem::take(&mut *asked.lock().unwrap());
    asked.sort_unstable();
    assert!(
        asked.is_sorted_by(|a, b| a < b) && asked.len() == found.stats().evaluations && asked.len() <= 120,
        "{}",
        asked.len()
    );
    let exact =
        Solver::new(Method::Radau(5), 50.0, 500).sampling(Sampling::Standard).solve(&kernel, data).unwrap();
    let at_grid = Vec::from_iter(exact.iter().flat_map(|(t, _)| found.interpolate(t).unwrap()));
    assert!(distance(&at_grid, exact.values()) < 1e-4);
}

#[test]
fn convolutions_and_solves_all_at_once_keep_rtol_between_their_steps() {
    let solver = Solver::adaptive(12.0).rtol(1e-6);
    let check = |found: parcq::Solution, exact: &dyn Fn(f64) -> Vec<f64>| {
        let times = || (0..=500).map(|k| 0.024 * f64::from(k));
        let values = Vec::from_iter(times().flat_map(|t| found.interpolate(t).unwrap()));
        assert!(distance(&values, &Vec::from_iter(times().flat_map(exact))) < 1e-6);
    };
    let delays = |s: Complex64| Mat::from_fn(3, 1, |i, _| (-s * (0.7 * i as f64)).exp());
    let heard = solver.convolve(&delays, pulse).unwrap();
    check(heard.clone(), &|t| Vec::from_iter((0..3).map(|i| pulse(t - 0.7 * f64::from(i)))));
    let summed = |_: Complex64| Mat::<Complex64>::ones(1, 3);
    check(solver.convolve(&summed, &heard).unwrap(), &|t| vec![pulse(t) + pulse(t - 0.7) + pulse(t - 1.4)]);
    // A switch, whose half integral is singular.
    let switched = solver.convolve(&|s: Complex64| s.powf(-0.5), |t| f64::from(t > 1.003)).unwrap();
    check(switched, &|t| vec![2.0 * ((t - 1.003).max(0.0) / std::f64::consts::PI).sqrt()]);
    let echoes = solver.solve_all_at_once(&|s: Complex64| 1.0 - 0.5 * (-2.0 * s).exp(), pulse).unwrap();
    check(echoes, &|t| vec![(0..7).map(|k| 0.5f64.powi(k) * pulse(t - 2.0 * f64::from(k))).sum()]);
    assert_refused(solver.grid(&[1.0]).convolve(&delays, pulse), "grid");
}

#[test]
fn a_linear_equation_that_does_not_fit_is_solved_all_at_once_unless_it_is_watched() {
    let (kernel, data) = (unsymmetric(120), |t: f64| vec![pulse(t); 120]);
    let (ample, tight) = (solver(60), solver(60).memory_limit(6_000_000));
    for is_second_kind in [false, true] {
        let equation = || {
            if is_second_kind { Equation::new(data).reaction(Term::identity()) } else { Equation::new(data) }
        };
        let [marched, at_once] = [&ample, &tight]
            .map(|solver| solver.clone().keep_every(7).solve_equation(&kernel, equation()).unwrap());
        assert!(at_once.history() == History::Auto && distance(at_once.values(), marched.values()) < 1e-5);
    }
    let watched = Equation::new(data).callback(|_, _| ());
    let nonlinear = Equation::new(data).reaction(Term::pointwise(|_, u: f64| u.powi(3)));
    for equation in [watched, nonlinear] {
        assert!(matches!(tight.solve_equation(&kernel, equation).unwrap_err().error, Error::Memory { .. }));
    }
}

#[test]
fn an_operator_all_at_once_takes_a_few_dozen_products_per_frequency_and_its_poles_are_found() {
    let (cloud, solver) = (Cloud::new(60), Solver::new(Method::Radau(3), 4.0, 80));
    let found = solver.solve_all_at_once(&|s| cloud.operator(s, false), |t| cloud.pulse(t)).unwrap();
    let expected = solver.solve(&|s| cloud.dense(s), |t| cloud.pulse(t)).unwrap();
    let products = cloud.counters.products.load(Relaxed);
    assert!(
        distance(found.values(), expected.values()) < 1e-7 && products < 40 * found.stats().evaluations,
        "{products}"
    );
    for zero in [2.0, 10.0] {
        let unstable = |s: Complex64| Value::operator(Opaque(cloud.dense(s) * Scale((s - zero) / (s + 1.0))));
        assert_refused(solver.solve_all_at_once(&unstable, |t| cloud.pulse(t)), "declare a shift");
    }
}

#[test]
fn loops_and_stars_at_a_low_frequency_are_solved_all_at_once() {
    let (turn, width) = (mat![[0.6, -0.8], [0.8, 0.6]], 1e4);
    let kernel = |s: Complex64| {
        Mat::from_fn(2, 2, |i, j| turn[(i, 0)] * turn[(j, 0)] * s + turn[(i, 1)] * turn[(j, 1)] / s)
    };
    let shape = |t: f64| [pulse(t / width), -8.0 * (t / width - 3.0) * pulse(t / width)];
    let data =
        |t: f64| [0, 1].map(|i| turn[(i, 0)] * shape(t)[1] / width + turn[(i, 1)] * shape(t)[0] * width);
    let found = Solver::new(Method::Radau(5), 6.0 * width, 60).solve_all_at_once(&kernel, data).unwrap();
    let exact = found
        .iter()
        .flat_map(|(t, _)| [0, 1].map(|i| turn[(i, 0)] * shape(t)[0] + turn[(i, 1)] * shape(t)[1]));
    assert!(distance(found.values(), &Vec::from_iter(exact)) < 1e-4);
}

#[test]
fn a_cache_resumes_a_job_that_has_failed_and_notices_a_faint_late_change() {
    let (folder, calls, most) = (tempfile::tempdir().unwrap(), AtomicUsize::new(0), AtomicUsize::new(25));
    let echo = Mutex::new(0f64);
    let plain = |s: Complex64| -> Result<Mat<Complex64>, CallbackError> {
        let late = Mat::<Complex64>::full(8, 8, *echo.lock().unwrap() * (-15.0 * s).exp());
        if calls.fetch_add(1, Relaxed) < most.load(Relaxed) {
            Ok(unsymmetric(8)(s) + late)
        } else {
            Err("killed".into())
        }
    };
    let kernel = Cached::new(plain.declare(Properties::new().serial()), folder.path().join("new/folder"));
    let run = |kernel: &dyn Kernel| {
        calls.store(0, Relaxed);
        let found = solver(200).solve(&Borrowed(kernel), |t| vec![pulse(t); 8]).map_err(Error::from)?;
        assert_eq!(found.stats().evaluations, calls.load(Relaxed));
        Ok::<_, Error>((found.values().to_vec(), found.stats().evaluations))
    };
    assert_refused(run(&kernel), "killed");
    most.store(usize::MAX, Relaxed);
    let (expected, all) = run(&plain).unwrap();
    assert_eq!(run(&kernel).unwrap(), (expected.clone(), all - 23 + 2));
    assert_eq!(run(&kernel).unwrap(), (expected.clone(), 2));

    *echo.lock().unwrap() = 1e-11;
    assert!(run(&kernel).unwrap().1 > 25);
    *echo.lock().unwrap() = 0.0;
    assert_eq!(run(&kernel).unwrap(), (expected, 2));
    // Outside a computation, nothing is read.
    *echo.lock().unwrap() = 1.0;
    assert!(kernel.evaluate(Complex64::ONE).is_ok() && calls.load(Relaxed) == 3);
}

struct Borrowed<'k>(&'k dyn Kernel);

impl Kernel for Borrowed<'_> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.0.evaluate(s)
    }

    fn wrapped(&self) -> Option<&dyn Kernel> {
        Some(self.0)
    }
}

#[test]
fn a_cache_serves_inside_a_product_and_refuses_what_it_cannot_keep() {
    let (folder, solver) = (tempfile::tempdir().unwrap(), solver(20));
    let doubled = Combined::product(2.0, Cached::new(sphere, folder.path()));
    let counts = [(); 2].map(|()| solver.convolve(&doubled, |t: f64| t.powi(4)).unwrap().stats().evaluations);
    assert!(counts[0] > 20 && counts[1] == 2, "{counts:?}");
    let operator = |s| Value::operator(Opaque(unsymmetric(1)(s)));
    assert_refused(solver.solve(&Cached::new(operator, folder.path()), pulse), "no entries to keep");
    std::fs::write(folder.path().join("file"), "").unwrap();
    assert_refused(solver.solve(&Cached::new(sphere, folder.path().join("file")), pulse), "another folder");
}
