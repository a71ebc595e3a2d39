//! Surfaces that Gmsh has left out of a file: once there is a physical group, it saves no other elements.

use super::elements::Shape;
use super::surface::MeshError;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

/// Gmsh numbers a compound surface by adding this to the number of its first part.
const COMPOUND: u64 = 100_000;
/// Fewer nodes than a triangle has may be stray points, such as the centres of arcs.
const STRAY_NODES: usize = 2;
const REMEDY: &str = "Gmsh saves only the physical groups once there is one, so put every surface in a group, or save \
                      as MSH 4.1 with Mesh.SaveAll = 1; delete from the geometry any surface that is not meant";

/// A dimension and a number.
type Entity = (u64, u64);

/// What a file lists, and what it holds.
#[derive(Default)]
pub(super) struct Inventory {
    /// In MSH 4: whether each is in a physical group, and the entities that bound it.
    pub entities: BTreeMap<Entity, (bool, Vec<u64>)>,
    /// What the pieces of a partitioned mesh are pieces of.
    pub parents: HashMap<Entity, Entity>,
    pub with_nodes: HashSet<Entity>,
    pub with_elements: HashSet<Entity>,
    pub names_volume: bool,
    /// In MSH 2.
    used_nodes: HashSet<u64>,
    surfaces: BTreeSet<u64>,
    has_volume: bool,
    has_ungrouped: bool,
}

impl Inventory {
    /// Refuses MSH 4 that lists a surface in no group and holds nothing of it.
    pub fn check_entities(&self) -> Result<(), MeshError> {
        let whole = |parts: &HashSet<Entity>| -> HashSet<Entity> {
            parts.iter().map(|part| *self.parents.get(part).unwrap_or(part)).collect()
        };
        let mut held = whole(&self.with_elements);
        let is_grouped = |entity: &Entity| self.entities.get(entity).is_some_and(|record| record.0);
        // Then all elements were saved.
        if held.iter().any(|entity| entity.0 == 2 && !is_grouped(entity)) {
            return Ok(());
        }
        let volumes = Vec::from_iter(
            held.iter().filter(|member| member.0 == 3).filter_map(|member| self.entities.get(member)),
        );
        held.extend(volumes.iter().flat_map(|volume| &volume.1).map(|&surface| (2, surface)));
        // A surface embedded in a volume bounds nothing, but its nodes are saved.
        held.extend(whole(&self.with_nodes).into_iter().filter(|_| !volumes.is_empty()));
        let surfaces = || self.entities.iter().filter(|(entity, _)| entity.0 == 2);
        let is_compound = |entity: &Entity| {
            entity.1.checked_sub(COMPOUND).is_some_and(|part| self.entities.contains_key(&(2, part)))
        };
        let omitted = Vec::from_iter(
            surfaces().filter(|(entity, record)| !record.0 && !held.contains(entity) && !is_compound(entity)),
        );
        // Compounds stand for parts that have the same rim as they.
        let compounds =
            Vec::from_iter(surfaces().filter(|(entity, _)| is_compound(entity) && held.contains(entity)));
        let curves = omitted.iter().chain(&compounds).flat_map(|(_, record)| &record.1);
        if omitted.is_empty() || !compounds.is_empty() && counts(curves).all(|count| count % 2 == 0) {
            return Ok(());
        }
        let numbers =
            Vec::from_iter(omitted.iter().take(10).map(|(entity, _)| entity.1.to_string())).join(", ");
        Err(MeshError(format!(
            "it has no elements for {} of its {} surfaces ({numbers}{}); {REMEDY}",
            omitted.len(),
            surfaces().count(),
            if omitted.len() > 10 { ", …" } else { "" }
        )))
    }

    /// An element of MSH 2, whose `tags` are its physical group and its entity.
    pub fn note(&mut self, shape: Shape, tags: &[u64], nodes: &[u64]) {
        self.used_nodes.extend(nodes);
        self.has_ungrouped |= tags.first().is_none_or(|&group| group == 0);
        match shape {
            Shape::Other => {}
            Shape::Triangle | Shape::Quadrangle => self.surfaces.extend(tags.get(1)),
            _ => self.has_volume = true,
        }
    }

    /// MSH 2 lists no entities, so this refuses open `faces` only if the file has traces of more.
    pub fn check_traces<'a>(
        &self,
        faces: impl Iterator<Item = &'a [u64]>,
        nodes: usize,
    ) -> Result<(), MeshError> {
        let edges =
            |face: &'a [u64]| face.iter().zip(face.iter().cycle().skip(1)).map(|(a, b)| (a.min(b), a.max(b)));
        if self.has_ungrouped || self.has_volume || counts(faces.flat_map(edges)).all(|count| count > 1) {
            return Ok(());
        }
        let unused = nodes.saturating_sub(self.used_nodes.len());
        let has_gaps = self.surfaces.last().is_some_and(|&last| last > self.surfaces.len() as u64);
        if unused > STRAY_NODES {
            return Err(MeshError(format!(
                "its surface is open, and {unused} nodes are in no element; {REMEDY}"
            )));
        } else if self.names_volume && has_gaps {
            return Err(MeshError(format!("it names a volume, yet its surface is open; {REMEDY}")));
        } else if self.names_volume || has_gaps {
            // Users may number their surfaces as they like, and name a volume that they have not meshed.
            log::warn!(
                "the surface is open, and its names or numbers suggest that parts are missing; {REMEDY}"
            );
        }
        Ok(())
    }
}

/// How often each of the `items` occurs.
fn counts<T: std::hash::Hash + Eq>(items: impl Iterator<Item = T>) -> impl Iterator<Item = usize> {
    let mut counts = HashMap::new();
    items.for_each(|item| *counts.entry(item).or_default() += 1);
    counts.into_values()
}
