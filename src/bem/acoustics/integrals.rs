//! The integrals over a mesh take as long as many steps, so runs that follow each other share them.

use std::any::Any;
use std::sync::{Arc, Mutex, PoisonError};

/// Holds those of the latest run, for as long as any clone of it lives.
#[derive(Clone, Default)]
pub(super) struct Integrals(Arc<Mutex<Option<Arc<dyn Any + Send + Sync>>>>);

impl Integrals {
    /// The operator that is kept, if it is of this kind. Otherwise the one that `make` gives takes its place.
    pub fn get_or<T: Any + Send + Sync>(&self, make: impl FnOnce() -> T) -> Arc<T> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let operator =
            kept.take().and_then(|latest| latest.downcast().ok()).unwrap_or_else(|| Arc::new(make()));
        *kept = Some(operator.clone());
        operator
    }
}
