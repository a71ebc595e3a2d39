//! Properties on generated cases, from `parcq::testing`. `PROPTEST_CASES` sets how many each test takes, and `PROPTEST_RNG_SEED`
//! draws others.

mod declarations;
mod following;
mod hard_cases;
mod identities;
mod matrices;
#[cfg(feature = "bem")]
mod meshes;
mod orders;
mod tables;
mod tolerances;

use parcq::Method;
use parcq::testing::proptest::prelude::*;
use parcq::testing::proptest::test_runner::TestRunner;
use parcq::testing::{Class, Dice, all_methods, drawn, needs_sector, seeded};
use std::fmt::Debug;

/// Of the kernels that `parcq::testing` draws.
const T_END: f64 = 5.0;

/// Holds a `property` on so many `cases` of what is drawn, and shows the simplest on which it fails.
fn campaign<T: Debug>(
    cases: u32,
    draw: impl Fn(&mut Dice) -> T + Send + Sync + 'static,
    property: impl Fn(T) -> Result<(), TestCaseError>,
) {
    TestRunner::new(seeded(cases)).run(&drawn(draw), property).unwrap_or_else(|failure| panic!("{failure}"));
}

fn any_class(dice: &mut Dice) -> Class {
    use Class::*;
    dice.pick(&[Sectorial, FiniteMemory, HalfPlane, FiniteMemory, HalfPlane, Sectorial, Growing])
}

/// One of the first so many of all methods, which suits a kernel that `has_sector` or not.
fn any_method(dice: &mut Dice, count: usize, has_sector: bool) -> Method {
    Some(dice.pick(&all_methods()[..count]))
        .filter(|method| has_sector || !needs_sector(method))
        .unwrap_or(Method::Bdf2)
}

/// The methods whose tables save evaluations.
fn damped_method(dice: &mut Dice) -> Method {
    use Method::*;
    dice.pick(&[Bdf1, Bdf1, Bdf2, Bdf2, Bdf2, Radau(2), Radau(3), Lobatto(3)])
}
