//! Ever finer runs, until two agree. If the difference of two runs falls at the order `p`, the run with `r` times the
//! steps of the one before errs by (Richardson)
//!
//! ```text
//! difference/(r^p - 1).
//! ```

use crate::error::{Error, Result};
use crate::stepper::solution::Failure;

/// Kinks make the error erratic, so the formula gets this margin, and is trusted only within these gains.
const MARGIN: f64 = 3.0;
const LEAST_GAIN: f64 = 0.2;
const MOST_GAIN: f64 = 8.0;
/// A first pair shows no order, so its difference counts twice.
const FIRST_GAIN: f64 = 0.5;
/// That of `gauss7`, the highest of any method.
const HIGHEST_ORDER: f64 = 14.0;
/// An observed order may be off by this much.
const ORDER_SLACK: f64 = 0.1;
/// The observed order is believed once the steps have grown by this factor. A solution that they have not begun to resolve
/// gets more time.
const PATIENCE: [usize; 2] = [1 << 6, 1 << 14];
/// No solver takes more than 2^32.
const MOST_STEPS: f64 = 4.29e9;

/// A problem that [`refine`] solves with ever more steps, or divisions of a mesh.
pub trait Refinable {
    /// One solution.
    type Run;
    /// What a refinement ends in if it falls short.
    type Stop;

    /// Solves with so many `steps`, and raises them if it takes more. The result will be compared with the `coarse` run.
    fn run(&mut self, steps: &mut usize, coarse: Option<&Self::Run>) -> Result<Self::Run, Failure>;

    /// Says what follows the `fine` run. It [adds](Convergence::add) their difference if there is a `coarse` one.
    fn judge(
        &mut self,
        coarse: Option<&mut Self::Run>,
        fine: &mut Self::Run,
        convergence: &mut Convergence,
    ) -> Result<Verdict, Self::Stop>;

    /// How often in all to begin again with twice the steps after such an `error`, as they may just be too long.
    fn retries(&self, error: &Error) -> usize;

    /// Ends with a `failure`, and the `best` run so far. A tolerance out of reach comes as [`Error::Accuracy`].
    fn give_up(&mut self, failure: Failure, best: Option<Self::Run>) -> Self::Stop;
}

/// What follows a run.
#[derive(Debug)]
pub enum Verdict {
    /// It is accurate enough.
    Met,
    /// Compare it with a run of so many steps.
    Finer(usize),
    /// The problem has changed, so begin again with so many steps.
    Restart(usize),
    /// No run will do, as [`Convergence::next_steps`] may find.
    OutOfReach(Error),
}

/// Runs the `problem` from so many `steps` on until it is met. Returns the run before the last, and the last.
#[expect(clippy::type_complexity, reason = "an alias would only hide the two runs")]
pub fn refine<P: Refinable>(problem: &mut P, mut steps: usize) -> Result<(Option<P::Run>, P::Run), P::Stop> {
    let (mut convergence, mut failures) = (Convergence::default(), 0);
    // The latest run, and the best one from before a restart.
    let (mut coarse, mut outdated) = (None, None);
    let failure = loop {
        let was_compared = !convergence.pairs.is_empty();
        steps = match problem.run(&mut steps, coarse.as_ref()) {
            Ok(mut fine) => match problem.judge(coarse.as_mut(), &mut fine, &mut convergence)? {
                Verdict::Met => return Ok((coarse, fine)),
                Verdict::Finer(finer) => {
                    (coarse, steps) = (Some(fine), finer);
                    continue;
                }
                Verdict::Restart(steps) => steps,
                Verdict::OutOfReach(error) => return Err(problem.give_up(error.into(), Some(fine))),
            },
            Err(failure) if failures < problem.retries(&failure.error) => {
                failures += 1;
                2 * steps
            }
            Err(Failure { error: error @ Error::Memory { .. }, .. }) if was_compared => {
                break convergence.give_up(Some(error)).into();
            }
            Err(failure) => break failure,
        };
        (outdated, convergence) =
            (coarse.take().filter(|_| was_compared).or(outdated), Convergence::default());
    };
    let best = if convergence.pairs.is_empty() { outdated.or(coarse) } else { coarse };
    Err(problem.give_up(failure, best))
}

