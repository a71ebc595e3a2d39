//! What looks on while a march runs: an event that ends it, and a callback that is handed its steps.

use crate::error::CallbackError;

pub(crate) type Onlooker<'a, Out> = Box<dyn FnMut(f64, &[f64]) -> Result<Out, CallbackError> + 'a>;

/// The user's function, and what counts as its zero.
#[derive(Default)]
pub(crate) struct Event<'a> {
    pub function: Option<Onlooker<'a, f64>>,
    /// The sign of the crossings that count, or zero for all.
    pub direction: f64,
    /// The crossing that ends the run, if that is not the first.
    pub terminal: Option<usize>,
}

/// In real numbers.
#[derive(Default)]
pub(crate) struct Watch<'a> {
    pub event: Event<'a>,
    pub callback: Option<Onlooker<'a, ()>>,
}

impl Watch<'_> {
    pub fn is_set(&self) -> bool {
        self.event.function.is_some() || self.callback.is_some()
    }
}

impl std::fmt::Debug for Watch<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Watch").finish_non_exhaustive()
    }
}

/// Gives a problem with a field `watch` the methods that set it.
macro_rules! watchable {
    ($problem:ident) => {
        impl<'a, T: Number> $problem<'a, T> {
            /// Ends the run where `event(t, u)` changes its sign; see [`Solution::event`](crate::Solution::event).
            pub fn event<S: crate::algebra::number::Sample<Number = f64>>(
                mut self,
                mut event: impl FnMut(f64, &[T]) -> S + 'a,
            ) -> Self {
                let mut value = Vec::new();
                self.watch.event.function = Some(Box::new(move |t, u| {
                    value.clear();
                    event(t, bytemuck::cast_slice(u)).append_to(&mut value)?;
                    if let [only] = value[..] { Ok(only) } else { Err("it must give one number".into()) }
                }));
                self
            }

            /// Only a rise of the [event](Self::event) counts if `direction` is positive, and only a fall if it is negative.
            pub fn event_direction(mut self, direction: f64) -> Self {
                self.watch.event.direction = direction;
                self
            }

            /// The run ends at this zero of the [event](Self::event), counting from 1. As in SciPy, a zero at the start is
            /// counted, but it never ends the run.
            pub fn event_terminal(mut self, count: usize) -> Self {
                self.watch.event.terminal = Some(count);
                self
            }

            /// Hands `callback(t, u)` the start and each step. Of those the solution then keeps the first and the last
            /// alone, unless [`keep_every`](crate::Solver::keep_every) or [`t_eval`](crate::Solver::t_eval) asks for more.
            pub fn callback<O: super::term::Outcome>(
                mut self,
                mut callback: impl FnMut(f64, &[T]) -> O + 'a,
            ) -> Self {
                self.watch.callback =
                    Some(Box::new(move |t, u| callback(t, bytemuck::cast_slice(u)).into_result()));
                self
            }
        }
    };
}
pub(super) use watchable;
