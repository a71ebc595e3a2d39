//! Which history a march takes, and how it levels a kernel that decays.

use super::recursion::Recursion;
use super::sampling::Sampling;
use super::settings::{History, Settings};
use super::survey::LEAST_GAIN;
use crate::error::{Result, require};
use crate::kernel::Outline;
use std::ops::Range;

/// Kernels with fewer entries are small: their history by FFT costs about as much as a scaling's.
const SMALL: usize = 1024;

/// The products per node that a smooth solution takes: a hundred basis vectors, on the nodes that its kernel needs.
const LIKELY_PRODUCTS: usize = 60;
/// The operators that the classical recursion keeps of a kernel that is cheap to evaluate, unless there is a limit.
const KEPT_IF_CHEAP: usize = 128;
/// A small kernel goes by FFT only while its spectra fit into so many bytes.
const MOST_SPECTRA: f64 = 5e8;
/// Up to so many entries, a skeleton saves nothing.
const FEW_ENTRIES: usize = 64;
/// The images of a basis pay once there are more unknowns and more steps than basis vectors.
const THIN_ROWS: usize = 256;
const THIN_STEPS: usize = 128;
/// A basis may have a third as many vectors as there are unknowns, within these bounds. Past that, whole vectors are faster.
const RANK_LIMITS: [usize; 2] = [8, 320];
/// The decay that the classical march takes without a scaling.
const LEAST_CLASSICAL_GAIN: f64 = 300.0;

/// Whether an equation has a term `F` beside its convolution.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reaction {
    Absent,
    Present,
}

/// The history that was asked for, or the best one for `blocks` steps and `weights` weights. An apply-only
/// kernel gets `Thin` here, and [its own choice](history_of_operators) once its table is planned.
pub(super) fn history(
    settings: &Settings,
    outline: &Outline,
    blocks: usize,
    weights: usize,
) -> Result<History> {
    let asked = settings.history;
    if outline.has_entries() {
        settings.resources.refuse_operator_limit("a kernel with entries")?;
    }
    require(asked != History::Sum, "history", || "sum needs a kernel that is a Sum; use auto".into())?;
    require(asked != History::Exponentials, "history", || {
        "exponentials needs a Prony series, or else a damped method and a kernel with entries and a declared sector of \
         0.05 or more; it takes no sampling rule; use auto"
            .into()
    })?;
    require(outline.has_entries() || asked != History::Skeleton, "history", || {
        format!("{asked} needs the kernel's entries; use thin or fft for operators")
    })?;
    let spectra_fit = 2.0 * outline.operator_bytes() * (weights as f64) < MOST_SPECTRA;
    Ok(match asked {
        _ if !outline.has_entries() => History::Thin,
        History::Auto if outline.is_diagonal() || outline.entries <= FEW_ENTRIES => History::Fft,
        History::Auto if outline.entries < SMALL && spectra_fit => History::Fft,
        History::Auto if outline.is_dense() && outline.form.rows >= THIN_ROWS && blocks >= THIN_STEPS => {
            History::Thin
        }
        History::Auto => History::Skeleton,
        chosen => chosen,
    })
}

/// The history of an apply-only kernel whose table has so many `nodes`.
pub(super) fn history_of_operators(
    settings: &Settings,
    outline: &Outline,
    nodes: usize,
    recursion: &Recursion,
) -> Result<History> {
    let table = nodes * outline.calls_per_value;
    let fits = settings.resources.operator_limit.is_none_or(|limit| table <= limit);
    let is_likely_to_win = nodes * LIKELY_PRODUCTS.min(outline.form.cols) < recursion.products();
    match settings.history {
        History::Fft => Ok(History::Fft),
        History::Auto if outline.properties.is_cheap() && !(fits && is_likely_to_win) => Ok(History::Fft),
        _ => require(fits, "operator_limit", || {
            format!(
                "the table needs {table} operators; raise the limit, or let operators be made anew, by the \
                 history fft or by declaring them cheap (costly=False in Python)"
            )
        })
        .map(|()| History::Thin),
    }
}

/// How many values of the kernel the classical recursion may keep.
pub(super) fn classical_room(settings: &Settings, outline: &Outline) -> usize {
    let unlimited = if outline.properties.is_cheap() { KEPT_IF_CHEAP } else { usize::MAX };
    settings.resources.operator_limit.unwrap_or(unlimited) / outline.calls_per_value
}

/// The rank at which a reduced basis gives way to whole vectors, which bounds the memory of its images.
/// Apply-only operators have no other way.
pub(crate) fn rank_limit(outline: &Outline) -> Option<usize> {
    outline.has_entries().then_some((outline.form.rows / 3).clamp(RANK_LIMITS[0], RANK_LIMITS[1]))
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
    // The errors of the recursion with operators jump at the edges of its blocks, which a solve differentiates.
    let by_spectra = history == History::Fft && outline.has_entries();
    let least = if by_spectra && sampling == Sampling::Standard { LEAST_CLASSICAL_GAIN } else { LEAST_GAIN };
    let is_small = by_spectra && (outline.is_diagonal() || outline.entries < SMALL);
    match reaction {
        Reaction::Absent => Some(least..1e15),
        Reaction::Present => Some(least..1e14 * tol).filter(|gains| !is_small && !gains.is_empty()),
    }
}
