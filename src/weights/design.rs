//! Turns a tolerance and the declarations into a contour and a sampling rule.

use super::Growth;
use super::memory::{drift, lags_of_delay};
use crate::algebra::{ZERO, map_all, pieces};
use crate::error::{Result, require};
use crate::kernel::{Evaluator, Kind, Properties};
use crate::sampling::{
    Domain, PaperParameters, Rule, Sampling, chebyshev, hardy, hardy_estimate, strip_mesh,
};
use crate::scheme::{Contour, Scheme};
use crate::settings::Settings;
use faer::{Mat, MatRef};
use num_complex::Complex64;

/// Rounding in the kernel, the interpolation and the FFT together, with a margin.
const ROUNDING: f64 = 2.5e-14;
/// Aliasing gets this share of the tolerance.
pub(super) const SHARE: f64 = 0.05;
/// On a sector, more damping than this costs evaluations and saves none.
const SECTOR_DAMPING: f64 = 5.0;
/// The largest `nodes × frequencies` of a Hardy table: a few minutes of planning.
const HARDY_WORK: f64 = 3e10;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    March,
    /// Applying the kernel, or listing its weights.
    Forward,
}

/// Everything about a run that does not depend on the kernel's values.
pub(crate) struct Design {
    /// Blocks of the discrete convolution.
    pub blocks: usize,
    /// Weights that are kept: fewer than `blocks` if the memory is finite.
    pub lags: usize,
    /// Weights and data are scaled by `exp(-drift·n)`, which undoes a declared shift.
    pub drift: f64,
    pub growth: Growth,
    /// The relative error allowed in the weights.
    pub tol: f64,
    /// The relative error allowed on the contour, and the part of it that is noise.
    pub accuracy: f64,
    pub noise: f64,
    pub contour: Contour,
    pub sampling: Sampling,
    pub rule: Rule,
}

