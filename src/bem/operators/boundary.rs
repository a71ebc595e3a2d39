//! The four layer operators and the two potentials on constant or linear elements, as kernels.

use super::dense::{Share, of_rows};
use super::table::Table;
use crate::bem::mesh::Mesh;
use crate::bem::mesh::geometry::{Point, Simplex};
use crate::bem::quadrature::{Basis, Element, Form, Pole, Shape};
use crate::bem::refusal::require;
use crate::bem::shells::{Partition, Shells};
use crate::kernels::Sum;
use crate::{CallbackError, Complex64, Error, Kernel, Properties, Ranks, Value};
use std::ops::Range;
use std::sync::Arc;

/// The functions on a mesh that an operator acts on, or is tested with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Space {
    /// One for each triangle, which is 1 on it.
    Constant,
    /// One for each vertex: the continuous hat function that is 1 there.
    Linear,
}

/// A layer operator, by its kernel. `G` is `exp(-s·|x - y|/c)/(4π|x - y|)`, and the normal `ν` is that of
/// [`Mesh::oriented`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layer {
    /// `V`, with `G`.
    Single,
    /// `K`, with `∂G/∂ν_y`.
    Double,
    /// `K'`, with `∂G/∂ν_x`.
    Adjoint,
    /// `W`, with `-∂²G/∂ν_x∂ν_y`. It needs linear elements. On an open surface, use only the rows and columns of
    /// the vertices inside its rim.
    Hypersingular,
}

/// The Galerkin matrix of a [`Layer`] between two [`Space`]s, or its potential at some points.
///
/// ```
/// use parcq::bem::{BoundaryOperator, Layer, Mesh, Space};
/// use parcq::{Kernel, Value};
///
/// // Gauss's law: a still double layer of density 1 is -1/2 on a closed surface, and the cube's area is 6.
/// let double = BoundaryOperator::new(&Mesh::cube(1), 1.0, Layer::Double, Space::Constant, Space::Linear)?;
/// let Ok(Value::Dense(matrix)) = double.evaluate(1e-9.into()) else { panic!() };
/// assert!((matrix.sum().re + 3.0).abs() < 1e-5);
/// # Ok::<(), parcq::Error>(())
/// ```
pub struct BoundaryOperator {
    table: Table,
    growth: f64,
}

impl BoundaryOperator {
    /// With a row for each function of `test` and a column for each of `trial`, for the wave speed `c`.
    pub fn new(mesh: &Mesh, speed: f64, layer: Layer, test: Space, trial: Space) -> Result<Self, Error> {
        let (poles, power, sign) = match layer {
            Layer::Single => ([Pole::Mono, Pole::Mono], 3, 1.0),
            Layer::Double => ([Pole::Mono, Pole::Di], 2, 1.0),
            Layer::Adjoint => ([Pole::Di, Pole::Mono], 2, 1.0),
            Layer::Hypersingular => ([Pole::Di, Pole::Di], 1, -1.0),
        };
        let is_continuous = layer != Layer::Hypersingular || [test, trial] == [Space::Linear; 2];
        require(is_continuous, "space", "the hypersingular operator needs linear elements on both sides")?;
        let columns = Arc::new(basis(mesh, trial, poles[1]));
        let rows = if (test, poles[0]) == (trial, poles[1]) {
            columns.clone()
        } else {
            basis(mesh, test, poles[0]).into()
        };
        let form = Form { test: rows, trial: columns, least_gap: None };
        Self::of(
            form,
            mesh,
            speed,
            sign * mesh.diameter().powi(power),
            f64::from(layer == Layer::Hypersingular),
        )
    }

    /// The field of a single or a double `layer` at `points`, which may lie arbitrarily close to the surface. On it,
    /// a double layer has its limit from the side of the normal.
    pub fn potential(
        mesh: &Mesh,
        speed: f64,
        layer: Layer,
        trial: Space,
        points: &[[f64; 3]],
    ) -> Result<Self, Error> {
        let has_potential = matches!(layer, Layer::Single | Layer::Double);
        require(has_potential, "layer", "only the single and the double layer have a potential")?;
        let (pole, gain) =
            if layer == Layer::Single { (Pole::Mono, mesh.diameter()) } else { (Pole::Di, 1.0) };
        let (test, trial) =
            (Basis::of_points(scaled_points(mesh, points)?).into(), basis(mesh, trial, pole).into());
        Self::of(Form { test, trial, least_gap: None }, mesh, speed, gain, 0.0)
    }

    pub(in crate::bem) fn of(
        form: Form,
        mesh: &Mesh,
        speed: f64,
        gain: f64,
        growth: f64,
    ) -> Result<Self, Error> {
        require((1e-30..1e30).contains(&speed), "speed", "it must be a positive number")?;
        Ok(Self { table: Table::new(form, mesh.diameter() / speed, (gain, 0)), growth })
    }

    /// A potential whose sound gets to its points earlier, by the time for `advance` diameters.
    pub(in crate::bem) fn advanced(mut self, advance: f64) -> Self {
        self.table.advance = advance;
        self
    }

