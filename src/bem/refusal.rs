//! The two ways to fail: at once, or with some steps finished.

use crate::{Error, Failure, Solution};

pub(super) fn require(holds: bool, name: &'static str, reason: &str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::invalid(name, reason)) }
}

pub(super) fn stopped(error: Error, finished: Solution) -> Failure {
    let mut failure = Failure::from(error);
    *failure.finished = finished;
    failure
}
