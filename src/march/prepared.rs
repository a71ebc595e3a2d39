//! A kernel made ready for marching.

use super::blocks::SkeletonWeights;
use super::cost::assess;
use super::diagonal::Diagonal;
use super::equation::{Hint, terms};
use super::history::{Factor, Lagged};
use super::spectra::Spectra;
use super::{Equation, March, Term};
use crate::error::{Error, Place, Result, require};
use crate::kernel::{Evaluator, Kernel};
use crate::number::{Number, Sample};
use crate::scheme::Scheme;
use crate::settings::{History, Phase, Settings};
use crate::signal::{Reader, Signal, time_of};
use crate::solution::{Failure, Plan, Solution, Stats};
use crate::weights::{Design, Levels, Limit, Operators, Purpose, Setup, Skeleton, Slot, Table};
use std::marker::PhantomData;
use std::ops::{Deref, Range};

/// Any pointer to a kernel.
pub(crate) trait KernelRef: Sync + Send {
    fn kernel(&self) -> &dyn Kernel;
}

impl<P: Deref<Target: Kernel + Sized> + Sync + Send> KernelRef for P {
    fn kernel(&self) -> &dyn Kernel {
        &**self
    }
}

/// Everything that marches share.
pub(super) struct Core<'k> {
    /// Kept for the few evaluations that only some starts need.
    pub kernel: Box<dyn KernelRef + 'k>,
    pub evaluator: Evaluator,
    pub settings: Settings,
    pub scheme: Scheme,
    pub drift: f64,
    pub diagonal: Diagonal,
    /// Whether `W_0` alone can be solved with, as an equation without a reaction needs.
    pub invertible: bool,
    pub lagged: Lagged,
    pub factor: Option<Factor>,
    pub stats: Stats,
    plan: Plan,
}

/// The stored weights and factors of one kernel, for any number of right-hand sides.
///
/// ```
/// use parcq::{Method, Solver, kernels::Sphere};
///
/// let kernel = Sphere::new(1.0);
/// let prepared = Solver::new(Method::Bdf2, 5.0, 500).prepare(&kernel, 1)?;
/// for power in [4, 6] {
///     let solution = prepared.solve(|t| t.sin().powi(power))?;
///     assert_eq!(solution.len(), 501);
/// }
/// # Ok::<(), parcq::Error>(())
/// ```
pub struct Prepared<'k, T: Number = f64> {
    core: Core<'k>,
    number: PhantomData<T>,
}

impl<'k, T: Number> Prepared<'k, T> {
    pub(crate) fn new(
        settings: &Settings,
        kernel: Box<dyn KernelRef + 'k>,
        dimension: usize,
    ) -> Result<Self> {
        let scheme = Setup::scheme(settings, &kernel.kernel().properties())?;
        Ok(Self {
            core: Core::new(settings, scheme, kernel, T::PARTS == 2, dimension, None)?,
            number: PhantomData,
        })
    }

    /// Solves `K(∂t)·u = f`.
    pub fn solve<S: Sample<Number = T>>(&self, rhs: impl FnMut(f64) -> S) -> Result<Solution<T>, Failure<T>> {
        self.solve_equation(Equation::new(Signal::function(rhs)))
    }

    /// Solves any [`Equation`].
    pub fn solve_equation(&self, equation: Equation<'_, T>) -> Result<Solution<T>, Failure<T>> {
        let Equation { rhs, integrand, reaction, hint } = equation;
        let reader = Reader::new(rhs, &self.core.settings, &self.core.scheme)?;
        March::new(&self.core, terms(integrand, reaction), hint).run(reader)
    }

    /// Starts a march that takes its right-hand side one step at a time. Without an `integrand`
    /// `G` or a `reaction` `F` it solves `K(∂t)·u = f`.
    pub fn march<'p>(
        &'p self,
        integrand: Option<Term<'p, T>>,
        reaction: Option<Term<'p, T>>,
    ) -> March<'p, T> {
        March::new(&self.core, terms(integrand, reaction), Hint::None)
    }

    /// The plan that was carried out.
    pub fn plan(&self) -> Plan {
        self.core.plan
    }

    /// The counts of the preparation. Each solution's counts include them.
    pub fn stats(&self) -> Stats {
        self.core.stats
    }
}

impl<T: Number> std::fmt::Debug for Prepared<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Prepared").field("plan", &self.core.plan).finish_non_exhaustive()
    }
}

/// Prepares and marches in one go.
pub(crate) fn solve<T: Number>(
    settings: &Settings,
    kernel: Box<dyn KernelRef + '_>,
    equation: Equation<'_, T>,
) -> Result<Solution<T>, Failure<T>> {
    let Equation { rhs, integrand, reaction, hint } = equation;
    let scheme = Setup::scheme(settings, &kernel.kernel().properties())?;
    let reader = Reader::new(rhs, settings, &scheme)?;
    let core =
        Core::new(settings, scheme, kernel, T::PARTS == 2, reader.dimension, Some(reaction.is_some()))?;
    March::new(&core, terms(integrand, reaction), hint).run(reader)
}

