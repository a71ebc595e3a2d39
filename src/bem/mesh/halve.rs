//! A mesh with half the edge length everywhere.

use super::builder::MAX_TRIANGLES;
use super::edges::edge;
use super::surface::{Mesh, MeshError};
use std::collections::HashMap;

impl Mesh {
    /// Each triangle as four like it.
    pub(in crate::bem) fn halved(&self) -> Result<Self, MeshError> {
        if 4 * self.triangles.len() > MAX_TRIANGLES {
            return Err(MeshError(format!("halved edges would give more than {MAX_TRIANGLES} triangles")));
        }
        let (mut vertices, mut middles) = (self.vertices.clone(), HashMap::new());
        let mut middle = |p: usize, q: usize| {
            *middles.entry(edge([p, q])).or_insert_with(|| {
                vertices.push([0, 1, 2].map(|k| 0.5 * (self.vertices[p][k] + self.vertices[q][k])));
                vertices.len() - 1
            })
        };
        let quarters = |&[a, b, c]: &[usize; 3]| {
            let [ab, bc, ca] = [middle(a, b), middle(b, c), middle(c, a)];
            [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]
        };
        let triangles = self.triangles.iter().flat_map(quarters).collect();
        let mut groups = self.groups.clone();
        for members in groups.values_mut() {
            *members = members.iter().flat_map(|&whole| 4 * whole..4 * whole + 4).collect();
        }
        Ok(Self { vertices, triangles, groups, ..*self })
    }
}
