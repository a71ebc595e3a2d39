//! The equations of soft, rigid, absorbing, vibrating and nonlinear walls.
//!
//! The scattered field is `S·λ + D·[p]`. Across a triangle with the normal `ν`, `[p]` is the jump of the total
//! pressure, `{p}` its mean, and `-λ` the jump of its normal derivative. A side without fluid has no pressure. Then
//!
//! ```text
//! V·λ + K·[p] - {p} = -p_inc                                        tested with constants,
//! ⟨K'·λ - W·[p], [ψ]⟩ - ⟨λ, {ψ}⟩ - (s/c)·⟨β·p, ψ⟩ = -⟨∂_ν p_inc, [ψ]⟩ - (s/c)·⟨v, ψ⟩     with linear ψ.
//! ```
//!
//! This Calderón operator is positive in time (Banjai, Lubich and Sayas 2015), and stays so with a passive `β` (Banjai,
//! Lubich and Nick 2022) or a monotone law (Banjai and Rieder 2018). A rigid triangle has no `λ` and a soft one no `p`,
//! which keeps that. So a soft body is left with the single layer, and a rigid one with the hypersingular equation.

mod orbits;
mod unknowns;
mod vent;
mod load;
mod local;
mod mean;
mod kernels;
mod sheet;
mod system;
mod field;

pub(super) use system::Calderon;
