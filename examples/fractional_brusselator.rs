//! A Brusselator with a different fractional order in each species. Prints its limit cycle as CSV.

use parcq::{Caputo, Error, Method, Solver, Term};

const A: f64 = 1.0;
const B: f64 = 3.0;

fn main() -> Result<(), Error> {
    let kinetics = Term::new(|_t, u: &[f64], rate: &mut [f64]| {
        let (x, y) = (u[0], u[1]);
        rate.copy_from_slice(&[A - (B + 1.0) * x + x * x * y, B * x - x * x * y]);
    });
    let problem = Caputo::new(&[0.8, 0.7], kinetics, &[1.2, 2.8]);
    let solution = Solver::new(Method::Bdf2, 100.0, 100_000).solve_caputo(problem)?;
    println!("t,x,y");
    for (t, u) in solution.iter().step_by(250) {
        println!("{t:.2},{:.6},{:.6}", u[0], u[1]);
    }
    Ok(())
}
