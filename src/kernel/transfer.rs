//! The trait that users implement.

use super::family::Family;
use super::properties::Properties;
use super::term::Term;
use super::value::{IntoValue, Value};
use crate::error::CallbackError;
use crate::runtime::interrupt::poll;
use crate::runtime::ranks::Ranks;
use crate::runtime::{map_all, threads};
use num_complex::Complex64;
use std::any::Any;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicIsize;

/// The most evaluations between two chances to stop the run.
const RUN: usize = 128;
/// Fewer values of a closed formula are not worth waking other threads.
const FEW_CHEAP: usize = 4096;

pub(super) type Shared = Arc<dyn Kernel + Send>;
/// Behind a pointer, so that the loops over frequencies are compiled once.
type Evaluate<'k> = dyn Fn(Complex64) -> Result<Value, CallbackError> + Sync + 'k;

/// A transfer function `K(s)`, analytic and polynomially bounded for `Re s > 0`.
///
/// Every closure from `Complex64` to a number, a dense or sparse faer matrix, a [`Value`], or a
/// `Result` of one of those is a kernel. Implement the trait to carry [`Properties`], or to
/// evaluate several frequencies in one pass.
///
/// ```
/// use parcq::{Complex64, Kernel, Method, Properties, Solver};
///
/// let echo = |s: Complex64| 1.0 + 0.5 * (-s).exp();
/// let kernel = echo.declare(Properties::new().memory(1.0));
/// let solution = Solver::new(Method::Bdf2, 30.0, 3000).solve(&kernel, |t| t.tanh().powi(2))?;
/// assert!((solution.last()[0] - 1.0 / 1.5).abs() < 1e-6);
/// # Ok::<(), parcq::Error>(())
/// ```
pub trait Kernel: Sync {
    /// `K(s)`. Every value must have the same kind and shape.
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError>;

    /// The kernel that this one has its values from. The methods below then pass on what that gives.
    fn wrapped(&self) -> Option<&dyn Kernel> {
        None
    }

    /// What is known about the kernel.
    fn properties(&self) -> Properties {
        self.wrapped().map_or_else(Properties::new, Kernel::properties)
    }

    /// `K` at each of `frequencies`, in order. The list may end at the first error.
    ///
    /// The solver evaluates only through this method, from the thread that called it. The default
    /// spreads the frequencies over all cores, unless the kernel is [serial](Properties::serial).
    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        let Properties { serial, is_scalar, .. } = self.properties();
        match self.wrapped() {
            Some(inner) if !serial || inner.properties().serial => inner.evaluate_many(frequencies),
            _ if serial => evaluate_in_turn(&|s| self.evaluate(s), frequencies),
            _ => evaluate_in_parallel(&|s| self.evaluate(s), frequencies, is_scalar),
        }
    }

    /// What a [`Sum`](crate::kernels::Sum), a kernel in time or a combination of kernels is made of.
    fn formula(&self) -> Option<Formula> {
        self.wrapped()?.formula()
    }

    /// The kernel of these `rows` alone, if it is declared [by rows](Properties::by_rows), as a
    /// [`ByRows`](crate::kernels::ByRows) is.
    ///
    /// Each of the `ranks` gets a range, which may be empty, and all evaluate theirs at the same frequencies together.
    fn rows(&self, rows: Range<usize>, ranks: &Ranks) -> Option<Box<dyn Kernel + '_>> {
        self.wrapped()?.rows(rows, ranks)
    }

    /// Of a kernel that is block diagonal, the block that its formula borrows.
    #[doc(hidden)]
    fn inner_block(&self) -> Option<&dyn Kernel> {
        self.wrapped()?.inner_block()
    }

    /// Says that a `computation` begins. It lasts for as long as the solver holds it.
    #[doc(hidden)]
    fn take_part(&self, computation: &Arc<Computation>) {
        self.wrapped().inspect(|inner| inner.take_part(computation));
    }

    /// What a refinement keeps of its evaluations from run to run.
    #[doc(hidden)]
    fn carried(&self) -> Option<&dyn Any> {
        self.wrapped()?.carried()
    }

    /// What its first evaluation has shown of the solves that make its values.
    #[doc(hidden)]
    fn effort(&self) -> Effort {
        self.wrapped().map_or_else(Effort::default, Kernel::effort)
    }

    /// This kernel with `properties` added to its own. Where both declare the same thing, these win.
    fn declare(self, properties: Properties) -> Declared<Self>
    where
        Self: Sized,
    {
        Declared { properties: properties.over(self.properties()), kernel: self }
    }
}

/// One call of a solver, as a [`Cached`](crate::kernels::Cached) kernel sees it.
#[doc(hidden)]
#[derive(Debug)]
pub struct Computation {
    /// A low frequency and a high one, both so near the axis that they feel the whole run. A slow law may vanish at the
    /// second, and a better quadrature may change nothing at the first.
    pub(super) witnesses: [Complex64; 2],
    /// The values that have come from files, less the witnesses.
    pub(crate) saved: AtomicIsize,
}

