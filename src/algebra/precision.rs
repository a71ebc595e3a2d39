//! Columns of numbers, each kept in single precision if it can bear the rounding.

use super::vector::dot;
use crate::runtime::{Buffer, map_all};
use bytemuck::{Pod, cast_slice, cast_slice_mut};
use std::borrow::Cow;

/// Shorter columns stay in the cache, where widening them costs more than reading them.
const SHORTEST_ROUNDED: usize = 2048;

/// A stored number. All arithmetic is in double precision.
pub(crate) trait Entry: Pod + Into<f64> {
    fn widened(entries: &[Self]) -> Cow<'_, [f64]>;
}

impl Entry for f64 {
    fn widened(entries: &[f64]) -> Cow<'_, [f64]> {
        entries.into()
    }
}

impl Entry for f32 {
    #[inline(always)]
    fn widened(entries: &[f32]) -> Cow<'_, [f64]> {
        entries.iter().map(|&entry| f64::from(entry)).collect()
    }
}

pub(crate) enum Column<'a> {
    Double(&'a [f64]),
    Single(&'a [f32]),
}

#[derive(Default)]
pub(crate) struct Columns {
    length: usize,
    /// Where each column starts among the `words`, and where the last ends. A rounded one takes half as many.
    /// Empty if none is rounded, since a scalar kernel's table has millions of columns.
    edges: Vec<usize>,
    words: Buffer<f64>,
}

impl Columns {
    /// All in double precision.
    pub fn zeros(length: usize, count: usize) -> Self {
        Self { length, edges: Vec::new(), words: Buffer::zeros(length * count) }
    }

    /// The columns of `numbers`. Each is rounded if that moves it by at most its `slack`, in the Euclidean norm.
    pub fn rounded(numbers: &[f64], length: usize, slack: &[f64]) -> Self {
        let column = |j: usize| &numbers[j * length..][..length];
        let sizes = map_all(slack.iter().enumerate(), numbers.len(), |(j, &slack)| {
            let is_rounded = length >= SHORTEST_ROUNDED && bears_rounding(column(j), slack);
            if is_rounded { length.div_ceil(2) } else { length }
        });
        let mut words = Buffer::zeros(sizes.iter().sum());
        let (mut rest, mut edges, mut places) = (&mut words[..], vec![0], Vec::new());
        for size in sizes {
            edges.push(edges[places.len()] + size);
            places.extend(rest.split_off_mut(..size));
        }
        map_all(places.into_iter().enumerate(), numbers.len(), |(j, place)| {
            if place.len() == length {
                return place.copy_from_slice(column(j));
            }
            cast_slice_mut(place).iter_mut().zip(column(j)).for_each(|(out, &x)| *out = x as f32);
        });
        Self { length, edges: if words.len() < numbers.len() { edges } else { Vec::new() }, words }
    }

    #[inline]
    pub fn column(&self, j: usize) -> Column<'_> {
        if self.are_all_double() {
            return Column::Double(&self.words[j * self.length..][..self.length]);
        }
        match &self.words[self.edges[j]..self.edges[j + 1]] {
            words if words.len() == self.length => Column::Double(words),
            words => Column::Single(&cast_slice(words)[..self.length]),
        }
    }

    /// One column after the other. None may be rounded.
    pub fn doubles_mut(&mut self) -> &mut [f64] {
        assert!(self.are_all_double());
        &mut self.words
    }

    pub fn into_doubles(self) -> Buffer<f64> {
        if self.are_all_double() {
            return self.words;
        }
        let mut doubles = Buffer::zeros(self.length * (self.edges.len() - 1));
        for (j, out) in doubles.chunks_exact_mut(self.length).enumerate() {
            match self.column(j) {
                Column::Double(column) => out.copy_from_slice(column),
                Column::Single(column) => out.copy_from_slice(&f32::widened(column)),
            }
        }
        doubles
    }

    pub fn duplicate(&self) -> Self {
        Self { length: self.length, edges: self.edges.clone(), words: Buffer::copy_of(&self.words) }
    }

    fn are_all_double(&self) -> bool {
        self.edges.is_empty()
    }
}

/// The error is measured rather than bounded, so numbers outside the range of `f32` need no care.
fn bears_rounding(column: &[f64], slack: f64) -> bool {
    let (unit, mut errors, mut squares) = (slack.recip(), [0.0; SHORTEST_ROUNDED], 0.0);
    column.chunks(SHORTEST_ROUNDED).all(|chunk| {
        errors.iter_mut().zip(chunk).for_each(|(error, &x)| *error = (x - f64::from(x as f32)) * unit);
        squares += dot(&errors[..chunk.len()], &errors);
        squares <= 1.0
    })
}

#[cfg(test)]
mod tests {
    use super::super::vector::{noise, norm};
    use super::*;

    #[test]
    fn a_column_is_rounded_only_within_its_slack_and_the_range_of_single_precision() {
        let length = SHORTEST_ROUNDED + 1;
        let cases = [
            (1.0, 1e-7),
            (1.0, 1e-8),
            (1e-20, 1e-7),
            (1e-60, 1e-7),
            (1e60, 1e-7),
            (1e-300, 1e-7),
            (1.0, 0.0),
        ];
        let numbers: Vec<f64> = cases
            .iter()
            .flat_map(|&(size, _)| noise(length, 1).into_iter().map(move |x| x.sin() * size))
            .collect();
        let slack: Vec<f64> =
            numbers.chunks(length).zip(cases).map(|(column, (_, share))| share * norm(column)).collect();
        let columns = Columns::rounded(&numbers, length, &slack);
        let single: Vec<usize> =
            (0..cases.len()).filter(|&j| matches!(columns.column(j), Column::Single(_))).collect();
        assert_eq!(single, [0, 2]);
        let errors: Vec<f64> =
            columns.duplicate().into_doubles().iter().zip(&numbers).map(|(a, b)| a - b).collect();
        assert!(errors.chunks(length).zip(slack).all(|(errors, slack)| norm(errors) <= slack));
    }
}
