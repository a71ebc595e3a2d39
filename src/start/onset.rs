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
    /// As for `Caputo`, and the first steps are known.
    Given(Box<FirstSteps>),
}

/// The first steps of a march, known beforehand.
#[derive(Clone, Debug, Default)]
pub(crate) struct FirstSteps {
    /// `u` on the grid, from `t = 0`, and at the stages.
    pub values: Vec<f64>,
    pub stages: Vec<f64>,
    /// One of the two; the other follows from the discrete equation.
    pub history: Trace,
}

/// What a history has taken, block after block: `G`, and `F - f`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trace {
    pub integrands: Vec<f64>,
    pub rests: Vec<f64>,
}
