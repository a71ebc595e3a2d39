//! A test basis against a trial basis: the entries of their matrix, as moments on windows.

use super::basis::{Basis, Pole, Shape};
use super::coupling::couple;
use super::element::{Hats, SINGLE, Span, Wanted};
use super::overlap::{missing_energy, of_all_ranks};
use super::pair::integrate;
use super::tree::sort_by_place;
use super::windows::{DEGREES, Factor, Moments, Window, add_moments, images};
use crate::Ranks;
use crate::bem::numeric::vectorised;
use crate::toolkit::{map_all, poll, threads};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// The trial elements whose entries are summed together: so many that they share most of their vertices.
const PATCH: usize = 48;
/// The patches that each thread takes in one round. Ranks wait for each other after it, and a longer one evens out their work.
const ROUND: [usize; 2] = [4, 12];

/// What the rows and the columns of a matrix stand for.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::bem) enum Rows {
    Functions,
    /// The entries of mirror images are added up. Of a symmetric form those are alike, so only one is integrated.
    Unknowns,
}

/// One window of one entry.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::bem) struct Key {
    pub column: u32,
    pub row: u32,
    pub factor: Factor,
    /// The number of a [`Window`], or the place of a common one.
    pub window: u32,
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

    pub fn has_dipoles(&self) -> bool {
        [&self.test, &self.trial].iter().any(|basis| basis.live().any(|element| basis.has(element, Pole::Di)))
    }

    /// For the pair of these test and trial elements.
    fn wanted(&self, i: usize, j: usize) -> Wanted {
        let meet = |pole: Pole, other: Pole| self.test.has(i, pole) && self.trial.has(j, other);
        let has_hats = |shapes: &[Shape]| shapes.iter().any(|shape| shape.corner.is_some());
        Wanted {
            kernels: if meet(Pole::Mono, Pole::Di) || meet(Pole::Di, Pole::Mono) { 3 } else { 1 },
            hats: if has_hats(&self.test.shapes[i]) || has_hats(&self.trial.shapes[j]) { 3 } else { 1 },
        }
    }

    /// Integrates each trial element against its `partners`. The moments are on each pair's own windows, or on common
    /// ones with these `ends`. Of a symmetric form they are those of an `H` of which the matrix is `H + Hᵀ`.
    ///
    /// Each thread `pack`s the sorted entries of a patch, of which several may have a part in one entry. The `ranks`
    /// share out the patches, and each `take`s its own after every round.
    pub fn entries<T: Send>(
        &self,
        ranks: &Ranks,
        (rows, partners, ends): (Rows, impl Fn(usize) -> Vec<usize> + Sync, Option<&[f64]>),
        pack: impl Fn(Vec<(Key, Moments)>) -> T + Sync,
        mut take: impl FnMut(Vec<T>),
    ) {
        let (Self { test, trial, .. }, symmetric) = (self, self.is_symmetric());
        let original = |j: usize| if symmetric && rows == Rows::Unknowns { trial.originals[j] } else { j };
        let mut images = vec![0.0; trial.elements.len()];
        trial.live().for_each(|j| images[original(j)] += 1.0);
        let share = |i: usize, j: usize| {
            images[original(j)] * if symmetric && original(i) == original(j) { 0.5 } else { 1.0 }
        };
        let mut order = Vec::from_iter(
            trial.live().filter(|&j| original(j) == j).map(|j| (trial.elements[j].simplex, j)),
        );
        sort_by_place(&mut order);
        let mut places = vec![0; trial.elements.len()];
        order.iter().enumerate().for_each(|(place, &(_, j))| places[j] = place);
        let patch = |members: &[(_, usize)]| {
            let (mut pairs, mut sums, mut overlaps) = (Vec::new(), Sums::new(self, rows, ends), Vec::new());
            for &(_, j) in members {
                let is_due = |&i: &usize| !symmetric || places[original(i)] >= places[j];
                pairs.extend(partners(j).into_iter().filter(is_due).map(|i| (i, j)));
            }
            // A row's entries then stay in the cache.
            pairs.sort_unstable();
            for (index, &(i, j)) in pairs.iter().enumerate() {
                (index % 1024 == 0).then(poll);
                let (mut spans, overlap) =
                    integrate(&test.elements[i], &trial.elements[j], self.wanted(i, j));
                overlaps.extend((symmetric && i != j && overlap.area > 0.0).then_some((i, j, overlap)));
                sums.add((i, j), share(i, j), &mut spans);
            }
            (pack(sums.sorted()), overlaps)
        };
        let mut overlaps = Vec::new();
        for round in order.chunks(ROUND[usize::from(ranks.size() > 1)] * PATCH * threads() * ranks.size()) {
            let of_rank =
                round.chunks(PATCH).enumerate().filter(|(k, _)| ranks.owns(*k)).map(|(_, members)| members);
            let (packed, found): (_, Vec<_>) = map_all(of_rank, usize::MAX, patch).into_iter().unzip();
            take(packed);
            overlaps.extend(found.concat());
        }

        let (areas, mut sums) =
            (Vec::from_iter(trial.elements.iter().map(|element| element.area)), Sums::new(self, rows, ends));
        let missing = missing_energy(&areas, of_all_ranks(ranks, overlaps).into_iter(), self.least_gap);
        for (j, energy) in missing.into_iter().filter(|_| ranks.rank() == 0) {
            let (mut span, hats) = (Span::empty(Window::dyadic(-48, 0)), self.wanted(j, j).hats);
            for (a, b) in (0..hats * hats).map(|k| (k / hats, k % hats)) {
                span.kernels[SINGLE][a][b][0] =
                    energy * (1.0 + f64::from(a == b)) / (hats * (hats + 1)) as f64;
            }
            sums.add((j, j), share(j, j), &mut [span]);
        }
        take(vec![pack(sums.sorted())]);
    }
}