/// Of two runs.
#[derive(Clone, Copy, Debug)]
pub struct Difference {
    /// In units of the tolerance.
    pub excess: f64,
    /// Whether they are alike for the most part.
    pub is_resolved: bool,
}

/// What the differences of ever finer runs show of their error.
#[derive(Clone, Debug, Default)]
pub struct Convergence {
    /// The steps of the coarser run in each pair, and the pair's difference.
    pairs: Vec<(usize, Difference)>,
    /// Of the latest run.
    steps: usize,
}

impl Convergence {
    /// Notes the `difference` of runs with so many `coarse` and `fine` steps.
    pub fn add(&mut self, coarse: usize, fine: usize, difference: Difference) {
        self.pairs.push((coarse, difference));
        self.steps = fine;
    }

    /// The latest first.
    fn orders(&self) -> impl Iterator<Item = f64> {
        self.pairs.iter().zip(self.pairs.iter().skip(1)).rev().map(|(&(coarse, before), &(fine, after))| {
            let order = (before.excess / after.excess).ln() / (fine as f64 / coarse as f64).ln();
            if order.is_nan() { 0.0 } else { order.clamp(0.0, HIGHEST_ORDER) }
        })
    }

    /// The better of the last two orders, since a single one is erratic.
    pub(crate) fn order(&self) -> Option<f64> {
        self.orders().take(2).reduce(f64::max)
    }

    /// The last difference over the error of the last run.
    pub(crate) fn gain(&self) -> f64 {
        let Some((&(coarse, _), order)) = self.pairs.last().zip(self.orders().next()) else {
            return FIRST_GAIN;
        };
        let gain = (self.steps as f64 / coarse as f64).powf(order) - 1.0;
        (gain / MARGIN).max(gain.min(1.0)).clamp(LEAST_GAIN, MOST_GAIN)
    }

    /// The error of the last run, in units of the tolerance. It is infinite until two have been compared.
    pub fn excess(&self) -> f64 {
        self.pairs.last().map_or(f64::INFINITY, |(_, difference)| difference.excess / self.gain())
    }

    /// Those of the run after one with these `steps`, unless the order shows that more would be needed than one can `afford`.
    pub fn next_steps(&self, steps: usize, afford: impl FnOnce(f64) -> Result<()>) -> Result<usize> {
        let (Some(&(first, _)), Some(&(_, latest))) = (self.pairs.first(), self.pairs.last()) else {
            return Ok(2 * steps);
        };
        let order = self.order();
        let needed =
            steps as f64 * self.excess().powf(order.map_or(0.0, |order| (order + ORDER_SLACK).recip()));
        if steps >= first * PATIENCE[usize::from(!latest.is_resolved)] {
            if needed > MOST_STEPS {
                return Err(self.give_up(None));
            }
            afford(needed).map_err(|refusal| self.give_up(Some(refusal)))?;
        }
        // The run before the last has to be close already, for their difference to show that the last one is.
        let wanted = order.map_or(2.0, |order| (self.excess() / MOST_GAIN).powf(order.max(1.0).recip()));
        Ok(steps * if latest.is_resolved && wanted >= 4.0 { 4 } else { 2 })
    }

