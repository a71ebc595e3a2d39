//! The contour of a run, and the sampling rule that serves it.
//!
//! Planning these is most of a short run, and a sweep over parameters asks for the same again and again. So each
//! thread keeps its latest small ones.

use super::circle::{Exponents, contour, contour_bytes};
use super::sampling::{
    Domain, PaperParameters, Rule, Sampling, Target, chebyshev, hardy, hardy_work, strip_mesh,
};
use super::settings::Settings;
use crate::error::{Result, require};
use crate::kernel::Outline;
use crate::scheme::{Contour, Method, Scheme};
use std::cell::RefCell;
use std::sync::Arc;

/// The largest `nodes × frequencies` of a Hardy table: a few minutes of planning.
const MOST_HARDY_WORK: f64 = 3e10;
/// The work that the evaluations saved by that rule are worth per entry of the kernel, and at least and at most.
const WORTH_PER_ENTRY: f64 = 2e5;
const WORTH: (f64, f64) = (4e6, 6e9);
/// Interpolating among more than this share of the frequencies costs more than it saves.
const MOST_NODES: f64 = 0.9;
/// A kernel may have poles on the edge of its domain, so its bound is taken inside: by this share of the way to the
/// contour, and by no more than the second over the run's length.
const APEX_SHARE: f64 = 1.0 / 16.0;
pub(crate) const OFF_AXIS: f64 = 0.25;
/// The frequencies that a thread keeps, which take up to 5 MB, and the fewest that one contour counts as.
const KEPT_FREQUENCIES: usize = 1 << 14;
const LEAST_COUNTED: usize = 512;

thread_local! {
    static LATEST: RefCell<Vec<(Key, Nodes)>> = const { RefCell::new(Vec::new()) };
}

/// A request, and all that it reads of the settings: the method, the step and the widening.
type Key = (Request, Method, [f64; 2]);

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Request {
    pub lags: usize,
    pub drift: f64,
    pub exponents: Exponents,
    pub sampling: Sampling,
    pub paper: Option<PaperParameters>,
    pub shift: f64,
    pub sector: f64,
    /// The error allowed to interpolation, and the planning that it is [worth](worth_of_planning).
    pub error: f64,
    pub worth: f64,
}

#[derive(Clone)]
pub(super) struct Nodes {
    pub contour: Arc<Contour>,
    /// Never `Auto`.
    pub sampling: Sampling,
    pub rule: Arc<Rule>,
}

impl Request {
    pub fn nodes(self, settings: &Settings, scheme: &Scheme) -> Result<Nodes> {
        let key = (self, settings.method.clone(), [settings.step(), settings.widening]);
        let known = LATEST.with_borrow_mut(|latest| {
            latest.iter().position(|(other, _)| *other == key).map(|k| latest.remove(k).1)
        });
        let nodes = known.map_or_else(|| self.plan(settings, scheme), Ok)?;
        settings.resources.afford(contour_bytes(nodes.contour.points, scheme.stages()))?;
        if self.sampling == Sampling::Hardy && nodes.sampling == Sampling::Chebyshev {
            log::warn!(
                "the frequencies of this tableau do not lie on one curve, so chebyshev stands in for hardy"
            );
        }
        LATEST.with_borrow_mut(|latest| {
            latest.insert(0, (key, nodes.clone()));
            let mut total = 0;
            latest.retain(|(_, nodes)| {
                total += nodes.contour.frequencies.len().max(LEAST_COUNTED);
                total <= KEPT_FREQUENCIES
            });
        });
        Ok(nodes)
    }

    fn plan(self, settings: &Settings, scheme: &Scheme) -> Result<Nodes> {
        let Self { lags, sector, error, .. } = self;
        let contour = contour(settings, scheme, lags, self.drift, self.exponents)?;
        let (step, horizon) = (settings.step(), lags as f64 * settings.step());
        let apex = self.shift + (APEX_SHARE * contour.rate * lags as f64).min(OFF_AXIS) / horizon;
        let target =
            Target { scheme, contour: &contour, step, lags, domain: Domain { apex, sector, horizon }, error };
        let (sampling, rule) = match self.paper {
            Some(paper) => {
                (self.sampling, chebyshev(target, &paper.mesh(&settings.method, contour.rate, sector)?))
            }
            None => self.rule(target)?,
        };
        Ok(Nodes { contour: contour.into(), sampling, rule: rule.into() })
    }

    /// The rule that was asked for, or the best one.
    fn rule(self, target: Target<'_>) -> Result<(Sampling, Rule)> {
        let frequencies = &target.contour.frequencies;
        let standard = || (Sampling::Standard, Rule::standard(frequencies));
        let tries_hardy = match self.sampling {
            Sampling::Standard => return Ok(standard()),
            Sampling::Auto => hardy_work(target) < self.worth,
            chosen => chosen == Sampling::Hardy,
        };
        require(
            self.sampling != Sampling::Hardy || hardy_work(target) < MOST_HARDY_WORK,
            "sampling",
            || "a Hardy table for this many steps takes too long to plan; use chebyshev".into(),
        )?;
        let (sampling, rule) = match tries_hardy.then(|| hardy(target)).flatten() {
            Some(rule) => (Sampling::Hardy, rule),
            None => (Sampling::Chebyshev, chebyshev(target, &strip_mesh(target))),
        };
        let is_futile = rule.nodes.len() as f64 > MOST_NODES * frequencies.len() as f64;
        Ok(if is_futile && self.sampling == Sampling::Auto { standard() } else { (sampling, rule) })
    }
}

pub(super) fn worth_of_planning(outline: &Outline) -> f64 {
    let entries = if outline.has_entries() { outline.entries } else { usize::MAX };
    (WORTH_PER_ENTRY * entries as f64).clamp(WORTH.0, WORTH.1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nodes_are_kept_for_the_same_request_alone_and_not_for_ever() {
        let request = Request {
            lags: 40,
            drift: 0.0,
            exponents: Exponents { damping: 8.0, aliasing: 16.0 },
            sampling: Sampling::Hardy,
            paper: None,
            shift: 0.0,
            sector: 0.0,
            error: 1e-6,
            worth: 0.0,
        };
        let rule = |request: Request, method: Method, t_end: f64| {
            let scheme = Scheme::new(&method, 0.0).unwrap();
            request.nodes(&Settings::new(method, t_end, 40), &scheme).unwrap().rule
        };
        let first = rule(request, Method::Bdf1, 1.0);
        assert_ne!(first.nodes, rule(request, Method::Bdf2, 1.0).nodes);
        assert_ne!(first.nodes, rule(Request { error: 1e-4, ..request }, Method::Bdf1, 1.0).nodes);
        assert!(Arc::ptr_eq(&first, &rule(request, Method::Bdf1, 1.0)));
        (2..40).for_each(|t_end| assert_ne!(first.nodes, rule(request, Method::Bdf1, t_end.into()).nodes));
        let again = rule(request, Method::Bdf1, 1.0);
        assert!(!Arc::ptr_eq(&first, &again) && first.nodes == again.nodes);
    }
}
