//! A kernel whose values are kept on disk.
//!
//! No file can tell whether a function is still the same. So each computation first evaluates the kernel at one spare
//! frequency. That *witness* picks the subfolder whose values it may use.

use super::transfer::{Computation, Kernel};
use super::value::{Form, Value};
use super::value_file::{encode, read, unusable, write};
use crate::error::{CallbackError, Result};
use crate::runtime::ranks::Ranks;
use crate::runtime::threads;
use num_complex::Complex64;
use std::io::ErrorKind;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError, Weak};

/// Sums on several threads round differently each time. So an entry is the same within these shares of itself and of the
/// largest.
const SAME_ENTRY: [f64; 2] = [1e-14, 1e-15];
const WITNESS: &str = "witness";

/// A kernel that keeps its values in a folder, so that a second run, new data or a job that was killed do not pay again.
///
/// Each call of a [`Solver`](crate::Solver) evaluates the kernel once, to see whether it has changed. If it has, its
/// values go to a new subfolder. Outside such a call, or hidden inside a closure, it is the plain kernel.
///
/// ```
/// use parcq::{Complex64, Method, Solver, kernels::Cached};
///
/// let folder = tempfile::tempdir()?;
/// let kernel = Cached::new(|s: Complex64| 2.0 + (-s).exp(), folder.path());
/// let solver = Solver::new(Method::Radau(3), 10.0, 50);
/// assert!(solver.solve(&kernel, |t| t.sin().powi(4))?.stats().evaluations > 50);
/// assert_eq!(solver.solve(&kernel, |t| t.powi(4))?.stats().evaluations, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Cached<K> {
    kernel: K,
    folder: PathBuf,
    /// The latest computation, and its subfolder once the witness has picked that.
    current: Mutex<(Weak<Computation>, Option<PathBuf>)>,
}

impl<K: Kernel> Cached<K> {
    /// The `folder` is made when it is first needed. Several kernels and processes may share it.
    pub fn new(kernel: K, folder: impl Into<PathBuf>) -> Self {
        Self { kernel, folder: folder.into(), current: Mutex::default() }
    }

    /// The computation that is under way, if any, with its subfolder.
    fn place(&self) -> Result<Option<(Arc<Computation>, PathBuf)>, CallbackError> {
        let (latest, known) = self.current.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let Some(computation) = latest.upgrade() else { return Ok(None) };
        if let Some(subfolder) = known {
            return Ok(Some((computation, subfolder)));
        }
        let s = computation.witness;
        let witness = self.kernel.evaluate_many(&[s]).pop().ok_or("the kernel returned no value")??;
        computation.saved.fetch_sub(1, Relaxed);
        let subfolder = self.subfolder(s, &witness)?;
        *self.current.lock().unwrap_or_else(PoisonError::into_inner) = (latest, Some(subfolder.clone()));
        Ok(Some((computation, subfolder)))
    }

    /// That of the kernel which has this `witness` at `s`.
    fn subfolder(&self, s: Complex64, witness: &Value) -> Result<PathBuf> {
        let (bytes, prefix) = (encode(s, witness)?, name_of(s));
        let entries = match self.folder.read_dir() {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            entries => entries.and_then(Iterator::collect).map_err(|error| unusable(&self.folder, error))?,
        };
        let named = entries.iter().filter(|entry| entry.file_name().to_string_lossy().starts_with(&prefix));
        let mut others = Vec::from_iter(named.map(|entry| entry.path()));
        others.sort();
        let noise = self.kernel.properties().noise;
        for other in &others {
            if read(&other.join(WITNESS), s)?.is_some_and(|known| are_same(&known, witness, noise)) {
                return Ok(other.clone());
            }
        }
        // Ranks that begin together choose the same name. Whatever has that name already is another kernel's, or damaged.
        let checksum = crc32fast::hash(&bytes[..bytes.len() - size_of::<u32>()]);
        let mut path = self.folder.join(format!("{prefix}-{checksum:08x}"));
        while others.contains(&path) && path.join(WITNESS).exists() && !holds(&path.join(WITNESS), &bytes) {
            path.as_mut_os_string().push("+");
        }
        log::info!("no values of this kernel are known; keeping them in {}", path.display());
        write(&path.join(WITNESS), &bytes).map(|()| path)
    }

    fn values_at(
        &self,
        frequencies: &[Complex64],
    ) -> Result<Vec<Result<Value, CallbackError>>, CallbackError> {
        let Some((computation, subfolder)) = self.place()? else {
            return Ok(self.kernel.evaluate_many(frequencies));
        };
        let path = |s: Complex64| subfolder.join(name_of(s));
        let mut values: Vec<_> = frequencies.iter().map(|&s| read(&path(s), s)).collect::<Result<_>>()?;
        let missing = Vec::from_iter((0..values.len()).filter(|&k| values[k].is_none()));
        computation.saved.fetch_add((values.len() - missing.len()) as isize, Relaxed);
        // A job that is killed loses no more than the values that were being made.
        for places in missing.chunks(if self.kernel.properties().serial { 1 } else { threads() }) {
            let made = self.kernel.evaluate_many(&Vec::from_iter(places.iter().map(|&k| frequencies[k])));
            for (&k, value) in places.iter().zip(made) {
                let (s, value) = match value {
                    Ok(value) => (frequencies[k], value),
                    error => {
                        return Ok(values
                            .into_iter()
                            .map_while(|value| value.map(Ok))
                            .chain([error])
                            .collect());
                    }
                };
                if value.is_finite() {
                    write(&path(s), &encode(s, &value)?)?;
                }
                values[k] = Some(value);
            }
        }
        Ok(values.into_iter().map_while(|value| value.map(Ok)).collect())
    }
}

impl<K: Kernel> Kernel for Cached<K> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.evaluate_many(&[s]).pop().ok_or("the kernel returned no value")?
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        self.values_at(frequencies).unwrap_or_else(|error| vec![Err(error)])
    }

    fn wrapped(&self) -> Option<&dyn Kernel> {
        Some(&self.kernel)
    }

    /// A file holds a whole value.
    fn rows(&self, _: Range<usize>, _: &Ranks) -> Option<Box<dyn Kernel + '_>> {
        None
    }

    fn take_part(&self, computation: &Arc<Computation>) {
        *self.current.lock().unwrap_or_else(PoisonError::into_inner) = (Arc::downgrade(computation), None);
    }
}

fn name_of(s: Complex64) -> String {
    format!("{:016x}{:016x}", s.re.to_bits(), s.im.to_bits())
}

fn holds(path: &Path, bytes: &[u8]) -> bool {
    std::fs::read(path).is_ok_and(|found| found == bytes)
}

/// Whether two values differ by no more than rounding and this relative `noise`.
fn are_same(known: &Value, new: &Value, noise: f64) -> bool {
    let (mut entries, largest) = (Vec::new(), known.largest_entry());
    known.for_each_entry(1, |_, _, entry| entries.push(entry));
    let (mut entries, mut is_same) = (entries.into_iter(), Form::of(known) == Form::of(new));
    new.for_each_entry(1, |_, _, entry| {
        let allowed = (SAME_ENTRY[0] + noise) * entry.l1_norm() + SAME_ENTRY[1] * largest;
        is_same &= entries.next().is_some_and(|known| (known - entry).l1_norm() <= allowed);
    });
    let has_same_pattern = match (known, new) {
        (Value::Sparse(known), Value::Sparse(new)) => {
            (known.col_ptr(), known.row_idx()) == (new.col_ptr(), new.row_idx())
        }
        _ => true,
    };
    is_same && has_same_pattern
}
