//! Which side of each triangle faces which part of space. The file's orientation has no say in it.
//!
//! Each triangle has two *sides*. About an edge, the sides that face each other are joined, whether one, two or more
//! triangles meet there. Joined sides make a *skin*: the outside of a body or a screen, or the lining of a cavity. Their
//! corners at one vertex make a *fan*, on which the pressure is continuous.

use super::geometry::{Point, Simplex};
use super::mesh::Mesh;
use std::f64::consts::TAU;

/// The lining of a cavity, or none for the space outside all of them.
pub(super) type Region = Option<usize>;

/// Disjoint sets of numbers, each named by its least.
pub(super) struct Classes(Vec<usize>);

impl Classes {
    pub fn new(count: usize) -> Self {
        Self((0..count).collect())
    }

    pub fn of(&mut self, mut member: usize) -> usize {
        while self.0[member] != member {
            self.0[member] = self.0[self.0[member]];
            member = self.0[member];
        }
        member
    }

    pub fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.of(a), self.of(b));
        self.0[a.max(b)] = a.min(b);
    }
}

struct Skin {
    /// Side `2t` of triangle `t` faces along its normal, and side `2t + 1` against it.
    sides: Vec<usize>,
    /// What it encloses: positive behind it, and negative before it.
    volume: f64,
    /// Skins that share a triangle, directly or through others, have the same body.
    body: usize,
    low: Point,
    high: Point,
}

impl Skin {
    fn is_lining(&self) -> bool {
        self.volume < -1e-11 * (self.high - self.low).norm().powi(2)
    }
}

/// In diameters.
pub(super) struct Sides {
    pub triangles: Vec<Simplex>,
    /// Of each side, at each of its corners.
    pub fans: Vec<[usize; 3]>,
    skins: Vec<Skin>,
    /// The edges that only one triangle has, with that triangle.
    pub rim: Vec<([Point; 2], usize)>,
}

fn sign(side: usize) -> f64 {
    if side.is_multiple_of(2) { 1.0 } else { -1.0 }
}

impl Sides {
    pub fn new(mesh: &Mesh) -> Self {
        let (triangles, count) = (mesh.simplices(|corner| mesh.scaled(corner)), 2 * mesh.triangles().len());
        let (mut skins, mut fans, mut rim) = (Classes::new(count), Classes::new(3 * count), Vec::new());
        for uses in mesh.edge_uses().chunk_by(|a, b| a.0 == b.0) {
            let ends = uses[0].0.map(|vertex| mesh.scaled(mesh.vertices()[vertex]));
            rim.extend((uses.len() == 1).then_some((ends, uses[0].1)));
            let axis = (ends[1] - ends[0]).normalize();
            let onwards = |triangle: usize| axis.cross(&(triangles[triangle].centre - ends[0]));
            let (first, second) = (onwards(uses[0].1), axis.cross(&onwards(uses[0].1)));
            // By their angle about the edge, the sides that face towards larger angles.
            let mut leading = Vec::from_iter(uses.iter().map(|&(_, triangle)| {
                let (own, normal) = (onwards(triangle), triangles[triangle].normal());
                (own.dot(&second).atan2(own.dot(&first)), 2 * triangle + usize::from(own.dot(&normal) < 0.0))
            }));
            leading.sort_by(|a, b| a.0.total_cmp(&b.0));
            for (k, &(_, side)) in leading.iter().enumerate() {
                let facing = leading[(k + 1) % leading.len()].1 ^ 1;
                skins.join(side, facing);
                for vertex in uses[0].0 {
                    let corner = |side: usize| {
                        3 * side
                            + mesh.sorted_corners(side / 2).iter().take_while(|&&own| own != vertex).count()
                    };
                    fans.join(corner(side), corner(facing));
                }
            }
        }
        let mut members = Vec::from_iter((0..count).map(|side| (skins.of(side), side)));
        members.sort_unstable();
        (0..count).step_by(2).for_each(|side| skins.join(side, side + 1));
        let skin = |members: &[(usize, usize)]| {
            let (sides, start) =
                (Vec::from_iter(members.iter().map(|own| own.1)), triangles[members[0].1 / 2].centre);
            let cone = |&side: &usize| {
                let own = &triangles[side / 2];
                sign(side) * own.area() * own.normal().dot(&(own.centre - start)) / 3.0
            };
            let corners = sides.iter().flat_map(|side| triangles[side / 2].corners);
            let (low, high) =
                corners.fold((start, start), |(low, high), own| (low.inf(&own), high.sup(&own)));
            Skin { volume: sides.iter().map(cone).sum(), body: skins.of(sides[0]), sides, low, high }
        };
        let skins = members.chunk_by(|a, b| a.0 == b.0).map(skin).collect();
        let fans = (0..count).map(|side| [0, 1, 2].map(|corner| fans.of(3 * side + corner))).collect();
        Self { triangles, fans, skins, rim }
    }

    pub fn region_at(&self, x: Point) -> Region {
        self.smallest_around(x, None)
    }

    /// Among the cavities of all bodies but one.
    fn smallest_around(&self, x: Point, but: Option<usize>) -> Region {
        let surrounds = |skin: &Skin| {
            let angle = |&side: &usize| sign(side) * self.triangles[side / 2].solid_angle(x);
            let may = skin.is_lining() && Some(skin.body) != but && skin.low <= x && x <= skin.high;
            may && skin.sides.iter().map(angle).sum::<f64>() > TAU
        };
        let around = self.skins.iter().enumerate().filter(|(_, skin)| surrounds(skin));
        around.max_by(|a, b| a.1.volume.total_cmp(&b.1.volume)).map(|(index, _)| index)
    }

    /// For each side, whether its skin bounds the `fluid`. A body that reaches into another counts as a whole.
    pub fn wetted(&self, fluid: Region) -> Vec<bool> {
        let mut wetted = vec![false; self.fans.len()];
        for (index, skin) in self.skins.iter().enumerate() {
            let mut samples = skin.sides.iter().step_by(skin.sides.len().div_ceil(64));
            let is_wet = |side: &usize| {
                self.smallest_around(self.triangles[side / 2].centre, Some(skin.body)) == fluid
            };
            if if skin.is_lining() { fluid == Some(index) } else { samples.any(is_wet) } {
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
            .filter(move |(index, skin)| skin.is_lining() && fluid != Some(*index));
        linings.map(|(_, skin)| &skin.sides[..])
    }

    /// Of a cavity, with any bodies in it.
    pub fn volume(&self, cavity: usize) -> f64 {
        -self.skins[cavity].volume
    }
}
