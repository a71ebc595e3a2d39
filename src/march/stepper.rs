//! A march in progress.

use super::equation::Hint;
use super::history::Past;
use super::layer::Trace;
use super::newton::{Lead, Newton, Point, System, Terms};
use super::prepared::Core;
use super::review::check_stability;
use super::start::Correction;
use crate::algebra::{add_scaled, all_finite, lagrange, norm};
use crate::error::{Error, Place, Result, require};
use crate::number::Number;
use crate::settings::Phase;
use crate::signal::{Reader, time_of};
use crate::solution::{Failure, Solution};
use crate::weights::warn_of_shift;
use bytemuck::cast_slice;

/// A march that is given its right-hand side one step at a time: to watch, couple, steer or stop.
///
/// ```
/// use parcq::{Method, Solver, kernels::Power};
///
/// // Heat u' = f with a thermostat that looks at the last step.
/// let kernel = Power::new(1.0);
/// let prepared = Solver::new(Method::Radau(2), 4.0, 400).prepare(&kernel, 1)?;
/// let mut march = prepared.march(None, None);
/// let mut power = 1.0;
/// while !march.times().is_empty() {
///     let rhs = vec![power; march.times().len()];
///     power = if march.advance(&rhs)?[0] < 2.0 { 1.0 } else { 0.0 };
/// }
/// assert!((march.solution().last()[0] - 2.0_f64).abs() < 0.02);
/// # Ok::<(), parcq::Error>(())
/// ```
pub struct March<'p, T: Number = f64> {
    pub(super) state: State<'p>,
    number: std::marker::PhantomData<T>,
}

/// The march itself, in real numbers.
pub(super) struct State<'p> {
    pub core: &'p Core<'p>,
    pub terms: Option<Terms<'p>>,
    pub hint: Hint,
    pub correction: Correction,
    pub solution: Solution<f64>,
    pub past: Past<'p>,
    /// The next block of the convolution, and the times at which the next call needs `f`.
    pub block: usize,
    pub times: Vec<f64>,
    /// The largest size of each component so far.
    pub scales: Vec<f64>,
    pub newton: Newton,
    pub lead: Lead,
    /// `f(0)`, and the value that the first block continues.
    pub initial_rhs: Vec<f64>,
    pub origin: Vec<f64>,
    /// The solution at `t = 0`, kept while the start may still change.
    pub initial: Option<Point>,
    /// All that the history has taken, if that is wanted.
    pub trace: Option<Trace>,
    /// Row by row, the weights that extrapolate the latest stage values to the next ones.
    predictor: Vec<f64>,
    pub rhs: Vec<f64>,
    rest: Vec<f64>,
    until_report: usize,
    /// Set while the history is between two consistent states.
    pub torn: bool,
}

impl<'p, T: Number> March<'p, T> {
    pub(super) fn new(core: &'p Core<'p>, terms: Option<Terms<'p>>, hint: Hint) -> Self {
        Self { state: State::new(core, terms, hint), number: std::marker::PhantomData }
    }

    /// The times at which [`advance`](Self::advance) needs the right-hand side next; empty at the end.
    ///
    /// The first call asks for `t = 0`. Later ones ask for the next grid point, or for the stages
    /// of the next step. Starting corrections ask for their first few grid points at once.
    pub fn times(&self) -> &[f64] {
        &self.state.times
    }

    /// Takes the right-hand side at each of [`times`](Self::times) in turn, and returns the
    /// solution at the newest grid point. If the step itself fails, it may be tried again.
    pub fn advance(&mut self, rhs: &[T]) -> Result<&[T]> {
        let (state, rhs) = (&mut self.state, cast_slice(rhs));
        require(!state.times.is_empty() && !state.torn, "step", || "the march has ended".into())?;
        let (place, expected) = (Place::Data(state.times[0]), state.times.len() * state.core.dimension());
        if rhs.len() != expected {
            return Err(Error::shape(
                place,
                format!("{} numbers", expected / T::PARTS),
                rhs.len() / T::PARTS,
            ));
        } else if !all_finite(rhs) {
            return Err(Error::NotFinite { place });
        }
        state.advance(rhs)?;
        if state.times.is_empty() {
            state.review(Ok(()))?;
        }
        Ok(cast_slice(state.solution.last()))
    }

    /// The steps so far.
    pub fn solution(&self) -> Solution<T> {
        self.state.solution.clone().cast()
    }

    /// Ends the march, and keeps the steps so far.
    pub fn into_solution(self) -> Solution<T> {
        self.state.solution.cast()
    }

    pub(super) fn run(mut self, mut reader: Reader<'_, T>) -> Result<Solution<T>, Failure<T>> {
        let outcome = self.drive(&mut reader, usize::MAX);
        self.conclude(outcome)
    }

