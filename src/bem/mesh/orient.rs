//! Turning the triangles of a surface the same way.

use super::edges::{around, by_edge};
use super::geometry::Point;
use super::surface::Mesh;

impl Mesh {
    /// The same surface, with the corners of each triangle anticlockwise about its normal. Normals point out of each
    /// closed part. Each open part follows its first triangle, as far as a surface with two sides can.
    #[must_use]
    pub fn oriented(&self) -> Self {
        let mut neighbours = vec![Vec::new(); self.triangles.len()];
        for uses in by_edge(&self.edge_uses()) {
            if let &[(edge, a), (_, b)] = uses {
                neighbours[a].push((edge, b));
                neighbours[b].push((edge, a));
            }
        }
        let runs_along = |triangle: [usize; 3], edge| around(triangle).contains(&edge);
        let (mut triangles, mut seen) = (self.triangles.clone(), vec![false; neighbours.len()]);
        for first in 0..triangles.len() {
            if std::mem::replace(&mut seen[first], true) {
                continue;
            }
            let (mut part, mut next) = (vec![first], 0);
            while let Some(&triangle) = part.get(next) {
                for &(edge, other) in &neighbours[triangle] {
                    if !std::mem::replace(&mut seen[other], true) {
                        if runs_along(triangles[triangle], edge) == runs_along(triangles[other], edge) {
                            triangles[other].swap(1, 2);
                        }
                        part.push(other);
                    }
                }
                next += 1;
            }
            let cone = |&index: &usize| {
                let [a, b, c]: [Point; 3] = triangles[index].map(|k| self.scaled(self.vertices[k]));
                a.dot(&b.cross(&c))
            };
            if part.iter().all(|&triangle| neighbours[triangle].len() == 3)
                && part.iter().map(cone).sum::<f64>() < 0.0
            {
                part.iter().for_each(|&triangle| triangles[triangle].swap(1, 2));
            }
        }
        Self { triangles, ..self.clone() }
    }
}
