//! Products with an apply-only operator, as the operator itself counts them.

use crate::cloud::Cloud;
use crate::wire::Wire;
use crate::{Figures, Result, peak_memory};
use parcq::{History, Kernel, Method, Properties, Sampling, Solution, Solver};
use std::sync::atomic::Ordering::Relaxed;

const T_END: f64 = 5.0;
const TOL: f64 = 1e-6;

pub fn march(method: Method, steps: usize, size: usize) -> Result<Figures> {
    let (cloud, solver) = (Cloud::new(size), Solver::new(method, T_END, steps).tol(TOL));
    let found = solver.solve(&|s| cloud.operator(s, true), |t| cloud.pulse(t))?;
    let (stats, products) = (found.stats(), cloud.counters.products.swap(0, Relaxed));
    let unsolved = solver.solve(&|s| cloud.operator(s, false), |t| cloud.pulse(t))?;
    let in_solves = cloud.counters.products.load(Relaxed) - unsolved.stats().matvecs;
    let recursion = solver.plan::<f64>(&|s| cloud.operator(s, true), size)?.paths()[1];

    // The classical march's counts do not depend on the size, so a smaller cloud gives them.
    let classical = solver.clone().sampling(Sampling::Standard).history(History::Fft);
    let small = Cloud::new(70);
    let classical = classical
        .solve(&(|s| small.dense(s)).declare(Properties::new().symmetric()), |t| small.pulse(t))?
        .stats();
    let mut figures = vec![
        ("evaluations", stats.evaluations as f64),
        ("products", products as f64),
        ("in_solves", in_solves as f64),
        ("nodes", stats.stored_operators as f64),
        ("recursion_products", recursion.products as f64),
        ("rank", stats.rank as f64),
        ("classical_evaluations", classical.evaluations as f64),
        ("classical_products", classical.matvecs as f64),
    ];

    let dense = (|s| cloud.dense(s)).declare(Properties::new().symmetric());
    let solver = solver.history(History::Skeleton);
    if solver.plan::<f64>(&dense, size)?.bytes < 12 << 30 {
        let expected = solver.solve(&dense, |t| cloud.pulse(t))?;
        figures.push(("distance", distance(&found, &expected).max(distance(&unsolved, &expected))));
    }
    Ok(figures)
}

fn distance(found: &Solution, expected: &Solution) -> f64 {
    let peak = expected.values().iter().fold(0.0, |peak: f64, u| peak.max(u.abs()));
    found.values().iter().zip(expected.values()).fold(0.0, |gap: f64, (a, b)| gap.max((a - b).abs())) / peak
}

/// The counts of a march on a `wire`.
fn counts(wire: &Wire, found: &Solution) -> Figures {
    let (products, in_solves) = (wire.tally.products.load(Relaxed), found.stats().solve_matvecs);
    vec![
        ("evaluations", wire.tally.made.load(Relaxed) as f64),
        ("most_alive", wire.tally.most_alive.load(Relaxed) as f64),
        ("products", (products - in_solves) as f64),
        ("in_solves", in_solves as f64),
    ]
}

fn by_entries(solver: Solver, wire: &Wire, data: impl FnMut(f64) -> Vec<f64>) -> Result<Solution> {
    let dense = (|s| wire.dense(s)).declare(Properties::new().symmetric());
    Ok(solver.history(History::Skeleton).solve(&dense, data)?)
}

/// A pulse that crosses a line of 1000 sources.
pub fn line(length: f64, width: f64, steps: usize) -> Result<Figures> {
    let (wire, solver) =
        (Wire::line(1000, length), Solver::new(Method::Bdf1, length + 8.0 * width, steps).tol(TOL));
    let found = solver.solve(&|s| wire.operator(s), |t| wire.pulse(width, t))?;
    let mut figures = counts(&wire, &found);
    figures.push(("distance", distance(&found, &by_entries(solver, &wire, |t| wire.pulse(width, t))?)));
    Ok(figures)
}

/// Noise on a ring, at the default tolerance. A large one is held against the classical recursion.
pub fn full_rank(is_cheap: bool, method: Method, steps: usize, size: usize) -> Result<Figures> {
    let (wire, solver) = (Wire::ring(size, 10.0), Solver::new(method, T_END, steps));
    let kernel =
        (|s| wire.operator(s)).declare(if is_cheap { Properties::new().cheap() } else { Properties::new() });
    let before = peak_memory()?;
    let found = solver.solve(&kernel, |t| wire.noise(t))?;
    let operators = 16 * size * wire.tally.most_alive.load(Relaxed);
    let mut figures = counts(&wire, &found);
    figures.push((
        "solutions",
        (peak_memory()? - before - operators as f64) / (8 * found.values().len()) as f64,
    ));
    let expected = match size {
        0..=1000 => by_entries(solver.tol(1e-9), &wire, |t| wire.noise(t))?,
        _ => solver.tol(1e-9).history(History::Fft).solve(&kernel, |t| wire.noise(t))?,
    };
    figures.push(("distance", distance(&found, &expected)));
    Ok(figures)
}

pub fn convolution(steps: usize) -> Result<Figures> {
    let cloud = Cloud::new(400);
    let solver = Solver::new(Method::Bdf1, T_END, steps).tol(TOL).verify(false);
    let (kernel, data) = (|s| cloud.operator(s, false), |t| cloud.pulse(t));
    let counted = |solution: Solution| {
        (solution.stats().evaluations as f64, cloud.counters.products.swap(0, Relaxed) as f64)
    };
    let [chebyshev, hardy, standard] =
        [Sampling::Chebyshev, Sampling::Hardy, Sampling::Standard].map(|rule| solver.clone().sampling(rule));
    let (chebyshev_evaluations, chebyshev_all) = counted(chebyshev.convolve(&kernel, data)?);
    let (hardy_evaluations, hardy_all) = counted(hardy.convolve(&kernel, data)?);
    Ok(vec![
        ("standard", counted(standard.convolve(&kernel, data)?).1),
        ("chebyshev_evaluations", chebyshev_evaluations),
        ("chebyshev_all", chebyshev_all),
        ("hardy_evaluations", hardy_evaluations),
        ("hardy_all", hardy_all),
        ("hardy_single", counted(hardy.convolve_at(&kernel, data, &[steps / 2])?).1),
    ])
}
