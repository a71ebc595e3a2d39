//! The last guard: a body only scatters the energy that it is given, so its density cannot grow.

use crate::bem::acoustics::wave::Pulse;
use crate::bem::mesh::Mesh;
use crate::{Error, Solution};

/// How far the density may exceed what the pulse explains, and later its own size during the pulse.
const ABOVE_PULSE: f64 = 1e3;
const ABOVE_PASSAGE: f64 = 10.0;

/// Refuses a density that grows, and cuts it off where it starts to.
pub(in crate::bem::acoustics) fn check(
    mesh: &Mesh,
    pulse: &Pulse,
    density: &mut Solution,
) -> Result<(), Error> {
    let (triangles, areas) = (mesh.simplices(|corner| corner), mesh.areas());
    let mean =
        |values: &[f64]| values.iter().zip(&areas).map(|(value, area)| value.abs() * area).sum::<f64>();
    let sizes: Vec<f64> = density.iter().map(|(_, values)| mean(values)).collect();
    // A pulse makes a density of its slope, and a still field one of its height over the triangle's size.
    let slope = 2.0 * pulse.sharpness.sqrt() / pulse.speed;
    let explained: Vec<f64> = triangles
        .iter()
        .map(|triangle| {
            let height = triangle.nodes(4).map(|(point, weight)| weight * pulse.peak(point).1).sum::<f64>();
            pulse.loudest() * height * (slope + triangle.radius.recip())
        })
        .collect();
    let arrival = pulse.passage(mesh).0;
    // A pulse that is cut off at t = 0 has the slope of a jump.
    let cut = if arrival < pulse.lead() && density.len() > 1 {
        1.0 / (density.time(1) * slope * pulse.speed)
    } else {
        0.0
    };
    let bound =
        (ABOVE_PULSE * mean(&explained) * (1.0 + cut)).min(after_passage(mesh, pulse, density, &sizes));
    refuse_above(bound, &sizes, density, &areas, |triangle| suspect(mesh, triangle))
}

/// The same by the changes from step to step, as a room's mean pressure may well rise for ever. The `weights` make
/// the unknowns alike.
pub(in crate::bem::acoustics) fn check_changes(
    mesh: &Mesh,
    pulse: &Pulse,
    density: &mut Solution,
    weights: &[f64],
    triangle_of: impl Fn(usize) -> Option<usize>,
) -> Result<(), Error> {
    let change = |n: usize| {
        let pairs = density.at(n).iter().zip(density.at(n.saturating_sub(1)));
        pairs
            .zip(weights)
            .map(|((now, before), weight)| ((now - before) * weight).powi(2))
            .sum::<f64>()
            .sqrt()
    };
    let sizes = Vec::from_iter((0..density.len()).map(change));
    let bound = after_passage(mesh, pulse, density, &sizes);
    refuse_above(bound, &sizes, density, weights, |unknown| suspect(mesh, triangle_of(unknown).unwrap_or(0)))
}

/// What the `sizes` of a density may reach once the pulse has passed.
fn after_passage(mesh: &Mesh, pulse: &Pulse, density: &Solution, sizes: &[f64]) -> f64 {
    let departure = pulse.passage(mesh).1.max(pulse.delay) + pulse.length();
    let passed = departure.max(0.0) + 4.0 / pulse.sharpness.sqrt() + mesh.diameter() / pulse.speed;
    let during = density.iter().take_while(|(t, _)| *t <= passed).count().max(8).min(sizes.len());
    ABOVE_PASSAGE * sizes[..during].iter().copied().fold(0.0, f64::max)
}

fn refuse_above(
    bound: f64,
    sizes: &[f64],
    density: &mut Solution,
    weights: &[f64],
    cause_at: impl Fn(usize) -> String,
) -> Result<(), Error> {
    let Some(beyond) = sizes.iter().position(|&size| size > bound) else { return Ok(()) };
    let size = |k: &usize| density.at(beyond)[*k].abs() * weights[*k];
    let cause = cause_at((0..weights.len()).max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(0));
    // Growth that shows here was a thousand times smaller at the last step to be kept.
    let step =
        sizes[..beyond].iter().rposition(|&size| size < 1e-3 * sizes[beyond]).map_or(0, |step| step + 1);
    let time = density.time(step);
    density.truncate(step);
    Err(Error::growth(step, time, cause))
}

/// Names triangle `index`, and the nearest one that does not touch it.
fn suspect(mesh: &Mesh, index: usize) -> String {
    let (triangles, corners) = (mesh.simplices(|corner| corner), mesh.triangles());
    let (triangle, [x, y, z]): (_, [f64; 3]) = (&triangles[index], triangles[index].centre.into());
    let apart =
        (0..triangles.len()).filter(|&k| !corners[k].iter().any(|corner| corners[index].contains(corner)));
    let nearest = apart.map(|k| (k, triangle.distance(&triangles[k]))).min_by(|a, b| a.1.total_cmp(&b.1));
    let neighbour = nearest.map_or(String::new(), |(k, gap)| format!(" and {gap:.1e} from triangle {k}"));
    format!(
        "the likely place is triangle {index} at ({x:.4}, {y:.4}, {z:.4}), which is {:.1e} long{neighbour}; fuse \
         faces that overlap, make a very thin part one sheet, refine the mesh there, or take longer steps of a \
         damped method such as bdf2",
        1.6 * triangle.radius
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bem::acoustics::wave::{Onset, Wave};
    use crate::{Method, Solver};

    #[test]
    fn growth_is_refused_with_its_place() {
        let mesh = Mesh::cube(2);
        let pulse = Wave::plane([1.0, 0.0, 0.0]).against(&mesh, None, Onset::AtTheBody).unwrap();
        let checked = |rate: f64| {
            let density = |t: f64| {
                let mut values = vec![(-(t - 2.0).powi(2)).exp(); 48];
                values[17] += 1e-9 * (rate * t).exp();
                values
            };
            // A solve would have the unit tests compile the whole solver once more.
            let values = Vec::from_iter((0..=300).flat_map(|n| density(0.1 * f64::from(n))));
            let mut density = Solver::new(Method::Bdf1, 30.0, 300).solution(48, &values, &[]).unwrap();
            (check(&mesh, &pulse, &mut density), density.len())
        };
        assert!(matches!(checked(0.5), (Ok(()), 301)));
        for rate in [1.0, 15.0] {
            let (Err(error), kept) = checked(rate) else { panic!("growth at the rate {rate} passed") };
            assert!(error.to_string().contains("triangle 17") && kept < 250, "{error}");
        }
    }
}
