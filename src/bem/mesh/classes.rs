//! Disjoint sets of numbers.

/// Each set is named by its least member.
pub(in crate::bem) struct Classes(Vec<usize>);

impl Classes {
    pub fn new(count: usize) -> Self {
        Self((0..count).collect())
    }

    pub fn of(&mut self, mut member: usize) -> usize {
        while self.0[member] != member {
            self.0[member] = self.0[self.0[member]];
            member = self.0[member];
        }
        member
    }

    pub fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.of(a), self.of(b));
        self.0[a.max(b)] = a.min(b);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_of_joins_is_named_by_its_least_member() {
        let mut classes = Classes::new(6);
        [(5, 4), (4, 3), (2, 0), (5, 1)].into_iter().for_each(|(a, b)| classes.join(a, b));
        assert_eq!([0, 1, 2, 3, 4, 5].map(|member| classes.of(member)), [0, 1, 0, 1, 1, 1]);
    }
}
