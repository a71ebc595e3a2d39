//! Convolution quadrature the slow way, sharing no code with the crate: weights from a heavily
//! oversampled circle and a general eigensolver, and O(N²) sums.

use parcq::faer::Mat;
use parcq::faer::linalg::solvers::{DenseSolveCore, Solve};
use parcq::{Complex64, Method, Solver};
use std::f64::consts::TAU;

pub type Matrix = Mat<Complex64>;

pub struct Naive {
    method: Method,
    step: f64,
    /// The Butcher matrix and weights.
    tableau: Option<(Matrix, Matrix)>,
    pub times: Vec<f64>,
    pub stages: usize,
    pub blocks: usize,
    /// The circle's radius is `exp(-damping/blocks)`.
    pub damping: f64,
}

impl Naive {
    pub fn new(method: &Method, t_end: f64, steps: usize) -> Self {
        let times = Solver::new(method.clone(), t_end, steps).sample_times().unwrap();
        let nodes = Solver::new(method.clone(), 1.0, 1).sample_times().unwrap();
        let tableau = matches!(method, Method::Radau(_) | Method::Gauss(_) | Method::Lobatto(_))
            .then(|| tableau(method, &nodes));
        let stages = tableau.as_ref().map_or(1, |(a, _)| a.nrows());
        Self {
            method: method.clone(),
            step: t_end / steps as f64,
            tableau,
            blocks: times.len() / stages,
            times,
            stages,
            damping: 3.0,
        }
    }

    /// The inverse of `δ(ζ)`.
    fn symbol(&self, zeta: Complex64) -> Matrix {
        let bdf = |order: i32| (1..=order).map(|k| (1.0 - zeta).powi(k) / k as f64).sum();
        let scalar = match (&self.tableau, &self.method) {
            (Some((a, b)), _) => {
                return Mat::from_fn(self.stages, self.stages, |i, j| {
                    a[(i, j)] + zeta / (1.0 - zeta) * b[(0, j)]
                });
            }
            (_, Method::Trapezoidal) => 2.0 * (1.0 - zeta) / (1.0 + zeta),
            (_, method) => bdf(method.to_string()[3..].parse().unwrap()),
        };
        Mat::from_fn(1, 1, |_, _| 1.0 / scalar)
    }

    pub fn weights(&self, kernel: impl Fn(Complex64) -> Matrix) -> Vec<Matrix> {
        let span = self.blocks.max(24);
        let (count, rate) = ((13 * span).next_power_of_two(), self.damping / span as f64);
        let ((rows, cols), m) = (kernel(Complex64::ONE * 3.0).shape(), self.stages);
        let mut entries = vec![Vec::with_capacity(count); m * m * rows * cols];
        for l in 0..count {
            let turn = if 2 * l < count { l as f64 } else { l as f64 - count as f64 };
            let eigen = self.symbol(Complex64::new(-rate, TAU * turn / count as f64).exp()).eigen().unwrap();
            let (right, left) = (eigen.U(), eigen.U().partial_piv_lu().inverse());
            let values: Vec<Matrix> = (0..m).map(|k| kernel(1.0 / (eigen.S()[k] * self.step))).collect();
            for (index, entry) in entries.iter_mut().enumerate() {
                let (i, j) = (index / (m * cols), index % (m * cols));
                entry.push(
                    (0..m)
                        .map(|k| right[(i / rows, k)] * left[(k, j / cols)] * values[k][(i % rows, j % cols)])
                        .sum::<Complex64>(),
                );
            }
        }
        let fft = rustfft::FftPlanner::new().plan_fft_forward(count);
        entries.iter_mut().for_each(|entry| fft.process(entry));
        let weight = |n: usize| {
            Mat::from_fn(m * rows, m * cols, |i, j| {
                entries[i * m * cols + j][n] * (rate * n as f64).exp() / count as f64
            })
        };
        (0..self.blocks).map(weight).collect()
    }

