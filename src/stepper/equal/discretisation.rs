//! The discrete operator `K(∂t)`, ready for any number of marches: `W_0`, and the weights of the past.

use super::rounding::gains_of;
use crate::error::{Error, Place, Result};
use crate::history::{PastWeights, Source, TermWeights};
use crate::kernel::{AnyKernel, DataShape, Evaluator, Form, Kernel, KernelRef, Outline, declarations};
use crate::newton::Diagonal;
use crate::plan::settings::Settings;
use crate::plan::{Budget, Plan, Purpose, Reaction, Stats, checked_scheme};
use crate::runtime::ranks::Footprint;
use crate::scheme::Scheme;
use crate::start::Convolution;
use crate::stepper::data::time_of;
use crate::weights::in_time::Filters;
use crate::weights::operators::StoredOperators;
use crate::weights::{Checked, Holding, Job, Setup, SumSetup, WeightMap};
use num_complex::Complex64;

/// A `W_0` below this share of the kernel is lost in the errors of its table.
const NEGLIGIBLE: f64 = 1e-10;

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
        kernel: Box<dyn KernelRef + 'k>,
        data: DataShape,
        forms: &[Reaction],
    ) -> Result<Self> {
        let job = Job { settings, scheme: &scheme, kernel: kernel.kernel() };
        let (filters, mut discarded) = (Filters::new(job, data)?, 0);
        let (evaluator, diagonal, mut weights, mut plan, [drift, fall]) = if let Some(filters) = &filters {
            of_filters(job, filters, data)?
        } else if let Some(setup) = SumSetup::for_march(job, data, &mut discarded)? {
            of_sum(setup)?
        } else {
            of_table(job, data, forms)?
        };
        plan.evaluations += discarded;
        let made = settings.resources.evaluations(weights[0].stats.evaluations + discarded);
        weights.iter_mut().for_each(|weights| weights.stats.evaluations = made);
        log::info!("{} operators stored; marching", weights[0].stats.stored_operators);
        let noise = if filters.is_some() { 0.0 } else { evaluator.outline.properties.noise };
        let (budget, settings) = (Budget::new(settings.tol).with_noise(noise), settings.clone());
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
            job.recipe(declared, data, Purpose::March)?.march_plan()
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

    pub fn job(&self) -> Job<'_> {
        Job { settings: &self.settings, scheme: &self.scheme, kernel: self.kernel.kernel() }
    }

    pub fn convolution(&self) -> Convolution<'_> {
        Convolution { job: self.job(), evaluator: &self.evaluator, filters: self.filters.as_ref() }
    }
}

/// What each kind of kernel gives of a [`Discretisation`], with its drift and its fall.
type Parts = (Evaluator, Diagonal, Vec<ScaledWeights>, Plan, [f64; 2]);

fn of_filters(job: Job<'_>, filters: &Filters, data: DataShape) -> Result<Parts> {
    filters.require_square(job.settings.step())?;
    let plan = afford(job.settings, filters.plan())?;
    let (diagonal, [low, first]) = (Diagonal::of_filters(filters, job.settings.step())?, gains_of(filters));
    let past = PastWeights::of_terms(TermWeights::of_filters(filters));
    let weights = vec![ScaledWeights { past, invertible: diagonal.is_invertible(), stats: filters.stats() }];
    Ok((filters.evaluator(job, data)?, diagonal, weights, plan, [filters.drift, low / first]))
}

fn of_sum(setup: SumSetup<'_>) -> Result<Parts> {
    let (Job { settings, scheme, kernel }, form) = (setup.job, setup.recipe.outline.form);
    let modes = Vec::from_iter(scheme.modes().iter().map(|mode| mode.eigenvalue / settings.step()));
    require_square(form, modes[0])?;
    let (plan, past) = (afford(settings, setup.plan())?, PastWeights::of_sum(&setup)?);
    let SumSetup { evaluator, recipe, .. } = setup;
    let values = evaluator.evaluate(kernel, &modes)?;
    let diagonal = Diagonal::new(scheme.modes(), values, settings.step(), form.rows)?;
    let stats = Stats { evaluations: evaluator.count(), ..past.stats() };
    let weights = vec![ScaledWeights { past, invertible: diagonal.is_invertible(), stats }];
    Ok((evaluator, diagonal, weights, plan, [recipe.drift, recipe.fall()]))
}

