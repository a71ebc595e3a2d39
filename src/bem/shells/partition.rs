//! All that the geometry decides before any integral: the spacing, the patches, and which pairs are near.

use super::grid::{Grid, window_ends};
use super::patches::{Patch, Patches, Support};
use super::rules::{DIPOLES, GAP_OF_A_POINT, GAP_OF_DIPOLES, MONOPOLES, Rules};
use crate::Error;
use crate::bem::mesh::geometry::large_radius;
use crate::bem::numeric::pieces;
use crate::bem::quadrature::tree::{Ball, TILE};
use crate::bem::quadrature::{Form, Pole};
use crate::bem::refusal::require;
use crate::toolkit::map_all;
use std::sync::Arc;

/// `ω·radius` of the data that the large triangles resolve well.
const RESOLVED: f64 = 0.9;
/// Past this `ω·radius`, the moments of a whole triangle's window no longer hold its phase.
const PHASE_OF_A_WINDOW: f64 = 7.5;
/// The errors of dipoles where `ω·radius` is 1 at the highest frequency: that of their stencils, and that of the full damping.
/// Both are the most that spheres, cubes, tori and graded screens have shown.
const ERRORS_OF_DIPOLES: [f64; 2] = [4e-4, 3.6e-3];
/// The windows of a pair of triangles reach at most so many times as far as its longest distance.
const OVERHANG: f64 = 1.4;
const MOST_TERMS: usize = 1 << 20;

pub(in crate::bem) struct Partition {
    pub form: Form,
    pub(super) grid: Grid,
    pub(super) sources: Arc<Patches>,
    pub(super) targets: Arc<Patches>,
    pub(super) rules: Rules,
    pub has_dipoles: bool,
    /// That of the large triangles.
    pub radius: f64,
    /// The near pairs of functions, and about how many runs of coefficients they store together.
    pub near_pairs: usize,
    pub near_runs: f64,
}

impl Partition {
    /// For data that the mesh resolves.
    pub const ACCURACY: f64 = 1e-4;

    /// For data up to the `wavenumber`, and with the delays shortened by an `advance`.
    pub fn new(form: Form, wavenumber: Option<f64>, advance: f64) -> Result<Self, Error> {
        let (Form { test, trial, .. }, has_dipoles) = (&form, form.has_dipoles());
        let radius = large_radius(&Vec::from_iter(trial.live().map(|j| trial.elements[j].simplex)));
        let rules = if has_dipoles { DIPOLES } else { MONOPOLES };
        let mut spacing = (rules.phase / wavenumber.unwrap_or(RESOLVED / radius))
            .clamp(1e-3 * radius, rules.coarsest * radius);
        // Data that the mesh cannot resolve are not worth many more patches.
        let most = trial.places.len() * 4 / 3 + 2000;
        while !Patches::are_at_most(trial, rules.widest * spacing, most) {
            spacing *= 1.1;
        }
        let patches = |basis| Arc::new(Patches::new(basis, spacing, rules.widest * spacing));
        let sources = patches(trial);
        let targets = if form.is_symmetric() { sources.clone() } else { patches(test) };
        let grid = Grid::new(spacing, rules.stencil, (vec![0.0], 1), 1.0..1.0);
        let mut partition =
            Self { form, grid, sources, targets, rules, has_dipoles, radius, near_pairs: 0, near_runs: 0.0 };
        partition.fit_grid();
        partition.grid.advance = advance;
        let reason = "the distances span too many shells; take points at a like distance from the body together, \
                      or one body at a time";
        require(partition.terms() <= MOST_TERMS, "shells", reason).map(|()| partition)
    }

