//! The recipe of a run: all that is decided before the table is evaluated.
//!
//! It is plain data, made from the settings, the kernel's outline and the survey. The later stages
//! read it. Only an adaptive table changes it, by putting its own rule in place of the planned one.

use super::budget::Budget;
use super::circle::{Exponents, LEAST_DAMPING, Rounding, contour};
use super::memory::shortened;
use super::path::{Reaction, classical_room, decay_gains, history, history_of_operators};
use super::recursion::Recursion;
use super::sampling::{Rule, Sampling, Target, paper_epsilon};
use super::scaling::Scaling;
use super::settings::{History, Settings};
use super::survey::{Purpose, Survey, Surveyor, ends_in_time};
use super::trial::Trial;
use crate::error::{Result, require};
use crate::kernel::{Kind, Outline, Properties};
use crate::scheme::{Contour, Scheme};
use std::ops::Range;
use std::sync::Arc;

/// On a sector, more damping than this costs evaluations and saves none.
const SECTOR_DAMPING: f64 = 5.0;
/// The most noise that a kernel may have without declaring it. The plan makes room for what the survey finds.
const MOST_UNDECLARED_NOISE: f64 = 1.5e-12;
/// More rounding than this many times the usual would leave the contour too little damping.
const MOST_STIFFNESS: f64 = 1e4;
/// The stiffness that the classical march's margin covers.
const CLASSICAL_STIFFNESS: f64 = 1e3;
/// How much of its stiffness multiplies a matrix's rounding. What noise hides from a skeleton is smooth, and so adds up over
/// the lags: its weight rises between these two, and is 1 at the next stiffness.
const NOISE_WEIGHTS: [f64; 2] = [0.1, 3.0];
const FELT_STIFFNESS: f64 = 30.0;
/// That of the data, which a kernel that grows magnifies.
const DATA_ROUNDING: f64 = 2e-16;
/// A kernel that still rises has a slow tail of weights, which a skeleton must tell from the noise. Its rise counts between
/// these two.
const RISES: [f64; 2] = [2.0, 10.0];
/// Probes whose last weights err by this much still show any pole that would cost the result its tolerance.
const ROUGH_PROBES: f64 = 1e-4;

pub(crate) struct Recipe {
    pub purpose: Purpose,
    pub outline: Outline,
    pub survey: Survey,
    pub budget: Budget,
    /// Blocks of the discrete convolution.
    pub blocks: usize,
    /// Weights that are kept: fewer than `blocks` if the memory is finite.
    pub lags: usize,
    /// The growth of the weights per step that a declared shift allows.
    pub drift: f64,
    /// The scaling against growth.
    pub scaling: Scaling,
    /// The relative rounding error on the contour, and all noise with it.
    pub rounding: f64,
    pub noise: f64,
    pub contour: Arc<Contour>,
    /// Never `Auto`.
    pub sampling: Sampling,
    pub rule: Rule,
    /// The adaptive rule, while that is yet to be tried.
    pub trial: Option<Trial>,
    /// The size of a table that is held as a span, in real operators.
    pub span: Option<f64>,
    /// `Auto` only if there is no march.
    pub history: History,
    /// The calls of the kernel for the table, the survey and the checks included.
    pub evaluations: usize,
    /// For a march with an apply-only kernel, whether it takes that path or not.
    pub recursion: Option<Recursion>,
    /// The values of the kernel that it may keep.
    pub room: usize,
    /// Whether it takes over from a reduced basis that proves dearer.
    pub hands_over: bool,
    pub ranks: usize,
}

/// Validates the settings and the declarations, and builds the scheme.
pub(crate) fn checked_scheme(settings: &Settings, properties: &Properties) -> Result<Scheme> {
    settings.validate()?;
    properties.validate()?;
    require(Budget::admits(settings.tol, properties.noise), "tol", || {
        let (tol, noise) = (settings.tol, properties.noise);
        format!(
            "{tol:e} is below ten times the kernel's noise, {noise:e}; loosen it to {:e} or more",
            Budget::above(noise) as f32
        )
    })?;
    Scheme::new(&settings.method, properties.sector)
}

