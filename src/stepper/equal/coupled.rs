//! The first steps under Lubich's corrections, which are solved together and then tested.

use super::state::{MarchState, Trial};
use crate::algebra::add_scaled;
use crate::error::{Error, Result};
use crate::newton::{Newton, Point, System, Terms};
use crate::plan::{Budget, Subtask};
use crate::start::{MAX_CONDITION, Onset};

impl MarchState<'_> {
    /// The steps that Lubich's corrections couple, and the one that tests their fit. Corrections
    /// on trial give way to simpler ones if they do not suit the solution.
    pub fn corrected_steps(&mut self, f: &[f64]) -> Result<()> {
        let (discrete, times) = (self.discrete, self.times.clone());
        let (has_fit, known) = (self.block > discrete.scheme.blocks(0), self.solution.len());
        if let Some(lubich) = &mut self.correction.of_data {
            (self.correction.pulses, self.correction.pending_steps) = (lubich.fit(f), 0);
            self.correction.rest = lubich.coefficients.iter().map(|coefficient| -coefficient).collect();
            return self.single_steps(&times, f);
        }
        let outcome = if has_fit { Ok(f) } else { self.couple(f) }.and_then(|tested| self.test_fit(tested));
        self.inconsistent |= outcome.is_err() && self.solution.len() > known;
        let Some(lubich) = &self.correction.of_integrand else { return outcome };
        let is_first_kind = matches!(self.onset, Onset::FirstKind);
        let is_unsuited = match outcome {
            Ok(()) if lubich.misfit.is_empty() => return Ok(()),
            // A constant is no worse than what would take its place.
            Ok(()) if lubich.exponents == [0.0] && discrete.filters.is_some() && !is_first_kind => false,
            Ok(()) if is_first_kind && lubich.suits_first_kind(f, discrete.settings.steps) => false,
            // Without corrections, an undamped method would keep larger errors still.
            Ok(()) if is_first_kind && discrete.scheme.is_conservative() && lubich.is_fractional() => {
                let (level, method) = (discrete.settings.control.doubt(), &discrete.settings.method);
                log::log!(
                    level,
                    "{method} never damps the errors of this start, which may be large; use bdf2"
                );
                !lubich.suits()
            }
            Ok(()) if is_first_kind => true,
            Ok(()) => !lubich.suits(),
            Err(Error::Newton { .. } | Error::NotFinite { .. }) => true,
            Err(_) => false,
        };
        let Some(Trial { fallback, f: first, initial }) = self.trial.take_if(|_| is_unsuited) else {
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
        self.restart();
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

    /// Solves and fits the first steps. Returns what is left of their data `f`.
    fn couple<'f>(&mut self, f: &'f [f64]) -> Result<&'f [f64]> {
        let Some(lubich) = &mut self.correction.of_integrand else { return Ok(f) };
        let (discrete, stats) = (self.discrete, &mut self.solution.stats);
        let (settings, scheme, size) = (&discrete.settings, &discrete.scheme, discrete.diagonal.size);
        let (d, steps) = (self.scales.len(), lubich.fitted_steps());
        let (f, tested) = f.split_at(steps * size);
        let mut point = Point::zeros(0);
        if steps > 0 {
            let (block, rhs) = &lubich.first_equations(f, settings.step())?;
            let (times, scales) = (&self.times[..f.len() / d], &self.scales);
            let system = System { block, times, rhs, scales, step: steps, lead: self.lead, share: 1.0 };
            let mut budget = Budget::new(Subtask::CoupledSteps.tolerance(settings.tol));
            budget.newton.stalled = budget.newton.stalled.max(MAX_CONDITION * f64::EPSILON);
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
        (self.correction.pulses, self.correction.pending_steps) = (lubich.fit(&integrand), 1);
        if self.correction.pulses.end() > 0 {
            (self.correction.integrand, self.correction.image) =
                (lubich.coefficients.clone(), lubich.coefficients.clone());
            for (vector, image) in
                lubich.coefficients.chunks_exact(d).zip(self.correction.image.chunks_exact_mut(d))
            {
                discrete.diagonal.apply(vector, image, stats)?;
            }
        }
        add_scaled(&mut rest, -1.0, f);
        for (integrand, rest) in integrand.chunks_exact_mut(size).zip(rest.chunks_exact_mut(size)) {
            self.correction.pulses.add(self.block, 1.0, &lubich.coefficients, integrand);
            lubich.add_correction(self.block, rest);
            self.past.push(integrand, rest, stats)?;
            self.block += 1;
        }
        let mut values = self.solution.last().to_vec();
        u.chunks_exact(size).for_each(|stages| scheme.append_value(stages, &mut values));
        self.append(&values[d..]);
        self.solution.stages.extend(u.iter().filter(|_| scheme.multistep().is_none()));
        self.times.drain(..f.len() / d);
        Ok(tested)
    }

    /// Takes the next step, if its data `f` have come.
    fn test_fit(&mut self, f: &[f64]) -> Result<()> {
        if f.is_empty() {
            return Ok(());
        }
        self.step(f)?;
        let (correction, mut integrand) = (&mut self.correction, self.newton.point.integrand.clone());
        correction.pulses.add(self.block - 1, -1.0, &correction.integrand, &mut integrand);
        correction.of_integrand.iter_mut().for_each(|lubich| lubich.test(&integrand));
        correction.pending_steps = 0;
        Ok(())
    }
}
