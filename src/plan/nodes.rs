//! Which sampling rule a run takes.

use super::sampling::{Rule, Sampling, Target, chebyshev, hardy, hardy_work, strip_mesh};
use crate::error::{Result, require};
use crate::kernel::Outline;

/// The largest `nodes × frequencies` of a Hardy table: a few minutes of planning.
const MOST_HARDY_WORK: f64 = 3e10;

/// The rule that was `asked` for, or the best one for a kernel whose evaluations are worth saving.
pub(super) fn parsimonious_rule(
    asked: Sampling,
    outline: &Outline,
    target: Target<'_>,
) -> Result<(Sampling, Rule)> {
    let tries_hardy = match asked {
        Sampling::Auto => hardy_work(target) < affordable_work(outline),
        chosen => chosen == Sampling::Hardy,
    };
    require(asked != Sampling::Hardy || hardy_work(target) < MOST_HARDY_WORK, "sampling", || {
        "a Hardy table for this many steps takes too long to plan; use chebyshev".into()
    })?;
    let (sampling, rule) = match tries_hardy.then(|| hardy(target)).flatten() {
        Some(rule) => (Sampling::Hardy, rule),
        None => (Sampling::Chebyshev, chebyshev(target, &strip_mesh(target))),
    };
    if asked == Sampling::Hardy && sampling != asked {
        log::warn!(
            "the frequencies of this tableau do not lie on one curve, so chebyshev stands in for hardy"
        );
    }
    // Interpolating among nearly all frequencies costs more than it saves.
    let frequencies = &target.contour.frequencies;
    let futile = asked == Sampling::Auto && 10 * rule.nodes.len() > 9 * frequencies.len();
    Ok(if futile { (Sampling::Standard, Rule::standard(frequencies)) } else { (sampling, rule) })
}

/// The planning work that the evaluations saved by the Hardy rule are worth.
fn affordable_work(outline: &Outline) -> f64 {
    let entries = if outline.has_entries() { outline.entries } else { usize::MAX };
    (2e5 * entries as f64).clamp(4e6, 0.2 * MOST_HARDY_WORK)
}
