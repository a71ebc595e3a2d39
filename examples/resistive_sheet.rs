//! A spherical shell of resistive fabric shields its centre less as the resistance grows.

use parcq::bem::{Mesh, Scattering, Wave};
use parcq::{Error, Method, Solver};

fn main() -> Result<(), Error> {
    let shell = Scattering::new(Mesh::sphere(4), Wave::plane([1.0, 0.0, 0.0]).sharpness(3.0))?;
    let solver = Solver::new(Method::Bdf2, shell.duration(), 256).tol(1e-6);
    println!("   r     q  peak at the centre");
    for (r, q) in [(0.0, 0.0), (0.1, 0.0), (0.1, 0.3), (1.0, 0.3), (10.0, 0.3)] {
        let sheet = shell.clone().sheet(r, q)?;
        let scattered = sheet.field(&solver, &sheet.solve(&solver)?, &[[0.0; 3]])?;
        let total = scattered.iter().map(|(t, u)| (u[0] + sheet.incident([0.0; 3], t)).abs());
        println!("{r:4.1}  {q:4.1}  {:.4}", total.fold(0.0, f64::max));
    }
    Ok(())
}
