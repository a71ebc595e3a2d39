//! The functions of a basis, as the search for near pairs and the far field see them.
//!
//! A *patch* is a whole function, or a part of one whose triangles are too wide for a stencil. The far field knows it only by
//! its mass, its centroid and its multipoles.

use super::multipoles::{MULTIPOLES, multipoles};
use crate::bem::mesh::geometry::{Point, Simplex};
use crate::bem::quadrature::tree::{TILE, Tree, sort_by_place};
use crate::bem::quadrature::{Basis, Element, Pole, Shape};
use crate::toolkit::map_all;
use std::ops::Range;

/// Where one function lives.
pub(super) struct Support {
    pub centre: Point,
    /// The radius of the ball about all of it, and that of the largest triangle in its patches.
    pub extent: f64,
    pub size: f64,
    /// The integral of its absolute value.
    pub mass: f64,
    pub pole: Pole,
    pub elements: Vec<usize>,
    /// The first also holds its near pairs.
    pub patches: Vec<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct Patch {
    pub centre: Point,
    pub function: usize,
    pub unknown: usize,
    /// Negative for a monopole in the image of a soft plane. A dipole's sign is in its multipoles.
    pub mass: f32,
    /// Over the mass, in spacings.
    pub multipoles: [f32; MULTIPOLES],
}

/// A shape on a part of its element.
type Piece<'a> = (Simplex, &'a Element, &'a Shape);

pub(super) struct Patches {
    pub supports: Vec<Support>,
    /// The functions in compact tiles, and their tree.
    pub order: (Vec<usize>, Tree),
    /// In compact tiles of one pole each, with mirror images in tiles of their own. A short tile repeats its last patch, with no mass.
    pub all: Vec<Patch>,
    pub tiles: Vec<(Pole, Range<usize>)>,
    pub tree: Tree,
    /// Those of each unknown. The others are images of the first.
    pub functions: Vec<Vec<usize>>,
}

impl Patches {
    /// With triangles whose radii are at most `widest`.
    pub fn new(basis: &Basis, spacing: f64, widest: f64) -> Self {
        let (shapes, functions, mut supports) = (shapes_of(basis), basis.functions(), Vec::new());
        let mut by_kind: [[Vec<_>; 2]; 2] = Default::default();
        let function = |(number, shapes): (usize, &Vec<_>)| function(basis, number, shapes, spacing, widest);
        for (support, patches) in map_all(shapes.iter().enumerate(), 4096 * shapes.len(), function) {
            let is_image = functions[basis.owners[supports.len()]][0] != supports.len();
            by_kind[usize::from(is_image)][support.pole as usize]
                .extend(patches.into_iter().map(|patch| (ball(patch.centre, support.size), patch)));
            supports.push(support);
        }
        let (mut all, mut tiles) = (Vec::new(), Vec::new());
        for (kind, pole) in [0, 1].into_iter().flat_map(|kind| [(kind, Pole::Di), (kind, Pole::Mono)]) {
            sort_by_place(&mut by_kind[kind][pole as usize]);
            for tile in by_kind[kind][pole as usize].chunks(TILE) {
                tile.iter()
                    .zip(all.len()..)
                    .for_each(|((_, patch), place)| supports[patch.function].patches.push(place));
                tiles.push((pole, all.len()..all.len() + tile.len()));
                let (place, last) = tile[tile.len() - 1];
                all.extend(
                    tile.iter().copied().chain([(place, Patch { mass: 0.0, ..last }); TILE]).take(TILE),
                );
            }
        }
        let mut order =
            Vec::from_iter(supports.iter().map(|support| ball(support.centre, support.extent)).zip(0..));
        sort_by_place(&mut order);
        let ((balls, order), (places, all)): ((Vec<_>, _), (Vec<_>, _)) =
            (order.into_iter().unzip(), all.into_iter().unzip());
        Self { supports, order: (order, Tree::new(&balls)), all, tiles, tree: Tree::new(&places), functions }
    }

