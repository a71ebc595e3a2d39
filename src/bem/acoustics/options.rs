//! Which of a solver's options scattering takes. The solver itself refuses those that do not suit the kernel.

use crate::bem::refusal::require;
use crate::{Error, Solver, Start};

/// Refuses what a run on given steps cannot honour.
pub(super) fn validate(solver: &Solver) -> Result<(), Error> {
    require(solver.steps() > 0, "steps", "give 1 or more, or solve to an accuracy, which finds them")?;
    solver.validate().map_err(|error| match error {
        // The solver's own remedies would be of no help here.
        Error::Invalid { name: name @ ("t_eval" | "keep_every" | "dense_output"), .. } => Error::invalid(
            name,
            "scattering keeps its equal steps and no other times, as the field needs the whole density; leave it out",
        ),
        Error::Invalid { name: name @ ("rtol" | "atol" | "jumps" | "grid" | "max_step"), .. } => Error::invalid(
            name,
            "scattering takes equal steps, and holds them to one accuracy at the probes; ask for that, or give steps",
        ),
        other => other,
    })?;
    require(solver.t_start() >= 0.0, "t0", "scattering cannot start before zero; delay the signal")?;
    let reason = "scattering has no starting corrections, for a jump or for exponents; leave it out";
    require(matches!(solver.choices().start, Start::Auto | Start::Plain), "start", reason)
}

/// The surface is at rest when a run begins, so no other start has any use.
pub(super) fn from_rest(solver: &Solver) -> Solver {
    solver.clone().start(Start::Plain)
}
