//! `parcq scatter`, as a user runs it.

use crate::support::*;
use std::process::{Command, Output, Stdio};

const REFERENCE_RUN: &str = "--t-end 6 --steps 96 --method bdf2 --tol 1e-8 --direction 0.8,0.48,0.36 --pulse-delay 2.5 --pulse-sharpness 10";
const PROBES: &str = "--probe=-1.5,0.3,0.2 --probe 2,1,0.7 --probe 0.4,-1.6,1.3";
const SMALL: &str = "--shape cube --divisions 2 --steps 40";

struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn command(&self, mesh: Option<&str>, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_parcq"));
        command
            .current_dir(self.0.path())
            .env_remove("RUST_LOG")
            .arg("scatter")
            .args(mesh.map(data_file))
            .args(arguments.split_whitespace());
        command
    }

    fn run(&self, mesh: Option<&str>, arguments: &str) -> Output {
        self.command(mesh, arguments).output().unwrap()
    }

    fn field(&self, mesh: Option<&str>, arguments: &str) -> Vec<f64> {
        let output = self.run(mesh, arguments);
        assert!(output.status.success(), "{}", text(&output.stderr));
        probes(&text(&output.stdout))
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}

fn probes(csv: &str) -> Vec<f64> {
    assert!(csv.starts_with("t,probe1,probe2,probe3\n"));
    csv.lines().skip(1).flat_map(|row| row.split(',').skip(1)).map(|number| number.parse().unwrap()).collect()
}

fn reference(body: &str) -> Vec<f64> {
    probes(&std::fs::read_to_string(data_file(&format!("{body}-bdf2.csv"))).unwrap())
}

#[test]
fn the_main_job_matches_the_references() {
    for body in ["cube-coarse", "sphere"] {
        let folder = Folder::new();
        let output =
            folder.run(Some(&format!("{body}.msh")), &format!("{REFERENCE_RUN} {PROBES} --stats stats.json"));
        let error = distance(&probes(&text(&output.stdout)), &reference(body));
        println!("{body}: {error:.1e}");
        assert!(error < 1e-5 && output.stderr.is_empty());
        let stats: serde_json::Value = serde_json::from_str(&folder.read("stats.json")).unwrap();
        assert!(stats["evaluations"].as_u64() < Some(60) && stats["stored_operators"].as_u64() < Some(97));
    }
}

#[test]
fn every_file_of_the_cube_gives_the_same_field() {
    let files = [
        ("v22.msh", 1e-6),
        ("v22-binary.msh", 1e-6),
        ("v41-binary.msh", 1e-6),
        ("ascii.stl", 1e-6),
        ("binary.stl", 1e-6),
        ("volume.msh", 1e-2),
    ];
    let field = |name: &str| Folder::new().field(Some(name), &format!("{REFERENCE_RUN} {PROBES}"));
    let expected = field("cube-coarse.msh");
    for (suffix, allowed) in files {
        let error = distance(&field(&format!("cube-coarse-{suffix}")), &expected);
        println!("{suffix}: {error:.1e}");
        assert!(error < allowed);
    }
}

#[test]
fn other_units_and_other_solvers_give_the_same_field() {
    let (c, folder) = (343.0, Folder::new());
    let in_seconds = format!(
        "--speed {c} --t-end {} --steps 96 --direction 0.8,0.48,0.36 --pulse-delay {} --pulse-sharpness {}",
        6.0 / c,
        2.5 / c,
        10.0 * c * c
    );
    for arguments in [
        in_seconds,
        format!("{REFERENCE_RUN} --all-at-once"),
        format!("{REFERENCE_RUN} --sampling standard --history fft"),
        format!("{REFERENCE_RUN} --sheet 0,0"),
    ] {
        let field = folder.field(Some("cube-coarse.msh"), &format!("{arguments} {PROBES}"));
        assert!(distance(&field, &reference("cube-coarse")) < 1e-5, "{arguments}");
    }
    assert!(
        distance(
            &folder.field(None, &format!("{SMALL} --sheet 0.5,2 --speed 343")),
            &folder.field(None, &format!("{SMALL} --sheet 0.5,2"))
        ) < 1e-6
    );
}

