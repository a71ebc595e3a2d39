//! Properties that hold for every kernel, method, size, tolerance and datum.

use crate::support::naive::{self, Matrix, Naive};
use crate::support::*;
use parcq::faer::Mat;
use parcq::{Complex64, Equation, History, Method, Sampling, Signal, Solver, Term};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

/// Kernels with `Re K ≥ 0.3` on the right half-plane, so that they and their inverses are tame.
#[derive(Clone, Debug)]
enum Family {
    /// Sizes and delays.
    Delays(Vec<(f64, f64)>),
    /// Dampings and frequencies.
    Poles(Vec<(f64, f64)>),
    Power(f64),
    /// Positive semidefinite matrices times positive real functions, and a skew part.
    Passive(f64),
}

#[derive(Clone, Debug)]
struct Case {
    family: Family,
    method: Method,
    steps: usize,
    d: usize,
    tol: f64,
    rule: Sampling,
    path: History,
    seed: usize,
}

impl Case {
    fn kernel(&self) -> impl Fn(Complex64) -> Matrix + Sync + '_ {
        move |s| {
            let random = |k: usize, i: usize| hash(k as f64, i + self.seed);
            Mat::from_fn(self.d, self.d, |i, j| {
                let (unit, coupling) =
                    (f64::from(i == j), |k: usize| random(k, i * self.d + j) / self.d as f64);
                match &self.family {
                    Family::Delays(terms) => {
                        unit + terms
                            .iter()
                            .enumerate()
                            .map(|(k, (size, delay))| size * coupling(k) * (-s * delay).exp())
                            .sum::<Complex64>()
                    }
                    Family::Poles(terms) => {
                        unit + terms
                            .iter()
                            .enumerate()
                            .map(|(k, (a, b))| 0.2 * coupling(k) * a * (s + a) / ((s + a).powi(2) + b * b))
                            .sum::<Complex64>()
                    }
                    Family::Power(exponent) => unit * (1.0 + s.powf(*exponent)) + 0.5 * coupling(0),
                    Family::Passive(delay) => {
                        let responses = [1.0 / (s + 0.5), s / (s + 2.0), 1.0 - (-s * delay).exp()];
                        let skew = random(9, i * self.d + j) - random(9, j * self.d + i);
                        unit + skew
                            + responses
                                .iter()
                                .enumerate()
                                .map(|(k, response)| response * random(k, i) * random(k, j))
                                .sum::<Complex64>()
                    }
                }
            })
        }
    }

    fn solver(&self) -> Solver {
        Solver::new(self.method.clone(), 4.0, self.steps).tol(self.tol).sampling(self.rule).history(self.path)
    }

    /// Rough or smooth by the seed, and zero at `t = 0`.
    fn data(&self, variant: usize) -> impl Fn(f64) -> Vec<f64> + Copy + '_ {
        let seed = self.seed + 100 * variant;
        move |t| {
            (0..self.d)
                .map(|i| {
                    if seed.is_multiple_of(2) {
                        rough(t, seed + i)
                    } else {
                        (t * (2.0 + hash(0.0, seed + i))).sin()
                    }
                })
                .collect()
        }
    }
}

fn cases() -> impl Strategy<Value = Case> {
    let pairs = |first: std::ops::Range<f64>, second: std::ops::Range<f64>| {
        prop::collection::vec((first, second), 1..=3)
    };
    let family = prop_oneof![
        pairs(0.05..0.23, 0.0..3.0).prop_map(Family::Delays),
        pairs(0.05..3.0, 0.0..20.0).prop_map(Family::Poles),
        (-0.9..1.0).prop_map(Family::Power),
        (0.1..2.0).prop_map(Family::Passive),
    ];
    let method = select(vec![
        Method::Bdf1,
        Method::Bdf2,
        Method::Trapezoidal,
        Method::Radau(2),
        Method::Radau(3),
        Method::Lobatto(3),
    ]);
    let steps = prop_oneof![1..6usize, 6..160usize, 6..160usize];
    let parts = (
        family,
        method,
        steps,
        1..6usize,
        -10.0..-4.0,
        select(RULES.to_vec()),
        select(PATHS.to_vec()),
        0..1000usize,
    );
    parts.prop_map(|(family, method, steps, d, digits, rule, path, seed)| Case {
        family,
        method,
        steps,
        d,
        tol: 10f64.powf(digits),
        rule,
        path,
        seed,
    })
}

