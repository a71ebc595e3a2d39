//! The `parcq` command, for its binary and for the Python package. It is not meant for other callers.

mod outcome;
mod files;
mod arguments;
mod launch;
mod progress;
mod materials;
mod setup;
mod fit;
mod vtk;
mod plot;
mod responses;
mod far_field;
mod checks;
mod rescue;
mod scatter;
mod head;

use crate::Ranks;
use arguments::{Command, Job};
use clap::Parser;
pub use head::SofaWriter;
use outcome::{Result, fall_silent, say};
use rescue::Saved;
use std::ffi::OsString;
use std::path::Path;

/// Runs a command line, which starts with the program's name, and returns the exit code. It takes Ctrl-C over.
pub fn run(line: impl IntoIterator<Item = OsString>) -> u8 {
    run_with(Vec::from_iter(line), None, None)
}

/// The same. If several processes were launched, `join` gives their ranks, in place of the feature `mpi`. Without a
/// writer for `sofa` files, those are refused.
pub fn run_with(line: Vec<OsString>, join: Option<launch::Join<'_>>, sofa: Option<&dyn SofaWriter>) -> u8 {
    let words = Vec::from_iter(line.iter().map(|word| word.to_string_lossy().into_owned()));
    let asked = match Command::try_parse_from(&line) {
        Ok(Command { job }) => job,
        Err(error) => {
            _ = error.print();
            return if error.use_stderr() { 2 } else { 0 };
        }
    };
    let on_ranks = |ranks: Ranks| {
        if ranks.rank() > 0 {
            fall_silent();
        }
        let job = || {
            ranks.require_same(|| words[1..].join(", "))?;
            match &asked {
                Job::Scatter(arguments) => scatter::run(arguments, &words, &ranks),
                Job::Hrtf(arguments) => head::run(arguments, sofa, &ranks),
                Job::Recover { density } => recover(density, &ranks),
            }
        };
        let Err(error) = ranks.together(job) else { return 0 };
        say(format_args!("error: {error}"));
        if progress::interrupted_on_any(&ranks) { 130 } else { 1 }
    };
    let alone = matches!(&asked, Job::Scatter(arguments) if arguments.ranks == Some(1));
    launch::with_ranks(alone, join, on_ranks).unwrap_or_else(|error| {
        say(format_args!("error: {error}"));
        1
    })
}

fn recover(path: &Path, ranks: &Ranks) -> Result<()> {
    let saved = Saved::read(path)?;
    let Job::Scatter(mut arguments) = Command::try_parse_from(saved.line())?.job else {
        return Err("the density does not come from parcq scatter".into());
    };
    // Any number of processes can do this.
    arguments.ranks = None;
    scatter::recover(&arguments, saved, ranks)
}
