//! The scattering experiment of Melenk and Nick: a plane pulse on the unit cube, the field on a
//! 10×10×10 grid, and its convergence in the step of implicit Euler.
//!
//! Arguments: the mesh, the steps of the reference run, and a CSV file for its field at the end.
//! The defaults are the paper's size, which takes a few minutes and a few GB.

use parcq::bem::{Mesh, Scattering, Wave};
use parcq::{Method, Solver};
use std::fmt::Write;

const T_END: f64 = 6.0;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let argument = |k: usize, default: &str| std::env::args().nth(k).unwrap_or_else(|| default.into());
    let mesh = Mesh::read(argument(1, "tests/data/cube-fine.msh"))?;
    let (finest, path): (usize, _) = (argument(2, "5120").parse()?, argument(3, "paper_field.csv"));
    let problem = Scattering::new(mesh, Wave::plane([1.0, 0.0, 0.0]).delay(4.0).sharpness(10.0))?;
    let grid = (0..1000).map(|k| [k % 10, k / 10 % 10, k / 100].map(|i| -1.5 + 5.0 * f64::from(i) / 9.0));
    let points: Vec<[f64; 3]> = grid.filter(|point| !point.iter().all(|x| (0.0..=1.0).contains(x))).collect();
    let run = |steps: usize| -> Result<_, parcq::Error> {
        let solver = Solver::new(Method::Bdf1, T_END, steps).tol(1e-6);
        let density = problem.solve(&solver)?;
        Ok((problem.field(&solver, &density, &points)?.last().to_vec(), density.stats().evaluations))
    };

    let (reference, evaluations) = run(finest)?;
    let mut csv = String::from("x,y,z,scattered\n");
    points.iter().zip(&reference).try_for_each(|([x, y, z], u)| writeln!(csv, "{x},{y},{z},{u:e}"))?;
    std::fs::write(&path, csv)?;
    println!(
        "reference: {finest} steps, {evaluations} evaluations, field in {path}\nsteps  evaluations  classical  mean error"
    );
    for steps in (2..=6).rev().map(|halvings| finest >> halvings) {
        let (field, evaluations) = run(steps)?;
        let error = field.iter().zip(&reference).map(|(u, reference)| (u - reference).abs()).sum::<f64>()
            / points.len() as f64;
        println!("{steps:5}  {evaluations:11}  {:9}  {error:.2e}", steps / 2 + 1);
    }
    Ok(())
}
