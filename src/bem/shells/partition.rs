//! All that the geometry decides before any integral: the spacing, the patches, and which pairs are near.

use super::grid::Grid;
use super::patches::Patches;
use crate::Error;
use crate::bem::mesh::geometry::{Point, Simplex, large_radius};
use crate::bem::quadrature::tree::{Ball, TILE, Tree, sort_by_place};
use crate::bem::quadrature::windows::DEGREES;
use crate::bem::refusal::require;
use crate::toolkit::map_all;
use std::sync::Arc;

/// `ω·Δ` at the highest frequency, where the data have fallen to 1%.
const PHASE: f64 = 0.6;
/// Past this `ω·radius`, the moments of a whole triangle's window no longer hold its phase.
const PHASE_OF_A_WINDOW: f64 = 7.5;
/// The radius of the widest patch, in spacings.
const WIDEST: f64 = 2.0;
/// A pair is far if the gap between its balls is this many radii of its larger patches. A lone point does not
/// average its error away, and so keeps a greater distance.
const GAP: f64 = 3.2;
const GAP_OF_A_POINT: f64 = 5.0;
const MOST_TERMS: usize = 1 << 20;

/// What the rows stand for.
#[derive(Clone)]
pub(in crate::bem) enum Rows {
    /// The triangles themselves, with the `g*` of overlapping faces if the caller has chosen it.
    Triangles {
        least_gap: Option<f64>,
    },
    Points(Vec<Simplex>),
}

pub(in crate::bem) struct Partition {
    pub(super) triangles: Vec<Simplex>,
    pub(super) rows: Rows,
    pub(super) grid: Grid,
    pub(super) sources: Arc<Patches>,
    pub(super) targets: Arc<Patches>,
    /// The rows as a whole, in compact tiles, with their numbers.
    whole: (Tree, Vec<Simplex>, Vec<usize>),
    /// The near pairs, and about how many windows they lie on together.
    pub near_pairs: usize,
    pub(super) near_windows: f64,
    /// The error of the field, relative to its peak.
    pub accuracy: f64,
}

impl Partition {
    /// For data that the mesh resolves.
    pub const ACCURACY: f64 = 1e-4;

    /// For data up to the `wavenumber`; by default that which the large triangles resolve well.
    pub fn new(triangles: Vec<Simplex>, rows: Rows, wavenumber: Option<f64>) -> Result<Self, Error> {
        let radius = large_radius(&triangles);
        let wavenumber = wavenumber.unwrap_or(0.9 / radius);
        // Data that the mesh cannot resolve are not worth many more patches.
        let most = triangles.len() + triangles.len() / 3 + 2000;
        let mut spacing = (PHASE / wavenumber).clamp(1e-3 * radius, 1.5 * radius);
        while !Patches::are_at_most(&triangles, WIDEST * spacing, most) {
            spacing *= 1.1;
        }
        let sources = Arc::new(Patches::new(&triangles, WIDEST * spacing));
        let (targets, whole) = match &rows {
            Rows::Triangles { .. } => (sources.clone(), &triangles),
            Rows::Points(points) => (Arc::new(Patches::new(points, 0.0)), points),
        };
        let mut sorted: Vec<(Simplex, usize)> = whole.iter().copied().zip(0..).collect();
        sort_by_place(&mut sorted);
        let (sorted, numbers): (Vec<_>, _) = sorted.into_iter().unzip();
        let unresolved = wavenumber * (spacing / PHASE).max(radius / PHASE_OF_A_WINDOW);
        let mut partition = Self {
            whole: (Tree::new(&sorted), sorted, numbers),
            grid: Grid::new(spacing, radius, 0.0, 1.0..1.0),
            accuracy: (Self::ACCURACY * unresolved.max(1.0).powi(4)).min(1.0),
            near_pairs: 0,
            near_windows: 0.0,
            triangles,
            rows,
            sources,
            targets,
        };
        partition.fit_grid();
        let reason = "the distances span too many shells; take points at a like distance from the body together, \
                      or one body at a time";
        require(partition.grid.terms() <= MOST_TERMS, "shells", reason).map(|()| partition)
    }

