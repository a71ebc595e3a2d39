//! The diagonal block `W_0`, on all stages of a step.
//!
//! With the eigenvalues `z` of `δ(0)`, their eigenvectors `v` and duals `v*`, one of each conjugate pair,
//!
//! ```text
//! W_0⁻¹ = Σ Re(v·v* ⊗ K(z/τ)⁻¹).
//! ```

use super::projection::EarlierSolves;
use crate::algebra::{ZERO, add_scaled, dot, peak, small};
use crate::error::{Error, Result};
use crate::kernel::{Field, Inverse, Value};
use crate::plan::Stats;
use crate::scheme::Mode;
use crate::weights::in_time::Filters;
use num_complex::Complex64;

/// Blocks of up to this many unknowns are held as one plain matrix.
const SMALL: usize = 64;

pub(crate) struct Diagonal {
    pub size: usize,
    pub dimension: usize,
    /// Whether the kernel acts on each component by itself.
    pub is_diagonal: bool,
    /// The stages decouple along the eigenvectors of the method: one solve per conjugate pair.
    modes: Vec<(Mode, Inverse)>,
    /// The unknowns of a mode. A kernel in time has one mode for all stages, and none if it is small.
    pub width: usize,
    frequency: Complex64,
    /// The whole block by rows, if it is small.
    pub matrix: Option<Vec<f64>>,
    factors: Option<(Vec<f64>, Vec<usize>)>,
}

impl Diagonal {
    /// From the kernel's `values` at the `modes`' frequencies.
    pub fn new(modes: Vec<Mode>, values: Vec<Value>, step: f64, dimension: usize) -> Result<Self> {
        let size = dimension * modes[0].left.len();
        let is_diagonal = matches!(values[0], Value::Scalar(_) | Value::Diagonal(_));
        let mut matrix =
            (size <= SMALL && !matches!(values[0], Value::Operator(_))).then(|| vec![0.0; size * size]);
        if let Some(matrix) = &mut matrix {
            for (mode, value) in modes.iter().zip(&values) {
                for (a, b) in (0..mode.left.len().pow(2)).map(|k| (k / mode.left.len(), k % mode.left.len()))
                {
                    let weight = mode.right[a] * mode.left[b];
                    value.for_each_entry(dimension, |i, j, entry| {
                        matrix[(a * dimension + i) * size + b * dimension + j] += (weight * entry).re
                    });
                }
            }
        }
        let invert = |(mode, value): (Mode, Value)| {
            Inverse::new(value, mode.eigenvalue / step, dimension, field_of(&mode))
                .map(|inverse| (mode, inverse))
        };
        let modes = modes.into_iter().zip(values).map(invert).collect::<Result<Vec<_>>>()?;
        let (factors, frequency) = (matrix.clone().and_then(small_factors), modes[0].1.frequency);
        Ok(Self { size, dimension, is_diagonal, modes, width: dimension, frequency, matrix, factors })
    }

    /// Of a kernel in time, whose stages do not decouple.
    pub fn of_filters(filters: &Filters, step: f64) -> Result<Self> {
        let (dimension, size) = (filters.rows, filters.stages * filters.rows);
        let is_diagonal = filters.terms.iter().flat_map(|(_, entries)| entries).all(|own| own.row == own.col);
        if size > SMALL {
            return Ok(Self {
                dimension,
                is_diagonal,
                ..Self::of_matrix(filters.first_weight()?, size, step.recip())?
            });
        }
        let mut matrix = vec![0.0; size * size];
        filters.for_first_weight(|row, col, weight| matrix[row * size + col] += weight);
        let (factors, frequency) = (small_factors(matrix.clone()), step.recip().into());
        Ok(Self {
            size,
            dimension,
            is_diagonal,
            modes: Vec::new(),
            width: size,
            frequency,
            matrix: Some(matrix),
            factors,
        })
    }

    /// A real matrix as a block of its own. `frequency` names it in errors.
    pub fn of_matrix(value: Value, dimension: usize, frequency: f64) -> Result<Self> {
        Self::new(vec![Mode::single(frequency.into())], vec![value], 1.0, dimension)
    }