    /// Marches until `points` grid points are known, or to the end.
    pub(super) fn drive(&mut self, reader: &mut Reader<'_, T>, points: usize) -> Result<()> {
        let (Core { settings, scheme, .. }, mut rhs) = (self.state.core, Vec::new());
        settings.watched(|| {
            let state = &mut self.state;
            if state.solution.is_empty() {
                reader.read_initial(&mut rhs);
                if !all_finite(cast_slice(&rhs)) {
                    return Err(Error::NotFinite { place: Place::Data(0.0) });
                } else if rhs.len() * T::PARTS != state.core.dimension() {
                    return Err(Error::shape(
                        Place::Data(0.0),
                        format!("{} numbers", state.core.dimension() / T::PARTS),
                        rhs.len(),
                    ));
                } else if state.terms.is_none() {
                    state.past.overlook_cut(norm(cast_slice(&rhs)), || reader.read_ahead(settings, scheme));
                }
                state.advance(cast_slice(&rhs))?;
            }
            while !state.times.is_empty() && state.solution.len() < points {
                rhs.clear();
                for block in state.block..state.block + state.times.len() / scheme.stages() {
                    reader.read(settings, scheme, block, &mut rhs)?;
                }
                state.advance(cast_slice(&rhs))?;
                if points > settings.steps.max(2) {
                    state.finish_if_scalar(|block| {
                        rhs.clear();
                        reader.read(settings, scheme, block, &mut rhs).map(|()| cast_slice(&rhs)[0])
                    })?;
                }
            }
            Ok(())
        })
    }

    pub(super) fn conclude(mut self, outcome: Result<()>) -> Result<Solution<T>, Failure<T>> {
        match self.state.review(outcome) {
            Ok(()) => Ok(self.into_solution()),
            Err(error) => Err(Failure { error, finished: Box::new(self.into_solution()) }),
        }
    }
}

impl<T: Number> std::fmt::Debug for March<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("March").field("times", &self.state.times).finish_non_exhaustive()
    }
}

impl<'p> State<'p> {
    fn new(core: &'p Core<'p>, terms: Option<Terms<'p>>, hint: Hint) -> Self {
        let Core { settings, scheme, diagonal, .. } = core;
        let (d, size) = (core.dimension(), diagonal.size);
        let mut solution = Solution::on_grid(settings, scheme, d);
        solution.values.reserve_exact((settings.steps + 1) * d);
        solution.stages.reserve_exact(if scheme.multistep().is_some() { 0 } else { settings.steps * size });
        solution.stats = core.stats;
        let offsets = scheme.offsets();
        let known: Vec<f64> = match offsets {
            [only] => (1..=scheme.order().clamp(1, 3) + 1).rev().map(|back| only - back as f64).collect(),
            _ => offsets.iter().map(|offset| offset - 1.0).collect(),
        };
        let predictor = offsets
            .iter()
            .flat_map(|&offset| (0..known.len()).map(move |j| (j, offset)))
            .map(|(j, offset)| lagrange(&known, j, offset));
        Self {
            past: Past::new(&core.lagged, core.factor.as_ref(), core.drift, size),
            newton: Newton::new(size, settings.tol),
            predictor: predictor.map(|weight| if weight.is_finite() { weight } else { 0.0 }).collect(),
            core,
            terms,
            hint,
            correction: Correction::None,
            lead: Lead::Neither,
            initial_rhs: Vec::new(),
            origin: vec![0.0; d],
            initial: None,
            trace: None,
            solution,
            block: 0,
            times: vec![0.0],
            scales: vec![0.0; d],
            rhs: vec![0.0; size],
            rest: vec![0.0; size],
            until_report: 0,
            torn: false,
        }
    }

    #[inline]
    fn advance(&mut self, f: &[f64]) -> Result<()> {
        let Core { settings, scheme, diagonal, .. } = self.core;
        if self.until_report == 0 {
            settings.report(Phase::Marching, self.solution.len().saturating_sub(1), settings.steps)?;
            self.until_report = (1 << 12) / diagonal.size.pow(2).min(1 << 12);
        }
        self.until_report -= 1;
        if self.solution.is_empty() {
            self.begin(f)?;
        } else if self.correction.pending_steps() > 0 {
            self.corrected_steps(f)?;
        } else {
            self.step(f)?;
        }
        self.times.clear();
        for block in self.block
            ..(self.block + self.correction.pending_steps().max(1)).min(scheme.blocks(settings.steps))
        {
            self.times.extend(scheme.offsets().iter().map(|&offset| time_of(settings, block, offset)));
        }
        Ok(())
    }

