//! The Jacobian of a term: as it is given, or by finite differences.

use super::pattern::Pattern;
use super::term::{RealTerm, Slope};
use crate::algebra::{all_finite, dot, peak};
use crate::error::{Error, Place, Result};

/// The shares by which a component moves, for a difference of first and of second order.
const FORWARD_SHIFT: f64 = 3e-8;
const CENTRAL_SHIFT: f64 = 5e-6;
/// Smaller components have no size to go by.
const NO_SIZE: f64 = 1e-200;
/// The units that are tried for those fall by this factor, so many times.
const UNIT_RATIO: f64 = 1e-4;
const UNITS: usize = 8;

/// A Jacobian on all stages of a step.
#[derive(Default)]
pub(crate) struct Slopes {
    /// If it is block diagonal, each row holds the `width` entries of its block.
    pub width: usize,
    pub rows: Vec<f64>,
    /// Or else it is sparse.
    entries: Option<Vec<Slope>>,
    /// The size that components with none are taken to have.
    unit: f64,
    shifted: Vec<f64>,
    image: Vec<f64>,
}

impl Slopes {
    pub fn are_known(&self) -> bool {
        self.width > 0 || self.are_sparse()
    }

    pub fn are_sparse(&self) -> bool {
        self.entries.is_some()
    }

    pub fn are_finite(&self) -> bool {
        all_finite(&self.rows) && self.entries.iter().flatten().all(|entry| entry.2.is_finite())
    }

    pub fn iter(&self) -> impl Iterator<Item = Slope> {
        let place = |(k, &value): (usize, &f64)| {
            (k / self.width, k / self.width / self.width * self.width + k % self.width, value)
        };
        self.rows.iter().enumerate().map(place).chain(self.entries.iter().flatten().copied())
    }

    pub fn apply(&self, v: &[f64], out: &mut [f64]) {
        if let Some(entries) = &self.entries {
            out.fill(0.0);
            return entries.iter().for_each(|&(i, j, value)| out[i] += value * v[j]);
        }
        for (i, (out, row)) in out.iter_mut().zip(self.rows.chunks_exact(self.width)).enumerate() {
            *out = dot(row, &v[i - i % self.width..]);
        }
    }

    /// Of a block-diagonal one.
    pub fn entry(&self, i: usize, j: usize) -> f64 {
        let in_block = self.width > 0 && i / self.width == j / self.width;
        if in_block { self.rows[i * self.width + j % self.width] } else { 0.0 }
    }

    /// Ones, if nothing is known.
    pub fn diagonal(&self, size: usize) -> Vec<f64> {
        let Some(entries) = &self.entries else {
            return (0..size).map(|i| if self.width == 0 { 1.0 } else { self.entry(i, i) }).collect();
        };
        let mut diagonal = vec![0.0; size];
        entries.iter().filter(|(i, j, _)| i == j).for_each(|&(i, _, value)| diagonal[i] += value);
        diagonal
    }

    /// Writes a sparse one out as `size` rows, in blocks of this `width`.
    pub fn fill_in(&mut self, size: usize, width: usize) {
        let Some(entries) = self.entries.take() else { return };
        (self.width, self.rows) = (width, vec![0.0; size * width]);
        entries.into_iter().for_each(|(i, j, value)| self.rows[i * width + j % width] += value);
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
        let d = u.len() / times.len();
        if self.function.is_some() && !self.has_jacobian() {
            self.find_unit(times, u, value, scales, slopes)?;
        }
        if self.is_sparse() {
            (slopes.width, slopes.rows) = (0, Vec::new());
            slopes.entries.get_or_insert_default().clear();
            return match self.pattern.clone() {
                Some(pattern) => self.difference_by_pattern(&pattern, times, u, value, scales, slopes),
                None => self.call_sparse_jacobian(times, u, slopes.entries.get_or_insert_default()),
            };
        }
        (slopes.width, slopes.entries) = (if self.diagonal { self.parts } else { d }, None);
        slopes.rows.clear();
        slopes.rows.resize(u.len() * slopes.width, 0.0);
        if self.jacobian.is_some() {
            self.call_jacobian(times, u, slopes)
        } else if self.function.is_none() {
            (0..u.len()).for_each(|i| slopes.rows[i * slopes.width + i % slopes.width] = self.sign);
            Ok(())
        } else {
            self.difference(times, u, value, scales, slopes)
        }
    }

    /// Components that have been zero so far do not show their units. This finds a size over which the term is linear in them.
    fn find_unit(
        &mut self,
        times: &[f64],
        u: &[f64],
        value: &[f64],
        scales: &[f64],
        slopes: &mut Slopes,
    ) -> Result<()> {
        let moved = (0..u.len()).filter(|&i| own_size(u, scales, i) <= NO_SIZE);
        if moved.clone().next().is_none() {
            return Ok(());
        }
        let (largest, mut before) = (1e-3 * peak(u).max(peak(scales)), Vec::<f64>::new());
        slopes.unit = if largest > NO_SIZE { largest } else { 1.0 };
        for _ in 0..UNITS {
            self.evaluate_nearby(times, u, scales, moved.clone(), FORWARD_SHIFT, slopes)?;
            let changes = Vec::from_iter(slopes.image.iter().zip(value).map(|(new, old)| new - old));
            let is_linear = |k: usize| {
                (changes[k] - UNIT_RATIO * before[k]).abs() <= 0.1 * changes[k].abs() + 1e-14 * value[k].abs()
            };
            if !before.is_empty() && all_finite(&changes) && (0..changes.len()).all(is_linear) {
                slopes.unit /= UNIT_RATIO;
                break;
            }
            (slopes.unit, before) = (slopes.unit * UNIT_RATIO, changes);
        }
        Ok(())
    }

