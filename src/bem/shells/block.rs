//! A tile of targets against a tile of sources, at one frequency.

use super::far::Stencils;
use super::floats::Lanes;
use super::near::Entry;
use super::pairs::Pairs;
use super::partition::Partition;
use crate::Complex64;
use crate::bem::numeric::vectorised;
use crate::bem::quadrature::tree::{Ball, TILE};
use crate::bem::quadrature::windows::DEGREES;
use num_complex::Complex32;
use pulp::{Simd, WithSimd};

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
    /// For each shell, its scalar over the `unit`, and the delay by one of its spacings.
    shells: Vec<[Complex32; 2]>,
    pub unit: f64,
    /// The terms from here on are negligible.
    end: usize,
}

impl Scalars {
    pub fn new(partition: &Partition, scalars: &[Complex64]) -> Self {
        let unit = scalars.iter().fold(1e-290, |unit, scalar| scalar.norm().max(unit));
        let last = scalars.iter().rposition(|scalar| scalar.norm() > partition.rules.negligible * unit);
        let end = last.map_or(0, |last| last + 1).max(partition.grid.first_shell());
        let part = |of: fn(&Complex64) -> f64| {
            let scaled = scalars.iter().map(|scalar| of(scalar) / unit);
            let scaled = scaled.map(|x| if x.abs() > 1e-12 { x } else { 0.0 });
            scaled.chain([0.0; DEGREES]).collect()
        };
        let mut parts = vec![part(|scalar| scalar.re)];
        parts.extend(scalars.iter().any(|scalar| scalar.im != 0.0).then(|| part(|scalar| scalar.im)));
        let narrow = |z: Complex64| {
            if z.norm() > 1e-12 { Complex32::new(z.re as f32, z.im as f32) } else { Complex32::ZERO }
        };
        let shell = |pair: &[Complex64]| {
            [
                narrow(pair[0] / unit),
                narrow(if pair[0].norm() > 1e-12 * unit { pair[1] / pair[0] } else { Complex64::ZERO }),
            ]
        };
        Self { parts, shells: scalars.windows(2).map(shell).collect(), unit, end }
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
        vectorised(
            #[inline(always)]
            || {
                for (row, Stencils { coefficients, terms }) in all.iter().enumerate() {
                    // The scalars of a stencil form a geometric series, so Horner's rule sums it.
                    let (mut series, mut sums) = ([[0.0; TILE]; 4], [[0.0; TILE]; 2]);
                    for lane in 0..TILE {
                        let [first, ratio] = self.shells[(terms[lane] as usize)
                            .clamp(grid.first_shell(), self.shells.len() - grid.stencil + 1)];
                        (series[0][lane], series[1][lane], series[2][lane], series[3][lane]) =
                            (first.re, first.im, ratio.re, ratio.im);
                    }
                    for coefficients in coefficients[..grid.stencil].iter().rev() {
                        sums = product(&sums, [&series[2], &series[3]], coefficients);
                    }
                    sums = product(&sums, [&series[0], &series[1]], &[0.0; TILE]);
                    planes.iter_mut().zip(sums).for_each(|(plane, sums)| plane.0[row] = sums);
                }
            },
        );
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

/// `a·b + c` in each lane, by real and imaginary parts.
#[inline(always)]
fn product([re, im]: &[Lanes; 2], b: [&Lanes; 2], c: &Lanes) -> [Lanes; 2] {
    let mut out = [[0.0; TILE]; 2];
    for k in 0..TILE {
        out[0][k] = re[k].mul_add(b[0][k], im[k].mul_add(-b[1][k], c[k]));
        out[1][k] = re[k].mul_add(b[1][k], im[k] * b[0][k]);
    }
    out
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
