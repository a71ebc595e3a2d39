//! Data in time: a function or samples.

use crate::algebra::{add_scaled, all_finite, lagrange, norm};
use crate::error::{CallbackError, Error, Place, Result, require};
use crate::number::{Number, Sample};
use crate::scheme::Scheme;
use crate::settings::Settings;
use bytemuck::{cast_slice, cast_slice_mut};
use std::borrow::Cow;

/// A right-hand side, or data to convolve.
///
/// Closures of time convert into a signal, and so does a reference to a [`Solution`](crate::Solution).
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
pub struct Signal<'a, T: Number = f64>(Source<'a, T>);

type Function<'a, T> = Box<dyn FnMut(f64, &mut Vec<T>) -> Result<(), CallbackError> + 'a>;

enum Source<'a, T: Number> {
    Function(Function<'a, T>),
    Samples { values: Cow<'a, [T]>, dimension: usize, on_stages: bool },
}

impl<'a, T: Number> Signal<'a, T> {
    /// A function of time.
    pub fn function<S: Sample<Number = T>>(mut function: impl FnMut(f64) -> S + 'a) -> Self {
        Self(Source::Function(Box::new(move |t, out| function(t).append_to(out))))
    }

    /// `steps + 1` samples on the grid, each of `dimension` components. For a method with stages
    /// they are interpolated by local polynomials of the method's order, of degree 9 at most.
    pub fn samples(values: impl Into<Cow<'a, [T]>>, dimension: usize) -> Self {
        Self(Source::Samples { values: values.into(), dimension, on_stages: false })
    }

    /// Samples at the times of [`Solver::sample_times`](crate::Solver::sample_times), which are used as they are.
    /// If those do not start at `t = 0`, one more sample may go first for that time, which is otherwise taken as zero.
    pub fn stage_samples(values: impl Into<Cow<'a, [T]>>, dimension: usize) -> Self {
        Self(Source::Samples { values: values.into(), dimension, on_stages: true })
    }
}

impl<'a, S: Sample, F: FnMut(f64) -> S + 'a> From<F> for Signal<'a, S::Number> {
    fn from(function: F) -> Self {
        Self::function(function)
    }
}

impl<'a, T: Number> From<&'a crate::Solution<T>> for Signal<'a, T> {
    fn from(solution: &'a crate::Solution<T>) -> Self {
        Self::stage_samples(solution.stages(), solution.dimension())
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

/// A signal, read on the grid of one run.
pub(crate) struct Reader<'a, T: Number> {
    source: Source<'a, T>,
    /// The value at `t = 0`, where the signal has one.
    initial: Vec<T>,
    pub dimension: usize,
    /// Samples before the first stage.
    leading: usize,
    window: usize,
    /// The block at which reading ahead failed, and why.
    failure: Option<(usize, Error)>,
}

impl<'a, T: Number> Reader<'a, T> {
    pub fn new(signal: Signal<'a, T>, settings: &Settings, scheme: &Scheme) -> Result<Self> {
        let Signal(mut source) = signal;
        let (mut initial, mut leading) = (Vec::new(), 0);
        match &mut source {
            Source::Function(function) => {
                function(0.0, &mut initial).map_err(Error::callback(Place::Data(0.0)))?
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
                initial = if starts_late && leading == 0 {
                    vec![T::default(); *dimension]
                } else {
                    values[..*dimension].to_vec()
                };
            }
        }
        require(!initial.is_empty(), "data", || "it has no components".into())?;
        let window = (scheme.order().min(9) + 1).next_multiple_of(2).min(settings.steps + 1);
        Ok(Self { source, dimension: initial.len(), initial, leading, window, failure: None })
    }

    /// Appends the value at `t = 0`.
    pub fn read_initial(&self, out: &mut Vec<T>) {
        out.extend(&self.initial);
    }

    /// Reads the whole signal now, once and in order, and returns its largest norm. A failure is
    /// kept until its block is asked for.
    pub fn read_ahead(&mut self, settings: &Settings, scheme: &Scheme) -> f64 {
        let mut values = Vec::new();
        let mut blocks = 0..scheme.blocks(settings.steps);
        self.failure =
            blocks.find_map(|block| Some((block, self.read(settings, scheme, block, &mut values).err()?)));
        let sound =
            self.failure.as_ref().map_or(values.len(), |(block, _)| block * scheme.stages() * self.dimension);
        let largest =
            values[..sound].chunks(self.dimension).map(|sample| norm(cast_slice(sample))).fold(0.0, f64::max);
        (self.source, self.leading) =
            (Source::Samples { values: values.into(), dimension: self.dimension, on_stages: true }, 0);
        largest
    }

    /// Appends the values of all stages of `block`.
    #[inline]
    pub fn read(
        &mut self,
        settings: &Settings,
        scheme: &Scheme,
        block: usize,
        out: &mut Vec<T>,
    ) -> Result<()> {
        let d = self.dimension;
        if let Some((_, error)) = self.failure.take_if(|(failed, _)| *failed == block) {
            return Err(error);
        }
        for (stage, &offset) in scheme.offsets().iter().enumerate() {
            let (start, t) = (out.len(), time_of(settings, block, offset));
            match &mut self.source {
                Source::Function(_) if t == 0.0 => out.extend(&self.initial),
                Source::Function(function) => function(t, out).map_err(Error::callback(Place::Data(t)))?,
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
