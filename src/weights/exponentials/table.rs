//! Any kernel on a sector, from its values on a hyperbola. With `K_p = K/s^p`, which is bounded,
//!
//! ```text
//! K_p(s) = direct + 1/(2πi) · ∫ K_p(z)/(s - z) dz,      z(u) = shift + (1 - sin(a - iu))/(2·duration).
//! ```
//!
//! With `a` at half the sector, the integrand is analytic for `|Im u| < a`, so the trapezoidal rule with the spacing `δ`
//! errs by `exp(-2πa/δ)`. Each level adds the nodes of one more decade. It takes `direct` from a value on the real axis,
//! and the values of the other levels check the declared sector.
//!
//! Source: López-Fernández and Sauter, *Runge–Kutta based generalized convolution quadrature*.

use super::entries::Entries;
use super::matrix::Matrix;
use super::series::{Filter, Series, Target};
use super::term::RealTerm;
use crate::algebra::{ONE, ZERO, norm};
use crate::error::{Error, Place, Result};
use crate::kernel::{Form, Kind, MOST_GROWTH, Properties, Value};
use crate::plan::resources::Phase;
use crate::plan::settings::Settings;
use crate::runtime::threads;
use bytemuck::cast_slice;
use num_complex::Complex64;
use std::f64::consts::{LN_10, PI, TAU};
use std::sync::Arc;

/// Two low frequencies and two that show the growth, times the duration.
const SURVEYED: [f64; 4] = [4.0, 40.0, 1e20, 1e22];
/// Powers of `s` that differ by less count as equal.
const SLIGHT: f64 = 0.04;
/// What rounding leaves of a value, and the margin over a declared noise, when it is tested for being real.
const ROUNDING: f64 = 1e-13;
const NOISE_MARGIN: f64 = 10.0;
/// The basis may miss this share of the error, as a stiff matrix magnifies that, but need not hold rounding or noise.
const BASIS_SHARE: f64 = 1e-4;
const BASIS_FLOOR: f64 = 1e-14;
const BASIS_NOISE: f64 = 3.0;
/// Each derivative past the first magnifies the error by the number of oscillations in the run.
const DERIVATIVE_SHARE: f64 = 1e-3;
/// More nodes gain nothing below this error, or below this share of the noise.
const LEAST_ERROR: f64 = 1e-15;
const NOISE_SHARE: f64 = 0.1;
/// The strip of a wide sector passes close to `s = 0`. A `K_p` with a lower slope there spoils the rule, and takes this sector.
const STEEP: f64 = -1.1;
const STEEP_SECTOR: f64 = 1.0;
/// The width `a` that the spacing counts on: a little under half the sector, as the integrand grows towards its edge.
const STRIP: f64 = 0.475;
/// A check fails if it misses by so many times the table's error, and by more than the rounding of its sums.
const CHECK_MARGIN: f64 = 1e3;
const CHECK_FLOOR: f64 = 1e-11;
/// The entries that are evaluated at once.
const BATCH: usize = 1 << 16;

const REMEDY: &str = "declare a narrower sector, or none, or else its shift or its noise";

pub(super) struct Table {
    pub properties: Properties,
    /// What it is made for, and the error that was asked for.
    pub target: Target,
    asked: f64,
    /// `p`.
    pub derivatives: i32,
    /// The power of `s` at infinity.
    pub growth: f64,
    /// The columns that this table is for.
    pub columns: Vec<bool>,
    /// 1, and `i` unless the kernel is real. It is the sum of a real kernel times each.
    units: &'static [Complex64],
    entries: Entries,
    /// The real form of each basis matrix times each unit, and the values as multiples of those.
    pub matrices: Vec<Arc<Matrix>>,
    nodes: Vec<Vec<Complex64>>,
    references: Vec<Vec<Complex64>>,
    /// The size of the basis at the end of each level.
    ranks: Vec<usize>,
    pub evaluations: usize,
}

