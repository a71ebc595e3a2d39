//! Meshes.

use crate::signals::take_raised;
use parcq::bem::{self, MeshError, MeshParts};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::collections::BTreeMap;

#[pyclass(frozen)]
pub struct Mesh(pub bem::Mesh);

pub type Parts = (Vec<[f64; 3]>, Vec<[usize; 3]>, [f64; 3], f64, BTreeMap<String, Vec<usize>>);

fn checked(mesh: Result<bem::Mesh, MeshError>) -> PyResult<Mesh> {
    take_raised()
        .map_or_else(|| mesh.map(Mesh).map_err(|error| PyValueError::new_err(error.to_string())), Err)
}

#[pymethods]
impl Mesh {
    #[new]
    fn new(vertices: Vec<[f64; 3]>, triangles: Vec<[usize; 3]>) -> PyResult<Self> {
        checked(bem::Mesh::new(&vertices, &triangles))
    }

    #[staticmethod]
    fn read(py: Python<'_>, path: std::path::PathBuf) -> PyResult<Self> {
        checked(py.detach(|| bem::Mesh::read(path)))
    }

    #[staticmethod]
    fn cube(divisions: usize) -> Self {
        Self(bem::Mesh::cube(divisions))
    }

    #[staticmethod]
    fn sphere(divisions: usize) -> Self {
        Self(bem::Mesh::sphere(divisions))
    }

    #[staticmethod]
    fn from_parts(parts: Parts) -> PyResult<Self> {
        let (vertices, triangles, centre, diameter, groups) = parts;
        checked(MeshParts { vertices, triangles, centre, diameter, groups }.try_into())
    }

    fn parts(&self) -> Parts {
        let MeshParts { vertices, triangles, centre, diameter, groups } = self.0.clone().into();
        (vertices, triangles, centre, diameter, groups)
    }

    fn with_group(&self, name: &str, triangles: Vec<usize>) -> PyResult<Self> {
        checked(self.0.clone().with_group(name, &triangles))
    }

    fn refined(&self, longest: f64) -> PyResult<Self> {
        checked(self.0.refined(longest))
    }

    fn oriented(&self) -> Self {
        Self(self.0.oriented())
    }

    fn groups(&self) -> BTreeMap<String, Vec<usize>> {
        self.0.groups().clone()
    }

    fn vertices(&self) -> Vec<[f64; 3]> {
        self.0.vertices().to_vec()
    }

    fn triangles(&self) -> Vec<[usize; 3]> {
        self.0.triangles().to_vec()
    }

    fn areas(&self) -> Vec<f64> {
        self.0.areas()
    }
}
