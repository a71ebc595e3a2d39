//! The edges of triangles, and which triangles share them.

/// By its rising vertices.
pub(super) type Edge = [usize; 2];

/// An edge, and a triangle that has it.
pub(super) type EdgeUse = (Edge, usize);

pub(super) fn edge([a, b]: [usize; 2]) -> Edge {
    [a.min(b), a.max(b)]
}

/// From each corner to the next.
pub(super) fn around([a, b, c]: [usize; 3]) -> [[usize; 2]; 3] {
    [[a, b], [b, c], [c, a]]
}

pub(super) fn edges_of(triangle: [usize; 3]) -> [Edge; 3] {
    around(triangle).map(edge)
}

/// The corner of a `triangle` that is not on one of its edges.
pub(super) fn apex(triangle: [usize; 3], [a, b]: [usize; 2]) -> usize {
    triangle.iter().sum::<usize>() - a - b
}

/// Sorted, so that the uses of each edge follow each other.
pub(super) fn edge_uses(
    triangles: impl Iterator<Item = [usize; 3]> + Clone,
    vertices: usize,
) -> Vec<EdgeUse> {
    // Counting them out by their first vertex is several times faster than one large sort.
    let mut next = vec![0; vertices + 1];
    triangles.clone().flat_map(edges_of).for_each(|[first, _]| next[first + 1] += 1);
    (0..vertices).for_each(|vertex| next[vertex + 1] += next[vertex]);
    let mut uses = vec![([0; 2], 0); next[vertices]];
    for (index, triangle) in triangles.enumerate() {
        for edge in edges_of(triangle) {
            uses[next[edge[0]]] = (edge, index);
            next[edge[0]] += 1;
        }
    }
    uses.chunk_by_mut(|a, b| a.0[0] == b.0[0]).for_each(<[_]>::sort_unstable);
    uses
}

/// The sorted `uses`, one edge at a time.
pub(in crate::bem) fn by_edge(uses: &[EdgeUse]) -> impl Iterator<Item = &[EdgeUse]> {
    uses.chunk_by(|a, b| a.0 == b.0)
}