proptest! {
    #![proptest_config(Config { cases: 96, rng_seed: RngSeed::Fixed(2024), failure_persistence: None, max_shrink_iters: 64, ..Config::default() })]

    #[test]
    fn the_march_agrees_with_the_naive_one(case in cases()) {
        let naive = Naive::new(&case.method, 4.0, case.steps);
        let expected = naive.on_grid(&naive::march(&naive.weights(case.kernel()), &naive.sample(case.data(0))));
        let error = distance(case.solver().solve(&case.kernel(), case.data(0)).unwrap().values(), &expected);
        prop_assert!(error <= 10.0 * case.tol, "{error:e}");
    }

    #[test]
    fn the_future_does_not_change_the_past(case in cases(), share in 0.0..1.0) {
        let (kernel, kept) = (case.kernel(), (share * case.steps as f64) as usize);
        let prepared = case.solver().prepare(&kernel, case.d).unwrap();
        let edge = 4.0 * (kept as f64 + 1e-9) / case.steps as f64;
        let [same, changed] = [0, 1].map(|later| prepared.solve(|t| case.data(if t > edge { later } else { 0 })(t)).unwrap());
        prop_assert_eq!(&same.values()[..(kept + 1) * case.d], &changed.values()[..(kept + 1) * case.d]);
        prop_assert_ne!(same.last(), changed.last());
    }

    #[test]
    fn the_solution_is_linear_in_the_data(case in cases(), factor in 0.1..3.0) {
        let kernel = case.kernel();
        let prepared = case.solver().prepare(&kernel, case.d).unwrap();
        let mix = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a + factor * b).collect::<Vec<f64>>();
        let [u, v] = [0, 1].map(|variant| prepared.solve(case.data(variant)).unwrap());
        let both = prepared.solve(|t| mix(&case.data(0)(t), &case.data(1)(t))).unwrap();
        prop_assert!(distance(both.values(), &mix(u.values(), v.values())) <= 10.0 * case.tol);
    }

    #[test]
    fn a_solve_undoes_the_convolution(case in cases()) {
        let solver = case.solver();
        let convolved = solver.convolve(&case.kernel(), case.data(0)).unwrap();
        let solved = solver.clone().start(parcq::Start::Plain).solve_equation(&case.kernel(), Equation::new(&convolved)).unwrap();
        let data: Vec<f64> = solver.sample_times().unwrap().into_iter().flat_map(case.data(0)).collect();
        prop_assert!(distance(solved.stages(), &data) <= 30.0 * case.tol);
    }

    #[test]
    fn convolutions_compose(case in cases()) {
        let (solver, outer) = (case.solver(), unsymmetric(case.d));
        let in_turn = solver.convolve(&outer, &solver.convolve(&case.kernel(), case.data(0)).unwrap()).unwrap();
        let at_once = solver.convolve(&|s| outer(s) * case.kernel()(s), case.data(0)).unwrap();
        prop_assert!(distance(in_turn.stages(), at_once.stages()) <= 20.0 * case.tol);
    }

    #[test]
    fn manufactured_nonlinear_solutions_are_found(case in cases(), stiffness in 0.0..50.0) {
        let naive = Naive::new(&case.method, 4.0, case.steps);
        let (integrand, reaction) = (|u: f64| u + 0.5 * u.sin(), move |u: f64| stiffness * u.powi(3));
        let u: Vec<f64> = naive.times.iter().flat_map(|&t| case.data(0)(t)).collect();
        let inner: Vec<f64> = u.iter().copied().map(integrand).collect();
        let convolved = naive::flatten(&naive::convolve(&naive.weights(case.kernel()), &naive.blocks_of(&inner)));
        let rhs: Vec<f64> = convolved.iter().zip(&u).map(|(convolved, &u)| convolved.re + reaction(u)).collect();
        let equation = Equation::new(Signal::stage_samples(rhs, case.d))
            .integrand(Term::pointwise(|_, u| integrand(u)))
            .reaction(Term::pointwise(|_, u| reaction(u)));
        let found = case.solver().start(parcq::Start::Plain).solve_equation(&case.kernel(), equation).unwrap();
        prop_assert!(distance(found.stages(), &u) <= 30.0 * case.tol);
    }

    #[test]
    fn evaluations_obey_their_bound(steps in 64..20_000usize, digits in 4.0..8.0f64, bdf2 in any::<bool>()) {
        let (method, constant, exponent) = if bdf2 { (Method::Bdf2, 0.14, 0.75) } else { (Method::Bdf1, 0.4, 0.5) };
        let solver = Solver::new(method, 4.0, steps).tol(10f64.powf(-digits)).sampling(Sampling::Hardy);
        let bound = constant * (digits + 1.0) * (steps as f64).powf(exponent) + 25.0;
        prop_assert!((solver.plan::<f64>(&sphere, 1).unwrap().evaluations as f64) <= bound);
    }
}
