//! Galerkin matrices of all four layer operators, as distributions of distances, which serve every frequency.
//!
//! Three things are kept apart. The *quadrature* knows two triangles and their hat functions, and gives distributions
//! of their distances. A *basis* knows which unknowns live on a triangle, and how. The *coupling* of two shapes
//! is the operator. Lengths are in diameters.

pub(super) mod windows;
pub(super) mod overlap;
pub(super) mod tree;
mod element;
mod gauss;
mod touching;
mod cones;
mod close;
mod edges;
mod pair;
mod basis;
mod coupling;
mod form;

pub(super) use basis::{Basis, Pole, Shape};
pub(super) use element::Element;
pub(super) use form::{Form, Key, Rows};
pub(super) use pair::potential_at_rest;
