//! The adaptive table: it evaluates the kernel until a [search](crate::plan::sampling::Search) finds it resolved.

use super::operators::{StoredOperators, empty_span};
use super::pool::Pool;
use super::setup::{Setup, largest};
use crate::algebra::{norm, peak};
use crate::error::{Error, Result};
use crate::kernel::{Batch, Value};
use crate::plan::resources::Phase;
use crate::plan::sampling::{Fit, Leeway, Next, Rule, Search};
use crate::plan::{Recipe, Scaling, Size, Trial};
use bytemuck::cast_slice;
use faer::Mat;
use num_complex::Complex64;
use std::sync::Arc;

/// A random functional of a matrix is seldom smaller than its norm by more than this.
pub(crate) const UNLUCKY_PROBE: f64 = 4.0;
/// The runs of a refinement may take so many spare evaluations each, as later ones gain by them.
const LASTING_SPARES: usize = 16;
/// The angle in a step, for each stage, that the run with half the steps barely resolves.
const RESOLVED_PER_STAGE: f64 = 0.4;

/// What is held of each evaluation until the rule is known.
#[derive(Clone, Copy)]
pub(crate) enum Holding<'b> {
    /// The table of a march. It is refused if it does not fit.
    Table,
    /// At most so many values.
    Values(usize),
    /// The images of these orthonormal vectors, under at most so many values.
    Images(&'b Arc<Mat<Complex64>>, usize),
}

