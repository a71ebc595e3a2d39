//! The marches that make up a [`Layer`]: how deep it goes, and what follows if one fails.

use super::layer::{Handover, Layer, Level, RATIO};
use super::posed::{Posed, drive};
use crate::algebra::number::Number;
use crate::algebra::peak;
use crate::error::{Error, Result};
use crate::plan::sampling::Sampling;
use crate::plan::settings::{History, Settings};
use crate::plan::{Budget, Stats, Subtask};
use crate::scheme::{MAX_STAGES, Method, Scheme};
use crate::start::{FirstSteps, Onset, Trace};
use crate::stepper::equal::{Discretisation, is_rough};
use crate::stepper::signal::time_of;
use crate::stepper::solution::{Failure, Solution};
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
    pub(super) fn resolve_layer(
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
        let settings = Settings {
            tol: Subtask::Layer.tolerance(own.tol),
            sampling: Sampling::Standard,
            history: if is_large { History::Auto } else { History::Fft },
            verify: false,
            observer: None,
            ..own.clone()
        };
        let mut depth = self.depth(&settings, Budget::new(own.tol).first_step, order, spent)?;
        let resolutions = is_thrifty.then_some(FEWEST_GIVEN).into_iter().chain(RESOLUTIONS);
        let mut resolutions = resolutions.take(if is_large { 2 } else { RESOLUTIONS.len() }).peekable();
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

    /// The levels below the steps of the run. The finest step is at most this `share` of those, unless the system is large.
    fn depth(&mut self, settings: &Settings, share: f64, order: usize, spent: &mut Stats) -> Result<usize> {
        let finest = |depth: usize| settings.step() / (RATIO as f64).powi(depth as i32);
        let mut depth = share.recip().log(RATIO as f64) as usize;
        if !self.is_large() {
            while finest(depth + 1) > SHORTEST && !self.is_resolved(finest(depth), 0.25)? {
                depth += 1;
            }
            return Ok(depth);
        }
        // Radau damps a linear layer that it cannot resolve, and gets only a hundredth of its first step wrong.
        let needed = (0.01 * (settings.steps as f64).powi(order as i32)).log(RATIO as f64) as usize;
        depth = depth.min(needed.max(2));
        while finest(depth + 3) > SHORTEST && !self.is_nearly_linear(settings, finest(depth), spent)? {
            depth += 3;
        }
        Ok(depth)
    }

    /// Whether Newton's method goes straight to the end of a first `step` by Euler's method.
    fn is_nearly_linear(&mut self, settings: &Settings, step: f64, spent: &mut Stats) -> Result<bool> {
        let discrete =
            self.prepare(&Settings { method: Method::Radau(1), t_end: step, steps: 1, ..settings.clone() })?;
        let head = FirstSteps { values: cast_slice(self.initial).to_vec(), ..FirstSteps::default() };
        let (mut march, mut reader) = self.march(&discrete, Onset::Given(Box::new(head)))?;
        march.stepper.searches_for_roots = false;
        let outcome = march.drive(&mut reader, usize::MAX);
        spent.add_work(march.stepper.solution.stats);
        if let Err(Error::Newton { .. }) = outcome { Ok(false) } else { outcome.map(|()| true) }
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
            log::log!(
                discrete.settings.control.doubt(),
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
        // Only the latest level hands on its history.
        layer.levels.iter_mut().for_each(|level| level.trace = Trace::default());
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
