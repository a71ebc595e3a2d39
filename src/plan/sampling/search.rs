//! Where an adaptive table evaluates next, and when it stops.
//!
//! It evaluates where the [fit](super::fit) and its rival differ most. A node of the planned rule takes the place of that
//! frequency if they differ there too, so that little is lost if that rule must be completed after all. Those nodes lie
//! too far from the axis to see a late echo. So once the two agree on the whole contour, spare evaluations on the contour
//! itself must confirm them.

use super::fit::{Fit, Sample};
use super::leeway::Leeway;
use crate::algebra::{noise, norm, peak, product, view};
use crate::scheme::Contour;
use bytemuck::cast_slice;
use num_complex::Complex64;
use std::iter::successors;

/// The spare evaluations that confirm a fit: where it is most in doubt, and in two gaps among the others.
pub(crate) const CONFIRMATIONS: usize = 3;
/// The first nodes are these quantiles of the candidates, by their modulus.
const SEEDS: [f64; 4] = [0.1, 0.25, 0.45, 0.8];
/// A round adds one evaluation for so many before it. Single ones leave threads idle, so they are taken only once the
/// fit is within so many times its leeway.
const PER_NEW_EVALUATION: usize = 16;
const FEWEST_IN_ROUND: usize = 2;
const NEARLY: f64 = 100.0;
/// The evaluations of a round keep this share of their modulus apart, where they can.
const APART: f64 = 0.3;
/// A planned node serves if it has this share of the largest doubt.
const PLANNED_SHARE: f64 = 0.03;
/// So many points of the contour are candidates, and so many planned nodes. The first ones lie at this ratio.
const CANDIDATES: usize = 900;
const GRADING: f64 = 1.25;
/// A rival errs several times as much as the fit, so they may differ by so many times the leeway.
const MOST_DOUBT: f64 = 2.0;
/// The functionals that measure a doubt.
const FUNCTIONALS: usize = 6;
/// Evaluations beyond so many times the contour's largest frequency say nothing of it.
const REACH: f64 = 1.3;

pub(crate) enum Next {
    Evaluate(Vec<Complex64>),
    Resolved(Fit),
    /// The planned rule must be completed.
    Unresolved,
}

/// What one search hands to the next on the same evaluations.
#[derive(Default)]
pub(crate) struct SearchProgress {
    /// Those of the latest fit.
    nodes: Vec<usize>,
    /// The multiplications of all fits.
    pub work: f64,
}

pub(crate) struct Search<'c> {
    contour: &'c Contour,
    duration: f64,
    pub leeway: Leeway,
    /// The frequencies that may still be evaluated: the planned rule's, and others.
    planned: Vec<Complex64>,
    pub others: Vec<Complex64>,
    /// Whether a node of that rule is left, if it has any.
    has_plan: bool,
    /// The others that may still be taken.
    spares: usize,
    pub progress: SearchProgress,
    /// The fit that the last evaluations were to confirm.
    on_probation: Option<Fit>,
}

impl<'c> Search<'c> {
    /// For a `contour` of weights that last for this `duration`, with so many `spares` beside the `planned` nodes.
    pub fn new(
        contour: &'c Contour,
        duration: f64,
        leeway: Leeway,
        planned: &[Complex64],
        spares: usize,
    ) -> Self {
        let branches = contour.frequencies.chunks(contour.points);
        let others = branches.flat_map(|branch| thinned(branch, CANDIDATES / contour.stages)).collect();
        let (has_plan, planned) = (!planned.is_empty(), thinned(planned, CANDIDATES));
        Self {
            contour,
            duration,
            leeway,
            planned,
            others,
            has_plan,
            spares,
            progress: SearchProgress::default(),
            on_probation: None,
        }
    }

