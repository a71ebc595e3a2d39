//! How near two faces must come to count as touching.
//!
//! A sheet touches itself only exactly, so that a plate may be as thin as it likes. Two sheets touch to the
//! rounding of a file, or across a narrow gap where they lie flat on each other. An open edge reaches across
//! a crack.
//!
//! Bridging a gap bends the faces a little, and leaves new edges that nearly touch. So it is done only in the
//! first rounds of a cut. The later ones take the faces as they are, and find only what truly crosses.

use super::draft::{CRACK, Draft, Face, NARROW, NOISY};
use super::sheets::Sheet;
use crate::bem::mesh::edges::{Edge, edges_of};

/// Faces lie on each other if the gap is below this share of their length, and the next of their width. That
/// is less than a crack, since such a gap has walls of its own.
const GAP: f64 = 2e-3;
const GAP_OF_WIDTH: f64 = 0.05;
/// Faces cross if the sine of their angle is above this.
pub(super) const PARALLEL: f64 = 0.05;
/// An open edge that starts on another sheet and leaves it by less than this slope follows it, as the rim of
/// a disc does a tube with other facets.
const TAPER: f64 = 0.1;
/// A piece of a face that is narrower than this share of its size is squeezed out, even if that moves a
/// crease.
const TINY: f64 = 1e-4;
const BRIDGING_ROUNDS: usize = 4;
/// Faces that are in one plane but for the last digits count as such a little longer.
const FLAT_ROUNDS: usize = 6;
/// Two close corners can take turns on each other's edges for ever. So from this round on they are merged,
/// within a reach that grows tenfold with each round.
const KNOT_ROUND: usize = 8;

/// What a cut looks for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Search {
    Contacts,
    /// Those, and cracks.
    Cracks,
    /// Pieces with next to no width.
    Slivers,
}

/// What is known of the mesh as it was given.
pub(super) struct Survey {
    pub sheets: Vec<Sheet>,
    pub rounding: f64,
    pub noise: f64,
}

/// Two faces, or one twice, and how near they must come.
#[derive(Clone, Copy, Default)]
pub(super) struct Pair {
    pub faces: [usize; 2],
    /// Anywhere.
    pub slack: f64,
    /// At open edges, if their own triangles are wide enough.
    crack: f64,
    /// At open edges, however narrow.
    noise: f64,
    /// At most, at an open edge of one that starts at a corner of the other.
    taper: f64,
    /// A narrower gap is not worth a word.
    pub least_crack: f64,
}

impl Pair {
    pub fn widest(&self) -> f64 {
        self.slack.max(self.crack).max(self.noise).max(self.taper)
    }
}

/// For one round.
pub(super) struct Slack<'a> {
    survey: &'a Survey,
    bridges: bool,
    /// That of any pair.
    least: f64,
    /// How near to an end of an edge a corner on it is taken to be that end, in sizes of the face.
    pub knot: f64,
    /// Where cracks are looked for: the open edges, sorted, and how far each vertex on them may move.
    rim: Vec<Edge>,
    leeway: Vec<Option<f64>>,
    /// Where slivers are looked for: how narrow those at each vertex must be.
    tiny: Vec<f64>,
}

impl<'a> Slack<'a> {
    pub fn new(draft: &Draft<'_>, survey: &'a Survey, search: Search, round: usize) -> Self {
        let least = if round < FLAT_ROUNDS { draft.flat } else { draft.exact };
        let search = (round < BRIDGING_ROUNDS).then_some(search);
        let bridges = matches!(search, Some(Search::Contacts | Search::Cracks));
        let knot =
            round.checked_sub(KNOT_ROUND).map_or(0.0, |late| (TINY * 10_f64.powi(late as i32)).min(CRACK));
        let mut slack =
            Self { survey, bridges, least, knot, rim: Vec::new(), leeway: Vec::new(), tiny: Vec::new() };
        if search == Some(Search::Cracks) {
            let widths = draft.at_vertices(f64::MAX, |width, face| width.min(face.width));
            slack.rim.extend(draft.rim().into_iter().map(|(edge, _)| edge));
            slack.leeway.resize(widths.len(), None);
            slack.rim.iter().flatten().for_each(|&end| slack.leeway[end] = Some(NARROW * widths[end]));
        } else if search == Some(Search::Slivers) {
            slack.tiny = draft.at_vertices(f64::MAX, |least, face| {
                let width = face.width.min(survey.sheets[face.sheet].thickness());
                least.min(TINY * face.size).min(NARROW * width)
            });
        }
        slack
    }

    /// Whether this search has to test a face that has passed others.
    pub fn concerns(&self, draft: &Draft<'_>, face: &Face) -> bool {
        self.is_open(face) || self.tiny(face).is_some_and(|tiny| draft.simplex(face.corners).width() <= tiny)
    }

    /// At least half of any slack that this face can have with another that it shares no corner with.
    pub fn margin(&self, face: &Face) -> f64 {
        let is_alone = self.survey.sheets.len() == 1 && self.rim.is_empty();
        let crack = if self.rim.is_empty() { 0.0 } else { CRACK * face.size };
        let bridged = || self.survey.rounding + self.noise(face.size).max(widest_gap(face)).max(crack);
        self.least + if self.bridges && !is_alone { bridged() } else { 0.0 }
    }

