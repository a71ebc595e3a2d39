//! A tile of targets against a tile of sources, at one frequency.

use super::far::Stencils;
use super::near::Entry;
use super::pairs::Pairs;
use super::partition::Partition;
use crate::Complex64;
use crate::bem::quadrature::tree::{Ball, TILE};
use crate::bem::quadrature::windows::DEGREES;
use pulp::{Simd, WithSimd};

/// A value leaves out the blocks whose scalars are all this far below the largest.
const NEGLIGIBLE: f64 = 3e-6;

/// The real or the imaginary parts of a block, target by target.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct Plane(pub [[f32; TILE]; TILE]);

/// A complex vector on one tile: the real parts, and the imaginary ones.
pub(super) type Stretch = [[f64; TILE]; 2];

pub(super) fn add_stretch(sums: &mut Stretch, other: &Stretch) {
    sums.as_flattened_mut().iter_mut().zip(other.as_flattened()).for_each(|(sum, term)| *sum += term);
}

/// The scalars of one value, as far as they matter.
pub(super) struct Scalars {
    /// Over the `unit`, and followed by a run of zeros: the real parts, and any imaginary ones.
    parts: Vec<Vec<f64>>,
    pub unit: f64,
    /// The terms from here on are negligible.
    end: usize,
}

impl Scalars {
    pub fn new(partition: &Partition, scalars: &[Complex64]) -> Self {
        let unit = scalars.iter().fold(1e-290, |unit, scalar| scalar.norm().max(unit));
        let last = scalars.iter().rposition(|scalar| scalar.norm() > NEGLIGIBLE * unit);
        let end = last.map_or(0, |last| last + 1).max(partition.grid.first_shell());
        let part = |of: fn(&Complex64) -> f64| {
            let scaled = scalars.iter().map(|scalar| of(scalar) / unit);
            let scaled = scaled.map(|x| if x.abs() > 1e-12 { x } else { 0.0 });
            scaled.chain([0.0; DEGREES]).collect()
        };
        let mut parts = vec![part(|scalar| scalar.re)];
        parts.extend(scalars.iter().any(|scalar| scalar.im != 0.0).then(|| part(|scalar| scalar.im)));
        Self { parts, unit, end }
    }

    /// The planes of a block.
    pub fn planes(&self) -> usize {
        self.parts.len()
    }

    /// The tiles of targets whose far pairs with the sources of `tile` matter, with their least distance. Of a
    /// symmetric matrix, only those from the diagonal on.
    pub fn reached<'a>(
        &'a self,
        partition: &'a Partition,
        tile: usize,
    ) -> impl Iterator<Item = (usize, f64)> + 'a {
        let (sources, tree) = (&partition.sources.tree.tiles[tile], &partition.targets.tree);
        let matters =
            move |ball: &Ball| partition.grid.terms_between(sources.distances(ball)).start < self.end;
        let others =
            tree.tiles_that(matters).filter(move |&other| other >= tile || !partition.form.is_symmetric());
        others.map(move |other| (other, sources.distances(&tree.tiles[other]).0))
    }

    /// Writes the far pairs of the sources of `tile` and the targets of the `other`.
    pub fn fill(
        &self,
        pairs: &Pairs,
        (tile, other): (usize, usize),
        room: &mut [Stencils; TILE],
        planes: &mut [Plane],
    ) {
        let Partition { grid, targets, .. } = &*pairs.partition;
        let all = pairs.stencils(tile, targets.tiles[other].1.clone(), room);
        planes.fill(Plane::default());
        for (plane, part) in planes.iter_mut().zip(&self.parts) {
            for (row, Stencils { coefficients, terms }) in plane.0.iter_mut().zip(&*all) {
                for (lane, entry) in
                    row.iter_mut().enumerate().filter(|(lane, _)| (terms[*lane] as usize) < grid.terms())
                {
                    let run = part[terms[lane] as usize..][..grid.stencil].iter().zip(coefficients);
                    *entry = run.map(|(scalar, row)| scalar * f64::from(row[lane])).sum::<f64>() as f32;
                }
            }
        }
    }

    /// Adds a near `entry` to the `planes` of its block.
    pub fn add(&self, entry: &Entry, planes: &mut [Plane]) {
        for (plane, part) in planes.iter_mut().zip(&self.parts) {
            let run = part[entry.term()..].iter().zip(entry.coefficients);
            let sum: f64 = run.map(|(scalar, coefficient)| scalar * f64::from(coefficient)).sum();
            plane.0[entry.target as usize % TILE][entry.lane()] += sum as f32;
        }
    }
}

/// `y_targets += B·x_sources`, and with a `mirror` of `x_targets` and `y_sources` also `y_sources += Bᵀ·x_targets`.
///
/// The sums are in double precision, so that the operator is linear to rounding.
pub(super) struct Product<'a> {
    pub planes: &'a [Plane],
    pub x: &'a Stretch,
    pub y: &'a mut Stretch,
    pub mirror: Option<(&'a Stretch, &'a mut Stretch)>,
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { planes, x, y, mirror } = self;
        let (of_targets, mut back) =
            (mirror.as_ref().map_or(&[[0.0; TILE]; 2], |mirror| mirror.0), [[0.0; TILE]; 2]);
        let (x_re, x_im) = (S::as_simd_f64s(&x[0]).0, S::as_simd_f64s(&x[1]).0);
        for row in 0..TILE {
            let (t_re, t_im) = (simd.splat_f64s(of_targets[0][row]), simd.splat_f64s(of_targets[1][row]));
            let (mut re, mut im) = (simd.splat_f64s(0.0), simd.splat_f64s(0.0));
            let [back_re, back_im] = &mut back;
            let (back_re, back_im) = (S::as_mut_simd_f64s(back_re).0, S::as_mut_simd_f64s(back_im).0);
            let mut wide = [0.0; TILE];
            widen(&planes[0].0[row], &mut wide);
            for (k, &entry) in S::as_simd_f64s(&wide).0.iter().enumerate() {
                (re, im) = (simd.mul_add_e_f64s(entry, x_re[k], re), simd.mul_add_e_f64s(entry, x_im[k], im));
                back_re[k] = simd.mul_add_e_f64s(entry, t_re, back_re[k]);
                back_im[k] = simd.mul_add_e_f64s(entry, t_im, back_im[k]);
            }
            if let Some(plane) = planes.get(1) {
                widen(&plane.0[row], &mut wide);
                for (k, &entry) in S::as_simd_f64s(&wide).0.iter().enumerate() {
                    (re, im) = (
                        simd.negate_mul_add_e_f64s(entry, x_im[k], re),
                        simd.mul_add_e_f64s(entry, x_re[k], im),
                    );
                    back_re[k] = simd.negate_mul_add_e_f64s(entry, t_im, back_re[k]);
                    back_im[k] = simd.mul_add_e_f64s(entry, t_re, back_im[k]);
                }
            }
            y[0][row] += simd.reduce_sum_f64s(re);
            y[1][row] += simd.reduce_sum_f64s(im);
        }
        if let Some((_, sums)) = mirror {
            for (sum, term) in sums.as_flattened_mut().iter_mut().zip(back.as_flattened()) {
                *sum += term;
            }
        }
    }
}

#[inline(always)]
fn widen(entries: &[f32; TILE], wide: &mut [f64; TILE]) {
    for lane in 0..TILE {
        wide[lane] = entries[lane].into();
    }
}
