//! A right-hand side in real numbers, and how a run on equal steps reads it.

use crate::algebra::{add_scaled, all_finite, lagrange, norm};
use crate::error::{CallbackError, Error, Place, Result, require};
use crate::kernel::Field;
use crate::plan::settings::{Settings, Start};
use crate::runtime::interrupt::poll;
use crate::scheme::Scheme;
use std::borrow::Cow;

/// Data that have not doubled within so many bytes are no tail of a pulse, and are not worth keeping to find their peak.
const LEVEL_BYTES: usize = 1 << 24;
/// The most samples that an interpolating polynomial goes through. Higher degrees magnify their noise.
const MOST_NODES: usize = 10;
/// So many numbers are read between two looks for an interrupt.
const POLL_EVERY: usize = 1024;

/// Appends the value at a time.
pub(crate) type Function<'a> = Box<dyn FnMut(f64, &mut Vec<f64>) -> Result<(), CallbackError> + 'a>;

pub(crate) enum Source<'a> {
    Function(Function<'a>),
    /// The initial value, plus this slope times the time since the start. An empty slope is zero.
    Line(Vec<f64>),
    /// On the grid, or else at the stages.
    Samples {
        values: Cow<'a, [f64]>,
        on_stages: bool,
    },
}

pub(crate) struct Data<'a> {
    pub source: Source<'a>,
    /// The value at the start.
    pub initial: Vec<f64>,
    /// The real numbers in one of the user's.
    pub parts: usize,
}

impl<'a> Data<'a> {
    /// For a run that starts at `t0`.
    pub fn of_function(mut function: Function<'a>, t0: f64, parts: usize) -> Result<Self> {
        let mut initial = Vec::new();
        function(t0, &mut initial).map_err(Error::callback(Place::Data(t0)))?;
        require(!initial.is_empty(), "data", || "it has no components".into())?;
        Ok(Self { source: Source::Function(function), initial, parts })
    }

    /// The same data, for one of several runs.
    pub fn lend(&mut self) -> Data<'_> {
        let source = match &mut self.source {
            Source::Function(function) => Source::Function(Box::new(function)),
            Source::Line(slope) => Source::Line(slope.clone()),
            Source::Samples { values, on_stages } => {
                Source::Samples { values: Cow::Borrowed(values), on_stages: *on_stages }
            }
        };
        Data { source, initial: self.initial.clone(), parts: self.parts }
    }

    pub fn field(&self) -> Field {
        if self.parts == 1 { Field::Real } else { Field::Complex }
    }

    /// That of a line; otherwise empty.
    pub fn slope(&self) -> &[f64] {
        if let Source::Line(slope) = &self.source { slope } else { &[] }
    }

    /// Whether they are the user's, who may have put pulses and jumps in them.
    pub fn may_be_rough(&self) -> bool {
        !matches!(self.source, Source::Line(_))
    }

    /// As a function that writes the value at any time, for a run that starts at `t0`.
    pub fn into_writer(mut self, t0: f64) -> impl FnMut(f64, &mut [f64]) -> Result<()> + 'a {
        let mut value = Vec::new();
        move |t, out| {
            match &mut self.source {
                Source::Function(function) => {
                    value.clear();
                    function(t, &mut value).map_err(Error::callback(Place::Data(t)))?;
                    self.require_length(value.len(), t)?;
                    out.copy_from_slice(&value);
                }
                Source::Line(slope) => {
                    out.copy_from_slice(&self.initial);
                    add_scaled(out, t - t0, slope);
                }
                Source::Samples { .. } => return Err(samples_need_steps()),
            }
            Ok(())
        }
    }

    #[inline]
    fn require_length(&self, length: usize, t: f64) -> Result<()> {
        if length == self.initial.len() {
            return Ok(());
        }
        let expected = format!("{} components", self.initial.len() / self.parts);
        Err(Error::shape(Place::Data(t), expected, length / self.parts))
    }
}

pub(crate) fn samples_need_steps() -> Error {
    Error::invalid(
        "data",
        "samples belong to equal steps; give those, or a function of time, which may interpolate them, or a solution with dense_output",
    )
}

/// The time since the start, at this `offset` within a `block` of the discrete convolution.
#[inline]
pub(crate) fn time_of(settings: &Settings, block: usize, offset: f64) -> f64 {
    settings.t_end * ((block as f64 + offset) / settings.steps as f64)
}

/// Data, read on the grid of one run.
pub(crate) struct Reader<'a> {
    pub data: Data<'a>,
    /// The first blocks of a function, if they were read ahead, and their largest norm.
    ahead: Vec<f64>,
    largest: f64,
    /// The block at which reading ahead failed, and why.
    failure: Option<(usize, Error)>,
}

