//! Scattering and radiation of sound: scenes, their equations, their runs and their responses.

mod files;
pub(super) mod fourier;
mod waveform;
mod wave;
mod absorption;
mod impedance;
mod wall;
mod scene;
mod faces;
mod options;
mod flight;
mod warnings;
mod band;
mod integrals;
mod storage;
mod ensemble;
mod passivity;
mod calderon;
mod assembly;
mod scattering;
mod excitation;
mod run;
mod radiation;
mod accuracy;
mod mesh_error;
mod responses;
mod far_field;

pub use accuracy::Refined;
pub use assembly::{Assembly, Estimate};
pub use band::Band;
pub use excitation::Excitation;
pub use far_field::FarField;
pub use files::columns::{read_probes, read_probes_in};
pub use radiation::Heard;
pub use responses::response::{Field, Response};
pub use responses::reverberation::Reverberation;
pub(crate) use responses::ringing::Judged;
pub use scattering::Scattering;
pub use wall::Wall;
pub use wave::Wave;
pub use waveform::Waveform;
#[cfg(feature = "cli")]
pub(crate) use {flight::Flight, scattering::LONGEST_CROSSING, wave::DENSITY_OF_AIR};
