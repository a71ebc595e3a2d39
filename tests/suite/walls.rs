//! Rigid, absorbing, vibrating and nonlinear walls, outside and inside, against closed forms.

use crate::support::surfaces::*;
use crate::support::*;
use parcq::bem::{Assembly, BoundaryOperator, Field, Layer, Mesh, Scattering, Space, Wall, Wave, Waveform};
use parcq::faer::Mat;
use parcq::{Complex64, Kernel, Method, Solution, Solver, Value};
use std::f64::consts::{PI, TAU};

fn heard(problem: &Scattering, solver: &Solver, points: &[[f64; 3]]) -> Solution {
    problem.field(solver, &problem.solve(solver).unwrap(), points).unwrap()
}

fn sampled(solution: &Solution, exact: impl Fn(f64) -> f64) -> Vec<f64> {
    solution.iter().map(|(t, _)| exact(t)).collect()
}

fn cuboid(low: [f64; 3], size: [f64; 3], cells: [usize; 3]) -> Triangles {
    faces(low.into(), size.into(), |k| [cells[k / 2], cells[(k / 2 + 1) % 3]]).concat()
}

fn named(mesh: Mesh, name: &str, holds: impl Fn([f64; 3]) -> bool) -> Mesh {
    let is_member = |&k: &usize| mesh.triangles()[k].iter().all(|&corner| holds(mesh.vertices()[corner]));
    let members = Vec::from_iter((0..mesh.triangles().len()).filter(is_member));
    mesh.with_group(name, &members).unwrap()
}

fn dense(kernel: &impl Kernel, s: Complex64) -> Mat<Complex64> {
    let Ok(Value::Dense(matrix)) = kernel.evaluate(s) else { panic!("no dense value") };
    matrix
}

/// What the unit sphere scatters of `exp(-s·x)`, at the distance `r` and the angle `acos(cosine)`.
fn series(s: Complex64, beta: Complex64, r: f64, cosine: f64) -> Complex64 {
    // The modified spherical Bessel functions, by their power series and their finite sum.
    let regular = |n: usize, z: Complex64| {
        let first = (1..=n).map(|k| z / (2 * k + 1) as f64).product::<Complex64>();
        (1..60)
            .scan(first, |term, k| {
                Some(std::mem::replace(term, *term * z * z / (2 * k * (2 * (n + k) + 1)) as f64))
            })
            .sum::<Complex64>()
    };
    let outgoing = |n: usize, z: Complex64| {
        let next = |term: &mut Complex64, k: usize| {
            Some(std::mem::replace(term, *term * ((n + k + 1) * (n - k)) as f64 / (2.0 * z * (k + 1) as f64)))
        };
        (0..=n).scan((-z).exp() / z, next).sum::<Complex64>()
    };
    let (mut legendre, mut sum) = ((0.0, 1.0), Complex64::ZERO);
    for n in 0..16 {
        let (order, factor) = (n as f64, n as f64 / s - beta);
        let ratio =
            (factor * regular(n, s) + regular(n + 1, s)) / (factor * outgoing(n, s) - outgoing(n + 1, s));
        sum -= (2.0 * order + 1.0) * (-1f64).powi(n as i32) * ratio * outgoing(n, s * r) * legendre.1;
        legendre =
            (legendre.1, ((2.0 * order + 1.0) * cosine * legendre.1 - order * legendre.0) / (order + 1.0));
    }
    sum
}