    /// Counts the near pairs, and lays the grid over the distances that occur.
    fn fit_grid(&mut self) {
        let (spacing, supports) = (self.grid.spacing, &self.sources.supports);
        let widest = self.rules.window * spacing;
        let survey = |run: std::ops::Range<usize>| {
            let (mut pairs, mut runs, mut reach) = (0, 0.0, 0f64);
            for j in run {
                for (i, share) in self.near(j) {
                    let (a, b) = (&self.targets.supports[i], &supports[j]);
                    let (distance, extents) = ((a.centre - b.centre).norm(), a.extent + b.extent);
                    let windows = 1.0 + 2.0 * extents / widest + 2.0 * f64::from(distance < extents);
                    let factors = if (a.pole, b.pole) == (Pole::Di, Pole::Di) { 2.0 } else { 1.0 };
                    runs += f64::from(share > 0.0) * factors * windows + f64::from(share < 1.0);
                    (pairs, reach) = (pairs + 1, reach.max(OVERHANG * (distance + extents)));
                }
            }
            (pairs, runs, reach)
        };
        let all = map_all(pieces(0..supports.len(), 256), 256 * supports.len(), survey);
        let reach = all.iter().fold(0.0, |reach, run| run.2.max(reach));
        let smallest =
            supports.iter().map(|support| support.size).filter(|&size| size > 0.0).fold(f64::MAX, f64::min);
        let of_target = |target: &Patch| {
            self.sources.tree.root().distances(&Ball { centre: target.centre, radius: 0.0, size: 0.0 })
        };
        let (low, high) = (self.targets.all.iter().map(of_target))
            .fold((f64::MAX, 0f64), |(low, high), span| (low.min(span.0), high.max(span.1)));
        let windows = (
            window_ends(smallest, widest, reach.min(MOST_TERMS as f64 * widest)),
            if self.has_dipoles { 3 } else { 1 },
        );
        self.grid =
            Grid::new(spacing, self.rules.stencil, windows, low.max(self.rules.handover[0] * smallest)..high);
        (self.near_pairs, self.near_runs) =
            (all.iter().map(|run| run.0).sum(), all.iter().map(|run| run.1).sum());
    }

    /// The share that the windows hold of the entry of two functions, if they are near. A stored stencil has the rest.
    #[inline]
    pub(super) fn share(&self, a: &Support, b: &Support) -> Option<f64> {
        let ([start, end], size) = (self.rules.handover, a.size.max(b.size));
        let gap = (a.centre - b.centre).norm() - (a.extent + b.extent);
        if gap > self.far_gap(a.pole == Pole::Di || b.pole == Pole::Di, a.extent == 0.0) * size {
            return None;
        } else if a.patches.len() > 1
            || b.patches.len() > 1
            || gap <= start * size
            || !self.form.is_symmetric()
        {
            return Some(1.0);
        }
        let x = ((gap / size - start) / (end - start)).min(1.0);
        Some(1.0 - x * x * (3.0 - 2.0 * x))
    }

    #[inline]
    fn far_gap(&self, has_dipole: bool, is_point: bool) -> f64 {
        (if has_dipole { GAP_OF_DIPOLES } else { self.rules.handover[1] })
            + f64::from(is_point && !self.form.is_symmetric()) * GAP_OF_A_POINT
    }

    /// The rows that are near column `j`, with their [shares](Self::share).
    pub(super) fn near(&self, j: usize) -> impl Iterator<Item = (usize, f64)> {
        let (Patches { supports, order: (order, tree), .. }, column) =
            (&*self.targets, &self.sources.supports[j]);
        let (gap, widest) = (self.far_gap(self.has_dipoles, true), self.rules.widest * self.grid.spacing);
        let tiles = tree.tiles_that(move |ball| {
            let limit = ball.size + column.extent + gap * ball.size.min(widest).max(column.size);
            (ball.centre - column.centre).norm() - ball.radius <= 1.001 * limit
        });
        let rows = tiles.flat_map(|tile| order[tile * TILE..].iter().take(TILE));
        rows.filter_map(move |&i| Some((i, self.share(&supports[i], column)?)))
    }

    /// The error of the field, relative to its peak, for data up to the `wavenumber` and with this share of the `damping`.
    pub fn accuracy(&self, wavenumber: f64, damping: f64) -> f64 {
        let unresolved =
            wavenumber * (self.grid.spacing / self.rules.phase).max(self.radius / PHASE_OF_A_WINDOW);
        let of_dipoles = f64::from(self.has_dipoles)
            * (ERRORS_OF_DIPOLES[0] + damping * ERRORS_OF_DIPOLES[1])
            * (wavenumber * self.radius).powi(3);
        (Self::ACCURACY * unresolved.max(1.0).powi(4)).max(of_dipoles).min(1.0)
    }

    /// The multiply-adds of the far pairs at one time.
    pub fn far_work(&self) -> f64 {
        let sources = self.sources.all.iter().filter(|source| self.weight(source) > 0.0).count();
        sources as f64 * self.targets.all.len() as f64 * self.grid.stencil as f64
    }

    /// How often a pass counts a `source`. In a symmetric form all mirror images of a function add the same to each unknown's
    /// row, so the first stands for them all.
    pub(super) fn weight(&self, source: &Patch) -> f32 {
        match &self.sources.functions[source.unknown][..] {
            _ if !self.form.is_symmetric() => 1.0,
            images => f32::from(images[0] == source.function) * images.len() as f32,
        }
    }

    pub fn terms(&self) -> usize {
        self.grid.terms()
    }
}
