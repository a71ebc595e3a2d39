//! A kernel whose values are kept on disk.
//!
//! No file can tell whether a function is still the same. So each computation first evaluates the kernel at two spare
//! frequencies. Those *witnesses* pick the subfolder whose values it may use.

use super::transfer::{Computation, Kernel};
use super::value::{Form, Value};
use super::value_file::{checksum, encode, read, unusable, write};
use crate::error::{CallbackError, Result};
use crate::runtime::ranks::Ranks;
use crate::runtime::threads;
use num_complex::Complex64;
use std::io::ErrorKind;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError, Weak};

/// Sums on several threads round differently each time, so an entry is the same within this share. Each is judged by its
/// own size, as it may have its own units.
const SAME_ENTRY: f64 = 1e-12;
const WITNESSES: [&str; 2] = ["low-witness", "high-witness"];

/// A kernel that keeps its values in a folder, so that a second run, new data or a job that was killed do not pay again.
///
/// Each call of a [`Solver`](crate::Solver) evaluates the kernel twice, to see whether it has changed. If it has, its
/// values go to a new subfolder. Outside such a call, or hidden inside a closure, it is the plain kernel.
///
/// ```
/// use parcq::{Complex64, Method, Solver, kernels::Cached};
///
/// let folder = tempfile::tempdir()?;
/// let kernel = Cached::new(|s: Complex64| 2.0 + (-s).exp(), folder.path());
/// let solver = Solver::new(Method::Radau(3), 10.0, 50);
/// assert!(solver.solve(&kernel, |t| t.sin().powi(4))?.stats().evaluations > 50);
/// assert_eq!(solver.solve(&kernel, |t| t.powi(4))?.stats().evaluations, 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Cached<K> {
    kernel: K,
    folder: PathBuf,
    /// The latest computation, and its subfolder once the witnesses have picked that.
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
        let values: Vec<_> =
            self.kernel.evaluate_many(&computation.witnesses).into_iter().collect::<Result<_, _>>()?;
        if values.len() < WITNESSES.len() {
            return Err("the kernel returned too few values".into());
        }
        computation.saved.fetch_sub(WITNESSES.len() as isize, Relaxed);
        let subfolder = self.subfolder(computation.witnesses, &values)?;
        *self.current.lock().unwrap_or_else(PoisonError::into_inner) = (latest, Some(subfolder.clone()));
        Ok(Some((computation, subfolder)))
    }

    /// That of the kernel which has these `values` at the `frequencies` of the witnesses.
    fn subfolder(&self, frequencies: [Complex64; 2], values: &[Value]) -> Result<PathBuf> {
        let (witnesses, prefix) =
            (|| WITNESSES.into_iter().zip(frequencies).zip(values), name_of(frequencies[1]));
        let entries = match self.folder.read_dir() {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            entries => entries.and_then(Iterator::collect).map_err(|error| unusable(&self.folder, error))?,
        };
        let named = entries.iter().filter(|entry| entry.file_name().to_string_lossy().starts_with(&prefix));
        let mut others = Vec::from_iter(named.map(|entry| entry.path()));
        others.sort();
        let noise = self.kernel.properties().noise;
        // Whether each witness of a subfolder agrees, unless it is absent or damaged.
        let verdicts = |subfolder: &Path| -> Result<Vec<Option<bool>>> {
            let judge = |((name, s), new)| {
                Ok(read(&subfolder.join(name), s)?.map(|known| are_same(&known, new, noise)))
            };
            witnesses().map(judge).collect()
        };
        for other in others {
            if verdicts(&other)? == [Some(true); 2] {
                return Ok(other);
            }
        }
        // Ranks that begin together choose the same name, and so does a kernel whose witness was damaged.
        let mut name = prefix;
        for ((_, s), value) in witnesses() {
            name += &format!("-{:08x}", checksum(&encode(s, value)?));
        }
        while verdicts(&self.folder.join(&name))?.contains(&Some(false)) {
            name.push('+');
        }
        let path = self.folder.join(name);
        log::info!("keeping the values of this kernel in {}", path.display());
        witnesses()
            .try_for_each(|((name, s), value)| write(&path.join(name), &encode(s, value)?))
            .map(|()| path)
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

/// Whether two values differ by no more than rounding and this relative `noise`.
fn are_same(known: &Value, new: &Value, noise: f64) -> bool {
    let mut entries = Vec::new();
    known.for_each_entry(1, |_, _, entry| entries.push(entry));
    let (mut entries, mut is_same) = (entries.into_iter(), Form::of(known) == Form::of(new));
    new.for_each_entry(1, |_, _, entry| {
        let allowed = (SAME_ENTRY + noise) * entry.l1_norm();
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
