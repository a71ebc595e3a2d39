//! The far field from the response on a sphere about the body.

use super::harmonics::{degree_of, grid, harmonics, outgoing};
use super::pattern::FarField;
use crate::bem::acoustics::flight::Flight;
use crate::bem::acoustics::responses::{response::Field, ringing::Judged};
use crate::bem::acoustics::scattering::Scattering;
use crate::bem::acoustics::scene::Scene;
use crate::bem::acoustics::storage::samples;
use crate::bem::acoustics::wave::DENSITY_OF_AIR;
use crate::bem::mesh::geometry::Point;
use crate::bem::refusal::require;
use crate::{Complex64, Error, Solution, Solver};
use std::f64::consts::TAU;

/// A body of the radius `a` radiates up to the degree `x + b·∛x + c`, with `x = k·a`. These leave out less than 1e-4.
const BEYOND: [f64; 2] = [3.0, 3.0];
/// The near field has higher degrees too, which fall by half with each. The grid holds so many more.
const GUARD: usize = 2;
/// Those of each point and each sample of the run: its field, its trace and its spectrum.
const BYTES_PER_SAMPLE: f64 = 40.0;
/// The false resonances inside a body show on its walls, so their pressure counts only this much towards further runs.
const UNHEARD: f64 = 1e-9;
/// Walls whose velocities cancel but for this share have no direction.
const CANCELLED: f64 = 0.01;

impl Scattering {
    /// Solves, and gives the far field at some `frequencies` of the [band](Self::band). What still rings at the end of the run
    /// is followed as for a [response](Self::response).
    ///
    /// ```
    /// use parcq::bem::{Mesh, Plane, Scattering, Wave};
    ///
    /// // A small box that swells on a rigid floor fills half of space.
    /// let problem = Scattering::new(Mesh::cube(2), Wave::none())?.planes(&[Plane::z(0.0)])?;
    /// let problem = problem.velocity(1.0)?.max_frequency(0.1)?;
    /// let far = problem.far_field(&problem.solver(None, None)?, &[0.02])?;
    /// assert!((far.directivity_index()[0] - 3.0).abs() < 0.1);
    /// # Ok::<(), parcq::Error>(())
    /// ```
    pub fn far_field(&self, solver: &Solver, frequencies: &[f64]) -> Result<FarField, Error> {
        self.check_far_field(solver, frequencies)?;
        let problem = self.keeping_integrals();
        problem.far_field_of(solver, &problem.solve(solver)?, frequencies)
    }

    /// Refuses before the run what no far field could come of.
    pub(crate) fn check_far_field(&self, solver: &Solver, frequencies: &[f64]) -> Result<(), Error> {
        self.check()?;
        require(
            self.scene.fluid().is_none(),
            "far field",
            "a room has none; put the source or a probe outside",
        )?;
        require(!frequencies.is_empty(), "frequencies", "give at least one")?;
        self.band(solver)?.check_holds(frequencies)?;
        let points = 2.0 * ((self.degree(frequencies) + GUARD + 1) as f64).powi(2);
        solver.afford(BYTES_PER_SAMPLE * points * samples(solver)?.0, 0.0)
    }

    fn degree(&self, frequencies: &[f64]) -> usize {
        let x = 0.5 * TAU * crate::bem::numeric::peak(frequencies) * self.scene.crossing();
        (x + BEYOND[0] * x.cbrt() + BEYOND[1]).ceil() as usize
    }