#[test]
fn the_defaults_draw_no_warning_and_doubtful_runs_do() {
    for (arguments, warning) in [
        ("--shape sphere", ""),
        ("--shape cube --source=-2,0,0", ""),
        ("--shape cube --pulse-delay 0.3", "already touches"),
        ("--shape cube --steps 10", "the step cannot resolve"),
        ("--shape cube --divisions 1", "the mesh cannot resolve"),
    ] {
        let output = Folder::new().run(None, &format!("{arguments} --dry-run"));
        assert!(text(&output.stdout).contains("evaluations: ") && text(&output.stdout).contains("memory: "));
        assert!(
            text(&output.stderr).contains(warning) && output.stderr.is_empty() == warning.is_empty(),
            "{arguments}"
        );
    }
}

#[test]
fn a_refused_run_says_why_and_leaves_old_files_alone() {
    let folder = Folder::new();
    std::fs::write(folder.0.path().join("old.csv"), "precious").unwrap();
    for (mesh, arguments, words) in [
        (Some("cube-fine.msh"), "--memory-limit 2GB", "--all-at-once"),
        (None, "--shape sphere --divisions 100", "a mesh of about"),
        (Some("sphere-bdf2.csv"), "", "not a Gmsh, STL or OBJ mesh"),
        (None, "--shape cube --steps 0", "steps"),
        (None, "--shape cube --direction 0,0,0", "direction"),
        (None, "--shape cube --speed -1", "speed"),
        (None, "--shape cube --probe 1,2", "3 finite numbers"),
        (None, "--shape cube --method bdf5", "unstable"),
        (None, "--shape cube --stats nowhere/stats.json", "cannot write"),
        (None, "--shape cube --stats old.csv", "named twice"),
    ] {
        let output = folder.run(mesh, &format!("{arguments} --output old.csv"));
        assert!(
            !output.status.success() && text(&output.stderr).contains(words),
            "{arguments}: {}",
            text(&output.stderr)
        );
        assert_eq!(
            (folder.read("old.csv").as_str(), folder.0.path().read_dir().unwrap().count()),
            ("precious", 1)
        );
    }
}

#[test]
fn the_slice_holds_the_field_of_the_probes() {
    let folder = Folder::new();
    // The middle row of a slice with 7 points passes through the first default probe.
    let field = folder.field(None, &format!("{SMALL} --vtk out --slice-points 7 --frames 4"));
    assert_eq!(
        [folder.read("out/slice.pvd"), folder.read("out/surface.pvd")]
            .map(|series| series.matches("<DataSet").count()),
        [5, 5]
    );
    let slice = folder.read("out/slice_0002.vti");
    let value: f64 = slice
        .lines()
        .skip_while(|line| !line.contains("Name=\"scattered\""))
        .nth(1 + 3 * 7 + 1)
        .unwrap()
        .parse()
        .unwrap();
    assert!(value.abs() > 0.01 && (value - field[3 * 20]).abs() < 1e-6);
    assert!(folder.read("out/surface_0004.vtu").contains("NumberOfCells=\"48\""));
}

#[cfg(unix)]
#[test]
fn ctrl_c_keeps_the_finished_steps() {
    use std::io::BufRead;
    let folder = Folder::new();
    std::fs::write(folder.0.path().join("field.csv"), "precious").unwrap();
    let mut command = folder.command(
        None,
        "--shape cube --divisions 3 --t-end 20000 --steps 200000 --tol 1e-5 --output field.csv",
    );
    let mut child = command.env("RUST_LOG", "trace").stderr(Stdio::piped()).spawn().unwrap();
    let mut log = std::io::BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(log.any(|line| line.contains("Marching: 100 of")));
    assert!(
        Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
    );
    assert!(log.last().unwrap().contains("finished steps are in field.partial.csv"));
    assert_eq!((child.wait().unwrap().code(), folder.read("field.csv").as_str()), (Some(130), "precious"));
    let expected = folder.field(None, "--shape cube --divisions 3 --t-end 10 --steps 100");
    assert!(distance(&probes(&folder.read("field.partial.csv"))[..303], &expected) < 1e-4);
}
