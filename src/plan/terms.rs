//! The recipe for a sum of fixed matrices, `K(s) = Σ_k f_k(s)·A_k`. Only the scalars need weights.

use super::budget::{Budget, Subtask};
use super::circle::{Exponents, LEAST_DAMPING, Rounding, contour, contour_bytes, points_for};
use super::counts::Plan;
use super::memory::lags_of_delay;
use super::sampling::Sampling;
use super::scaling::{STEEPEST, Scaling};
use super::settings::{History, Settings};
use super::shift::drift;
use super::survey::Purpose;
use crate::error::{Result, require};
use crate::kernel::Outline;
use crate::runtime::ranks::Footprint;
use crate::scheme::{Contour, Scheme};
use std::sync::Arc;

/// What a step loses to rounding, per unit of the gain of its scalars from low to high frequencies.
const ROUNDING_PER_GAIN: f64 = 2e-15;
/// The times that a pass over a family serves at most.
pub(crate) const MOST_TIMES: usize = 128;
/// The weights of a balance are wanted to rounding, so its contour hardly damps. They end where they fall below
/// `PAST_ROUNDING`; if that is after the run, the contour has to keep the rest from aliasing.
const PAST_ROUNDING: f64 = 1e-18;
const OF_A_BALANCE: Exponents = Exponents { damping: 1.0, aliasing: 2.0 };
const OF_AN_ENDLESS_BALANCE: Exponents = Exponents { damping: 4.0, aliasing: 28.0 };

/// The vectors that a step and its Newton iteration hold for each stage, and those of a polynomial's history.
const VECTORS_OF_A_STEP: f64 = 48.0;
/// The rounding of a family's weights stays this far below where their bands are cut.
const FLOOR_SHARE: f64 = 0.1;

/// What the terms show before their weights are made.
#[derive(Clone, Copy, Default)]
pub(crate) struct TermSurvey {
    /// The most that a scalar rises from the lowest frequency to that of `W_0`, and the least that a row does, if
    /// that is known.
    pub gain: f64,
    pub common_gain: f64,
    /// The highest power of `s` that they grow like at the summit of an undamped method, and otherwise zero.
    pub summit_growth: f64,
    /// The terms of all families, and the families.
    pub in_families: usize,
    pub families: usize,
    /// Under the history `Exponentials`, the steps in a block and the poles of a scalar.
    pub block: usize,
    pub poles: usize,
    /// The given matrices, and the families' parts of `W_0`.
    pub bytes: Footprint,
}

pub(crate) struct SumRecipe {
    pub outline: Outline,
    pub survey: TermSurvey,
    pub budget: Budget,
    /// The tolerance of the scalars' weights, and where they are sampled.
    pub scalar_tol: f64,
    pub sampling: Sampling,
    pub blocks: usize,
    pub drift: f64,
    pub scaling: Scaling,
    /// The scalars that are no polynomials under that scaling. Whoever makes their weights counts them.
    pub lasting: usize,
    ranks: usize,
}

impl SumRecipe {
    pub fn new(
        settings: &Settings,
        scheme: &Scheme,
        purpose: Purpose,
        outline: Outline,
        survey: TermSurvey,
    ) -> Result<Self> {
        let (properties, blocks) = (&outline.properties, scheme.blocks(settings.steps));
        let saves = properties.is_costly() && (properties.sector > 0.0 || !scheme.is_conservative());
        let sampling = match settings.sampling {
            Sampling::Auto if saves && survey.families + survey.poles == 0 => Sampling::Hardy,
            Sampling::Auto => Sampling::Standard,
            chosen => chosen,
        };
        require(survey.families == 0 || sampling == Sampling::Standard, "sampling", || {
            format!("shells and other families store no table to take by {sampling}; use auto")
        })?;
        // Rounding swamps the low frequencies of a scalar that grows, and levelling it swamps the high
        // frequencies of the other terms. Half of the way, each loses the root of the gain. What they
        // have in common goes at no loss.
        let is_steep = |gain: f64| purpose == Purpose::March && ROUNDING_PER_GAIN * gain > settings.tol;
        let (length, lowest) = (blocks as f64, 1.0 / settings.t_end);
        let (exponent, corner) = match survey.summit_growth {
            // An undamped method reaches N times as far, and all growth must go, or the weights never decay.
            growth if growth > 0.0 && is_steep(length.powf(2.0 * growth)) => (growth, lowest * length.sqrt()),
            _ if is_steep(survey.gain) => {
                let levelled = (survey.gain * survey.common_gain.max(1.0)).sqrt();
                (levelled.log(length + 1.0).min(STEEPEST), lowest)
            }
            _ => (0.0, lowest),
        };
        let budget = Budget::new(settings.tol).with_noise(properties.noise);
        Ok(Self {
            outline,
            survey,
            budget,
            scalar_tol: Subtask::Scalars.tolerance(settings.tol).max(Budget::above(properties.noise)),
            sampling,
            blocks,
            drift: drift(settings, scheme, properties)?,
            scaling: Scaling { exponent, corner, shift: properties.shift },
            lasting: 0,
            ranks: settings.resources.planned_ranks(),
        })
    }