impl Table {
    /// One for each power `p` that the columns need. None if the values can only be applied, or do not exist far out.
    pub fn survey(term: &RealTerm<'_>, sector: f64, target: Target) -> Result<Vec<Self>> {
        let properties = term.term.properties().sector(sector);
        let frequencies = SURVEYED.map(|s| Complex64::from(properties.shift + s / target.duration));
        let mut values = term.values(&frequencies[..2])?;
        let form = Form::of(&values[0]);
        if form.kind == Kind::Operator {
            return Ok(Vec::new());
        }
        match term.values(&frequencies[2..]) {
            Ok(far) if far.iter().all(|value| value.is_finite() && Form::of(value) == form) => {
                values.extend(far)
            }
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            _ => return Ok(Vec::new()),
        }
        if Form::of(&values[1]) != form {
            return Err(Error::shape(Place::Kernel(frequencies[1]), form, Form::of(&values[1])));
        }
        let (mut sizes, mut is_real) = (vec![[0f64; 4]; form.cols], true);
        let slack = (NOISE_MARGIN * properties.noise).max(ROUNDING);
        for (k, value) in values.iter().enumerate() {
            let mut imaginary = 0f64;
            value.for_each_entry(form.cols, |_, j, entry| {
                (sizes[j][k], imaginary) = (sizes[j][k].max(entry.l1_norm()), imaginary.max(entry.im.abs()));
            });
            is_real &= imaginary <= slack * sizes.iter().fold(0f64, |most, column| most.max(column[k]));
        }
        let slope = |column: &[f64; 4], k: usize| {
            let slope = (column[k + 1] / column[k]).ln() / (frequencies[k + 1].re / frequencies[k].re).ln();
            if slope.is_nan() { f64::NEG_INFINITY } else { slope }
        };
        let largest =
            |k: usize| sizes.iter().map(|column| slope(column, k)).fold(f64::NEG_INFINITY, f64::max);
        // Integrals are split off only from a kernel that decays that fast from the start.
        let least = (largest(0).max(largest(2)) - SLIGHT).ceil().clamp(-MOST_GROWTH, 0.0);
        let powers =
            Vec::from_iter(sizes.iter().map(|column| (slope(column, 2) - SLIGHT).ceil().max(least) as i32));
        let mut distinct = powers.clone();
        distinct.sort_unstable();
        distinct.dedup();
        if distinct.iter().any(|&power| f64::from(power) > MOST_GROWTH) {
            return Ok(Vec::new());
        }
        let table = |(k, &derivatives): (usize, &i32)| {
            let columns = Vec::from_iter(powers.iter().map(|&power| power == derivatives));
            let threshold = (BASIS_SHARE * target.error).max(BASIS_FLOOR).max(BASIS_NOISE * properties.noise);
            let mut entries = Entries::new(&values, columns.clone(), threshold);
            // The far ends show each matrix by itself. Met on the way, it would rise out of another's rounding.
            for k in [3, 0] {
                let s = frequencies[k];
                entries.coordinates(s, s.re.powi(-derivatives).into(), &values[k])?;
            }
            // The error grows with the shift, which the solution may not.
            let share = (-properties.shift * target.duration).exp()
                * if derivatives > 1 { DERIVATIVE_SHARE } else { 1.0 };
            let error = (target.error * share).max(LEAST_ERROR).max(NOISE_SHARE * properties.noise);
            let is_steep = |(column, &counts): (&[f64; 4], &bool)| {
                counts && column[1] > 0.0 && slope(column, 0) - f64::from(derivatives) < STEEP
            };
            let mut properties = properties;
            if derivatives <= 1 && sizes.iter().zip(&columns).any(is_steep) {
                properties.sector = properties.sector.min(STEEP_SECTOR);
            }
            Ok(Self {
                target: Target { error, ..target },
                properties,
                asked: target.error,
                derivatives,
                growth: largest(2).min(f64::from(derivatives) + SLIGHT),
                columns,
                units: if is_real { &[ONE] } else { &[ONE, Complex64::I] },
                entries,
                nodes: Vec::new(),
                references: Vec::new(),
                matrices: Vec::new(),
                ranks: Vec::new(),
                evaluations: if k == 0 { SURVEYED.len() } else { 0 },
            })
        };
        distinct.iter().enumerate().map(table).collect()
    }

    fn spacing(&self) -> f64 {
        TAU * STRIP * self.properties.sector / self.target.digits()
    }

