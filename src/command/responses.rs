//! Transfer functions, impulse responses and their plot.

use super::arguments::Scatter;
use super::files::Drafts;
use super::outcome::{Result, note};
use super::plot;
use super::setup::Setup;
use crate::bem::{Band, Field, Judged, LOWEST_AUDIBLE, Response, Reverberation};
use crate::{Complex64, Error, Solution, Solver};
use std::io::{self, Write};

pub const SAMPLE_RATE: u32 = 48_000;
/// The channels that a WAV file has room for.
const MOST_CHANNELS: u64 = 16_383;

/// What one hears is the total field, so that is the default here.
fn field(arguments: &Scatter) -> Field {
    arguments.field.unwrap_or(Field::Total)
}

/// Refuses now what could not be written after the run.
pub fn check(arguments: &Scatter, setup: &Setup) -> Result<()> {
    if field(arguments) == Field::Total && (arguments.needs_band() || arguments.field.is_some()) {
        setup.problem.check_total(&setup.probes)?;
    }
    if !arguments.needs_band() {
        return Ok(());
    }
    let Setup { problem, solver, .. } = setup;
    let band = problem.band_with(solver, setup.flight())?;
    problem.check_response(solver, band)?;
    arguments.reverberation.as_ref().map(|_| band.octaves(problem.is_room())).transpose()?;
    if arguments.dry_run {
        state(arguments, band);
    }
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
        || channels as f64 * f64::from(rate) * solver.t_end().max(problem.duration()) > 1e8
    {
        return Err(
            "the WAV file would be too large; take fewer probes or a lower --sample-rate, and check --unit"
                .into(),
        );
    } else if band.high < LOWEST_AUDIBLE {
        log::warn!(
            "the WAV file takes times as seconds, so nothing in it is audible; say what the mesh is in, as in --unit m"
        );
    }
    Ok(())
}

fn state(arguments: &Scatter, band: Band) {
    note(format_args!("the responses are of the {} field, at the frequencies from {band}", field(arguments)));
}

/// From the `scattered` field of a whole run, if any output wants them. All ranks take part.
pub fn respond(
    arguments: &Scatter,
    setup: &Setup,
    solver: &Solver,
    scattered: &Solution,
) -> Result<Option<Response>> {
    if !arguments.needs_band() && arguments.plot.is_none() {
        return Ok(None);
    }
    let response = match setup.problem.response_on_ranks(
        solver,
        scattered.values(),
        &setup.probes,
        (field(arguments), Judged::Apart),
    ) {
        Err(error @ Error::Invalid { .. }) if !arguments.needs_band() => {
            log::warn!("the plot has no spectra: {error}");
            return Ok(None);
        }
        response => response?,
    };
    state(arguments, response.band());
    if response.further_steps() > 0 {
        note(format_args!("what still rang was followed for {} further steps", response.further_steps()));
    }
    Ok(Some(response))
}

/// The plot also shows the `printed` field.
pub fn draft(
    arguments: &Scatter,
    response: Option<&Response>,
    printed: &Solution,
    drafts: &mut Drafts,
) -> Result<()> {
    if let Some((path, response)) = arguments.spectrum.as_ref().zip(response) {
        drafts.write(Some(path), |out| write_spectrum(response, out))?;
    }
    if let Some((path, response)) = arguments.wav.as_ref().zip(response) {
        let rate = arguments.sample_rate.unwrap_or(SAMPLE_RATE);
        let (bytes, start) = (response.wav(rate)?, response.start(rate.into()));
        drafts.write(Some(path), |out| out.write_all(&bytes))?;
        note(format_args!("the first sample of {} is at the time {start:.6e}", path.display()));
    }
    if let Some((path, response)) = arguments.reverberation.as_ref().zip(response) {
        let times = response.reverberation()?;
        drafts.write(Some(path), |out| write_reverberation(&times, out))?;
    }
    if let Some(path) = &arguments.plot {
        let traces = (printed, arguments.field.unwrap_or_default());
        let bytes =
            plot::draw(path, &plot::of_run(traces, response.map(|response| (response, field(arguments)))))?;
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
        for value in response.transfer_functions().map(|function| function[row]) {
            write_gain(value, out)?;
        }
        writeln!(out)?;
    }
    Ok(())
}

/// Three more columns: the real part, the imaginary part and the level.
pub fn write_gain(gain: Complex64, out: &mut dyn Write) -> io::Result<()> {
    write!(out, ",{:.9e},{:.9e},{:.4}", gain.re, gain.im, plot::decibels(gain))
}

fn write_reverberation(
    Reverberation { frequencies, t30, edt, .. }: &Reverberation,
    out: &mut dyn Write,
) -> io::Result<()> {
    let names: String = (1..=t30[0].len()).map(|k| format!(",probe{k}_T30,probe{k}_EDT")).collect();
    writeln!(out, "frequency{names}")?;
    for ((frequency, t30), edt) in frequencies.iter().zip(t30).zip(edt) {
        let times: String = t30.iter().zip(edt).map(|(t30, edt)| format!(",{t30:.4e},{edt:.4e}")).collect();
        writeln!(out, "{frequency}{times}")?;
    }
    Ok(())
}
