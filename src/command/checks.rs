//! What is refused before the run, and the dry run that says the same.

use super::arguments::Scatter;
use super::files::{self, Drafts};
use super::outcome::Result;
use super::setup::{Setup, planned_ranks};
use super::{far_field, fit, plot, responses, vtk};
use crate::bem::{Estimate, Potential, Scattering};
use crate::{Error, Solver};
use std::path::{Path, PathBuf};

pub fn check_memory(arguments: &Scatter, problem: &Scattering, solver: &Solver) -> Result<()> {
    let plan = fit::plan(problem, solver, arguments.all_at_once);
    let fits = plan.and_then(|plan| solver.afford_plan(&plan));
    fits.map_err(|error| fit::refusal(arguments, problem, solver, &error).into())
}

/// The same for the problem that checks the mesh.
pub fn check_finer(arguments: &Scatter, finer: &Scattering, solver: &Solver) -> Result<()> {
    check_memory(arguments, finer, solver)
        .map_err(|error| format!("with the halved edges of --check-mesh, {error}").into())
}

/// Refuses now what could not be written after the run.
pub fn check_results(arguments: &Scatter, setup: &Setup) -> Result<()> {
    let Setup { problem, solver, .. } = setup;
    Potential::new(problem.mesh(), problem.speed(), &[vtk::Slice::new(arguments, problem.mesh()).origin])?;
    (solver.ranks().rank() == 0).then(|| check_outputs(arguments, solver.steps())).transpose()?;
    responses::check(arguments, setup)?;
    far_field::check(arguments, setup)
}

/// A run that would not fit is still planned, as far as that is quick, since it may be meant for another machine.
pub fn dry_run(arguments: &Scatter, setup: &Setup, finer: Option<&Scattering>) -> Result<()> {
    let Setup { problem, solver, .. } = setup;
    let (bytes, plan) = match fit::plan(problem, solver, arguments.all_at_once) {
        Err(Error::Memory { needed, .. }) => (needed, None),
        plan => plan.map(|plan| (plan.bytes, Some(plan)))?,
    };
    let mut lines = vec![format!("triangles: {}", problem.mesh().triangles().len())];
    let excitations = Some(arguments.excitation.len()).filter(|&count| count > 1);
    lines.extend(excitations.map(|count| {
        format!("excitations: {count}; the figures are for one, and more are marched with it if they fit")
    }));
    lines.extend(plan.map(|plan| format!("evaluations: {}", plan.evaluations)));
    let (memory, ranks) = (fit::in_units(bytes), planned_ranks(arguments, solver.ranks()));
    lines.push(if ranks > 1 {
        format!("memory: {memory} on each of {ranks} ranks")
    } else {
        format!("memory: {memory}")
    });
    if let Some(plan) = plan {
        check_results(arguments, setup)?;
        problem.warn(solver, setup.flight());
        lines.push(format!("sampling: {}", plan.sampling));
        lines.push(match (!arguments.all_at_once).then(|| problem.estimate(solver)).transpose()? {
            Some(Estimate { assembly, accuracy, work, .. }) => format!(
                "history: {}\nassembly: {assembly}\naccuracy: {accuracy:.0e}\nwork: {work:.1e} multiply-adds",
                plan.history
            ),
            None => "history: none\nassembly: table".into(),
        });
    }
    let fits = check_memory(arguments, problem, solver);
    if let Err(refusal) =
        fits.and_then(|()| finer.map_or(Ok(()), |finer| check_finer(arguments, finer, solver)))
    {
        lines.push(format!("refused: {refusal}"));
    }
    let mut drafts = Drafts::default();
    (solver.ranks().rank() == 0)
        .then(|| drafts.write(None, |out| writeln!(out, "{}", lines.join("\n"))))
        .transpose()?;
    drafts.commit()
}

fn check_outputs(arguments: &Scatter, steps: usize) -> Result<()> {
    let Scatter { mesh, signal, materials, probes, plot, polar_plot, .. } = arguments;
    [plot, polar_plot].into_iter().flatten().try_for_each(|path| plot::is_png(path).map(drop))?;
    let mut outputs = Vec::from_iter(arguments.clone().files().map(|path| path.clone()));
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
    files::check_apart(taken, outputs, &to_be_made)
}