    /// The node `k`, and its weight together with its conjugate.
    fn node(&self, k: usize) -> (Complex64, Complex64) {
        let (sin, cos) = (0.5 * self.properties.sector).sin_cos();
        let (u, scale) = ((k as f64 + 0.5) * self.spacing(), 0.5 / self.target.duration);
        let node = scale * Complex64::new(1.0 - sin * u.cosh(), cos * u.sinh()) + self.properties.shift;
        (node, scale * self.spacing() / PI * Complex64::new(cos * u.cosh(), sin * u.sinh()))
    }

    /// The nodes left out err by `1/(|z|·step)`. That is the table's error times the `slack`.
    fn node_count(&self, level: usize, slack: f64) -> usize {
        let reach = level as f64 * LN_10 + self.target.digits() - slack.ln();
        (reach / self.spacing()).ceil() as usize + 1
    }

    fn reference(&self, level: usize) -> Complex64 {
        (self.properties.shift + SURVEYED[0] * 10f64.powi(level as i32) / self.target.duration).into()
    }

    fn evaluate(
        &mut self,
        term: &RealTerm<'_>,
        frequencies: &[Complex64],
        settings: &Settings,
    ) -> Result<Vec<Vec<Complex64>>> {
        let (mut all, batch) = (Vec::new(), (BATCH / self.entries.count()).max(threads()));
        for run in frequencies.chunks(batch) {
            settings.resources.report(Phase::Evaluating, all.len(), frequencies.len())?;
            // The basis and the matrices made from it, and the values in passing.
            let held = self.entries.rank() * (1 + term.field.parts().pow(2)) + 6 * run.len();
            settings.resources.afford(8.0 * self.entries.count() as f64 * held as f64)?;
            let mut values = self.coordinates(term, run)?;
            if self.units.len() == 2 {
                let mirrored = self.coordinates(term, &Vec::from_iter(run.iter().map(Complex64::conj)))?;
                for (value, mirror) in values.iter_mut().zip(mirrored) {
                    let pairs = value.iter().chain(std::iter::repeat(&ZERO)).zip(mirror);
                    let parts = |(a, b): (&Complex64, Complex64)| {
                        [0.5 * (a + b.conj()), -0.5 * Complex64::I * (a - b.conj())]
                    };
                    *value = pairs.flat_map(parts).collect();
                }
            }
            all.append(&mut values);
        }
        Ok(all)
    }

    fn coordinates(&mut self, term: &RealTerm<'_>, frequencies: &[Complex64]) -> Result<Vec<Vec<Complex64>>> {
        self.evaluations += frequencies.len();
        let of_value = |(&s, value): (&Complex64, Value)| {
            let factor =
                if self.derivatives > 0 { s.finv() } else { s }.powu(self.derivatives.unsigned_abs());
            if s.re < 0.0 && !value.is_finite() {
                let symptom = format!("it is not finite at s = {s:.3e}, in its sector");
                return Err(Error::OutsideClass { symptom, remedy: REMEDY });
            }
            self.entries.coordinates(s, factor, &value)
        };
        frequencies.iter().zip(term.values(frequencies)?).map(of_value).collect()
    }

    /// Level by level, so that a series does not depend on which were asked for before.
    fn extend(&mut self, term: &RealTerm<'_>, level: usize, settings: &Settings) -> Result<()> {
        for next in self.ranks.len()..=level {
            let nodes = (self.nodes.len()..self.node_count(next, 1.0)).map(|k| self.node(k).0);
            let references = (self.references.len()..next + 2).map(|level| self.reference(level));
            let (count, frequencies) = (nodes.len(), Vec::from_iter(nodes.chain(references)));
            let mut values = self.evaluate(term, &frequencies, settings)?;
            self.references.extend(values.drain(count..));
            self.nodes.append(&mut values);
            self.ranks.push(self.entries.rank());
        }
        for index in self.matrices.len() / self.units.len()..self.ranks[level] {
            let matrix = self.entries.matrix(index)?;
            for &unit in self.units {
                self.matrices.push(term.matrix(unit, &matrix)?);
            }
        }
        Ok(())
    }