impl Recipe {
    pub fn new(
        settings: &Settings,
        scheme: &Scheme,
        purpose: Purpose,
        outline: Outline,
        survey: Survey,
    ) -> Result<Self> {
        let surveyor = Surveyor::new(settings, scheme, purpose, outline.properties)?;
        let (properties @ Properties { shift, sector, growth, .. }, step) =
            (outline.properties, settings.step());
        let (blocks, drift) = (scheme.blocks(settings.steps), surveyor.drift);
        let epsilon = match settings.sampling {
            Sampling::Paper { rate } => Some(paper_epsilon(step, rate, growth.unwrap_or(0.0))?),
            _ => None,
        };
        let planner = Planner::new(&surveyor, outline, survey, epsilon);
        let Planner { lags, scaling, budget, .. } = planner;
        let history = match purpose {
            Purpose::March => history(settings, &outline, blocks, lags * scheme.stages().pow(2))?,
            _ => History::Auto,
        };
        let rounding = planner.rounding(history);
        let noise = planner.noise(rounding);
        let exponents = match epsilon.map(|epsilon| -0.5 * epsilon.ln()) {
            Some(damping) => Exponents { damping, aliasing: damping },
            None => planner.exponents(noise),
        };
        let contour = contour(settings, scheme, lags, drift, exponents)?;
        let target =
            Target { scheme, contour: &contour, step, lags, shift, sector, error: budget.interpolation };
        let asked = if planner.saves_evaluations { settings.sampling } else { Sampling::Standard };
        let is_dear = !outline.has_entries() || properties.is_declared_costly();
        let entries = if is_dear { usize::MAX } else { outline.entries };
        let (sampling, rule) =
            asked.rule(target, entries, epsilon.map(|epsilon| (&settings.method, epsilon)))?;
        let spares = if settings.verify { rule.spares.len() } else { 0 };
        let evaluations =
            2 + (surveyor.count(&outline) + rule.nodes.len() + spares) * outline.calls_per_value;
        let recursion = (history == History::Thin && !outline.has_entries()).then(|| planner.recursion());
        let history = match &recursion {
            Some(recursion) => history_of_operators(settings, &outline, rule.nodes.len(), recursion)?,
            None => history,
        };
        // The later runs of a refinement gain by any trial.
        let is_asked = settings.sampling == Sampling::Adaptive || settings.control.scan_spacing.is_some();
        let has_skeleton = matches!(history, History::Skeleton | History::Thin);
        let trial =
            Trial::new(&outline, purpose, rule.nodes.len(), (exponents, lags), [is_asked, has_skeleton]);
        let keeps_table = recursion.is_none() || history != History::Fft;
        let trial = trial.filter(|trial| {
            let most = (rule.nodes.len() + trial.spares) * outline.calls_per_value;
            keeps_table
                && surveyor.may_adapt(&outline)
                && settings.resources.operator_limit.is_none_or(|limit| most <= limit)
        });
        log::trace!(
            "{sampling} sampling: {} nodes for {} frequencies, {lags} lags, damping {:.1}; {survey:?}",
            rule.nodes.len(),
            contour.frequencies.len(),
            contour.rate * lags as f64
        );
        Ok(Self {
            purpose,
            outline,
            survey,
            budget,
            blocks,
            lags,
            drift,
            scaling,
            rounding,
            noise,
            contour,
            sampling,
            rule,
            trial,
            span: None,
            history,
            evaluations,
            recursion,
            room: classical_room(settings, &outline),
            hands_over: properties.is_cheap() && settings.history == History::Auto,
            ranks: settings.resources.planned_ranks(),
        })
    }

    /// The contour on which the adaptive rule of this `trial` is held to the kernel.
    pub fn fitted_contour(
        &self,
        settings: &Settings,
        scheme: &Scheme,
        trial: &Trial,
    ) -> Result<Arc<Contour>> {
        contour(settings, scheme, self.lags, self.drift, trial.exponents)
    }

    /// Takes the adaptive `rule` for that `contour`, which has taken so many `evaluations` in all.
    pub fn adopt(&mut self, contour: Arc<Contour>, rule: Rule, span: Option<f64>, evaluations: usize) {
        (self.contour, self.rule, self.span) = (contour, rule, span);
        (self.sampling, self.evaluations) = (Sampling::Adaptive, evaluations);
    }

    /// Whether it has taken that rule.
    pub fn is_fitted(&self) -> bool {
        self.sampling == Sampling::Adaptive
    }