    fn call_jacobian(&mut self, times: &[f64], u: &[f64], slopes: &mut Slopes) -> Result<()> {
        let (d, width) = (u.len() / times.len(), slopes.width);
        let Some(jacobian) = &mut self.jacobian else { return Ok(()) };
        for ((&t, u), rows) in
            times.iter().zip(u.chunks_exact(d)).zip(slopes.rows.chunks_exact_mut(d * width))
        {
            let given = &mut slopes.image;
            given.clear();
            given.resize(d * width / self.parts, 0.0);
            jacobian(t, u, given).map_err(Error::callback((self.place)(t)))?;
            // A complex entry a + ib acts on the two parts as [[a, -b], [b, a]].
            for (k, entry) in rows.iter_mut().enumerate() {
                let (i, j) = (k / width, k % width);
                *entry = self.sign
                    * match (self.parts, i % 2, j % 2) {
                        (1, ..) => given[k],
                        (_, 0, 1) => -given[i / 2 * width + j],
                        (_, 1, part) => given[i / 2 * width + j + 1 - 2 * part],
                        _ => given[i / 2 * width + j],
                    };
            }
        }
        Ok(())
    }

    fn call_sparse_jacobian(&mut self, times: &[f64], u: &[f64], entries: &mut Vec<Slope>) -> Result<()> {
        let (d, mut own) = (u.len() / times.len(), Vec::new());
        let Some(jacobian) = &mut self.entries else { return Ok(()) };
        for (first, (&t, u)) in (0..).step_by(d).zip(times.iter().zip(u.chunks_exact(d))) {
            own.clear();
            jacobian(t, u, &mut own).map_err(Error::callback((self.place)(t)))?;
            if let Some(&(i, j, _)) = own.iter().find(|&&(i, j, _)| i.max(j) >= d) {
                return Err(outside((self.place)(t), [i, j, d].map(|index| index / self.parts)));
            }
            entries.extend(own.iter().map(|&(i, j, value)| (first + i, first + j, self.sign * value)));
        }
        Ok(())
    }

    /// Moves all columns of one colour at once, as no row has two of them. The differences are central, since the rows
    /// of a stiff operator cancel to far below the error of a forward one.
    fn difference_by_pattern(
        &mut self,
        pattern: &Pattern,
        times: &[f64],
        u: &[f64],
        value: &[f64],
        scales: &[f64],
        slopes: &mut Slopes,
    ) -> Result<()> {
        let d = u.len() / times.len();
        let colours = pattern
            .colours(d)
            .map_err(|(i, j)| outside((self.place)(times[0]), [i, j, d].map(|index| index / self.parts)))?;
        for colour in colours {
            let moved =
                (0..u.len()).step_by(d).flat_map(|first| colour.columns.iter().map(move |j| first + j));
            self.evaluate_nearby(times, u, scales, moved.clone(), -CENTRAL_SHIFT, slopes)?;
            let other = [slopes.shifted.clone(), slopes.image.clone()];
            self.evaluate_nearby(times, u, scales, moved, CENTRAL_SHIFT, slopes)?;
            let Slopes { entries, shifted, image, .. } = slopes;
            // At the edge of the domain both have gone to one side.
            let (u, value) = if other[0] == *shifted { (u, value) } else { (&other[0][..], &other[1][..]) };
            let places = (0..u.len())
                .step_by(d)
                .flat_map(|first| colour.places.iter().map(move |(i, j)| (first + i, first + j)));
            entries
                .get_or_insert_default()
                .extend(places.map(|(i, j)| (i, j, (image[i] - value[i]) / (shifted[j] - u[j]))));
        }
        Ok(())
    }

    /// Moves one column of every block at once.
    fn difference(
        &mut self,
        times: &[f64],
        u: &[f64],
        value: &[f64],
        scales: &[f64],
        slopes: &mut Slopes,
    ) -> Result<()> {
        for column in 0..slopes.width {
            self.evaluate_nearby(
                times,
                u,
                scales,
                (column..u.len()).step_by(slopes.width),
                FORWARD_SHIFT,
                slopes,
            )?;
            let Slopes { width, rows, shifted, image, .. } = slopes;
            for i in 0..u.len() {
                let moved = i - i % *width + column;
                rows[i * *width + column] = (image[i] - value[i]) / (shifted[moved] - u[moved]);
            }
        }
        Ok(())
    }

    /// With the `moved` components shifted away from zero by this `share`, or the other way if that leaves the function's domain.
    fn evaluate_nearby(
        &mut self,
        times: &[f64],
        u: &[f64],
        scales: &[f64],
        moved: impl Iterator<Item = usize> + Clone,
        share: f64,
        Slopes { unit, shifted, image, .. }: &mut Slopes,
    ) -> Result<()> {
        image.resize(u.len(), 0.0);
        for direction in [1.0, -1.0] {
            shifted.clear();
            shifted.extend(u);
            for i in moved.clone() {
                let size = Some(own_size(u, scales, i)).filter(|&size| size > NO_SIZE).unwrap_or(*unit);
                shifted[i] += direction * share * size.copysign(u[i]);
            }
            self.evaluate(times, shifted, image)?;
            if all_finite(image) {
                break;
            }
        }
        Ok(())
    }
}

fn own_size(u: &[f64], scales: &[f64], i: usize) -> f64 {
    u[i].abs().max(1e-3 * scales[i % scales.len()])
}

fn outside(place: Place, [row, column, dimension]: [usize; 3]) -> Error {
    Error::shape(
        place,
        format!("a Jacobian of {dimension} rows and columns"),
        format!("an entry at ({row}, {column})"),
    )
}
