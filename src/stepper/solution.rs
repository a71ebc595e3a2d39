//! What a computation returns.

use super::timeline::Timeline;
use crate::algebra::number::Number;
use crate::error::Error;
use crate::plan::Stats;
use crate::plan::origin::Origin;
use crate::plan::settings::{History, Settings};
use crate::runtime::ranks::Ranks;
use crate::scheme::Scheme;
use bytemuck::{cast_slice, cast_slice_mut};
use std::fmt;
use std::marker::PhantomData;

/// The kind of steps that a solution came from. It displays as `equal`, `variable` or `refined`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// As many equal steps as were given.
    Equal,
    /// Steps of any length, each held to the tolerance.
    Variable,
    /// Equal steps, made shorter until two runs agree.
    Refined,
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// Values on the grid `t_n = t₀ + n·τ`, from `n = 0`, or at the times that a run has kept.
#[derive(Clone, PartialEq)]
pub struct Solution<T = f64> {
    pub(crate) origin: Origin,
    pub(crate) t_end: f64,
    pub(crate) steps: usize,
    /// In real numbers.
    pub(crate) width: usize,
    pub(crate) values: Vec<f64>,
    pub(crate) stages: Vec<f64>,
    /// Where the stages lie within a step; empty for a multistep method.
    pub(crate) offsets: Vec<f64>,
    /// The steps that the values belong to, if not all in order.
    pub(crate) chosen: Option<Vec<usize>>,
    /// In the user's time. It takes the place of the grid.
    pub(crate) timeline: Option<Box<Timeline>>,
    /// The first grid points, which a march no longer holds.
    pub(crate) dropped: usize,
    pub(crate) engine: Engine,
    pub(crate) stats: Stats,
    /// The path of the march that this came from, and otherwise `Auto`.
    pub(crate) history: History,
    number: PhantomData<T>,
}

impl<T: Number> Solution<T> {
    /// No values yet, on the grid of a run.
    pub(crate) fn on_grid(settings: &Settings, scheme: &Scheme, width: usize) -> Self {
        let offsets = if scheme.multistep().is_some() { Vec::new() } else { scheme.offsets().to_vec() };
        Self { offsets, origin: settings.origin, ..Self::empty(settings.t_end, settings.steps, width) }
    }

    pub(crate) fn empty(t_end: f64, steps: usize, width: usize) -> Self {
        let (values, stages) = (Vec::new(), Vec::new());
        Self {
            origin: Origin::ZERO,
            t_end,
            steps,
            width,
            values,
            stages,
            offsets: Vec::new(),
            chosen: None,
            timeline: None,
            dropped: 0,
            engine: Engine::Equal,
            stats: Stats::default(),
            history: History::Auto,
            number: PhantomData,
        }
    }

    /// The same numbers, read as another kind.
    pub(crate) fn cast<U: Number>(self) -> Solution<U> {
        let Self {
            origin,
            t_end,
            steps,
            width,
            values,
            stages,
            offsets,
            chosen,
            timeline,
            dropped,
            engine,
            stats,
            history,
            ..
        } = self;
        Solution {
            origin,
            t_end,
            steps,
            width,
            values,
            stages,
            offsets,
            chosen,
            timeline,
            dropped,
            engine,
            stats,
            history,
            number: PhantomData,
        }
    }

    /// With the first `width` real numbers at each time alone.
    pub(crate) fn narrowed(self, width: usize) -> Self {
        if self.width <= width {
            self
        } else {
            self.mapped(width / T::PARTS, |_, all, out| out.copy_from_slice(&all[..out.len()]))
        }
    }

    /// Takes the values in all blocks of a run that starts from zero.
    pub(crate) fn take_stages(&mut self, scheme: &Scheme, stages: Vec<f64>) {
        if scheme.multistep().is_some() {
            self.values = stages;
        } else {
            self.values = vec![0.0; self.width];
            let blocks = stages.chunks_exact(self.width * scheme.stages());
            blocks.for_each(|block| scheme.append_value(block, &mut self.values));
            self.stages = stages;
        }
    }

    /// Keeps the grid points with these numbers alone.
    pub(crate) fn choose(&mut self, steps: &[usize]) {
        self.values =
            steps.iter().flat_map(|&step| &self.values[step * self.width..][..self.width]).copied().collect();
        self.label(steps);
    }

    /// Says that the values are those at these `steps`.
    pub(crate) fn label(&mut self, steps: &[usize]) {
        (self.chosen, self.stages, self.offsets) = (Some(steps.to_vec()), Vec::new(), Vec::new());
    }

    /// The grid points so far, held or dropped.
    #[inline]
    pub(crate) fn reached(&self) -> usize {
        self.dropped + self.len()
    }

