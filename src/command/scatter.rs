//! `parcq scatter`.

use super::arguments::Scatter;
use super::checks::{check_finer, check_memory, check_results, dry_run};
use super::files::Drafts;
use super::outcome::{Result, note};
use super::rescue::{Origin, Saved};
use super::setup::{Accuracy, Setup};
use super::{far_field, files, fit, progress, responses, vtk};
use crate::bem::{Assembly, Estimate, Field, Response, Scattering};
use crate::{CallbackError, Error, Failure, Ranks, Solution, Solver};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// All `ranks` compute, and the first writes. The `arguments` are those of the command `line`.
pub fn run(arguments: &Scatter, line: &[String], ranks: &Ranks) -> Result<()> {
    progress::catch_interrupts(ranks);
    // As plain text, an error says which rank has it: the hosts may see different files.
    let (setups, mut checked) =
        (Setup::all(arguments, ranks).map_err(|error| error.to_string())?, Vec::new());
    for (arguments, setup) in setups {
        let finer = setup.finer(&arguments)?;
        let check = || {
            if arguments.dry_run {
                return dry_run(&arguments, &setup, finer.as_ref());
            }
            check_memory(&arguments, &setup.problem, &setup.solver)?;
            finer.iter().try_for_each(|finer| check_finer(&arguments, finer, &setup.solver))?;
            check_results(&arguments, &setup)
        };
        match (check(), arguments.only_excitation) {
            (Err(error), Some(number)) => return Err(format!("in excitation {number}, {error}").into()),
            (outcome, _) if arguments.dry_run || outcome.is_err() => return outcome,
            _ => {}
        }
        checked.push((arguments, setup, finer));
    }
    for (arguments, setup, finer) in checked {
        let (mut line, number) = (line.to_vec(), arguments.only_excitation);
        number.inspect(|number| note(format_args!("excitation {number} of {}", arguments.excitation.len())));
        line.extend(number.map(|number| format!("--only-excitation={number}")));
        run_one(&arguments, &line, ranks, setup, finer)?;
    }
    Ok(())
}

