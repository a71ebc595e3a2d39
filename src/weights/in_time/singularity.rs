//! The power of `t` that a kernel in time begins with, where it was not declared.

use super::samples::first_power;
use crate::error::{Error, Place, Result};
use crate::kernel::{MOST_GROWTH, TimeSource};

/// Shares of the run at which nothing but the leading power is left of a function.
const PROBES: [f64; 3] = [1e-30, 1e-45, 1e-60];
/// How well the two slopes between them must agree. Those of a logarithm do not.
const AGREEMENT: f64 = 1e-3;
/// The power is rounded to so many parts, which restores a round one exactly.
const PARTS: f64 = 1e12;

/// Of a function or of samples, for a run of this `duration`. It is zero unless they show a fractional power. Adds to the
/// count of `evaluations`.
pub(crate) fn observed_singularity(
    source: &TimeSource,
    duration: f64,
    evaluations: &mut usize,
) -> Result<f64> {
    let power = match source {
        TimeSource::Samples(samples) => first_power(samples),
        TimeSource::Function(function) => {
            let times = PROBES.map(|share| share * duration);
            *evaluations += times.len();
            match function(&times).map_err(Error::callback(Place::KernelInTime(times[0]))) {
                Ok(values) if values.len() == times.len() => {
                    let slope = |k: usize| {
                        (values[k + 1].largest_entry() / values[k].largest_entry()).ln()
                            / (times[k + 1] / times[k]).ln()
                    };
                    ((slope(0) - slope(1)).abs() < AGREEMENT * slope(1).abs()).then(|| slope(1))
                }
                Err(Error::Interrupted) => return Err(Error::Interrupted),
                // No step needs a value so near zero.
                _ => None,
            }
        }
    };
    let power = power.map_or(0.0, |power| (power * PARTS).round() / PARTS);
    Ok(if power > -1.0 && power < MOST_GROWTH && (power - power.round()).abs() > AGREEMENT {
        power
    } else {
        0.0
    })
}
