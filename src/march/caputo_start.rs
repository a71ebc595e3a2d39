//! How a Caputo equation starts by default: with Lubich's corrections where they are accurate, which
//! costs next to nothing, and otherwise from the finer steps of a [`Layer`].

use super::caputo::{Posed, exponents};
use super::corrections::Lubich;
use super::equation::Hint;
use super::layer::{Head, Layer, Level, RATIO, can_take_over, handover};
use super::prepared::Core;
use super::review::roughness;
use super::start::Correction;
use crate::algebra::{all_finite, peak};
use crate::error::{Error, Result};
use crate::number::Number;
use crate::sampling::Sampling;
use crate::scheme::{MAX_STAGES, Method, Scheme};
use crate::settings::{History, Settings};
use crate::signal::time_of;
use crate::solution::{Failure, Solution, Stats};
use bytemuck::cast_slice;

/// The most levels of a layer. They resolve a stiffness of 1e6 for orders from 0.42 up. Below that
/// the solution creeps from one equilibrium to the next, which continuation follows as well.
const MAX_DEPTH: usize = 24;
/// The steps that each level takes from the one before. If a step fails, the next count is tried.
const RESOLUTIONS: [usize; 3] = [8, 32, 128];

impl<T: Number> Posed<'_, T> {
    pub(super) fn solve_with_best_start(&mut self, core: &Core<'_>) -> Result<Solution<T>, Failure<T>> {
        let mut spent = Stats::default();
        if core.scheme.multistep().is_some() {
            if let Some(outcome) = self.try_corrections(core, &mut spent)? {
                return outcome;
            }
        } else if !can_take_over(&core.scheme) || self.is_smooth(core.settings.step())? {
            return self.solve_from(core, Hint::Caputo(self.orders.clone()));
        }
        let (given, reach) = handover(&core.scheme, core.settings.steps);
        let head = self.resolve_layer(core, (given, reach), &mut spent)?;
        let (mut march, mut reader) = self.march(core, Hint::Given(Box::new(head)))?;
        march.state.solution.stats.add_work(spent);
        let outcome = march.drive(&mut reader, usize::MAX);
        let solution = &march.state.solution;
        if peak(&roughness(solution, given / 2..given + 4, 4)) > 0.1 * peak(&solution.values) && given >= 16 {
            log::warn!("the steps cannot resolve the solution near t = {:.3e}; take more", solution.time(given));
        }
        march.conclude(outcome)
    }

    /// The march with Lubich's corrections, unless they would be its largest error.
    fn try_corrections(
        &mut self,
        core: &Core<'_>,
        spent: &mut Stats,
    ) -> Result<Option<Result<Solution<T>, Failure<T>>>> {
        let (settings, order, orders) = (&core.settings, core.scheme.order(), self.orders.clone());
        let given = handover(&core.scheme, settings.steps).0;
        let (mut march, mut reader) = self.march(core, Hint::Caputo(orders.clone()))?;
        let mut outcome = march.drive(&mut reader, 2);
        let errors = match (&outcome, &march.state.correction) {
            (Ok(()), Correction::Lubich(lubich)) => start_errors(lubich, &orders, order, settings),
            (Ok(()) | Err(Error::Newton { .. } | Error::NotFinite { .. } | Error::Overflow { .. }), _) => Vec::new(),
            (Err(_), _) => return Ok(Some(march.conclude(outcome))),
        };
        // Far above the error that the layer leaves, there is no need to finish the march.
        let hopeless = (100.0 / (given as f64).powi(order as i32)).clamp(settings.tol, 1e-2);
        let mut accurate = !errors.is_empty() && peak(&errors) <= hopeless * peak(&march.state.scales);
        if accurate {
            outcome = march.drive(&mut reader, usize::MAX);
            // The method's own error is about a third of the differences of its order.
            let solution = &march.state.solution;
            let own = roughness(solution, given..(4 * given).max(256), order);
            let floor = settings.tol * peak(&solution.values[..solution.len().min(4 * given) * solution.width]);
            accurate = errors.iter().zip(own).all(|(error, own)| *error <= floor.max(0.3 * own))
                || matches!(outcome, Err(Error::Interrupted | Error::Callback { .. }));
        }
        log::debug!("the starting corrections leave errors of {:.1e}; kept: {accurate}", peak(&errors));
        *spent = Stats { evaluations: 0, ..march.state.solution.stats };
        Ok(accurate.then(|| march.conclude(outcome)))
    }

    /// Whether this is an ordinary differential equation without a layer.
    fn is_smooth(&mut self, step: f64) -> Result<bool> {
        Ok(self.orders.iter().all(|order| order.fract() == 0.0)
            && self.is_resolved(step, 1.0)?
            && all_finite(&self.integrand(0.0, cast_slice(self.initial))?))
    }

    /// Whether Picard's iteration over `[0, step]` contracts by this `factor`, twice.
    fn is_resolved(&mut self, step: f64, factor: f64) -> Result<bool> {
        let initial: &[f64] = cast_slice(self.initial);
        let (mut u, mut last_move) = (initial.to_vec(), f64::MAX);
        for _ in 0..3 {
            let parts = self.integrand(step, &u)?.into_iter().zip(initial).zip(&self.orders);
            let next: Vec<f64> = parts.map(|((g, initial), order)| initial - step.powf(*order) * g).collect();
            let moved = peak(&next.iter().zip(&u).map(|(new, old)| new - old).collect::<Vec<_>>());
            if moved > (factor * last_move).max(1e-14 * peak(initial)) {
                return Ok(false);
            }
            (u, last_move) = (next, moved);
        }
        Ok(true)
    }

    fn resolve_layer(&mut self, core: &Core<'_>, (given, reach): (usize, usize), spent: &mut Stats) -> Result<Head, Failure<T>> {
        let own = &core.settings;
        // Five stages leave an error near 1e-9. Three keep a larger system cheap, and leave 1e-6.
        let fewest = if core.dimension() <= 12 { 5 } else { 3 };
        let method = Method::Radau((core.scheme.order() / 2 + 1).clamp(fewest, MAX_STAGES));
        let scheme = Scheme::new(&method, 0.0)?;
        let finest = |depth: usize| own.step() / (RATIO as f64).powi(depth as i32);
        // The error of the very first step falls at least like its length.
        let mut depth = (0.01 / own.tol).log(RATIO as f64) as usize;
        while depth < MAX_DEPTH && !self.is_resolved(finest(depth), 0.25)? {
            depth += 1;
        }
        let depth = (0..=depth).rfind(|&depth| finest(depth) > 1e-99).unwrap_or(0);
        let settings = Settings {
            method,
            tol: (0.1 * own.tol).max(1e-12),
            sampling: Sampling::Standard,
            history: History::Fft,
            verify: false,
            observer: None,
            ..own.clone()
        };
        let mut resolutions = RESOLUTIONS.into_iter().peekable();
        loop {
            let resolution = resolutions.next().unwrap_or(RESOLUTIONS[0]);
            let mut layer = Layer { scheme: &scheme, levels: Vec::new() };
            // The steps of each level, coarsest first.
            let counts: Vec<usize> =
                std::iter::successors(Some(given + reach), |steps| Some(RATIO * resolution.min(*steps))).take(depth + 1).collect();
            let outcome = counts.iter().enumerate().rev().try_for_each(|(depth, &steps)| {
                let settings = Settings { t_end: finest(depth) * steps as f64, steps, ..settings.clone() };
                self.add_level(&mut layer, &settings, resolution.min(steps), spent)
            });
            match outcome {
                Ok(()) => return Ok(layer.head(&core.scheme, 1, (given, reach))),
                Err(Error::Newton { .. }) if resolutions.peek().is_some() => {}
                Err(error) => return Err(self.failure(core, &layer, depth, error)),
            }
        }
    }

    /// Marches one level, and adds what it finished.
    fn add_level(&mut self, layer: &mut Layer<'_>, settings: &Settings, given: usize, spent: &mut Stats) -> Result<()> {
        let (head, given) = match layer.levels.last() {
            Some(_) => (layer.head(layer.scheme, RATIO, (given, 0)), given),
            None => (Head { values: cast_slice(self.initial).to_vec(), ..Head::default() }, 0),
        };
        let core = self.prepare(settings)?;
        let (mut march, mut reader) = self.march(&core, Hint::Given(Box::new(head)))?;
        march.state.integrands = Some(Vec::new());
        let outcome = march.drive(&mut reader, usize::MAX);
        let (solution, integrands) = (march.state.solution, march.state.integrands.unwrap_or_default());
        spent.add_work(solution.stats);
        layer.levels.push(Level { solution, integrands, given });
        outcome
    }

    /// An error inside a layer of this `depth`, with the grid points that lie before it.
    fn failure(&self, core: &Core<'_>, layer: &Layer<'_>, depth: usize, mut error: Error) -> Failure<T> {
        let mut finished = Solution::on_grid(&core.settings, &core.scheme, core.dimension());
        let reached = layer.levels.last().map_or(0, |level| level.solution.len().saturating_sub(1));
        let ratio = RATIO.saturating_pow((depth + 1 - layer.levels.len()) as u32);
        if reached >= ratio {
            let Head { values, stages, .. } = layer.head(&core.scheme, ratio, (reached / ratio, 0));
            (finished.values, finished.stages) = (values, stages);
        } else {
            finished.values = cast_slice(self.initial).to_vec();
        }
        if let Error::Newton { step, time, .. } | Error::Overflow { step, time } = &mut error {
            (*step, *time) = (finished.len(), time.min(time_of(&core.settings, finished.len(), 0.0)));
        }
        Failure { error, finished: Box::new(finished) }
    }
}

