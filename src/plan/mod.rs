//! From a tolerance to the recipe of a run. This is plain data, and no part of it calls a kernel.

pub(crate) mod sampling;
pub(crate) mod origin;
pub(crate) mod control;
pub(crate) mod resources;
pub(crate) mod settings;
mod counts;
mod budget;
mod circle;
mod scaling;
mod shift;
mod survey;
mod memory;
mod recursion;
mod path;
mod fft_blocks;
mod trial;
mod recipe;
mod cost;
mod terms;
#[cfg(test)]
mod tests;

pub(crate) use budget::{Budget, NewtonBudget, Subtask};
pub(crate) use circle::check_diagonalisable;
pub(crate) use cost::{FORMED_OPERATORS, REMAINDER_CAPACITY, TABLE_BATCH};
pub use counts::{PathCost, Plan, Stats};
pub(crate) use fft_blocks::{FftBlocks, Shape};
pub(crate) use path::{Reaction, rank_limit};
pub(crate) use recipe::{Recipe, checked_scheme};
pub(crate) use recursion::{Block, Level, Recursion};
pub(crate) use sampling::OFF_AXIS;
pub(crate) use scaling::Scaling;
pub(crate) use shift::{MOST_SHIFT, drift};
pub(crate) use survey::{Purpose, Size, Survey, Surveyor, growth_at_summit};
pub(crate) use terms::{MOST_TIMES, SumRecipe, TermSurvey};
pub(crate) use trial::Trial;
