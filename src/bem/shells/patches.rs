//! The parts of a surface that far pairs are formed of.
//!
//! A patch is a triangle, or a part of one that is too wide for the shells. The far field knows it only by its
//! mass, its centroid and its spread, and by the unknown that it belongs to.

use crate::bem::mesh::geometry::Simplex;
use crate::bem::quadrature::tree::{Tree, sort_by_place};

pub(super) struct Patches {
    /// In compact tiles.
    pub simplices: Vec<Simplex>,
    /// The area of each; 1 for a point.
    pub masses: Vec<f64>,
    /// The row or column of each.
    pub owners: Vec<usize>,
    /// Per owner, the patch that also holds its near pairs, and the radius of all its patches.
    pub first: Vec<usize>,
    pub radii: Vec<f64>,
    pub tree: Tree,
}

impl Patches {
    /// Of triangles or points, with radii of at most `widest`.
    pub fn new(whole: &[Simplex], widest: f64) -> Self {
        let (mut parts, mut radii) = (Vec::new(), vec![0.0; whole.len()]);
        for (owner, simplex) in whole.iter().enumerate() {
            split(simplex, widest, &mut |part| {
                radii[owner] = part.radius.max(radii[owner]);
                parts.push((*part, owner));
                true
            });
        }
        sort_by_place(&mut parts);
        let (simplices, owners): (Vec<Simplex>, Vec<usize>) = parts.into_iter().unzip();
        let masses = simplices.iter().map(|part| if part.radius > 0.0 { part.area() } else { 1.0 }).collect();
        let mut first = vec![0; whole.len()];
        owners.iter().enumerate().rev().for_each(|(patch, &owner)| first[owner] = patch);
        Self { tree: Tree::new(&simplices), simplices, masses, owners, first, radii }
    }

    /// Whether there would be at most `most` patches.
    pub fn are_at_most(whole: &[Simplex], widest: f64, most: usize) -> bool {
        let mut count = 0;
        whole.iter().all(|simplex| {
            split(simplex, widest, &mut |_| {
                count += 1;
                count <= most
            })
        })
    }

    pub fn len(&self) -> usize {
        self.owners.len()
    }
}

/// Hands the parts to `take`, for as long as that returns true.
fn split(simplex: &Simplex, widest: f64, take: &mut impl FnMut(&Simplex) -> bool) -> bool {
    if simplex.radius <= widest {
        take(simplex)
    } else {
        simplex.halves().iter().all(|half| split(half, widest, take))
    }
}
