//! Solving with the Jacobian `W_0·G' + F'` of a step.

use super::branch::{MOST_ROWS, is_regular};
use super::diagonal::Diagonal;
use super::slopes::Slopes;
use super::sparse_jacobian::SparseFactors;
use super::system::{Lead, Point, System};
use super::term::{RealTerm, Terms};
use crate::algebra::{add_scaled, gmres, norm, peak, small, solve_one};
use crate::error::{Place, Result};
use crate::plan::Stats;
use faer::MatRef;
use faer::linalg::solvers::PartialPivLu;
use std::cell::RefCell;

/// Newton needs only this much of each linear solve.
const FORCING: f64 = 1e-4;
/// The most unknowns that are factorised when GMRES is slow.
const MOST_FACTORISED: usize = 4096;

/// The sign of a determinant.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Orientation {
    Positive,
    Negative,
}

#[derive(Default)]
pub(crate) struct Jacobian {
    integrand: Slopes,
    reaction: Slopes,
    /// `W_0·G'` by rows, where the Jacobian is factorised.
    convolved: Vec<f64>,
    /// The factors of a small Jacobian. They serve later steps too, while Newton stays fast.
    lu: Vec<f64>,
    pivots: Vec<usize>,
    /// `W_0` by rows and the factors, for a larger system on which GMRES was slow.
    large_block: Option<Vec<f64>>,
    large: Option<PartialPivLu<f64>>,
    sparse: Option<SparseFactors>,
    /// Whether no solve has come since the last refresh.
    is_fresh: bool,
    /// Room for the test of the branch.
    live: Vec<usize>,
    parts: [Vec<f64>; 2],
    pub usable: bool,
    /// Whose given Jacobian was not finite at the last refresh.
    pub not_finite: Option<Place>,
}

impl Jacobian {
    #[inline]
    pub fn is_factorised(&self, block: &Diagonal) -> bool {
        self.is_dense(block) || self.is_costly()
    }

    #[inline]
    fn is_dense(&self, block: &Diagonal) -> bool {
        block.matrix.is_some() || self.large_block.is_some()
    }

    /// Whether new factors cost as much as many iterations.
    #[inline]
    pub fn is_costly(&self) -> bool {
        self.sparse.is_some()
    }

    /// The part of a residual at `u` that rounding in a stiff sparse term explains.
    #[inline]
    pub fn rounding(&self, u: &[f64]) -> f64 {
        self.sparse.as_ref().map_or(0.0, |factors| 4.0 * f64::EPSILON * factors.norm * peak(u))
    }

    /// Linearises at `point`. Afterwards `usable` is false if the Jacobian is singular.
    pub fn refresh(&mut self, system: System<'_>, terms: &mut Terms<'_>, point: &Point) -> Result<()> {
        let (System { block, times, scales, .. }, whole) = (system, self.is_dense(system.block));
        let reaction = terms.reaction.as_mut().map(|term| (term, &point.reaction, &mut self.reaction));
        (self.usable, self.not_finite) = (true, None);
        for (term, value, slopes) in
            [(&mut terms.integrand, &point.integrand, &mut self.integrand)].into_iter().chain(reaction)
        {
            if whole || term.has_cheap_slopes() {
                term.linearise(times, &point.u, value, scales, slopes)?;
            }
            if whole || (slopes.are_sparse() && 4 * slopes.iter().count() > block.size * block.dimension) {
                slopes.fill_in(block.size, block.size / times.len());
            }
            if !slopes.are_finite() {
                self.usable = false;
                self.not_finite = term.has_jacobian().then(|| (term.place)(times[times.len() - 1]));
            }
        }
        if whole && self.usable {
            self.usable = self.factorise(block, system.shares());
        }
        let both = [Some(&self.integrand), terms.reaction.as_ref().map(|_| &self.reaction)];
        let is_sparse = both.iter().flatten().any(|slopes| slopes.are_sparse())
            && both.iter().flatten().all(|slopes| slopes.are_sparse() || (1..=2).contains(&slopes.width));
        (self.sparse, self.is_fresh) = (None, true);
        if is_sparse && self.usable && block.is_sparse() {
            self.usable = self
                .sparse
                .insert(SparseFactors::new(system, &self.integrand, &self.reaction)?)
                .block
                .is_invertible();
        }
        Ok(())
    }

