//! Matrices whose entries are `∫ μ(r)·exp(-s·r) dr`, with each `μ` a polynomial on a few windows.
//!
//! The geometry enters once, through the Legendre moments of `μ`. The integral over `r` is then
//! exact for every `s`: one rule at all frequencies, analytic in `s`, and decaying as it should
//! where `|s|·h` is large. Windows come from a fixed lattice, so many entries share each one.

use crate::Complex64;
use crate::algebra::map_all;
use crate::faer::Mat;
use pulp::Arch;
use std::array::from_fn;

/// Legendre polynomials per window.
pub(super) const DEGREES: usize = 8;
pub(super) type Moments = [f64; DEGREES];

/// Frequencies per pass over the moments: four complex numbers fill the widest SIMD register.
const PASS: usize = 4;

/// An interval of distances. Widths are powers of `2^(1/4)`, and starts are eighths of the width.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Window(u32);

impl Window {
    const POSITIONS: u32 = 1 << 24;

    fn width_of(class: u32) -> f64 {
        const ROOTS: [f64; 4] = [1.0, 1.189_207_115_002_721, std::f64::consts::SQRT_2, 1.681_792_830_507_429];
        ROOTS[class as usize % 4] * f64::from_bits((1023 - 48 + u64::from(class / 4)) << 52)
    }

    /// The narrowest window around `[low, high]`.
    pub fn covering(low: f64, high: f64) -> Self {
        let needed = ((high - low) * 8.0 / 7.0).max(8.0 * high / f64::from(Self::POSITIONS - 1));
        let class = (4.0 * (needed.log2() + 48.0)).ceil().clamp(0.0, 255.0) as u32;
        let width = Self::width_of(class);
        Self(
            class << 24
                | ((0.5 * (low + high - width) * 8.0 / width).round().max(0.0) as u32)
                    .min(Self::POSITIONS - 1),
        )
    }

    /// `[index, index + 1]·2^exponent`.
    pub fn dyadic(exponent: i32, index: u32) -> Self {
        Self(((4 * (exponent + 48)).clamp(0, 252) as u32) << 24 | (8 * index))
    }

    /// The start and the width.
    pub fn span(self) -> (f64, f64) {
        let width = Self::width_of(self.0 >> 24);
        (f64::from(self.0 % Self::POSITIONS) * width / 8.0, width)
    }
}

/// Windows from 0 to `longest`. The first ends before the `shortest` distance, so the distribution
/// is exact near `r = 0`, which decides the limit of large `s`. Then they double, up to a limit.
pub(super) fn ladder((shortest, longest): (f64, f64)) -> Vec<Window> {
    let widest = (longest / 2.7).log2().floor() as i32;
    let first = (shortest.log2().floor() as i32).clamp(widest - 24, widest);
    let doubling = (first..widest).map(|exponent| Window::dyadic(exponent, 1));
    let even = (1..)
        .map(|index| Window::dyadic(widest, index))
        .take(6)
        .take_while(|window| window.span().0 < longest);
    [Window::dyadic(first, 0)].into_iter().chain(doubling).chain(even).collect()
}

/// Adds a `mass` at `r` to the power moments of the window with this start and width.
pub(super) fn add_powers(powers: &mut Moments, (start, width): (f64, f64), r: f64, mut mass: f64) {
    for power in powers {
        *power += mass;
        mass *= 2.0 * (r - start) / width - 1.0;
    }
}

/// One window of one entry of a column.
pub(super) struct Piece {
    row: u32,
    /// The window, and later its place among all windows.
    window: u32,
    pub moments: Moments,
}

impl Piece {
    pub fn row(&self) -> usize {
        self.row as usize
    }

    /// The start and the width of its window, until it is part of a matrix.
    pub fn span(&self) -> (f64, f64) {
        Window(self.window).span()
    }

    /// From the moments of the powers of the coordinate that runs from -1 to 1 across `window`.
    pub fn from_powers(row: usize, window: Window, powers: Moments) -> Self {
        // Row n holds the moments of x^j·P_n, and Bonnet's recursion gives the next row.
        let (mut before, mut now, mut moments) = ([0.0; DEGREES], powers, [0.0; DEGREES]);
        for (n, moment) in moments.iter_mut().enumerate() {
            *moment = now[0];
            let (up, back) = ((2 * n + 1) as f64 / (n + 1) as f64, n as f64 / (n + 1) as f64);
            (before, now) = (now, from_fn(|j| up * now.get(j + 1).unwrap_or(&0.0) - back * before[j]));
        }
        Self { row: row as u32, window: window.0, moments }
    }

    /// The same `value` at every frequency: a mass at `r = 0`.
    pub fn constant(row: usize, value: f64) -> Self {
        Self {
            row: row as u32,
            window: Window::dyadic(-48, 0).0,
            moments: from_fn(|n| if n == 0 { value } else { 0.0 }),
        }
    }
}

pub(super) struct Retarded {
    rows: usize,
    /// If so, the columns hold the lower triangle.
    symmetric: bool,
    columns: Vec<Vec<Piece>>,
    windows: Vec<Window>,
}

impl Retarded {
    /// From the columns of the lower triangle.
    pub fn symmetric(columns: Vec<Vec<Piece>>) -> Self {
        Self { symmetric: true, ..Self::new(columns.len(), columns) }
    }

