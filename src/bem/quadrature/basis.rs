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

/// The part of one unknown's function that lies on one element.
#[derive(Clone, Copy)]
pub(in crate::bem) struct Shape {
    pub unknown: usize,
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

pub(in crate::bem) struct Basis {
    pub elements: Vec<Element>,
    /// Of each element.
    pub shapes: Vec<Vec<Shape>>,
    /// The vertex or centroid of each unknown that has shapes. Those come first.
    pub places: Vec<Point>,
    pub unknowns: usize,
    /// The coefficients of a double layer that is as constant as the dipoles allow; none if they are not needed.
    pub uniform: Vec<f64>,
}

impl Basis {
    /// The values at some `points`.
    pub fn of_points(points: Vec<Point>) -> Self {
        let value = |unknown: usize| vec![Shape { unknown, pole: Pole::Mono, corner: None, scale: 1.0 }];
        Self {
            elements: points.iter().copied().map(Element::point).collect(),
            shapes: (0..points.len()).map(value).collect(),
            unknowns: points.len(),
            places: points,
            uniform: Vec::new(),
        }
    }

    pub fn has(&self, element: usize, pole: Pole) -> bool {
        self.shapes[element].iter().any(|shape| shape.pole == pole)
    }

    /// The elements with shapes.
    pub fn live(&self) -> impl Iterator<Item = usize> {
        (0..self.elements.len()).filter(|&element| !self.shapes[element].is_empty())
    }
}
