//! Controlled steps whose right-hand side comes from the caller, one attempt at a time.

use super::adaptive::Expanded;
use crate::algebra::{add_scaled, all_finite, lagrange, peak};
use crate::error::{Error, Place, Result};
use crate::newton::Terms;
use crate::stepper::problem::Watch;
use crate::stepper::recorder::Recorder;
use crate::stepper::solution::Solution;
use crate::stepper::{controlled::session::Session, variable::System};
use std::cell::RefCell;
use std::rc::Rc;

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
        if let Some(k) = self.times.iter().position(|&own| own == t) {
            return out.copy_from_slice(&self.values[k * d..][..d]);
        }
        let skipped = usize::from(!all_finite(&self.values[..d]));
        out.fill(0.0);
        for (j, value) in self.values.chunks_exact(d).skip(skipped).enumerate() {
            add_scaled(out, lagrange(&self.positions[skipped..], j, (t - first) / (last - first)), value);
        }
    }
}

/// In real numbers.
pub(crate) struct FedMarch<'p> {
    session: Session<'p>,
    system: System<'p>,
    recorder: Recorder<'p>,
    samples: Rc<RefCell<Samples>>,
    pub times: Vec<f64>,
    /// The right-hand side at the end of the last step.
    last: Option<Vec<f64>>,
    parts: usize,
    has_failed: bool,
}

impl<'p> FedMarch<'p> {
    pub fn new(Expanded { settings, expansion, goal, .. }: &'p Expanded<'p>, terms: Terms<'p>) -> Self {
        let (d, samples) = (expansion.dimension, Rc::new(RefCell::new(Samples::default())));
        let own = samples.clone();
        let source = Box::new(move |t, out: &mut [f64]| {
            own.borrow().read(t, out);
            Ok(())
        });
        let system = System::new(settings, terms, source, d);
        let session = Session::new(expansion, &system, goal, 1.0, d);
        samples.borrow_mut().positions = [&[0.0], &session.pair.main.rule.nodes[..]].concat();
        let recorder = Recorder::new(settings, Watch::default(), d, d);
        let mut march = Self {
            session,
            system,
            recorder,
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
        if let Some(span) = self.session.pair.next_span() {
            self.times.push(if self.session.pair.main.steps == 0 {
                span.start
            } else {
                span.start.next_up()
            });
            self.times.extend(span.times(&self.session.pair.main.rule.nodes));
        }
    }

    /// Returns the solution at the end of the last step that was good enough.
    pub fn advance(&mut self, rhs: &[f64]) -> Result<&[f64]> {
        let span = self.session.pair.next_span().filter(|_| !self.has_failed);
        let (span, d) = (
            span.ok_or_else(|| Error::invalid("step", "the march has ended"))?,
            self.session.pair.estimate.len(),
        );
        let (place, expected) = (Place::Data(span.start), self.times.len() * d);
        if rhs.len() != expected {
            return Err(Error::shape(
                place,
                format!("{} numbers", expected / self.parts),
                rhs.len() / self.parts,
            ));
        } else if !all_finite(&rhs[if self.session.pair.main.steps == 0 { d } else { 0 }..]) {
            return Err(Error::NotFinite { place });
        }
        self.samples.borrow_mut().times.clone_from(&self.times);
        self.samples.borrow_mut().values = rhs.to_vec();
        let (steps, settings) = (self.session.pair.main.steps, self.system.settings.clone());
        let slight = 1e-3 * self.session.pair.main.tolerance.relative * peak(&rhs[d..]);
        let has_jumped =
            self.last.as_ref().map(|last| last.iter().zip(rhs).any(|(a, b)| (a - b).abs() > slight));
        self.has_failed = true;
        let outcome = settings.watched(|| {
            match has_jumped {
                None => self.session.begin(&mut self.system, &mut self.recorder)?,
                Some(true) => self.session.pair.restart(&mut self.system)?,
                Some(false) => {}
            }
            self.last = Some(rhs[..d].to_vec());
            self.session.attempt(&mut self.system, span, &mut self.recorder)
        });
        // Until the step is kept, all is as it was.
        self.has_failed = outcome.is_err() && self.session.pair.main.steps > steps;
        outcome?;
        if self.session.pair.main.steps > steps {
            self.last = Some(rhs[expected - d..].to_vec());
        }
        self.propose();
        self.times.is_empty().then(|| self.session.review(&self.system, false)).transpose()?;
        Ok(self.session.pair.main.u())
    }

    pub fn solution(&self) -> Solution {
        self.recorder.solution(self.session.stats(&self.system))
    }
}
