//! Shells against the exact table.

use crate::support::surfaces::{Point, Triangles, faces, mesh_of, patch};
use crate::support::warnings::with_warnings;
use crate::support::*;
use parcq::bem::{Assembly, BoundaryOperator, Layer, Mesh, Scattering, SingleLayer, Space, Wall, Wave};
use parcq::faer::Mat;
use parcq::{Complex64, History, Kernel, Method, Sampling, Solver, Value};

pub fn sphere(divisions: usize, radius: f64, centre: [f64; 3]) -> Triangles {
    let mesh = Mesh::sphere(divisions);
    let corner = |k: usize| Point::from(mesh.vertices()[k]) * radius + Point::from(centre);
    mesh.triangles().iter().map(|triangle| triangle.map(corner)).collect()
}

/// A screen whose triangles shrink towards its edges.
pub fn graded(cells: usize, power: f64) -> Triangles {
    let grade = |x: f64| 0.5 + 0.5 * (1.0 - (1.0 - (2.0 * x - 1.0).abs()).powf(power)).copysign(x - 0.5);
    patch([cells; 2], 0.0, |x, y| Point::new(grade(x), grade(y), 0.0))
}

pub fn plate(cells: usize, thickness: f64) -> Triangles {
    let cells = |face: usize| [[cells, cells], [cells, 1], [1, cells]][face / 2];
    faces(Point::zeros(), Point::new(1.0, 1.0, thickness), cells).concat()
}

/// A pulse of this sharpness per diameter squared.
pub fn hit(mesh: &Mesh, sharpness: f64) -> Scattering {
    let wave = Wave::plane([0.48, 0.36, 0.8]).sharpness(sharpness / mesh.diameter().powi(2));
    Scattering::new(mesh.clone(), wave).unwrap()
}

fn probes(mesh: &Mesh) -> [[f64; 3]; 3] {
    [[-0.7, 0.2, 0.3], [0.2, 0.1, -0.6], [0.3, -0.4, 1.5]]
        .map(|offset| (Point::from(mesh.centre()) + Point::from(offset) * mesh.diameter()).into())
}

/// The distance of the two fields, over the accuracy that the shells state.
pub fn share_of_accuracy(problem: &Scattering, solver: &Solver) -> f64 {
    let [table, shells] =
        [Assembly::Table, Assembly::Shells].map(|assembly| problem.clone().assembly(assembly));
    let [expected, found] = [&table, &shells].map(|problem| {
        problem.field(solver, &problem.solve(solver).unwrap(), &probes(problem.mesh())).unwrap()
    });
    distance(found.values(), expected.values()) / shells.estimate(solver).unwrap().accuracy
}

#[test]
fn a_graded_mesh_a_thin_plate_and_two_bodies_keep_the_stated_accuracy() {
    let two = [sphere(4, 1.0, [0.0; 3]), sphere(2, 0.3, [1.4, 0.0, 0.0])].concat();
    for (name, triangles) in [("graded", graded(14, 3.0)), ("plate", plate(10, 3e-3)), ("two bodies", two)] {
        let mesh = mesh_of(&triangles);
        let (problem, solver) = (hit(&mesh, 20.0), Solver::new(Method::Radau(2), 4.0 * mesh.diameter(), 40));
        assert_eq!(problem.clone().assembly(Assembly::Shells).estimate(&solver).unwrap().accuracy, 1e-4);
        let share = share_of_accuracy(&problem, &solver.tol(1e-6));
        println!("{name}: {:.1e} of the peak", 1e-4 * share);
        assert!(share < 1.0, "{name}: {share}");
    }
}

/// A lumpy body, whose triangles are `grading` squared times as long at one end as at the other.
pub fn lumpy(divisions: usize, grading: f64, phase: f64) -> Triangles {
    let place = |x: Point| {
        let shift = (grading * grading - 1.0) / (grading * grading + 1.0);
        let x =
            Point::new(x.x * (1.0 - shift * shift).sqrt(), x.y * (1.0 - shift * shift).sqrt(), x.z + shift)
                .normalize();
        x.component_mul(&Point::new(1.2, 0.8, 1.0))
            * (1.0 + 0.2 * (3.0 * x.x + phase).sin() * (2.0 * x.y).cos())
    };
    sphere(divisions, 1.0, [0.0; 3]).iter().map(|corners| corners.map(place)).collect()
}

#[test]
fn every_layer_on_shells_is_that_of_the_table() {
    // Folded hats at the edges of a box, and a graded body that is far enough from it for multipoles.
    let apart = |corners: &[Point; 3]| corners.map(|x| x + Point::new(4.0, 1.0, 0.0));
    let mesh = mesh_of(&[plate(4, 0.3), lumpy(3, 1.5, 0.0).iter().map(apart).collect()].concat());
    let (constant, linear, s) = (Space::Constant, Space::Linear, Complex64::new(0.05, 0.6));
    let forms = [
        (Layer::Single, linear, constant),
        (Layer::Double, constant, linear),
        (Layer::Adjoint, linear, linear),
        (Layer::Hypersingular, linear, linear),
    ];
    for (layer, test, trial) in forms {
        let operator = BoundaryOperator::new(&mesh, 1.0, layer, test, trial).unwrap();
        let (Ok(Value::Dense(exact)), Ok(Value::Operator(shells))) =
            (operator.evaluate(s), operator.shells().unwrap().evaluate(s))
        else {
            panic!("no values")
        };
        let mut found = Mat::zeros(exact.nrows(), exact.ncols());
        shells.apply(Mat::identity(exact.ncols(), exact.ncols()).as_ref(), found.as_mut()).unwrap();
        // The first rows are of the box, and the last columns of the body.
        let across = |matrix: &Mat<Complex64>| matrix.submatrix(0, matrix.ncols() - 80, 40, 80).to_owned();
        let errors = [
            (&found - &exact).norm_l2() / exact.norm_l2(),
            (across(&found) - across(&exact)).norm_l2() / across(&exact).norm_l2(),
        ];
        // The damping is in the first alone.
        assert!(errors[0] < 5e-3 && errors[1] < 2e-3, "{layer:?}: {errors:?}");
    }
}

