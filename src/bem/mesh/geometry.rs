//! Points, segments and triangles, with Gauss rules on them.

use gauss_quad::{GaussJacobi, GaussLegendre};
use nalgebra::Vector3;
use std::num::NonZeroUsize;
use std::sync::LazyLock;

pub(in crate::bem) type Point = Vector3<f64>;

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
pub(in crate::bem) fn gauss(order: usize) -> Vec<(f64, f64)> {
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
pub(in crate::bem) struct Simplex {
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

    /// Of a triangle, as are the methods up to [`Self::distance`].
    pub fn normal(&self) -> Point {
        let [a, b, c] = self.corners;
        (b - a).cross(&(c - a)).normalize()
    }

    pub fn edges(&self) -> [[Point; 2]; 3] {
        [0, 1, 2].map(|k| [self.corners[k], self.corners[(k + 1) % 3]])
    }

    pub fn longest_edge(&self) -> f64 {
        self.edges().iter().map(|[start, end]| (end - start).norm_squared()).fold(0.0, f64::max).sqrt()
    }

    /// The height over the longest edge.
    pub fn width(&self) -> f64 {
        2.0 * self.area() / self.longest_edge()
    }

    /// The geometric mean of its length and its width.
    pub fn size(&self) -> f64 {
        (2.0 * self.area()).sqrt()
    }

    /// Of `x` over its plane, along the normal. This is right to rounding near even the thinnest sliver, whose
    /// edges give a poor normal.
    pub fn height(&self, x: Point) -> f64 {
        let longer = |a: [Point; 2], b: [Point; 2]| {
            if (a[1] - a[0]).norm_squared() >= (b[1] - b[0]).norm_squared() { a } else { b }
        };
        let [first, second, third] = self.edges();
        let [start, end] = longer(longer(first, second), third);
        let rise = self.centre - closest_on_segment([start, end], self.centre);
        (x - start).dot(&(end - start).cross(&rise).normalize())
    }

    /// Whether `x` lies over the triangle.
    fn covers(&self, x: Point) -> bool {
        let normal = self.normal();
        self.edges().iter().all(|[start, end]| (end - start).cross(&(x - start)).dot(&normal) >= 0.0)
    }

    fn closest_on_edges(&self, x: Point) -> Point {
        let candidates = self.edges().map(|edge| closest_on_segment(edge, x));
        candidates
            .into_iter()
            .min_by(|a, b| (a - x).norm_squared().total_cmp(&(b - x).norm_squared()))
            .unwrap_or(x)
    }

    pub fn closest_point(&self, x: Point) -> Point {
        let normal = self.normal();
        if self.covers(x) { x - normal * (x - self.centre).dot(&normal) } else { self.closest_on_edges(x) }
    }

    /// Where a segment passes through the triangle.
    pub fn piercing(&self, [start, end]: [Point; 2]) -> Option<Point> {
        let normal = self.normal();
        let [from, to] = [start, end].map(|x| (x - self.centre).dot(&normal));
        let crosses = from * to < 0.0 && (from - to).abs() > 1e-9 * self.radius;
        crosses.then(|| start + (end - start) * (from / (from - to))).filter(|&x| self.covers(x))
    }

    pub fn distance(&self, other: &Self) -> f64 {
        let one_way = |a: &Self, b: &Self| {
            let pierces = a.edges().into_iter().any(|edge| b.piercing(edge).is_some());
            a.corners
                .iter()
                .map(|&x| (b.closest_point(x) - x).norm())
                .fold(if pierces { 0.0 } else { f64::MAX }, f64::min)
        };
        let edges = self.edges().into_iter().flat_map(|a| other.edges().map(|b| closest_approach(a, b)));
        edges.map(|(x, y)| (x - y).norm()).fold(one_way(self, other).min(one_way(other, self)), f64::min)
    }

    /// The longest distance between the two.
    pub fn farthest(&self, other: &Self) -> f64 {
        let from = |x: &Point| other.corners.iter().map(|y| (x - y).norm_squared()).fold(0.0, f64::max);
        self.corners.iter().map(from).fold(0.0, f64::max).sqrt()
    }

    /// The solid angle that a triangle fills as seen from `x`, positive on the side of its normal (Van Oosterom
    /// and Strackee, *The solid angle of a plane triangle*, 1983).
    pub fn solid_angle(&self, x: Point) -> f64 {
        let [a, b, c] = self.corners.map(|corner| x - corner);
        let [p, q, r] = [a, b, c].map(|side| side.norm());
        2.0 * a.dot(&b.cross(&c)).atan2(p * q * r + a.dot(&b) * r + b.dot(&c) * p + c.dot(&a) * q)
    }

    /// The gap between the two along the line of their centres.
    pub fn clearance(&self, other: &Self) -> f64 {
        let direction = (other.centre - self.centre).normalize();
        let least = |of: &Self, sign: f64| {
            of.corners.iter().map(|x| sign * x.dot(&direction)).fold(f64::MAX, f64::min)
        };
        least(other, 1.0) + least(self, -1.0)
    }

    /// Points and weights that give the mean of a function.
    #[inline(always)]
    pub fn nodes(&self, order: usize) -> impl ExactSizeIterator<Item = (Point, f64)> {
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

/// The radius that the largest `triangles` reach, which together make up a tenth of the area.
pub(in crate::bem) fn large_radius(triangles: &[Simplex]) -> f64 {
    large_size(triangles, |triangle| triangle.radius)
}

/// The same for the longest edge.
pub(in crate::bem) fn large_edge(triangles: &[Simplex]) -> f64 {
    large_size(triangles, Simplex::longest_edge)
}

fn large_size(triangles: &[Simplex], size: impl Fn(&Simplex) -> f64) -> f64 {
    let mut sizes = Vec::from_iter(triangles.iter().map(|triangle| (size(triangle), triangle.area())));
    sizes.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let mut left = 0.1 * sizes.iter().map(|size| size.1).sum::<f64>();
    let last = sizes.iter().find(|(_, area)| {
        left -= area;
        left <= 0.0
    });
    last.map_or(0.0, |size| size.0)
}

pub(in crate::bem) fn closest_on_segment([start, end]: [Point; 2], x: Point) -> Point {
    let span = end - start;
    start + span * ((x - start).dot(&span) / span.norm_squared().max(1e-300)).clamp(0.0, 1.0)
}

/// The nearest points of two segments.
pub(in crate::bem) fn closest_approach(a: [Point; 2], b: [Point; 2]) -> (Point, Point) {
    let (u, v) = (a[1] - a[0], b[1] - b[0]);
    let normal = u.cross(&v);
    let share = (b[0] - a[0]).cross(&v).dot(&normal) / normal.norm_squared().max(1e-300);
    let on_b = closest_on_segment(b, a[0] + u * share.clamp(0.0, 1.0));
    (closest_on_segment(a, on_b), on_b)
}
