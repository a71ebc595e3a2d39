//! The first steps under Lubich's corrections, which are solved together and then tested.

use super::corrections::Stage;
use super::equation::Hint;
use super::history::Past;
use super::newton::{Newton, Point, System};
use super::start::{Correction, linear_terms};
use super::stepper::State;
use crate::algebra::add_scaled;
use crate::error::{Error, Result};
use crate::settings::Start;

impl State<'_> {
    /// The steps that Lubich's corrections couple, and the one that tests their fit. Corrections
    /// that were not asked for give way to simpler ones if they do not suit the solution.
    pub fn corrected_steps(&mut self, f: &[f64]) -> Result<()> {
        let (core, times) = (self.core, self.times.clone());
        let outcome = self.couple_and_test(f);
        let Correction::Lubich(lubich) = &self.correction else { return outcome };
        let first_kind = matches!(self.hint, Hint::FirstKind);
        if core.settings.start != Start::Auto {
            if lubich.stage == Stage::Tested && lubich.misses_layer() {
                log::warn!(
                    "the solution changes too fast for the given exponents; take more steps, or the auto start"
                );
            }
            return outcome;
        }
        let suits = match outcome {
            _ if matches!(self.hint, Hint::Caputo(_)) => return outcome,
            Ok(()) if first_kind => lubich.finds_polynomial(core.settings.steps),
            Ok(()) => lubich.fits_roughly(),
            Err(Error::Newton { .. } | Error::NotFinite { .. }) => false,
            Err(error) => {
                self.torn = self.block > 1;
                return Err(error);
            }
        };
        if suits {
            return Ok(());
        } else if first_kind && lubich.starts_off_zero() {
            log::warn!("the solution is not smooth at t = 0, so u(0) and the first steps are inaccurate");
        }
        self.past = Past::new(&core.lagged, core.factor.as_ref(), core.drift, core.diagonal.size);
        self.newton = Newton::new(core.diagonal.size, core.settings.tol);
        self.solution.values.clear();
        self.scales.fill(0.0);
        (self.correction, self.block, self.times) = (Correction::None, 0, vec![0.0]);
        let initial = self.initial.take().filter(|_| !first_kind);
        let outcome = self.begin_with_jump(initial).and_then(|()| {
            times.iter().zip(f.chunks_exact(core.dimension())).try_for_each(|(&time, f)| {
                self.times[0] = time;
                self.step(f)
            })
        });
        self.torn = outcome.is_err();
        outcome
    }

    fn couple_and_test(&mut self, mut f: &[f64]) -> Result<()> {
        let Correction::Lubich(lubich) = &self.correction else { return Ok(()) };
        if lubich.stage == Stage::Unfitted {
            let steps = lubich.fitted_steps();
            let (coupled, later) = f.split_at(steps * self.scales.len());
            self.solve_coupled(coupled)?;
            f = later;
            self.times.drain(..steps);
        }
        if !f.is_empty() {
            self.step(f)?;
            if let Correction::Lubich(lubich) = &mut self.correction {
                lubich.test(if self.terms.is_some() { &self.newton.point.integrand } else { &self.rhs });
            }
        }
        Ok(())
    }

    fn solve_coupled(&mut self, f: &[f64]) -> Result<()> {
        let Correction::Lubich(lubich) = &mut self.correction else { return Ok(()) };
        let (d, stats) = (self.scales.len(), &mut self.solution.stats);
        let (block, rhs) = lubich.first_equations(f, self.core.settings.step())?;
        let mut linear = linear_terms();
        let terms = self.terms.as_mut().unwrap_or(&mut linear);
        let mut newton = Newton::new(f.len(), 1e-2 * self.core.settings.tol);
        newton.point.u.iter_mut().zip(self.origin.iter().cycle()).for_each(|(u, origin)| *u = *origin);
        let times = &self.times[..f.len() / d];
        let system = System {
            block: &block,
            times,
            rhs: &rhs,
            scales: &self.scales,
            step: times.len(),
            lead: self.lead,
            share: 1.0,
        };
        if matches!((&self.hint, &self.core.settings.start), (Hint::Caputo(_), Start::Auto)) {
            newton.solve_if_plain(system, terms, &self.origin, stats)?;
        } else {
            newton.solve(system, terms, &self.origin, stats)?;
        }

        let Point { u, integrand, reaction: mut rest, .. } = newton.point;
        lubich.fit(&integrand);
        if let Some(extrapolated) = lubich.extrapolate(&u) {
            self.solution.values = extrapolated;
        }
        add_scaled(&mut rest, -1.0, f);
        for (integrand, rest) in integrand.chunks_exact(d).zip(rest.chunks_exact_mut(d)) {
            lubich.add_correction(self.block, rest);
            self.past.push(integrand, rest, stats)?;
            self.block += 1;
        }
        self.append(&u);
        Ok(())
    }
}
