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

/// Values on the grid `t_n = t₀ + n·τ`, from `n = 0`; or at the steps that were asked for; or at the times that an
/// [adaptive](crate::Solver::adaptive) run has kept.
#[derive(Clone, PartialEq)]
pub struct Solution<T = f64> {
    /// Zero until the solution goes to the user.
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
    timeline: Option<Box<Timeline>>,
    pub(crate) stats: Stats,
    /// The path of the march that this came from, and otherwise `Auto`.
    pub(crate) history: History,
    number: PhantomData<T>,
}

impl<T: Number> Solution<T> {
    /// No values yet, on the grid of a run.
    pub(crate) fn on_grid(settings: &Settings, scheme: &Scheme, width: usize) -> Self {
        let offsets = if scheme.multistep().is_some() { Vec::new() } else { scheme.offsets().to_vec() };
        Self { offsets, ..Self::empty(settings.t_end, settings.steps, width) }
    }

    pub(crate) fn on_timeline(width: usize, values: Vec<f64>, timeline: Timeline, stats: Stats) -> Self {
        Self { values, timeline: Some(timeline.into()), stats, ..Self::empty(1.0, 1, width) }
    }

    /// With the stages of the `run` that it was recorded from, if it has kept all of its steps.
    pub(crate) fn with_stages_of(self, run: Self) -> Self {
        let is_whole = self.len() == run.len() && (0..run.len()).all(|n| self.time(n) == run.time(n));
        if is_whole { Self { timeline: self.timeline, stats: self.stats, ..run } } else { self }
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
            stats,
            history,
            number: PhantomData,
        }
    }

    /// In the user's time.
    pub(crate) fn dated(self, origin: Origin) -> Self {
        if origin.t0 == 0.0 { self } else { Self { origin, ..self } }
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
                .map(|own| Timeline { times: own.times.clone(), ..Timeline::default() }.into()),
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
        let step = self.chosen.as_ref().and_then(|chosen| chosen.get(n)).unwrap_or(&n);
        self.origin.at(self.t_end * (*step as f64 / self.steps as f64))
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

    /// The counts of the run.
    pub fn stats(&self) -> Stats {
        let on_grid = if self.chosen.is_some() { self.steps } else { self.len().saturating_sub(1) };
        Stats { steps: if self.timeline.is_some() { self.stats.steps } else { on_grid }, ..self.stats }
    }

    /// The solution at any time of an [adaptive](crate::Solver::adaptive) run with
    /// [dense output](crate::Solver::dense_output), and otherwise at the times that were kept.
    pub fn interpolate(&self, t: f64) -> Result<Vec<T>, Error> {
        let kept = match &self.timeline {
            Some(timeline) => timeline.times.binary_search_by(|own| own.total_cmp(&t)).ok(),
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
        let timeline = self.timeline.as_ref().filter(|own| own.knots.len() > 1)?;
        Some((&timeline.knots, cast_slice(&timeline.coefficients)))
    }

    /// The largest error that an adaptive run estimates, among all components and the times that it has kept. It includes what
    /// the equation has made of the errors of earlier steps.
    pub fn error_estimate(&self) -> Option<f64> {
        self.timeline.as_ref()?.error_estimate
    }

    /// The estimate for each of the [values](Self::values). A complex one has those of its two parts.
    pub fn errors(&self) -> Option<&[T]> {
        self.timeline.as_ref().filter(|own| own.error_estimate.is_some()).map(|own| cast_slice(&own.errors))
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
pub(crate) fn map_steps<T: Number>(
    outcome: Result<Solution<T>, Failure<T>>,
    map: impl FnOnce(Solution<T>) -> Solution<T>,
) -> Result<Solution<T>, Failure<T>> {
    match outcome {
        Ok(solution) => Ok(map(solution)),
        Err(Failure { error, finished }) => Err(Failure { error, finished: Box::new(map(*finished)) }),
    }
}

/// Runs a `march` as a [job](Ranks::together) of all ranks. If it fails on any, each keeps the steps that all have finished.
/// The outcome is in the user's time.
pub(crate) fn march_together<T: Number>(
    ranks: &Ranks,
    origin: Origin,
    march: impl FnOnce() -> Result<Solution<T>, Failure<T>>,
) -> Result<Solution<T>, Failure<T>> {
    let outcome = if ranks.are_several() { on_several(ranks, march) } else { march() };
    map_steps(outcome, |solution| solution.dated(origin))
        .map_err(|Failure { error, finished }| Failure { error: origin.date(error), finished })
}

fn on_several<T: Number>(
    ranks: &Ranks,
    march: impl FnOnce() -> Result<Solution<T>, Failure<T>>,
) -> Result<Solution<T>, Failure<T>> {
    let mut kept = None;
    let outcome = ranks.together(|| {
        let kept = kept.insert(Solution::empty(1.0, 1, 0));
        *kept = march().map_err(|Failure { error, finished }| {
            *kept = *finished;
            error
        })?;
        ranks.confirm(kept.values.iter().copied());
        Ok::<_, Error>(())
    });
    match (outcome, kept) {
        (Ok(()), Some(solution)) => Ok(solution),
        (Err(error), Some(mut finished)) => {
            finished.truncate(ranks.extremes(finished.len() as f64).0 as usize);
            Err(Failure { error, finished: finished.into() })
        }
        (outcome, None) => Err(outcome.expect_err("a job that succeeds has begun").into()),
    }
}
