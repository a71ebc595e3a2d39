//! Several sources on one surface, which share the set-up and the passes.

use super::scene::{ByGroup, Scene};
use super::wave::Wave;
use crate::{Failure, Solution};
use std::sync::{Mutex, PoisonError};

/// What makes the sound in one of [several problems](crate::bem::Scattering::excited_by): a wave, walls that move, or both.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Excitation {
    pub(super) wave: Wave,
    pub(super) velocities: ByGroup<f64>,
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

    /// Moves the whole surface, as [`Scattering::velocity`](crate::bem::Scattering::velocity) does.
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

/// The scenes of all excitations, and the densities that have been marched before they were asked for.
pub(super) struct Ensemble {
    scenes: Vec<Scene>,
    /// Each with its scene, and the options of its run.
    ahead: Mutex<Vec<(usize, String, Solution)>>,
}

impl Ensemble {
    pub fn new(scenes: Vec<Scene>) -> Self {
        Self { scenes, ahead: Mutex::default() }
    }

    /// The density of the scene `index` in a `run`. If it is not at hand, `march` is given this scene and the later ones that
    /// lack theirs, and returns those of the first few.
    pub fn density(
        &self,
        index: usize,
        run: String,
        march: impl FnOnce(&[&Scene]) -> Result<Vec<Solution>, Failure>,
    ) -> Result<Solution, Failure> {
        let ahead = || self.ahead.lock().unwrap_or_else(PoisonError::into_inner);
        let known = ahead().extract_if(.., |(scene, options, _)| (*scene, &*options) == (index, &run)).last();
        if let Some((.., density)) = known {
            return Ok(density);
        }
        let is_lacking =
            |&later: &usize| !ahead().iter().any(|(scene, options, _)| (*scene, options) == (later, &run));
        let lacking =
            Vec::from_iter([index].into_iter().chain((index + 1..self.scenes.len()).filter(is_lacking)));
        let mut densities = march(&Vec::from_iter(lacking.iter().map(|&scene| &self.scenes[scene])))?;
        ahead().extend(
            lacking[1..]
                .iter()
                .zip(densities.drain(1..))
                .map(|(&scene, density)| (scene, run.clone(), density)),
        );
        Ok(densities.swap_remove(0))
    }
}
