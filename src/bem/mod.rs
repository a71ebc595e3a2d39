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

mod absorption;
mod accuracy;
mod assembly;
mod band;
mod calderon;
mod close;
mod columns;
mod delivery;
mod dense;
mod distances;
mod flight;
mod follow;
mod formulation;
mod fourier;
mod galerkin;
mod geometry;
mod header;
mod integrals;
mod layers;
mod mesh;
mod mesh_error;
mod modes;
mod operators;
mod overlap;
mod pairs;
mod passivity;
mod radial;
mod radiation;
mod refusal;
mod response;
mod retarded;
mod ringing;
mod run;
mod scattering;
mod scene;
mod shells;
mod sides;
mod numeric;
mod soft;
pub(crate) mod text;
mod touching;
mod trace;
mod tree;
mod unit;
mod wall;
mod warnings;
mod wav;
mod wave;
mod waveform;
mod windows;

#[cfg(feature = "cli")]
pub(crate) use {flight::Flight, scattering::LONGEST_CROSSING, unit::LOWEST_AUDIBLE};

pub use accuracy::Refined;
pub use assembly::{Assembly, Estimate};
pub use band::Band;
pub use columns::{read_probes, read_probes_in};
pub use layers::{Potential, SingleLayer};
pub use mesh::{Mesh, MeshError, MeshParts, Shape};
pub use operators::{BoundaryOperator, Layer, Space};
pub use radiation::Heard;
pub use response::{Field, Response};
pub use scattering::Scattering;
pub use unit::Unit;
pub use wall::Wall;
pub use wave::Wave;
pub use waveform::Waveform;
