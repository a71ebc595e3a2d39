//! The steps of the repair, in order.

use super::cut::cut;
use super::draft::{Closed, Draft, Face};
use super::holes::{fill_pinholes, grade_towards_holes};
use super::sheets::number_sheets;
use super::slack::{Search, Survey};
use super::slivers::{remove_slivers, trim_fins};
use super::weld::weld;
use crate::bem::mesh::surface::{Mesh, MeshError};

/// Closing a crack or removing a sliver can leave a smaller one, so each is tried this often.
const PASSES: usize = 4;
/// A triangle has no normal to speak of if its width is below this share of its length.
const DEGENERATE: f64 = 1e-9;

impl Mesh {
    /// The same bodies as one surface, whose triangles meet only at edges and corners that they share, and
    /// which has no cracks or pinholes. Where faces lie on each other one is left, in the groups of both. A
    /// mesh that is sound comes back as it is, but [oriented](Self::oriented) if it is open.
    pub(in crate::bem) fn stitched(&self) -> Result<Self, MeshError> {
        // Faces that are just about a rounding apart are neither one nor two; a coarser rounding makes them
        // one.
        let attempt = |coarsening: f64| self.stitched_to(coarsening * self.rounding());
        attempt(1.0).or_else(|_| attempt(10.0)).or_else(|_| attempt(100.0))
    }

    fn stitched_to(&self, rounding: f64) -> Result<Self, MeshError> {
        let mut draft = Draft::new(self);
        let noise = weld(&mut draft);
        let survey = Survey { sheets: number_sheets(&mut draft), rounding, noise };
        // What touches already is joined first, so that it need not bend to reach something else.
        cut(&mut draft, &survey, Search::Contacts)?;
        let is_open = !survey.sheets.iter().all(|sheet| sheet.is_closed);
        for _ in (0..PASSES).filter(|_| is_open) {
            let is_changed = cut(&mut draft, &survey, Search::Cracks)?;
            if !(fill_pinholes(&mut draft) || is_changed) {
                break;
            }
        }
        for _ in 0..PASSES {
            trim_fins(&mut draft, &survey.sheets);
            remove_slivers(&mut draft);
            if !cut(&mut draft, &survey, Search::Slivers)? {
                break;
            }
        }
        trim_fins(&mut draft, &survey.sheets);
        let is_degenerate = |face: &&Face| {
            let simplex = draft.simplex(face.corners);
            simplex.width() <= DEGENERATE * simplex.longest_edge()
        };
        if let Some(face) = draft.faces.iter().filter(|face| face.is_new).find(is_degenerate) {
            return Err(draft.tangle(face));
        } else if is_open {
            grade_towards_holes(&mut draft)?;
        }
        report(&draft);
        // The front of a screen must stay the same side when it is divided.
        Ok(if is_open { draft.finish().oriented() } else { draft.finish() })
    }
}

fn report(draft @ Draft { cracks, pinholes, .. }: &Draft<'_>) {
    let sentence = |kind: &str, &Closed { count, widest: (width, at) }: &Closed| {
        (count > 0).then(|| format!("{kind} up to {width:.1e} wide, as at {}", draft.place(at)))
    };
    let closed = Vec::from_iter(sentence("cracks", cracks).into_iter().chain(sentence("pinholes", pinholes)));
    if !closed.is_empty() {
        log::warn!(
            "closed {}; they are far smaller than their triangles, so to keep an opening, mesh it with \
             triangles of its own size",
            closed.join(", and ")
        );
    }
}
