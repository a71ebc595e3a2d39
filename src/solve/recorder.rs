//! Takes the steps of any stepper as they come, watches for the event, and keeps what was asked for.

use super::event::Search;
use super::keeping::Keeping;
use super::problem::{Onlooker, Watch};
use crate::algebra::peak;
use crate::algebra::piece::{MOST_TERMS, Piece};
use crate::error::{Error, Place, Result};
use crate::plan::Plan;
use crate::plan::origin::SAME_TIME;
use crate::plan::settings::{History, Settings};
use crate::stepper::equation::Unknowns;
use crate::stepper::interface::{Output, Summary};
use crate::stepper::pieces::DenseOutput;
use crate::stepper::solution::{Engine, Failure, Solution};
use crate::stepper::timeline::Timeline;
use std::sync::Arc;

/// The points of a step at which the event is tested, for each degree of its polynomial.
const EVENT_TESTS: usize = 2;
/// The last steps before a blow-up may lie past it. They are dropped while their estimate is over this share of them.
const SOUND: f64 = 0.03;

pub(super) struct Recorder<'w> {
    settings: Settings,
    search: Option<Search<'w>>,
    callback: Option<Onlooker<'w, ()>>,
    /// The latest time that the callback has had. A run that is repeated goes on from there.
    called: f64,
    /// The real components that the user sees, which are the first.
    width: usize,
    /// Every so many steps are kept, or else these `times`.
    stride: Option<usize>,
    times: Arc<[f64]>,
    is_dense: bool,
    kept: Kept,
    /// Room for all unknowns at one time.
    u: Vec<f64>,
}

/// Of one run.
#[derive(Clone, Default)]
struct Kept {
    values: Vec<f64>,
    timeline: Timeline,
    /// The steps until the next one that is kept.
    skips: usize,
    /// The latest step, and the latest that is [`SOUND`]. One of them ends the solution.
    latest: Point,
    sound: Point,
    /// Whether a value that can be trusted has come, with which the search for the event has begun.
    is_searched: bool,
    /// The points that have been taken from a grid.
    points: usize,
    is_distrusted: bool,
    /// The bytes that the memory limit has been checked for.
    afforded: usize,
}

#[derive(Clone, Default)]
struct Point {
    t: Option<f64>,
    u: Vec<f64>,
    errors: Vec<f64>,
}

impl Point {
    #[inline]
    fn set(&mut self, t: f64, u: &[f64], errors: &[f64]) {
        self.t = Some(t);
        u.clone_into(&mut self.u);
        errors.clone_into(&mut self.errors);
    }
}

impl<'w> Recorder<'w> {
    pub fn new(
        settings: &Settings,
        keeping: &Keeping,
        Watch { event, callback }: Watch<'w>,
        unknowns: Unknowns,
    ) -> Self {
        let every = keeping.keep_every.unwrap_or(if callback.is_some() { usize::MAX } else { 1 });
        let stride = keeping.t_eval.is_none().then_some(every);
        Self {
            settings: settings.clone(),
            search: Search::new(event, &settings.resources.ranks, unknowns.shown),
            callback,
            called: f64::NEG_INFINITY,
            width: unknowns.shown,
            stride,
            times: keeping.t_eval.clone().unwrap_or_default(),
            is_dense: keeping.dense_output.unwrap_or(settings.control.is_adaptive && stride == Some(1)),
            kept: Kept::default(),
            u: Vec::new(),
        }
    }

    /// What it keeps of so many `steps`, with room for its vectors to double.
    pub fn bytes(&self, steps: usize) -> f64 {
        let count = self.stride.map_or(self.times.len(), |stride| steps / stride + 2);
        let dense = if self.is_dense { steps * MOST_TERMS } else { 0 };
        16.0 * (count + dense) as f64 * (self.width + 1) as f64
    }

    /// The `plan` of equal steps, with what is kept of them. Only one history is so small that its plan leaves that out.
    pub fn complete(&self, plan: Plan) -> Plan {
        let kept = if plan.history == History::Exponentials { self.bytes(self.settings.steps) } else { 0.0 };
        Plan { bytes: plan.bytes + kept as u64, memory: plan.memory + kept, ..plan }
    }

    /// Whether a grid of equal steps is the whole result.
    fn leaves_grid(&self) -> bool {
        self.stride == Some(1) && !self.is_dense && !self.is_watched() && !self.settings.control.is_adaptive
    }

