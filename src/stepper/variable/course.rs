//! The times that the steps must land on.

use crate::algebra::features::is_apart;

pub(crate) struct Course {
    /// Those ahead, the last first, each with whether the data jump there. The end of the run is among them.
    stops: Vec<(f64, bool)>,
    /// The last one that was passed.
    pub(super) latest: f64,
    /// Whether each step goes to the next stop, whatever its error.
    pub(super) is_fixed: bool,
}

impl Course {
    /// Times outside the run are left out, and those within rounding of each other are one.
    pub fn new((t0, end): (f64, f64), grid: &[f64], jumps: &[f64], is_fixed: bool) -> Self {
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
        Self { stops, latest: f64::NAN, is_fixed }
    }

    pub(super) fn next(&self) -> Option<(f64, bool)> {
        self.stops.last().copied()
    }

    /// The next stop, if it is at `t`.
    pub(super) fn pass(&mut self, t: f64) -> Option<(f64, bool)> {
        self.stops.pop_if(|stop| stop.0 == t).inspect(|_| self.latest = t)
    }

    /// At a time no later than the next stop. If that is within rounding of it, it moves there, unless it is the end.
    pub(super) fn add_jump(&mut self, t: f64) {
        match &mut self.stops[..] {
            [end] if !is_apart(t, end.0) => end.1 = true,
            [.., next] if !is_apart(t, next.0) => *next = (t, true),
            _ => self.stops.push((t, true)),
        }
    }
}
