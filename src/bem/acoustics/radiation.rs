//! The field that a density radiates.

use super::assembly::Assembly;
use super::flight::{self, Flight};
use super::options::{from_rest, validate};
use super::scattering::Scattering;
use super::storage::{Radiation, Storage};
use crate::bem::mesh::geometry::Point;
use crate::bem::numeric::peak;
use crate::bem::operators::boundary::scaled_points;
use crate::bem::refusal::{require, stopped};
use crate::{Error, Failure, History, Solution, Solver, Stats};
use std::collections::BTreeMap;

/// Points whose distances from the body span more diameters would take too many shells.
const MOST_SPAN: f64 = 8.0;
/// Beyond so many diameters, single precision no longer holds the distances of shells.
const FARTHEST_ON_SHELLS: f64 = 300.0;
/// Shells begin some radii of a triangle before its distance. With a radius above this share of the way that is left to the
/// steps, they would begin within the part that is a delay.
const WIDEST_ON_SHELLS: f64 = 0.11;
/// From so many points on, shells are far cheaper than the table even for a small mesh.
const MANY_POINTS: usize = 100;
/// The mesh's error alone can ring on at this share of a probe's peak.
const FAINT: f64 = 0.01;

/// In diameters, as close as two corners that count as one.
const AT_THE_SOURCE: f64 = 1e-8;

/// A run that has to go on is repeated so many times as long.
const LONGER: usize = 3;

/// A run, and its field at the probes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Heard {
    /// With the steps that it took.
    pub solver: Solver,
    /// The solution on the surface.
    pub density: Solution,
    /// The scattered field at the probes.
    pub field: Solution,
}

impl Scattering {
    /// The scattered field at `points`. The `density` is what `solver` gave, or the finished part of it. A point on a
    /// wall, or behind it by less than 2% of a triangle's radius, is taken on the fluid's side.
    ///
    /// If the solver has the problem's [own end](Self::solver) and a probe is far, the field goes on until the sound has
    /// passed the last point. It is refused if nearer points still ring by then; [`listen`](Self::listen) runs on in that case.
    pub fn field(&self, solver: &Solver, density: &Solution, points: &[[f64; 3]]) -> Result<Solution, Error> {
        let flight = if density.len() > solver.steps() { self.flight(solver) } else { Flight::Stepped };
        let (field, cut_off) = self.field_with(solver, density, points, flight)?;
        let reason = "the near ones still ring when the run ends, and the far ones are heard later; ask for their fields \
                      apart, or give a t_end";
        require(cut_off <= FAINT, "points", reason).map(|()| field)
    }

    /// The same at the grid points `steps` alone, which on shells is the cheaper for many points.
    #[cfg(feature = "cli")]
    pub(crate) fn field_at(
        &self,
        solver: &Solver,
        density: &Solution,
        points: &[[f64; 3]],
        steps: &[usize],
    ) -> Result<Solution, Error> {
        solver.ranks().together(|| self.radiate(solver, density, points, Some(steps), 0))
    }

    /// The same on the density's own grid.
    #[cfg(feature = "cli")]
    pub(crate) fn field_on_grid(
        &self,
        solver: &Solver,
        density: &Solution,
        points: &[[f64; 3]],
    ) -> Result<Solution, Error> {
        solver.ranks().together(|| self.radiate(solver, density, points, None, 0))
    }

    /// [Solves](Self::solve), or [all at once](Self::solve_all_at_once), and gives the [field](Self::field) at the
    /// [probes](Self::heard_at). If near probes still ring while the sound is on its way to far ones, the run goes on.
    pub fn listen(&self, solver: &Solver, all_at_once: bool) -> Result<Heard, Failure> {
        self.listen_with(solver, all_at_once, self.flight(solver), FAINT, true)
    }

    /// A probe counts as silent below the share `quiet` of its peak.
    pub(super) fn listen_with(
        &self,
        solver: &Solver,
        all_at_once: bool,
        flight: Flight,
        quiet: f64,
        warns: bool,
    ) -> Result<Heard, Failure> {
        let (mut solver, mut flight, mut before) = (solver.clone(), flight, f64::INFINITY);
        loop {
            let density =
                self.density(&solver, all_at_once, (warns && before.is_infinite()).then_some(flight))?;
            let (field, cut_off) = match self.field_with(&solver, &density, &self.probes(), flight) {
                Ok(both) => both,
                Err(error) => return Err(stopped(error, density)),
            };
            if cut_off <= quiet || (cut_off <= FAINT && cut_off > 0.5 * before) {
                return Ok(Heard { solver, density, field });
            }
            let (t0, until) = (solver.t_start(), field.time(field.len() - 1));
            let steps = (LONGER * solver.steps()).min(field.len() - 1 - flight::silent_steps(&solver));
            solver = solver.between(t0, t0 + steps as f64 * solver.step(), steps);
            (flight, before) = (Flight::Delayed { until }, cut_off);
        }
    }

