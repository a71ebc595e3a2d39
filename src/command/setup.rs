//! The problem and the run that a command line asks for.

use super::arguments::Scatter;
use super::materials;
use super::outcome::{Result, note};
use crate::bem::{Flight, Mesh, Scattering, Shape, Wave, Waveform, read_probes, read_probes_in};
use crate::{Method, Ranks, Solver};

/// Far below the error of most meshes, and still within that of shells.
const ACCURACY: f64 = 1e-3;

pub struct Setup {
    pub problem: Scattering,
    pub probes: Vec<[f64; 3]>,
    /// The run; with an accuracy, the one that the refinement is expected to end with.
    pub solver: Solver,
    pub accuracy: Option<Accuracy>,
}

pub struct Accuracy {
    pub share: f64,
    pub covers_mesh: bool,
    /// Until the end of the field, with no steps.
    pub solver: Solver,
}

impl Setup {
    /// One for each excitation, with the arguments that name its files.
    pub fn all(arguments: &Scatter, ranks: &Ranks) -> Result<Vec<(Scatter, Self)>> {
        if let Some(asked) =
            arguments.ranks.filter(|&asked| asked as usize != ranks.size() && !arguments.dry_run)
        {
            return Err(format!(
                "--ranks {asked} starts no processes, and this run has {}; use mpirun -n {asked}, or add --dry-run",
                ranks.size()
            )
            .into());
        }
        if !arguments.excitation.is_empty() && arguments.output.is_none() && !arguments.dry_run {
            return Err("each excitation writes a CSV file of its own; give --output NAME.csv".into());
        }
        let problem = match (&arguments.mesh, arguments.shape, arguments.divisions) {
            (_, Some(shape), None) => Scattering::of_shape(shape, wave(arguments)),
            (_, Some(shape), Some(divisions)) => {
                Scattering::new(shape.mesh(divisions.into()), wave(arguments))
            }
            (path, ..) => {
                Scattering::new(Mesh::read(path.as_ref().ok_or("give a mesh or a shape")?)?, wave(arguments))
            }
        }?;
        let (probes, given) = (probes(arguments, problem.mesh())?, problem.mesh().triangles().len());
        let problem = posed(arguments, problem)?.heard_at(&probes)?;
        if arguments.excitation.is_empty() {
            return Ok(vec![(
                arguments.clone(),
                Self::new(arguments, ranks, problem, (probes, Some(given)))?,
            )]);
        }
        let numbered = problem.excited_by(&arguments.excitation)?.into_iter().zip(1..);
        let wanted =
            numbered.filter(|(_, number)| arguments.only_excitation.is_none_or(|only| only == *number));
        let one = |(problem, number)| {
            let setup =
                Self::new(arguments, ranks, problem, (probes.clone(), (number == 1).then_some(given)))?;
            Ok((arguments.of_excitation(number), setup))
        };
        wanted.map(one).collect()
    }

    /// With the triangles that were `given`, it says into how many they are split.
    fn new(
        arguments: &Scatter,
        ranks: &Ranks,
        mut problem: Scattering,
        (probes, given): (Vec<[f64; 3]>, Option<usize>),
    ) -> Result<Self> {
        let wants_band = arguments.needs_band() || arguments.top().is_some();
        let accuracy = arguments.accuracy.or((arguments.steps.is_none() && !wants_band).then_some(ACCURACY));
        let covers_mesh = accuracy.is_some() && arguments.shape.is_some() && arguments.divisions.is_none();
        problem.check()?;
        if arguments.probe.is_empty()
            && arguments.probes.is_empty()
            && arguments.needs_band()
            && problem.is_room()
        {
            return Err(
                "the source is in a room, and the default probes are outside it; give a --probe".into()
            );
        }
        if let Some(given) = given.filter(|&given| problem.mesh().triangles().len() != given && !covers_mesh)
        {
            note(format_args!("the {given} triangles have become {}", problem.mesh().triangles().len()));
        }
        if problem.moves_a_screen() {
            note(format_args!(
                "the surface that moves is open, so both of its sides radiate; close it if it is meant as a body"
            ));
        }

        let with_options = |solver: Solver| {
            let solver = solver.comm(ranks.clone()).planned_for(planned_ranks(arguments, ranks));
            let solver = solver.sampling(arguments.sampling).history(arguments.history);
            let solver = arguments.method.iter().cloned().fold(solver, Solver::with_method);
            arguments
                .memory_limit
                .into_iter()
                .fold(arguments.tol.into_iter().fold(solver, Solver::tol), Solver::memory_limit)
        };
        let Some(share) = accuracy else {
            let solver = with_options(given_steps(arguments, &problem)?);
            if wants_band && (arguments.steps.is_none() || arguments.top().is_some()) {
                let (method, steps, t_end, tol) =
                    (solver.method(), solver.steps(), solver.t_end(), solver.tolerance());
                note(format_args!(
                    "the run is --method {method} --steps {steps} --t-end {t_end:.4e} --tol {tol:e}, with --pulse-delay {:.4e}",
                    problem.delay()
                ));
            }
            return Ok(Self { problem, probes, solver, accuracy: None });
        };
        let t_end = arguments
            .t_end
            .map_or_else(|| if wants_band { problem.end_at_probes() } else { Ok(problem.duration()) }, Ok)?;
        if covers_mesh {
            problem = problem.on_mesh_of(None, share)?;
        }
        let accuracy = Accuracy { share, covers_mesh, solver: with_options(Solver::adaptive(t_end)) };
        Ok(Self {
            solver: problem.first_guess(&accuracy.solver, share)?,
            problem,
            probes,
            accuracy: Some(accuracy),
        })
    }

