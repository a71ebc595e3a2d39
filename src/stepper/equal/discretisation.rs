//! The discrete operator `K(∂t)`, ready for any number of marches: `W_0`, and the weights of the past.

use super::rounding::Gains;
use crate::error::{Error, Place, Result, require};
use crate::history::{PastWeights, Source};
use crate::kernel::{AnyKernel, DataShape, Evaluator, KernelRef, Outline, declarations};
use crate::newton::Diagonal;
use crate::plan::settings::Settings;
use crate::plan::{Budget, Plan, Purpose, Reaction, Stats, checked_scheme};
use crate::scheme::Scheme;
use crate::start::Convolution;
use crate::stepper::signal::time_of;
use crate::weights::in_time::Filters;
use crate::weights::operators::StoredOperators;
use crate::weights::{Checked, Job, Marching, Setup, SumSetup, Table, WeightMap, check, revised_survey};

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
        let dimension = data.dimension.unwrap_or(1);
        require((1..1 << 28).contains(&dimension), "dimension", || {
            format!("{dimension} is outside 1 to 2^28")
        })?;
        let filters = Filters::new(job, data)?;
        let without_table = match &filters {
            Some(own) => Some((
                of_filters(job, own)?,
                own.evaluator(job, data)?,
                Budget::new(settings.tol),
                (own.drift, Gains::of_filters(own).fall()),
                own.plan(),
            )),
            None => match SumSetup::new(job, data, Purpose::March)? {
                Some(setup) => {
                    let (parts, SumSetup { evaluator, recipe, .. }) = (of_sum(job, &setup)?, setup);
                    let trend = (recipe.drift, recipe.survey.gain.recip());
                    Some((parts, evaluator, recipe.budget, trend, recipe.march_plan(&scheme)))
                }
                None => None,
            },
        };
        if let Some(((diagonal, weights), evaluator, budget, (drift, fall), plan)) = without_table {
            let (kernel, settings, weights) = (pointer, settings.clone(), vec![weights]);
            return Ok(Self {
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
            });
        }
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
            afford(settings, &setup)?;
            (table, checked) = checked_table(job, &setup, forms)?;
        }

        let Table { operators, probes } = table;
        drop(probes);
        let (mut plan, mut weights) = (setup.recipe.march_plan(), Vec::new());
        plan.evaluations += discarded;
        // With no room for two sets of weights, the reaction's serve both forms: they level less, but safely.
        if checked.len() > 1 && settings.afford(plan.memory * 2.0).is_err() {
            checked.remove(0);
        }
        if checked.len() > 1 {
            weights.push(ScaledWeights::new(
                job,
                &setup,
                &diagonal,
                operators.duplicate(),
                checked.remove(0),
            )?);
        }
        weights.push(ScaledWeights::new(job, &setup, &diagonal, operators, checked.remove(0))?);
        log::info!("{} operators stored; marching", weights[0].stats.stored_operators);
        let fall = setup.fall();
        let Setup { evaluator, recipe, .. } = setup;
        let (budget, drift, settings) = (recipe.budget, recipe.drift, settings.clone());
        Ok(Self {
            kernel: pointer,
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

/// `W_0` and the weights of a kernel in time.
fn of_filters(Job { settings, .. }: Job<'_>, filters: &Filters) -> Result<(Diagonal, ScaledWeights)> {
    filters.require_square(settings.step())?;
    settings.afford(filters.plan().memory)?;
    let diagonal = Diagonal::of_filters(filters, settings.step())?;
    let (past, invertible) = (PastWeights::of_filters(filters), diagonal.is_invertible());
    Ok((diagonal, ScaledWeights { past, invertible, stats: filters.stats() }))
}

/// `W_0` and the weights of a sum, which needs no table.
fn of_sum(job: Job<'_>, setup: &SumSetup<'_>) -> Result<(Diagonal, ScaledWeights)> {
    let (Job { settings, scheme, kernel }, form) = (job, setup.recipe.outline.form);
    let modes = Vec::from_iter(scheme.modes().iter().map(|mode| mode.eigenvalue / settings.step()));
    if form.rows != form.cols {
        return Err(Error::shape(Place::Kernel(modes[0]), "a square matrix", form));
    }
    let Plan { bytes, memory, .. } = setup.recipe.march_plan(scheme);
    log::info!("a sum of {} terms, about {:.0} MB", setup.summands.count(), bytes as f64 / 1e6);
    settings.afford(memory)?;
    let past = PastWeights::of_sum(job, setup)?;
    let values = setup.evaluator.evaluate(kernel, &modes)?;
    let diagonal = Diagonal::new(scheme.modes(), values, settings.step(), form.rows)?;
    log::info!("W_0 is ready; marching");
    let stats = Stats { evaluations: setup.evaluator.count(), ..past.stats() };
    let invertible = diagonal.is_invertible();
    Ok((diagonal, ScaledWeights { past, invertible, stats }))
}

/// Surveys the kernel, refuses a run that does not fit, and factorises `W_0`.
fn survey(job: Job<'_>, data: DataShape) -> Result<(Setup, Diagonal)> {
    let Job { settings, scheme, kernel } = job;
    if let declared @ Some(_) = Outline::declared(declarations(kernel), data.field) {
        let settings = &Settings { memory_limit: None, ..settings.clone() };
        let recipe = Setup::recipe_for(Job { settings, ..job }, declared, data, Purpose::March)?;
        job.settings.afford(recipe.march_plan().memory)?;
    }
    let (mut setup, values) = Setup::new(job, data, Purpose::March)?;
    let Outline { form, properties, .. } = setup.recipe.outline;
    if form.rows != form.cols {
        return Err(Error::shape(Place::Kernel(setup.recipe.rule.nodes[0]), "a square matrix", form));
    }
    afford(settings, &setup)?;
    let weakest_rise = setup.weakest_rise(&values)?;
    let mut diagonal = Diagonal::new(scheme.modes(), values, settings.step(), form.rows)?;
    setup.products += diagonal.measure_smallest()?;
    let informed =
        setup.recipe.survey.with_condition(settings, &properties, diagonal.condition(), weakest_rise);
    if let Some(survey) = informed.filter(|survey| setup.recipe.is_outdated_by(survey)) {
        setup = setup.replanned(job, survey)?;
        afford(settings, &setup)?;
    }
    Ok((setup, diagonal))
}

fn afford(settings: &Settings, setup: &Setup) -> Result<()> {
    let Plan { evaluations, bytes, sampling, history, memory, .. } = setup.recipe.march_plan();
    log::info!(
        "{evaluations} evaluations by {sampling} sampling, {history} history, about {:.0} MB",
        bytes as f64 / 1e6
    );
    settings.afford(memory)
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
