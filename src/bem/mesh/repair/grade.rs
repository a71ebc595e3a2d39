//! Smaller triangles towards a point.

use super::draft::Draft;
use super::split::Marks;
use crate::bem::mesh::geometry::Point;
use crate::bem::mesh::surface::{Mesh, MeshError};

impl Mesh {
    /// The same surface, with each edge halved until it is no longer than the `slope` times its distance from the `focus`, or
    /// than `finest`.
    pub(in crate::bem) fn graded_towards(
        &self,
        focus: Point,
        slope: f64,
        finest: f64,
    ) -> Result<Self, MeshError> {
        let mut draft = Draft::new(self);
        let focus = focus - draft.origin;
        let is_long = |draft: &Draft<'_>, edge| {
            draft.distance(edge) > (slope * (draft.middle(edge) - focus).norm()).max(finest)
        };
        loop {
            let (marks, _) = Marks::halving(&mut draft, is_long);
            if marks.is_empty() {
                return Ok(draft.finish());
            }
            marks.split(&mut draft)?;
        }
    }
}
