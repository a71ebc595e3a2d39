//! The loop over the steps.

use super::digits::{check_digits, may_lose_digits};
use super::discretisation::Discretisation;
use super::review::{check_stability, has_doubled};
use super::scalar::finish_if_scalar;
use super::stepper::Stepper;
use crate::algebra::number::Number;
use crate::algebra::{all_finite, norm};
use crate::error::{Error, Place, Result, require};
use crate::newton::Terms;
use crate::plan::settings::{Phase, Settings};
use crate::runtime::ranks::Agreement;
use crate::start::Onset;
use crate::stepper::signal::Reader;
use crate::stepper::solution::{Failure, Solution};
use bytemuck::{cast_slice, cast_slice_mut};

pub(crate) struct March<'p, T: Number = f64> {
    pub(crate) stepper: Stepper<'p>,
    data: Agreement,
    until_report: usize,
    /// All right-hand sides so far, if the run may have to be [done again](super::digits).
    record: Option<Vec<f64>>,
    /// The stepper's times, as the user counts them.
    times: Vec<f64>,
    number: std::marker::PhantomData<T>,
}

impl<'p, T: Number> March<'p, T> {
    pub(crate) fn new(discrete: &'p Discretisation<'p>, terms: Option<Terms<'p>>, onset: Onset) -> Self {
        let stepper = Stepper::new(discrete, terms, onset);
        Self {
            record: may_lose_digits(&stepper).then(Vec::new),
            stepper,
            data: Agreement::new(&discrete.settings.ranks),
            until_report: 0,
            times: vec![discrete.settings.origin.t0],
            number: std::marker::PhantomData,
        }
    }

    pub fn times(&self) -> &[f64] {
        &self.times
    }

    #[inline(never)]
    pub fn advance(&mut self, rhs: &[T]) -> Result<&[T]> {
        let (Settings { ranks, origin, .. }, rhs) = (&self.stepper.discrete.settings, cast_slice(rhs));
        let outcome = match ranks.are_several() {
            true => self.advance_together(rhs.to_vec()),
            false => self.check(rhs).and_then(|()| self.advance_checked(rhs)),
        };
        self.times.clear();
        self.times.extend(self.stepper.times.iter().map(|&t| origin.at(t)));
        outcome.map_err(|error| origin.date(error))?;
        Ok(cast_slice(self.stepper.solution.last()))
    }

    /// A step that fails can be tried again only if all ranks are still before it.
    fn advance_together(&mut self, mut rhs: Vec<f64>) -> Result<()> {
        let (ranks, mut has_begun) = (&self.stepper.discrete.settings.ranks, false);
        let outcome = ranks.together(|| {
            has_begun = true;
            self.check(&rhs)?;
            self.data.settle(Place::Data(self.stepper.times[0]), &mut rhs, None)?;
            self.advance_checked(&rhs)
        });
        if outcome.is_err() && has_begun {
            let (least, most) = ranks.extremes(self.stepper.solution.len() as f64);
            self.stepper.inconsistent =
                ranks.extremes(self.stepper.inconsistent.into()).1 > 0.0 || least < most;
            self.stepper.solution.truncate(least as usize);
        }
        outcome
    }

    fn check(&self, rhs: &[f64]) -> Result<()> {
        let stepper = &self.stepper;
        require(!stepper.times.is_empty() && !stepper.inconsistent, "step", || "the march has ended".into())?;
        let (place, expected) =
            (Place::Data(stepper.times[0]), stepper.times.len() * stepper.discrete.dimension());
        if rhs.len() != expected {
            return Err(Error::shape(
                place,
                format!("{} numbers", expected / T::PARTS),
                rhs.len() / T::PARTS,
            ));
        }
        if all_finite(rhs) { Ok(()) } else { Err(Error::NotFinite { place }) }
    }

    fn advance_checked(&mut self, rhs: &[f64]) -> Result<()> {
        self.take_steps(rhs)?;
        if self.stepper.times.is_empty() { self.review(Ok(())) } else { Ok(()) }
    }

    pub fn solution(&self) -> Solution<T> {
        self.stepper.solution.clone().cast().dated(self.stepper.discrete.settings.origin)
    }

    pub fn into_solution(self) -> Solution<T> {
        self.stepper.solution.cast().dated(self.stepper.discrete.settings.origin)
    }

