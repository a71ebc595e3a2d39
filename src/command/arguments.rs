//! The command line.

use super::files;
use crate::bem::{Assembly, Ear, Excitation, Field, Plane, Shape, Unit};
use crate::{History, Method, Sampling};
use clap::{ArgGroup, Args, Parser, Subcommand};
use std::path::PathBuf;

#[derive(Parser)]
#[command(name = "parcq", version, about)]
pub struct Command {
    #[command(subcommand)]
    pub job: Job,
}

#[derive(Subcommand)]
pub enum Job {
    /// Send a pulse at a body or into a room, and print the scattered field at probes as CSV
    Scatter(Box<Scatter>),
    /// Work out the transfer functions of a rigid head from all directions, and write them as a SOFA file
    Hrtf(Box<Head>),
    /// Print the field at the probes as CSV, from the density that stopped ranks have left
    Recover {
        /// The file NAME.density. Run this in the folder in which the run was started
        density: PathBuf,
    },
}

#[derive(Args)]
#[command(group(ArgGroup::new("result").required(true).multiple(true).args(["sofa", "spectrum", "plot"])), allow_negative_numbers = true)]
pub struct Head {
    /// The closed surface, which looks along x, with its left ear towards y and its top towards z
    pub mesh: PathBuf,
    /// What the mesh, the points and the distance are in: m, cm, mm, in or ft
    #[arg(long, default_value = "m")]
    pub unit: Unit,
    /// A point or a group; give the left one first [default: where the y axis leaves the head]
    #[arg(long, value_name = "X,Y,Z|GROUP", value_parser = ear, allow_hyphen_values = true)]
    pub ear: Vec<Ear>,
    /// A file with x, y and z of one direction in each row [default: every 5° of azimuth and 10° of elevation]
    #[arg(long, value_name = "FILE")]
    pub directions: Option<PathBuf>,
    /// Of the sources from the centre [default: 1.2 m]
    #[arg(long)]
    pub distance: Option<f64>,
    /// The middle of the head [default: midway between two ears, or else the origin]
    #[arg(long, value_name = "X,Y,Z", value_parser = triple, allow_hyphen_values = true)]
    pub centre: Option<[f64; 3]>,
    /// In hertz [default: 16000]
    #[arg(long, value_name = "F")]
    pub max_frequency: Option<f64>,
    /// Split the edges until so many fit a wavelength [default: 5, or 3 if the mean edge fits 4.5 times]
    #[arg(long, value_name = "COUNT")]
    pub edges_per_wavelength: Option<f64>,
    /// The speed of sound in m/s [default: 343]
    #[arg(long)]
    pub speed: Option<f64>,
    /// Write the impulse responses as SimpleFreeFieldHRIR. This needs the command of the Python package, and sofar
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub sofa: Option<PathBuf>,
    /// Their samples per second [default: 48000]
    #[arg(long, value_name = "RATE", requires = "sofa", help_heading = "Output")]
    pub sample_rate: Option<u32>,
    /// Their samples [default: 256, or the least power of two that holds them]
    #[arg(long, value_name = "COUNT", requires = "sofa", help_heading = "Output")]
    pub length: Option<usize>,
    /// Write the transfer functions as CSV, with a row for each frequency and direction
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub spectrum: Option<PathBuf>,
    /// Draw them for the front, the sides and the back into this .svg or .png file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub plot: Option<PathBuf>,
}

#[derive(Args, Clone)]
#[command(group(ArgGroup::new("far").multiple(true).args(["polars", "balloon", "power", "polar_plot"]).requires("frequencies")))]
#[command(group(ArgGroup::new("body").required(true).args(["mesh", "shape"])), allow_negative_numbers = true)]
pub struct Scatter {
    /// The surface: Gmsh 2.2 or 4.1, STL, OBJ or PLY
    pub mesh: Option<PathBuf>,
    /// A built-in body in place of a file: cube, which is [0, 1]³, or sphere, of radius 1 about the origin
    #[arg(long)]
    pub shape: Option<Shape>,
    /// Divisions of each edge of the built-in body [default: as many as the accuracy needs, or 6]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=200), conflicts_with = "mesh")]
    pub divisions: Option<u16>,
    /// What the mesh and the points are in: m, cm, mm, in or ft. All else is then in SI units
    #[arg(long)]
    pub unit: Option<Unit>,