/// The entries of some pairs of elements.
struct Sums<'a> {
    form: &'a Form,
    rows: Rows,
    ends: Option<&'a [f64]>,
    /// By column, row and window, where its terms begin among the entries.
    places: FxHashMap<(u64, u32, Factor), u32>,
    entries: Vec<(Key, Moments)>,
    projected: [Hats; 3],
}

impl<'a> Sums<'a> {
    fn new(form: &'a Form, rows: Rows, ends: Option<&'a [f64]>) -> Self {
        Self {
            form,
            rows,
            ends,
            places: FxHashMap::default(),
            entries: Vec::new(),
            projected: Default::default(),
        }
    }

    fn add(&mut self, (i, j): (usize, usize), share: f64, spans: &mut [Span]) {
        let (Form { test, trial, .. }, Self { form, rows, ends, places, entries, projected }) =
            (self.form, self);
        let wanted = form.wanted(i, j);
        let sides = ((&test.elements[i], &test.shapes[i][..]), (&trial.elements[j], &trial.shapes[j][..]));
        let mut add = |kernels: &[Hats; 3], factor: Factor, window: u32| {
            vectorised(
                #[inline(always)]
                || {
                    couple(
                        sides.0,
                        sides.1,
                        (kernels, factor, wanted.hats),
                        #[inline(always)]
                        |row, column, terms| {
                            let (row, column) = match rows {
                                Rows::Functions => (row, column),
                                Rows::Unknowns => (test.owners[row], trial.owners[column]),
                            };
                            let key = ((column as u64) << 32 | row as u64, window, terms[0].0);
                            let place = places.get(&key).copied().unwrap_or_else(|| {
                                let key_of = |factor: Factor| Key {
                                    column: column as u32,
                                    row: row as u32,
                                    factor,
                                    window,
                                };
                                places.insert(key, entries.len() as u32);
                                entries.extend(terms.iter().map(|term| (key_of(term.0), Moments::default())));
                                (entries.len() - terms.len()) as u32
                            });
                            for (entry, (_, moments)) in entries[place as usize..].iter_mut().zip(terms) {
                                add_moments(&mut entry.1, share, moments);
                            }
                        },
                    )
                },
            )
        };
        for Span { window, kernels, factor } in spans {
            let (Some(ends), (start, width)) = (*ends, window.span()) else {
                add(kernels, *factor, window.0);
                continue;
            };
            let first = ends.partition_point(|&end| end <= start) - 1;
            for place in (first..ends.len() - 1).take_while(|&place| ends[place] < start + width) {
                vectorised(
                    #[inline(always)]
                    || {
                        let images = images((start, width), (ends[place], ends[place + 1] - ends[place]));
                        for (out, moments) in wanted.moments(projected).zip(wanted.moments(kernels)) {
                            let mut sum = [0.0; DEGREES];
                            for (&moment, image) in moments.iter().zip(&images) {
                                add_moments(&mut sum, moment, image);
                            }
                            *out = sum;
                        }
                    },
                );
                add(projected, *factor, place as u32);
            }
        }
    }

    fn sorted(mut self) -> Vec<(Key, Moments)> {
        self.entries.retain(|entry| entry.1 != Moments::default());
        self.entries.sort_by_cached_key(|entry| entry.0);
        self.entries
    }
}
