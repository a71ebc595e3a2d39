//! Finds the pairs that overlap among boxes along the axes.

use crate::bem::mesh::geometry::Point;

/// The most boxes in a leaf.
const LEAF: usize = 8;
/// Fewer boxes are not worth a second thread.
const PARALLEL: usize = 4096;

#[derive(Clone, Copy)]
pub(super) struct Bounds {
    pub low: Point,
    pub high: Point,
}

impl Bounds {
    pub fn around(points: impl IntoIterator<Item = Point>, margin: f64) -> Self {
        let Self { low, high } =
            Self::of_all(points.into_iter().map(|point| Self { low: point, high: point }));
        Self { low: low.add_scalar(-margin), high: high.add_scalar(margin) }
    }

    pub fn of_all(all: impl IntoIterator<Item = Self>) -> Self {
        let empty = Self { low: Point::repeat(f64::MAX), high: Point::repeat(f64::MIN) };
        // Plain comparisons are much faster than `min` and `max`, which allow for NaN.
        all.into_iter().fold(empty, |all, bounds| Self {
            low: all.low.zip_map(&bounds.low, |a, b| if a < b { a } else { b }),
            high: all.high.zip_map(&bounds.high, |a, b| if a > b { a } else { b }),
        })
    }

    fn overlaps(&self, other: &Self) -> bool {
        (0..3).fold(true, |all, k| all & (self.low[k] <= other.high[k]) & (other.low[k] <= self.high[k]))
    }
}

/// A box, and the number of what it holds.
pub(super) type Item = (Bounds, usize);

pub(super) struct BoxTree<'a> {
    bounds: Bounds,
    items: &'a [Item],
    halves: Option<Box<[Self; 2]>>,
}

impl<'a> BoxTree<'a> {
    pub fn new(items: &'a mut [Item]) -> Self {
        if items.len() <= LEAF {
            return Self { bounds: Bounds::of_all(items.iter().map(|item| item.0)), items, halves: None };
        }
        let samples = items.iter().step_by(items.len().div_ceil(32));
        let centres = Bounds::around(samples.map(|item| item.0.low + item.0.high), 0.0);
        let (axis, half) = ((centres.high - centres.low).imax(), items.len() / 2);
        let place = |item: &Item| item.0.low[axis] + item.0.high[axis];
        items.select_nth_unstable_by(half, |a, b| place(a).total_cmp(&place(b)));
        let (first, second) = items.split_at_mut(half);
        let halves: [Self; 2] = if half < PARALLEL {
            [Self::new(first), Self::new(second)]
        } else {
            rayon::join(move || Self::new(first), move || Self::new(second)).into()
        };
        Self {
            bounds: Bounds::of_all(halves.iter().map(|half| half.bounds)),
            items: &[],
            halves: Some(halves.into()),
        }
    }

    pub fn overlaps(&self, bounds: &Bounds) -> bool {
        self.bounds.overlaps(bounds)
            && match &self.halves {
                Some(halves) => halves.iter().any(|half| half.overlaps(bounds)),
                None => self.items.iter().any(|item| item.0.overlaps(bounds)),
            }
    }

    /// What `test` makes of each two numbers whose boxes overlap, the lesser first. The order is always the
    /// same.
    pub fn pairs<T: Send>(&self, test: &(impl Fn(usize, usize) -> Option<T> + Sync)) -> Vec<T> {
        let Some([first, second]) = self.halves.as_deref() else {
            let mut found = Vec::new();
            for (index, item) in self.items.iter().enumerate() {
                pair_with(item, &self.items[..index], test, &mut found);
            }
            return found;
        };
        let (mut found, mut more) = rayon::join(|| first.pairs(test), || second.pairs(test));
        found.append(&mut more);
        first.pairs_with(second, test, &mut found);
        found
    }

    fn pairs_with<T>(&self, other: &Self, test: &impl Fn(usize, usize) -> Option<T>, found: &mut Vec<T>) {
        if !self.bounds.overlaps(&other.bounds) {
            return;
        }
        match (&self.halves, &other.halves) {
            (Some(halves), _) => halves.iter().for_each(|half| other.pairs_with(half, test, found)),
            (None, Some(_)) => other.pairs_with(self, test, found),
            (None, None) => {
                let near = self.items.iter().filter(|item| item.0.overlaps(&other.bounds));
                near.for_each(|item| pair_with(item, other.items, test, found));
            }
        }
    }
}

fn pair_with<T>(item: &Item, others: &[Item], test: &impl Fn(usize, usize) -> Option<T>, found: &mut Vec<T>) {
    for other in others.iter().filter(|other| item.0.overlaps(&other.0)) {
        found.extend(test(item.1.min(other.1), item.1.max(other.1)));
    }
}
