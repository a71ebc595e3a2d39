//! The tests, as one program so that they link once.

mod support;

mod adaptive;
mod bounded;
mod campaigns;
mod convolution;
mod counts;
mod errors;
mod evaluations;
mod fractional;
mod in_time;
mod jumps;
mod linear;
mod nonlinear;
mod operators;
mod promise;
mod products;
mod rank_failures;
mod ranks;
mod schemes;
mod starts;
mod stepping;
mod sums;
mod testing;
mod tolerance;
mod watching;

#[cfg(feature = "bem")]
mod boundary_elements;
#[cfg(feature = "cli")]
mod command;
#[cfg(feature = "bem")]
mod inputs;
#[cfg(feature = "bem")]
mod meshes;
#[cfg(feature = "bem")]
mod shells;
#[cfg(feature = "bem")]
mod walls;
