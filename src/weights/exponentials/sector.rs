//! Whether a kernel has a sector that nobody has declared.

use super::series::Target;
use super::table::Table;
use super::term::RealTerm;
use crate::error::Result;
use crate::kernel::{Form, Kind, Value};
use crate::plan::settings::Settings;
use num_complex::Complex64;
use std::f64::consts::FRAC_PI_2;

/// Wide enough for a few hundred nodes, and narrow enough for most kernels that have any.
pub(super) const TRIED_SECTOR: f64 = 0.8;
/// The decades of frequency above `1/T` that are tested.
const DECADES: usize = 8;
/// A delay grows exponentially along a ray into the sector. Past this factor over the real axis the search ends, and so long
/// before any overflow.
const MOST_RISE: f64 = 1e3;
/// The error of the test, which is as small as can be, so that a weak resonance fails it too.
const TEST_ERROR: f64 = 1e-14;

/// Whether Cauchy's formula on the tried sector gives back the `term`. Adds to the count of `evaluations`. The kernel was
/// not written for the left half-plane, and may fail there in any way.
pub(super) fn test_sector(term: &RealTerm<'_>, settings: &Settings, evaluations: &mut usize) -> Result<bool> {
    let (direction, shift) = (Complex64::cis(FRAC_PI_2 + 0.5 * TRIED_SECTOR), term.term.properties().shift);
    for radius in (0..=2 * DECADES as i32).map(|k| 10f64.sqrt().powi(k) / settings.t_end) {
        let values = term.values(&[radius.into(), radius * direction].map(|s| s + shift))?;
        *evaluations += values.len();
        let is_sound = |value: &Value| Form::of(value).kind != Kind::Operator && value.is_finite();
        if !values.iter().all(is_sound) || values[1].largest_entry() > MOST_RISE * values[0].largest_entry() {
            return Ok(false);
        }
    }
    let target = Target { duration: settings.t_end, error: TEST_ERROR };
    let (mut tables, settings) =
        (Table::survey(term, TRIED_SECTOR, target)?, Settings { verify: true, ..settings.clone() });
    for table in &mut tables {
        (1..=DECADES).try_for_each(|level| table.series(term, target, level, &settings).map(drop))?;
        *evaluations += table.evaluations;
    }
    Ok(!tables.is_empty())
}