#[test]
fn spheres_converge_to_their_series_at_second_order() {
    let walls = [Wall::hard(), Wall::admittance(0.5).unwrap(), Wall::branches(&[[0.3, 1.0, 1.5]]).unwrap()];
    let points = [[-2.0, 0.0, 0.0], [1.2, 1.6, 0.0]];
    for wall in walls {
        let error = |divisions: usize| {
            let wave = Wave::plane([1.0, 0.0, 0.0]).sharpness(1.0);
            let problem = Scattering::new(Mesh::sphere(divisions), wave).unwrap().wall(wall.clone()).unwrap();
            let solver = Solver::new(Method::Radau(3), 22.0, 44).tol(1e-4);
            let problem = problem.assembly(Assembly::Table);
            let response = problem.response(
                &solver,
                heard(&problem, &solver, &points).values(),
                &points,
                Field::Scattered,
            );
            let response = response.unwrap();
            let frequencies =
                Vec::from_iter(response.frequencies().into_iter().take_while(|f| TAU * f < 1.8));
            let of_point = |(own, point): (&[Complex64], [f64; 3])| {
                let at = |s: Complex64| series(s, wall.admittance_at(s).unwrap(), 2.0, point[0] / 2.0);
                let exact = Vec::from_iter(frequencies.iter().map(|f| at(Complex64::new(0.0, TAU * f))));
                distance(&own[..exact.len()], &exact)
            };
            response.transfer_functions().zip(points).map(of_point).fold(0.0, f64::max)
        };
        let (coarse, fine) = (error(2), error(4));
        println!("{wall:?}: {coarse:.2e} and {fine:.2e}");
        assert!(fine < 0.06 && (3.3..4.6).contains(&(coarse / fine)), "{wall:?}: {coarse}, {fine}");
    }
}

/// The sphere with `v = g(p)` and the velocity `f` has `p' + p = (f - g(p))'` on its wall.
#[test]
fn a_pulsating_sphere_follows_its_ordinary_differential_equation() {
    let signal = |t: f64| 2.0 * (-(t - 4.0f64).powi(2)).exp();
    for (text, q) in [("hard", 0.0), ("nonlinear:0,3", 3.0)] {
        // With w = p + g(p) - f, that is w' = -p.
        let pressure =
            |w: f64, t: f64| 2.0 * (w + signal(t)) / (1.0 + (1.0 + 4.0 * q * (w + signal(t)).abs()).sqrt());
        let exact = |end: f64| {
            let h = end / 2000.0;
            let step = |w: f64, t: f64| w - h * pressure(w - 0.5 * h * pressure(w, t), t + 0.5 * h);
            pressure((0..2000).map(|n| f64::from(n) * h).fold(0.0, step), end)
        };
        for assembly in [Assembly::Table, Assembly::Shells] {
            let problem = Scattering::new(Mesh::sphere(3), Wave::none().sharpness(1.0).delay(4.0)).unwrap();
            let problem =
                problem.wall(text.parse().unwrap()).unwrap().velocity(2.0).unwrap().assembly(assembly);
            let (solver, vertex) =
                (Solver::new(Method::Radau(3), 9.0, 30).tol(1e-4), problem.mesh().vertices()[0]);
            let density = problem.solve(&solver).unwrap();
            let field = problem.field(&solver, &density, &[vertex]).unwrap();
            let on_wall =
                Vec::from_iter(density.iter().map(|(_, own)| problem.surface_pressure(own).unwrap()[0][0]));
            let errors = [field.values(), &on_wall].map(|own| distance(own, &sampled(&field, exact)));
            assert!(errors.iter().all(|&error| error < 0.04), "{text} on {assembly}: {errors:?}");
        }
    }
}

#[test]
fn a_rigid_room_matches_its_image_sources() {
    let (size, source, probe) = ([1.25, 1.0, 0.75], [0.5, 0.25, 0.4], [1.0, 0.75, 0.3]);
    let mirrored = |axis: usize| {
        (-5..=5).flat_map(move |k| {
            [1.0, -1.0].map(|sign| 2.0 * f64::from(k) * size[axis] + sign * source[axis] - probe[axis])
        })
    };
    let paths = Vec::from_iter(mirrored(0).flat_map(|x| {
        mirrored(1).flat_map(move |y| mirrored(2).map(move |z| (x * x + y * y + z * z).sqrt()))
    }));
    let images = |t: f64| paths.iter().map(|r| (-6.0 * (t - 2.0 - r).powi(2)).exp() / (4.0 * PI * r)).sum();
    for assembly in [Assembly::Table, Assembly::Shells] {
        let room = Scattering::new(
            mesh_of(&cuboid([0.0; 3], size, [5, 4, 3])),
            Wave::point(source).sharpness(6.0).delay(2.0),
        );
        let room = room.unwrap().wall(Wall::hard()).unwrap().assembly(assembly);
        let solver = Solver::new(Method::Radau(3), 7.0, 50).tol(1e-5);
        let total = room.total(&heard(&room, &solver, &[probe]), &[probe]).unwrap();
        let error = distance(total.values(), &sampled(&total, images));
        assert!(error < 5e-3, "{assembly}: {error}");
    }
}

