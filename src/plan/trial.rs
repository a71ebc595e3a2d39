//! Whether a run tries the adaptive rule before its planned one, and within which bounds.

use super::circle::Exponents;
use super::sampling::{CONFIRMATIONS, FIT_DAMPING};
use super::survey::Purpose;
use crate::kernel::Outline;

/// One evaluation in so many of the planned rule may be spent beside its nodes.
const NODES_PER_SPARE: usize = 10;
/// A fit takes about the fourth power of its nodes, so so many times the fourth root of the entries are worth trying, within
/// these bounds.
const VALUES_PER_ROOT: f64 = 20.0;
const MOST_VALUES: [usize; 2] = [96, 400];
/// The fits may take so many multiplications for each entry of the kernel, within these bounds: a second or two, and a minute.
const WORK_PER_ENTRY: f64 = 5e5;
const MOST_WORK: [f64; 2] = [4e9, 1e11];
/// The inverse of a large kernel rings at too many frequencies to be resolved, unless it is soon.
const WORK_ON_INVERSE: f64 = 2e8;
/// A kernel that was resolved may take so many times the values with twice the steps, up to the second number.
const REFINED_VALUES: [usize; 2] = [3, 600];
/// A dense table is kept as a span if the planned one has so many bytes and nodes. A shorter one is seldom resolved, and
/// would then have to be evaluated again. For that reason a span tries half as many values again as the planned rule has.
const SPANNED_BYTES: f64 = 1e9;
const SPANNED_NODES: usize = 64;
/// A contour that damps little aliases tails that grow like a power of the lag. It gets so many more nepers against them.
const GROWING_TAILS: f64 = 4.0;
/// Aliasing below this many nepers is lost in rounding.
const MOST_ALIASING: f64 = 37.0;

#[derive(Clone, Copy)]
pub(crate) struct Trial {
    /// The evaluations that it may take beside the planned nodes.
    pub spares: usize,
    most_values: usize,
    /// The multiplications that its fits may take.
    pub most_work: f64,
    /// Whether the values are kept as a span, with no more digits than they need.
    pub is_spanned: bool,
    /// Those of its contour.
    pub(super) exponents: Exponents,
}

impl Trial {
    /// Beside a planned rule of so many `nodes`, on a contour with these `exponents` for so many `lags`. `None` if that
    /// leaves too few spare evaluations, unless it `is_asked` for. Only a skeleton can use a span.
    pub(super) fn new(
        outline: &Outline,
        purpose: Purpose,
        nodes: usize,
        (exponents, lags): (Exponents, usize),
        [is_asked, has_skeleton]: [bool; 2],
    ) -> Option<Self> {
        let spares = nodes / NODES_PER_SPARE;
        let is_dear = outline.properties.is_declared_costly() || !outline.has_entries();
        let worth = if is_dear { f64::MAX } else { VALUES_PER_ROOT * (outline.entries as f64).powf(0.25) };
        let is_large = outline.is_dense() && 2.0 * outline.operator_bytes() * nodes as f64 > SPANNED_BYTES;
        let is_spanned = has_skeleton && is_large && nodes >= SPANNED_NODES;
        let most_values = (worth as usize).clamp(MOST_VALUES[0], MOST_VALUES[1]);
        let most_work = match is_dear {
            _ if purpose == Purpose::Inverse && !outline.has_entries() => WORK_ON_INVERSE,
            true => MOST_WORK[1],
            false => (WORK_PER_ENTRY * outline.entries as f64).clamp(MOST_WORK[0], MOST_WORK[1]),
        };
        // The equation may ring with what is aliased, and no second table makes up for that.
        let aliasing = exponents.aliasing + (lags as f64).ln() + GROWING_TAILS;
        let exponents = Exponents {
            damping: exponents.damping.min(FIT_DAMPING),
            aliasing: aliasing.min(MOST_ALIASING).max(exponents.aliasing),
        };
        (is_asked || spares > CONFIRMATIONS).then_some(Self {
            spares: spares.max(CONFIRMATIONS + 1),
            most_values: if is_spanned { most_values.min(nodes + nodes / 2) } else { most_values },
            most_work,
            is_spanned,
            exponents,
        })
    }

    /// The values that are worth trying, if the run before was `resolved_with` so many.
    pub fn most_values(&self, resolved_with: usize) -> usize {
        self.most_values.max((REFINED_VALUES[0] * resolved_with).min(REFINED_VALUES[1]))
    }
}
