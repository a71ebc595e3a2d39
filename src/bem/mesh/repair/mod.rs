//! Makes one tight surface of parts that cross, abut, or just miss each other.
//!
//! Corners that all but coincide are [welded](weld). Then the triangles are [cut](cut) wherever they [touch
//! or cross](contacts), to a [slack](slack) that depends on what they belong to. [Pinholes](holes) are
//! filled, and the [slivers](slivers) that all this leaves are removed.

mod boxes;
mod draft;
mod weld;
mod sheets;
mod slack;
mod split;
mod seams;
mod contacts;
mod cut;
mod grade;
mod holes;
mod slivers;
mod stitch;