    /// Whether no mode is a dense matrix or an operator.
    pub fn is_sparse(&self) -> bool {
        let is_sparse =
            |value| matches!(value, Some(&(Value::Scalar(_) | Value::Diagonal(_) | Value::Sparse(_))));
        self.matrix.is_none() && self.modes.iter().all(|(_, inverse)| is_sparse(inverse.value()))
    }

    /// The block whose modes have the values that `map` makes of these, which must be [sparse](Self::is_sparse).
    pub fn map_modes(&self, mut map: impl FnMut(&Value) -> Result<Value>) -> Result<Self> {
        let mut modes = Vec::new();
        for (mode, inverse) in &self.modes {
            let value = map(inverse.value().expect("a sparse value is kept"))?;
            modes.push((
                mode.clone(),
                Inverse::of_jacobian(value, inverse.frequency, self.width, field_of(mode))?,
            ));
        }
        Ok(Self { modes, is_diagonal: false, matrix: None, factors: None, ..*self })
    }

    /// Finds the least singular value of the modes that have no direct solve. Returns the products spent.
    pub fn measure_smallest(&mut self) -> Result<usize> {
        self.modes.iter_mut().map(|(_, inverse)| inverse.measure_smallest()).sum()
    }

    /// The least singular value among the modes, each scaled by `factor` at its frequency.
    pub fn smallest(&self, factor: impl Fn(Complex64) -> f64) -> f64 {
        self.modes
            .iter()
            .map(|(_, inverse)| inverse.smallest * factor(inverse.frequency))
            .fold(f64::INFINITY, f64::min)
    }

    pub fn is_invertible(&self) -> bool {
        let (Some(matrix), true) = (&self.matrix, self.modes.is_empty()) else {
            return self.smallest(|_| 1.0) > 0.0;
        };
        let value =
            Value::Dense(faer::Mat::from_fn(self.size, self.size, |i, j| matrix[i * self.size + j].into()));
        self.factors.is_some()
            && Inverse::new(value, self.frequency, self.size, Field::Real).is_ok_and(|own| own.smallest > 0.0)
    }

    /// The typical singular value over the least, at the worst mode that can be inverted.
    pub fn condition(&self) -> f64 {
        let invertible = self.modes.iter().filter(|(_, inverse)| inverse.smallest > 0.0);
        invertible.map(|(_, inverse)| inverse.size / inverse.smallest).fold(1.0, f64::max)
    }

    /// The size of a typical singular value.
    pub fn typical(&self) -> f64 {
        let of_modes = self.modes.iter().map(|(_, inverse)| inverse.size).reduce(f64::min);
        of_modes
            .unwrap_or_else(|| self.matrix.as_deref().map_or(0.0, peak) / (self.size / self.dimension) as f64)
    }

    /// The reciprocal of a block of one number.
    pub fn scalar_inverse(&self) -> Option<f64> {
        self.factors.as_ref().and_then(|(lu, _)| small::reciprocal(lu))
    }

    pub fn singular(&self) -> Error {
        Error::Singular { frequency: self.frequency }
    }

    #[inline]
    pub fn apply(&self, x: &[f64], y: &mut [f64], stats: &mut Stats) -> Result<()> {
        stats.solve_matvecs += self.modes.len().max(1);
        if let Some(matrix) = &self.matrix {
            y.iter_mut().zip(matrix.chunks_exact(self.size)).for_each(|(y, row)| *y = dot(row, x));
            return Ok(());
        }
        if let Some(scalars) = self.scalar_weights() {
            y.fill(0.0);
            for (y, row) in y.chunks_exact_mut(self.width).zip(scalars.chunks_exact(self.size / self.width)) {
                row.iter().zip(x.chunks_exact(self.width)).for_each(|(&weight, x)| add_scaled(y, weight, x));
            }
            return Ok(());
        }
        y.copy_from_slice(x);
        self.by_modes(y, |_, inverse, part| {
            let given = part.to_vec();
            inverse.apply(&given, part)
        })
    }

