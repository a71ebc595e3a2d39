//! `parcq scatter`.

use super::arguments::Scatter;
use super::files::Drafts;
use super::outcome::{Result, note};
use super::rescue::{Origin, Saved};
use super::setup::Setup;
use super::{files, fit, plot, progress, responses, vtk};
use crate::bem::{Assembly, Estimate, Field, Potential, Scattering};
use crate::{CallbackError, Error, Failure, Ranks, Solution, Solver};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// All `ranks` compute, and the first writes. The `arguments` are those of the command `line`.
pub fn run(arguments: &Scatter, line: &[String], ranks: &Ranks) -> Result<()> {
    progress::catch_interrupts(ranks);
    // As plain text, an error says which rank has it: the hosts may see different files.
    let setup = Setup::new(arguments, ranks.clone()).map_err(|error| error.to_string())?;
    let (Setup { problem, probes, .. }, solver) =
        (&setup, setup.solver_with(arguments, setup.method.clone(), setup.steps));
    // A slice that the potential cannot take is refused before the run, not after it.
    Potential::new(problem.mesh(), arguments.speed, &[vtk::Slice::new(arguments, problem.mesh()).origin])?;
    ranks.is_first().then(|| check_outputs(arguments, setup.steps)).transpose()?;
    let estimate = (!arguments.all_at_once).then(|| problem.estimate(&solver)).transpose()?;
    responses::check(arguments, &setup, &solver)?;
    if arguments.dry_run {
        return dry_run(estimate, problem, &solver, setup.planned_ranks(arguments));
    }
    // The library warns of shells that miss the tolerance.
    let shells = estimate.filter(|estimate| estimate.assembly == Assembly::Shells);
    if let Some(Estimate { accuracy, .. }) =
        shells.filter(|shells| shells.accuracy <= problem.accuracy_needed(&solver))
    {
        note(format_args!(
            "this run is on shells, whose field is accurate to about {accuracy:.0e} of its peak"
        ));
    }

    let origin = (ranks.are_several() && ranks.is_first()).then(|| Origin::new(arguments, line));
    let watched = solver.clone().observer(progress::observer(ranks));
    let mut reached = None;
    let outcome = match arguments.accuracy {
        Some(accuracy) => problem.solve_to_accuracy(&watched, accuracy).map(|refined| {
            reached = Some((refined.field, refined.error_estimate));
            refined.density
        }),
        None if arguments.all_at_once => problem.solve_all_at_once(&watched).map_err(Failure::from),
        None => problem.solve(&watched),
    };
    drop(watched);
    let (density, mut stop): (_, Option<CallbackError>) = match outcome {
        Ok(density) => (density, None),
        Err(Failure { error: Error::Memory { needed, limit, ranks }, .. }) => {
            return Err(fit::refusal(arguments, &setup, needed, limit, ranks).into());
        }
        Err(Failure { error, finished, .. }) if finished.len() > 1 => (*finished, Some(error.into())),
        Err(failure) => return Err(failure.into()),
    };
    progress::hold_on();
    let rescued = origin.filter(|_| stop.is_some()).and_then(|origin| rescue(&origin, arguments, &density));

    // The probes are what Ctrl-C keeps, so it does not stop them. The series it does.
    let (solver, (field, error_estimate)) = (solver.with_steps(density.steps), reached.unzip());
    let scattered = field.map_or_else(|| problem.field(&solver, &density, probes), Ok)?;
    // A finer run may have turned to shells.
    let shells = match error_estimate {
        Some(estimate) => {
            note(format_args!(
                "the run is --method {} --steps {} --tol {:.1e}, and its steps err by about {estimate:.1e} of the peak",
                setup.method, density.steps, setup.tol
            ));
            Some(problem.estimate(&solver)?).filter(|own| own.assembly == Assembly::Shells)
        }
        None => shells,
    };
    let total =
        (arguments.field == Some(Field::Total)).then(|| problem.total(&scattered, probes)).transpose()?;
    let field = total.as_ref().unwrap_or(&scattered);
    let assembly = shells.map_or(Assembly::Table, |own| own.assembly);
    let mut drafts = Drafts::default();
    arguments.vtk.iter().filter(|_| ranks.is_first()).try_for_each(|folder| vtk::create_folder(folder))?;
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
    if !ranks.is_first() {
        // They learn how the first has fared as the job closes.
        return Ok(());
    }
    if stop.is_none() {
        let failure = responses::draft(arguments, &setup, &solver, &scattered, field, &mut drafts).err();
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
            writeln!(out, "{:#}", stats(problem, &density, field, shells, error_estimate))
        })?;
    }
    drafts.commit()?;
    _ = rescued.map(std::fs::remove_file);
    let Some(error) = &stop else { return Ok(()) };
    let place = output.map_or("printed".into(), |path| format!("in {}", path.display()));
    Err(format!("{error}; the {} finished steps are {place}", density.len() - 1).into())
}

