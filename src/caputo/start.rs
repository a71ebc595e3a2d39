//! How a Caputo equation starts by default: with Lubich's corrections where they are accurate, which
//! costs next to nothing, and otherwise from the finer steps of a [`Layer`].

use super::error::{early_errors, start_errors};
use super::layer::{Handover, Layer, Level, RATIO, can_take_over, handover, handover_by};
use super::posed::{Posed, drive, is_large};
use crate::algebra::{all_finite, peak};
use crate::error::{Error, Result};
use crate::march::{is_rough, roughness};
use crate::number::Number;
use crate::plan::{Budget, Subtask};
use crate::sampling::Sampling;
use crate::scheme::{MAX_STAGES, Method, Scheme};
use crate::settings::{History, Settings};
use crate::signal::time_of;
use crate::solution::{Failure, Solution, Stats};
use crate::step::{Correction, Discretisation, FirstSteps, Onset, Trace};
use bytemuck::cast_slice;

/// The most levels by Radau IIA of high order. They resolve a stiffness of 1e6 for orders from 0.42
/// up. Lower orders creep from one equilibrium to the next and forget how, so the levels below these
/// need only keep to the right branch, and take Euler's steps.
const ACCURATE_DEPTH: usize = 24;
/// The shortest step whose frequencies can still be squared.
const SHORTEST: f64 = 1e-140;
/// The steps that each level takes from the one before. If a step fails, the next count is tried.
const RESOLUTIONS: [usize; 3] = [8, 32, 128];
/// What a large system tries before those, with a method of low order.
const FEWEST_GIVEN: usize = 4;

impl<T: Number> Posed<'_, '_, T> {
    /// The solution, and how many of its steps came from the layer.
    pub(super) fn solve_with_best_start(
        &mut self,
        discrete: &Discretisation<'_>,
    ) -> Result<(Solution<T>, usize), Failure<T>> {
        let mut spent = Stats::default();
        if discrete.scheme.multistep().is_some() {
            // At first order the layer is by far the better, so a change to corrections would undo a refinement.
            let may_suffice = discrete.scheme.order() > 1 || self.is_ordinary();
            let may_suffice = may_suffice && !self.prefers_layer();
            if may_suffice && let Some(outcome) = self.try_corrections(discrete, &mut spent)? {
                return Ok((outcome?, 0));
            }
        } else if !can_take_over(&discrete.scheme) || self.is_smooth(discrete)? {
            return Ok((self.solve_from(discrete, Onset::Caputo(self.orders.clone()))?, 0));
        }
        if discrete.scheme.multistep().is_none()
            && discrete.scheme.is_conservative()
            && self.orders.iter().any(|&order| order < 1.0)
        {
            let method = &discrete.settings.method;
            log::warn!(
                "{method} never damps the error of a fractional start, which may be large; use a Radau method"
            );
        }
        let handover = self.handover(discrete);
        let (head, given) = (self.resolve_layer(discrete, handover, &mut spent)?, handover.given);
        let first = if self.delays.is_some() { given.saturating_sub(3) } else { given / 2 };
        let (delays, origin) = (self.delays.clone(), self.origin);
        let (mut march, mut reader) = self.march(discrete, Onset::Given(Box::new(head)))?;
        march.stepper.solution.stats.add_work(spent);
        let outcome = drive(&mut march, &mut reader, delays);
        let solution = &march.stepper.solution;
        if is_rough(solution, first.max(3)..given + 6) {
            log::warn!(
                "the steps cannot resolve the solution near t = {:.3e}; take more",
                origin.at(solution.time(given))
            );
        }
        Ok((march.conclude(outcome)?, given))
    }

    /// The march with Lubich's corrections, unless they would be its largest error.
    fn try_corrections(
        &mut self,
        discrete: &Discretisation<'_>,
        spent: &mut Stats,
    ) -> Result<Option<Result<Solution<T>, Failure<T>>>> {
        let (settings, order, orders) = (&discrete.settings, discrete.scheme.order(), self.orders.clone());
        let given = handover(&discrete.scheme, settings.steps).given;
        let (mut march, mut reader) = self.march(discrete, Onset::Caputo(orders.clone()))?;
        let mut outcome = march.drive(&mut reader, 2);
        let errors = match (&outcome, &march.stepper.correction) {
            (Ok(()), Correction::Lubich(lubich)) => start_errors(lubich, &orders, order, settings),
            (Ok(()) | Err(Error::Newton { .. } | Error::NotFinite { .. } | Error::Overflow { .. }), _) => {
                Vec::new()
            }
            (Err(_), _) => return Ok(Some(march.conclude(outcome))),
        };
        // Far above the error that the layer leaves, there is no need to finish the march.
        let too_large = (100.0 / (given as f64).powi(order as i32)).clamp(settings.tol, 1e-2);
        let mut accurate = !errors.is_empty() && peak(&errors) <= too_large * peak(&march.stepper.scales);
        if accurate {
            outcome = march.drive(&mut reader, 4 * given + 1);
            // The layer would leave the error that the method makes after it.
            let (solution, later) =
                (&march.stepper.solution, roughness(&march.stepper.solution, given..usize::MAX, order));
            let floor = settings.tol * peak(&solution.values);
            let early = match &march.stepper.correction {
                Correction::Lubich(lubich) => early_errors(lubich, &orders, order, solution, given),
                _ => Vec::new(),
            };
            accurate = errors
                .iter()
                .zip(early)
                .zip(later)
                .all(|((start, early), later)| start.max(early) <= floor.max(later))
                || matches!(outcome, Err(Error::Interrupted | Error::Callback { .. }));
        }
        if accurate && outcome.is_ok() {
            outcome = march.drive(&mut reader, usize::MAX);
        }
        log::debug!("the starting corrections leave errors of {:.1e}; kept: {accurate}", peak(&errors));
        *spent = Stats { evaluations: 0, ..march.stepper.solution.stats };
        Ok(accurate.then(|| march.conclude(outcome)))
    }