    /// From the `density` that the `solver` gave.
    pub(crate) fn far_field_of(
        &self,
        solver: &Solver,
        density: &Solution,
        frequencies: &[f64],
    ) -> Result<FarField, Error> {
        let scene @ Scene { mesh, pulse, mirrors, .. } = &self.scene;
        // At twice the body's radius, the sphere asks for no longer run than the echo does.
        let (degree, centre, radius) =
            (self.degree(frequencies), Point::from(mesh.centre()), mesh.diameter());
        let grid = grid(degree + GUARD);
        let mut points = Vec::from_iter(grid.iter().map(|node| <[f64; 3]>::from(centre + radius * node.0)));
        // Two more points give their places to the means over the walls that move.
        let motion = self.formulation()?.motion().filter(|_| !pulse.is_incident());
        points.extend(motion.iter().flat_map(|_| [points[0]; 2]).collect::<Vec<_>>());
        let hear = |problem: &Self, solver: &Solver, density: &Solution| {
            let mut values =
                problem.field_with(solver, density, &points, Flight::WHOLLY_DELAYED)?.0.values().to_vec();
            if let Some(motion) = &motion {
                let densities = density.values().rchunks_exact(density.dimension());
                for (row, density) in values.rchunks_exact_mut(points.len()).zip(densities) {
                    row[grid.len()..].copy_from_slice(&motion.means(density).map(|mean| UNHEARD * mean));
                }
            }
            Ok(values)
        };
        let response = self.follow(
            solver,
            &hear(self, solver, density)?,
            &points,
            (Field::Scattered, Judged::Together),
            hear,
        )?;
        let heard = response.at(frequencies)?;

        let mut sums = vec![vec![Complex64::ZERO; (degree + 1) * (degree + 1)]; frequencies.len()];
        for (point, &(direction, weight)) in grid.iter().enumerate() {
            let harmonics = harmonics(direction, degree);
            for (sums, heard) in sums.iter_mut().zip(&heard) {
                sums.iter_mut()
                    .zip(&harmonics)
                    .for_each(|(sum, harmonic)| *sum += weight * harmonic * heard[point]);
            }
        }
        let far_away = |(sums, frequency): (&Vec<Complex64>, &f64)| {
            let phase = TAU * frequency * radius / pulse.speed;
            let (waves, gain) =
                (outgoing(phase, degree), Complex64::from_polar(radius * pulse.metres, phase));
            // A wave that overflows has no far field.
            let coefficient = |(k, sum): (usize, &Complex64)| {
                Some((gain * sum).fdiv(waves[degree_of(k)])).filter(|z| z.is_finite())
            };
            sums.iter().enumerate().map(|term| coefficient(term).map_or([0.0; 2], |z| [z.re, z.im])).collect()
        };
        let images = pulse.source().into_iter().flat_map(|source| mirrors.images(source));
        let far = FarField {
            frequencies: frequencies.into(),
            coefficients: sums.iter().zip(frequencies).map(far_away).collect(),
            impedances: None,
            centre: centre.into(),
            sources: images.map(|(image, sign)| (image.into(), sign)).collect(),
            axis: scene.axis().into(),
            speed: pulse.speed,
            metres: pulse.metres,
            density: if self.wave.has_unit() { DENSITY_OF_AIR } else { 1.0 },
            parts: mirrors.parts(),
        };
        let impedances = motion.map(|motion| {
            let (area, absorbs) = (motion.square * (radius * pulse.metres).powi(2), scene.absorbs());
            let impedance = |((row, frequency), square): ((&Vec<Complex64>, &f64), f64)| {
                let means = [0, 1].map(|k| row[grid.len() + k] / UNHEARD);
                let on_walls =
                    motion.impedance(means, Complex64::new(0.0, TAU * frequency * scene.crossing()));
                // In the bass the resistance is a tiny part of the pressure, and the far field tells it far better.
                [if absorbs { on_walls.re.max(square / area) } else { square / area }, on_walls.im]
            };
            heard.iter().zip(frequencies).zip(far.squares()).map(impedance).collect()
        });
        Ok(FarField { impedances, ..far })
    }

    /// Whether a `direction` points behind a plane. A mesh that lies in one has the fluid before its front.
    #[cfg(feature = "cli")]
    pub(crate) fn hides(&self) -> impl Fn([f64; 3]) -> bool + use<> {
        let (mirrors, front) = (
            self.scene.mirrors.clone(),
            self.scene.sides().normal(usize::from(!self.scene.faces()[0].is_front)),
        );
        move |direction| {
            let side = |axis: usize, side: f64| if side == 0.0 { front[axis] } else { side };
            mirrors
                .planes
                .iter()
                .zip(&mirrors.sides)
                .any(|(plane, &given)| side(plane.axis, given) * direction[plane.axis] < -1e-9)
        }
    }
}

impl Scene {
    /// The default one of a far field. The walls of a loudspeaker that a plane cuts may move on into its images, so a direction
    /// across a plane is left out, unless there is no other.
    fn axis(&self) -> Point {
        let (mut motion, mut whole) = (Point::zeros(), 0.0);
        for (side, face) in
            self.faces().iter().enumerate().filter(|(_, face)| face.is_wetted && !face.is_image)
        {
            let flow = face.velocity.unwrap_or(0.0) * self.sides().triangles[side / 2].area();
            (motion, whole) = (motion + flow * self.sides().normal(side), whole + flow.abs());
        }
        let mut along = motion;
        self.mirrors
            .planes
            .iter()
            .filter(|plane| plane.sign() > 0.0)
            .for_each(|plane| along[plane.axis] = 0.0);
        // A wave goes on as its reflection.
        let mut ray = self.pulse.ray(Point::zeros()).0;
        for (plane, &side) in
            self.mirrors.planes.iter().zip(&self.mirrors.sides).filter(|(_, side)| **side != 0.0)
        {
            ray[plane.axis] = ray[plane.axis].copysign(side);
        }
        let of_wave = Some(ray).filter(|ray| self.pulse.source().is_none() && ray.norm() > 0.0);
        [along, motion]
            .into_iter()
            .find_map(|axis| axis.try_normalize(CANCELLED * whole))
            .or(of_wave)
            .unwrap_or(Point::x())
    }
}
