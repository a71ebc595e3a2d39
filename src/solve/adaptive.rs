//! Each form of equation, on its way to sums of exponentials or else to a refinement.

use super::integro_differential;
use crate::algebra::add_scaled;
use crate::algebra::number::Number;
use crate::error::{Error, Place, Result, require};
use crate::kernel::{Field, Kernel, KernelRef, Properties};
use crate::newton::Terms;
use crate::plan::sampling::Sampling;
use crate::plan::settings::{History, Settings};
use crate::plan::{Plan, Stats};
use crate::stepper::controlled::{
    bounded, repeats as controlled,
    repeats::{Expand, Layout, goal},
};
use crate::stepper::problem::{
    Caputo, Equation, IntegroDifferential, Prehistory, Term, Watch, require_initial, terms,
};
use crate::stepper::refined::{Inputs, Problem, Remembered, refine, source};
use crate::stepper::route::{local_tolerance, obstacle, refusal, target, validate};
use crate::stepper::solution::{Failure, Solution, map_steps};
use crate::stepper::{caputo, equal as march};
use crate::stepper::{
    delays::Delays,
    variable::{System, Tolerance},
};
use crate::weights::exponentials::{Admits, Expansion, NotSectorial, Target};
use bytemuck::cast_slice;
use std::cell::RefCell;
use std::sync::Arc;

type Shared<'k> = Arc<dyn KernelRef + 'k>;
type Outcome<T> = Result<Solution<T>, Failure<T>>;

/// A sectorial kernel, ready for any number of runs.
pub(crate) struct Expanded<'k> {
    pub(crate) settings: Settings,
    pub(crate) expansion: Expansion<'k>,
    pub(crate) goal: Tolerance,
    kernel: Shared<'k>,
    data: (usize, Field),
    admits: Admits,
}

impl<'k> Expanded<'k> {
    /// For `data` of this dimension and field.
    fn attempt(
        settings: &Settings,
        kernel: Shared<'k>,
        data: (usize, Field),
        admits: Admits,
    ) -> Result<Result<Self, NotSectorial>> {
        require((1..1 << 28).contains(&data.0), "dimension", || format!("{} is outside 1 to 2^28", data.0))?;
        if let Some(obstacle) = obstacle(settings) {
            return Ok(Err(obstacle));
        }
        let (noise, width) = (kernel.kernel().properties().noise, data.0 * data.1.parts());
        let name = if settings.control.is_adaptive { "rtol" } else { "tol" };
        require(local_tolerance(settings) >= 9.99 * noise, name, || {
            format!("it must be ten times the noise, {noise:e}")
        })?;
        let goal = goal(settings, Layout { dimension: width, width, parts: data.1.parts() })?;
        let expansion = Expansion::new(kernel.clone(), data, (target(settings, 1.0), admits), settings)?;
        let admits = if admits == Admits::Any { Admits::Tested } else { admits };
        Ok(expansion.map(|expansion| Self {
            settings: settings.clone(),
            expansion,
            goal,
            kernel,
            data,
            admits,
        }))
    }

    pub fn new(settings: &Settings, kernel: Shared<'k>, data: (usize, Field)) -> Result<Self> {
        validate(settings, &Watch::default())?;
        Self::attempt(settings, kernel, data, Admits::Declared)?
            .map_err(|why| refusal("prepare without steps", why))
    }

    fn closer(&self, target: Target) -> Result<Expansion<'k>> {
        Expansion::new(self.kernel.clone(), self.data, (target, self.admits), &self.settings)?
            .map_err(|why| refusal("rtol", why))
    }

    /// So far. Steps that are shorter than any before add to the evaluations.
    pub fn stats(&self) -> Stats {
        let (evaluations, stored_operators) =
            (self.expansion.evaluations(), self.expansion.stored_operators());
        Stats { evaluations, stored_operators, ..Stats::default() }
    }

    pub fn plan(&self) -> Plan {
        // Two marches, with a few hundred states for each unknown of each part.
        let bytes = 8.0 * 1000.0 * (self.expansion.dimension * self.expansion.parts.len()) as f64;
        let (sampling, history) = (Sampling::Standard, History::Exponentials);
        Plan {
            evaluations: self.stats().evaluations,
            bytes: bytes as u64,
            sampling,
            history,
            paths: None,
            memory: bytes.into(),
        }
    }

    #[inline(never)]
    pub fn solve<T: Number>(&self, equation: Equation<'_, T>) -> Outcome<T> {
        let Equation { rhs, integrand, reaction, mut watch, .. } = equation;
        let terms = [integrand, reaction].map(|term| term.map(|own| own.real));
        let inputs = Inputs {
            data: Some(source(rhs.into_function()?)),
            terms,
            width: self.expansion.dimension,
            arguments: 1,
        };
        cast(self.settings.run(|_| self.solve_equation::<T>(inputs, &mut watch)))
    }

    fn solve_equation<T: Number>(&self, inputs: Inputs<'_>, watch: &mut Watch<'_>) -> Outcome<f64> {
        let (d, [integrand, reaction]) = (inputs.width, inputs.terms.map(|term| term.map(Term::<T>::of)));
        let terms = terms(integrand, reaction).unwrap_or_else(Terms::linear);
        let mut system = System::new(&self.settings, terms, inputs.data.expect("an equation has data"), d);
        system.scans_source = true;
        let layout = Layout { dimension: d, width: d, parts: T::PARTS };
        drive(&mut system, (&self.expansion, &|own| self.closer(own)), watch, layout)
    }

    fn solve_integro_differential<T: Number>(
        mut self,
        problem: IntegroDifferential<'_, T>,
        watch: &mut Watch<'_>,
    ) -> Outcome<f64> {
        let width = self.expansion.dimension;
        self.expansion.add_integral();
        let (integrand, initial) = integro_differential::as_system(problem);
        let constant = Box::new(|_, out: &mut [f64]| {
            out.copy_from_slice(cast_slice(&initial));
            Ok(())
        });
        let terms = terms(Some(integrand), Some(Term::identity())).unwrap_or_else(Terms::linear);
        let mut system = System::new(&self.settings, terms, constant, 2 * width);
        let expand = |target| {
            let mut closer = self.closer(target)?;
            closer.add_integral();
            Ok(closer)
        };
        drive(
            &mut system,
            (&self.expansion, &expand),
            watch,
            Layout { dimension: 2 * width, width, parts: T::PARTS },
        )
    }
}

