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
        assert!(error < 1e-5);
        // These 96 steps are a test of the quadrature, and too few for the pulse.
        assert!(text(&output.stderr).lines().all(|line| line.contains("the step cannot resolve")));
        let stats: serde_json::Value = serde_json::from_str(&folder.read("stats.json")).unwrap();
        let count = |key: &str| stats[key].as_u64().unwrap_or_else(|| panic!("{key} is missing"));
        assert!((20..60).contains(&count("evaluations")) && (20..97).contains(&count("stored_operators")));
        let triangles = if body == "sphere" { 540 } else { 264 };
        assert_eq!(
            ["triangles", "steps", "solves", "newton_iterations", "solve_matvecs"].map(count),
            [triangles, 96, 97, 0, 0]
        );
        assert!(count("matvecs") >= count("operator_reads") && count("operator_reads") > 0);
        assert!(
            count("rank") < triangles
                && count("potential_evaluations") > 0
                && stats.as_object().unwrap().len() == 12
                && stats["engine"] == "equal"
        );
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
        ("--shape sphere --method bdf1 --steps 5120", "the step cannot resolve"),
        ("--shape sphere --method radau3 --steps 48", ""),
        ("--shape sphere --probe 10,0,0 --method radau3 --steps 256", ""),
        ("--shape sphere --probe 10,0,0 --t-end 8 --method radau3", "the echo reaches the last probe"),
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
        (Some("cube-fine.msh"), "--steps 512 --memory-limit 2GB --assembly table", "--all-at-once"),
        (Some("cube-fine.msh"), "--steps 512 --memory-limit 2GB --sampling hardy", "--assembly shells"),
        (None, "--shape sphere --divisions 100 --assembly table --memory-limit 1GB", "a mesh of about"),
        (None, "--shape sphere --divisions 30 --memory-limit 100MB", "a mesh of about"),
        (None, "--shape cube --assembly shells --all-at-once", "marched"),
        (Some("sphere-bdf2.csv"), "", "not a Gmsh, STL or OBJ mesh"),
        (None, "--shape cube --steps 0", "steps"),
        (None, "--shape cube --pulse-delay 0.3", "already touches"),
        (None, "--shape cube --direction 0,0,0", "direction"),
        (None, "--shape cube --speed -1", "speed"),
        (None, "--shape cube --probe 1,2", "3 finite numbers"),
        (None, "--shape cube --method bdf5", "unstable"),
        (None, "--shape cube --stats nowhere/stats.json", "cannot write"),
        (None, "--shape cube --stats old.csv", "named twice"),
        (None, "--shape cube --stats results/", "is a folder"),
        (None, "--shape cube --stats new --vtk new", "named twice"),
        (None, "--shape cube --stats new/slice.pvd --vtk new", "named twice"),
        (None, "--shape cube --vtk old.csv/series", "cannot write"),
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

fn peak(field: &[f64]) -> f64 {
    field.iter().fold(0.0, |peak, value| value.abs().max(peak))
}

#[test]
fn thin_and_touching_bodies_are_right() {
    let folder = Folder::new();
    let plate = folder.field(Some("plate-3mm.msh"), "--direction 0,0,1 --steps 512");
    assert!((peak(&plate) - 0.227).abs() < 0.005);
    assert!(
        distance(&folder.field(Some("plate-3mm.msh"), "--direction 0,0,1 --steps 512 --all-at-once"), &plate)
            < 1e-5
    );
    let [touching, fused] =
        ["box-on-box.msh", "box-on-box-fused.msh"].map(|name| folder.field(Some(name), "--steps 512"));
    assert!((peak(&touching) - 0.585).abs() < 0.002 && distance(&touching, &fused) < 0.01);
}

#[test]
fn small_triangles_do_not_hide_large_ones() {
    let output = Folder::new().run(Some("big-faces-small-knob.obj"), "--pulse-sharpness 40 --dry-run");
    assert!(text(&output.stderr).contains("the mesh cannot resolve"));
}

#[test]
fn shells_stand_in_for_a_table_that_does_not_fit_and_say_so() {
    let (folder, run) = (Folder::new(), format!("{REFERENCE_RUN} {PROBES} --memory-limit 100MB"));
    let plan = text(&folder.run(Some("sphere.msh"), &format!("{run} --dry-run")).stdout);
    assert!(plan.contains("assembly: shells\naccuracy: 2e-4\nwork: "), "{plan}");
    let output = folder.run(Some("sphere.msh"), &format!("{run} --stats s.json"));
    assert!(text(&output.stderr).contains("accurate to about 2e-4"), "{}", text(&output.stderr));
    assert!(distance(&probes(&text(&output.stdout)), &reference("sphere")) < 1e-4);
    assert!(folder.read("s.json").contains("\"assembly\": \"shells\""));
}

#[test]
fn a_slice_on_shells_is_that_of_the_table() {
    let folder = Folder::new();
    let [table, shells] = ["table", "shells"].map(|assembly| {
        let body = "--shape sphere --divisions 3 --steps 40 --pulse-sharpness 2";
        folder.field(
            None,
            &format!("{body} --assembly {assembly} --vtk {assembly} --slice-points 24 --frames 4"),
        );
        let frames = (0..5).map(|frame| folder.read(&format!("{assembly}/slice_{frame:04}.vti")));
        Vec::from_iter(frames.collect::<String>().lines().filter_map(|line| line.parse::<f64>().ok()))
    });
    assert!(table.len() > 5 * 24 * 24 && distance(&shells, &table) < 1e-4, "{:e}", distance(&shells, &table));
}

