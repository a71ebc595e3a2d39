//! Runs of seeded, generated cases. `PARCQ_CASES` sets how many, and `PARCQ_SEEDS=3,17` picks some.
//! See docs/limits.md for the long run.

use fastrand::Rng;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;

pub fn case_count(default: u32) -> u32 {
    std::env::var("PARCQ_CASES").map_or(default, |count| count.parse().unwrap())
}

/// Runs `check` on each seed. It names an acceptable outcome, or says what is wrong.
pub fn campaign(default: u32, check: impl Fn(&mut Rng) -> Result<&'static str, String>) {
    let (mut outcomes, mut faults) = (BTreeMap::<_, usize>::new(), Vec::new());
    let chosen =
        std::env::var("PARCQ_SEEDS").map(|list| list.split(',').map(|seed| seed.parse().unwrap()).collect());
    let seeds: Vec<u32> = chosen.unwrap_or_else(|_| (0..case_count(default)).collect());
    for seed in seeds {
        match check(&mut Rng::with_seed(u64::from(seed).wrapping_mul(0x9e37_79b9_7f4a_7c15))) {
            Ok(outcome) => *outcomes.entry(outcome).or_default() += 1,
            Err(fault) => faults.push(format!("seed {seed}: {fault}")),
        }
    }
    println!("{outcomes:#?}");
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}

pub fn uniform(rng: &mut Rng, range: Range<f64>) -> f64 {
    range.start + rng.f64() * (range.end - range.start)
}

pub fn log_uniform(rng: &mut Rng, range: Range<f64>) -> f64 {
    uniform(rng, range.start.ln()..range.end.ln()).exp()
}

thread_local! {
    static WARNINGS: RefCell<String> = const { RefCell::new(String::new()) };
}

struct Recorder;

impl log::Log for Recorder {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        WARNINGS.with_borrow_mut(|text| *text += &format!("{}\n", record.args()));
    }

    fn flush(&self) {}
}

/// What `job` returns, and the warnings that it logs.
pub fn with_warnings<T>(job: impl FnOnce() -> T) -> (T, String) {
    _ = log::set_logger(&Recorder).map(|()| log::set_max_level(log::LevelFilter::Warn));
    WARNINGS.take();
    (job(), WARNINGS.take())
}
