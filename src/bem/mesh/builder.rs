//! Collects the faces that a reader finds, and makes a sound mesh of them.

use super::geometry::Point;
use super::surface::{Mesh, MeshError};
use std::collections::{BTreeMap, HashMap};
use std::fmt::{self, Display};

pub(super) const MAX_TRIANGLES: usize = 2_000_000;
const MAX_CORNERS: usize = 256;
/// Vertices closer than this, in diameters, are one.
const MERGE: f64 = 1e-8;

/// Where in a file something is.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Line(usize),
    Byte(usize),
    Triangle(usize),
}

impl Place {
    pub fn error(self, cause: impl Display) -> MeshError {
        MeshError(format!("{self}: {cause}"))
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Byte(byte) => write!(f, "byte {byte}"),
            Self::Triangle(index) => write!(f, "triangle {index}"),
        }
    }
}

#[derive(Default)]
pub(super) struct Builder {
    triangles: Vec<Triangle>,
    /// Each set of group names that faces were added under.
    labels: Vec<Vec<String>>,
}

struct Triangle {
    corners: [Point; 3],
    place: Place,
    /// Its own label, if any, and those of the triangles that double it.
    labels: Vec<usize>,
}

impl Builder {
    /// The faces that follow are in the groups with these `names`.
    pub fn label(&mut self, names: Vec<String>) {
        if self.labels.last().map_or(&[][..], |last| last) != names {
            self.labels.push(names);
        }
    }

    fn push(&mut self, corners: [Point; 3], place: Place) {
        let labels = Vec::from_iter(self.labels.len().checked_sub(1));
        self.triangles.push(Triangle { corners, place, labels });
    }

    /// Adds a face. One with more than three corners is cut into triangles.
    pub fn add(&mut self, corners: &[[f64; 3]], place: Place) -> Result<(), MeshError> {
        if !(3..=MAX_CORNERS).contains(&corners.len()) {
            return Err(place.error(format!(
                "a face needs 3 to {MAX_CORNERS} corners, and this one has {}",
                corners.len()
            )));
        } else if !corners.iter().flatten().all(|x| x.abs() < 1e30) {
            return Err(place.error("a coordinate is NaN, infinite or beyond 1e30; export the mesh again"));
        } else if self.triangles.len() + corners.len() - 2 > MAX_TRIANGLES {
            return Err(place.error(format!("the mesh has more than {MAX_TRIANGLES} triangles; coarsen it")));
        }
        let mut polygon: Vec<Point> = corners.iter().map(|&corner| corner.into()).collect();
        // A corner that comes twice, as at the pole of a sphere, makes no edge.
        polygon.dedup();
        if polygon.len() > 1 && polygon.first() == polygon.last() {
            polygon.pop();
        }
        let in_line = |polygon: &[Point]| (0..polygon.len()).all(|corner| !has_area(around(polygon, corner)));
        while polygon.len() > 3 && !in_line(&polygon) {
            let ear = best_ear(&polygon)
                .ok_or_else(|| place.error("the face crosses itself; repair or triangulate it"))?;
            self.push(around(&polygon, ear), place);
            polygon.remove(ear);
        }
        self.push(around(&polygon, 1), place);
        Ok(())
    }

    pub fn finish(mut self) -> Result<Mesh, MeshError> {
        let mut dropped: [Vec<Place>; 2] = Default::default();
        // What is dropped must leave no vertex behind, and have no say in the centre and the diameter.
        let mut mesh = loop {
            let (mesh, mut seen) = (self.numbered()?, HashMap::<_, usize>::new());
            for (triangle, mut key) in
                std::mem::take(&mut self.triangles).into_iter().zip(mesh.triangles.clone())
            {
                key.sort_unstable();
                if !has_area(key.map(|k| mesh.vertices[k].into())) {
                    dropped[0].push(triangle.place);
                } else if let Some(&first) = seen.get(&key) {
                    dropped[1].push(triangle.place);
                    self.triangles[first].labels.extend(triangle.labels);
                } else {
                    seen.insert(key, self.triangles.len());
                    self.triangles.push(triangle);
                }
            }
            match dropped[0].first() {
                Some(place) if self.triangles.is_empty() => {
                    return Err(
                        place.error("the triangle is degenerate: it has no area, nor has any other; remesh")
                    );
                }
                _ if self.triangles.len() == mesh.triangles.len() => break mesh,
                _ => {}
            }
        };
        for (places, why) in dropped.iter().zip(["with no area", "that double another"]) {
            if let Some(first) = places.first() {
                log::warn!("dropped {} of the triangles, those {why}; the first is at {first}", places.len());
            }
        }
        for (index, triangle) in self.triangles.iter().enumerate() {
            for name in triangle.labels.iter().flat_map(|&label| &self.labels[label]) {
                let members = mesh.groups.entry(name.clone()).or_default();
                members.extend((members.last() != Some(&index)).then_some(index));
            }
        }
        Ok(mesh)
    }