    /// The end of a step, or of the run at its event.
    #[inline]
    fn point(&mut self, t: f64, u: &[f64], errors: &[f64]) -> Result<()> {
        let (u, errors, kept) = (&u[..self.width], &errors[..errors.len().min(self.width)], &mut self.kept);
        kept.latest.set(t, u, errors);
        if !errors.is_empty() && peak(errors) <= SOUND * peak(u) {
            kept.sound.set(t, u, errors);
        }
        if let (Some(search), false) = (&mut self.search, std::mem::replace(&mut kept.is_searched, true)) {
            search.begin(t, u)?;
        }
        match (self.stride, kept.skips) {
            (Some(stride), 0) => {
                kept.skips = stride - 1;
                self.keep(t, u, errors)?;
            }
            (_, skips) => kept.skips = skips.saturating_sub(1),
        }
        let (Some(callback), true) = (&mut self.callback, t > self.called && !self.kept.is_distrusted) else {
            return Ok(());
        };
        self.called = t;
        callback(t, u).map_err(Error::callback(Place::Callback(t)))
    }

    /// The next time of `t_eval`, if a step with this `end` holds it.
    #[inline]
    fn due(&self, end: f64) -> Option<f64> {
        let t = *self.times.get(self.kept.timeline.times.len())?;
        (t <= end + SAME_TIME * end.abs() || end == self.settings.origin.end).then_some(t)
    }

    /// A whole step, whose event takes so many `tests`. It ends with the `last` values, if those are known better than from
    /// its polynomial.
    fn step(
        &mut self,
        piece: &Piece,
        tests: usize,
        last: Option<&[f64]>,
        errors: &[f64],
        is_listed: bool,
    ) -> Result<()> {
        let mut u = std::mem::take(&mut self.u);
        let search = self.search.as_mut().filter(|_| self.kept.is_searched);
        let event = search.map_or(Ok(None), |search| search.find(piece, tests, &mut u))?;
        let end = event.unwrap_or(piece.end);
        let evaluate = |t: f64, u: &mut [f64]| match last {
            Some(last) if (t - piece.end).abs() <= SAME_TIME * t.abs() => u.copy_from_slice(last),
            _ => piece.evaluate(t, u),
        };
        if self.is_dense {
            let Timeline { knots, coefficients, .. } = &mut self.kept.timeline;
            knots.extend([piece.start, piece.end].into_iter().skip(knots.len().min(1)));
            piece
                .coefficients
                .chunks_exact(u.len())
                .for_each(|term| coefficients.extend(&term[..self.width]));
            self.afford_more()?;
        }
        while let Some(t) = self.due(end) {
            evaluate(t, &mut u);
            self.keep(t, &u, errors)?;
        }
        if is_listed || event.is_some() || end == self.settings.origin.end {
            evaluate(end, &mut u);
            self.kept.timeline.event = event.map(|t| (t, u[..self.width].to_vec()));
            self.is_dense.then(|| self.kept.timeline.count_errors(&errors[..errors.len().min(self.width)]));
            self.point(end, &u, errors)?;
        }
        self.u = u;
        Ok(())
    }

    fn keep(&mut self, t: f64, u: &[f64], errors: &[f64]) -> Result<()> {
        self.kept.push(t, &u[..self.width], &errors[..errors.len().min(self.width)]);
        self.afford_more()
    }

    /// Before the vectors double.
    fn afford_more(&mut self) -> Result<()> {
        let Kept { values, timeline: Timeline { times, errors, knots, coefficients, .. }, afforded, .. } =
            &mut self.kept;
        let bytes = 8 * (values.len() + times.len() + errors.len() + knots.len() + coefficients.len());
        if bytes <= *afforded {
            return Ok(());
        }
        *afforded = bytes + bytes / 8;
        self.settings.resources.afford(2.0 * *afforded as f64).map_err(|error| match error {
            Error::Memory { limit, .. } => {
                let reason = format!("the steps so far fill its {limit} bytes; keep fewer, by t_eval, keep_every or no dense_output");
                Error::invalid("memory_limit", reason)
            }
            other => other,
        })
    }

    /// What has been kept so far, of a run with this `summary`.
    pub fn solution(&self, summary: Summary) -> Solution {
        self.assemble(self.kept.clone(), summary)
    }

    /// Of a run that has ended with this `outcome`.
    pub fn finish(mut self, outcome: Result<()>, summary: Summary) -> Result<Solution, Failure> {
        let mut kept = std::mem::take(&mut self.kept);
        let end = match (&outcome, kept.sound.t) {
            (Err(Error::Stalled { .. }), Some(end)) => {
                kept.return_to_sound(end, self.width);
                end
            }
            (Err(Error::Stalled { time, .. }), None) => *time,
            (Err(Error::Growth { time, .. }), _) => time.next_down(),
            _ => f64::INFINITY,
        };
        let mut solution = self.assemble(kept, summary);
        let Err(error) = outcome else { return Ok(solution) };
        if let Some(n) = (0..solution.len()).rfind(|&n| solution.time(n) <= end).filter(|_| end.is_finite()) {
            solution.truncate(n + 1);
        }
        Err(Failure { error, finished: Box::new(solution) })
    }

