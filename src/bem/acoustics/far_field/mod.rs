//! The sound far from a body.
//!
//! The response is taken on a sphere about the body. Each spherical harmonic of it is an outgoing wave, whose limit far away
//! is known. With `r` the distance and `R` the radius,
//!
//! ```text
//! p(r·d) → exp(-i·k·r)/r·Σ F_nm·Y_nm(d),      F_nm = R·exp(i·k·R)/g_n(k·R)·∮ p(R·d)·Y_nm(d) dΩ,
//! ```
//!
//! where `g_n` is the spherical Hankel function over its limit.

mod harmonics;
mod pattern;
mod sphere;

pub use pattern::FarField;
