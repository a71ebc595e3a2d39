//! Rows of nearly equilateral triangles, as far as they fit into a plane region. Lengths are in longest
//! edges.

use crate::bem::mesh::polygon::Spot;
use rustc_hash::{FxHashMap, FxHashSet};

/// The nodes stay this far from the border and from given spots. It is just over the circumradius of the
/// lattice's triangles, so nothing else lies in one of them.
const CLEARANCE: f64 = 0.58;
/// The lattice takes its spacing from the border, unless that is finer than this.
const FINEST: f64 = 0.66;

/// Its row and its column. Each row is shifted by half a spacing against the one below, and `[0, 0]` is the
/// origin.
type Node = [i64; 2];

/// The six neighbours of a node, anticlockwise.
const STEPS: [Node; 6] = [[0, 1], [1, 0], [1, -1], [0, -1], [-1, 0], [-1, 1]];

pub(super) struct Lattice {
    spacing: f64,
    row_height: f64,
}

/// The part of a lattice inside a region.
#[derive(Default)]
pub(super) struct Core {
    /// Those that are not wholly surrounded by its triangles come first.
    pub spots: Vec<Spot>,
    pub outer_spots: usize,
    pub triangles: Vec<[usize; 3]>,
    /// With the triangles to the right of each edge.
    pub border: Vec<[usize; 2]>,
}

impl Lattice {
    /// It continues edges of length `base` along the x-axis, its rows fit the height of the `spots`, and its
    /// edges are at most `limit`.
    pub fn new(spots: &[Spot], base: f64, limit: f64) -> Self {
        let spacing = if base < FINEST { limit } else { base.min(limit) };
        let tallest = (limit * limit - 0.25 * spacing * spacing).sqrt().min(0.75_f64.sqrt() * limit);
        let height = spots.iter().map(|spot| spot.y).fold(f64::MIN_POSITIVE, f64::max);
        let fitted = height / (height / tallest).ceil();
        Self { spacing, row_height: if fitted < CLEARANCE { tallest } else { fitted } }
    }

    pub fn core(&self, given: &[Spot], border: &[[usize; 2]]) -> Core {
        let nodes = self.nodes_inside(given, border);
        let mut numbers = FxHashMap::from_iter(nodes.iter().map(|&node| (node, 0)));
        let neighbours = |[row, column]: Node| STEPS.map(|[up, across]| [row + up, column + across]);
        let (outer, inner): (Vec<Node>, Vec<Node>) = nodes
            .iter()
            .partition(|&&node| !neighbours(node).iter().all(|neighbour| numbers.contains_key(neighbour)));
        let mut core = Core { outer_spots: outer.len(), ..Core::default() };
        let nodes = [outer, inner].concat();
        numbers.extend(nodes.iter().copied().zip(0..));
        for (number, &node) in nodes.iter().enumerate() {
            let around = neighbours(node).map(|node| numbers.get(&node).copied());
            core.spots.push(self.spot(node));
            core.triangles.extend((0..2).filter_map(|k| Some([number, around[k]?, around[k + 1]?])));
            let is_last = |&k: &usize| around[(k + 5) % 6].is_some() && around[(k + 1) % 6].is_none();
            core.border.extend((0..6).filter(is_last).filter_map(|k| Some([number, around[k]?])));
        }
        core
    }

    fn spot(&self, [row, column]: Node) -> Spot {
        Spot::new((column as f64 + 0.5 * row as f64) * self.spacing, row as f64 * self.row_height)
    }

    fn rows(&self, low: f64, high: f64) -> std::ops::Range<i64> {
        (low / self.row_height).ceil() as i64..(high / self.row_height).ceil() as i64
    }

    fn nodes(&self, row: i64, left: f64, right: f64) -> impl Iterator<Item = Node> {
        let column = |x: f64| (x / self.spacing - 0.5 * row as f64).ceil() as i64;
        (column(left)..column(right)).map(move |column| [row, column])
    }

    /// Those inside the `border` that keep clear of it, and of the `given` spots.
    fn nodes_inside(&self, given: &[Spot], border: &[[usize; 2]]) -> Vec<Node> {
        let (mut crossings, mut is_on_border) = (Vec::new(), vec![false; given.len()]);
        for &[from, to] in border {
            let (a, b) = (given[from], given[to]);
            let x = |row: i64| {
                a.x + (b.x - a.x) * ((row as f64 * self.row_height - a.y) / (b.y - a.y)).clamp(0.0, 1.0)
            };
            crossings.extend(self.rows(a.y.min(b.y), a.y.max(b.y)).map(|row| (row, x(row))));
            is_on_border[from] = true;
        }
        crossings.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));

        let inner = (0..given.len()).filter(|&point| !is_on_border[point]).map(|point| [point; 2]);
        let mut crowded = FxHashSet::default();
        for [a, b] in border.iter().copied().chain(inner).map(|ends| ends.map(|end| given[end])) {
            let (low, high) = (a.inf(&b).add_scalar(-CLEARANCE), a.sup(&b).add_scalar(CLEARANCE));
            let is_close = |&node: &Node| {
                let (offset, span) = (self.spot(node) - a, b - a);
                let share = (offset.dot(&span) / span.norm_squared().max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
                (offset - span * share).norm_squared() < CLEARANCE * CLEARANCE
            };
            crowded.extend(
                self.rows(low.y, high.y).flat_map(|row| self.nodes(row, low.x, high.x)).filter(is_close),
            );
        }
        let inside = crossings
            .as_chunks()
            .0
            .iter()
            .flat_map(|&[(row, left), (_, right)]| self.nodes(row, left, right));
        inside.filter(|node| !crowded.contains(node)).collect()
    }
}
