//! Solving with the Jacobian `W_0·G' + F'` of an equal step: by factors where those are affordable, and else by GMRES.

use super::differences::{Site, directional};
use super::factors::{Block, Factors};
use super::slopes::{Linearisation, Slopes};
use super::system::{Point, System, least_scale};
use super::term::{RealTerm, Terms};
use crate::algebra::{add_scaled, gmres, norm, peak, small};
use crate::error::{Place, Result};
use crate::plan::Stats;
use std::cell::RefCell;

/// Newton needs only this much of each linear solve.
const FORCING: f64 = 1e-4;
/// A solve that leaves more of its residual has found no direction.
const NO_PROGRESS: f64 = 0.9;
/// The most unknowns of a dense Jacobian that is factorised from the start, and once GMRES has been slow.
const MOST_FACTORISED_AT_ONCE: usize = 1024;
const MOST_FACTORISED: usize = 4096;
/// GMRES is slow beyond so many iterations, and beyond one for each so many unknowns, as factors then cost less.
const SLOW_ITERATIONS: usize = 40;
const UNKNOWNS_PER_ITERATION: usize = 32;

#[derive(Default)]
pub(crate) struct Jacobian {
    pub(super) slopes: Linearisation,
    factors: Factors,
    /// Factors serve later steps too, while Newton stays fast.
    pub(super) has_factors: bool,
    was_gmres_slow: bool,
    /// Whether no solve has come since the last renewal.
    is_fresh: bool,
    /// Whose given Jacobian was not finite at the last renewal.
    pub(super) not_finite: Option<Place>,
}

impl Jacobian {
    /// The factors, if there are any.
    #[inline]
    pub(super) fn factors(&self) -> Option<&Factors> {
        self.has_factors.then_some(&self.factors)
    }

    /// The reciprocal of a Jacobian of one number.
    pub fn scalar_inverse(&self) -> Option<f64> {
        small::reciprocal(&self.factors()?.real.as_ref()?.entries)
    }

    /// Linearises at `point`. Returns whether the Jacobian is finite, and not known to be singular.
    pub(super) fn renew(&mut self, system: System<'_>, terms: &mut Terms<'_>, point: &Point) -> Result<bool> {
        let (block, site) = (system.block, system.site(point));
        let must_factorise = block.matrix.is_some() || self.was_gmres_slow;
        (self.has_factors, self.is_fresh) = (false, true);
        let fault = self.slopes.renew(terms, site, [&point.integrand, &point.reaction], !must_factorise)?;
        self.not_finite = fault.filter(|fault| fault.is_given).map(|fault| fault.place);
        let (inner_share, outer_share) = system.shares();
        self.slopes.integrand.scale(inner_share);
        self.slopes.reaction.scale(outer_share);
        if fault.is_none() && (must_factorise || self.do_factors_pay(system, terms)) {
            self.has_factors = self.factors.factorise(block, &self.slopes)?;
            return Ok(self.has_factors);
        }
        Ok(fault.is_none())
    }

    /// Where only the kernel couples the components, its own factors precondition well enough.
    fn do_factors_pay(&self, System { block, .. }: System<'_>, terms: &Terms<'_>) -> bool {
        block.is_sparse()
            && terms.iter().all(RealTerm::has_cheap_slopes)
            && (block.is_diagonal || terms.iter().any(|term| term.is_sparse() || !term.diagonal))
            && (!self.slopes.is_dense() || block.width() <= MOST_FACTORISED_AT_ONCE)
    }

    /// Replaces `x` by its solve with the factors.
    #[inline]
    pub(super) fn solve_directly(
        &mut self,
        system: System<'_>,
        x: &mut [f64],
        stats: &mut Stats,
    ) -> Result<()> {
        stats.solves += system.block.modes().len();
        self.factors.solve(system.block.modes(), x)
    }

    /// Writes the solution of `J·update = residual` at `point`.
    #[inline]
    pub(super) fn solve(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        point: &Point,
        update: &mut [f64],
        stats: &mut Stats,
    ) -> Result<()> {
        let block = system.block;
        // Newton counts on fresh factors being exact, and those of decoupled stages are not.
        let needs_gmres = std::mem::take(&mut self.is_fresh) && block.width() < block.size;
        if self.has_factors && !needs_gmres {
            update.iter_mut().zip(&point.residual).for_each(|(update, residual)| *update = *residual);
            return self.solve_directly(system, update, stats);
        }
        let is_slow = self.solve_by_gmres(system, terms, point, update, stats)?;
        if is_slow
            && !self.has_factors
            && block.size <= MOST_FACTORISED
            && block.is_diagonal
            && block.is_sparse()
        {
            log::debug!("GMRES is slow; factorising the Jacobian from now on");
            self.was_gmres_slow = true;
            if self.renew(system, terms, point)? {
                self.solve_by_gmres(system, terms, point, update, stats)?;
            }
        }
        Ok(())
    }

