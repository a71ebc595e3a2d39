//! Declarations about a kernel.

use crate::error::{Result, require};
use crate::runtime::ranks::Footprint;
use std::f64::consts::{FRAC_PI_2, PI};

/// The share that a sector takes of the angle up to the nearest singularity.
pub(super) const CLEARANCE: f64 = 0.95;
/// Wide enough for BDF6, and clear of the negative real axis.
pub(crate) const WIDE_SECTOR: f64 = CLEARANCE * FRAC_PI_2;
/// The highest power of `s` that a kernel may grow or decay with.
pub(crate) const MOST_GROWTH: f64 = 6.0;
/// The zeros of a sum are known less well than a pole, so its sector keeps further from them.
const CLEARANCE_OF_SUM: f64 = 0.9;
/// With more noise, no tolerance is left that a run could keep.
const MOST_NOISE: f64 = 1e-4;
/// What a declared angle or order may be off by, from the arithmetic that gave it.
const ROUNDING: f64 = 1e-9;

/// What is known about a kernel. Nothing has to be declared; each declaration saves work or
/// widens the class of kernels, and a false one is reported as far as spare evaluations can tell.
///
/// ```
/// let retarded = parcq::Properties::new().memory(2.0).symmetric().noise(1e-12);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[must_use]
pub struct Properties {
    pub(crate) growth: Option<f64>,
    pub(crate) memory: Option<f64>,
    pub(crate) noise: f64,
    pub(crate) sector: f64,
    pub(crate) shift: f64,
    pub(crate) symmetric: bool,
    pub(crate) cost: Cost,
    pub(crate) serial: bool,
    pub(crate) dense: Option<(usize, usize)>,
    pub(crate) by_rows: bool,
    /// Its values are split among the ranks in themselves, so all evaluate and apply them together.
    pub(crate) collective: bool,
    pub(crate) workspace: u64,
    /// The part of it that the ranks split.
    pub(crate) split_workspace: u64,
    /// Its values are known to be numbers.
    pub(crate) is_scalar: bool,
    /// Near `t = 0`, solutions are series in `t` and in these powers of it. Zeros are free places.
    pub(crate) fractional: [f64; 3],
    /// Tells a declared zero from no declaration.
    pub(crate) stated: Stated,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Stated {
    noise: bool,
    sector: bool,
    shift: bool,
}

/// What an evaluation costs. A sum of kernels has the last among theirs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Cost {
    #[default]
    Unstated,
    Cheap,
    Interpreted,
    Costly,
}

impl Properties {
    /// No declarations: analytic for `Re s > 0`, and accurate to rounding.
    pub fn new() -> Self {
        Self::default()
    }

    /// `|K(s)|` behaves like `|s|^exponent` for large `s`, with `|exponent| ≤ 6`. The solver takes
    /// that factor out and applies it exactly. Undeclared, it is estimated from two evaluations.
    /// Decay needs no declaration: a march finds it in its table.
    pub fn growth(self, exponent: f64) -> Self {
        Self { growth: Some(exponent), ..self }
    }

    /// The time-domain kernel vanishes after `duration`. A march then costs the same evaluations
    /// however long it runs.
    pub fn memory(self, duration: f64) -> Self {
        Self { memory: Some(duration), ..self }
    }

    /// Evaluations have this relative error, as compressed or iteratively applied operators do.
    /// The tolerance must be at least ten times as large.
    pub fn noise(self, relative: f64) -> Self {
        Self { noise: relative, stated: Stated { noise: true, ..self.stated }, ..self }
    }

    /// `K` is analytic and polynomially bounded up to `angle` radians past the imaginary axis,
    /// with `angle ≤ π/2`. Evaluations then grow only like `log N`.
    pub fn sector(self, angle: f64) -> Self {
        Self { sector: angle, stated: Stated { sector: true, ..self.stated }, ..self }
    }

    /// `K` is analytic only for `Re s > abscissa`. Errors are then relative to `exp(abscissa·t)`.
    pub fn shift(self, abscissa: f64) -> Self {
        Self { shift: abscissa, stated: Stated { shift: true, ..self.stated }, ..self }
    }

    /// `K(s)` equals its transpose, so a dense table takes half the memory.
    pub fn symmetric(self) -> Self {
        Self { symmetric: true, ..self }
    }