    /// The field from `t = 0` on. A point whose own part of it ends early is taken as silent from then on, and the most
    /// that this cuts off, relative to the point's peak, comes with the field.
    pub(crate) fn field_with(
        &self,
        solver: &Solver,
        density: &Solution,
        points: &[[f64; 3]],
        flight: Flight,
    ) -> Result<(Solution, f64), Error> {
        validate(solver)?;
        scaled_points(&self.scene.mesh, points)?;
        let mut by_shift = BTreeMap::<usize, Vec<usize>>::new();
        for (k, &point) in points.iter().enumerate() {
            let shift =
                if flight == Flight::Stepped { 0 } else { flight::shift(&self.scene, solver, point.into()) };
            by_shift.entry(shift).or_default().push(k);
        }
        let room = ((flight.last_time(solver) - solver.t_end()) / solver.step()).round() as usize;
        let (before, after) =
            (flight::silent_steps(solver), by_shift.keys().last().map_or(0, |&most| most.min(room)));
        solver.ranks().together(|| {
            solver.ranks().require_same(|| format!("{} probes, probes at {points:?}", points.len()))?;
            if before == 0 && by_shift.keys().eq(&[0]) {
                return Ok((self.radiate(solver, density, points, None, 0)?, 0.0));
            }
            let samples = (before + density.len() + after) * (1 + density.stage_offsets().len());
            // The samples, and their copy in the solution.
            solver.afford(16.0 * samples as f64 * points.len() as f64, 0.0)?;
            let (steps, per_step) =
                (before + density.len().saturating_sub(1) + after, density.stage_offsets().len());
            let mut values = vec![0.0; (steps + 1) * points.len()];
            let mut stages = vec![0.0; steps * per_step * points.len()];
            let (mut stats, mut cut_off) = (Stats::default(), 0f64);
            let last_crossing = (self.scene.crossing() / solver.step()).ceil().max(4.0) as usize;
            for (&shift, columns) in &by_shift {
                let part = self.radiate(
                    solver,
                    density,
                    &Vec::from_iter(columns.iter().map(|&k| points[k])),
                    None,
                    shift,
                )?;
                for (all, given, per_step) in
                    [(&mut values, part.values(), 1), (&mut stages, part.stages(), per_step)]
                {
                    let rows = all.chunks_exact_mut(points.len()).skip((before + shift) * per_step);
                    for (row, given) in rows.zip(given.chunks_exact(columns.len())) {
                        columns.iter().zip(given).for_each(|(&column, &value)| row[column] = value);
                    }
                }
                stats.add_work(part.stats());
                for column in (0..columns.len()).filter(|_| shift < after) {
                    let trace = Vec::from_iter(part.iter().map(|(_, values)| values[column]));
                    let tail = peak(&trace[trace.len().saturating_sub(last_crossing)..]);
                    cut_off = cut_off.max(tail / peak(&trace).max(f64::MIN_POSITIVE));
                }
            }
            let t0 = solver.t_start() - before as f64 * solver.step();
            let t0 = if t0 > 1e-6 * solver.step() { t0 } else { 0.0 };
            let grid = solver.between(t0, t0 + steps as f64 * solver.step(), steps);
            let mut field = grid.solution(points.len(), &values, &stages)?;
            *field.stats_mut() = stats;
            Ok::<_, Error>((field, cut_off))
        })
    }

    /// Earlier by a `shift` of steps, which the sound takes at least to get to the `points`.
    fn radiate(
        &self,
        solver: &Solver,
        density: &Solution,
        points: &[[f64; 3]],
        steps: Option<&[usize]>,
        shift: usize,
    ) -> Result<Solution, Error> {
        require(density.len() > 1, "density", "it holds no finished step")?;
        solver.ranks().require_same(|| format!("{} probes, probes at {points:?}", points.len()))?;
        let advance = shift as f64 * solver.step() / self.scene.crossing();
        let solver = if density.len() <= solver.steps() {
            solver.clone().truncated(density.len() - 1)
        } else {
            solver.clone()
        };
        let distances = scaled_points(&self.scene.mesh, points)?.into_iter().map(|point| point.norm());
        let (nearest, farthest) = (distances.clone().fold(f64::MAX, f64::min), distances.fold(0.0, f64::max));
        let is_fine = || {
            self.scene
                .sides()
                .triangles
                .iter()
                .all(|triangle| triangle.radius < WIDEST_ON_SHELLS * (nearest - advance - 0.5))
        };
        let suits_shells =
            farthest - nearest < MOST_SPAN && farthest < FARTHEST_ON_SHELLS && (shift == 0 || is_fine());
        let may_choose = self.assembly == Assembly::Auto && self.is_for_a_band(&solver);
        let from_shells = self.assembly == Assembly::Shells
            || density.history() == History::Sum
            || (may_choose && points.len() >= MANY_POINTS);
        let storage = if from_shells && suits_shells { Storage::Shells } else { Storage::Table };
        let solver = &from_rest(&solver).history(History::Auto);
        self.formulation()?.field(Radiation { solver, density, storage, steps, advance }, points)
    }

    /// Refuses `points` at which the total field is infinite.
    pub fn check_total(&self, points: &[[f64; 3]]) -> Result<(), Error> {
        let sources = [self.wave.source(), self.scene.pulse.source()];
        let is_at_source = |point: &[f64; 3]| {
            let is_at = |image: Point, source: &Point| {
                (image - source).norm() < AT_THE_SOURCE * self.mesh().diameter()
            };
            self.scene
                .mirrors
                .images((*point).into())
                .any(|image| sources.iter().flatten().any(|source| is_at(image.0, source)))
        };
        let found = points.iter().position(is_at_source);
        let reason = format!(
            "number {} lies at the source, where the total field is infinite; move it, or ask for the scattered field",
            found.unwrap_or(0) + 1
        );
        require(found.is_none(), "probes", &reason)
    }

    /// The total field, from the `scattered` one at these `points`.
    pub fn total(&self, scattered: &Solution, points: &[[f64; 3]]) -> Result<Solution, Error> {
        require(
            !points.is_empty() && scattered.dimension() == points.len(),
            "probes",
            "give the points that the field is at",
        )?;
        self.check_total(points)?;
        Ok(scattered.mapped(points.len(), |t, scattered, out| {
            out.iter_mut().enumerate().for_each(|(k, out)| *out = scattered[k] + self.incident(points[k], t));
        }))
    }
}
