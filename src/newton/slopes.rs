//! The Jacobians `G'` and `F'` of the terms: as they are given, or by finite differences.

use super::differences::{Differences, Site};
use super::term::{RealTerm, Slope, Terms};
use crate::algebra::number::real_entries;
use crate::error::{Error, Place, Result};
use num_complex::Complex64;

/// The most unknowns for which a whole Jacobian is taken by differences, and factorised.
pub(crate) const MOST_DENSE: usize = 4096;

/// The Jacobian of one term, at one stage of a step or at each.
#[derive(Default)]
pub(crate) struct Slopes {
    /// Those that are not zero, row after row.
    entries: Vec<Slope>,
    /// Where each row begins, and the last ends. Empty while nothing is known.
    starts: Vec<usize>,
    /// The rows of a stage, and the first one of the middle stage.
    dimension: usize,
    middle: usize,
}

impl Slopes {
    pub fn iter(&self) -> impl Iterator<Item = Slope> {
        self.entries.iter().copied()
    }

    /// The mean number of entries in a row.
    pub fn per_row(&self) -> f64 {
        self.entries.len() as f64 / self.starts.len().saturating_sub(1).max(1) as f64
    }

    /// The columns and entries in row `i` of a system with so many `rows`. If that has other stages than these slopes,
    /// those of the middle stage stand for each.
    #[inline]
    pub fn row(&self, i: usize, rows: usize) -> impl Iterator<Item = (usize, f64)> {
        let source = if self.starts.len() == rows + 1 { i } else { self.middle + i % self.dimension.max(1) };
        let range = if self.starts.is_empty() { 0..0 } else { self.starts[source]..self.starts[source + 1] };
        self.entries[range].iter().map(move |&(_, j, slope)| (j + i - source, slope))
    }

    /// `out += factor·J·x`. Slopes of one stage serve each.
    #[inline]
    pub fn add_product(&self, factor: f64, x: &[f64], out: &mut [f64]) {
        let rows = self.starts.len().saturating_sub(1).max(1);
        for (x, out) in x.chunks_exact(rows).zip(out.chunks_exact_mut(rows)) {
            self.entries.iter().for_each(|&(i, j, slope)| out[i] += factor * slope * x[j]);
        }
    }

    /// `out = J·x`. Returns whether `J` is known.
    pub fn write_product(&self, x: &[f64], out: &mut [f64]) -> bool {
        out.fill(0.0);
        self.add_product(1.0, x, out);
        !self.starts.is_empty()
    }

    fn forget(&mut self) {
        self.entries.clear();
        self.starts.clear();
    }

    /// Sorts new entries into their rows.
    fn index(&mut self, dimension: usize, stages: usize) {
        let rows = dimension * stages;
        (self.dimension, self.middle) = (dimension, stages / 2 * dimension);
        self.entries.sort_by_key(|entry| entry.0);
        self.starts.resize(rows + 1, 0);
        self.entries.iter().for_each(|entry| self.starts[entry.0 + 1] += 1);
        (0..rows).for_each(|i| self.starts[i + 1] += self.starts[i]);
    }
}

/// The Jacobians of both terms. One that is not known counts as zero.
#[derive(Default)]
pub(crate) struct Linearisation {
    pub integrand: Slopes,
    pub reaction: Slopes,
    /// Counts the renewals.
    pub version: usize,
}

impl Linearisation {
    /// At a `site` where `G` and `F` have these `values`. If it `is_partial`, a term that would take a difference for each
    /// unknown is left out. Entries that are not finite become zero, and their term's place is returned.
    pub fn renew(
        &mut self,
        terms: &mut Terms<'_>,
        site: Site<'_>,
        values: [&[f64]; 2],
        is_partial: bool,
    ) -> Result<Option<Place>> {
        let (mut place, both) = (None, [&mut self.integrand, &mut self.reaction]);
        self.version += 1;
        for ((term, value), slopes) in terms.iter_mut().zip(values).zip(both) {
            slopes.forget();
            if !is_partial || term.has_cheap_slopes() {
                term.linearise(site.times, site.u, value, site.scales, slopes)?;
            }
            for entry in slopes.entries.iter_mut().filter(|entry| !entry.2.is_finite()) {
                place.get_or_insert((term.place)(site.times[site.times.len() - 1]));
                entry.2 = 0.0;
            }
        }
        Ok(place)
    }

    pub fn scale(&mut self, (of_integrand, of_reaction): (f64, f64)) {
        self.integrand.entries.iter_mut().for_each(|entry| entry.2 *= of_integrand);
        self.reaction.entries.iter_mut().for_each(|entry| entry.2 *= of_reaction);
    }

    /// Whether a sparse form would save nothing: over a quarter of the entries are there, in more than a narrow band.
    pub fn is_dense(&self) -> bool {
        let are_dense = |slopes: &Slopes| slopes.per_row() > (0.25 * slopes.dimension as f64).max(2.0);
        are_dense(&self.integrand) || are_dense(&self.reaction)
    }
}

