//! Data in time: a function or samples.

use super::solution::Solution;
use crate::algebra::number::{Number, Sample};
use crate::algebra::{add_scaled, all_finite, lagrange, norm};
use crate::error::{CallbackError, Error, Place, Result, require};
use crate::plan::settings::{Settings, Start};
use crate::runtime::interrupt::poll;
use crate::scheme::Scheme;
use bytemuck::{cast_slice, cast_slice_mut};
use std::borrow::Cow;

/// Data that have not doubled within so many bytes are no tail of a pulse, and are not worth keeping to find their peak.
const LEVEL_BYTES: usize = 1 << 24;

/// A right-hand side, or data to convolve.
///
/// Closures of time convert into a signal, and so does a reference to a [`Solution`]. That
/// must have dense output, or else be on the same grid and hold the times that the method needs.
///
/// ```
/// use parcq::{Method, Signal, Solver, kernels::Power};
///
/// let ramp: Vec<f64> = (0..=100).map(|n| n as f64 / 100.0).collect();
/// let solver = Solver::new(Method::Radau(2), 1.0, 100);
/// let integral = solver.convolve(&Power::new(-1.0), Signal::samples(&ramp, 1))?;
/// assert!((integral.last()[0] - 0.5).abs() < 1e-8);
/// # Ok::<(), parcq::Error>(())
/// ```
pub struct Signal<'a, T: Number = f64>(Given<'a, T>);

pub(crate) type Function<'a, T> = Box<dyn FnMut(f64, &mut Vec<T>) -> Result<(), CallbackError> + 'a>;

enum Source<'a, T: Number> {
    Function(Function<'a, T>),
    Samples { values: Cow<'a, [T]>, dimension: usize, on_stages: bool },
}

/// A solution is kept whole until the grid that it must fit is known.
enum Given<'a, T: Number> {
    Source(Source<'a, T>),
    Solution(&'a Solution<T>),
}

impl<'a, T: Number> Signal<'a, T> {
    /// A function of time.
    pub fn function<S: Sample<Number = T>>(mut function: impl FnMut(f64) -> S + 'a) -> Self {
        Self(Given::Source(Source::Function(Box::new(move |t, out| function(t).append_to(out)))))
    }

    pub(crate) fn of_function(function: Function<'a, T>) -> Self {
        Self(Given::Source(Source::Function(function)))
    }

    /// For a run whose times are not known beforehand.
    pub(crate) fn into_function(self) -> Result<Function<'a, T>> {
        let Given::Source(Source::Function(function)) = self.0 else {
            let reason = "samples belong to equal steps that are all kept; give a function of time, which may interpolate them";
            return Err(Error::invalid("data", reason));
        };
        Ok(function)
    }

    /// The same `value` at all times.
    pub(crate) fn constant(value: &'a [T]) -> Self {
        Self(Given::Source(Source::Function(Box::new(move |_, out| {
            out.extend_from_slice(value);
            Ok(())
        }))))
    }

    /// `steps + 1` samples on the grid, each of `dimension` components. For a method with stages
    /// they are interpolated by local polynomials of the method's order, of degree 9 at most.
    pub fn samples(values: impl Into<Cow<'a, [T]>>, dimension: usize) -> Self {
        Self(Given::Source(Source::Samples { values: values.into(), dimension, on_stages: false }))
    }

    /// Samples at the times of [`Solver::sample_times`](crate::Solver::sample_times), which are used as they are.
    /// If those do not start at `t = 0`, one more sample may go first for that time, which is otherwise taken as zero.
    pub fn stage_samples(values: impl Into<Cow<'a, [T]>>, dimension: usize) -> Self {
        Self(Given::Source(Source::Samples { values: values.into(), dimension, on_stages: true }))
    }
}

impl<'a, S: Sample, F: FnMut(f64) -> S + 'a> From<F> for Signal<'a, S::Number> {
    fn from(function: F) -> Self {
        Self::function(function)
    }
}

impl<'a, T: Number> From<&'a Solution<T>> for Signal<'a, T> {
    fn from(solution: &'a Solution<T>) -> Self {
        match solution.dense_output() {
            Some(_) => Self::function(|t| solution.interpolate(t)),
            None => Self(Given::Solution(solution)),
        }
    }
}

