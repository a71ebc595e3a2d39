//! Generated close, thin and graded meshes: V must be positive, and the field that of a plainer mesh.

use crate::support::campaign::*;
use crate::support::surfaces::*;
use crate::support::*;
use fastrand::Rng;
use nalgebra::Rotation3;
use parcq::bem::{Scattering, SingleLayer, Wave};
use parcq::faer::{Mat, Side};
use parcq::{Kernel, Method, Solver, Value};

/// A hard mesh, a plain one with nearly the same field, and how near.
fn draw(rng: &mut Rng) -> (String, Triangles, Triangles, f64) {
    let gap = if rng.u8(..8) == 0 { 0.0 } else { log_uniform(rng, 1e-7..1e-2) };
    let (n, m, jitter) = (rng.usize(3..6), rng.usize(3..7), 0.25 * f64::from(rng.u8(..2)));
    let flat = |rng: &mut Rng, cells: usize| patch(rng, [cells; 2], 0.0, |x, y| Point::new(x, y, 0.0));
    let (kind, hard, plain, allowed) = match rng.u8(..7) {
        0 => {
            let upper = patch(rng, [m, n], jitter, |x, y| Point::new(x, y, gap));
            ("sheets", [flat(rng, n), upper].concat(), flat(rng, n.max(m)), 0.06)
        }
        1 => {
            let cells = |face: usize| [[n, n], [m, m], [n, 1], [m, 1], [1, n], [1, n]][face];
            (
                "plate",
                faces(rng, Point::zeros(), Point::new(1.0, 1.0, gap.max(1e-6)), cells).concat(),
                flat(rng, 12),
                0.12,
            )
        }
        2 => {
            let upper = patch(rng, [m, n], jitter, |x, y| Point::new(x, y, gap * x));
            ("wedge", [flat(rng, n), upper].concat(), flat(rng, n.max(m)), 0.06)
        }
        3 => {
            let lower = faces(rng, Point::new(0.0, 0.0, -0.4), Point::new(1.0, 1.0, 0.4), |face| {
                [if face < 2 { n } else { 2 }; 2]
            });
            let corner = Point::new(
                0.5 * rng.f64() * f64::from(rng.u8(..2)),
                0.5 * rng.f64(),
                gap * [1.0, -1.0][rng.usize(..2)],
            );
            let upper = faces(rng, corner, Point::repeat(0.5), |face| [if face == 0 { m } else { 2 }; 2]);
            (
                "contact",
                [lower.concat(), upper.concat()].concat(),
                [lower.concat(), upper[1..].concat()].concat(),
                0.02,
            )
        }
        4 => {
            let power = uniform(rng, 2.0..6.0);
            let graded =
                move |x: f64| 0.5 + 0.5 * (1.0 - (1.0 - (2.0 * x - 1.0).abs()).powf(power)).copysign(x - 0.5);
            (
                "graded",
                patch(rng, [8, 6], 0.0, |x, y| Point::new(graded(x), graded(y), 0.0)),
                flat(rng, 12),
                0.12,
            )
        }
        5 => ("slivers", patch(rng, [2, 6 * m], jitter, |x, y| Point::new(x, y, 0.0)), flat(rng, 3), 0.12),
        _ => {
            let (radius, turn) = (log_uniform(rng, 1e-4..3e-2), std::f64::consts::TAU);
            let mut rod = |sides: usize| {
                patch(rng, [3, sides], 0.0, |x, y| {
                    Point::new(x, 0.5 + radius * (turn * y).cos(), radius * (turn * y).sin())
                })
            };
            ("rod", rod(2 * m + 2), rod(6), 0.04)
        }
    };
    (format!("{kind}, gap {gap:.1e}, {n} and {m} cells, jitter {jitter}"), hard, plain, allowed)
}

#[test]
fn hard_meshes_are_positive_and_scatter_like_plain_ones() {
    campaign(14, |rng| {
        let (case, hard, plain, allowed) = draw(rng);
        let (turn, scale) = (
            Rotation3::from_euler_angles(rng.f64(), 6.0 * rng.f64(), 6.0 * rng.f64()),
            log_uniform(rng, 0.01..100.0),
        );
        let place = |point: Point| -> [f64; 3] { (turn * point * scale).into() };
        let mesh = |triangles: &Triangles| {
            mesh_of(&Vec::from_iter(
                triangles.iter().map(|corners| corners.map(|corner| place(corner).into())),
            ))
        };
        let layer = SingleLayer::new(&mesh(&hard), scale).unwrap();
        for s in [1e-3, 3.0, 100.0, 3000.0] {
            let Ok(Value::Dense(matrix)) = layer.evaluate(s.into()) else { unreachable!() };
            if Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)].re)
                .llt(Side::Lower)
                .is_err()
            {
                return Err(format!("V({s}) is not positive: {case}"));
            }
        }
        let direction = place(Point::new(rng.f64() - 0.5, rng.f64() - 0.5, rng.f64()));
        let wave = Wave::plane(direction).speed(scale).sharpness(2.0).delay(4.5);
        let (method, steps) =
            [(Method::Bdf2, 512), (Method::Bdf2, 3000), (Method::Radau(3), 200)][rng.usize(..3)].clone();
        let (solver, probes) =
            (Solver::new(method.clone(), 14.0, steps), [-1.5, 2.0].map(|z| place(Point::new(0.6, 0.4, z))));
        let field = |triangles: &Triangles| {
            let problem = Scattering::new(mesh(triangles), wave)?;
            problem.field(&solver, &problem.solve(&solver)?, &probes)
        };
        let found = field(&hard).map_err(|error| format!("{error}: {case}, {steps} of {method}"))?;
        match distance(found.values(), field(&plain).unwrap().values()) {
            error if error < allowed => Ok("right"),
            error => Err(format!("off by {error:.1e}: {case}, {steps} of {method}")),
        }
    });
}
