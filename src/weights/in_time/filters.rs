//! A kernel in time on a grid, in real numbers: `W_n = Σ_k w_k(n)·A_k`.

use super::expansion::{Expander, Term};
use super::filter::Filter;
use super::panels::POINTS;
use super::sequences::growth_rate;
use crate::algebra::features::SCAN_POINTS;
use crate::algebra::number::{Number, real_entries};
use crate::algebra::{TINY, dot, noise};
use crate::error::{Error, Place, Result, require};
use crate::kernel::{DataShape, Evaluator, Field, Form, Kernel, Kind, Properties, Value};
use crate::plan::sampling::Sampling;
use crate::plan::settings::{History, Settings};
use crate::plan::{FftBlocks, Plan, Stats};
use crate::scheme::{Method, Scheme};
use crate::weights::{Job, Limit, Weights};
use num_complex::Complex64;
use std::sync::Arc;

/// A filter with no more weights than this is a polynomial, and takes no memory to speak of.
const FEW_LAGS: usize = 16;
/// `W_0` shows a spike if it is below this share of `k(0)·τ`.
const SPIKE_SHARE: f64 = 0.25;
/// So many weights show whether a kernel is real, to this share of its size.
const PROBED_LAGS: usize = 4096;
const REAL: f64 = 1e-12;

/// An entry of one of the matrices `A_k`.
#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub row: usize,
    pub col: usize,
    pub factor: f64,
}

pub(crate) struct Filters {
    /// Each `w_k` with its `A_k`.
    pub terms: Vec<(Arc<Filter>, Vec<Entry>)>,
    far: Vec<[f64; 2]>,
    pub rows: usize,
    pub cols: usize,
    pub stages: usize,
    pub blocks: usize,
    pub evaluations: usize,
    /// Whether it is taken in time, so that the weights are no convolution quadrature.
    pub lacks_transform: bool,
    /// The growth of the stored weights per lag.
    pub drift: f64,
    bytes: f64,
}

impl Filters {
    /// Whether the `kernel` takes its weights from here, and not from a contour.
    pub fn apply_to(settings: &Settings, kernel: &dyn Kernel) -> bool {
        let may_recur = matches!(settings.history, History::Auto | History::Exponentials)
            && settings.sampling == Sampling::Auto;
        kernel
            .formula()
            .is_some_and(|formula| formula.lacks_transform() || (may_recur && formula.is_exponential()))
    }

    /// `None` unless they [apply to](Self::apply_to) the kernel.
    pub fn new(Job { settings, scheme, kernel }: Job<'_>, data: DataShape) -> Result<Option<Self>> {
        let Some(formula) = kernel.formula().filter(|_| Self::apply_to(settings, kernel)) else {
            return Ok(None);
        };
        let (lacks_transform, history, sampling) =
            (formula.lacks_transform(), settings.history, settings.sampling);
        require(!lacks_transform || matches!(history, History::Auto | History::Fft), "history", || {
            format!("a kernel in time is applied by FFT, not by {history}; use auto")
        })?;
        require(sampling == Sampling::Auto, "sampling", || {
            format!("a kernel in time has no frequencies to take by {sampling}; use auto")
        })?;
        settings.resources.refuse_operator_limit("a kernel in time")?;
        let mut expander = Expander { settings, scheme, bytes: 0.0, evaluations: 0 };
        let expansion = expander.expand(&formula, kernel.properties())?;
        let (form, size) = (expansion.form, data.dimension.unwrap_or(1));
        let Form { rows, cols, .. } =
            if form.kind == Kind::Scalar { Form { rows: size, cols: size, ..form } } else { form };
        if data.dimension.is_some_and(|dimension| dimension != cols) {
            let expected = format!("{size} columns, one per component of the data");
            return Err(Error::shape(Place::KernelInTime(settings.step()), expected, form));
        }
        settings.resources.afford(64.0 * size as f64 * expansion.terms.len() as f64)?;
        let (terms, parts) = (expansion.spread(size), data.field.parts());
        let (m, blocks) = (scheme.stages(), scheme.blocks(settings.steps));
        if data.field == Field::Real {
            require_real(&terms, blocks)?;
        }
        let real = terms.into_iter().map(|term| ((term.filter, real_form(&term.entries, parts)), term.far));
        let (terms, far): (Vec<(Arc<Filter>, Vec<Entry>)>, _) =
            real.filter(|((_, entries), _)| !entries.is_empty()).unzip();
        let (Expander { bytes, evaluations, .. }, [rows, cols]) =
            (expander, [rows, cols].map(|size| size * parts));
        let drift = growth_rate(terms.iter().map(|(filter, _)| filter.stored()), m * m, blocks);
        let lacks_transform =
            lacks_transform || terms.iter().any(|(filter, _)| matches!(**filter, Filter::Curve(..)));
        Ok(Some(Self {
            terms,
            far,
            rows,
            cols,
            stages: m,
            blocks,
            evaluations,
            lacks_transform,
            drift,
            bytes,
        }))
    }