    /// Preconditioned by the factors, by those of `W_0`, or by `F'` where that part is the larger. Returns whether it was slow.
    fn solve_by_gmres(
        &mut self,
        system: System<'_>,
        terms: &mut Terms<'_>,
        point: &Point,
        update: &mut [f64],
        stats: &mut Stats,
    ) -> Result<bool> {
        let (block, site, n) = (system.block, system.site(point), system.block.size);
        let (Self { slopes, factors, has_factors, .. }, (inner_share, outer_share)) = (self, system.shares());
        let (stats, mut derivative) = (RefCell::new(stats), vec![0.0; n]);
        // Also tells whether the convolution is the larger part.
        let mut apply = |v: &[f64], out: &mut [f64]| -> Result<bool> {
            let integrand =
                Derivative { slopes: &slopes.integrand, site, value: &point.integrand, share: inner_share };
            integrand.along(&mut terms.integrand, v, &mut derivative)?;
            block.apply(&derivative, out, &mut stats.borrow_mut())?;
            let Some(term) = &mut terms.reaction else { return Ok(true) };
            let reaction =
                Derivative { slopes: &slopes.reaction, site, value: &point.reaction, share: outer_share };
            reaction.along(term, v, &mut derivative)?;
            let convolution_leads = norm(out) >= norm(&derivative);
            add_scaled(out, 1.0, &derivative);
            Ok(convolution_leads)
        };
        let convolution_leads = *has_factors || apply(&point.residual, update)?;
        let leading = if convolution_leads { &slopes.integrand } else { &slopes.reaction };
        let on_diagonal = |i| leading.row(i, n).filter(|&(j, _)| j == i).map(|(_, slope)| slope).sum::<f64>();
        let diagonal = Vec::from_iter((0..n).filter(|_| !*has_factors).map(on_diagonal));
        let least = (peak(&diagonal) > 0.0).then(|| least_scale(peak(&diagonal)));
        let precondition = |x: &mut [f64]| {
            if *has_factors {
                stats.borrow_mut().solves += block.modes().len();
                return factors.solve(block.modes(), x);
            } else if convolution_leads {
                block.precondition(x, &mut stats.borrow_mut())?;
            }
            if let Some(least) = least {
                x.iter_mut()
                    .zip(&diagonal)
                    .for_each(|(x, slope)| *x /= slope.abs().max(least).copysign(*slope));
            }
            Ok(())
        };
        let iterations =
            solve_inexactly(|v, out| apply(v, out).map(drop), precondition, &point.residual, update)?;
        Ok(iterations.is_none_or(|count| count > (n / UNKNOWNS_PER_ITERATION).max(SLOW_ITERATIONS)))
    }
}

/// Writes Newton's `update` by GMRES, and returns its iterations if it got as close as it should.
pub(crate) fn solve_inexactly(
    apply: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
    precondition: impl FnMut(&mut [f64]) -> Result<()>,
    residual: &[f64],
    update: &mut [f64],
) -> Result<Option<usize>> {
    update.fill(0.0);
    let outcome = gmres(apply, precondition, residual, update, FORCING)?;
    if outcome.residual > NO_PROGRESS {
        // That must not pass for a small update.
        update.fill(f64::NAN);
    }
    Ok((outcome.residual <= FORCING).then_some(outcome.iterations))
}

/// That of this `share` of a term, which has the `value` at the `site`.
struct Derivative<'s> {
    slopes: &'s Slopes,
    site: Site<'s>,
    value: &'s [f64],
    share: f64,
}

impl Derivative<'_> {
    /// From the slopes, or else by one difference.
    fn along(&self, term: &mut RealTerm<'_>, v: &[f64], out: &mut [f64]) -> Result<()> {
        if self.slopes.are_known() {
            out.fill(0.0);
            self.slopes.add_product(1.0, v, out);
        } else {
            directional(term, self.site, self.value, v, out)?;
            out.iter_mut().for_each(|out| *out *= self.share);
        }
        Ok(())
    }
}
