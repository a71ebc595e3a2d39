//! A test basis against a trial basis: the entries of their matrix, as moments on windows.

use super::basis::{Basis, Pole};
use super::coupling::couple;
use super::element::{SINGLE, Span};
use super::quadrature::integrate;
use crate::Ranks;
use crate::bem::quadrature::overlap::{missing_energy, of_all_ranks};
use crate::bem::quadrature::tree::sort_by_place;
use crate::bem::quadrature::windows::{Factor, Moments, Window, add_moments};
use crate::toolkit::poll;
use crate::toolkit::{map_all, threads};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// The trial elements whose entries are summed together: so many that they share most of their vertices.
const PATCH: usize = 48;

/// One window of one entry.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::bem) struct Key {
    pub column: u32,
    pub factor: Factor,
    pub row: u32,
    pub window: Window,
}

#[derive(Clone)]
pub(in crate::bem) struct Form {
    pub test: Arc<Basis>,
    pub trial: Arc<Basis>,
    /// The `g*` of overlapping faces, where the caller has chosen it.
    pub least_gap: Option<f64>,
}

impl Form {
    pub fn is_symmetric(&self) -> bool {
        Arc::ptr_eq(&self.test, &self.trial)
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.test.unknowns, self.trial.unknowns)
    }

    /// Whether a monopole meets a dipole in the pair of these test and trial elements.
    pub fn mixes_poles(&self, i: usize, j: usize) -> bool {
        let meet = |pole: Pole, other: Pole| self.test.has(i, pole) && self.trial.has(j, other);
        meet(Pole::Mono, Pole::Di) || meet(Pole::Di, Pole::Mono)
    }

    /// Integrates each trial element against its `partners`, each of which counts by its share, and `project`s the
    /// spans of each pair. Patch by patch, `take` then gets the sorted entries, of which several patches may have a part
    /// each. Of a symmetric form they are those of an `H` of which the matrix is `H + Hᵀ`.
    ///
    /// The `ranks` share out the patches, so many `per_thread` at a time, and call `take` equally often.
    pub fn entries(
        &self,
        (ranks, per_thread): (&Ranks, usize),
        partners: impl Fn(usize) -> Vec<(usize, f64)> + Sync,
        project: impl Fn(Vec<Span>, bool) -> Vec<Span> + Sync,
        mut take: impl FnMut(Vec<(Key, Moments)>),
    ) {
        let (Self { test, trial, .. }, symmetric) = (self, self.is_symmetric());
        let mut order = Vec::from_iter(trial.live().map(|j| (trial.elements[j].simplex, j)));
        sort_by_place(&mut order);
        let mut places = vec![0; trial.elements.len()];
        order.iter().enumerate().for_each(|(place, &(_, j))| places[j] = place);
        let add = |sums: &mut FxHashMap<Key, Moments>,
                   (i, j, share): (usize, usize, f64),
                   spans: Vec<Span>| {
            let share = if symmetric && i == j { 0.5 * share } else { share };
            let sides =
                ((&test.elements[i], &test.shapes[i][..]), (&trial.elements[j], &trial.shapes[j][..]));
            for Span { window, kernels, factor } in &project(spans, self.mixes_poles(i, j)) {
                couple(sides.0, sides.1, (kernels, *factor), |row, column, terms| {
                    for (factor, moments) in terms.iter().filter(|term| term.1 != Moments::default()) {
                        let key =
                            Key { column: column as u32, factor: *factor, row: row as u32, window: *window };
                        add_moments(sums.entry(key).or_default(), share, moments);
                    }
                });
            }
        };
        let sorted = |sums: FxHashMap<Key, Moments>| {
            let mut entries = Vec::from_iter(sums);
            entries.sort_unstable_by_key(|entry| entry.0);
            entries
        };
        let patch = |members: &[(_, usize)]| {
            let (mut pairs, mut sums, mut overlaps) = (Vec::new(), FxHashMap::default(), Vec::new());
            for &(_, j) in members {
                let wanted = |&(i, _): &(usize, f64)| {
                    !test.shapes[i].is_empty() && (!symmetric || places[i] >= places[j])
                };
                pairs.extend(partners(j).into_iter().filter(wanted).map(|(i, share)| (i, j, share)));
            }
            // A row's entries then stay in the cache.
            pairs.sort_unstable_by_key(|pair| (pair.0, pair.1));
            for (index, &(i, j, share)) in pairs.iter().enumerate() {
                (index % 1024 == 0).then(poll);
                let (spans, overlap) =
                    integrate(&test.elements[i], &trial.elements[j], self.mixes_poles(i, j));
                overlaps.extend((symmetric && i != j && overlap.area > 0.0).then_some((i, j, overlap)));
                add(&mut sums, (i, j, share), spans);
            }
            (sorted(sums), overlaps)
        };
        let mut overlaps = Vec::new();
        for round in order.chunks(per_thread * PATCH * threads() * ranks.size()) {
            let count = round.len().div_ceil(PATCH).next_multiple_of(ranks.size());
            let of_rank =
                (0..count).filter(|&k| ranks.owns(k)).map(|k| round.chunks(PATCH).nth(k).unwrap_or_default());
            for (entries, found) in map_all(of_rank, usize::MAX, patch) {
                take(entries);
                overlaps.extend(found);
            }
        }

        let (areas, mut sums) =
            (Vec::from_iter(trial.elements.iter().map(|element| element.area)), FxHashMap::default());
        let missing = missing_energy(&areas, of_all_ranks(ranks, overlaps).into_iter(), self.least_gap);
        for (j, energy) in missing.into_iter().filter(|_| ranks.rank() == 0) {
            let mut span = Span::empty(Window::dyadic(-48, 0));
            for (a, b) in (0..9).map(|k| (k / 3, k % 3)) {
                span.kernels[SINGLE][a][b][0] = energy * if a == b { 1.0 / 6.0 } else { 1.0 / 12.0 };
            }
            add(&mut sums, (j, j, 1.0), vec![span]);
        }
        take(sorted(sums));
    }
}
