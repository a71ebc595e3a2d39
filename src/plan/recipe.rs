//! The recipe of a run: all that is decided before the table is evaluated.
//!
//! It is plain data, made from the settings, the kernel's outline and the survey. The later stages
//! read it, and none writes to it.

use super::budget::Budget;
use super::circle::{Exponents, Rounding};
use super::memory::{Reach, shortened};
use super::nodes::{Nodes, Request, worth_of_planning};
use super::path::{Reaction, classical_room, decay_gains, history, history_of_operators};
use super::recursion::Recursion;
use super::sampling::{PaperParameters, Rule, Sampling};
use super::scaling::Scaling;
use super::settings::{History, Settings};
use super::shift::drift;
use super::survey::{Purpose, Survey, SurveyPoints, ends_in_time, wants_parsimony};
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
    pub rule: Arc<Rule>,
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
    require(settings.tol >= 9.999 * properties.noise, "tol", || {
        let (tol, noise) = (settings.tol, properties.noise);
        format!(
            "{tol:e} is below ten times the kernel's noise, {noise:e}; loosen it to {:e} or more",
            (10.0 * noise) as f32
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
        let planner = Planner { settings, scheme, purpose, outline, survey };
        let (properties, step, blocks) =
            (&outline.properties, settings.step(), scheme.blocks(settings.steps));
        let drift = drift(settings, scheme, properties)?;
        let paper = match settings.sampling {
            Sampling::Paper { rate } => {
                Some(PaperParameters::new(step, rate, properties.growth.unwrap_or(0.0))?)
            }
            _ => None,
        };
        let Reach { lags, scaling, budget } = planner.reach(paper.as_ref());
        let budget = budget.with_noise(properties.noise);
        let history = match purpose {
            Purpose::March => history(settings, &outline, blocks, lags * scheme.stages().pow(2))?,
            _ => History::Auto,
        };
        let rounding = planner.rounding(lags, history);
        let noise = planner.noise(lags, scaling, rounding);
        let exponents = match &paper {
            Some(paper) => Exponents { damping: paper.damping, aliasing: paper.damping },
            None => planner.exponents(&budget, scaling, noise),
        };
        let is_interpolated = planner.is_parsimonious();
        let (sampling, error) = if is_interpolated {
            (settings.sampling, budget.interpolation)
        } else {
            (Sampling::Standard, 0.0)
        };
        let (Properties { shift, sector, .. }, worth) = (*properties, worth_of_planning(&outline));
        let request = Request { lags, drift, exponents, sampling, paper, shift, sector, error, worth };
        let Nodes { contour, sampling, rule } = request.nodes(settings, scheme)?;
        let surveyed = SurveyPoints { settings, scheme, purpose, drift }.count(&outline);
        let spares = if settings.verify { rule.spares.len() } else { 0 };
        let evaluations = 2 + (surveyed + rule.nodes.len() + spares) * outline.calls_per_value;
        let recursion = (history == History::Thin && !outline.has_entries())
            .then(|| planner.recursion(lags, scaling, &budget));
        let history = match &recursion {
            Some(recursion) => history_of_operators(settings, &outline, rule.nodes.len(), recursion)?,
            None => history,
        };
        log::debug!(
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
            history,
            evaluations,
            recursion,
            room: classical_room(settings, &outline),
            hands_over: properties.is_cheap() && settings.history == History::Auto,
            ranks: settings.resources.planned_ranks(),
        })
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

    /// Whether a larger magnification could still tighten the table.
    pub fn can_tighten(&self) -> bool {
        self.rule.interpolates()
            && !matches!(self.sampling, Sampling::Paper { .. })
            && !self.budget.is_tightest()
    }

    /// Whether the standard rule could still be tightened for a direction of a matrix that rings.
    pub fn may_hide_ringing(&self) -> bool {
        let Outline { properties, .. } = self.outline;
        self.sampling == Sampling::Standard && !self.outline.is_scalar() && properties.sector == 0.0
    }

    /// Whether the march neither interpolates nor compresses.
    pub fn is_classical(&self) -> bool {
        !self.rule.interpolates() && self.history == History::Fft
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
        is_stiff || self.can_tighten() || self.history != History::Fft
    }

    /// The gains within which a march levels the kernel's decay, if it does.
    pub fn decay_gains(&self, reaction: Reaction, tol: f64) -> Option<Range<f64>> {
        decay_gains(self.history, self.sampling, &self.outline, reaction, tol)
            .filter(|_| self.scaling.is_identity())
    }
}

/// What a recipe is made from.
struct Planner<'a> {
    settings: &'a Settings,
    scheme: &'a Scheme,
    purpose: Purpose,
    outline: Outline,
    survey: Survey,
}

