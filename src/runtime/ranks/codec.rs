//! Texts and errors as numbers, which is all that messages carry.

use crate::error::{Error, Place};
use num_complex::Complex64;

/// Ends each text of an error. No byte has this value.
const END: f64 = -1.0;

pub(super) fn encode_text(text: &str) -> impl Iterator<Item = f64> {
    text.bytes().map(f64::from)
}

pub(super) fn decode_text(numbers: &[f64]) -> String {
    String::from_utf8_lossy(&Vec::from_iter(numbers.iter().map(|&byte| byte as u8))).into()
}

/// The kind, four numbers and two texts.
pub(super) fn encode(error: &Error) -> Vec<f64> {
    let at = |place: &Place| match *place {
        Place::Kernel(s) => [0.0, s.re, s.im, 0.0],
        Place::Data(t) => [1.0, t, 0.0, 0.0],
        Place::Reaction(t) => [2.0, t, 0.0, 0.0],
        Place::Integrand(t) => [3.0, t, 0.0, 0.0],
        Place::KernelInTime(t) => [4.0, t, 0.0, 0.0],
        Place::Event(t) => [5.0, t, 0.0, 0.0],
        Place::Callback(t) => [6.0, t, 0.0, 0.0],
    };
    let none = [0.0; 4];
    let source;
    let (kind, numbers, texts): (u8, [f64; 4], [&str; 2]) = match error {
        Error::Invalid { name, reason } => (0, none, [name, reason]),
        Error::Unstable { method, needed, declared } => (1, [*needed, *declared, 0.0, 0.0], [method, ""]),
        Error::Callback { place, source: own } => {
            source = own.to_string();
            (2, at(place), [&source, ""])
        }
        Error::NotFinite { place } => (3, at(place), ["", ""]),
        Error::Shape { place, expected, found } => (4, at(place), [expected, found]),
        Error::NotReal { frequency: s, mismatch } => (5, [*mismatch, s.re, s.im, 0.0], ["", ""]),
        Error::OutsideClass { symptom, remedy } => (6, none, [symptom, remedy]),
        Error::Singular { frequency: s } => (7, [0.0, s.re, s.im, 0.0], ["", ""]),
        Error::Overflow { step, time } => (8, [*step as f64, *time, 0.0, 0.0], ["", ""]),
        Error::Growth { step, time, cause } => (9, [*step as f64, *time, 0.0, 0.0], [cause, ""]),
        Error::Newton { step, time, residual } => (10, [*step as f64, *time, *residual, 0.0], ["", ""]),
        Error::Krylov { frequency: s, residual, iterations } => {
            (11, [*residual, s.re, s.im, *iterations as f64], ["", ""])
        }
        Error::Memory { needed, limit, ranks } => {
            (12, [*needed as f64, *limit as f64, ranks.unwrap_or(0) as f64, 0.0], ["", ""])
        }
        Error::Interrupted => (13, none, ["", ""]),
        Error::Ranks { reason } => (14, none, [reason, ""]),
        Error::Stalled { step, time, cause } => (15, [*step as f64, *time, 0.0, 0.0], [cause, ""]),
        Error::Accuracy { steps, excess, cause } => (16, [*steps as f64, *excess, 0.0, 0.0], [cause, ""]),
    };
    let texts = texts.into_iter().flat_map(|text| encode_text(text).chain([END]));
    [kind.into()].into_iter().chain(numbers).chain(texts).collect()
}

/// A callback's own error comes back as its text.
pub(super) fn decode(numbers: &[f64]) -> Error {
    let ([kind, a, b, c, d], mut texts) =
        (std::array::from_fn(|k| numbers[k]), numbers[5..].split(|&byte| byte == END).map(decode_text));
    let [first, second] = [(); 2].map(|()| texts.next().unwrap_or_default());
    let (frequency, step, time) = (Complex64::new(b, c), a as usize, b);
    let place = match a as u8 {
        0 => Place::Kernel(frequency),
        1 => Place::Data(b),
        2 => Place::Reaction(b),
        3 => Place::Integrand(b),
        4 => Place::KernelInTime(b),
        5 => Place::Event(b),
        _ => Place::Callback(b),
    };
    match kind as u8 {
        0 => Error::Invalid { name: first.leak(), reason: second },
        1 => Error::Unstable { method: first, needed: a, declared: b },
        2 => Error::Callback { place, source: first.into() },
        3 => Error::NotFinite { place },
        4 => Error::Shape { place, expected: first, found: second },
        5 => Error::NotReal { frequency, mismatch: a },
        6 => Error::OutsideClass { symptom: first, remedy: second.leak() },
        7 => Error::Singular { frequency },
        8 => Error::Overflow { step, time },
        9 => Error::Growth { step, time, cause: first },
        10 => Error::Newton { step, time, residual: c },
        11 => Error::Krylov { frequency, residual: a, iterations: d as usize },
        12 => Error::Memory { needed: a as u64, limit: b as u64, ranks: (c > 0.0).then_some(c as usize) },
        13 => Error::Interrupted,
        15 => Error::Stalled { step, time, cause: first },
        16 => Error::Accuracy { steps: step, excess: b, cause: first },
        _ => Error::Ranks { reason: first },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_error_arrives_as_it_left() {
        let (frequency, text) = (Complex64::new(0.3, -7.0), || String::from("größer\0"));
        let errors = [
            Error::invalid("tol", text()),
            Error::Unstable { method: text(), needed: 0.5, declared: 0.25 },
            Error::Callback { place: Place::Kernel(frequency), source: text().into() },
            Error::NotFinite { place: Place::Data(0.5) },
            Error::NotFinite { place: Place::Integrand(0.5) },
            Error::shape(Place::Reaction(2.0), "one", text()),
            Error::NotReal { frequency, mismatch: 1e-3 },
            Error::OutsideClass { symptom: text(), remedy: "declare" },
            Error::Singular { frequency },
            Error::Overflow { step: 3, time: 0.1 },
            Error::Growth { step: 4, time: 0.2, cause: text() },
            Error::Newton { step: 5, time: 0.3, residual: f64::INFINITY },
            Error::Krylov { frequency, residual: 0.9, iterations: 17 },
            Error::Memory { needed: 1 << 40, limit: 77, ranks: Some(9) },
            Error::Stalled { step: 6, time: 0.4, cause: text() },
            Error::Accuracy { steps: 64, excess: 2.5, cause: text() },
            Error::NotFinite { place: Place::Event(0.5) },
            Error::Interrupted,
            Error::Ranks { reason: text() },
        ];
        for error in errors {
            assert_eq!(format!("{:?}", decode(&encode(&error))), format!("{error:?}"));
        }
    }
}
