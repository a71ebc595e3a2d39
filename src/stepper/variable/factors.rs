//! Newton's matrix, which the eigenvectors of the method take apart into one system for each pair of eigenvalues `z`:
//!
//! ```text
//! K(z/h)·G' + F'.
//! ```
//!
//! The stages of a kernel in time do not come apart, and make one system.

use super::linearisation::Linearisation;
use super::memory::Memory;
use crate::algebra::{ZERO, product, small};
use crate::error::{Error, Result};
use crate::kernel::{Field, Inverse, Value};
use crate::plan::settings::Settings;
use crate::scheme::Mode;
use crate::weights::exponentials::Matrix;
use faer::Mat;
use faer::sparse::{SparseColMat, Triplet};
use num_complex::Complex64;

/// Up to so many unknowns, factors cost no more than a few iterations.
pub(super) const SMALL: usize = 24;

#[derive(Default)]
pub(super) struct Factors {
    /// Those of all modes, one after the other.
    lu: Vec<Complex64>,
    pivots: Vec<usize>,
    large: Vec<Inverse>,
    /// The stages, the step and the version of the slopes that they are for.
    made_for: Option<(usize, f64, usize)>,
    is_regular: bool,
    projected: Vec<Complex64>,
}

impl Factors {
    /// Factorises unless that is done. Returns whether the matrix is regular.
    #[inline]
    pub fn prepare(
        &mut self,
        memory: &Memory<'_>,
        slopes: &Linearisation,
        settings: &Settings,
    ) -> Result<bool> {
        let (m, length) = (memory.rule.stages, memory.length);
        let serves = |(stages, step, version): (usize, f64, usize)| {
            (stages, version) == (m, slopes.version) && (step - length).abs() <= 1e-6 * length
        };
        if !self.made_for.is_some_and(serves) {
            self.made_for = None;
            self.is_regular = self.factorise(memory, slopes, settings)?;
            self.made_for = Some((m, length, slopes.version));
        }
        Ok(self.is_regular)
    }

    fn factorise(
        &mut self,
        memory: &Memory<'_>,
        slopes: &Linearisation,
        settings: &Settings,
    ) -> Result<bool> {
        let (d, modes) = (memory.coupled(), memory.modes());
        if d <= SMALL {
            self.lu.clear();
            self.lu.resize(modes.len() * d * d, ZERO);
            self.pivots.resize(modes.len() * d, 0);
            let mut all =
                modes.iter().zip(self.lu.chunks_exact_mut(d * d)).zip(self.pivots.chunks_exact_mut(d));
            return Ok(all.all(|((mode, lu), pivots)| {
                for_each_entry(memory, mode, slopes, |i, j, entry| lu[i * d + j] += entry);
                small::factor(lu, pivots)
            }));
        }
        self.large.clear();
        for mode in modes {
            let matrix = assemble(memory, mode, slopes, settings)?;
            let field = if mode.eigenvalue.im == 0.0 { Field::Real } else { Field::Complex };
            if !matrix.is_finite() {
                return Ok(false);
            }
            self.large.push(Inverse::of_jacobian(matrix, mode.eigenvalue / memory.length, d, field)?);
        }
        Ok(self.large.iter().all(Inverse::is_direct))
    }

    /// Replaces the stages `x` by the solution.
    #[inline]
    pub fn solve(&mut self, modes: &[Mode], x: &mut [f64]) -> Result<()> {
        let d = x.len() / modes[0].left.len();
        self.projected.clear();
        self.projected.resize(modes.len() * d, ZERO);
        for (k, (mode, own)) in modes.iter().zip(self.projected.chunks_exact_mut(d)).enumerate() {
            for (weight, stage) in mode.left.iter().zip(x.chunks_exact(d)) {
                own.iter_mut().zip(stage).for_each(|(sum, x)| *sum += weight * x);
            }
            match self.large.get(k) {
                Some(inverse) => inverse.precondition(own)?,
                None => small::solve(&self.lu[k * d * d..][..d * d], &self.pivots[k * d..][..d], own),
            }
        }
        x.fill(0.0);
        for (mode, own) in modes.iter().zip(self.projected.chunks_exact(d)) {
            for (weight, stage) in mode.right.iter().zip(x.chunks_exact_mut(d)) {
                stage.iter_mut().zip(own).for_each(|(x, own)| *x += weight.re * own.re - weight.im * own.im);
            }
        }
        Ok(())
    }
}

/// Those at one place add up.
#[inline]
fn for_each_entry(
    memory: &Memory<'_>,
    mode: &Mode,
    slopes: &Linearisation,
    mut visit: impl FnMut(usize, usize, Complex64),
) {
    let d = memory.expansion.dimension;
    for first in (0..memory.coupled()).step_by(d) {
        slopes.reaction.entries.iter().for_each(|&(i, j, slope)| visit(first + i, first + j, slope.into()));
    }
    memory.for_each_entry(mode, |i, first, k, entry| {
        slopes.integrand.row(k).iter().for_each(|&(_, j, slope)| visit(i, first + j, entry * slope))
    });
}

fn assemble(memory: &Memory<'_>, mode: &Mode, slopes: &Linearisation, settings: &Settings) -> Result<Value> {
    let (d, [inner, outer]) = (memory.coupled(), [&slopes.integrand.entries, &slopes.reaction.entries]);
    let is_dense = memory.matrices().any(|matrix| matches!(matrix, Matrix::Dense(_)));
    if is_dense || 4 * inner.len().max(outer.len()) > d * d {
        // Each mode of two marches keeps its matrix and its factors.
        settings.afford(32.0 * (d * d) as f64 * (2 * memory.modes().len() + 1) as f64)?;
        let mut matrix = Mat::zeros(d, d);
        if is_dense && inner.len() > 8 * d && !memory.has_tape() {
            let mut derivative = Mat::<Complex64>::zeros(d, d);
            inner.iter().for_each(|&(i, j, slope)| derivative[(i, j)] += slope);
            memory.for_each_entry(mode, |i, _, j, entry| matrix[(i, j)] += entry);
            matrix = product(matrix.as_ref(), derivative.as_ref());
            outer.iter().for_each(|&(i, j, slope)| matrix[(i, j)] += slope);
        } else {
            for_each_entry(memory, mode, slopes, |i, j, entry| matrix[(i, j)] += entry);
        }
        return Ok(Value::Dense(matrix));
    }
    let (mut diagonal, mut entries) = (vec![ZERO; d], Vec::new());
    for_each_entry(memory, mode, slopes, |i, j, entry| match i == j {
        true => diagonal[i] += entry,
        false => entries.push(Triplet::new(i, j, entry)),
    });
    if entries.is_empty() {
        return Ok(Value::Diagonal(diagonal));
    }
    entries.extend(diagonal.into_iter().enumerate().map(|(i, entry)| Triplet::new(i, i, entry)));
    let matrix = SparseColMat::try_new_from_triplets(d, d, &entries);
    matrix.map(Value::from).map_err(|error| Error::invalid("Jacobian", error.to_string()))
}
