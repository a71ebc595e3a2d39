//! Equal steps, refined until two runs agree.

mod survey;
mod steps;
mod comparison;
pub(crate) mod convergence;
mod fronts;
mod remembered;
mod refinement;
mod patches;
mod series;
mod run;

pub(crate) use refinement::Runner;
pub(crate) use run::RefinedSteps;