fn drive<'e>(
    system: &mut System<'_>,
    (expansion, expand): (&Expansion<'e>, Expand<'_, 'e>),
    watch: &mut Watch<'_>,
    layout: Layout,
) -> Outcome<f64> {
    match system.settings.control.is_adaptive {
        true => controlled::solve(system, (expansion, expand), watch, layout),
        false => bounded::solve(system, expansion, watch, layout),
    }
}

fn cast<T: Number, U: Number>(outcome: Outcome<T>) -> Outcome<U> {
    outcome
        .map(Solution::cast)
        .map_err(|Failure { error, finished }| Failure { error, finished: finished.cast().into() })
}

/// One form of equation, as it is solved on equal steps and on variable ones.
type Equal<'f> = &'f dyn Fn(&Settings, &Remembered<'_>, Inputs<'_>) -> Outcome<f64>;
type Variable<'f> = &'f dyn Fn(Expanded<'_>, Inputs<'_>, &mut Watch<'_>) -> Option<Outcome<f64>>;

/// A kernel that is declared sectorial takes variable steps at once. Any other begins with equal ones.
fn solve_with_kernel(
    settings: &Settings,
    (kernel, field): (Shared<'_>, Field),
    (mut inputs, watch): (Inputs<'_>, &mut Watch<'_>),
    equal: Equal<'_>,
    variable: Variable<'_>,
) -> Outcome<f64> {
    let (parts, data) = (field.parts(), (inputs.width / field.parts(), field));
    let why = match Expanded::attempt(settings, kernel.clone(), data, Admits::Declared)? {
        Ok(expanded) => {
            return variable(expanded, inputs.lend(), watch).expect("a sectorial kernel suits any equation");
        }
        Err(why) => why,
    };
    let kernel = Remembered::new(kernel.kernel(), settings.t_end)?;
    let problem = Problem {
        equal: &|own, inputs| equal(own, &kernel, inputs),
        variable: Some(&|inputs, watch| match Expanded::attempt(
            settings,
            Arc::new(&kernel),
            data,
            Admits::Any,
        ) {
            Ok(expanded) => variable(expanded.ok()?, inputs, watch),
            Err(error) => Some(Err(error.into())),
        }),
        properties: kernel.properties(),
        may_overrun: kernel.formula().is_none_or(|own| !own.lacks_transform()),
        longest: f64::INFINITY,
        parts,
    };
    map_steps(refine::solve(settings, why, problem, (inputs, watch)), |mut solution| {
        solution.stats.evaluations = kernel.evaluations(solution.stats.evaluations);
        solution
    })
}

#[inline(never)]
pub(crate) fn solve_equation<T: Number>(
    settings: &Settings,
    kernel: Shared<'_>,
    equation: Equation<'_, T>,
) -> Outcome<T> {
    validate(settings, &equation.watch)?;
    let Equation { rhs, integrand, reaction, onset, mut watch } = equation;
    let (mut function, mut initial, t0) = (rhs.into_function()?, Vec::new(), settings.origin.t0);
    function(t0, &mut initial).map_err(Error::callback(Place::Data(t0)))?;
    require(!initial.is_empty(), "data", || "it has no components".into())?;
    let mut terms = [integrand, reaction].map(|term| term.map(|own| own.real));
    terms[1].iter_mut().for_each(|reaction| reaction.place = Place::Reaction);
    let inputs =
        Inputs { data: Some(source(function)), terms, width: initial.len() * T::PARTS, arguments: 1 };
    cast(solve_with_kernel(
        settings,
        (kernel, Field::of::<T>()),
        (inputs, &mut watch),
        &|own, kernel, inputs| {
            let (rhs, [integrand, reaction]) = inputs.into_parts::<T>();
            let (onset, watch) = (onset.clone(), Watch::default());
            cast(march::solve(own, Box::new(kernel), Equation { rhs, integrand, reaction, onset, watch }))
        },
        // Collocation is unstable on an equation of the first kind that differentiates more than once.
        &|expanded, inputs, watch| {
            let is_stable = inputs.terms[1].is_some() || !expanded.expansion.rises_from_zero;
            is_stable.then(|| expanded.solve_equation::<T>(inputs, watch))
        },
    ))
}

#[inline(never)]
pub(crate) fn solve_integro_differential<T: Number>(
    settings: &Settings,
    kernel: Shared<'_>,
    problem: IntegroDifferential<'_, T>,
) -> Outcome<T> {
    fn posed<'a, T: Number>(inputs: Inputs<'a>, initial: &[T]) -> IntegroDifferential<'a, T> {
        let [rate, integrand] = inputs.into_parts().1.map(|term| term.unwrap_or_else(Term::identity));
        IntegroDifferential::new(rate, initial).integrand(integrand)
    }
    validate(settings, &problem.watch)?;
    let IntegroDifferential { rate, integrand, initial, mut watch } = problem;
    require_initial(&initial)?;
    let terms = [Some(rate.real), Some(integrand.real)];
    let inputs = Inputs { data: None, terms, width: initial.len() * T::PARTS, arguments: 1 };
    cast(solve_with_kernel(
        settings,
        (kernel, Field::of::<T>()),
        (inputs, &mut watch),
        &|own, kernel, inputs| cast(integro_differential::solve(own, kernel, posed(inputs, &initial))),
        &|expanded, inputs, watch| Some(expanded.solve_integro_differential(posed(inputs, &initial), watch)),
    ))
}

