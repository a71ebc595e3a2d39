//! Properties that hold for every kernel, method, size, tolerance and datum.

use crate::support::campaign::case_count;
use crate::support::naive::{self, Matrix, Naive};
use crate::support::*;
use parcq::faer::Mat;
use parcq::faer::sparse::{SparseColMat, Triplet};
use parcq::{
    Complex64, Equation, History, Kernel, Method, Properties, Sampling, Signal, Solver, Term, Value,
};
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

#[derive(Clone, Copy, Debug, PartialEq)]
enum Storage {
    Dense,
    Sparse,
    ApplyOnly,
}

#[derive(Clone, Debug)]
struct Case {
    storage: Storage,
    /// Whether all that is true of the kernel is declared.
    declared: bool,
    threads: usize,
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
    /// The kernel as the solver gets it, with each value times `factor`.
    fn kernel_times(&self, factor: Complex64) -> impl Kernel + '_ {
        let stored = move |s| {
            let matrix = self.matrix()(s) * parcq::faer::Scale(factor);
            let kept =
                (0..self.d * self.d).map(|k| (k / self.d, k % self.d)).filter(|&(i, j)| self.couples(i, j));
            let entries = kept.map(|(i, j)| Triplet::new(i, j, matrix[(i, j)]));
            match self.storage {
                Storage::Dense => Value::Dense(matrix),
                Storage::ApplyOnly => Value::operator(Opaque(matrix)),
                Storage::Sparse => Value::Sparse(Box::new(
                    SparseColMat::try_new_from_triplets(self.d, self.d, &entries.collect::<Vec<_>>())
                        .unwrap(),
                )),
            }
        };
        let none = Properties::new();
        stored.declare(match &self.family {
            Family::Power(exponent) if self.declared => none.sector(1.4).growth(exponent.max(0.0)),
            Family::Power(_) if needs_sector(&self.method) => none.sector(1.3),
            Family::Delays(terms) if self.declared => {
                none.memory(terms.iter().map(|term| term.1).fold(0.0, f64::max))
            }
            Family::Poles(_) if self.declared => none.costly().shift(0.02).serial(),
            Family::Passive(_) if self.declared => none.noise(1e-12).growth(0.0),
            _ => none,
        })
    }

    fn kernel(&self) -> impl Kernel + '_ {
        self.kernel_times(Complex64::ONE)
    }

    /// Dropping entries by blocks keeps every family passive.
    fn couples(&self, i: usize, j: usize) -> bool {
        self.storage != Storage::Sparse || i % 2 == j % 2
    }

    fn on_threads<T: Send>(&self, job: impl FnOnce() -> T + Send) -> T {
        rayon::ThreadPoolBuilder::new().num_threads(self.threads).build().unwrap().install(job)
    }

    fn matrix(&self) -> impl Fn(Complex64) -> Matrix + Sync + '_ {
        move |s| {
            let random = |k: usize, i: usize| hash(k as f64, i + self.seed);
            Mat::from_fn(self.d, self.d, |i, j| {
                let (unit, coupling) =
                    (f64::from(i == j), |k: usize| random(k, i * self.d + j) / self.d as f64);
                match &self.family {
                    _ if !self.couples(i, j) => Complex64::ZERO,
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

    /// Rough or smooth by the seed, and zero at `t = 0`. Those of large systems grow, so that a basis is pruned.
    fn data(&self, variant: usize) -> impl Fn(f64) -> Vec<f64> + Copy + '_ {
        let seed = self.seed + 100 * variant;
        move |t| {
            (0..self.d)
                .map(|i| {
                    if seed.is_multiple_of(2) {
                        rough(t, seed + i) * if self.d > 5 { (3.0 * (t - 4.0)).exp() } else { 1.0 }
                    } else {
                        (t * (2.0 + hash(0.0, seed + i))).sin()
                    }
                })
                .collect()
        }
    }
}

fn needs_sector(method: &Method) -> bool {
    matches!(method, Method::Bdf3 | Method::Bdf4 | Method::Bdf5 | Method::Bdf6)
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
    // Large systems reach GMRES, and have few steps and stages so that the naive march stays quick.
    let small = (select(all_methods()), prop_oneof![1..6usize, 6..120usize, 6..120usize], 1..6usize);
    let large = (select(all_methods()[..9].to_vec()), 20..39usize, 33..70usize);
    let options = (
        select([&RULES[..], &[Sampling::Auto]].concat()),
        select([&PATHS[..], &[History::Auto]].concat()),
        select(vec![Storage::Dense, Storage::Sparse, Storage::ApplyOnly]),
        any::<bool>(),
        1..=3usize,
    );
    let parts = (family, prop_oneof![12 => small, 1 => large], -10.0..-4.0, options, 0..1000usize);
    parts.prop_map(|(family, (method, steps, d), digits, (rule, path, storage, declared, threads), seed)| {
        Case {
            // The inverse must be analytic in the sector too.
            family: if needs_sector(&method) { Family::Power(0.8 * hash(0.0, seed)) } else { family },
            path: if storage == Storage::ApplyOnly && path == History::Skeleton {
                History::Thin
            } else {
                path
            },
            tol: 10f64.powf(digits),
            storage,
            declared,
            threads,
            method,
            steps,
            d,
            rule,
            seed,
        }
    })
}

proptest! {
    #![proptest_config(Config { cases: case_count(96), rng_seed: RngSeed::Fixed(2024), failure_persistence: None, max_shrink_iters: 64, ..Config::default() })]

    #[test]
    fn the_march_agrees_with_the_naive_one(case in cases()) {
        let naive = Naive::new(&case.method, 4.0, case.steps);
        let expected = naive.on_grid(&naive::march(&naive.weights(case.matrix()), &naive.sample(case.data(0))));
        let found = case.on_threads(|| case.solver().solve(&case.kernel(), case.data(0))).unwrap();
        let error = distance(found.values(), &expected);
        prop_assert!(error <= 10.0 * case.tol, "{error:e}");

        // The same with a complex factor on the kernel, and another on the data.
        let (inner, outer) = (Complex64::cis((case.seed % 3) as f64), Complex64::new(0.6, -0.8));
        let data = |t| case.data(0)(t).into_iter().map(|value| outer * value).collect::<Vec<_>>();
        let found = case.on_threads(|| case.solver().solve(&case.kernel_times(inner), data)).unwrap();
        let error = distance(found.values(), &expected.iter().map(|u| u * outer / inner).collect::<Vec<_>>());
        prop_assert!(error <= 10.0 * case.tol, "complex: {error:e}");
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
        let convolved = solver.clone().history(History::Auto).convolve(&case.kernel(), case.data(0)).unwrap();
        let solved = solver.clone().start(parcq::Start::Plain).solve_equation(&case.kernel(), Equation::new(&convolved)).unwrap();
        let data: Vec<f64> = solver.sample_times().unwrap().into_iter().flat_map(case.data(0)).collect();
        prop_assert!(distance(solved.stages(), &data) <= 30.0 * case.tol);
    }

    #[test]
    fn convolutions_compose(case in cases()) {
        prop_assume!(!needs_sector(&case.method));
        let (solver, outer) = (case.solver().history(History::Auto), unsymmetric(case.d));
        let in_turn = solver.convolve(&outer, &solver.convolve(&case.kernel(), case.data(0)).unwrap()).unwrap();
        let at_once = solver.convolve(&|s| outer(s) * case.matrix()(s), case.data(0)).unwrap();
        prop_assert!(distance(in_turn.stages(), at_once.stages()) <= 20.0 * case.tol);
    }

    #[test]
    fn manufactured_nonlinear_solutions_are_found(case in cases(), stiffness in 0.0..50.0) {
        let naive = Naive::new(&case.method, 4.0, case.steps);
        let (integrand, reaction) = (|u: f64| u + 0.5 * u.sin(), move |u: f64| stiffness * u.powi(3));
        let u: Vec<f64> = naive.times.iter().flat_map(|&t| case.data(0)(t)).collect();
        let inner: Vec<f64> = u.iter().copied().map(integrand).collect();
        let convolved = naive::flatten(&naive::convolve(&naive.weights(case.matrix()), &naive.blocks_of(&inner)));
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
