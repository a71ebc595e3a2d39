//! The times that the steps must land on.

use crate::algebra::features::is_apart;
use crate::plan::origin::Origin;

pub(super) struct Stops {
    /// The last first, each with whether the data jump there. The end of the run is among them.
    ahead: Vec<(f64, bool)>,
    /// The last one that was passed.
    pub latest: f64,
}

impl Stops {
    /// Times outside the run are left out, and those within rounding of each other are one.
    pub fn new(Origin { t0, end }: Origin, grid: &[f64], jumps: &[f64]) -> Self {
        let all = grid.iter().map(|&t| (t, false)).chain(jumps.iter().map(|&t| (t, true)));
        let mut stops = Vec::from_iter(all.filter(|&(t, _)| is_apart(t0, t) && is_apart(t, end)));
        stops.sort_by(|a, b| a.0.total_cmp(&b.0));
        stops.dedup_by(|later, earlier| {
            let is_same = !is_apart(earlier.0, later.0);
            if is_same && later.1 && !earlier.1 {
                *earlier = *later;
            }
            is_same
        });
        stops.push((end, jumps.iter().any(|&t| !is_apart(t, end) && !is_apart(end, t))));
        stops.reverse();
        Self { ahead: stops, latest: f64::NAN }
    }

    pub fn next(&self) -> Option<(f64, bool)> {
        self.ahead.last().copied()
    }

    /// The next stop, if it is at `t`.
    pub fn pass(&mut self, t: f64) -> Option<(f64, bool)> {
        self.ahead.pop_if(|stop| stop.0 == t).inspect(|_| self.latest = t)
    }

    /// At a time no later than the next stop. If that is within rounding of it, it moves there, unless it is the end.
    pub fn add_jump(&mut self, t: f64) {
        match &mut self.ahead[..] {
            [end] if !is_apart(t, end.0) => end.1 = true,
            [.., next] if !is_apart(t, next.0) => *next = (t, true),
            _ => self.ahead.push((t, true)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_jump_within_rounding_of_a_grid_point_takes_its_place() {
        let mut stops = Stops::new(Origin { t0: 0.0, end: 1.0 }, &[0.0, 0.3, 0.5, 1.0], &[0.1 + 0.2, 7.0]);
        let all = Vec::from_iter(std::iter::from_fn(|| stops.pass(stops.next()?.0)));
        assert_eq!(all, [(0.1 + 0.2, true), (0.5, false), (1.0, false)]);
    }
}
