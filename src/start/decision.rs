//! The one decision on how a solve or a convolution starts.

use super::exponents::{are_whole, caputo_exponents, integers, of_first_kind, of_growth, of_second_kind};
use crate::plan::settings::{Settings, Start};
use crate::scheme::Scheme;
use crate::weights::WHOLE;

/// The most that the error of corrections of `G` may come to. It grows with the kernel, even where the solution does not.
const HARMLESS_GROWTH: f64 = 0.1;
/// The runs that give exact moments reach so many times the frequency of `W_0`.
const FINEST: f64 = 500.0;
/// Past this rounding there, a kernel that grows is better served without them.
const MOST_ROUNDING: f64 = 1e-2;
/// Pulses grow fast with the order of the method, and past this one they magnify the errors of weights from a contour.
const MOST_PULSED_ORDER: usize = 2;
/// What they leave at step `n` is about this over `n^order`.
const RESIDUE: f64 = 0.03;
/// The fewest and the most steps that are corrected from a contour, on which each is dear.
const CORRECTED_FROM_CONTOUR: (usize, usize) = (256, 1 << 14);
/// The most beside a history in bounded memory. Their moments take well under a megabyte.
const CORRECTED_IF_BOUNDED: usize = 4096;

/// What an entry point knows about the solution near `t = 0`.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Onset {
    /// Nothing, in `K(∂t)·G(t, u) + F(t, u) = f`.
    #[default]
    Unknown,
    /// `u` is smooth up to `t = 0`, where it need not vanish.
    FirstKind,
    /// The unknowns are `u` and its memory term, whose kernel must be bounded.
    IntegroDifferential,
    /// The kernel is `s^(-order)` on each real component.
    Caputo(Vec<f64>),
    /// It is `K(∂t)·g`.
    Convolution,
}

/// The data at `t = 0`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Data {
    /// They vanish, and so do `G` and `F` at `u = 0`.
    AtRest,
    Vanish,
    Jump,
}

#[derive(Clone, Default)]
pub(crate) struct KernelFacts {
    pub is_in_time: bool,
    /// The power of `s` that its size follows at infinity, if that is known.
    pub growth: Option<f64>,
    /// The fractional powers of `t` that it brings into a solution.
    pub fractional: Vec<f64>,
    /// Whether it may jump, or change within a step. A mere correction of the data's jump would then be first order.
    pub is_rough: bool,
    /// Whether a part of it dies away within a step.
    pub has_spike: bool,
    /// Whether its moments are to be had at a modest cost, and whether `K⁻¹` can be formed.
    pub has_moments: bool,
    pub has_inverse: bool,
    /// How fast a declared shift lets its weights grow, per step.
    pub drift: f64,
}