    fn assemble(&self, mut kept: Kept, Summary { engine, stats, grid }: Summary) -> Solution {
        if let (Point { t: Some(t), u, errors }, Some(_)) = (std::mem::take(&mut kept.latest), self.stride)
            && kept.timeline.times.last() != Some(&t)
        {
            kept.push(t, &u, &errors);
        }
        let Kept { values, timeline, .. } = kept;
        let mut solution = match grid.map(|grid| grid.narrowed(self.width)) {
            Some(grid) if self.leaves_grid() => grid,
            // With its stages, if all of its steps are kept.
            Some(mut grid)
                if grid.dropped == 0 && grid.iter().map(|(t, _)| t).eq(timeline.times.iter().copied()) =>
            {
                let is_plain = engine == Engine::Equal && !self.is_dense && timeline.event.is_none();
                (grid.values, grid.timeline) = (values, (!is_plain).then(|| timeline.into()));
                grid
            }
            grid => {
                let mut solution = Solution::empty(1.0, 1, self.width);
                solution.history = grid.map_or(solution.history, |grid| grid.history);
                (solution.values, solution.timeline) = (values, Some(timeline.into()));
                solution
            }
        };
        (solution.engine, solution.stats) = (engine, stats);
        solution
    }
}

impl Kept {
    fn push(&mut self, t: f64, u: &[f64], errors: &[f64]) {
        self.values.extend(u);
        self.timeline.times.push(t);
        self.timeline.errors.extend(errors);
        self.timeline.count_errors(errors);
    }

    /// Makes the sound step, which has this `end`, the latest.
    fn return_to_sound(&mut self, end: f64, width: usize) {
        let count = self.timeline.times.partition_point(|&t| t <= end);
        self.timeline.times.truncate(count);
        self.timeline.errors.truncate(count * width);
        self.values.truncate(count * width);
        self.latest = std::mem::take(&mut self.sound);
    }
}

impl Output for Recorder<'_> {
    fn restart(&mut self) {
        self.kept = Kept::default();
    }

    fn distrust(&mut self) {
        self.kept.is_distrusted = true;
    }

    /// A solution that is infinite at the start is kept there only on request.
    fn begin(&mut self, u: &[f64], errors: &[f64]) -> Result<()> {
        self.width = self.width.min(u.len());
        let (t0, is_finite) = (self.settings.origin.t0, peak(&u[..self.width]).is_finite());
        self.u = u.to_vec();
        if self.times.first() == Some(&t0) {
            self.keep(t0, u, errors)?;
        }
        if is_finite { self.point(t0, u, errors) } else { Ok(()) }
    }

    fn take(&mut self, piece: &Piece, errors: &[f64], is_listed: bool) -> Result<()> {
        let degree = piece.coefficients.len() / self.u.len() - 1;
        self.step(piece, (EVENT_TESTS * degree).saturating_sub(1), None, errors, is_listed)
    }

    fn take_grid(&mut self, grid: &Solution, dense: &mut DenseOutput, is_last: bool) -> Result<usize> {
        if self.leaves_grid() || grid.is_empty() {
            return Ok(0);
        } else if self.kept.points == 0 {
            self.kept.points = 1;
            self.begin(grid.at(0), &[])?;
            self.kept.is_searched = !dense.comes_from_infinity;
        }
        let needs_pieces = self.is_dense || self.search.is_some() || self.stride.is_none();
        let steps = if needs_pieces && !is_last { dense.settled_steps(grid) } else { grid.reached() - 1 };
        while self.kept.points <= steps && self.event_time().is_none() {
            let (n, held) = (self.kept.points, self.kept.points - grid.dropped);
            let (t, u) = (grid.time(held), grid.at(held));
            self.kept.points += 1;
            // Without stages, nothing is known to happen between two points that show no change of sign.
            let is_uneventful = match &mut self.search {
                Some(search) if self.kept.is_searched => !dense.has_stages && search.stays(t, u)?,
                _ => true,
            };
            if is_uneventful && !self.is_dense && self.due(t).is_none() {
                self.point(t, u, &[])?;
            } else {
                let tests = if dense.has_stages { EVENT_TESTS * grid.stage_offsets().len() - 1 } else { 1 };
                self.step(dense.of_step(grid, n - 1), tests, Some(u), &[], true)?;
            }
        }
        Ok(if self.stride == Some(1) { 0 } else { self.kept.points })
    }

    fn is_watched(&self) -> bool {
        self.search.is_some() || self.callback.is_some()
    }

    fn has_event(&self) -> bool {
        self.search.is_some()
    }

    fn event_time(&self) -> Option<f64> {
        self.kept.timeline.event.as_ref().map(|(t, _)| *t)
    }
}
