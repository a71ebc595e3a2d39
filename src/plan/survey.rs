//! The first few evaluations of a kernel: where they lie, and what the plan takes from them.
//!
//! With `n` the steps over which the kernel is felt, they are, by `ζ`:
//!
//! | `-ln ζ` | serves |
//! |---|---|
//! | `(1 + 2i)/n`, and its conjugate | the shape, realness and symmetry; the size at a low frequency |
//! | `30/n` and `√(30/n)` | the sizes in between; later, checks of the table |
//! | three points close around `30/n` | the noise |
//! | `∞` | `W_0`; the size at a high frequency |
//! | three points next to the pole of an undamped method | the growth at infinity |

use super::memory::span;
use super::sampling::Sampling;
use super::scaling::Scaling;
use super::settings::Settings;
use crate::kernel::{Outline, Probe, Properties};
use crate::scheme::{Scheme, SpectralPoint};
use num_complex::Complex64;
use std::f64::consts::TAU;

/// `-n·ln|ζ|` of the first inner point: the lags past the run have no part in the kernel there.
const INNER_DAMPING: f64 = 30.0;
const RING_POINTS: usize = 3;
/// Sizes within this ratio of each other, along the spectrum or among the singular values, cost nothing.
const HARMLESS_RATIO: f64 = 4.5;
/// The inverse of a wave problem rings at each of its resonances, which no survey sees.
const OF_AN_INVERSE: f64 = 40.0;
/// The ratio of the frequencies at an undamped method's summit.
const SUMMIT_RATIO: f64 = 4.0;
/// A kernel grows there if it changes by more than its rounding, and like at least this power of `s`.
const LEAST_CHANGE: f64 = 1e-13;
const LEAST_GROWTH: f64 = 0.1;
/// A factor against decay is worth having from this gain on.
pub(super) const LEAST_GAIN: f64 = 8.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Purpose {
    March,
    /// Applying the kernel, or listing its weights.
    Forward,
    /// Applying an inverse kernel.
    Inverse,
}

impl Purpose {
    /// The declared memory, if this purpose can use it.
    pub(super) fn memory(self, properties: &Properties) -> Option<f64> {
        properties.memory.filter(|_| self == Self::March)
    }
}

/// The kernel's size at one frequency.
pub(crate) type Size = (Complex64, f64);

/// What the evaluations show.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Survey {
    /// The `μ` of the scaling, and how much the kernel still rises after that.
    pub growth: f64,
    pub rise: f64,
    /// The `σ` of the scaling, if it is not the lowest frequency of the run.
    pub corner: Option<f64>,
    /// How much the equation magnifies errors that are relative to the kernel's largest size.
    pub magnification: f64,
    /// The typical singular value of `W_0` over its least.
    pub condition: f64,
    /// How far the scaled kernel rises in its weakest direction, from the low frequency to `W_0`.
    pub weakest_rise: f64,
    /// The relative noise that was measured.
    pub noise: f64,
}

impl Survey {
    /// Without evaluations.
    pub fn declared(properties: &Properties, purpose: Purpose) -> Self {
        let magnification = if purpose == Purpose::Inverse { OF_AN_INVERSE } else { 1.0 };
        Self {
            growth: properties.growth.unwrap_or(0.0),
            rise: 1.0,
            corner: None,
            magnification,
            condition: 1.0,
            weakest_rise: 1.0,
            noise: 0.0,
        }
    }

    /// With the growth guessed from the size at a `low` and a `high` frequency, unless it is declared.
    pub fn new(
        properties: &Properties,
        purpose: Purpose,
        (low, low_size): Size,
        (high, high_size): Size,
    ) -> Self {
        if properties.growth.is_some() {
            return Self::declared(properties, purpose);
        }
        let (range, gain) = (high.norm() / (low - properties.shift).norm(), high_size / low_size);
        let slope = gain.ln() / range.ln();
        let steep = range >= 4.0 && slope.is_finite() && gain > 16.0;
        let growth = if steep { ((4.0 * slope).round() / 4.0).min(6.0) } else { 0.0 };
        Self { growth, rise: gain / range.powf(growth), ..Self::declared(properties, purpose) }
    }

    /// The typical singular value of `W_0` over the least at any frequency, as far as that is known.
    pub fn stiffness(&self) -> f64 {
        self.condition * self.weakest_rise
    }

    /// The scaling for a run that feels the kernel to its end.
    pub fn scaling(&self, settings: &Settings, properties: &Properties) -> Scaling {
        let corner = self.corner.unwrap_or(1.0 / settings.t_end);
        Scaling { exponent: self.growth.max(0.0), corner, shift: properties.shift }
    }