    /// The parts of a `scaling` that multiply the values at the nodes, and then those on the contour. An adaptive rule
    /// fits the kernel alone.
    pub fn split(&self, scaling: Scaling) -> [Scaling; 2] {
        let identity = Scaling { exponent: 0.0, ..scaling };
        if self.is_fitted() { [identity, scaling] } else { [scaling, identity] }
    }

    /// The real numbers that one scalar kernel's weights take.
    pub fn weight_count(&self) -> usize {
        self.lags * self.contour.stages.pow(2)
    }

    /// The real operators in the table: the real and the imaginary part at each node.
    pub fn table_size(&self) -> usize {
        2 * self.rule.nodes.len()
    }

    /// The error on the contour that grows to `error` by the last lag, however it varies from point to point.
    pub fn on_contour(&self, error: f64) -> f64 {
        error * (-self.contour.rate * self.lags as f64).exp()
    }

    /// The relative error that the probes of the table may have. Those that take GMRES cost as much as the result, and
    /// only the checks look at them.
    pub fn probe_error(&self) -> f64 {
        if self.outline.effort.iterates && !self.rule.interpolates() {
            self.on_contour(ROUGH_PROBES)
        } else {
            0.0
        }
    }

    /// The error of the probes' last weights, against their size.
    pub fn probe_tolerance(&self) -> f64 {
        self.budget.weights.max(self.probe_error() / self.on_contour(1.0))
    }

    /// Whether a larger magnification could still tighten the table.
    pub fn can_tighten(&self) -> bool {
        let is_fixed = matches!(self.sampling, Sampling::Paper { .. }) || self.budget.is_tightest();
        self.rule.interpolates() && !is_fixed && !self.is_fitted()
    }

    /// Whether the standard rule could still be tightened for a direction of a matrix that rings.
    pub fn may_hide_ringing(&self) -> bool {
        self.sampling == Sampling::Standard
            && !self.outline.is_scalar()
            && self.outline.properties.sector == 0.0
    }

    /// Whether the march neither interpolates nor compresses.
    pub fn is_classical(&self) -> bool {
        !self.rule.interpolates() && self.trial.is_none() && self.history == History::Fft
    }

    /// The values that the classical recursion with operators may keep, if the march may come to it.
    pub fn classical_room(&self) -> Option<usize> {
        (self.recursion.is_some() && (self.history == History::Fft || self.hands_over)).then_some(self.room)
    }

    /// That recursion needs a table only for the checks and the scaling, which look at its probes.
    pub fn keeps_table(&self) -> bool {
        self.recursion.is_none() || self.history != History::Fft
    }

    /// Whether a `survey` that knows the weakest direction calls for a new recipe.
    pub fn is_outdated_by(&self, survey: &Survey) -> bool {
        let is_stiff = !self.outline.is_diagonal() && survey.stiffness() > CLASSICAL_STIFFNESS;
        is_stiff || self.can_tighten() || self.trial.is_some() || self.history != History::Fft
    }

    /// The gains within which a march levels the kernel's decay, if it does.
    pub fn decay_gains(&self, reaction: Reaction, tol: f64) -> Option<Range<f64>> {
        decay_gains(self.history, self.sampling, &self.outline, reaction, tol)
            .filter(|_| self.scaling.is_identity())
    }
}

/// The weights that a run needs, and the errors that they may have.
struct Planner<'a> {
    surveyor: &'a Surveyor<'a>,
    outline: Outline,
    survey: Survey,
    saves_evaluations: bool,
    lags: usize,
    scaling: Scaling,
    budget: Budget,
}

impl<'a> Planner<'a> {
    /// The paper's parameters come with their `epsilon`.
    fn new(surveyor: &'a Surveyor<'a>, outline: Outline, survey: Survey, epsilon: Option<f64>) -> Self {
        let Surveyor { settings, scheme, properties, .. } = surveyor;
        let saves_evaluations = surveyor.saves_evaluations(&outline);
        let whole = (scheme.blocks(settings.steps), survey.scaling, Budget::new(settings.tol));
        let (lags, mut scaling, usual) =
            shortened(surveyor, whole.1).filter(|_| epsilon.is_none()).unwrap_or(whole);
        let (Budget { aliasing, interpolation, noise, .. }, tight) =
            (usual, usual.magnified(survey.magnification));
        let budget = match epsilon {
            Some(epsilon) => {
                scaling.exponent = 0.0;
                // The tolerance whose share for aliasing is the paper's.
                Budget::with_weights(settings.tol, epsilon.sqrt() / Budget::new(1.0).aliasing)
            }
            None if saves_evaluations => tight,
            // The standard rule has margin enough, but for the aliasing of a kernel that can ring.
            None if properties.sector == 0.0 => Budget { interpolation, noise, ..tight },
            None => Budget { aliasing, interpolation, noise, ..tight },
        };
        let budget = budget.with_noise(properties.noise);
        Self { surveyor, outline, survey, saves_evaluations, lags, scaling, budget }
    }