    /// The error for a tolerance out of reach, with the `refusal` of the memory if that is why.
    pub(crate) fn give_up(&self, refusal: Option<Error>) -> Error {
        let (order, excess) = (self.orders().next(), self.excess());
        let trend = match order {
            Some(order) if order > ORDER_SLACK => format!(
                "it falls at the order {order:.1}, so about {:.0e} would be needed",
                self.steps as f64 * excess.powf(order.recip())
            ),
            Some(_) => {
                "it does not fall with the step, as at a jump of the solution, in noise or at rounding".into()
            }
            None => "more are needed".into(),
        };
        let limit = match refusal {
            Some(Error::Memory { limit, .. }) => format!("the memory limit of {:.1} MB", limit as f64 / 1e6),
            _ => "2^32 steps".into(),
        };
        Error::Accuracy {
            steps: self.steps,
            excess,
            cause: format!("{trend}, and it cannot be met within {limit}; ask for less, or smooth the data"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST: usize = 16;

    /// Runs, named by their steps, whose error falls at an `order` from `excess`.
    struct Model {
        order: f64,
        excess: f64,
        /// Newton's method fails with fewer steps, and the memory with more.
        possible: std::ops::Range<usize>,
        restarts_at: Option<usize>,
    }

    impl Model {
        fn new(order: f64, excess: f64) -> Self {
            Self { order, excess, possible: 0..10_000_000, restarts_at: None }
        }

        fn error(&self, steps: usize) -> f64 {
            self.excess * (FIRST as f64 / steps as f64).powf(self.order)
        }

        fn afford(&self, steps: f64) -> Result<()> {
            let refusal =
                Error::Memory { needed: steps as u64, limit: self.possible.end as u64, ranks: None };
            if steps < self.possible.end as f64 { Ok(()) } else { Err(refusal) }
        }
    }

    impl Refinable for Model {
        type Run = usize;
        type Stop = (Error, Option<usize>);

        fn run(&mut self, steps: &mut usize, _: Option<&usize>) -> Result<usize, Failure> {
            if *steps < self.possible.start {
                return Err(Error::Newton { step: 0, time: 0.0, residual: 1.0 }.into());
            }
            Ok(self.afford(*steps as f64).map(|()| *steps)?)
        }

        fn judge(
            &mut self,
            coarse: Option<&mut usize>,
            &mut fine: &mut usize,
            convergence: &mut Convergence,
        ) -> Result<Verdict, Self::Stop> {
            if self.restarts_at.take_if(|steps| *steps <= fine).is_some() {
                self.possible.end = 2 * FIRST;
                return Ok(Verdict::Restart(FIRST));
            }
            if let Some(&mut coarse) = coarse {
                let excess =
                    if self.order == 0.0 { self.excess } else { self.error(coarse) - self.error(fine) };
                convergence.add(coarse, fine, Difference { excess, is_resolved: true });
            }
            let next = convergence.next_steps(fine, |steps| self.afford(steps));
            Ok(if convergence.excess() <= 1.0 {
                Verdict::Met
            } else {
                next.map_or_else(Verdict::OutOfReach, Verdict::Finer)
            })
        }

        fn retries(&self, error: &Error) -> usize {
            if matches!(error, Error::Newton { .. }) { 2 } else { 0 }
        }

        fn give_up(&mut self, failure: Failure, best: Option<usize>) -> Self::Stop {
            (failure.error, best)
        }
    }

    #[test]
    fn it_stops_soon_after_the_tolerance_is_met_or_is_seen_to_be_out_of_reach() {
        for (order, excess) in [(0.5, 50.0), (1.0, 1e3), (2.0, 1e6), (5.0, 1e9)] {
            let mut model = Model::new(order, excess);
            let (_, steps) = refine(&mut model, FIRST).unwrap();
            let is_soon = (steps as f64) < 5.0 * 16.0 * excess.powf(1.0 / order);
            assert!(model.error(steps) <= 1.001 && is_soon, "{order}: {steps}");
        }
        for (order, words) in [(0.0, "does not fall"), (1.0, "order 1.0")] {
            let outcome = refine(&mut Model::new(order, 1e8), FIRST);
            let Err((Error::Accuracy { steps, cause, .. }, best)) = outcome else { panic!("{order}") };
            assert!(steps <= 4096 && best == Some(steps) && cause.contains(words), "{steps}: {cause}");
        }
    }

    #[test]
    fn failures_are_retried_a_few_times_and_then_keep_the_best_run() {
        let within = |possible| refine(&mut Model { possible, ..Model::new(2.0, 100.0) }, FIRST);
        assert!(matches!(within(64..10_000), Ok((Some(256), 512))));
        assert!(matches!(within(65..10_000), Err((Error::Newton { .. }, None))));
        assert!(matches!(within(0..20), Err((Error::Memory { .. }, Some(16)))));
        assert!(matches!(within(0..100), Err((Error::Accuracy { steps: 64, .. }, Some(64)))));
        let restarted = refine(&mut Model { restarts_at: Some(64), ..Model::new(2.0, 100.0) }, FIRST);
        assert!(matches!(restarted, Err((Error::Memory { .. }, Some(32)))));
    }
}
