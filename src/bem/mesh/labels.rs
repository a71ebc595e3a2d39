//! Carries the groups of a mesh over to new triangles. A *label* numbers a set of groups.

use super::geometry::Point;
use super::surface::Mesh;
use rustc_hash::FxHashMap;

pub(super) struct Labels<'a> {
    mesh: &'a Mesh,
    /// Of each label, its groups in rising order.
    sets: Vec<Vec<usize>>,
    numbers: FxHashMap<Vec<usize>, usize>,
    unions: FxHashMap<[usize; 2], usize>,
}

impl<'a> Labels<'a> {
    /// With the label of each triangle.
    pub fn new(mesh: &'a Mesh) -> (Self, Vec<usize>) {
        let mut labels =
            Self { mesh, sets: Vec::new(), numbers: FxHashMap::default(), unions: FxHashMap::default() };
        let mut of_triangles = vec![labels.of_set(Vec::new()); mesh.triangles.len()];
        for (group, members) in mesh.groups.values().enumerate() {
            let label = labels.of_set(vec![group]);
            members
                .iter()
                .for_each(|&triangle| of_triangles[triangle] = labels.union(of_triangles[triangle], label));
        }
        (labels, of_triangles)
    }

    fn of_set(&mut self, set: Vec<usize>) -> usize {
        *self.numbers.entry(set).or_insert_with_key(|set| {
            self.sets.push(set.clone());
            self.sets.len() - 1
        })
    }

    pub fn union(&mut self, a: usize, b: usize) -> usize {
        self.unions.get(&[a, b]).copied().unwrap_or_else(|| {
            let mut set = [&self.sets[a][..], &self.sets[b]].concat();
            set.sort_unstable();
            set.dedup();
            let label = self.of_set(set);
            self.unions.insert([a, b], label);
            label
        })
    }

    /// The same body from other triangles, each with its label. Points that none of them uses are dropped.
    pub fn mesh_of(&self, points: &[Point], labelled: impl Iterator<Item = ([usize; 3], usize)>) -> Mesh {
        let (mut numbers, mut vertices) = (vec![None; points.len()], Vec::new());
        let (mut triangles, mut members) = (Vec::new(), vec![Vec::new(); self.mesh.groups.len()]);
        for (corners, label) in labelled {
            self.sets[label].iter().for_each(|&group| members[group].push(triangles.len()));
            triangles.push(corners.map(|corner| {
                *numbers[corner].get_or_insert_with(|| {
                    vertices.push(points[corner].into());
                    vertices.len() - 1
                })
            }));
        }
        let groups = self.mesh.groups.keys().cloned().zip(members).collect();
        Mesh { vertices, triangles, groups, ..*self.mesh }
    }
}