#[test]
fn a_duct_decays_by_the_reflection_of_its_end() {
    for (end, reflection) in [("admittance:0.25", 0.6f64), ("nonlinear:0.25,0", 0.6), ("soft", -1.0)] {
        let duct = mesh_of(&cuboid([0.0; 3], [1.0, 0.12, 0.12], [12, 2, 2]));
        let duct = named(named(duct, "piston", |x| x[0] == 0.0), "end", |x| x[0] == 1.0);
        let (probe, wave) = ([[0.3, 0.06, 0.06]], Wave::none().sharpness(4.0).delay(2.0));
        let duct = Scattering::new(duct, wave)
            .unwrap()
            .wall_on("end", end.parse().unwrap())
            .unwrap()
            .wall(Wall::hard());
        let duct = duct.unwrap().velocity_on("piston", 1.0).unwrap().heard_at(&probe).unwrap();
        let field = heard(&duct, &Solver::new(Method::Radau(3), 10.0, 60).tol(1e-4), &probe);
        let pulse = |t: f64, trips: i32| (-4.0 * (t - 2.0 - 2.0 * f64::from(trips)).powi(2)).exp();
        let exact = |t: f64| {
            (0..8).map(|k| reflection.powi(k) * (pulse(t - 0.3, k) + reflection * pulse(t - 1.7, k))).sum()
        };
        let error = distance(field.values(), &sampled(&field, exact));
        assert!(error < 0.03, "{end}: {error}");
    }
}

#[test]
fn a_partition_and_bodies_in_a_room_are_worked_out() {
    let (source, probe, wall) = ([0.3, 0.4, 0.55], [[0.7, 0.6, 0.3]], Wall::admittance(0.3).unwrap());
    let run = |triangles: &Triangles, probes: &[[f64; 3]]| {
        let problem =
            Scattering::new(mesh_of(triangles), Wave::point(source).sharpness(3.0).delay(3.0)).unwrap();
        let (problem, solver) = (
            problem.wall(wall.clone()).unwrap().heard_at(probes).unwrap(),
            Solver::new(Method::Radau(2), 6.0, 30).tol(1e-4),
        );
        (
            problem.total(&heard(&problem, &solver, probes), probes).unwrap(),
            problem.warnings(&solver).join(" "),
        )
    };
    let room = cuboid([0.0; 3], [1.0; 3], [3; 3]);
    let (alone, _) = run(&room, &probe);
    // The next room shares a wall, a crate stands outside, and every other triangle is turned over.
    let mut house =
        [room.clone(), cuboid([1.0, 0.0, 0.0], [1.0; 3], [3; 3]), cuboid([-1.0, 0.0, 0.0], [0.5; 3], [1; 3])]
            .concat();
    house.iter_mut().step_by(2).for_each(|corners| corners.swap(0, 1));
    assert!(distance(run(&house, &probe).0.values(), alone.values()) < 1e-3);
    assert!(run(&house, &[[1.5, 0.5, 0.5]]).1.contains("probe 1 at (1.5, 0.5, 0.5) lies outside the room"));

    let furnished = [room, cuboid([0.55, 0.1, 0.5], [0.3; 3], [2; 3])].concat();
    let (field, warnings) = run(&furnished, &[probe[0], [0.7, 0.25, 0.65]]);
    let peak = |probe: usize| field.iter().map(|(_, own)| own[probe].abs()).fold(0.0, f64::max);
    assert!(
        warnings.contains("probe 2")
            && peak(1) < 0.02 * peak(0)
            && peak(0) < 0.98 * peak_between(&alone, 0.0, 6.0)
    );
}

