//! What equal steps do for a Caputo equation beyond any other: its start, and its warnings.

mod fit_error;
mod review;
mod restriction;
mod layer;
mod start;

pub(super) use review::CaputoReview;
pub(super) use start::start;