    /// For an undamped method, given the kernel's `probes` at its [summit](SurveyPoints::summit) and the `sizes` below.
    ///
    /// Its symbol has a pole on the unit circle. So any growth of the kernel, however late it sets in, gives weights that
    /// alternate and never decay. The scaling takes the growth at infinity, with the corner that levels the kernel best.
    pub fn with_summit(
        self,
        settings: &Settings,
        properties: &Properties,
        purpose: Purpose,
        sizes: &[Size],
        probes: &[(Complex64, Probe)],
    ) -> Self {
        let Some(growth) = growth_at_summit(probes, properties) else { return self };
        if purpose != Purpose::March {
            // A convolution divides by nothing, so it needs the growth alone.
            return Self { growth: growth.max(self.growth), ..self };
        }
        let spread = |corner: f64| {
            let scaling = Scaling { exponent: growth, corner, shift: properties.shift };
            let all = sizes.iter().copied().chain([(probes[0].0, probes[0].1.size)]);
            let scaled = all.map(|(s, size)| size * scaling.factor(s).norm());
            scaled.clone().fold(0.0, f64::max) / scaled.fold(f64::INFINITY, f64::min)
        };
        // The scaling's own weights alternate too, and from this corner on they outlast the run.
        let highest = settings.steps as f64 / (4.0 * settings.step());
        let next = |corner: &f64| Some(2.0 * corner).filter(|&next| next <= highest);
        let corners = std::iter::successors(Some(1.0 / settings.t_end), next);
        let corner = corners.min_by(|&a, &b| spread(a).total_cmp(&spread(b)));
        Self { growth, corner, rise: corner.map_or(1.0, spread), ..self }
    }

    /// Estimates the magnification from the `sizes`, which start at the low frequency.
    ///
    /// The table aliases the kernel's long tail, which is as large as the kernel at a low frequency, and a
    /// solve divides by the kernel where it dips. A kernel that rises again leaves errors of its largest size
    /// at all frequencies. The extremes may lie between two samples, so the ratios seen count twice, up to a
    /// point. A kernel that ends within the run has no tail, and its table is judged afterwards.
    pub fn with_profile(
        self,
        settings: &Settings,
        properties: &Properties,
        purpose: Purpose,
        sizes: &[Size],
    ) -> Self {
        if ends_in_time(settings, properties) {
            return self;
        }
        let (whole, top) = (self.scaling(settings, properties), sizes[sizes.len() - 1].0.norm());
        let under =
            |scaling: Scaling| Vec::from_iter(sizes.iter().map(|&(s, size)| size * scaling.factor(s).norm()));
        // A convolution divides by nothing, and levels no decay, but its error falls like 1/s by itself.
        let (most_gain, most_of_dip) = if purpose == Purpose::March {
            (f64::MAX, f64::MAX)
        } else {
            (top * settings.t_end, OF_AN_INVERSE)
        };
        let levelling = (whole.is_identity() && !levels_off(sizes))
            .then(|| whole.against_decay(sizes.iter().copied(), (top, f64::INFINITY), LEAST_GAIN..most_gain));
        let (levelled, plain) = (under(levelling.flatten().unwrap_or(whole)), under(whole));
        let least = |sizes: &[f64]| sizes.iter().copied().fold(f64::INFINITY, f64::min);
        let dip = levelled[0] / least(&levelled);
        let rise = (1..plain.len()).map(|k| plain[k] / least(&plain[..k])).fold(1.0, f64::max);

        let counted = |ratio: f64, most: f64| (ratio * (ratio / HARMLESS_RATIO).min(most)).max(1.0);
        // For 1 + ω²/s², the magnification is about five times the dip.
        let at_bend = if dip > 2.5 && levels_off(sizes) { 5.0 * dip } else { 1.0 };
        let magnification = counted(dip, 30.0).max(at_bend).min(most_of_dip) * counted(rise, 2.0);
        Self { magnification: self.magnification.max(magnification), ..self }
    }

    /// The survey once the `condition` of `W_0` and the `weakest_rise` are known, if that changes it. The weakest
    /// direction of a matrix may decay, rise or ring where the others, which the sizes show, do not.
    pub fn with_condition(
        self,
        settings: &Settings,
        properties: &Properties,
        condition: f64,
        weakest_rise: Option<f64>,
    ) -> Option<Self> {
        // A kernel that decays and ends is planned without evaluations, and its table judged afterwards.
        let weakest_rise = weakest_rise.or((!ends_in_time(settings, properties)).then_some(1.0))?;
        let counted_already = self.rise.min(self.magnification).max(1.0);
        let excess = condition.max(weakest_rise / counted_already) / HARMLESS_RATIO;
        let magnification = self.magnification * excess;
        (excess > 2.0).then_some(Self { magnification, condition, weakest_rise, ..self })
    }
}

/// The power of `s` that a kernel grows like, if it does, from its `probes` at the [summit](SurveyPoints::summit).
pub(crate) fn growth_at_summit(probes: &[(Complex64, Probe)], properties: &Properties) -> Option<f64> {
    let [(_, a), (_, b), (_, c)] = probes else { return None };
    // Differences do not see a large constant, such as a stiffness matrix.
    let (first, second) = ((b.value - a.value).norm(), (c.value - b.value).norm());
    let slope = (second / first).log(SUMMIT_RATIO);
    let grows = slope > LEAST_GROWTH && first > LEAST_CHANGE.max(100.0 * properties.noise) * a.size;
    grows.then(|| ((4.0 * (slope - 0.5 * LEAST_GROWTH)).ceil() / 4.0).min(6.0))
}