#[test]
fn a_partition_with_cells_of_its_own_is_joined_to_the_walls() {
    let partition = cuboid([0.0, 0.0, 1.0], [1.0; 3], [2; 3])[..8].to_vec();
    let house = mesh_of(&[cuboid([0.0; 3], [1.0, 1.0, 2.0], [3, 3, 4]), partition].concat());
    let problem = Scattering::new(house, Wave::point([0.3, 0.4, 0.55])).unwrap().wall(Wall::hard()).unwrap();
    let warnings =
        problem.heard_at(&[[0.5, 0.5, 1.5]]).unwrap().warnings(&Solver::new(Method::Radau(3), 9.0, 90));
    assert!(warnings[0].contains("outside the room") && !warnings.concat().contains("leaks"), "{warnings:?}");
}

#[test]
fn a_screen_is_the_limit_of_a_thin_plate() {
    // Graded towards the rim, where the pressure behaves like a square root.
    let graded = |x: f64| 0.5 - 0.5 * (PI * (0.5 - 0.5 * (PI * x).cos())).cos();
    let corner = |own: Point| Point::new(graded(own.x), graded(own.y), own.z);
    let plate =
        Vec::from_iter(cuboid([0.0; 3], [1.0, 1.0, 1e-3], [7, 7, 1]).iter().map(|own| own.map(corner)));
    let (screen, points) = (plate[..98].to_vec(), [[0.4, 0.5, -0.6], [1.3, 0.2, 0.5]]);
    for wall in ["hard", "admittance:0.4"] {
        let run = |triangles: &Triangles| {
            let wave = Wave::plane([0.6, 0.0, 0.8]).sharpness(3.0).delay(3.0);
            let problem =
                Scattering::new(mesh_of(triangles), wave).unwrap().wall(wall.parse().unwrap()).unwrap();
            heard(&problem, &Solver::new(Method::Radau(2), 6.0, 30).tol(1e-4), &points)
        };
        let error = distance(run(&screen).values(), run(&plate).values());
        assert!(error < 0.03, "{wall}: {error}");
    }
}

/// A rigid disc of radius `a` scatters a slow wave as a dipole: `-(2a³/3π)·s²·exp(-s·r)·(1 + 1/(s·r))/r` on its axis.
#[test]
fn a_rigid_disc_scatters_as_rayleigh_found() {
    let on_disc = |x: f64, y: f64| {
        let [x, y] = [x, y].map(|own| (PI * (own - 0.5)).sin());
        Point::new(x * (1.0 - 0.5 * y * y).sqrt(), y * (1.0 - 0.5 * x * x).sqrt(), 0.0)
    };
    let wave = Wave::plane([0.0, 0.0, 1.0]).sharpness(0.004).delay(70.0);
    let disc = Scattering::new(mesh_of(&patch([10, 10], 0.0, on_disc)), wave).unwrap();
    let field = heard(
        &disc.wall(Wall::hard()).unwrap(),
        &Solver::new(Method::Radau(3), 160.0, 40).tol(1e-4),
        &[[0.0, 0.0, 20.0]],
    );
    let exact = |t: f64| {
        let (a, t) = (0.004, t - 90.0);
        -2.0 / (3.0 * PI * 20.0) * (4.0 * a * a * t * t - 2.0 * a - 2.0 * a * t / 20.0) * (-a * t * t).exp()
    };
    let error = distance(field.values(), &sampled(&field, exact));
    assert!(error < 0.06, "{error}");
}

