//! A mesh as plain data, for Python's pickles.

use super::surface::{Mesh, MeshError};
use std::collections::BTreeMap;

/// All that a [`Mesh`] holds. Unlike [`Mesh::new`], the way back numbers nothing anew.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct MeshParts {
    pub vertices: Vec<[f64; 3]>,
    pub triangles: Vec<[usize; 3]>,
    pub centre: [f64; 3],
    pub diameter: f64,
    pub groups: BTreeMap<String, Vec<usize>>,
}

impl From<Mesh> for MeshParts {
    fn from(Mesh { vertices, triangles, centre, diameter, groups }: Mesh) -> Self {
        Self { vertices, triangles, centre, diameter, groups }
    }
}

impl TryFrom<MeshParts> for Mesh {
    type Error = MeshError;

    fn try_from(
        MeshParts { vertices, triangles, centre, diameter, groups }: MeshParts,
    ) -> Result<Self, MeshError> {
        let is_sound = !triangles.is_empty()
            && diameter > 0.0
            && vertices.iter().flatten().chain(&centre).all(|x| x.is_finite())
            && triangles.iter().flatten().all(|&vertex| vertex < vertices.len())
            && groups.values().flatten().all(|&triangle| triangle < triangles.len());
        let mesh = is_sound.then_some(Self { vertices, triangles, centre, diameter, groups });
        mesh.ok_or_else(|| MeshError("what was stored of this mesh is damaged".into()))
    }
}
