//! The data of a convolution in time, and what it does if they do not vanish at `t = 0`.

use crate::algebra::number::Number;
use crate::algebra::{add_scaled, all_finite, norm, view};
use crate::error::{Error, Place, Result};
use crate::kernel::{DataShape, Evaluator};
use crate::plan::settings::Start;
use crate::plan::{Budget, Stats};
use crate::runtime::ranks::Agreement;
use crate::start::{Convolution, JumpWeights, Lubich, integers};
use crate::stepper::signal::{Reader, time_of};
use crate::stepper::solution::Solution;
use crate::weights::in_time::Filters;
use crate::weights::{Far, Job, Limit};
use num_complex::Complex64;
use std::borrow::Cow;

/// The blocks that the ranks compare in one message.
const BLOCKS_AT_ONCE: usize = 64;

/// The data of a convolution. They are read when the first pass has found room for them.
pub(super) struct Data<'a, T: Number> {
    reader: Option<Reader<'a, T>>,
    pub shape: DataShape,
    /// `g(0)`, and the samples of all blocks.
    initial: Vec<T>,
    samples: Vec<T>,
}

impl<'a, T: Number> Data<'a, T> {
    pub fn new(reader: Reader<'a, T>) -> Self {
        let shape = DataShape::of::<T>(reader.dimension);
        Self { reader: Some(reader), shape, initial: Vec::new(), samples: Vec::new() }
    }

    /// `g(0)`, and the samples.
    pub fn read(&mut self, job: Job<'_>) -> Result<(&[f64], Cow<'_, [f64]>)> {
        if let Some(reader) = self.reader.take() {
            (self.initial, self.samples) = read_samples(job, reader)?;
        }
        Ok((bytemuck::cast_slice(&self.initial), Cow::Borrowed(bytemuck::cast_slice(&self.samples))))
    }

    /// The real numbers at one time.
    pub fn width(&self) -> usize {
        self.shape.dimension.unwrap_or(1) * T::PARTS
    }

    /// Once they are read.
    pub fn samples(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(&mut self.samples)
    }
}

/// The largest norm among vectors of this `width`.
pub(super) fn largest_norm(vectors: &[f64], width: usize) -> f64 {
    vectors.chunks_exact(width).map(norm).fold(0.0, f64::max)
}

fn read_samples<T: Number>(
    Job { settings, scheme, .. }: Job<'_>,
    mut reader: Reader<'_, T>,
) -> Result<(Vec<T>, Vec<T>)> {
    let blocks = scheme.blocks(settings.steps);
    let (mut initial, mut samples) =
        (Vec::new(), Vec::with_capacity(blocks * scheme.stages() * reader.dimension));
    reader.read_initial(&mut initial);
    if !all_finite(bytemuck::cast_slice(&initial)) {
        return Err(Error::NotFinite { place: Place::Data(0.0) });
    }
    (0..blocks).try_for_each(|block| reader.read(settings, scheme, block, &mut samples))?;
    let mut agreement = Agreement::new(&settings.ranks);
    for (block, values) in samples.chunks_mut(scheme.stages() * reader.dimension * BLOCKS_AT_ONCE).enumerate()
    {
        let place = Place::Data(time_of(settings, block * BLOCKS_AT_ONCE, 0.0));
        agreement.settle(place, bytemuck::cast_slice_mut(values), None)?;
    }
    agreement.settle(Place::Data(0.0), bytemuck::cast_slice_mut(&mut initial), None)?;
    Ok((initial, samples))
}

#[derive(Default)]
pub(super) struct Beginning {
    /// `K(∞)·g(0)`, where the quadrature gives no value at `t = 0`.
    initial: Option<Vec<f64>>,
    lubich: Option<Lubich>,
    /// What was added to the samples of a unit jump. The instant part of the kernel must not pass it on.
    jump: JumpWeights,
    /// The share of a grid value that the method carries to the next.
    carry: f64,
    stats: Stats,
}

