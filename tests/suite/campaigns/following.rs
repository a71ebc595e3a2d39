//! An adaptive table keeps `tol` on kernels that are made to deceive it, and costs little more than the Hardy rule on any.

use super::{T_END, campaign, damped_method};
use crate::support::{distance, hash, peak};
use parcq::faer::Mat;
use parcq::testing::Dice;
use parcq::testing::naive::Naive;
use parcq::testing::proptest::prelude::*;
use parcq::{Complex64, Kernel, Method, Properties, Sampling, Solver, Start};
use std::cell::RefCell;

/// How a wave travels for the time `r`.
#[derive(Clone, Copy, Debug)]
enum Medium {
    Plain,
    /// With the slow tail of two dimensions.
    Planar,
    Debye,
    Drude,
}

/// Added to the last entry of the first row.
#[derive(Debug)]
enum Trap {
    Echo {
        strength: f64,
        delay: f64,
    },
    /// Heat that takes about the time `delay` to arrive. It shows at the lowest frequencies alone.
    Diffusion {
        strength: f64,
        delay: f64,
    },
    /// `strength` is its answer to its own tone, by the end of the run.
    Resonance {
        strength: f64,
        frequency: f64,
        damping: f64,
        delay: f64,
    },
}

#[derive(Debug)]
struct Scatterer {
    unknowns: usize,
    crossing: f64,
    medium: Medium,
    /// The share of a wave that is reflected. Near 1, the equation rings to the end.
    reflection: f64,
    /// The power of `s` that the whole is multiplied by.
    power: i32,
    traps: Vec<Trap>,
}

impl Scatterer {
    fn draw(dice: &mut Dice, step: f64) -> Self {
        let trap = |dice: &mut Dice| match dice.chance(0.5) {
            true if dice.chance(0.3) => {
                Trap::Diffusion { strength: dice.spread(1e-1, 1e-8), delay: T_END * dice.spread(0.01, 3.0) }
            }
            true => Trap::Echo { strength: dice.spread(1e-2, 1e-9), delay: T_END * dice.between(0.2, 1.1) },
            false => Trap::Resonance {
                strength: dice.spread(1.0, 1e-8),
                frequency: dice.spread(10.0 / T_END, 2.0 / step),
                damping: dice.maybe(0.5, |dice| dice.spread(10.0, 0.01) / T_END).unwrap_or(0.0),
                delay: dice.maybe(0.2, |dice| dice.between(0.0, 0.7 * T_END)).unwrap_or(0.0),
            },
        };
        Self {
            unknowns: dice.pick(&[1, 1, 2, 2, 3, 6]),
            crossing: step * dice.spread(2.0, 20.0),
            medium: dice.pick(&[Medium::Plain, Medium::Plain, Medium::Planar, Medium::Debye, Medium::Drude]),
            reflection: dice.pick(&[0.3, 0.9, 1.0]),
            power: dice.pick(&[0, 0, 0, -1, 1]),
            traps: dice.list(0..=2, trap),
        }
    }

    fn at(&self, s: Complex64) -> Mat<Complex64> {
        let (d, z) = (self.unknowns, s * self.crossing);
        let wave = |r: f64| match self.medium {
            Medium::Plain => (-z * r).exp(),
            Medium::Planar => (-z * r).exp() / (1.0 + z.sqrt()),
            Medium::Debye => (-z * r * (1.0 + 2.0 / (1.0 + z)).sqrt()).exp(),
            Medium::Drude => (-r * z.sqrt() * (z + 4.0 / (z + 1.0)).sqrt()).exp(),
        };
        let mut matrix = Mat::from_fn(d, d, |i, j| {
            f64::from(i == j) - self.reflection / d as f64 * wave(0.65 + 0.35 * hash(1.0, i * d + j))
        });
        for trap in &self.traps {
            matrix[(0, d - 1)] += match *trap {
                Trap::Echo { strength, delay } => strength * (-s * delay).exp(),
                Trap::Diffusion { strength, delay } => strength * (-(s * delay).sqrt()).exp(),
                Trap::Resonance { strength, frequency, damping, delay } => {
                    strength * 2.0 / T_END * s / (s * (s + damping) + frequency * frequency)
                        * (-s * delay).exp()
                }
            };
        }
        matrix * parcq::faer::Scale(z.powi(self.power))
    }