    pub(crate) fn run(mut self, mut reader: Reader<'_, T>) -> Result<Solution<T>, Failure<T>> {
        let outcome = self.drive(&mut reader, usize::MAX);
        self.conclude(outcome)
    }

    /// Marches until `points` grid points are known, or to the end.
    pub(crate) fn drive(&mut self, reader: &mut Reader<'_, T>, points: usize) -> Result<()> {
        let (Discretisation { settings, scheme, budget, filters, .. }, mut rhs) =
            (self.stepper.discrete, Vec::new());
        settings.watched(|| {
            let stepper = &mut self.stepper;
            if stepper.solution.is_empty() {
                reader.read_initial(&mut rhs);
                if !all_finite(cast_slice(&rhs)) {
                    return Err(Error::NotFinite { place: Place::Data(0.0) });
                } else if rhs.len() * T::PARTS != stepper.discrete.dimension() {
                    return Err(Error::shape(
                        Place::Data(0.0),
                        format!("{} numbers", stepper.discrete.dimension() / T::PARTS),
                        rhs.len(),
                    ));
                }
                self.data.settle(Place::Data(0.0), cast_slice_mut(&mut rhs), None)?;
                let (initial, share) = (norm(cast_slice(&rhs)), budget.initial_data);
                let mut peak =
                    |enough| settings.ranks.extremes(reader.read_ahead(settings, scheme, enough)).0;
                if stepper.terms.is_none() {
                    stepper.past.allow_for_jump(initial, &mut peak);
                }
                // The far tail of a pulse is not worth the evaluations that a jump takes.
                let has_choice =
                    matches!(stepper.onset, Onset::Unknown | Onset::FirstKind) && filters.is_none();
                if initial > 0.0 && has_choice && settings.start.is_automatic() {
                    stepper.negligible = share * peak(initial / share);
                }
                self.take_steps(cast_slice(&rhs))?;
            }
            while !self.stepper.times.is_empty() && self.stepper.solution.len() < points {
                rhs.clear();
                for block in
                    self.stepper.block..self.stepper.block + self.stepper.times.len() / scheme.stages()
                {
                    reader.read(settings, scheme, block, &mut rhs)?;
                }
                self.data.settle(Place::Data(self.stepper.times[0]), cast_slice_mut(&mut rhs), None)?;
                self.take_steps(cast_slice(&rhs))?;
                if points > settings.steps.max(2) && self.record.is_none() {
                    finish_if_scalar(&mut self.stepper, reader)?;
                }
            }
            Ok(())
        })
    }

    pub(crate) fn conclude(mut self, outcome: Result<()>) -> Result<Solution<T>, Failure<T>> {
        match self.review(outcome) {
            Ok(()) => Ok(self.into_solution()),
            Err(error) => Err(Failure { error, finished: Box::new(self.into_solution()) }),
        }
    }

    /// The start, a group of corrected steps, or one step.
    #[inline]
    fn take_steps(&mut self, f: &[f64]) -> Result<()> {
        let stepper = &mut self.stepper;
        let Discretisation { settings, diagonal, .. } = stepper.discrete;
        if self.until_report == 0 {
            settings.report(Phase::Marching, stepper.solution.len().saturating_sub(1), settings.steps)?;
            self.until_report = (1 << 12) / diagonal.size.pow(2).min(1 << 12);
        }
        self.until_report -= 1;
        stepper.take_steps(f)?;
        self.record.iter_mut().for_each(|record| record.extend(f));
        Ok(())
    }

    /// Looks the steps over for instability, which explains an `outcome` of overflow too.
    fn review(&mut self, outcome: Result<()>) -> Result<()> {
        let stepper = &mut self.stepper;
        let Discretisation { settings, scheme, filters, .. } = stepper.discrete;
        // The weights of a kernel in time do not inherit the stability of the method.
        let is_in_time = filters.as_ref().is_some_and(|filters| filters.lacks_transform);
        if matches!(outcome, Ok(()) | Err(Error::Overflow { .. }))
            && ((scheme.multistep().is_some() && !scheme.is_a_stable())
                || (is_in_time && has_doubled(&stepper.solution)))
        {
            let verdict = check_stability(&stepper.solution, settings, is_in_time && scheme.is_a_stable());
            verdict.inspect_err(|error| {
                if let Error::Growth { step, .. } = error {
                    stepper.solution.truncate(*step);
                }
            })?;
        }
        outcome?;
        self.record.take().map_or(Ok(()), |data| settings.watched(|| check_digits(stepper, data)))
    }
}
