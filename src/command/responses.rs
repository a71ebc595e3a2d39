//! Transfer functions, impulse responses and their plot.

use super::arguments::Scatter;
use super::files::Drafts;
use super::outcome::{Result, note};
use super::plot;
use super::setup::Setup;
use crate::bem::{Field, Response};
use crate::{Solution, Solver};
use std::io::{self, Write};

const SAMPLE_RATE: u32 = 48_000;
/// The channels that a WAV file has room for.
const MOST_CHANNELS: u64 = 16_383;
const LOWEST_AUDIBLE: f64 = 20.0;

/// What one hears is the total field, so that is the default here.
fn field(arguments: &Scatter) -> Field {
    arguments.field.unwrap_or(Field::Total)
}

fn needs_band(arguments: &Scatter) -> bool {
    arguments.spectrum.is_some() || arguments.wav.is_some()
}

/// States the band, and refuses now what could not be written after the run.
pub fn check(arguments: &Scatter, setup: &Setup, solver: &Solver) -> Result<()> {
    if !needs_band(arguments) && arguments.plot.is_none() {
        return Ok(());
    }
    let band = match setup.problem.band(solver) {
        Err(error) if !needs_band(arguments) => {
            log::warn!("the plot has no spectra: {error}");
            return Ok(());
        }
        band => band?,
    };
    note(format_args!("the responses are of the {} field, at the frequencies from {band}", field(arguments)));
    let (rate, channels) = (arguments.sample_rate.unwrap_or(SAMPLE_RATE), setup.probes.len() as u64);
    if arguments.wav.is_none() {
        return Ok(());
    } else if f64::from(rate) <= 2.0 * band.high {
        return Err(format!(
            "the band needs a --sample-rate above {:.0}, or a lower --max-frequency",
            2.0 * band.high
        )
        .into());
    } else if channels > MOST_CHANNELS
        || 4 * channels * u64::from(rate) > u32::MAX.into()
        || channels as f64 * f64::from(rate) * solver.t_end() > 1e8
    {
        return Err(
            "the WAV file would be too large; take fewer probes or a lower --sample-rate, and check --speed"
                .into(),
        );
    } else if band.high < LOWEST_AUDIBLE {
        log::warn!(
            "the WAV file takes times as seconds, so nothing in it is audible; give --speed 343 for a mesh in metres"
        );
    }
    Ok(())
}

/// From the `scattered` field of a whole run. The plot also shows the `printed` one.
pub fn draft(
    arguments: &Scatter,
    setup: &Setup,
    solver: &Solver,
    scattered: &Solution,
    printed: &Solution,
    drafts: &mut Drafts,
) -> Result<()> {
    let is_wanted = needs_band(arguments) || (arguments.plot.is_some() && setup.problem.band(solver).is_ok());
    let respond = || setup.problem.response(solver, scattered.values(), &setup.probes, field(arguments));
    let response = is_wanted.then(respond).transpose()?;
    if let Some((path, response)) = arguments.spectrum.as_ref().zip(response.as_ref()) {
        drafts.write(Some(path), |out| write_spectrum(response, out))?;
    }
    if let Some((path, response)) = arguments.wav.as_ref().zip(response.as_ref()) {
        let rate = arguments.sample_rate.unwrap_or(SAMPLE_RATE);
        let (bytes, start) = (response.wav(rate)?, response.start(rate.into()));
        drafts.write(Some(path), |out| out.write_all(&bytes))?;
        note(format_args!("the first sample of {} is at the time {start:.6e}", path.display()));
    }
    if let Some(path) = &arguments.plot {
        let traces = (printed, arguments.field.unwrap_or_default());
        let bytes = plot::draw(path, traces, response.as_ref().map(|own| (own, field(arguments))))?;
        drafts.write(Some(path), |out| out.write_all(&bytes))?;
    }
    Ok(())
}

fn write_spectrum(response: &Response, out: &mut dyn Write) -> io::Result<()> {
    let names: String = (1..=response.transfer_functions().len())
        .map(|k| format!(",probe{k}_real,probe{k}_imag,probe{k}_dB"))
        .collect();
    writeln!(out, "frequency{names}")?;
    for (row, frequency) in response.frequencies().iter().enumerate() {
        write!(out, "{frequency:.9e}")?;
        for value in response.transfer_functions().map(|own| own[row]) {
            write!(out, ",{:.9e},{:.9e},{:.4}", value.re, value.im, plot::decibels(value))?;
        }
        writeln!(out)?;
    }
    Ok(())
}
