//! The flat parts of a surface that have to be meshed anew.

use crate::bem::mesh::edges::{EdgeUse, apex, around, by_edge, edges_of};
use crate::bem::mesh::geometry::{Point, Simplex};
use crate::bem::mesh::surface::Mesh;

/// A corner may be off a patch's plane by this many [roundings](Mesh::rounding), as the plane is no more
/// exact than it.
const ROUNDINGS: f64 = 4.0;
/// And by no more than this share of its triangle's size, lest a fine curved mesh be taken for a flat one.
pub(super) const FLAT: f64 = 1e-3;
/// The least cosine between a triangle's normal and its patch's. Rounding tilts slivers.
const ALIGNED: f64 = 0.99;

pub(super) struct Patch {
    /// Each with whether it is turned the other way than the first.
    pub triangles: Vec<(usize, bool)>,
    /// The sums of the triangles' normals and centres, times their areas.
    normals: Point,
    centres: Point,
    pub area: f64,
}

impl Patch {
    fn add(&mut self, triangle: usize, simplex: &Simplex, is_turned: bool) {
        let area = simplex.area();
        self.triangles.push((triangle, is_turned));
        self.normals += simplex.normal() * if is_turned { -area } else { area };
        self.centres += simplex.centre * area;
        self.area += area;
    }

    pub fn normal(&self) -> Point {
        self.normals.normalize()
    }

    pub fn centre(&self) -> Point {
        self.centres / self.area
    }
}

pub(super) struct Patches {
    pub all: Vec<Patch>,
    /// None for a triangle that stays as it is.
    pub of_triangle: Vec<Option<usize>>,
    /// Of each triangle, from each corner to the next: the one other triangle that has this edge.
    neighbours: Vec<[Option<usize>; 3]>,
}

impl Patches {
    /// Grows them from the `seeds` in turn, over triangles of one label. Those that are `alone` join no
    /// other.
    pub fn new(mesh: &Mesh, uses: &[EdgeUse], labels: &[usize], seeds: &[usize], alone: &[bool]) -> Self {
        let mut neighbours = vec![[None; 3]; mesh.triangles.len()];
        for uses in by_edge(uses) {
            if let &[(edge, a), (_, b)] = uses {
                for (triangle, other) in [(a, b), (b, a)] {
                    let place =
                        edges_of(mesh.triangles[triangle]).iter().take_while(|&&side| side != edge).count();
                    neighbours[triangle][place] = Some(other);
                }
            }
        }
        let (mut all, mut of_triangle) = (Vec::new(), vec![None; mesh.triangles.len()]);
        let slack = ROUNDINGS * mesh.rounding();
        for &seed in seeds {
            if of_triangle[seed].is_some() {
                continue;
            }
            let mut patch =
                Patch { triangles: Vec::new(), normals: Point::zeros(), centres: Point::zeros(), area: 0.0 };
            patch.add(seed, &mesh.simplex(seed), false);
            of_triangle[seed] = Some(all.len());
            let mut next = 0;
            while let Some(&(triangle, is_turned)) = patch.triangles.get(next).filter(|_| !alone[seed]) {
                let (normal, centre) = (patch.normal(), patch.centre());
                for (shared, other) in around(mesh.triangles[triangle]).into_iter().zip(neighbours[triangle])
                {
                    let is_free = |&other: &usize| of_triangle[other].is_none() && !alone[other];
                    let Some(other) = other.filter(is_free).filter(|&other| labels[other] == labels[seed])
                    else {
                        continue;
                    };
                    let height =
                        (mesh.point(apex(mesh.triangles[other], shared)) - centre).dot(&normal).abs();
                    if height <= slack {
                        let simplex = mesh.simplex(other);
                        let is_turned = is_turned != around(mesh.triangles[other]).contains(&shared);
                        let alignment = simplex.normal().dot(&normal) * if is_turned { -1.0 } else { 1.0 };
                        if height <= FLAT * simplex.size() && alignment > ALIGNED {
                            patch.add(other, &simplex, is_turned);
                            of_triangle[other] = Some(all.len());
                        }
                    }
                }
                next += 1;
            }
            all.push(patch);
        }
        Self { all, of_triangle, neighbours }
    }

    /// The edges around a patch and along the feet of what stands on it, with the patch to their left.
    pub fn border(&self, mesh: &Mesh, patch: usize) -> impl Iterator<Item = [usize; 2]> {
        self.all[patch].triangles.iter().flat_map(move |&(triangle, is_turned)| {
            let edges = around(mesh.triangles[triangle]).into_iter().zip(self.neighbours[triangle]);
            let outer = edges
                .filter(move |(_, other)| other.is_none_or(|other| self.of_triangle[other] != Some(patch)));
            outer.map(move |([a, b], _)| if is_turned { [b, a] } else { [a, b] })
        })
    }
}
