//! The start of a march: the value at `t = 0`, and corrections for data that do not vanish there.

use super::corrections::Lubich;
use super::diagonal::Diagonal;
use super::equation::Hint;
use super::layer::Head;
use super::moments::Moments;
use super::newton::{Lead, Newton, Point, System, Terms};
use super::prepared::Core;
use super::stepper::State;
use super::{Term, caputo};
use crate::algebra::{ZERO, add_scaled, peak};
use crate::error::{Error, Result};
use crate::kernel::{Kind, Value};
use crate::settings::Start;
use crate::weights::Limit;

pub(super) enum Correction {
    None,
    /// `G` and `F - f` jump at `t = 0`. Step `n` adds `weights[n]` times their initial values, which
    /// makes the quadrature exact for the kernel `1/s`, and second order for every smooth one.
    Jump {
        weights: Vec<f64>,
        integrand: Vec<f64>,
        image: Vec<f64>,
        rest: Vec<f64>,
    },
    Lubich(Box<Lubich>),
}

impl Correction {
    /// Steps that have to be solved together next.
    #[inline]
    pub fn pending_steps(&self) -> usize {
        if let Self::Lubich(lubich) = self { lubich.pending_steps() } else { 0 }
    }

    #[inline]
    pub fn add_to_rest(&self, step: usize, out: &mut [f64]) {
        match self {
            Self::Jump { weights, rest, .. } if step < weights.len() => add_scaled(out, weights[step], rest),
            Self::Lubich(lubich) => lubich.add_correction(step, out),
            _ => {}
        }
    }

    /// The weight of the initial `G` at `step`, that `G`, and `W_0` times it.
    #[inline]
    pub fn integrand_jump(&self, step: usize) -> Option<(f64, &[f64], &[f64])> {
        match self {
            Self::Jump { weights, integrand, image, .. } => {
                weights.get(step).map(|&weight| (weight, &integrand[..], &image[..]))
            }
            _ => None,
        }
    }
}

