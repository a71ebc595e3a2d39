//! The discrete operator `K(∂t)`, ready for any number of marches: `W_0`, and the weights of the past.

use super::rounding::Gains;
use crate::error::{Error, Place, Result};
use crate::history::{PastWeights, Source, TermWeights};
use crate::kernel::{AnyKernel, DataShape, Evaluator, Form, Kernel, KernelRef, Outline, declarations};
use crate::newton::Diagonal;
use crate::plan::settings::Settings;
use crate::plan::{Budget, Plan, Purpose, Reaction, Stats, checked_scheme};
use crate::scheme::Scheme;
use crate::start::Convolution;
use crate::stepper::data::time_of;
use crate::weights::in_time::Filters;
use crate::weights::operators::StoredOperators;
use crate::weights::{Checked, Job, Marching, Setup, SumSetup, Table, WeightMap, check, revised_survey};
use num_complex::Complex64;

pub(crate) struct Discretisation<'k> {
    /// Kept for the evaluations of some starts, and of the classical recursion with operators.
    pub(crate) kernel: Box<dyn KernelRef + 'k>,
    pub(crate) evaluator: Evaluator,
    pub settings: Settings,
    pub scheme: Scheme,
    pub budget: Budget,
    pub drift: f64,
    /// How many times larger the kernel is at a low frequency than in `W_0`.
    pub fall: f64,
    pub diagonal: Diagonal,
    pub plan: Plan,
    /// Those of a kernel in time.
    pub filters: Option<Filters>,
    /// For equations without a reaction, and then for those with one if their scaling is another.
    weights: Vec<ScaledWeights>,
}

/// The weights under one scaling.
pub(crate) struct ScaledWeights {
    pub past: PastWeights,
    /// Whether `W_0` alone can be solved with, as an equation without a reaction needs.
    pub invertible: bool,
    /// The counts of the preparation.
    pub stats: Stats,
}

impl<'k> Discretisation<'k> {
    /// For equations of the given `forms`. Recipe and table do not depend on those, so a march gives the
    /// same numbers whichever others were prepared for.
    pub fn new(
        settings: &Settings,
        scheme: Scheme,
        pointer: Box<dyn KernelRef + 'k>,
        data: DataShape,
        forms: &[Reaction],
    ) -> Result<Self> {
        let job = Job { settings, scheme: &scheme, kernel: pointer.kernel() };
        let mut discarded = 0;
        let mut parts = if let Some(filters) = Filters::new(job, data)? {
            of_filters(job, filters, data)?
        } else if let Some(setup) = SumSetup::for_march(job, data, &mut discarded)? {
            of_sum(setup)?
        } else {
            of_table(job, data, forms)?
        };
        parts.plan.evaluations += discarded;
        parts.weights.iter_mut().for_each(|weights| weights.stats.evaluations += discarded);
        log::info!("{} operators stored; marching", parts.weights[0].stats.stored_operators);
        let Parts { evaluator, budget, drift, fall, diagonal, plan, filters, weights } = parts;
        let (kernel, settings) = (pointer, settings.clone());
        Ok(Self {
            kernel,
            evaluator,
            settings,
            scheme,
            budget,
            drift,
            fall,
            diagonal,
            plan,
            filters,
            weights,
        })
    }

    /// What a march would cost, even if that is more than it may take.
    pub fn plan(settings: &Settings, kernel: &dyn Kernel, data: DataShape) -> Result<Plan> {
        let settings = &settings.without_memory_limit();
        let job = Job { settings, scheme: &checked_scheme(settings, &kernel.properties())?, kernel };
        let mut discarded = 0;
        let plan = if let Some(filters) = Filters::new(job, data)? {
            filters.plan()
        } else if let Some(setup) = SumSetup::for_march(job, data, &mut discarded)? {
            setup.plan()
        } else {
            let declared = Outline::declared(declarations(job.kernel), data.field);
            Setup::recipe_for(job, declared, data, Purpose::March)?.march_plan()
        };
        Ok(Plan { evaluations: plan.evaluations + discarded, ..plan })
    }

