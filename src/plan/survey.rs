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

use super::sampling::Sampling;
use super::scaling::{STEEPEST, Scaling};
use super::settings::Settings;
use super::shift::drift;
use crate::algebra::peak;
use crate::error::Result;
use crate::kernel::{Outline, Probe, Properties};
use crate::scheme::{Scheme, SpectralPoint};
use num_complex::Complex64;
use std::f64::consts::TAU;
use std::iter::successors;

/// `-n·ln|ζ|` of the first inner point: the lags past the run have no part in the kernel there.
const INNER_DAMPING: f64 = 30.0;
/// The fewest steps that count as a memory's span.
pub(super) const LEAST_SPAN: f64 = 50.0;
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
/// A kernel grows if it rises by the first of these over the second ratio of frequencies, or more.
const LEAST_RISE: f64 = 16.0;
const LEAST_RANGE: f64 = 4.0;
/// From so many entries on, an evaluation costs more than interpolating it.
const COSTLY_ENTRIES: usize = 64;
/// Up to so many steps per stage, or so many stage values on a sector, a table saves at most about three evaluations
/// in four, and planning it takes longer than those of a scalar do in an interpreter.
const SHORT_RUN: usize = 128;
const SHORT_RUN_ON_SECTOR: usize = 256;
/// In a refinement a table pays sooner, as the later runs draw on it.
const SHORT_REFINED_RUN: usize = 48;
/// A change counts from so many times the declared noise.
const CLEAR_OF_NOISE: f64 = 100.0;
/// A kernel falls if its size does so by more than this power of `s`.
const CLEAR_FALL: f64 = 0.3;
/// The low frequency turns by this angle in the run, which no round period matches, and damps by at most the next in a step.
const LOW_TURN: f64 = 1.93;
const MOST_LOW_RATE: f64 = 0.2;
/// In a very short run, an inner point would otherwise be too near `ζ = 0` to tell from it.
const MOST_INNER_RATE: f64 = 6.0;
/// The ring's radius over its distance from any singularity. Its mean then errs by less than rounding.
const RING_RADIUS: f64 = 5e-6;
/// For `1 + ω²/s²` the magnification is about so many times the dip, once that is past the next.
const BEND_GAIN: f64 = 5.0;
const RINGING_DIP: f64 = 2.5;
/// A dip and a rise may resonate, and so count more than in proportion: by up to these factors.
const MOST_EXCESS: [f64; 2] = [30.0, 2.0];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Purpose {
    March,
    /// Applying the kernel, or listing its weights.
    Forward,
    /// Applying an inverse kernel.
    Inverse,
}

/// The kernel's size at one frequency.
pub(crate) type Size = (Complex64, f64);

