//! The measurements that `benches/run.py` needs from Rust. Each prints one line of JSON.

mod dense;
mod products;
mod scalar;
mod shells;

#[path = "../../tests/suite/support/cloud.rs"]
mod cloud;
#[path = "../../tests/suite/support/wire.rs"]
mod wire;

use std::time::Instant;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
type Figures = Vec<(&'static str, f64)>;

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let figures = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["scaling", kind, steps] => scalar::scaling(kind == "nonlinear", steps.parse()?)?,
        ["race", problem, method, tol, steps] => {
            scalar::race(problem, method.parse()?, steps.parse()?, tol.parse()?)?
        }
        ["march-products", method, steps, size] => {
            products::march(method.parse()?, steps.parse()?, size.parse()?)?
        }
        ["line-products", length, width, steps] => {
            products::line(length.parse()?, width.parse()?, steps.parse()?)?
        }
        ["full-rank", path, method, steps, size] => {
            products::full_rank(path == "cheap", method.parse()?, steps.parse()?, size.parse()?)?
        }
        ["convolution-products", steps] => products::convolution(steps.parse()?)?,
        ["dense"] => dense::against_the_limit()?,
        ["planning"] => dense::planning()?,
        ["assembly", mesh] => dense::assembly(mesh)?,
        ["far-field", divisions] => shells::far_field(divisions.parse()?)?,
        _ => {
            println!("the benchmarks are run by `python benches/run.py`");
            return Ok(());
        }
    };
    let fields: Vec<String> = figures.iter().map(|(name, value)| format!("\"{name}\": {value:e}")).collect();
    println!("{{{}}}", fields.join(", "));
    Ok(())
}

/// The most memory that this process has held, in bytes. Linux only.
fn peak_memory() -> Result<f64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("the peak memory is unknown")?;
    Ok(1024.0 * line.trim_end_matches("kB").trim().parse::<f64>()?)
}

fn timed<T>(job: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (job(), start.elapsed().as_secs_f64())
}

/// The last result and the shortest time, of at least `runs` runs that fill at least 0.2 s.
fn fastest<T>(runs: usize, mut job: impl FnMut() -> T) -> (T, f64) {
    let (start, mut best) = (Instant::now(), f64::INFINITY);
    for run in 1.. {
        let (result, seconds) = timed(&mut job);
        best = best.min(seconds);
        if run >= runs && start.elapsed().as_secs_f64() > 0.2 {
            return (result, best);
        }
    }
    unreachable!("the loop returns")
}