/// Whether the kernel falls and then stops falling, as `1 + ω²/s²` does. No polynomial
/// levels that, and the inverse may ring at the bend.
fn levels_off(sizes: &[Size]) -> bool {
    let fall = |(s, size): Size, (higher, there): Size| (size / there).ln() / (higher.norm() / s.norm()).ln();
    let (early, top) = (fall(sizes[0], sizes[1]), sizes[sizes.len() - 1]);
    early > 0.3
        && sizes[1..]
            .iter()
            .any(|&middle| middle.0.norm() < 0.5 * top.0.norm() && fall(middle, top) < 0.5 * early)
}

pub(super) fn ends_in_time(settings: &Settings, properties: &Properties) -> bool {
    properties.memory.is_some_and(|memory| memory <= settings.t_end)
}

/// Where the kernel is surveyed.
pub(crate) struct SurveyPoints<'a> {
    pub settings: &'a Settings,
    pub scheme: &'a Scheme,
    pub purpose: Purpose,
    pub drift: f64,
}

impl SurveyPoints<'_> {
    /// The frequency that feels the kernel over the whole run.
    pub fn low(&self, properties: &Properties) -> SpectralPoint {
        let span = span(self.settings, self.purpose.memory(properties));
        self.at(Complex64::new((1.0 / self.settings.steps as f64).min(0.2), (1.93 / span).min(1.0)))
    }

    /// Points inside the contour: one for the ring, and two if the table will be interpolated.
    pub fn inner(&self, outline: &Outline) -> Vec<SpectralPoint> {
        // In a very short run, that would be too near ζ = 0 to tell from it.
        let first = (INNER_DAMPING / span(self.settings, self.purpose.memory(&outline.properties))).min(6.0);
        let both = [first, first.sqrt().max(1.5 * first)].into_iter().take(self.inner_count(outline));
        both.map(|rate| self.at(Complex64::new(rate, (0.5 * rate).min(1.0)))).collect()
    }

    /// Points so close around `centre` that the kernel's mean over them is its value there, up to noise.
    pub fn ring(&self, centre: Complex64, properties: &Properties) -> Vec<Complex64> {
        let radius = 5e-6 * (centre.re - properties.shift).abs();
        let point =
            |k: usize| centre + Complex64::from_polar(radius, 0.4 + TAU * k as f64 / RING_POINTS as f64);
        (0..if self.settings.verify { RING_POINTS } else { 0 }).map(point).collect()
    }

    /// Whether the growth is estimated beside the imaginary axis too. A delay hides it from `W_0`, but not
    /// from the echo of a convolution's end, which aliases back unless a BDF damps it.
    pub fn looks_along_axis(&self, properties: &Properties) -> bool {
        let undeclared = properties.growth.is_none() && properties.sector == 0.0;
        self.purpose != Purpose::March
            && undeclared
            && (self.scheme.stages() > 1 || self.scheme.is_conservative())
    }

    /// The highest frequencies that an undamped method feels, about `N` times those of `W_0`.
    pub fn summit(&self) -> Vec<Complex64> {
        let count = if self.scheme.is_conservative() { 3 } else { 0 };
        let lowest = self.settings.steps.max(16) as f64 / self.settings.step();
        (0..count).map(|k| (lowest * SUMMIT_RATIO.powi(k)).into()).collect()
    }

    /// The values that the survey takes after the low point.
    pub(super) fn count(&self, outline: &Outline) -> usize {
        let inner = self.inner_count(outline);
        let ring = if self.settings.verify && inner > 0 { RING_POINTS } else { 0 };
        let along_axis = usize::from(self.looks_along_axis(&outline.properties));
        self.scheme.modes().len() + inner + ring + along_axis + self.summit().len()
    }

    fn inner_count(&self, outline: &Outline) -> usize {
        match self.settings.sampling {
            // Its parameters are fixed, and its spare frequencies check it.
            Sampling::Paper { .. } => 0,
            _ if wants_parsimony(self.settings, self.scheme, outline) => 2,
            _ => usize::from(self.settings.verify),
        }
    }

    fn at(&self, minus_log_zeta: Complex64) -> SpectralPoint {
        SpectralPoint::new(self.scheme, self.settings.step(), self.drift, -minus_log_zeta)
    }
}

/// Whether evaluations are worth saving, and can be saved.
pub(super) fn wants_parsimony(settings: &Settings, scheme: &Scheme, outline: &Outline) -> bool {
    let (costly, sector) = (outline.properties.is_costly(), outline.properties.sector);
    match settings.sampling {
        Sampling::Auto => {
            (costly || !outline.has_entries() || outline.entries >= 64)
                && (sector > 0.0 || !scheme.is_conservative())
        }
        chosen => chosen != Sampling::Standard,
    }
}