fn of_table(job: Job<'_>, data: DataShape, forms: &[Reaction]) -> Result<Parts> {
    let (mut setup, diagonal) = survey(job, data)?;
    if forms == [Reaction::Absent] && !diagonal.is_invertible() {
        return Err(diagonal.singular());
    }
    let mut span = setup.follow(setup.leeway_of_march(), Holding::Table)?;
    let mut discarded = 0;
    let (table, mut checked) = loop {
        afford(job.settings, setup.recipe.march_plan())?;
        let (table, probes) = setup.table(span.take())?;
        let mut scalings = Vec::from_iter(forms.iter().map(|&form| probes.scaling(&setup, form)));
        scalings.dedup();
        let checked: Vec<_> =
            scalings.iter().map(|&scaling| setup.check(&probes, scaling)).collect::<Result<_>>()?;
        let revise = || setup.revised_survey(&*table, &probes, &checked[0]);
        let Some(survey) = (discarded == 0).then(revise).transpose()?.flatten() else {
            break (table, checked);
        };
        log::info!("the equation magnifies the errors of this table; evaluating a closer one");
        discarded = setup.recipe.rule.nodes.len() * setup.recipe.outline.calls_per_value;
        setup.replan(survey)?;
        setup.recipe.trial = None;
    };
    let (mut plan, mut weights) = (setup.recipe.march_plan(), Vec::new());
    plan.evaluations += discarded;
    let last = checked.remove(checked.len() - 1);
    // With no room for two sets of weights, the reaction's serve both forms: they level less, but safely.
    if let Some(first) = checked.pop().filter(|_| job.settings.resources.afford(plan.memory * 2.0).is_ok()) {
        weights.push(scaled_weights(&setup, table.duplicate(), first)?);
    }
    weights.push(scaled_weights(&setup, table, last)?);
    let trends = [setup.recipe.drift, setup.fall()];
    setup.evaluator.balance = None;
    Ok((setup.evaluator, diagonal, weights, plan, trends))
}

fn require_square(form: Form, s: Complex64) -> Result<()> {
    if form.rows == form.cols { Ok(()) } else { Err(Error::shape(Place::Kernel(s), "a square matrix", form)) }
}

/// Surveys the kernel, refuses a run that does not fit, and factorises `W_0`.
fn survey(job: Job<'_>, data: DataShape) -> Result<(Setup<'_>, Diagonal)> {
    let Job { settings, scheme, kernel } = job;
    if let declared @ Some(_) = Outline::declared(declarations(kernel), data.field) {
        let unlimited = Job { settings: &settings.without_memory_limit(), ..job };
        unlimited
            .recipe(declared, data, Purpose::March)?
            .afford_march(&settings.resources, Footprint::default())?;
    }
    let (mut setup, values) = Setup::new(job, data, Purpose::March)?;
    let Outline { form, properties, .. } = setup.recipe.outline;
    require_square(form, setup.recipe.rule.nodes[0])?;
    setup.recipe.afford_march(&settings.resources, Footprint::default())?;
    let rise = setup.weakest_rise(&values[0])?;
    let mut diagonal = Diagonal::new(scheme.modes(), values, settings.step(), form.rows)?;
    setup.products += diagonal.measure_smallest()?;
    setup.smallest = diagonal.smallest(setup.evaluator.balance.as_deref())?;
    let informed = setup.recipe.survey.with_condition(settings, &properties, setup.condition(), rise);
    if let Some(survey) = informed.filter(|survey| setup.recipe.is_outdated_by(survey)) {
        setup.replan(survey)?;
    }
    Ok((setup, diagonal))
}

fn afford(settings: &Settings, plan: Plan) -> Result<Plan> {
    let (Plan { evaluations, sampling, history, .. }, size) = (plan, plan.bytes as f64 / 1e6);
    log::info!("{evaluations} evaluations by {sampling} sampling, {history} history, about {size:.0} MB");
    settings.resources.afford(plan.memory).map(|()| plan)
}

fn scaled_weights(setup: &Setup, table: Box<dyn StoredOperators>, checked: Checked) -> Result<ScaledWeights> {
    let (recipe, scaling) = (&setup.recipe, checked.scaling);
    log::debug!("the weights are those of K times (1 + s/{:.3e})^{}", scaling.corner, -scaling.exponent);
    let (of_first, [low, first]) = (setup.least(scaling), setup.ends(scaling));
    let invertible = of_first > 0.0 && first > NEGLIGIBLE * checked.size;
    // A kernel that is smaller at a low frequency than `W_0` is taken to be so in every direction.
    let smallest = of_first * (low / first).min(recipe.survey.weakest_rise.recip());
    let past = PastWeights::new(setup, WeightMap { recipe, scaling }, table, checked, smallest)?;
    let mut stats = Stats { evaluations: setup.evaluator.count(), ..past.stats() };
    if !recipe.outline.has_entries() {
        // The probe of each evaluation.
        stats.matvecs += stats.evaluations + setup.products;
    }
    Ok(ScaledWeights { past, invertible, stats })
}
