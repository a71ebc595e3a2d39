//! Galerkin matrices of all four layer operators, for constant and linear elements.
//!
//! Three things are kept apart. The *quadrature* knows two triangles and their hat functions, and gives distributions
//! of their distances. A *basis* knows which unknowns live on a triangle, and how. The *coupling* of two shapes
//! is the operator. Lengths are in diameters.

mod element;
mod gauss;
mod cones;
mod edges;
mod quadrature;
mod far;
mod basis;
mod coupling;
mod form;

pub(in crate::bem) use basis::{Basis, Pole, Shape};
pub(in crate::bem) use coupling::couple;
pub(in crate::bem) use element::{Element, Hats, Span};
pub(in crate::bem) use far::{FarMoments, FarPairs, LANES};
pub(in crate::bem) use form::{Form, Key};
