//! Polars, balloons and the radiated power.

use super::arguments::Scatter;
use super::files::Drafts;
use super::outcome::{Result, note};
use super::plot::{self, Content, Panel};
use super::responses::write_gain;
use super::setup::Setup;
use crate::bem::{FarField, Scattering};
use crate::{Complex64, Solution, Solver};
use std::io::{self, Write};

/// In degrees.
const BALLOON_STEP: i32 = 5;

/// The far field in some directions, each an azimuth and an elevation.
struct Pattern {
    angles: Vec<[f64; 2]>,
    /// By frequency.
    values: Vec<Vec<Complex64>>,
}

/// Refuses now what could not be written after the run.
pub fn check(arguments: &Scatter, setup: &Setup) -> Result<()> {
    if arguments.axis == Some([0.0; 3])
        || arguments.density.is_some_and(|density| !(1e-30..1e30).contains(&density))
    {
        return Err("the --axis must not be zero, and the --density must be a positive number".into());
    } else if !arguments.frequencies.is_empty() {
        setup.problem.check_far_field(&setup.solver, &arguments.frequencies)?;
    }
    Ok(())
}

/// From the `density` of a whole run, if any output wants it. All ranks take part.
pub fn radiate(
    arguments: &Scatter,
    problem: &Scattering,
    solver: &Solver,
    density: &Solution,
) -> Result<Option<FarField>> {
    if arguments.frequencies.is_empty() {
        return Ok(None);
    }
    let far = problem.far_field_of(solver, density, &arguments.frequencies)?;
    let far = arguments.axis.into_iter().try_fold(far, FarField::with_axis)?;
    let [x, y, z] = far.axis().map(|part| (1e3 * part).round() / 1e3 + 0.0);
    note(format_args!("the angles of the far field count from --axis {x},{y},{z}"));
    Ok(Some(arguments.density.into_iter().try_fold(far, FarField::with_density)?))
}

/// Directions behind a plane are left out.
pub fn draft(arguments: &Scatter, problem: &Scattering, far: &FarField, drafts: &mut Drafts) -> Result<()> {
    let hides = problem.hides();
    let pattern = |angles: Vec<[i32; 2]>| {
        let mut angles = Vec::from_iter(angles.into_iter().map(|pair| pair.map(f64::from)));
        angles.retain(|&[azimuth, elevation]| !hides(far.direction(azimuth, elevation)));
        far.pattern(&angles).map(|values| Pattern { angles, values })
    };
    let polars = [
        pattern((-180..=180).map(|angle| [angle, 0]).collect())?,
        pattern((-180..=180).map(|angle| [0, angle]).collect())?,
    ];
    let ring =
        |elevation: i32| (-180..=180).step_by(BALLOON_STEP as usize).map(move |azimuth| [azimuth, elevation]);
    let balloon = pattern((-90..=90).step_by(BALLOON_STEP as usize).flat_map(ring).collect())?;
    if let Some(path) = &arguments.polars {
        drafts.write(Some(path), |out| write_patterns(far, &polars, out))?;
    }
    if let Some(path) = &arguments.balloon {
        drafts.write(Some(path), |out| write_patterns(far, std::slice::from_ref(&balloon), out))?;
    }
    if let Some(path) = &arguments.power {
        let on_axis = far.pressure(&[far.axis()])?.concat();
        drafts.write(Some(path), |out| write_power(far, &on_axis, out))?;
    }
    if let Some(path) = &arguments.polar_plot {
        let bytes = plot::draw(
            path,
            &panels(far, &polars, &balloon, if arguments.unit.is_some() { " Hz" } else { "" }),
        )?;
        drafts.write(Some(path), |out| out.write_all(&bytes))?;
    }
    Ok(())
}

fn write_patterns(far: &FarField, patterns: &[Pattern], out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "frequency,azimuth,elevation,x,y,z,real,imag,dB")?;
    for (row, frequency) in far.frequencies().iter().enumerate() {
        for (&[azimuth, elevation], &value) in
            patterns.iter().flat_map(|pattern| pattern.angles.iter().zip(&pattern.values[row]))
        {
            let [x, y, z] = far.direction(azimuth, elevation);
            write!(out, "{frequency},{azimuth},{elevation},{x:.9},{y:.9},{z:.9}")?;
            write_gain(value, out)?;
            writeln!(out)?;
        }
    }
    Ok(())
}

fn write_power(far: &FarField, on_axis: &[Complex64], out: &mut dyn Write) -> io::Result<()> {
    let (indices, powers, impedances) = (far.directivity_index(), far.power(), far.radiation_impedance());
    let more = if impedances.is_some() { ",resistance,reactance" } else { "" };
    writeln!(out, "frequency,axis_real,axis_imag,axis_dB,directivity_index,power{more}")?;
    for (row, frequency) in far.frequencies().iter().enumerate() {
        write!(out, "{frequency}")?;
        write_gain(on_axis[row], out)?;
        write!(out, ",{:.4},{:.9e}", indices[row], powers[row])?;
        impedances.iter().try_for_each(|all| write!(out, ",{:.9e},{:.9e}", all[row].re, all[row].im))?;
        writeln!(out)?;
    }
    Ok(())
}

/// The polars, and below them the balloons, of as many frequencies as there are colours. Each is relative to its balloon's peak.
fn panels(far: &FarField, polars: &[Pattern; 2], balloon: &Pattern, unit: &str) -> Vec<Vec<Panel>> {
    let frequencies = far.frequencies();
    let shown =
        Vec::from_iter((0..frequencies.len()).step_by(frequencies.len().div_ceil(plot::COLOURS.len())));
    let levels = |pattern: &Pattern, row: usize| {
        let all = polars.iter().chain([balloon]).flat_map(|pattern| &pattern.values[row]);
        let peak = all.copied().map(plot::decibels).fold(f64::MIN, f64::max);
        Vec::from_iter(
            pattern
                .angles
                .iter()
                .zip(&pattern.values[row])
                .map(|(&[a, b], &value)| [a, b, plot::decibels(value) - peak]),
        )
    };
    let polar = |(title, pattern): (&str, &Pattern)| {
        let curve = |&row: &usize| {
            let found = levels(pattern, row);
            // Behind a plane the curve returns to the middle.
            let level =
                |angle: f64| found.iter().find(|[a, b, _]| a + b == angle).map_or(f64::MIN, |cell| cell[2]);
            (
                format!("{}{unit}", frequencies[row]),
                (-180..=180).map(f64::from).map(|angle| (angle, level(angle))).collect(),
            )
        };
        Panel { title: title.into(), content: Content::Polar(shown.iter().map(curve).collect()) }
    };
    let map = |&row: &usize| Panel {
        title: format!("The balloon at {}{unit}", frequencies[row]),
        content: Content::Map(BALLOON_STEP.into(), levels(balloon, row)),
    };
    let first = ["Horizontal", "Vertical"].into_iter().zip(polars).map(polar).collect();
    [first].into_iter().chain(shown.chunks(2).map(|rows| rows.iter().map(map).collect())).collect()
}
