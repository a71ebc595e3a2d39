//! Close, thin and graded meshes.

use super::campaign;
use crate::shells::{graded, hit, lumpy, plate, share_of_accuracy, sphere};
use crate::support::distance;
use crate::support::surfaces::*;
use nalgebra::Rotation3;
use parcq::bem::{Assembly, Scattering, SingleLayer, Wave};
use parcq::faer::{Mat, Side};
use parcq::testing::Dice;
use parcq::testing::proptest::prelude::*;
use parcq::{Kernel, Method, Solver, Value};

#[derive(Clone, Copy, Debug)]
enum Kind {
    Sheets,
    Plate,
    Wedge,
    Contact,
    Graded,
    Slivers,
    Rod,
}

#[derive(Clone, Copy, Debug)]
struct Body {
    kind: Kind,
    gap: f64,
    cells: [usize; 2],
    jitter: f64,
    /// From 0 to 1, for what else its kind has.
    shares: [f64; 2],
}

/// A hard mesh, a plain one with nearly the same field, and how near.
fn meshes(Body { kind, gap, cells: [n, m], jitter, shares }: Body) -> (Triangles, Triangles, f64) {
    let flat = |cells: usize| patch([cells; 2], 0.0, |x, y| Point::new(x, y, 0.0));
    match kind {
        Kind::Sheets => {
            let upper = patch([m, n], jitter, |x, y| Point::new(x, y, gap));
            ([flat(n), upper].concat(), flat(n.max(m)), 0.06)
        }
        Kind::Plate => {
            let cells = |face: usize| [[n, n], [m, m], [n, 1], [m, 1], [1, n], [1, n]][face];
            (faces(Point::zeros(), Point::new(1.0, 1.0, gap.max(1e-6)), cells).concat(), flat(12), 0.12)
        }
        Kind::Wedge => {
            let upper = patch([m, n], jitter, |x, y| Point::new(x, y, gap * x));
            ([flat(n), upper].concat(), flat(n.max(m)), 0.06)
        }
        Kind::Contact => {
            let lower = faces(Point::new(0.0, 0.0, -0.4), Point::new(1.0, 1.0, 0.4), |face| {
                [if face < 2 { n } else { 2 }; 2]
            });
            let corner =
                Point::new((shares[0] - 0.5).max(0.0), 0.5 * shares[1], gap * (1.0 - 2.0 * (m % 2) as f64));
            let upper = faces(corner, Point::repeat(0.5), |face| [if face == 0 { m } else { 2 }; 2]);
            ([lower.concat(), upper.concat()].concat(), [lower.concat(), upper[1..].concat()].concat(), 0.02)
        }
        Kind::Graded => {
            let power = 2.0 + 4.0 * shares[0];
            let graded =
                move |x: f64| 0.5 + 0.5 * (1.0 - (1.0 - (2.0 * x - 1.0).abs()).powf(power)).copysign(x - 0.5);
            (patch([8, 6], 0.0, |x, y| Point::new(graded(x), graded(y), 0.0)), flat(12), 0.12)
        }
        Kind::Slivers => (patch([2, 6 * m], jitter, |x, y| Point::new(x, y, 0.0)), flat(3), 0.12),
        Kind::Rod => {
            let (radius, turn) = (3e-2 * 300f64.powf(-shares[0]), std::f64::consts::TAU);
            let rod = |sides: usize| {
                patch([3, sides], 0.0, |x, y| {
                    Point::new(x, 0.5 + radius * (turn * y).cos(), radius * (turn * y).sin())
                })
            };
            (rod(2 * m + 2), rod(6), 0.04)
        }
    }
}

#[test]
fn hard_meshes_are_positive_and_scatter_like_plain_ones() {
    let draw = |dice: &mut Dice| {
        use Kind::*;
        let (kind, gap) = (
            dice.pick(&[Sheets, Plate, Wedge, Contact, Graded, Slivers, Rod]),
            dice.maybe(0.88, |dice| dice.spread(1e-2, 1e-7)),
        );
        let (cells, jitter, shares) = (
            [dice.count(3..=5), dice.count(3..=6)],
            dice.pick(&[0.0, 0.25]),
            [(); 2].map(|()| dice.between(0.0, 1.0)),
        );
        let (angles, scale) = ([1.0, 6.0, 6.0].map(|most| dice.between(0.0, most)), dice.spread(0.01, 100.0));
        let direction = [dice.between(-0.5, 0.5), dice.between(-0.5, 0.5), dice.between(1.0, 0.01)];
        let steps = dice.pick(&[(Method::Bdf2, 512), (Method::Bdf2, 3000), (Method::Radau(3), 200)]);
        (Body { kind, gap: gap.unwrap_or(0.0), cells, jitter, shares }, angles, scale, direction, steps)
    };
    campaign(14, draw, |(body, [roll, pitch, yaw], scale, direction, (method, steps))| {
        let ((hard, plain, allowed), turn) = (meshes(body), Rotation3::from_euler_angles(roll, pitch, yaw));
        let place = |point: Point| -> [f64; 3] { (turn * point * scale).into() };
        let mesh = |triangles: &Triangles| {
            mesh_of(&Vec::from_iter(
                triangles.iter().map(|corners| corners.map(|corner| place(corner).into())),
            ))
        };
        let layer = SingleLayer::new(&mesh(&hard), scale)?;
        for s in [1e-3, 3.0, 100.0, 3000.0] {
            let Ok(Value::Dense(matrix)) = layer.evaluate(s.into()) else { unreachable!() };
            let real = Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)].re);
            prop_assert!(real.llt(Side::Lower).is_ok(), "V({s}) is not positive");
        }
        let wave = Wave::plane(place(direction.into())).speed(scale).sharpness(2.0).delay(4.5);
        let (solver, probes) =
            (Solver::new(method, 14.0, steps), [-1.5, 2.0].map(|z| place(Point::new(0.6, 0.4, z))));
        let field = |triangles: &Triangles| {
            let problem = Scattering::new(mesh(triangles), wave)?;
            problem.field(&solver, &problem.solve(&solver)?, &probes)
        };
        let error = distance(field(&hard)?.values(), field(&plain)?.values());
        prop_assert!(error < allowed, "off by {error:.1e}");
        Ok(())
    });
}

