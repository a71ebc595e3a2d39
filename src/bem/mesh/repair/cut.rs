//! Cuts faces where they touch or cross, round after round, until they meet only at their edges and corners.

use super::boxes::{Bounds, BoxTree};
use super::contacts::{Contacts, are_apart, coincident};
use super::draft::Draft;
use super::slack::{Pair, Search, Slack, Survey};
use crate::bem::mesh::builder::MAX_TRIANGLES;
use crate::bem::mesh::surface::MeshError;

/// Two or three settle most meshes.
const MOST_ROUNDS: usize = 14;

/// Starts from the pending faces, and those that the `search` concerns. Returns whether it changed any.
pub(super) fn cut(draft: &mut Draft<'_>, survey: &Survey, search: Search) -> Result<bool, MeshError> {
    let (mut round, mut slack) = (0, Slack::new(draft, survey, search, 0));
    for face in 0..draft.faces.len() {
        draft.faces[face].is_pending |= slack.concerns(draft, &draft.faces[face]);
    }
    let mut is_changed = false;
    loop {
        let pairs = close_pairs(draft, &slack);
        draft.faces.iter_mut().for_each(|face| face.is_pending = false);
        let merged = coincident(draft, &slack, &pairs);
        if merged.is_empty() {
            let (marks, places) = Contacts::find(draft, &slack, &pairs);
            if marks.is_empty() {
                return Ok(is_changed);
            }
            marks.split(draft)?;
            let mut has_moved = vec![false; draft.points.len()];
            for (vertex, place) in places {
                (draft.points[vertex], has_moved[vertex]) = (place, true);
            }
            for face in &mut draft.faces {
                face.is_pending |= face.corners.iter().any(|&corner| has_moved[corner]);
            }
            round += 1;
        } else {
            pairs.iter().flat_map(|pair| pair.faces).for_each(|face| draft.faces[face].is_pending = true);
            draft.merge(&merged);
        }
        let is_endless = round > MOST_ROUNDS || draft.faces.len() > MAX_TRIANGLES;
        if is_endless && let Some(face) = draft.faces.iter().find(|face| face.is_pending) {
            return Err(draft.tangle(face));
        }
        (slack, is_changed) = (Slack::new(draft, survey, search, round), true);
    }
}

/// Those that may touch, of which one is pending. A face is paired with itself if it has next to no width.
fn close_pairs(draft: &Draft<'_>, slack: &Slack<'_>) -> Vec<Pair> {
    let is_pending = |face: usize| draft.faces[face].is_pending;
    let item = |index: usize| {
        let face = &draft.faces[index];
        (Bounds::around(draft.at(face.corners), slack.margin(face)), index)
    };
    let close = |a: usize, b: usize| {
        let pair = (is_pending(a) || is_pending(b)).then(|| slack.pair(draft, [a, b]))?;
        (!are_apart(draft, &pair)).then_some(pair)
    };
    let mut items = Vec::from_iter((0..draft.faces.len()).filter(|&face| is_pending(face)).map(item));
    let mut pairs = Vec::from_iter(items.iter().filter_map(|&(_, face)| close(face, face)));
    if !items.is_empty() && items.len() < draft.faces.len() {
        let pending = BoxTree::new(&mut items);
        let others = (0..draft.faces.len()).filter(|&face| !is_pending(face)).map(item);
        let near = Vec::from_iter(others.filter(|item| pending.overlaps(&item.0)));
        items.extend(near);
    }
    pairs.extend(BoxTree::new(&mut items).pairs(&close));
    pairs.sort_unstable_by_key(|pair| pair.faces);
    pairs
}
