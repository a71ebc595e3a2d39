//! A transmission line with a mismatched source and a diode as its load.
//!
//! Seen from the load, the line is a current source beside an admittance `Y(s)`, so the voltage
//! solves `Y(∂t)·v + diode(v) = i`.

use parcq::{Complex64, Equation, Error, Method, Solver, Term};

/// The time along the line, and the reflection at the source. The line's impedance is 1.
const TRANSIT: f64 = 1.0;
const REFLECTION: f64 = -0.6;

fn main() -> Result<(), Error> {
    let round_trip = |s: Complex64| REFLECTION * (-2.0 * TRANSIT * s).exp();
    let admittance = |s: Complex64| (1.0 - round_trip(s)) / (1.0 + round_trip(s));
    let transfer = |s: Complex64| (1.0 - REFLECTION) * (-TRANSIT * s).exp() / (1.0 + round_trip(s));
    let diode = Term::pointwise(|_t, v: f64| 1e-6 * (v / 0.05).exp_m1());

    let solver = Solver::new(Method::Radau(3), 12.0, 2400);
    let current = solver.convolve(&transfer, |t: f64| (-20.0 * (t - 1.0).powi(2)).exp())?;
    let voltage = solver.solve_equation(&admittance, Equation::new(&current).reaction(diode))?;
    println!("t,voltage");
    for (t, v) in voltage.iter().step_by(20) {
        println!("{t:.1},{:.6}", v[0]);
    }
    Ok(())
}