    pub fn new(rows: usize, mut columns: Vec<Vec<Piece>>) -> Self {
        let distinct = |mut windows: Vec<Window>| {
            windows.sort_unstable();
            windows.dedup();
            windows.shrink_to_fit();
            windows
        };
        let work = 16 * rows * columns.len();
        let of_column =
            |column: &Vec<Piece>| distinct(column.iter().map(|piece| Window(piece.window)).collect());
        let windows = distinct(map_all(&columns, work, of_column).concat());
        map_all(&mut columns, work, |column| {
            column.iter_mut().for_each(|piece| {
                piece.window = windows.partition_point(|window| window.0 < piece.window) as u32
            })
        });
        Self { rows, symmetric: false, columns, windows }
    }

    /// The matrix at each of `frequencies`, times its factor.
    pub fn assemble(&self, frequencies: &[(Complex64, Complex64)]) -> Vec<Mat<Complex64>> {
        frequencies.chunks(PASS).flat_map(|pass| self.pass(pass)).collect()
    }

    fn pass(&self, frequencies: &[(Complex64, Complex64)]) -> Vec<Mat<Complex64>> {
        let (table, work) = (self.transforms(frequencies), 16 * self.rows * self.columns.len());
        let mut matrices: Vec<Mat<Complex64>> =
            map_all(frequencies, work, |_| Mat::zeros(self.rows, self.columns.len()));
        let mut outputs: Vec<Vec<&mut [Complex64]>> =
            self.columns.iter().map(|_| Vec::with_capacity(PASS)).collect();
        for matrix in &mut matrices {
            let columns = matrix
                .col_iter_mut()
                .filter_map(|column| Some(column.try_as_col_major_mut()?.as_slice_mut()));
            outputs.iter_mut().zip(columns).for_each(|(output, column)| output.push(column));
        }
        let arch = Arch::new();
        map_all(self.columns.iter().zip(outputs), work, |(pieces, mut outputs)| {
            arch.dispatch(
                #[inline(always)]
                || {
                    for piece in pieces {
                        let mut sum = [0.0; 2 * PASS];
                        for (moment, values) in piece.moments.iter().zip(&table[piece.window as usize]) {
                            sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += moment * value);
                        }
                        for (output, parts) in outputs.iter_mut().zip(sum.chunks_exact(2)) {
                            output[piece.row as usize] += Complex64::new(parts[0], parts[1]);
                        }
                    }
                },
            );
        });
        if self.symmetric {
            map_all(&mut matrices, work, mirror);
        }
        matrices
    }

    /// Per window and degree, the Laplace transform of the polynomial with a unit moment.
    fn transforms(&self, frequencies: &[(Complex64, Complex64)]) -> Vec<[[f64; 2 * PASS]; DEGREES]> {
        let mut table = Vec::with_capacity(self.windows.len());
        for class in self.windows.chunk_by(|a, b| a.0 >> 24 == b.0 >> 24) {
            let shapes: Vec<_> =
                frequencies.iter().map(|(s, _)| legendre_transforms(0.5 * s * class[0].span().1)).collect();
            for window in class {
                let mut entry = [[0.0; 2 * PASS]; DEGREES];
                for (k, ((s, factor), shapes)) in frequencies.iter().zip(&shapes).enumerate() {
                    // What has decayed by 26 orders would only breed slow subnormal numbers.
                    let exponent = -s * window.span().0;
                    let delay = if exponent.re < -60.0 { Complex64::ZERO } else { factor * exponent.exp() };
                    for (entry, value) in entry.iter_mut().zip(shapes.map(|shape| shape * delay)) {
                        (entry[2 * k], entry[2 * k + 1]) = (value.re, value.im);
                    }
                }
                table.push(entry);
            }
        }
        table
    }
}

/// Copies the lower triangle to the upper one, tile by tile.
fn mirror(matrix: &mut Mat<Complex64>) {
    const TILE: usize = 32;
    let n = matrix.nrows();
    for (left, top) in
        (0..n).step_by(TILE).flat_map(|left| (0..=left).step_by(TILE).map(move |top| (left, top)))
    {
        for j in left..n.min(left + TILE) {
            (top..j.min(top + TILE)).for_each(|i| matrix[(i, j)] = matrix[(j, i)]);
        }
    }
}

/// `(n + ½)·∫ P_n(x)·exp(-z·(1 + x)) dx` over `[-1, 1]`, which is `(2n + 1)·(-1)^n·e^(-z)·i_n(z)` with
/// the modified spherical Bessel functions `i_n`.
pub(super) fn legendre_transforms(z: Complex64) -> [Complex64; DEGREES] {
    let mut scaled = [Complex64::ZERO; DEGREES + 1];
    if z.norm() > 10.0 {
        // The upward recurrence is stable while the order is below |z|.
        let echo = (-2.0 * z).exp();
        scaled[0] = (1.0 - echo) / (2.0 * z);
        scaled[1] = (1.0 + echo) / (2.0 * z) - scaled[0] / z;
        (1..DEGREES).for_each(|n| scaled[n + 1] = scaled[n - 1] - (2 * n + 1) as f64 / z * scaled[n]);
    } else {
        // The series for the two highest i_n(z)/z^n, and the downward recurrence.
        for n in [DEGREES, DEGREES - 1] {
            let nested = (1..=32)
                .rev()
                .fold(Complex64::ONE, |rest, k| 1.0 + rest * z * z / (2 * k * (2 * (n + k) + 1)) as f64);
            scaled[n] = nested / (0..=n).map(|k| (2 * k + 1) as f64).product::<f64>();
        }
        (1..DEGREES)
            .rev()
            .for_each(|n| scaled[n - 1] = z * z * scaled[n + 1] + (2 * n + 1) as f64 * scaled[n]);
        scaled.iter_mut().zip(0..).for_each(|(value, n)| *value *= z.powi(n) * (-z).exp());
    }
    from_fn(|n| scaled[n] * (2 * n + 1) as f64 * if n % 2 == 0 { 1.0 } else { -1.0 })
}
