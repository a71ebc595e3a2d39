//! Values that are equal, or opposite, because they are images of each other.

use crate::bem::mesh::Classes;

/// Member `2k` stands for value `k`, and `2k + 1` for its opposite.
pub(super) struct Orbits(Classes);

impl Orbits {
    pub fn new(count: usize) -> Self {
        Self(Classes::new(2 * count))
    }

    /// Says that value `a` is `sign` times value `b`.
    pub fn join(&mut self, a: usize, b: usize, sign: f64) {
        let other = 2 * b + usize::from(sign < 0.0);
        self.0.join(2 * a, other);
        self.0.join(2 * a + 1, other ^ 1);
    }

    /// The first value that `k` is tied to, and its multiple of that: 0 if it is its own opposite.
    pub fn of(&mut self, k: usize) -> (usize, f64) {
        let [value, opposite] = [2 * k, 2 * k + 1].map(|member| self.0.of(member));
        (value / 2, opposite as f64 - value as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signs_multiply_along_a_chain_and_a_contradiction_leaves_zero() {
        let mut orbits = Orbits::new(5);
        [(2, 1, -1.0), (1, 0, -1.0), (3, 4, 1.0), (4, 3, -1.0)]
            .into_iter()
            .for_each(|(a, b, sign)| orbits.join(a, b, sign));
        assert_eq!(
            [0, 1, 2, 3, 4].map(|k| orbits.of(k)),
            [(0, 1.0), (0, -1.0), (0, 1.0), (3, 0.0), (3, 0.0)]
        );
    }
}
