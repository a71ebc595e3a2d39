//! The single layer on constant elements and its potential, under their own names.

use super::boundary::{BoundaryOperator, Layer, Space};
use crate::bem::mesh::Mesh;
use crate::kernels::Sum;
use crate::{CallbackError, Complex64, Error, Kernel, Ranks, Value};
use std::ops::Range;

/// The Galerkin matrix `V(s)_ij = ∫∫ exp(-s·|x - y|/c)/(4π|x - y|)` over triangles `i` and `j`.
#[derive(Debug)]
pub struct SingleLayer(BoundaryOperator);

impl SingleLayer {
    /// The operator on `mesh`, for the wave speed `c`.
    pub fn new(mesh: &Mesh, speed: f64) -> Result<Self, Error> {
        BoundaryOperator::new(mesh, speed, Layer::Single, Space::Constant, Space::Constant).map(Self)
    }

    /// The same operator as a [`Sum`] of shells, in memory that grows like the number of triangles.
    ///
    /// Fields are then within about 1e-4 of the exact operator's, and the solver's tolerance must be at least
    /// 1e-5. That holds for data that have fallen to 1% at the angular frequency `highest`, as long as the mesh
    /// resolves it. By default that is about `1.5·c/h`, with the edge `h` of the large triangles.
    ///
    /// ```
    /// use parcq::bem::{Mesh, SingleLayer};
    /// use parcq::{Method, Solver};
    ///
    /// // A sphere at the potential 1 has the density 1.
    /// let mesh = Mesh::sphere(4);
    /// let (shells, areas) = (SingleLayer::new(&mesh, 1.0)?.shells(None)?, mesh.areas());
    /// let rhs = |t: f64| Vec::from_iter(areas.iter().map(|area| area * (t / 8.0).tanh().powi(4)));
    /// let density = Solver::new(Method::Bdf2, 60.0, 60).tol(1e-5).solve(&shells, rhs)?;
    /// assert!((density.last()[0] - 1.0).abs() < 0.1);
    /// # Ok::<(), parcq::Error>(())
    /// ```
    pub fn shells(&self, highest: Option<f64>) -> Result<Sum, Error> {
        self.0.shells_up_to(highest)
    }
}

/// The field `S(s)_ij = ∫ exp(-s·|x_i - y|/c)/(4π|x_i - y|)` of triangle `j` at point `x_i`.
#[derive(Debug)]
pub struct Potential(BoundaryOperator);

impl Potential {
    /// The potential of `mesh` at `points`, which may lie arbitrarily close to it.
    pub fn new(mesh: &Mesh, speed: f64, points: &[[f64; 3]]) -> Result<Self, Error> {
        BoundaryOperator::potential(mesh, speed, Layer::Single, Space::Constant, points).map(Self)
    }

    /// The same potential as a [`Sum`] of shells; see [`SingleLayer::shells`].
    pub fn shells(&self, highest: Option<f64>) -> Result<Sum, Error> {
        self.0.shells_up_to(highest)
    }
}

macro_rules! kernels {
    ($($name:ident),*) => {$(
        impl Kernel for $name {
            fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
                self.0.evaluate(s)
            }

            fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
                self.0.evaluate_many(frequencies)
            }

            fn rows(&self, rows: Range<usize>, ranks: &Ranks) -> Option<Box<dyn Kernel + '_>> {
                self.0.rows(rows, ranks)
            }

            fn properties(&self) -> crate::Properties {
                self.0.properties()
            }
        }
    )*};
}

kernels!(SingleLayer, Potential);