#[inline(never)]
pub(crate) fn solve_caputo<T: Number>(settings: &Settings, mut problem: Caputo<'_, T>) -> Outcome<T> {
    problem.validate()?;
    validate(settings, &problem.watch)?;
    let (mut watch, width) = (std::mem::take(&mut problem.watch), problem.initial.len() * T::PARTS);
    if let Some(why) = obstacle(settings) {
        let Caputo { orders, rate, initial, derivatives, terms, delays, .. } = problem;
        let lags = delays.as_ref().map_or(Vec::new(), |own| own.0.clone());
        let delays = RefCell::new(delays);
        let equal = |own: &Settings, inputs: Inputs<'_>| {
            let mut delays = delays.borrow_mut();
            let [rate, _] = inputs.into_parts().1.map(|term| term.unwrap_or_else(Term::identity));
            let delays =
                delays.as_mut().map(|(delays, past)| (delays.clone(), Box::new(past) as Prehistory<'_>));
            let (derivatives, terms) = (derivatives.clone(), terms.clone());
            cast(caputo::solve(
                own,
                Caputo { derivatives, terms, delays, ..Caputo::new(&orders, rate, &initial) },
            ))
        };
        let problem = Problem {
            equal: &equal,
            variable: None,
            properties: Properties::new(),
            may_overrun: true,
            longest: lags.iter().copied().fold(f64::INFINITY, f64::min),
            parts: T::PARTS,
        };
        let inputs = Inputs { data: None, terms: [Some(rate.real), None], width, arguments: 1 + lags.len() };
        return cast(refine::solve(settings, why, problem, (inputs, &mut watch)));
    }
    let t0 = settings.origin.t0;
    let delays = problem.delays.take().map(|(delays, prehistory)| Delays::new(delays, prehistory, t0));
    if let Some(delays) = &delays {
        problem.rate = Term::of(Delays::supply(delays, problem.rate.real));
    }
    let Caputo { orders, rate, initial, derivatives, .. } =
        if problem.is_chain() { caputo::as_chain(problem) } else { problem };
    let orders = Vec::from_iter((0..initial.len() * T::PARTS).map(|i| orders[i / T::PARTS % orders.len()]));
    let [initial, slope] =
        [&initial[..], derivatives.first().map_or(&[], |own| own)].map(|own| cast_slice(own).to_vec());
    let taylor = Box::new(move |t: f64, out: &mut [f64]| {
        out.copy_from_slice(&initial);
        add_scaled(out, t - t0, &slope);
        Ok(())
    });
    let terms = terms(Some(rate.negated()), Some(Term::identity())).unwrap_or_else(Terms::linear);
    let mut system = System::new(settings, terms, taylor, orders.len());
    system.delays = delays;
    require(system.longest_step() * 4e9 >= settings.t_end, "delays", || {
        "one is so short that it takes over 2^32 steps".into()
    })?;
    let (expansion, layout) = (
        Expansion::of_integrals(&orders, target(settings, 1.0)),
        Layout { dimension: orders.len(), width, parts: T::PARTS },
    );
    cast(drive(
        &mut system,
        (&expansion, &|target| Ok(Expansion::of_integrals(&orders, target))),
        &mut watch,
        layout,
    ))
}
