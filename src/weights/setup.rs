//! The first look at a kernel, which every computation starts with.

use super::memory::drift;
use super::{Design, Growth, Purpose};
use crate::algebra::ZERO;
use crate::error::{Result, require};
use crate::kernel::{Evaluator, Kernel, Properties, Value};
use crate::scheme::Scheme;
use crate::settings::Settings;
use num_complex::Complex64;

/// A value of the kernel at an eigenvalue of `δ(ζ)/τ`, reduced to one number.
pub(super) struct Sighting {
    pub s: Complex64,
    pub glimpse: Complex64,
    pub size: f64,
}

/// The lowest frequency of `δ(ζ)/τ` near the unit circle, which feels the kernel over the whole run.
pub(super) struct LowPoint {
    /// `ln ζ`, without the drift.
    log_zeta: Complex64,
    right: Vec<Complex64>,
    left: Vec<Complex64>,
}

impl LowPoint {
    /// Also returns the frequency.
    pub fn new(scheme: &Scheme, log_zeta: Complex64, drift: f64, step: f64) -> (Self, Complex64) {
        let m = scheme.stages();
        let (mut z, mut vectors) = (scheme.guesses(), vec![ZERO; 2 * m * m]);
        scheme.diagonalise(log_zeta - drift, &mut z, &mut vectors);
        let branch = (0..m).min_by(|&a, &b| z[a].norm().total_cmp(&z[b].norm())).unwrap_or(0);
        let (right, left) = (vectors[branch * m..][..m].to_vec(), vectors[(m + branch) * m..][..m].to_vec());
        (Self { log_zeta, right, left }, z[branch] / step)
    }

    /// `Σ window(n)·W_n·ζ^n` along this frequency's eigenvector. Over all lags that is the kernel's value.
    pub fn sum(&self, weights: &[f64], window: impl Fn(usize) -> f64) -> Complex64 {
        let m = self.right.len();
        let term = |(n, block): (usize, &[f64])| {
            let projected: Complex64 =
                (0..m * m).map(|k| self.left[k / m] * block[k] * self.right[k % m]).sum();
            projected * window(n) * (self.log_zeta * n as f64).exp()
        };
        weights.chunks_exact(m * m).enumerate().map(term).sum()
    }
}

pub(crate) struct Setup {
    pub evaluator: Evaluator,
    pub design: Design,
    pub(super) low_point: LowPoint,
    pub(super) low: Sighting,
    /// At the modes of `δ(0)`.
    pub(super) origin: Vec<Sighting>,
}

impl Setup {
    /// Validates the settings and the declarations, and builds the scheme.
    pub fn scheme(settings: &Settings, properties: &Properties) -> Result<Scheme> {
        settings.validate()?;
        properties.validate()?;
        let reason = || {
            format!(
                "{:e} is below ten times the kernel's noise, {:e}; loosen it",
                settings.tol, properties.noise
            )
        };
        require(settings.tol >= 9.999 * properties.noise, "tol", reason)?;
        Scheme::new(&settings.method, properties.sector)
    }

    /// Also returns the kernel's values at the modes of `δ(0)`, followed by one at a low frequency.
    pub fn new(
        settings: &Settings,
        scheme: &Scheme,
        kernel: &dyn Kernel,
        (complex, dimension): (bool, Option<usize>),
        purpose: Purpose,
    ) -> Result<(Self, Vec<Value>)> {
        let (properties, step) = (kernel.properties(), settings.step());
        let sight = |value: &Value, s| value.glimpse(s).map(|(glimpse, size)| Sighting { s, glimpse, size });
        let (low_point, s) = low_point(settings, scheme, &properties, purpose)?;
        let (evaluator, low_value) = Evaluator::meet(kernel, s, complex, dimension)?;
        let low = sight(&low_value, s)?;
        settings.afford(16.0 * evaluator.entries as f64 * (1 + scheme.modes().len()) as f64)?;
        let frequencies: Vec<Complex64> = scheme.modes().iter().map(|mode| mode.eigenvalue / step).collect();
        let mut values = evaluator.evaluate(kernel, &frequencies)?;
        let origin =
            values.iter().zip(frequencies).map(|(value, s)| sight(value, s)).collect::<Result<Vec<_>>>()?;
        values.push(low_value);

        let mut high = (origin[0].s, origin[0].size);
        if looks_along_axis(scheme, &properties, purpose) {
            let s = Complex64::new(low.s.re, high.0.norm());
            let size = sight(&evaluator.evaluate(kernel, &[s])?[0], s)?.size;
            if size > 4.0 * high.1 {
                high = (s, size);
            }
        }
        let estimate = || Growth::estimate((low.s - properties.shift, low.size), high);
        let growth = properties.growth.map_or_else(estimate, |exponent| (exponent, 1.0));
        let design = Design::new(settings, scheme, &evaluator, growth, purpose)?;
        Ok((Self { evaluator, design, low_point, low, origin }, values))
    }

    /// The size of `W_0`, with the growth taken out.
    pub fn origin_size(&self) -> f64 {
        self.origin
            .iter()
            .map(|seen| seen.size * self.design.growth.factor(seen.s).norm())
            .fold(0.0, f64::max)
    }

    /// How far the kernel at a low frequency lies below `W_0`, with the growth taken out: at most 1.
    pub fn sag(&self) -> f64 {
        (self.low.size * self.design.growth.factor(self.low.s).norm() / self.origin_size()).min(1.0)
    }

    /// The evaluations that a run with `design` makes in all.
    pub fn evaluations(
        settings: &Settings,
        scheme: &Scheme,
        evaluator: &Evaluator,
        design: &Design,
        purpose: Purpose,
    ) -> usize {
        let spares = if settings.verify { super::check::spare_frequencies(design).len() } else { 0 };
        let first =
            scheme.modes().len() + usize::from(looks_along_axis(scheme, &evaluator.properties, purpose));
        2 + (first + design.rule.nodes.len() + spares) * (1 + usize::from(evaluator.mirrored))
    }
}

/// Whether the growth is estimated beside the imaginary axis too. A delay hides it from `W_0`, but not
/// from the echo of a convolution's end, which aliases back unless a BDF damps it.
fn looks_along_axis(scheme: &Scheme, properties: &Properties, purpose: Purpose) -> bool {
    let undeclared = properties.growth.is_none() && properties.sector == 0.0;
    purpose == Purpose::Forward && undeclared && (scheme.stages() > 1 || scheme.is_conservative())
}

fn low_point(
    settings: &Settings,
    scheme: &Scheme,
    properties: &Properties,
    purpose: Purpose,
) -> Result<(LowPoint, Complex64)> {
    let (step, steps) = (settings.step(), settings.steps as f64);
    let memory = properties.memory.filter(|_| purpose != Purpose::Forward);
    let span = memory.map_or(steps, |memory| (memory / step).max(50.0).min(steps));
    let log_zeta = Complex64::new(-(1.0 / steps).min(0.2), -(1.93 / span).min(1.0));
    let drift = drift(scheme, step, scheme.blocks(settings.steps), properties.shift, properties.sector)?;
    Ok(LowPoint::new(scheme, log_zeta, drift, step))
}
