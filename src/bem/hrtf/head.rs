//! The run for a head. By reciprocity, the pressure at an ear from a far source is that at the source's place from a source in
//! the ear. So one march, with an excitation for each ear, serves all directions.

use super::ears::{Ear, Skin, patch};
use super::functions::Hrtf;
use crate::bem::acoustics::Judged;
use crate::bem::mesh::geometry::Point;
use crate::bem::refusal::{require, unit_vector};
use crate::bem::{Excitation, Field, Mesh, Scattering, Unit, Wall, Wave};
use crate::{Complex64, Error, Solver};
use std::f64::consts::{PI, TAU};

/// In metres: that of Mesh2HRTF's usual grid.
const DISTANCE: f64 = 1.2;
/// The degrees between the usual directions, in azimuth and in elevation.
const GRID: [i32; 2] = [5, 10];
/// Heads are meshed with about five mean edges to a wavelength. Splitting the longer half of those would triple the triangles.
/// So a mesh that has this many is kept, but for edges that are longer than the second allows.
const MEAN_EDGES: f64 = 4.5;
const LEAST_EDGES: f64 = 3.0;
/// In metres. A larger mesh is hardly in the unit that it is said to be in, nor a smaller one.
const DIAMETERS: std::ops::Range<f64> = 0.005..5.0;
/// The same for the way between two ears, and for that to the sources.
const WIDEST_HEAD: f64 = 0.7;
const FARTHEST: f64 = 100.0;
/// Directions whose lengths differ by more than this factor are probably angles.
const UNEVEN: f64 = 10.0;
/// The frequencies are so many times as close as the length of the responses demands.
const OVERSAMPLING: f64 = 3.0;

/// What [`hrtf`] is asked for. Lengths are in the `unit`. The head looks along `x`, with its left ear towards `y` and its top
/// towards `z`.
#[derive(Clone, Debug, PartialEq)]
pub struct HrtfOptions {
    /// The left one comes first. By default they are where the line along `y` through the centre, or the origin, leaves the head.
    pub ears: Option<Vec<Ear>>,
    /// From the centre towards the sources. By default they are 5° apart in azimuth and 10° in elevation, all around.
    pub directions: Option<Vec<[f64; 3]>>,
    /// Of the sources from the centre; 1.2 m by default.
    pub distance: Option<f64>,
    /// In hertz; 16,000 by default.
    pub max_frequency: f64,
    /// Metres by default.
    pub unit: Unit,
    /// By default midway between two ears, and otherwise the origin.
    pub centre: Option<[f64; 3]>,
    /// Of sound, in metres per second; 343 by default.
    pub speed: Option<f64>,
    /// As [for any problem](Scattering::edges_per_wavelength). By default it is 5, or 3 if the mean edge fits 4.5 times.
    pub edges_per_wavelength: Option<f64>,
}

impl Default for HrtfOptions {
    fn default() -> Self {
        let (ears, directions, distance, centre, speed, edges_per_wavelength) = Default::default();
        Self {
            ears,
            directions,
            distance,
            max_frequency: 16e3,
            unit: Unit::Metre,
            centre,
            speed,
            edges_per_wavelength,
        }
    }
}

/// The transfer functions of a rigid head, from all directions to all ears.
///
/// ```
/// use parcq::bem::{HrtfOptions, Mesh, Unit, hrtf};
///
/// // A ball with a radius of one foot, and a source on its left.
/// let directions = Some(vec![[0.0, 1.0, 0.0]]);
/// let options = HrtfOptions { unit: Unit::Foot, directions, max_frequency: 500.0, ..HrtfOptions::default() };
/// let [left, right] = hrtf(&Mesh::sphere(4), &options)?.at(&[400.0])?[0][0][..] else { unreachable!() };
/// assert!(left.norm() > 2.0 && right.norm() < 1.0);
/// # Ok::<(), parcq::Error>(())
/// ```
pub fn hrtf(mesh: &Mesh, options: &HrtfOptions) -> Result<Hrtf, Error> {
    hrtf_with(mesh, options, |_, solver| solver)
}