impl Computation {
    /// The witnesses turn by this angle in the run and in a step. No round period matches it.
    const TURN: f64 = 1.93;
    /// The steps that stand in for those which a run has yet to choose.
    const LIKELY_STEPS: usize = 2000;

    /// Of this `duration` and any given `steps`, if the `kernel` takes any notice.
    pub(crate) fn begin(kernel: &dyn Kernel, duration: f64, steps: Option<usize>) -> Option<Arc<Self>> {
        let at = |parts: usize| Complex64::new(1.0, Self::TURN * parts as f64) / duration;
        let witnesses =
            [1, steps.unwrap_or(Self::LIKELY_STEPS)].map(|parts| kernel.properties().shift + at(parts));
        let computation = Arc::new(Self { witnesses, saved: 0.into() });
        kernel.take_part(&computation);
        (Arc::weak_count(&computation) > 0).then_some(computation)
    }
}

/// Of a kernel whose values are inverses.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Effort {
    /// The relative error that rounding leaves in a solve.
    pub(crate) rounding: f64,
    /// Whether a solve is by GMRES.
    pub(crate) iterates: bool,
}

/// The normal form of a kernel, which is made when kernels are combined.
#[derive(Clone, Default)]
pub struct Formula {
    /// Multiplied out. A kernel without any is known only by its values.
    pub(super) terms: Vec<Arc<Term>>,
    /// Those of a [`Sum`](crate::kernels::Sum) are also kept as they were written: on a contour, the parts of a scalar
    /// could cancel, and would each take a filter.
    pub(crate) summands: Option<Summands>,
    /// What is wrong with it, and why. `+` and `*` cannot fail, so a solve reports it.
    pub(super) fault: Option<(&'static str, String)>,
}

/// The terms of a [`Sum`](crate::kernels::Sum).
#[derive(Clone, Default)]
pub(crate) struct Summands {
    pub(crate) terms: Vec<(Shared, Arc<Value>)>,
    pub(crate) families: Vec<Arc<dyn Family>>,
}

pub(super) fn evaluate_in_parallel(
    kernel: &Evaluate<'_>,
    frequencies: &[Complex64],
    is_cheap: bool,
) -> Vec<Result<Value, CallbackError>> {
    if frequencies.len() < if is_cheap { FEW_CHEAP } else { 2 } {
        return evaluate_in_turn(kernel, frequencies);
    }
    let runs = frequencies.chunks(frequencies.len().div_ceil(8 * threads()).min(RUN));
    let mut values = Vec::with_capacity(frequencies.len());
    map_all(runs, usize::MAX, |run| evaluate_in_turn(kernel, run))
        .iter_mut()
        .for_each(|run| values.append(run));
    values
}

pub(super) fn evaluate_in_turn(
    kernel: &Evaluate<'_>,
    frequencies: &[Complex64],
) -> Vec<Result<Value, CallbackError>> {
    let mut values = Vec::with_capacity(frequencies.len());
    for &s in frequencies {
        values.push(kernel(s));
        if values.last().is_some_and(Result::is_err) {
            break;
        } else if values.len() % RUN == 0 {
            poll();
        }
    }
    values
}

impl<F: Fn(Complex64) -> V + Sync, V: IntoValue> Kernel for F {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self(s).into_value()
    }
}

/// A kernel with [`Properties`] attached by [`Kernel::declare`].
#[derive(Clone, Debug)]
pub struct Declared<K> {
    kernel: K,
    properties: Properties,
}

impl<K: Kernel> Kernel for Declared<K> {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.kernel.evaluate(s)
    }

    fn wrapped(&self) -> Option<&dyn Kernel> {
        Some(&self.kernel)
    }

    fn properties(&self) -> Properties {
        self.properties
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::ready::{ByRows, Power};

    #[test]
    fn a_wrapper_passes_on_the_formula_and_the_rows_under_its_declarations() {
        let power = Power::new(0.5).declare(Properties::new().sector(0.0).serial());
        assert!(power.formula().is_some() && power.properties().sector == 0.0);
        assert_eq!(power.evaluate_many(&[4.0.into()])[0].as_ref().unwrap().largest_entry(), 2.0);

        let by_rows =
            ByRows::new(|s, rows: Range<usize>| faer::Mat::<Complex64>::full(rows.len(), 3, s), (3, 3));
        let declared = by_rows.declare(Properties::new().symmetric());
        let part = declared.rows(1..3, &Ranks::default()).unwrap();
        assert_eq!(part.evaluate(1.0.into()).unwrap().shape(), (2, 3));
    }
}
