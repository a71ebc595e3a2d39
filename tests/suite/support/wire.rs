//! Sources along a wire, straight or bent into a ring, which hear each other after a delay. Their operator
//! is applied by FFT, so it is cheap to make and to apply at any size.

use parcq::faer::{Mat, MatMut, MatRef};
use parcq::{CallbackError, Complex64, Operator, Value};
use rustfft::{Fft, FftPlanner};
use std::f64::consts::PI;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// What the operators themselves count.
#[derive(Default)]
pub struct Tally {
    pub products: AtomicUsize,
    pub made: AtomicUsize,
    pub alive: AtomicUsize,
    pub most_alive: AtomicUsize,
}

pub struct Wire {
    pub size: usize,
    spacing: f64,
    /// From the first source to each, as the first column of a circulant matrix that holds the kernel.
    distances: Vec<f64>,
    ffts: [Arc<dyn Fft<f64>>; 2],
    pub tally: Arc<Tally>,
}

impl Wire {
    pub fn line(size: usize, length: f64) -> Self {
        let distance = |k: usize| k.min(2 * size - k) as f64 * length / size as f64;
        Self::new(size, length, (0..2 * size).map(distance).collect())
    }

    pub fn ring(size: usize, length: f64) -> Self {
        Self::new(
            size,
            length,
            (0..size).map(|k| (PI * k as f64 / size as f64).sin() * length / PI).collect(),
        )
    }

    fn new(size: usize, length: f64, distances: Vec<f64>) -> Self {
        let mut planner = FftPlanner::new();
        let ffts = [planner.plan_fft_forward(distances.len()), planner.plan_fft_inverse(distances.len())];
        Self { size, spacing: length / size as f64, distances, ffts, tally: Arc::default() }
    }

    fn column(&self, s: Complex64) -> Vec<Complex64> {
        let entry =
            |&r: &f64| if r == 0.0 { Complex64::ONE } else { (-s * r).exp() * 0.1 * self.spacing / r };
        self.distances.iter().map(entry).collect()
    }

    pub fn dense(&self, s: Complex64) -> Mat<Complex64> {
        let column = self.column(s);
        Mat::from_fn(self.size, self.size, |i, j| column[i.abs_diff(j)])
    }

    /// That of a ring has a solve.
    pub fn operator(&self, s: Complex64) -> Value {
        let mut symbol = self.column(s);
        self.ffts[0].process(&mut symbol);
        self.tally.made.fetch_add(1, Relaxed);
        self.tally.most_alive.fetch_max(self.tally.alive.fetch_add(1, Relaxed) + 1, Relaxed);
        Value::operator(Circulant {
            size: self.size,
            symbol,
            ffts: self.ffts.clone(),
            tally: self.tally.clone(),
        })
    }

    /// A Gaussian of this `width` that runs along the wire, from six widths before it.
    pub fn pulse(&self, width: f64, t: f64) -> Vec<f64> {
        (0..self.size).map(|k| (-((k as f64 * self.spacing - t) / width + 6.0).powi(2)).exp()).collect()
    }

    /// Data of full rank.
    pub fn noise(&self, t: f64) -> Vec<f64> {
        let mut rng = fastrand::Rng::with_seed(t.to_bits());
        (0..self.size).map(|_| rng.f64() - 0.5).collect()
    }
}

struct Circulant {
    size: usize,
    symbol: Vec<Complex64>,
    ffts: [Arc<dyn Fft<f64>>; 2],
    tally: Arc<Tally>,
}

impl Circulant {
    fn filter(&self, mut x: MatMut<'_, Complex64>, factor: fn(Complex64) -> Complex64) {
        for j in 0..x.ncols() {
            let mut padded = Vec::from_iter(x.as_ref().col(j).iter().copied());
            padded.resize(self.symbol.len(), Complex64::ZERO);
            self.ffts[0].process(&mut padded);
            padded.iter_mut().zip(&self.symbol).for_each(|(x, &symbol)| *x *= factor(symbol));
            self.ffts[1].process(&mut padded);
            (0..self.size).for_each(|i| x[(i, j)] = padded[i] / padded.len() as f64);
        }
    }
}

impl Operator for Circulant {
    fn shape(&self) -> (usize, usize) {
        (self.size, self.size)
    }

    fn apply(&self, x: MatRef<'_, Complex64>, mut y: MatMut<'_, Complex64>) -> Result<(), CallbackError> {
        self.tally.products.fetch_add(x.ncols(), Relaxed);
        y.copy_from(x);
        self.filter(y, |symbol| symbol);
        Ok(())
    }

    fn solve(&self, x: MatMut<'_, Complex64>) -> Result<bool, CallbackError> {
        let is_ring = self.symbol.len() == self.size;
        if is_ring {
            self.filter(x, |symbol| symbol.inv());
        }
        Ok(is_ring)
    }
}

impl Drop for Circulant {
    fn drop(&mut self) {
        self.tally.alive.fetch_sub(1, Relaxed);
    }
}
