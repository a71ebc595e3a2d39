//! Smaller triangles towards a point.

use super::draft::Draft;
use super::split::Marks;
use crate::bem::geometry::Point;
use crate::bem::mesh::edges::edges_of;
use crate::bem::mesh::surface::{Mesh, MeshError};

impl Mesh {
    /// The same surface, with each edge halved until it is no longer than its distance from the `focus`, or than `finest`.
    pub(in crate::bem) fn graded_towards(&self, focus: Point, finest: f64) -> Result<Self, MeshError> {
        let mut draft = Draft::new(self);
        let focus = focus - draft.origin;
        let middle = |draft: &Draft<'_>, edge: [usize; 2]| 0.5 * draft.at(edge).iter().sum::<Point>();
        loop {
            let is_long =
                |&edge: &[usize; 2]| draft.distance(edge) > (middle(&draft, edge) - focus).norm().max(finest);
            let mut long =
                Vec::from_iter(draft.faces.iter().flat_map(|face| edges_of(face.corners)).filter(is_long));
            if long.is_empty() {
                return Ok(draft.finish());
            }
            long.sort_unstable();
            long.dedup();
            let mut marks = Marks::default();
            for edge in long {
                let point = draft.add_point(middle(&draft, edge));
                marks.put_on(&draft, edge, point);
            }
            marks.split(&mut draft)?;
        }
    }
}
