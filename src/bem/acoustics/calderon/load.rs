//! The right-hand side: the incident wave and the walls' own motion, tested with each shape.

use super::unknowns::{Patch, Unknowns};
use super::vent::vents;
use crate::bem::acoustics::scene::Scene;
use crate::bem::acoustics::wave::Pulse;
use crate::bem::mesh::geometry::{Point, Simplex};
use crate::bem::quadrature::{Basis, Element, Shape};
use crate::toolkit::map_all;

/// A triangle is halved, this often at most, until a point source is four of its radii away.
const MOST_HALVINGS: usize = 50;
/// The triangles that a thread takes at a time.
const RUN: usize = 1024;

/// One point of the quadrature.
struct Node {
    /// When the signal's time 0 gets there.
    time: f64,
    hats: [f64; 3],
    /// What multiplies the signal in the wave's value, and the signal and its slope in its normal derivative.
    height: f64,
    normal: (f64, f64),
}

pub(super) fn load<'a>(
    scene: &'a Scene,
    unknowns: &Unknowns,
    basis: &'a Basis,
    scales: &[f64],
) -> impl Fn(f64) -> Vec<f64> + use<'a> {
    let lit = basis.live().filter(|_| scene.pulse.is_incident());
    let lit = Vec::from_iter(lit.map(|index| (&basis.shapes[index], nodes(scene, &basis.elements[index]))));
    let (mut motion, faces) =
        (vec![0.0; basis.unknowns], if scene.moves() { scene.faces() } else { Vec::new() });
    let velocity = |face: usize| faces.get(face).and_then(|face| face.velocity).unwrap_or(0.0);
    for Patch { element, sides, .. } in &unknowns.patches {
        for side in sides {
            for (pressure, scale) in
                side.pressures.iter().flatten().map(|&function| unknowns.scaled(function, scales))
            {
                motion[pressure] -= scale * scene.crossing() * velocity(side.face) * element.area / 3.0;
            }
        }
    }
    let vents = Vec::from_iter(vents(unknowns).map(|(function, weight, face)| {
        let (flux, scale) = unknowns.scaled(function, scales);
        (flux, scale * weight * velocity(face))
    }));
    // Each image of the wave adds as much to an unknown as the wave itself does.
    let waves = scene.mirrors.parts() as f64;
    move |t| {
        let slope = scene.pulse.signal(t - scene.pulse.delay).1;
        let mut load = Vec::from_iter(motion.iter().map(|amplitude| amplitude * slope));
        let [now, before] =
            [0.0, scene.crossing()].map(|ago| scene.pulse.signal(t - ago - scene.pulse.delay).0);
        vents.iter().for_each(|&(flux, weight)| load[flux] += weight * (now - before));
        let of_run = |run: &[(_, Vec<Node>)]| {
            Vec::from_iter(run.iter().map(|(_, nodes)| tested(&scene.pulse, nodes, t)))
        };
        for ((shapes, _), tested) in
            lit.iter().zip(map_all(lit.chunks(RUN), 256 * lit.len(), of_run).into_iter().flatten())
        {
            for Shape { function, pole, corner, scale } in *shapes {
                let of_hats = tested[*pole as usize];
                load[basis.owners[*function]] -=
                    waves * scale * corner.map_or(of_hats.iter().sum(), |corner| of_hats[corner]);
            }
        }
        load
    }
}

/// The integrals of the wave and of its normal derivative, times each hat function.
fn tested(pulse: &Pulse, nodes: &[Node], t: f64) -> [[f64; 3]; 2] {
    let mut sums = [[0.0; 3]; 2];
    for Node { time, hats, height, normal } in nodes.iter().filter(|node| !pulse.has_passed(t - node.time)) {
        let (value, slope) = pulse.signal(t - time);
        for (sums, wave) in sums.iter_mut().zip([height * value, normal.0 * value + normal.1 * slope]) {
            sums.iter_mut().zip(hats).for_each(|(sum, hat)| *sum += hat * wave);
        }
    }
    sums
}

fn nodes(scene: &Scene, element: &Element) -> Vec<Node> {
    let Scene { mesh, pulse, .. } = scene;
    let (source, mut parts, mut nodes) =
        (pulse.source().map(|place| mesh.scaled(place)), vec![(element.simplex, 0)], Vec::new());
    let is_close =
        |part: &Simplex| source.is_some_and(|source| (part.centre - source).norm() < 4.0 * part.radius);
    while let Some((part, halvings)) = parts.pop() {
        if is_close(&part) && halvings < MOST_HALVINGS {
            parts.extend(part.halves().map(|half| (half, halvings + 1)));
            continue;
        }
        nodes.extend(part.nodes(4).map(|(x, weight)| {
            let point = Point::from(mesh.centre()) + x * mesh.diameter();
            let ((time, height), (direction, spreading)) = (pulse.peak(point), pulse.ray(point));
            let height = height * weight * element.area / (halvings as f64).exp2();
            let along = -height * mesh.diameter() * direction.dot(&element.normal);
            Node { time, hats: element.hats(x), height, normal: (along * spreading, along / pulse.speed) }
        }));
    }
    nodes
}
