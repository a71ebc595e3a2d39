//! Solving with the Jacobian `W_0·G' + F'` of a step.

use super::diagonal::Diagonal;
use super::newton::{Point, Terms};
use super::term::{RealTerm, Slopes};
use crate::algebra::{add_scaled, all_finite, gmres, norm, peak, small};
use crate::error::Result;
use crate::solution::Stats;
use std::cell::RefCell;

/// Newton needs only this much of each linear solve.
const FORCING: f64 = 1e-4;

#[derive(Default)]
pub(super) struct Jacobian {
    integrand: Slopes,
    reaction: Slopes,
    /// The factors of a small Jacobian. They serve later steps too, while Newton stays fast.
    lu: Vec<f64>,
    pivots: Vec<usize>,
    pub usable: bool,
}

impl Jacobian {
    /// Linearises at `point`. Afterwards `usable` is false if the Jacobian is singular.
    pub fn refresh(
        &mut self,
        block: &Diagonal,
        terms: &mut Terms<'_>,
        times: &[f64],
        point: &Point,
        scales: &[f64],
    ) -> Result<()> {
        let small = block.matrix.is_some();
        if small || terms.integrand.has_cheap_slopes() {
            terms.integrand.linearise(times, &point.u, &point.integrand, scales, &mut self.integrand)?;
        }
        if let Some(reaction) =
            terms.reaction.as_mut().filter(|reaction| small || reaction.has_cheap_slopes())
        {
            reaction.linearise(times, &point.u, &point.reaction, scales, &mut self.reaction)?;
        }
        self.usable = all_finite(&self.integrand.rows) && all_finite(&self.reaction.rows);
        if let Some(matrix) = &block.matrix {
            self.usable &= self.factorise(matrix, block.size);
        }
        Ok(())
    }

    fn factorise(&mut self, matrix: &[f64], n: usize) -> bool {
        self.lu.clear();
        self.lu.resize(n * n, 0.0);
        self.pivots.resize(n, 0);
        let (inner, outer) = (&self.integrand, &self.reaction);
        for (i, row) in self.lu.chunks_exact_mut(n).enumerate() {
            for (k, slopes) in inner.rows.chunks_exact(inner.width).enumerate() {
                add_scaled(&mut row[k - k % inner.width..], matrix[i * n + k], slopes);
            }
            if outer.width > 0 {
                add_scaled(
                    &mut row[i - i % outer.width..],
                    1.0,
                    &outer.rows[i * outer.width..][..outer.width],
                );
            }
        }
        small::factor(&mut self.lu, &mut self.pivots)
    }

    /// The sign of the determinant, where it is known.
    pub fn orientation(&self) -> Option<bool> {
        (self.usable && !self.pivots.is_empty()).then(|| small::keeps_orientation(&self.lu, &self.pivots))
    }

    /// The reciprocal of a Jacobian of one number.
    pub fn scalar_inverse(&self) -> Option<f64> {
        small::reciprocal(&self.lu).filter(|_| self.usable)
    }

    /// Writes the solution of `J·update = residual` at `point`.
    #[inline]
    pub fn solve(
        &self,
        block: &Diagonal,
        terms: &mut Terms<'_>,
        times: &[f64],
        point: &Point,
        update: &mut [f64],
        stats: &mut Stats,
    ) -> Result<()> {
        if self.solve_directly(&point.residual, update, stats) {
            Ok(())
        } else {
            self.iterate(block, terms, times, point, update, stats)
        }
    }

    /// Solves with the factors, if there are any.
    #[inline]
    pub fn solve_directly(&self, rhs: &[f64], x: &mut [f64], stats: &mut Stats) -> bool {
        let factorised = self.usable && !self.pivots.is_empty();
        if factorised {
            stats.solves += 1;
            x.iter_mut().zip(rhs).for_each(|(x, rhs)| *x = *rhs);
            small::solve(&self.lu, &self.pivots, x);
        }
        factorised
    }

    /// GMRES, preconditioned by the factors of `W_0`, or by `F'` where that part is the larger.
    fn iterate(
        &self,
        block: &Diagonal,
        terms: &mut Terms<'_>,
        times: &[f64],
        point: &Point,
        update: &mut [f64],
        stats: &mut Stats,
    ) -> Result<()> {
        let n = block.size;
        let stats = RefCell::new(stats);
        let (mut inner, mut outer) = (vec![0.0; n], vec![0.0; n]);
        let mut parts = |v: &[f64], out: &mut [f64]| -> Result<f64> {
            directional(
                &mut terms.integrand,
                &self.integrand,
                times,
                (&point.u, &point.integrand),
                v,
                &mut inner,
            )?;
            block.apply(&inner, out, &mut stats.borrow_mut())?;
            let convolved = norm(out);
            if let Some(reaction) = &mut terms.reaction {
                directional(reaction, &self.reaction, times, (&point.u, &point.reaction), v, &mut outer)?;
                add_scaled(out, 1.0, &outer);
            }
            Ok(convolved - norm(&outer))
        };
        let convolution_leads = parts(&point.residual, update)? >= 0.0;
        let leading = if convolution_leads { &self.integrand } else { &self.reaction };
        let diagonal: Vec<f64> =
            if leading.width == 0 { vec![1.0; n] } else { (0..n).map(|i| leading.diagonal(i)).collect() };
        let least = 1e-3 * peak(&diagonal);
        let precondition = |x: &mut [f64]| {
            if convolution_leads {
                block.precondition(x, &mut stats.borrow_mut())?;
            }
            if least > 0.0 {
                x.iter_mut()
                    .zip(&diagonal)
                    .for_each(|(x, slope)| *x /= slope.abs().max(least).copysign(*slope));
            }
            Ok(())
        };
        update.fill(0.0);
        let outcome =
            gmres(|v, out| parts(v, out).map(drop), precondition, &point.residual, update, FORCING)?;
        if outcome.residual > 0.9 {
            // No direction was found, which must not pass for a small update.
            update.fill(f64::NAN);
        }
        Ok(())
    }
}

/// The derivative of `term` along `v`: from its slopes, or else by one difference.
fn directional(
    term: &mut RealTerm<'_>,
    slopes: &Slopes,
    times: &[f64],
    (u, value): (&[f64], &[f64]),
    v: &[f64],
    out: &mut [f64],
) -> Result<()> {
    if slopes.width > 0 {
        slopes.apply(v, out);
        return Ok(());
    }
    let size = if peak(u) > 1e-200 { peak(u) } else { 1.0 };
    let step = 1e-7 * size / peak(v).max(1e-200);
    let shifted: Vec<f64> = u.iter().zip(v).map(|(u, v)| u + step * v).collect();
    term.evaluate(times, &shifted, out)?;
    out.iter_mut().zip(value).for_each(|(out, value)| *out = (*out - value) / step);
    Ok(())
}
