//! Scenes that are marched together, and are asked for their densities one by one.

use super::scene::Scene;
use crate::{Failure, Solution};
use std::sync::{Mutex, PoisonError};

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