    fn factorise(&mut self, block: &Diagonal, (inner_share, outer_share): (f64, f64)) -> bool {
        let (n, inner, outer) = (block.size, &self.integrand, &self.reaction);
        let Some(matrix) = block.matrix.as_ref().or(self.large_block.as_ref()) else { return false };
        self.convolved.clear();
        self.convolved.resize(n * n, 0.0);
        for (row, weights) in self.convolved.chunks_exact_mut(n).zip(matrix.chunks_exact(n)) {
            for (k, slopes) in
                inner.rows.chunks_exact(inner.width).enumerate().filter(|(k, _)| weights[*k] != 0.0)
            {
                add_scaled(&mut row[k - k % inner.width..], inner_share * weights[k], slopes);
            }
        }
        self.lu.clone_from(&self.convolved);
        for (i, slopes) in outer.rows.chunks_exact(outer.width.max(1)).enumerate() {
            add_scaled(&mut self.lu[i * n + i - i % outer.width..], outer_share, slopes);
        }
        if block.matrix.is_none() {
            let factors = MatRef::from_row_major_slice(&self.lu, n, n).partial_piv_lu();
            return self
                .large
                .insert(factors)
                .U()
                .diagonal()
                .column_vector()
                .iter()
                .all(|pivot| pivot.is_normal());
        }
        self.pivots.resize(n, 0);
        small::factor(&mut self.lu, &mut self.pivots)
    }

    /// The rows of the test of the branch. Where `F` leads, the stages are taken as equal and the
    /// last one is tested: the complex eigenvalues of a method must not hide a real one.
    fn tested_rows(system: System<'_>) -> usize {
        if system.lead == Lead::Reaction { system.block.dimension } else { system.block.size }
    }

    /// Whether [`Self::is_on_branch`] can tell.
    pub fn tells_branch(&self, system: System<'_>) -> bool {
        self.is_dense(system.block) && Self::tested_rows(system) <= MOST_ROWS
    }

    /// The test of [`is_regular`] on the components that moved from `before` to `root`. The others
    /// may well rest at an unstable equilibrium.
    pub fn is_on_branch(
        &mut self,
        system: System<'_>,
        terms: &Terms<'_>,
        before: &[f64],
        root: &[f64],
    ) -> bool {
        if !self.tells_branch(system) {
            return true;
        }
        let (n, rows, outer_share) = (system.block.size, Self::tested_rows(system), system.shares().1);
        self.live.clear();
        self.live.extend((n - rows..n).filter(|&i| root[i] != before[i % before.len()]));
        let [whole, leading] = &mut self.parts;
        whole.clear();
        leading.clear();
        for &i in &self.live {
            for &j in &self.live {
                let inner: f64 = self.convolved[i * n..][..n].iter().skip(j + rows - n).step_by(rows).sum();
                let outer = outer_share * self.reaction.entry(i, j);
                whole.push(inner + outer);
                leading.push(if system.lead == Lead::Reaction { outer } else { inner });
            }
        }
        let is_identity = system.lead == Lead::Reaction && terms.reacts_with_identity();
        is_regular(whole, (!is_identity).then_some(leading))
    }

    /// Known only for a small Jacobian.
    pub fn orientation(&self) -> Option<Orientation> {
        (self.usable && !self.pivots.is_empty()).then(|| {
            if small::keeps_orientation(&self.lu, &self.pivots) {
                Orientation::Positive
            } else {
                Orientation::Negative
            }
        })
    }

    /// The reciprocal of a Jacobian of one number.
    pub fn scalar_inverse(&self) -> Option<f64> {
        small::reciprocal(&self.lu).filter(|_| self.usable)
    }

