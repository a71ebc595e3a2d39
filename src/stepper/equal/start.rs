//! The start of a march: finds the facts that [decide](crate::start::decide) it, and carries the decision out.

use super::discretisation::Discretisation;
use super::state::{MarchState, Trial};
use crate::algebra::{ZERO, add_scaled, norm, peak};
use crate::error::{Error, Result, require};
use crate::kernel::Value;
use crate::newton::{Diagonal, Lead, Newton, Point, System, Terms};
use crate::plan::settings::{History, Start};
use crate::plan::{Budget, Subtask};
use crate::start::{Correction, Data, Facts, Lubich, Onset, Outlook, Pulses, Treatment, decide};
use crate::weights::Limit;

/// An equation is stiff if a step at `t = 0` leaves less than this share of the term that drives it.
const STIFF: f64 = 0.5;

impl<'p> MarchState<'p> {
    /// The first call of a march, with `f(0)`.
    pub fn begin(&mut self, f: &[f64]) -> Result<()> {
        let Discretisation { settings, scheme, diagonal, .. } = self.discrete;
        if !self.has_reaction() && !self.weights.invertible {
            return Err(diagonal.singular());
        }
        settings.start.suits(scheme)?;
        let onset = self.onset.clone();
        let (mut facts, outlook) = self.facts(&onset, f)?;
        self.lead = match facts.kernel.growth.filter(|_| facts.has_reaction) {
            Some(..0.0) => Lead::Reaction,
            Some(0.0) | None => Lead::Neither,
            Some(_) => Lead::Convolution,
        };
        require(
            self.lead != Lead::Convolution || !matches!(onset, Onset::IntegroDifferential),
            "kernel",
            || "it grows with s, so it holds a derivative; use solve_caputo with its terms, or solve".into(),
        )?;
        if self.lead == Lead::Reaction && self.terms.as_ref().is_some_and(Terms::reacts_with_identity) {
            self.origin = f.to_vec();
        }
        let (is_automatic, is_first_kind) = (settings.start.is_automatic(), facts.is_first_kind());
        let is_rough =
            is_first_kind || (is_automatic && !facts.is_quiet() && !facts.kernel.fractional.is_empty());
        if is_rough && scheme.multistep().is_none() && scheme.is_conservative() {
            let method = &settings.method;
            log::warn!(
                "{method} never damps the errors of an equation like this, which may be large; use a Radau method"
            );
        }
        self.corrects_jump = !facts.is_quiet();
        self.comes_from_infinity =
            facts.data == Data::Jump && !facts.has_reaction && matches!(outlook.limit, Limit::Zero);
        let is_caputo = matches!(onset, Onset::Caputo(_));
        if !is_caputo {
            self.onset = if is_first_kind { Onset::FirstKind } else { Onset::Unknown };
        }

        let mut treatment = decide(&facts);
        let initial = if treatment == Treatment::Plain { None } else { self.initial_point(&facts, outlook)? };
        let (convolution, stats) = (self.discrete.convolution(), &mut self.solution.stats);
        if let Treatment::OfData(corrections) = &treatment {
            if let Some(lubich) = Lubich::of_inverse(convolution, corrections, f, stats)? {
                (self.correction.pending_steps, self.correction.of_data) =
                    (lubich.fitted_steps() + 1, Some(Box::new(lubich)));
                return self.begin_after_origin(initial.as_ref());
            }
            facts.kernel.has_inverse = false;
            treatment = decide(&facts);
        }
        let Treatment::OfIntegrand(corrections) = &treatment else {
            return self.begin_without_fit(&treatment, f, initial);
        };
        let integrand = initial.as_ref().map(|point| &point.integrand[..]);
        let lubich = Lubich::new(convolution, corrections, integrand, stats)?;
        // The step that tests the fit comes with it if it may undo it.
        self.correction.pending_steps = (lubich.fitted_steps() + usize::from(is_automatic)).max(1);
        self.correction.of_integrand = Some(Box::new(lubich));
        // A Caputo equation judges its corrections itself.
        if is_automatic && !is_caputo {
            facts.kernel.has_moments = false;
            self.trial = Some(Trial { fallback: decide(&facts), f: f.to_vec(), initial: initial.clone() });
        }
        self.begin_after_origin(initial.as_ref())
    }

