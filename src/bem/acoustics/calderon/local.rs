//! The terms that couple only the unknowns of one triangle: the jumps of the layers, and the walls.
//!
//! A nonlinear law `v = g(p)` acts at the vertices, under a derivative in time. So each of them has one more unknown
//! `y`, of which the kernel sees `a = y + g(y)`:
//!
//! ```text
//! v = a - p,      a/2 - p + (y - a/2) = 0.
//! ```
//!
//! The bracket is the reaction. Without it the wall would have the admittance 1, so `W_0` preconditions any law well.

use super::unknowns::{Side, Unknowns};
use super::vent;
use crate::bem::acoustics::scene::Scene;
use crate::bem::acoustics::wall::{Kind, Law, Rate};
use crate::kernels::Power;
use crate::{CallbackError, Complex64, Kernel, Value};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Rows, columns and entries, which add up where they repeat.
pub(super) type Triplets = Vec<(usize, usize, f64)>;

/// Scalars and their matrices.
pub(super) type Terms = Vec<(Arc<dyn Kernel + Send>, Triplets)>;

/// Hands `add` the entries of the `terms` at `s`.
pub(super) fn for_each_entry(
    terms: &Terms,
    s: Complex64,
    mut add: impl FnMut(usize, usize, Complex64),
) -> Result<(), CallbackError> {
    for (scalar, triplets) in terms {
        if let Value::Scalar(scalar) = scalar.evaluate(s)? {
            triplets.iter().for_each(|&(i, j, entry)| add(i, j, scalar * entry));
        }
    }
    Ok(())
}

pub(super) struct Local {
    pub terms: Terms,
    /// The first of their matrices, which is all that a still pressure meets.
    pub still: Triplets,
    /// Whether none of those scalars has a longer memory than the layers.
    pub is_instant: bool,
    /// Each law, with the scales of its unknowns. Those follow the others in this order.
    laws: Vec<(Law, Vec<f64>)>,
    first_of_laws: usize,
}

impl Local {
    pub fn new(scene: &Scene, unknowns: &Unknowns, scales: &[f64]) -> Self {
        let (mut still, mut rates) = (Triplets::new(), Triplets::new());
        let (mut dispersive, mut lumped) =
            (BTreeMap::<usize, Triplets>::new(), BTreeMap::<(usize, usize), f64>::new());
        let scaled = |i: usize, j: usize, entry: f64| {
            let [(i, of_row), (j, of_column)] = [i, j].map(|function| unknowns.scaled(function, scales));
            (i, j, of_row * of_column * entry)
        };
        for patch in &unknowns.patches {
            let area = patch.element.area;
            for Side { pressures, yielding, .. } in &patch.sides {
                let corners = || (0..3).filter_map(|corner| Some((corner, pressures[corner]?)));
                for (row, i) in corners() {
                    still.extend(
                        patch
                            .flux
                            .iter()
                            .flat_map(|&j| [scaled(i, j, -area / 6.0), scaled(j, i, -area / 6.0)]),
                    );
                    let Some(wall) = *yielding else { continue };
                    let masses = |factor: f64| {
                        let mass = move |column: usize| {
                            -factor * scene.crossing() * area / if row == column { 6.0 } else { 12.0 }
                        };
                        corners().map(move |(column, j)| scaled(i, j, mass(column)))
                    };
                    match scene.wall(wall).0 {
                        Kind::Constant(beta) => rates.extend(masses(beta)),
                        Kind::Dispersive(_) => dispersive.entry(wall).or_default().extend(masses(1.0)),
                        _ => *lumped.entry((wall, unknowns.owners[i].0)).or_default() += area / 3.0,
                    }
                }
            }
        }
        let mut of_laws = BTreeMap::<usize, Vec<f64>>::new();
        for (((wall, i), area), y) in lumped.into_iter().zip(scales.len()..) {
            let mass = scales[i].powi(2) * scene.crossing() * area;
            rates.extend([(i, y, -mass), (i, i, mass)]);
            still.extend([(y, y, 0.5), (y, i, -1.0)]);
            of_laws.entry(wall).or_default().push(scales[i]);
        }
        let mut local = Self {
            terms: Vec::new(),
            still: still.clone(),
            is_instant: dispersive.is_empty(),
            laws: Vec::new(),
            first_of_laws: scales.len(),
        };
        local
            .terms
            .extend([(Arc::new(Power::new(0.0)) as _, still), (Arc::new(Power::new(1.0)) as _, rates)]);
        let vents = vent::vents(unknowns).map(|(j, weight, _)| scaled(j, j, weight));
        local.terms.push((Arc::new(vent::scalar(scene.crossing())), vents.collect()));
        for index in 0..2 * scene.walls.len() {
            match &scene.wall(index).0 {
                Kind::Dispersive(beta) => local.terms.extend(
                    dispersive.remove(&index).map(|entries| (Arc::new(Rate(beta.clone())) as _, entries)),
                ),
                Kind::Nonlinear(law) => {
                    local.laws.extend(of_laws.remove(&index).map(|vertices| (law.clone(), vertices)))
                }
                _ => {}
            }
        }
        local.terms.retain(|term| !term.1.is_empty());
        local
    }

    /// With those of the laws.
    pub fn unknowns(&self) -> usize {
        self.first_of_laws + self.laws.iter().map(|law| law.1.len()).sum::<usize>()
    }

    pub fn is_linear(&self) -> bool {
        self.laws.is_empty()
    }

    /// What the kernel sees of the unknowns `x`.
    pub fn integrand(&self, x: &[f64], out: &mut [f64]) -> Result<(), CallbackError> {
        out.copy_from_slice(x);
        let mut rest = &mut out[self.first_of_laws..];
        for (law, scales) in &self.laws {
            let of_law;
            (of_law, rest) = rest.split_at_mut(scales.len());
            let (pressures, mut velocities) = (
                Vec::from_iter(of_law.iter().zip(scales).map(|(x, scale)| x * scale)),
                vec![0.0; of_law.len()],
            );
            law(&pressures, &mut velocities)?;
            of_law
                .iter_mut()
                .zip(velocities)
                .zip(scales)
                .for_each(|((total, velocity), scale)| *total += velocity / scale);
        }
        Ok(())
    }

    pub fn reaction(&self, x: &[f64], out: &mut [f64]) -> Result<(), CallbackError> {
        self.integrand(x, out)?;
        out[..self.first_of_laws].fill(0.0);
        out.iter_mut().zip(x).skip(self.first_of_laws).for_each(|(out, y)| *out = y - 0.5 * *out);
        Ok(())
    }
}
