//! Splitting triangles: those that are too large, and those that a neighbour's corner lies on.

use super::builder::MAX_TRIANGLES;
use super::surface::{Mesh, MeshError};
use crate::bem::geometry::Point;
use std::collections::HashMap;

/// A vertex lies on an edge if it is this close, in diameters: the rounding of single precision, or of six digits.
const ON_EDGE: f64 = 2e-6;

type Edge = [usize; 2];

fn edge_of(triangle: [usize; 3], k: usize) -> Edge {
    let (p, q) = (triangle[k], triangle[(k + 1) % 3]);
    [p.min(q), p.max(q)]
}

impl Mesh {
    /// The same surface, with each edge divided until it is at most `longest`. Neighbours still share their edges, and
    /// groups keep their area. Flat triangles stay flat, so this makes no body rounder.
    pub fn refined(&self, longest: f64) -> Result<Self, MeshError> {
        if longest.is_nan() || longest <= 0.0 {
            return Err(MeshError("the longest edge must be a positive length".into()));
        }
        let too_many = || {
            MeshError(format!(
                "edges of {longest:.3e} would take more than {MAX_TRIANGLES} triangles; check the unit of length, or \
                 ask for a lower frequency"
            ))
        };
        if self.areas().iter().sum::<f64>() > 0.43 * longest * longest * MAX_TRIANGLES as f64 {
            return Err(too_many());
        }
        let mut mesh = self.clone();
        mesh.cut_slivers(longest).ok_or_else(too_many)?;
        loop {
            let mut middles = HashMap::new();
            for (edge, _) in mesh.edge_uses() {
                if mesh.length(edge) > longest * (1.0 + 1e-9) && !middles.contains_key(&edge) {
                    middles.insert(edge, mesh.vertices.len());
                    mesh.vertices.push((0.5 * (mesh.point(edge[0]) + mesh.point(edge[1]))).into());
                }
            }
            if middles.is_empty() {
                return Ok(mesh);
            } else if mesh.triangles.len() + 2 * middles.len() > MAX_TRIANGLES {
                return Err(too_many());
            }
            mesh.split(&middles);
        }
    }

    /// Closes the cracks that CAD files have where a corner of some triangles lies on the edge of another.
    pub(in crate::bem) fn stitched(mut self) -> Self {
        // Each round puts one corner on each edge, the one nearest to its middle.
        for _ in 0..24 {
            let uses = self.edge_uses();
            let edges = || uses.chunk_by(|a, b| a.0 == b.0);
            let slant = |vertex: usize| self.point(vertex).dot(&Point::new(0.8, 0.48, 0.36));
            let mut rim = Vec::from_iter(edges().filter(|uses| uses.len() == 1).flat_map(|uses| uses[0].0));
            if rim.is_empty() {
                break;
            }
            let mut all = Vec::from_iter(0..self.vertices.len());
            for vertices in [&mut rim, &mut all] {
                vertices.sort_by(|&a, &b| slant(a).total_cmp(&slant(b)).then(a.cmp(&b)));
                vertices.dedup();
            }
            let slack = ON_EDGE * self.diameter;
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
                        && uses.iter().all(|own| !self.triangles[own.1].contains(&k))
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

    fn point(&self, vertex: usize) -> Point {
        self.vertices[vertex].into()
    }

    fn length(&self, [p, q]: Edge) -> f64 {
        (self.point(p) - self.point(q)).norm()
    }

    /// Cuts slivers across, like ladders; halving their edges would also cut them lengthwise. None if there would be
    /// too many triangles.
    fn cut_slivers(&mut self, longest: f64) -> Option<()> {
        let shortest = |mesh: &Self, own: [usize; 3]| {
            (0..3)
                .map(|k| (mesh.length(edge_of(own, k)), k))
                .fold((f64::MAX, 0), |a, b| if b.0 < a.0 { b } else { a })
        };
        // The vertices inside each edge that only slivers have, from its first end on.
        let mut rails = HashMap::<Edge, Vec<usize>>::new();
        for uses in self.edge_uses().chunk_by(|a, b| a.0 == b.0) {
            let (edge, is_sliver) =
                (uses[0].0, |own: &(Edge, usize)| shortest(self, self.triangles[own.1]).0 < 0.5 * longest);
            if self.length(edge) > 2.0 * longest && uses.iter().all(is_sliver) {
                let (parts, first) =
                    ((self.length(edge) / (0.85 * longest)).ceil() as usize, self.vertices.len());
                (first.saturating_add(parts) < MAX_TRIANGLES / 2).then_some(())?;
                let [start, end] = edge.map(|k| self.point(k));
                self.vertices
                    .extend((1..parts).map(|k| <[f64; 3]>::from(start.lerp(&end, k as f64 / parts as f64))));
                rails.insert(edge, (first..self.vertices.len()).collect());
            }
        }
        self.replace_each(|mesh, whole, triangles| {
            let base = shortest(mesh, whole).1;
            let apex = whole[(base + 2) % 3];
            let rail = |end: usize| {
                let mut own = rails.get(&[apex.min(end), apex.max(end)]).cloned().unwrap_or_default();
                (end < apex).then(|| own.reverse());
                own.push(end);
                own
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
        Some(())
    }

    /// Replaces each triangle by those that `cut` appends for it, in its groups too.
    fn replace_each(&mut self, cut: impl Fn(&Self, [usize; 3], &mut Vec<[usize; 3]>)) {
        let (mut triangles, mut firsts) = (Vec::new(), vec![0]);
        for &whole in &self.triangles {
            cut(self, whole, &mut triangles);
            firsts.push(triangles.len());
        }
        for members in self.groups.values_mut() {
            *members = members.iter().flat_map(|&whole| firsts[whole]..firsts[whole + 1]).collect();
        }
        self.triangles = triangles;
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
