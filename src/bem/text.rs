//! The bytes of users' files, and the text in them.

use std::borrow::Cow;
use std::io::{self, Read};
use std::path::Path;

/// No input that can be solved comes near this.
const MAX_FILE_BYTES: u64 = 1 << 30;

/// A whole file. The `remedy` is for one that is too large.
pub(crate) fn load(path: &Path, remedy: &str) -> io::Result<Vec<u8>> {
    let (file, mut bytes) = (std::fs::File::open(path)?, Vec::new());
    if file.metadata()?.len() > MAX_FILE_BYTES
        || file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES
    {
        return Err(io::Error::other(format!("it is larger than 1 GiB; {remedy}")));
    }
    Ok(bytes)
}

/// UTF-8, or what a byte-order mark says. Other bytes, as in the accented letters of Latin-1, become U+FFFD.
pub(crate) fn text_of(bytes: &[u8]) -> Cow<'_, str> {
    encoding_rs::UTF_8.decode(bytes).0
}