    fn values(&self, share: Option<&Share>, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        self.table.matrices(share, frequencies).into_iter().map(|matrix| Ok(Value::Dense(matrix))).collect()
    }

    /// The same operator as a [`Sum`] of shells, in memory that grows like the number of triangles. The solver's tolerance
    /// must be at least 1e-5.
    ///
    /// Fields are within about `1e-3·(ω·h/c)³` of the exact operator's, and 1e-4 at best, with the edge `h` of the large
    /// triangles and the `ω` at which the data have fallen to 1%.
    pub fn shells(&self) -> Result<Sum, Error> {
        self.shells_up_to(None)
    }

    /// For data that have fallen to 1% at the angular frequency `highest`.
    pub(in crate::bem) fn shells_up_to(&self, highest: Option<f64>) -> Result<Sum, Error> {
        let sound = highest.is_none_or(|highest| highest > 0.0 && highest.is_finite());
        require(sound, "highest frequency", "it must be a positive number")?;
        let Table { form, crossing, factor, advance, .. } = &self.table;
        let partition = Partition::new(form.clone(), highest.map(|highest| highest * crossing), *advance)?;
        Ok(Sum::new().family(Shells::new(partition.into(), *crossing, *factor, None)))
    }
}

/// The `points` in diameters, if a potential can take them.
pub(in crate::bem) fn scaled_points(mesh: &Mesh, points: &[[f64; 3]]) -> Result<Vec<Point>, Error> {
    let scaled = Vec::from_iter(points.iter().map(|&point| mesh.scaled(point)));
    let sound = !points.is_empty() && scaled.iter().all(|point| point.norm() < 1e5);
    let reason = "give at least one point, each finite and within 1e5 diameters of the body";
    require(sound, "probes", reason).map(|()| scaled)
}

fn basis(mesh: &Mesh, space: Space, pole: Pole) -> Basis {
    let (elements, vertices) =
        (elements(mesh), Vec::from_iter(mesh.vertices().iter().map(|&vertex| mesh.scaled(vertex))));
    let shape = |function: usize, corner: Option<usize>| Shape { function, pole, corner, scale: 1.0 };
    let shapes = |index: usize| match space {
        Space::Constant => vec![shape(index, None)],
        Space::Linear => {
            (0..3).map(|corner| shape(mesh.sorted_corners(index)[corner], Some(corner))).collect()
        }
    };
    let places: Vec<Point> = match space {
        Space::Constant => elements.iter().map(|element| element.simplex.centre).collect(),
        Space::Linear => vertices,
    };
    let shapes = Vec::from_iter((0..elements.len()).map(shapes));
    // The curls of a hat function add up to zero, unless it lies on a rim.
    let mut curls = vec![
        (Point::zeros(), 0.0);
        if (space, pole) == (Space::Linear, Pole::Di) { places.len() } else { 0 }
    ];
    for (element, shapes) in
        elements.iter().zip(&shapes).filter(|_| space == Space::Linear && pole == Pole::Di)
    {
        for (corner, shape) in shapes.iter().enumerate() {
            let (curl, (sum, length)) = (element.area * element.curl(corner), &mut curls[shape.function]);
            (*sum, *length) = (*sum + curl, *length + curl.norm());
        }
    }
    let uniform = curls.iter().map(|(sum, length)| f64::from(sum.norm() < 1e-6 * length)).collect();
    Basis::new(elements, shapes, places, uniform)
}

/// With the normals of [`Mesh::oriented`].
pub(in crate::bem) fn elements(mesh: &Mesh) -> Vec<Element> {
    let element = |(simplex, corners): (Simplex, &[usize; 3])| {
        Element::triangle(simplex, Simplex::new(&corners.map(|k| mesh.scaled(mesh.vertices()[k]))).normal())
    };
    mesh.simplices(|corner| mesh.scaled(corner))
        .into_iter()
        .zip(mesh.oriented().triangles())
        .map(element)
        .collect()
}

impl Kernel for BoundaryOperator {
    fn evaluate(&self, s: Complex64) -> Result<Value, CallbackError> {
        self.evaluate_many(&[s]).swap_remove(0)
    }

    fn evaluate_many(&self, frequencies: &[Complex64]) -> Vec<Result<Value, CallbackError>> {
        self.values(None, frequencies)
    }

    fn rows(&self, rows: Range<usize>, ranks: &Ranks) -> Option<Box<dyn Kernel + '_>> {
        of_rows(rows, ranks, |share, frequencies| self.values(Some(share), frequencies))
    }

    fn properties(&self) -> Properties {
        let declared = self.table.properties().growth(self.growth).memory(self.table.memory());
        if self.table.form.is_symmetric() { declared.symmetric() } else { declared }
    }
}

impl std::fmt::Debug for BoundaryOperator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("BoundaryOperator").field("shape", &self.table.form.shape()).finish_non_exhaustive()
    }
}