/// If the density cannot be saved, there may still be time for its field.
fn rescue(origin: &Origin, arguments: &Scatter, density: &Solution) -> Option<PathBuf> {
    let saved = origin.save(arguments.output.as_deref(), density);
    let path = saved.inspect_err(|error| log::warn!("{error}")).ok()?;
    note(format_args!(
        "if the ranks are killed now, `parcq recover {}` prints the finished steps",
        path.display()
    ));
    Some(path)
}

/// Prints the field that the run with these `arguments` had no time to compute.
pub fn recover(arguments: &Scatter, saved: Saved, ranks: &Ranks) -> Result<()> {
    let setup = Setup::new(arguments, ranks.clone())?;
    let (Setup { problem, probes, .. }, solver) =
        (&setup, setup.solver_with(arguments, setup.method.clone(), saved.steps));
    let mut field = problem.field(&solver, &saved.into_density(arguments, &solver)?, probes)?;
    if arguments.field == Some(Field::Total) {
        field = problem.total(&field, probes)?;
    }
    let mut drafts = Drafts::default();
    ranks.is_first().then(|| drafts.write(None, |out| write_csv(&field, out))).transpose()?;
    drafts.commit()
}

/// A solve all at once has no `estimate`.
fn dry_run(estimate: Option<Estimate>, problem: &Scattering, solver: &Solver, ranks: usize) -> Result<()> {
    let plan = estimate.map_or_else(|| problem.plan_all_at_once(solver), |estimate| Ok(estimate.plan))?;
    if !solver.ranks().is_first() {
        return Ok(());
    }
    problem.warnings(solver).iter().for_each(|warning| log::warn!("{warning}"));
    let (triangles, memory) = (problem.mesh().triangles().len(), fit::in_units(plan.bytes));
    let memory = if ranks > 1 { format!("{memory} on each of {ranks} ranks") } else { memory };
    let history = estimate.map_or("none".into(), |_| plan.history.to_string());
    let march = estimate.map_or("assembly: table".into(), |Estimate { assembly, accuracy, work, .. }| {
        format!("assembly: {assembly}\naccuracy: {accuracy:.0e}\nwork: {work:.1e} multiply-adds")
    });
    let mut drafts = Drafts::default();
    drafts.write(None, |out| {
        writeln!(
            out,
            "triangles: {triangles}\nevaluations: {}\nmemory: {memory}\nsampling: {}\nhistory: {history}\n{march}",
            plan.evaluations, plan.sampling
        )
    })?;
    drafts.commit()
}

fn check_outputs(arguments: &Scatter, steps: usize) -> Result<()> {
    let Scatter { mesh, signal, materials, probes, output, stats, spectrum, wav, plot, .. } = arguments;
    plot.as_deref().map(plot::is_png).transpose()?;
    let mut outputs = Vec::from_iter([output, stats, spectrum, wav, plot].into_iter().flatten().cloned());
    let inputs = [mesh, signal, materials].into_iter().flatten().chain(probes);
    let folder = arguments.vtk.as_deref().map(files::resolve);
    let mut taken: Vec<PathBuf> = inputs.map(|path| files::resolve(path)).collect();
    // The folders down to the series' own are made after the run.
    let to_be_made: Vec<&Path> =
        folder.iter().flat_map(|folder| folder.ancestors()).filter(|path| !path.exists()).collect();
    taken.extend(to_be_made.iter().map(PathBuf::from));
    if let Some(folder) = &arguments.vtk {
        files::check_folder(folder)?;
        outputs.extend(vtk::file_names(arguments, steps).map(|name| folder.join(name)));
    }
    for path in outputs {
        let resolved = files::resolve(&path);
        if taken.contains(&resolved) && !files::is_stream(&path) {
            let path = path.display();
            return Err(format!(
                "{path} is named twice among the inputs and the outputs; give each its own file"
            )
            .into());
        } else if !resolved.parent().is_some_and(|parent| to_be_made.contains(&parent)) {
            files::check_writable(&path)?;
        }
        taken.push(resolved);
    }
    Ok(())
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
    error_estimate: Option<f64>,
) -> serde_json::Value {
    let stats = density.stats();
    let mut counts = serde_json::json!({
        "triangles": problem.mesh().triangles().len(),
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
    if let Some(estimate) = error_estimate {
        counts["error_estimate"] = estimate.into();
    }
    counts
}
