//! What a scan of the user's functions asks of equal steps.

use crate::algebra::features::{Break, SCAN_POINTS, find_break, is_apart, scan_times};
use crate::algebra::{SLACK, all_finite, dot, lagrange, peak};
use crate::error::Result;
use crate::plan::settings::Settings;
use crate::runtime::interrupt::poll;
use crate::stepper::equation::RealEquation;

/// More components than this are added up, with fixed signs, into so many.
const CHANNELS: usize = 16;
/// The samples through which a polynomial goes, to show that they hold all that lies between them.
const WINDOW: usize = 8;
/// The most cells of the scan between two such samples.
const WIDEST_STRIDE: usize = 128;
/// A feature counts from this share of `rtol` times the range of its function.
const VISIBLE: f64 = 0.1;
const ROUNDING: f64 = 1e-12;
/// A function with more breaks than this is noise.
const MOST_BREAKS: usize = SCAN_POINTS / 4;
/// A break is sought so many cells to each side of a rough place, so that the searches overlap.
const REACH: f64 = 0.75;
/// Two searches have found the same break if they differ by less than this share of a cell.
const SAME_BREAK: f64 = 1e-4;
/// Components enter a channel by 1 or by this, so that neither equal nor opposite ones cancel.
const UNEVEN: f64 = -0.7;

#[derive(Default)]
pub(crate) struct Survey {
    /// Samples this far apart see every feature.
    pub spacing: f64,
    /// In order.
    pub breaks: Vec<Break>,
    /// Whether the functions begin like a fractional power, or at infinity.
    pub is_singular: bool,
    /// Whether a few short stretches set the spacing, so that equal steps would be wasted on the rest.
    pub is_uneven: bool,
}

impl Survey {
    /// Of the data, and of the terms if a frozen `u` is given. The declared jumps are among its breaks.
    pub fn new(settings: &Settings, equation: &mut RealEquation<'_>, u: Option<&[f64]>) -> Result<Self> {
        let (t0, end, cell) = (settings.origin.t0, settings.origin.end, settings.t_end / SCAN_POINTS as f64);
        let RealEquation { data, terms, delays, unknowns, .. } = equation;
        delays.iter().for_each(|delays| delays.borrow_mut().restart(0, 0.0));
        let (is_infinite, mut value) = (!all_finite(&data.initial), vec![0.0; unknowns.all]);
        let mut write = data.may_be_rough().then(|| data.lend().into_writer(t0));
        let mut channels = |t: f64| {
            poll();
            let mut sums = Vec::new();
            if let Some(write) = &mut write {
                write(t, &mut value).map(|()| add_channels(&value, &mut sums))?;
            }
            for term in
                terms.iter_mut().flat_map(|terms| terms.iter_mut()).filter(|term| term.may_depend_on_time())
            {
                u.map_or(Ok(()), |u| {
                    term.evaluate(&[t], u, &mut value).map(|()| add_channels(&value, &mut sums))
                })?;
            }
            Ok(sums)
        };
        let times = Vec::from_iter(scan_times(t0, settings.t_end, (t0, end)));
        let samples = times.iter().map(|&t| channels(t)).collect::<Result<Vec<_>>>()?;
        let count = samples.first().filter(|_| times.len() > WINDOW * WIDEST_STRIDE).map_or(0, Vec::len);
        // Each channel, with the least miss that counts.
        let curves = Vec::from_iter((0..count).map(|k| {
            let curve = Vec::from_iter(samples.iter().map(|sample| sample[k]));
            let range = curve.iter().fold(0f64, |range, value| range.max((value - curve[0]).abs()));
            let visible = VISIBLE * settings.control.rtol() * range + ROUNDING * peak(&curve);
            (curve, visible)
        }));
        let mut is_rough = vec![false; times.len() + 1];
        for (curve, visible) in &curves {
            misses(curve, 1)
                .filter(|miss| miss.1 > *visible)
                .for_each(|(n, _)| is_rough[n..n + 2].fill(true));
        }
        let declared = settings
            .control
            .jumps
            .iter()
            .flat_map(|jumps| jumps.iter())
            .map(|&time| Break { time, is_jump: true });
        let mut breaks = Vec::from_iter(declared);
        // No sample lies beyond the half cells at the two ends, so those are always searched.
        for n in (0..=times.len()).filter(|&n| is_rough[n] || n == 0 || n == times.len()) {
            let middle = t0 + n as f64 * cell;
            let within = (
                (middle - REACH * cell).max(t0 + SLACK * cell).max(t0.next_up()),
                (middle + REACH * cell).min(end),
            );
            breaks.extend(find_break(&mut channels, within)?);
        }
        breaks.retain(|found| is_apart(t0, found.time) && found.time <= end);
        breaks.sort_by(|a, b| a.time.total_cmp(&b.time));
        breaks.dedup_by(|later, earlier| later.time - earlier.time < SAME_BREAK * cell);
        breaks.truncate(if breaks.len() > MOST_BREAKS { 0 } else { MOST_BREAKS });
        let cuts = breaks.iter().map(|found| times.partition_point(|&t| t < found.time));
        let cuts = Vec::from_iter([0].into_iter().chain(cuts).chain([times.len()]));
        // Each stretch between two breaks by itself.
        let is_resolved = |half: usize| {
            let holds = |curve: &[f64], visible: f64| {
                curve.len() > 2 * half * WINDOW && misses(curve, half).all(|miss| miss.1 <= visible)
            };
            cuts.windows(2).all(|cut| {
                cut[0] == cut[1]
                    || curves.iter().all(|(curve, visible)| holds(&curve[cut[0]..cut[1]], *visible))
            })
        };
        let stride = (0..WIDEST_STRIDE.ilog2())
            .map(|level| 1 << level)
            .find(|&half| !is_resolved(half))
            .unwrap_or(WIDEST_STRIDE);
        let rough = is_rough.iter().filter(|&&is_rough| is_rough).count();
        let is_uneven = is_infinite || !breaks.is_empty() || (1..SCAN_POINTS / 8).contains(&rough);
        Ok(Self { spacing: stride as f64 * cell, breaks, is_singular: is_rough[1] || is_infinite, is_uneven })
    }

