//! What a scan of the user's functions asks of equal steps.

use crate::algebra::features::{Break, SCAN_POINTS, find_break, is_apart, scan_times};
use crate::algebra::{all_finite, dot, lagrange, peak};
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
            let own = Vec::from_iter(samples.iter().map(|sample| sample[k]));
            let range = own.iter().fold(0f64, |range, value| range.max((value - own[0]).abs()));
            let visible = VISIBLE * settings.control.rtol() * range + ROUNDING * peak(&own);
            (own, visible)
        }));
        let mut is_rough = vec![false; times.len() + 1];
        for (own, visible) in &curves {
            misses(own, 1).filter(|miss| miss.1 > *visible).for_each(|(n, _)| is_rough[n..n + 2].fill(true));
        }
        let declared = settings
            .control
            .jumps
            .iter()
            .flat_map(|own| own.iter())
            .map(|&time| Break { time, is_jump: true });
        let mut breaks = Vec::from_iter(declared);
        // No sample lies beyond the half cells at the two ends, so those are always searched.
        for n in (0..=times.len()).filter(|&n| is_rough[n] || n == 0 || n == times.len()) {
            let middle = t0 + n as f64 * cell;
            let within = (
                (middle - 0.75 * cell).max(t0 + 1e-9 * cell).max(t0.next_up()),
                (middle + 0.75 * cell).min(end),
            );
            breaks.extend(find_break(&mut channels, within)?);
        }
        breaks.retain(|own| is_apart(t0, own.time) && own.time <= end);
        breaks.sort_by(|a, b| a.time.total_cmp(&b.time));
        breaks.dedup_by(|later, earlier| later.time - earlier.time < 1e-4 * cell);
        breaks.truncate(if breaks.len() > MOST_BREAKS { 0 } else { MOST_BREAKS });
        let cuts = breaks.iter().map(|own| times.partition_point(|&t| t < own.time));
        let cuts = Vec::from_iter([0].into_iter().chain(cuts).chain([times.len()]));
        // Each stretch between two breaks by itself.
        let is_resolved = |half: usize| {
            let holds = |own: &[f64], visible: f64| {
                own.len() > 2 * half * WINDOW && misses(own, half).all(|miss| miss.1 <= visible)
            };
            cuts.windows(2).all(|cut| {
                cut[0] == cut[1] || curves.iter().all(|(own, visible)| holds(&own[cut[0]..cut[1]], *visible))
            })
        };
        let stride = (0..WIDEST_STRIDE.ilog2())
            .map(|level| 1 << level)
            .find(|&half| !is_resolved(half))
            .unwrap_or(WIDEST_STRIDE);
        let rough = is_rough.iter().filter(|&&own| own).count();
        let is_uneven = is_infinite || !breaks.is_empty() || (1..SCAN_POINTS / 8).contains(&rough);
        Ok(Self { spacing: stride as f64 * cell, breaks, is_singular: is_rough[1] || is_infinite, is_uneven })
    }

    pub fn times(&self) -> Vec<f64> {
        self.breaks.iter().map(|own| own.time).collect()
    }
}

/// Appends those of a `value`. One that is not finite is left to the run.
fn add_channels(value: &[f64], sums: &mut Vec<f64>) {
    let first = sums.len();
    sums.resize(first + value.len().min(CHANNELS), 0.0);
    for (i, own) in value.iter().enumerate().filter(|own| own.1.is_finite()) {
        sums[first + i % CHANNELS] +=
            if (i / CHANNELS).count_ones().is_multiple_of(2) { *own } else { -0.7 * own };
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
    use crate::start::Onset;
    use crate::stepper::data::Data;
    use crate::stepper::equation::Unknowns;

    fn survey(function: fn(f64) -> f64) -> Survey {
        let append = Box::new(move |t, out: &mut Vec<f64>| {
            out.push(function(t));
            Ok(())
        });
        let (data, unknowns) = (Data::of_function(append, 0.0, 1).unwrap(), Unknowns::of::<f64>(1).unwrap());
        let mut equation = RealEquation { data, terms: None, onset: Onset::Unknown, delays: None, unknowns };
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
