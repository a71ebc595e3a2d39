//! Watching a run, or keeping less of it, changes neither its numbers nor its engine.

use crate::support::{all_methods, assert_refused, sphere, threads::on_ranks};
use parcq::kernels::{Power, Prony, Sphere, TimeDomain};
use parcq::{Caputo, Engine, Equation, Failure, IntegroDifferential, Method, Signal, Solution, Solver, Term};

type Outcome = Result<Solution, Failure>;

#[derive(Default)]
struct Watch<'a> {
    /// The event is that the first component reaches this level.
    level: Option<f64>,
    steps: Option<&'a mut Vec<(f64, f64)>>,
}

macro_rules! watched {
    ($problem:expr, $watch:expr) => {{
        let mut problem = $problem;
        if let Some(level) = $watch.level {
            problem = problem.event(move |_, u| u[0] - level);
        }
        if let Some(steps) = $watch.steps {
            problem = problem.callback(|t, u| steps.push((t, u[0])));
        }
        problem
    }};
}

type Problem = fn(&Solver, Watch<'_>) -> Outcome;

fn cubic<'a>() -> Term<'a> {
    Term::pointwise(|t: f64, u: f64| t.cos() - u - u.powi(3))
}

const WAVE: Problem = |solver, watch| {
    solver.solve_equation(&Sphere::new(1.0), watched!(Equation::new(|t: f64| t.sin().powi(4)), watch))
};
const RELAXATION: Problem =
    |solver, watch| solver.solve_caputo(watched!(Caputo::new(&[0.6], cubic(), &[1.0]), watch));
const DELAY: Problem = |solver, watch| {
    let rate = Term::new(|_, u: &[f64], out| out[0] = -u[1]);
    solver.solve_caputo(watched!(Caputo::new(&[0.8], rate, &[1.0]).delays(&[0.7], |_| 0.5), watch))
};
const PLATE: Problem = |solver, watch| {
    solver.solve_caputo(watched!(Caputo::new(&[2.0], cubic(), &[1.0]).terms(&[(1.0, 1.5)]), watch))
};
const IN_TIME: Problem = |solver, watch| {
    let equation = Equation::second_kind(Term::identity(), f64::cos);
    solver.solve_equation(&TimeDomain::new(|t| 1.0 / (1.0 + t * t)), watched!(equation, watch))
};
const MEMORY: Problem = |solver, watch| {
    let kernel = Prony::new(&[0.5, 0.2], &[2.0, 0.1])?;
    solver.solve_integro_differential(&kernel, watched!(IntegroDifferential::new(cubic(), &[1.0]), watch))
};
const PROBLEMS: [Problem; 6] = [WAVE, RELAXATION, DELAY, PLATE, IN_TIME, MEMORY];

fn points(solution: &Solution) -> Vec<(f64, f64)> {
    solution.iter().map(|(t, u)| (t, u[0])).collect()
}

/// To the last bit, but for what is interpolated.
#[track_caller]
fn assert_unchanged(solver: &Solver, problem: Problem) -> Solution {
    let whole = problem(solver, Watch::default()).unwrap();
    let (all, last) = (points(&whole), whole.len() - 1);
    let run = |solver: Solver, watch: Watch<'_>| {
        let solution = problem(&solver, watch).unwrap();
        assert_eq!((solution.engine(), solution.stats()), (whole.engine(), whole.stats()), "{solver:?}");
        solution
    };
    assert!(run(solver.clone(), Watch { level: Some(1e9), steps: None }) == whole, "{solver:?}");

    let mut handed = Vec::new();
    let ends = run(solver.clone(), Watch { level: None, steps: Some(&mut handed) });
    assert!(handed == all && points(&ends) == [all[0], all[last]], "{solver:?}");

    let sevenths = Vec::from_iter((0..=last).filter(|n| n % 7 == 0 || *n == last).map(|n| all[n]));
    assert!(points(&run(solver.clone().keep_every(7), Watch::default())) == sevenths, "{solver:?}");

    let dense = run(solver.clone().dense_output(true), Watch::default());
    let mut times = [0.0, 0.013, all[last / 2].0, 0.77 * all[last].0, all[last].0];
    times.sort_by(f64::total_cmp);
    let chosen = run(solver.clone().t_eval(&times), Watch::default());
    assert!(points(&dense) == all && chosen.len() == times.len(), "{solver:?}");
    for ((t, u), wanted) in chosen.iter().zip(times) {
        assert!(t == wanted && (u[0] - dense.interpolate(t).unwrap()[0]).abs() < 1e-12, "{solver:?} at {t}");
    }
    whole
}

#[test]
fn equal_steps_of_any_method_stay_as_they_are() {
    for (k, method) in all_methods().into_iter().enumerate() {
        let problem = PROBLEMS[1 + k % 5];
        assert_eq!(assert_unchanged(&Solver::new(method, 3.0, 60), problem).engine(), Engine::Equal);
    }
    for method in [Method::Bdf2, Method::Radau(3), Method::Trapezoidal] {
        PROBLEMS
            .into_iter()
            .for_each(|problem| drop(assert_unchanged(&Solver::new(method.clone(), 3.0, 90), problem)));
    }
}