    pub fn scalar_weights(&self, kernel: impl Fn(Complex64) -> Complex64) -> Vec<Matrix> {
        self.weights(|s| Mat::from_fn(1, 1, |_, _| kernel(s)))
    }

    /// One column per block, from values at [`Self::times`].
    pub fn blocks_of<T: Copy + Into<Complex64>>(&self, samples: &[T]) -> Vec<Matrix> {
        samples
            .chunks(samples.len() / self.blocks)
            .map(|block| Mat::from_fn(block.len(), 1, |i, _| block[i].into()))
            .collect()
    }

    pub fn sample<T: Copy + Into<Complex64>>(&self, f: impl Fn(f64) -> Vec<T>) -> Vec<Matrix> {
        self.blocks_of(&self.times.iter().flat_map(|&t| f(t)).collect::<Vec<_>>())
    }

    /// The values on the grid, one point after the other.
    pub fn on_grid(&self, blocks: &[Matrix]) -> Vec<Complex64> {
        let Some((a, b)) = &self.tableau else { return flatten(blocks) };
        let (output, d) = (b * a.partial_piv_lu().inverse(), blocks[0].nrows() / self.stages);
        let mut values = vec![Complex64::ZERO; d];
        for block in blocks {
            for i in 0..d {
                let start = values[values.len() - d];
                values.push(
                    start
                        + (0..self.stages)
                            .map(|k| output[(0, k)] * (block[(k * d + i, 0)] - start))
                            .sum::<Complex64>(),
                );
            }
        }
        values
    }
}

pub fn flatten(blocks: &[Matrix]) -> Vec<Complex64> {
    blocks.iter().flat_map(|block| block.col_as_slice(0)).copied().collect()
}

fn partial_sum(weights: &[Matrix], data: &[Matrix], n: usize) -> Matrix {
    let mut sum = vec![Complex64::ZERO; weights[0].nrows()];
    for (j, block) in data.iter().enumerate().take(n + 1) {
        for (k, x) in block.col_as_slice(0).iter().enumerate() {
            sum.iter_mut().zip(weights[n - j].col_as_slice(k)).for_each(|(sum, w)| *sum += w * x);
        }
    }
    Mat::from_fn(sum.len(), 1, |i, _| sum[i])
}

pub fn convolve(weights: &[Matrix], data: &[Matrix]) -> Vec<Matrix> {
    (0..data.len()).map(|n| partial_sum(weights, data, n)).collect()
}

pub fn march(weights: &[Matrix], rhs: &[Matrix]) -> Vec<Matrix> {
    let (factors, mut solution) = (weights[0].partial_piv_lu(), Vec::new());
    for (n, f) in rhs.iter().enumerate() {
        solution.push(factors.solve(f - partial_sum(weights, &solution, n)));
    }
    solution
}

/// From the simplifying assumptions, in powers centred on the step.
fn tableau(method: &Method, c: &[f64]) -> (Matrix, Matrix) {
    let m = c.len();
    let power = |x: f64, k: usize| Complex64::from((2.0 * x - 1.0).powi(k as i32));
    let integral = |end: f64, k: usize| (power(end, k + 1) - power(0.0, k + 1)) / (2.0 * (k + 1) as f64);
    let mut conditions = Mat::from_fn(m, m, |j, k| power(c[j], k));
    let b = Mat::from_fn(1, m, |_, k| integral(1.0, k)) * conditions.full_piv_lu().inverse();
    let mut targets = Mat::from_fn(m, m, |i, k| integral(c[i], k));
    if let Method::Lobatto(_) = method {
        conditions.col_mut(m - 1).fill(Complex64::ZERO);
        conditions[(0, m - 1)] = Complex64::ONE;
        targets.col_mut(m - 1).fill(b[(0, 0)]);
    }
    (targets * conditions.full_piv_lu().inverse(), b)
}