/// `exp(-s·d·x)` solves the equation inside, so `V·∂_ν u = (1/2 + K)·u` and `W·u = (1/2 - K')·∂_ν u`. For small `s`, `u`
/// is linear, and the elements hold it exactly.
#[test]
fn the_layers_meet_calderons_identities() {
    for (size, bound) in [([1.0, 0.8, 0.6], 1e-5), ([1.0, 0.8, 2e-3], 1e-4)] {
        let mesh = mesh_of(&cuboid([0.0; 3], size, [2, 2, 1])).oriented();
        let (direction, vertices, areas) = (Point::new(0.6, 0.48, 0.64), mesh.vertices(), mesh.areas());
        let normal = |k: usize| {
            let [a, b, c] = mesh.triangles()[k].map(|corner| Point::from(vertices[corner]));
            (b - a).cross(&(c - a)).normalize()
        };
        let u =
            Mat::from_fn(vertices.len(), 1, |k, _| Complex64::from(direction.dot(&Point::from(vertices[k]))));
        let flux = Mat::from_fn(areas.len(), 1, |k, _| Complex64::from(direction.dot(&normal(k))));
        let half = Mat::from_fn(areas.len(), vertices.len(), |k, j| {
            Complex64::from(f64::from(mesh.triangles()[k].contains(&j)) * areas[k] / 6.0)
        });
        let of = |layer, test, trial| {
            dense(&BoundaryOperator::new(&mesh, 1.0, layer, test, trial).unwrap(), 1e-9.into())
        };
        let (constant, linear) = (Space::Constant, Space::Linear);
        let first = of(Layer::Single, constant, constant) * &flux
            - (&half + of(Layer::Double, constant, linear)) * &u;
        let second = of(Layer::Hypersingular, linear, linear) * &u
            - (half.transpose() - of(Layer::Adjoint, linear, constant)) * &flux;
        let errors = [first, second].map(|own| own.norm_max() / half.norm_max());
        assert!(errors.iter().all(|&error| error < bound), "{size:?}: {errors:?}");
    }
    let mesh = Mesh::cube(1);
    assert_refused(
        BoundaryOperator::new(&mesh, 1.0, Layer::Hypersingular, Space::Constant, Space::Linear),
        "linear elements",
    );
    assert_refused(
        BoundaryOperator::potential(&mesh, 1.0, Layer::Adjoint, Space::Linear, &[[2.0; 3]]),
        "potential",
    );
}

#[test]
fn the_layers_match_bempp() {
    // ⟨x + 2y², A·(z + x·y)⟩ on the vertices or centroids, by bempp-cl 0.4.2 at the quadrature orders 16 and 12.
    let peer = [
        [(-3.1743312e+00, 6.0558586e-01), (-5.9972171e-01, 7.8783613e-01), (-4.0119409e-01, 2.7452373e-01)],
        [(3.4472369e-01, 1.1909800e+00), (3.2680432e+00, 1.9111419e+01), (3.7522097e+01, 3.1427336e+01)],
    ];
    let mesh = Mesh::read(data_file("cube-coarse.msh")).unwrap();
    let places = |space: Space| -> Vec<Point> {
        let centroid = |own: &[usize; 3]| own.iter().map(|&k| Point::from(mesh.vertices()[k]) / 3.0).sum();
        if space == Space::Linear {
            mesh.vertices().iter().map(|&own| own.into()).collect()
        } else {
            mesh.triangles().iter().map(centroid).collect()
        }
    };
    for ((layer, test), values) in
        [(Layer::Double, Space::Constant), (Layer::Hypersingular, Space::Linear)].into_iter().zip(peer)
    {
        let (operator, rows, columns) = (
            BoundaryOperator::new(&mesh, 1.0, layer, test, Space::Linear).unwrap(),
            places(test),
            places(Space::Linear),
        );
        let left = Mat::from_fn(1, rows.len(), |_, k| Complex64::from(rows[k].x + 2.0 * rows[k].y.powi(2)));
        let right = Mat::from_fn(columns.len(), 1, |k, _| {
            Complex64::from(columns[k].z + columns[k].x * columns[k].y)
        });
        for ((re, im), value) in [(0.5, 1.0), (2.0, 6.0), (12.0, 9.0)].into_iter().zip(values) {
            let own = (&left * dense(&operator, Complex64::new(re, im)) * &right)[(0, 0)];
            assert!(
                distance(&[own], &[Complex64::new(value.0, value.1)]) < 1e-5,
                "{layer:?} at {re} + {im}i: {own}"
            );
        }
    }
}

