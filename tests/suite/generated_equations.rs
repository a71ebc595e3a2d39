//! Generated Caputo problems against independent solutions, and generated kernels that must be accepted.

use crate::support::campaign::*;
use crate::support::graded::{Riccati, relaxation};
use crate::support::naive::{self, Naive};
use crate::support::*;
use fastrand::Rng;
use parcq::{Caputo, Complex64, Error, Method, Sampling, Solver, Start, Term};

#[derive(Clone, Copy, Debug)]
enum Mode {
    /// `D^α u = -rate·u` from 1.
    Linear(f64, f64),
    Quadratic(Riccati),
}

/// Scalar equations, repeated to `size` components. Those of one order are coupled by a reflection.
#[derive(Debug)]
struct Problem {
    modes: Vec<Mode>,
    size: usize,
    coupled: bool,
    method: Method,
    t_end: f64,
    steps: usize,
}

impl Problem {
    fn draw(rng: &mut Rng) -> Self {
        let order = |rng: &mut Rng| match rng.u8(..10) {
            0 => [0.05, 0.5, 1.0, 2.0][rng.usize(..4)],
            1 | 2 => uniform(rng, 1.0..2.0),
            _ => uniform(rng, 0.05..1.0),
        };
        let (shared, coupled) = (order(rng), rng.bool());
        let size = match rng.u8(..40) {
            0 => rng.usize(13..80),
            1..12 => rng.usize(2..5),
            _ => 1,
        };
        let mode = |_| {
            let (alpha, low, span) = (
                if coupled { shared } else { order(rng) },
                uniform(rng, -1.0..1.0),
                log_uniform(rng, 0.3..3.0),
            );
            // An undamped oscillation must be one that the graded mesh can follow, and must not pass `low`.
            let (most, least) = if alpha > 1.0 { (2.0, 0.5) } else { (1e6, 1e-3) };
            match rng.bool() {
                true => Mode::Linear(alpha, log_uniform(rng, 0.3..1e6)),
                false => Mode::Quadratic(Riccati {
                    alpha,
                    rate: log_uniform(rng, 0.3..most) / span,
                    low,
                    high: low + span,
                    initial: low + span * log_uniform(rng, least..if alpha > 1.0 { 1.3 } else { 5.0 }),
                }),
            }
        };
        let modes = (0..size.min(3)).map(mode).collect();
        let method = match rng.u8(..4) {
            0 | 1 => Method::Bdf2,
            2 => all_methods()[rng.usize(..7)].clone(),
            _ => all_methods()[rng.usize(..if size > 4 { 10 } else { 27 })].clone(),
        };
        let steps = log_uniform(rng, 40.0..if size > 4 { 200.0 } else { 2000.0 }) as usize;
        Self { modes, size, coupled, method, t_end: log_uniform(rng, 0.5..10.0), steps }
    }

    fn mode(&self, i: usize) -> Mode {
        self.modes[i % self.modes.len()]
    }

    /// Its own inverse.
    fn reflect(&self, x: &mut [f64]) {
        let shift =
            if self.coupled && self.size > 2 { 2.0 * x.iter().sum::<f64>() / self.size as f64 } else { 0.0 };
        x.iter_mut().for_each(|x| *x -= shift);
    }

    fn checkpoints(&self) -> Vec<usize> {
        let next = |&n: &usize| (n < self.steps).then(|| (n + 1 + n / 3).min(self.steps));
        std::iter::successors(Some(1), next).collect()
    }

    /// All components at each checkpoint.
    fn reference(&self) -> Vec<f64> {
        let times: Vec<f64> =
            self.checkpoints().iter().map(|&n| self.t_end * n as f64 / self.steps as f64).collect();
        let solve = |mode: &Mode| match *mode {
            Mode::Linear(alpha, rate) => {
                times.iter().map(|t| relaxation(alpha, rate * t.powf(alpha))).collect()
            }
            Mode::Quadratic(riccati) => riccati.solve(&times),
        };
        let modes: Vec<Vec<f64>> = self.modes.iter().map(solve).collect();
        (0..times.len() * self.size).map(|k| modes[k % self.size % modes.len()][k / self.size]).collect()
    }