    /// With the delays shortened by an `advance`.
    pub fn advanced(mut self, advance: f64) -> Self {
        self.grid.advance = advance;
        self
    }

    /// Counts the near pairs, and lays the grid over the distances that occur.
    fn fit_grid(&mut self) {
        let spacing = self.grid.spacing;
        let survey = |run: std::ops::Range<usize>| {
            let (mut pairs, mut windows, mut reach) = (0, 0.0, 0f64);
            for j in run {
                self.for_each_near(j, |_, row, distance| {
                    let radii = row.radius + self.triangles[j].radius;
                    pairs += 1;
                    windows += 1.0 + radii / (2.0 * spacing) + if distance < radii { 2.0 } else { 0.0 };
                    // A piece's own window may reach past its distances.
                    reach = reach.max(distance + 2.0 * radii);
                });
            }
            (pairs, windows, reach)
        };
        let runs = map_all(
            crate::bem::numeric::pieces(0..self.triangles.len(), 256),
            256 * self.triangles.len(),
            survey,
        );
        self.near_pairs = runs.iter().map(|run| run.0).sum();
        self.near_windows = runs.iter().map(|run| run.1).sum();
        let reach = runs.iter().fold(0.0, |reach, run| run.2.max(reach));
        let smallest = self.sources.radii.iter().copied().fold(f64::MAX, f64::min);
        let body = self.sources.tree.root();
        let of_target = |target: &Simplex| {
            body.distances(&Ball { centre: target.centre, radius: 0.0, size: target.radius })
        };
        let (low, high) = (self.targets.simplices.iter().map(of_target))
            .fold((f64::MAX, 0f64), |(low, high), span| (low.min(span.0), high.max(span.1)));
        self.grid = Grid::new(spacing, smallest, reach, low.max(0.99 * self.least_far(smallest))..high);
    }

    /// The least distance of far patches of this `radius`.
    fn least_far(&self, radius: f64) -> f64 {
        let are_whole = self.sources.len() == self.triangles.len();
        radius * if are_whole || !self.is_symmetric() { GAP + 1.8 } else { GAP }
    }

    pub(super) fn is_symmetric(&self) -> bool {
        matches!(self.rows, Rows::Triangles { .. })
    }

    /// Visits each row that is near triangle `j`, with its simplex and the distance of the centres.
    pub(super) fn for_each_near(&self, j: usize, mut visit: impl FnMut(usize, &Simplex, f64)) {
        let ((tree, simplices, numbers), triangle) = (&self.whole, &self.triangles[j]);
        let gap = if self.is_symmetric() { GAP } else { GAP_OF_A_POINT };
        let limit = |radius: f64, of_patches: f64| {
            (triangle.radius + radius) + gap * of_patches.max(self.sources.radii[j])
        };
        let distance = |centre: &Point| (centre - triangle.centre).norm();
        let widest = WIDEST * self.grid.spacing;
        for tile in tree.tiles_that(|ball| {
            distance(&ball.centre) - ball.radius < 1.001 * limit(ball.size, ball.size.min(widest))
        }) {
            for (row, &i) in simplices[tile * TILE..].iter().zip(&numbers[tile * TILE..]).take(TILE) {
                let distance = distance(&row.centre);
                if distance < limit(row.radius, self.targets.radii[i]) {
                    visit(i, row, distance);
                }
            }
        }
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.targets.first.len(), self.triangles.len())
    }

    /// The pairs of patches.
    pub fn pairs(&self) -> f64 {
        self.sources.len() as f64 * self.targets.len() as f64
    }

    pub fn terms(&self) -> usize {
        self.grid.terms()
    }

    /// The memory of the geometry.
    pub(super) fn bytes(&self) -> f64 {
        1200.0 * (self.sources.len() + self.targets.len()) as f64
    }

    /// That of the near pairs, at its peak while they are sorted into tiles.
    pub(super) fn near_bytes(&self) -> f64 {
        1.5 * (4 * DEGREES + 8) as f64 * self.near_windows
    }
}

impl std::fmt::Debug for Partition {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Partition").field("terms", &self.terms()).finish_non_exhaustive()
    }
}
