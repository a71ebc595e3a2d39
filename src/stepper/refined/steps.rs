//! A solution on equal steps, as polynomials.

use crate::algebra::add_scaled;
use crate::algebra::piece::{MOST_TERMS, Piece, evaluate, gauss, legendre};
use crate::error::Result;
use crate::stepper::interface::Output;
use crate::stepper::pieces::DenseOutput;
use crate::stepper::solution::Solution;
use std::ops::Range;

/// A start that no step resolves comes from infinity if it is so many times the last value.
const UNBOUNDED: f64 = 1e2;

/// The polynomials of a solution's steps.
pub(crate) struct Pieces<'s> {
    solution: &'s Solution,
    dense: DenseOutput,
}

impl<'s> Pieces<'s> {
    pub fn new(solution: &'s Solution) -> Self {
        Self { solution, dense: DenseOutput::new(solution) }
    }

    /// From the grid point `n` to the next.
    pub fn of_step(&mut self, n: usize) -> &Piece {
        self.dense.of_step(self.solution, n)
    }

    pub fn time(&self, n: usize) -> f64 {
        self.solution.time(n)
    }

    pub fn step(&self) -> f64 {
        self.solution.t_end / self.solution.steps as f64
    }

    pub fn evaluate(&mut self, t: f64, out: &mut [f64]) {
        let n = ((t - self.time(0)) / self.step()) as usize;
        self.of_step(n.min(self.solution.steps - 1)).evaluate(t, out);
    }

    /// The coefficients of each piece.
    pub fn terms(&self) -> usize {
        self.dense.terms(self.solution)
    }

    /// The moments of a smeared front that the pieces have right: those that the quadrature of the stages is exact for.
    pub fn kept_moments(&self) -> usize {
        if self.dense.has_stages { self.terms().saturating_sub(2).clamp(2, 4) } else { 2 }
    }

    /// The Legendre series of the solution on these `steps` together.
    pub fn projection(&mut self, steps: Range<usize>) -> Piece {
        let (d, count) = (self.solution.width, steps.len() as f64);
        let (mut coefficients, mut value) = (vec![0.0; MOST_TERMS * d], vec![0.0; d]);
        for (k, n) in steps.clone().enumerate() {
            let piece = self.of_step(n);
            for (x, weight) in gauss(0.0, 1.0) {
                evaluate(&piece.coefficients, x, &mut value);
                for (l, (term, p)) in
                    coefficients.chunks_exact_mut(d).zip(legendre((k as f64 + x) / count)).enumerate()
                {
                    add_scaled(term, (2 * l + 1) as f64 * p * weight / count, &value);
                }
            }
        }
        Piece { start: self.time(steps.start), end: self.time(steps.end), coefficients }
    }
}

/// A piece with the error of each component. Its end counts as a step if it `is_listed`.
pub(crate) struct Part {
    pub piece: Piece,
    pub errors: Vec<f64>,
    pub is_listed: bool,
}

/// Some steps, and the parts that take their place.
pub(crate) type Patch = (Range<usize>, Vec<Part>);

/// The first so many `steps` of a run, some of which have given way to other parts.
pub(crate) struct Patched {
    pub solution: Solution,
    pub steps: usize,
    /// The `errors` are those of each `ratio` steps.
    pub ratio: usize,
    pub errors: Vec<f64>,
    pub patches: Vec<Patch>,
}

impl Patched {
    /// With no errors, since it has not been compared yet.
    pub fn unjudged(solution: Solution, steps: usize) -> Self {
        Self { solution, steps, ratio: 1, errors: Vec::new(), patches: Vec::new() }
    }

    pub fn duration(&self) -> f64 {
        self.solution.t_end * (self.steps as f64 / self.solution.steps as f64)
    }

    /// Where the estimate is largest.
    pub fn worst_time(&self) -> f64 {
        let worst = (0..self.errors.len()).max_by(|&a, &b| self.errors[a].total_cmp(&self.errors[b]));
        self.solution.time((worst.unwrap_or(0) / self.solution.width * self.ratio).min(self.steps))
    }

    /// Until `visit` returns false.
    pub fn for_each_part(&self, mut visit: impl FnMut(&Piece, &[f64], bool) -> Result<bool>) -> Result<()> {
        let (d, mut pieces, mut patches) =
            (self.solution.width, Pieces::new(&self.solution), self.patches.iter().peekable());
        let (mut n, end) = (0, self.solution.time(self.steps));
        while n < self.steps {
            let Some((steps, parts)) = patches.next_if(|patch| patch.0.start == n) else {
                let goes_on = visit(pieces.of_step(n), &self.errors[n / self.ratio * d..][..d], true)?;
                n = if goes_on { n + 1 } else { self.steps };
                continue;
            };
            for Part { piece, errors, is_listed } in parts.iter().take_while(|part| part.piece.start < end) {
                if !visit(piece, errors, *is_listed)? {
                    return Ok(());
                }
            }
            n = steps.end;
        }
        Ok(())
    }

    /// Hands its parts on, of which the last is made to stop at exactly this `end`.
    pub fn hand_on(&self, output: &mut dyn Output, end: f64) -> Result<()> {
        if self.errors.is_empty() {
            return output.take_grid(&self.solution, &mut DenseOutput::new(&self.solution), true).map(drop);
        }
        let (mut initial, last) = (Some(self.solution.at(0).to_vec()), self.solution.time(self.steps));
        let parts = self.patches.iter().flat_map(|patch| &patch.1);
        let least = Pieces::new(&self.solution).terms() * self.solution.width;
        let length = parts.fold(least, |most, part| most.max(part.piece.coefficients.len()));
        self.for_each_part(|piece, errors, is_listed| {
            if let Some(mut initial) = initial.take() {
                if self.patches.first().is_some_and(|patch| patch.0.start == 0) {
                    piece.evaluate(if is_listed { piece.start } else { piece.end }, &mut initial);
                }
                let latest = self.solution.at(self.steps);
                let unbounded = initial
                    .iter_mut()
                    .zip(latest)
                    .filter(|(first, u)| !is_listed && first.abs() > UNBOUNDED * u.abs());
                unbounded.for_each(|(first, _)| *first *= f64::INFINITY);
                output.begin(&initial, errors)?;
            }
            let mut piece = Piece { end: if piece.end == last { end } else { piece.end }, ..piece.clone() };
            piece.coefficients.resize(length, 0.0);
            output.take(&piece, errors, is_listed).map(|()| output.event_time().is_none())
        })
    }
}
