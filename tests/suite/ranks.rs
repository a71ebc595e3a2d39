//! Runs that several ranks share, held against the same run in one process.

use crate::support::cloud::Cloud;
use crate::support::threads::{Team, on_ranks, on_team};
use crate::support::wire::Wire;
use crate::support::*;
use parcq::faer::sparse::{SparseColMat, Triplet};
use parcq::faer::{Mat, Scale};
use parcq::kernels::{ByRows, Exponential, Power, Sum};
use parcq::{
    Caputo, Complex64, Equation, Error, History, Kernel, Method, Number, Properties, Ranks, Solution, Solver,
    Start, Stats, Term, Value,
};
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;

const TOL: f64 = 1e-7;

fn solver(method: Method, steps: usize) -> Solver {
    Solver::new(method, 4.0, steps).tol(TOL)
}

fn data(d: usize) -> impl Fn(f64) -> Vec<f64> + Copy {
    move |t| (0..d).map(|i| (t * (1.0 + 0.05 * i as f64)).sin().powi(4)).collect()
}

fn complex_data(d: usize) -> impl Fn(f64) -> Vec<Complex64> + Copy {
    move |t| data(d)(t).into_iter().map(|x| x * Complex64::cis(t)).collect()
}

/// Holds a `run` on each of these numbers of ranks against the serial one. Returns the counts of that and of the last.
#[track_caller]
fn assert_as_serial<T: Number + Into<Complex64> + Send>(
    sizes: &[usize],
    solver: &Solver,
    run: impl Fn(&Solver) -> Solution<T> + Sync,
) -> [Stats; 2] {
    let serial = run(solver);
    let mut stats = serial.stats();
    for &size in sizes {
        let all = on_ranks(size, |ranks| run(&solver.clone().comm(ranks)));
        let gap = distance(all[0].stages(), serial.stages()).max(distance(all[0].values(), serial.values()));
        assert!(gap <= solver.tolerance(), "{gap:e} on {size} ranks");
        assert_eq!(all[0].stats().evaluations, serial.stats().evaluations, "on {size} ranks");
        assert!(
            all.iter()
                .all(|own| distance(own.values(), all[0].values()) == 0.0 && own.stats() == all[0].stats())
        );
        stats = all[0].stats();
    }
    [serial.stats(), stats]
}

/// The `rows` of a matrix.
fn rows_of(matrix: Mat<Complex64>, rows: Range<usize>) -> Mat<Complex64> {
    matrix.subrows(rows.start, rows.len()).to_owned()
}

#[test]
fn dense_marches_agree_on_every_path() {
    // Three strips, the last of three rows.
    let (d, cloud) = (19, Cloud::new(27));
    for history in PATHS {
        let solver = solver(Method::Bdf2, 50).history(history);
        let [serial, shared] =
            assert_as_serial(&[1, 2, 3, 5], &solver, |own| own.solve(&unsymmetric(d), data(d)).unwrap());
        assert_eq!(shared.stored_operators, serial.stored_operators);
        let symmetric = (|s| cloud.dense(s)).declare(Properties::new().symmetric());
        let solver = Solver::new(Method::Radau(3), 4.0, 20).tol(TOL).history(history);
        assert_as_serial(&[3], &solver, |own| own.solve(&symmetric, |t| cloud.pulse(t)).unwrap());
    }
}

#[test]
fn three_ranks_split_the_solves_with_a_large_matrix() {
    let (d, solver) = (257, solver(Method::Radau(3), 4).tol(1e-5));
    let fixed = unsymmetric(d)(Complex64::ONE);
    let kernel = |s: Complex64| &fixed * Scale((-0.1 * s).exp()) + Mat::<Complex64>::identity(d, d);
    assert_as_serial(&[3], &solver, |own| own.solve(&kernel, |t| vec![1.0 + t; d]).unwrap());
}

#[test]
fn each_evaluation_is_made_on_one_rank() {
    let (d, solver) = (12, solver(Method::Radau(3), 40));
    let seen = on_ranks(3, |ranks| {
        let seen = Mutex::new(Vec::new());
        let kernel = |s: Complex64| {
            seen.lock().unwrap().push([s.re, s.im].map(f64::to_bits));
            unsymmetric(d)(s)
        };
        let stats = solver.clone().comm(ranks).solve(&kernel, data(d)).unwrap().stats();
        (seen.into_inner().unwrap(), stats.evaluations)
    });
    let distinct = std::collections::BTreeSet::from_iter(seen.iter().flat_map(|own| &own.0));
    assert_eq!([distinct.len(), seen.iter().map(|own| own.0.len()).sum()], [seen[0].1; 2]);
    assert!(seen.iter().all(|own| own.0.len() <= seen[0].1 / 3 + 4));
}

