//! The bare loop for one linear unknown, where a general step would be mostly overhead.
//!
//! Its arithmetic is that of [`MarchState::step`], bit for bit.

use super::state::MarchState;
use crate::error::Result;
use crate::stepper::data::Reader;

/// Marches until so many `points` are known, if every remaining step is one division. Otherwise it does nothing.
#[inline]
pub(super) fn march_if_scalar(
    state: &mut MarchState<'_>,
    reader: &mut Reader<'_>,
    points: usize,
) -> Result<()> {
    let Some(step) = state.scalar_step() else { return Ok(()) };
    let (discrete, first, mut rhs) = (state.discrete, state.block, Vec::new());
    let end = points.clamp(first, discrete.settings.steps + 1);
    match reader.finite_samples(first..end) {
        Some(samples) => march(state, step, end, |block| Ok(samples[block - first]))?,
        None => march(state, step, end, |block| {
            rhs.clear();
            reader.read(&discrete.settings, &discrete.scheme, block, &mut rhs).map(|()| rhs[0])
        })?,
    }
    state.block = end;
    state.ask_for_next_times();
    Ok(())
}

/// Up to the block `end`, with the right-hand side that `read` gives for each.
#[inline(never)]
fn march(
    state: &mut MarchState<'_>,
    (inverse, sign): (f64, f64),
    end: usize,
    mut read: impl FnMut(usize) -> Result<f64>,
) -> Result<()> {
    let (values, stats) = (&mut state.solution.values, &mut state.solution.stats);
    for block in state.block..end {
        let mut rest = [-read(block)?];
        state.correction.add_to_rest(block, &mut rest);
        let u = (-state.past.influence()[0] - rest[0]) * inverse;
        if !u.is_finite() {
            return Err(state.discrete.overflow(block));
        }
        stats.solves += 1;
        let mut value = [u];
        state.correction.add_to_value(block, &mut value);
        values.push(value[0]);
        state.past.push(&[sign * u], &rest, stats)?;
    }
    Ok(())
}
