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
mod hrtf;

pub use acoustics::{
    Assembly, Band, Estimate, Excitation, FarField, Field, Heard, Refined, Response, Reverberation,
    Scattering, Wall, Wave, Waveform, read_probes, read_probes_in,
};
pub use hrtf::{Ear, Hrtf, HrtfOptions, hrtf};
pub use mesh::unit::Unit;
pub use mesh::{Mesh, MeshError, MeshParts, Plane, Shape};
pub use operators::boundary::{BoundaryOperator, Layer, Space};
pub use operators::layers::{Potential, SingleLayer};
#[cfg(feature = "cli")]
pub(crate) use {
    acoustics::{DENSITY_OF_AIR, Flight, Judged, LONGEST_CROSSING},
    hrtf::{check_sample_rate, hrtf_with},
    mesh::unit::LOWEST_AUDIBLE,
};