    pub fn times(&self) -> Vec<f64> {
        self.breaks.iter().map(|found| found.time).collect()
    }
}

/// Appends those of a `value`. One that is not finite is left to the run.
fn add_channels(value: &[f64], sums: &mut Vec<f64>) {
    let first = sums.len();
    sums.resize(first + value.len().min(CHANNELS), 0.0);
    for (i, part) in value.iter().enumerate().filter(|part| part.1.is_finite()) {
        sums[first + i % CHANNELS] +=
            if (i / CHANNELS).count_ones().is_multiple_of(2) { *part } else { UNEVEN * part };
    }
}

/// The samples at the odd multiples of `half`, each with how far the polynomial through the nearest even ones misses it.
fn misses(samples: &[f64], half: usize) -> impl Iterator<Item = (usize, f64)> {
    let nodes: [f64; WINDOW] = std::array::from_fn(|j| j as f64);
    let weights: [[f64; WINDOW]; WINDOW] =
        std::array::from_fn(|gap| std::array::from_fn(|j| lagrange(&nodes, j, gap as f64 + 0.5)));
    let known = Vec::from_iter(samples.iter().copied().step_by(2 * half));
    (half..samples.len()).step_by(2 * half).enumerate().map(move |(gap, n)| {
        let first = (gap + 1).saturating_sub(WINDOW / 2).min(known.len() - WINDOW);
        let weights = &weights[gap - first];
        // Near the ends the polynomial magnifies any error.
        let gain: f64 = weights.iter().map(|weight| weight * weight).sum();
        (n, (dot(weights, &known[first..][..WINDOW]) - samples[n]).abs() / gain.sqrt().max(1.0))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scheme::Method;
    use crate::stepper::data::Data;

    fn survey(function: fn(f64) -> f64) -> Survey {
        let append = Box::new(move |t, out: &mut Vec<f64>| {
            out.push(function(t));
            Ok(())
        });
        let mut equation = RealEquation::linear(Data::of_function(append, 0.0, 1).unwrap());
        Survey::new(&Settings::new(Method::Bdf2, 1.0, 1), &mut equation, None).unwrap()
    }

    #[test]
    fn a_switch_is_located_and_a_pulse_sets_the_spacing() {
        let switch = survey(|t| t.sin() + f64::from(t > 0.37));
        assert!(matches!(switch.times()[..], [t] if (t - 0.37).abs() < 1e-14));
        let pulse = survey(|t| (-((t - 0.6) / 2e-3).powi(2)).exp());
        assert!(pulse.breaks.is_empty() && pulse.spacing < 2e-3 && survey(f64::sin).spacing > 0.02);
    }
}