    /// Evaluations are expensive although `K(s)` is small, so the default sampling saves them.
    pub fn costly(self) -> Self {
        Self { cost: Cost::Costly, ..self }
    }

    /// An interpreter evaluates it. That is [costly](Self::costly), except for a scalar in a run too short to pay for a table.
    pub fn interpreted(self) -> Self {
        Self { cost: Cost::Interpreted, ..self }
    }

    /// The opposite of [`costly`](Self::costly): an [`Operator`](crate::Operator) takes about as long to
    /// make as to apply, as a multipole operator does. A march then makes operators anew where that saves products.
    pub fn cheap(self) -> Self {
        Self { cost: Cost::Cheap, ..self }
    }

    /// The kernel and its operators must be called from the calling thread only.
    pub fn serial(self) -> Self {
        Self { serial: true, ..self }
    }

    /// Values are dense matrices of this shape. A plan then needs no evaluation, and the memory
    /// limit is checked before the first one.
    pub fn dense(self, rows: usize, cols: usize) -> Self {
        Self { dense: Some((rows, cols)), ..self }
    }

    /// Values are [dense](Self::dense), and the kernel can assemble any of their [rows](crate::Kernel::rows).
    pub fn by_rows(self, rows: usize, cols: usize) -> Self {
        Self { by_rows: true, ..self.dense(rows, cols) }
    }

    /// The kernel itself holds this many bytes while it is used; plans count them.
    pub fn workspace(self, bytes: u64) -> Self {
        Self { workspace: bytes, ..self }
    }

    /// A workspace of `common` bytes on each rank, and of `split` ones on all together.
    pub fn split_workspace(self, common: u64, split: u64) -> Self {
        Self { workspace: common.saturating_add(split), split_workspace: split, ..self }
    }

    /// What [`memory`](Self::memory) has declared.
    pub fn declared_memory(&self) -> Option<f64> {
        self.memory
    }

    /// What [`noise`](Self::noise) has declared, or zero.
    pub fn declared_noise(&self) -> f64 {
        self.noise
    }

    /// What [`growth`](Self::growth) has declared.
    pub fn declared_growth(&self) -> Option<f64> {
        self.growth
    }

    /// What [`sector`](Self::sector) has declared, or zero.
    pub fn declared_sector(&self) -> f64 {
        self.sector
    }

    /// What [`shift`](Self::shift) has declared, or zero.
    pub fn declared_shift(&self) -> f64 {
        self.shift
    }

    /// What [`dense`](Self::dense) has declared.
    pub fn declared_shape(&self) -> Option<(usize, usize)> {
        self.dense
    }

    /// Whether it is declared [symmetric](Self::symmetric).
    pub fn is_symmetric(&self) -> bool {
        self.symmetric
    }

    /// The same with the growth left to be estimated, for a kernel that multiplies another by a power of `s`.
    pub fn without_growth(self) -> Self {
        Self { growth: None, ..self }
    }

    pub(crate) fn scalar() -> Self {
        Self { is_scalar: true, ..Self::new() }
    }

    /// Adds the `order` to the fractional powers of `t` that solutions have, if it is one.
    pub(crate) fn fractional(mut self, order: f64) -> Self {
        let place = self.fractional.iter_mut().find(|known| **known == order || **known == 0.0);
        if let (Some(place), true) = (place, order > 0.0 && (order - order.round()).abs() > ROUNDING) {
            *place = order;
        }
        self
    }

    pub(crate) fn fractional_orders(&self) -> Vec<f64> {
        self.fractional.into_iter().filter(|&order| order > 0.0).collect()
    }

    pub(crate) fn footprint(&self) -> Footprint {
        let split = self.split_workspace.min(self.workspace);
        Footprint::split(split as f64, 0.0) + (self.workspace - split) as f64
    }

    pub(crate) fn is_costly(&self) -> bool {
        self.cost >= Cost::Interpreted
    }

    pub(crate) fn is_declared_costly(&self) -> bool {
        self.cost == Cost::Costly
    }

    pub(crate) fn is_interpreted(&self) -> bool {
        self.cost == Cost::Interpreted
    }

    pub(crate) fn is_cheap(&self) -> bool {
        self.cost == Cost::Cheap
    }