    /// The speed of sound: in m/s with --unit, or else in the mesh's length per time [default: 343 with --unit, or 1]
    #[arg(long, help_heading = "Wave")]
    pub speed: Option<f64>,
    /// The direction of a plane wave [default: 1,0,0, unless there is a source or a velocity]
    #[arg(long, value_name = "X,Y,Z", value_parser = triple, allow_hyphen_values = true, help_heading = "Wave")]
    pub direction: Option<[f64; 3]>,
    /// A point source in place of the plane wave; inside a closed surface, it makes that a room. For several, see --excitation
    #[arg(long, value_name = "X,Y,Z", value_parser = triple, conflicts_with = "direction", allow_hyphen_values = true, help_heading = "Wave")]
    pub source: Option<[f64; 3]>,
    /// One of several sources that share a run: source:X,Y,Z, direction:X,Y,Z or velocity:[GROUP=]AMPLITUDE; repeat for more.
    /// Each writes its own files, NAME.1.csv, NAME.2.csv and so on
    #[arg(long, value_name = "KIND:VALUE", value_parser = excitation, conflicts_with_all = ["direction", "source", "velocity"], help_heading = "Wave")]
    pub excitation: Vec<Excitation>,
    /// The one of those that a saved density belongs to
    #[arg(long, hide = true)]
    pub only_excitation: Option<usize>,
    /// When the peak passes the origin or leaves the source [default: just clear of the body at t = 0]
    #[arg(long, value_name = "TIME", help_heading = "Wave")]
    pub pulse_delay: Option<f64>,
    /// The a of exp(-a (x·d/speed - t + delay)²) [default: 10 (2 speed/diameter)²]
    #[arg(long, value_name = "A", help_heading = "Wave")]
    pub pulse_sharpness: Option<f64>,
    /// Your own signal in place of the Gaussian: a WAV file, or two columns of times and values
    #[arg(long, value_name = "FILE", conflicts_with = "pulse_sharpness", help_heading = "Wave")]
    pub signal: Option<PathBuf>,

    /// soft, hard, admittance:B, nonlinear:B,Q (v = B p + Q |p| p), miki:SIGMA,D or a material, for the whole surface or a
    /// named group; FRONT/BACK gives each side of a screen its own; repeat for more [default: soft, unless a group has a wall or a velocity]
    #[arg(long, value_name = "[GROUP=]WALL", value_parser = wall, conflicts_with = "sheet", help_heading = "Walls")]
    pub wall: Vec<(Option<String>, String)>,
    /// A TOML file of walls by name: absorption per octave band, impedances, porous layers, or masses on springs with dampers
    #[arg(long, value_name = "FILE", conflicts_with = "sheet", help_heading = "Walls")]
    pub materials: Option<PathBuf>,
    /// Move the surface or a group into the fluid, at this multiple of the signal over ρc; GROUP alone takes 1
    #[arg(long, value_name = "[GROUP=]AMPLITUDE", value_parser = velocity, conflicts_with = "sheet", help_heading = "Walls")]
    pub velocity: Vec<(Option<String>, f64)>,
    /// An endless rigid ground, baffle or plane of symmetry, such as z=0, or a soft one, such as z=0:soft; up to three
    #[arg(long, value_name = "AXIS=VALUE[:soft]", help_heading = "Walls")]
    pub plane: Vec<Plane>,
    /// Make the surface a resistive sheet, with h(φ) = R φ + Q |φ| φ
    #[arg(long, value_name = "R,Q", value_parser = numbers::<2>, conflicts_with = "all_at_once", allow_hyphen_values = true, help_heading = "Walls")]
    pub sheet: Option<[f64; 2]>,

