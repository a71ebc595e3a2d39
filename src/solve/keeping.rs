//! The options on what a solve keeps of its steps. No stepper sees them.

use crate::error::{Result, require};
use crate::plan::origin::Origin;
use std::sync::Arc;

#[derive(Clone, Debug, Default)]
pub(crate) struct Keeping {
    pub t_eval: Option<Arc<[f64]>>,
    pub keep_every: Option<usize>,
    pub dense_output: Option<bool>,
}

impl Keeping {
    pub fn validate(&self, origin: Origin) -> Result<()> {
        self.t_eval.iter().try_for_each(|times| origin.require_times("t_eval", times))?;
        require(self.keep_every != Some(0), "keep_every", || "it must be 1 or more".into())?;
        require(self.keep_every.is_none() || self.t_eval.is_none(), "keep_every", || {
            "t_eval already says which times to keep; give only one of them".into()
        })
    }

    /// For a call that does not march.
    pub fn refuse(&self) -> Result<()> {
        let given = [
            ("t_eval", self.t_eval.is_some()),
            ("keep_every", self.keep_every.is_some()),
            ("dense_output", self.dense_output == Some(true)),
        ];
        given.into_iter().try_for_each(|(name, is_given)| {
            require(!is_given, name, || "only a solve that marches, or a call without steps, takes it".into())
        })
    }
}