    /// A delay meets the first steps again, between the grid points too. A chain has more powers of `t` than a fit
    /// can tell apart, and a fit would cost a large system more than it saves.
    fn prefers_layer(&self) -> bool {
        self.delays.is_some() || ((self.is_chain || self.is_large()) && !self.is_ordinary())
    }

    fn handover(&self, Discretisation { settings, scheme, .. }: &Discretisation<'_>) -> Handover {
        let usual = handover(scheme, settings.steps).given;
        let latest = if self.is_large() { usual.min((settings.steps / 8).max(8)) } else { usual };
        let smooth = self.delays.as_ref().map(|delays| delays.borrow().smooth_step(settings.step(), latest));
        handover_by(scheme, settings.steps, smooth.unwrap_or(latest))
    }

    fn is_large(&self) -> bool {
        is_large(&self.term, self.orders.len())
    }

    fn is_ordinary(&self) -> bool {
        self.orders.iter().all(|order| order.fract() == 0.0)
    }

    /// Whether this is an ordinary differential equation that the layer could not improve: it has no
    /// transient that dies before the handover, or the steps follow that to the tolerance.
    fn is_smooth(&mut self, Discretisation { settings, scheme, .. }: &Discretisation<'_>) -> Result<bool> {
        let (step, fine) = (settings.step(), (50.0 * settings.tol).powf(1.0 / scheme.order() as f64));
        Ok(self.is_ordinary()
            && (self.is_resolved(step, fine)?
                || self.is_resolved(step * handover(scheme, settings.steps).given as f64, 1.0)?)
            && all_finite(&self.integrand(0.0, cast_slice(self.initial))?))
    }

    /// Whether Picard's iteration over `[0, step]` contracts by this `factor`: as a whole, and in each
    /// component at least once in two, since one that others drive starts late.
    fn is_resolved(&mut self, step: f64, factor: f64) -> Result<bool> {
        let initial: &[f64] = cast_slice(self.initial);
        let (mut u, mut moves) = (initial.to_vec(), Vec::<Vec<f64>>::new());
        for _ in 0..3 {
            let parts = self.integrand(step, &u)?.into_iter().zip(initial).zip(&self.orders);
            let next: Vec<f64> = parts.map(|((g, initial), order)| initial - step.powf(*order) * g).collect();
            if !all_finite(&next) {
                return Ok(false);
            }
            moves.push(next.iter().zip(&u).map(|(new, old)| (new - old).abs()).collect());
            u = next;
        }
        let shrinks = |before: f64, after: f64| after <= (factor * before).max(1e-14 * peak(initial));
        let each = |i: usize| shrinks(moves[0][i], moves[1][i]) || shrinks(moves[1][i], moves[2][i]);
        Ok(moves.is_sorted_by(|before, after| shrinks(peak(before), peak(after))) && (0..u.len()).all(each))
    }