impl Planner<'_> {
    fn is_parsimonious(&self) -> bool {
        wants_parsimony(self.settings, self.scheme, &self.outline)
    }

    fn reach(&self, paper: Option<&PaperParameters>) -> Reach {
        let Self { settings, scheme, outline: Outline { properties, .. }, .. } = self;
        let (lags, scaling) = (scheme.blocks(settings.steps), self.survey.scaling(settings, properties));
        if let Some(paper) = paper {
            // The tolerance whose share for aliasing is the paper's.
            let weights = paper.epsilon.sqrt() / Budget::new(1.0).aliasing;
            let budget = Budget::with_weights(settings.tol, weights);
            return Reach { lags, scaling: Scaling { exponent: 0.0, ..scaling }, budget };
        }
        let finite =
            self.purpose.memory(properties).and_then(|memory| shortened(settings, scheme, memory, scaling));
        let reach = finite.unwrap_or(Reach { lags, scaling, budget: Budget::new(settings.tol) });
        let tight = reach.budget.magnified(self.survey.magnification);
        // The standard rule has margin enough, but for the aliasing of a kernel that can ring.
        let Budget { aliasing, interpolation, noise, .. } = reach.budget;
        let budget = match self.is_parsimonious() {
            true => tight,
            false if properties.sector == 0.0 => Budget { interpolation, noise, ..tight },
            false => Budget { aliasing, interpolation, noise, ..tight },
        };
        Reach { budget, ..reach }
    }

    /// The weakest direction of a matrix must stay clear of the rounding of its strongest. Where the survey
    /// does not measure how weak that is, it gets the ample margin: in the skeleton of a kernel that ends in
    /// time, whose plan needs no evaluation, and in the convolution with a sparse matrix, whose terms cancel.
    fn rounding(&self, lags: usize, history: History) -> f64 {
        let Rounding { least, ample, .. } = Rounding::new(self.scheme, lags);
        let is_unmeasured = match history {
            History::Auto => self.outline.form.kind == Kind::Sparse,
            History::Fft => false,
            _ => ends_in_time(self.settings, &self.outline.properties),
        };
        let plain = if self.is_parsimonious() && !is_unmeasured { least } else { ample };
        if history == History::Fft && self.outline.is_diagonal() {
            return plain;
        }
        // What noise hides from a skeleton is smooth, and so adds up over the lags.
        let stiffness = self.survey.stiffness();
        let weight = if history == History::Fft { 0.1 } else { (stiffness / 30.0).clamp(0.1, 3.0) };
        plain.max(least * (weight * stiffness).min(MOST_STIFFNESS))
    }

    fn noise(&self, lags: usize, scaling: Scaling, rounding: f64) -> f64 {
        let expected = self.outline.properties.noise + rounding;
        let of_data = match self.purpose {
            Purpose::March => 0.0,
            _ => 2e-16 * (lags as f64 / 4.0).powf(self.roughness(scaling, 0.5)),
        };
        expected.max(self.survey.noise.min(MOST_UNDECLARED_NOISE)) + of_data
    }

    fn exponents(&self, budget: &Budget, scaling: Scaling, noise: f64) -> Exponents {
        let (aliasing, rise) = (-budget.aliasing.ln(), self.survey.rise);
        // A kernel that still rises has a slow tail of weights, which a skeleton must tell from the noise.
        let margin = if self.purpose == Purpose::March && rise > 2.0 { rise.min(10.0).powi(2) } else { 1.0 };
        let on_sector = self.is_parsimonious() && self.outline.properties.sector > 0.0;
        // Beyond this, the contour would have fewer points than there are lags.
        let most = -Budget::new(budget.weights).aliasing.ln();
        let damping = (budget.noise / (noise * margin)).ln().clamp(2.0, most.max(2.0));
        // The data of a convolution jump to zero at the end, and the echoes of that alias back.
        let echoes = self.roughness(scaling, 1.0) * (self.scheme.blocks(self.settings.steps) as f64).ln();
        Exponents {
            damping: if on_sector { damping.min(SECTOR_DAMPING) } else { damping },
            aliasing: aliasing + echoes,
        }
    }

    fn recursion(&self, lags: usize, scaling: Scaling, budget: &Budget) -> Recursion {
        let rounding = self.rounding(lags, History::Fft).max(Rounding::on_small_circles(self.scheme));
        // Undamped methods ring on with the jumps in the error at the edges of blocks.
        let aliasing =
            if self.scheme.is_conservative() { budget.aliasing } else { budget.aliasing_of_blocks() };
        let damping = (budget.noise / self.noise(lags, scaling, rounding)).ln().max(2.0);
        let exponents = Exponents { damping, aliasing: -aliasing.ln() };
        Recursion::new(self.scheme.blocks(self.settings.steps), self.scheme.stages(), lags, exponents)
    }

    /// The power of the steps by which a growing kernel magnifies rough data in a convolution. Undamped
    /// methods pile that up to twice the power, less `relief`.
    fn roughness(&self, Scaling { exponent, .. }: Scaling, relief: f64) -> f64 {
        match self.purpose {
            Purpose::March => 0.0,
            _ if self.scheme.is_conservative() => exponent.max(2.0 * exponent - relief),
            _ => exponent,
        }
    }
}
