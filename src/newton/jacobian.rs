//! Solving with the Jacobian `W_0·G' + F'` of an equal step: by factors where those are affordable, and else by GMRES.

use super::differences::{Site, directional};
use super::factors::Block;
use super::slopes::MOST_DENSE;
use super::step::{Newton, Step};
use super::system::{Point, least_scale};
use super::term::RealTerm;
use crate::algebra::{add_scaled, gmres, norm, peak};
use crate::error::Result;
use crate::plan::Stats;

/// Newton needs only this much of each linear solve.
const FORCING: f64 = 1e-4;
/// A solve that leaves more of its residual has found no direction.
const NO_PROGRESS: f64 = 0.9;
/// The most unknowns of a dense Jacobian that is factorised before GMRES has been slow.
const MOST_FACTORISED_AT_ONCE: usize = 1024;
/// GMRES is slow beyond so many iterations, and beyond one for each so many unknowns, as factors then cost less.
const SLOW_ITERATIONS: usize = 40;
const UNKNOWNS_PER_ITERATION: usize = 32;

impl Step<'_, '_> {
    /// At the point. Returns whether the Jacobian is finite, and not known to be singular.
    pub fn renew_jacobian(&mut self) -> Result<bool> {
        let (system, terms, newton) = (self.system, &mut *self.terms, &mut *self.newton);
        let (block, point, slopes) = (system.block, &newton.point, &mut newton.slopes);
        let must_factorise = block.matrix.is_some() || newton.was_gmres_slow;
        let site = Site { times: system.times, u: &point.u, scales: system.scales };
        (self.is_fresh, newton.is_unused, newton.factors.are_valid) = (true, true, false);
        newton.not_finite =
            slopes.renew(terms, site, [&point.integrand, &point.reaction], !must_factorise)?;
        slopes.scale(system.shares());
        // Where only the kernel couples the components, its factors precondition well enough.
        let do_factors_pay = block.is_sparse()
            && terms.iter().all(RealTerm::has_cheap_slopes)
            && (block.is_diagonal || terms.iter().any(|term| term.is_sparse() || !term.diagonal))
            && (!slopes.is_dense() || block.width() <= MOST_FACTORISED_AT_ONCE);
        let needs_factors = must_factorise || do_factors_pay;
        Ok(newton.not_finite.is_none() && (!needs_factors || newton.factors.factorise(block, slopes)?))
    }

    /// Writes the solution of `J·update = residual`.
    #[inline]
    pub fn solve_with_jacobian(&mut self, update: &mut [f64]) -> Result<()> {
        let (block, newton) = (self.system.block, &mut *self.newton);
        // Newton counts on fresh factors being exact, and those of decoupled stages are not.
        let needs_gmres = std::mem::take(&mut newton.is_unused) && block.width() < block.size;
        if newton.factors.are_valid && !needs_gmres {
            update.iter_mut().zip(&newton.point.residual).for_each(|(update, residual)| *update = *residual);
            return newton.factors.solve(block.modes(), update, self.stats);
        }
        let could_factorise =
            !newton.factors.are_valid && block.size <= MOST_DENSE && block.is_diagonal && block.is_sparse();
        let patience = (block.size / UNKNOWNS_PER_ITERATION).max(SLOW_ITERATIONS);
        if self.solve_by_gmres(update)? > patience && could_factorise {
            log::debug!("GMRES is slow; factorising the Jacobian from now on");
            self.newton.was_gmres_slow = true;
            if self.renew_jacobian()? {
                self.solve_by_gmres(update)?;
            }
        }
        Ok(())
    }

    /// Preconditioned by the factors, by those of `W_0`, or by `F'` where that part is the larger.
    fn solve_by_gmres(&mut self, update: &mut [f64]) -> Result<usize> {
        let Self { system, terms, stats, newton: Newton { point, slopes, factors, .. }, .. } = self;
        let (Point { u, integrand, reaction, residual, .. }, block) = (&*point, system.block);
        let (inner, outer) = system.shares();
        let site = Site { times: system.times, u, scales: system.scales };
        let (mut derivative, mut of_solves) = (vec![0.0; block.size], Stats::default());
        // Also tells whether the convolution is the larger part.
        let mut apply = |v: &[f64], out: &mut [f64]| -> Result<bool> {
            if !slopes.integrand.write_product(v, &mut derivative) {
                directional(&mut terms.integrand, site, integrand, (inner, v), &mut derivative)?;
            }
            block.apply(&derivative, out, stats)?;
            let Some(term) = &mut terms.reaction else { return Ok(true) };
            if !slopes.reaction.write_product(v, &mut derivative) {
                directional(term, site, reaction, (outer, v), &mut derivative)?;
            }
            let convolution_leads = norm(out) >= norm(&derivative);
            add_scaled(out, 1.0, &derivative);
            Ok(convolution_leads)
        };
        let convolution_leads = factors.are_valid || apply(residual, update)?;
        let (leading, n) = (if convolution_leads { &slopes.integrand } else { &slopes.reaction }, block.size);
        let on_diagonal = |i| leading.row(i, n).filter(|&(j, _)| j == i).map(|(_, slope)| slope).sum::<f64>();
        let diagonal = Vec::from_iter((0..n).filter(|_| !factors.are_valid).map(on_diagonal));
        let least = (peak(&diagonal) > 0.0).then(|| least_scale(peak(&diagonal)));
        let precondition = |x: &mut [f64]| {
            if factors.are_valid {
                return factors.solve(block.modes(), x, &mut of_solves);
            } else if convolution_leads {
                block.precondition(x, &mut of_solves)?;
            }
            for (x, slope) in x.iter_mut().zip(&diagonal) {
                *x /= least.map_or(1.0, |least| slope.abs().max(least).copysign(*slope));
            }
            Ok(())
        };
        let iterations = solve_inexactly(|v, out| apply(v, out).map(drop), precondition, residual, update);
        stats.solves += of_solves.solves;
        iterations
    }
}

/// Writes Newton's `update` by GMRES. Returns its iterations, or the most possible if it has not got as close as it should.
pub(crate) fn solve_inexactly(
    apply: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
    precondition: impl FnMut(&mut [f64]) -> Result<()>,
    residual: &[f64],
    update: &mut [f64],
) -> Result<usize> {
    update.fill(0.0);
    let outcome = gmres(apply, precondition, residual, update, FORCING)?;
    if outcome.residual > NO_PROGRESS {
        // That must not pass for a small update.
        update.fill(f64::NAN);
    }
    Ok(if outcome.residual <= FORCING { outcome.iterations } else { usize::MAX })
}
