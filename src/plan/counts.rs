//! What a run will cost, and what it has cost.

use super::sampling::Sampling;
use super::settings::History;
use crate::runtime::ranks::Footprint;

/// The counts of a run. A complex problem counts as the real one of twice the size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Evaluations of the kernel, checks included.
    pub evaluations: usize,
    /// Operators kept for the march: real matrices, or the caller's own operators.
    pub stored_operators: usize,
    /// Products of a stored operator or an evaluation with one vector, in the history or a
    /// convolution. On the FFT path a complex product counts once.
    pub matvecs: usize,
    /// Times that a stored operator was read for those products.
    pub operator_reads: usize,
    /// Solves with the diagonal block, or with an evaluation.
    pub solves: usize,
    /// Products with the diagonal block, inside Krylov and Newton iterations.
    pub solve_matvecs: usize,
    /// Residuals evaluated by Newton's method.
    pub newton_iterations: usize,
    /// The size of the solution's basis, on the thin path; otherwise zero.
    pub rank: usize,
    /// The steps that led to the solution, kept or not. The other counts include those of earlier runs and of the estimate.
    pub steps: usize,
    /// Variable steps that proved too long, and were taken again.
    pub rejected_steps: usize,
}

impl Stats {
    /// Adds the work of a run that served this one.
    pub fn add_work(&mut self, other: Self) {
        self.evaluations += other.evaluations;
        self.matvecs += other.matvecs;
        self.operator_reads += other.operator_reads;
        self.solves += other.solves;
        self.solve_matvecs += other.solve_matvecs;
        self.newton_iterations += other.newton_iterations;
    }
}

/// What a march will cost.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// Evaluations of the kernel, checks included.
    pub evaluations: usize,
    /// An estimate of the peak memory, without the insides of the caller's own operators. With several
    /// [ranks](crate::Ranks), it is that of each.
    pub bytes: u64,
    /// The sampling rule; never `Auto`.
    pub sampling: Sampling,
    /// The history path; `Auto` only for a solve all at once, which has none.
    pub history: History,
    pub(crate) paths: Option<[PathCost; 2]>,
    pub(crate) memory: Footprint,
}

impl Plan {
    /// The peak memory of each of so many [ranks](crate::Ranks), with as many threads each as this process has.
    pub fn bytes_per_rank(&self, ranks: usize) -> u64 {
        self.memory.per_rank(ranks) as u64
    }

    /// What each history would cost an apply-only kernel. Empty for other kernels, and for sums.
    pub fn paths(&self) -> &[PathCost] {
        self.paths.as_ref().map_or(&[], |paths| paths)
    }
}

/// What a march with an apply-only kernel costs on one history. The diagonal solves come on top.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PathCost {
    /// [`History::Thin`] or [`History::Fft`].
    pub history: History,
    /// Evaluations of the kernel, checks included.
    pub evaluations: usize,
    /// The most operators kept.
    pub stored_operators: usize,
    /// Products with one vector, for a smooth solution and a kernel that needs its whole table.
    pub products: usize,
    /// The same for data of full rank.
    pub most_products: usize,
    /// An estimate of the peak memory of one process alone, without the insides of the operators.
    pub bytes: u64,
}
