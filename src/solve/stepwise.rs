//! Steps whose right-hand side comes from the caller, one attempt at a time.

use crate::algebra::{add_scaled, all_finite, lagrange, peak};
use crate::error::{Error, Place, Result, require};
use crate::newton::Terms;
use crate::start::Onset;
use crate::stepper::equal::{Discretisation, March};
use crate::stepper::interface::{Output, Summary};
use crate::stepper::variable::{Expanded, Problem, Run};
use std::cell::RefCell;
use std::rc::Rc;

/// Data that change by this share of the tolerance between two steps have jumped.
const JUMP: f64 = 1e-3;

/// In real numbers, and in the user's time.
pub(super) trait Stepwise {
    /// Those at which the next call needs the right-hand side; none at the end.
    fn times(&self) -> &[f64];

    /// Returns the solution at the end of the last step that was good enough.
    fn advance(&mut self, rhs: &[f64], output: &mut dyn Output) -> Result<&[f64]>;

    fn summary(&self) -> Summary;
}

/// Refuses a right-hand side that lacks `width` real numbers at one of the `times`. The first so many may be `infinite`.
fn check(rhs: &[f64], times: &[f64], (width, parts): (usize, usize), infinite: usize) -> Result<()> {
    let (place, expected) = (Place::Data(times[0]), times.len() * width);
    if rhs.len() != expected {
        return Err(Error::shape(place, format!("{} numbers", expected / parts), rhs.len() / parts));
    }
    if all_finite(&rhs[infinite..]) { Ok(()) } else { Err(Error::NotFinite { place }) }
}

pub(super) struct StepwiseEqual<'p> {
    march: March<'p>,
    times: Vec<f64>,
    rhs: Vec<f64>,
    parts: usize,
}

impl<'p> StepwiseEqual<'p> {
    pub fn new(discrete: &'p Discretisation<'p>, terms: Option<Terms<'p>>, parts: usize) -> Self {
        let march = March::new(discrete, terms, Onset::Unknown);
        Self { march, times: vec![discrete.settings.origin.t0], rhs: Vec::new(), parts }
    }

    fn step(&mut self, rhs: &[f64], output: &mut dyn Output) -> Result<()> {
        let (discrete, march) = (self.march.state.discrete, &mut self.march);
        require(!march.has_ended() && !march.state.inconsistent, "step", || "the march has ended".into())?;
        check(rhs, &march.state.times, (discrete.dimension(), self.parts), 0)?;
        rhs.clone_into(&mut self.rhs);
        march.agree_on(&mut self.rhs)?;
        march.take_steps(&self.rhs)?;
        march.hand_on(output, march.has_ended())?;
        if march.has_ended() { march.conclude(Ok(()), output) } else { Ok(()) }
    }
}

impl Stepwise for StepwiseEqual<'_> {
    fn times(&self) -> &[f64] {
        &self.times
    }

    fn advance(&mut self, rhs: &[f64], output: &mut dyn Output) -> Result<&[f64]> {
        let (settings, mut has_begun) = (&self.march.state.discrete.settings, false);
        let (ranks, origin) = (&settings.resources.ranks, settings.origin);
        let outcome = ranks.together(|| {
            has_begun = true;
            self.step(rhs, output)
        });
        let state = &mut self.march.state;
        // A step that fails can be tried again only if all ranks are still before it.
        if outcome.is_err() && has_begun && ranks.are_several() {
            let (least, most) = ranks.extremes(state.solution.len() as f64);
            state.inconsistent = ranks.extremes(state.inconsistent.into()).1 > 0.0 || least < most;
            state.solution.truncate(least as usize);
        }
        self.times.clear();
        self.times.extend(state.times.iter().map(|&t| origin.at(t)));
        outcome.map(|()| state.solution.last()).map_err(|error| origin.date(error))
    }

    fn summary(&self) -> Summary {
        self.march.summary()
    }
}

/// The right-hand side in the present step, at its start and its stages. The second march takes their polynomial.
#[derive(Default)]
struct Samples {
    times: Vec<f64>,
    positions: Vec<f64>,
    values: Vec<f64>,
}