impl Design {
    /// `exponent` is the growth to take out, and `rise` what is left of it from low to high frequencies.
    pub fn new(
        settings: &Settings,
        scheme: &Scheme,
        evaluator: &Evaluator,
        (exponent, rise): (f64, f64),
        purpose: Purpose,
    ) -> Result<Self> {
        let properties = &evaluator.properties;
        let (step, blocks, m) = (settings.step(), scheme.blocks(settings.steps), scheme.stages());
        let drift = drift(scheme, step, blocks, properties.shift, properties.sector)?;
        let paper = match settings.sampling {
            Sampling::Paper { rate } => {
                Some(PaperParameters::new(step, rate, properties.growth.unwrap_or(0.0))?)
            }
            _ => None,
        };
        let exponent = if paper.is_some() { 0.0 } else { exponent.max(0.0) };
        let whole = Growth { exponent, corner: 1.0 / settings.t_end, shift: properties.shift };
        let shortened = (purpose != Purpose::Forward && paper.is_none())
            .then(|| shorten(settings, scheme, properties, whole));
        let (lags, growth, mut tol) = shortened.flatten().unwrap_or((blocks, whole, settings.tol));

        let saves = wants_parsimony(settings, scheme, evaluator);
        let rounding = ROUNDING * typical_condition(scheme);
        let mut noise = properties.noise + rounding;
        // Growth magnifies a rough signal by this power of the steps. Undamped methods pile it up.
        let roughness = |relief: f64| match purpose {
            Purpose::March => 0.0,
            Purpose::Forward if scheme.is_conservative() => exponent.max(2.0 * exponent - relief),
            Purpose::Forward => exponent,
        };
        if purpose == Purpose::Forward {
            noise += 2e-16 * (blocks as f64 / 4.0).powf(roughness(0.5));
        }
        let mut aliasing = -(SHARE * tol).ln();
        // A kernel that still rises has a slow tail of weights, which a skeleton must tell from the noise.
        let margin = if purpose == Purpose::March && rise > 2.0 { rise.min(10.0).powi(2) } else { 1.0 };
        let mut damping = (tol / (noise * margin)).ln().clamp(2.0, aliasing);
        // The data of a convolution jump to zero at the end, and the echoes of that alias back.
        aliasing += roughness(1.0) * (blocks as f64).ln();
        if saves && properties.sector > 0.0 {
            damping = damping.min(SECTOR_DAMPING);
        }
        if let Some(paper) = &paper {
            (aliasing, damping, tol) = (paper.damping, paper.damping, paper.epsilon.sqrt() / SHARE);
        } else if m > 1 {
            // Small circles come near the points where δ(ζ) is defective.
            damping = damping.min(0.3 * lags as f64);
        }

        let mut attempts = 0;
        let contour = loop {
            let points = points_for(lags, aliasing, damping);
            settings.afford(contour_bytes(points, m))?;
            let contour = Contour::new(scheme, step, points, damping / lags as f64, drift);
            attempts += 1;
            if contour.condition < 1e5 || attempts == 3 {
                break contour;
            }
            damping *= 0.7;
        };
        require(contour.condition < 1e5, "method", || {
            "its symbol cannot be diagonalised near the unit circle".into()
        })?;

        // Interpolating below the rounding would cost evaluations and gain nothing.
        let accuracy = (0.3 * tol * (-damping).exp()).max(2.0 * rounding);
        let horizon = lags as f64 * step;
        let domain = Domain {
            apex: properties.shift + 0.25 * (damping / 4.0).min(1.0) / horizon,
            sector: properties.sector,
            horizon,
        };
        let frequencies = &contour.frequencies;
        let hardy_work =
            || hardy_estimate(frequencies, contour.points, &domain, accuracy) * frequencies.len() as f64;
        let sampling = match settings.sampling {
            Sampling::Auto if !saves => Sampling::Standard,
            Sampling::Auto if hardy_work() < affordable_work(evaluator) => Sampling::Hardy,
            Sampling::Auto => Sampling::Chebyshev,
            chosen => chosen,
        };
        let rule = match (sampling, paper) {
            (_, Some(paper)) => chebyshev(
                scheme,
                &contour,
                step,
                &paper.mesh(&settings.method, contour.rate, properties.sector)?,
            ),
            (Sampling::Chebyshev, _) => {
                chebyshev(scheme, &contour, step, &strip_mesh(scheme, &contour, step, &domain, accuracy))
            }
            (Sampling::Hardy, _) => {
                require(hardy_work() < HARDY_WORK, "sampling", || {
                    "a Hardy table for this many steps takes too long to plan; use chebyshev".into()
                })?;
                hardy(frequencies, &domain, accuracy)
            }
            _ => Rule::standard(frequencies),
        };
        // Interpolating among nearly all frequencies costs more than it saves.
        let futile = settings.sampling == Sampling::Auto
            && rule.interpolates()
            && 10 * rule.nodes.len() > 9 * frequencies.len();
        let (sampling, rule) =
            if futile { (Sampling::Standard, Rule::standard(frequencies)) } else { (sampling, rule) };
        log::debug!(
            "{sampling} sampling: {} nodes for {} frequencies, {lags} lags, damping {damping:.1}",
            rule.nodes.len(),
            frequencies.len()
        );
        Ok(Self { blocks, lags, drift, growth, tol, accuracy, noise, contour, sampling, rule })
    }

    /// The real numbers that one scalar kernel's weights take.
    pub fn weight_count(&self) -> usize {
        self.lags * self.contour.stages.pow(2)
    }

    /// The real matrices in a table.
    pub fn planes(&self) -> usize {
        2 * self.rule.nodes.len()
    }

    pub fn bytes(&self) -> f64 {
        contour_bytes(self.contour.points, self.contour.stages)
    }

    /// The weights of the scalar kernels whose values at the nodes are the columns of `values`,
    /// one kernel after the other.
    pub fn weights(&self, values: MatRef<'_, f64>) -> Vec<f64> {
        self.weights_times(values, None)
    }

    /// As [`Self::weights`], with each kernel multiplied by `factors` on the contour.
    pub fn weights_times(&self, values: MatRef<'_, f64>, factors: Option<&[Complex64]>) -> Vec<f64> {
        let (count, frequencies) = (self.weight_count(), self.rule.frequencies());
        let mut weights = vec![0.0; count * values.ncols()];
        for columns in pieces(0..values.ncols(), self.columns_at_once()) {
            let mut on_contour = self.rule.interpolate(values.subcols(columns.start, columns.len()));
            let jobs = on_contour
                .chunks_exact_mut(frequencies)
                .zip(weights[count * columns.start..].chunks_exact_mut(count));
            map_all(jobs, 8 * frequencies * columns.len(), |(values, out)| {
                values.iter_mut().zip(factors.unwrap_or(&[])).for_each(|(value, factor)| *value *= factor);
                self.contour.weights(values, out);
            });
        }
        weights
    }

