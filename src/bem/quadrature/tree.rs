//! Compact tiles of simplices, and a tree of balls that finds the tiles at a given distance.

use crate::bem::mesh::geometry::{Point, Simplex};

/// The simplices of a tile fill the widest SIMD register.
pub(in crate::bem) const TILE: usize = 16;

/// Holds the centres of some simplices.
#[derive(Clone, Copy)]
pub(in crate::bem) struct Ball {
    pub centre: Point,
    pub radius: f64,
    /// The largest radius of the simplices themselves.
    pub size: f64,
}

impl Ball {
    fn around(simplices: &[Simplex]) -> Self {
        let (low, high) = bounds(simplices.iter());
        let centre = 0.5 * (low + high);
        let largest = |of: &dyn Fn(&Simplex) -> f64| simplices.iter().map(of).fold(0.0, f64::max);
        Self {
            centre,
            radius: largest(&|simplex| (simplex.centre - centre).norm()),
            size: largest(&|simplex| simplex.radius),
        }
    }

    /// Bounds for the mean distance of a pair from the two balls. That is a little more than their centres'.
    #[inline]
    pub fn distances(&self, other: &Self) -> (f64, f64) {
        let reach = self.radius + other.radius + 0.1 * (self.size + other.size);
        let between = (self.centre - other.centre).norm();
        ((between - reach).max(0.0), between + reach)
    }
}

fn bounds<'a>(simplices: impl Iterator<Item = &'a Simplex>) -> (Point, Point) {
    let empty = (Point::repeat(f64::MAX), Point::repeat(f64::MIN));
    simplices.fold(empty, |(low, high), simplex| (low.inf(&simplex.centre), high.sup(&simplex.centre)))
}

/// The first part of `count` simplices: whole tiles, as long as there are several.
fn first_half(count: usize) -> usize {
    if count > TILE { count.div_ceil(TILE) / 2 * TILE } else { count / 2 }
}

/// Sorts `items` so that tiles are compact, and neighbours in the list are close.
pub(in crate::bem) fn sort_by_place<T>(items: &mut [(Simplex, T)]) {
    if items.len() > 1 {
        let (low, high) = bounds(items.iter().map(|item| &item.0));
        let (axis, half) = ((high - low).imax(), first_half(items.len()));
        items.select_nth_unstable_by(half, |a, b| a.0.centre[axis].total_cmp(&b.0.centre[axis]));
        let (first, second) = items.split_at_mut(half);
        sort_by_place(first);
        sort_by_place(second);
    }
}

pub(in crate::bem) struct Tree {
    /// Each node before its two halves.
    nodes: Vec<Node>,
    pub tiles: Vec<Ball>,
}

struct Node {
    ball: Ball,
    first_tile: usize,
    tiles: usize,
}

impl Tree {
    /// Over `simplices` that are [sorted](sort_by_place).
    pub fn new(simplices: &[Simplex]) -> Self {
        let mut tree = Self { nodes: Vec::new(), tiles: Vec::new() };
        tree.add(simplices);
        tree
    }

    fn add(&mut self, simplices: &[Simplex]) -> Ball {
        let (ball, tiles, place) =
            (Ball::around(simplices), simplices.len().div_ceil(TILE), self.nodes.len());
        self.nodes.push(Node { ball, first_tile: self.tiles.len(), tiles });
        if tiles == 1 {
            self.tiles.push(ball);
            return ball;
        }
        let (first, second) = simplices.split_at(first_half(simplices.len()));
        // It holds the balls of its halves whole, so its bounds on any distance hold for theirs.
        let reaches = [first, second]
            .map(|half| self.add(half))
            .map(|half| (half.centre - ball.centre).norm() + half.radius);
        self.nodes[place].ball.radius = reaches[0].max(reaches[1]);
        self.nodes[place].ball
    }

    pub fn root(&self) -> &Ball {
        &self.nodes[0].ball
    }

    /// In rising order, the tiles that `matter`, as all the balls around them do.
    pub fn tiles_that(&self, matter: impl Fn(&Ball) -> bool) -> impl Iterator<Item = usize> {
        let mut next = 0;
        std::iter::from_fn(move || {
            while let Some(node) = self.nodes.get(next) {
                let matters = matter(&node.ball);
                next += if matters { 1 } else { 2 * node.tiles - 1 };
                if matters && node.tiles == 1 {
                    return Some(node.first_tile);
                }
            }
            None
        })
    }
}
