//! The straight lines that bound the patches, and into how many parts each is divided.

use super::patches::{FLAT, Patch, Patches};
use crate::bem::mesh::edges::{Edge, EdgeUse, by_edge, edge};
use crate::bem::mesh::geometry::closest_on_segment;
use crate::bem::mesh::surface::Mesh;

/// A strip that is narrower than this share of the longest edge is cut like a ladder, with rungs so close
/// that the diagonals are short enough. A wider one does better with points along its middle.
const NARROW: f64 = 0.8;
/// A single triangle is such a strip only if it is this many times as long as its mean width.
const SLENDER: f64 = 8.0;

pub(super) struct Line {
    pub ends: [usize; 2],
    pub parts: usize,
}

pub(super) struct Lines {
    pub all: Vec<Line>,
    /// The edges of all borders, sorted, and the line of each.
    edges: Vec<Edge>,
    of_edge: Vec<usize>,
    /// Of each vertex, whether it is dropped from the middle of a line.
    pub is_dropped: Vec<bool>,
}

impl Lines {
    /// Each runs on until it bends, meets another, or reaches a vertex that `is_kept`.
    pub fn new(mesh: &Mesh, uses: &[EdgeUse], patches: &Patches, is_kept: &[bool], longest: f64) -> Self {
        let patch_of = |edge_use: &EdgeUse| patches.of_triangle[edge_use.1];
        let borders = Vec::from_iter(by_edge(uses).filter(|uses| match uses {
            [a, b] => patch_of(a) != patch_of(b),
            _ => uses.iter().any(|edge_use| patch_of(edge_use).is_some()),
        }));
        let edges = Vec::from_iter(borders.iter().map(|uses| uses[0].0));
        // How many of these edges each vertex has, and the last two.
        let mut meeting = vec![(0_usize, [0; 2]); mesh.vertices.len()];
        for (index, vertex) in edges.iter().enumerate().flat_map(|(index, edge)| edge.map(|end| (index, end)))
        {
            let (count, [_, last]) = meeting[vertex];
            meeting[vertex] = (count + 1, [last, index]);
        }
        let beyond = |index: usize, vertex: usize| edges[index][usize::from(edges[index][0] == vertex)];
        let slack = mesh.rounding();
        let lies_between = |vertex: usize, ends: [usize; 2]| {
            let (point, ends) = (mesh.point(vertex), ends.map(|end| mesh.point(end)));
            (closest_on_segment(ends, point) - point).norm() <= slack.min(FLAT * (ends[1] - ends[0]).norm())
        };
        let may_go = Vec::from_iter(meeting.iter().enumerate().map(|(vertex, &(count, incident))| {
            count == 2
                && !is_kept[vertex]
                && lies_between(vertex, incident.map(|index| beyond(index, vertex)))
        }));

        // The vertices and the edges from `start` along an edge, to a vertex that stays.
        let run = |start: usize, first: usize| {
            let (mut vertices, mut run_edges) = (vec![start, beyond(first, start)], vec![first]);
            while let (Some(&vertex), Some(&last)) =
                (vertices.last().filter(|&&end| may_go[end]), run_edges.last())
            {
                let next = meeting[vertex].1[usize::from(meeting[vertex].1[0] == last)];
                vertices.push(beyond(next, vertex));
                run_edges.push(next);
            }
            (vertices, run_edges)
        };
        let (mut all, mut of_edge) = (Vec::new(), vec![None; edges.len()]);
        let mut is_dropped = vec![false; may_go.len()];
        let line = |ends: [usize; 2], first: usize| {
            let length = (mesh.point(ends[1]) - mesh.point(ends[0])).norm();
            let widths = borders[first].iter().filter_map(patch_of).filter_map(|patch| {
                let Patch { area, triangles, .. } = &patches.all[patch];
                Some(area / length).filter(|width| triangles.len() > 1 || length > SLENDER * width)
            });
            let width = widths.filter(|&width| width < NARROW * longest).fold(0.0, f64::max);
            let spacing =
                if length <= longest { longest } else { (longest * longest - width * width).sqrt() };
            Line { ends, parts: (length / spacing).ceil() as usize }
        };
        for (first, &[a, b]) in edges.iter().enumerate() {
            if of_edge[first].is_none() && may_go[a] != may_go[b] {
                let (vertices, run_edges) = run(if may_go[a] { b } else { a }, first);
                let (ends, middle) =
                    ([vertices[0], vertices[run_edges.len()]], &vertices[1..run_edges.len()]);
                // An arc of many short edges is straight at each of its vertices.
                if middle.iter().all(|&vertex| lies_between(vertex, ends)) {
                    middle.iter().for_each(|&vertex| is_dropped[vertex] = true);
                    run_edges.iter().for_each(|&index| of_edge[index] = Some(all.len()));
                    all.push(line(ends, first));
                }
            }
        }
        let of_edge = Vec::from_iter(of_edge.into_iter().enumerate().map(|(index, known)| {
            known.unwrap_or_else(|| {
                all.push(line(edges[index], index));
                all.len() - 1
            })
        }));
        Self { all, edges, of_edge, is_dropped }
    }

    /// The line that an edge of a border is part of.
    pub fn along(&self, ends: [usize; 2]) -> usize {
        self.of_edge[self.edges.partition_point(|&listed| listed < edge(ends))]
    }
}
