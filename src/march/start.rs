//! The start of a march: the value at `t = 0`, and corrections for data that do not vanish there.

use super::corrections::Lubich;
use super::diagonal::Diagonal;
use super::equation::Hint;
use super::newton::{Newton, Point, System, Terms};
use super::prepared::Core;
use super::stepper::State;
use super::{Term, caputo};
use crate::algebra::{ZERO, add_scaled, norm, peak};
use crate::error::{Error, Result, require};
use crate::kernel::{Kind, Value};
use crate::settings::Start;
use crate::solution::Stats;
use num_complex::Complex64;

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
        let zeros = vec![0.0; f.len()];
        let Some(method) = scheme.multistep() else {
            let reason =
                || "starting corrections are for multistep methods; use bdf2, or leave them out".into();
            require(!matches!(settings.start, Start::Exponents(_)), "exponents", reason)?;
            let initial = if settings.start == Start::Plain { None } else { self.initial_point(f)? };
            self.record_initial(initial.as_ref().map_or(&zeros, |point| &point.u));
            return Ok(());
        };

        let integers = |count: usize| (0..count).map(|k| k as f64).collect::<Vec<_>>();
        let affordable =
            self.core.evaluator.form.kind != Kind::Operator && self.core.evaluator.entries <= 1024;
        let exponents = match (&settings.start, &self.hint) {
            (Start::Exponents(exponents), _) => Some(exponents.clone()),
            (Start::Auto, Hint::Caputo(orders)) => Some(caputo::exponents(orders, method.order)),
            (Start::Auto, Hint::FirstKind) if affordable => Some(integers(method.order + 1)),
            (Start::Auto, _) if has_reaction => {
                (method.order > 2 && affordable).then(|| integers(method.order - 1))
            }
            _ => return self.step(f),
        };
        let initial = self.initial_point(f)?;
        self.correction = match (exponents, &initial) {
            (Some(exponents), _) => {
                let anchor = initial.as_ref().map(|point| point.integrand.clone());
                Correction::Lubich(Box::new(Lubich::new(
                    self.core,
                    &self.hint,
                    exponents,
                    anchor,
                    &mut self.solution.stats,
                )?))
            }
            (None, Some(Point { integrand, reaction, .. })) => {
                let (mut image, mut rest) = (zeros.clone(), reaction.clone());
                diagonal.apply(integrand, &mut image, &mut self.solution.stats)?;
                add_scaled(&mut rest, -1.0, f);
                Correction::Jump {
                    weights: method.jump_correction(settings.steps + 1),
                    integrand: integrand.clone(),
                    image,
                    rest,
                }
            }
            (None, None) => return self.step(f),
        };
        self.record_initial(initial.as_ref().map_or(&zeros, |point| &point.u));
        self.block = 1;
        // Both corrections leave t = 0 out of the convolution.
        self.past.push(&zeros, &zeros, &mut self.solution.stats)
    }

    fn record_initial(&mut self, u: &[f64]) {
        self.solution.values.extend(u);
        self.scales.iter_mut().zip(u).for_each(|(scale, u)| *scale = u.abs());
    }

    /// Solves `K(∞)·G(0, u) + F(0, u) = f(0)`, if that determines `u`.
    fn initial_point(&mut self, f: &[f64]) -> Result<Option<Point>> {
        let (core, stats) = (self.core, &mut self.solution.stats);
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
        let limit = match if let Hint::Caputo(_) = self.hint { Limit::Zero } else { limit(core, stats)? } {
            Limit::Zero if terms.reaction.is_some() => Value::Scalar(ZERO),
            Limit::Finite(value) => value,
            Limit::Infinite => {
                let Point { u, reaction, .. } = &mut newton.point;
                terms.reaction.iter_mut().try_for_each(|term| term.evaluate(&[0.0], u, reaction))?;
                newton.point.integrand.fill(0.0);
                return Ok(peak(&newton.point.reaction).is_finite().then_some(newton.point));
            }
            Limit::Zero | Limit::Unknown => return Ok(None),
        };
        let block = Diagonal::of_matrix(limit, f.len(), f64::INFINITY)?;
        let scales: Vec<f64> = f.iter().map(|f| f.abs()).collect();
        newton.point.u.copy_from_slice(f);
        match newton.solve(
            System { block: &block, times: &[0.0], rhs: f, scales: &scales, step: 0 },
            terms,
            &vec![0.0; f.len()],
            stats,
        ) {
            Ok(()) => Ok(Some(newton.point)),
            Err(Error::Newton { .. }) => {
                log::warn!("the equation does not determine u(0); starting without a correction");
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// The steps that Lubich's corrections couple.
    pub fn solve_first_steps(&mut self, f: &[f64]) -> Result<()> {
        let Correction::Lubich(lubich) = &mut self.correction else { return Ok(()) };
        let (d, stats) = (self.scales.len(), &mut self.solution.stats);
        let (block, rhs) = lubich.first_equations(f, self.core.settings.step())?;
        let mut linear = linear_terms();
        let mut newton = Newton::new(f.len(), 1e-2 * self.core.settings.tol);
        let initial = &mut self.solution.values;
        newton.point.u.iter_mut().zip(initial.iter().cycle()).for_each(|(u, initial)| *u = *initial);
        let system = System {
            block: &block,
            times: &self.times,
            rhs: &rhs,
            scales: &self.scales,
            step: self.times.len(),
        };
        newton.solve(system, self.terms.as_mut().unwrap_or(&mut linear), initial, stats)?;

        let Point { u, integrand, reaction: mut rest, .. } = newton.point;
        lubich.fit(&integrand);
        if let Some(extrapolated) = lubich.extrapolate(&u) {
            *initial = extrapolated;
        }
        initial.extend(&u);
        self.scales.iter_mut().zip(&u[u.len() - d..]).for_each(|(scale, u)| *scale = scale.max(u.abs()));
        add_scaled(&mut rest, -1.0, f);
        for (integrand, rest) in integrand.chunks_exact(d).zip(rest.chunks_exact_mut(d)) {
            lubich.add_correction(self.block, rest);
            self.past.push(integrand, rest, stats)?;
            self.block += 1;
        }
        Ok(())
    }
}

fn linear_terms<'a>() -> Terms<'a> {
    Terms { integrand: Term::<f64>::identity().real, reaction: None }
}

/// `K(∞)`.
enum Limit {
    Zero,
    Finite(Value),
    Infinite,
    Unknown,
}

fn limit(core: &Core<'_>, stats: &mut Stats) -> Result<Limit> {
    let far = [1e10, 1e14].map(|far| Complex64::from(far / core.settings.step()));
    let mut values = match core.evaluate(&far, stats) {
        Err(Error::NotFinite { .. }) => return Ok(Limit::Unknown),
        values => values?,
    };
    let size = |k: usize| values[k].image(far[k]).map(|image| norm(bytemuck::cast_slice(&image)));
    Ok(match (size(0), size(1)) {
        (Ok(near), Ok(far)) if far <= 0.99 * near => Limit::Zero,
        (Ok(near), Ok(far)) if far >= 1.01 * near => Limit::Infinite,
        (Ok(_), Ok(_)) => Limit::Finite(values.swap_remove(1)),
        (Err(error @ Error::Callback { .. }), _) | (_, Err(error @ Error::Callback { .. })) => {
            return Err(error);
        }
        _ => Limit::Unknown,
    })
}
