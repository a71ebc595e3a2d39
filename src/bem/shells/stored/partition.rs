//! All that the geometry decides before any integral: the spacing, the terms, the tiles, and which pairs are near.

use super::damping;
use crate::bem::mesh::geometry::{Point, Simplex, large_radius};
use crate::bem::numeric::pieces;
use crate::bem::quadrature::galerkin::{Basis, Element, Form};
use crate::bem::quadrature::tree::{TILE, Tree, sort_by_place};
use crate::bem::quadrature::windows::{DEGREES, Factor, delay, legendre_transforms};
use crate::bem::refusal::require;
use crate::bem::shells::grid::{spline_transform, window_ends};
use crate::toolkit::{map_all, threads};
use crate::{Complex64, Error, Ranks};

/// The shells that a far entry lies in. An entry `k` spacings apart has those from `k - 3` to `k + 4`.
pub(super) const STENCIL: usize = DEGREES;
/// The least such `k`, whose first spline begins at `r = 0`.
const NEAREST: usize = 5;
/// The spacing in radii of the large triangles. A finer one leaves an entry wider than its stencil, and a coarser
/// one misses waves that the mesh carries.
const SPACING: f64 = 0.52;
/// A triangle of more such radii is too wide for a stencil, so all its pairs are near.
const WIDEST: f64 = 1.3;
/// A pair is far from this multiple of its two radii on. A lone point does not average its error away.
const FAR: f64 = 2.4;
const FAR_OF_A_POINT: f64 = 6.0;
/// Until this many times as far, the windows still hold a share of it.
const HANDOVER: f64 = 1.6;
/// The most tiles of columns that are integrated together: so many that few triangles lie on their rim.
const STRIP: usize = 12;

/// The unknowns that have shapes, in compact tiles.
pub(super) struct Order {
    pub unknowns: Vec<usize>,
    pub places: Vec<Point>,
    /// Of each unknown.
    pub positions: Vec<usize>,
    pub tree: Tree,
}

impl Order {
    fn new(basis: &Basis) -> Self {
        let mut sorted = Vec::from_iter(basis.places.iter().map(|&place| Simplex::new(&[place])).zip(0..));
        sort_by_place(&mut sorted);
        let ((points, unknowns), mut positions): ((Vec<_>, Vec<usize>), _) =
            (sorted.into_iter().unzip(), vec![0; basis.places.len()]);
        unknowns.iter().enumerate().for_each(|(position, &unknown)| positions[unknown] = position);
        Self {
            tree: Tree::new(&points),
            places: points.iter().map(|point| point.centre).collect(),
            unknowns,
            positions,
        }
    }

    pub fn tiles(&self) -> usize {
        self.unknowns.len().div_ceil(TILE)
    }
}

pub(in crate::bem) struct StoredPartition {
    pub form: Form,
    pub(super) rows: Order,
    pub(super) columns: Order,
    /// `Δ`.
    pub(super) spacing: f64,
    /// That of the large triangles.
    pub(super) radius: f64,
    /// The ends of the windows, from 0.
    pub(super) ends: Vec<f64>,
    /// The least `k` of any entry, and the number of shells.
    pub(super) nearest: usize,
    shells: usize,
    /// The test elements in compact tiles, and their tree.
    pub(super) tests: Vec<usize>,
    tree: Tree,
    /// Of elements.
    pub near_pairs: usize,
    /// The part of the way to far points that takes no time. The terms before it are not used.
    pub advance: f64,
}

impl StoredPartition {
    pub fn new(form: Form) -> Result<Self, Error> {
        let triangles = Vec::from_iter(form.trial.live().map(|j| form.trial.elements[j].simplex));
        let radius = large_radius(&triangles);
        let spacing = SPACING * radius;
        let mut tests = Vec::from_iter(form.test.live().map(|i| (form.test.elements[i].simplex, i)));
        sort_by_place(&mut tests);
        let (simplices, tests): (Vec<_>, _) = tests.into_iter().unzip();

        let body = form.trial.places.iter().map(Point::norm).fold(0.0, f64::max);
        let (low, high) = (form.test.places.iter().map(Point::norm))
            .fold((f64::MAX, 0f64), |(low, high), distance| {
                (low.min(distance - body), high.max(distance + body))
            });
        let nearest = ((low / spacing) as usize).max(NEAREST);
        let mut partition = Self {
            rows: Order::new(&form.test),
            columns: Order::new(&form.trial),
            shells: ((high / spacing) as usize).saturating_sub(nearest) + STENCIL,
            tree: Tree::new(&simplices),
            radius,
            ends: Vec::new(),
            near_pairs: 0,
            advance: 0.0,
            form,
            spacing,
            nearest,
            tests,
        };
        let smallest = triangles.iter().map(|triangle| triangle.radius).fold(f64::MAX, f64::min);
        let reach;
        (partition.near_pairs, reach) = partition.survey();
        partition.ends = window_ends(smallest, 2.2 * radius, reach.min(f64::from(u16::MAX) * spacing));
        let reason = "the distances span too many shells; take points at a like distance from the body together, \
                      or one body at a time";
        require(partition.terms() < u16::MAX.into(), "shells", reason).map(|()| partition)
    }