impl Setup<'_> {
    /// Whether later runs draw on the evaluations of this one.
    pub fn is_refined(&self) -> bool {
        self.pool.lock().lasts()
    }

    /// The values that an adaptive table would try, however much room it had.
    pub fn most_values(&self) -> usize {
        self.recipe.trial.map_or(0, |trial| trial.most_values(self.pool.lock().resolved_with))
    }

    /// For a convolution, whose errors count against the late weights.
    pub fn leeway_of_product(&self) -> Leeway {
        let Self { recipe, sizes, .. } = self;
        let unit =
            largest(sizes, recipe.scaling).min(UNLUCKY_PROBE * self.late_size()) / self.root_of_columns();
        let ends = [sizes[0].0, self.origin[0].0].map(|s| (s, unit / recipe.scaling.factor(s).norm()));
        let level = largest(&sizes[..1], recipe.scaling) / recipe.scaling.factor(ends[1].0).norm();
        self.leeway(ends).of_factor(level)
    }

    /// For a march, which divides by the kernel.
    pub fn leeway_of_march(&self) -> Leeway {
        let least = self.least(Scaling { exponent: 0.0, ..self.recipe.scaling });
        let (Self { recipe, sizes, .. }, (top, at_top)) = (self, self.origin[0]);
        let [low, first] = self.ends(recipe.scaling);
        let of_scaling = (recipe.scaling.factor(top) / recipe.scaling.factor(sizes[0].0)).norm();
        let guess = least * of_scaling * (low / first).min(recipe.survey.weakest_rise.recip());
        let at_low = if recipe.outline.is_scalar() { sizes[0].1 } else { self.least_at_low.unwrap_or(guess) };
        let columns = self.root_of_columns().powi(2).round() as usize;
        self.leeway([(sizes[0].0, at_low), (top, least)]).of_divisor(at_top.size, columns)
    }

    fn leeway(&self, ends: [Size; 2]) -> Leeway {
        let Recipe { budget, lags, survey, outline, .. } = &self.recipe;
        let noise = outline.inexactness().max(survey.noise);
        let leeway = Leeway::new(
            budget.weights,
            (*lags, self.job.settings.step()),
            noise,
            ends.map(|(s, unit)| (s.norm(), unit)),
        );
        let resolved = RESOLVED_PER_STAGE * self.job.scheme.stages() as f64 / self.job.settings.step();
        if self.is_refined() { leeway.of_refinement(resolved) } else { leeway }
    }

    /// Tries the adaptive rule, if the recipe has it. Afterwards the recipe has either that, or its planned rule alone.
    /// A table that is held as a span is returned.
    pub fn follow(
        &mut self,
        leeway: Leeway,
        holding: Holding<'_>,
    ) -> Result<Option<Box<dyn StoredOperators>>> {
        let outcome = self.try_following(leeway, holding);
        self.recipe.trial = None;
        outcome
    }

    fn try_following(
        &mut self,
        leeway: Leeway,
        holding: Holding<'_>,
    ) -> Result<Option<Box<dyn StoredOperators>>> {
        let (shared, before) = (self.pool.clone(), self.evaluator.count());
        let (pool, settings) = (&mut *shared.lock(), self.job.settings);
        let Some(trial) = self.recipe.trial.filter(|_| !pool.is_futile) else { return Ok(None) };
        let contour = match self.recipe.fitted_contour(settings, self.job.scheme, &trial) {
            Err(Error::Memory { .. }) => return Ok(None),
            contour => contour?,
        };
        if trial.is_spanned && pool.span.is_none() {
            pool.span = Some(empty_span(&settings.resources.ranks, &self.recipe.outline));
        }
        // A span is too coarse for the planned rule, so its nodes would save nothing.
        let (planned, spares) = match pool.span {
            Some(_) => (&[][..], usize::MAX),
            None if pool.lasts() => (&self.recipe.rule.nodes[..], trial.spares.max(LASTING_SPARES)),
            None => (&self.recipe.rule.nodes[..], trial.spares),
        };
        let duration = self.recipe.lags as f64 * settings.step();
        let mut search = Search::new(&contour, duration, leeway, planned, spares);
        search.progress = std::mem::take(&mut pool.progress);
        let fit = Follower { setup: self, pool, search: &mut search, trial, holding }.run()?;
        let bound = search.leeway.loosest();
        pool.progress = search.progress;
        let spent = self.evaluator.count() - before;
        let Some(fit) = fit else {
            log::info!(
                "the adaptive table ends unresolved after {spent} evaluations; completing the planned one"
            );
            pool.is_futile |= pool.span.is_some();
            pool.release(&self.recipe.rule.nodes);
            let reused = pool.held_among(&self.recipe.rule.nodes, 0..self.recipe.rule.nodes.len()).len();
            self.recipe.evaluations += spent - (reused * self.recipe.outline.calls_per_value).min(spent);
            return Ok(None);
        };
        log::info!("{spent} evaluations have resolved the kernel, and {} are its nodes", fit.nodes.len());
        pool.resolved_with = pool.held();
        let span = pool.span.as_ref().map(|span| (span.table(&pool.places_in_span(&fit.nodes)), span.size()));
        let rule = Rule { bound, ..fit.rule(&contour.frequencies) };
        self.recipe.adopt(contour, rule, span.as_ref().map(|span| span.1), self.evaluator.count());
        pool.release(&self.recipe.rule.nodes);
        Ok(span.map(|span| span.0))
    }
}

struct Follower<'f, 'c> {
    setup: &'f Setup<'f>,
    pool: &'f mut Pool,
    search: &'f mut Search<'c>,
    trial: Trial,
    holding: Holding<'f>,
}

