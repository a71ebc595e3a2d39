//! The parts that the solver is made of, for a fast kernel or a front end of your own. The boundary elements use nothing
//! else. The manual's page `docs/extending.md` lists them by task.

mod damping;

pub use crate::algebra::prony::prony;
pub use crate::algebra::{Outcome as Residual, gmres};
pub use crate::kernel::{FamilyHistory, FamilyWeights, Quadrature, WeightRule};
pub use crate::runtime::interrupt::poll;
pub use crate::runtime::ranks::launched;
pub use crate::runtime::{map_all, threads};
pub use crate::stepper::refined::convergence::{Convergence, Difference, Refinable, Verdict, refine};
