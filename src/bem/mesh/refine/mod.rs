//! Dividing a surface until its edges are short enough, with few triangles.
//!
//! Each flat [patch](patches) that has a long edge is meshed anew. The straight [lines](lines) between
//! patches are divided first, so that neighbours agree, and each patch is then [paved](paving) on its own.

mod patches;
mod lines;
mod lattice;
mod paving;
mod remesh;
