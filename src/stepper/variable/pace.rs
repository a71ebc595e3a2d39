//! The length of the next step. With the last `error` in units of the tolerance, and `m` stages, it is
//!
//! ```text
//! h_new = h · 0.9·error^(-1/m) · min(elapsed_new/elapsed, h/h_old·(error_old/error)^(1/m)).
//! ```
//!
//! After a singular start, a step's error follows its ratio to the time that has `elapsed`, so the first trend keeps that
//! ratio. The second is Gustafsson's, which sees trouble coming.
//!
//! Source: Hairer and Wanner, *Solving Ordinary Differential Equations II*, section IV.8.

use crate::algebra::features::resolution;

/// The attempts after which the progress is reviewed.
const REVIEW: usize = 1 << 15;
/// The most steps that the rest of a run may seem to need.
const MOST_STEPS: f64 = 4e9;
/// The same if many attempts fail again and again, as they do where the data are noise on the scale of the tolerance.
const MOST_ROUGH_STEPS: f64 = 5e6;
/// What new factors of a large system are taken to cost, in steps.
const FACTOR_COST: f64 = 6.0;

/// A step. A multistep method takes it as a shorter one of this `length`, from an extrapolated state.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub start: f64,
    pub end: f64,
    pub length: f64,
    /// Whether the data jump at the end, so that the last stage must lie just before it.
    pub is_open: bool,
}

impl Span {
    /// The times of stages at these `nodes`.
    #[inline]
    pub fn times<'s>(self, nodes: &'s [f64]) -> impl Iterator<Item = f64> + 's {
        let last = if self.is_open { self.end.next_down() } else { self.end };
        let time = move |&c: &f64| if c == 1.0 { last } else { self.start + c * (self.end - self.start) };
        nodes.iter().map(time).map(move |t| t.max(self.start.next_up()).min(last))
    }
}

/// Why the steps cannot go on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Stall {
    BlowUp,
    Unresolved,
    Crawl,
}

pub(super) struct Pace {
    pub proposal: f64,
    pub longest: f64,
    /// What an instability or an echo allows for the next step.
    pub ceiling: f64,
    /// The shortest first step after the start or a jump.
    pub shortest: f64,
    /// Whether new factors cost so much that a step stays as it is until it can double, or until the steps that this has
    /// `wasted` exceed the `patience`. That grows while doubling fails.
    pub is_sticky: bool,
    wasted: f64,
    patience: f64,
    /// The latest time at which the solution was singular, and the longest step since.
    pub since: f64,
    widest: f64,
    /// The length and the error of the last step, and of an attempt that has failed since.
    accepted: Option<(f64, f64)>,
    rejected: Option<(f64, f64)>,
    /// Steps near the resolution of the time, and those among them that have shrunk while the solution grew.
    tiny: usize,
    racing: usize,
    /// The attempts since the last review, the time then, and the progress before it.
    review: (usize, f64, f64),
    /// Those among them that had no root, or whose error has not fallen as it should.
    rough: usize,
}

impl Pace {
    pub fn new(t0: f64, longest: f64, shortest: f64, is_sticky: bool) -> Self {
        let (accepted, rejected, tiny, racing, widest, wasted) = Default::default();
        let (proposal, since, review) = (0.01 * longest, t0, (0, t0, 0.0));
        Self {
            proposal,
            longest,
            ceiling: longest,
            shortest,
            is_sticky,
            wasted,
            patience: FACTOR_COST,
            since,
            widest,
            accepted,
            rejected,
            tiny,
            racing,
            review,
            rough: 0,
        }
    }

    /// After a jump at `t`.
    pub fn restart(&mut self, t: f64) {
        (self.since, self.widest, self.accepted, self.rejected) = (t, 0.0, None, None);
    }

    fn floor(&self, t: f64) -> f64 {
        (4.0 * resolution(t)).max(if self.accepted.is_none() { self.shortest } else { 0.0 })
    }

    pub fn is_at_floor(&self, span: Span) -> bool {
        span.length <= 2.5 * self.floor(span.start)
    }

    /// The end of the next step from `t`, which goes no further than the `limit`.
    pub fn end(&self, t: f64, limit: f64) -> f64 {
        let longest = self.longest.min(self.ceiling);
        let (length, rest) = (self.proposal.min(longest).max(self.floor(t)), limit - t);
        match rest / length {
            share if share <= 1.0 + 1e-9 || (share <= 1.1 && rest <= longest && self.rejected.is_none()) => {
                limit
            }
            share if share < 2.0 => t + 0.5 * rest,
            _ => t + length,
        }
    }

