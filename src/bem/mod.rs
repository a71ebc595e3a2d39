//! Acoustic scattering by piecewise constant Galerkin boundary elements.
//!
//! ```
//! use parcq::bem::{Mesh, Scattering, Wave};
//! use parcq::{Method, Solver};
//!
//! let problem = Scattering::new(Mesh::sphere(2), Wave::plane([1.0, 0.0, 0.0]))?;
//! let solver = Solver::new(Method::Bdf2, 8.0, 128).tol(1e-6);
//! let density = problem.solve(&solver)?;
//! let echo = problem.field(&solver, &density, &[[-2.0, 0.0, 0.0]])?;
//! assert!(echo.values().iter().any(|&u| u < -0.2));
//! # Ok::<(), parcq::Error>(())
//! ```

mod assembly;
mod close;
mod distances;
mod geometry;
mod layers;
mod mesh;
mod overlap;
mod pairs;
mod passivity;
mod radial;
mod refusal;
mod scattering;
mod shells;
mod touching;
mod warnings;
mod wave;
mod windows;

pub use assembly::{Assembly, Estimate};
pub use layers::{Potential, SingleLayer};
pub use mesh::{Mesh, MeshError};
pub use scattering::Scattering;
pub use wave::Wave;
