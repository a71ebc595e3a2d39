//! What an entry point knows about the solution near `t = 0`.

#[derive(Clone, Debug, Default)]
pub(crate) enum Onset {
    #[default]
    Unknown,
    /// `u` is smooth up to `t = 0`, where it need not vanish.
    FirstKind,
    /// The unknowns are `u` and its memory term, whose kernel must be bounded.
    IntegroDifferential,
    /// The kernel is `s^(-order)` on each real component.
    Caputo(Vec<f64>),
}
