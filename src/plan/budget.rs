//! The error budget: how the tolerance is shared out.
//!
//! Every source of error has its field here, in units of `tol`. Each is a bound for the worst kernel and
//! the worst data, so the sum of those that meet in one run bounds its error:
//!
//! ```text
//! error ≤ magnification · Σ shares · tol.
//! ```
//!
//! The sums stay below half of the promised `10·tol`, which leaves a factor 2 for the magnification by the
//! equation. Where a kernel shows more than that, [`Budget::magnified`] makes up for it.
//!
//! A share costs about its logarithm, so it pays to give most to the parts whose cost is highest:
//! evaluations first, then stored operators and products, and last what is only scalar work.

/// The magnification by the equation that the promise covers, and the most that is made up for.
const COVERED_MAGNIFICATION: f64 = 2.0;
const MOST_TIGHTENING: f64 = 1e4;
const MOST_TIGHTENING_OF_NOISE: f64 = 1e3;
/// Below this, rounding leaves nothing to share out.
const TIGHTEST: f64 = 1e-12;
/// A contour magnifies the kernel's noise, so a tolerance stays so many times above it.
const ABOVE_NOISE: f64 = 10.0;

/// The relative error allowed to each part of a run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Budget {
    /// The tolerance of the weights as a whole.
    pub weights: f64,
    /// `λ^L`, the weight with which the contour's FFT aliases the kernel's later past. A smaller share
    /// takes more frequencies, which a table interpolates at no cost in evaluations.
    pub aliasing: f64,
    /// The error of the table's interpolant over the run. This sets the number of evaluations.
    pub interpolation: f64,
    /// The kernel's noise times `λ^(-N)`. A larger share allows a smaller `λ`, and so fewer evaluations.
    pub noise: f64,
    /// The first weight that a declared memory drops. The rest of the tail adds up to some tens of times that.
    pub truncation: f64,
    /// What the skeleton misses of each octave, against the least singular value. The octaves' errors
    /// are independent, and so add up only like the root of their number.
    pub skeleton: f64,
    /// What rounding its operators to single precision may add to that, or forming them from fewer nodes.
    pub storage: f64,
    /// What each end of the weights of a family's term may lose. A sum has no table or skeleton, whose shares cover
    /// what the terms add up to.
    pub band: f64,
    /// What the data of a convolution lose to their low rank: in time, and again on the contour.
    pub data_in_time: f64,
    pub data_on_contour: f64,
    /// What the reduced basis misses of each step, and what pruning may drop on top.
    pub reduced_basis: f64,
    pub pruning: f64,
    /// Newton's method converges so fast that a small share costs next to nothing.
    pub newton: NewtonBudget,
    /// The residual of GMRES with `W_0`, whose condition number is unknown and taken to be at most 10³.
    pub krylov: f64,
    /// The data at `t = 0`, against their peak, that count as zero. The corrections that they save would be no larger.
    pub initial_data: f64,
}

/// When Newton's method stops.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct NewtonBudget {
    pub update: f64,
    pub residual: f64,
    /// The update at which an iteration that no longer gains is accepted.
    pub stalled: f64,
}

impl Budget {
    /// The loosest tolerance of a run.
    pub const LOOSEST: f64 = 1e-3;
    /// Far below the error of the steps in most runs, and still cheap.
    pub const DEFAULT: f64 = 1e-8;

    /// The tightest, for a kernel with this `noise`.
    pub fn least_tolerance(noise: f64) -> f64 {
        TIGHTEST.max(Self::above(noise))
    }

    /// The same, apart from rounding.
    pub fn above(noise: f64) -> f64 {
        ABOVE_NOISE * noise
    }

    /// Whether a `tolerance` is that far above the `noise`, to the three digits that a user may have typed.
    pub fn admits(tolerance: f64, noise: f64) -> bool {
        tolerance >= 0.999 * Self::above(noise)
    }

    pub fn new(tol: f64) -> Self {
        Self::with_weights(tol, tol)
    }

    /// With a separate tolerance for the `weights`.
    pub fn with_weights(tol: f64, weights: f64) -> Self {
        let update = (0.01 * tol).max(4.0 * f64::EPSILON);
        Self {
            weights,
            aliasing: 0.05 * weights,
            interpolation: weights,
            noise: weights,
            truncation: 1e-3 * weights,
            skeleton: 0.4 * weights,
            storage: 0.3 * weights,
            band: 0.3 * weights,
            data_in_time: 0.1 * weights,
            data_on_contour: 0.015 * weights,
            reduced_basis: 0.3 * tol,
            pruning: 0.6 * tol,
            newton: NewtonBudget { update, residual: 10.0 * update, stalled: tol },
            krylov: (1e-4 * tol).max(1e-14),
            initial_data: tol,
        }
    }