    /// Looks the steps over for instability, which explains an `outcome` of overflow too.
    fn review(&mut self, outcome: Result<()>) -> Result<()> {
        let Core { settings, scheme, drift, .. } = self.core;
        if matches!(outcome, Ok(()) | Err(Error::Overflow { .. }))
            && scheme.multistep().is_some()
            && !scheme.is_a_stable()
        {
            let verdict = check_stability(&self.solution, settings);
            verdict.inspect_err(|error| {
                if let Error::Growth { step, .. } = error {
                    self.solution.truncate(*step);
                }
            })?;
        }
        outcome.map(|()| warn_of_shift(&self.solution, *drift, settings.tol, scheme.order()))
    }

    /// One block of the convolution: the diagonal solve, and its record in the history.
    #[inline]
    pub fn step(&mut self, f: &[f64]) -> Result<()> {
        let Core { settings, scheme, diagonal, .. } = self.core;
        let (number, d) = (self.solution.len(), self.scales.len());
        let overflow = || self.core.overflow(number);
        let Solution { values, stages, stats, .. } = &mut self.solution;

        // `rest` is F - f with its correction, and `rhs` is what W_0·G + F must equal.
        self.rest.iter_mut().zip(f).for_each(|(rest, f)| *rest = -f);
        self.correction.add_to_rest(self.block, &mut self.rest);
        self.past.influence(&mut self.rhs, stats);
        self.rhs.iter_mut().zip(&self.rest).for_each(|(rhs, rest)| *rhs = -*rhs - rest);
        let jump = self.correction.integrand_jump(self.block);
        if let Some((weight, _, image)) = jump {
            add_scaled(&mut self.rhs, -weight, image);
        }
        if !all_finite(&self.rhs) {
            return Err(overflow());
        }

        let earlier = if scheme.multistep().is_some() { &*values } else { &*stages };
        let latest = if self.block == 0 { &self.origin } else { &values[values.len() - d..] };
        if self.terms.as_ref().is_some_and(|terms| !terms.are_linear()) || diagonal.matrix.is_none() {
            predict(&self.predictor, earlier, latest, &mut self.newton.point.u);
        }
        let (u, integrand) = if let Some(terms) = &mut self.terms {
            let system = System {
                block: diagonal,
                times: &self.times,
                rhs: &self.rhs,
                scales: &self.scales,
                step: number,
                lead: self.lead,
                share: 1.0,
            };
            self.newton.solve(system, terms, latest, stats)?;
            let point = &mut self.newton.point;
            if self.past.needs_rest() || self.trace.is_some() {
                add_scaled(&mut self.rest, 1.0, &point.reaction);
            }
            if let Some((weight, initial, _)) = jump {
                add_scaled(&mut point.integrand, weight, initial);
            }
            self.scales
                .iter_mut()
                .zip(&point.u[point.u.len() - d..])
                .for_each(|(scale, u)| *scale = scale.max(u.abs()));
            (&point.u, &point.integrand)
        } else {
            diagonal.solve(&mut self.rhs, &self.newton.point.u, (1e-4 * settings.tol).max(1e-14), stats)?;
            if !all_finite(&self.rhs) {
                return Err(overflow());
            }
            (&self.rhs, &self.rhs)
        };

        if scheme.multistep().is_none() {
            stages.extend_from_slice(u);
            if self.block == 0 && matches!(self.hint, Hint::FirstKind) {
                values.fill(0.0);
                u.chunks_exact(d)
                    .enumerate()
                    .for_each(|(j, stage)| add_scaled(values, lagrange(scheme.offsets(), j, 0.0), stage));
            }
        }
        scheme.append_value(u, values);
        self.block += 1;
        if let Some(trace) = &mut self.trace {
            trace.integrands.extend_from_slice(integrand);
            trace.rests.extend_from_slice(&self.rest);
        }
        self.torn = true;
        self.past.push(integrand, &self.rest, stats)?;
        self.torn = false;
        Ok(())
    }
}

/// Extrapolates the `earlier` stage values, or repeats the `latest` value while they are too few.
#[inline]
fn predict(weights: &[f64], earlier: &[f64], latest: &[f64], guess: &mut [f64]) {
    guess.fill(0.0);
    let d = latest.len();
    let count = weights.len() * d / guess.len();
    for (stage, row) in guess.chunks_exact_mut(d).zip(weights.chunks_exact(count)) {
        match earlier.len().checked_sub(count * d) {
            Some(first) => row
                .iter()
                .zip(earlier[first..].chunks_exact(d))
                .for_each(|(&weight, known)| add_scaled(stage, weight, known)),
            None => stage.copy_from_slice(latest),
        }
    }
}