impl Beginning {
    /// `initial` is `g(0)`. Corrections take that value out of the `samples`.
    pub fn new(
        job: Job<'_>,
        evaluator: &Evaluator,
        filters: Option<&Filters>,
        initial: &[f64],
        samples: &mut Cow<'_, [f64]>,
    ) -> Result<Self> {
        let (Job { settings, scheme, .. }, convolution) = (job, Convolution { job, evaluator, filters });
        let (mut beginning, d) = (Self::default(), initial.len());
        if settings.start == Start::Plain {
            return Ok(beginning);
        }
        let jumps = norm(initial) > Budget::new(settings.tol).initial_data * largest_norm(samples, d);
        if !jumps && filters.is_none() && settings.start.is_automatic() {
            return Ok(beginning);
        }
        // The evaluator's own count takes the evaluations that look at infinity.
        let uncounted = &mut Stats::default();
        let far = if jumps { convolution.far(3, uncounted)? } else { None };
        let at_zero = match &far {
            Some(far) => far.times(initial)?,
            None => match filters.filter(|_| jumps).map(Filters::limit).transpose()? {
                Some(Limit::Finite(limit)) => {
                    let initial: Vec<Complex64> = initial.iter().map(Complex64::from).collect();
                    let image = limit.times(f64::INFINITY.into(), view(&initial, d, 1))?;
                    image.col_as_slice(0).iter().map(|value| value.re).collect()
                }
                _ => vec![0.0; evaluator.outline.form.rows],
            },
        };
        if jumps && filters.is_none() && far.is_none() {
            log::warn!(
                "the kernel fails for very large s, so the value at t = 0 is unknown, and given as zero"
            );
        }
        (beginning.initial, beginning.carry) = (Some(at_zero), scheme.output().0);
        let Some(method) = scheme.multistep() else { return Ok(beginning) };
        let exponents = match &settings.start {
            Start::Exponents(exponents) => Some(exponents.clone()),
            _ => {
                let growth = far.as_ref().map_or(0.0, Far::growth);
                let is_rough = (method.order == 2 && jumps && convolution.may_be_rough())
                    || !convolution.powers(uncounted)?.fractional.is_empty();
                convolution.wants_moments(method, growth, is_rough).then(|| integers(method.order))
            }
        };
        let samples = samples.to_mut();
        if let Some(exponents) = exponents {
            let moments = |kept: &[f64]| convolution.short_moments(kept, &mut beginning.stats);
            let mut lubich = Lubich::new(job, d, exponents, Some(initial.to_vec()), moments)?;
            lubich.fit(&samples[d..][..d * lubich.fitted_steps()]);
            samples[..d].fill(0.0);
            for (step, pulse) in lubich.fitted_pulses() {
                add_scaled(&mut samples[step * d..], 1.0, &pulse);
            }
            beginning.lubich = Some(lubich);
        } else {
            beginning.jump = convolution.jump_weights(method, true);
            let first = samples.chunks_exact_mut(d).take(beginning.jump.weights.len()).enumerate();
            first.for_each(|(step, sample)| beginning.jump.correct(step, sample, initial));
        }
        Ok(beginning)
    }

    pub fn correct(&self, solution: &mut Solution) {
        solution.stats.add_work(self.stats);
        for (k, value) in solution.values.chunks_exact_mut(solution.width).enumerate() {
            match (solution.chosen.as_ref().map_or(k, |chosen| chosen[k]), &self.initial, &self.lubich) {
                (0, Some(initial), _) => value.copy_from_slice(initial),
                (step, _, Some(lubich)) => lubich.add_correction(step, value),
                (step, Some(initial), _) if step < self.jump.weights.len() => {
                    add_scaled(value, -self.jump.weights[step], initial)
                }
                (step, Some(initial), _) if self.carry != 0.0 => {
                    add_scaled(value, self.carry.powf(step as f64), initial)
                }
                _ => {}
            }
        }
    }
}