/// With a method that hardly damps, any energy that the operators make shows in a cavity.
fn torus(cells: [usize; 2]) -> Triangles {
    patch(cells, 0.0, |u, v| {
        let radius = 1.0 + 0.4 * (TAU * v).cos();
        Point::new(radius * (TAU * u).cos(), radius * (TAU * u).sin(), 0.4 * (TAU * v).sin()) / 2.0
    })
}

#[test]
fn short_steps_do_not_let_shells_feed_the_resonances_of_a_tube() {
    let problem = Scattering::new(mesh_of(&torus([18, 7])), Wave::plane([0.8, 0.48, 0.36]).sharpness(120.0));
    let problem = problem.unwrap().wall(Wall::admittance(1.0).unwrap()).unwrap().assembly(Assembly::Shells);
    let density = problem.solve(&Solver::new(Method::Radau(5), 24.0, 256)).unwrap();
    assert!(peak_between(&density, 21.0, 24.0) < 0.7 * peak_between(&density, 9.0, 12.0));
}

#[test]
fn nothing_grows_or_drifts_over_a_hundred_crossings() {
    let bodies = [
        (torus([10, 4]), [0.5, 0.02, 0.03], "hard", Assembly::Shells),
        (cuboid([0.0; 3], [1.0, 1.0, 3e-3], [4, 4, 1]), [0.3, 0.4, 1.5e-3], "hard", Assembly::Shells),
        (cuboid([0.0; 3], [0.8; 3], [2; 3]), [0.3, 0.4, 0.55], "nonlinear:0,0.5", Assembly::Table),
        (cuboid([0.0; 3], [0.8; 3], [2; 3]), [1.3, 0.4, 0.55], "hard", Assembly::Table),
    ];
    let times = Vec::from_iter((0..=1000).map(|n| f64::from(n) / 100.0));
    let ricker = |t: &f64| (1.0 - 2.0 * (t - 5.0).powi(2)) * (-(t - 5.0).powi(2)).exp();
    let signal = Waveform::new(&times, &Vec::from_iter(times.iter().map(ricker))).unwrap();
    for (triangles, source, wall, assembly) in bodies {
        let problem = Scattering::new(mesh_of(&triangles), Wave::point(source))
            .unwrap()
            .signal(signal.clone())
            .unwrap();
        let problem = problem.wall(wall.parse().unwrap()).unwrap().assembly(assembly);
        let density = problem.solve(&Solver::new(Method::Radau(5), 145.0, 400).tol(1e-4)).unwrap();
        let (early, late) = (peak_between(&density, 12.0, 50.0), peak_between(&density, 105.0, 145.0));
        assert!(late < 1.15 * early, "{wall} on {assembly}: {early} and then {late}");
    }
}

#[test]
fn a_coarse_cracked_box_is_closed_and_split_for_its_frequency() {
    // The lid has four times the cells of the walls, so its corners lie on their edges.
    let cracked = faces(Point::zeros(), Point::repeat(1.0), |k| if k == 1 { [4, 4] } else { [1, 1] });
    let (probe, mut gains) = ([[0.7, 0.6, 0.3]], Vec::new());
    for mesh in [mesh_of(&cracked.concat()), Mesh::cube(1)] {
        let room =
            Scattering::new(named(mesh, "floor", |x| x[2] == 0.0), Wave::point([0.3, 0.4, 0.55])).unwrap();
        let room = room.wall(Wall::hard()).unwrap().wall_on("floor", Wall::admittance(1.0).unwrap()).unwrap();
        let room = room.max_frequency(0.35).unwrap().heard_at(&probe).unwrap();
        let (solver, areas) = (room.solver(None, None).unwrap(), room.mesh().areas());
        assert!((room.mesh().groups()["floor"].iter().map(|&k| areas[k]).sum::<f64>() - 1.0).abs() < 1e-12);
        assert!(room.warnings(&solver).is_empty() && room.band(&solver).unwrap().high == 0.35);
        let response =
            room.response(&solver, heard(&room, &solver, &probe).values(), &probe, Field::Total).unwrap();
        gains.push(Vec::from_iter(response.transfer_functions().flatten().copied()));
    }
    assert!(distance(&gains[0], &gains[1]) < 0.01, "{}", distance(&gains[0], &gains[1]));
}