/// What the evaluations show.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Survey {
    /// The scaling for a run that feels the kernel to its end, and how much the kernel still rises after that.
    pub scaling: Scaling,
    pub rise: f64,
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
    pub fn declared(settings: &Settings, properties: &Properties, purpose: Purpose) -> Self {
        let exponent = properties.growth.unwrap_or(0.0).max(0.0);
        let scaling = Scaling { exponent, corner: 1.0 / settings.t_end, shift: properties.shift };
        let magnification = if purpose == Purpose::Inverse { OF_AN_INVERSE } else { 1.0 };
        Self { scaling, rise: 1.0, magnification, condition: 1.0, weakest_rise: 1.0, noise: 0.0 }
    }

    /// The typical singular value of `W_0` over the least at any frequency, as far as that is known.
    pub fn stiffness(&self) -> f64 {
        self.condition * self.weakest_rise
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

/// The power of `s` that a kernel grows like, if it does, from its `probes` at the [summit](Surveyor::summit).
pub(crate) fn growth_at_summit(probes: &[(Complex64, Probe)], properties: &Properties) -> Option<f64> {
    let [(_, a), (_, b), (_, c)] = probes else { return None };
    // Differences do not see a large constant, such as a stiffness matrix.
    let (first, second) = ((b.value - a.value).norm(), (c.value - b.value).norm());
    let slope = (second / first).log(SUMMIT_RATIO);
    let changes = first > LEAST_CHANGE.max(CLEAR_OF_NOISE * properties.noise) * a.size;
    // The differences of a kernel that only begins to decay there rise too.
    let grows = slope > LEAST_GROWTH && changes && c.size > 0.5 * a.size;
    grows.then(|| ((4.0 * (slope - 0.5 * LEAST_GROWTH)).ceil() / 4.0).min(STEEPEST))
}

/// Whether the kernel falls and then stops falling, as `1 + ω²/s²` does. No polynomial
/// levels that, and the inverse may ring at the bend.
fn levels_off(sizes: &[Size]) -> bool {
    let fall = |(s, size): Size, (higher, there): Size| (size / there).ln() / (higher.norm() / s.norm()).ln();
    let (early, top) = (fall(sizes[0], sizes[1]), sizes[sizes.len() - 1]);
    early > CLEAR_FALL
        && sizes[1..]
            .iter()
            .any(|&middle| middle.0.norm() < 0.5 * top.0.norm() && fall(middle, top) < 0.5 * early)
}

pub(super) fn ends_in_time(settings: &Settings, properties: &Properties) -> bool {
    properties.memory.is_some_and(|memory| memory <= settings.t_end)
}

/// Where a kernel is surveyed, and what follows from its values there.
pub(crate) struct Surveyor<'a> {
    pub(super) settings: &'a Settings,
    pub(super) scheme: &'a Scheme,
    pub(super) purpose: Purpose,
    pub(super) properties: Properties,
    pub drift: f64,
}

impl<'a> Surveyor<'a> {
    pub fn new(
        settings: &'a Settings,
        scheme: &'a Scheme,
        purpose: Purpose,
        kernel: Properties,
    ) -> Result<Self> {
        Ok(Self { settings, scheme, purpose, properties: kernel, drift: drift(settings, scheme, &kernel)? })
    }

    /// The frequency that feels the kernel over the whole run.
    pub fn low(&self) -> SpectralPoint {
        self.at((1.0 / self.settings.steps as f64).min(MOST_LOW_RATE), LOW_TURN / self.span())
    }

    /// Points inside the contour: one for the ring, and two if the table will be interpolated.
    pub fn inner(&self, outline: &Outline) -> Vec<SpectralPoint> {
        let first = (INNER_DAMPING / self.span()).min(MOST_INNER_RATE);
        let both = [first, first.sqrt().max(1.5 * first)].into_iter().take(self.inner_count(outline));
        both.map(|rate| self.at(rate, 0.5 * rate)).collect()
    }

    /// Points so close around `centre` that the kernel's mean over them is its value there, up to noise.
    pub fn ring(&self, centre: Complex64) -> Vec<Complex64> {
        let radius = RING_RADIUS * (centre.re - self.properties.shift).abs();
        let point =
            |k: usize| centre + Complex64::from_polar(radius, 0.4 + TAU * k as f64 / RING_POINTS as f64);
        (0..if self.settings.verify { RING_POINTS } else { 0 }).map(point).collect()
    }

    /// Whether the growth is estimated beside the imaginary axis too. A delay hides it from `W_0`, but not
    /// from the echo of a convolution's end, which aliases back unless a BDF damps it.
    pub fn looks_along_axis(&self) -> bool {
        let undeclared = self.properties.growth.is_none() && self.properties.sector == 0.0;
        let echoes = self.scheme.stages() > 1 || self.scheme.is_conservative();
        self.purpose != Purpose::March && undeclared && echoes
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
        let along_axis = usize::from(self.looks_along_axis());
        self.scheme.modes().len() + inner + ring + along_axis + self.summit().len()
    }

    fn inner_count(&self, outline: &Outline) -> usize {
        match self.settings.sampling {
            // Its parameters are fixed, and its spare frequencies check it.
            Sampling::Paper { .. } => 0,
            _ if self.saves_evaluations(outline) => 2,
            _ => usize::from(self.settings.verify),
        }
    }