#[test]
fn scalar_sparse_and_complex_kernels_agree() {
    assert_as_serial(&[3], &solver(Method::Bdf2, 100), |own| {
        own.solve(&sphere, |t| t.sin().powi(4)).unwrap()
    });
    let spinning = |s: Complex64| unsymmetric(9)(s + Complex64::I);
    assert_as_serial(&[2], &solver(Method::Bdf1, 40), |own| own.solve(&spinning, complex_data(9)).unwrap());
    // Two panels.
    let (d, solver) = (400, solver(Method::Bdf2, 30));
    let chain = |s: Complex64| {
        let links = (1..d)
            .flat_map(|i| [Triplet::new(i, i - 1, -(-s).exp()), Triplet::new(i - 1, i, -Complex64::ONE)]);
        let entries = Vec::from_iter((0..d).map(|i| Triplet::new(i, i, 3.0 + s.sqrt())).chain(links));
        SparseColMat::<usize, Complex64>::try_new_from_triplets(d, d, &entries).unwrap()
    };
    assert_as_serial(&[3], &solver, |own| own.solve(&chain, data(d)).unwrap());
}

#[test]
fn apply_only_kernels_agree_and_stay_on_their_ranks() {
    let cloud = Cloud::new(27);
    for (method, history, solves) in
        [(Method::Bdf1, History::Thin, false), (Method::Radau(3), History::Fft, true)]
    {
        let solver = solver(method, 24).history(history);
        assert_as_serial(&[2, 5], &solver, |own| {
            own.solve(&|s| cloud.operator(s, solves), |t| cloud.pulse(t)).unwrap()
        });
    }
    let most_alive = |ranks: Ranks| {
        let wire = Wire::ring(40, 2.0);
        solver(Method::Bdf2, 64).comm(ranks).solve(&|s| wire.operator(s), |t| wire.pulse(0.5, t)).unwrap();
        wire.tally.most_alive.load(SeqCst)
    };
    let alone = most_alive(Ranks::default());
    assert!(on_ranks(3, most_alive).into_iter().all(|own| own <= alone / 3 + 4));
}

#[test]
fn sums_agree() {
    let (d, solver) = (10, solver(Method::Radau(2), 40));
    let (fixed, opaque) = (unsymmetric(d)(1.0.into()), Value::operator(Opaque(unsymmetric(d)(2.0.into()))));
    let with_entries = Sum::new().term(Power::new(0.5), 1.0).term(Exponential::new(1.0), fixed);
    for kernel in [with_entries.clone(), with_entries.term(sphere, opaque)] {
        let [serial, shared] = assert_as_serial(&[2, 5], &solver, |own| own.solve(&kernel, data(d)).unwrap());
        assert_eq!((shared.stored_operators, shared.matvecs), (serial.stored_operators, serial.matvecs));
        assert_as_serial(&[2], &solver, |own| own.convolve(&kernel, data(d)).unwrap());
    }
}

#[test]
fn nonlinear_equations_agree_although_their_terms_round_differently() {
    let cubic = |noise: f64| {
        Term::new(move |_, u: &[f64], out: &mut [f64]| {
            out.iter_mut().zip(u).for_each(|(out, u)| *out = (1.0 + noise) * (u + u * u * u))
        })
    };
    let cloud = Cloud::new(70);
    let run = |solver: &Solver, noise: f64, apply_only: bool| {
        let kernel = |s| if apply_only { cloud.operator(s, false) } else { cloud.dense(s).into() };
        solver
            .solve_equation(&kernel, Equation::new(|t| cloud.pulse(t)).reaction(cubic(noise).uncoupled()))
            .unwrap()
    };
    let solver = solver(Method::Bdf2, 20);
    for apply_only in [false, true] {
        let all = on_ranks(3, |ranks| {
            run(&solver.clone().comm(ranks.clone()), 1e-9 * ranks.rank() as f64, apply_only)
        });
        assert!(all.iter().all(|own| *own == all[0]));
        assert!(distance(all[0].values(), run(&solver, 0.0, apply_only).values()) < TOL);
    }
    let relaxation = |own: &Solver| {
        let rate = Term::new(|_, u: &[f64], out: &mut [f64]| out[0] = -1e3 * u[0] * u[0]);
        own.solve_caputo(Caputo::new(&[0.6], rate, &[1.0])).unwrap()
    };
    assert_as_serial(&[2], &solver, relaxation);
}

