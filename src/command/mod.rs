//! The `parcq` command, for its binary and for the Python package. It is not meant for other callers.

mod outcome;
mod arguments;
mod files;
mod progress;
mod materials;
mod setup;
mod fit;
mod vtk;
mod plot;
mod responses;
mod scatter;

use arguments::{Command, Job};
use clap::Parser;
use std::ffi::OsString;
use std::io::Write;

/// Runs a command line, which starts with the program's name, and returns the exit code. It takes Ctrl-C over.
pub fn run(line: impl IntoIterator<Item = OsString>) -> u8 {
    let arguments = match Command::try_parse_from(line) {
        Ok(Command { job: Job::Scatter(arguments) }) => arguments,
        Err(error) => {
            _ = error.print();
            return if error.use_stderr() { 2 } else { 0 };
        }
    };
    let Err(error) = scatter::run(&arguments) else { return 0 };
    _ = writeln!(std::io::stderr(), "error: {error}");
    if progress::interrupted() { 130 } else { 1 }
}
