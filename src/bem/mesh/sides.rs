//! Which side of each triangle faces which part of space. The file's orientation has no say in it.
//!
//! Each triangle has two *sides*. About an edge, the sides that face each other are joined, whether one, two or more
//! triangles meet there. Joined sides make a *skin*: the outside of a body or a screen, or the lining of a cavity. Their
//! corners at one vertex make a *fan*, on which the pressure is continuous.

use super::geometry::{Point, Simplex};
use super::{Classes, Mesh, by_edge};
use std::f64::consts::TAU;

/// The lining of a cavity, or none for the space outside all of them.
pub(in crate::bem) type Region = Option<usize>;

struct Skin {
    /// Side `2t` of triangle `t` faces along its normal, and side `2t + 1` against it.
    sides: Vec<usize>,
    /// What it encloses: positive behind it, and negative before it.
    volume: f64,
    is_lining: bool,
    /// Skins that share a triangle, directly or through others, have the same body.
    body: usize,
    low: Point,
    high: Point,
}

/// In diameters.
pub(in crate::bem) struct Sides {
    pub triangles: Vec<Simplex>,
    /// Of each side, at each of its corners.
    pub fans: Vec<[usize; 3]>,
    skins: Vec<Skin>,
}

fn sign(side: usize) -> f64 {
    if side.is_multiple_of(2) { 1.0 } else { -1.0 }
}

impl Sides {
    pub fn new(mesh: &Mesh) -> Self {
        let (triangles, count) = (mesh.simplices(|corner| mesh.scaled(corner)), 2 * mesh.triangles().len());
        let corners = Vec::from_iter((0..triangles.len()).map(|triangle| mesh.sorted_corners(triangle)));
        let (mut skins, mut fans, mut leading) = (Classes::new(count), Classes::new(3 * count), Vec::new());
        for uses in by_edge(&mesh.edge_uses()) {
            let edge = uses[0].0;
            let places = |triangle: usize| {
                edge.map(|end| corners[triangle].iter().take_while(|&&corner| corner != end).count())
            };
            // The sides that face towards larger angles about the edge, in the order of these.
            leading.clear();
            leading.extend(uses.iter().map(|&(_, triangle)| {
                let [start, end] = places(triangle);
                2 * triangle + usize::from(end != (start + 1) % 3)
            }));
            if leading.len() > 2 {
                let [start, end] = edge.map(|vertex| mesh.scaled(mesh.vertices()[vertex]));
                let normal = |side: usize| sign(side) * triangles[side / 2].normal();
                let (first, second) =
                    (normal(leading[0]), (end - start).normalize().cross(&normal(leading[0])));
                let angle = |&side: &usize| normal(side).dot(&second).atan2(normal(side).dot(&first));
                leading.sort_by(|a, b| angle(a).total_cmp(&angle(b)));
            }
            for (k, &side) in leading.iter().enumerate() {
                let facing = leading[(k + 1) % leading.len()] ^ 1;
                skins.join(side, facing);
                for (place, other) in places(side / 2).into_iter().zip(places(facing / 2)) {
                    fans.join(3 * side + place, 3 * facing + other);
                }
            }
        }
        let fans = (0..count).map(|side| [0, 1, 2].map(|corner| fans.of(3 * side + corner))).collect();
        Self { skins: skins_of(&triangles, skins), triangles, fans }
    }

    /// The normal that points into what a `side` faces.
    pub fn normal(&self, side: usize) -> Point {
        sign(side) * self.triangles[side / 2].normal()
    }

    pub fn region_at(&self, x: Point) -> Region {
        self.smallest_around(x, None)
    }

    /// Among the cavities of all bodies but one.
    fn smallest_around(&self, x: Point, but: Option<usize>) -> Region {
        let surrounds = |skin: &Skin| {
            let angle = |&side: &usize| sign(side) * self.triangles[side / 2].solid_angle(x);
            let may = skin.is_lining && Some(skin.body) != but && skin.low <= x && x <= skin.high;
            may && skin.sides.iter().map(angle).sum::<f64>() > TAU
        };
        let around = self.skins.iter().enumerate().filter(|(_, skin)| surrounds(skin));
        around.max_by(|a, b| a.1.volume.total_cmp(&b.1.volume)).map(|(index, _)| index)
    }

    /// For each side, whether its skin bounds the `fluid`. Bodies must not cross.
    pub fn wetted(&self, fluid: Region) -> Vec<bool> {
        let mut wetted = vec![false; self.fans.len()];
        for (index, skin) in self.skins.iter().enumerate() {
            let sample = self.triangles[skin.sides[0] / 2].centre;
            if fluid
                == if skin.is_lining { Some(index) } else { self.smallest_around(sample, Some(skin.body)) }
            {
                skin.sides.iter().for_each(|&side| wetted[side] = true);
            }
        }
        wetted
    }