    /// Refuses a `kernel` in time that is not square, or does not suit the shape and the field of the `data`. Returns the
    /// evaluations that this took.
    pub fn check(kernel: &dyn Kernel, data: DataShape, settings: &Settings) -> Result<usize> {
        let mut settings = Settings {
            method: Method::Bdf1,
            steps: POINTS,
            history: History::Auto,
            ..settings.uncontrolled()
        };
        settings.control.scan_spacing = Some(settings.t_end / SCAN_POINTS as f64);
        let scheme = &Scheme::new(&settings.method, 0.0)?;
        let Some(filters) = Self::new(Job { settings: &settings, scheme, kernel }, data)? else {
            return Ok(0);
        };
        filters.require_square(settings.step()).map(|()| filters.evaluations)
    }

    pub fn require_square(&self, step: f64) -> Result<()> {
        let found = || {
            Error::shape(Place::KernelInTime(step), "a square matrix", format!("{}×{}", self.rows, self.cols))
        };
        if self.rows == self.cols { Ok(()) } else { Err(found()) }
    }

    pub fn entries(&self) -> usize {
        self.terms.iter().map(|(_, entries)| entries.len()).sum()
    }

    /// What stands in for the door to a kernel's values.
    pub fn evaluator(&self, job: Job<'_>, data: DataShape) -> Result<Evaluator> {
        let [rows, cols] = [self.rows, self.cols].map(|size| size / data.field.parts());
        let (form, entries) = (Form { kind: Kind::Sparse, rows, cols }, self.entries() / data.field.parts());
        let properties = Properties { dense: None, by_rows: false, ..job.kernel.properties() };
        let (ranks, origin) = (&job.settings.resources.ranks, (f64::INFINITY.into(), form));
        Evaluator::of_form(ranks, properties, origin, entries, false, data)
    }

    /// The row, the column and the value of each part of each entry of `W_0`, whose stages follow each other.
    pub fn first_entries(&self) -> Vec<(usize, usize, f64)> {
        let (m, mut all) = (self.stages, Vec::new());
        for (filter, entries) in &self.terms {
            for (pair, weight) in filter.stored()[..m * m].iter().enumerate() {
                let (top, left) = (pair / m * self.rows, pair % m * self.cols);
                all.extend(
                    entries.iter().map(|entry| (top + entry.row, left + entry.col, weight * entry.factor)),
                );
            }
        }
        all
    }

    /// `K(∞)`. Each term is judged by itself, as one that decays may be huge in the units of its components.
    pub fn limit(&self) -> Result<Limit> {
        let (mut lasting, mut growth) = (Vec::new(), None::<f64>);
        for ((_, entries), far) in self.terms.iter().zip(&self.far) {
            let entries = entries.iter().filter(|entry| entry.factor != 0.0);
            match Limit::unless_level(far.map(f64::abs)) {
                None => lasting.extend(entries.map(|entry| (entry.row, entry.col, entry.factor * far[1]))),
                Some(Limit::Infinite(power)) if entries.count() > 0 => {
                    growth = Some(growth.map_or(power, |most| most.max(power)))
                }
                Some(_) => {}
            }
        }
        Ok(match growth {
            Some(power) => Limit::Infinite(power),
            None if lasting.is_empty() => Limit::Zero,
            None => Limit::Finite(matrix_of(self.rows, self.cols, &lasting)?),
        })
    }

    /// Whether a part of the kernel dies away within a `step` of a multistep method, so that `W_0` is far below `k(0)·τ`.
    pub fn has_spike(&self, step: f64) -> bool {
        let s = Limit::frequencies(step)[0].re;
        let is_spike = |((filter, _), [near, far]): (&(Arc<Filter>, _), &[f64; 2])| {
            far.abs() < 0.5 * near.abs() && filter.stored()[0].abs() < SPIKE_SHARE * (near * s * step).abs()
        };
        self.terms.iter().zip(&self.far).any(is_spike)
    }

    /// `W_0`, on all stages.
    pub fn first_weight(&self) -> Result<Value> {
        matrix_of(self.stages * self.rows, self.stages * self.cols, &self.first_entries())
    }

