//! The tests, as one program so that they link once.

mod support;

mod convolution;
mod counts;
mod errors;
mod fractional;
mod linear;
mod nonlinear;
mod operators;
mod properties;
mod schemes;
mod stepping;

#[cfg(feature = "bem")]
mod boundary_elements;
#[cfg(feature = "cli")]
mod command;
#[cfg(feature = "bem")]
mod meshes;