    /// The adjoint of [`Self::weights`], for functionals that vanish before row `first`: the
    /// combinations of the table that give `Σ_n functionals[n]·W_n`.
    pub fn combinations(&self, first: usize, functionals: MatRef<'_, f64>) -> Mat<f64> {
        let frequencies = self.rule.frequencies();
        let mut result = Mat::zeros(self.planes(), functionals.ncols());
        for columns in pieces(0..functionals.ncols(), self.columns_at_once()) {
            let mut on_contour = vec![ZERO; frequencies * columns.len()];
            map_all(
                on_contour.chunks_exact_mut(frequencies).zip(columns.clone()),
                8 * frequencies * columns.len(),
                |(out, j)| {
                    let padded: Vec<f64> =
                        std::iter::repeat_n(0.0, first).chain(functionals.col(j).iter().copied()).collect();
                    self.contour.weights_adjoint(&padded, out);
                },
            );
            result
                .as_mut()
                .subcols_mut(columns.start, columns.len())
                .copy_from(self.rule.adjoint(&on_contour));
        }
        result
    }

    fn columns_at_once(&self) -> usize {
        ((1 << 23) / self.rule.frequencies()).clamp(1, 512)
    }
}

/// The lags, growth factor and tolerance that a declared finite memory allows, if it is shorter than the run.
fn shorten(
    settings: &Settings,
    scheme: &Scheme,
    properties: &Properties,
    whole: Growth,
) -> Option<(usize, Growth, f64)> {
    let (step, smallness) = (settings.step(), 1e-3 * settings.tol);
    let delay = properties.memory? / step;
    let span = delay.max(50.0);
    if delay >= settings.steps as f64 {
        return None;
    }
    // A growth factor has a tail of its own. Making that die fast costs conditioning, which the tolerance pays.
    let steepness = if whole.exponent > 0.0 { -smallness.ln() } else { 1.0 };
    let corner = if whole.exponent > 0.0 { steepness / span } else { f64::INFINITY };
    let tol = (settings.tol / steepness.powf(whole.exponent)).max(1e-13);
    let lags = lags_of_delay(scheme, delay, corner, 1e-3 * tol);
    (lags < settings.steps as f64).then_some((
        lags as usize,
        Growth { corner: steepness / (span * step), ..whole },
        tol,
    ))
}

fn wants_parsimony(settings: &Settings, scheme: &Scheme, evaluator: &Evaluator) -> bool {
    let large = match evaluator.form.kind {
        Kind::Scalar => false,
        Kind::Operator => true,
        _ => evaluator.entries >= 64,
    };
    match settings.sampling {
        Sampling::Auto => {
            (large || evaluator.properties.costly)
                && (evaluator.properties.sector > 0.0 || !scheme.is_conservative())
        }
        chosen => chosen != Sampling::Standard,
    }
}

/// The planning work that the evaluations saved by the Hardy rule are worth.
fn affordable_work(evaluator: &Evaluator) -> f64 {
    let entries = if evaluator.form.kind == Kind::Operator { usize::MAX } else { evaluator.entries };
    (2e5 * entries as f64).clamp(4e6, 0.2 * HARDY_WORK)
}

fn typical_condition(scheme: &Scheme) -> f64 {
    let mut vectors = vec![ZERO; 2 * scheme.stages().pow(2)];
    scheme.diagonalise(Complex64::new(-0.05, -2.0), &mut scheme.guesses(), &mut vectors).min(1e5)
}

/// Half of the `L` that brings `λ^L` down to `exp(-aliasing)`, rounded up to a size that FFTs like.
pub(super) fn points_for(lags: usize, aliasing: f64, damping: f64) -> usize {
    let fewest = (0.5 * lags as f64 * (aliasing / damping).max(1.0)).ceil() as usize;
    if fewest > 4096 {
        return crate::algebra::fourier::fast_size(fewest);
    }
    let without = |n: usize, prime: usize| {
        std::iter::successors(Some(n), |n| n.is_multiple_of(prime).then_some(n / prime)).last().unwrap_or(n)
    };
    (fewest..).find(|&n| [2, 3, 5, 7, 11].into_iter().fold(n, without) == 1).unwrap_or(fewest)
}

/// The contour with its rule, and the arrays of that length that pass through it.
fn contour_bytes(points: usize, stages: usize) -> f64 {
    points as f64 * (stages * (96 + 32 * stages)) as f64
}
