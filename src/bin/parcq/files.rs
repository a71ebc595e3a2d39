//! Output files that appear whole or not at all.

use crate::Result;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

/// Fails now, rather than after a long run, if `path` cannot be written.
pub fn check_writable(path: &Path) -> Result<()> {
    if path.is_dir() {
        return Err(format!("{} is a folder; give a file name", path.display()).into());
    } else if !is_special(path) {
        draft(&resolve(path)).map_err(|error| cannot_write(path, &error))?;
    }
    Ok(())
}

/// Writes beside `path`, then moves the result over it.
pub fn write(path: &Path, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let fill = |file: &File| {
        let mut out = BufWriter::new(file);
        content(&mut out).and_then(|()| out.flush())
    };
    let replace = || {
        if is_special(path) {
            return fill(&File::create(path)?);
        }
        let target = resolve(path);
        let draft = draft(&target)?;
        fill(draft.as_file())?;
        if let Ok(old) = target.metadata() {
            draft.as_file().set_permissions(old.permissions())?;
        }
        draft.persist(target).map(drop).map_err(|failure| failure.error)
    };
    replace().map_err(|error| cannot_write(path, &error).into())
}

/// Where the results of a run that stopped early go: `field.csv` becomes `field.partial.csv`.
pub fn partial(path: &Path) -> PathBuf {
    match path.extension() {
        _ if is_special(path) => path.into(),
        Some(extension) => path.with_extension("partial").with_added_extension(extension),
        None => path.with_extension("partial"),
    }
}

/// The absolute path, through any links.
pub fn resolve(path: &Path) -> PathBuf {
    path.canonicalize().or_else(|_| std::path::absolute(path)).unwrap_or_else(|_| path.into())
}

/// A device or a pipe, which cannot be replaced.
fn is_special(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

fn draft(target: &Path) -> io::Result<tempfile::NamedTempFile> {
    // Made like any other file, so that it gets the usual permissions.
    tempfile::Builder::new()
        .prefix(".parcq")
        .make_in(target.parent().unwrap_or(target), |path| File::create_new(path))
}

fn cannot_write(path: &Path, error: &io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}