#[test]
fn shells_keep_the_stated_accuracy() {
    let draw = |dice: &mut Dice| {
        let body = (
            dice.pick(&["graded", "plate", "slivers", "box", "two bodies"]),
            dice.count(6..=13),
            dice.spread(0.3, 1e-5),
            dice.between(0.0, 1.0),
        );
        let method =
            dice.pick(&[Method::Bdf1, Method::Bdf2, Method::Radau(2), Method::Radau(3), Method::Lobatto(3)]);
        (
            body,
            dice.spread(3.0, 100.0),
            method,
            dice.spread(20.0, 150.0) as usize,
            dice.maybe(0.25, |dice| dice.between(0.0, 1.0)),
        )
    };
    campaign(3, draw, |((kind, cells, gap, share), sharpness, method, steps, resistance)| {
        let triangles = match kind {
            "graded" => graded(cells + 2, 1.0 + 3.0 * share),
            "plate" => plate(cells - 2, gap),
            "slivers" => patch([3, 5 * cells], 0.2, |x, y| Point::new(x, y, 0.3 * x * x)),
            "box" => plate(cells / 3, 0.3 + gap),
            _ => {
                let radius = 0.01f64.powf(share);
                [sphere(3, 1.0, [0.0; 3]), sphere(2, radius, [1.01 + radius + 100.0 * gap, 0.0, 0.0])]
                    .concat()
            }
        };
        let problem = resistance
            .into_iter()
            .try_fold(hit(&mesh_of(&triangles), sharpness), |own, r| own.sheet(r, 0.5))?;
        let share = share_of_accuracy(&problem, &Solver::new(method, problem.duration(), steps).tol(1e-6));
        prop_assert!(share < 1.0, "{share:.1} times the stated accuracy");
        Ok(())
    });
}

/// The changes from step to step show any mode that gains energy, beside the many that ring on.
#[test]
fn shells_feed_no_wave_over_two_hundred_crossings() {
    let draw = |dice: &mut Dice| {
        let body = (
            dice.pick(&["lumpy", "gap", "two bodies"]),
            dice.spread(1.0, 2.0),
            dice.between(0.0, 6.0),
            dice.spread(0.003, 0.4),
        );
        (body, dice.pick(&["hard", "admittance:0.1", "soft"]), dice.spread(0.6, 2.0))
    };
    campaign(3, draw, |((kind, grading, phase, gap), wall, step_per_edge)| {
        let triangles = match kind {
            "lumpy" => lumpy(3, grading, phase),
            "gap" => plate(5, gap),
            _ => [sphere(2, 1.0, [0.0; 3]), sphere(2, 0.7, [1.7 + gap, 0.0, 0.0])].concat(),
        };
        let edge = triangles.iter().map(|[a, b, _]| (a - b).norm()).fold(0.0, f64::max);
        let (mesh, wave) =
            (mesh_of(&triangles), Wave::plane([0.8, 0.48, 0.36]).sharpness(2.0 / (edge * edge)));
        let end = 200.0 * mesh.diameter();
        let problem = Scattering::new(mesh, wave)?.wall(wall.parse()?)?.assembly(Assembly::Shells);
        let density =
            problem.solve(&Solver::new(Method::Radau(5), end, (end / (step_per_edge * edge)) as usize))?;
        let changes =
            Vec::from_iter((1..density.len()).map(|n| {
                density.at(n).iter().zip(density.at(n - 1)).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
            }));
        let quarters =
            Vec::from_iter(changes.chunks_exact(changes.len() / 4).map(|part| part.iter().sum::<f64>()));
        prop_assert!(quarters[3] < 1.1 * quarters[1] + 1e-9 * quarters[0], "{quarters:?}");
        Ok(())
    });
}