impl<T: Number> std::fmt::Debug for Signal<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Signal").finish_non_exhaustive()
    }
}

/// The time of `stage` in `block` of the discrete convolution.
#[inline]
pub(crate) fn time_of(settings: &Settings, block: usize, offset: f64) -> f64 {
    settings.t_end * ((block as f64 + offset) / settings.steps as f64)
}

/// The samples that a solution holds for another run.
fn samples_of<'a, T: Number>(
    solution: &'a Solution<T>,
    settings: &Settings,
    scheme: &Scheme,
) -> Result<Source<'a, T>> {
    let (steps, dimension) = (settings.steps, solution.dimension());
    let time = |n: usize| settings.origin.at(time_of(settings, n, 0.0));
    let on_grid = |n: usize| (solution.time(n) - time(n)).abs() <= 1e-12 * settings.t_end;
    require(solution.len() == steps + 1 && (0..=steps).all(on_grid), "data", || {
        format!(
            "the solution has {} samples up to t = {}, and this run needs {} samples up to t = {}, from {}; use one \
             grid for both, or interpolate it in a function of time",
            solution.len(),
            solution.time(solution.len().saturating_sub(1)),
            steps + 1,
            time(steps),
            time(0)
        )
    })?;
    let (given, needed) = (solution.stage_offsets(), scheme.offsets());
    let on_stages =
        given.len() == needed.len() && given.iter().zip(needed).all(|(a, b)| (a - b).abs() < 1e-12);
    require(on_stages || needed.iter().all(|&offset| offset == 0.0 || offset == 1.0), "data", || {
        format!(
            "the solution comes from another method, and lacks the stages of {}; use one method for both, \
             or pass its values as samples, which are interpolated",
            settings.method
        )
    })?;
    let values = if on_stages { solution.stages() } else { solution.values() };
    Ok(Source::Samples { values: values.into(), dimension, on_stages })
}

/// A signal, read on the grid of one run.
pub(crate) struct Reader<'a, T: Number> {
    source: Source<'a, T>,
    /// The value at `t = 0`, where the signal has one.
    initial: Vec<T>,
    pub dimension: usize,
    /// Samples before the first stage.
    leading: usize,
    window: usize,
    /// The first blocks of a function, if they were read ahead, and their largest norm.
    ahead: Vec<T>,
    largest: f64,
    /// The block at which reading ahead failed, and why.
    failure: Option<(usize, Error)>,
}

impl<'a, T: Number> Reader<'a, T> {
    pub fn new(signal: Signal<'a, T>, settings: &Settings, scheme: &Scheme) -> Result<Self> {
        let (mut source, mut initial) = match signal.0 {
            Given::Source(source) => (source, Vec::new()),
            Given::Solution(solution) => (samples_of(solution, settings, scheme)?, solution.at(0).to_vec()),
        };
        let mut leading = 0;
        match &mut source {
            Source::Function(function) => {
                function(settings.origin.t0, &mut initial).map_err(Error::callback(Place::Data(0.0)))?
            }
            Source::Samples { values, dimension, on_stages } => {
                let count = if *on_stages {
                    scheme.blocks(settings.steps) * scheme.stages()
                } else {
                    settings.steps + 1
                };
                let reason = || {
                    format!(
                        "expected {count} samples of {dimension} components, found {} numbers",
                        values.len()
                    )
                };
                let holds = |count: usize| Some(values.len()) == count.checked_mul(*dimension);
                let starts_late = *on_stages && scheme.offsets()[0] != 0.0;
                leading = usize::from(starts_late && holds(count + 1));
                require(holds(count + leading), "samples", reason)?;
                if starts_late && leading == 0 {
                    initial.resize(*dimension, T::default());
                } else {
                    initial = values[..*dimension].to_vec();
                }
            }
        }
        require(!initial.is_empty(), "data", || "it has no components".into())?;
        if settings.start == Start::Plain && !scheme.offsets().contains(&0.0) {
            // Nothing uses the value at t = 0 then, so the data may be infinite there.
            cast_slice_mut::<T, f64>(&mut initial)
                .iter_mut()
                .filter(|x| !x.is_finite())
                .for_each(|x| *x = 0.0);
        }
        let window = (scheme.order().min(9) + 1).next_multiple_of(2).min(settings.steps + 1);
        let (dimension, ahead) = (initial.len(), Vec::new());
        Ok(Self { source, dimension, initial, leading, window, ahead, largest: 0.0, failure: None })
    }

