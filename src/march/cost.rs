//! Which history path a march takes, and what it will cost.

use super::spectra::Spectra;
use super::thin::rank_limit;
use crate::error::{Error, Result};
use crate::kernel::{Evaluator, Kernel, Kind};
use crate::scheme::Scheme;
use crate::settings::{History, Settings};
use crate::solution::Plan;
use crate::weights::{Design, Purpose, Setup, Store, Table};

/// The rank that estimates assume: that of a smooth solution at a tight tolerance.
const TYPICAL_RANK: usize = 200;

pub(crate) fn plan(
    settings: &Settings,
    kernel: &dyn Kernel,
    complex: bool,
    dimension: usize,
) -> Result<Plan> {
    // A plan says what a run needs, even if that is more than the run may take.
    let settings = &Settings { memory_limit: None, ..settings.clone() };
    let (properties, purpose) = (kernel.properties(), Purpose::March);
    let scheme = Setup::scheme(settings, &properties)?;
    let (evaluator, design) = match Evaluator::assume(properties, complex) {
        Some(evaluator) => {
            let exponent = properties.growth.unwrap_or(0.0);
            let design = Design::new(settings, &scheme, &evaluator, (exponent, 1.0), purpose)?;
            (evaluator, design)
        }
        None => {
            let (setup, _) = Setup::new(settings, &scheme, kernel, (complex, Some(dimension)), purpose)?;
            (setup.evaluator, setup.design)
        }
    };
    assess(settings, &scheme, &evaluator, &design)
}

pub(super) fn assess(
    settings: &Settings,
    scheme: &Scheme,
    evaluator: &Evaluator,
    design: &Design,
) -> Result<Plan> {
    let history = choose_history(settings.history, evaluator, design)?;
    let bytes = bytes(scheme, evaluator, design, history) as u64;
    Ok(Plan {
        evaluations: Setup::evaluations(settings, scheme, evaluator, design, Purpose::March),
        bytes,
        sampling: design.sampling,
        history,
    })
}

fn choose_history(asked: History, evaluator: &Evaluator, design: &Design) -> Result<History> {
    let (kind, d) = (evaluator.form.kind, evaluator.form.rows);
    let spectra = 16.0 * Store::sources(evaluator) * design.weight_count() as f64;
    Ok(match (asked, kind) {
        (History::Auto | History::Thin, Kind::Operator) => History::Thin,
        (_, Kind::Operator) => {
            return Err(Error::invalid(
                "history",
                format!("{asked} needs the kernel's entries; use thin for operators"),
            ));
        }
        (History::Auto, Kind::Scalar | Kind::Diagonal) => History::Fft,
        (History::Auto, _) if evaluator.entries <= 64 || (evaluator.entries < 1024 && spectra < 5e8) => {
            History::Fft
        }
        // The images of a basis pay once there are more steps than basis vectors.
        (History::Auto, Kind::Dense) if d >= 256 && design.blocks >= 128 => History::Thin,
        (History::Auto, _) => History::Skeleton,
        _ => asked,
    })
}

fn bytes(scheme: &Scheme, evaluator: &Evaluator, design: &Design, history: History) -> f64 {
    let (d, m) = (evaluator.form.rows as f64, scheme.stages() as f64);
    let (planes, weights) = (design.planes() as f64, design.weight_count() as f64);
    let apply_only = evaluator.form.kind == Kind::Operator;
    let matrix = if apply_only { 0.0 } else { 8.0 * Store::sources(evaluator) };
    let table = if apply_only { 0.0 } else { Table::bytes(evaluator, design.planes()) };
    // Past, future, their spectra, data and solution, and the first two again for a growth factor.
    let vectors = 8.0 * d * m * design.blocks as f64 * 8.0;
    // Each mode's value and factors: real at a real frequency.
    let diagonal = 24.0 * evaluator.entries as f64 * m;
    let (preparing, marching) = if history == History::Fft {
        let spectra = matrix
            * Spectra::planned_operators(scheme.stages(), design.blocks, design.lags, evaluator.entries)
                as f64;
        (table.max(spectra) + table.min(spectra) / 4.0, spectra + vectors)
    } else {
        let operators =
            (planes + if evaluator.properties.sector > 0.0 { 60.0 * m } else { 0.0 }).min(weights);
        let rank = (if apply_only { TYPICAL_RANK } else { rank_limit(evaluator.form.rows) } as f64)
            .min(d)
            .min(m * design.blocks as f64);
        let images = if history == History::Thin { 8.0 * d * rank * operators } else { 0.0 };
        let sketch = 8.0 * weights * (operators + 30.0).min(evaluator.entries as f64 + 30.0);
        (
            table.max(matrix * operators) + matrix * operators / 8.0 + sketch,
            matrix * operators + images + sketch,
        )
    };
    (design.bytes() + preparing).max(marching + vectors) + diagonal + evaluator.properties.workspace as f64
}