    /// The same kernel under other `settings`, for one `form` of equation.
    pub fn under(&self, settings: &Settings, form: Reaction) -> Result<Discretisation<'_>> {
        let kernel = self.kernel.kernel();
        let scheme = checked_scheme(settings, &kernel.properties())?;
        Discretisation::new(settings, scheme, Box::new(AnyKernel(kernel)), self.evaluator.data(), &[form])
    }

    pub fn weights(&self, form: Reaction) -> &ScaledWeights {
        &self.weights[if form == Reaction::Absent { 0 } else { self.weights.len() - 1 }]
    }

    pub fn source(&self) -> Source<'_> {
        Source { kernel: self.kernel.kernel(), evaluator: &self.evaluator }
    }

    /// The number of real unknowns at one time.
    pub fn dimension(&self) -> usize {
        self.evaluator.outline.form.rows
    }

    pub fn overflow(&self, step: usize) -> Error {
        Error::Overflow { step, time: time_of(&self.settings, step, 0.0) }
    }

    pub(crate) fn convolution(&self) -> Convolution<'_> {
        let job = Job { settings: &self.settings, scheme: &self.scheme, kernel: self.kernel.kernel() };
        Convolution { job, evaluator: &self.evaluator, filters: self.filters.as_ref() }
    }
}

/// What each kind of kernel gives of a [`Discretisation`].
struct Parts {
    evaluator: Evaluator,
    budget: Budget,
    drift: f64,
    fall: f64,
    diagonal: Diagonal,
    plan: Plan,
    filters: Option<Filters>,
    weights: Vec<ScaledWeights>,
}

fn of_filters(job: Job<'_>, filters: Filters, data: DataShape) -> Result<Parts> {
    let (settings, plan) = (job.settings, filters.plan());
    filters.require_square(settings.step())?;
    afford(settings, plan)?;
    let diagonal = Diagonal::of_filters(&filters, settings.step())?;
    let past = PastWeights::of_terms(TermWeights::of_filters(&filters));
    Ok(Parts {
        evaluator: filters.evaluator(job, data)?,
        budget: Budget::new(settings.tol),
        drift: filters.drift,
        fall: Gains::of_filters(&filters).fall(),
        weights: vec![ScaledWeights { past, invertible: diagonal.is_invertible(), stats: filters.stats() }],
        diagonal,
        plan,
        filters: Some(filters),
    })
}

fn of_sum(setup: SumSetup<'_>) -> Result<Parts> {
    let (Job { settings, scheme, kernel }, form) = (setup.job, setup.recipe.outline.form);
    let modes = Vec::from_iter(scheme.modes().iter().map(|mode| mode.eigenvalue / settings.step()));
    require_square(form, modes[0])?;
    let plan = setup.plan();
    afford(settings, plan)?;
    let past = PastWeights::of_sum(&setup)?;
    let SumSetup { evaluator, recipe, .. } = setup;
    let diagonal =
        Diagonal::new(scheme.modes(), evaluator.evaluate(kernel, &modes)?, settings.step(), form.rows)?;
    let stats = Stats { evaluations: evaluator.count(), ..past.stats() };
    let weights = vec![ScaledWeights { past, invertible: diagonal.is_invertible(), stats }];
    let (budget, drift, fall) = (recipe.budget, recipe.drift, recipe.fall());
    Ok(Parts { evaluator, budget, drift, fall, diagonal, plan, filters: None, weights })
}

fn of_table(job: Job<'_>, data: DataShape, forms: &[Reaction]) -> Result<Parts> {
    let (mut setup, diagonal) = survey(job, data)?;
    if forms == [Reaction::Absent] && !diagonal.is_invertible() {
        return Err(diagonal.singular());
    }
    let (mut table, mut checked) = checked_table(job, &setup, forms)?;
    let mut discarded = 0;
    let (condition, mut products) = (diagonal.condition(), 0);
    let marching = Marching { table: &*table.operators, condition, products: &mut products };
    let revised = revised_survey(job, &setup, &table.probes, &checked[0], Some(marching))?;
    setup.products += products;
    if let Some(survey) = revised {
        log::info!("the equation magnifies the errors of this table; evaluating a closer one");
        drop((table, checked));
        discarded = setup.recipe.rule.nodes.len() * setup.recipe.outline.calls_per_value;
        setup = setup.replanned(job, survey)?;
        afford(job.settings, setup.recipe.march_plan())?;
        (table, checked) = checked_table(job, &setup, forms)?;
    }

    let Table { operators, probes } = table;
    drop(probes);
    let (mut plan, mut weights) = (setup.recipe.march_plan(), Vec::new());
    plan.evaluations += discarded;
    // With no room for two sets of weights, the reaction's serve both forms: they level less, but safely.
    if checked.len() > 1 && job.settings.resources.afford(plan.memory * 2.0).is_err() {
        checked.remove(0);
    }
    if checked.len() > 1 {
        weights.push(ScaledWeights::new(job, &setup, &diagonal, operators.duplicate(), checked.remove(0))?);
    }
    weights.push(ScaledWeights::new(job, &setup, &diagonal, operators, checked.remove(0))?);
    let (budget, drift, fall) = (setup.recipe.budget, setup.recipe.drift, setup.fall());
    Ok(Parts { evaluator: setup.evaluator, budget, drift, fall, diagonal, plan, filters: None, weights })
}

