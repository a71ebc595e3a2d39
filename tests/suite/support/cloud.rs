//! A passive wave kernel in closed form: the single layer of a cloud of small spheres, tested with
//! one constant per sphere.

use parcq::faer::{Mat, MatMut, MatRef};
use parcq::{CallbackError, Complex64, Operator, Value};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Products with one vector and solves, as the operators themselves count them.
#[derive(Default)]
pub struct Counters {
    pub products: AtomicUsize,
    pub solves: AtomicUsize,
}

/// Spheres on a cubic lattice, so that an operator needs only one number per distance.
pub struct Cloud {
    pub centres: Vec<[f64; 3]>,
    radius: f64,
    spacing: f64,
    /// Squared distances in units of the spacing, by rows.
    distances: Arc<Vec<u16>>,
    pub counters: Arc<Counters>,
}

impl Cloud {
    /// `count` spheres at scattered sites of a lattice in the unit cube.
    pub fn new(count: usize) -> Self {
        let side = (1.5 * count as f64).cbrt().ceil() as i32;
        let mut sites: Vec<[i32; 3]> =
            (0..side.pow(3)).map(|k| [k % side, k / side % side, k / side / side]).collect();
        fastrand::Rng::with_seed(7).shuffle(&mut sites);
        sites.truncate(count);
        let distances = sites
            .iter()
            .flat_map(|a| sites.iter().map(|b| (0..3).map(|k| (a[k] - b[k]).pow(2) as u16).sum()))
            .collect();
        let spacing = 1.0 / side as f64;
        let centres = sites.iter().map(|site| site.map(|x| x as f64 * spacing)).collect();
        Self {
            centres,
            radius: 0.2 * spacing,
            spacing,
            distances: Arc::new(distances),
            counters: Arc::default(),
        }
    }

    fn at(&self, s: Complex64, solves: bool) -> CloudOperator {
        let (a, reflected) = (self.radius, 1.0 - (-2.0 * s * self.radius).exp());
        let entry = |squared: u16| match self.spacing * f64::from(squared).sqrt() {
            0.0 => reflected / (2.0 * s * a),
            r => (reflected / (2.0 * s * a)).powi(2) * (-s * (r - 2.0 * a)).exp() * a / r,
        };
        let entries = (0..=(3.0 / self.spacing.powi(2)) as u16).map(entry).collect();
        CloudOperator {
            entries,
            distances: self.distances.clone(),
            counters: self.counters.clone(),
            solves,
            factors: Default::default(),
        }
    }

    pub fn dense(&self, s: Complex64) -> Mat<Complex64> {
        self.at(s, false).dense()
    }

    /// With a direct solve, or leaving the diagonal blocks to GMRES.
    pub fn operator(&self, s: Complex64, solves: bool) -> Value {
        Value::operator(self.at(s, solves))
    }

    /// A smooth plane pulse at the centres.
    pub fn pulse(&self, t: f64) -> Vec<f64> {
        self.centres
            .iter()
            .map(|x| (-4.0 * (0.8 * x[0] + 0.48 * x[1] + 0.36 * x[2] - t + 3.0).powi(2)).exp())
            .collect()
    }
}

struct CloudOperator {
    entries: Vec<Complex64>,
    distances: Arc<Vec<u16>>,
    counters: Arc<Counters>,
    solves: bool,
    factors: std::sync::OnceLock<parcq::faer::linalg::solvers::PartialPivLu<Complex64>>,
}

impl CloudOperator {
    fn dense(&self) -> Mat<Complex64> {
        let d = self.shape().0;
        Mat::from_fn(d, d, |i, j| self.entries[self.distances[j * d + i] as usize])
    }
}

impl Operator for CloudOperator {
    fn shape(&self) -> (usize, usize) {
        (self.distances.len().isqrt(), self.distances.len().isqrt())
    }

    fn apply(&self, x: MatRef<'_, Complex64>, mut y: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        self.counters.products.fetch_add(x.ncols(), Relaxed);
        for j in 0..x.ncols() {
            let x: Vec<Complex64> = x.col(j).iter().copied().collect();
            for (i, row) in self.distances.chunks_exact(x.len()).enumerate() {
                y[(i, j)] =
                    row.iter().zip(&x).map(|(&distance, x)| self.entries[distance as usize] * x).sum();
            }
        }
        Ok(())
    }

    fn solve(&self, x: MatMut<'_, Complex64>) -> Result<bool, CallbackError> {
        if self.solves {
            self.counters.solves.fetch_add(x.ncols(), Relaxed);
            parcq::faer::linalg::solvers::Solve::solve_in_place(
                self.factors.get_or_init(|| self.dense().partial_piv_lu()),
                x,
            );
        }
        Ok(self.solves)
    }
}
