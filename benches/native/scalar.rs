//! Small systems with many steps.

use crate::{Figures, Result, fastest, peak_memory};
use parcq::kernels::TimeDomain;
use parcq::{Caputo, Complex64, Equation, Method, Solution, Solver, Term};

pub fn scaling(nonlinear: bool, steps: usize) -> Result<Figures> {
    let run = |steps| {
        let solver = Solver::new(Method::Bdf2, 10.0, steps);
        if nonlinear {
            solver.solve_caputo(Caputo::new(&[0.5], Term::pointwise(|t, u: f64| t.sin() - u.powi(3)), &[1.0]))
        } else {
            solver.solve(&|s: Complex64| 1.0 + 0.5 * (-s).exp() + 1.0 / (s + 1.0), |t| t.sin().powi(4))
        }
        .map(|solution| solution.len())
    };
    // The program's own pages do not count.
    run(2000)?;
    let before = peak_memory()?;
    run(steps)?;
    let bytes = peak_memory()? - before;
    Ok(vec![("seconds", fastest(2, || run(steps)).1), ("bytes", bytes)])
}

/// The problems of `benches/races.py`.
pub fn race(problem: &str, method: Method, steps: usize, tol: f64) -> Result<Figures> {
    let solver = |t_end| Solver::new(method.clone(), t_end, steps).tol(tol);
    let solve = || match problem {
        "volterra" => solver(10.0).solve_equation(
            &TimeDomain::new(|t| (-t).exp()),
            Equation::second_kind(Term::identity(), |_| 1.0),
        ),
        "relaxation" => {
            solver(5.0).solve_caputo(Caputo::new(&[0.5], Term::pointwise(|_, u: f64| -u), &[1.0]))
        }
        _ => {
            let brusselator = Term::new(|_, u: &[f64], rate: &mut [f64]| {
                let reacting = u[0] * u[0] * u[1];
                rate.copy_from_slice(&[1.0 - 4.0 * u[0] + reacting, 3.0 * u[0] - reacting]);
            });
            solver(5.0).solve_caputo(Caputo::new(&[0.8], brusselator, &[1.2, 2.8]))
        }
    };
    let (solution, seconds) = fastest(3, solve);
    solution
        .map(|solution: Solution| vec![("seconds", seconds), ("last", solution.last()[0])])
        .map_err(Into::into)
}
