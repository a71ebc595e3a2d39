//! What would make a run fit in memory.

use super::arguments::Scatter;
use crate::bem::{Assembly, Scattering};
use crate::{Error, History, Method, Plan, Sampling, Solver};

pub fn in_units(bytes: u64) -> String {
    if bytes >= 1_000_000_000 {
        format!("{:.2} GB", bytes as f64 / 1e9)
    } else {
        format!("{:.1} MB", bytes as f64 / 1e6)
    }
}

/// What a run would cost, unless its triangles alone show that it cannot fit.
pub fn plan(problem: &Scattering, solver: &Solver, all_at_once: bool) -> Result<Plan, Error> {
    problem.afford(solver)?;
    if all_at_once { problem.plan_all_at_once(solver) } else { problem.plan(solver) }
}

/// The message of an `error`. One for memory comes with each single change that would make the run fit.
pub fn refusal(arguments: &Scatter, problem: &Scattering, solver: &Solver, error: &Error) -> String {
    let &Error::Memory { needed, limit, ranks, .. } = error else { return error.to_string() };
    let (method, steps) = (solver.method(), solver.steps());
    let solver_with = |method: Method, steps: usize| solver.clone().with_method(method).with_steps(steps);
    // Steps that were chosen for an accuracy or a band cannot be traded for memory.
    let fitting = |option: String, solver: Solver| {
        let plan = arguments.steps.map(|_| plan(problem, &solver, arguments.all_at_once))?;
        let bytes = plan.ok().map(|plan| plan.bytes).filter(|&bytes| bytes <= limit)?;
        Some(format!("{option} ({})", in_units(bytes)))
    };
    let mut fewer_steps =
        std::iter::successors(Some(steps / 2), |steps| Some(steps / 2)).take_while(|&steps| steps >= 16);
    let triangles = problem.mesh().triangles().len() as f64;
    let (is_plannable, share) = (problem.afford(solver).is_ok(), limit as f64 / needed as f64);
    let on_shells = match is_plannable {
        true => {
            !arguments.all_at_once
                && problem.estimate(solver).is_ok_and(|estimate| estimate.assembly == Assembly::Shells)
        }
        false => arguments.assembly != Assembly::Table,
    };
    let coarser =
        (0.9 * triangles * if on_shells && problem.is_soft() { share } else { share.sqrt() }).floor();
    let (plain, with_shells) = (
        solver.clone().sampling(Sampling::Auto).history(History::Auto),
        problem.clone().assembly(Assembly::Shells),
    );
    let shells =
        (!on_shells && with_shells.afford(&plain).is_ok()).then(|| with_shells.estimate(&plain).ok());
    let shells = shells.flatten().filter(|estimate| estimate.plan.bytes <= limit);
    let all_at_once = plan(problem, &solver.clone().history(History::Auto), true).ok().map(|plan| plan.bytes);
    let without = if arguments.history == History::Auto { "" } else { ", without --history" };
    let remedies = [
        shells.map(|estimate| {
            let (memory, accuracy) = (in_units(estimate.plan.bytes), estimate.accuracy);
            format!("--assembly shells, without --sampling, --history or --all-at-once ({memory}, accurate to {accuracy:.0e})")
        }),
        all_at_once
            .filter(|&bytes| bytes <= limit && !arguments.all_at_once)
            .map(|bytes| format!("--all-at-once{without} (about {})", in_units(bytes))),
        fewer_steps.find_map(|steps| fitting(format!("--steps {steps}"), solver_with(method.clone(), steps))),
        fitting("--tol 1e-4".into(), solver.clone().tol(1e-4)),
        [Method::Bdf2, Method::Bdf1]
            .into_iter()
            .find_map(|method| fitting(format!("--method {method}"), solver_with(method, steps))),
        (coarser >= 12.0).then(|| match arguments.max_frequency {
            Some(frequency) => {
                let lower = 0.7 * frequency * (coarser / triangles).sqrt();
                format!("a --max-frequency of about {lower:.2e}, with a mesh of at most {coarser} triangles")
            }
            None => format!("a mesh of about {coarser} triangles"),
        }),
        ranks.map(|ranks| format!("mpirun -n {ranks}, with {} for each rank", in_units(limit))),
        Some(format!("a machine and a --memory-limit of {}", in_units(needed))),
    ];
    let list: String = remedies.into_iter().flatten().map(|remedy| format!("\n  {remedy}")).collect();
    format!(
        "the run needs {}{} of memory{} and the limit is {}. Any of these would make it fit:{list}",
        if is_plannable { "" } else { "at least " },
        in_units(needed),
        if solver.ranks().size() > 1 { " on each rank" } else { "" },
        in_units(limit)
    )
}
