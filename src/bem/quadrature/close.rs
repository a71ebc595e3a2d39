//! Pairs of triangles that are far closer than their length: thin bodies, slivers, and faces that
//! overlap or cross.
//!
//! The integral over one triangle is one along its [edges](super::edges). As a function on the other it is
//! smooth except near the edges of the first, where it behaves like `x·ln x`, and along its plane. So
//! the other is swept by lines across its longest edge, and both the lines and the points on each
//! crowd towards those places. The work does not depend on the gap.

use super::overlap::{Overlap, STABLE, size};
use super::windows::{Window, ladder};
use crate::bem::mesh::geometry::{Point, Simplex, closest_approach, gauss};
use std::f64::consts::PI;
use std::sync::LazyLock;

const MOST_POINTS: usize = 16;
static RULES: LazyLock<Vec<Vec<(f64, f64)>>> = LazyLock::new(|| (1..=MOST_POINTS).map(gauss).collect());

/// Crowding stops at this share of an interval, where `x·ln x` has little left to integrate.
const FINEST: f64 = 0.01;
/// `ln(1/error)` of each rule.
const DIGITS: f64 = 15.0;

/// A place where the integrand is not smooth: along an interval, and off it.
#[derive(Clone, Copy)]
struct Singularity {
    at: f64,
    off: f64,
}

/// From zero to the longest distance of two triangles.
pub(super) fn windows(a: &Simplex, b: &Simplex) -> Vec<Window> {
    let width = (a.area() / a.radius).min(b.area() / b.radius);
    ladder((a.distance(b).max(width / 16.0), a.farthest(b)))
}

/// The same for a point and a triangle.
pub(super) fn windows_of_point(point: &Simplex, triangle: &Simplex) -> Vec<Window> {
    let (x, farthest) = (point.centre, point.farthest(triangle));
    ladder(((triangle.closest_point(x) - x).norm().max(farthest / 256.0), farthest))
}

/// Visits the points and weights of the rule on `outer`. For each, `visit` tells its height over `inner`, and the
/// angle that `inner` fills around its foot.
pub(super) fn sweep(
    outer: &Simplex,
    inner: &Simplex,
    mut visit: impl FnMut(Point, f64) -> (f64, f64),
) -> Overlap {
    let length = |[start, end]: &[Point; 2]| (end - start).norm();
    let edges = outer.edges();
    let longest = (0..3).max_by(|&i, &j| length(&edges[i]).total_cmp(&length(&edges[j]))).unwrap_or(0);
    let ([origin, end], apex) = (edges[longest], outer.corners[(longest + 2) % 3]);
    let (base, along) = ((end - origin).norm(), (end - origin).normalize());
    let top = (apex - origin).dot(&along).clamp(0.0, base);
    let rise = apex - origin - top * along;

    // Pairs of points, on the outer triangle and on the inner one.
    let mut places = inner.corners.map(|corner| (outer.closest_point(corner), corner)).to_vec();
    places.extend(inner.edges().into_iter().filter_map(|edge| outer.piercing(edge)).map(|x| (x, x)));
    for edge in edges {
        places.extend(inner.edges().map(|other| closest_approach(edge, other)));
        places.extend(inner.piercing(edge).map(|x| (x, x)));
    }
    let singular = |(x, y): (Point, Point), origin: Point, along: Point| Singularity {
        at: (x - origin).dot(&along),
        off: (x - y).norm(),
    };
    let across_lines: Vec<Singularity> =
        places.into_iter().map(|pair| singular(pair, origin, along)).collect();

    let (mut lines, mut points, mut overlap) = (Vec::new(), Vec::new(), Overlap::default());
    let narrow = STABLE * size(inner.area());
    for side in [(0.0, top), (top, base)] {
        add_rule(side, &across_lines, &mut lines);
    }
    for (position, line_weight) in lines {
        let share = if position < top { position / top } else { (base - position) / (base - top) };
        let line = [origin + position * along, origin + position * along + share * rise];
        let (height, up) = (share * rise.norm(), rise.normalize());
        let to_edges = inner.edges().map(|edge| closest_approach(line, edge));
        let to_corners = inner.corners.map(|corner| (corner, line[0] + (corner - line[0]).dot(&up) * up));
        let pairs = to_edges.into_iter().chain(to_corners).chain(inner.piercing(line).map(|x| (x, x)));
        let on_line: Vec<Singularity> = pairs.map(|pair| singular(pair, line[0], up)).collect();
        points.clear();
        add_rule((0.0, height), &on_line, &mut points);
        for &(at, weight) in &points {
            let (z, angle) = visit(line[0] + at * up, line_weight * weight);
            if angle > PI && z < narrow {
                overlap.area += line_weight * weight;
                overlap.volume += line_weight * weight * z;
            }
        }
    }
    overlap
}

/// Appends points and weights for an interval. It is cut at the nearest singularity that lies beside
/// it, and each half of what is left gets a rule for its own end.
fn add_rule((start, end): (f64, f64), singularities: &[Singularity], rule: &mut Vec<(f64, f64)>) {
    let length = end - start;
    if length <= 0.0 {
        return;
    }
    let from = |x: f64| {
        singularities.iter().map(|s| (s.at - x).powi(2) + s.off * s.off).fold(f64::MAX, f64::min).sqrt()
    };
    let beside = singularities.iter().filter(|s| {
        let inside = (s.at - start).min(end - s.at);
        s.off < 0.3 * length && inside > s.off.max(0.01 * FINEST * length)
    });
    if let Some(cut) = beside.min_by(|a, b| a.off.total_cmp(&b.off)) {
        add_rule((start, cut.at), singularities, rule);
        return add_rule((cut.at, end), singularities, rule);
    }
    match (from(start) / length, from(end) / length) {
        (near_start, near_end) if near_start.min(near_end) > 0.2 => {
            // Gauss's rule converges with the ellipse through the nearest singularity.
            let ellipse =
                |s: &Singularity| ((s.at - start).hypot(s.off) + (s.at - end).hypot(s.off)) / length;
            let rate = singularities.iter().map(ellipse).fold(1e3, f64::min).acosh();
            rule.extend(points(0.5 * DIGITS / rate).iter().map(|(x, w)| (start + x * length, w * length)));
        }
        (near_start, near_end) if near_end > 0.4 => add_crowded(start, length, near_start * length, rule),
        (near_start, near_end) if near_start > 0.4 => add_crowded(end, -length, near_end * length, rule),
        (near_start, near_end) => {
            add_crowded(start, 0.5 * length, near_start * length, rule);
            add_crowded(end, -0.5 * length, near_end * length, rule);
        }
    }
}

/// Gauss's rule in `u`, with `x = end + distance·sinh u`, which moves the singularity to `u = iπ/2`.
fn add_crowded(end: f64, reach: f64, distance: f64, rule: &mut Vec<(f64, f64)>) {
    let scale = distance.max(FINEST * reach.abs());
    let span = (reach.abs() / scale).asinh();
    rule.extend(points(DIGITS * (0.25 + 0.08 * span)).iter().map(|(x, w)| {
        let growth = (x * span).exp();
        let (sinh, cosh) = (0.5 * (growth - growth.recip()), 0.5 * (growth + growth.recip()));
        (end + (scale * sinh).copysign(reach), w * span * scale * cosh)
    }));
}

fn points(count: f64) -> &'static [(f64, f64)] {
    &RULES[(count.ceil() as usize).clamp(2, MOST_POINTS) - 1]
}
