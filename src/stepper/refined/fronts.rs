//! A front is a jump or a kink of the solution, such as the echo of a step. Equal steps smear it over a window that shrinks
//! with them, but they keep its moments. So the polynomials `p` and `q` that fit the solution on either side are continued up to
//! the time `t*` at which
//!
//! ```text
//! ∫_start^t* p·P_l + ∫_t*^end q·P_l = ∫_start^end u·P_l,      for the first Legendre polynomials P_l of the window.
//! ```
//!
//! This is known as subcell resolution.

use super::steps::{Part, Pieces};
use crate::algebra::add_scaled;
use crate::algebra::piece::{MOST_TERMS, Piece, evaluate, gauss, legendre};
use std::ops::Range;

/// Coarse steps whose two runs differ by this share of the tolerance belong to a window.
const DISTURBED: f64 = 0.1;
/// The solution is fitted on so many widths of a window to each side, if there is room.
const FLANK: usize = 2;
/// The share of the tolerance within which the moments must agree. A pulse that hides in a window weighs little.
const AGREEMENT: f64 = 0.1;
/// The times that are tried before the best is refined.
const TRIALS: usize = 32;
/// No step is listed within so many times the doubt of a jump's time, or within its rounding.
const BLUR_MARGIN: f64 = 10.0;
const ROUNDING: f64 = 1e-13;

/// The runs of coarse steps that hold all of these `excesses` that count, each with a margin and clear of the others.
pub(crate) fn windows(excesses: &[f64]) -> Vec<Range<usize>> {
    let mut cores: Vec<Range<usize>> = Vec::new();
    for j in (0..excesses.len()).filter(|&j| excesses[j] > DISTURBED) {
        let mut core = j..j + 1;
        while let Some(last) = cores.pop_if(|last| core.start - last.end <= 2 + last.len().max(core.len())) {
            core.start = last.start;
        }
        cores.push(core);
    }
    let widened = |core: &Range<usize>| {
        let margin = 1 + core.len() / 8;
        core.start.saturating_sub(margin)..excesses.len().min(core.end + margin)
    };
    cores.iter().map(widened).collect()
}

/// A window and what surrounds it, in steps.
pub(crate) struct Site<'s> {
    pub window: Range<usize>,
    /// The steps from the window before to the one after.
    pub room: Range<usize>,
    /// The error that each component may have.
    pub allowed: &'s [f64],
    /// The times within the window at which the data break.
    pub breaks: &'s [f64],
    /// How closely a jump must be located.
    pub sharpness: f64,
}

impl Site<'_> {
    /// In steps that are `ratio` times shorter.
    pub fn refined(&self, ratio: usize) -> Self {
        let [window, room] = [&self.window, &self.room].map(|steps| steps.start * ratio..steps.end * ratio);
        Self { window, room, ..*self }
    }

    /// The steps before the window and after it that the solution is fitted on, if there are enough.
    fn flanks(&self) -> [Option<Range<usize>>; 2] {
        let (Self { window, room, .. }, reach) = (self, FLANK * self.window.len());
        let flanks = [
            window.start.saturating_sub(reach).max(room.start)..window.start,
            window.end..room.end.min(window.end + reach),
        ];
        flanks.map(|flank| (2 * flank.len() >= window.len()).then_some(flank))
    }
}

/// The steps of a window, with its front restored.
pub(crate) struct Restored {
    pub parts: Vec<Part>,
    pub place: Place,
    pub is_jump: bool,
}

/// The time of a front, and how far that may be off.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub time: f64,
    blur: f64,
}

/// The solution before a window, continued to the grid point `last`, and the first grid point that it was fitted on.
pub(crate) fn before(pieces: &mut Pieces<'_>, site: &Site<'_>, last: usize) -> Option<(Piece, usize)> {
    let [Some(flank), _] = site.flanks() else { return None };
    let interval = (pieces.time(site.window.start), pieces.time(last));
    continued(pieces.projection(flank.clone()), interval, site.allowed).map(|(piece, _)| (piece, flank.start))
}

/// `None` unless one front explains the window within the tolerance. Its place may be `given`, if other moments have shown it.
pub(crate) fn restore(pieces: &mut Pieces<'_>, site: &Site<'_>, given: Option<Place>) -> Option<Restored> {
    let (Site { window, allowed, .. }, d) = (site, site.allowed.len());
    let (start, end) = (pieces.time(window.start), pieces.time(window.end));
    let [before, after] =
        site.flanks().map(|flank| continued(pieces.projection(flank?), (start, end), allowed));
    let ((before, early), (after, late)) = (before?, after?);
    let moments = pieces.projection(window.clone());
    let front = Front { sides: [before, after], moments, count: pieces.kept_moments(), allowed };

    let (place, doubt) = match given {
        Some(place) => (place, early.max(late)),
        None => front.locate(site, early.max(late))?,
    };
    let Place { time, blur } = place;
    let is_jump = front.height(front.moments.position(time)) > 1.0 / AGREEMENT;
    let errors = Vec::from_iter(allowed.iter().map(|allowed| allowed * doubt));
    let mut parts = Vec::new();
    for (from, to) in window.clone().map(|n| (pieces.time(n), pieces.time(n + 1))) {
        let cut = (from + blur < time && time < to - blur).then_some(time);
        for (from, to) in [from].into_iter().chain(cut).zip(cut.into_iter().chain([to])) {
            let side = &front.sides[usize::from(from.midpoint(to) > time)];
            let piece = side.on(from, to, pieces.terms(), d);
            // A time within the blur of a jump could belong to either side.
            let is_listed = Some(to) != cut && !(is_jump && (to - time).abs() <= blur);
            parts.push(Part { piece, errors: errors.clone(), is_listed });
        }
    }
    Some(Restored { parts, place, is_jump })
}

