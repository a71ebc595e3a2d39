//! The evaluations of a survey. They go to the pool if an adaptive table may use them, and a refinement takes those that do
//! not depend on the step only once.

use super::pool::{Recalled, SharedPool};
use crate::error::Result;
use crate::kernel::{Balance, DataShape, Evaluator, Kernel, Probe, Side, Value};
use crate::plan::settings::Settings;
use crate::plan::{Purpose, Surveyor};
use crate::scheme::SpectralPoint;
use num_complex::Complex64;
use std::sync::Arc;

pub(super) struct Viewer<'v> {
    pub settings: &'v Settings,
    pub kernel: &'v dyn Kernel,
    pub surveyor: &'v Surveyor<'v>,
    pub pool: &'v SharedPool,
}

/// What the first evaluations show.
pub(super) struct View {
    pub evaluator: Evaluator,
    /// At the low frequency, and at the centre of any ring.
    pub points: Vec<(SpectralPoint, Probe)>,
    /// The value at the former, for a march, and a copy of it if it is sparse.
    pub low_value: Option<Arc<Value>>,
    pub pattern: Option<Value>,
    /// How far the latter is from the mean over its ring.
    pub noise: f64,
    /// Whether the pool holds enough other evaluations to show the sizes further out.
    pub is_ample: bool,
    /// The values at the modes, if the balance has needed them.
    pub at_modes: Option<Vec<Value>>,
}

impl Viewer<'_> {
    pub fn first_view(&self, data: DataShape, purpose: Purpose, modes: &[Complex64]) -> Result<View> {
        if let Some(view) = self.recalled() {
            return Ok(view);
        }
        let Self { settings, kernel, surveyor, .. } = *self;
        let low = surveyor.low();
        let (mut evaluator, mut value) = Evaluator::new(&settings.resources.ranks, kernel, low.s, data)?;
        let outline = evaluator.outline;
        let at_modes = outline.has_entries().then(|| self.at_modes(&evaluator, modes)).transpose()?;
        let free = if purpose == Purpose::March { Side::Rows } else { Side::Columns };
        // The pool holds all its evaluations under one balance.
        evaluator.balance = match &self.pool.lock().recalled {
            Some(earlier) => earlier.balance.clone(),
            None => at_modes
                .as_ref()
                .and_then(|high| Balance::new([&value, &high[0]], free, outline.properties.symmetric))
                .map(Arc::new),
        };
        let (probe, pattern) = (self.look_at(&evaluator, low.s, &mut value)?, value.copy_if_sparse());
        let low_value = Some(value).filter(|_| purpose == Purpose::March).map(Arc::new);
        let (mut points, mut noise) = (vec![(low, probe)], 0.0);
        if let Some(centre) = surveyor.inner(&outline).into_iter().next() {
            let (probe, ring) =
                (self.probe(&evaluator, centre.s)?, evaluator.probe(kernel, &surveyor.ring(centre.s))?);
            noise = ring.iter().map(|near| near.value - probe.value).sum::<Complex64>().norm()
                / ring.len().max(1) as f64;
            points.push((centre, probe));
        }
        let mut pool = self.pool.lock();
        if pool.lasts() && surveyor.may_adapt(&outline) {
            pool.recalled = Some(Recalled {
                evaluator: evaluator.renewed(),
                balance: evaluator.balance.clone(),
                probes: points.iter().map(|(point, probe)| (point.s, *probe)).collect(),
                low_value: low_value.clone(),
                pattern: pattern.as_ref().and_then(Value::copy_if_sparse),
                noise,
            });
        }
        Ok(View { evaluator, points, low_value, pattern, noise, is_ample: false, at_modes })
    }

    /// That of an earlier run of a refinement, if it suits these steps.
    fn recalled(&self) -> Option<View> {
        let pool = self.pool.lock();
        let earlier =
            pool.recalled.as_ref().filter(|earlier| self.surveyor.may_adapt(&earlier.evaluator.outline))?;
        let points = earlier.probes.iter().map(|&(s, probe)| Some((self.surveyor.recalled(s)?, probe)));
        let (mut evaluator, points) = (earlier.evaluator.renewed(), points.collect::<Option<_>>()?);
        evaluator.balance.clone_from(&earlier.balance);
        let (low_value, pattern) =
            (earlier.low_value.clone(), earlier.pattern.as_ref().and_then(Value::copy_if_sparse));
        Some(View {
            evaluator,
            points,
            low_value,
            pattern,
            noise: earlier.noise,
            is_ample: !pool.is_futile,
            at_modes: None,
        })
    }

    pub fn at_modes(&self, evaluator: &Evaluator, modes: &[Complex64]) -> Result<Vec<Value>> {
        self.settings.resources.afford(evaluator.outline.values((1 + modes.len()) as f64))?;
        evaluator.evaluate(self.kernel, modes)
    }

    pub fn probe(&self, evaluator: &Evaluator, s: Complex64) -> Result<Probe> {
        if !self.surveyor.may_adapt(&evaluator.outline) {
            return Ok(evaluator.probe(self.kernel, &[s])?[0]);
        }
        let mut probe = Probe::default();
        evaluator.stream(self.kernel, &[s], 0..1, 1, |batch| {
            let seen = evaluator.sketches_of(&batch, &[s])?.remove(0);
            probe = seen.0;
            self.pool.lock().add_test(s, seen);
            Ok(())
        })?;
        Ok(probe)
    }

    /// The probe of a `value` that all ranks have.
    pub fn look_at(&self, evaluator: &Evaluator, s: Complex64, value: &mut Value) -> Result<Probe> {
        let outline = &evaluator.outline;
        let look = |value: &Value| {
            // One that is split among the ranks shows no entries.
            if !self.surveyor.may_adapt(outline)
                || outline.has_entries() == matches!(value, Value::Operator(_))
            {
                return value.probe(s);
            }
            let seen @ (probe, _) = value.sketch_of_rows(s, 0, outline.form)?;
            self.pool.lock().add_test(s, seen);
            Ok(probe)
        };
        match &evaluator.balance {
            Some(balance) => balance.show(value, look),
            None => look(value),
        }
    }
}