    /// After these `samples`, which end with those that were last asked for. So many can be evaluated `at_once`.
    pub fn next(&mut self, samples: &[Sample], at_once: usize) -> Next {
        let is_new = |s: &Complex64| samples.iter().all(|sample| sample.s != *s);
        self.planned.retain(is_new);
        self.others.retain(is_new);
        self.leeway = self.leeway.given(samples.iter().map(|sample| (sample.s, sample.size())));
        let reach =
            REACH * self.others.iter().chain(&self.planned).fold(0f64, |reach, s| reach.max(s.norm()));
        let is_outside = |sample: &Sample| !sample.is_held && sample.s.re < self.contour.frequencies[0].re;
        let leeways = Vec::from_iter(samples.iter().map(|sample| match sample.s.norm() <= reach {
            true if is_outside(sample) => self.leeway.of_extrapolation(sample.s, sample.size()),
            true => self.leeway.of_fit(sample.s, sample.size()),
            false => f64::INFINITY,
        }));
        if let Some(fit) = self.on_probation.take() {
            let latest = Vec::from_iter(samples.len() - CONFIRMATIONS..samples.len());
            if peak(&fit.misses(samples, &leeways, &latest)) <= 1.0 {
                return Next::Resolved(fit);
            }
        }
        let held =
            samples.iter().zip(&leeways).filter(|(sample, leeway)| sample.is_held && leeway.is_finite());
        let held = held.count();
        if self.spares < CONFIRMATIONS
            || self.others.len() < CONFIRMATIONS
            || (self.has_plan && self.planned.is_empty())
        {
            return Next::Unresolved;
        } else if held < SEEDS.len() {
            return Next::Evaluate(self.seeds());
        }
        let SearchProgress { nodes, work } = &mut self.progress;
        nodes.retain(|&k| samples[k].is_held && leeways[k].is_finite());
        let fit = Fit::new(samples, &leeways, std::mem::take(nodes), self.duration);
        (*nodes, *work) = (fit.nodes.clone(), *work + fit.work);
        let candidates = [&self.planned[..], &self.others].concat();
        let mut doubts = self.doubts(&fit, samples, &candidates);
        // A test that is missed, and cannot become a node, asks for one beside it.
        for &(k, misfit) in fit.misfits.iter().filter(|&&(k, misfit)| !samples[k].is_held && misfit > 1.0) {
            let distance = |&c: &usize| apart(candidates[c], samples[k].s);
            let nearest = (0..candidates.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
            nearest.inspect(|&c| doubts[c] = doubts[c].max(misfit));
        }
        let (misfit, doubt) = (
            fit.misfits.iter().fold(0f64, |most, test| most.max(test.1)),
            peak(&doubts[self.planned.len()..]),
        );
        log::debug!(
            "{} of {held} values are nodes, with the misfit {misfit:.1e} and the doubt {doubt:.1e}",
            fit.nodes.len()
        );
        if misfit <= 1.0 && doubt <= MOST_DOUBT {
            // A pole of the fit may lie between two candidates.
            let everywhere = self.doubts(&fit, samples, &self.contour.frequencies);
            let unseen = |&f: &usize| is_new(&self.contour.frequencies[f]);
            let worst =
                (0..everywhere.len()).filter(unseen).max_by(|&a, &b| everywhere[a].total_cmp(&everywhere[b]));
            let Some((s, doubt)) = worst.map(|f| (self.contour.frequencies[f], everywhere[f])) else {
                return Next::Unresolved;
            };
            if doubt <= MOST_DOUBT {
                return Next::Evaluate(self.confirmations(fit, samples, s));
            }
            self.others.push(s);
            doubts.push(doubt);
        }
        let count =
            if doubt.max(misfit) < NEARLY { 1 } else { (held / PER_NEW_EVALUATION).max(FEWEST_IN_ROUND) };
        Next::Evaluate(self.most_doubted(doubts, count.max(at_once)))
    }

    fn seeds(&self) -> Vec<Complex64> {
        let mut candidates = if self.has_plan { &self.planned } else { &self.others }.clone();
        candidates.sort_by(|a, b| a.norm().total_cmp(&b.norm()));
        let mut seeds =
            Vec::from(SEEDS.map(|quantile| candidates[(quantile * candidates.len() as f64) as usize]));
        seeds.dedup();
        seeds
    }

    /// How far the `fit` is from its rival at the `points`, over the leeway there.
    fn doubts(&self, fit: &Fit, samples: &[Sample], points: &[Complex64]) -> Vec<f64> {
        let mut sketches = fit.sketches(samples);
        if sketches.ncols() > FUNCTIONALS {
            let mix = noise(sketches.ncols() * FUNCTIONALS, 12);
            sketches = product(sketches.as_ref(), view(&mix, sketches.ncols(), FUNCTIONALS))
                * faer::Scale((FUNCTIONALS as f64).sqrt().recip());
        }
        let [ours, theirs] = [fit.rule(points), fit.rule_with(&fit.rival, points)]
            .map(|rule| rule.interpolate(sketches.as_ref()));
        let doubt = |(f, &s): (usize, &Complex64)| {
            let (mut value, mut gap) = ([Complex64::ZERO; FUNCTIONALS], [Complex64::ZERO; FUNCTIONALS]);
            for (j, k) in (f..ours.len()).step_by(points.len()).enumerate() {
                (value[j], gap[j]) = (ours[k], ours[k] - theirs[k]);
            }
            peak(&[norm(cast_slice(&gap)) / self.leeway.of_fit(s, norm(cast_slice(&value)))])
        };
        points.iter().enumerate().map(doubt).collect()
    }

    /// Up to so many candidates, by their `doubts`.
    fn most_doubted(&mut self, mut doubts: Vec<f64>, count: usize) -> Vec<Complex64> {
        let (candidates, mut chosen) = ([&self.planned[..], &self.others].concat(), Vec::new());
        doubts.iter_mut().for_each(|doubt| *doubt = doubt.clamp(f64::MIN_POSITIVE, f64::MAX));
        for _ in 0..count {
            let worst = |end: usize| {
                (0..end).filter(|&k| doubts[k] >= 0.0).max_by(|&a, &b| doubts[a].total_cmp(&doubts[b]))
            };
            let Some(of_all) = worst(candidates.len()) else { break };
            let is_thrifty =
                |&k: &usize| doubts[k] >= PLANNED_SHARE * doubts[of_all] || self.spares <= CONFIRMATIONS;
            let pick = worst(self.planned.len()).filter(is_thrifty).unwrap_or(of_all);
            if pick >= self.planned.len() {
                let Some(left) = self.spares.checked_sub(1) else { break };
                self.spares = left;
            }
            let s = candidates[pick];
            for (doubt, other) in doubts.iter_mut().zip(&candidates).filter(|(doubt, _)| **doubt >= 0.0) {
                let distance = apart(*other, s) / (APART * s.norm());
                *doubt = if distance == 0.0 { -1.0 } else { *doubt * distance.min(1.0).powi(4) };
            }
            chosen.push(s);
        }
        chosen
    }

    /// The `doubted` frequency, the widest gap among the evaluations, and the widest for its frequency and leeway.
    fn confirmations(&mut self, fit: Fit, samples: &[Sample], doubted: Complex64) -> Vec<Complex64> {
        let mut chosen = vec![doubted];
        for is_weighted in [false, true] {
            let gap = |&s: &Complex64| {
                // About `1/ln|B|`, for the Blaschke product of all evaluations.
                let known = samples.iter().map(|sample| sample.s).chain(chosen.iter().copied());
                let crowding: f64 = known.map(|a| (s.re / apart(s, a)) * (a.re / apart(s, a))).sum();
                let nearest = samples.iter().min_by(|a, b| apart(a.s, s).total_cmp(&apart(b.s, s)));
                // Crowding falls like `1/|s|²`, so low frequencies would never be chosen without that factor.
                let weight = |near: &Sample| self.leeway.of_fit(s, near.size()) * s.norm_sqr();
                (-crowding.ln() - nearest.filter(|_| is_weighted).map_or(1.0, weight).ln(), s)
            };
            chosen.extend(
                self.others.iter().map(gap).max_by(|a, b| a.0.total_cmp(&b.0)).map(|widest| widest.1),
            );
        }
        (self.spares, self.on_probation) = (self.spares - CONFIRMATIONS, Some(fit));
        chosen
    }
}

/// About `count` of the `frequencies`, and more of the first, which are the lowest.
fn thinned(frequencies: &[Complex64], count: usize) -> Vec<Complex64> {
    let stride = frequencies.len().div_ceil(count).max(1);
    let next = |&k: &usize| Some(k + (((GRADING - 1.0) * k as f64) as usize).clamp(1, stride));
    successors(Some(0), next).map_while(|k| frequencies.get(k).copied()).collect()
}

/// The distance from one frequency to another or its conjugate.
fn apart(a: Complex64, b: Complex64) -> f64 {
    (a.re - b.re).hypot(a.im.abs() - b.im.abs())
}
