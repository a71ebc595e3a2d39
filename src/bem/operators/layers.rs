//! The single-layer operator and potential, as kernels.

use super::dense::{Matrices, Share, of_rows};
use super::retarded::{Held, Retarded};
use crate::bem::mesh::Mesh;
use crate::bem::mesh::geometry::{Point, Simplex};
use crate::bem::quadrature::overlap::of_all_ranks;
use crate::bem::quadrature::pairs::{Galerkin, point_column};
use crate::bem::quadrature::windows::{Factor, Piece};
use crate::bem::refusal::require;
use crate::bem::shells::{Partition, Rows, Shells};
use crate::kernels::Sum;
use crate::toolkit::map_all;
use crate::{CallbackError, Complex64, Error, Kernel, Properties, Ranks, Value};
use std::ops::Range;
use std::sync::Arc;

/// What the two kernels share. Lengths are in diameters, from the body's centre.
struct Layer {
    triangles: Vec<Simplex>,
    diameter: f64,
    speed: f64,
    matrices: Matrices,
}

impl Layer {
    fn new(mesh: &Mesh, speed: f64) -> Result<Self, Error> {
        require((1e-30..1e30).contains(&speed), "speed", "it must be a positive number")?;
        let triangles = mesh.simplices(|corner| mesh.scaled(corner));
        Ok(Self { triangles, diameter: mesh.diameter(), speed, matrices: Matrices::default() })
    }

    fn partition(&self, rows: Rows, highest: Option<f64>) -> Result<Partition, Error> {
        let wavenumber = wavenumber(highest, self.diameter / self.speed)?;
        Partition::new(self.triangles.clone(), rows, wavenumber)
    }

    /// The `factor`, a gain and a power of `s`, turns the integrals in diameters into the values wanted.
    fn shells(&self, partition: Arc<Partition>, factor: (f64, i32)) -> Sum {
        Sum::new().family(Shells::new(partition, self.diameter / self.speed, factor))
    }

    /// `factor` turns the integrals in diameters into the values wanted.
    fn values(
        &self,
        share: Option<&Share>,
        frequencies: &[Complex64],
        build: impl FnOnce(&Ranks) -> Retarded,
        factor: impl Fn(Complex64) -> Complex64,
    ) -> Vec<Result<Value, CallbackError>> {
        let scaled: Vec<_> =
            frequencies.iter().map(|&s| (s * self.diameter / self.speed, factor(s))).collect();
        self.matrices.at(share, &scaled, build).into_iter().map(|matrix| Ok(Value::Dense(matrix))).collect()
    }
}

/// The `points` in diameters, if a potential can take them.
pub(in crate::bem) fn scaled_points(mesh: &Mesh, points: &[[f64; 3]]) -> Result<Vec<Point>, Error> {
    let scaled = Vec::from_iter(points.iter().map(|&point| mesh.scaled(point)));
    let sound = !points.is_empty() && scaled.iter().all(|point| point.norm() < 1e5);
    let reason = "give at least one point, each finite and within 1e5 diameters of the body";
    require(sound, "probes", reason).map(|()| scaled)
}

/// The angular frequency `highest` as a wavenumber per diameter.
fn wavenumber(highest: Option<f64>, crossing: f64) -> Result<Option<f64>, Error> {
    let sound = highest.is_none_or(|highest| highest > 0.0 && highest.is_finite());
    require(sound, "highest frequency", "it must be a positive number")?;
    Ok(highest.map(|highest| highest * crossing))
}

pub(in crate::bem) fn only_value(
    mut values: Vec<Result<Value, CallbackError>>,
) -> Result<Value, CallbackError> {
    values.swap_remove(0)
}

/// The Galerkin matrix `V(s)_ij = ∫∫ exp(-s·|x - y|/c)/(4π|x - y|)` over triangles `i` and `j`.
pub struct SingleLayer {
    layer: Layer,
    /// Whether this is `(s/c)·V(s)`.
    differentiated: bool,
    /// The `g*` of [overlapping faces](overlap), where the caller has chosen it.
    least_gap: Option<f64>,
}

impl SingleLayer {
    /// The operator on `mesh`, for the wave speed `c`.
    pub fn new(mesh: &Mesh, speed: f64) -> Result<Self, Error> {
        Ok(Self { layer: Layer::new(mesh, speed)?, differentiated: false, least_gap: None })
    }

    /// `(s/c)·V(s)`, which is passive.
    pub(in crate::bem) fn differentiated(self) -> Self {
        Self { differentiated: true, ..self }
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
        Ok(self.on(self.partition(highest)?))
    }

    pub(in crate::bem) fn partition(&self, highest: Option<f64>) -> Result<Arc<Partition>, Error> {
        self.layer.partition(Rows::Triangles { least_gap: self.least_gap }, highest).map(Arc::new)
    }

