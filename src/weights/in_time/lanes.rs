//! The [recursion](super::exponentials) of a Prony series for one unknown, with two terms in each vector register.

use crate::algebra::dot;
use std::array::from_fn;

type Pair = [f64; 2];

pub(crate) struct Lanes {
    states: usize,
    /// For each two terms: `E`, `B`, `C` and the state.
    numbers: Vec<Pair>,
    /// `Σ C·B`. With it, the next step waits for only one product with this step's value.
    gain: f64,
}

impl Lanes {
    /// From the `matrices` of each term, with up to 4 `states`.
    pub(super) fn new(states: usize, matrices: &[f64]) -> Self {
        let size = states * (states + 2);
        let of_two = |two: &[f64]| {
            let given =
                Vec::from_iter((0..size).map(|k| [two[k], two.get(size + k).copied().unwrap_or(0.0)]));
            given.into_iter().chain(vec![[0.0; 2]; states])
        };
        let gain = matrices.chunks(size).map(|own| dot(&own[size - states..], &own[states * states..])).sum();
        Self { states, gain, numbers: matrices.chunks(2 * size).flat_map(of_two).collect() }
    }

    /// Takes the `value` of one step, and returns the next step's sum.
    #[inline]
    pub fn advance(&mut self, value: f64) -> f64 {
        match self.states {
            1 => self.advance_sized::<1>(value),
            2 => self.advance_sized::<2>(value),
            3 => self.advance_sized::<3>(value),
            _ => self.advance_sized::<4>(value),
        }
    }

    #[inline(always)]
    fn advance_sized<const P: usize>(&mut self, value: f64) -> f64 {
        let inner = |row: &[Pair], x: &[Pair], lane: usize| {
            (1..P).fold(row[0][lane] * x[0][lane], |sum, j| sum + row[j][lane] * x[j][lane])
        };
        let mut sums = [-0.0; 2];
        for own in self.numbers.chunks_exact_mut(P * (P + 3)) {
            let (matrices, x) = own.split_at_mut(P * (P + 2));
            let free: [Pair; P] =
                from_fn(|k| from_fn(|lane| x[k][lane] + inner(&matrices[k * P..], x, lane)));
            (0..P).for_each(|k| x[k] = from_fn(|lane| free[k][lane] + matrices[P * P + k][lane] * value));
            sums = from_fn(|lane| sums[lane] + inner(&matrices[P * (P + 1)..], &free, lane));
        }
        (sums[0] + sums[1]) + self.gain * value
    }
}