    /// All triangles, with their vertices merged.
    fn numbered(&self) -> Result<Mesh, MeshError> {
        let corners = || self.triangles.iter().flat_map(|triangle| &triangle.corners);
        let Some(&first) = corners().next() else {
            return Err(MeshError("it holds no surface; mesh the surface (in Gmsh, add it to a physical group) and save its triangles".into()));
        };
        let (low, high) =
            corners().fold((first, first), |(low, high), corner| (low.inf(corner), high.sup(corner)));
        let centre = 0.5 * (low + high);
        let diameter = 2.0 * corners().map(|corner| (corner - centre).norm()).fold(0.0, f64::max);
        let mut merger = Merger {
            origin: low,
            radius: MERGE * diameter.max(1e-30),
            cells: HashMap::new(),
            vertices: Vec::new(),
        };
        let triangles = self
            .triangles
            .iter()
            .map(|triangle| triangle.corners.map(|corner| merger.index(corner)))
            .collect();
        Ok(Mesh {
            vertices: merger.vertices,
            triangles,
            centre: centre.into(),
            diameter,
            groups: BTreeMap::new(),
        })
    }
}

fn has_area([a, b, c]: [Point; 3]) -> bool {
    let longest = (b - a).norm().max((c - b).norm()).max((a - c).norm());
    (b - a).cross(&(c - a)).norm() > 1e-7 * longest * longest
}

fn around(polygon: &[Point], corner: usize) -> [Point; 3] {
    [polygon.len() - 1, 0, 1].map(|offset| polygon[(corner + offset) % polygon.len()])
}

/// The corner with the shortest diagonal that can be cut off without leaving the polygon.
fn best_ear(polygon: &[Point]) -> Option<usize> {
    let normal: Point =
        polygon.windows(2).map(|edge| (edge[0] - polygon[0]).cross(&(edge[1] - polygon[0]))).sum();
    let turn = |a: Point, b: Point, c: Point| (b - a).cross(&(c - a)).dot(&normal) / normal.norm_squared();
    let is_ear = |&corner: &usize| {
        let [a, b, c] = around(polygon, corner);
        let inside = |&p: &Point| {
            ![a, b, c].contains(&p)
                && [turn(a, b, p), turn(b, c, p), turn(c, a, p)].iter().all(|&turn| turn > -1e-9)
        };
        turn(a, b, c) > 1e-9 && !polygon.iter().any(inside)
    };
    let diagonal = |corner: usize| (around(polygon, corner)[0] - around(polygon, corner)[2]).norm();
    let mut corners: Vec<usize> = (0..polygon.len()).collect();
    corners.sort_by(|&a, &b| diagonal(a).total_cmp(&diagonal(b)));
    corners.into_iter().find(is_ear)
}

/// Numbers vertices, giving one number to those within `radius` of each other.
struct Merger {
    origin: Point,
    radius: f64,
    cells: HashMap<[i64; 3], Vec<usize>>,
    vertices: Vec<[f64; 3]>,
}

impl Merger {
    fn index(&mut self, point: Point) -> usize {
        let cell = |shift: [f64; 3]| {
            [0, 1, 2].map(|k| ((point[k] - self.origin[k]) / (4.0 * self.radius) + shift[k]).round() as i64)
        };
        let nearby =
            (0..8).map(|signs| cell([1, 2, 4].map(|bit| if signs & bit == 0 { -0.25 } else { 0.25 })));
        let mut candidates = [cell([0.0; 3])]
            .into_iter()
            .chain(nearby)
            .filter_map(|cell| self.cells.get(&cell))
            .flatten()
            .copied();
        if let Some(known) =
            candidates.find(|&k| (Point::from(self.vertices[k]) - point).norm() <= self.radius)
        {
            return known;
        }
        let home = cell([0.0; 3]);
        self.cells.entry(home).or_default().push(self.vertices.len());
        self.vertices.push(point.into());
        self.vertices.len() - 1
    }
}
