//! Near pairs: their exact distributions, projected on the windows and stored tile by tile.

use super::damping;
use super::partition::StoredPartition;
use crate::Ranks;
use crate::bem::delivery::deliver;
use crate::bem::numeric::vectorised;
use crate::bem::quadrature::galerkin::{Key, Span};
use crate::bem::quadrature::tree::TILE;
use crate::bem::quadrature::windows::{DEGREES, Moments, Window, add_moments, legendre};
use crate::bem::shells::near::RULE;
use crate::toolkit::map_all;
use std::array::from_fn;

/// The numbers that place an entry.
const HEAD: usize = 4;

/// One window of one entry.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    /// The row's position, the column's place in its tile, and the window's first term.
    pub row: u32,
    pub lane: u16,
    pub term: u16,
    pub coefficients: [f32; DEGREES],
}

impl Entry {
    /// For a message, with its `tile`.
    fn to_numbers(self, tile: usize) -> [f64; HEAD + DEGREES] {
        let head = [tile as f64, self.row.into(), self.lane.into(), self.term.into()];
        from_fn(|k| if k < HEAD { head[k] } else { self.coefficients[k - HEAD].into() })
    }

    fn from_numbers([tile, row, lane, term, coefficients @ ..]: [f64; HEAD + DEGREES]) -> (usize, Self) {
        let coefficients = coefficients.map(|coefficient| coefficient as f32);
        (tile as usize, Self { row: row as u32, lane: lane as u16, term: term as u16, coefficients })
    }
}

/// For each tile of columns that this rank has, by rising row.
pub(super) fn entries(partition: &StoredPartition, ranks: &Ranks) -> Vec<Vec<Entry>> {
    let StoredPartition { form, rows, columns, ends, .. } = partition;
    log::info!("integrating {} near pairs", partition.near_pairs);
    let window = |ends: &[f64]| {
        let width = ends[1] - ends[0];
        Window::dyadic(width.log2().round() as i32, (ends[0] / width).round() as u32)
    };
    let (windows, mut tiles) =
        (Vec::from_iter(ends.windows(2).map(window)), vec![Vec::new(); columns.tiles()]);
    let share = |i: usize, j: usize| partition.near_share(&form.test.elements[i], &form.trial.elements[j]);
    let partners = |j: usize| partition.near(j).map(|i| (i, share(i, j))).collect();
    let owners = partition.owners(ranks);
    let take = |entries: Vec<(Key, Moments)>| {
        let mut for_others = Vec::new();
        for (Key { column, factor, row, window }, moments) in entries {
            let term =
                StoredPartition::window_term(windows.partition_point(|known| *known < window), factor) as u16;
            let coefficients = moments.map(|moment| (moment / partition.unit(factor)) as f32);
            let (row, column) = (rows.positions[row as usize], columns.positions[column as usize]);
            for (row, column) in
                [(row, column)].into_iter().chain(form.is_symmetric().then_some((column, row)))
            {
                let entry = Entry { row: row as u32, lane: (column % TILE) as u16, term, coefficients };
                match owners[column / TILE] {
                    owner if owner == ranks.rank() => tiles[column / TILE].push(entry),
                    owner => for_others.push((owner, entry.to_numbers(column / TILE))),
                }
            }
        }
        let received = deliver(ranks, for_others).into_iter().map(Entry::from_numbers);
        received.for_each(|(tile, entry)| tiles[tile].push(entry));
        // Merging before a list grows keeps it short.
        tiles.iter_mut().filter(|tile| tile.len() > 3 * tile.capacity() / 4).for_each(merge);
    };
    // Ranks wait for each other after each round, and a longer one evens out their work.
    let per_thread = if ranks.size() > 1 { 12 } else { 4 };
    form.entries((ranks, per_thread), partners, |spans, dipoles| project(&spans, dipoles, &windows), take);
    if form.is_symmetric() {
        let (is_convex, confinement) = (partition.is_convex(), |j| partition.confinement(j));
        damping::for_each_entry(
            &form.trial,
            partition.radius,
            is_convex,
            confinement,
            |term, row, column, entry| {
                let coefficients =
                    from_fn(
                        |place| if place == term { (entry * row.scale * column.scale) as f32 } else { 0.0 },
                    );
                let (row, column) = (rows.positions[row.unknown] as u32, columns.positions[column.unknown]);
                let entry = Entry { row, lane: (column % TILE) as u16, term: 0, coefficients };
                tiles[column / TILE].extend((owners[column / TILE] == ranks.rank()).then_some(entry));
            },
        );
    }
    map_all(&mut tiles, partition.near_pairs, |entries| {
        merge(entries);
        entries.shrink_to_fit();
    });
    tiles
}

fn merge(entries: &mut Vec<Entry>) {
    let key = |entry: &Entry| (entry.row, entry.lane, entry.term);
    entries.sort_by_key(key);
    entries.dedup_by(|next, kept| {
        let add = || {
            kept.coefficients
                .iter_mut()
                .zip(next.coefficients)
                .for_each(|(sum, coefficient)| *sum += coefficient)
        };
        ((next.row, next.lane, next.term) == (kept.row, kept.lane, kept.term)).then(add).is_some()
    });
}

/// The Legendre moments of a pair's `spans` on the common `windows`.
fn project(spans: &[Span], dipoles: bool, windows: &[Window]) -> Vec<Span> {
    let mut projected: Vec<Span> = Vec::new();
    vectorised(
        #[inline(always)]
        || {
            for span in spans {
                let (start, width) = span.window.span();
                let first = windows.partition_point(|window| window.span().0 <= start) - 1;
                for &window in windows[first..].iter().take_while(|window| window.span().0 < start + width) {
                    let index = projected
                        .iter()
                        .position(|projection| projection.window == window)
                        .unwrap_or_else(|| {
                            projected.push(Span { factor: span.factor, ..Span::empty(window) });
                            projected.len() - 1
                        });
                    let (images, kernels) = (images(span.window, window), if dipoles { 3 } else { 1 });
                    let sums = projected[index].kernels[..kernels].as_flattened_mut().as_flattened_mut();
                    for (sum, moments) in sums.iter_mut().zip(span.kernels.as_flattened().as_flattened()) {
                        for n in 0..DEGREES {
                            add_moments(sum, moments[n], &images[n]);
                        }
                    }
                }
            }
        },
    );
    projected
}

/// The moments on the window `to` of each polynomial with a unit moment on the window `from`.
#[inline(always)]
fn images(from: Window, to: Window) -> [Moments; DEGREES] {
    let ((start, width), (other_start, other_width)) = (from.span(), to.span());
    let (low, high) = (start.max(other_start), (start + width).min(other_start + other_width));
    let mut images = [[0.0; DEGREES]; DEGREES];
    for &(node, weight) in RULE.iter() {
        let r = low + node * (high - low);
        let (polynomials, other) = (
            legendre(2.0 * (r - start) / width - 1.0),
            legendre(2.0 * (r - other_start) / other_width - 1.0),
        );
        for n in 0..DEGREES {
            add_moments(
                &mut images[n],
                (2 * n + 1) as f64 * polynomials[n] * weight * (high - low) / width,
                &other,
            );
        }
    }
    images
}
