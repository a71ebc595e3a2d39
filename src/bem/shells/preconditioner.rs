//! An approximate inverse of the single layer, by restricted additive Schwarz.
//!
//! The triangles of each tile are solved for exactly, together with their closest neighbours, and the
//! neighbours' values are dropped. That takes in the opposite face of a thin body, and any grading.
//!
//! Source: Cai and Sarkis, *A restricted additive Schwarz preconditioner for general sparse linear systems*.

use super::layout::Layout;
use super::near::Tiles;
use super::tree::TILE;
use crate::Complex64;
use crate::algebra::map_all;
use crate::faer::dyn_stack::{MemBuffer, MemStack};
use crate::faer::linalg::lu::partial_pivoting::{factor, solve};
use crate::faer::{Mat, Par};
use num_complex::Complex32;

/// The triangles that are solved for together.
pub(super) const SUBDOMAIN: usize = 80;

struct Subdomain {
    /// The tile's own triangles come first.
    triangles: Vec<usize>,
    /// Their rows of the inverse, over the `unit`.
    rows: Vec<Complex32>,
    unit: f64,
}

pub(super) struct Preconditioner(Vec<Subdomain>);

impl Preconditioner {
    /// `entry` gives that of two patches. A split triangle's first patch holds all of its near pairs.
    pub fn new(layout: &Layout, tiles: &Tiles, entry: impl Fn(usize, usize) -> Complex64 + Sync) -> Self {
        let patches = &layout.sources;
        let subdomain = |tile: usize| {
            let (own, triangles) = neighbourhood(layout, tiles, tile);
            let n = triangles.len();
            let mut matrix = Mat::zeros(n, n);
            for (j, i) in (0..n).flat_map(|j| (j..n).map(move |i| (j, i))) {
                matrix[(i, j)] = entry(patches.first[triangles[i]], patches.first[triangles[j]]);
                matrix[(j, i)] = matrix[(i, j)];
            }
            let inverse = first_columns_of_inverse(matrix, own);
            let unit = if inverse.is_all_finite() { inverse.norm_max() } else { 0.0 };
            let narrow = |z: &Complex64| Complex32::new((z.re / unit) as f32, (z.im / unit) as f32);
            let rows = (0..own).flat_map(|k| inverse.col_as_slice(k)).map(narrow).collect();
            Subdomain { triangles, rows, unit }
        };
        Self(map_all(0..tiles.sources.len(), usize::MAX, subdomain))
    }

    pub fn apply(&self, x: &mut [Complex64]) {
        let solve = |subdomains: &[Subdomain]| {
            let mut solved = Vec::with_capacity(subdomains.len() * TILE);
            for Subdomain { triangles, rows, unit } in subdomains.iter().filter(|own| own.unit > 0.0) {
                let rhs: Vec<Complex64> = triangles.iter().map(|&k| x[k]).collect();
                for (&k, row) in triangles.iter().zip(rows.chunks_exact(triangles.len())) {
                    let terms =
                        row.iter().zip(&rhs).map(|(z, x)| Complex64::new(z.re.into(), z.im.into()) * x);
                    solved.push((k, unit * terms.sum::<Complex64>()));
                }
            }
            solved
        };
        for (k, value) in map_all(self.0.chunks(32), SUBDOMAIN * x.len(), solve).into_iter().flatten() {
            x[k] = value;
        }
    }
}

/// The number of triangles whose first patch is in `tile`, and those triangles followed by the closest others.
fn neighbourhood(layout: &Layout, tiles: &Tiles, tile: usize) -> (usize, Vec<usize>) {
    let (Layout { sources, triangles, .. }, entries) = (layout, &tiles.sources[tile].entries);
    let patches = tile * TILE..sources.len().min((tile + 1) * TILE);
    let mut chosen =
        Vec::from_iter(patches.filter_map(|p| Some(sources.owners[p]).filter(|&k| sources.first[k] == p)));
    let (own, others) =
        (chosen.len(), entries.chunk_by(|a, b| a.target == b.target).map(|run| run[0].target as usize));
    let separation = |other: usize| {
        let (a, own) = (&triangles[other], chosen.iter().map(|&k| &triangles[k]));
        (own.map(|b| (a.centre - b.centre).norm() / (a.radius + b.radius)).fold(f64::MAX, f64::min), other)
    };
    let mut ranked = Vec::from_iter(
        others.filter(|other| other / TILE != tile).map(|other| separation(sources.owners[other])),
    );
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    chosen.extend(ranked.iter().map(|other| other.1).take(SUBDOMAIN - own));
    (own, chosen)
}

/// On this thread, as the subdomains share the others out.
fn first_columns_of_inverse(mut matrix: Mat<Complex64>, count: usize) -> Mat<Complex64> {
    let n = matrix.nrows();
    let (mut forward, mut backward, mut columns) = (vec![0usize; n], vec![0; n], Mat::identity(n, count));
    let scratch = factor::lu_in_place_scratch::<usize, Complex64>(n, n, Par::Seq, Default::default());
    let mut memory =
        MemBuffer::new(scratch.or(solve::solve_in_place_scratch::<usize, Complex64>(n, count, Par::Seq)));
    let stack = MemStack::new(&mut memory);
    let rows = factor::lu_in_place(
        matrix.as_mut(),
        &mut forward,
        &mut backward,
        Par::Seq,
        stack,
        Default::default(),
    )
    .1;
    solve::solve_in_place(matrix.as_ref(), matrix.as_ref(), rows, columns.as_mut(), Par::Seq, stack);
    columns
}