/// `adjust` sees the first ear's problem, and may add options to its solver.
pub(crate) fn hrtf_with(
    mesh: &Mesh,
    options: &HrtfOptions,
    adjust: impl FnOnce(&Scattering, Solver) -> Solver,
) -> Result<Hrtf, Error> {
    let (metres, top) = (options.unit.metres(), options.max_frequency);
    let reason = format!(
        "the head would be {:.3e} m across; say what the mesh is in, as in --unit mm or unit=\"mm\"",
        metres * mesh.diameter()
    );
    require(DIAMETERS.contains(&(metres * mesh.diameter())), "unit", &reason)?;
    let wave = options.speed.into_iter().fold(Wave::none(), Wave::speed);
    let head = Scattering::new(mesh.clone(), wave)?.unit(options.unit)?.wall(Wall::hard())?;
    let Layout { ears, centre, directions, distance } = Layout::new(&head, options)?;
    let sources =
        Vec::from_iter(directions.iter().map(|direction| <[f64; 3]>::from(centre + distance * direction)));

    let (speed, is_fine) = (head.speed(), MEAN_EDGES * mean_edge(head.mesh()) * top <= head.speed());
    let edges = options.edges_per_wavelength.or(is_fine.then_some(LEAST_EDGES));
    let head = edges.into_iter().try_fold(head, Scattering::edges_per_wavelength)?.max_frequency(top)?;
    let problems = ears
        .iter()
        .try_fold(head, |head, ear| head.graded_about(ear.place))?
        .heard_at(&sources)?
        .excited_by(&Vec::from_iter(ears.iter().map(|ear| ear.excitation.clone())))?;
    let solver = adjust(&problems[0], problems[0].solver(None, None)?);
    problems[0].band(&solver)?.check_holds(&[top])?;
    let mut responses = Vec::new();
    for problem in &problems {
        let field = problem.listen(&solver, false)?.field;
        responses.push(problem.response_on_ranks(
            &solver,
            field.values(),
            &sources,
            (Field::Total, Judged::Together),
        )?);
    }

    // The way to the sources is a delay, which the transfer functions do not have.
    let length = responses.iter().map(|response| response.end() - distance / speed).fold(0.0, f64::max);
    let count = (OVERSAMPLING * length * top).ceil().max(1.0) as usize;
    let frequencies = Vec::from_iter((1..=count).map(|k| top * k as f64 / count as f64));
    let mut values = vec![[0.0; 2]; count * sources.len() * ears.len()];
    for (index, (response, ear)) in responses.iter().zip(&ears).enumerate() {
        let rows = values.chunks_exact_mut(sources.len() * ears.len()).zip(response.at(&frequencies)?);
        for ((row, heard), frequency) in rows.zip(&frequencies) {
            // A patch that moves is a source of the strength i·k·A.
            let wavenumber = TAU * frequency / speed;
            let strength = ear.area.map_or(Complex64::ONE, |area| Complex64::I * wavenumber * area * metres);
            let free =
                strength * Complex64::from_polar(0.25 / (PI * distance * metres), -wavenumber * distance);
            let relative = heard.iter().map(|pressure| pressure / free).map(|gain| [gain.re, gain.im]);
            row.iter_mut()
                .skip(index)
                .step_by(ears.len())
                .zip(relative)
                .for_each(|(value, gain)| *value = gain);
        }
    }
    Ok(Hrtf {
        frequencies,
        values,
        directions: directions.into_iter().map(Into::into).collect(),
        ears: ears.iter().map(|ear| (metres * (ear.place - centre)).into()).collect(),
        centre: centre.into(),
        distance: metres * distance,
        speed: metres * speed,
    })
}

/// An ear as a source.
struct Emitter {
    excitation: Excitation,
    place: Point,
    /// Of a group.
    area: Option<f64>,
}

/// The options, checked and with their defaults.
struct Layout {
    ears: Vec<Emitter>,
    centre: Point,
    directions: Vec<Point>,
    distance: f64,
}

