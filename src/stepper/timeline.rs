//! What a solution holds beyond values on an equal grid: its own times, their errors, and the polynomials in between.

use crate::algebra::peak;
use crate::algebra::piece::evaluate;
use crate::error::{Error, Result};

/// In real numbers.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Timeline {
    pub times: Vec<f64>,
    /// One for each value, or none.
    pub errors: Vec<f64>,
    pub error_estimate: Option<f64>,
    /// The ends of the steps, and the Legendre coefficients of each; or none.
    pub knots: Vec<f64>,
    pub coefficients: Vec<f64>,
    pub event: Option<(f64, Vec<f64>)>,
}

impl Timeline {
    /// Writes the dense output at `t`. Where the solution jumps, that is the value from before.
    pub fn interpolate(&self, t: f64, out: &mut [f64]) -> Result<()> {
        let [first, .., last] = self.knots[..] else {
            let reason = format!("{t} is not among the times that were kept; ask for dense_output");
            return Err(Error::invalid("time", reason));
        };
        let last = self.event.as_ref().map_or(last, |event| event.0);
        if !(first..=last).contains(&t) {
            return Err(Error::invalid(
                "time",
                format!("{t} is outside the solution, from {first} to {last}"),
            ));
        }
        let (step, length) = (
            self.knots[1..].partition_point(|&end| end < t),
            self.coefficients.len() / (self.knots.len() - 1),
        );
        let position = (t - self.knots[step]) / (self.knots[step + 1] - self.knots[step]);
        evaluate(&self.coefficients[step * length..][..length], position, out);
        Ok(())
    }

    /// Takes these `errors` into the estimate, if there are any.
    pub fn count_errors(&mut self, errors: &[f64]) {
        if !errors.is_empty() {
            self.error_estimate = Some(peak(errors).max(self.error_estimate.unwrap_or(0.0)));
        }
    }

    /// Drops all after the first `count` times, of `width` numbers each.
    pub fn truncate(&mut self, count: usize, width: usize) {
        self.times.truncate(count);
        self.errors.truncate(count * width);
        self.event.take_if(|(t, _)| self.times.last() != Some(t));
        self.error_estimate = self.error_estimate.map(|_| peak(&self.errors));
        let length = self.coefficients.len() / self.knots.len().saturating_sub(1).max(1);
        let kept = self.knots.partition_point(|&t| self.times.last().is_some_and(|&last| t < last)) + 1;
        self.knots.truncate(kept);
        self.coefficients.truncate((kept - 1) * length);
    }
}
