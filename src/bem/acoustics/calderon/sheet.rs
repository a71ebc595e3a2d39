//! A resistive sheet. Its equation is the soft one under a derivative in time, so that the law acts on the density itself:
//!
//! ```text
//! (1/c)·∂t V(∂t)·φ + r·φ + q·|φ|·φ = -(1/c)·∂t u_inc.
//! ```

use crate::bem::acoustics::scene::Scene;
use crate::bem::quadrature::{Basis, overlap};
use crate::{Complex64, Equation, Failure, History, Prepared, Sampling, Solution, Solver, Term};

/// From this `r` on, the resistance damps opposite densities by itself, and both of two sheets on each other count.
const DAMPING: f64 = 0.05;

/// The `g*` of [overlapping faces](overlap).
pub(super) fn least_gap(scene: &Scene) -> f64 {
    if scene.sheet.is_some_and(|(linear, _)| linear > DAMPING) { overlap::POSITIVE } else { overlap::STABLE }
}

/// With the `prepared` derivative of the single layer, the `resistance` `(r, q)` and the `load` of a soft body.
pub(super) fn march(
    (prepared, solver): (&Prepared<'_>, &Solver),
    (scene, basis): (&Scene, &Basis),
    (linear, quadratic): (f64, f64),
    load: impl Fn(f64) -> Vec<f64>,
) -> Result<Solution, Failure> {
    // The scheme's own derivative, so that the sheet tends to the discrete sound-soft body.
    let (differentiator, crossing) =
        (solver.clone().sampling(Sampling::Standard).history(History::Fft), scene.crossing());
    let derivative =
        differentiator.solve(&|s: Complex64| (s * crossing).inv(), load).map_err(|failure| failure.error)?;
    // The law takes the density per metre, and the unknowns are per diameter.
    let quadratic = quadratic / (scene.pulse.metres * scene.mesh.diameter());
    let on_triangles = |power: f64| {
        move |_: f64, x: &[f64], out: &mut [f64]| {
            out.fill(0.0);
            for (element, shapes) in basis.elements.iter().zip(&basis.shapes) {
                let (k, scale) = (basis.owners[shapes[0].function], shapes[0].scale.abs());
                let slope = element.area * scale * scale * (linear + power * quadratic * scale * x[k].abs());
                out[k] += if power == 1.0 { slope * x[k] } else { slope };
            }
        }
    };
    let resistance = Term::new(on_triangles(1.0)).diagonal_jacobian(on_triangles(2.0));
    prepared.solve_equation(Equation::new(&derivative).reaction(resistance))
}