#[test]
fn a_dry_run_is_of_the_run_asked_for() {
    let folder = Folder::new();
    let figure = |options: &str, name: &str| -> f64 {
        let plan = text(&folder.run(None, &format!("--shape cube --divisions 3 --dry-run {options}")).stdout);
        plan.lines()
            .find_map(|line| line.strip_prefix(name))
            .unwrap()
            .trim_end_matches(" MB")
            .parse()
            .unwrap()
    };
    let large = "--pulse-sharpness 3 --steps 2000";
    assert!(figure(&format!("{large} --all-at-once"), "evaluations: ") != figure(large, "evaluations: "));
    folder.field(None, "--shape cube --divisions 3 --steps 512 --all-at-once --stats s.json");
    let stats: serde_json::Value = serde_json::from_str(&folder.read("s.json")).unwrap();
    assert!(
        (stats["evaluations"].as_f64().unwrap() / figure("--steps 512 --all-at-once", "evaluations: ") - 1.0)
            .abs()
            < 0.1
    );
}

#[cfg(target_os = "linux")]
mod in_a_shell {
    use super::*;

    fn shell(folder: &Folder, script: &str) -> String {
        let script = script.replace("parcq", concat!("'", env!("CARGO_BIN_EXE_parcq"), "' scatter"));
        let output = Command::new("sh").args(["-c", &script]).current_dir(folder.0.path()).output().unwrap();
        text(&output.stdout) + &text(&output.stderr)
    }

    #[test]
    fn a_log_that_is_also_an_output_is_appended_to() {
        let folder = Folder::new();
        shell(
            &folder,
            &format!("echo earlier > log; {{ parcq {SMALL} --stats /dev/stdout; echo later; }} >> log"),
        );
        let log = folder.read("log");
        assert!(
            log.starts_with("earlier\nt,probe1") && log.contains("\"rank\"") && log.ends_with("}\nlater\n")
        );
    }

    #[test]
    fn one_file_under_two_names_is_refused() {
        let script = format!(
            "mkdir d; ln -s b.csv link; parcq {SMALL} -o b.csv --stats d/../b.csv; parcq {SMALL} -o b.csv --stats link"
        );
        assert_eq!(shell(&Folder::new(), &script).matches("named twice").count(), 2);
    }

    #[test]
    fn a_late_failure_replaces_no_file() {
        let folder = Folder::new();
        let output = shell(
            &folder,
            &format!("echo old > f.csv; parcq {SMALL} -o f.csv --stats /dev/full; echo exit $?"),
        );
        assert!(output.contains("exit 1") && output.contains("cannot write /dev/full"));
        assert_eq!(
            (folder.read("f.csv").as_str(), folder.0.path().read_dir().unwrap().count()),
            ("old\n", 1)
        );
    }

    #[test]
    fn the_memory_limit_sees_ulimit() {
        let output = shell(
            &Folder::new(),
            "ulimit -v 1000000; RAYON_NUM_THREADS=2 parcq --shape cube --divisions 12 --assembly table; echo exit $?",
        );
        assert!(output.contains("exit 1\n") && output.contains("the run needs"), "{output}");
    }

    #[test]
    fn ctrl_c_stops_the_series_and_keeps_the_probes() {
        use std::io::BufRead;
        let folder = Folder::new();
        let mut command = folder.command(None, &format!("{SMALL} -o f.csv --vtk out --slice-points 1000"));
        let mut child = command.env("RUST_LOG", "trace").stderr(Stdio::piped()).spawn().unwrap();
        let mut log = std::io::BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
        assert!(log.any(|line| line.contains("Marching: 39 of")));
        shell(&folder, &format!("kill -INT {}", child.id()));
        assert!(log.last().unwrap().contains("finished steps are in f.partial.csv"));
        assert!(child.wait().unwrap().code() == Some(130) && !folder.0.path().join("f.csv").exists());
        assert_eq!(folder.0.path().join("out").read_dir().unwrap().count(), 0);
    }
}

#[test]
fn an_accuracy_picks_the_steps() {
    let (folder, body) = (Folder::new(), "--shape cube --divisions 1 --t-end 8");
    let field = folder.field(None, &format!("{body} --accuracy 1e-4 --stats stats.json"));
    let stats: serde_json::Value = serde_json::from_str(&folder.read("stats.json")).unwrap();
    let (steps, estimate) = (stats["steps"].as_u64().unwrap(), stats["error_estimate"].as_f64().unwrap());
    assert_eq!(stats["engine"], "refined");
    let finer = folder.field(None, &format!("{body} --method radau7 --steps {}", 2 * steps));
    let error = distance(&field, &finer.chunks(3).step_by(2).flatten().copied().collect::<Vec<_>>());
    assert!(error < 1e-4 && error < 10.0 * estimate && estimate <= 1e-4 && steps < 400, "{error} {stats}");
    for refused in ["--accuracy 0", "--accuracy 1e-3 --steps 9", "--accuracy 1e-6 --tol 1e-3"] {
        let output = folder.run(None, &format!("{body} {refused}"));
        assert!(!output.status.success() && text(&output.stderr).contains("accuracy"), "{refused}");
    }
}