    /// Whether evaluations are worth saving, and can be saved.
    pub(super) fn saves_evaluations(&self, outline: &Outline) -> bool {
        let (Self { settings, scheme, .. }, properties) = (self, &outline.properties);
        let (on_sector, m) = (properties.sector > 0.0, scheme.stages());
        let is_short = settings.steps
            <= match settings.control.scan_spacing {
                _ if on_sector => SHORT_RUN_ON_SECTOR / m,
                Some(_) => SHORT_REFINED_RUN,
                None => SHORT_RUN * m,
            };
        let is_large = !outline.has_entries() || outline.entries >= COSTLY_ENTRIES;
        let is_quick =
            properties.is_interpreted() && outline.form.rows.min(outline.entries) <= outline.calls_per_value;
        let pays = is_large || (properties.is_costly() && !(is_quick && is_short));
        match settings.sampling {
            // Each product is then a solve by GMRES, and a table takes one for each node and each direction of the data.
            Sampling::Auto => pays && !outline.effort.iterates && (on_sector || !scheme.is_conservative()),
            chosen => chosen != Sampling::Standard,
        }
    }

    /// Whether the adaptive rule may be tried. On a sector the Hardy rule is as good.
    pub fn may_adapt(&self, outline: &Outline) -> bool {
        match self.settings.sampling {
            Sampling::Auto => self.properties.sector == 0.0 && self.saves_evaluations(outline),
            chosen => chosen == Sampling::Adaptive,
        }
    }

    /// The point of an earlier survey at the frequency `s`, if these steps resolve that.
    pub fn recalled(&self, s: Complex64) -> Option<SpectralPoint> {
        SpectralPoint::at_frequency(self.scheme, self.settings.step(), s).filter(|_| self.drift == 0.0)
    }

    /// The declared memory, if the purpose can use it.
    pub(super) fn memory(&self) -> Option<f64> {
        self.properties.memory.filter(|_| self.purpose == Purpose::March)
    }

    /// The steps over which the kernel is felt.
    fn span(&self) -> f64 {
        let steps = self.settings.steps as f64;
        self.memory().map_or(steps, |memory| (memory / self.settings.step()).max(LEAST_SPAN).min(steps))
    }

    fn at(&self, rate: f64, angle: f64) -> SpectralPoint {
        SpectralPoint::new(
            self.scheme,
            self.settings.step(),
            self.drift,
            -Complex64::new(rate, angle.min(1.0)),
        )
    }

    /// From the `sizes`, which start at the low frequency, that at a `high` one, and the probes at the `summit`.
    pub fn survey(&self, sizes: &[Size], high: Size, summit: &[(Complex64, Probe)]) -> Survey {
        let mut survey = Survey::declared(self.settings, &self.properties, self.purpose);
        if self.properties.growth.is_none() {
            let (range, gain) =
                (high.0.norm() / (sizes[0].0 - self.properties.shift).norm(), high.1 / sizes[0].1);
            if range >= LEAST_RANGE && gain > LEAST_RISE && gain.log(range).is_finite() {
                survey.scaling.exponent = ((4.0 * gain.log(range)).round() / 4.0).min(STEEPEST);
            }
            survey.rise = gain / range.powf(survey.scaling.exponent);
        }
        match growth_at_summit(summit, &self.properties) {
            Some(exponent) if self.purpose == Purpose::March => {
                let sizes = [sizes, &[(summit[0].0, summit[0].1.size)]].concat();
                (survey.scaling, survey.rise) = self.levelled(Scaling { exponent, ..survey.scaling }, &sizes);
            }
            // A convolution divides by nothing, so it needs the growth alone.
            growth => survey.scaling.exponent = survey.scaling.exponent.max(growth.unwrap_or(0.0)),
        }
        // A kernel that ends within the run has no tail, and its table is judged afterwards.
        if !ends_in_time(self.settings, &self.properties) {
            survey.magnification = survey.magnification.max(self.magnification(survey.scaling, sizes));
        }
        survey
    }

