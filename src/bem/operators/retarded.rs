//! Matrices whose entries are integrals over [windows](crate::bem::quadrature::windows), at any frequency.

use crate::Complex64;
use crate::bem::numeric::vectorised;
use crate::bem::quadrature::windows::{DEGREES, Factor, Piece, Window, delay, legendre_transforms};
use crate::faer::Mat;
use crate::toolkit::map_all;

/// Frequencies per pass over the moments: four complex numbers fill the widest SIMD register.
const PASS: usize = 4;

pub(in crate::bem) struct Retarded {
    pub shape: (usize, usize),
    /// If so, the columns hold an `H` of which the matrix is `H + Hᵀ`.
    pub is_symmetric: bool,
    parts: Vec<Part>,
    /// What is taken off every distance in its delay.
    advance: f64,
}

/// The pieces with one factor.
struct Part {
    factor: Factor,
    columns: Vec<Vec<Piece>>,
    windows: Vec<Window>,
}

impl Retarded {
    /// From the columns for each factor.
    pub fn new(shape: (usize, usize), is_symmetric: bool, parts: Vec<(Factor, Vec<Vec<Piece>>)>) -> Self {
        let distinct = |mut windows: Vec<Window>| {
            windows.sort_unstable();
            windows.dedup();
            windows.shrink_to_fit();
            windows
        };
        let work = 16 * shape.0 * shape.1;
        let of_column =
            |column: &Vec<Piece>| distinct(column.iter().map(|piece| Window(piece.window)).collect());
        let part = |(factor, mut columns): (Factor, Vec<Vec<Piece>>)| {
            let windows = distinct(map_all(&columns, work, of_column).concat());
            map_all(&mut columns, work, |column| {
                column.iter_mut().for_each(|piece| {
                    piece.window = windows.partition_point(|window| window.0 < piece.window) as u32
                })
            });
            Part { factor, columns, windows }
        };
        Self { shape, is_symmetric, parts: parts.into_iter().map(part).collect(), advance: 0.0 }
    }

    /// Times `exp(s·advance)`, for an `advance` below all distances.
    pub fn advanced(self, advance: f64) -> Self {
        Self { advance, ..self }
    }

    /// The matrix at each of `frequencies`, times its gain.
    pub fn assemble(&self, frequencies: &[(Complex64, Complex64)]) -> Vec<Mat<Complex64>> {
        let (rows, cols) = self.shape;
        let mut matrices = self.assemble_columns(&Vec::from_iter(0..cols), frequencies);
        if self.is_symmetric {
            map_all(&mut matrices, 16 * rows * cols, add_transpose);
        }
        matrices
    }

    /// The same for what some `columns` hold.
    pub fn assemble_columns(
        &self,
        columns: &[usize],
        frequencies: &[(Complex64, Complex64)],
    ) -> Vec<Mat<Complex64>> {
        frequencies.chunks(PASS).flat_map(|pass| self.pass(columns, pass)).collect()
    }

    fn pass(&self, columns: &[usize], frequencies: &[(Complex64, Complex64)]) -> Vec<Mat<Complex64>> {
        let (rows, cols) = (self.shape.0, columns.len());
        let (tables, work) = (
            Vec::from_iter(self.parts.iter().map(|part| part.transforms(frequencies, self.advance))),
            16 * rows * cols,
        );
        let mut matrices: Vec<Mat<Complex64>> = map_all(frequencies, work, |_| Mat::zeros(rows, cols));
        let mut outputs: Vec<Vec<&mut [Complex64]>> = (0..cols).map(|_| Vec::with_capacity(PASS)).collect();
        for matrix in &mut matrices {
            let columns = matrix
                .col_iter_mut()
                .filter_map(|column| Some(column.try_as_col_major_mut()?.as_slice_mut()));
            outputs.iter_mut().zip(columns).for_each(|(output, column)| output.push(column));
        }
        map_all(columns.iter().zip(outputs), work, |(&column, mut outputs)| {
            vectorised(
                #[inline(always)]
                || {
                    for (part, table) in self.parts.iter().zip(&tables) {
                        for piece in &part.columns[column] {
                            let mut sum = [0.0; 2 * PASS];
                            for (moment, values) in piece.moments.iter().zip(&table[piece.window as usize]) {
                                sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += moment * value);
                            }
                            for (output, parts) in outputs.iter_mut().zip(sum.chunks_exact(2)) {
                                output[piece.row()] += Complex64::new(parts[0], parts[1]);
                            }
                        }
                    }
                },
            );
        });
        matrices
    }
}

impl Part {
    /// Per window and degree, the Laplace transform of the polynomial with a unit moment.
    fn transforms(
        &self,
        frequencies: &[(Complex64, Complex64)],
        advance: f64,
    ) -> Vec<[[f64; 2 * PASS]; DEGREES]> {
        let mut table = Vec::with_capacity(self.windows.len());
        for class in self.windows.chunk_by(|a, b| a.span().1 == b.span().1) {
            let shapes: Vec<_> =
                frequencies.iter().map(|(s, _)| legendre_transforms(0.5 * s * class[0].span().1)).collect();
            for window in class {
                let mut entry = [[0.0; 2 * PASS]; DEGREES];
                for (k, (&(s, gain), shapes)) in frequencies.iter().zip(&shapes).enumerate() {
                    let delay = gain * delay(s, window.span().0 - advance);
                    for (entry, shape) in
                        entry.iter_mut().zip(self.factor.transforms(s, window.span(), shapes))
                    {
                        (entry[2 * k], entry[2 * k + 1]) = ((shape * delay).re, (shape * delay).im);
                    }
                }
                table.push(entry);
            }
        }
        table
    }
}

/// Tile by tile.
fn add_transpose(matrix: &mut Mat<Complex64>) {
    const TILE: usize = 32;
    let n = matrix.nrows();
    for (left, top) in
        (0..n).step_by(TILE).flat_map(|left| (0..=left).step_by(TILE).map(move |top| (left, top)))
    {
        for j in left..n.min(left + TILE) {
            for i in top..(j + 1).min(top + TILE) {
                matrix[(j, i)] = matrix[(j, i)] + matrix[(i, j)];
                matrix[(i, j)] = matrix[(j, i)];
            }
        }
    }
}