fn run_one(
    arguments: &Scatter,
    line: &[String],
    ranks: &Ranks,
    mut setup: Setup,
    finer: Option<Scattering>,
) -> Result<()> {
    if arguments.needs_band() || !arguments.frequencies.is_empty() {
        setup.problem = setup.problem.keeping_integrals();
    }
    let origin = (ranks.size() > 1 && ranks.rank() == 0).then(|| Origin::new(arguments, line));
    let (density, field, errors, mut stop): (_, _, _, Option<CallbackError>) =
        match solve(arguments, &mut setup) {
            Ok((density, field, errors)) => (density, Some(field), errors, None),
            Err(Failure { error, finished, .. }) if finished.len() > 1 => {
                (*finished, None, None, Some(error.into()))
            }
            Err(Failure { error, .. }) => {
                return Err(fit::refusal(arguments, &setup.problem, &setup.solver, &error).into());
            }
        };
    progress::hold_on();
    let Setup { problem, probes, .. } = &setup;
    let rescued =
        origin.filter(|_| stop.is_some()).and_then(|origin| rescue(&origin, arguments, problem, &density));

    // The probes are what Ctrl-C keeps, so it does not stop them. All that follows it does.
    let scattered = field.map_or_else(|| field_so_far(&setup, &density), Ok)?;
    let (t0, end, steps) = density.grid();
    let solver = setup.solver.between(t0, end, steps);
    let shells = (!arguments.all_at_once).then(|| problem.estimate(&solver)).transpose()?;
    let shells = shells.filter(|estimate| estimate.assembly == Assembly::Shells);
    let (error_estimate, relative_error) =
        errors.map(|Errors { absolute, relative }| (absolute, relative)).unzip();
    report(&setup, &solver, shells, relative_error);
    let watched = solver.clone().observer(progress::observer(ranks));
    let (mut response, mut far, mut mesh_difference) = (None, None, None);
    if stop.is_none() {
        let mut follow_up = || -> Result<()> {
            // A run that went on for the sake of near probes has no more to say of the far ones.
            let asked = if setup.accuracy.is_some() { &solver } else { &setup.solver };
            let asked = watched.between(asked.t_start(), asked.t_end(), asked.steps());
            response = responses::respond(arguments, &setup, &asked, &scattered)?;
            far = far_field::radiate(arguments, problem, &watched, &density)?;
            let change =
                |finer: &Scattering| finer.change_of(&watched, scattered.values(), arguments.all_at_once);
            mesh_difference = finer.as_ref().map(change).transpose()?;
            Ok(())
        };
        stop = follow_up().err();
    }
    drop(watched);
    if let Some(share) = mesh_difference {
        note(format_args!("with halved edges the field at the probes differs by {share:.1e} of its peak"));
    }
    let total =
        (arguments.field == Some(Field::Total)).then(|| problem.total(&scattered, probes)).transpose()?;
    let field = total.as_ref().unwrap_or(&scattered);
    let assembly = shells.map_or(Assembly::Table, |estimate| estimate.assembly);
    let mut drafts = Drafts::default();
    arguments.vtk.iter().filter(|_| ranks.rank() == 0).try_for_each(|folder| vtk::create_folder(folder))?;
    let destination = |path: &Path, whole: bool| if whole { path.into() } else { files::partial(path) };
    if let (Some(folder), false) = (&arguments.vtk, progress::interrupted_on_any(ranks)) {
        let (folder, solver) =
            (destination(folder, stop.is_none()), solver.clone().observer(progress::stopper));
        match ranks.together(|| vtk::draft(&folder, arguments, problem, &solver, &density, assembly)) {
            Ok(series) => drafts = series,
            Err(error) => stop = stop.or(Some(error.into())),
        }
    }
    let was_interrupted = progress::interrupted_on_any(ranks);
    if ranks.rank() > 0 {
        // They learn how the first has fared as the job closes.
        return Ok(());
    }
    if stop.is_none() {
        let failure = responses::draft(arguments, response.as_ref(), field, &mut drafts)
            .and_then(|()| {
                far.iter().try_for_each(|far| far_field::draft(arguments, problem, far, &mut drafts))
            })
            .err();
        if let Some(error) =
            failure.or((was_interrupted || progress::interrupted()).then(|| Error::Interrupted.into()))
        {
            (stop, drafts) = (Some(error), Drafts::default());
        }
    }
    let output = arguments.output.as_ref().map(|path| destination(path, stop.is_none()));
    drafts.write(output.as_deref(), |out| write_csv(field, out))?;
    if let Some(path) = &arguments.stats {
        drafts.write(Some(&destination(path, stop.is_none())), |out| {
            let mut counts = stats(problem, &density, field, shells, response.as_ref());
            let errors = [
                ("error_estimate", error_estimate),
                ("relative_error", relative_error),
                ("mesh_difference", mesh_difference),
            ];
            for (name, error) in errors {
                error.into_iter().for_each(|error| counts[name] = error.into());
            }
            writeln!(out, "{counts:#}")
        })?;
    }
    drafts.commit()?;
    _ = rescued.map(std::fs::remove_file);
    let Some(error) = &stop else { return Ok(()) };
    let place = output.map_or("printed".into(), |path| format!("in {}", path.display()));
    Err(format!("{error}; the {} finished steps are {place}", density.len() - 1).into())
}

/// Of the field, in its units and over a probe's peak.
struct Errors {
    absolute: f64,
    relative: f64,
}

/// The density and the field, with the estimated errors if the run is to an accuracy.
fn solve(
    arguments: &Scatter,
    setup: &mut Setup,
) -> std::result::Result<(Solution, Solution, Option<Errors>), Failure> {
    let (observer, flight) = (progress::observer(setup.solver.ranks()), setup.flight());
    let Some(Accuracy { share, covers_mesh, solver }) = &setup.accuracy else {
        let heard = setup.problem.listen(&setup.solver.clone().observer(observer), arguments.all_at_once)?;
        return Ok((heard.density, heard.field, None));
    };
    let (problem, solver) = (&mut setup.problem, solver.clone().observer(observer));
    let refined = match covers_mesh {
        true => problem.refine_mesh(&solver, *share, arguments.all_at_once),
        false => problem.refine_steps(&solver, *share, arguments.all_at_once).map(|[_, last]| last),
    }?;
    problem.warn(&refined.solver, flight);
    let errors = Errors { absolute: refined.error_estimate(), relative: refined.relative_error };
    Ok((refined.density, refined.field, Some(errors)))
}

