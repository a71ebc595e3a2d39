//! Triangulated surfaces, and the files they come in.

pub(super) mod geometry;
pub(super) mod unit;
mod classes;
mod edges;
mod surface;
mod builder;
mod cursor;
mod elements;
mod foreign;
mod gmsh;
mod obj;
mod omitted;
mod ply;
mod stl;
mod read;
mod shapes;
mod halve;
mod mirror;
mod parts;
mod orient;
mod labels;
mod polygon;
mod refine;
mod repair;
pub(super) mod sides;

pub(super) use classes::Classes;
pub(super) use edges::by_edge;
pub(super) use mirror::Mirrors;
pub use mirror::Plane;
pub use parts::MeshParts;
pub use shapes::Shape;
pub use surface::{Mesh, MeshError};