impl State<'_> {
    /// The first call of a march, with `f(0)`.
    pub fn begin(&mut self, f: &[f64]) -> Result<()> {
        let Core { settings, scheme, diagonal, invertible, .. } = self.core;
        let has_reaction = self.terms.as_ref().is_some_and(|terms| terms.reaction.is_some());
        if !has_reaction && !invertible {
            return Err(diagonal.singular());
        }
        settings.start.suits(scheme)?;
        let limit = match &mut self.hint {
            Hint::Given(head) => {
                let head = std::mem::take(&mut **head);
                return self.take_over(head);
            }
            Hint::Caputo(_) => Some(Limit::Zero),
            _ => has_reaction.then(|| self.core.limit(&mut self.solution.stats)).transpose()?,
        };
        self.lead = match limit {
            Some(Limit::Zero) => Lead::Reaction,
            Some(Limit::Infinite) => Lead::Convolution,
            _ => Lead::Neither,
        };
        self.initial_rhs = f.to_vec();
        if self.lead == Lead::Reaction && self.terms.as_ref().is_some_and(Terms::reacts_with_identity) {
            self.origin = f.to_vec();
        }
        let Some(method) = scheme.multistep() else {
            let initial = if settings.start == Start::Plain { None } else { self.initial_point(limit)? };
            self.record_initial(initial.as_ref());
            return Ok(());
        };

        let integers = |count: usize| (0..count).map(|k| k as f64).collect::<Vec<_>>();
        let affordable =
            self.core.evaluator.form.kind != Kind::Operator && self.core.evaluator.entries <= 1024;
        // The corrections' own error grows with the kernel, even where the solution does not.
        let drift = self.core.drift;
        let harmless = drift.powi(method.order as i32) * (drift * settings.steps as f64).exp() < 0.1;
        let exponents = match (&settings.start, &self.hint) {
            (Start::Exponents(exponents), _) => Some(exponents.clone()),
            (Start::Auto, Hint::Caputo(orders)) => Some(caputo::exponents(orders, method.order)),
            (Start::Auto, Hint::FirstKind) if affordable && settings.steps > 2 && harmless => {
                Some(integers(method.order + 1))
            }
            (Start::Auto, _) if has_reaction => {
                (method.order > 2 && affordable).then(|| integers(method.order - 1))
            }
            _ => return self.step(f),
        };
        let initial = self.initial_point(limit)?;
        let Some(exponents) = exponents else { return self.begin_with_jump(initial) };
        let (core, stats) = (self.core, &mut self.solution.stats);
        let moments = |exponents: &[f64]| match &self.hint {
            Hint::Caputo(orders) => Moments::of_powers(settings, method, orders, exponents),
            _ => Moments::of_kernel(settings, core.kernel.kernel(), &core.evaluator, exponents, stats),
        };
        let anchor = initial.as_ref().map(|point| point.integrand.clone());
        let lubich = Lubich::new(settings, core.dimension(), exponents, anchor, moments)?;
        self.record_initial(initial.as_ref());
        self.initial = initial;
        self.skip_origin(Correction::Lubich(Box::new(lubich)))
    }

    /// Starts after steps that are known.
    fn take_over(&mut self, Head { values, stages, mut history }: Head) -> Result<()> {
        let (diagonal, stats) = (&self.core.diagonal, &mut self.solution.stats);
        let (size, from_rests) = (diagonal.size, history.integrands.is_empty());
        self.lead = Lead::Reaction;
        self.origin = values[..self.scales.len()].to_vec();
        // Where `F - f` is given, the method has one stage and the block is this diagonal.
        let mut weights = vec![0.0; size];
        diagonal.apply(&vec![1.0; size], &mut weights, stats)?;
        let length = history.integrands.len().max(history.rests.len());
        history.integrands.resize(length, 0.0);
        history.rests.resize(length, 0.0);
        for (integrand, rest) in
            history.integrands.chunks_exact_mut(size).zip(history.rests.chunks_exact_mut(size))
        {
            // The missing one solves W_0·G + (F - f) + influence = 0.
            self.past.influence(&mut self.rhs, stats);
            if from_rests {
                (0..size).for_each(|i| integrand[i] = -(rest[i] + self.rhs[i]) / weights[i]);
            } else {
                diagonal.apply(integrand, rest, stats)?;
                rest.iter_mut().zip(&self.rhs).for_each(|(rest, influence)| *rest = -*rest - influence);
            }
            self.past.push(integrand, rest, stats)?;
            self.block += 1;
        }
        self.append(&values);
        self.solution.stages.extend(stages);
        self.trace = self.trace.take().map(|_| history);
        Ok(())
    }

    pub fn begin_with_jump(&mut self, initial: Option<Point>) -> Result<()> {
        let (Core { settings, scheme, diagonal, .. }, f) = (self.core, self.initial_rhs.clone());
        let (Some(initial), Some(method)) = (initial, scheme.multistep()) else { return self.step(&f) };
        let stats = &mut self.solution.stats;
        let parts = |point: &Point, stats: &mut _| {
            let (mut image, mut rest) = (vec![0.0; f.len()], point.reaction.clone());
            add_scaled(&mut rest, -1.0, &f);
            diagonal
                .apply(&point.integrand, &mut image, stats)
                .map(|()| (point.integrand.clone(), image, rest))
        };
        let mut jump = parts(&initial, stats)?;
        // A stiff equation leaves its initial value within the first step, and the jump that the
        // grid sees is the one to the root of a plain step at t = 0.
        if let (Some(terms), true) = (&mut self.terms, self.lead != Lead::Neither) {
            let mut newton = Newton::new(f.len(), settings.tol);
            let scales: Vec<f64> = initial.u.iter().map(|u| u.abs()).collect();
            let system = System {
                block: diagonal,
                times: &[0.0],
                rhs: &f,
                scales: &scales,
                step: 0,
                lead: self.lead,
                share: 1.0,
            };
            newton.point.u.copy_from_slice(&initial.u);
            let relaxed = match newton.solve(system, terms, &initial.u, stats) {
                Err(Error::Newton { .. } | Error::NotFinite { .. }) => jump.clone(),
                outcome => outcome.and_then(|()| parts(&newton.point, stats))?,
            };
            let drive = |(_, image, rest): &(_, Vec<f64>, Vec<f64>)| {
                peak(if self.lead == Lead::Reaction { image } else { rest })
            };
            if drive(&relaxed) < 0.5 * drive(&jump) {
                jump = relaxed;
            }
        }
        let ((integrand, image, rest), weights) = (jump, method.jump_correction(settings.steps + 1));
        self.record_initial(Some(&initial));
        self.skip_origin(Correction::Jump { weights, integrand, image, rest })
    }

    /// Both corrections leave `t = 0` out of the convolution.
    fn skip_origin(&mut self, correction: Correction) -> Result<()> {
        (self.correction, self.block) = (correction, 1);
        let zeros = vec![0.0; self.scales.len()];
        self.past.push(&zeros, &zeros, &mut self.solution.stats)
    }

    fn record_initial(&mut self, initial: Option<&Point>) {
        if let Some(point) = initial {
            self.origin.clone_from(&point.u);
        }
        self.append(&initial.map_or_else(|| vec![0.0; self.scales.len()], |point| point.u.clone()));
    }

    /// Appends values on the grid.
    pub fn append(&mut self, values: &[f64]) {
        self.solution.values.extend(values);
        for u in values.chunks_exact(self.scales.len()) {
            self.scales.iter_mut().zip(u).for_each(|(scale, u)| *scale = scale.max(u.abs()));
        }
    }

    /// Solves `K(∞)·G(0, u) + F(0, u) = f(0)`, if that determines `u`. The `limit` is given if it is known.
    fn initial_point(&mut self, limit: Option<Limit>) -> Result<Option<Point>> {
        let (core, stats, f) = (self.core, &mut self.solution.stats, &self.initial_rhs);
        let mut linear = linear_terms();
        let terms = self.terms.as_mut().unwrap_or(&mut linear);
        let mut newton = Newton::new(f.len(), 1e-3 * core.settings.tol);
        if peak(f) == 0.0 {
            let Point { u, integrand, reaction, .. } = &mut newton.point;
            terms.integrand.evaluate(&[0.0], u, integrand)?;
            terms.reaction.iter_mut().try_for_each(|term| term.evaluate(&[0.0], u, reaction))?;
            if peak(integrand).max(peak(reaction)) == 0.0 {
                // Without a reaction, zero data say nothing about u(0).
                return Ok(terms.reaction.is_some().then_some(newton.point));
            }
        }
        let undetermined = |why: &str| {
            log::warn!("{why}, so u(0) is unknown; starting without a correction");
            Ok(None)
        };
        let limit = match limit.map_or_else(|| core.limit(stats), Ok)? {
            Limit::Zero if terms.reaction.is_some() => Value::Scalar(ZERO),
            Limit::Finite(value) => value,
            Limit::Infinite => {
                let Point { u, reaction, .. } = &mut newton.point;
                terms.reaction.iter_mut().try_for_each(|term| term.evaluate(&[0.0], u, reaction))?;
                newton.point.integrand.fill(0.0);
                return Ok(peak(&newton.point.reaction).is_finite().then_some(newton.point));
            }
            Limit::Zero => return Ok(None),
            Limit::Unknown => return undetermined("the kernel fails for very large s"),
        };
        let block = Diagonal::of_matrix(limit, f.len(), f64::INFINITY)?;
        let scales: Vec<f64> = f.iter().map(|f| f.abs()).collect();
        let system = System {
            block: &block,
            times: &[0.0],
            rhs: f,
            scales: &scales,
            step: 0,
            lead: Lead::Neither,
            share: 1.0,
        };
        newton.point.u.copy_from_slice(f);
        match newton.solve(system, terms, &self.origin, stats) {
            Ok(()) => Ok(Some(newton.point)),
            Err(Error::Newton { .. }) => undetermined("the equation has no root at t = 0"),
            Err(error) => Err(error),
        }
    }
}

pub(super) fn linear_terms<'a>() -> Terms<'a> {
    Terms { integrand: Term::<f64>::identity().real, reaction: None }
}
