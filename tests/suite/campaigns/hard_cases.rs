//! Problems of kinds that the campaigns draw too seldom for a quick run to guard them.

use super::tolerances::Options;
use parcq::testing::Law::{Decay, Power, Ringing};
use parcq::testing::Shape::{Bump, Ramp, Step};
use parcq::testing::{Call, Form, Model, Recipe, Track};

fn holds(rtol: f64, names_jumps: bool, recipe: Recipe) {
    Options { rtol, names_jumps, t_eval: None }
        .hold_on(&recipe.problem().unwrap())
        .unwrap_or_else(|violation| panic!("{violation}"));
}

#[test]
fn the_flanks_of_a_narrow_pulse_are_followed() {
    let model = Model::Breeding {
        rate: vec![
            Bump { start: 0.5997, width: 0.00025, height: -296.7 },
            Step { start: 0.0, height: 0.5092 },
        ],
        crowding: 1.0,
    };
    holds(
        1e-3,
        true,
        Recipe {
            model,
            t_end: 1.0,
            call: Call::SecondKind,
            form: Form::Ready,
            time_unit: 1.0,
            units: vec![1.0],
        },
    );
}

#[test]
fn first_kind_equations_start_from_rest_at_a_ramp() {
    let model = Model::Response {
        law: vec![Decay { weight: 2.206, rate: 4.496 }, Decay { weight: 0.2537, rate: 1.072 }],
        data: vec![Ramp { start: 0.3196, width: 0.1261, height: 1.0 }],
        shares: vec![1.0, 0.4556],
        bend: Some(1.517),
    };
    holds(
        1e-3,
        false,
        Recipe {
            model,
            t_end: 3.001,
            call: Call::FirstKind,
            form: Form::Sparse(1.0),
            time_unit: 70.66,
            units: vec![3.044e-5, 1.0],
        },
    );
    let model = Model::Response {
        law: vec![Decay { weight: 3.358, rate: 0.2699 }, Decay { weight: 0.3616, rate: 3.493 }],
        data: vec![Ramp { start: 1.626, width: 0.1049, height: 1.0 }],
        shares: vec![1.0, 0.6395],
        bend: Some(0.9021),
    };
    holds(
        4.096e-4,
        true,
        Recipe {
            model,
            t_end: 7.206,
            call: Call::FirstKind,
            form: Form::TimeDomain,
            time_unit: 9.036e-14,
            units: vec![1.0, 4.817],
        },
    );
}

#[test]
fn first_kind_equations_pass_a_kink_at_a_tight_tolerance() {
    let model = Model::Response {
        law: vec![Decay { weight: 3.634, rate: 0.4964 }, Decay { weight: 0.2136, rate: 0.9281 }],
        data: vec![Ramp { start: 1.913, width: 0.1138, height: 1.0 }],
        shares: vec![1.0],
        bend: None,
    };
    holds(
        1.103e-9,
        false,
        Recipe {
            model,
            t_end: 6.417,
            call: Call::Solve,
            form: Form::Function,
            time_unit: 7.236e-15,
            units: vec![1.679e-15],
        },
    );
    let model = Model::Response {
        law: vec![Decay { weight: 0.6783, rate: 0.1223 }, Decay { weight: 1.465, rate: 1.473 }],
        data: vec![Ramp { start: 0.2243, width: 0.09668, height: 1.0 }],
        shares: vec![1.0],
        bend: None,
    };
    holds(
        2.058e-8,
        true,
        Recipe {
            model,
            t_end: 2.799,
            call: Call::Solve,
            form: Form::Ready,
            time_unit: 1.0,
            units: vec![1.0],
        },
    );
}