#[test]
fn a_table_of_absorption_is_fitted_passively() {
    let octaves = [125.0, 250.0, 500.0, 1000.0, 2000.0, 4000.0];
    let tables = [
        [0.08, 0.24, 0.57, 0.69, 0.71, 0.73],
        [0.28, 0.22, 0.17, 0.09, 0.1, 0.11],
        [0.01, 0.01, 0.02, 0.02, 0.02, 0.03],
    ];
    for table in tables {
        let wall = Wall::absorption(&Vec::from_iter(octaves.into_iter().zip(table))).unwrap();
        for (frequency, share) in octaves.into_iter().zip(table) {
            let beta = wall.admittance_at(Complex64::new(0.0, TAU * frequency)).unwrap();
            let absorbed = |angle: f64| {
                (1.0 - ((angle.cos() - beta) / (angle.cos() + beta)).norm_sqr()) * (2.0 * angle).sin()
            };
            let diffuse =
                (0..4000).map(|k| absorbed((f64::from(k) + 0.5) * PI / 8000.0)).sum::<f64>() * PI / 8000.0;
            assert!(beta.re > 0.0 && (diffuse - share).abs() < 0.011, "{table:?} at {frequency}: {diffuse}");
        }
    }
}

#[test]
fn what_no_wall_can_be_is_refused() {
    assert_refused("admittance:-0.1".parse::<Wall>(), "makes energy");
    assert_refused("rigid".parse::<Wall>(), "soft, hard");
    assert_refused(Wall::absorption(&[(125.0, 35.0)]), "percentage");
    assert_refused(Wall::branches(&[[0.0; 3]]), "nor all zero");
    assert_refused(Wall::admittance_kernel(|s: Complex64| s * s), "makes energy");
    assert_refused(Wall::admittance_kernel(|_: Complex64| Complex64::new(0.3, 0.1)), "real for real s");
    assert_refused(
        Wall::nonlinear(|p: &[f64], v: &mut [f64]| v.iter_mut().zip(p).for_each(|(v, p)| *v = p.sin())),
        "falls",
    );

    let (solver, square) =
        (Solver::new(Method::Bdf2, 4.0, 20), patch([1, 1], 0.0, |x, y| Point::new(x, y, 0.0)));
    let cube = |wave: Wave| Scattering::new(named(Mesh::cube(1), "lid", |x| x[2] == 1.0), wave).unwrap();
    let screen = || Scattering::new(mesh_of(&square), Wave::plane([0.0, 0.0, 1.0])).unwrap();
    assert_refused(cube(Wave::none()).wall_on("roof", Wall::hard()), r#"its groups are "lid""#);
    assert_refused(cube(Wave::none()).solve(&solver), "nothing makes a sound");
    assert_refused(
        Scattering::new(mesh_of(&square), Wave::point([0.3, 0.4, 0.0]))
            .unwrap()
            .wall(Wall::hard())
            .unwrap()
            .solve(&solver),
        "lies on an open surface",
    );
    assert_refused(cube(Wave::none()).max_frequency(1e4), "check the unit of length");
    assert_refused(screen().wall(Wall::hard()).unwrap().solve(&solver), "inside its rim");
    assert_refused(screen().sheet(1.0, 0.0).unwrap().wall(Wall::hard()), "takes no walls");
}