    /// The sides of each cavity but the `fluid`.
    pub fn dry_cavities(&self, fluid: Region) -> impl Iterator<Item = &[usize]> {
        let linings = self
            .skins
            .iter()
            .enumerate()
            .filter(move |(index, skin)| skin.is_lining && fluid != Some(*index));
        linings.map(|(_, skin)| &skin.sides[..])
    }

    /// Of a cavity, with any bodies in it.
    pub fn volume(&self, cavity: usize) -> f64 {
        -self.skins[cavity].volume
    }
}

/// From the `classes` of joined sides.
fn skins_of(triangles: &[Simplex], mut classes: Classes) -> Vec<Skin> {
    let (mut skins, mut numbers) = (Vec::new(), vec![0; 2 * triangles.len()]);
    for side in 0..numbers.len() {
        let (first, triangle) = (classes.of(side), &triangles[side / 2]);
        let start = triangles[first / 2].centre;
        if first == side {
            numbers[side] = skins.len();
            skins.push(Skin {
                sides: Vec::new(),
                volume: 0.0,
                is_lining: true,
                body: 0,
                low: start,
                high: start,
            });
        }
        let (skin, [a, b, c]) = (&mut skins[numbers[first]], triangle.corners);
        skin.sides.push(side);
        skin.volume += sign(side) * (b - a).cross(&(c - a)).dot(&(a - start)) / 6.0;
        (skin.low, skin.high) = (skin.low.inf(&a.inf(&b).inf(&c)), skin.high.sup(&a.sup(&b).sup(&c)));
    }
    (0..triangles.len()).for_each(|triangle| classes.join(2 * triangle, 2 * triangle + 1));
    skins.iter_mut().for_each(|skin| skin.body = classes.of(skin.sides[0]));
    // A body has one outside, which encloses the most; all its other skins line cavities, however thin.
    let mut order = Vec::from_iter(&mut skins);
    order.sort_by(|a, b| a.body.cmp(&b.body).then(b.volume.total_cmp(&a.volume)));
    order.chunk_by_mut(|a, b| a.body == b.body).for_each(|body| body[0].is_lining = false);
    skins
}

#[cfg(test)]
mod tests {
    use super::*;
    use nalgebra::Rotation3;

    /// A room of 2 × 3 × 1 and a block between these corners, each point put in its `place`.
    fn room_with(low: [f64; 3], high: [f64; 3], place: impl Fn([f64; 3]) -> Point) -> Mesh {
        let (mut vertices, mut triangles) = (Vec::new(), Vec::new());
        for (cube, low, high) in [(Mesh::cube(1), [0.0; 3], [2.0, 3.0, 1.0]), (Mesh::cube(2), low, high)] {
            triangles.extend(cube.triangles().iter().map(|face| face.map(|corner| corner + vertices.len())));
            let stretched =
                |vertex: &[f64; 3]| place([0, 1, 2].map(|k| low[k] + vertex[k] * (high[k] - low[k])));
            vertices.extend(cube.vertices().iter().map(|vertex| <[f64; 3]>::from(stretched(vertex))));
        }
        Mesh::new(&vertices, &triangles).unwrap().stitched().unwrap()
    }

    #[test]
    fn a_block_takes_its_share_of_a_room() {
        let place = |point: [f64; 3]| {
            Rotation3::from_euler_angles(0.3, 1.1, 2.0) * Point::from(point) + Point::repeat(1e4)
        };
        // The block's corners, and the volume and the wetted area of the part of the room about the origin.
        let blocks = [
            ([-0.1, 1.0, -0.1], [2.1, 1.1, 1.1], 2.0, 10.0),
            ([0.0, 1.0, 0.0], [2.0, 1.1, 1.0], 2.0, 10.0),
            ([0.5, 1.0, 0.0], [1.5, 2.0, 0.5], 5.5, 24.0),
            ([1.0, 2.0, -1.0], [3.0, 4.0, 0.5], 5.5, 22.0),
        ];
        for (low, high, volume, area) in blocks {
            let mesh = room_with(low, high, place);
            let (sides, areas) = (Sides::new(&mesh), mesh.areas());
            let fluid = sides.region_at(mesh.scaled(place([0.1; 3])));
            let wetted = sides.wetted(fluid).into_iter().enumerate().filter(|side| side.1);
            assert!((wetted.map(|(side, _)| areas[side / 2]).sum::<f64>() - area).abs() < 1e-8, "{low:?}");
            assert!(
                (sides.volume(fluid.unwrap()) * mesh.diameter().powi(3) - volume).abs() < 1e-8,
                "{low:?}"
            );
        }
    }
}
