//! A hot half-space cools by radiation. Its surface temperature solves the Abel equation
//! `u + ∫ u(s)⁴/√(π(t - s)) ds = 1`, and is a series in `√t`, which the corrections are told.

use parcq::kernels::Power;
use parcq::{Equation, Error, Method, Solver, Start, Term};

fn main() -> Result<(), Error> {
    let radiation = Term::pointwise(|_t, u: f64| u.powi(4))
        .diagonal_jacobian(|_t, u, slope| slope[0] = 4.0 * u[0].powi(3));
    let solver = Solver::new(Method::Bdf2, 10.0, 10_000).start(Start::Exponents(vec![0.0, 0.5, 1.0]));
    let solution = solver.solve_equation(&Power::new(-0.5), Equation::second_kind(radiation, |_| 1.0))?;
    println!("t,temperature");
    for (t, u) in solution.iter().step_by(500) {
        println!("{t:.1},{:.6}", u[0]);
    }
    Ok(())
}