#[test]
fn a_solution_that_jumps_and_then_rises_steeply_has_its_first_value() {
    let model = Model::Powers {
        law: vec![Power { weight: 1.0, exponent: -0.8847 }],
        solution: vec![(0.3553, 0.1153), (0.7113, 0.0)],
        shares: vec![1.0],
        bend: Some(0.8643),
        cubic: 0.0,
    };
    holds(
        5.333e-7,
        false,
        Recipe {
            model,
            t_end: 4.985,
            call: Call::FirstKind,
            form: Form::Ready,
            time_unit: 2.163e-11,
            units: vec![1.843e8],
        },
    );
}

#[test]
fn a_kernel_in_time_with_two_powers_is_divided_by_from_the_start() {
    let model = Model::Powers {
        law: vec![Power { weight: 1.0, exponent: -0.8268 }, Power { weight: 4264.0, exponent: -1.022 }],
        solution: vec![(-0.9601, 0.2295), (-0.6714, 4.497)],
        shares: vec![1.0],
        bend: None,
        cubic: 0.0,
    };
    holds(
        5.458e-8,
        true,
        Recipe {
            model,
            t_end: 1.0,
            call: Call::FirstKind,
            form: Form::TimeDomain,
            time_unit: 1.0,
            units: vec![1.0],
        },
    );
}

#[test]
fn an_equation_of_high_order_lasts_picoseconds() {
    let model = Model::Tracking {
        tracks: vec![Track {
            order: 3.769,
            rate: 1.0,
            solution: vec![(-0.5994, 0.0), (0.2372, 1.0), (0.2517, 2.0), (-0.1236, 3.0), (-0.009696, 4.0)],
        }],
        cubic: 0.0,
        terms: vec![(0.1593, 2.035), (0.5073, 0.9424)],
        delay: None,
    };
    holds(
        1e-3,
        false,
        Recipe {
            model,
            t_end: 2.0,
            call: Call::Caputo,
            form: Form::Function,
            time_unit: 3.373e-12,
            units: vec![4.889e8],
        },
    );
}

#[test]
fn a_memory_term_does_not_dwarf_its_solution_in_picoseconds() {
    let model = Model::Response {
        law: vec![
            Power { weight: 1.0, exponent: 1.0 },
            Ringing { weight: 1.0, rate: 0.01019, frequency: 0.6 },
        ],
        data: vec![Step { start: 0.0, height: 1.0 }],
        shares: vec![1.0, 0.784],
        bend: None,
    };
    holds(
        3.753e-8,
        false,
        Recipe {
            model,
            t_end: 234.3,
            call: Call::IntegroDifferential,
            form: Form::Function,
            time_unit: 8.082e-12,
            units: vec![2.138],
        },
    );
}

#[test]
fn a_power_that_can_only_just_be_integrated_is_found() {
    let law = vec![Power { weight: 1.0, exponent: 0.5826 }, Power { weight: 127.6, exponent: -0.0009 }];
    let model =
        Model::Powers { law, solution: vec![(-0.468, 0.699)], shares: vec![1.0], bend: None, cubic: 0.0 };
    holds(
        1e-7,
        false,
        Recipe {
            model,
            t_end: 1.0,
            call: Call::Solve,
            form: Form::Undeclared,
            time_unit: 1.0,
            units: vec![1.0],
        },
    );
}

#[test]
fn a_hundred_periods_on_equal_steps_keep_the_tolerance() {
    let model = Model::Relaxation { order: 2.0, rates: vec![1.0] };
    holds(
        5.328e-9,
        true,
        Recipe {
            model,
            t_end: 622.5,
            call: Call::SecondKind,
            form: Form::Function,
            time_unit: 0.0001127,
            units: vec![9.322e-11],
        },
    );
}

#[test]
fn a_tiny_component_that_still_converges_is_not_taken_for_noise() {
    let (model, units) = (Model::Robertson { order: 1.0 }, vec![4.844e9, 1.0, 1.0]);
    let form = Form::TimeDomain;
    holds(
        1.617e-4,
        false,
        Recipe { model, t_end: 2.077, call: Call::SecondKind, form, time_unit: 5.735e-7, units },
    );
}
