//! Prepared solvers, single steps and sampled data.

use crate::support::*;
use parcq::{Equation, Method, Signal, Solver, Start, Term};

#[test]
fn single_steps_give_the_whole_solve() {
    for (method, path) in [Method::Bdf2, Method::Radau(3)]
        .into_iter()
        .flat_map(|method| PATHS.map(|path| (method.clone(), path)))
    {
        let kernel = unsymmetric(3);
        let prepared = Solver::new(method, 5.0, 77).history(path).prepare(&kernel, 3).unwrap();
        let rhs = |t: f64| [0, 1, 2].map(|i| rough(t, i));
        let (whole, mut march) = (prepared.solve(rhs).unwrap(), prepared.march(None, None));
        for (_, expected) in whole.iter() {
            assert_refused(march.advance(&[1.0]).map(drop), "wrong shape");
            let samples: Vec<f64> = march.times().iter().flat_map(|&t| rhs(t)).collect();
            assert_eq!(march.advance(&samples).unwrap(), expected);
        }
        assert_refused(march.advance(&[0.0; 3]).map(drop), "ended");
        assert!(march.into_solution() == whole);
        assert_eq!(whole.stats().evaluations, prepared.plan().evaluations);
    }
}

#[test]
fn corrected_first_steps_come_together() {
    let kernel = parcq::kernels::Power::new(-0.5);
    let prepared = Solver::new(Method::Bdf2, 1.0, 20)
        .start(Start::Exponents(vec![0.0, 0.5, 1.0]))
        .prepare(&kernel, 1)
        .unwrap();
    let mut march = prepared.march(None, Some(Term::identity()));
    assert_eq!(march.advance(&[1.0]).unwrap(), [1.0]);
    assert_eq!(march.times(), [0.05, 0.1]);
    march.advance(&[1.0, 1.0]).unwrap();
    assert_eq!((march.times().len(), march.solution().len()), (1, 3));
}

#[test]
fn samples_stand_in_for_a_function() {
    let f = |t: f64| t.sin().powi(6);
    let grid: Vec<f64> = (0..=400).map(|n| f(n as f64 / 80.0)).collect();
    for (method, allowed) in [(Method::Bdf2, 1e-13), (Method::Radau(3), 1e-8), (Method::Gauss(2), 1e-6)] {
        let (solver, kernel) = (Solver::new(method, 5.0, 400), unsymmetric(1));
        let stages: Vec<f64> = solver.sample_times().unwrap().into_iter().map(f).collect();
        let expected = solver.solve(&kernel, f).unwrap();
        let solve = |signal| solver.solve_equation(&kernel, Equation::new(signal)).unwrap();
        assert!(distance(solve(Signal::samples(&grid, 1)).values(), expected.values()) < allowed);
        assert_eq!(solve(Signal::stage_samples(&stages, 1)).values(), expected.values());
    }
}

#[test]
fn the_scalar_loop_matches_single_steps() {
    let kernel = unsymmetric(1);
    let rhs = |t: f64| 1.0 + rough(t, 0);
    for (method, reacts) in [(Method::Bdf1, false), (Method::Bdf2, true), (Method::Trapezoidal, true)] {
        let prepared = Solver::new(method, 5.0, 4500).prepare(&kernel, 1).unwrap();
        let reaction = || reacts.then(Term::identity);
        let equation = reaction().into_iter().fold(Equation::new(rhs), Equation::reaction);
        let mut march = prepared.march(None, reaction());
        while let &[t] = march.times() {
            march.advance(&[rhs(t)]).unwrap();
        }
        assert!(march.into_solution() == prepared.solve_equation(equation).unwrap());
    }
}

#[test]
fn a_solution_serves_as_data_only_where_it_fits() {
    use parcq::kernels::Power;
    let solver = |name: &str, t_end, steps| Solver::new(name.parse().unwrap(), t_end, steps);
    let given = solver("radau3", 2.0, 50).convolve(&Power::new(0.0), f64::cos).unwrap();
    let integral = |solver: Solver| solver.convolve(&Power::new(-1.0), &given);
    assert!(max_error(&integral(solver("radau3", 2.0, 50)).unwrap(), f64::sin) < 1e-8);
    assert!(max_error(&integral(solver("lobatto2", 2.0, 50)).unwrap(), f64::sin) < 1e-3);
    assert_refused(integral(solver("gauss3", 2.0, 50)), "another method");
    assert_refused(integral(solver("radau3", 1.0, 50)), "one grid");
    assert_refused(integral(solver("radau1", 2.0, 150)), "one grid");
}
