//! A method by its symbol `δ(ζ)`: a number for a multistep method, a matrix for one with stages.

use super::method::Method;
use super::multistep::Multistep;
use super::polynomial;
use super::runge_kutta::{MAX_STAGES, Mode, RungeKutta};
use super::tableau::Tableau;
use crate::algebra::{ONE, add_scaled};
use crate::error::{Error, Result, require};
use num_complex::Complex64;
use std::f64::consts::PI;
use std::sync::{Arc, OnceLock};

/// Stability is tested on a circle this far inside the unit circle, and up to this angle.
const MARGIN: f64 = 1e-9;
/// The points on that circle that give the angle of stability to four digits, and that show whether there is one.
const FOR_THE_ANGLE: usize = 400;
const FOR_A_STABILITY: usize = 16;

/// The methods of the three families, once built: building one costs a tenth of a short run.
static BUILT: [[OnceLock<Arc<RungeKutta>>; MAX_STAGES]; 3] =
    [const { [const { OnceLock::new() }; MAX_STAGES] }; 3];

/// A method, ready to compute with.
pub(crate) enum Scheme {
    Multistep(Multistep),
    RungeKutta(Arc<RungeKutta>),
}

impl Scheme {
    /// Builds `method`, and refuses it if its frequencies leave the kernel's `sector`.
    pub fn new(method: &Method, sector: f64) -> Result<Self> {
        let bdf = |order| Self::Multistep(Multistep::bdf(order));
        let family = |index: usize, tableau: fn(usize) -> Tableau, fewest: usize, m: usize| {
            let reason = || format!("{method} does not exist; use {fewest} to {MAX_STAGES} stages");
            require((fewest..=MAX_STAGES).contains(&m), "method", reason)?;
            let build = || RungeKutta::new(tableau(m)).expect("the families are usable").into();
            Ok(Self::RungeKutta(BUILT[index][m - 1].get_or_init(build).clone()))
        };
        let scheme = match method {
            Method::Bdf1 => return Ok(bdf(1)),
            Method::Bdf2 => return Ok(bdf(2)),
            Method::Trapezoidal => return Ok(Self::Multistep(Multistep::trapezoidal())),
            Method::Radau(m) => return family(0, Tableau::radau, 1, *m),
            Method::Lobatto(m) => return family(1, Tableau::lobatto, 2, *m),
            Method::Gauss(m) => return family(2, Tableau::gauss, 1, *m),
            // The methods above are A-stable; those below have to be tested.
            Method::Bdf3 => bdf(3),
            Method::Bdf4 => bdf(4),
            Method::Bdf5 => bdf(5),
            Method::Bdf6 => bdf(6),
            Method::Tableau { a, b, c } => Self::RungeKutta(RungeKutta::custom(a, b, c)?.into()),
            Method::GeneratingFunction { numerator, denominator } => {
                Self::Multistep(Multistep::custom(numerator, denominator)?)
            }
        };
        let needed = scheme.angle_past_axis(FOR_THE_ANGLE);
        if needed > sector + MARGIN {
            return Err(Error::Unstable { method: method.to_string(), needed, declared: sector });
        }
        Ok(scheme)
    }

    pub fn stages(&self) -> usize {
        self.offsets().len()
    }

    pub fn order(&self) -> usize {
        match self {
            Self::Multistep(method) => method.order,
            Self::RungeKutta(method) => method.order,
        }
    }

    pub fn multistep(&self) -> Option<&Multistep> {
        if let Self::Multistep(method) = self { Some(method) } else { None }
    }

    /// Where in a block of the discrete convolution its values lie, in steps.
    pub fn offsets(&self) -> &[f64] {
        match self {
            Self::Multistep(_) => &[0.0],
            Self::RungeKutta(method) => method.stage_times(),
        }
    }

    /// The weights that integrate over a step from the values at the [offsets](Self::offsets).
    pub fn quadrature(&self) -> &[f64] {
        match self {
            Self::Multistep(_) => &[1.0],
            Self::RungeKutta(method) => method.weights(),
        }
    }

    /// Whether the method damps every decaying oscillation, as BDF3 to BDF6 do not.
    pub fn is_a_stable(&self) -> bool {
        self.angle_past_axis(FOR_A_STABILITY) < MARGIN
    }

    /// How far the frequencies reach into the left half-plane. The tangent orders them alike, and costs less.
    fn angle_past_axis(&self, points: usize) -> f64 {
        self.largest_on_circle(-MARGIN, points, |z| -z.re / z.im.abs()).atan()
    }

    /// The blocks of a run: one per grid point, or one per step for methods with stages.
    pub fn blocks(&self, steps: usize) -> usize {
        steps + usize::from(self.multistep().is_some())
    }

    /// The grid value of a block is `carry·previous + Σ output·stages`.
    pub fn output(&self) -> (f64, &[f64]) {
        match self {
            Self::Multistep(_) => (0.0, &[1.0]),
            Self::RungeKutta(method) => (method.carry, &method.output),
        }
    }

    /// Appends the grid value that follows from the block `stages` to the earlier ones.
    #[inline]
    pub fn append_value(&self, stages: &[f64], values: &mut Vec<f64>) {
        let Self::RungeKutta(method) = self else {
            return values.extend_from_slice(stages);
        };
        let dimension = stages.len() / method.output.len();
        let start = values.len();
        values.extend_from_within(start - dimension..);
        values[start..].iter_mut().for_each(|value| *value *= method.carry);
        for (&weight, stage) in method.output.iter().zip(stages.chunks_exact(dimension)) {
            add_scaled(&mut values[start..], weight, stage);
        }
    }