    fn resolve_layer(
        &mut self,
        discrete: &Discretisation<'_>,
        handover: Handover,
        spent: &mut Stats,
    ) -> Result<FirstSteps, Failure<T>> {
        let own = &discrete.settings;
        // Five stages leave an error near 1e-9. Three keep a larger system cheap, and leave 1e-6.
        let (order, is_large) = (discrete.scheme.order(), self.is_large());
        let is_thrifty = is_large && order <= 2;
        let fewest = if is_thrifty {
            2
        } else if discrete.dimension() <= 12 {
            5
        } else {
            3
        };
        let method = Method::Radau((order / 2 + 1).clamp(fewest, MAX_STAGES));
        let methods = [method, Method::Radau(1)];
        let schemes = [Scheme::new(&methods[0], 0.0)?, Scheme::new(&methods[1], 0.0)?];
        let finest = |depth: usize| own.step() / (RATIO as f64).powi(depth as i32);
        let mut depth = Budget::new(own.tol).first_step.recip().log(RATIO as f64) as usize;
        if is_large {
            // Radau damps what it cannot resolve, and a hundredth of its first step is then all that it gets wrong.
            depth =
                depth.min(((0.01 * (own.steps as f64).powi(order as i32)).log(RATIO as f64) as usize).max(2));
        }
        while !is_large && finest(depth + 1) > SHORTEST && !self.is_resolved(finest(depth), 0.25)? {
            depth += 1;
        }
        let settings = Settings {
            tol: Subtask::Layer.tolerance(own.tol),
            sampling: Sampling::Standard,
            history: if is_large { History::Auto } else { History::Fft },
            verify: false,
            observer: None,
            ..own.clone()
        };
        let mut resolutions = is_thrifty.then_some(FEWEST_GIVEN).into_iter().chain(RESOLUTIONS).peekable();
        loop {
            let resolution = resolutions.next().unwrap_or(RESOLUTIONS[0]);
            let mut layer = Layer::default();
            // The steps of each level, coarsest first.
            let counts: Vec<usize> = std::iter::successors(Some(handover.given + handover.reach), |steps| {
                Some(RATIO * resolution.min(*steps))
            })
            .take(depth + 1)
            .collect();
            let outcome = counts.iter().enumerate().rev().try_for_each(|(depth, &steps)| {
                let (kind, t_end) = (usize::from(depth > ACCURATE_DEPTH), finest(depth) * steps as f64);
                let settings = Settings { method: methods[kind].clone(), t_end, steps, ..settings.clone() };
                self.add_level(&mut layer, &schemes[kind], &settings, resolution.min(steps), spent)
            });
            match outcome {
                Ok(()) => return Ok(self.hand_over(discrete, &layer, handover)),
                Err(Error::Newton { .. }) if resolutions.peek().is_some() => {
                    depth += (1..=8).filter(|more| finest(depth + more) > SHORTEST).count();
                }
                Err(error) => return Err(self.failure(discrete, &layer, depth, error)),
            }
        }
    }

    fn hand_over(&self, discrete: &Discretisation<'_>, layer: &Layer<'_>, handover: Handover) -> FirstSteps {
        let (mut head, d) = (layer.head(&discrete.scheme, 1, handover), discrete.dimension());
        if discrete.settings.method == Method::Bdf1 {
            // Its derivative lags by α/2 steps. Moving the distant past as far ahead makes up for that.
            for k in 0..handover.given.div_ceil(2) * d {
                head.history.rests[k] += 0.5 * self.orders[k % d] * (head.values[d + k] - head.values[k]);
            }
        }
        // An oscillation that a fine level barely follows is lost on the next. It decays by no more than this.
        let decay = -(std::f64::consts::PI / peak(&self.orders).max(1.0)).cos();
        let lost = |level: &Level<'_>| {
            let (solution, turns) = (&level.solution, discrete.settings.step() / level.solution.time(1));
            turns > 2.0 && decay * turns < 7.0 && is_rough(solution, level.given.max(3)..usize::MAX)
        };
        if layer.levels.iter().any(lost) {
            log::warn!(
                "the steps cannot resolve an oscillation or a sharp turn of the solution; take many more"
            );
        }
        head
    }

    /// Marches one level, and adds what it finished.
    fn add_level<'s>(
        &mut self,
        layer: &mut Layer<'s>,
        scheme: &'s Scheme,
        settings: &Settings,
        given: usize,
        spent: &mut Stats,
    ) -> Result<()> {
        let (head, given) = match layer.levels.last() {
            Some(_) => (layer.head(scheme, RATIO, Handover { given, reach: 0 }), given),
            None => (FirstSteps { values: cast_slice(self.initial).to_vec(), ..FirstSteps::default() }, 0),
        };
        let (discrete, delays) = (self.prepare(settings)?, self.delays.clone());
        let (mut march, mut reader) = self.march(&discrete, Onset::Given(Box::new(head)))?;
        march.stepper.trace = Some(Trace::default());
        let outcome = drive(&mut march, &mut reader, delays);
        let (solution, trace) = (march.stepper.solution, march.stepper.trace.unwrap_or_default());
        spent.add_work(solution.stats);
        layer.levels.push(Level { scheme, solution, trace, given });
        outcome
    }

    /// An error inside a layer of this `depth`, with the grid points that lie before it.
    fn failure(
        &self,
        discrete: &Discretisation<'_>,
        layer: &Layer<'_>,
        depth: usize,
        mut error: Error,
    ) -> Failure<T> {
        let mut finished = Solution::on_grid(&discrete.settings, &discrete.scheme, discrete.dimension());
        let reached = layer.levels.last().map_or(0, |level| level.solution.len().saturating_sub(1));
        let ratio = RATIO.saturating_pow((depth + 1 - layer.levels.len()) as u32);
        if reached >= ratio {
            let FirstSteps { values, stages, .. } =
                layer.head(&discrete.scheme, ratio, Handover { given: reached / ratio, reach: 0 });
            (finished.values, finished.stages) = (values, stages);
        } else {
            finished.values = cast_slice(self.initial).to_vec();
        }
        if let Error::Newton { step, time, .. } | Error::Overflow { step, time } = &mut error {
            (*step, *time) = (finished.len(), time.min(time_of(&discrete.settings, finished.len(), 0.0)));
        }
        Failure { error, finished: Box::new(finished) }
    }
}