fn field_so_far(setup: &Setup, density: &Solution) -> std::result::Result<Solution, Error> {
    let solver = setup.accuracy.as_ref().map_or(&setup.solver, |accuracy| &accuracy.solver);
    setup.problem.field_so_far(solver, setup.accuracy.as_ref().map(|accuracy| accuracy.share), density)
}

/// Says how accurate the run with `solver` was.
fn report(setup: &Setup, solver: &Solver, shells: Option<Estimate>, relative_error: Option<f64>) {
    let covers_mesh = setup.accuracy.as_ref().is_some_and(|accuracy| accuracy.covers_mesh);
    // The library warns of shells that miss the tolerance.
    if let Some(Estimate { accuracy, .. }) =
        shells.filter(|estimate| estimate.accuracy <= setup.problem.accuracy_needed(solver) && !covers_mesh)
    {
        note(format_args!(
            "this run is on shells, whose field is accurate to about {accuracy:.0e} of its peak"
        ));
    }
    let Some(estimate) = relative_error else { return };
    let what = match covers_mesh {
        true => format!("steps and its {} triangles", setup.problem.mesh().triangles().len()),
        false => "steps".into(),
    };
    note(format_args!(
        "the run is --method {} --steps {} --tol {:.1e}, and its {what} err by about {estimate:.1e} of the peak",
        solver.method(),
        solver.steps(),
        solver.tolerance()
    ));
}

/// If the density cannot be saved, there may still be time for its field.
fn rescue(origin: &Origin, arguments: &Scatter, problem: &Scattering, density: &Solution) -> Option<PathBuf> {
    let saved = origin.save(arguments.output.as_deref(), problem.mesh().triangles().len(), density);
    let path = saved.inspect_err(|error| log::warn!("{error}")).ok()?;
    note(format_args!(
        "if the ranks are killed now, `parcq recover {}` prints the finished steps",
        path.display()
    ));
    Some(path)
}

/// Prints the field that the run with these `arguments` had no time to compute.
pub fn recover(arguments: &Scatter, saved: Saved, ranks: &Ranks) -> Result<()> {
    let (_, mut setup) =
        Setup::all(arguments, ranks)?.pop().ok_or("the density names no excitation of its run")?;
    if let Some(Accuracy { share, covers_mesh: true, .. }) = setup.accuracy {
        setup.problem = setup.problem.on_mesh_of(Some(saved.triangles), share)?;
    }
    if saved.is_on_shells {
        setup.problem = setup.problem.assembly(Assembly::Shells);
    }
    let mut field = field_so_far(&setup, &saved.into_density(arguments, &setup.solver)?)?;
    if arguments.field == Some(Field::Total) {
        field = setup.problem.total(&field, &setup.probes)?;
    }
    let mut drafts = Drafts::default();
    (ranks.rank() == 0).then(|| drafts.write(None, |out| write_csv(&field, out))).transpose()?;
    drafts.commit()
}

fn write_csv(field: &Solution, out: &mut dyn Write) -> io::Result<()> {
    let names: String = (1..=field.dimension()).map(|k| format!(",probe{k}")).collect();
    writeln!(out, "t{names}")?;
    for (t, values) in field.iter() {
        write!(out, "{t:.12e}")?;
        values.iter().try_for_each(|value| write!(out, ",{value:.12e}"))?;
        writeln!(out)?;
    }
    Ok(())
}

fn stats(
    problem: &Scattering,
    density: &Solution,
    field: &Solution,
    shells: Option<Estimate>,
    response: Option<&Response>,
) -> serde_json::Value {
    let stats = density.stats();
    let mut counts = serde_json::json!({
        "triangles": problem.mesh().triangles().len(),
        "engine": density.engine().to_string(),
        "steps": density.len() - 1,
        "evaluations": stats.evaluations,
        "stored_operators": stats.stored_operators,
        "matvecs": stats.matvecs,
        "operator_reads": stats.operator_reads,
        "solves": stats.solves,
        "solve_matvecs": stats.solve_matvecs,
        "newton_iterations": stats.newton_iterations,
        "rank": stats.rank,
        "potential_evaluations": field.stats().evaluations,
    });
    if !problem.is_soft() {
        counts["unknowns"] = density.dimension().into();
    }
    if let Some(Estimate { assembly, accuracy, .. }) = shells {
        (counts["assembly"], counts["accuracy"]) = (assembly.to_string().into(), accuracy.into());
    }
    if let Some(response) = response {
        counts["further_steps"] = response.further_steps().into();
    }
    counts
}
