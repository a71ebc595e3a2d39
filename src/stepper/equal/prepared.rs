//! A kernel made ready for equal steps.

use super::discretisation::Discretisation;
use super::stepping::March;
use crate::algebra::number::Number;
use crate::error::Result;
use crate::kernel::{DataShape, Kernel, KernelRef, Outline, declarations};
use crate::plan::settings::Settings;
use crate::plan::{Plan, Purpose, Reaction, Stats, checked_scheme};
use crate::start::Onset;
use crate::stepper::problem::{Equation, Term, terms};
use crate::stepper::signal::Reader;
use crate::stepper::solution::{Failure, Solution, march_together};
use crate::weights::in_time::Filters;
use crate::weights::{Job, Setup, SumSetup};
use std::marker::PhantomData;

pub(crate) struct Prepared<'k, T: Number = f64> {
    discrete: Discretisation<'k>,
    number: PhantomData<T>,
}

impl<'k, T: Number> Prepared<'k, T> {
    #[inline(never)]
    pub(crate) fn new(
        settings: &Settings,
        kernel: Box<dyn KernelRef + 'k>,
        dimension: usize,
    ) -> Result<Self> {
        let scheme = checked_scheme(settings, &kernel.kernel().properties())?;
        Ok(Self {
            discrete: Discretisation::new(
                settings,
                scheme,
                kernel,
                DataShape::of::<T>(dimension),
                &[Reaction::Absent, Reaction::Present],
            )?,
            number: PhantomData,
        })
    }

    #[inline(never)]
    pub fn solve_equation(&self, equation: Equation<'_, T>) -> Result<Solution<T>, Failure<T>> {
        let Equation { rhs, integrand, reaction, onset, .. } = equation;
        let Discretisation { settings, scheme, .. } = &self.discrete;
        march_together(&settings.ranks, settings.origin, || {
            settings.require_same("Prepared::solve")?;
            let reader = Reader::new(rhs, settings, scheme)?;
            march(&self.discrete, integrand, reaction, onset).run(reader)
        })
    }

    #[inline(never)]
    pub fn march<'p>(
        &'p self,
        integrand: Option<Term<'p, T>>,
        reaction: Option<Term<'p, T>>,
    ) -> March<'p, T> {
        march(&self.discrete, integrand, reaction, Onset::Unknown)
    }

    pub fn plan(&self) -> Plan {
        self.discrete.plan
    }

    pub fn stats(&self) -> Stats {
        self.discrete.weights(Reaction::Absent).stats
    }
}

/// Prepares and marches in one go.
#[inline(never)]
pub(crate) fn solve<T: Number>(
    settings: &Settings,
    kernel: Box<dyn KernelRef + '_>,
    equation: Equation<'_, T>,
) -> Result<Solution<T>, Failure<T>> {
    let Equation { rhs, integrand, reaction, onset, .. } = equation;
    let scheme = checked_scheme(settings, &kernel.kernel().properties())?;
    let reader = Reader::new(rhs, settings, &scheme)?;
    let form = if reaction.is_some() { Reaction::Present } else { Reaction::Absent };
    let discrete =
        Discretisation::new(settings, scheme, kernel, DataShape::of::<T>(reader.dimension), &[form])?;
    march(&discrete, integrand, reaction, onset).run(reader)
}

fn march<'p, T: Number>(
    discrete: &'p Discretisation<'p>,
    integrand: Option<Term<'p, T>>,
    reaction: Option<Term<'p, T>>,
    onset: Onset,
) -> March<'p, T> {
    March::new(discrete, terms(integrand, reaction).map(|terms| terms.for_run(&discrete.settings)), onset)
}

/// What a march would cost, even if that is more than it may take.
pub(crate) fn plan(settings: &Settings, kernel: &dyn Kernel, data: DataShape) -> Result<Plan> {
    let settings = &Settings { memory_limit: None, ..settings.clone() };
    let scheme = &checked_scheme(settings, &kernel.properties())?;
    if let Some(filters) = Filters::new(Job { settings, scheme, kernel }, data)? {
        return Ok(filters.plan());
    }
    if let Some(sum) = SumSetup::new(Job { settings, scheme, kernel }, data, Purpose::March)? {
        return Ok(sum.recipe.march_plan(scheme));
    }
    let declared = Outline::declared(declarations(kernel), data.field);
    Ok(Setup::recipe_for(Job { settings, scheme, kernel }, declared, data, Purpose::March)?.march_plan())
}