    /// The largest error at the checkpoints, and the largest in the second half.
    fn errors(&self, reference: &[f64], refinement: usize, start: Start) -> Result<[f64; 2], Error> {
        let begin = |i| match self.mode(i) {
            Mode::Linear(alpha, _) => (alpha, 1.0),
            Mode::Quadratic(Riccati { alpha, initial, .. }) => (alpha, initial),
        };
        let (orders, mut initial): (Vec<f64>, Vec<f64>) = (0..self.size).map(begin).unzip();
        let scale = reference.iter().chain(&initial).fold(0.0, |scale: f64, u| scale.max(u.abs()));
        self.reflect(&mut initial);
        let slope = Term::new(|_, u: &[f64], out: &mut [f64]| {
            out.copy_from_slice(u);
            self.reflect(out);
            for (i, u) in out.iter_mut().enumerate() {
                *u = match self.mode(i) {
                    Mode::Linear(_, rate) => -rate * *u,
                    Mode::Quadratic(riccati) => riccati.slope(*u),
                };
            }
            self.reflect(out);
        });
        let solver = Solver::new(self.method.clone(), self.t_end, refinement * self.steps).start(start);
        let solution = solver.solve_caputo(Caputo::new(&orders, slope, &initial))?;
        let mut errors = [0f64; 2];
        for (n, expected) in self.checkpoints().into_iter().zip(reference.chunks(self.size)) {
            let mut found = solution.at(refinement * n).to_vec();
            self.reflect(&mut found);
            let error = found.iter().zip(expected).map(|(a, b)| (a - b).abs() / scale).fold(0.0, f64::max);
            errors[..1 + usize::from(2 * n > self.steps)]
                .iter_mut()
                .for_each(|largest| *largest = largest.max(error));
        }
        Ok(errors)
    }

    /// The angle that the fastest oscillation that outlives the first ten steps turns in a step.
    fn turn(&self) -> f64 {
        let turn = |mode: &Mode| {
            let (alpha, rate) = match *mode {
                Mode::Linear(alpha, rate) => (alpha, rate),
                Mode::Quadratic(Riccati { alpha, rate, low, high, .. }) => (alpha, rate * (high - low)),
            };
            let turn = rate.powf(alpha.recip()) * self.t_end / self.steps as f64;
            if alpha > 1.0 && 10.0 * turn * (std::f64::consts::PI / alpha).cos() > -7.0 { turn } else { 0.0 }
        };
        self.modes.iter().map(turn).fold(0.0, f64::max)
    }
}

#[test]
fn caputo_problems_are_right_or_refused() {
    campaign(80, |rng| {
        let problem = Problem::draw(rng);
        let (reference, first_order) =
            (problem.reference(), matches!(problem.method, Method::Bdf1 | Method::Radau(1)));
        let oscillates =
            problem.modes.iter().any(|mode| matches!(mode, Mode::Linear(alpha, _) if *alpha > 1.0));
        let high_bdf = matches!(problem.method, Method::Bdf3 | Method::Bdf4 | Method::Bdf5 | Method::Bdf6);
        let (outcome, warnings) = with_warnings(|| problem.errors(&reference, 1, Start::Auto));
        let [all, late] = match outcome {
            Ok(errors) => errors,
            Err(Error::Growth { .. }) if high_bdf && oscillates => {
                return Ok("error: the method is unstable");
            }
            Err(error) => return Err(format!("{error}: {problem:?}")),
        };
        // The graded mesh is good to 1e-4.
        let floor =
            if problem.modes.iter().all(|mode| matches!(mode, Mode::Linear(..))) { 1e-7 } else { 1e-4 };
        let fault = |what: &str, other: f64| {
            Err(format!("{what}: {all:.1e} and {late:.1e} against {other:.1e}: {problem:?}"))
        };
        if warnings.contains("never damps") && matches!(problem.method, Method::Gauss(_)) && all < 0.2 {
            return Ok("warning: a Gauss method on a fractional equation");
        } else if !warnings.is_empty() && oscillates {
            return Ok("warning: the steps are too long for an oscillation");
        }
        let allowed = if first_order { 3e-2 } else { 3e-3 };
        let (finer, warnings) = with_warnings(|| problem.errors(&reference, 4, Start::Auto));
        let finer = match finer {
            Err(Error::Growth { .. }) if high_bdf && oscillates => {
                return Ok("error when refined: the method is unstable");
            }
            finer => finer.map_err(|error| format!("refined, {error}: {problem:?}"))?,
        };
        if let Ok([plain_overall, plain]) = problem.errors(&reference, 1, Start::Plain)
            && late > 3.0 * plain + floor
        {
            // The plain start's error can cancel the method's for a while. Then the default is not
            // much worse over the whole run, and its error falls at the method's order.
            let converges = finer[1] < late / if first_order { 3.0 } else { 9.0 };
            return match converges && all < 3.0 * plain_overall {
                true => Ok("late in the run the plain start is closer, as its errors cancel"),
                false => fault("worse than plain", plain),
            };
        }
        let worse = |factor: f64| finer[0] > factor * all + floor || finer[1] > factor * late + floor;
        // Long steps damp an oscillation away, and shorter ones keep it but may miss its phase.
        if all > 0.2 && problem.turn() > 0.01 {
            fault("a distorted oscillation, with no warning", finer[0])
        } else if worse(1.0) && oscillates && !warnings.is_empty() {
            Ok("warning when refined: the steps meet an oscillation")
        } else if worse(1.0) && problem.turn() > 0.5 && !worse(3.0) {
            Ok("neither step resolves an oscillation, and the shorter is no better")
        } else if worse(1.0) {
            fault("worse when refined", finer[0])
        } else if all <= allowed {
            Ok("right")
        } else if finer[0] < 0.5 * all || problem.turn() > 0.01 {
            Ok("the method's own error is above the bound, and falls with the step")
        } else {
            fault("wrong", finer[0])
        }
    });
}