/// Per component, an estimate of the error that the corrections leave in `u`.
///
/// The fit misses the first step after it by some amount. Were that all due to the lowest power that
/// it leaves out, the error in `I^α G` would follow in closed form. The rounding in the corrections
/// comes on top.
fn start_errors(lubich: &Lubich, orders: &[f64], order: usize, settings: &Settings) -> Vec<f64> {
    let omitted = exponents(orders, order + 2).into_iter().find(|power| !lubich.exponents.contains(power));
    let remainder = lubich.remainder(omitted.unwrap_or(order as f64));
    let (fitted, steps) = (lubich.fitted_steps(), settings.steps as f64);
    let integral = |alpha: f64, n: usize| -> f64 {
        let of_power = |power: f64| libm::tgamma(power + 1.0) / libm::tgamma(power + alpha + 1.0) * (n as f64).powf(power + alpha);
        remainder.iter().map(|&(power, coefficient)| coefficient * of_power(power)).sum::<f64>().abs()
    };
    let mut known = (f64::NAN, 0.0);
    let of_component = |(i, &alpha): (usize, &f64)| {
        if known.0 != alpha {
            known = (alpha, integral(alpha, 1).max(integral(alpha, fitted.max(1))) / integral(0.0, fitted + 1));
        }
        let rounding = f64::EPSILON * lubich.size_at(steps, i) * settings.t_end.powf(alpha);
        known.1 * settings.step().powf(alpha) * lubich.misfit[i].abs() + rounding
    };
    orders.iter().enumerate().map(of_component).collect()
}
