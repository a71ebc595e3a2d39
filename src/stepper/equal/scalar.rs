//! The bare loop for one linear unknown, where a general step would be mostly overhead.
//!
//! Its arithmetic is that of [`Stepper::step`], bit for bit.

use super::stepper::Stepper;
use crate::algebra::number::Number;
use crate::algebra::pieces;
use crate::error::Result;
use crate::plan::settings::Phase;
use crate::stepper::signal::Reader;
use bytemuck::cast_slice;

/// Marches to the end, if every remaining step is one division. Otherwise it does nothing.
pub(crate) fn finish_if_scalar<T: Number>(
    stepper: &mut Stepper<'_>,
    reader: &mut Reader<'_, T>,
) -> Result<()> {
    let (Some(step), discrete, mut rhs) = (stepper.scalar_step(), stepper.discrete, Vec::new()) else {
        return Ok(());
    };
    if let Some(samples) = reader.finite_samples().map(cast_slice::<T, f64>) {
        return finish(stepper, step, |block| Ok(samples[block]));
    }
    finish(stepper, step, |block| {
        rhs.clear();
        reader.read(&discrete.settings, &discrete.scheme, block, &mut rhs).map(|()| cast_slice(&rhs)[0])
    })
}

/// With the right-hand side that `read` gives for each block.
#[inline(never)]
fn finish(
    stepper: &mut Stepper<'_>,
    (inverse, sign): (f64, f64),
    mut read: impl FnMut(usize) -> Result<f64>,
) -> Result<()> {
    let (settings, values, stats) =
        (&stepper.discrete.settings, &mut stepper.solution.values, &mut stepper.solution.stats);
    for blocks in pieces(stepper.block..settings.steps + 1, 1 << 12) {
        settings.report(Phase::Marching, blocks.start - 1, settings.steps)?;
        for block in blocks {
            let mut rest = [-read(block)?];
            stepper.correction.add_to_rest(block, &mut rest);
            let u = (-stepper.past.scalar_influence(stats) - rest[0]) * inverse;
            if !u.is_finite() {
                return Err(stepper.discrete.overflow(block));
            }
            stats.solves += 1;
            let mut value = [u];
            stepper.correction.add_to_value(block, &mut value);
            values.push(value[0]);
            stepper.past.push(&[sign * u], &rest, stats)?;
        }
    }
    stepper.times.clear();
    Ok(())
}