#[test]
fn no_kernel_inside_its_class_is_refused() {
    campaign(150, |rng| {
        let (t_end, steps) = (5.0, log_uniform(rng, 20.0..1200.0) as usize);
        let maybe = |rng: &mut Rng, value: f64| if rng.bool() { value } else { 0.0 };
        let [delay, power, direct, frequency] = [0.0..8.0, -3.0..2.0, 0.0..1.0, 0.0..30.0].map(|range| {
            let value = uniform(rng, range);
            maybe(rng, value)
        });
        let (damping, poles, direct) = (log_uniform(rng, 1e-3..5.0), rng.i32(0..5), direct.powi(8));
        let resonance = move |s: Complex64| (s + damping + Complex64::I * frequency).powi(-poles);
        let kernel = move |s: Complex64| {
            direct + (-delay * s).exp() * s.powf(power) * (resonance(s) + resonance(s.conj()).conj())
        };
        let method: Method = ["bdf1", "bdf2", "bdf2", "radau2", "radau3", "trapezoidal", "lobatto3"]
            [rng.usize(..7)]
        .parse()
        .unwrap();
        let (rule, tol) =
            ([Sampling::Hardy, RULES[rng.usize(..3)]][rng.usize(..2)], log_uniform(rng, 1e-9..1e-4));
        let case = format!(
            "{method} {steps} {rule} {tol:.0e}: {:?}",
            (delay, power, direct, frequency, damping, poles)
        );
        let solver = Solver::new(method.clone(), t_end, steps).tol(tol).sampling(rule).start(Start::Plain);
        let data = |t: f64| t.sin().powi(4);
        let found = solver.convolve(&kernel, data).map_err(|error| format!("{error}: {case}"))?;
        let naive = Naive::new(&method, t_end, steps);
        let expected =
            naive::flatten(&naive::convolve(&naive.scalar_weights(kernel), &naive.sample(|t| vec![data(t)])));
        // Errors are relative to the kernel's size, of which little may have arrived by the end.
        let sizes = [0.0, 2.0, frequency].map(|omega| kernel(Complex64::new(1.0 / t_end, omega)).norm());
        let scale = expected.iter().map(|value| value.norm()).chain(sizes).fold(0.0, f64::max);
        let error =
            found.stages().iter().zip(&expected).map(|(a, b)| (a - b).norm() / scale).fold(0.0, f64::max);
        let rounding = 1e-13
            * (steps as f64).powf(power.max(0.0) * if method == Method::Trapezoidal { 2.0 } else { 1.0 });
        if error <= 10.0 * tol + rounding { Ok("right") } else { Err(format!("off by {error:.1e}: {case}")) }
    });
}