#[test]
fn convolutions_and_solves_all_at_once_agree() {
    let (d, solver) = (11, solver(Method::Bdf2, 60));
    let wide = |s| rows_of(unsymmetric(d)(s), 0..4);
    for sampling in RULES {
        assert_as_serial(&[3], &solver.clone().sampling(sampling), |own| {
            own.convolve(&wide, data(d)).unwrap()
        });
    }
    assert_as_serial(&[5], &solver, |own| own.convolve_at(&wide, data(d), &[60, 7]).unwrap());
    let [serial, shared] =
        assert_as_serial(&[2, 5], &solver, |own| own.solve_all_at_once(&unsymmetric(d), data(d)).unwrap());
    assert_eq!(shared.solves, serial.solves);
    let weights = |ranks| solver.clone().comm(ranks).weights::<f64>(&wide).unwrap();
    assert!(
        on_ranks(3, weights)
            .iter()
            .all(|own| distance(own.values(), weights(Ranks::default()).values()) < TOL)
    );
}

#[test]
fn a_kernel_by_rows_is_never_assembled_whole() {
    let (d, solver) = (21, solver(Method::Radau(2), 20));
    let asked = on_ranks(2, |ranks| {
        let asked = Mutex::new(Vec::new());
        let rows = |s, rows: Range<usize>| {
            asked.lock().unwrap().push(rows.clone());
            rows_of(unsymmetric(d)(s), rows)
        };
        let solver = solver.clone().comm(ranks);
        solver.solve(&ByRows::new(rows, (d, d)), data(d)).unwrap();
        solver.solve_all_at_once(&ByRows::new(rows, (d, d)), data(d)).unwrap();
        let mut asked = asked.into_inner().unwrap();
        asked.dedup();
        asked
    });
    assert_eq!(asked.concat(), [0..13, 13..21]);
}

#[test]
fn kernels_by_rows_agree() {
    let (d, solver) = (21, solver(Method::Bdf2, 24));
    // Its diagonal blocks are singular, and its condition number is about 1e5.
    let stiff = |s: Complex64, rows: Range<usize>| {
        let plain = unsymmetric(d)(s);
        Mat::from_fn(rows.len(), d, |i, j| {
            plain[(d - 1 - rows.start - i, j)] * if j < 3 { 1e-5 } else { 1.0 }
        })
    };
    assert_as_serial(&[2, 5], &solver, |own| own.solve(&ByRows::new(stiff, (d, d)), data(d)).unwrap());
    let kernel = ByRows::new(|s, rows| rows_of(unsymmetric(d)(s), rows), (d, d));
    assert_as_serial(&[3], &solver, |own| own.solve(&kernel, complex_data(d)).unwrap());
    assert_as_serial(&[5], &solver, |own| own.convolve(&kernel, data(d)).unwrap());
    assert_as_serial(&[2], &solver, |own| own.convolve_at(&kernel, complex_data(d), &[24]).unwrap());
    assert_as_serial(&[3], &solver, |own| own.solve_all_at_once(&kernel, data(d)).unwrap());
    let small = ByRows::new(|s, rows| rows_of(unsymmetric(9)(s), rows), (9, 9));
    let corrected = solver.clone().start(Start::Exponents(vec![0.0, 1.0]));
    assert_as_serial(&[2], &corrected, |own| own.solve(&small, |t| vec![1.0 + t; 9]).unwrap());

    let cloud = Cloud::new(27);
    let symmetric =
        ByRows::new(|s, rows| rows_of(cloud.dense(s), rows), (27, 27)).declare(Properties::new().symmetric());
    assert_as_serial(&[3], &solver, |own| own.solve(&symmetric, |t| cloud.pulse(t)).unwrap());
    let (false_claim, singular) = (
        kernel.declare(Properties::new().symmetric()),
        ByRows::new(|s: Complex64, rows: Range<usize>| Mat::from_fn(rows.len(), d, |_, _| s), (d, d)),
    );
    on_ranks(2, |ranks| {
        let solver = solver.clone().comm(ranks);
        assert_refused(solver.solve(&false_claim, data(d)), "not symmetric");
        assert_refused(solver.solve(&singular, data(d)), "singular");
    });
}

#[test]
fn parcels_of_any_length_reach_their_ranks() {
    let parcel = |from: usize, to: usize| vec![(10 * from + to) as f64; (7 * from + 3 * to) % 11];
    for size in [2, 3, 4] {
        on_team(Team { size, longest_message: 4, ..Team::default() }, |ranks, _| {
            let sent = Vec::from_iter((0..size).map(|to| parcel(ranks.rank(), to)));
            let received = ranks.together(|| Ok::<_, Error>(ranks.exchange(sent))).unwrap();
            assert_eq!(received, Vec::from_iter((0..size).map(|from| parcel(from, ranks.rank()))));
        });
    }
}