    pub fn flight(&self) -> Flight {
        let until = |accuracy: &Accuracy| Flight::ending_with(&accuracy.solver);
        self.accuracy.as_ref().map_or_else(|| self.problem.flight(&self.solver), until)
    }

    /// The problem that checks the mesh, if that is asked for. A built-in body also gets rounder.
    pub fn finer(&self, arguments: &Scatter) -> Result<Option<Scattering>> {
        if !arguments.check_mesh {
            return Ok(None);
        } else if self.accuracy.as_ref().is_some_and(|accuracy| accuracy.covers_mesh) {
            return Err("the accuracy covers the mesh of a built-in body already; leave out --check-mesh, or give --divisions".into());
        }
        let divisions = arguments.divisions.map_or(Shape::DIVISIONS, usize::from);
        let shape = arguments.shape.filter(|shape| {
            shape.mesh(divisions) == *self.problem.mesh() && 2 * divisions <= Shape::MOST_DIVISIONS
        });
        Ok(Some(self.problem.on_finer(shape.map(|shape| shape.mesh(2 * divisions)))?))
    }
}

pub fn planned_ranks(arguments: &Scatter, ranks: &Ranks) -> usize {
    arguments.ranks.map_or(ranks.size(), |ranks| ranks as usize)
}

/// The user's steps, or those for the band.
fn given_steps(arguments: &Scatter, problem: &Scattering) -> Result<Solver> {
    Ok(match (arguments.steps, arguments.top()) {
        (None, _) => problem.solver(arguments.method.clone(), arguments.t_end)?,
        (Some(steps), Some(_)) => problem.solver(None, arguments.t_end)?.with_steps(steps),
        (Some(steps), None) => {
            Solver::new(Method::Bdf2, arguments.t_end.unwrap_or_else(|| problem.duration()), steps)
        }
    })
}

fn wave(arguments: &Scatter) -> Wave {
    let wave = match (arguments.source, arguments.direction) {
        (Some(source), _) => Wave::point(source),
        (None, None) if !arguments.velocity.is_empty() => Wave::none(),
        (None, direction) => Wave::plane(direction.unwrap_or([1.0, 0.0, 0.0])),
    };
    let wave = arguments
        .pulse_delay
        .into_iter()
        .fold(arguments.speed.into_iter().fold(wave, Wave::speed), Wave::delay);
    arguments.pulse_sharpness.into_iter().fold(wave, Wave::sharpness)
}

fn posed(arguments: &Scatter, problem: Scattering) -> Result<Scattering> {
    let problem =
        arguments.unit.into_iter().try_fold(problem.assembly(arguments.assembly), Scattering::unit)?;
    let problem =
        arguments.edges_per_wavelength.into_iter().try_fold(problem, Scattering::edges_per_wavelength)?;
    let mut problem = materials::with_walls(
        arguments,
        arguments.low_cut.into_iter().try_fold(problem, Scattering::low_cut)?,
    )?;
    for (group, amplitude) in &arguments.velocity {
        problem = match group {
            Some(group) => problem.velocity_on(group, *amplitude),
            None => problem.velocity(*amplitude),
        }?;
    }
    problem = problem.planes(&arguments.plane)?;
    if let Some([linear, quadratic]) = arguments.sheet {
        problem = problem.sheet(linear, quadratic)?;
    }
    if let Some(path) = &arguments.signal {
        problem = problem.signal(Waveform::read(path)?)?;
    }
    Ok(arguments.top().into_iter().try_fold(problem, Scattering::max_frequency)?)
}

/// The given probes, or three a diameter from the centre: along -x, +y and +x.
fn probes(arguments: &Scatter, mesh: &Mesh) -> Result<Vec<[f64; 3]>> {
    let ([x, y, z], far) = (mesh.centre(), mesh.diameter());
    let mut probes = arguments.probe.clone();
    for path in &arguments.probes {
        probes.extend(arguments.unit.map_or_else(|| read_probes(path), |unit| read_probes_in(path, unit))?);
    }
    Ok(if probes.is_empty() { vec![[x - far, y, z], [x, y + far, z], [x + far, y, z]] } else { probes })
}
