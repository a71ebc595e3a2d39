//! `parcq hrtf`.

use super::arguments::Head;
use super::files::{self, Drafts};
use super::outcome::{Result, note};
use super::plot::{self, Panel};
use super::progress;
use super::responses::{SAMPLE_RATE, write_gain};
use crate::bem::{Hrtf, HrtfOptions, Mesh, check_sample_rate, hrtf_with, read_probes};
use crate::{CallbackError, Ranks};
use std::io::{self, Write};

/// The azimuths that are drawn, at the level of the ears.
const DRAWN: [f64; 4] = [0.0, 90.0, 180.0, 270.0];

/// Makes SOFA files, which the Python package does through `sofar`.
pub trait SofaWriter {
    /// Fails if it cannot.
    fn check(&self) -> std::result::Result<(), CallbackError>;

    /// The file with these [impulse responses](Hrtf::impulse_responses).
    fn bytes(
        &self,
        hrtf: &Hrtf,
        sample_rate: f64,
        length: Option<usize>,
    ) -> std::result::Result<Vec<u8>, CallbackError>;
}

/// All `ranks` compute, and the first writes.
pub fn run(arguments: &Head, writer: Option<&dyn SofaWriter>, ranks: &Ranks) -> Result<()> {
    progress::catch_interrupts(ranks);
    let (options, rate) = (options(arguments)?, arguments.sample_rate.unwrap_or(SAMPLE_RATE).into());
    let lacking = "only the command of the Python package writes SOFA files; get it with `pip install 'parcq[sofa]'`, or give --spectrum";
    let sofa =
        arguments.sofa.as_ref().map(|path| writer.map(|writer| (path, writer)).ok_or(lacking)).transpose()?;
    if let Some((_, writer)) = sofa {
        writer.check()?;
        check_sample_rate(rate, options.max_frequency)?;
    }
    arguments.plot.as_deref().map(plot::is_png).transpose()?;
    let Head { mesh, directions, sofa: of_sofa, spectrum, plot, .. } = arguments;
    let inputs = directions.iter().chain([mesh]).map(|path| files::resolve(path)).collect();
    let outputs = [of_sofa, spectrum, plot].into_iter().flatten().cloned().collect();
    (ranks.rank() == 0).then(|| files::check_apart(inputs, outputs, &[])).transpose()?;

    let hrtf = hrtf_with(&Mesh::read(mesh)?, &options, |problem, solver| {
        note(format_args!(
            "the run takes {} steps on {} triangles",
            solver.steps(),
            problem.mesh().triangles().len()
        ));
        solver.comm(ranks.clone()).observer(progress::observer(ranks))
    })?;
    if ranks.rank() > 0 {
        return Ok(());
    }
    note(format_args!(
        "the centre is at {:.4?}, and the ears are {:.4?} metres from it",
        hrtf.centre(),
        hrtf.ears()
    ));
    let mut drafts = Drafts::default();
    if let Some((path, writer)) = sofa {
        let bytes = writer.bytes(&hrtf, rate, arguments.length)?;
        drafts.write(Some(path), |out| out.write_all(&bytes))?;
        note(format_args!("the impulse responses are delayed by {:.0} samples", hrtf.delay(rate)? * rate));
    }
    if let Some(path) = spectrum {
        drafts.write(Some(path), |out| write_spectrum(&hrtf, out))?;
    }
    if let Some(path) = plot {
        let bytes = plot::draw(path, &panels(&hrtf))?;
        drafts.write(Some(path), |out| out.write_all(&bytes))?;
    }
    drafts.commit()
}

fn options(arguments: &Head) -> Result<HrtfOptions> {
    let &Head { unit, distance, centre, max_frequency, edges_per_wavelength, speed, .. } = arguments;
    Ok(HrtfOptions {
        ears: Some(arguments.ear.clone()).filter(|ears| !ears.is_empty()),
        directions: arguments.directions.as_ref().map(read_probes).transpose().map_err(|error| {
            format!("--directions needs x, y and z of a vector in each row, as probes do: {error}")
        })?,
        distance,
        max_frequency: max_frequency.unwrap_or(HrtfOptions::default().max_frequency),
        unit,
        centre,
        speed,
        edges_per_wavelength,
    })
}

/// In degrees: from the front towards the left, and upwards.
fn angles([x, y, z]: [f64; 3]) -> [f64; 2] {
    [y.atan2(x).to_degrees().rem_euclid(360.0), z.atan2(x.hypot(y)).to_degrees()]
}

fn write_spectrum(hrtf: &Hrtf, out: &mut dyn Write) -> io::Result<()> {
    let names: String =
        (1..=hrtf.ears().len()).map(|k| format!(",ear{k}_real,ear{k}_imag,ear{k}_dB")).collect();
    writeln!(out, "frequency,azimuth,elevation{names}")?;
    for (frequency, row) in hrtf.frequencies().iter().zip(hrtf.transfer_functions()) {
        for ([azimuth, elevation], ears) in hrtf.directions().iter().copied().map(angles).zip(row) {
            write!(out, "{frequency:.9e},{azimuth:.6},{elevation:.6}")?;
            ears.into_iter().try_for_each(|gain| write_gain(gain, out))?;
            writeln!(out)?;
        }
    }
    Ok(())
}

/// One for each ear, with the directions that are nearest to those that are to be drawn.
fn panels(hrtf: &Hrtf) -> Vec<Vec<Panel>> {
    let (directions, values) = (hrtf.directions(), hrtf.transfer_functions());
    let nearest = |azimuth: f64| {
        let (aside, ahead) = azimuth.to_radians().sin_cos();
        let along = |&k: &usize| ahead * directions[k][0] + aside * directions[k][1];
        (0..directions.len()).max_by(|a, b| along(a).total_cmp(&along(b)))
    };
    let drawn = std::collections::BTreeSet::from_iter(DRAWN.into_iter().filter_map(nearest));
    let panel = |ear: usize| {
        let curve = |&k: &usize| {
            let [azimuth, elevation] = angles(directions[k]);
            let gains =
                hrtf.frequencies().iter().zip(&values).map(|(&frequency, row)| (frequency, row[k][ear]));
            (format!("azimuth {azimuth:.0}°, elevation {elevation:.0}°"), gains.collect())
        };
        let title = match (hrtf.ears().len(), ear) {
            (2, 0) => "The left ear".into(),
            (2, _) => "The right ear".into(),
            _ => format!("Ear {}", ear + 1),
        };
        vec![Panel::of_levels(title, "frequency in Hz", drawn.iter().map(curve).collect())]
    };
    (0..hrtf.ears().len().min(plot::COLOURS.len())).map(panel).collect()
}