#[test]
fn a_run_that_drops_its_steps_stays_as_it_is() {
    for (method, problem) in [(Method::Bdf2, WAVE), (Method::Bdf4, RELAXATION), (Method::Radau(2), DELAY)] {
        assert_unchanged(&Solver::new(method, 3.0, 36_000), problem);
    }
}

#[test]
fn the_kernel_alone_picks_the_engine_of_a_run_to_a_tolerance() {
    use Engine::{Refined, Variable};
    let solver = Solver::adaptive(3.0).rtol(1e-5);
    let engines = PROBLEMS.map(|problem| assert_unchanged(&solver, problem).engine());
    assert_eq!(engines, [Refined, Variable, Variable, Variable, Refined, Variable]);
    assert_eq!(assert_unchanged(&solver.with_method(Method::Bdf2), RELAXATION).engine(), Refined);
}

#[test]
fn an_event_ends_a_wave_where_the_closed_form_does() {
    // Until the echo, u = 2f' = 8·sin³t·cos t, which is √3/2 at π/6.
    let (time, level) = (std::f64::consts::FRAC_PI_6, 0.75f64.sqrt());
    let solvers = [
        (Solver::new(Method::Bdf2, 5.0, 4000), 1e-5),
        (Solver::new(Method::Radau(5), 5.0, 200).keep_every(7), 1e-7),
        (Solver::adaptive(5.0).rtol(1e-7), 1e-7),
    ];
    for (solver, bound) in solvers {
        let solution = WAVE(&solver, Watch { level: Some(level), steps: None }).unwrap();
        let (found, u) = solution.event().unwrap();
        assert!((found - time).abs() < bound && (u[0] - level).abs() < 1e-12, "{solver:?}: {found}");
        assert_eq!(points(&solution).last(), Some(&(found, u[0])));
        let whole = points(&WAVE(&solver, Watch::default()).unwrap());
        assert!(whole.starts_with(&points(&solution)[..solution.len() - 1]), "{solver:?}");
    }
}

#[test]
fn a_blow_up_after_the_event_is_no_failure() {
    // u' = u² from 1 is 1/(1 - t).
    let solvers = [Solver::new(Method::Bdf3, 2.0, 2000), Solver::adaptive(2.0).rtol(1e-6)];
    for solver in
        solvers.into_iter().flat_map(|solver| [solver.clone().with_method(Method::Gauss(3)), solver])
    {
        let problem =
            Caputo::new(&[1.0], Term::pointwise(|_, u: f64| u * u), &[1.0]).event(|_, u| u[0] - 4.0);
        let (time, _) = solver.solve_caputo(problem).unwrap().event().map(|(t, u)| (t, u[0])).unwrap();
        assert!((time - 0.75).abs() < 1e-6, "{solver:?}: {time}");
    }
}

#[test]
fn samples_prepared_solvers_and_ranks_are_watched_too() {
    let samples = Vec::from_iter((0..=100).map(|n| (0.05 * f64::from(n)).sin().powi(4)));
    let (solver, kernel) = (Solver::new(Method::Bdf2, 5.0, 100), sphere);
    let equation = || Equation::new(Signal::samples(&samples, 1)).event(|t, _| t - 4.125);
    let alone = solver.clone().keep_every(10).solve_equation(&kernel, equation()).unwrap();
    assert!(alone.len() == 10 && (alone.event().unwrap().0 - 4.125).abs() < 1e-14);

    let prepared = solver.clone().keep_every(10).prepare(&kernel, 1).unwrap();
    assert_eq!(points(&prepared.solve_equation(equation()).unwrap()), points(&alone));
    let mut march = prepared.march(None, None);
    samples.iter().for_each(|&f| _ = march.advance(&[f]).unwrap());
    assert!(march.solution().len() == 11 && (march.solution().at(8)[0] - alone.at(8)[0]).abs() < 1e-7);

    for shared in on_ranks(2, |ranks| {
        solver.clone().keep_every(10).comm(ranks).solve_equation(&kernel, equation()).unwrap()
    }) {
        assert!(shared.len() == 10 && (shared.last()[0] - alone.last()[0]).abs() < 1e-7);
    }
    assert_refused(solver.keep_every(2).convolve(&Power::new(0.5), f64::sin), "keep_every");
}

#[test]
fn a_late_start_shifts_what_is_watched_and_what_fails() {
    let problem = |until: f64| {
        let prehistory = move |t: f64| if t < until { Ok(1.0) } else { Err("not measured") };
        Caputo::new(&[1.0], Term::new(|_, u: &[f64], out| out[0] = -u[1]), &[1.0]).delays(&[1.0], prehistory)
    };
    for solver in [Solver::new(Method::Radau(3), 102.0, 20).t0(100.0), Solver::adaptive(102.0).t0(100.0)] {
        let solution =
            solver.clone().t_eval(&[100.25]).solve_caputo(problem(101.0).event(|_, u| u[0] - 0.5)).unwrap();
        assert!(
            (solution.at(0)[0] - 0.75).abs() < 1e-7 && (solution.event().unwrap().0 - 100.5).abs() < 1e-7
        );
        assert_refused(solver.solve_caputo(problem(99.5)), "prehistory at t = 99.");
    }
}
