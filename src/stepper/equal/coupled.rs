//! The first steps under Lubich's corrections, which are solved together and then tested.

use super::state::MarchState;
use crate::algebra::add_scaled;
use crate::error::{Error, Result};
use crate::newton::{Newton, Point, System, Terms};
use crate::plan::{Budget, Subtask};
use crate::start::{Correction, Onset, Trial};

impl MarchState<'_> {
    /// The steps that Lubich's corrections couple, and the one that tests their fit. Corrections
    /// on trial give way to simpler ones if they do not suit the solution.
    pub fn corrected_steps(&mut self, f: &[f64]) -> Result<()> {
        let (discrete, times) = (self.discrete, self.times.clone());
        if let Correction::OfData(lubich) = &mut self.correction {
            lubich.fit(f);
            return self.single_steps(&times, f);
        }
        let outcome = self.couple_and_test(f);
        self.inconsistent = outcome.is_err() && self.solution.len() > 1;
        let Correction::Lubich(lubich) = &mut self.correction else { return outcome };
        let is_first_kind = matches!(self.onset, Onset::FirstKind);
        let is_unsuited = match outcome {
            // A constant is no worse than what would take its place.
            Ok(()) if lubich.exponents == [0.0] && discrete.filters.is_some() && !is_first_kind => false,
            Ok(()) => !lubich.suits(is_first_kind, discrete.settings.steps),
            Err(Error::Newton { .. } | Error::NotFinite { .. }) => true,
            Err(_) => false,
        };
        let Some(Trial { fallback, f: first, initial }) = lubich.trial.take_if(|_| is_unsuited) else {
            if outcome.is_ok() && !discrete.settings.start.is_automatic() && lubich.misses_layer() {
                log::warn!(
                    "the solution changes too fast for the given exponents; take more steps, or the auto start"
                );
            }
            return outcome;
        };
        if is_first_kind && lubich.starts_off_zero() {
            let level = discrete.settings.control.doubt();
            log::log!(
                level,
                "the solution is not smooth at t = 0, so u(0) and the first steps are inaccurate"
            );
        }
        self.past = self.weights.past.start(discrete.source());
        self.newton = Newton::new(discrete.diagonal.size, discrete.budget.newton);
        self.solution.truncate(0);
        self.scales.fill(0.0);
        (self.correction, self.block, self.times) = (Correction::None, 0, vec![0.0]);
        self.inconsistent = true;
        self.begin_without_fit(&fallback, &first, initial)?;
        self.single_steps(&times, f)
    }

    /// One after the other, with the data `f` at these `times`.
    fn single_steps(&mut self, times: &[f64], f: &[f64]) -> Result<()> {
        let mut steps =
            times.chunks(self.discrete.scheme.stages()).zip(f.chunks(self.discrete.diagonal.size));
        let outcome = steps.try_for_each(|(times, f)| {
            self.times = times.to_vec();
            self.step(f)
        });
        self.inconsistent = outcome.is_err();
        outcome
    }

    fn couple_and_test(&mut self, f: &[f64]) -> Result<()> {
        let Correction::Lubich(lubich) = &mut self.correction else { return Ok(()) };
        let (discrete, stats) = (self.discrete, &mut self.solution.stats);
        let (settings, scheme, size) = (&discrete.settings, &discrete.scheme, discrete.diagonal.size);
        let (d, steps) = (self.scales.len(), lubich.fitted_steps());
        let (f, tested) = f.split_at(steps * size);
        let mut point = Point::zeros(0);
        if steps > 0 {
            let (block, rhs) = &lubich.first_equations(f, settings.step())?;
            let (times, scales) = (&self.times[..f.len() / d], &self.scales);
            let system = System { block, times, rhs, scales, step: steps, lead: self.lead, share: 1.0 };
            let budget = Budget::new(Subtask::CoupledSteps.tolerance(settings.tol));
            let (mut newton, mut linear) = (Newton::new(f.len(), budget.newton), Terms::linear());
            let terms = self.terms.as_mut().unwrap_or(&mut linear);
            newton.point.u = self.origin.repeat(f.len() / d);
            // A search for the root would take many sparse factors, and there are other ways to start.
            let is_large = terms.reaction.iter().chain([&terms.integrand]).any(|term| term.is_large(f.len()));
            match (is_large || matches!(self.onset, Onset::Caputo(_))) && settings.start.is_automatic() {
                true => newton.solve_if_plain(system, terms, &self.origin, stats)?,
                false => newton.solve(system, terms, &self.origin, stats)?,
            }
            point = newton.point;
            if let Some(extrapolated) = lubich.extrapolate(&point.u) {
                self.solution.values = extrapolated;
            }
        }

        let Point { u, mut integrand, reaction: mut rest, .. } = point;
        lubich.fit(&integrand);
        for pulse in &mut lubich.pulses {
            discrete.diagonal.apply(&pulse.height, &mut pulse.image, stats)?;
        }
        add_scaled(&mut rest, -1.0, f);
        for (integrand, rest) in integrand.chunks_exact_mut(size).zip(rest.chunks_exact_mut(size)) {
            lubich.add_pulse(self.block, 1.0, integrand);
            lubich.add_correction(self.block, rest);
            self.past.push(integrand, rest, stats)?;
            self.block += 1;
        }
        let mut values = self.solution.last().to_vec();
        u.chunks_exact(size).for_each(|stages| scheme.append_value(stages, &mut values));
        self.append(&values[d..]);
        self.solution.stages.extend(u.iter().filter(|_| scheme.multistep().is_none()));
        self.times.drain(..f.len() / d);
        if tested.is_empty() {
            return Ok(());
        }
        self.step(tested)?;
        if let Correction::Lubich(lubich) = &mut self.correction {
            let is_solved_directly = self.terms.is_none() && lubich.pulse(steps + 1).is_none();
            lubich.test(if is_solved_directly { &self.rhs } else { &self.newton.point.integrand });
        }
        Ok(())
    }
}
