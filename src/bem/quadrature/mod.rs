//! Integrals over pairs of triangles, as distributions of their distances, which serve every frequency.

pub(super) mod windows;
pub(super) mod overlap;
mod radial;
pub(super) mod close;
pub(super) mod distances;
mod touching;
pub(super) mod pairs;
pub(super) mod tree;
pub(super) mod galerkin;
