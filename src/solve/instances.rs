//! Compiles the generic entry points here, for both kinds of number.
//!
//! They are marked `#[inline(never)]`, which lets other crates link these copies. Otherwise each program would compile
//! its own, with much of faer.

use super::{convolve, integro_differential};
use crate::solve::adaptive;
use crate::stepper::{caputo, equal as march};
use crate::{Complex64, March, Number, Prepared};
use std::hint::black_box;

#[used]
static INSTANCES: [fn(); 2] = [name_entry_points::<f64>, name_entry_points::<Complex64>];

fn name_entry_points<T: Number>() {
    black_box([
        march::solve::<T> as *const (),
        caputo::solve::<T> as _,
        integro_differential::solve::<T> as _,
        adaptive::solve_equation::<T> as _,
        adaptive::solve_caputo::<T> as _,
        adaptive::solve_integro_differential::<T> as _,
        convolve::convolve::<T> as _,
        convolve::solve_all_at_once::<T> as _,
        Prepared::<T>::new as _,
        Prepared::<T>::solve_equation as _,
        Prepared::<T>::march as _,
        March::<T>::advance as _,
        convolve::weights::<T> as _,
    ]);
}
