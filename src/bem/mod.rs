//! Acoustics by Galerkin boundary elements: soft, rigid and absorbing bodies, rooms, and vibrating walls.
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

// Each module uses only those above it.
mod refusal;
mod numeric;
mod lazy;
mod delivery;
pub(crate) mod text;
mod mesh;
mod quadrature;
mod shells;
mod operators;
mod acoustics;

pub use acoustics::{
    Assembly, Band, Estimate, Excitation, Field, Heard, Refined, Response, Scattering, Wall, Wave, Waveform,
    read_probes, read_probes_in,
};
pub use mesh::unit::Unit;
pub use mesh::{Mesh, MeshError, MeshParts, Shape};
pub use operators::boundary::{BoundaryOperator, Layer, Space};
pub use operators::layers::{Potential, SingleLayer};
#[cfg(feature = "cli")]
pub(crate) use {acoustics::Flight, acoustics::LONGEST_CROSSING, mesh::unit::LOWEST_AUDIBLE};