    /// From the `weights` of a kernel to those of its integral.
    pub fn integrate(&self, step: f64, weights: &mut [f64]) {
        match self {
            Self::Multistep(method) => {
                method.divide_by_quotient(weights);
                polynomial::filter(&[step], &[1.0, -1.0], weights);
            }
            Self::RungeKutta(method) => method.integrate(step, weights),
        }
    }

    /// The weights of `∂t`, up to so many `lags` and without the zeros at their end.
    pub fn derivative_weights(&self, step: f64, lags: usize) -> Vec<f64> {
        let weights = match self {
            Self::Multistep(method) => method.symbol_weights(lags),
            Self::RungeKutta(method) => method.symbol_weights(lags),
        };
        weights.iter().map(|weight| weight / step).collect()
    }

    pub fn modes(&self) -> Vec<Mode> {
        match self {
            Self::Multistep(method) => {
                vec![Mode::single(method.symbol(ONE))]
            }
            Self::RungeKutta(method) => method.modes.clone(),
        }
    }

    /// Starting values for [`Self::eigenvalues`].
    pub fn guesses(&self) -> Vec<Complex64> {
        if let Self::RungeKutta(method) = self { method.guesses.clone() } else { vec![ONE] }
    }

    /// The typical condition of the eigenvectors on a contour, and on a small circle.
    pub fn conditions(&self) -> [f64; 2] {
        if let Self::RungeKutta(method) = self { method.conditions } else { [1.0; 2] }
    }

    /// Moves the guesses `z` onto the eigenvalues of `δ(exp(log_zeta))`.
    #[inline]
    pub fn eigenvalues(&self, log_zeta: Complex64, z: &mut [Complex64]) {
        match self {
            Self::Multistep(method) => z[0] = method.symbol(one_minus_exp(log_zeta)),
            Self::RungeKutta(method) => method.eigenvalues(one_minus_exp(log_zeta), z),
        }
    }

    /// The one eigenvalue near a `guess`, and its derivative by `ln ζ`.
    pub fn eigenvalue_near(&self, log_zeta: Complex64, guess: Complex64) -> (Complex64, Complex64) {
        let x = one_minus_exp(log_zeta);
        let (z, slope) = match self {
            Self::Multistep(method) => method.symbol_and_slope(x),
            Self::RungeKutta(method) => method.eigenvalue_near(x, guess),
        };
        (z, slope * (x - 1.0))
    }

    /// As [`Self::eigenvalues`], to full precision and with the `m` eigenvectors and their `m`
    /// duals. Returns the condition number of the decomposition.
    pub fn diagonalise(&self, log_zeta: Complex64, z: &mut [Complex64], vectors: &mut [Complex64]) -> f64 {
        self.diagonalise_at(one_minus_exp(log_zeta), z, vectors)
    }

    /// The same at `ζ = 1 - x`.
    #[inline]
    pub(super) fn diagonalise_at(&self, x: Complex64, z: &mut [Complex64], vectors: &mut [Complex64]) -> f64 {
        match self {
            Self::Multistep(method) => (z[0], vectors[0], vectors[1]) = (method.symbol(x), ONE, ONE),
            Self::RungeKutta(method) => return method.diagonalise(x, z, vectors),
        }
        1.0
    }

    /// `δ` is analytic for `|ζ|` below this.
    pub fn pole_radius(&self) -> f64 {
        match self {
            Self::Multistep(method) => method.pole_radius(),
            Self::RungeKutta(method) => method.carry.abs().recip(),
        }
    }

    /// The degree of the numerator of `δ`.
    pub fn degree(&self) -> usize {
        self.multistep().map_or(1, Multistep::degree)
    }

    /// Whether the method damps no frequency, so that a half-plane leaves nothing to interpolate.
    pub fn is_conservative(&self) -> bool {
        match self {
            Self::Multistep(method) => method.symbol(Complex64::new(1.0, 1.0)).re.abs() < MARGIN,
            Self::RungeKutta(method) => method.is_conservative(),
        }
    }

    /// The symbol is smooth, so these few points find its largest value on a circle well enough for a plan.
    pub const CIRCLE_POINTS: usize = 48;

    /// The largest `measure` of an eigenvalue on a circle, from points that crowd towards `ζ > 0`.
    pub fn largest_on_circle(
        &self,
        log_radius: f64,
        points: usize,
        measure: impl Fn(Complex64) -> f64,
    ) -> f64 {
        let mut z = self.guesses();
        let mut largest = f64::NEG_INFINITY;
        for k in 0..=points {
            let angle = PI * (k as f64 / points as f64).powi(2);
            self.eigenvalues(Complex64::new(log_radius, -angle), &mut z);
            largest = z.iter().fold(largest, |largest, &z| largest.max(measure(z)));
        }
        largest
    }
}

/// `1 - exp(w)` without cancellation.
#[inline]
fn one_minus_exp(w: Complex64) -> Complex64 {
    one_minus(w.re.exp_m1(), Complex64::cis(0.5 * w.im))
}

/// `1 - (1 + excess)·half²`, where `|half| = 1`.
#[inline]
pub(super) fn one_minus(excess: f64, half: Complex64) -> Complex64 {
    let twice = 2.0 * (1.0 + excess) * half.im;
    Complex64::new(twice * half.im - excess, -twice * half.re)
}
