//! What Newton's method keeps from one equal step to the next, and what it works on within one.

use super::factors::Factors;
use super::iteration::Iteration;
use super::poles::PoleScreen;
use super::slopes::Linearisation;
use super::system::{Point, System};
use super::term::Terms;
use crate::algebra::small;
use crate::error::Place;
use crate::plan::{NewtonBudget, Stats};

#[derive(Default)]
pub(crate) struct Newton {
    /// The caller puts its guess in `point.u`, and finds the solution there.
    pub point: Point,
    pub(super) budget: NewtonBudget,
    pub(super) iteration: Iteration,
    pub(super) pole_screen: PoleScreen,
    /// Where the latest iteration began, and the residual there.
    pub(super) guess: Vec<f64>,
    pub(super) first_residual: Vec<f64>,
    /// The size of the latest update, in units of its budget.
    pub(super) size: f64,
    pub(super) slopes: Linearisation,
    /// They serve later steps too, while Newton stays fast.
    pub(super) factors: Factors,
    pub(super) was_gmres_slow: bool,
    /// Whether no solve has come since the Jacobian was renewed, and whose slopes were not finite then.
    pub(super) is_unused: bool,
    pub(super) not_finite: Option<Place>,
    /// Whether its determinant has been positive along the solution so far.
    pub(super) is_positive: Option<bool>,
}

impl Newton {
    pub fn new(size: usize, budget: NewtonBudget) -> Self {
        Self { point: Point::zeros(size), budget, ..Self::default() }
    }

    /// The reciprocal of a Jacobian of one number.
    pub fn scalar_inverse(&self) -> Option<f64> {
        small::reciprocal(&self.factors.real()?.entries)
    }
}

pub(super) struct Step<'s, 'a> {
    pub newton: &'s mut Newton,
    pub system: System<'s>,
    pub terms: &'s mut Terms<'a>,
    pub stats: &'s mut Stats,
    /// The value that the root must continue.
    pub previous: &'s [f64],
    /// Of the present iteration: its residuals so far, and whether it has formed the Jacobian.
    pub evaluations: usize,
    pub is_fresh: bool,
}