    /// The step that the point `n` of those held belongs to.
    #[inline]
    pub(crate) fn step_of(&self, n: usize) -> usize {
        self.chosen.as_ref().and_then(|chosen| chosen.get(n).copied()).unwrap_or(self.dropped + n)
    }

    /// Forgets the grid points before this `step`.
    pub(crate) fn drop_before(&mut self, step: usize) {
        let count = step.saturating_sub(self.dropped);
        self.values.drain(..count * self.width);
        self.stages.drain(..count * self.offsets.len() * self.width);
        self.dropped += count;
    }

    /// So that a grid that will be kept does not double past its size.
    pub(crate) fn reserve_whole_grid(&mut self) {
        let left = (self.steps + 1).saturating_sub(self.reached()) * self.width;
        // The plan has afforded this, and without it the vectors grow as they must.
        _ = (self.values.try_reserve_exact(left), self.stages.try_reserve_exact(left * self.offsets.len()));
    }

    /// Drops the steps after the one that holds this `time`.
    pub(crate) fn end_with_step_of(&mut self, time: f64) {
        self.truncate((0..self.len()).rfind(|&n| self.time(n) < time).map_or(1, |n| n + 2));
    }

    /// Keeps the first `len` grid points.
    pub fn truncate(&mut self, len: usize) {
        self.values.truncate(len * self.width);
        self.timeline.iter_mut().for_each(|timeline| timeline.truncate(len, self.width));
        self.stages.truncate(len.saturating_sub(1) * self.offsets.len() * self.width);
    }

    /// With `dimension` components at each time, which `map` writes from the time and the present ones. It is called for
    /// the grid points in order, and then for the stages.
    pub fn mapped(&self, dimension: usize, mut map: impl FnMut(f64, &[T], &mut [T])) -> Self {
        let width = dimension * T::PARTS;
        let mut all = |given: &[f64], time: &dyn Fn(usize) -> f64| {
            let mut out = vec![0.0; given.len() / self.width.max(1) * width];
            let rows = given.chunks_exact(self.width.max(1)).zip(out.chunks_exact_mut(width.max(1)));
            rows.enumerate()
                .for_each(|(n, (given, out))| map(time(n), cast_slice(given), cast_slice_mut(out)));
            out
        };
        let (m, step) = (self.offsets.len(), self.t_end / self.steps as f64);
        let of_stage = |k: usize| self.time(k / m) + step * self.offsets[k % m];
        let (values, stages) = (all(&self.values, &|n| self.time(n)), all(&self.stages, &of_stage));
        Self {
            width,
            values,
            stages,
            offsets: self.offsets.clone(),
            chosen: self.chosen.clone(),
            timeline: self
                .timeline
                .as_ref()
                .map(|timeline| Timeline { times: timeline.times.clone(), ..Timeline::default() }.into()),
            ..*self
        }
    }

    /// The number of grid points: `steps + 1` after a whole run.
    pub fn len(&self) -> usize {
        self.values.len() / self.width.max(1)
    }

    /// Whether not even `t = 0` was reached.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The number of components.
    pub fn dimension(&self) -> usize {
        self.width / T::PARTS
    }

    /// The time of grid point `n`.
    #[inline]
    pub fn time(&self, n: usize) -> f64 {
        if let Some(timeline) = &self.timeline {
            return timeline.times.get(n).copied().unwrap_or(f64::NAN);
        }
        self.origin.at(self.t_end * (self.step_of(n) as f64 / self.steps as f64))
    }

    /// The components at grid point `n`.
    ///
    /// # Panics
    /// If `n` is not below [`len`](Self::len).
    pub fn at(&self, n: usize) -> &[T] {
        cast_slice(&self.values[n * self.width..][..self.width])
    }

    /// The components at the last grid point; none if the solution is empty.
    pub fn last(&self) -> &[T] {
        cast_slice(&self.values[self.values.len().saturating_sub(self.width)..])
    }