    /// Appends the value at `t = 0`.
    pub fn read_initial(&self, out: &mut Vec<T>) {
        out.extend(&self.initial);
    }

    /// The largest norm of the signal, or one that is `enough`. A function is read now as far as that takes, once
    /// and in order, and a failure is kept until its block is asked for.
    pub fn read_ahead(&mut self, settings: &Settings, scheme: &Scheme, enough: f64) -> f64 {
        let (d, initial) = (self.dimension, norm(cast_slice(&self.initial)));
        let largest = |values: &[T]| {
            let norms = values.chunks(d).map(|sample| norm(cast_slice(sample)));
            norms.take_while(|norm| norm.is_finite()).fold(initial, f64::max)
        };
        if let Source::Samples { values, .. } = &self.source {
            return largest(values);
        }
        let mut values = Vec::new();
        for block in self.ahead.len() / (scheme.stages() * d)..scheme.blocks(settings.steps) {
            let is_level = self.largest < 2.0 * initial && size_of_val(&self.ahead[..]) > LEVEL_BYTES;
            if self.largest >= enough || is_level || self.failure.is_some() {
                break;
            }
            values.clear();
            match self.read(settings, scheme, block, &mut values) {
                Ok(()) => {
                    self.largest = self.largest.max(largest(&values));
                    self.ahead.extend(&values);
                }
                Err(error) => self.failure = Some((block, error)),
            }
        }
        self.largest
    }

    /// All samples, if they are given on the grid of a multistep method, and none is missing.
    pub fn finite_samples(&self) -> Option<&[T]> {
        let Source::Samples { values, .. } = &self.source else { return None };
        (self.failure.is_none() && all_finite(cast_slice(values))).then_some(values)
    }

    /// Appends the values of all stages of `block`.
    #[inline(always)]
    pub fn read(
        &mut self,
        settings: &Settings,
        scheme: &Scheme,
        block: usize,
        out: &mut Vec<T>,
    ) -> Result<()> {
        let d = self.dimension;
        if block % 1024 == 1023 || d > 1024 {
            poll();
        }
        if let Some((_, error)) = self.failure.take_if(|(failed, _)| *failed == block) {
            return Err(error);
        }
        if let Some(known) = self.ahead.get(block * scheme.stages() * d..(block + 1) * scheme.stages() * d) {
            out.extend(known);
            return Ok(());
        }
        for (stage, &offset) in scheme.offsets().iter().enumerate() {
            let (start, t) = (out.len(), time_of(settings, block, offset));
            match &mut self.source {
                Source::Function(_) if t == 0.0 => out.extend(&self.initial),
                Source::Function(function) => {
                    function(settings.origin.at(t), out).map_err(Error::callback(Place::Data(t)))?
                }
                Source::Samples { values, on_stages: true, .. } => {
                    out.extend(&values[(self.leading + block * scheme.stages() + stage) * d..][..d])
                }
                Source::Samples { values, .. } if offset == 0.0 || offset == 1.0 => {
                    out.extend(&values[(block + offset as usize) * d..][..d])
                }
                Source::Samples { values, .. } => {
                    let first =
                        (block + 1).saturating_sub(self.window / 2).min(settings.steps + 1 - self.window);
                    let nodes: [f64; 10] = std::array::from_fn(|k| k as f64);
                    out.resize(start + d, T::default());
                    for k in 0..self.window {
                        let weight = lagrange(&nodes[..self.window], k, (block - first) as f64 + offset);
                        add_scaled(
                            cast_slice_mut(&mut out[start..]),
                            weight,
                            cast_slice(&values[(first + k) * d..][..d]),
                        );
                    }
                }
            }
            if out.len() != start + d {
                return Err(Error::shape(Place::Data(t), format!("{d} components"), out.len() - start));
            } else if !all_finite(cast_slice(&out[start..])) {
                return Err(Error::NotFinite { place: Place::Data(t) });
            }
        }
        Ok(())
    }
}