    /// How many times larger the kernel is at a low frequency than in `W_0`.
    pub fn fall(&self) -> f64 {
        let TermSurvey { common_gain, gain, .. } = self.survey;
        [common_gain, gain].into_iter().find(|&gain| gain > 0.0).map_or(1.0, f64::recip)
    }

    /// The contour for the scalars of a family, whose weights must stay clear of the cutoff at every lag.
    pub fn family_contour(&self, settings: &Settings, scheme: &Scheme) -> Result<Arc<Contour>> {
        contour(settings, scheme, self.blocks, self.drift, self.family_exponents(scheme))
    }

    /// The lags of the balance of a family with this `memory`, and their contour.
    pub fn balance_contour(
        &self,
        settings: &Settings,
        scheme: &Scheme,
        memory: Option<f64>,
    ) -> Result<(usize, Arc<Contour>)> {
        let reach =
            |memory: f64| lags_of_delay(scheme, memory / settings.step(), f64::INFINITY, PAST_ROUNDING);
        let (lags, exponents) = match memory.filter(|_| self.scaling.is_identity()).map(reach) {
            Some(lags) if lags < self.blocks as f64 => (lags as usize, OF_A_BALANCE),
            _ => (self.blocks, OF_AN_ENDLESS_BALANCE),
        };
        Ok((lags, contour(settings, scheme, lags, self.drift, exponents)?))
    }

    fn family_exponents(&self, scheme: &Scheme) -> Exponents {
        let floor = FLOOR_SHARE * self.budget.band / self.blocks as f64;
        let gain = (self.blocks as f64).powf(self.outline.properties.growth.unwrap_or(1.0).max(0.0));
        let damping = (floor / (gain * Rounding::new(scheme, self.blocks).ample)).ln().max(LEAST_DAMPING);
        Exponents { damping, aliasing: (gain / floor).ln() }
    }

    /// The public account of a march. With poles it leaves out the result.
    pub fn march_plan(&self, scheme: &Scheme) -> Plan {
        let (d, m) = (self.outline.form.rows as f64, scheme.stages() as f64);
        let diagonal = if self.outline.has_entries() { 24.0 * self.outline.entries as f64 * m } else { 0.0 };
        // The past and the future of a scaling, and their spectra.
        let scaling = if self.scaling.is_identity() { 0.0 } else { 40.0 * d * m * self.blocks as f64 };
        // With poles, each scalar has two blocks of steps and the states of those, and the matrices between them.
        let (block, states) = (m * self.survey.block as f64, 2.0 * self.survey.poles as f64);
        let with_poles =
            self.with_histories(8.0 * (d + block) * (2.0 * block + states) + 8.0 * block * states);
        let (history, memory) = match self.survey.poles {
            0 => (History::Sum, self.bytes(scheme) + diagonal + scaling),
            _ => (History::Exponentials, with_poles + diagonal + 8.0 * VECTORS_OF_A_STEP * m * d),
        };
        let bytes = memory.per_rank(self.ranks) as u64;
        let evaluations = scheme.modes().len() * self.outline.calls_per_value;
        Plan { evaluations, bytes, sampling: self.sampling, history, paths: None, memory }
    }

    /// The memory of the terms, with so many bytes for `each` history. Ranks take whole histories.
    fn with_histories(&self, each: f64) -> Footprint {
        let histories = Footprint::split(each * self.lasting as f64, 1.0 / self.lasting.max(1) as f64);
        self.survey.bytes + self.outline.properties.footprint() + histories
    }

    /// The memory of the terms, their histories and the result.
    pub fn bytes(&self, scheme: &Scheme) -> Footprint {
        let (TermSurvey { in_families, families, .. }, m) = (self.survey, scheme.stages() as f64);
        let (rows, blocks) = (self.outline.form.rows as f64, self.blocks as f64);
        let result = 8.0 * rows * blocks * if scheme.multistep().is_some() { 1.0 } else { m + 1.0 };
        let past = 8.0 * self.outline.form.cols as f64 * m * blocks;
        let Exponents { damping, aliasing } = self.family_exponents(scheme);
        let points = points_for(self.blocks, aliasing, if self.lasting > 0 { 3.0 } else { damping });
        // A band is a few times the root of its delay long, unless the method does not damp.
        let band = if scheme.is_conservative() { blocks } else { blocks.min(20.0 + 12.0 * blocks.sqrt()) };
        let weights = m * m * (40.0 * blocks * self.lasting as f64 + 4.0 * band * in_families as f64);
        let passes = (0.5 * past + 24.0 * rows * MOST_TIMES as f64) * families as f64;
        let terms = self.with_histories(past * self.outline.calls_per_value as f64);
        terms + result + contour_bytes(points, scheme.stages()) + weights + passes
    }
}
