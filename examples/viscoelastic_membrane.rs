//! A viscoelastic membrane on the unit square is tapped once: `∂t²u - law(∂t)·Δu = f`. With linear finite
//! elements on 10⁵ nodes the kernel is `s²·M + law(s)·A`, and the march stores only `M` and `A`.

use parcq::faer::sparse::{SparseColMat, Triplet};
use parcq::kernels::{Power, Sum};
use parcq::{Complex64, Method, Solver};

/// The inner nodes along one side.
const SIDE: usize = 317;
const H: f64 = 1.0 / (SIDE + 1) as f64;

/// Adds up the matrix of one right-angled `element`, whose first corner holds the right angle.
fn assemble(element: [[f64; 3]; 3]) -> Result<SparseColMat<usize, f64>, Box<dyn std::error::Error>> {
    let inner = |k: usize| (1..=SIDE).contains(&k);
    let unknown = |(x, y): (usize, usize)| (inner(x) && inner(y)).then(|| (y - 1) * SIDE + x - 1);
    let mut entries = Vec::new();
    for (x, y) in (0..=SIDE).flat_map(|x| (0..=SIDE).map(move |y| (x, y))) {
        for right_angle in [(x, y), (x + 1, y + 1)] {
            let corners = [right_angle, (x + 1, y), (x, y + 1)].map(unknown);
            for (a, b) in (0..9).map(|k| (k / 3, k % 3)) {
                entries.extend(corners[a].zip(corners[b]).map(|(i, j)| Triplet::new(i, j, element[a][b])));
            }
        }
    }
    Ok(SparseColMat::try_new_from_triplets(SIDE * SIDE, SIDE * SIDE, &entries)?)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mass = [[2.0, 1.0, 1.0], [1.0, 2.0, 1.0], [1.0, 1.0, 2.0]].map(|row| row.map(|x| x * H * H / 24.0));
    let stiffness = [[1.0, -0.5, -0.5], [-0.5, 0.5, 0.0], [-0.5, 0.0, 0.5]];
    // A fractional Zener solid, which relaxes to half of its stiffness.
    let law = |s: Complex64| 1.0 - 0.5 / (1.0 + s.sqrt());
    let kernel = Sum::new().term(Power::new(2.0), assemble(mass)?).term(law, assemble(stiffness)?);

    let distance = |k: usize| ((k % SIDE + 1) as f64 * H - 0.3).hypot((k / SIDE + 1) as f64 * H - 0.4);
    let finger = Vec::from_iter((0..SIDE * SIDE).map(|k| 1e3 * H * H * (-200.0 * distance(k).powi(2)).exp()));
    let tap = |t: f64| Vec::from_iter(finger.iter().map(|load| load * (-100.0 * (t - 0.4).powi(2)).exp()));

    let solution = Solver::new(Method::Bdf2, 2.0, 400).tol(1e-6).solve(&kernel, tap)?;
    println!("t,centre");
    for (t, u) in solution.iter().step_by(20) {
        println!("{t:.1},{:.6}", u[SIDE * SIDE / 2]);
    }
    eprintln!("{:?}", solution.stats());
    Ok(())
}
