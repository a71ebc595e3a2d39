//! Pickles of the first format hold no split mesh, only the call that made it. This repeats that call as it then was, so
//! that the triangles, and the groups and densities that count on their order, come back unchanged. It must never change.

use crate::mesh::Parts;
use nalgebra::Vector3;
use parcq::bem::MeshParts;
use pyo3::prelude::*;
use std::collections::HashMap;

type Point = Vector3<f64>;
type Edge = [usize; 2];

/// A vertex lies on an edge if it is this close, in diameters.
const ON_EDGE: f64 = 2e-6;

struct FirstFormat(MeshParts);

/// What such a pickle means by a mesh that was stitched, or refined, or both. For `_migration.py`.
#[pyfunction]
pub fn mesh_of_first_format(parts: Parts, is_stitched: bool, longest: Option<f64>) -> Parts {
    let (vertices, triangles, centre, diameter, groups) = parts;
    let mesh = FirstFormat(MeshParts { vertices, triangles, centre, diameter, groups });
    let mesh = if is_stitched { mesh.stitched() } else { mesh };
    let mesh = longest.into_iter().fold(mesh, FirstFormat::refined).0;
    (mesh.vertices, mesh.triangles, mesh.centre, mesh.diameter, mesh.groups)
}

fn edge_of(triangle: [usize; 3], k: usize) -> Edge {
    let (p, q) = (triangle[k], triangle[(k + 1) % 3]);
    [p.min(q), p.max(q)]
}

impl FirstFormat {
    /// With each edge halved until it is at most `longest`.
    fn refined(mut self, longest: f64) -> Self {
        self.cut_slivers(longest);
        loop {
            let mut middles = HashMap::new();
            for (edge, _) in self.edge_uses() {
                if self.length(edge) > longest * (1.0 + 1e-9) && !middles.contains_key(&edge) {
                    middles.insert(edge, self.0.vertices.len());
                    self.0.vertices.push((0.5 * (self.point(edge[0]) + self.point(edge[1]))).into());
                }
            }
            if middles.is_empty() {
                return self;
            }
            self.split(&middles);
        }
    }

    /// Closes the cracks that CAD files have where a corner of some triangles lies on the edge of another.
    fn stitched(mut self) -> Self {
        // Each round puts one corner on each edge, the one nearest to its middle.
        for _ in 0..24 {
            let uses = self.edge_uses();
            let edges = || uses.chunk_by(|a, b| a.0 == b.0);
            let slant = |vertex: usize| self.point(vertex).dot(&Point::new(0.8, 0.48, 0.36));
            let mut rim = Vec::from_iter(edges().filter(|uses| uses.len() == 1).flat_map(|uses| uses[0].0));
            if rim.is_empty() {
                break;
            }
            let mut all = Vec::from_iter(0..self.0.vertices.len());
            for vertices in [&mut rim, &mut all] {
                vertices.sort_by(|&a, &b| slant(a).total_cmp(&slant(b)).then(a.cmp(&b)));
                vertices.dedup();
            }
            let slack = ON_EDGE * self.0.diameter;
            let corner_on = |uses: &[(Edge, usize)]| {
                // Parts that are closed already stay apart.
                let (edge, corners) = (uses[0].0, if uses.len() == 1 { &all } else { &rim });
                let ([start, end], length) = (edge.map(|k| self.point(k)), self.length(edge));
                let (low, high) = (slant(edge[0]).min(slant(edge[1])), slant(edge[0]).max(slant(edge[1])));
                let between = corners[corners.partition_point(|&k| slant(k) < low - slack)..].iter();
                let off_middle = |k: usize| (self.point(k) - 0.5 * (start + end)).norm();
                let lies_on = |&k: &usize| {
                    let off_line = (self.point(k) - start).cross(&(end - start)).norm() / length;
                    off_line < slack.min(1e-3 * length)
                        && off_middle(k) < 0.5 * length - 10.0 * slack
                        && uses.iter().all(|&(_, triangle)| !self.0.triangles[triangle].contains(&k))
                };
                let found = between.copied().take_while(|&k| slant(k) <= high + slack).filter(lies_on);
                found.min_by(|&a, &b| off_middle(a).total_cmp(&off_middle(b))).map(|corner| (edge, corner))
            };
            let corners: HashMap<Edge, usize> = edges().filter_map(corner_on).collect();
            if corners.is_empty() {
                break;
            }
            self.split(&corners);
        }
        self
    }

