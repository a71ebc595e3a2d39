//! The two ways to fail: at once, or with some steps finished.

use crate::{Error, Failure, Solution};
use nalgebra::Vector3;

pub(super) fn require(holds: bool, name: &'static str, reason: &str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::invalid(name, reason)) }
}

pub(super) fn stopped(error: Error, finished: Solution) -> Failure {
    let mut failure = Failure::from(error);
    *failure.finished = finished;
    failure
}

/// The unit vector along a `direction`, which the user has given as `what`.
pub(super) fn unit_vector(direction: [f64; 3], what: &'static str) -> Result<Vector3<f64>, Error> {
    let unit = Vector3::from(direction).normalize();
    require((unit.norm() - 1.0).abs() < 1e-9, what, "it must be finite and not zero").map(|()| unit)
}
