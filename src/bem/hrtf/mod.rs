//! Head-related transfer functions, from the public calls of [`Scattering`](crate::bem::Scattering).

mod ears;
mod functions;
mod head;

pub use ears::Ear;
pub use functions::Hrtf;
pub use head::{HrtfOptions, hrtf};
#[cfg(feature = "cli")]
pub(crate) use {functions::check_sample_rate, head::hrtf_with};
