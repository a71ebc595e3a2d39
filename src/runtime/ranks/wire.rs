//! Messages of any length, over a communicator that carries only so much at a time.

use super::communicator::Communicator;
use std::ops::Range;

/// One run of numbers for each rank, or from each.
#[derive(Default)]
pub struct Parcels {
    /// Those of all parcels, one after the other.
    pub numbers: Vec<f64>,
    lengths: Vec<usize>,
}

impl Parcels {
    /// Ends the parcel of the next rank, which has the numbers added since the last.
    pub fn seal(&mut self) {
        self.lengths.push(self.numbers.len() - self.lengths.iter().sum::<usize>());
    }

    /// The parcels, in the order of the ranks.
    pub fn iter(&self) -> impl Iterator<Item = &[f64]> {
        places(&self.lengths).map(|place| &self.numbers[place])
    }

    fn zeros(lengths: Vec<usize>) -> Self {
        Self { numbers: vec![0.0; lengths.iter().sum()], lengths }
    }
}

fn places(lengths: &[usize]) -> impl Iterator<Item = Range<usize>> {
    lengths.iter().scan(0, |end, length| Some(std::mem::replace(end, *end + length)..*end))
}

/// All ranks must be in the same operation, which nothing here checks.
pub(super) struct Wire(pub Box<dyn Communicator>);

impl Wire {
    pub fn sum(&self, numbers: &mut [f64]) {
        numbers.chunks_mut(self.0.longest_message()).for_each(|part| self.0.sum(part));
    }

    /// The `numbers` of the `root`, whose length the others need not know.
    pub fn broadcast(&self, mut numbers: Vec<f64>, root: usize) -> Vec<f64> {
        let mut length = [numbers.len() as f64];
        self.0.broadcast(&mut length, root);
        numbers.resize(length[0] as usize, 0.0);
        numbers.chunks_mut(self.0.longest_message()).for_each(|part| self.0.broadcast(part, root));
        numbers
    }

    pub fn broadcast_bytes(&self, bytes: &[u8], root: usize) -> Vec<u8> {
        let numbers = self.broadcast(bytes.iter().map(|&byte| byte.into()).collect(), root);
        numbers.into_iter().map(|number| number as u8).collect()
    }

    /// One `number` from each rank.
    pub fn one_of_each(&self, number: f64) -> Vec<f64> {
        let mut all = vec![0.0; self.0.size()];
        all[self.0.rank()] = number;
        self.sum(&mut all);
        all
    }

    /// The `numbers` of all ranks, one after the other.
    pub fn gather(&self, numbers: &[f64]) -> Vec<f64> {
        let lengths = self.one_of_each(numbers.len() as f64);
        let before = |rank: usize| lengths[..rank].iter().sum::<f64>() as usize;
        let mut all = vec![0.0; before(lengths.len())];
        all[before(self.0.rank())..][..numbers.len()].copy_from_slice(numbers);
        self.sum(&mut all);
        all
    }

    pub fn exchange(&self, sent: &Parcels) -> Parcels {
        let (size, longest) = (self.0.size(), sent.lengths.iter().copied().max().unwrap_or(0));
        let labels = Vec::from_iter(sent.lengths.iter().flat_map(|&length| [length as f64, longest as f64]));
        let (mut read, two_each) = (vec![0.0; 2 * size], vec![2; size]);
        self.0.all_to_all((&labels, &two_each), (&mut read, &two_each));
        let mut received = Parcels::zeros(read.iter().step_by(2).map(|&length| length as usize).collect());
        let longest = read.iter().copied().fold(0.0, f64::max) as usize;
        let most = (self.0.longest_message() / size).max(1);
        if longest <= most {
            self.0.all_to_all((&sent.numbers, &sent.lengths), (&mut received.numbers, &received.lengths));
            return received;
        }
        for skipped in (0..longest).step_by(most) {
            let cut = |place: Range<usize>| {
                place.end.min(place.start + skipped)..place.end.min(place.start + skipped + most)
            };
            let mut part = Parcels::default();
            for place in places(&sent.lengths) {
                part.numbers.extend(&sent.numbers[cut(place)]);
                part.seal();
            }
            let targets = Vec::from_iter(places(&received.lengths).map(cut));
            let mut arrived = Parcels::zeros(targets.iter().map(Range::len).collect());
            self.0.all_to_all((&part.numbers, &part.lengths), (&mut arrived.numbers, &arrived.lengths));
            for (target, numbers) in targets.into_iter().zip(arrived.iter()) {
                received.numbers[target].copy_from_slice(numbers);
            }
        }
        received
    }
}
