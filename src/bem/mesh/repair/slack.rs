//! How near two faces must come to count as touching.
//!
//! A sheet touches itself only exactly, so that a plate may be as thin as it likes. Two sheets touch to the
//! rounding of a file, or across a narrow gap where they lie flat on each other. An open edge reaches across
//! a crack.

use super::draft::{CRACK, Draft, Face, NARROW, NOISY};
use super::sheets::Sheet;
use crate::bem::mesh::edges::Edge;

/// Faces lie on each other if the gap is below this share of their size. It is less than a crack, since such
/// a gap has walls of its own, and is solved rightly if it stays.
const GAP: f64 = 2e-3;
/// Faces cross if the sine of their angle is above this.
pub(super) const PARALLEL: f64 = 0.05;
/// A piece of a face that is narrower than this share of its size is squeezed out, even if that moves a
/// crease.
const TINY: f64 = 1e-4;
/// Each round leaves new edges that nearly touch, so gaps and cracks are bridged only for this many rounds.
const BRIDGING_ROUNDS: usize = 3;
/// From this round on the rounding shrinks, so that less touches by chance. And a corner on an edge joins the
/// edge's end from ever farther, as two that are close can take turns on each other's edges for ever.
const SETTLING_ROUND: usize = 5;
const SETTLING: f64 = 10.0;

/// What a cut looks for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Search {
    Contacts,
    /// Those, and cracks.
    Cracks,
    /// Pieces with next to no width, and otherwise only what truly crosses or touches.
    Slivers,
}

/// What is known of the mesh as it was given.
pub(super) struct Survey {
    pub sheets: Vec<Sheet>,
    pub rounding: f64,
    pub noise: f64,
}

/// Two faces, or one twice, and how near they must come.
#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub faces: [usize; 2],
    /// Anywhere.
    pub slack: f64,
    /// At open edges, if their own triangles are wide enough.
    pub crack: f64,
    /// At open edges, however narrow.
    noise: f64,
    /// A narrower gap is not worth a word.
    pub least_crack: f64,
}

/// For one round.
pub(super) struct Slack<'a> {
    survey: &'a Survey,
    exact: f64,
    rounding: f64,
    bridges: bool,
    squeezes: bool,
    /// How near to an end of an edge a corner on it is taken to be that end, in sizes of the face.
    pub knot: f64,
    /// Where cracks are looked for: the open edges, sorted, and how far each vertex on them may move.
    rim: Vec<Edge>,
    leeway: Vec<Option<f64>>,
    /// Where slivers are squeezed out: how narrow those at each vertex must be.
    tiny: Vec<f64>,
}

impl<'a> Slack<'a> {
    pub fn new(draft: &Draft<'_>, survey: &'a Survey, search: Search, round: usize) -> Self {
        let (is_early, is_exact) = (round < BRIDGING_ROUNDS, search == Search::Slivers);
        let (bridges, squeezes) = (is_early && !is_exact, is_early && is_exact);
        let settled = SETTLING.powi(round.saturating_sub(SETTLING_ROUND) as i32);
        let rounding = if is_exact { 0.0 } else { survey.rounding / settled };
        let knot = if round < SETTLING_ROUND { 0.0 } else { (TINY * settled).min(NOISY) };
        let (mut rim, mut leeway) = (Vec::new(), Vec::new());
        if bridges && search == Search::Cracks {
            rim.extend(draft.rim().into_iter().map(|(edge, _)| edge));
            let widths = draft.at_vertices(f64::MAX, |width, face| width.min(face.width));
            leeway.resize(widths.len(), None);
            rim.iter().flatten().for_each(|&end| leeway[end] = Some(NARROW * widths[end]));
        }
        let tiny = |face: &Face| {
            (TINY * face.size).min(NARROW * face.width.min(survey.sheets[face.sheet].thickness()))
        };
        let tiny = if squeezes {
            draft.at_vertices(f64::MAX, |least, face| tiny(face).min(least))
        } else {
            Vec::new()
        };
        Self { survey, exact: draft.exact, rounding, bridges, squeezes, knot, rim, leeway, tiny }
    }

    fn leeway(&self, vertex: usize) -> Option<f64> {
        self.leeway.get(vertex).copied().flatten()
    }

