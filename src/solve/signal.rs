//! Data in time, as users give them: a function, samples or a solution.

use crate::algebra::number::{Number, Sample};
use crate::error::{Result, require};
use crate::plan::settings::Settings;
use crate::scheme::Scheme;
use crate::stepper::data::{Data, Function, Source, samples_need_steps, time_of};
use crate::stepper::solution::{Engine, Solution};
use bytemuck::cast_slice;
use std::any::Any;
use std::borrow::Cow;

/// Two grids are the same if their times differ by less than this share of the run, or of a step.
const SAME_GRID: f64 = 1e-12;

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

enum Given<'a, T: Number> {
    Function(Function<'a>),
    Samples { values: Cow<'a, [T]>, dimension: usize, on_stages: bool },
    Solution(&'a Solution<T>),
}

/// The user's `function` of time, in real numbers.
pub(crate) fn real_function<'a, S: Sample>(mut function: impl FnMut(f64) -> S + 'a) -> Function<'a> {
    let mut value = Vec::new();
    Box::new(move |t, out| {
        if let Some(out) = (out as &mut dyn Any).downcast_mut() {
            return function(t).append_to(out);
        }
        value.clear();
        function(t).append_to(&mut value).map(|()| out.extend_from_slice(cast_slice(&value)))
    })
}

impl<'a, T: Number> Signal<'a, T> {
    /// A function of time.
    pub fn function<S: Sample<Number = T>>(function: impl FnMut(f64) -> S + 'a) -> Self {
        Self(Given::Function(real_function(function)))
    }

    /// `steps + 1` samples on the grid, each of `dimension` components. For a method with stages
    /// they are interpolated by local polynomials of the method's order, of degree 9 at most.
    pub fn samples(values: impl Into<Cow<'a, [T]>>, dimension: usize) -> Self {
        Self(Given::Samples { values: values.into(), dimension, on_stages: false })
    }

    /// Samples at the times of [`Solver::sample_times`](crate::Solver::sample_times), which are used as they are.
    /// If those do not start at `t = 0`, one more sample may go first for that time, which is otherwise taken as zero.
    pub fn stage_samples(values: impl Into<Cow<'a, [T]>>, dimension: usize) -> Self {
        Self(Given::Samples { values: values.into(), dimension, on_stages: true })
    }

    /// In real numbers, if it fits a run with these `settings`.
    pub(crate) fn into_data(self, settings: &Settings) -> Result<Data<'a>> {
        let scheme = || Scheme::new(&settings.method, std::f64::consts::FRAC_PI_2);
        match self.0 {
            Given::Function(function) => Data::of_function(function, settings.origin.t0, T::PARTS),
            Given::Solution(solution) if solution.dense_output().is_some() => {
                // Equal steps give the same data whether or not they have kept their dense output.
                let has_samples = solution.engine() == Engine::Equal && !settings.control.is_adaptive;
                let samples =
                    has_samples.then(|| data_of(solution, settings, &scheme()?)).and_then(Result::ok);
                samples.map_or_else(|| Self::function(|t| solution.interpolate(t)).into_data(settings), Ok)
            }
            _ if settings.control.is_adaptive => Err(samples_need_steps()),
            Given::Solution(solution) => data_of(solution, settings, &scheme()?),
            Given::Samples { values, dimension, on_stages } => {
                require(dimension > 0, "data", || "it has no components".into())?;
                let (mut count, mut starts_late) = (settings.steps + 1, false);
                if on_stages {
                    let scheme = scheme()?;
                    count = scheme.blocks(settings.steps) * scheme.stages();
                    starts_late = scheme.offsets()[0] != 0.0;
                }
                let holds = |count: usize| Some(values.len()) == count.checked_mul(dimension);
                require(holds(count) || (starts_late && holds(count + 1)), "samples", || {
                    format!(
                        "expected {count} samples of {dimension} components, found {} numbers",
                        values.len()
                    )
                })?;
                let mut initial = cast_slice(&values[..dimension]).to_vec();
                if starts_late && holds(count) {
                    initial.fill(0.0);
                }
                let values = match values {
                    Cow::Borrowed(values) => Cow::Borrowed(cast_slice(values)),
                    Cow::Owned(values) => Cow::Owned(cast_slice(&values).to_vec()),
                };
                Ok(Data { source: Source::Samples { values, on_stages }, initial, parts: T::PARTS })
            }
        }
    }
}

impl<'a, S: Sample, F: FnMut(f64) -> S + 'a> From<F> for Signal<'a, S::Number> {
    fn from(function: F) -> Self {
        Self::function(function)
    }
}

impl<'a, T: Number> From<&'a Solution<T>> for Signal<'a, T> {
    fn from(solution: &'a Solution<T>) -> Self {
        Self(Given::Solution(solution))
    }
}

impl<T: Number> std::fmt::Debug for Signal<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Signal").finish_non_exhaustive()
    }
}

/// The samples that a `solution` holds for another run.
fn data_of<'a, T: Number>(
    solution: &'a Solution<T>,
    settings: &Settings,
    scheme: &Scheme,
) -> Result<Data<'a>> {
    let steps = settings.steps;
    let time = |n: usize| settings.origin.at(time_of(settings, n, 0.0));
    let on_grid = |n: usize| (solution.time(n) - time(n)).abs() <= SAME_GRID * settings.t_end;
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
        given.len() == needed.len() && given.iter().zip(needed).all(|(a, b)| (a - b).abs() < SAME_GRID);
    require(on_stages || needed.iter().all(|&offset| offset == 0.0 || offset == 1.0), "data", || {
        format!(
            "the solution comes from another method, and lacks the stages of {}; use one method for both, \
             or pass its values as samples, which are interpolated",
            settings.method
        )
    })?;
    let values = cast_slice(if on_stages { solution.stages() } else { solution.values() }).into();
    let initial = cast_slice(solution.at(0)).to_vec();
    Ok(Data { source: Source::Samples { values, on_stages }, initial, parts: T::PARTS })
}
