//! Reads words, lines and binary numbers, and knows where it is.

use super::builder::Place;
use super::surface::MeshError;
use crate::bem::text::text_of;
use std::fmt::Display;

#[derive(Clone)]
pub(super) struct Cursor<'a> {
    bytes: &'a [u8],
    position: usize,
    line: usize,
    /// For binary data: whether they are big-endian.
    pub binary: Option<bool>,
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0, line: 1, binary: None }
    }

    pub fn place(&self) -> Place {
        if self.binary.is_some() { Place::Byte(self.position) } else { Place::Line(self.line) }
    }

    pub fn remaining(&self) -> usize {
        self.bytes.len() - self.position
    }

    pub fn unexpected(&self, wanted: impl Display, found: Option<&[u8]>) -> MeshError {
        self.place().error(match found {
            None => format!("the file ends where {wanted} should be; it is truncated"),
            Some(word) => {
                format!("expected {wanted}, found {:?}", String::from_utf8_lossy(&word[..word.len().min(40)]))
            }
        })
    }

    fn take_while(&mut self, wanted: impl Fn(u8) -> bool) -> &'a [u8] {
        let rest = &self.bytes[self.position..];
        let taken = &rest[..rest.iter().position(|&byte| !wanted(byte)).unwrap_or(rest.len())];
        self.position += taken.len();
        taken
    }

    /// Ctrl-Z ends some Windows text files.
    fn is_space(byte: u8) -> bool {
        byte.is_ascii_whitespace() || byte == 0x1a
    }

    /// The next word, on this line or a later one.
    pub fn word(&mut self) -> Option<&'a [u8]> {
        let space = self.take_while(Self::is_space);
        let ends_line =
            |k: &usize| space[*k] == b'\n' || (space[*k] == b'\r' && space.get(k + 1) != Some(&b'\n'));
        self.line += (0..space.len()).filter(ends_line).count();
        Some(self.take_while(|byte| !Self::is_space(byte))).filter(|word| !word.is_empty())
    }

    /// The next word on this line.
    pub fn word_on_line(&mut self) -> Option<&'a [u8]> {
        self.take_while(|byte| byte == b' ' || byte == b'\t');
        Some(self.take_while(|byte| !Self::is_space(byte))).filter(|word| !word.is_empty())
    }

    pub fn skip_line(&mut self) {
        self.take_while(|byte| byte != b'\n' && byte != b'\r');
    }

    /// The rest of the line, as the name of a group; none if it is blank.
    pub fn name(&mut self) -> Option<String> {
        let name = text_of(self.take_while(|byte| byte != b'\n' && byte != b'\r').trim_ascii());
        let bare = name.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(&name);
        (!bare.is_empty()).then(|| bare.replace('\t', " "))
    }

    /// Steps over the one line end that comes before binary data.
    pub fn enter_binary(&mut self) {
        if self.binary.is_some() {
            self.take_while(|byte| byte != b'\n');
            self.position = self.bytes.len().min(self.position + 1);
        }
    }

    pub fn expect(&mut self, keyword: &str) -> Result<(), MeshError> {
        match self.word() {
            Some(word) if word.eq_ignore_ascii_case(keyword.as_bytes()) => Ok(()),
            other => Err(self.unexpected(keyword, other)),
        }
    }

    pub fn parse<T: std::str::FromStr>(&self, word: Option<&[u8]>, wanted: &str) -> Result<T, MeshError> {
        word.and_then(|word| str::from_utf8(word).ok()?.parse().ok())
            .ok_or_else(|| self.unexpected(wanted, word))
    }

    /// A number written as text.
    pub fn text<T: std::str::FromStr>(&mut self, wanted: &str) -> Result<T, MeshError> {
        let word = self.word();
        self.parse(word, wanted)
    }

    /// `N` bytes, in little-endian order.
    pub fn raw<const N: usize>(&mut self, wanted: &str) -> Result<[u8; N], MeshError> {
        let mut bytes =
            *self.bytes[self.position..].first_chunk().ok_or_else(|| self.unexpected(wanted, None))?;
        self.position += N;
        if self.binary == Some(true) {
            bytes.reverse();
        }
        Ok(bytes)
    }

    /// Three coordinates, as text or as doubles.
    pub fn point(&mut self) -> Result<[f64; 3], MeshError> {
        let point = [self.real()?, self.real()?, self.real()?];
        if point.iter().all(|x| x.is_finite()) {
            Ok(point)
        } else {
            Err(self.place().error("a coordinate is NaN or infinite; export the mesh again"))
        }
    }

    pub fn real(&mut self) -> Result<f64, MeshError> {
        if self.binary.is_some() {
            self.raw("a coordinate").map(f64::from_le_bytes)
        } else {
            self.text("a coordinate")
        }
    }
}