    /// The shells of a `partition` of this operator.
    pub(in crate::bem) fn on(&self, partition: Arc<Partition>) -> Sum {
        let (Layer { diameter, speed, .. }, power) = (&self.layer, i32::from(self.differentiated));
        self.layer.shells(partition, (diameter.powi(3) / speed.powi(power), power))
    }

    pub(in crate::bem) fn with_least_gap(self, share: f64) -> Self {
        Self { least_gap: Some(share), ..self }
    }

    fn values(&self, share: Option<&Share>, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        let Layer { diameter, speed, .. } = self.layer;
        let factor =
            |s: Complex64| diameter.powi(3) * if self.differentiated { s / speed } else { Complex64::ONE };
        self.layer.values(share, frequencies, |ranks| self.build(ranks), factor)
    }

    fn build(&self, ranks: &Ranks) -> Retarded {
        let triangles = &self.layer.triangles;
        let pairs = Galerkin::new(triangles);
        let column =
            |j: usize| if ranks.owns(j) { pairs.column(j, j..triangles.len()) } else { Default::default() };
        let (mut columns, overlaps): (Vec<_>, Vec<_>) =
            map_all(0..triangles.len(), usize::MAX, column).into_iter().unzip();
        let missing =
            pairs.missing_energy(of_all_ranks(ranks, overlaps.concat()).into_iter(), self.least_gap);
        for piece in missing.into_iter().filter(|piece| ranks.owns(piece.row())) {
            columns[piece.row()].push(piece);
        }
        Retarded::new((columns.len(), columns.len()), Held::LowerTriangle, vec![(Factor::One, columns)])
    }
}

impl Kernel for SingleLayer {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        only_value(self.evaluate_many(&[s]))
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        self.values(None, frequencies)
    }

    fn rows(&self, rows: Range<usize>, ranks: &Ranks) -> Option<Box<dyn Kernel + '_>> {
        of_rows(rows, ranks, |share, frequencies| self.values(Some(share), frequencies))
    }

    fn properties(&self) -> Properties {
        let Layer { triangles, diameter, speed, .. } = &self.layer;
        let (d, widest) =
            (triangles.len(), triangles.iter().map(|triangle| triangle.radius).fold(0.0, f64::max));
        // A window may reach past the largest distance that it covers.
        let memory = (1.0 + 1.5 * widest) * diameter / speed;
        let workspace = size_of::<Piece>() as u64 * d as u64 * (d as u64 / 2 + 64);
        Properties::new().by_rows(d, d).symmetric().growth(0.0).memory(memory).split_workspace(0, workspace)
    }
}

/// The field `S(s)_ij = ∫ exp(-s·|x_i - y|/c)/(4π|x_i - y|)` of triangle `j` at point `x_i`.
pub struct Potential {
    layer: Layer,
    points: Vec<Simplex>,
    advance: f64,
}

impl Potential {
    /// The potential of `mesh` at `points`, which may lie arbitrarily close to it.
    pub fn new(mesh: &Mesh, speed: f64, points: &[[f64; 3]]) -> Result<Self, Error> {
        let points = scaled_points(mesh, points)?.into_iter().map(|point| Simplex::new(&[point])).collect();
        Ok(Self { layer: Layer::new(mesh, speed)?, points, advance: 0.0 })
    }

    /// With its sound at the points earlier, by the time for `advance` diameters.
    pub(in crate::bem) fn advanced(self, advance: f64) -> Self {
        Self { advance, ..self }
    }

    /// The same potential as a [`Sum`] of shells; see [`SingleLayer::shells`].
    pub fn shells(&self, highest: Option<f64>) -> Result<Sum, Error> {
        let partition = self.layer.partition(Rows::Points(self.points.clone()), highest)?;
        Ok(self.layer.shells(partition.advanced(self.advance).into(), (self.layer.diameter, 0)))
    }

    fn build(&self) -> Retarded {
        let column = |triangle: &Simplex| point_column(triangle, &self.points, 0..self.points.len());
        let work = 64 * self.points.len() * self.layer.triangles.len();
        let columns = map_all(&self.layer.triangles, work, column);
        Retarded::new((self.points.len(), columns.len()), Held::Whole, vec![(Factor::One, columns)])
    }
}

impl Kernel for Potential {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        only_value(self.evaluate_many(&[s]))
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        self.layer.values(
            None,
            frequencies,
            |_| self.build().advanced(self.advance),
            |_| self.layer.diameter.into(),
        )
    }

    fn properties(&self) -> Properties {
        let (rows, cols) = (self.points.len(), self.layer.triangles.len());
        Properties::new()
            .dense(rows, cols)
            .growth(0.0)
            .workspace(size_of::<Piece>() as u64 * rows as u64 * cols as u64)
    }
}

impl std::fmt::Debug for SingleLayer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("SingleLayer").field("triangles", &self.layer.triangles.len()).finish_non_exhaustive()
    }
}

impl std::fmt::Debug for Potential {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Potential").field("points", &self.points.len()).finish_non_exhaustive()
    }
}
