//! Products with an apply-only operator, as the operator itself counts them.

use crate::cloud::Cloud;
use crate::{Figures, Result};
use parcq::{History, Kernel, Method, Properties, Sampling, Solution, Solver};
use std::sync::atomic::Ordering::Relaxed;

const T_END: f64 = 5.0;
const TOL: f64 = 1e-6;

pub fn march(method: Method, steps: usize, size: usize) -> Result<Figures> {
    let (cloud, solver) = (Cloud::new(size), Solver::new(method, T_END, steps).tol(TOL));
    let found = solver.solve(&|s| cloud.operator(s, true), |t| cloud.pulse(t))?;
    let (stats, products) = (found.stats(), cloud.counters.products.load(Relaxed));

    // The classical march's counts do not depend on the size, so a smaller cloud gives them.
    let classical = solver.clone().sampling(Sampling::Standard).history(History::Fft);
    let small = Cloud::new(70);
    let classical = classical
        .solve(&(|s| small.dense(s)).declare(Properties::new().symmetric()), |t| small.pulse(t))?
        .stats();
    let mut figures = vec![
        ("evaluations", stats.evaluations as f64),
        ("products", products as f64),
        ("rank", stats.rank as f64),
        ("classical_evaluations", classical.evaluations as f64),
        ("classical_products", classical.matvecs as f64),
    ];

    let dense = (|s| cloud.dense(s)).declare(Properties::new().symmetric());
    let solver = solver.history(History::Skeleton);
    if solver.plan::<f64>(&dense, size)?.bytes < 12 << 30 {
        let expected = solver.solve(&dense, |t| cloud.pulse(t))?;
        let peak = expected.values().iter().fold(0.0, |peak: f64, u| peak.max(u.abs()));
        let gap =
            found.values().iter().zip(expected.values()).fold(0.0, |gap: f64, (a, b)| gap.max((a - b).abs()));
        figures.push(("distance", gap / peak));
    }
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
