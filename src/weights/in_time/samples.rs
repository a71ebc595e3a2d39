//! Whether measured samples can serve a run.

use super::curve::FAR;
use super::singularity::first_power;
use crate::algebra::features::SCAN_POINTS;
use crate::error::{Result, require};
use crate::kernel::Samples;
use crate::plan::settings::Settings;
use crate::runtime::Buffer;
use std::sync::Arc;

/// The share of the run that samples may fall short of, through the rounding of their times.
const SHORTFALL: f64 = 1e-9;
/// The share of the run that may pass before the first sample, however close the second is.
const LATEST_START: f64 = 1e-3;

/// What is interpolated, for a kernel with this `singularity` that is needed up to the time `end`.
pub(super) fn checked(
    samples: &Arc<Samples>,
    singularity: f64,
    end: f64,
    settings: &Settings,
) -> Result<Arc<Samples>> {
    let (times, last) = (&*samples.times, samples.times[samples.times.len() - 1]);
    require(last >= end * (1.0 - SHORTFALL), "samples", || {
        format!(
            "they end at t = {last}, and the kernel is needed up to {end}; shorten the run, or declare it zero \
                 beyond them, by zero_beyond or by a memory of at most {last}"
        )
    })?;
    // A solve to a tolerance also runs on its start alone.
    let whole = settings.control.scan_spacing.map_or(end, |spacing| (spacing * SCAN_POINTS as f64).min(last));
    require(times[0] <= (FAR * (times[1] - times[0])).max(LATEST_START * whole), "samples", || {
        format!(
            "they begin at t = {}, which leaves the kernel unknown before; add a sample near t = 0",
            times[0]
        )
    })?;
    if singularity == 0.0 {
        if let Some(power) = first_power(samples) {
            log::warn!(
                "the samples begin like t^{power:.2}; if the kernel does, declare singularity={power:.2}"
            );
        }
        return Ok(samples.clone());
    }
    without_power(samples, singularity).map(Arc::new)
}

/// The samples of `k(t)/t^singularity`, of which there is none at zero.
fn without_power(samples: &Samples, singularity: f64) -> Result<Samples> {
    let (width, skipped) = (samples.width(), usize::from(samples.times[0] == 0.0));
    let (times, mut numbers) =
        (&samples.times[skipped..], Buffer::copy_of(&samples.numbers[skipped * width..]));
    require(times.len() >= 2, "samples", || "a singular kernel needs two of them after t = 0".into())?;
    for (values, t) in numbers.chunks_exact_mut(width).zip(times) {
        values.iter_mut().for_each(|value| *value /= t.powf(singularity));
    }
    Ok(Samples { times: Buffer::copy_of(times), numbers, ..*samples })
}
