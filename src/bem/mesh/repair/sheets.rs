//! The parts of a surface as it was given. A *sheet* is joined by edges that just two triangles share.

use super::boxes::Bounds;
use super::draft::Draft;
use crate::bem::mesh::classes::Classes;
use crate::bem::mesh::edges::{around, by_edge};
use crate::bem::mesh::geometry::Point;

pub(super) struct Sheet {
    bounds: Bounds,
    pub is_closed: bool,
    area: f64,
    volume: f64,
    /// A point on it, about which the volume is summed.
    start: Point,
    first_face: usize,
}

impl Sheet {
    /// On average, as for a plate. An open sheet has none to lose.
    pub fn thickness(&self) -> f64 {
        if self.is_closed { 2.0 * self.volume.abs() / self.area } else { f64::MAX }
    }

    /// Whether the two are the faces of one wall that is no thicker than `most`: they have the same extent,
    /// and if they are closed, one is inside the other.
    pub fn makes_a_wall_with(&self, other: &Self, most: f64) -> bool {
        let (low, high) = (self.bounds.low - other.bounds.low, other.bounds.high - self.bounds.high);
        let is_nested = low.inf(&high).min() > 0.0 || low.sup(&high).max() < 0.0;
        low.amax().max(high.amax()) <= most && (is_nested || !(self.is_closed && other.is_closed))
    }
}

/// Gives each face the number of its sheet, and returns them, the largest first.
pub(super) fn number_sheets(draft: &mut Draft<'_>) -> Vec<Sheet> {
    let count = draft.faces.len();
    // Each face has a front and a back, and these are joined to those that they continue.
    let (mut sides, mut is_outer) = (Classes::new(2 * count), vec![false; count]);
    for uses in by_edge(&draft.edge_uses()) {
        if let &[(edge, a), (_, b)] = uses {
            let runs_along = |face: usize| around(draft.faces[face].corners).contains(&edge);
            let turn = usize::from(runs_along(a) == runs_along(b));
            (0..2).for_each(|side| sides.join(2 * a + side, 2 * b + (side ^ turn)));
        } else {
            uses.iter().for_each(|edge_use| is_outer[edge_use.1] = true);
        }
    }
    let (mut sheets, mut numbers) = (Vec::new(), vec![0; count]);
    for (index, face) in draft.faces.iter().enumerate() {
        let (front, corners) = (sides.of(2 * index), draft.at(face.corners));
        let (first_face, bounds) = (front / 2, Bounds::around(corners, 0.0));
        if first_face == index {
            numbers[index] = sheets.len();
            sheets.push(Sheet {
                bounds,
                is_closed: true,
                area: 0.0,
                volume: 0.0,
                start: corners[0],
                first_face,
            });
        }
        let sheet = &mut sheets[numbers[first_face]];
        let [a, b, c] = corners.map(|corner| corner - sheet.start);
        sheet.bounds = Bounds::of_all([sheet.bounds, bounds]);
        sheet.is_closed &= !is_outer[index];
        sheet.area += 0.5 * face.size * face.size;
        sheet.volume += a.dot(&b.cross(&c)) / if front.is_multiple_of(2) { 6.0 } else { -6.0 };
    }
    sheets.sort_by(|a, b| b.area.total_cmp(&a.area));
    sheets.iter().enumerate().for_each(|(number, sheet)| numbers[sheet.first_face] = number);
    for (index, face) in draft.faces.iter_mut().enumerate() {
        face.sheet = numbers[sides.of(2 * index) / 2];
    }
    sheets
}