    /// For the data `f(0)`. The kernel is evaluated only for facts that can matter.
    fn facts<'f>(&mut self, onset: &'f Onset, f: &[f64]) -> Result<(Facts<'f>, Outlook)>
    where
        'p: 'f,
    {
        let (Discretisation { settings, scheme, drift, plan, .. }, convolution) =
            (self.discrete, self.discrete.convolution());
        let is_plain = settings.start == Start::Plain;
        let data = match onset {
            _ if norm(f) > self.negligible => Data::Jump,
            // The unknowns of this system hold a memory term, which begins like the kernel.
            Onset::IntegroDifferential => Data::Vanish,
            _ if is_plain || !self.rests_at_zero()? => Data::Vanish,
            _ => Data::AtRest,
        };
        let mut facts = Facts {
            is_linear: self.terms.as_ref().is_none_or(|terms| {
                terms.reaction.is_none() && terms.are_linear() && terms.integrand.sign > 0.0
            }),
            has_reaction: self.has_reaction(),
            kernel: convolution.facts(),
            is_bounded: plan.history == History::Exponentials,
            ..Facts::new(settings, scheme, onset, data)
        };
        let (stats, needs_limit) = (&mut self.solution.stats, !is_plain && !facts.is_quiet());
        let outlook = match onset {
            Onset::Caputo(_) => Outlook::of_limit(Limit::Zero, f),
            _ if needs_limit => convolution.outlook(f, facts.has_reaction, 3, stats)?,
            // Newton's method has to know which term leads.
            _ if facts.has_reaction => convolution.outlook(f, true, 2, stats)?,
            _ => Outlook::of_limit(Limit::Unknown, f),
        };
        facts.kernel.growth = outlook.growth;
        facts.kernel.drift = if facts.kernel.is_in_time { 0.0 } else { *drift };
        if settings.start.is_automatic()
            && (needs_limit || facts.is_first_kind())
            && !matches!(onset, Onset::Caputo(_))
        {
            convolution.find_powers(&mut facts.kernel, stats)?;
        }
        Ok((facts, outlook))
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

    /// Solves `K(∞)·G(0, u) + F(0, u) = f(0)`, if that determines `u`.
    fn initial_point(
        &mut self,
        facts: &Facts<'_>,
        Outlook { limit, rhs, .. }: Outlook,
    ) -> Result<Option<Point>> {
        let (settings, mut point) = (&self.discrete.settings, Point::zeros(rhs.len()));
        let undetermined = |why: &str| {
            log::log!(settings.control.doubt(), "{why}, so u(0) is unknown; starting without a correction");
            Ok(None)
        };
        let limit = match limit {
            // Without a reaction, zero data say nothing about u(0).
            _ if facts.data == Data::AtRest => return Ok(facts.has_reaction.then_some(point)),
            Limit::Finite(value) => value,
            Limit::Zero if facts.has_reaction => Value::Scalar(ZERO),
            // Then `u(0)` is infinite, and the data alone can be corrected.
            Limit::Zero => {
                return Ok((settings.start.is_automatic() && !facts.is_first_kind()).then_some(point));
            }
            Limit::Infinite(_) => {
                if let Some(Terms { reaction: Some(reaction), .. }) = &mut self.terms {
                    reaction.evaluate(&[0.0], &point.u, &mut point.reaction)?;
                }
                return Ok(peak(&point.reaction).is_finite().then_some(point));
            }
            Limit::Unknown => return undetermined("the kernel fails for very large s"),
        };
        let block = Diagonal::of_matrix(limit, rhs.len(), f64::INFINITY)?;
        let budget = Budget::new(Subtask::InitialValue.tolerance(settings.tol));
        match self.root_at_zero(&block, &rhs, &rhs, Lead::Neither, budget) {
            Err(Error::Newton { .. }) => undetermined("the equation has no root at t = 0"),
            outcome => outcome.map(Some),
        }
    }

    /// Solves `block·G(0, u) + F(0, u) = rhs`, from a `guess`.
    fn root_at_zero(
        &mut self,
        block: &Diagonal,
        rhs: &[f64],
        guess: &[f64],
        lead: Lead,
        budget: Budget,
    ) -> Result<Point> {
        let (mut newton, mut linear) = (Newton::new(rhs.len(), budget.newton), Terms::linear());
        let scales = &Vec::from_iter(guess.iter().map(|u| u.abs()));
        let system = System { block, times: &[0.0], rhs, scales, step: 0, lead, share: 1.0 };
        newton.point.u.copy_from_slice(guess);
        newton.solve(
            system,
            self.terms.as_mut().unwrap_or(&mut linear),
            &self.origin,
            &mut self.solution.stats,
        )?;
        Ok(newton.point)
    }

    /// With any `treatment` but Lubich's corrections, for the data `f(0)` and the solution there.
    pub(super) fn begin_without_fit(
        &mut self,
        treatment: &Treatment,
        f: &[f64],
        initial: Option<Point>,
    ) -> Result<()> {
        let Discretisation { settings, scheme, diagonal, budget, .. } = self.discrete;
        let initial = initial.filter(|_| *treatment != Treatment::Plain);
        let Some(method) = scheme.multistep() else {
            return self.begin_after_origin(initial.as_ref());
        };
        let Some(initial) = initial else { return self.step(f) };
        self.origin.clone_from(&initial.u);
        // A stiff equation leaves its initial value within the first step, and the jump that the
        // grid sees is the one to the root of a plain step at t = 0.
        let relaxed = match self.lead {
            Lead::Neither => None,
            lead => match self.root_at_zero(diagonal, f, &initial.u, lead, *budget) {
                Err(Error::Newton { .. } | Error::NotFinite { .. }) => None,
                outcome => Some(outcome?),
            },
        };
        let pulses = Pulses::of_jump(scheme, method, settings.steps, *treatment == Treatment::Gregory);
        // With the size of the term that does not lead.
        let mut jump_to = |Point { integrand, reaction: mut rest, .. }: Point| -> Result<_> {
            let mut image = vec![0.0; f.len()];
            diagonal.apply(&integrand, &mut image, &mut self.solution.stats)?;
            add_scaled(&mut rest, -1.0, f);
            let drive = peak(if self.lead == Lead::Reaction { &image } else { &rest });
            Ok((
                drive,
                Correction { pulses: pulses.clone(), integrand, image, rest, ..Correction::default() },
            ))
        };
        let (drive, correction) = jump_to(initial.clone())?;
        let relaxed = relaxed.map(jump_to).transpose()?.filter(|(left, _)| *left < STIFF * drive);
        self.correction = relaxed.map_or(correction, |(_, correction)| correction);
        if pulses.heights[0][0] == -1.0 {
            return self.begin_after_origin(Some(&initial));
        }
        self.step(f)?;
        self.solution.values.copy_from_slice(&initial.u);
        Ok(())
    }

    /// Records the value at `t = 0` and leaves it out of the convolution, as methods with stages always do.
    fn begin_after_origin(&mut self, initial: Option<&Point>) -> Result<()> {
        let zeros = vec![0.0; self.scales.len()];
        if let Some(point) = initial {
            self.origin.clone_from(&point.u);
        }
        self.append(initial.map_or(&zeros, |point| &point.u));
        if self.discrete.scheme.multistep().is_none() {
            return Ok(());
        }
        self.block = 1;
        self.past.push(&zeros, &zeros, &mut self.solution.stats)
    }
}
