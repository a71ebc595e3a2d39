//! The stencils of far entries: eight coefficients `c_m` whose splines `B_m` have the entry's first eight moments,
//!
//! ```text
//! Σ_m c_m·∫ B_m(r)·rⁿ dr = ∫ μ(r)·rⁿ dr,      n < 8.
//! ```

use super::partition::{STENCIL, StoredPartition};
use crate::Ranks;
use crate::bem::numeric::add_scaled;
use crate::bem::numeric::pieces;
use crate::bem::quadrature::galerkin::{Element, FarMoments, FarPairs, Hats, LANES, Shape, couple};
use crate::bem::quadrature::tree::TILE;
use crate::bem::quadrature::windows::{DEGREES, Factor, Moments, add_moments};
use crate::toolkit::map_all;
use crate::toolkit::poll;
use nalgebra::SMatrix;
use pulp::{Arch, Simd, WithSimd};
use std::array::from_fn;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::LazyLock;

/// The most spacings from the middle of a pair of triangles to that of one of its entries.
const MOST_OFFSET: i64 = 8;

/// By that offset, the coefficients for a unit moment of each power about the pair's middle.
static STENCILS: LazyLock<Vec<[Moments; DEGREES]>> = LazyLock::new(|| {
    const OF_A_SPLINE: Moments = [1.0, 0.0, 1.0 / 3.0, 0.0, 0.3, 0.0, 17.0 / 42.0, 0.0];
    let about = |centre: f64, n: usize| {
        let binomial = |k: usize| (0..k).map(|j| (n - j) as f64 / (j + 1) as f64).product::<f64>();
        (0..=n).map(|k| binomial(k) * OF_A_SPLINE[k] * centre.powi((n - k) as i32)).sum()
    };
    let of_offset = |offset: i64| {
        let moments =
            SMatrix::<f64, DEGREES, STENCIL>::from_fn(|n, m| about((offset - 3) as f64 + m as f64, n));
        moments.try_inverse().unwrap_or_default().into()
    };
    (-MOST_OFFSET..=MOST_OFFSET).map(of_offset).collect()
});

/// A tile of columns against a tile of rows; by column, and then by row.
#[derive(Clone)]
#[repr(C, align(64))]
pub(super) struct Block {
    pub coefficients: [[[f32; STENCIL]; TILE]; TILE],
    /// The first term of each stencil, and all terms of the block.
    pub firsts: [[u16; TILE]; TILE],
    pub terms: Range<usize>,
}

/// For each tile of columns, the blocks from its [first row](StoredPartition::first_row) on. Those of other ranks have none.
pub(super) fn blocks(partition: &StoredPartition, ranks: &Ranks) -> Vec<Vec<Block>> {
    log::info!("integrating the far pairs");
    let strips = pieces(0..partition.columns.tiles(), partition.strip_width(ranks)).enumerate();
    let of_strip = |(index, tiles): (usize, Range<usize>)| {
        if ranks.owns(index) { strip(partition, tiles) } else { vec![Vec::new(); tiles.len()] }
    };
    map_all(strips, usize::MAX, of_strip).into_iter().flatten().collect()
}

fn empty_block(partition: &StoredPartition, tile: usize, other: usize) -> Block {
    let (columns, rows) = (&partition.columns.places[tile * TILE..], &partition.rows.places[other * TILE..]);
    let first = |column: usize, row: usize| {
        partition.stencil((columns[column.min(columns.len() - 1)] - rows[row.min(rows.len() - 1)]).norm())
            as u16
    };
    let firsts: [[u16; TILE]; TILE] = from_fn(|column| from_fn(|row| first(column, row)));
    let (low, high) =
        firsts.as_flattened().iter().fold((u16::MAX, 0), |all, &term| (term.min(all.0), term.max(all.1)));
    Block { coefficients: Default::default(), firsts, terms: low.into()..usize::from(high) + STENCIL }
}