    pub fn series(
        &mut self,
        term: &RealTerm<'_>,
        target: Target,
        level: usize,
        settings: &Settings,
    ) -> Result<Series> {
        self.extend(term, level, settings)?;
        let (poles, shares): (Vec<_>, Vec<_>) =
            (0..self.node_count(level, target.error / self.asked)).map(|k| self.node(k)).unzip();
        // A looser series checks another. It is a rounding away, so that the estimate shows what becomes of that.
        let nudge = if target.error > self.asked { [f64::EPSILON, -f64::EPSILON] } else { [0.0; 2] };
        let at = |value: &[Complex64], k: usize| {
            value.get(k).map_or(ZERO, |z| z + nudge[k / self.units.len() % 2] * z)
        };
        let of_filter =
            |k| Vec::from_iter(shares.iter().zip(&self.nodes).map(|(share, node)| share * at(node, k)));
        let weights = Vec::from_iter((0..self.ranks[level] * self.units.len()).map(of_filter));
        // What the poles of each filter leave of its value at the reference of a level, and the size of that sum.
        let rests = |level: usize| -> Vec<(f64, f64)> {
            let resolvents = Vec::from_iter(poles.iter().map(|pole| (self.reference(level) - pole).finv()));
            let rest = |(k, weights): (usize, &Vec<Complex64>)| {
                let terms = weights.iter().zip(&resolvents).map(|(weight, resolvent)| weight * resolvent);
                let value = at(&self.references[level], k).re;
                terms.fold((value, value.abs()), |(rest, size), term| (rest - term.re, size + term.l1_norm()))
            };
            weights.iter().enumerate().map(rest).collect()
        };
        let direct = rests(level);
        for other in (0..level + 2)
            .filter(|&other| other == level || (settings.verify && (other < 2 || other + 3 > level)))
        {
            let (misses, sizes): (Vec<_>, Vec<_>) =
                rests(other).iter().zip(&direct).map(|(a, b)| (a.0 - b.0, a.1 + b.1)).unzip();
            let (s, share) = (self.reference(other).re, norm(&misses) / norm(&sizes).max(f64::MIN_POSITIVE));
            if share > (CHECK_MARGIN * self.target.error).max(CHECK_FLOOR) || share.is_nan() {
                let symptom = format!(
                    "its values along the sector miss that at s = {s:.3e} by {share:.1e} of their size"
                );
                return Err(Error::OutsideClass { symptom, remedy: REMEDY });
            }
        }
        let mut series = Series { is_complex: true, poles: cast_slice(&poles).to_vec(), ..Series::default() };
        for ((weights, (direct, size)), matrix) in weights.iter().zip(direct).zip(&self.matrices) {
            if size > 0.0 {
                series.filters.push(Filter {
                    weights: cast_slice(weights).to_vec(),
                    direct,
                    matrix: matrix.clone(),
                });
            }
        }
        Ok(series)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::{Field, Formula, Law};
    use crate::scheme::Method;

    /// What the series for steps down to a thousandth of the run misses of a `kernel` there.
    fn miss(kernel: fn(Complex64) -> Complex64) -> Result<f64> {
        let formula = Formula::of(&kernel, Law::Borrowed);
        let term = RealTerm::new(&formula.terms()?[0], &(Arc::new(Box::new(kernel)) as _), 1, Field::Real);
        let target = Target { duration: 1.0, error: 1e-9 };
        let mut table = Table::survey(&term, 1.0, target)?.remove(0);
        let series = table.series(&term, target, 3, &Settings::new(Method::Bdf1, 1.0, 1))?;
        let (filter, s) = (&series.filters[0], Complex64::new(3.0, 700.0));
        let Matrix::Identity(scale) = *filter.matrix else { panic!() };
        Ok((scale * series.value(filter, s) * s.powi(table.derivatives) / kernel(s) - 1.0).norm())
    }

    #[test]
    fn the_series_follows_a_sectorial_kernel_and_refuses_a_resonance() {
        assert!(miss(|s| s / (1.0 + s.sqrt())).unwrap() < 1e-7);
        assert!(matches!(miss(|s| 1.0 + 1e3 / (s * s + s + 900.0)), Err(Error::OutsideClass { .. })));
    }
}