    pub fn stats(&self) -> Stats {
        Stats { evaluations: self.evaluations, stored_operators: self.terms.len(), ..Stats::default() }
    }

    /// Those whose weights go on, and so are applied by FFT.
    fn long_terms(&self) -> impl Iterator<Item = &(Arc<Filter>, Vec<Entry>)> {
        self.terms.iter().filter(|(filter, _)| filter.stored().len() > FEW_LAGS * self.stages.pow(2))
    }

    /// The memory of a run, if need be `with_result` and data.
    pub fn bytes(&self, with_result: bool) -> f64 {
        let (m, size) = (self.stages, (self.stages * self.rows.max(self.cols)) as f64);
        let (count, steps) = (self.long_terms().count(), 8.0 * size * self.blocks as f64);
        let spectra =
            8.0 * count as f64 * FftBlocks::new(m, self.blocks, self.blocks, count).operators() as f64;
        // The past and the future with their transforms, the pasts of terms with many entries, and the result and data.
        let pasts = self.long_terms().filter(|(_, entries)| entries.len() > 2).count();
        let copies = 6 * usize::from(count > 0) + pasts + 3 * usize::from(with_result);
        let states = self.terms.iter().map(|(filter, _)| match &**filter {
            Filter::Exponentials(recursions) => 96.0 * size * recursions.count() as f64,
            _ => 0.0,
        });
        let first = 72.0 * (m * m * self.entries()) as f64;
        self.bytes + spectra + copies as f64 * steps + states.sum::<f64>() + first
    }

    /// The public account of a march. Under recursions alone it leaves out the result.
    pub fn plan(&self) -> Plan {
        let recurs = self.terms.iter().any(|(filter, _)| matches!(**filter, Filter::Exponentials(_)));
        let history =
            if recurs && self.long_terms().next().is_none() { History::Exponentials } else { History::Fft };
        let (bytes, evaluations) = (self.bytes(history == History::Fft), self.evaluations);
        Plan {
            evaluations,
            bytes: bytes as u64,
            sampling: Sampling::Standard,
            history,
            paths: None,
            memory: bytes.into(),
        }
    }

    /// All weights, as users get them.
    pub fn listed<T: Number>(&self, job: Job<'_>) -> Result<Weights<T>> {
        let (m, [height, width]) = (self.stages, [self.rows, self.cols].map(|size| size / T::PARTS));
        let (rows, cols) = (m * height, m * width);
        job.settings
            .resources
            .afford(self.bytes + size_of::<T>() as f64 * rows as f64 * cols as f64 * self.blocks as f64)?;
        let mut weights = Weights::zeros(self.blocks, rows, cols, self.stats());
        for (filter, entries) in &self.terms {
            let sequence = filter.weights(self.blocks);
            for &Entry { row, col, factor } in entries {
                weights.add_sequence(m, (row, col), factor, &sequence);
            }
        }
        Ok(weights)
    }
}

/// Dense if it is mostly filled.
fn matrix_of(rows: usize, cols: usize, entries: &[(usize, usize, f64)]) -> Result<Value> {
    let kind = if 4 * entries.len() > rows * cols { Kind::Dense } else { Kind::Sparse };
    Value::from_entries(Form { kind, rows, cols }, |add| {
        entries.iter().for_each(|&(i, j, x)| add(i, j, x.into()))
    })
}

/// Without its zeros.
fn real_form(entries: &[(usize, usize, Complex64)], parts: usize) -> Vec<Entry> {
    let real = entries.iter().flat_map(|&(i, j, z)| real_entries(i, j, z, parts));
    real.filter(|entry| entry.2 != 0.0).map(|(row, col, factor)| Entry { row, col, factor }).collect()
}

/// Imaginary parts may cancel, as those of conjugate rates do.
fn require_real(terms: &[Term], lags: usize) -> Result<()> {
    if terms.iter().flat_map(|term| &term.entries).all(|entry| entry.2.im == 0.0) {
        return Ok(());
    }
    let (mut imaginary, mut size) = (0.0, TINY);
    for Term { filter, entries, .. } in terms {
        let weights = filter.weights(lags.min(PROBED_LAGS));
        let probe = dot(&weights, &noise(weights.len(), 4));
        for &(i, j, factor) in entries {
            imaginary += probe * factor.im * (1.5 + (i as f64 + 0.618 * j as f64).sin());
            size += probe.abs() * factor.norm();
        }
    }
    let mismatch = f64::abs(imaginary) / size;
    if mismatch > REAL { Err(Error::NotReal { frequency: Complex64::ONE, mismatch }) } else { Ok(()) }
}