fn strip(partition: &StoredPartition, tiles: Range<usize>) -> Vec<Vec<Block>> {
    let StoredPartition { form, rows, columns, .. } = partition;
    let of_tile = |tile| {
        (partition.first_row(tile)..rows.tiles()).map(|other| empty_block(partition, tile, other)).collect()
    };
    let mut blocks: Vec<Vec<Block>> = tiles.clone().map(of_tile).collect();
    // The shapes that have a part in the strip, numbered by position.
    let within = |shapes: &[Shape], positions: &[usize], tiles: Range<usize>| -> Vec<Shape> {
        let numbered = shapes.iter().map(|shape| Shape { unknown: positions[shape.unknown], ..*shape });
        numbered.filter(|shape| tiles.contains(&(shape.unknown / TILE))).collect()
    };
    let sources: BTreeMap<_, _> = (form.trial.live())
        .map(|j| (j, within(&form.trial.shapes[j], &columns.positions, tiles.clone())))
        .filter_map(|(j, shapes)| Some(((shapes.first()?.unknown, j), shapes)))
        .collect();
    let sources =
        Vec::from_iter(sources.iter().map(|(&(_, j), shapes)| (j, &form.trial.elements[j], &shapes[..])));
    let in_lanes = |run: &[(usize, _, _)]| FarPairs::new(from_fn(|lane| run[lane.min(run.len() - 1)].1));
    let runs = Vec::from_iter(sources.chunks(LANES).map(|run| (run, in_lanes(run))));
    let (mut moments, mut kernels) = (Box::default(), Default::default());
    for &i in &partition.tests {
        let shapes =
            within(&form.test.shapes[i], &rows.positions, partition.first_row(tiles.start)..rows.tiles());
        poll();
        for (sources, pairs) in runs.iter().filter(|_| !shapes.is_empty()) {
            let (test, room) = ((i, &form.test.elements[i], &shapes[..]), (&mut *moments, &mut kernels));
            Arch::new().dispatch(Run {
                partition,
                test,
                sources,
                pairs,
                room,
                first_tile: tiles.start,
                blocks: &mut blocks,
            });
        }
    }
    blocks
}

/// An element with its number, and its shapes that have a part in the strip.
type Member<'a> = (usize, &'a Element, &'a [Shape]);

/// A test element against the trial elements of one register.
struct Run<'a> {
    partition: &'a StoredPartition,
    test: Member<'a>,
    sources: &'a [Member<'a>],
    pairs: &'a FarPairs,
    room: (&'a mut FarMoments, &'a mut [Hats; 3]),
    first_tile: usize,
    blocks: &'a mut [Vec<Block>],
}

impl WithSimd for Run<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self {
            partition,
            test: (i, test, rows),
            sources,
            pairs,
            room: (moments, kernels),
            first_tile,
            blocks,
        } = self;
        let (spacing, stencils, mut middles) = (partition.spacing, &*STENCILS, [0.0; LANES]);
        for (middle, (_, trial, _)) in middles.iter_mut().zip(sources) {
            *middle = ((test.simplex.centre - trial.simplex.centre).norm() / spacing).round();
        }
        let dipoles = sources.iter().any(|source| partition.form.mixes_poles(i, source.0));
        pairs.integrate(simd, test, (spacing, middles), dipoles, moments);
        for (lane, &(_, trial, columns)) in sources.iter().enumerate() {
            let share = 1.0 - partition.near_share(test, trial);
            if share == 0.0 {
                continue;
            }
            moments.of_lane(lane, dipoles, kernels);
            // The offset of an entry is its first term less this.
            let origin = (partition.first_shell() + middles[lane] as usize) as i64 - partition.nearest as i64;
            couple(
                (test, rows),
                (trial, columns),
                (kernels, Factor::Dipole),
                #[inline(always)]
                |row, column, terms| {
                    let Some(other) = (row / TILE).checked_sub(partition.first_row(column / TILE)) else {
                        return;
                    };
                    let block = &mut blocks[column / TILE - first_tile][other];
                    let offset = i64::from(block.firsts[column % TILE][row % TILE]) - origin;
                    let stencil = &stencils[(offset + MOST_OFFSET) as usize];
                    let (moments, mut sum) = (differentiated(terms, middles[lane], spacing), [0.0; STENCIL]);
                    for n in 0..DEGREES {
                        add_scaled(simd, &mut sum, share * moments[n], &stencil[n]);
                    }
                    let coefficients = &mut block.coefficients[column % TILE][row % TILE];
                    for m in 0..STENCIL {
                        coefficients[m] += sum[m] as f32;
                    }
                },
            );
        }
    }
}

/// The moments of the powers of `x = r/spacing - middle`, with each term's factor turned into derivatives of those.
#[inline(always)]
fn differentiated(terms: &[(Factor, Moments)], middle: f64, spacing: f64) -> Moments {
    let (mut sum, curvature) = ([0.0; DEGREES], (spacing * spacing).recip());
    for (factor, moments) in terms {
        match factor {
            Factor::One => add_moments(&mut sum, 1.0, moments),
            Factor::Dipole => {
                sum[0] += moments[0];
                for n in 1..DEGREES {
                    sum[n] += moments[n] - n as f64 * (moments[n] + middle * moments[n - 1]);
                }
            }
            Factor::Inertia => {
                for n in 2..DEGREES {
                    sum[n] += (n * (n - 1)) as f64 * curvature * moments[n - 2];
                }
            }
        }
    }
    sum
}
