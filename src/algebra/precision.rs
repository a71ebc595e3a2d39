//! Columns of numbers, each kept in single precision or in 16 bits if it can bear the rounding.

use super::vector::{dot, peak, vectorised};
use crate::runtime::{Buffer, map_all};
use bytemuck::{Pod, cast_slice, cast_slice_mut};
use std::borrow::Cow;

/// Shorter columns stay in the cache, where widening them costs more than reading them.
const SHORTEST_ROUNDED: usize = 2048;

/// A stored number. All arithmetic is in double precision.
pub(crate) trait Entry: Pod + Into<f64> {
    #[inline(always)]
    fn widened(entries: &[Self]) -> Cow<'_, [f64]> {
        entries.iter().map(|&entry| entry.into()).collect()
    }
}

impl Entry for f64 {
    fn widened(entries: &[f64]) -> Cow<'_, [f64]> {
        entries.into()
    }
}

impl Entry for f32 {}

impl Entry for i16 {}

pub(crate) enum Column<'a> {
    Double(&'a [f64]),
    Single(&'a [f32]),
    /// Whole multiples of a unit.
    Fixed(&'a [i16], f64),
}

impl Column<'_> {
    /// `y += factor·self`.
    pub fn add_to(&self, y: &mut [f64], factor: f64) {
        fn add(y: &mut [f64], factor: f64, x: &[impl Entry]) {
            vectorised(
                #[inline(always)]
                || y.iter_mut().zip(x).for_each(|(y, &x)| *y += factor * x.into()),
            );
        }
        match *self {
            Self::Double(x) => add(y, factor, x),
            Self::Single(x) => add(y, factor, x),
            Self::Fixed(x, unit) => add(y, factor * unit, x),
        }
    }
}

#[derive(Default)]
pub(crate) struct Columns {
    length: usize,
    /// Where each column starts among the `words`, and where the last ends. A rounded one takes half as many,
    /// or a quarter and one for its unit.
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
            let (column, unit) = (column(j), unit_of(column(j)));
            match length {
                ..SHORTEST_ROUNDED => length,
                _ if bears(column, slack, |x| unit * f64::from(in_units(x, unit))) => 1 + length.div_ceil(4),
                _ if bears(column, slack, |x| f64::from(x as f32)) => length.div_ceil(2),
                _ => length,
            }
        });
        let mut words = Buffer::zeros(sizes.iter().sum());
        let (mut rest, mut edges, mut places) = (&mut words[..], vec![0], Vec::new());
        for size in sizes {
            edges.push(edges[places.len()] + size);
            places.extend(rest.split_off_mut(..size));
        }
        map_all(places.into_iter().enumerate(), numbers.len(), |(j, place)| {
            if place.len() == length {
                place.copy_from_slice(column(j));
            } else if place.len() == length.div_ceil(2) {
                cast_slice_mut(place).iter_mut().zip(column(j)).for_each(|(out, &x)| *out = x as f32);
            } else if let [unit, rest @ ..] = place {
                *unit = unit_of(column(j));
                cast_slice_mut(rest)
                    .iter_mut()
                    .zip(column(j))
                    .for_each(|(out, &x)| *out = in_units(x, *unit));
            }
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
            words if words.len() == self.length.div_ceil(2) => {
                Column::Single(&cast_slice(words)[..self.length])
            }
            words => Column::Fixed(&cast_slice(&words[1..])[..self.length], words[0]),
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
            self.column(j).add_to(out, 1.0);
        }
        doubles
    }

    /// The memory, in numbers of double precision.
    pub fn words(&self) -> usize {
        self.words.len()
    }

    pub fn duplicate(&self) -> Self {
        Self { length: self.length, edges: self.edges.clone(), words: Buffer::copy_of(&self.words) }
    }

    fn are_all_double(&self) -> bool {
        self.edges.is_empty()
    }
}

fn unit_of(column: &[f64]) -> f64 {
    (peak(column) / f64::from(i16::MAX)).max(f64::MIN_POSITIVE)
}

#[inline]
fn in_units(x: f64, unit: f64) -> i16 {
    (x / unit + 0.5f64.copysign(x)) as i16
}

/// The error is measured rather than bounded, so numbers outside the range of `f32` need no care.
fn bears(column: &[f64], slack: f64, rounded: impl Fn(f64) -> f64) -> bool {
    let (unit, mut errors, mut squares) = (slack.recip(), [0.0; SHORTEST_ROUNDED], 0.0);
    column.chunks(SHORTEST_ROUNDED).all(|chunk| {
        errors.iter_mut().zip(chunk).for_each(|(error, &x)| *error = (x - rounded(x)) * unit);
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
            (1e60, 1e-4),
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
        assert!(single == [0, 2] && matches!(columns.column(7), Column::Fixed(..)));
        let errors: Vec<f64> =
            columns.duplicate().into_doubles().iter().zip(&numbers).map(|(a, b)| a - b).collect();
        assert!(errors.chunks(length).zip(slack).all(|(errors, slack)| norm(errors) <= slack));
    }
}