#[test]
fn walls_keep_the_stated_accuracy_on_graded_meshes() {
    for (triangles, wall) in
        [(graded(18, 3.0), "hard"), (lumpy(6, 2.0, 1.0), "hard"), (lumpy(4, 1.5, 2.0), "admittance:0.5")]
    {
        let problem = hit(&mesh_of(&triangles), 2.0).wall(wall.parse().unwrap()).unwrap();
        let solver = Solver::new(Method::Radau(3), problem.duration(), 24).tol(1e-5);
        let stated = problem.clone().assembly(Assembly::Shells).estimate(&solver).unwrap().accuracy;
        let share = share_of_accuracy(&problem, &solver);
        assert!(share < 1.0 && stated < 1e-3, "{wall}: {share} of {stated}");
    }
}

#[test]
fn the_density_does_not_grow_over_forty_crossings() {
    let (mesh, edge) = (Mesh::sphere(4), 0.3);
    // The sharper pulse cuts the triangles into patches, which is slow with many steps.
    let runs = [(Method::Radau(3), 2.0, 20.0), (Method::Radau(2), 0.5, 6.0), (Method::Bdf2, 0.125, 6.0)];
    for (method, ratio, sharpness) in runs {
        let problem = hit(&mesh, sharpness).assembly(Assembly::Shells);
        let steps = (80.0 / (ratio * edge)) as usize;
        let density = problem.solve(&Solver::new(method.clone(), 80.0, steps)).unwrap();
        let [pulse, ringing, last] =
            [(0.0, 16.0), (16.0, 32.0), (64.0, 80.0)].map(|(from, to)| peak_between(&density, from, to));
        assert!(last <= ringing && ringing < 0.1 * pulse, "{method}: {pulse:e}, {ringing:e}, {last:e}");
    }
}

#[test]
fn memory_grows_like_the_triangles() {
    for wall in [Wall::soft(), Wall::hard(), Wall::admittance(0.5).unwrap()] {
        let bytes = |divisions: usize| {
            let problem = hit(&Mesh::sphere(divisions), 100.0).wall(wall.clone()).unwrap();
            let solver = Solver::new(Method::Radau(4), 5.0, 72).memory_limit(6_000_000_000);
            let estimate = problem.assembly(Assembly::Shells).estimate(&solver).unwrap();
            assert_eq!(estimate.plan.evaluations, 2);
            estimate.plan.bytes
        };
        let (small, large) = (bytes(12), bytes(38));
        assert!(large < 14 * small && large < 3_500_000_000, "{wall:?}: {small}, {large}");
    }
}

#[test]
fn shells_are_picked_only_where_they_are_allowed_and_pay() {
    let picked = |divisions: usize, solver: Solver| {
        hit(&Mesh::sphere(divisions), 20.0).estimate(&solver).unwrap().assembly
    };
    let solver = || Solver::new(Method::Radau(3), 8.0, 40).memory_limit(20_000_000_000);
    assert_eq!(picked(10, solver()), Assembly::Table);
    assert_eq!(picked(10, solver().tol(1e-4)), Assembly::Shells);
    assert_eq!(picked(10, solver().tol(1e-4).sampling(Sampling::Hardy)), Assembly::Table);
    assert_eq!(picked(10, solver().memory_limit(500_000_000)), Assembly::Shells);
    assert_eq!(picked(10, Solver::new(Method::Gauss(3), 8.0, 40).tol(1e-4)), Assembly::Table);
    assert_eq!(picked(2, Solver::new(Method::Bdf2, 8.0, 5000).tol(1e-4)), Assembly::Table);
}

#[test]
fn shells_say_what_they_cannot_do() {
    let (mesh, solver) = (Mesh::sphere(2), Solver::new(Method::Bdf2, 8.0, 60));
    let problem = hit(&mesh, 4.0).assembly(Assembly::Shells);
    let (_, warnings) = with_warnings(|| problem.solve(&solver).unwrap());
    assert!(warnings.contains("accurate to about 1e-4"), "{warnings}");
    let (_, warnings) = with_warnings(|| problem.solve(&Solver::new(Method::Gauss(3), 8.0, 10)).unwrap());
    assert!(warnings.contains("does not damp"), "{warnings}");
    assert_refused(problem.solve_all_at_once(&solver), "marched");
    assert_refused(problem.solve(&solver.clone().history(History::Thin)), "history");
    assert_refused(problem.solve(&solver.clone().sampling(Sampling::Hardy)), "sampling");
    assert_refused(problem.solve(&solver.clone().memory_limit(100_000)), "needs");
    let layer = SingleLayer::new(&mesh, 1.0).unwrap();
    assert_refused(layer.shells(Some(-1.0)), "highest frequency");
    assert_refused(solver.tol(1e-8).solve(&layer.shells(None).unwrap(), |t| vec![t; 80]), "1e-5");
}
