//! Time-fractional diffusion on the unit square, `∂t^α u - Δu = f`, with 10⁴ unknowns and a
//! source that moves in a circle. The kernel `s^α - Δ` stays sparse.

use parcq::faer::sparse::{SparseColMat, Triplet};
use parcq::{Complex64, Error, Kernel, Method, Properties, Solver};

const SIDE: usize = 100;
const ALPHA: f64 = 0.6;

fn main() -> Result<(), Error> {
    let (unknowns, h) = (SIDE * SIDE, 1.0 / (SIDE + 1) as f64);
    let kernel = |s: Complex64| {
        let coupling = Complex64::from(-1.0 / (h * h));
        let edges = (0..unknowns)
            .flat_map(|k| [(k % SIDE > 0).then(|| (k, k - 1)), (k >= SIDE).then(|| (k, k - SIDE))])
            .flatten();
        let entries: Vec<_> = (0..unknowns)
            .map(|k| Triplet::new(k, k, s.powf(ALPHA) - 4.0 * coupling))
            .chain(edges.flat_map(|(i, j)| [Triplet::new(i, j, coupling), Triplet::new(j, i, coupling)]))
            .collect();
        SparseColMat::try_new_from_triplets(unknowns, unknowns, &entries)
    };
    let source = |t: f64| {
        let (x, y) = (0.5 + 0.25 * (3.0 * t).cos(), 0.5 + 0.25 * (3.0 * t).sin());
        let distance = |k: usize| ((k % SIDE + 1) as f64 * h - x).hypot((k / SIDE + 1) as f64 * h - y);
        (0..unknowns)
            .map(|k| 100.0 * t.tanh().powi(2) * (-100.0 * distance(k).powi(2)).exp())
            .collect::<Vec<_>>()
    };

    let kernel = kernel.declare(Properties::new().sector(1.2));
    let solution = Solver::new(Method::Bdf2, 4.0, 1000).tol(1e-6).solve(&kernel, source)?;
    println!("t,centre");
    for (t, u) in solution.iter().step_by(100) {
        println!("{t:.1},{:.6}", u[unknowns / 2 + SIDE / 2]);
    }
    eprintln!("{:?}", solution.stats());
    Ok(())
}
