//! Making a mesh from arrays, or from a file whose format is told from its content.

use super::builder::{Builder, Place};
use super::surface::{Mesh, MeshError};
use super::{foreign, gmsh, obj, ply, stl};
use crate::bem::text::{load, text_of};
use std::path::Path;

impl Mesh {
    /// From vertices and triangles of indices into them. Repeated vertices are merged and unused
    /// ones dropped. Triangles without area, and doubled ones, are dropped with a warning.
    pub fn new(vertices: &[[f64; 3]], triangles: &[[usize; 3]]) -> Result<Self, MeshError> {
        let mut builder = Builder::default();
        for (index, triangle) in triangles.iter().enumerate() {
            let place = Place::Triangle(index);
            let corner = |&k: &usize| {
                vertices.get(k).copied().ok_or_else(|| place.error(format!("there is no vertex {k}")))
            };
            builder.add(&triangle.iter().map(corner).collect::<Result<Vec<_>, _>>()?, place)?;
        }
        builder.finish()
    }

    /// Reads a file: Gmsh 2.2 or 4.1, STL, OBJ or PLY. The format is told from the content. Of a
    /// volume mesh it takes the boundary.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, MeshError> {
        let path = path.as_ref();
        let mesh = load(path, "coarsen the mesh")
            .map_err(|error| MeshError(format!("cannot be read: {error}")))
            .and_then(|bytes| Self::parse(&bytes));
        mesh.map_err(|MeshError(cause)| MeshError(format!("{}: {cause}", path.display())))
    }

    /// As [`read`](Self::read), from the bytes of a file.
    pub fn parse(bytes: &[u8]) -> Result<Self, MeshError> {
        let mut builder = Builder::default();
        // Only a file with a byte-order mark is sure to hold no binary numbers.
        let marked = encoding_rs::Encoding::for_bom(bytes).map(|_| text_of(bytes));
        let text = marked.as_ref().map_or(bytes, |text| text.as_bytes());
        let start = text.trim_ascii_start();
        let begins =
            |word: &[u8]| start.get(..word.len()).is_some_and(|found| found.eq_ignore_ascii_case(word));
        let read = if stl::has_binary_size(bytes) {
            stl::read_binary(bytes, &mut builder)
        } else if begins(b"$") {
            gmsh::read(text, &mut builder)
        } else if begins(b"ply") {
            ply::read(text, &mut builder)
        } else if text.iter().take(512).any(|&byte| byte == 0) {
            stl::read_binary(bytes, &mut builder)
        } else if begins(b"solid") {
            stl::read_text(text, &mut builder)
        } else {
            obj::read(text, &mut builder)
        };
        read.and_then(|()| builder.finish()).map_err(|error| {
            let is_readable = begins(b"$MeshFormat") || begins(b"ply") || begins(b"solid");
            foreign::refusal(text).filter(|_| !is_readable).unwrap_or(error)
        })
    }
}