#[derive(Clone)]
pub(crate) struct Facts<'a> {
    pub option: &'a Start,
    pub scheme: &'a Scheme,
    pub steps: usize,
    pub tol: f64,
    pub onset: &'a Onset,
    /// Whether `G = u` and `F = 0`.
    pub is_linear: bool,
    pub has_reaction: bool,
    pub data: Data,
    pub kernel: KernelFacts,
    /// Whether the memory of the history does not grow with the steps, so that that of the start must not.
    pub is_bounded: bool,
    /// Whether a Caputo equation can do without a layer. A delay meets the first steps again, between the grid points too.
    pub may_try_corrections: bool,
    /// A chain has more powers of `t` than a fit can tell apart, and a fit costs a large system more than it saves.
    pub is_intricate: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Treatment {
    /// Textbook convolution quadrature.
    Plain,
    /// The value at `t = 0` follows from `K(∞)`, and a multistep method integrates the jump to it exactly.
    Jump,
    /// The same with Gregory's end corrections, which keep any order once the first steps are past.
    Gregory,
    /// Lubich's corrections of the data, as a convolution with `K` or `K⁻¹`. They need no powers of the result.
    OfData(Corrections),
    /// Lubich's corrections of `G`. Those that the user has not asked for are on trial.
    OfIntegrand(Corrections),
    /// Variable steps resolve the initial layer of a Caputo equation.
    Layer,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Corrections {
    /// The powers of `t` that the quadrature is made exact for.
    pub exponents: Vec<f64>,
    /// Whether the fit passes through the value at `t = 0`.
    pub is_anchored: bool,
    /// The last step that is corrected, if [pulses](super::pulses) stand in for the rest.
    pub end: Option<usize>,
    /// Whether they level off there and do not stop, as an equation of the first kind would differentiate a stop.
    pub levels_off: bool,
}

/// The first row that applies.
pub(crate) fn decide(facts: &Facts<'_>) -> Treatment {
    use Treatment::{Gregory, Jump, Layer, Plain};
    let Facts { option, scheme, onset, data, kernel, .. } = facts;
    let of_data = |exponents| Treatment::OfData(facts.corrections(exponents));
    let of_integrand = |exponents| Treatment::OfIntegrand(facts.corrections(exponents));
    let (is_first_kind, may_fit) = (facts.is_first_kind(), facts.may_fit_integrand());
    let (is_fractional, growth) = (!kernel.fractional.is_empty(), kernel.growth.unwrap_or(0.0));
    // A method with stages takes the powers of a smooth solution as they are.
    let order = scheme.multistep().map_or(0, |method| method.order);
    let has_stages = order == 0;
    let uncorrected = if facts.is_linear && !kernel.is_in_time && order > 2 { Gregory } else { Jump };
    match (option, onset) {
        (Start::Plain, _) => Plain,
        (Start::Exponents(given), Onset::Convolution) => of_data(given.clone()),
        (Start::Exponents(given), _) => of_integrand(given.clone()),

        (_, Onset::Caputo(_)) if has_stages && !can_take_over(scheme) => Jump,
        (_, Onset::Caputo(_)) if has_stages || !facts.may_try_corrections => Layer,
        // At first order the layer is by far the better, so a change to corrections would undo a refinement.
        (_, Onset::Caputo(orders)) if !are_whole(orders) && (order == 1 || facts.is_intricate) => Layer,
        (_, Onset::Caputo(orders)) => of_integrand(caputo_exponents(orders, order)),

        // Data that jump would call for negative powers.
        _ if is_first_kind && may_fit && is_fractional && (*data != Data::Jump || kernel.is_in_time) => {
            of_integrand(of_first_kind(&kernel.fractional, scheme))
        }
        _ if is_first_kind && has_stages => Jump,
        _ if is_first_kind && may_fit => of_integrand(integers(order + 1)),
        _ if is_first_kind => Plain,

        _ if facts.is_quiet() && !facts.has_reaction => Plain,
        _ if !has_stages && facts.needs_corrected_data(order) => of_data(integers(order)),
        _ if !may_fit => uncorrected,
        _ if growth > 0.0 && (is_fractional || !facts.is_quiet()) => {
            let is_needed = is_fractional || growth.fract() != 0.0 || order > 2;
            of_growth(growth, &kernel.fractional, scheme)
                .filter(|_| is_needed)
                .map_or(uncorrected, of_integrand)
        }
        _ if is_fractional => of_integrand(of_second_kind(&kernel.fractional, scheme)),
        _ if order > 2 => of_integrand(integers(order - 1)),
        _ if order == 2 && kernel.is_rough => {
            of_integrand(integers(2 - usize::from(facts.allows_for_spike())))
        }
        _ => uncorrected,
    }
}

/// Whether a method's stages can take the history of a layer: they must be distinct, and have weight.
fn can_take_over(scheme: &Scheme) -> bool {
    let offsets = scheme.offsets();
    !scheme.quadrature().contains(&0.0) && (0..offsets.len()).all(|j| !offsets[..j].contains(&offsets[j]))
}

impl<'a> Facts<'a> {
    /// With nothing known of the kernel yet.
    pub fn new(settings: &'a Settings, scheme: &'a Scheme, onset: &'a Onset, data: Data) -> Self {
        Self {
            option: &settings.start,
            scheme,
            steps: settings.steps,
            tol: settings.tol,
            onset,
            is_linear: *onset == Onset::Convolution,
            has_reaction: false,
            data,
            kernel: KernelFacts::default(),
            is_bounded: false,
            may_try_corrections: true,
            is_intricate: false,
        }
    }

    /// Whether nothing at `t = 0` is worth evaluations of the kernel. One in time takes none.
    pub fn is_quiet(&self) -> bool {
        self.data == Data::AtRest && !self.kernel.is_in_time
    }

    /// Whether the equation at `t = 0` leaves `u(0)` open, so that it must be extrapolated.
    pub fn is_first_kind(&self) -> bool {
        let jumps = self.data == Data::Jump;
        match self.onset {
            _ if self.has_reaction => false,
            // No solution meets data that jump, and those of a linear equation can be corrected instead.
            Onset::FirstKind => {
                !(jumps && self.is_linear && self.scheme.multistep().is_some() && !self.kernel.is_in_time)
            }
            Onset::Unknown => !jumps && self.kernel.growth.is_some_and(|growth| growth < 0.0),
            _ => false,
        }
    }

    /// Whether a multistep method of this `order` needs corrections of the data to keep it from the first step on, and
    /// can have them.
    fn needs_corrected_data(&self, order: usize) -> bool {
        let KernelFacts { growth, ref fractional, is_rough, has_moments, has_inverse, .. } = self.kernel;
        let growth = match self.onset {
            Onset::Convolution => growth.unwrap_or(0.0),
            _ if self.is_linear && has_inverse => -growth.unwrap_or(0.0),
            _ => return false,
        };
        let is_fractional = !fractional.is_empty() || (growth - growth.round()).abs() > WHOLE;
        let meets_jump = is_rough && order == 2 && self.data == Data::Jump;
        let rounding = f64::EPSILON * (FINEST * self.steps as f64).powf(growth);
        (order > 2 || growth > 0.0 || is_fractional || meets_jump) && has_moments && rounding < MOST_ROUNDING
    }

    /// Whether `G` begins with powers of `t` that a fit can take, and do no harm with.
    fn may_fit_integrand(&self) -> bool {
        let KernelFacts { growth, has_moments, drift, .. } = self.kernel;
        let has_powers = match self.onset {
            Onset::Convolution => false,
            _ if self.is_first_kind() => self.steps > 2,
            // Otherwise the solution is infinite at `t = 0`.
            _ => self.has_reaction || growth >= Some(0.0),
        };
        let error = drift.powi(self.scheme.order() as i32) * (drift * self.steps as f64).exp();
        // There are no pulses for stages.
        let would_not_end =
            self.is_bounded && self.scheme.multistep().is_none() && self.steps >= 2 * CORRECTED_IF_BOUNDED;
        has_powers && has_moments && error < HARMLESS_GROWTH && !would_not_end
    }

    /// After a spike in the kernel, the solution that the steps see does not begin at `u(0)`.
    fn allows_for_spike(&self) -> bool {
        let is_solved = self.option.is_automatic() && *self.onset != Onset::Convolution;
        self.kernel.has_spike && is_solved && self.steps > 2 && self.scheme.multistep().is_some()
    }

    fn corrections(&self, exponents: Vec<f64>) -> Corrections {
        let (order, (fewest, most)) = (self.scheme.order(), CORRECTED_FROM_CONTOUR);
        let is_from_contour = !self.kernel.is_in_time && !matches!(self.onset, Onset::Caputo(_));
        let within_tol = (is_from_contour && order <= MOST_PULSED_ORDER)
            .then(|| ((RESIDUE / self.tol).powf((order as f64).recip()) as usize).clamp(fewest, most));
        let end = match self.is_bounded {
            true => Some(within_tol.unwrap_or(most).min(CORRECTED_IF_BOUNDED)),
            // Under an undamped method the weights of a delay never become smooth, as pulses need them.
            false => within_tol.filter(|_| !self.is_first_kind() && !self.scheme.is_conservative()),
        };
        Corrections {
            is_anchored: !(self.allows_for_spike() && are_whole(&exponents)),
            exponents,
            end: end.filter(|end| self.steps >= 2 * end && self.scheme.multistep().is_some()),
            levels_off: self.is_first_kind(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scheme::Method;

    type Change = fn(&mut Facts<'_>);

    /// The treatment of a linear equation with data that jump and a smooth, bounded kernel, after these `changes`.
    fn treatment(method: &str, changes: &[Change]) -> Treatment {
        let scheme = &Scheme::new(&method.parse::<Method>().unwrap(), 1.5).unwrap();
        let kernel =
            KernelFacts { growth: Some(0.0), has_moments: true, has_inverse: true, ..Default::default() };
        let mut facts = Facts {
            option: &Start::Auto,
            scheme,
            steps: 100,
            tol: 1e-8,
            onset: &Onset::Unknown,
            is_linear: true,
            has_reaction: false,
            data: Data::Jump,
            kernel,
            is_bounded: false,
            may_try_corrections: true,
            is_intricate: false,
        };
        changes.iter().for_each(|change| change(&mut facts));
        decide(&facts)
    }

    const REACTS: Change = |facts| (facts.is_linear, facts.has_reaction) = (false, true);
    const RESTS: Change = |facts| facts.data = Data::AtRest;
    const CONVOLVES: Change = |facts| facts.onset = &Onset::Convolution;
    const FIRST_KIND: Change = |facts| facts.onset = &Onset::FirstKind;
    const GROWS: Change = |facts| facts.kernel.growth = Some(1.0);
    const ABEL: Change = |facts| (facts.kernel.growth, facts.kernel.fractional) = (Some(-0.5), vec![0.5]);
    const OPERATOR: Change = |facts| facts.kernel.has_moments = false;
    const IN_TIME: Change = |facts| (facts.kernel.is_in_time, facts.kernel.has_inverse) = (true, false);
    const ROUGH: Change = |facts| facts.kernel.is_rough = true;
    const CAPUTO: Change = |facts| facts.onset = Box::leak(Onset::Caputo(vec![0.5]).into());
    const LONG: Change = |facts| facts.steps = 100_000_000;
    const BOUNDED: Change = |facts| facts.is_bounded = true;

    #[test]
    fn each_row_of_the_table_is_reached() {
        let rows: &[(&str, &[Change], &str)] = &[
            ("bdf4", &[|facts| facts.option = &Start::Plain], "Plain"),
            ("bdf4", &[RESTS], "Plain"),
            ("bdf2", &[], "Jump"),
            ("radau3", &[ABEL], "Jump"),
            ("bdf3", &[], "data [0.0, 1.0, 2.0]"),
            ("bdf3", &[OPERATOR], "Gregory"),
            ("bdf3", &[OPERATOR, REACTS], "Jump"),
            ("bdf3", &[|facts| facts.kernel.has_inverse = false], "G [0.0, 1.0]"),
            // The inverse of a kernel that grows smooths the jump.
            ("bdf2", &[GROWS], "Jump"),
            ("bdf2", &[GROWS, CONVOLVES], "data [0.0, 1.0]"),
            ("bdf3", &[GROWS, REACTS], "G [0.0, 1.0, 2.0]"),
            ("bdf2", &[ABEL, REACTS], "G [0.0, 0.5, 1.0]"),
            ("bdf2", &[ABEL, REACTS, |facts| facts.kernel.drift = 0.1], "Jump"),
            ("bdf2", &[IN_TIME, ROUGH], "G [0.0, 1.0]"),
            ("bdf2", &[IN_TIME, ROUGH, |facts| facts.kernel.has_spike = true], "G [0.0]"),
            ("bdf2", &[FIRST_KIND, RESTS], "G [0.0, 1.0, 2.0]"),
            ("bdf2", &[FIRST_KIND, RESTS, OPERATOR], "Plain"),
            ("bdf1", &[IN_TIME, ABEL, RESTS], "G [0.0, 0.5, 1.0]"),
            ("bdf2", &[FIRST_KIND, ABEL], "data [0.0, 1.0]"),
            ("bdf2", &[CAPUTO], "G [0.0, 0.5, 1.0]"),
            ("bdf1", &[CAPUTO], "Layer"),
            ("bdf2", &[CAPUTO, |facts| facts.is_intricate = true], "Layer"),
            ("bdf2", &[CAPUTO, |facts| facts.may_try_corrections = false], "Layer"),
            ("radau3", &[CAPUTO], "Layer"),
        ];
        for (row, (method, changes, expected)) in rows.iter().enumerate() {
            let found = match treatment(method, changes) {
                Treatment::OfData(corrections) => format!("data {:?}", corrections.exponents),
                Treatment::OfIntegrand(corrections) => format!("G {:?}", corrections.exponents),
                other => format!("{other:?}"),
            };
            assert_eq!(found, *expected, "row {row}");
        }
    }

    #[test]
    fn beside_a_bounded_history_all_corrections_end() {
        let forms: [&[Change]; 5] = [&[], &[REACTS], &[REACTS, IN_TIME], &[FIRST_KIND, RESTS], &[CAPUTO]];
        for method in ["bdf1", "bdf2", "trapezoidal", "bdf6", "radau3"] {
            for form in forms {
                if let Treatment::OfData(corrections) | Treatment::OfIntegrand(corrections) =
                    treatment(method, &[form, &[ABEL, LONG, BOUNDED]].concat())
                {
                    assert!(method != "radau3" && corrections.end.is_some_and(|end| end <= 4096), "{method}");
                }
            }
        }
    }
}
