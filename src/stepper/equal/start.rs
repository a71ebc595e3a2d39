//! The start of a march: the value at `t = 0`, and corrections for data that do not vanish there.

use super::discretisation::Discretisation;
use super::stepper::Stepper;
use crate::algebra::{ONE, ZERO, add_scaled, norm, peak};
use crate::error::{Error, Result, require};
use crate::kernel::Value;
use crate::newton::{Diagonal, Lead, Newton, Point, System, Terms};
use crate::plan::settings::Start;
use crate::plan::{Budget, Subtask};
use crate::start::{
    Correction, FirstSteps, Lubich, Moments, Onset, Powers, caputo_exponents, integers, of_first_kind,
    of_growth, of_second_kind,
};
use crate::weights::{Far, Limit};

/// The most that the error of Lubich's corrections may come to. It grows with the kernel, even where the solution does not.
const HARMLESS_GROWTH: f64 = 0.1;
/// Up to so many entries, solves with the kernel's far values cost nothing beside the march.
const FEW_ENTRIES: usize = 1024;

/// What the kernel's far values say of `t = 0`.
struct Outlook {
    limit: Limit,
    /// The power of `s` that the kernel's size follows.
    growth: f64,
    /// `G(0)` of an equation without a reaction, where the limit alone may not give it.
    integrand: Option<Vec<f64>>,
}