    /// Whether there would be at most `most` patches.
    pub fn are_at_most(basis: &Basis, widest: f64, most: usize) -> bool {
        let mut count = 0;
        shapes_of(basis).iter().all(|shapes| {
            let mut simplices = shapes.iter().map(|shape| &basis.elements[shape.0].simplex);
            let mut add = |_: &Simplex| {
                count += 1;
                count <= most
            };
            match simplices.clone().all(|simplex| simplex.radius <= widest) {
                true => simplices.take(1).all(add),
                false => simplices.all(|simplex| split(simplex, widest, &mut add)),
            }
        })
    }

    /// The patch that holds the near pairs of a `function`.
    pub fn first(&self, function: usize) -> usize {
        self.supports[function].patches[0]
    }
}

/// For each function, its elements and its shapes on them.
fn shapes_of(basis: &Basis) -> Vec<Vec<(usize, &Shape)>> {
    let mut all = vec![Vec::new(); basis.places.len()];
    for (element, shapes) in basis.shapes.iter().enumerate() {
        shapes.iter().for_each(|shape| all[shape.function].push((element, shape)));
    }
    all
}

/// The support and the patches of the function with these `shapes`.
fn function(
    basis: &Basis,
    number: usize,
    shapes: &[(usize, &Shape)],
    spacing: f64,
    widest: f64,
) -> (Support, Vec<Patch>) {
    let whole = Vec::from_iter(
        shapes.iter().map(|&(k, shape)| (basis.elements[k].simplex, &basis.elements[k], shape)),
    );
    let (mut pieces, pole) = (Vec::new(), shapes.first().map_or(Pole::Mono, |first| first.1.pole));
    for &(simplex, element, shape) in &whole {
        split(&simplex, widest, &mut |part| {
            pieces.push((*part, element, shape));
            true
        });
    }
    let of = |pieces: &[Piece<'_>]| patch(pieces, basis, number, spacing);
    let all @ Patch { centre, mass, .. } = of(&whole);
    let support = Support {
        centre,
        extent: whole.iter().map(|piece| piece.0.farthest(&ball(centre, 0.0))).fold(0.0, f64::max),
        size: pieces.iter().map(|piece| piece.0.radius).fold(0.0, f64::max),
        mass: mass.abs().into(),
        pole,
        elements: shapes.iter().map(|shape| shape.0).collect(),
        patches: Vec::new(),
    };
    (support, if pieces.len() == whole.len() { vec![all] } else { pieces.chunks(1).map(of).collect() })
}

fn ball(centre: Point, radius: f64) -> Simplex {
    let mut ball = Simplex::new(&[centre]);
    ball.radius = radius;
    ball
}

/// The rule is exact for a hat times the square of an offset. A function without `pieces` stays at its place.
fn patch(pieces: &[Piece<'_>], basis: &Basis, function: usize, spacing: f64) -> Patch {
    let (place, mut points) = (basis.places[function], Vec::new());
    for (part, element, shape) in pieces {
        let area = if element.is_point() { 1.0 } else { part.area() };
        let normal = f64::from(shape.pole == Pole::Di) * shape.scale.signum() / spacing * element.normal;
        points.extend(
            part.nodes(2).map(|(x, weight)| (x, weight * area * shape.value(element.hats(x)).abs(), normal)),
        );
    }
    let mass: f64 = points.iter().map(|point| point.1).sum();
    let centre = place + points.iter().map(|(x, weight, _)| (x - place) * (weight / mass)).sum::<Point>();
    let multipoles =
        multipoles(points.iter().map(|&(x, weight, normal)| ((x - centre) / spacing, weight / mass, normal)));
    let monopole = pieces.first().filter(|piece| piece.2.pole == Pole::Mono);
    let mass = mass.copysign(monopole.map_or(1.0, |piece| piece.2.scale)) as f32;
    Patch { centre, function, unknown: basis.owners[function], mass, multipoles }
}

/// Hands the parts to `take`, for as long as that returns true.
fn split(simplex: &Simplex, widest: f64, take: &mut impl FnMut(&Simplex) -> bool) -> bool {
    if simplex.radius <= widest {
        take(simplex)
    } else {
        simplex.halves().iter().all(|half| split(half, widest, take))
    }
}