/// The series of a `flank` on this `window`, cut where it changes least there, if that change is `allowed`. It is returned too,
/// in units of the tolerance.
fn continued(mut flank: Piece, window: (f64, f64), allowed: &[f64]) -> Option<(Piece, f64)> {
    let ([near, far], d, mut error) =
        ([window.0, window.1].map(|t| legendre(flank.position(t))), allowed.len(), 0f64);
    for (i, allowed) in allowed.iter().enumerate() {
        let size = |l: usize| flank.coefficients[l * d + i].abs() * near[l].abs().max(far[l].abs());
        let rest = |l: usize| size(l) + size(l + 1);
        let cut = (1..MOST_TERMS - 1).min_by(|&a, &b| rest(a).total_cmp(&rest(b))).unwrap_or(1);
        error = error.max(rest(cut) / allowed);
        flank.coefficients[(cut + 1) * d + i..].iter_mut().step_by(d).for_each(|term| *term = 0.0);
    }
    (error <= 1.0).then(|| (flank.on(window.0, window.1, MOST_TERMS, d), error))
}

/// Positions run through the window from 0 to 1, and sizes are in units of the tolerance.
struct Front<'f> {
    sides: [Piece; 2],
    /// The series of the smeared solution, of which so many terms `count`.
    moments: Piece,
    count: usize,
    allowed: &'f [f64],
}

impl Front<'_> {
    /// Its place, and its error if the sides have this `doubt`.
    fn locate(&self, site: &Site<'_>, doubt: f64) -> Option<(Place, f64)> {
        let (&Piece { start, end, .. }, known) = (&self.moments, site.breaks.first());
        // The moments place a jump sharply, and a kink hardly at all. That lies where the two sides meet.
        let candidates = match known {
            Some(&time) => vec![self.moments.position(time)],
            None => Some(least(|x| self.height(x)))
                .filter(|&x| self.height(x) < 1.0)
                .into_iter()
                .chain([least(|x| self.misfit(x))])
                .collect(),
        };
        let position = candidates.into_iter().find(|&x| self.misfit(x) <= AGREEMENT)?;
        let (doubt, height) = (doubt.max(self.misfit(position)), self.height(position));
        let blur =
            if known.is_none() && height > 1.0 / AGREEMENT { (end - start) * doubt / height } else { 0.0 };
        let time = known.copied().unwrap_or(start + position * (end - start));
        (blur <= site.sharpness)
            .then_some((Place { time, blur: BLUR_MARGIN * blur + ROUNDING * time.abs() }, doubt))
    }

    /// By how much the two sides differ at `x`.
    fn height(&self, x: f64) -> f64 {
        let [before, after] = self.sides.each_ref().map(|side| {
            let mut value = vec![0.0; self.allowed.len()];
            evaluate(&side.coefficients, x, &mut value);
            value
        });
        before
            .iter()
            .zip(after)
            .zip(self.allowed)
            .fold(0.0, |most, ((a, b), allowed)| most.max((a - b).abs() / allowed))
    }

    /// By how much a front at `x` misses the moments.
    fn misfit(&self, x: f64) -> f64 {
        let d = self.allowed.len();
        let (mut misses, mut value) = (self.moments.coefficients[..self.count * d].to_vec(), vec![0.0; d]);
        for (side, (from, to)) in self.sides.iter().zip([(0.0, x), (x, 1.0)]) {
            for (x, weight) in gauss(from, to) {
                evaluate(&side.coefficients, x, &mut value);
                for (l, (misses, p)) in misses.chunks_exact_mut(d).zip(legendre(x)).enumerate() {
                    add_scaled(misses, -weight * p * (2 * l + 1) as f64, &value);
                }
            }
        }
        misses.iter().enumerate().fold(0.0, |most, (k, miss)| {
            most.max(miss.abs() / (2 * (k / d) + 1) as f64 / self.allowed[k % d])
        })
    }
}

/// Where a `function` on `[0, 1]` is least: the best of some trials, refined by golden sections.
fn least(function: impl Fn(f64) -> f64) -> f64 {
    let trials = (0..=TRIALS).map(|k| k as f64 / TRIALS as f64).map(|x| (x, function(x)));
    let best = trials.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.5, |trial| trial.0);
    let (mut low, mut high) = ((best - 1.0 / TRIALS as f64).max(0.0), (best + 1.0 / TRIALS as f64).min(1.0));
    while high - low > 0.1 * ROUNDING {
        let inset = 0.382 * (high - low);
        if function(low + inset) < function(high - inset) { high -= inset } else { low += inset }
    }
    low
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stepper::solution::Solution;

    #[test]
    fn a_smeared_jump_is_put_back_where_its_mass_says() {
        // Samples of a smooth rise about t = 0.503, which keep the mass of a jump there.
        let mut grid = Solution::<f64>::empty(1.0, 200, 1);
        grid.values =
            (0..=200).map(|n| f64::from(n) / 200.0).map(|t| t + libm::erf((t - 0.503) / 0.008)).collect();
        let site = Site { window: 88..112, room: 0..200, allowed: &[0.05], breaks: &[], sharpness: 1e-3 };
        let front = restore(&mut Pieces::new(&grid), &site, None).unwrap();
        assert!(front.is_jump && (front.place.time - 0.503).abs() < site.sharpness, "{}", front.place.time);
        assert_eq!(windows(&[0.0, 0.0, 0.0, 5.0, 0.0, 3.0, 0.0, 0.0, 0.0]), vec![2..7; 1]);
    }
}