    /// Each edge with each triangle that has it, sorted.
    fn edge_uses(&self) -> Vec<(Edge, usize)> {
        let of_triangle =
            |(index, &corners): (usize, &[usize; 3])| [0, 1, 2].map(|k| (edge_of(corners, k), index));
        let mut uses = Vec::from_iter(self.0.triangles.iter().enumerate().flat_map(of_triangle));
        uses.sort_unstable();
        uses
    }

    fn point(&self, vertex: usize) -> Point {
        self.0.vertices[vertex].into()
    }

    fn length(&self, [p, q]: Edge) -> f64 {
        (self.point(p) - self.point(q)).norm()
    }

    /// Cuts slivers across, like ladders.
    fn cut_slivers(&mut self, longest: f64) {
        let shortest = |mesh: &Self, triangle: [usize; 3]| {
            (0..3)
                .map(|k| (mesh.length(edge_of(triangle, k)), k))
                .fold((f64::MAX, 0), |a, b| if b.0 < a.0 { b } else { a })
        };
        // The vertices inside each edge that only slivers have, from its first end on.
        let mut rails = HashMap::<Edge, Vec<usize>>::new();
        for uses in self.edge_uses().chunk_by(|a, b| a.0 == b.0) {
            let (edge, is_sliver) = (uses[0].0, |&(_, triangle): &(Edge, usize)| {
                shortest(self, self.0.triangles[triangle]).0 < 0.5 * longest
            });
            if self.length(edge) > 2.0 * longest && uses.iter().all(is_sliver) {
                let (parts, first) =
                    ((self.length(edge) / (0.85 * longest)).ceil() as usize, self.0.vertices.len());
                let [start, end] = edge.map(|k| self.point(k));
                self.0
                    .vertices
                    .extend((1..parts).map(|k| <[f64; 3]>::from(start.lerp(&end, k as f64 / parts as f64))));
                rails.insert(edge, (first..self.0.vertices.len()).collect());
            }
        }
        self.replace_each(|mesh, whole, triangles| {
            let base = shortest(mesh, whole).1;
            let apex = whole[(base + 2) % 3];
            let rail = |end: usize| {
                let mut rail = rails.get(&[apex.min(end), apex.max(end)]).cloned().unwrap_or_default();
                (end < apex).then(|| rail.reverse());
                rail.push(end);
                rail
            };
            let (left, right, mut i, mut j) = (rail(whole[base]), rail(whole[(base + 1) % 3]), 0, 0);
            triangles.push(if left.len() + right.len() == 2 { whole } else { [apex, left[0], right[0]] });
            while i + 1 < left.len() || j + 1 < right.len() {
                let rung = |a: Option<&usize>, b: usize| a.map_or(f64::MAX, |&a| mesh.length([a, b]));
                let goes_left = rung(left.get(i + 1), right[j]) <= rung(right.get(j + 1), left[i]);
                triangles.push([left[i], if goes_left { left[i + 1] } else { right[j + 1] }, right[j]]);
                *(if goes_left { &mut i } else { &mut j }) += 1;
            }
        });
    }

    /// Replaces each triangle by those that `cut` appends for it, in its groups too.
    fn replace_each(&mut self, cut: impl Fn(&Self, [usize; 3], &mut Vec<[usize; 3]>)) {
        let (mut triangles, mut firsts) = (Vec::new(), vec![0]);
        for &whole in &self.0.triangles {
            cut(self, whole, &mut triangles);
            firsts.push(triangles.len());
        }
        for members in self.0.groups.values_mut() {
            *members = members.iter().flat_map(|&whole| firsts[whole]..firsts[whole + 1]).collect();
        }
        self.0.triangles = triangles;
    }

    /// Cuts each triangle at the vertices `on` its edges, the longest edge first.
    fn split(&mut self, on: &HashMap<Edge, usize>) {
        self.replace_each(|mesh, whole, triangles| {
            let mut parts = vec![(whole, 0)];
            while let Some((part, cuts)) = parts.pop() {
                let marked = (0..3).filter(|&k| cuts < 3 && on.contains_key(&edge_of(part, k)));
                let length = |k: &usize| mesh.length(edge_of(part, *k));
                match marked.max_by(|a, b| length(a).total_cmp(&length(b))) {
                    Some(k) => parts.extend([k, (k + 1) % 3].map(|moved| {
                        let mut half = part;
                        half[moved] = on[&edge_of(part, k)];
                        (half, cuts + 1)
                    })),
                    None => triangles.push(part),
                }
            }
        });
    }
}
