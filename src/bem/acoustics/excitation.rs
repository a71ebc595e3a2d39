//! Several sources on one surface, which share the set-up and the passes.

use super::ensemble::Ensemble;
use super::integrals::Integrals;
use super::scattering::Scattering;
use super::scene::ByGroup;
use super::wave::Wave;
use crate::Error;
use crate::bem::refusal::require;
use std::sync::Arc;

/// What makes the sound in one of [several problems](Scattering::excited_by): a wave, walls that move, or both.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Excitation {
    wave: Wave,
    velocities: ByGroup<f64>,
}

impl Excitation {
    /// A plane wave that travels along `direction`.
    pub fn direction(direction: [f64; 3]) -> Self {
        Self { wave: Wave::plane(direction), velocities: Vec::new() }
    }

    /// A spherical wave from `source`.
    pub fn source(source: [f64; 3]) -> Self {
        Self { wave: Wave::point(source), velocities: Vec::new() }
    }

    /// No incident wave, for walls that move.
    pub fn none() -> Self {
        Self { wave: Wave::none(), velocities: Vec::new() }
    }

    /// Moves the whole surface, as [`Scattering::velocity`](Scattering::velocity) does.
    pub fn velocity(mut self, amplitude: f64) -> Self {
        self.velocities.push((None, amplitude));
        self
    }

    /// Moves one of the mesh's groups.
    pub fn velocity_on(mut self, group: &str, amplitude: f64) -> Self {
        self.velocities.push((Some(group.into()), amplitude));
        self
    }
}

impl Scattering {
    /// A problem for each of the `excitations`, which takes the place of this one's direction, source and velocities. All have
    /// one mesh and one [solver](Self::solver). Solve them in order: the first march also serves those that follow, as far as
    /// they fit in memory. A problem that is changed afterwards runs alone.
    ///
    /// The fluid must be the same for all. A soft wall that moves in any of them is rigid in all.
    ///
    /// ```
    /// use parcq::bem::{Excitation, Mesh, Scattering, Wall, Wave};
    ///
    /// let sphere = Scattering::new(Mesh::sphere(2), Wave::none().sharpness(1.0))?.wall(Wall::hard())?;
    /// let sources = [Excitation::source([2.0, 0.0, 0.0]), Excitation::none().velocity(1.0)];
    /// for problem in sphere.heard_at(&[[0.0, 1.5, 0.0]])?.excited_by(&sources)? {
    ///     let heard = problem.listen(&problem.solver(None, None)?, false)?;
    ///     assert!(heard.field.values().iter().any(|pressure| pressure.abs() > 1e-3));
    /// }
    /// # Ok::<(), parcq::Error>(())
    /// ```
    pub fn excited_by(&self, excitations: &[Excitation]) -> Result<Vec<Self>, Error> {
        require(!excitations.is_empty(), "excitations", "give at least one")?;
        let excited = |problem: &Self, Excitation { wave, velocities }: &Excitation| {
            let mut problem = problem.clone();
            problem.wave = problem.wave.travelling_as(*wave);
            problem.scene.velocities.clear();
            velocities
                .iter()
                .try_fold(problem, |problem, (group, amplitude)| match group {
                    Some(group) => problem.velocity_on(group, *amplitude),
                    None => problem.velocity(*amplitude),
                })?
                .settled()
        };
        let (mut common, mut still) = (self.clone(), Vec::new());
        for excitation in excitations {
            common = excited(&common, excitation)?.graded()?;
            still.extend(common.scene.velocities.iter().map(|(group, _)| (group.clone(), 0.0)));
        }
        let on_common_mesh = |excitation: &Excitation| {
            let mut problem = excited(&common, excitation)?;
            problem.check_source()?;
            problem.scene.velocities.splice(..0, still.clone());
            problem.settled()
        };
        let mut problems = excitations.iter().map(on_common_mesh).collect::<Result<Vec<_>, _>>()?;
        let rooms = Vec::from_iter(problems.iter().map(|problem| problem.scene.fluid()));
        let reason = format!(
            "the source of number {} lies inside a closed surface that not all others share; move it into their fluid, or run it apart",
            rooms.iter().position(Option::is_some).unwrap_or(0) + 1
        );
        require(rooms.iter().all(|room| *room == rooms[0]), "excitations", &reason)?;
        let passages = Vec::from_iter(problems.iter().map(|problem| problem.scene.passage()));
        problems.iter_mut().for_each(|problem| problem.scene.others.clone_from(&passages));
        let (ensemble, kept) = (
            Arc::new(Ensemble::new(problems.iter().map(|problem| problem.scene.clone()).collect())),
            Integrals::default(),
        );
        problems
            .iter_mut()
            .zip(0..)
            .for_each(|(problem, index)| problem.ensemble = Some((ensemble.clone(), kept.clone(), index)));
        Ok(problems)
    }
}
