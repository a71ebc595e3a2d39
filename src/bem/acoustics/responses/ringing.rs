//! Which frequencies still ring at the end of a run.

use super::trace::{FADED_FROM, Trace};
use crate::Complex64;
use crate::bem::acoustics::band::{Band, Spectra};
use crate::bem::acoustics::fourier::fade;
use crate::bem::acoustics::scene::Scene;
use crate::bem::mesh::geometry::Point;
use crate::bem::numeric::peak;
use std::ops::Range;

/// A frequency has settled if the end of a run adds less than the first share of its level, plus the second of the
/// probe's highest level. The mesh's error alone rings on at that.
const SETTLED: f64 = 0.01;
const NOISE: f64 = 5e-4;
/// A resonance far below the band's top has hardly begun to swing. So a low frequency that keeps the first share of its
/// strength towards the end is held to the second share of the highest level, just above the rounding of shells.
const LASTING: f64 = 0.3;
const ROUNDING: f64 = 3e-5;
/// What is left of a convex body's echo is passing, and small beside the incident wave. It is held to this share.
const PASSING: f64 = 5e-3;
/// The end of a run fades in from this share of it on. The like parts so much earlier show whether it lasts, and how fast it
/// decays.
const END_FROM: f64 = 0.75;
const EARLIER: [f64; 2] = [0.1, 0.35];
/// The lowest resonance inside a solid body has at least so many wavelengths to the diameter.
const LOWEST_INSIDE: f64 = 0.4;
/// The mesh's error excites those, and nothing damps them. They are known by keeping the first share of their strength, and
/// by adding less than the second share of the highest level in a crossing, and the third of their own in the end of a run.
const UNDAMPED: f64 = 0.8;
const FAINT: f64 = 0.01;
const MINOR: f64 = 0.2;

/// How the ringing at many points counts.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Judged {
    /// Against each point's own level.
    Apart,
    /// As one pattern, by its root mean square. Among many directions, some are always in a notch.
    Together,
}

/// By frequency: what the end of a run adds, what the two earlier parts do, and the whole level.
type Sizes = Vec<[f64; 4]>;

/// What has not died away in a run.
pub(super) struct Ringing {
    pub highest: f64,
    /// The frequency that is furthest from settling.
    pub worst: f64,
    /// How many times as long the run would have to be, if that can be told.
    pub growth: Option<f64>,
}

/// One frequency that has not settled at a point.
struct Unsettled {
    index: usize,
    /// Over what counts as settled.
    excess: f64,
    /// What the earlier part and the end add, over the point's highest level.
    strengths: [f64; 2],
}

/// Follows the ringing from run to run, at the points that the sound gets to.
pub(super) struct Listener<'a> {
    scene: &'a Scene,
    /// Those that are judged together.
    groups: Vec<Vec<usize>>,
    /// Their highest levels in the first whole run.
    peaks: Vec<f64>,
    /// The frequencies that have rung in all runs so far.
    suspects: Vec<Range<f64>>,
    is_room: bool,
    may_trap: bool,
    is_lossless: bool,
    has_solid: bool,
}

impl<'a> Listener<'a> {
    pub fn new(scene: &'a Scene, points: &[Point], band: Band, judged: Judged) -> Self {
        let fluid = scene.fluid();
        let wet = (0..points.len()).filter(|&k| !scene.is_dry(points[k], fluid));
        Self {
            scene,
            groups: if judged == Judged::Together {
                vec![wet.collect()]
            } else {
                wet.map(|point| vec![point]).collect()
            },
            peaks: Vec::new(),
            suspects: Vec::from([band.low..band.high]),
            is_room: fluid.is_some(),
            may_trap: scene.may_trap(),
            is_lossless: scene.is_lossless(),
            has_solid: scene.sides().dry_cavities(fluid).next().is_some(),
        }
    }

