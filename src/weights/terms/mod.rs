//! The weights of a kernel that is a sum of scalars times fixed matrices, `W_n = Σ_k w_k(n)·A_k`.

mod hyperbola;
mod sampled;
mod setup;

pub(crate) use hyperbola::{Pole, ScalarWeights};
pub(crate) use setup::SumSetup;