    /// For an equation that magnifies the errors of a table by `magnification`.
    pub fn magnified(self, magnification: f64) -> Self {
        let excess = magnification / COVERED_MAGNIFICATION;
        let tightening = excess.clamp(1.0, MOST_TIGHTENING);
        let interpolation = (self.interpolation / tightening).max(self.interpolation.min(0.05 * TIGHTEST));
        Self {
            interpolation,
            aliasing: self.aliasing.min(interpolation),
            // Noise arrives in the last steps, which leaves the equation little time to magnify it.
            noise: self.noise / excess.cbrt().clamp(1.0, MOST_TIGHTENING_OF_NOISE),
            // These are measured against the least singular value already, and lack only resonance.
            skeleton: self.skeleton / tightening.powf(0.125),
            storage: self.storage / tightening.powf(0.125),
            // A basis misses only the onset of each new direction, which is brief.
            reduced_basis: self.reduced_basis / tightening.powf(0.25),
            pruning: self.pruning / tightening.powf(0.25),
            ..self
        }
    }

    /// GMRES gains nothing far below the kernel's declared `noise`.
    pub fn with_noise(self, noise: f64) -> Self {
        Self { krylov: self.krylov.max(0.1 * noise), ..self }
    }

    /// For the basis of an apply-only kernel, which is seldom pruned and so takes most of that share too.
    pub fn with_rare_pruning(self) -> Self {
        Self { reduced_basis: self.reduced_basis + 0.75 * self.pruning, pruning: 0.25 * self.pruning, ..self }
    }

    /// In the classical recursion with operators, aliasing costs products and gets the share of the skeleton.
    pub fn aliasing_of_blocks(&self) -> f64 {
        let shares = Self::new(1.0);
        (self.aliasing * shares.skeleton / shares.aliasing).min(self.interpolation)
    }

    /// Whether no magnification could tighten this budget by much.
    pub fn is_tightest(&self) -> bool {
        self.interpolation <= 10.0 * (self.weights / MOST_TIGHTENING).max(0.05 * TIGHTEST)
    }
}

/// Work whose errors a run magnifies, and which therefore gets a whole budget of a tighter tolerance.
#[derive(Clone, Copy)]
pub(crate) enum Subtask {
    /// `u(0)`, which anchors the starting corrections. They carry its error to every step.
    InitialValue,
    /// The first steps under starting corrections, whose errors the fit to powers of `t` magnifies.
    CoupledSteps,
    /// The exact values of those corrections, which enter as differences of large numbers.
    Moments,
    /// The weights of the scalars of a sum. They cost little, and the terms may resonate or cancel.
    Scalars,
    /// A Caputo equation of an order near 2, in which each period adds to the error and none is damped.
    Oscillator,
    /// The Prony series that stands in for a kernel in time. A resonance magnifies its error.
    PronyFit,
}

impl Subtask {
    pub fn tolerance(self, tol: f64) -> f64 {
        match self {
            // These two are Newton's method alone, which stops at rounding by itself.
            Self::InitialValue => 1e-3 * tol,
            Self::CoupledSteps => 1e-2 * tol,
            Self::Moments | Self::Scalars => (1e-4 * tol).max(TIGHTEST),
            Self::PronyFit => (1e-2 * tol).max(0.1 * TIGHTEST),
            Self::Oscillator => (1e-3 * tol).max(TIGHTEST),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PROMISE: f64 = 10.0;

    #[test]
    fn the_shares_of_a_run_fill_the_promise_and_stay_within_it() {
        for tol in [1e-3, 1e-8, 1e-10] {
            let budget = Budget::new(tol);
            let table = budget.aliasing + budget.interpolation + budget.noise + 50.0 * budget.truncation;
            // The scaling factor has weights of its own, which are aliased and rounded.
            let scaling = budget.aliasing + budget.noise;
            let history = budget.skeleton + budget.storage + budget.reduced_basis + budget.pruning;
            let step = (budget.newton.update + budget.newton.residual).max(1e3 * budget.krylov);
            let march = table + scaling + history + step;
            let convolution = table + budget.data_in_time + budget.data_on_contour;
            assert!(convolution < march && march * COVERED_MAGNIFICATION <= PROMISE * tol);
            assert!(march * COVERED_MAGNIFICATION >= 0.9 * PROMISE * tol, "{} is left unspent", march / tol);
        }
    }

    #[test]
    fn magnification_is_made_up_for_as_far_as_it_is_not_covered() {
        let budget = Budget::new(1e-6);
        assert_eq!(budget.magnified(COVERED_MAGNIFICATION), budget);
        let tight = budget.magnified(200.0);
        assert_eq!((tight.interpolation, tight.aliasing), (1e-8, 1e-8));
        assert_eq!(budget.magnified(f64::INFINITY), budget.magnified(1e12));
        assert!(Budget::new(1e-12).magnified(1e9).interpolation > 1e-14);
    }
}
