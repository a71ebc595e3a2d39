//! The first steps under Lubich's corrections, which are solved together and then tested.

use super::stepper::Stepper;
use crate::algebra::add_scaled;
use crate::error::{Error, Result};
use crate::newton::{Newton, Point, System, Terms};
use crate::plan::{Budget, Subtask};
use crate::start::{Correction, Onset, Stage};

impl Stepper<'_> {
    /// The steps that Lubich's corrections couple, and the one that tests their fit. Corrections
    /// that were not asked for give way to simpler ones if they do not suit the solution.
    pub fn corrected_steps(&mut self, f: &[f64]) -> Result<()> {
        let (discrete, times, d) = (self.discrete, self.times.clone(), self.scales.len());
        if let Correction::OfData(lubich, pulses) = &mut self.correction {
            lubich.fit(&f[..d * lubich.fitted_steps()]);
            (*pulses, lubich.stage) = (lubich.fitted_pulses(), Stage::Tested);
            let outcome = f.chunks_exact(d).try_for_each(|f| self.step(f));
            self.inconsistent = outcome.is_err();
            return outcome;
        }
        let outcome = self.couple_and_test(f);
        let Correction::Lubich(lubich) = &self.correction else { return outcome };
        let first_kind = matches!(self.onset, Onset::FirstKind);
        if !discrete.settings.start.is_automatic() {
            if lubich.stage == Stage::Tested && lubich.misses_layer() {
                log::warn!(
                    "the solution changes too fast for the given exponents; take more steps, or the auto start"
                );
            }
            return outcome;
        }
        let suits = match outcome {
            _ if matches!(self.onset, Onset::Caputo(_)) => return outcome,
            Ok(()) if first_kind && lubich.exponents.iter().all(|power| power.fract() == 0.0) => {
                lubich.finds_polynomial(discrete.settings.steps)
            }
            // A constant is no worse than what would take its place.
            Ok(()) => lubich.exponents == [0.0] && discrete.filters.is_some() || lubich.fits_roughly(),
            Err(Error::Newton { .. } | Error::NotFinite { .. }) => false,
            Err(error) => {
                self.inconsistent = self.solution.len() > 1;
                return Err(error);
            }
        };
        if suits {
            return Ok(());
        } else if first_kind && lubich.starts_off_zero() {
            log::log!(
                discrete.settings.control.doubt(),
                "the solution is not smooth at t = 0, so u(0) and the first steps are inaccurate"
            );
        }
        self.past = self.weights.past.start(discrete.source());
        self.newton = Newton::new(discrete.diagonal.size, discrete.budget.newton);
        self.solution.truncate(0);
        self.scales.fill(0.0);
        (self.correction, self.block, self.times) = (Correction::None, 0, vec![0.0]);
        let initial = self.initial.take().filter(|_| !first_kind);
        let outcome = self.begin_with_jump(initial).and_then(|()| {
            times.chunks(discrete.scheme.stages()).zip(f.chunks_exact(discrete.diagonal.size)).try_for_each(
                |(times, f)| {
                    self.times = times.to_vec();
                    self.step(f)
                },
            )
        });
        self.inconsistent = outcome.is_err();
        outcome
    }

    fn couple_and_test(&mut self, mut f: &[f64]) -> Result<()> {
        let Correction::Lubich(lubich) = &self.correction else { return Ok(()) };
        if lubich.stage == Stage::Unfitted {
            let steps = lubich.fitted_steps();
            let (coupled, later) = f.split_at(steps * self.discrete.diagonal.size);
            self.solve_coupled(coupled)?;
            f = later;
            self.times.drain(..steps * self.discrete.scheme.stages());
        }
        if !f.is_empty() {
            self.step(f)?;
            if let Correction::Lubich(lubich) = &mut self.correction {
                lubich.test(if self.terms.is_some() { &self.newton.point.integrand } else { &self.rhs });
                lubich.prepare_pulses(&self.discrete.diagonal, &mut self.solution.stats)?;
            }
        }
        Ok(())
    }

    fn solve_coupled(&mut self, f: &[f64]) -> Result<()> {
        let Correction::Lubich(lubich) = &mut self.correction else { return Ok(()) };
        let (d, stats) = (self.scales.len(), &mut self.solution.stats);
        let (block, rhs) = lubich.first_equations(f, self.discrete.settings.step())?;
        let mut linear = Terms::linear();
        let terms = self.terms.as_mut().unwrap_or(&mut linear);
        let mut newton = Newton::new(
            f.len(),
            Budget::new(Subtask::CoupledSteps.tolerance(self.discrete.settings.tol)).newton,
        );
        newton.point.u.iter_mut().zip(self.origin.iter().cycle()).for_each(|(u, origin)| *u = *origin);
        let times = &self.times[..f.len() / d];
        let system = System {
            block: &block,
            times,
            rhs: &rhs,
            scales: &self.scales,
            step: lubich.fitted_steps(),
            lead: self.lead,
            share: 1.0,
        };
        // A search for the root would take many sparse factors, and there are other ways to start.
        let is_large = terms.reaction.iter().chain([&terms.integrand]).any(|term| term.is_large(f.len()));
        if (is_large || matches!(self.onset, Onset::Caputo(_))) && self.discrete.settings.start.is_automatic()
        {
            newton.solve_if_plain(system, terms, &self.origin, stats)?;
        } else {
            newton.solve(system, terms, &self.origin, stats)?;
        }

        let Point { u, integrand, reaction: mut rest, .. } = newton.point;
        lubich.fit(&integrand);
        if let Some(extrapolated) = lubich.extrapolate(&u).filter(|_| self.initial.is_none()) {
            self.solution.values = extrapolated;
        }
        add_scaled(&mut rest, -1.0, f);
        let (scheme, size) = (&self.discrete.scheme, self.discrete.diagonal.size);
        for (integrand, rest) in integrand.chunks_exact(size).zip(rest.chunks_exact_mut(size)) {
            lubich.add_correction(self.block, rest);
            self.past.push(integrand, rest, stats)?;
            self.block += 1;
        }
        if scheme.multistep().is_some() {
            self.append(&u);
        } else {
            let mut values = self.solution.last().to_vec();
            u.chunks_exact(size).for_each(|stages| scheme.append_value(stages, &mut values));
            self.append(&values[d..]);
            self.solution.stages.extend(u);
        }
        Ok(())
    }
}