    /// The weights between the stages, by rows, if the kernel is a scalar.
    fn scalar_weights(&self) -> Option<Vec<f64>> {
        let (m, mut weights) = (self.size / self.width, Vec::new());
        for (mode, inverse) in &self.modes {
            let Some(Value::Scalar(value)) = inverse.value() else { return None };
            weights.resize(m * m, 0.0);
            (0..m * m).for_each(|k| weights[k] += (mode.right[k / m] * mode.left[k % m] * value).re);
        }
        Some(weights)
    }

    /// The whole block by rows.
    pub fn entries(&self) -> Result<Vec<f64>> {
        let n = self.size;
        let (mut entries, mut column) = (vec![0.0; n * n], vec![0.0; n]);
        for j in 0..n {
            let unit: Vec<f64> = (0..n).map(|i| f64::from(i == j)).collect();
            self.apply(&unit, &mut column, &mut Stats::default())?;
            column.iter().enumerate().for_each(|(i, entry)| entries[i * n + j] = *entry);
        }
        Ok(entries)
    }

    /// Applies the inverse, or the best approximation of it at hand.
    pub fn precondition(&self, x: &mut [f64], stats: &mut Stats) -> Result<()> {
        stats.solves += self.modes.len();
        self.by_modes(
            x,
            |_, inverse, x| if inverse.smallest > 0.0 { inverse.precondition(x) } else { Ok(()) },
        )
    }

    /// Room for the solves of a march, for each mode that needs iterations.
    pub(crate) fn no_solves_yet(&self) -> Vec<Option<EarlierSolves>> {
        let of_mode =
            |(_, inverse): &(Mode, Inverse)| (!inverse.is_direct()).then(|| EarlierSolves::new(self.width));
        self.modes.iter().map(of_mode).collect()
    }

    /// Replaces `x` by the solution. An iterative solve goes to `tolerance`, from the `earlier` ones or else from `guess`.
    #[inline]
    pub(crate) fn solve(
        &self,
        x: &mut [f64],
        (earlier, guess): (&mut [Option<EarlierSolves>], &[f64]),
        tolerance: f64,
        stats: &mut Stats,
    ) -> Result<()> {
        stats.solves += self.modes.len().max(1);
        if let Some((lu, pivots)) = &self.factors {
            small::solve(lu, pivots, x);
            return Ok(());
        }
        let mut earlier = earlier.iter_mut();
        self.by_modes(x, |mode, inverse, x| {
            stats.solve_matvecs += match earlier.next() {
                Some(Some(earlier)) => earlier.solve(inverse, x, tolerance)?,
                _ if inverse.is_direct() => inverse.solve(x, Vec::new(), tolerance)?,
                _ => inverse.solve(x, self.project(mode, guess), tolerance)?,
            };
            Ok(())
        })
    }

    fn project(&self, mode: &Mode, x: &[f64]) -> Vec<Complex64> {
        let mut projected = vec![ZERO; self.width];
        for (weight, stage) in mode.left.iter().zip(x.chunks_exact(self.width)) {
            projected.iter_mut().zip(stage).for_each(|(sum, x)| *sum += weight * x);
        }
        projected
    }

    fn by_modes(
        &self,
        x: &mut [f64],
        mut act: impl FnMut(&Mode, &Inverse, &mut [Complex64]) -> Result<()>,
    ) -> Result<()> {
        let parts: Vec<Vec<Complex64>> = self.modes.iter().map(|(mode, _)| self.project(mode, x)).collect();
        x.fill(0.0);
        for ((mode, inverse), mut part) in self.modes.iter().zip(parts) {
            act(mode, inverse, &mut part)?;
            for (weight, stage) in mode.right.iter().zip(x.chunks_exact_mut(self.width)) {
                stage.iter_mut().zip(&part).for_each(|(x, part)| *x += (weight * part).re);
            }
        }
        Ok(())
    }
}

fn field_of(mode: &Mode) -> Field {
    let is_real = mode.left.iter().all(|entry| entry.im == 0.0) && mode.eigenvalue.im == 0.0;
    if is_real { Field::Real } else { Field::Complex }
}

fn small_factors(mut matrix: Vec<f64>) -> Option<(Vec<f64>, Vec<usize>)> {
    let mut pivots = vec![0; matrix.len().isqrt()];
    small::factor(&mut matrix, &mut pivots).then_some((matrix, pivots))
}