    /// Writes the solution of `J·update = residual` at `point`.
    #[inline]
    pub fn solve(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        point: &Point,
        update: &mut [f64],
        stats: &mut Stats,
    ) -> Result<()> {
        if self.solve_directly(&point.residual, update, stats) {
            return Ok(());
        }
        if let Some(SparseFactors { block, .. }) = &self.sparse {
            // Newton counts on fresh factors being exact, and those of decoupled stages are not.
            if std::mem::take(&mut self.is_fresh) && block.width < block.size {
                return self.iterate(system, terms, point, update, stats).map(drop);
            }
            update.copy_from_slice(&point.residual);
            return block.precondition(update, stats);
        }
        let real_and_uncoupled =
            self.integrand.width == 1 && (terms.reaction.is_none() || self.reaction.width == 1);
        if system.block.is_diagonal && real_and_uncoupled {
            return self.solve_by_component(system, &point.residual, update, stats);
        }
        let (block, iterations) = (system.block, self.iterate(system, terms, point, update, stats)?);
        if iterations > (block.size / 32).max(40) && block.size <= MOST_FACTORISED && block.is_diagonal {
            log::debug!("GMRES is slow; factorising the Jacobian from now on");
            self.large_block = Some(block.entries()?);
            self.refresh(system, terms, point)?;
            self.solve_directly(&point.residual, update, stats);
        }
        Ok(())
    }

    /// Solves with the factors, if there are any.
    #[inline]
    pub fn solve_directly(&self, rhs: &[f64], x: &mut [f64], stats: &mut Stats) -> bool {
        let factorised = self.usable && (!self.pivots.is_empty() || self.large.is_some());
        if factorised {
            stats.solves += 1;
            x.iter_mut().zip(rhs).for_each(|(x, rhs)| *x = *rhs);
            match &self.large {
                Some(factors) => solve_one(factors, x),
                None => small::solve(&self.lu, &self.pivots, x),
            }
        }
        factorised
    }

    /// Where nothing couples the components, each has a system of its own, as large as the stages.
    fn solve_by_component(
        &self,
        system: System<'_>,
        rhs: &[f64],
        x: &mut [f64],
        stats: &mut Stats,
    ) -> Result<()> {
        let ((inner_share, outer_share), n, d) = (system.shares(), system.block.size, system.block.dimension);
        let m = n / d;
        // Column `b` of every component's W_0·G'.
        let (mut columns, mut slopes) = (vec![0.0; m * n], vec![0.0; n]);
        for (b, column) in columns.chunks_exact_mut(n).enumerate() {
            slopes.fill(0.0);
            slopes[b * d..][..d].copy_from_slice(&self.integrand.rows[b * d..][..d]);
            system.block.apply(&slopes, column, stats)?;
        }
        let (mut lu, mut pivots, mut own) = (vec![0.0; m * m], vec![0; m], vec![0.0; m]);
        for i in 0..d {
            for (a, row) in lu.chunks_exact_mut(m).enumerate() {
                row.iter_mut()
                    .enumerate()
                    .for_each(|(b, entry)| *entry = inner_share * columns[b * n + a * d + i]);
                row[a] += outer_share * self.reaction.entry(a * d + i, a * d + i);
                own[a] = rhs[a * d + i];
            }
            if small::factor(&mut lu, &mut pivots) {
                small::solve(&lu, &pivots, &mut own);
            } else if peak(&own) > 0.0 {
                own.fill(f64::NAN);
            }
            own.iter().enumerate().for_each(|(a, &value)| x[a * d + i] = value);
        }
        stats.solves += 1;
        Ok(())
    }

    /// GMRES, preconditioned by sparse factors, by those of `W_0`, or by `F'` where that part is the larger.
    /// Returns the iterations that it needs.
    fn iterate(
        &self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        point: &Point,
        update: &mut [f64],
        stats: &mut Stats,
    ) -> Result<usize> {
        let (System { block, times, .. }, (inner_share, outer_share)) = (system, system.shares());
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
            out.iter_mut().for_each(|out| *out *= inner_share);
            let convolved = norm(out);
            if let Some(reaction) = &mut terms.reaction {
                directional(reaction, &self.reaction, times, (&point.u, &point.reaction), v, &mut outer)?;
                add_scaled(out, outer_share, &outer);
            }
            Ok(convolved - outer_share * norm(&outer))
        };
        let convolution_leads = parts(&point.residual, update)? >= 0.0;
        let leading = if convolution_leads { &self.integrand } else { &self.reaction };
        let diagonal = leading.diagonal(n);
        let least = 1e-3 * peak(&diagonal);
        let precondition = |x: &mut [f64]| {
            if let Some(factors) = &self.sparse {
                return factors.block.precondition(x, &mut stats.borrow_mut());
            } else if convolution_leads {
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
        Ok(if outcome.residual <= FORCING { outcome.iterations } else { usize::MAX })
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
    if slopes.are_known() {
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
