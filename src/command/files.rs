//! Output files that appear all together, whole, or not at all.

use super::outcome::Result;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Component, Path, PathBuf};
use tempfile::TempPath;

/// Fails now, rather than after a long run, if `path` cannot be written.
pub fn check_writable(path: &Path) -> Result<()> {
    let text = path.to_string_lossy();
    if path.is_dir()
        || text.ends_with(std::path::is_separator)
        || text.ends_with("/.")
        || text.ends_with("/..")
    {
        return Err(format!("{} is a folder; give a file name", path.display()).into());
    } else if !is_stream(path) {
        // A name that is too long shows only when it is used.
        let absent = path.metadata().err().filter(|error| error.kind() != io::ErrorKind::NotFound);
        absent
            .map_or_else(|| draft(&resolve(path)).map(drop), Err)
            .map_err(|error| cannot_write(path, &error))?;
    }
    Ok(())
}

/// Fails now unless all `outputs` can be written, and are apart from each other and from the [resolved](resolve) paths that
/// are `taken`. Some folders are yet `to_be_made`.
pub fn check_apart(mut taken: Vec<PathBuf>, outputs: Vec<PathBuf>, to_be_made: &[&Path]) -> Result<()> {
    for path in outputs {
        let resolved = resolve(&path);
        if taken.contains(&resolved) && !is_stream(&path) {
            let path = path.display();
            return Err(format!(
                "{path} is named twice among the inputs and the outputs; give each its own file"
            )
            .into());
        } else if !resolved.parent().is_some_and(|parent| to_be_made.contains(&parent)) {
            check_writable(&path)?;
        }
        taken.push(resolved);
    }
    Ok(())
}

/// Fails now if `folder` cannot be made and written in. Leaves nothing behind.
pub fn check_folder(folder: &Path) -> Result<()> {
    draft(&resolve(folder).join("file")).map(drop).or_else(|error| match resolve(folder).parent() {
        Some(parent) if error.kind() == io::ErrorKind::NotFound => check_folder(parent),
        _ => Err(cannot_write(folder, &error).into()),
    })
}

/// Files that are written beside their places, and then moved there together.
#[derive(Default)]
pub struct Drafts {
    files: Vec<(TempPath, PathBuf)>,
    /// What goes to streams, which cannot be taken back. No path stands for standard output.
    streams: Vec<(Option<PathBuf>, Vec<u8>)>,
}

impl Drafts {
    pub fn write(
        &mut self,
        path: Option<&Path>,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let Some(path) = path.filter(|path| !is_stream(path)) else {
            let mut bytes = Vec::new();
            content(&mut bytes)?;
            self.streams.push((path.map(Into::into), bytes));
            return Ok(());
        };
        check_writable(path)?;
        let target = resolve(path);
        let fill = || {
            let draft = draft(&target)?;
            let mut out = BufWriter::new(draft.as_file());
            content(&mut out).and_then(|()| out.flush())?;
            drop(out);
            if let Ok(old) = target.metadata() {
                draft.as_file().set_permissions(old.permissions())?;
            }
            Ok(draft.into_temp_path())
        };
        self.files.push((fill().map_err(|error| cannot_write(path, &error))?, target));
        Ok(())
    }

    /// The streams go first, since they may still fail.
    pub fn commit(self) -> Result<()> {
        for (path, bytes) in self.streams {
            let sent = match &path {
                Some(path) if is_same_file(path, io::stderr()) && !is_same_file(path, io::stdout()) => {
                    io::stderr().write_all(&bytes)
                }
                Some(path) if !is_same_file(path, io::stdout()) => {
                    File::options().append(true).open(path).and_then(|mut file| file.write_all(&bytes))
                }
                _ => io::stdout().write_all(&bytes).and_then(|()| io::stdout().flush()),
            };
            // A reader that has seen enough, as `head` may have, is no error.
            if let Some(error) = sent.err().filter(|error| error.kind() != io::ErrorKind::BrokenPipe) {
                return Err(
                    cannot_write(path.as_deref().unwrap_or("to standard output".as_ref()), &error).into()
                );
            }
        }
        for (draft, target) in self.files {
            draft.persist(&target).map_err(|failure| cannot_write(&target, &failure.error))?;
        }
        Ok(())
    }
}

/// Where the results of a run that stopped early go: `field.csv` becomes `field.partial.csv`.
pub fn partial(path: &Path) -> PathBuf {
    marked(path, "partial")
}

/// With a `mark` before the extension, unless it is a stream.
pub fn marked(path: &Path, mark: &str) -> PathBuf {
    match path.extension() {
        _ if is_stream(path) => path.into(),
        Some(extension) => path.with_extension(mark).with_added_extension(extension),
        None => path.with_extension(mark),
    }
}

/// The absolute path, through any links, of a file that need not exist yet.
pub fn resolve(path: &Path) -> PathBuf {
    fn through_links(path: &Path, links: usize) -> PathBuf {
        let mut resolved = PathBuf::new();
        for component in path.components() {
            if component == Component::ParentDir {
                resolved.pop();
                continue;
            }
            let next = resolved.join(component);
            resolved = match next.read_link() {
                Ok(target) if links > 0 => through_links(&resolved.join(target), links - 1),
                _ => next,
            };
        }
        resolved
    }
    through_links(&std::path::absolute(path).unwrap_or_else(|_| path.into()), 8)
}

/// A device, a pipe, or a file that this process was given open, as by `>> log`. None may be replaced.
pub fn is_stream(path: &Path) -> bool {
    let by_descriptor = std::path::absolute(path)
        .is_ok_and(|path| path.starts_with("/dev/fd") || path.starts_with("/proc/self/fd"));
    path.metadata().is_ok_and(|found| !found.is_dir() && (by_descriptor || !found.is_file()))
        || is_same_file(path, io::stdout())
        || is_same_file(path, io::stderr())
}

#[cfg(unix)]
fn is_same_file(path: &Path, stream: impl std::os::fd::AsFd) -> bool {
    use std::os::unix::fs::MetadataExt;
    let identity = |found: std::fs::Metadata| (found.dev(), found.ino());
    let open = stream.as_fd().try_clone_to_owned().and_then(|descriptor| File::from(descriptor).metadata());
    open.is_ok_and(|open| path.metadata().is_ok_and(|named| identity(named) == identity(open)))
}

#[cfg(not(unix))]
fn is_same_file<S>(_: &Path, _: S) -> bool {
    false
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
