//! What a step has passed over between its stages, or before the first. With `u` frozen, the data and the terms are functions of time alone:
//!
//! ```text
//! φ(t) = (G(t, u), F(t, u) - f(t)).
//! ```

use super::bank::column;
use super::defect::NOISE_MARGIN;
use super::integrator::{Glimpse, Integrator};
use super::newton::Root;
use super::pace::Span;
use super::system::System;
use crate::algebra::features::{Break, find_break, is_apart, resolution, scan_times};
use crate::algebra::piece::{evaluate, legendre};
use crate::algebra::{add_scaled, all_finite, dot};
use crate::error::Result;

/// The share of the run after a jump of `u` at which its new value is looked at, and how much longer a step must be to need that.
const GLIMPSE: f64 = 1e-9;
const FAR_LONGER: f64 = 100.0;

impl System<'_> {
    /// Whether `φ` can hold a pulse or a break.
    fn may_hide_features(&self) -> bool {
        self.scans_source || self.terms.iter().any(|term| term.may_depend_on_time())
    }

    /// Writes `φ(t)`, less the parts that are known to be smooth.
    fn freeze(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        let (integrand, rest) = out.split_at_mut(u.len());
        rest.fill(0.0);
        if let Some(reaction) = self.terms.reaction.as_mut().filter(|own| own.may_depend_on_time()) {
            reaction.evaluate(&[t], u, rest)?;
        }
        if self.scans_source {
            (self.source)(t, integrand)?;
            add_scaled(rest, -1.0, integrand);
        }
        integrand.fill(0.0);
        if self.terms.integrand.may_depend_on_time() {
            self.terms.integrand.evaluate(&[t], u, integrand)?;
        }
        Ok(())
    }
}

impl Integrator<'_> {
    /// Before the first attempt from an unknown value. A thin layer would otherwise pass for a part of the jump.
    pub(super) fn take_glimpse(&mut self, system: &mut System<'_>, span: Span) -> Result<()> {
        let time = span.start + (GLIMPSE * system.settings.t_end).max(1e4 * resolution(span.start));
        if !self.may_jump()
            || self.glimpse.is_some()
            || !system.scans_source
            || span.length < FAR_LONGER * (time - span.start)
        {
            return Ok(());
        }
        let (short, mut glimpse) =
            (self.span_to(time, f64::NAN, false), Glimpse { time, u: Vec::new(), noise: Vec::new() });
        if self.solve(system, short, None, true)? == Root::Found {
            self.stages.measure_noise(system, &mut self.memory, resolution(time) / short.length)?;
            let ends = &self.stages.increments[self.stages.increments.len() - self.rests.len()..];
            glimpse.u = self.u().iter().zip(ends).map(|(u, change)| u + change).collect();
            glimpse.noise.clone_from(&self.stages.noise);
        }
        self.glimpse = Some(glimpse);
        Ok(())
    }

    /// Whether the solved first step misses that value.
    pub(super) fn hides_layer(&self, span: Span) -> bool {
        let is_far = |own: &&Glimpse| self.is_fresh && span.length >= FAR_LONGER * (own.time - span.start);
        let Some(Glimpse { time, u, noise }) = self.glimpse.as_ref().filter(is_far) else { return false };
        let basis = legendre((time - span.start) / span.length);
        (0..u.len()).filter(|&i| self.may_jump[i]).any(|i| {
            let stages = column(self.rule.stages, &self.stages.increments, i);
            let change: f64 =
                self.rule.inner_fit.iter().zip(basis).map(|(row, p)| p * dot(row, &stages)).sum();
            self.stages
                .share_of((self.u()[i] + change - u[i]).abs() - NOISE_MARGIN * NOISE_MARGIN * noise[i], i)
                > 1.0
        })
    }

    /// Holds the polynomial through `φ` at the stages of a solved step against the scan. If the step must see more, this is
    /// the time of the largest miss.
    pub(super) fn find_pulse(&mut self, system: &mut System<'_>, span: Span) -> Result<Option<f64>> {
        let (t0, duration, d) = (system.settings.origin.t0, system.settings.t_end, self.rests.len());
        let mut times = scan_times(t0, duration, (span.start.next_up(), span.end.next_down())).peekable();
        if !system.may_hide_features() || times.peek().is_none() {
            return Ok(None);
        }
        let (rule, u) = (self.rule, self.stages.values[self.rule.stages / 2 * d..][..d].to_vec());
        // After a jump, the start may be singular.
        let (fit, start) =
            if self.is_fresh { (&rule.inner_fit, None) } else { (&rule.fit, Some(span.start)) };
        let [mut value, mut fitted, mut misses] = [(); 3].map(|()| vec![0.0; 2 * d]);
        let (mut coefficients, mut places) = (vec![0.0; 2 * d * fit.len()], vec![span.end; 2 * d]);
        self.with_past(system, |_, system| {
            for (j, t) in start.into_iter().chain(span.times(&rule.nodes)).enumerate() {
                system.freeze(t, &u, &mut value)?;
                coefficients
                    .chunks_exact_mut(2 * d)
                    .zip(fit)
                    .for_each(|(own, row)| add_scaled(own, row[j], &value));
            }
            times.try_for_each(|t| {
                system.freeze(t, &u, &mut value)?;
                evaluate(&coefficients, (t - span.start) / (span.end - span.start), &mut fitted);
                for i in 0..2 * d {
                    let miss = value[i] - fitted[i];
                    if miss.abs() > f64::abs(misses[i]) && miss.is_finite() {
                        (misses[i], places[i]) = (miss, t);
                    }
                }
                Result::<()>::Ok(())
            })
        })?;
        if misses.iter().all(|&miss| miss == 0.0) {
            return Ok(None);
        }
        let mut errors = vec![0.0; d];
        self.stages.measure_ripple(system, &mut self.memory, |i| (misses[i], misses[d + i]), &mut errors)?;
        let shares = Vec::from_iter((0..d).map(|i| self.stages.share_of(errors[i], i)));
        let worst = (0..d).max_by(|&i, &j| shares[i].total_cmp(&shares[j])).filter(|&i| shares[i] > 1.0);
        Ok(worst.map(|i| places[i].min(places[d + i])))
    }

    /// A jump or a kink of `φ` within a step that has failed.
    pub(super) fn find_break(&mut self, system: &mut System<'_>, span: Span) -> Result<Option<Break>> {
        if !system.may_hide_features() || !is_apart(span.start, span.end) {
            return Ok(None);
        }
        let (u, end) = (self.u().to_vec(), if span.is_open { span.end.next_down() } else { span.end });
        self.with_past(system, |_, system| {
            let mut frozen = |t: f64| {
                let mut value = vec![0.0; 2 * u.len()];
                system.freeze(t, &u, &mut value)?;
                if !all_finite(&value) {
                    value.fill(0.0);
                }
                Ok(value)
            };
            find_break(&mut frozen, (span.start.next_up(), end))
        })
    }
}