fn require_square(form: Form, s: Complex64) -> Result<()> {
    if form.rows == form.cols { Ok(()) } else { Err(Error::shape(Place::Kernel(s), "a square matrix", form)) }
}

/// Surveys the kernel, refuses a run that does not fit, and factorises `W_0`.
fn survey(job: Job<'_>, data: DataShape) -> Result<(Setup, Diagonal)> {
    let Job { settings, scheme, kernel } = job;
    if let declared @ Some(_) = Outline::declared(declarations(kernel), data.field) {
        let settings = &settings.without_memory_limit();
        let recipe = Setup::recipe_for(Job { settings, ..job }, declared, data, Purpose::March)?;
        job.settings.resources.afford(recipe.march_plan().memory)?;
    }
    let (mut setup, values) = Setup::new(job, data, Purpose::March)?;
    let Outline { form, properties, .. } = setup.recipe.outline;
    require_square(form, setup.recipe.rule.nodes[0])?;
    afford(settings, setup.recipe.march_plan())?;
    let weakest_rise = setup.weakest_rise(&values)?;
    let mut diagonal = Diagonal::new(scheme.modes(), values, settings.step(), form.rows)?;
    setup.products += diagonal.measure_smallest()?;
    let informed =
        setup.recipe.survey.with_condition(settings, &properties, diagonal.condition(), weakest_rise);
    if let Some(survey) = informed.filter(|survey| setup.recipe.is_outdated_by(survey)) {
        setup = setup.replanned(job, survey)?;
        afford(settings, setup.recipe.march_plan())?;
    }
    Ok((setup, diagonal))
}

fn afford(settings: &Settings, plan: Plan) -> Result<()> {
    let Plan { evaluations, bytes, sampling, history, memory, .. } = plan;
    log::info!(
        "{evaluations} evaluations by {sampling} sampling, {history} history, about {:.0} MB",
        bytes as f64 / 1e6
    );
    settings.resources.afford(memory)
}

/// The table, checked under each distinct scaling that the `forms` take.
fn checked_table(job: Job<'_>, setup: &Setup, forms: &[Reaction]) -> Result<(Table, Vec<Checked>)> {
    let table = Table::evaluate(job, setup)?;
    let mut scalings = Vec::from_iter(forms.iter().map(|&form| table.probes.scaling(job, setup, form)));
    scalings.dedup();
    let checked: Result<_> =
        scalings.into_iter().map(|scaling| check(job, setup, &table.probes, scaling)).collect();
    Ok((table, checked?))
}

impl ScaledWeights {
    fn new(
        job: Job<'_>,
        setup: &Setup,
        diagonal: &Diagonal,
        table: Box<dyn StoredOperators>,
        checked: Checked,
    ) -> Result<Self> {
        let (recipe, scaling) = (&setup.recipe, checked.scaling);
        log::debug!("the weights are those of K times (1 + s/{:.3e})^{}", scaling.corner, -scaling.exponent);
        let (of_first, origin_size) =
            (diagonal.smallest(|s| scaling.factor(s).norm()), setup.origin_size(scaling));
        let invertible = of_first > 0.0 && origin_size > 1e-10 * checked.size;
        // A kernel that is smaller at a low frequency than `W_0` is taken to be so in every direction.
        let smallest =
            of_first * (setup.low_size(scaling) / origin_size).min(recipe.survey.weakest_rise.recip());
        let past = PastWeights::new(job, WeightMap { recipe, scaling }, table, checked, smallest)?;
        let mut stats = Stats { evaluations: setup.evaluator.count(), ..past.stats() };
        if !recipe.outline.has_entries() {
            // The probe of each evaluation.
            stats.matvecs += stats.evaluations + setup.products;
        }
        Ok(Self { past, invertible, stats })
    }
}
