//! Puts the paved patches and the triangles that stay together again.

use super::lines::Lines;
use super::patches::Patches;
use super::paving::Region;
use crate::bem::mesh::builder::MAX_TRIANGLES;
use crate::bem::mesh::geometry::Point;
use crate::bem::mesh::labels::Labels;
use crate::bem::mesh::surface::{Mesh, MeshError};
use rayon::prelude::*;

/// An edge that is too long by rounding alone stays.
const ROUNDING: f64 = 1.0 + 1e-9;
/// The area of an equilateral triangle, over the square of its edge.
const EQUILATERAL: f64 = 0.433;
/// A triangle whose edges are below this share of the longest is small by design, as in a graded mesh. Its
/// corners are kept, unless they also have an edge that is too long.
const SMALL: f64 = 0.7;

impl Mesh {
    /// The same surface, with no edge longer than `longest`. Flat parts that have longer ones are meshed
    /// anew, with triangles that are nearly equilateral, and keep the corners of their small triangles.
    /// Creases and the borders of groups stay, so this makes no body rounder.
    pub fn refined(&self, longest: f64) -> Result<Self, MeshError> {
        if longest.is_nan() || longest <= 0.0 {
            return Err(MeshError("the longest edge must be a positive length".into()));
        }
        let simplices = (0..self.triangles.len()).map(|index| self.simplex(index));
        let (lengths, areas): (Vec<_>, Vec<_>) =
            simplices.map(|simplex| (simplex.longest_edge(), simplex.area())).unzip();
        let mut seeds =
            Vec::from_iter((0..lengths.len()).filter(|&triangle| lengths[triangle] > ROUNDING * longest));
        if seeds.is_empty() {
            return Ok(self.clone());
        }
        let fits = |count: f64| {
            (count <= MAX_TRIANGLES as f64).then_some(()).ok_or_else(|| {
                MeshError(format!(
                    "edges of {longest:.3e} on a body {:.3e} across would take more than {MAX_TRIANGLES} triangles; \
                     check the unit of length, or ask for a lower frequency", self.diameter
                ))
            })
        };
        fits(areas.iter().sum::<f64>() / (EQUILATERAL * longest * longest))?;
        // Large triangles give the truest planes. Those of about one size keep their order, which is kind to
        // the cache.
        seeds.sort_by_cached_key(|&seed| -areas[seed].log2().floor() as i32);

        let ((labels, label_of), uses) = (Labels::new(self), self.edge_uses());
        let (is_graded, mut alone) = (graded_vertices(self, &lengths, longest), vec![false; lengths.len()]);
        loop {
            let patches = Patches::new(self, &uses, &label_of, &seeds, &alone);
            let is_kept = kept_vertices(self, &patches, &is_graded, &alone);
            let lines = Lines::new(self, &uses, &patches, &is_kept, ROUNDING * longest);
            fits(lines.all.iter().map(|line| line.parts as f64 - 1.0).sum())?;
            let frame = Frame::new(self, &patches, &lines, &is_kept);
            let paved = |patch: usize| {
                let (vertices, region) = frame.region(patch)?;
                region.paved(ROUNDING * longest).map(|(added, triangles)| (vertices, added, triangles))
            };
            let pavings = Vec::from_par_iter((0..patches.all.len()).into_par_iter().map(paved));

            // A patch that overlaps itself cannot be paved as a whole, but each of its triangles can.
            let failed = patches.all.iter().zip(&pavings).filter(|(_, paving)| paving.is_none());
            let failed =
                Vec::from_iter(failed.flat_map(|(patch, _)| &patch.triangles).map(|member| member.0));
            if let Some(&triangle) = failed.iter().find(|&&triangle| alone[triangle]) {
                return Err(MeshError(format!(
                    "triangle {triangle} is too thin to be divided; remesh the surface there"
                )));
            } else if !failed.is_empty() {
                failed.iter().for_each(|&triangle| alone[triangle] = true);
                continue;
            }

            let staying = (0..lengths.len()).filter(|&triangle| patches.of_triangle[triangle].is_none());
            let mut labelled =
                Vec::from_iter(staying.map(|triangle| (self.triangles[triangle], label_of[triangle])));
            let mut points = frame.points;
            for (patch, (mut vertices, added, triangles)) in
                patches.all.iter().zip(pavings.into_iter().flatten())
            {
                vertices.extend(points.len()..points.len() + added.len());
                points.extend(added);
                let label = label_of[patch.triangles[0].0];
                labelled
                    .extend(triangles.iter().map(|corners| (corners.map(|corner| vertices[corner]), label)));
            }
            return fits(labelled.len() as f64).map(|()| labels.mesh_of(&points, labelled.into_iter()));
        }
    }
}