    /// The weakest direction of a matrix must stay clear of the rounding of its strongest. Where the survey
    /// does not measure how weak that is, it gets the ample margin: in the skeleton of a kernel that ends in
    /// time, whose plan needs no evaluation, and in the convolution with a sparse matrix, whose terms cancel.
    fn rounding(&self, history: History) -> f64 {
        let Rounding { least, ample } = Rounding::new(self.surveyor.scheme, self.lags);
        let is_unmeasured = match history {
            History::Auto => self.outline.form.kind == Kind::Sparse,
            History::Fft => false,
            _ => ends_in_time(self.surveyor.settings, &self.outline.properties),
        };
        let plain = if self.saves_evaluations && !is_unmeasured { least } else { ample };
        let weight = match history {
            History::Fft if self.outline.is_diagonal() => return plain,
            History::Fft => NOISE_WEIGHTS[0],
            _ => (self.survey.stiffness() / FELT_STIFFNESS).clamp(NOISE_WEIGHTS[0], NOISE_WEIGHTS[1]),
        };
        plain.max(least * (weight * self.survey.stiffness()).min(MOST_STIFFNESS))
    }

    fn noise(&self, rounding: f64) -> f64 {
        let of_data =
            self.roughness(0.5).map_or(0.0, |power| DATA_ROUNDING * (self.lags as f64 / 4.0).powf(power));
        (self.outline.inexactness() + rounding).max(self.survey.noise.min(MOST_UNDECLARED_NOISE)) + of_data
    }

    fn exponents(&self, noise: f64) -> Exponents {
        let (is_march, rise) = (self.surveyor.purpose == Purpose::March, self.survey.rise);
        let margin = if is_march && rise > RISES[0] { rise.min(RISES[1]).powi(2) } else { 1.0 };
        // Beyond this, the contour would have fewer points than there are lags.
        let most = -Budget::new(self.budget.weights).aliasing.ln();
        let on_sector = self.saves_evaluations && self.outline.properties.sector > 0.0;
        let most = if on_sector { most.min(SECTOR_DAMPING) } else { most };
        let damping = (self.budget.noise / (noise * margin)).ln().min(most).max(LEAST_DAMPING);
        // The data of a convolution jump to zero at the end, and the echoes of that alias back.
        let echoes = self.roughness(1.0).map_or(0.0, |power| power * (self.lags as f64).ln());
        Exponents { damping, aliasing: echoes - self.budget.aliasing.ln() }
    }

    fn recursion(&self) -> Recursion {
        let (Surveyor { settings, scheme, .. }, budget) = (self.surveyor, &self.budget);
        let rounding = self.rounding(History::Fft).max(Rounding::on_small_circles(scheme));
        // Undamped methods ring on with the jumps in the error at the edges of blocks.
        let aliasing = if scheme.is_conservative() { budget.aliasing } else { budget.aliasing_of_blocks() };
        let damping = (budget.noise / self.noise(rounding)).ln().max(LEAST_DAMPING);
        let exponents = Exponents { damping, aliasing: -aliasing.ln() };
        Recursion::new(scheme.blocks(settings.steps), scheme.stages(), self.lags, exponents)
    }

    /// In a convolution, the power of the steps by which a growing kernel magnifies rough data. Undamped
    /// methods pile that up to twice the power, less `relief`.
    fn roughness(&self, relief: f64) -> Option<f64> {
        let (Surveyor { scheme, purpose, .. }, power) = (self.surveyor, self.scaling.exponent);
        let piled = if scheme.is_conservative() { 2.0 * power - relief } else { power };
        (*purpose != Purpose::March).then_some(power.max(piled))
    }
}
