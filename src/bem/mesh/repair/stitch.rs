//! The steps of the repair, in order.

use super::cut::cut;
use super::draft::{Closed, Draft, place};
use super::holes::{fill_pinholes, grade_towards_holes};
use super::sheets::number_sheets;
use super::slack::{Search, Survey};
use super::slivers::{remove_slivers, trim_fins};
use super::weld::weld;
use crate::bem::mesh::surface::{Mesh, MeshError};

/// Closing a crack or removing a sliver can leave a smaller one, so each is tried this often.
const PASSES: usize = 3;

impl Mesh {
    /// The same bodies as one surface, whose triangles meet only at edges and corners that they share, and
    /// which has no cracks or pinholes. Where faces lie on each other one is left, in the groups of both. A
    /// mesh that is sound comes back as it is.
    pub(in crate::bem) fn stitched(&self) -> Result<Self, MeshError> {
        let mut draft = Draft::new(self);
        let noise = weld(&mut draft);
        let survey = Survey { sheets: number_sheets(&mut draft), rounding: self.rounding(), noise };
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
        if is_open {
            grade_towards_holes(&mut draft)?;
        }
        report(&draft);
        Ok(draft.finish())
    }
}

fn report(Draft { cracks, pinholes, .. }: &Draft<'_>) {
    let sentence = |kind: &str, &Closed { count, widest: (width, at) }: &Closed| {
        (count > 0).then(|| format!("{kind} up to {width:.1e} wide, as at {}", place(at)))
    };
    let closed = Vec::from_iter(sentence("cracks", cracks).into_iter().chain(sentence("pinholes", pinholes)));
    if !closed.is_empty() {
        log::warn!(
            "closed {}; they are far smaller than their triangles, so to keep an opening, mesh it with triangles of its \
             own size",
            closed.join(", and ")
        );
    }
}