/// From the longest edge of each triangle.
fn graded_vertices(mesh: &Mesh, lengths: &[f64], longest: f64) -> Vec<bool> {
    let mut ranges = vec![(f64::MAX, 0.0_f64); mesh.vertices.len()];
    for (corners, &length) in mesh.triangles.iter().zip(lengths) {
        corners.iter().for_each(|&corner| {
            ranges[corner] = (ranges[corner].0.min(length), ranges[corner].1.max(length))
        });
    }
    ranges.into_iter().map(|(least, most)| least < SMALL * longest && most <= ROUNDING * longest).collect()
}

/// Those of a graded mesh, those of triangles that stay or are `alone`, and those at which a patch is touched
/// from outside.
fn kept_vertices(mesh: &Mesh, patches: &Patches, is_graded: &[bool], alone: &[bool]) -> Vec<bool> {
    let mut is_kept = is_graded.to_vec();
    for (index, corners) in mesh.triangles.iter().enumerate() {
        if patches.of_triangle[index].is_none() || alone[index] {
            corners.iter().for_each(|&corner| is_kept[corner] = true);
        }
    }
    // Of each vertex, the last patch that has it and whether it is inside that, and the last with it on its
    // border.
    let (mut last, mut on_border) = (vec![None; is_kept.len()], vec![None; is_kept.len()]);
    for (index, patch) in patches.all.iter().enumerate() {
        patches.border(mesh, index).for_each(|[start, _]| on_border[start] = Some(index));
        for corner in patch.triangles.iter().flat_map(|member| mesh.triangles[member.0]) {
            let is_inside = on_border[corner] != Some(index);
            if let Some((other, was_inside)) = last[corner].replace((index, is_inside)) {
                is_kept[corner] |= other != index && (is_inside || was_inside);
            }
        }
    }
    is_kept
}

/// The points that are fixed before any patch is paved: the mesh's vertices, and then those that divide the
/// lines.
struct Frame<'a> {
    mesh: &'a Mesh,
    patches: &'a Patches,
    lines: &'a Lines,
    is_kept: &'a [bool],
    points: Vec<Point>,
    /// Of each line, the first point inside it.
    firsts: Vec<usize>,
}

impl<'a> Frame<'a> {
    fn new(mesh: &'a Mesh, patches: &'a Patches, lines: &'a Lines, is_kept: &'a [bool]) -> Self {
        let (mut points, mut firsts) = (mesh.points(), Vec::new());
        for line in &lines.all {
            let [start, end] = line.ends.map(|vertex| points[vertex]);
            firsts.push(points.len());
            points.extend(
                (1..line.parts).map(|part| start + (end - start) * (part as f64 / line.parts as f64)),
            );
        }
        Self { mesh, patches, lines, is_kept, points, firsts }
    }

    /// Of a patch, with the numbers that its points have here.
    fn region(&self, index: usize) -> Option<(Vec<usize>, Region)> {
        let (mut border, mut base) = (Vec::new(), (0.0, 0));
        for edge in self.patches.border(self.mesh, index).filter(|edge| !self.lines.is_dropped[edge[0]]) {
            let number = self.lines.along(edge);
            let (line, first) = (&self.lines.all[number], self.firsts[number]);
            let vertex = |step: usize| match if line.ends[0] == edge[0] { step } else { line.parts - step } {
                0 => line.ends[0],
                step if step == line.parts => line.ends[1],
                step => first + step - 1,
            };
            let length = (self.points[line.ends[1]] - self.points[line.ends[0]]).norm();
            base = if length > base.0 { (length, border.len()) } else { base };
            border.extend((0..line.parts).map(|step| [vertex(step), vertex(step + 1)]));
        }
        let patch = &self.patches.all[index];
        let corners = patch.triangles.iter().flat_map(|member| self.mesh.triangles[member.0]);
        let kept = corners.filter(|&corner| self.is_kept[corner]);
        let mut vertices = Vec::from_iter(kept.chain(border.iter().flatten().copied()));
        vertices.sort_unstable();
        vertices.dedup();
        border
            .as_flattened_mut()
            .iter_mut()
            .for_each(|end| *end = vertices.partition_point(|vertex| vertex < end));
        let points = vertices.iter().map(|&vertex| self.points[vertex]).collect();
        let region =
            Region { points, base: *border.get(base.1)?, border, normal: patch.normal(), area: patch.area };
        Some((vertices, region))
    }
}
