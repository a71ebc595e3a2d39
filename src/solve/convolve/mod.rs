//! Forward convolution `K(∂t)·g`, which needs no stored table.

mod start;
mod spectrum;
mod all_times;
mod few_times;
mod pass;
mod terms;
mod accuracy;
mod calls;

pub(crate) use calls::{
    convolve, convolve_inverse, plan_all_at_once, solve_all_at_once, weights, with_inverse,
};
