//! The Jacobian of a term by finite differences.

use super::pattern::Colour;
use super::term::{RealTerm, Slope};
use crate::algebra::{all_finite, peak};
use crate::error::Result;

/// The shares by which a component moves, for a difference of first and of second order: about `ε^½` and `ε^⅓`.
const FORWARD_SHIFT: f64 = 3e-8;
const CENTRAL_SHIFT: f64 = 5e-6;
/// A component that passes through zero keeps this share of its typical size.
const LEAST_SHARE: f64 = 1e-3;
/// Smaller components have no size to go by.
const NO_SIZE: f64 = 1e-200;
/// The units that are tried for those fall by this factor, so many times.
const UNIT_RATIO: f64 = 1e-4;
const UNITS: usize = 8;
/// A change counts as linear to this share of itself, or to the rounding of the term.
const LINEARITY: f64 = 0.1;
const ROUNDING: f64 = 1e-14;

/// Where a Jacobian is taken.
#[derive(Clone, Copy)]
pub(crate) struct Site<'s> {
    pub times: &'s [f64],
    /// At one time after the other.
    pub u: &'s [f64],
    /// The typical size of each component.
    pub scales: &'s [f64],
}

impl Site<'_> {
    fn size(&self, i: usize) -> Option<f64> {
        let size = self.u[i].abs().max(LEAST_SHARE * self.scales[i % self.scales.len()]);
        (size > NO_SIZE).then_some(size)
    }
}

pub(super) struct Differences<'s, 'a> {
    term: &'s mut RealTerm<'a>,
    site: Site<'s>,
    value: &'s [f64],
    /// The size that components with none are taken to have.
    unit: f64,
    /// The latest point nearby, and the term there.
    shifted: Vec<f64>,
    image: Vec<f64>,
}

impl<'s, 'a> Differences<'s, 'a> {
    /// Of a `term` that has this `value` at the `site`.
    pub fn new(term: &'s mut RealTerm<'a>, site: Site<'s>, value: &'s [f64]) -> Result<Self> {
        let (shifted, image) = (site.u.to_vec(), value.to_vec());
        let mut differences = Self { term, site, value, unit: 1.0, shifted, image };
        differences.find_unit()?;
        Ok(differences)
    }

    /// Components that have been zero so far do not show their units. This finds a size over which the term is linear in them.
    fn find_unit(&mut self) -> Result<()> {
        let (site, value) = (self.site, self.value);
        let moved = (0..site.u.len()).filter(|&i| site.size(i).is_none());
        if moved.clone().next().is_none() {
            return Ok(());
        }
        let largest = LEAST_SHARE * peak(site.u).max(peak(site.scales));
        self.unit = if largest > NO_SIZE { largest } else { 1.0 };
        let mut before = Vec::<f64>::new();
        for _ in 0..UNITS {
            self.evaluate_nearby(moved.clone(), FORWARD_SHIFT)?;
            let changes = Vec::from_iter(self.image.iter().zip(value).map(|(new, old)| new - old));
            let is_linear = |k: usize| {
                (changes[k] - UNIT_RATIO * before[k]).abs()
                    <= LINEARITY * changes[k].abs() + ROUNDING * value[k].abs()
            };
            if !before.is_empty() && all_finite(&changes) && (0..changes.len()).all(is_linear) {
                self.unit /= UNIT_RATIO;
                break;
            }
            (self.unit, before) = (self.unit * UNIT_RATIO, changes);
        }
        Ok(())
    }

    /// For diagonal blocks of this `width`. Moves one column of every block at once.
    pub fn by_blocks(&mut self, width: usize, mut add: impl FnMut(Slope)) -> Result<()> {
        let (u, value) = (self.site.u, self.value);
        for column in 0..width {
            let moved = (column..u.len()).step_by(width);
            self.evaluate_nearby(moved.clone(), FORWARD_SHIFT)?;
            for j in moved {
                let slope = |i: usize| (i, j, (self.image[i] - value[i]) / (self.shifted[j] - u[j]));
                (j - column..j - column + width).map(slope).for_each(&mut add);
            }
        }
        Ok(())
    }

    /// Moves all columns of one colour at once, as no row has two of them. The differences are central, since the rows
    /// of a stiff operator cancel to far below the error of a forward one.
    pub fn by_colours(&mut self, colours: &[Colour], mut add: impl FnMut(Slope)) -> Result<()> {
        let Site { times, u, .. } = self.site;
        let stages = (0..u.len()).step_by(u.len() / times.len());
        for Colour { columns, places } in colours {
            let moved = stages.clone().flat_map(|first| columns.iter().map(move |j| first + j));
            self.evaluate_nearby(moved.clone(), -CENTRAL_SHIFT)?;
            let (behind, image) = (self.shifted.clone(), self.image.clone());
            self.evaluate_nearby(moved, CENTRAL_SHIFT)?;
            // At the edge of the domain both have gone to one side.
            let (from, value) = if behind == self.shifted { (u, self.value) } else { (&*behind, &*image) };
            for first in stages.clone() {
                for (i, j) in places.iter().map(|(i, j)| (first + i, first + j)) {
                    add((i, j, (self.image[i] - value[i]) / (self.shifted[j] - from[j])));
                }
            }
        }
        Ok(())
    }

    /// With the `moved` components shifted away from zero by this `share`, or the other way if that leaves the function's domain.
    fn evaluate_nearby(&mut self, moved: impl Iterator<Item = usize> + Clone, share: f64) -> Result<()> {
        let Site { times, u, .. } = self.site;
        for direction in [1.0, -1.0] {
            self.shifted.copy_from_slice(u);
            for i in moved.clone() {
                self.shifted[i] += direction * share * self.site.size(i).unwrap_or(self.unit).copysign(u[i]);
            }
            self.term.evaluate(times, &self.shifted, &mut self.image)?;
            if all_finite(&self.image) {
                break;
            }
        }
        Ok(())
    }
}

/// This `share` of the derivative along `v`, for a `term` that has this `value` at the `site`.
pub(super) fn directional(
    term: &mut RealTerm<'_>,
    Site { times, u, .. }: Site<'_>,
    value: &[f64],
    (share, v): (f64, &[f64]),
    out: &mut [f64],
) -> Result<()> {
    /// Of the largest component, since most move by less.
    const SHIFT: f64 = 1e-7;
    let size = if peak(u) > NO_SIZE { peak(u) } else { 1.0 };
    let step = SHIFT * size / peak(v).max(NO_SIZE);
    let shifted = Vec::from_iter(u.iter().zip(v).map(|(u, v)| u + step * v));
    term.evaluate(times, &shifted, out)?;
    out.iter_mut().zip(value).for_each(|(out, value)| *out = share * (*out - value) / step);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_component_at_zero_finds_its_unit_inside_the_domain() {
        // Defined for u ≤ 0 alone, and linear only far below 1e-20.
        let saturating = |_, u: &[f64], out: &mut [f64]| {
            out[0] = if u[0] > 0.0 { f64::NAN } else { u[0] / (1e-20 - u[0]) };
            Ok(())
        };
        let mut term = RealTerm { function: Some(Box::new(saturating)), ..RealTerm::identity(1) };
        let (site, mut slope) = (Site { times: &[0.0], u: &[0.0], scales: &[0.0] }, 0.0);
        Differences::new(&mut term, site, &[0.0]).unwrap().by_blocks(1, |entry| slope = entry.2).unwrap();
        assert!((slope / 1e20 - 1.0).abs() < 0.1, "{slope:e}");
    }
}