    /// Pick the pulse, method, steps, end and tolerance for frequencies up to this one, and split larger triangles
    #[arg(long, value_name = "F", help_heading = "Solver")]
    pub max_frequency: Option<f64>,
    /// How many edges a wavelength must hold at the top of the band [default: 5]
    #[arg(long, value_name = "COUNT", help_heading = "Solver")]
    pub edges_per_wavelength: Option<f64>,
    /// The end of the printed field; a response goes on until the sound has died away [default: when the echo is two diameters away and past the probes]
    #[arg(long, value_name = "TIME", help_heading = "Solver")]
    pub t_end: Option<f64>,
    /// The number of time steps [default: as many as the accuracy, or the band of the responses, needs]
    #[arg(long, help_heading = "Solver")]
    pub steps: Option<usize>,
    /// Refine the steps, and a built-in body without --divisions, until the error at each probe is below this share of its
    /// peak [default: 1e-3, unless --steps, --max-frequency, --spectrum or --wav sets the steps]
    #[arg(long, conflicts_with = "steps", help_heading = "Solver")]
    pub accuracy: Option<f64>,
    /// Repeat the run with halved edges, and report how much that changes the field at the probes
    #[arg(long, help_heading = "Solver")]
    pub check_mesh: bool,
    /// bdf1, bdf2, trapezoidal, radau2, radau3, … [default: radau5, or bdf2 with --steps alone]
    #[arg(long, help_heading = "Solver")]
    pub method: Option<Method>,
    /// How closely to follow exact convolution quadrature, from 1e-12 to 1e-3 [default: a tenth of the accuracy, 1e-3 for
    /// a band, or 1e-8 with --steps]
    #[arg(long, help_heading = "Solver")]
    pub tol: Option<f64>,
    /// table: dense matrices, which follow the tolerance; shells: far less memory, accurate to about 1e-4;
    /// auto: shells if the tolerance allows and they are cheaper, or if the table does not fit
    #[arg(long, default_value = "auto", help_heading = "Solver")]
    pub assembly: Assembly,
    /// auto, standard, chebyshev, hardy or adaptive
    #[arg(long, default_value = "auto", help_heading = "Solver")]
    pub sampling: Sampling,
    /// auto, fft, skeleton or thin
    #[arg(long, default_value = "auto", help_heading = "Solver")]
    pub history: History,
    /// Solve in the frequency domain: slower, but in the memory of a few matrices
    #[arg(long, help_heading = "Solver")]
    pub all_at_once: bool,
    /// Refuse a run that needs more on any rank, such as 8GB or 500MB [default: nine tenths of what the system allows]
    #[arg(long, value_name = "SIZE", value_parser = size, help_heading = "Solver")]
    pub memory_limit: Option<u64>,
    /// Print the assembly, memory and work that the run would take, and stop
    #[arg(long, help_heading = "Solver")]
    pub dry_run: bool,
    /// The MPI ranks that a dry run plans for; with 1, each process runs by itself even under mpirun [default: all that
    /// were started]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u32).range(1..=1_000_000), help_heading = "Solver")]
    pub ranks: Option<u32>,

