//! A solve with controlled steps. If the equation magnifies their errors past the tolerance, it is done again with closer
//! ones.

use super::session::Session;
use crate::algebra::peak;
use crate::error::{Error, Result};
use crate::plan::settings::Settings;
use crate::stepper::problem::Watch;
use crate::stepper::recorder::Recorder;
use crate::stepper::route::{local_tolerance, stages, target};
use crate::stepper::solution::{Failure, Solution};
use crate::stepper::variable::{LEAST_RELATIVE, System, Tolerance, Track};
use crate::weights::exponentials::{Expansion, Target};

const MOST_RUNS: usize = 5;
/// The estimate is that of the lower order, so this excess is still within the tolerance.
const ACCEPTED: f64 = 3.0;
/// One repeat tightens the steps by no more than this, since an error that has saturated does not show how much is needed.
const MOST_TIGHTENING: f64 = 1e-4;

/// Makes the expansion of a kernel for a closer target.
pub(crate) type Expand<'f, 'e> = &'f dyn Fn(Target) -> Result<Expansion<'e>>;

/// Of a system of `dimension` real unknowns, of which the user sees `width`, with so many `parts` to a number.
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    pub dimension: usize,
    pub width: usize,
    pub parts: usize,
}

/// What the user has asked for. The unknowns that the user does not see get the least `atol`.
pub(crate) fn goal(settings: &Settings, Layout { dimension, width, parts }: Layout) -> Result<Tolerance> {
    let relative = local_tolerance(settings);
    settings.afford(Track::bytes(
        dimension,
        if settings.control.is_adaptive { stages(relative, dimension) } else { 1 },
    ))?;
    let Some(mut absolute) = settings.control.atol(width, parts)? else {
        return Ok(Tolerance::of_own_sizes(relative, dimension, parts));
    };
    absolute.resize(dimension, absolute.iter().copied().fold(f64::INFINITY, f64::min));
    Ok(Tolerance::fixed(relative, absolute, parts))
}

pub(crate) fn solve<'e>(
    system: &mut System<'_>,
    (first, expand): (&Expansion<'e>, Expand<'_, 'e>),
    watch: &mut Watch<'_>,
    layout: Layout,
) -> Result<Solution, Failure> {
    let settings = system.settings.clone();
    let (goal, mut tightening, mut spent) = (goal(&settings, layout)?, 1.0, 0);
    // The excess of the run before, and the time for which it stayed within the tolerance.
    let (mut closer, mut before, mut runs) = (None::<Expansion<'e>>, (f64::INFINITY, 0.0), 0);
    loop {
        let mut recorder = Recorder::new(&settings, watch.lend(), layout.width, layout.dimension);
        recorder.afford(settings.control.max_step.map_or(0, |step| (settings.t_end / step) as usize))?;
        let mut session =
            Session::new(closer.as_ref().unwrap_or(first), system, &goal, tightening, layout.width);
        let outcome = settings.watched(|| session.run(system, &mut recorder));
        let (mut stats, excess) = (session.stats(system), session.curable.max(session.excess_at_peaks(true)));
        (stats.evaluations, runs) = (stats.evaluations + spent, runs + 1);
        let room = LEAST_RELATIVE / (goal.relative * tightening);
        let held = session.since.map_or(settings.t_end, |since| since - settings.origin.t0);
        let is_futile = excess > 0.5 * before.0 && held < 1.1 * before.1;
        let closer_by = match outcome {
            _ if settings.control.follows_grid() || room > 0.3 || runs >= MOST_RUNS => None,
            // An error within the tolerance may have tipped a small component over, into a blow-up of its own.
            Err(Error::Stalled { .. } | Error::Overflow { .. }) if runs == 1 && goal.relative > 1e-7 => {
                Some(MOST_TIGHTENING)
            }
            Ok(()) if excess > ACCEPTED && !is_futile => Some((0.3 / excess).max(MOST_TIGHTENING).max(room)),
            _ => None,
        };
        let Some(factor) = closer_by else {
            return match outcome.and_then(|()| session.review(system, is_futile)) {
                Ok(()) => Ok(recorder.into_solution(stats)),
                Err(error) => Err(failure(error, recorder.into_solution(stats))),
            };
        };
        drop(session);
        system.reset(layout.dimension);
        log::info!(
            "the estimated error is {excess:.1e} times the tolerance; solving again with closer steps"
        );
        (tightening, spent) = (tightening * factor, stats.evaluations);
        before = (if outcome.is_ok() { excess } else { f64::INFINITY }, held);
        match expand(target(&settings, tightening)) {
            Ok(expansion) => closer = Some(expansion),
            Err(error) => return Err(failure(error, recorder.into_solution(stats))),
        }
    }
}

/// The last steps before a blow-up have no digit left, and may lie past it.
fn failure(error: Error, mut finished: Solution) -> Failure {
    if let (Error::Stalled { .. }, Some(errors)) = (&error, finished.errors()) {
        let is_sound =
            |&n: &usize| peak(&errors[n * finished.width..][..finished.width]) <= 0.03 * peak(finished.at(n));
        let kept = (0..finished.len()).rfind(is_sound).map_or(finished.len(), |n| n + 1);
        finished.truncate(kept);
    }
    Failure { error, finished: Box::new(finished) }
}