impl Layout {
    fn new(head: &Scattering, options: &HrtfOptions) -> Result<Self, Error> {
        let (mesh, skin, given) = (head.mesh(), Skin::new(head.mesh()), options.centre.map(Point::from));
        skin.check_closed()?;
        let emitter = |ear: Ear| match ear {
            Ear::Point(point) => {
                let place = skin.place(point)?;
                Ok(Emitter { excitation: Excitation::source(place), place: place.into(), area: None })
            }
            Ear::Group(name) => {
                let (place, area) = patch(mesh, &head.triangles_of(&name)?);
                Ok(Emitter {
                    excitation: Excitation::none().velocity_on(&name, 1.0),
                    place,
                    area: Some(area),
                })
            }
        };
        let ears = options.ears.clone().map_or_else(|| skin.usual_ears(given.unwrap_or_default()), Ok)?;
        require(!ears.is_empty(), "ears", "give at least one")?;
        let ears = ears.into_iter().map(emitter).collect::<Result<Vec<_>, Error>>()?;
        let centre = given.unwrap_or(if let [left, right] = &ears[..] {
            0.5 * (left.place + right.place)
        } else {
            Point::zeros()
        });
        let reason =
            format!("{:?} is not inside the head; give a point in its middle", <[f64; 3]>::from(centre));
        require(skin.encloses(centre), "centre", &reason)?;
        if matches!(&ears[..], [left, right] if (left.place - right.place).normalize().y < 0.7) {
            log::warn!(
                "the first ear is not towards y from the second; SOFA files and plots take x as ahead, y as left and z as up"
            );
        }
        if matches!(&ears[..], [left, right] if (left.place - right.place).norm() * options.unit.metres() > WIDEST_HEAD)
        {
            log::warn!("the ears are over {WIDEST_HEAD} m apart; check the unit");
        }

        let directions = options.directions.clone().unwrap_or_else(usual_directions);
        require(!directions.is_empty(), "directions", "give at least one")?;
        let lengths =
            directions.iter().map(|&direction| Point::from(direction).norm()).filter(|&length| length > 0.0);
        let reason = "their lengths differ widely; give x, y and z of unit vectors, and not angles";
        require(
            lengths.clone().fold(0.0, f64::max) <= UNEVEN * lengths.fold(f64::MAX / UNEVEN, f64::min),
            "directions",
            reason,
        )?;
        let directions = directions
            .into_iter()
            .map(|direction| unit_vector(direction, "direction"))
            .collect::<Result<Vec<_>, _>>()?;
        let distance = options.distance.unwrap_or(DISTANCE / options.unit.metres());
        let reason = format!(
            "it may be {FARTHEST} m at most, which is as good as endless; give it in the mesh's unit"
        );
        require(distance * options.unit.metres() <= FARTHEST, "distance", &reason)?;
        let is_outside = |direction: &Point| !skin.encloses(centre + distance * direction);
        let reason = format!(
            "at {distance} {} the sources are not all outside the head; give it in the mesh's unit",
            options.unit
        );
        require(distance > 0.0 && directions.iter().all(is_outside), "distance", &reason)?;
        Ok(Self { ears, centre, directions, distance })
    }
}

/// Ring by ring from below, and in each from the front towards the left.
fn usual_directions() -> Vec<[f64; 3]> {
    let ring = |elevation: i32| {
        (0..if elevation.abs() == 90 { 1 } else { 360 }).step_by(GRID[0] as usize).map(move |azimuth| {
            let [(aside, ahead), (up, level)] =
                [azimuth, elevation].map(|angle| f64::from(angle).to_radians().sin_cos());
            [level * ahead, level * aside, up]
        })
    };
    (-90..=90).step_by(GRID[1] as usize).flat_map(ring).collect()
}

fn mean_edge(mesh: &Mesh) -> f64 {
    let edges = mesh.simplices(|corner| corner).into_iter().flat_map(|triangle| triangle.edges());
    edges.map(|[start, end]| (end - start).norm()).sum::<f64>() / (3 * mesh.triangles().len()) as f64
}
