//! `parcq scatter`.

use crate::arguments::{Scatter, Shape};
use crate::{Result, files, fit, progress, vtk};
use parcq::bem::{Mesh, Potential, Scattering, Wave};
use parcq::{Error, Failure, Method, Solution, Solver};
use std::io::{self, Write};
use std::path::Path;

pub fn run(arguments: &Scatter) -> Result<()> {
    let problem = problem(arguments)?;
    let probes = probes(arguments, problem.mesh())?;
    let solver_with = |method: Method, steps: usize| {
        let solver = Solver::new(method, arguments.t_end.unwrap_or_else(|| problem.duration()), steps);
        let solver = solver.tol(arguments.tol).sampling(arguments.sampling).history(arguments.history);
        arguments.memory_limit.into_iter().fold(solver, Solver::memory_limit)
    };
    let solver = solver_with(arguments.method.clone(), arguments.steps);
    let plan = problem.plan(&solver)?;
    if arguments.dry_run {
        problem.warnings(&solver).iter().for_each(|warning| log::warn!("{warning}"));
        let (triangles, memory) = (problem.mesh().triangles().len(), fit::in_units(plan.bytes));
        return print(|out| {
            writeln!(
                out,
                "triangles: {triangles}\nevaluations: {}\nmemory: {memory}\nsampling: {}\nhistory: {}",
                plan.evaluations, plan.sampling, plan.history
            )
        });
    }
    check_outputs(arguments)?;

    progress::catch_interrupts();
    let watched = solver.clone().observer(progress::observer());
    let outcome = if arguments.all_at_once {
        problem.solve_all_at_once(&watched).map_err(Failure::from)
    } else {
        problem.solve(&watched)
    };
    drop(watched);
    let (density, stop) = match outcome {
        Ok(density) => (density, None),
        Err(Failure { error: Error::Memory { needed, limit, .. }, .. }) => {
            return Err(fit::refusal(arguments, &problem, solver_with, needed, limit).into());
        }
        Err(Failure { error, finished, .. }) if finished.len() > 1 => (*finished, Some(error)),
        Err(failure) => return Err(failure.into()),
    };

    let destination = |path: &Path| if stop.is_some() { files::partial(path) } else { path.into() };
    let field = problem.field(&solver, &density, &probes)?;
    match &arguments.output {
        Some(path) => files::write(&destination(path), |out| write_csv(&field, out))?,
        None => print(|out| write_csv(&field, out))?,
    }
    if let Some(path) = &arguments.stats {
        files::write(&destination(path), |out| writeln!(out, "{:#}", stats(&density, &field)))?;
    }
    if let Some(folder) = &arguments.vtk {
        vtk::write(&destination(folder), arguments, &problem, &solver, &density)?;
    }
    let Some(error) = &stop else { return Ok(()) };
    let place = arguments
        .output
        .as_ref()
        .map_or("printed".into(), |path| format!("in {}", destination(path).display()));
    Err(format!("{error}; the {} finished steps are {place}", density.len() - 1).into())
}

fn problem(arguments: &Scatter) -> Result<Scattering> {
    let mesh = match (&arguments.mesh, arguments.shape) {
        (Some(path), _) => Mesh::read(path)?,
        (None, Some(Shape::Sphere)) => Mesh::sphere(arguments.divisions.into()),
        (None, _) => Mesh::cube(arguments.divisions.into()),
    };
    let wave = arguments.source.map_or(Wave::plane(arguments.direction), Wave::point).speed(arguments.speed);
    let wave = arguments.pulse_delay.into_iter().fold(wave, Wave::delay);
    let problem = Scattering::new(mesh, arguments.pulse_sharpness.into_iter().fold(wave, Wave::sharpness))?;
    Ok(match arguments.sheet {
        Some([linear, quadratic]) => problem.sheet(linear, quadratic)?,
        None => problem,
    })
}

/// The given probes, or three a diameter from the centre: along -x, +y and +x.
fn probes(arguments: &Scatter, mesh: &Mesh) -> Result<Vec<[f64; 3]>> {
    let ([x, y, z], far) = (mesh.centre(), mesh.diameter());
    let probes = if arguments.probe.is_empty() {
        vec![[x - far, y, z], [x, y + far, z], [x + far, y, z]]
    } else {
        arguments.probe.clone()
    };
    // Points that the potential cannot take are refused before the run, not after it.
    Potential::new(
        mesh,
        arguments.speed,
        &[&probes[..], &[vtk::Slice::new(arguments, mesh).origin]].concat(),
    )?;
    Ok(probes)
}

fn check_outputs(arguments: &Scatter) -> Result<()> {
    let mut taken: Vec<_> = arguments.mesh.iter().map(|path| files::resolve(path)).collect();
    for path in arguments.output.iter().chain(&arguments.stats) {
        files::check_writable(path)?;
        if taken.contains(&files::resolve(path)) && (path.is_file() || !path.exists()) {
            return Err(format!(
                "{} is named twice among the mesh and the outputs; give each its own file",
                path.display()
            )
            .into());
        }
        taken.push(files::resolve(path));
    }
    arguments.vtk.iter().try_for_each(|folder| {
        vtk::create_folder(folder).and_then(|()| files::check_writable(&folder.join("surface.pvd")))
    })
}

/// Writes to standard output. A reader that has seen enough, as `head` may have, is no error.
fn print(content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    match content(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write to standard output: {error}").into())
        }
        _ => Ok(()),
    }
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

fn stats(density: &Solution, field: &Solution) -> serde_json::Value {
    let stats = density.stats();
    serde_json::json!({
        "triangles": density.dimension(),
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
    })
}
