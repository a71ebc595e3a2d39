//! Errors as bytes.

use crate::error::Error;

pub(super) fn encode(error: &Error) -> Vec<u8> {
    postcard::to_allocvec(error).expect("an error is made of numbers and texts")
}

/// A callback's error comes back as its text. The bytes are never freed, since some texts of an error are `'static`.
pub(super) fn decode(bytes: Vec<u8>) -> Error {
    postcard::from_bytes(bytes.leak()).unwrap_or_else(|_| Error::Ranks { reason: "a rank has failed".into() })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Place;
    use num_complex::Complex64;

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
            assert_eq!(format!("{:?}", decode(encode(&error))), format!("{error:?}"));
        }
    }
}