    /// A point at which to record the field; repeat for more [default: before, beside and behind the body]
    #[arg(long, value_name = "X,Y,Z", value_parser = triple, allow_hyphen_values = true, help_heading = "Output")]
    pub probe: Vec<[f64; 3]>,
    /// A file with more such points, as x, y and z in each row; they follow those of --probe
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub probes: Vec<PathBuf>,
    /// scattered or total [default: scattered in the CSV, and total in the responses]
    #[arg(long, help_heading = "Output")]
    pub field: Option<Field>,
    /// Write the transfer functions from the signal to the probes as CSV
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub spectrum: Option<PathBuf>,
    /// Write the band-limited impulse responses, with one channel for each probe
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub wav: Option<PathBuf>,
    /// Samples per second of the WAV file [default: 48000]
    #[arg(long, value_name = "RATE", requires = "wav", help_heading = "Output")]
    pub sample_rate: Option<u32>,
    /// Cut the impulse responses off below this frequency, or not at all with 0 [default: 10 in a room]
    #[arg(long, value_name = "F", requires = "wav", help_heading = "Output")]
    pub low_cut: Option<f64>,
    /// Write a room's T30 and EDT for each octave and probe as CSV
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub reverberation: Option<PathBuf>,
    /// Draw the traces and the transfer functions into this .svg or .png file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub plot: Option<PathBuf>,
    /// Write the CSV to this file, not to standard output
    #[arg(long, short, value_name = "FILE", help_heading = "Output")]
    pub output: Option<PathBuf>,
    /// Write the run's counts as JSON
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub stats: Option<PathBuf>,
    /// Write surface.pvd and slice.pvd, time series for ParaView, into this folder
    #[arg(long, value_name = "FOLDER", help_heading = "Output")]
    pub vtk: Option<PathBuf>,
    /// The plane of the slice, such as z=0.5 [default: z through the body's centre]
    #[arg(long, value_name = "AXIS=VALUE", value_parser = plane, requires = "vtk", help_heading = "Output")]
    pub slice: Option<(usize, f64)>,
    /// Points along each side of the slice, which spans three diameters
    #[arg(long, default_value_t = 80, value_parser = clap::value_parser!(u16).range(2..=1000), requires = "vtk", help_heading = "Output")]
    pub slice_points: u16,
    /// The most time intervals in the series
    #[arg(long, default_value_t = 64, value_parser = clap::value_parser!(u16).range(1..=1000), requires = "vtk", help_heading = "Output")]
    pub frames: u16,

    /// Those of the far field. The highest is the default of --max-frequency
    #[arg(long, value_name = "F,F,…", value_delimiter = ',', requires = "far", help_heading = "Far field")]
    pub frequencies: Vec<f64>,
    /// Write the horizontal and the vertical polar, at every degree, as CSV
    #[arg(long, value_name = "FILE", help_heading = "Far field")]
    pub polars: Option<PathBuf>,
    /// Write the far field at every 5° of azimuth and elevation as CSV
    #[arg(long, value_name = "FILE", help_heading = "Far field")]
    pub balloon: Option<PathBuf>,
    /// Write the level on the axis, the directivity index, the radiated power and the radiation impedance as CSV
    #[arg(long, value_name = "FILE", help_heading = "Far field")]
    pub power: Option<PathBuf>,
    /// Draw the polars and the balloons into this .svg or .png file
    #[arg(long, value_name = "FILE", help_heading = "Far field")]
    pub polar_plot: Option<PathBuf>,
    /// The direction from which angles count [default: that in which the walls move, or that of the plane wave, or 1,0,0]
    #[arg(long, value_name = "X,Y,Z", value_parser = triple, allow_hyphen_values = true, requires = "far", help_heading = "Far field")]
    pub axis: Option<[f64; 3]>,
    /// The fluid's density, for the power [default: 1.204 kg/m³ with --unit, or 1]
    #[arg(long, requires = "power", help_heading = "Far field")]
    pub density: Option<f64>,
}

impl Scatter {
    /// Whether the responses have to be written.
    pub fn needs_band(&self) -> bool {
        self.spectrum.is_some() || self.wav.is_some() || self.reverberation.is_some()
    }

    /// The maximum frequency, which that of a far field stands in for.
    pub fn top(&self) -> Option<f64> {
        self.max_frequency.or(self.frequencies.iter().copied().reduce(f64::max))
    }

