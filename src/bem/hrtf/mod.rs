//! Head-related transfer functions, from one [`Scattering`](crate::bem::Scattering) with a source in each ear.

mod ears;
mod functions;
mod head;

pub use ears::Ear;
pub use functions::Hrtf;
pub use head::{HrtfOptions, hrtf};
#[cfg(feature = "cli")]
pub(crate) use {functions::check_sample_rate, head::hrtf_with};