impl RealTerm<'_> {
    /// The Jacobian at `u`, where the term is `value`. `scales` are the components' typical sizes.
    pub fn linearise(
        &mut self,
        times: &[f64],
        u: &[f64],
        value: &[f64],
        scales: &[f64],
        slopes: &mut Slopes,
    ) -> Result<()> {
        let (site, d, sign) = (Site { times, u, scales }, u.len() / times.len(), self.sign);
        slopes.forget();
        let mut add = |entry: Slope| slopes.entries.extend((entry.2 != 0.0).then_some(entry));
        if self.has_jacobian() {
            for (first, (&t, u)) in (0..).step_by(d).zip(times.iter().zip(u.chunks_exact(d))) {
                self.call_jacobian(t, u, |(i, j, slope)| add((first + i, first + j, sign * slope)))?;
            }
        } else if self.function.is_none() {
            (0..u.len()).for_each(|i| add((i, i, sign)));
        } else if let Some(pattern) = self.pattern.clone() {
            let colours = pattern.colours(d).map_err(|(i, j)| self.outside(times[0], i, j, d))?;
            Differences::new(self, site, value)?.by_colours(colours, add)?;
        } else {
            let width = if self.diagonal { self.parts } else { d };
            Differences::new(self, site, value)?.by_blocks(width, add)?;
        }
        slopes.index(d, times.len());
        Ok(())
    }

    fn call_jacobian(&mut self, t: f64, u: &[f64], mut add: impl FnMut(Slope)) -> Result<()> {
        let (d, parts, place) = (u.len(), self.parts, (self.place)(t));
        if let Some(jacobian) = &mut self.entries {
            let mut given = Vec::new();
            jacobian(t, u, &mut given).map_err(Error::callback(place))?;
            if let Some(&(i, j, _)) = given.iter().find(|&&(i, j, _)| i.max(j) >= d) {
                return Err(self.outside(t, i, j, d));
            }
            given.into_iter().for_each(add);
        } else if let Some(jacobian) = &mut self.jacobian {
            let width = if self.diagonal { parts } else { d };
            let mut given = vec![0.0; d / parts * width];
            jacobian(t, u, &mut given).map_err(Error::callback(place))?;
            for (i, row) in given.chunks_exact(width).enumerate() {
                for (j, number) in row.chunks_exact(parts).enumerate() {
                    let entry = Complex64::new(number[0], number.get(1).copied().unwrap_or(0.0));
                    real_entries(i, if self.diagonal { i } else { j }, entry, parts).for_each(&mut add);
                }
            }
        }
        Ok(())
    }

    /// The error for an entry outside a Jacobian of this real `dimension`.
    fn outside(&self, t: f64, row: usize, column: usize, dimension: usize) -> Error {
        let [row, column, dimension] = [row, column, dimension].map(|index| index / self.parts);
        let expected = format!("a Jacobian of {dimension} rows and columns");
        Error::shape((self.place)(t), expected, format!("an entry at ({row}, {column})"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::newton::Pattern;

    /// The rows of `(t·u0·u1, u1²)` at the times 1, 2 and 3, as a system of so many `rows` sees them.
    fn rows_of(pattern: Option<Pattern>, rows: usize) -> Vec<Vec<(usize, f64)>> {
        let function = |t: f64, u: &[f64], out: &mut [f64]| {
            out.copy_from_slice(&[t * u[0] * u[1], u[1] * u[1]]);
            Ok(())
        };
        let (function, pattern) = (Some(Box::new(function) as _), pattern.map(Into::into));
        let mut term = RealTerm { function, pattern, diagonal: false, ..RealTerm::identity(1) };
        let (times, u) = ([1.0, 2.0, 3.0], [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
        let (mut value, mut slopes) = ([0.0; 6], Slopes::default());
        term.evaluate(&times, &u, &mut value).unwrap();
        term.linearise(&times, &u, &value, &[1.0; 2], &mut slopes).unwrap();
        let rounded = |(j, slope): (usize, f64)| (j, (1e5 * slope).round() / 1e5);
        (0..rows).map(|i| slopes.row(i, rows).map(rounded).collect()).collect()
    }

    #[test]
    fn each_stage_has_its_slopes_and_the_middle_one_stands_in_for_other_systems() {
        for pattern in [|| None, || Some(Pattern::new(vec![(0, 0), (0, 1), (1, 1)]))] {
            assert_eq!(rows_of(pattern(), 6)[4..], [vec![(4, 18.0), (5, 15.0)], vec![(5, 12.0)]]);
            assert_eq!(rows_of(pattern(), 2), [vec![(0, 8.0), (1, 6.0)], vec![(1, 8.0)]]);
            assert_eq!(rows_of(pattern(), 4)[2], [(2, 8.0), (3, 6.0)]);
        }
    }
}