    /// A pulse, and a tone at each resonance.
    fn data(&self, t: f64) -> Vec<f64> {
        let tone = |trap: &Trap| {
            if let Trap::Resonance { frequency, .. } = trap { (frequency * t).sin() } else { 0.0 }
        };
        let tones = (4.0 * t).tanh().powi(4) * self.traps.iter().map(tone).sum::<f64>();
        Vec::from_iter((0..self.unknowns).map(|i| tones + (-(8.0 * t - 6.0 - i as f64 / 3.0).powi(2)).exp()))
    }

    /// The error of an adaptive table over `tol`, and its evaluations over those of the Hardy rule.
    fn error_and_cost(
        &self,
        method: Method,
        steps: usize,
        tol: f64,
        is_solve: bool,
    ) -> Result<[f64; 2], TestCaseError> {
        let (kernel, data) = ((|s| self.at(s)).declare(Properties::new().interpreted()), |t| self.data(t));
        let naive = Naive::new(&method, T_END, steps)?;
        let solver = Solver::new(method, T_END, steps).tol(tol).start(Start::Plain);
        let run = |sampling| match (solver.clone().sampling(sampling), is_solve) {
            (solver, true) => solver.solve(&kernel, data).map_err(parcq::Error::from),
            (solver, false) => solver.convolve(&kernel, data),
        };
        let expected = if is_solve { naive.solve(&kernel, data) } else { naive.convolve(&kernel, data) }?;
        let found = run(Sampling::Adaptive)?;
        let of_stages = (peak(found.values()) / peak(found.stages())).min(1.0);
        let cost = found.stats().evaluations as f64 / run(Sampling::Hardy)?.stats().evaluations as f64;
        Ok([distance(found.values(), &expected) * of_stages / tol, cost])
    }
}

#[test]
fn late_and_weak_echoes_and_sharp_resonances_keep_tol() {
    let draw = |dice: &mut Dice| {
        let method = if dice.chance(0.4) { Method::Radau(3) } else { damped_method(dice) };
        let steps =
            dice.spread(120.0, 400.0) * if matches!(method, Method::Bdf1 | Method::Bdf2) { 3.0 } else { 1.0 };
        let body = Scatterer::draw(dice, T_END / steps);
        (body, method, steps as usize, dice.spread(1e-4, 1e-8), dice.chance(0.7))
    };
    let outcomes = RefCell::new(Vec::new());
    campaign(40, draw, |(body, method, steps, tol, is_solve)| {
        let [error, cost] = body.error_and_cost(method, steps, tol, is_solve)?;
        outcomes.borrow_mut().push([error, cost]);
        prop_assert!(
            error <= 10.0 && cost <= 1.1,
            "{error:.1} times tol, {cost:.2} times Hardy's evaluations"
        );
        Ok(())
    });
    let [errors, costs] = [0, 1].map(|k| {
        let mut all = Vec::from_iter(outcomes.borrow().iter().map(|outcome| outcome[k]));
        all.sort_by(f64::total_cmp);
        [all[all.len() / 2], all[all.len() - 1]]
    });
    println!("the median and the worst: error/tol {errors:.3?}, evaluations over Hardy's {costs:.2?}");
    assert!(costs[0] < 0.8);
}

#[test]
fn a_weak_resonance_is_not_taken_for_part_of_a_slow_tail() {
    let body = Scatterer {
        unknowns: 2,
        crossing: 0.0643169877408056,
        medium: Medium::Planar,
        reflection: 0.3,
        power: 0,
        traps: vec![Trap::Resonance { strength: 3.324e-5, frequency: 4.503, damping: 0.00416, delay: 0.0 }],
    };
    let [error, cost] = body.error_and_cost(Method::Radau(3), 342, 5.927e-8, true).unwrap();
    assert!(error < 2.0 && cost < 0.2, "{error} {cost}");
}