    /// Each time with its components.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (f64, &[T])> + DoubleEndedIterator {
        (0..self.len()).map(|n| (self.time(n), self.at(n)))
    }

    /// All components, one grid point after the other.
    pub fn values(&self) -> &[T] {
        cast_slice(&self.values)
    }

    /// The components at the times of [`Solver::sample_times`](crate::Solver::sample_times): the
    /// stage values, or for a multistep method the grid values.
    pub fn stages(&self) -> &[T] {
        cast_slice(if self.stages.is_empty() { &self.values } else { &self.stages })
    }

    /// Where the stages lie within a step, in steps. Empty for a multistep method.
    pub fn stage_offsets(&self) -> &[f64] {
        &self.offsets
    }

    /// The kind of steps that it came from.
    pub fn engine(&self) -> Engine {
        self.engine
    }

    /// The counts of the run.
    pub fn stats(&self) -> Stats {
        let on_grid = if self.chosen.is_some() { self.steps } else { self.reached().saturating_sub(1) };
        Stats { steps: if self.timeline.is_some() { self.stats.steps } else { on_grid }, ..self.stats }
    }

    /// The solution at any time of a run with [dense output](crate::Solver::dense_output), and otherwise at the times that were kept.
    pub fn interpolate(&self, t: f64) -> Result<Vec<T>, Error> {
        let kept = match &self.timeline {
            Some(timeline) => timeline.times.binary_search_by(|time| time.total_cmp(&t)).ok(),
            None => (0..self.len()).find(|&n| self.time(n) == t),
        };
        let Some(n) = kept else {
            let mut u = vec![T::default(); self.dimension()];
            let timeline = self.timeline.as_deref();
            return timeline
                .unwrap_or(&Timeline::default())
                .interpolate(t, cast_slice_mut(&mut u))
                .map(|()| u);
        };
        Ok(self.at(n).to_vec())
    }

    /// What [`interpolate`](Self::interpolate) works from: the ends of the steps, and for each step and each degree the
    /// components' Legendre coefficients.
    pub fn dense_output(&self) -> Option<(&[f64], &[T])> {
        let timeline = self.timeline.as_ref().filter(|timeline| timeline.knots.len() > 1)?;
        Some((&timeline.knots, cast_slice(&timeline.coefficients)))
    }

    /// The largest error that an adaptive run estimates, among all components and the times that it has kept. It includes what
    /// the equation has made of the errors of earlier steps.
    pub fn error_estimate(&self) -> Option<f64> {
        self.timeline.as_ref()?.error_estimate
    }

    /// The estimate for each of the [values](Self::values). A complex one has those of its two parts.
    pub fn errors(&self) -> Option<&[T]> {
        self.timeline
            .as_ref()
            .filter(|timeline| timeline.error_estimate.is_some())
            .map(|timeline| cast_slice(&timeline.errors))
    }

    /// The time and the components at which the problem's event has ended the run.
    pub fn event(&self) -> Option<(f64, &[T])> {
        self.timeline.as_ref()?.event.as_ref().map(|(t, u)| (*t, cast_slice(u)))
    }
}

impl<T: Number> fmt::Debug for Solution<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Solution");
        fields.field("len", &self.len()).field("dimension", &self.dimension()).field("stats", &self.stats);
        fields.finish_non_exhaustive()
    }
}

/// A march that stopped early: why, and the steps it finished. `?` turns it into an [`Error`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Failure<T: Number = f64> {
    /// The cause.
    pub error: Error,
    /// The steps before it; empty if the march never began.
    pub finished: Box<Solution<T>>,
}

impl<T: Number> fmt::Display for Failure<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}

impl<T: Number> std::error::Error for Failure<T> {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.error.source()
    }
}

impl<T: Number> From<Failure<T>> for Error {
    fn from(failure: Failure<T>) -> Self {
        failure.error
    }
}

impl<T: Number> From<Error> for Failure<T> {
    fn from(error: Error) -> Self {
        Self { error, finished: Box::new(Solution::empty(1.0, 1, 0)) }
    }
}

/// Changes the steps of an `outcome`, whether they are all or some.
pub(crate) fn map_steps<T: Number, U: Number>(
    outcome: Result<Solution<T>, Failure<T>>,
    map: impl FnOnce(Solution<T>) -> Solution<U>,
) -> Result<Solution<U>, Failure<U>> {
    match outcome {
        Ok(solution) => Ok(map(solution)),
        Err(Failure { error, finished }) => Err(Failure { error, finished: Box::new(map(*finished)) }),
    }
}

impl Ranks {
    /// As [`together`](Self::together), for a job that marches. If it fails on any rank, each keeps the steps that all
    /// have finished.
    pub fn march_together<T: Number>(
        &self,
        march: impl FnOnce() -> Result<Solution<T>, Failure<T>>,
    ) -> Result<Solution<T>, Failure<T>> {
        if !self.are_several() {
            return march();
        }
        let mut kept = None;
        let outcome = self.together(|| {
            let kept = kept.insert(Solution::empty(1.0, 1, 0));
            *kept = march().map_err(|Failure { error, finished }| {
                *kept = *finished;
                error
            })?;
            self.confirm(kept.values.iter().copied());
            Ok::<_, Error>(())
        });
        match (outcome, kept) {
            (Ok(()), Some(solution)) => Ok(solution),
            (Err(error), Some(mut finished)) => {
                finished.truncate(self.extremes(finished.len() as f64).0 as usize);
                Err(Failure { error, finished: finished.into() })
            }
            (outcome, None) => Err(outcome.expect_err("a job that succeeds has begun").into()),
        }
    }
}