#[test]
fn long_messages_are_split_and_ranks_have_threads() {
    let (d, solver) = (40, solver(Method::Bdf1, 20));
    let run = |ranks| solver.clone().comm(ranks).solve(&unsymmetric(d), data(d)).unwrap();
    let in_short_messages =
        on_team(Team { size: 3, threads: 2, longest_message: 500 }, |ranks, _| run(ranks));
    assert!(distance(in_short_messages[2].values(), run(Ranks::default()).values()) < TOL);
}

#[test]
fn a_prepared_solver_serves_solves_and_single_steps_with_a_few_messages_each() {
    let (d, steps) = (20, 64);
    let (kernel, solver) = (unsymmetric(d), solver(Method::Bdf2, steps));
    let serial = solver.solve(&kernel, data(d)).unwrap();
    on_team(Team::default(), |ranks, traffic| {
        let prepared = solver.clone().comm(ranks.clone()).prepare(&kernel, d).unwrap();
        let counts = || [&traffic.operations, &traffic.numbers].map(|count| count.load(SeqCst));
        let (before, whole, after) = (counts(), prepared.solve(data(d)).unwrap(), counts());
        assert!(distance(whole.values(), serial.values()) < TOL);
        let [operations, numbers] = [0, 1].map(|k| (after[k] - before[k]) as f64 / steps as f64);
        assert!(operations < 4.5 && numbers < 7.0 * d as f64, "{operations} and {numbers}");

        let mut march = prepared.march(None, None);
        while let [t] = *march.times() {
            assert_refused(march.advance(&data(d + ranks.rank())(t)), "wrong shape");
            march.advance(&data(d)(t)).unwrap();
        }
        assert_eq!(march.solution().values(), whole.values());
    });
}

#[test]
fn a_refusal_for_memory_names_the_ranks_that_would_do() {
    // With a history of its own choice, it is not solved all at once.
    let (d, solver) = (96, solver(Method::Bdf2, 40).history(History::Skeleton));
    let kernel = unsymmetric(d).declare(Properties::new().dense(d, d));
    let plan = on_ranks(1, |_| solver.plan::<f64>(&kernel, d).unwrap())[0];
    assert_eq!(plan.bytes_per_rank(1), plan.bytes);
    let limit = plan.bytes_per_rank(3) + 1;
    let run =
        |ranks| solver.clone().memory_limit(limit).comm(ranks).solve(&kernel, data(d)).map_err(Error::from);
    for refusal in [1, 2].into_iter().flat_map(|size| on_ranks(size, run)) {
        assert!(matches!(refusal, Err(Error::Memory { ranks: Some(3), .. })));
        assert_refused(refusal, "3 MPI ranks");
    }
    assert!(on_ranks(3, run).iter().all(Result::is_ok));
}

#[cfg(feature = "bem")]
#[test]
fn boundary_elements_agree() {
    use parcq::bem::{Assembly, BoundaryOperator, Layer, Mesh, Scattering, Space, Wall, Wave};
    let probes = [[-2.0, 0.1, 0.0], [0.5, 2.0, 0.3]];
    let posed =
        |mesh| Scattering::new(mesh, Wave::plane([1.0, 0.0, 0.0])).unwrap().assembly(Assembly::Shells);
    let problems = [
        (posed(Mesh::sphere(3)), &[2, 3][..]),
        // Three tiles.
        (posed(Mesh::cube(2)).sheet(0.3, 0.5).unwrap(), &[5]),
        (posed(Mesh::sphere(2)).wall("nonlinear:0.5,0.5".parse::<Wall>().unwrap()).unwrap(), &[3]),
        (posed(Mesh::sphere(2)).wall(Wall::hard()).unwrap(), &[2]),
        (posed(Mesh::sphere(1)).assembly(Assembly::Table), &[2, 5]),
        (
            posed(Mesh::sphere(1)).wall("admittance:0.5".parse().unwrap()).unwrap().assembly(Assembly::Table),
            &[3],
        ),
    ];
    for (problem, sizes) in problems {
        let solver = Solver::new(Method::Radau(2), problem.duration(), 16).tol(1e-4);
        assert_as_serial(sizes, &solver, |own| {
            problem.field(own, &problem.solve(own).unwrap(), &probes).unwrap()
        });
    }
    let (mesh, solver) = (Mesh::sphere(1), solver(Method::Bdf2, 16));
    let double = BoundaryOperator::new(&mesh, 1.0, Layer::Double, Space::Constant, Space::Linear).unwrap();
    assert_as_serial(&[2, 3], &solver, |own| own.convolve(&double, data(mesh.vertices().len())).unwrap());
    // A wrapper that has the declarations of a kernel by rows, and not its rows.
    let wrapper = (|s| double.evaluate(s)).declare(double.properties());
    assert_as_serial(&[2], &solver, |own| own.convolve(&wrapper, data(mesh.vertices().len())).unwrap());
}
