//! Which history a march takes, and how it levels a kernel that decays.

use super::survey::LEAST_GAIN;
use crate::error::{Result, require};
use crate::kernel::Outline;
use crate::sampling::Sampling;
use crate::settings::History;
use std::ops::Range;

/// Kernels with fewer entries are small: their history by FFT costs about as much as a scaling's.
const SMALL: usize = 1024;

/// Whether an equation has a term `F` beside its convolution.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reaction {
    Absent,
    Present,
}

/// The history that was `asked` for, or the best one for `blocks` steps and `weights` weights.
pub(super) fn history(asked: History, outline: &Outline, blocks: usize, weights: usize) -> Result<History> {
    require(asked != History::Sum, "history", || "sum needs a kernel that is a Sum; use auto".into())?;
    require(outline.has_entries() || matches!(asked, History::Auto | History::Thin), "history", || {
        format!("{asked} needs the kernel's entries; use thin for operators")
    })?;
    let spectra_fit = 2.0 * outline.operator_bytes() * (weights as f64) < 5e8;
    Ok(match asked {
        History::Auto if !outline.has_entries() => History::Thin,
        History::Auto if outline.is_diagonal() || outline.entries <= 64 => History::Fft,
        History::Auto if outline.entries < SMALL && spectra_fit => History::Fft,
        // The images of a basis pay once there are more steps than basis vectors.
        History::Auto if outline.is_dense() && outline.form.rows >= 256 && blocks >= 128 => History::Thin,
        History::Auto => History::Skeleton,
        chosen => chosen,
    })
}

/// The rank at which a reduced basis gives way to whole vectors, which bounds the memory of its images.
/// Apply-only operators have no other way.
pub(crate) fn rank_limit(outline: &Outline) -> Option<usize> {
    outline.has_entries().then_some((outline.form.rows / 3).clamp(8, 320))
}

/// How much a scaling against the kernel's decay must gain to be used, and how much it may, if it is used at all.
///
/// The classical march is accurate enough without one, short of steep decay. Beside a reaction the kernel
/// is not inverted alone, and `P·F` is rounded by the gain times the precision.
pub(super) fn decay_gains(
    history: History,
    sampling: Sampling,
    outline: &Outline,
    reaction: Reaction,
    tol: f64,
) -> Option<Range<f64>> {
    let least = if history == History::Fft && sampling == Sampling::Standard { 300.0 } else { LEAST_GAIN };
    let is_small = history == History::Fft && (outline.is_diagonal() || outline.entries < SMALL);
    match reaction {
        Reaction::Absent => Some(least..1e15),
        Reaction::Present => Some(least..1e14 * tol).filter(|gains| !is_small && !gains.is_empty()),
    }
}
