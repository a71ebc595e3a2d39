//! Points, segments and triangles, with Gauss rules on them.

use gauss_quad::{GaussJacobi, GaussLegendre};
use nalgebra::Vector3;
use std::num::NonZeroUsize;
use std::sync::LazyLock;

pub(super) type Point = Vector3<f64>;

/// The most Gauss points per direction. Orders are even, as gauss-quad's odd Jacobi rules are wrong.
const MAX_ORDER: usize = 6;

/// Barycentric coordinates and a weight. The weights of a rule sum to 1.
type Node = ([f64; 3], f64);

/// By corners and order.
static RULES: LazyLock<[Vec<Vec<Node>>; 3]> = LazyLock::new(|| {
    let orders = || (2..=MAX_ORDER).step_by(2).filter_map(NonZeroUsize::new);
    [
        orders().map(|_| vec![([1.0, 0.0, 0.0], 1.0)]).collect(),
        orders()
            .map(|order| gauss(order.get()).into_iter().map(|(x, w)| ([1.0 - x, x, 0.0], w)).collect())
            .collect(),
        orders().map(conical).collect(),
    ]
});

/// Gauss–Legendre nodes and weights on `[0, 1]`.
pub(super) fn gauss(order: usize) -> Vec<(f64, f64)> {
    let rule = GaussLegendre::new(NonZeroUsize::new(order).unwrap_or(NonZeroUsize::MIN));
    rule.as_node_weight_pairs().iter().map(|(x, w)| (0.5 * (x + 1.0), 0.5 * w)).collect()
}

/// The product rule of degree `2·order - 1` on a triangle seen as a collapsed square.
fn conical(order: NonZeroUsize) -> Vec<Node> {
    let (Ok(one), Ok(zero)) = (1.0.try_into(), 0.0.try_into()) else {
        unreachable!("both exponents exceed -1")
    };
    let mut nodes = Vec::new();
    for (x, weight) in GaussJacobi::new(order, one, zero).as_node_weight_pairs() {
        let apex = 0.5 * (x + 1.0);
        nodes.extend(
            gauss(order.get())
                .into_iter()
                .map(|(y, w)| ([apex, (1.0 - apex) * y, (1.0 - apex) * (1.0 - y)], 0.5 * weight * w)),
        );
    }
    nodes
}

/// A point, a segment or a triangle. Unused corners repeat the first.
#[derive(Clone, Copy)]
pub(super) struct Simplex {
    pub corners: [Point; 3],
    count: usize,
    pub centre: Point,
    pub radius: f64,
}

impl Simplex {
    pub fn new(given: &[Point]) -> Self {
        let corners = [0, 1, 2].map(|k| *given.get(k).unwrap_or(&given[0]));
        let centre = given.iter().sum::<Point>() / given.len() as f64;
        let radius = given.iter().map(|corner| (corner - centre).norm()).fold(0.0, f64::max);
        Self { corners, count: given.len(), centre, radius }
    }

    pub fn area(&self) -> f64 {
        let [a, b, c] = self.corners;
        0.5 * (b - a).cross(&(c - a)).norm()
    }

    /// Points and weights that give the mean of a function.
    pub fn nodes(&self, order: usize) -> impl Iterator<Item = (Point, f64)> {
        let [a, b, c] = self.corners;
        RULES[self.count - 1][order / 2 - 1]
            .iter()
            .map(move |&([x, y, z], weight)| (a * x + b * y + c * z, weight))
    }

    /// Two halves of equal measure, cut across the longest edge.
    pub fn halves(&self) -> [Self; 2] {
        let length = |k: usize| (self.corners[k] - self.corners[(k + 1) % self.count]).norm_squared();
        let first =
            (1..self.count).fold(0, |best, k| if length(k) > 1.000_001 * length(best) { k } else { best });
        let second = (first + 1) % self.count;
        [first, second].map(|moved| {
            let mut corners = self.corners;
            corners[moved] = 0.5 * (self.corners[first] + self.corners[second]);
            Self::new(&corners[..self.count])
        })
    }
}
