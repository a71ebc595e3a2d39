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

/// Drops a byte-order mark, and turns UTF-16 into UTF-8.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, [u8]> {
    let utf16 = |units: &[u8], read: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = units.as_chunks().0.iter().map(|&pair| read(pair)).collect();
        Cow::Owned(String::from_utf16_lossy(&units).into_bytes())
    };
    match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => Cow::Borrowed(rest),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ => Cow::Borrowed(bytes),
    }
}

/// UTF-8 where the bytes are that, and otherwise Latin-1, as older programs write.
pub(crate) fn text_of(bytes: &[u8]) -> String {
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), Into::into)
}