    /// The number of near pairs, and the distance that their windows may reach.
    fn survey(&self) -> (usize, f64) {
        let (Form { test, trial, .. }, live) = (&self.form, Vec::from_iter(self.form.trial.live()));
        let of_run = |run: std::ops::Range<usize>| {
            let (mut pairs, mut reach) = (0, 0f64);
            for &j in &live[run] {
                for i in self.near(j) {
                    pairs += 1;
                    reach = reach.max(1.4 * test.elements[i].simplex.farthest(&trial.elements[j].simplex));
                }
            }
            (pairs, reach)
        };
        let runs = map_all(pieces(0..live.len(), 256), 256 * live.len(), of_run);
        runs.into_iter().fold((0, 0.0), |all, run| (all.0 + run.0, run.1.max(all.1)))
    }

    /// The distance of the centres below which a test element of this `radius` is near a `trial` element.
    #[inline]
    fn near_distance(&self, radius: f64, trial: &Element) -> f64 {
        let of_trial = trial.simplex.radius;
        if radius.max(of_trial) > WIDEST * self.radius {
            return f64::INFINITY;
        }
        let apart = if radius == 0.0 { FAR_OF_A_POINT * of_trial } else { FAR * (radius + of_trial) };
        apart.max(NEAREST as f64 * self.spacing)
    }

    /// The share of a pair that the windows hold; the stencils have the rest. A sharp edge to the near field would
    /// diffract the waves that stencils blur, and so focus energy that is not there.
    #[inline]
    pub(super) fn near_share(&self, test: &Element, trial: &Element) -> f64 {
        let distance = (test.simplex.centre - trial.simplex.centre).norm();
        let x = ((distance / self.near_distance(test.simplex.radius, trial) - 1.0) / (HANDOVER - 1.0))
            .clamp(0.0, 1.0);
        1.0 - x * x * (3.0 - 2.0 * x)
    }

    /// The test elements that are near trial element `j`.
    pub(super) fn near(&self, j: usize) -> impl Iterator<Item = usize> {
        let element = &self.form.trial.elements[j];
        let tiles = self.tree.tiles_that(move |ball| {
            (ball.centre - element.simplex.centre).norm() - ball.radius
                < 1.001 * HANDOVER * self.near_distance(ball.size, element)
        });
        let members = tiles.flat_map(|tile| self.tests[tile * TILE..].iter().copied().take(TILE));
        members.filter(move |&i| self.near_share(&self.form.test.elements[i], element) > 0.0)
    }

    /// The first of the eight terms of a window. Eight more come before all windows, for the [`damping`].
    pub(super) fn window_term(window: usize, factor: Factor) -> usize {
        DEGREES * (Factor::ALL.len() * window + factor as usize + 1)
    }

    pub(super) fn first_shell(&self) -> usize {
        Self::window_term(self.ends.len() - 1, Factor::One)
    }

    pub fn terms(&self) -> usize {
        self.first_shell() + self.shells
    }

    /// The first term of the stencil of an entry at this `distance`.
    pub(super) fn stencil(&self, distance: f64) -> usize {
        let whole = ((distance / self.spacing) as usize).saturating_sub(self.nearest);
        self.first_shell() + whole.min(self.shells - STENCIL)
    }

    /// The longest delay that any term stands for.
    pub(super) fn longest(&self) -> f64 {
        ((self.nearest + self.shells) as f64 * self.spacing).max(self.ends[self.ends.len() - 1])
            - self.advance
    }

    /// What a window's scalars have been multiplied by, so that all are of like size.
    pub(super) fn unit(&self, factor: Factor) -> f64 {
        if factor == Factor::Inertia { self.spacing.powi(2) } else { 1.0 }
    }

    /// `f_k(s)`.
    pub(super) fn scalar(&self, term: usize, s: Complex64) -> Complex64 {
        if let Some(shell) = term.checked_sub(self.first_shell()) {
            let start = (shell + self.nearest - NEAREST) as f64 * self.spacing;
            return spline_transform(s, (start - self.advance).max(0.0), self.spacing);
        }
        let Some(run) = (term / DEGREES).checked_sub(1) else {
            return damping::scalar(term, s, self.radius);
        };
        let (window, factor) = (run / Factor::ALL.len(), Factor::ALL[run % Factor::ALL.len()]);
        let (start, width) = (self.ends[window], self.ends[window + 1] - self.ends[window]);
        let transforms = factor.transforms(s, (start, width), &legendre_transforms(0.5 * s * width));
        self.unit(factor) * delay(s, (start - self.advance).max(0.0)) * transforms[term % DEGREES]
    }

    /// The first tile of rows that a tile of columns keeps blocks for.
    pub(super) fn first_row(&self, tile: usize) -> usize {
        if self.form.is_symmetric() { tile } else { 0 }
    }

    /// The tiles of columns that are integrated together.
    pub(super) fn strip_width(&self, ranks: &Ranks) -> usize {
        STRIP.min(self.columns.tiles().div_ceil(4 * threads() * ranks.size()).max(STRIP / 3))
    }

    /// The rank that has each tile of columns. It has the whole strip.
    pub(super) fn owners(&self, ranks: &Ranks) -> Vec<usize> {
        (0..self.columns.tiles()).map(|tile| ranks.owner(tile / self.strip_width(ranks))).collect()
    }

    /// About how many windows the near entries have together.
    pub fn near_windows(&self) -> f64 {
        // Per element, all unknowns and those at vertices, whose entries are the widest.
        let shares = |basis: &Basis| {
            let hats = basis.shapes.iter().flatten().filter(|shape| shape.corner.is_some()).count() as f64;
            [basis.places.len() as f64, hats / 6.0].map(|count| count / basis.live().count() as f64)
        };
        let (test, trial) = (shares(&self.form.test), shares(&self.form.trial));
        self.near_pairs as f64 * (4.5 * test[0] * trial[0] + 11.0 * test[1] * trial[1])
    }
}
