//! One value of a kernel as a file.
//!
//! All fields are little-endian, and of eight bytes but for the last:
//!
//! ```text
//! "parcq K\n", version, Re s, Im s, kind, rows, columns, entries…, CRC-32 of all before it
//! ```
//!
//! An entry is its real and its imaginary part. They go column by column, and those of a sparse matrix each follow their
//! row and their column.

use super::value::{Form, Kind, Value};
use crate::error::{Error, Result};
use num_complex::Complex64;
use std::io::{ErrorKind, Write};
use std::path::Path;

const MAGIC: [u8; 8] = *b"parcq K\n";
const VERSION: u64 = 1;
/// By their numbers in the file.
const KINDS: [Kind; 4] = [Kind::Scalar, Kind::Diagonal, Kind::Sparse, Kind::Dense];

/// The file of the `value` at `s`.
pub(super) fn encode(s: Complex64, value: &Value) -> Result<Vec<u8>> {
    let Form { kind, rows, cols } = Form::of(value);
    let number = KINDS.iter().position(|&known| known == kind).ok_or_else(|| {
        Error::invalid(
            "kernel",
            "an apply-only operator has no entries to keep on disk; return a matrix, or leave out Cached",
        )
    })?;
    let head = [u64::from_le_bytes(MAGIC), VERSION, s.re.to_bits(), s.im.to_bits()];
    let mut bytes = Vec::with_capacity(64 + if kind == Kind::Dense { 16 * rows * cols } else { 0 });
    let mut put = |words: &[u64]| words.iter().for_each(|word| bytes.extend_from_slice(&word.to_le_bytes()));
    put(&head);
    put(&[number, rows, cols].map(|number| number as u64));
    value.for_each_entry(1, |i, j, entry| {
        put(&[i as u64, j as u64][..if kind == Kind::Sparse { 2 } else { 0 }]);
        put(&[entry.re.to_bits(), entry.im.to_bits()]);
    });
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    Ok(bytes)
}

/// The one that ends these `bytes` of a file.
pub(super) fn checksum(bytes: &[u8]) -> u32 {
    bytes.last_chunk().map_or(0, |sum| u32::from_le_bytes(*sum))
}

/// So that the file is whole or absent, however the process ends.
pub(super) fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    let attempt = || {
        let folder = path.parent().unwrap_or(path);
        std::fs::create_dir_all(folder)?;
        let mut file = tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path))?;
        file.write_all(bytes)?;
        file.persist(path).map(drop).map_err(|failure| failure.error)
    };
    attempt().map_err(|error| unusable(path, error))
}

/// The value at `s`, unless its file is absent or damaged.
pub(super) fn read(path: &Path, s: Complex64) -> Result<Option<Value>> {
    let bytes = match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        bytes => bytes.map_err(|error| unusable(path, error))?,
    };
    let whole = bytes.split_last_chunk().filter(|(body, sum)| crc32fast::hash(body).to_le_bytes() == **sum);
    let value = match whole.map_or(&[][..], |(body, _)| body.as_chunks().0) {
        [MAGIC, version, ..] if u64::from_le_bytes(*version) != VERSION => {
            let reason = format!(
                "its format is {}, and this parcq reads {VERSION}, so a later one is needed",
                u64::from_le_bytes(*version)
            );
            return Err(unusable(path, reason));
        }
        [MAGIC, _, re, im, kind, rows, cols, entries @ ..]
            if [*re, *im] == [s.re, s.im].map(f64::to_le_bytes) =>
        {
            let [kind, rows, cols] = [kind, rows, cols].map(whole_number);
            KINDS.get(kind).and_then(|&kind| decode(Form { kind, rows, cols }, entries))
        }
        _ => None,
    };
    if value.is_none() {
        log::warn!("{} is damaged, and is not used", path.display());
    }
    Ok(value)
}

fn decode(form @ Form { kind, rows, cols }: Form, words: &[[u8; 8]]) -> Option<Value> {
    let entries = words.chunks_exact(if kind == Kind::Sparse { 4 } else { 2 });
    let count = if kind == Kind::Dense { rows.checked_mul(cols)? } else { rows };
    if rows == 0 || (kind != Kind::Sparse && entries.len() != count) {
        return None;
    }
    let fill = |add: &mut dyn FnMut(usize, usize, Complex64)| {
        for (k, words) in entries.enumerate() {
            let (place, parts) = words.split_at(words.len() - 2);
            let (i, j) =
                if let [i, j] = place { (whole_number(i), whole_number(j)) } else { (k % rows, k / rows) };
            add(i, j, Complex64::new(f64::from_le_bytes(parts[0]), f64::from_le_bytes(parts[1])));
        }
    };
    Value::from_entries(form, fill).ok()
}

fn whole_number(word: &[u8; 8]) -> usize {
    u64::from_le_bytes(*word) as usize
}

pub(super) fn unusable(path: &Path, reason: impl std::fmt::Display) -> Error {
    Error::invalid(
        "folder",
        format!("{} cannot be used: {reason}; mend that, or give Cached another folder", path.display()),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_comes_back_and_no_damage_passes() {
        let (folder, s) = (tempfile::tempdir().unwrap(), Complex64::new(0.5, -2.0));
        let path = folder.path().join("value");
        for kind in KINDS {
            let (rows, cols) = [(1, 1), (2, 2), (2, 3), (2, 3)][kind as usize];
            let fill =
                |add: &mut dyn FnMut(_, _, _)| (0..rows).for_each(|i| add(i, cols - rows + i, s + i as f64));
            let bytes = encode(s, &Value::from_entries(Form { kind, rows, cols }, fill).unwrap()).unwrap();
            write(&path, &bytes).unwrap();
            assert_eq!(encode(s, &read(&path, s).unwrap().unwrap()).unwrap(), bytes);
            assert!(read(&path, s.conj()).unwrap().is_none());
            for k in 0..bytes.len() {
                let mut flipped = bytes.clone();
                flipped[k] ^= 4;
                for damaged in [&flipped[..], &bytes[..k]] {
                    write(&path, damaged).unwrap();
                    assert!(read(&path, s).unwrap().is_none(), "{kind:?}, byte {k}");
                }
            }
        }
        let mut later = [MAGIC, 2u64.to_le_bytes()].concat();
        later.extend(crc32fast::hash(&later).to_le_bytes());
        write(&path, &later).unwrap();
        assert!(read(&path, s).unwrap_err().to_string().contains("a later one"));
    }
}
