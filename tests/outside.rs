//! The boundary elements and the command, compiled as a crate of their own. That proves that they use only what any user
//! of `parcq` can, down to methods and fields. It is type-checked and never run: `cargo clippy --test outside`.

pub use parcq::*;

#[path = "../src/bem/mod.rs"]
pub mod bem;
#[path = "../src/command/mod.rs"]
pub mod command;