impl Samples {
    fn read(&self, t: f64, out: &mut [f64]) {
        let (d, [first, .., last]) = (out.len(), &self.times[..]) else { return };
        if let Some(k) = self.times.iter().position(|&time| time == t) {
            return out.copy_from_slice(&self.values[k * d..][..d]);
        }
        let skipped = usize::from(!all_finite(&self.values[..d]));
        out.fill(0.0);
        for (j, value) in self.values.chunks_exact(d).skip(skipped).enumerate() {
            add_scaled(out, lagrange(&self.positions[skipped..], j, (t - first) / (last - first)), value);
        }
    }
}

pub(super) struct StepwiseVariable<'p> {
    run: Run<'p>,
    problem: Problem<'p>,
    samples: Rc<RefCell<Samples>>,
    times: Vec<f64>,
    /// The right-hand side at the end of the last step.
    last: Option<Vec<f64>>,
    parts: usize,
    has_failed: bool,
}

impl<'p> StepwiseVariable<'p> {
    pub fn new(
        expanded @ Expanded { settings, expansion, goal, .. }: &'p Expanded<'p>,
        terms: Option<Terms<'p>>,
    ) -> Self {
        let (d, samples) = (expansion.dimension, Rc::new(RefCell::new(Samples::default())));
        let shared = samples.clone();
        let source = Box::new(move |t, out: &mut [f64]| {
            shared.borrow().read(t, out);
            Ok(())
        });
        let problem = Problem::new(settings, terms.unwrap_or_else(Terms::linear), source, d);
        let run = Run::new(expanded, expansion.clone(), &problem, 1.0);
        samples.borrow_mut().positions = [&[0.0], &run.pair.main.rule.nodes[..]].concat();
        let mut march = Self {
            run,
            problem,
            samples,
            times: Vec::new(),
            last: None,
            parts: goal.parts,
            has_failed: false,
        };
        march.propose();
        march
    }

    fn propose(&mut self) {
        self.times.clear();
        if let Some(span) = self.run.pair.next_span() {
            self.times.push(if self.run.pair.main.steps == 0 { span.start } else { span.start.next_up() });
            self.times.extend(span.times(&self.run.pair.main.rule.nodes));
        }
    }
}

impl Stepwise for StepwiseVariable<'_> {
    fn times(&self) -> &[f64] {
        &self.times
    }

    fn advance(&mut self, rhs: &[f64], output: &mut dyn Output) -> Result<&[f64]> {
        let span = self.run.pair.next_span().filter(|_| !self.has_failed);
        let (span, d) = (
            span.ok_or_else(|| Error::invalid("step", "the march has ended"))?,
            self.run.pair.estimate.len(),
        );
        check(rhs, &self.times, (d, self.parts), if self.run.pair.main.steps == 0 { d } else { 0 })?;
        self.samples.borrow_mut().times.clone_from(&self.times);
        self.samples.borrow_mut().values = rhs.to_vec();
        let (steps, settings) = (self.run.pair.main.steps, self.problem.settings.clone());
        let slight = JUMP * self.run.pair.main.tolerance.relative * peak(&rhs[d..]);
        let has_jumped =
            self.last.as_ref().map(|last| last.iter().zip(rhs).any(|(a, b)| (a - b).abs() > slight));
        self.has_failed = true;
        let outcome = settings.resources.watched(|| {
            match has_jumped {
                None => self.run.begin(&mut self.problem, output)?,
                Some(true) => self.run.pair.restart(&mut self.problem)?,
                Some(false) => {}
            }
            self.last = Some(rhs[..d].to_vec());
            self.run.attempt(&mut self.problem, span, output)
        });
        // Until the step is kept, all is as it was.
        self.has_failed = outcome.is_err() && self.run.pair.main.steps > steps;
        outcome?;
        if self.run.pair.main.steps > steps {
            self.last = Some(rhs[rhs.len() - d..].to_vec());
        }
        self.propose();
        self.times.is_empty().then(|| self.run.review(&self.problem, false)).transpose()?;
        Ok(self.run.pair.main.u())
    }

    fn summary(&self) -> Summary {
        self.run.summary(&self.problem)
    }
}