impl<'k> Core<'k> {
    /// `reacts` says whether the equation has a reaction, if that is known.
    pub fn new(
        settings: &Settings,
        scheme: Scheme,
        pointer: Box<dyn KernelRef + 'k>,
        complex: bool,
        dimension: usize,
        reacts: Option<bool>,
    ) -> Result<Self> {
        let kernel = pointer.kernel();
        require((1..1 << 28).contains(&dimension), "dimension", || {
            format!("{dimension} is outside 1 to 2^28")
        })?;
        if kernel.properties().dense.is_some() {
            settings.afford(super::plan(settings, kernel, complex, dimension)?.bytes as f64)?;
        }
        let (mut setup, mut values) =
            Setup::new(settings, &scheme, kernel, (complex, Some(dimension)), Purpose::March)?;
        let (form, design) = (setup.evaluator.form, &setup.design);
        if form.rows != form.cols {
            return Err(Error::shape(Place::Kernel(design.rule.nodes[0]), "a square matrix", form));
        }
        let plan = assess(settings, &scheme, &setup.evaluator, design)?;
        log::info!(
            "{} evaluations by {} sampling, {} history, about {:.0} MB",
            plan.evaluations,
            plan.sampling,
            plan.history,
            plan.bytes as f64 / 1e6
        );
        settings.afford(plan.bytes as f64)?;

        let empty = Table::empty(&setup, &values);
        values.pop();
        let diagonal = Diagonal::new(scheme.modes(), values, settings.step(), form.rows)?;
        if reacts == Some(false) && diagonal.smallest(|_| 1.0) == 0.0 {
            return Err(diagonal.singular());
        }
        let gains = worthwhile_gains(plan.history, reacts, settings.tol);
        let (table, levels) = empty.fill(&mut setup, settings, &scheme, kernel, gains)?;
        let design = &setup.design;
        let smallest = diagonal.smallest(|s| design.growth.factor(s).norm());
        let invertible = smallest > 0.0 && setup.origin_size() > 1e-10 * levels.size;
        let mut stats = Stats { evaluations: setup.evaluator.count(), ..Stats::default() };
        let lagged = lagged_weights(&setup, settings, plan.history, (table, levels), smallest, &mut stats)?;
        let factor = growth_factor(design, settings, &scheme, form.rows);
        log::info!("{} operators stored; marching", stats.stored_operators);
        let (drift, settings) = (design.drift, settings.clone());
        Ok(Self {
            kernel: pointer,
            evaluator: setup.evaluator,
            settings,
            scheme,
            drift,
            diagonal,
            invertible,
            lagged,
            factor,
            stats,
            plan,
        })
    }

    /// The number of real unknowns at one time.
    pub fn dimension(&self) -> usize {
        self.evaluator.form.rows
    }

    pub fn overflow(&self, step: usize) -> Error {
        Error::Overflow { step, time: time_of(&self.settings, step, 0.0) }
    }

    /// `K(∞)`, from more evaluations.
    pub fn limit(&self, stats: &mut Stats) -> Result<Limit> {
        Limit::of(self.kernel.kernel(), &self.evaluator, self.settings.step(), stats)
    }
}

/// How much a factor against the kernel's decay must gain to be used, and how much it may. The FFT
/// path is accurate enough without, short of steep decay. A reaction sees the factor's rounding.
fn worthwhile_gains(history: History, reacts: Option<bool>, tol: f64) -> Range<f64> {
    let least = match (history, reacts) {
        (History::Fft, Some(true)) => f64::INFINITY,
        (History::Fft, _) => 300.0,
        _ => 8.0,
    };
    least..if reacts == Some(false) { 1e15 } else { 1e14 * tol }
}

fn lagged_weights(
    setup: &Setup,
    settings: &Settings,
    history: History,
    (table, levels): (Table, Levels),
    smallest: f64,
    stats: &mut Stats,
) -> Result<Lagged> {
    let (design, dimension) = (&setup.design, setup.evaluator.form.rows);
    let report = |done, total| settings.report(Phase::Compressing, done, total);
    let table = match table {
        Table::Entries(store) if history == History::Fft => {
            let entries = setup.evaluator.entries;
            stats.stored_operators =
                Spectra::planned_operators(design.contour.stages, design.blocks, design.lags, entries);
            return Spectra::from_table(store, design, entries, report).map(Lagged::Fft);
        }
        table => table,
    };
    let skeleton = Skeleton::new(design, settings, &table, dimension, levels, smallest * setup.sag())?;
    let mix = skeleton.combinations(design);
    let operators = match table {
        Table::Entries(mut store) => {
            settings.afford(8.0 * store.size() as f64 * mix.ncols() as f64)?;
            store.recombine(mix.as_ref(), report)?;
            stats.stored_operators = mix.ncols();
            Operators::Stored(store)
        }
        Table::Operators(table) => {
            // The sketch's products, and one for the checks with every evaluation.
            stats.matvecs = table.len() * skeleton.sketch_vectors + stats.evaluations;
            stats.stored_operators = table.len();
            Operators::Implicit { table, mix }
        }
    };
    let thin_tolerance = (history == History::Thin).then_some(0.3 * settings.tol);
    Ok(Lagged::Skeleton(Box::new(SkeletonWeights {
        skeleton,
        operators,
        dimension,
        blocks: design.blocks,
        thin_tolerance,
        kernel_bound: (design.growth.exponent <= 0.0 && design.drift == 0.0).then_some(levels.size),
    })))
}

fn growth_factor(design: &Design, settings: &Settings, scheme: &Scheme, dimension: usize) -> Option<Factor> {
    (design.growth.exponent != 0.0).then(|| {
        let (m, step) = (scheme.stages(), settings.step());
        let weights = design.growth.weights(scheme, step, design.blocks, design.drift, settings.tol);
        let mut spectra = Spectra::new(dimension, m, design.blocks, weights.len() / (m * m), 1);
        let slots: Vec<Slot> = (0..dimension).map(|i| Slot::new(i, i, 0)).collect();
        spectra.add(&slots, 1, |_| &weights);
        Factor { spectra, inverse: design.growth.inverse_first_weight(scheme, step) }
    })
}