    /// These declarations, and those of `base` where these are silent.
    pub(crate) fn over(self, base: Self) -> Self {
        let Stated { noise, sector, shift } = self.stated;
        Self {
            growth: self.growth.or(base.growth),
            memory: self.memory.or(base.memory),
            noise: if noise { self.noise } else { base.noise },
            sector: if sector { self.sector } else { base.sector },
            shift: if shift { self.shift } else { base.shift },
            symmetric: self.symmetric || base.symmetric,
            cost: if self.cost == Cost::Unstated { base.cost } else { self.cost },
            serial: self.serial || base.serial,
            dense: self.dense.or(base.dense),
            by_rows: self.by_rows || base.by_rows,
            workspace: if self.workspace > 0 { self.workspace } else { base.workspace },
            stated: Stated {
                noise: noise || base.stated.noise,
                sector: sector || base.stated.sector,
                shift: shift || base.stated.shift,
            },
            ..base
        }
    }

    /// What holds for the sum of two kernels.
    pub(crate) fn plus(self, other: Self) -> Self {
        let larger = |a: Option<f64>, b: Option<f64>| Some(a?.max(b?));
        Self {
            growth: larger(self.growth, other.growth),
            memory: larger(self.memory, other.memory),
            noise: self.noise.max(other.noise),
            sector: self.sector.min(other.sector),
            shift: self.shift.max(other.shift),
            cost: self.cost.max(other.cost),
            serial: self.serial || other.serial,
            workspace: self.workspace.saturating_add(other.workspace),
            split_workspace: self.split_workspace.saturating_add(other.split_workspace),
            fractional: other.fractional.into_iter().fold(self, Self::fractional).fractional,
            ..Self::new()
        }
    }

    /// What holds for their product.
    pub(crate) fn times(self, other: Self) -> Self {
        let total = |a: Option<f64>, b: Option<f64>| Some(a? + b?);
        let growth = total(self.growth, other.growth).filter(|growth| growth.abs() <= MOST_GROWTH);
        Self { growth, memory: total(self.memory, other.memory), ..self.plus(other) }
    }

    /// For a sum of these `terms`. `s^a·A + s^b·B` is singular at the angle `π/(a - b)`, and a solve needs a sector
    /// without such points.
    pub(crate) fn clear_of_zeros(self, terms: impl IntoIterator<Item = Self, IntoIter: Clone>) -> Self {
        let growths = terms.into_iter().filter_map(|term| term.growth);
        let spread = growths.clone().fold(f64::MIN, f64::max) - growths.fold(f64::MAX, f64::min);
        let clear =
            if spread > 1.0 { CLEARANCE_OF_SUM * (PI / spread - FRAC_PI_2).max(0.0) } else { FRAC_PI_2 };
        self.sector(self.sector.min(clear))
    }

    /// With what `a` and `b` say of the shape of their sum or product.
    pub(crate) fn shaped_like(self, a: Self, b: Self) -> Self {
        let is_plain = |operand: Self| operand.symmetric || operand.is_scalar;
        Self {
            is_scalar: a.is_scalar && b.is_scalar,
            symmetric: is_plain(a) && is_plain(b) && (a.symmetric || b.symmetric),
            dense: a.dense.filter(|_| b.is_scalar || b.dense.is_some()).or(b.dense.filter(|_| a.is_scalar)),
            ..self
        }
    }

    /// Refuses a declaration that is out of its range.
    pub fn validate(&self) -> Result<()> {
        let within = |name, value: f64, low: f64, high: f64, range: &str| {
            require((low..=high).contains(&value), name, || format!("{value} is outside {range}"))
        };
        within("growth", self.growth.unwrap_or(0.0), -MOST_GROWTH, MOST_GROWTH, "-6 to 6")?;
        within("memory", self.memory.unwrap_or(0.0), 0.0, f64::INFINITY, "the times from 0 up")?;
        within("noise", self.noise, 0.0, MOST_NOISE, "0 to 1e-4")?;
        within("sector", self.sector, 0.0, FRAC_PI_2 + ROUNDING, "0 to π/2 radians past the imaginary axis")?;
        within("shift", self.shift, 0.0, f64::MAX, "the finite numbers from 0 up")
    }
}