impl<'a> Reader<'a> {
    pub fn new(mut data: Data<'a>, settings: &Settings, scheme: &Scheme) -> Self {
        if settings.start == Start::Plain && !scheme.offsets().contains(&0.0) {
            // Nothing uses the value at t = 0 then, so the data may be infinite there.
            data.initial.iter_mut().filter(|x| !x.is_finite()).for_each(|x| *x = 0.0);
        }
        Self { data, ahead: Vec::new(), largest: 0.0, failure: None }
    }

    /// The largest norm of the data, or one that is `enough`. A function is read now as far as that takes, once
    /// and in order, and a failure is kept until its block is asked for.
    pub fn read_ahead(&mut self, settings: &Settings, scheme: &Scheme, enough: f64) -> f64 {
        let (d, initial) = (self.data.initial.len(), norm(&self.data.initial));
        let largest = |values: &[f64]| {
            values.chunks(d).map(norm).take_while(|norm| norm.is_finite()).fold(initial, f64::max)
        };
        if let Source::Samples { values, .. } = &self.data.source {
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

    /// The samples of these `blocks`, if they are given on the grid of a multistep method and none is missing.
    pub fn finite_samples(&self, blocks: std::ops::Range<usize>) -> Option<&[f64]> {
        let Source::Samples { values, .. } = &self.data.source else { return None };
        Some(&values[blocks]).filter(|values| all_finite(values))
    }

    /// Appends the values of all stages of `block`.
    #[inline(always)]
    pub fn read(
        &mut self,
        settings: &Settings,
        scheme: &Scheme,
        block: usize,
        out: &mut Vec<f64>,
    ) -> Result<()> {
        let (d, stages) = (self.data.initial.len(), scheme.stages());
        if (block + 1).is_multiple_of(POLL_EVERY) || d > POLL_EVERY {
            poll();
        }
        if let Some((_, error)) = self.failure.take_if(|(failed, _)| *failed == block) {
            return Err(error);
        }
        if let Some(known) = self.ahead.get(block * stages * d..(block + 1) * stages * d) {
            out.extend(known);
            return Ok(());
        }
        for (stage, &offset) in scheme.offsets().iter().enumerate() {
            let (start, t) = (out.len(), time_of(settings, block, offset));
            match &mut self.data.source {
                Source::Function(_) if t == 0.0 => out.extend(&self.data.initial),
                Source::Function(function) => {
                    function(settings.origin.at(t), out).map_err(Error::callback(Place::Data(t)))?
                }
                Source::Line(slope) => {
                    out.extend(&self.data.initial);
                    add_scaled(&mut out[start..], t, slope);
                }
                Source::Samples { values, on_stages: true } => {
                    // A sample for t = 0 may go first, so they are counted from the end.
                    let left = (scheme.blocks(settings.steps) - block) * stages - stage;
                    out.extend(&values[values.len() - left * d..][..d])
                }
                Source::Samples { values, .. } if offset == 0.0 || offset == 1.0 => {
                    out.extend(&values[(block + offset as usize) * d..][..d])
                }
                Source::Samples { values, .. } => {
                    out.resize(start + d, 0.0);
                    interpolate(values, scheme.order(), block, offset, &mut out[start..]);
                }
            }
            self.data.require_length(out.len() - start, t)?;
            if !all_finite(&out[start..]) {
                return Err(Error::NotFinite { place: Place::Data(t) });
            }
        }
        Ok(())
    }
}

/// Adds the value at this `offset` after the sample `step`, by a local polynomial of this `order`.
fn interpolate(samples: &[f64], order: usize, step: usize, offset: f64, out: &mut [f64]) {
    let count = samples.len() / out.len();
    let window = (order + 1).next_multiple_of(2).min(MOST_NODES).min(count);
    let first = (step + 1).saturating_sub(window / 2).min(count - window);
    let nodes: [f64; MOST_NODES] = std::array::from_fn(|k| k as f64);
    for (k, sample) in samples.chunks_exact(out.len()).skip(first).take(window).enumerate() {
        add_scaled(out, lagrange(&nodes[..window], k, (step - first) as f64 + offset), sample);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn samples_of_a_cubic_are_interpolated_exactly_up_to_both_ends() {
        let cubic = |x: f64| x * x * x - 4.0 * x;
        let samples = Vec::from_iter((0..9).map(|n| cubic(n as f64)));
        for step in 0..8 {
            let mut value = [0.0];
            super::interpolate(&samples, 3, step, 0.3, &mut value);
            assert!((value[0] - cubic(step as f64 + 0.3)).abs() < 1e-12);
        }
    }
}
