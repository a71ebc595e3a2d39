//! The data and the result of a convolution, and what it does if the data do not vanish at `t = 0`.

use crate::algebra::{add_scaled, all_finite, norm, peak};
use crate::error::{Error, Place, Result};
use crate::kernel::DataShape;
use crate::plan::settings::{History, Start};
use crate::plan::{Budget, Stats};
use crate::runtime::ranks::Agreement;
use crate::start::{self, Convolution, Facts, Lubich, Onset, Pulses, Treatment, decide};
use crate::stepper::data::{Reader, time_of};
use crate::stepper::solution::Solution;
use crate::weights::{Job, Limit};
use std::borrow::Cow;

/// The blocks that the ranks compare in one message.
const BLOCKS_AT_ONCE: usize = 64;

/// The usual error of the weights, in tolerances.
pub(super) const USUAL_ERROR: f64 = 0.05;

/// A result, and what its errors follow.
pub(super) struct Run {
    pub solution: Solution,
    /// By how much the kernel multiplies data: at a frequency that feels the whole run, and at that of `W_0`.
    pub gains: [f64; 2],
    /// The tolerance of its weights, the size that it is relative to, and the relative error that the checks found.
    pub tol: f64,
    pub largest: f64,
    pub measured: f64,
    pub drift: f64,
}

/// The data of a convolution. They are read when the first pass has found room for them.
pub(super) struct Data<'a> {
    reader: Option<Reader<'a>>,
    pub shape: DataShape,
    /// `g(0)`, and the samples of all blocks once they are read.
    initial: Vec<f64>,
    pub samples: Vec<f64>,
}

impl<'a> Data<'a> {
    pub fn new(reader: Reader<'a>) -> Self {
        let initial = reader.data.initial.clone();
        let shape =
            DataShape { field: reader.data.field(), dimension: Some(initial.len() / reader.data.parts) };
        Self { reader: Some(reader), shape, initial, samples: Vec::new() }
    }

    fn read(&mut self, Job { settings, scheme, .. }: Job<'_>) -> Result<()> {
        if let Some(mut reader) = self.reader.take() {
            if !all_finite(&self.initial) {
                return Err(Error::NotFinite { place: Place::Data(0.0) });
            }
            let (blocks, size) = (scheme.blocks(settings.steps), scheme.stages() * self.width());
            self.samples.reserve_exact(blocks * size);
            (0..blocks).try_for_each(|block| reader.read(settings, scheme, block, &mut self.samples))?;
            let mut agreement = Agreement::new(&settings.resources.ranks);
            for (k, values) in self.samples.chunks_mut(size * BLOCKS_AT_ONCE).enumerate() {
                agreement.settle(Place::Data(time_of(settings, k * BLOCKS_AT_ONCE, 0.0)), values, None)?;
            }
            agreement.settle(Place::Data(0.0), &mut self.initial, None)?;
        }
        Ok(())
    }

    /// What `apply` makes of the samples, with both corrected for the start.
    pub fn convolve(
        &mut self,
        convolution @ Convolution { job, evaluator, filters }: Convolution<'_>,
        apply: impl FnOnce(&[f64]) -> Result<Solution>,
    ) -> Result<Solution> {
        self.read(job)?;
        let (Job { settings, scheme, .. }, initial, d) = (job, &self.initial, self.width());
        if settings.start == Start::Plain {
            return apply(&self.samples);
        }
        let jumps = norm(initial) > Budget::new(settings.tol).initial_data * largest_norm(&self.samples, d);
        let data = if jumps { start::Data::Jump } else { start::Data::AtRest };
        let mut facts = Facts {
            kernel: convolution.facts(),
            is_bounded: filters.is_some_and(|filters| filters.plan().history == History::Exponentials),
            ..Facts::new(settings, scheme, &Onset::Convolution, data)
        };
        // `K(∞)·g(0)`. The evaluator's own count takes the evaluations that look at infinity.
        let (mut at_zero, uncounted) = (vec![0.0; evaluator.outline.form.rows], &mut Stats::default());
        match filters {
            _ if !jumps => {}
            Some(filters) => {
                if let Limit::Finite(limit) = filters.limit()? {
                    limit.for_each_entry(d, |row, col, entry| at_zero[row] += entry.re * initial[col]);
                }
            }
            None => match convolution.far(3, uncounted)? {
                Some(far) => (at_zero, facts.kernel.growth) = (far.times(initial)?, Some(far.growth())),
                None => log::warn!(
                    "the kernel fails for very large s, so the value at t = 0 is unknown, and given as zero"
                ),
            },
        }
        if settings.start.is_automatic() && !facts.is_quiet() {
            convolution.find_powers(&mut facts.kernel, uncounted)?;
        }
        let (mut samples, mut stats) = (Cow::Borrowed(&self.samples[..]), Stats::default());
        let correct: &dyn Fn(usize, &mut [f64]) = match (decide(&facts), scheme.multistep()) {
            (Treatment::Plain, _) => return apply(&samples),
            (Treatment::OfData(corrections), _) => &{
                let mut lubich = Lubich::new(convolution, &corrections, Some(initial), &mut stats)?;
                let (first, later) = samples.to_mut().split_at_mut(d);
                first.fill(0.0);
                let pulses = lubich.fit(later);
                for (step, sample) in (1..pulses.end()).zip(later.chunks_exact_mut(d)) {
                    pulses.add_to_data(step, &lubich.coefficients, sample);
                }
                move |step, value| lubich.add_correction(step, value)
            },
            (treatment, Some(method)) => &{
                let jump = Pulses::of_jump(scheme, method, settings.steps, treatment == Treatment::Gregory);
                let first = (0..jump.end()).zip(samples.to_mut().chunks_exact_mut(d));
                first.for_each(|(step, sample)| jump.add_to_data(step, initial, sample));
                // The instant part of the kernel must not pass the pulses on.
                let at_zero = &at_zero;
                move |step, value| jump.add(step, -1.0, at_zero, value)
            },
            // The method may carry a share of each grid value to the next.
            (_, None) => &|step, value| add_scaled(value, scheme.output().0.powf(step as f64), &at_zero),
        };
        let mut solution = apply(&samples)?;
        solution.stats.add_work(stats);
        for (k, value) in solution.values.chunks_exact_mut(solution.width).enumerate() {
            match solution.chosen.as_ref().map_or(k, |chosen| chosen[k]) {
                0 => value.copy_from_slice(&at_zero),
                step => correct(step, value),
            }
        }
        Ok(solution)
    }

    /// The real numbers at one time.
    pub fn width(&self) -> usize {
        self.initial.len()
    }
}

/// The largest norm among vectors of this `width`.
pub(super) fn largest_norm(vectors: &[f64], width: usize) -> f64 {
    if width == 1 { peak(vectors) } else { vectors.chunks_exact(width).map(norm).fold(0.0, f64::max) }
}