impl Stepper<'_> {
    /// The first call of a march, with `f(0)`.
    pub fn begin(&mut self, f: &[f64]) -> Result<()> {
        let (discrete, convolution) = (self.discrete, self.discrete.convolution());
        let Discretisation { settings, scheme, diagonal, .. } = discrete;
        let has_reaction = self.has_reaction();
        if !has_reaction && !self.weights.invertible {
            return Err(diagonal.singular());
        }
        settings.start.suits(scheme)?;
        if let Onset::Given(head) = &mut self.onset {
            let head = std::mem::take(&mut **head);
            return self.take_over(head);
        }
        let vanishes = norm(f) <= self.negligible;
        // No solution of the first kind meets such data at t = 0, so there is no u(0) to extrapolate.
        let is_linear_march =
            scheme.multistep().is_some() && convolution.filters.is_none() && self.is_convolution();
        if matches!(self.onset, Onset::FirstKind) && !vanishes && is_linear_march {
            self.onset = Onset::Unknown;
        }
        self.corrects_jump = settings.start.is_automatic()
            && match self.onset {
                Onset::Unknown => convolution.filters.is_some() || !vanishes || !self.rests_at_zero()?,
                Onset::Caputo(_) => false,
                _ => true,
            };
        let outlook = match self.onset {
            Onset::Caputo(_) => Some(Outlook { limit: Limit::Zero, growth: 0.0, integrand: None }),
            Onset::FirstKind if !has_reaction => None,
            _ if has_reaction || self.corrects_jump => Some(self.outlook(f)?),
            _ => None,
        };
        let limit = outlook.as_ref().map(|own| &own.limit);
        self.lead = match limit {
            Some(Limit::Zero) if has_reaction => Lead::Reaction,
            Some(Limit::Infinite(_)) if has_reaction => Lead::Convolution,
            _ => Lead::Neither,
        };
        let is_bounded = self.lead != Lead::Convolution;
        require(is_bounded || !matches!(self.onset, Onset::IntegroDifferential), "kernel", || {
            "it grows with s, so it holds a derivative; use solve_caputo with its terms, or solve".into()
        })?;
        if !has_reaction && matches!(limit, Some(Limit::Zero)) && vanishes {
            self.onset = Onset::FirstKind;
        }
        let powers = match self.corrects_jump {
            true => convolution.powers(&mut self.solution.stats)?,
            false => convolution.declared_powers(),
        };
        let is_rough =
            matches!(self.onset, Onset::FirstKind) || (self.corrects_jump && !powers.fractional.is_empty());
        if is_rough && scheme.multistep().is_none() && scheme.is_conservative() {
            log::warn!(
                "{} never damps the errors of an equation like this, which may be large; use a Radau method",
                settings.method
            );
        }
        self.initial_rhs = f.to_vec();
        if self.lead == Lead::Reaction && self.terms.as_ref().is_some_and(Terms::reacts_with_identity) {
            self.origin = f.to_vec();
        }

        if let Some(lubich) = self.of_data(f, outlook.as_ref().map_or(0.0, |own| own.growth), &powers)? {
            let initial = self.initial_point(outlook)?;
            self.record_initial(initial.as_ref());
            return self.skip_origin(Correction::OfData(Box::new(lubich), Vec::new()));
        }
        let exponents = self.exponents(limit, powers, vanishes);
        let is_plain = settings.start == Start::Plain
            || (exponents.is_none()
                && limit.is_none()
                && (scheme.multistep().is_some() || !self.corrects_jump));
        let initial = if is_plain { None } else { self.initial_point(outlook)? };
        let Some(mut exponents) = exponents else { return self.begin_with_jump(initial) };
        // Some rows of a kernel that grows may not, and their components begin with a constant.
        let has_constant = initial.as_ref().is_some_and(|point| peak(&point.integrand) > 0.0);
        if has_constant && settings.start.is_automatic() && !exponents.contains(&0.0) {
            exponents.push(0.0);
        }
        let stats = &mut self.solution.stats;
        let moments = |exponents: &[f64]| match (&self.onset, scheme.multistep()) {
            (Onset::Caputo(orders), Some(method)) => Moments::of_powers(settings, method, orders, exponents),
            // The first kind would differentiate the end of the corrections.
            _ if matches!(self.onset, Onset::FirstKind) => convolution.moments(exponents, stats),
            _ => convolution.short_moments(exponents, stats),
        };
        // After a spike in the kernel, the solution that the steps see does not begin at `u(0)`.
        let is_adrift = convolution.has_spike() && exponents.iter().all(|power| power.fract() == 0.0);
        let anchor = initial.as_ref().filter(|_| !is_adrift).map(|point| point.integrand.clone());
        let lubich = Lubich::new(convolution.job, discrete.dimension(), exponents, anchor, moments)?;
        self.record_initial(initial.as_ref());
        self.initial = initial;
        self.skip_origin(Correction::Lubich(Box::new(lubich)))
    }

    /// Whether the equation is `K(∂t)·u = f`, and so the convolution with `K⁻¹`.
    fn is_convolution(&self) -> bool {
        self.terms
            .as_ref()
            .is_none_or(|own| own.reaction.is_none() && own.are_linear() && own.integrand.sign > 0.0)
    }

    /// Whether the terms vanish with `u` at `t = 0`.
    fn rests_at_zero(&mut self) -> Result<bool> {
        let Point { u, mut integrand, mut reaction, .. } = Point::zeros(self.scales.len());
        if let Some(terms) = &mut self.terms {
            terms.integrand.evaluate(&[0.0], &u, &mut integrand)?;
            terms.reaction.iter_mut().try_for_each(|term| term.evaluate(&[0.0], &u, &mut reaction))?;
        }
        Ok(integrand.iter().chain(&reaction).all(|&value| value == 0.0))
    }

    /// Takes the kernel to infinity, for the data `f(0)`.
    fn outlook(&mut self, f: &[f64]) -> Result<Outlook> {
        let (convolution, has_reaction) = (self.discrete.convolution(), self.has_reaction());
        let (outline, stats) = (&convolution.evaluator.outline, &mut self.solution.stats);
        let far = convolution.far(if self.corrects_jump { 3 } else { 2 }, stats)?;
        let is_small = outline.has_entries() && outline.entries <= FEW_ENTRIES;
        let growth = far.as_ref().map_or(0.0, Far::growth);
        let (limit, integrand) = match far {
            Some(far) if !has_reaction && !outline.is_scalar() && (is_small || far.is_mixed()) => {
                match (far.trend(), far.solve(f)?) {
                    (Limit::Finite(_), None) => (Limit::Unknown, None),
                    both => both,
                }
            }
            far => (convolution.limit(far)?, None),
        };
        Ok(Outlook { limit, growth, integrand })
    }

    /// Lubich's corrections of the data `f(0)` and those that follow, if the equation is linear and needs them.
    fn of_data(&mut self, f: &[f64], growth: f64, powers: &Powers) -> Result<Option<Lubich>> {
        let convolution = self.discrete.convolution();
        let is_rough = !powers.fractional.is_empty();
        let jumps = self.corrects_jump && matches!(self.onset, Onset::Unknown);
        let method = self.discrete.scheme.multistep().filter(|_| jumps && self.is_convolution());
        let Some(method) = method.filter(|method| convolution.wants_moments(method, -growth, is_rough))
        else {
            return Ok(None);
        };
        let moments = |kept: &[f64]| convolution.inverse_moments(kept, &mut self.solution.stats);
        Lubich::if_possible(convolution.job, f.len(), integers(method.order), Some(f.to_vec()), moments)
    }

    /// Those of Lubich's corrections, if the march starts with them. The `limit` is given if jumps are corrected for.
    fn exponents(
        &self,
        limit: Option<&Limit>,
        Powers { fractional, leading }: Powers,
        vanishes: bool,
    ) -> Option<Vec<f64>> {
        let (Discretisation { settings, scheme, drift, filters, .. }, convolution) =
            (self.discrete, self.discrete.convolution());
        let order = scheme.multistep().map(|method| method.order);
        match (&settings.start, &self.onset) {
            (Start::Plain, _) => return None,
            (Start::Exponents(exponents), _) => return Some(exponents.clone()),
            (_, Onset::Caputo(orders)) => return order.map(|order| caputo_exponents(orders, order)),
            _ if !convolution.has_cheap_moments() => return None,
            _ => {}
        }
        let drift = if filters.is_some() { 0.0 } else { *drift };
        let is_harmless =
            drift.powi(scheme.order() as i32) * (drift * settings.steps as f64).exp() < HARMLESS_GROWTH;
        match (&self.onset, limit) {
            (Onset::FirstKind, _) if is_harmless && settings.steps > 2 => {
                match fractional.is_empty() || !(vanishes || filters.is_some()) {
                    true => Some(integers(order? + 1)),
                    false => Some(of_first_kind(&fractional, scheme)),
                }
            }
            (Onset::FirstKind, _) => (self.has_reaction() && order? > 2).then_some(integers(order? - 1)),
            _ if !is_harmless => None,
            (_, None | Some(Limit::Unknown)) if !self.has_reaction() => None,
            // The solution is infinite at t = 0.
            (_, Some(Limit::Zero)) if !self.has_reaction() => None,
            (_, Some(&Limit::Infinite(growth))) if self.corrects_jump || !fractional.is_empty() => {
                let growth = leading.filter(|&leading| leading > 0.0).unwrap_or(growth);
                let is_smooth = fractional.is_empty() && growth.fract() == 0.0;
                let exponents = of_growth(growth, &fractional, scheme);
                (!exponents.is_empty() && (!is_smooth || order > Some(2))).then_some(exponents)
            }
            _ if !fractional.is_empty() => Some(of_second_kind(&fractional, scheme)),
            _ if order? == 2 && convolution.may_be_rough() => {
                Some(integers(2 - usize::from(convolution.has_spike())))
            }
            _ => (order? > 2).then_some(integers(order? - 1)),
        }
    }

    /// Starts after steps that are known.
    fn take_over(&mut self, FirstSteps { values, stages, mut history }: FirstSteps) -> Result<()> {
        let (diagonal, stats) = (&self.discrete.diagonal, &mut self.solution.stats);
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

    pub(crate) fn begin_with_jump(&mut self, initial: Option<Point>) -> Result<()> {
        let (Discretisation { scheme, diagonal, .. }, f) = (self.discrete, self.initial_rhs.clone());
        let Some(method) = scheme.multistep() else {
            self.record_initial(initial.as_ref());
            return Ok(());
        };
        let Some(initial) = initial else { return self.step(&f) };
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
            let mut newton = Newton::new(f.len(), self.discrete.budget.newton);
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
        let (integrand, image, rest) = jump;
        let jump = self.discrete.convolution().jump_weights(method, self.is_convolution());
        let skips_origin = jump.weights[0] == -1.0;
        let correction = Correction::Jump { jump, integrand, image, rest };
        if skips_origin {
            self.record_initial(Some(&initial));
            return self.skip_origin(correction);
        }
        (self.correction, self.origin) = (correction, initial.u.clone());
        self.step(&f)?;
        self.solution.values.copy_from_slice(&initial.u);
        Ok(())
    }

    /// Both corrections leave `t = 0` out of the convolution, as methods with stages always do.
    fn skip_origin(&mut self, correction: Correction) -> Result<()> {
        self.correction = correction;
        if self.discrete.scheme.multistep().is_none() {
            return Ok(());
        }
        self.block = 1;
        let zeros = vec![0.0; self.scales.len()];
        self.past.push(&zeros, &zeros, &mut self.solution.stats)
    }

    fn record_initial(&mut self, initial: Option<&Point>) {
        if let Some(point) = initial {
            self.origin.clone_from(&point.u);
        }
        self.append(&initial.map_or_else(|| vec![0.0; self.scales.len()], |point| point.u.clone()));
    }

    /// Solves `K(∞)·G(0, u) + F(0, u) = f(0)`, if that determines `u`. The `outlook` is given if it is known.
    fn initial_point(&mut self, outlook: Option<Outlook>) -> Result<Option<Point>> {
        let (discrete, mut f) = (self.discrete, self.initial_rhs.clone());
        if norm(&f) <= self.negligible && self.rests_at_zero()? {
            // Without a reaction, zero data say nothing about u(0).
            return Ok(self.has_reaction().then(|| Point::zeros(f.len())));
        }
        let outlook = outlook.map_or_else(|| self.outlook(&f), Ok)?;
        let stats = &mut self.solution.stats;
        let mut linear = Terms::linear();
        let terms = self.terms.as_mut().unwrap_or(&mut linear);
        let mut newton =
            Newton::new(f.len(), Budget::new(Subtask::InitialValue.tolerance(discrete.settings.tol)).newton);
        let undetermined = |why: &str| {
            log::log!(
                discrete.settings.control.doubt(),
                "{why}, so u(0) is unknown; starting without a correction"
            );
            Ok(None)
        };
        let limit = match (outlook.integrand, outlook.limit) {
            (Some(integrand), _) if peak(&integrand) > 0.0 => {
                f = integrand;
                Limit::Finite(Value::Scalar(ONE))
            }
            (Some(_), Limit::Finite(_)) => Limit::Zero,
            (_, limit) => limit,
        };
        let limit = match limit {
            Limit::Zero if terms.reaction.is_some() => Value::Scalar(ZERO),
            Limit::Finite(value) => value,
            Limit::Infinite(_) => {
                let Point { u, reaction, .. } = &mut newton.point;
                terms.reaction.iter_mut().try_for_each(|term| term.evaluate(&[0.0], u, reaction))?;
                newton.point.integrand.fill(0.0);
                return Ok(peak(&newton.point.reaction).is_finite().then_some(newton.point));
            }
            // Then `u(0)` is infinite, and the data alone can be corrected.
            Limit::Zero => {
                let is_corrected = self.corrects_jump && !matches!(self.onset, Onset::FirstKind);
                return Ok(is_corrected.then(|| Point::zeros(f.len())));
            }
            Limit::Unknown => return undetermined("the kernel fails for very large s"),
        };
        let block = Diagonal::of_matrix(limit, f.len(), f64::INFINITY)?;
        let scales: Vec<f64> = f.iter().map(|f| f.abs()).collect();
        let system = System {
            block: &block,
            times: &[0.0],
            rhs: &f,
            scales: &scales,
            step: 0,
            lead: Lead::Neither,
            share: 1.0,
        };
        newton.point.u.copy_from_slice(&f);
        match newton.solve(system, terms, &self.origin, stats) {
            Ok(()) => Ok(Some(newton.point)),
            Err(Error::Newton { .. }) => undetermined("the equation has no root at t = 0"),
            Err(error) => Err(error),
        }
    }
}