    pub fn pair(&self, draft: &Draft<'_>, faces: [usize; 2]) -> Pair {
        let [a, b] = faces.map(|face| &draft.faces[face]);
        let mut pair = Pair { faces, slack: self.least, least_crack: f64::MAX, ..Pair::default() };
        if faces[0] == faces[1]
            && let Some(tiny) = self.tiny(a)
        {
            pair.slack = pair.slack.max(tiny);
        }
        if !self.bridges {
            return pair;
        }
        let [first, second] = [a, b].map(|face| &self.survey.sheets[face.sheet]);
        let (size, is_open) = (a.size.min(b.size), self.is_open(a) || self.is_open(b));
        pair.least_crack =
            if first.is_closed && second.is_closed { self.survey.rounding } else { draft.flat };
        pair.crack = if is_open { CRACK * size } else { 0.0 };
        if a.sheet == b.sheet {
            return pair;
        }
        let most = NARROW * first.thickness().min(second.thickness());
        let widest = widest_gap(a).min(widest_gap(b)).max(self.noise(size)).min(most);
        let gap = (!first.makes_a_wall_with(second, 2.0 * widest)).then(|| gap_between(draft, a, b, widest));
        // A corner is up to √3 gaps from the corner that it belongs in.
        pair.slack = pair.slack.max(self.survey.rounding.min(most)).max(2.0 * gap.flatten().unwrap_or(0.0));
        if is_open {
            (pair.crack, pair.noise) = (pair.crack.min(most), self.noise(size).min(most));
        }
        if is_open && a.corners.iter().any(|corner| b.corners.contains(corner)) {
            pair.taper = (CRACK * draft.given.diameter).min(NOISY * a.size.max(b.size)).min(most);
        }
        pair
    }

    /// For a contact between these `parts` of a pair: vertices and edges.
    pub fn between(&self, draft: &Draft<'_>, pair: &Pair, parts: &[&[usize]]) -> f64 {
        let is_open = |part: &&[usize]| match **part {
            [vertex] => self.leeway(vertex).is_some(),
            _ => self.is_rim(part),
        };
        if pair.widest() == pair.slack || !parts.iter().any(is_open) {
            return pair.slack;
        }
        let leeways = parts.iter().copied().flatten().filter_map(|&vertex| self.leeway(vertex));
        leeways.fold(pair.crack, f64::min).max(pair.noise).max(pair.slack).max(self.taper(draft, pair, parts))
    }

    /// For the open edges that start at a corner of both faces, if they or their other ends are among the
    /// `parts`.
    fn taper(&self, draft: &Draft<'_>, pair: &Pair, parts: &[&[usize]]) -> f64 {
        let [a, b] = pair.faces.map(|face| draft.faces[face].corners);
        let is_shared = |corner: usize| a.contains(&corner) && b.contains(&corner);
        let follows = |edge: &Edge| {
            let end = edge[usize::from(is_shared(edge[0]))];
            is_shared(edge[0]) != is_shared(edge[1])
                && self.is_rim(edge)
                && parts.iter().any(|&part| part == edge || part == [end])
        };
        let edges = [a, b].into_iter().flat_map(edges_of).filter(follows);
        edges.map(|edge| TAPER * draft.distance(edge)).fold(0.0, f64::max).min(pair.taper)
    }

    fn is_rim(&self, edge: &[usize]) -> bool {
        self.rim.binary_search_by(|listed| listed[..].cmp(edge)).is_ok()
    }

    fn leeway(&self, vertex: usize) -> Option<f64> {
        self.leeway.get(vertex).copied().flatten()
    }

    /// Whether cracks are looked for at a corner of it.
    fn is_open(&self, face: &Face) -> bool {
        face.corners.iter().any(|&corner| self.leeway(corner).is_some())
    }

    /// The width below which it is squeezed out, if it may be.
    fn tiny(&self, face: &Face) -> Option<f64> {
        let least = || face.corners.iter().map(|&corner| self.tiny[corner]).fold(f64::MAX, f64::min);
        (face.is_new && !self.tiny.is_empty()).then(least)
    }

    fn noise(&self, size: f64) -> f64 {
        self.survey.noise.min(NOISY * size)
    }
}

fn widest_gap(face: &Face) -> f64 {
    (GAP * face.size * face.size / face.width).min(GAP_OF_WIDTH * face.width)
}

/// How far one face is from the other's plane, unless that is over the `widest` gap, or would be for the
/// whole triangles that they are pieces of.
fn gap_between(draft: &Draft<'_>, a: &Face, b: &Face, widest: f64) -> Option<f64> {
    let steepest = PARALLEL.min(2.0 * widest / a.width.min(b.width));
    let [a, b] = [a, b].map(|face| draft.simplex(face.corners));
    (a.normal().cross(&b.normal()).norm() < steepest).then_some(())?;
    let gaps = [(&a, &b), (&b, &a)].map(|(simplex, other)| {
        simplex.corners.iter().map(|&corner| other.height(corner).abs()).fold(0.0, f64::max)
    });
    Some(gaps[0].min(gaps[1])).filter(|&gap| gap <= widest)
}
