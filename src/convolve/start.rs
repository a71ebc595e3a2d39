//! The data of a convolution in time, and what it does if they do not vanish at `t = 0`.

use crate::algebra::{add_scaled, all_finite, peak, view};
use crate::error::{Error, Place, Result};
use crate::in_time::Filters;
use crate::kernel::Evaluator;
use crate::number::Number;
use crate::ranks::Agreement;
use crate::settings::Start;
use crate::signal::{Reader, time_of};
use crate::solution::{Solution, Stats};
use crate::step::{Convolution, Lubich, integers};
use crate::weights::{Job, Limit};
use num_complex::Complex64;

/// The blocks that the ranks compare in one message.
const BLOCKS_AT_ONCE: usize = 64;

/// `g(0)`, and the samples of all blocks.
pub(super) fn read_samples<T: Number>(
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
    jump: Vec<f64>,
    stats: Stats,
}

impl Beginning {
    /// `initial` is `g(0)`. Corrections take that value out of the `samples`.
    pub fn new(
        job: Job<'_>,
        evaluator: &Evaluator,
        filters: Option<&Filters>,
        initial: &[f64],
        samples: &mut [f64],
    ) -> Result<Self> {
        let (Job { settings, scheme, .. }, convolution) = (job, Convolution { job, evaluator, filters });
        let (mut beginning, d) = (Self::default(), initial.len());
        let exponents = match (&settings.start, scheme.multistep()) {
            (Start::Plain, _) => return Ok(beginning),
            (Start::Exponents(exponents), _) => Some(exponents.clone()),
            (_, None) => None,
            _ if !convolution.corrects_jumps() => return Ok(beginning),
            (_, Some(method)) => {
                let is_rough = method.order == 2 && peak(initial) > 0.0 && convolution.may_be_rough();
                let is_smooth = convolution.fractional_orders().is_empty() && !is_rough;
                (convolution.has_cheap_moments() && (method.order > 2 || !is_smooth))
                    .then(|| integers(method.order))
            }
        };
        if let Some(exponents) = exponents {
            let moments = |kept: &[f64]| convolution.moments(kept, &mut beginning.stats);
            let mut lubich = Lubich::new(job, d, exponents, Some(initial.to_vec()), moments)?;
            lubich.fit(&samples[d..][..d * lubich.fitted_steps()]);
            samples[..d].fill(0.0);
            beginning.lubich = Some(lubich);
        } else if let Some(method) = scheme.multistep() {
            let weights = method.jump_correction(settings.steps + 1);
            samples
                .chunks_exact_mut(d)
                .zip(&weights)
                .for_each(|(sample, &weight)| add_scaled(sample, weight, initial));
            beginning.jump = weights;
        }
        beginning.initial = Some(vec![0.0; evaluator.outline.form.rows]);
        // The setup's own count takes these two evaluations.
        if peak(initial) > settings.tol * peak(samples)
            && let Limit::Finite(limit) = convolution.limit(&mut Stats::default())?
        {
            let initial: Vec<Complex64> = initial.iter().map(Complex64::from).collect();
            let image = limit.times(f64::INFINITY.into(), view(&initial, d, 1))?;
            beginning.initial = Some(image.col_as_slice(0).iter().map(|value| value.re).collect());
        }
        Ok(beginning)
    }

    pub fn correct(&self, solution: &mut Solution) {
        solution.stats.add_work(self.stats);
        for (k, value) in solution.values.chunks_exact_mut(solution.width).enumerate() {
            match (solution.chosen.as_ref().map_or(k, |chosen| chosen[k]), &self.initial, &self.lubich) {
                (0, Some(initial), _) => value.copy_from_slice(initial),
                (step, _, Some(lubich)) => lubich.add_correction(step, value),
                (step, Some(initial), _) if step < self.jump.len() => {
                    add_scaled(value, -self.jump[step], initial)
                }
                _ => {}
            }
        }
    }
}
