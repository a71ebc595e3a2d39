//! The `parcq` command.

use std::io::Write;
use std::process::ExitCode;

fn main() -> ExitCode {
    let mut logger = env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("warn"));
    let label = |level: log::Level| {
        if level == log::Level::Warn { "warning".into() } else { level.as_str().to_lowercase() }
    };
    logger.format(move |out, record| writeln!(out, "{}: {}", label(record.level()), record.args())).init();
    parcq::command::run(std::env::args_os()).into()
}
