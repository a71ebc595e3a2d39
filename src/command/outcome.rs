//! How the parts of the command fail, and what they tell on the way.

use std::io::Write;

/// Any error, whose message is printed.
pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Says what the command has chosen.
pub fn note(text: std::fmt::Arguments<'_>) {
    _ = writeln!(std::io::stderr(), "note: {text}");
}