    /// All that are written, but for the folder of the series.
    pub fn files(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let Self {
            output,
            stats,
            spectrum,
            wav,
            reverberation,
            plot,
            polars,
            balloon,
            power,
            polar_plot,
            ..
        } = self;
        [output, stats, spectrum, wav, reverberation, plot, polars, balloon, power, polar_plot]
            .into_iter()
            .flatten()
    }

    /// With the files of the excitation that has this `number`, counted from 1.
    pub fn of_excitation(&self, number: usize) -> Self {
        let mut own = Self { only_excitation: Some(number), ..self.clone() };
        let mark = |path: &mut PathBuf| *path = files::marked(path, &number.to_string());
        own.files().for_each(mark);
        own.vtk.iter_mut().for_each(mark);
        own
    }
}

fn numbers<const N: usize>(text: &str) -> Result<[f64; N], String> {
    let parsed: Option<Vec<f64>> =
        text.split(',').map(|part| part.trim().parse().ok().filter(|x: &f64| x.is_finite())).collect();
    parsed
        .and_then(|parsed| parsed.try_into().ok())
        .ok_or_else(|| format!("expected {N} finite numbers, separated by commas"))
}

fn triple(text: &str) -> Result<[f64; 3], String> {
    numbers(text)
}

/// What is made of digits, signs and commas alone is meant as a point.
fn ear(text: &str) -> Result<Ear, String> {
    let is_point = text.contains(',') && text.chars().all(|c| c.is_ascii_digit() || "+-., eE".contains(c));
    if is_point { triple(text).map(Ear::Point) } else { Ok(Ear::Group(text.into())) }
}

/// A group's name may hold `=` itself.
fn wall(text: &str) -> Result<(Option<String>, String), String> {
    Ok(text.rsplit_once('=').map_or((None, text.into()), |(group, wall)| (Some(group.into()), wall.into())))
}

fn velocity(text: &str) -> Result<(Option<String>, f64), String> {
    match (text.rsplit_once('='), numbers(text)) {
        (Some((group, amplitude)), _) => {
            numbers(amplitude).map(|[amplitude]| (Some(group.into()), amplitude))
        }
        (None, Ok([amplitude])) => Ok((None, amplitude)),
        (None, Err(_)) => Ok((Some(text.into()), 1.0)),
    }
}

fn excitation(text: &str) -> Result<Excitation, String> {
    match text.split_once(':').map(|(kind, value)| (kind.trim(), value)) {
        Some(("source", place)) => triple(place).map(Excitation::source),
        Some(("direction", direction)) => triple(direction).map(Excitation::direction),
        Some(("velocity", motion)) => Ok(match velocity(motion)? {
            (Some(group), amplitude) => Excitation::none().velocity_on(&group, amplitude),
            (None, amplitude) => Excitation::none().velocity(amplitude),
        }),
        _ => Err("expected source:X,Y,Z, direction:X,Y,Z or velocity:[GROUP=]AMPLITUDE".into()),
    }
}

fn plane(text: &str) -> Result<(usize, f64), String> {
    let parse = || {
        let (axis, value) = text.split_once('=')?;
        Some((
            ["x", "y", "z"].iter().position(|name| name.eq_ignore_ascii_case(axis.trim()))?,
            numbers::<1>(value).ok()?[0],
        ))
    };
    parse().ok_or_else(|| "expected x=, y= or z= and a number".into())
}

fn size(text: &str) -> Result<u64, String> {
    let bytes = parse_size::parse_size(text).ok().filter(|&bytes| bytes > 0);
    bytes.ok_or_else(|| "expected a size such as 8GB or 500MB".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_decimal_or_binary_units() {
        let sizes = [("8GB", 8_000_000_000), ("1.5 kib", 1536), ("2e3", 2000), ("0.5m", 500_000)];
        sizes.into_iter().for_each(|(text, bytes)| assert_eq!(size(text), Ok(bytes)));
        assert!(["", "0", "-1GB", "GB", "8 GHz", "nan", "1e99"].iter().all(|text| size(text).is_err()));
    }
}
