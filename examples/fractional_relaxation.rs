//! Fractional relaxation, `D^(1/2) u = -u`, against its closed form `exp(t)·erfc(√t)`.

use parcq::{Caputo, Error, Method, Solver, Term};

fn main() -> Result<(), Error> {
    println!("steps  largest error");
    for steps in [256, 1024, 4096] {
        let relaxation = Caputo::new(&[0.5], Term::pointwise(|_t, u: f64| -u), &[1.0]);
        let solution = Solver::new(Method::Bdf2, 5.0, steps).solve_caputo(relaxation)?;
        let errors = solution.iter().map(|(t, u)| (u[0] - t.exp() * libm::erfc(t.sqrt())).abs());
        println!("{steps:5}  {:.1e}", errors.fold(0.0, f64::max));
    }
    Ok(())
}
