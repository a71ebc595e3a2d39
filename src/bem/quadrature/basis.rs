//! Which unknowns live on each element, and how.

use super::element::Element;
use crate::bem::mesh::geometry::Point;

/// How a density radiates, or how a field is tested.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::bem) enum Pole {
    /// By Green's function, or by its value.
    Mono,
    /// By the normal derivative of either.
    Di,
}

/// The part of one function that lies on one element.
#[derive(Clone, Copy)]
pub(in crate::bem) struct Shape {
    pub function: usize,
    pub pole: Pole,
    /// That of its hat function; none for a constant.
    pub corner: Option<usize>,
    pub scale: f64,
}

impl Shape {
    /// Its value where the hat functions have these.
    pub fn value(&self, hats: [f64; 3]) -> f64 {
        self.scale * self.corner.map_or(1.0, |corner| hats[corner])
    }
}

#[derive(Clone)]
pub(in crate::bem) struct Basis {
    pub elements: Vec<Element>,
    /// Of each element.
    pub shapes: Vec<Vec<Shape>>,
    /// Of each element, the one that it is a mirror image of, or itself.
    pub originals: Vec<usize>,
    /// The vertex or centroid of each function.
    pub places: Vec<Point>,
    /// The unknown of each function, which its mirror images share. Any unknowns without functions come last.
    pub owners: Vec<usize>,
    pub unknowns: usize,
    /// The coefficients of a double layer that is as constant as the dipoles allow; none if they are not needed.
    pub uniform: Vec<f64>,
}

impl Basis {
    /// With an unknown for each function.
    pub fn new(
        elements: Vec<Element>,
        shapes: Vec<Vec<Shape>>,
        places: Vec<Point>,
        uniform: Vec<f64>,
    ) -> Self {
        let (originals, owners, unknowns) =
            ((0..elements.len()).collect(), (0..places.len()).collect(), places.len());
        Self { elements, shapes, originals, places, owners, unknowns, uniform }
    }

    /// The values at some `points`.
    pub fn of_points(points: Vec<Point>) -> Self {
        let value = |function: usize| vec![Shape { function, pole: Pole::Mono, corner: None, scale: 1.0 }];
        let elements = points.iter().copied().map(Element::point).collect();
        Self::new(elements, (0..points.len()).map(value).collect(), points, Vec::new())
    }

    /// The functions of each unknown that has any.
    pub fn functions(&self) -> Vec<Vec<usize>> {
        let mut functions = vec![Vec::new(); self.owners.iter().max().map_or(0, |last| last + 1)];
        self.owners.iter().enumerate().for_each(|(function, &unknown)| functions[unknown].push(function));
        functions
    }

    pub fn has(&self, element: usize, pole: Pole) -> bool {
        self.shapes[element].iter().any(|shape| shape.pole == pole)
    }

    /// The elements with shapes.
    pub fn live(&self) -> impl Iterator<Item = usize> {
        (0..self.elements.len()).filter(|&element| !self.shapes[element].is_empty())
    }
}
