//! Parts that are built on all threads when they are first needed.

use std::sync::OnceLock;

/// Not `get_or_init`: a thread that waits inside it may be the one the build is waiting for.
pub(super) fn once<T>(cell: &OnceLock<T>, build: impl FnOnce() -> T) -> &T {
    cell.get().unwrap_or_else(|| {
        let built = build();
        cell.get_or_init(|| built)
    })
}