    /// What is left once the `trace` continues those of its modes that are plain to see.
    pub fn ringing(&mut self, trace: &mut Trace) -> Option<Ringing> {
        if trace.is_cut_short {
            return Some(Ringing { highest: trace.top, worst: trace.top, growth: Some(1.0) });
        }
        // Finer than the end of the run can resolve.
        let (sent, is_first) = (trace.sent(0.25 / trace.length), self.peaks.is_empty());
        let all = Vec::from_iter(self.groups.iter().map(|group| sizes(trace, group, &sent)));
        if is_first {
            self.peaks = all.iter().map(|sizes| self.highest_level(sizes, &sent)).collect();
        }
        let pooled = root_mean_square(all.iter().cloned().zip(self.peaks.iter().copied()));
        let (mut rings, mut left) = (Vec::new(), Vec::new());
        for ((group, own), &highest) in self.groups.iter().zip(&all).zip(&self.peaks) {
            let unsettled = self.unsettled(trace, [own, &pooled], highest, &sent);
            let unsettled = Vec::from_iter(unsettled.iter().map(|line| line.index));
            if !unsettled.is_empty() {
                let index = |frequency: f64| (frequency / sent.spacing).round().max(1.0) as usize;
                let is_wanted = |frequency: f64| !self.is_lossless && unsettled.contains(&index(frequency));
                group.iter().for_each(|&point| trace.continue_modes(point, is_wanted));
                left.extend(self.unsettled(trace, [&sizes(trace, group, &sent), &pooled], highest, &sent));
                rings.extend(unsettled);
            }
        }
        rings.sort_unstable();
        let frequency = |index: usize| index as f64 * sent.spacing;
        let around = |run: &[usize]| frequency(run[0] - 1)..frequency(run[run.len() - 1] + 1);
        self.suspects = rings.chunk_by(|a, b| a + 1 >= *b).map(around).collect();

        let worst = left.iter().max_by(|a, b| a.excess.total_cmp(&b.excess))?;
        let [early, late] = [0, 1].map(|k| left.iter().map(|line| line.strengths[k].powi(2)).sum::<f64>());
        let nepers = 0.5 * (early / late).ln().max(0.0) * END_FROM / EARLIER[1];
        log::info!(
            "at the end of the run, the frequency {:.3e} rings {:.1} times too strongly",
            frequency(worst.index),
            worst.excess
        );
        Some(Ringing {
            highest: frequency(left.iter().map(|line| line.index).max()? + 1),
            worst: frequency(worst.index),
            // The earlier part of a body's first run holds the echo itself. One more neper is to spare.
            growth: (self.is_room || !is_first).then(|| 1.0 + (worst.excess.ln() + 1.0) / nepers),
        })
    }

    /// A room's level rises without bound below its resonances, which is no measure of the noise.
    fn highest_level(&self, sizes: &Sizes, sent: &Spectra) -> f64 {
        let lowest_resonance = if self.is_room { 0.5 / self.scene.crossing() } else { f64::MIN_POSITIVE };
        let level = |(k, [.., level]): (usize, &[f64; 4])| {
            level * (k as f64 * sent.spacing / lowest_resonance).min(1.0).powi(2)
        };
        peak(&Vec::from_iter(sizes.iter().enumerate().map(level)))
    }

    /// From a group's `own` sizes, and the `pooled` ones of all groups.
    fn unsettled(
        &self,
        trace: &Trace,
        [own, pooled]: [&Sizes; 2],
        highest: f64,
        sent: &Spectra,
    ) -> Vec<Unsettled> {
        let crossing = self.scene.crossing();
        let crossings = 0.5 * (1.0 - END_FROM) * trace.length / crossing;
        let at = |k: usize| {
            let (frequency, [late, before, early, level]) = (k as f64 * sent.spacing, own[k]);
            let is_low = frequency * crossing < LOWEST_INSIDE;
            let noise = match self.may_trap {
                true if is_low && late > LASTING * before => ROUNDING,
                false if self.scene.pulse.is_incident() => PASSING,
                _ => NOISE,
            };
            let excess = late / (SETTLED * level + noise * highest);
            // Many such resonances beat at one point, but hardly at all of them at once.
            let lingers = |[late, _, early, level]: [f64; 4]| late > UNDAMPED * early && late < MINOR * level;
            let is_spurious = self.has_solid
                && !is_low
                && late < FAINT * highest * crossings
                && (lingers(own[k]) || pooled.get(k).copied().is_some_and(lingers));
            let rings =
                excess > 1.0 && !is_spurious && self.suspects.iter().any(|range| range.contains(&frequency));
            rings.then(|| Unsettled { index: k, excess, strengths: [early / highest, late / highest] })
        };
        (1..own.len()).filter_map(at).collect()
    }
}

/// Those of a `group` of points.
fn sizes(trace: &Trace, group: &[usize], sent: &Spectra) -> Sizes {
    let end = |share: f64| fade(share, FADED_FROM, 1.0) - fade(share, END_FROM, FADED_FROM);
    let of_point = |&point: &usize| {
        let [late, before, early] =
            [0.0, EARLIER[0], EARLIER[1]].map(|by| trace.part(point, sent, |share| end(share + by)));
        let levels = trace.transfer_function(point, sent);
        (
            (0..levels.len())
                .map(|k| [late[k], before[k], early[k], levels[k]].map(Complex64::norm))
                .collect(),
            1.0,
        )
    };
    root_mean_square(group.iter().map(of_point))
}

/// Of some sizes, each over its unit.
fn root_mean_square(all: impl ExactSizeIterator<Item = (Sizes, f64)>) -> Sizes {
    let (count, mut means) = (all.len() as f64, Sizes::new());
    for (sizes, unit) in all.filter(|(_, unit)| *unit > 0.0) {
        means.resize(sizes.len(), [0.0; 4]);
        let pairs = means.as_flattened_mut().iter_mut().zip(sizes.as_flattened());
        pairs.for_each(|(mean, size)| *mean = mean.hypot(size / (unit * count.sqrt())));
    }
    means
}