impl Follower<'_, '_> {
    fn run(mut self) -> Result<Option<Fit>> {
        let Setup { evaluator, recipe, job, .. } = self.setup;
        let room = match self.holding {
            Holding::Table => usize::MAX,
            Holding::Values(room) | Holding::Images(_, room) => room,
        };
        let most = room.min(self.trial.most_values(self.pool.resolved_with));
        let (mut resolved, total) = (None, most.min(recipe.rule.nodes.len() + self.trial.spares));
        self.fill_span()?;
        loop {
            let mut next = match resolved.take() {
                Some(fit) => Next::Resolved(fit),
                None => self.search.next(&self.pool.samples, evaluator.nodes_at_once()),
            };
            if let Next::Resolved(fit) = next {
                let Some(s) = self.lacking_in_span(&fit) else { return Ok(Some(fit)) };
                (resolved, next) = (Some(fit), Next::Evaluate(vec![s]));
            }
            let Next::Evaluate(frequencies) = next else { return Ok(None) };
            let held = self.pool.held();
            if frequencies.is_empty()
                || held + frequencies.len() > most
                || self.search.progress.work > self.trial.most_work
            {
                self.pool.is_futile = true;
                return Ok(None);
            }
            job.settings.resources.report(Phase::Evaluating, held.min(total), total)?;
            self.afford(held + frequencies.len())?;
            self.evaluate(&frequencies)?;
        }
    }

    /// Refuses a table of so many values, if it does not fit.
    fn afford(&self, values: usize) -> Result<()> {
        let Setup { recipe, job, .. } = self.setup;
        let held = match (self.holding, &self.pool.span) {
            (Holding::Table, Some(span)) => recipe.outline.stored(span.size()),
            (Holding::Table, None) => recipe.outline.held(values as f64),
            _ => return Ok(()),
        };
        recipe.afford_march(&job.settings.resources, held)
    }

    fn evaluate(&mut self, frequencies: &[Complex64]) -> Result<()> {
        let Setup { evaluator, recipe, job, .. } = self.setup;
        evaluator.stream(job.kernel, frequencies, 0..frequencies.len(), recipe.outline.batch(1), |batch| {
            let seen = evaluator.sketches_of(&batch, frequencies)?;
            let Batch { round, first, mut values, .. } = batch;
            if let Holding::Images(vectors, _) = self.holding {
                let on_vectors = |k: usize, value: &Value| value.on_span_of(frequencies[first + k], vectors);
                let ranks = &job.settings.resources.ranks;
                values = ranks.share(evaluator.each(&values, vectors.ncols(), on_vectors))?;
            }
            let mut values = values.into_iter();
            for (k, seen) in round.zip(seen) {
                self.pool.add_value(frequencies[k], seen, if k < first { None } else { values.next() });
            }
            self.fill_span()
        })
    }

    /// Moves the values that are held whole into the span, if there is one.
    fn fill_span(&mut self) -> Result<()> {
        let Some(mut span) = self.pool.span.take() else { return Ok(()) };
        while let Some((sample, batch)) =
            self.pool.next_for_span(span.count(), self.setup.evaluator.local_rows())
        {
            let sample = &self.pool.samples[sample];
            span.add(batch, self.search.leeway.of_storage(sample.s, sample.size()))?;
        }
        self.pool.span = Some(span);
        Ok(())
    }

    /// The frequency at which the span misses most of the `fit`, if that is more than it may.
    fn lacking_in_span(&mut self, fit: &Fit) -> Option<Complex64> {
        let remainders = self.pool.span.as_ref()?.remainders(&self.pool.places_in_span(&fit.nodes));
        let (points, samples) = (&mut self.search.others, &self.pool.samples);
        points.retain(|s| samples.iter().all(|sample| sample.s != *s));
        let [missed, sizes] = [remainders, fit.sketches(samples)].map(|at_nodes| {
            let values = fit.rule(points).interpolate(at_nodes.as_ref());
            let at = |f: usize| Vec::from_iter(values[f..].iter().copied().step_by(points.len()));
            Vec::from_iter((0..points.len()).map(|f| norm(cast_slice(&at(f)))))
        });
        let excess = |f: usize| missed[f] / self.search.leeway.of_storage(points[f], sizes[f]);
        let excesses = Vec::from_iter((0..points.len()).map(excess));
        let worst = peak(&excesses);
        log::debug!("the span misses {worst:.1e} of its leeway");
        excesses.iter().position(|&excess| excess == worst && worst > 1.0).map(|f| points[f])
    }
}