    /// An `error` is infinite if Newton's method has failed.
    pub fn reject(&mut self, span: Span, error: f64, stages: usize) {
        let (h, m) = (span.length, stages as f64);
        let seen =
            self.rejected.map(|(length, before)| (h / length, (error / before).ln() / (h / length).ln()));
        let factor = match (self.accepted, seen) {
            // The first step goes by the power that its errors show, and at most squares its last cut.
            (None, None) => (0.3 * error.powf(-1.0 / m)).max(0.01),
            (None, Some((cut, power))) if power.is_finite() && power > 0.0 => {
                (0.5 / error).powf(power.recip()).max(cut.powi(3)).clamp(1e-40, 0.5)
            }
            (None, Some((cut, _))) => (cut * cut).clamp(1e-12, 0.1),
            (_, None) if error.is_infinite() => {
                self.rough += 1;
                0.4
            }
            (_, None) => (0.85 * error.powf(-1.0 / m)).max(0.2),
            (_, Some((_, power))) if power > 0.5 * m && error.is_finite() => {
                (0.8 * error.powf(-1.0 / m)).max(0.2)
            }
            _ => {
                self.rough += 1;
                0.2
            }
        };
        (self.proposal, self.rejected) =
            (h * if self.is_sticky { factor.min(0.6) } else { factor }, Some((h, error)));
    }

    /// After a step that has passed over a pulse at the time `t`. The next one ends there, so that its last stage sees it.
    pub fn aim(&mut self, span: Span, t: f64) {
        (self.proposal, self.rejected) = ((t - span.start).min(0.5 * span.length), Some((span.length, 1.0)));
    }

    /// `growth` is the factor by which the step has raised the largest component.
    pub fn accept(&mut self, span: Span, error: f64, stages: usize, growth: f64) -> Result<(), Stall> {
        let (h, power, error) = (span.length, (stages as f64).recip(), error.clamp(1e-9, 1.0));
        if self.rejected.is_some() && h < 1e-3 * self.widest {
            (self.since, self.widest) = (span.start - h, h);
        }
        let elapsed = span.end - self.since;
        let wanted = match self.accepted {
            None => h * (0.9 * error.powf(-power)).clamp(2.0, 4.0),
            Some((length, before)) => {
                let ahead = h / length * (before.max(1e-2) / error.max(1e-2)).powf(power);
                // A step that was cut short says nothing of a trend.
                let ahead = if h < 0.99 * self.proposal.min(self.longest) { 1.0 } else { ahead.max(0.3) };
                let trend = (elapsed / (span.start - self.since)).min(ahead);
                let most = if self.rejected.is_some() { trend.max(1.0) } else { 10.0 };
                (h * (0.9 * error.powf(-power) * trend).min(most)).min(8.0 * elapsed)
            }
        };
        let is_tiny = h < 1e4 * resolution(span.end);
        let is_racing = is_tiny && growth > 1.0005 && self.accepted.is_some_and(|(length, _)| h <= length);
        self.racing = if is_racing {
            self.racing + 1
        } else if growth > 1.0 && is_tiny {
            self.racing
        } else {
            0
        };
        self.tiny = if is_tiny {
            self.tiny + 1
        } else if h > 1e6 * resolution(span.end) {
            0
        } else {
            self.tiny
        };
        let is_held = self.is_sticky && (0.9..2.0).contains(&(wanted / h));
        if self.accepted.is_some_and(|(length, _)| h > 1.9 * length) {
            self.patience = FACTOR_COST;
        }
        let stays = is_held && self.wasted < self.patience;
        self.wasted = if stays { self.wasted + (1.0 - h / wanted).max(0.0) } else { 0.0 };
        self.proposal = match wanted / h {
            _ if stays => h,
            // The error may be noise in the data, which a longer step would not raise.
            _ if is_held => {
                self.patience *= 2.0;
                2.0 * h
            }
            gain if gain > 1.0 && h < 0.5 * self.proposal && self.accepted.is_some() => {
                wanted.max(self.proposal)
            }
            _ => wanted,
        };
        (self.accepted, self.rejected, self.widest) = (Some((h, error)), None, self.widest.max(h));
        match (self.racing, self.tiny) {
            (8.., _) => Err(Stall::BlowUp),
            (_, 2000..) => Err(Stall::Unresolved),
            _ => Ok(()),
        }
    }

    /// Why a step at the floor has no root.
    pub fn stall(&self) -> Stall {
        if self.racing > 1 { Stall::BlowUp } else { Stall::Unresolved }
    }

    /// Counts an attempt at `t`, in a run that has this `end`.
    pub fn count(&mut self, t: f64, end: f64) -> Result<(), Stall> {
        let (attempts, then, before) = self.review;
        self.review.0 += 1;
        if attempts < REVIEW {
            return Ok(());
        }
        self.review = (0, t, t - then);
        let most = if std::mem::take(&mut self.rough) > REVIEW / 50 { MOST_ROUGH_STEPS } else { MOST_STEPS };
        let is_hopeless = t - then < 1.5 * before && (end - t) * REVIEW as f64 > most * (t - then);
        if is_hopeless { Err(Stall::Crawl) } else { Ok(()) }
    }
}