    /// The scaling with the corner that levels the `sizes` best, and the spread that it leaves.
    ///
    /// The symbol of an undamped method has a pole on the unit circle. So any growth of the kernel, however late it sets
    /// in, gives weights that alternate and never decay, and the scaling takes the growth at infinity.
    fn levelled(&self, lowest: Scaling, sizes: &[Size]) -> (Scaling, f64) {
        // The scaling's weights alternate too, and from this corner on they outlast the run.
        let highest = self.settings.steps as f64 / (4.0 * self.settings.step());
        let doubled = |last: &Scaling| Some(Scaling { corner: 2.0 * last.corner, ..lowest });
        let candidates = successors(doubled(&lowest), doubled).take_while(|next| next.corner <= highest);
        let spread =
            |scaling: Scaling| (scaling, peak(&under(scaling, sizes)) / least(&under(scaling, sizes)));
        candidates.map(spread).fold(spread(lowest), |best, next| if next.1 < best.1 { next } else { best })
    }

    /// The table aliases the kernel's long tail, which is as large as the kernel at a low frequency, and a
    /// solve divides by the kernel where it dips. A kernel that rises again leaves errors of its largest size
    /// at all frequencies. The extremes may lie between two samples, so the ratios seen count twice, up to a point.
    fn magnification(&self, whole: Scaling, sizes: &[Size]) -> f64 {
        let top = sizes[sizes.len() - 1].0.norm();
        // A convolution divides by nothing, and levels no decay, but its error falls like 1/s by itself.
        let (most_gain, most_of_dip) = match self.purpose {
            Purpose::March => (f64::MAX, f64::MAX),
            _ => (top * self.settings.t_end, OF_AN_INVERSE),
        };
        let levelling = (whole.is_identity() && !levels_off(sizes))
            .then(|| whole.against_decay(sizes.iter().copied(), (top, f64::INFINITY), LEAST_GAIN..most_gain));
        let (levelled, plain) = (under(levelling.flatten().unwrap_or(whole), sizes), under(whole, sizes));
        let dip = levelled[0] / least(&levelled);
        let rise = (1..plain.len()).map(|k| plain[k] / least(&plain[..k])).fold(1.0, f64::max);

        let counted = |ratio: f64, most: f64| (ratio * (ratio / HARMLESS_RATIO).min(most)).max(1.0);
        let at_bend = if dip > RINGING_DIP && levels_off(sizes) { BEND_GAIN * dip } else { 1.0 };
        counted(dip, MOST_EXCESS[0]).max(at_bend).min(most_of_dip) * counted(rise, MOST_EXCESS[1])
    }
}

/// The `sizes` of the scaled kernel.
fn under(scaling: Scaling, sizes: &[Size]) -> Vec<f64> {
    sizes.iter().map(|&(s, size)| size * scaling.factor(s).norm()).collect()
}

fn least(sizes: &[f64]) -> f64 {
    sizes.iter().copied().fold(f64::INFINITY, f64::min)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Method;

    #[test]
    fn a_power_shows_its_growth_and_a_dip_its_magnification() {
        let (settings, scheme) =
            (Settings::new(Method::Bdf1, 1.0, 1000), Scheme::new(&Method::Bdf1, 0.0).unwrap());
        let surveyor = Surveyor::new(&settings, &scheme, Purpose::March, Properties::new()).unwrap();
        let survey = |size: fn(f64) -> f64| {
            let sizes = [2.0, 30.0, 170.0, 1000.0].map(|s: f64| (s.into(), size(s)));
            surveyor.survey(&sizes, sizes[3], &[])
        };
        let (power, dip) = (survey(|s| s.powf(1.5)), survey(|s| 1.0 + 400.0 / (s * s)));
        assert!(power.scaling.exponent == 1.5 && power.magnification < 2.0);
        assert!(dip.scaling.is_identity() && dip.magnification > 100.0);
    }
}