    /// Whether this search has to test a face that has passed others.
    pub fn concerns(&self, face: &Face) -> bool {
        self.is_open(face) || (self.squeezes && face.is_new)
    }

    /// Whether cracks are looked for at a corner of it.
    fn is_open(&self, face: &Face) -> bool {
        face.corners.iter().any(|&corner| self.leeway(corner).is_some())
    }

    fn noise(&self, size: f64) -> f64 {
        self.survey.noise.min(NOISY * size)
    }

    /// At least half of any slack that this face can have with another.
    pub fn margin(&self, face: &Face) -> f64 {
        let share = if self.rim.is_empty() { GAP } else { CRACK };
        let is_alone = self.survey.sheets.len() == 1 && self.rim.is_empty();
        self.exact
            + self.rounding
            + if self.bridges && !is_alone { share * face.size + self.noise(face.size) } else { 0.0 }
    }

    pub fn pair(&self, draft: &Draft<'_>, faces: [usize; 2]) -> Pair {
        let [a, b] = faces.map(|face| &draft.faces[face]);
        let (size, is_open) = (a.size.min(b.size), self.is_open(a) || self.is_open(b));
        let crack = if is_open { CRACK * size } else { 0.0 };
        let [first, second] = [a, b].map(|face| &self.survey.sheets[face.sheet]);
        let least_crack = if first.is_closed && second.is_closed { self.survey.rounding } else { self.exact };
        if faces[0] == faces[1] && self.squeezes && a.is_new {
            let slack =
                a.corners.iter().map(|&corner| self.tiny[corner]).fold(f64::MAX, f64::min).max(self.exact);
            return Pair { faces, slack, crack, noise: 0.0, least_crack: f64::MAX };
        } else if a.sheet == b.sheet {
            return Pair { faces, slack: self.exact, crack, noise: 0.0, least_crack };
        }
        let most = NARROW * first.thickness().min(second.thickness());
        let widest = (GAP * size).max(self.noise(size)).min(most);
        // Sheets of one extent are the two faces of a thin wall.
        let offset = (first.bounds.low - second.bounds.low)
            .amax()
            .max((first.bounds.high - second.bounds.high).amax());
        let gap = (self.bridges && offset > 2.0 * widest).then(|| gap_between(draft, a, b, widest)).flatten();
        // A corner is up to √3 gaps from the corner that it belongs in.
        let slack = self.rounding.min(most).max(self.exact).max(gap.map_or(0.0, |gap| 2.0 * gap));
        Pair {
            faces,
            slack,
            crack: crack.min(most),
            noise: if is_open { self.noise(size).min(most) } else { 0.0 },
            least_crack,
        }
    }

    /// For a contact between these `parts` of a pair: vertices and edges.
    pub fn between(&self, pair: &Pair, parts: &[&[usize]]) -> f64 {
        let is_open = |part: &&[usize]| match **part {
            [vertex] => self.leeway(vertex).is_some(),
            _ => self.rim.binary_search_by(|edge| edge[..].cmp(part)).is_ok(),
        };
        if pair.widest() == pair.slack || !parts.iter().any(is_open) {
            return pair.slack;
        }
        let leeways = parts.iter().copied().flatten().filter_map(|&vertex| self.leeway(vertex));
        leeways.fold(pair.crack, f64::min).max(pair.noise).max(pair.slack)
    }
}

impl Pair {
    pub fn widest(&self) -> f64 {
        self.slack.max(self.crack).max(self.noise)
    }
}

/// How far one face is from the other's plane, unless that is over the `widest` gap, or would be for the
/// whole triangles that they are pieces of.
fn gap_between(draft: &Draft<'_>, a: &Face, b: &Face, widest: f64) -> Option<f64> {
    let steepest = 2.0 * widest / a.width.min(b.width);
    let [a, b] = [a, b].map(|face| draft.simplex(face.corners));
    let gaps = [(&a, &b), (&b, &a)]
        .map(|(own, other)| own.corners.iter().map(|&corner| other.height(corner).abs()).fold(0.0, f64::max));
    let is_parallel = a.normal().cross(&b.normal()).norm() < steepest.min(PARALLEL);
    Some(gaps[0].min(gaps[1])).filter(|&gap| is_parallel && gap <= widest)
}
