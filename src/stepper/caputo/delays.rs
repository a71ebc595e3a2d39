//! Constant delays, by the method of steps: `u(t - delay)` is interpolated from the steps that are finished.
//!
//! If `u` jumps at the start, `g` jumps one delay later, and samples of a jump are only first order. So the first sample
//! after it, or each stage of that step, takes the share of the jump that makes the quadrature exact for it.

use crate::algebra::number::Number;
use crate::algebra::{Interpolant, add_scaled, all_finite, lagrange};
use crate::error::{CallbackError, Error, Place, Result, require};
use crate::newton::{Callback, RealTerm};
use crate::plan::origin::Origin;
use crate::plan::settings::{Settings, Start};
use crate::scheme::Scheme;
use crate::stepper::problem::Prehistory;
use crate::stepper::solution::Solution;
use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

/// Times that differ by less than this share of them are the same.
const ROUNDING: f64 = 1e-13;
/// As many as the steps that starting corrections solve together.
const COUPLED_STEPS: f64 = 11.0;

pub(super) type Shared<'a> = Rc<RefCell<Delays<'a>>>;

pub(super) struct Delays<'a> {
    delays: Vec<f64>,
    prehistory: Prehistory<'a>,
    origin: Origin,
    /// In real numbers.
    dimension: usize,
    parts: usize,
    /// The solution so far, at all stages, and on the finer grids of the start.
    times: Vec<f64>,
    values: Vec<f64>,
    /// The delayed values at the latest few times, which Newton's method asks for again and again.
    recent: VecDeque<(f64, Vec<f64>)>,
    /// Times, with the delay whose jump `g` takes a further share of there, and that share.
    shares: Vec<(f64, usize, f64)>,
}

impl<'a> Delays<'a> {
    pub fn new<T: Number>(
        settings: &Settings,
        delays: Vec<f64>,
        prehistory: Prehistory<'a>,
        initial: &[T],
    ) -> Result<Shared<'a>> {
        let step = settings.step();
        let shortest = delays.iter().copied().fold(f64::INFINITY, f64::min);
        let least = if let Start::Exponents(_) = settings.start { COUPLED_STEPS } else { 1.0 };
        require(shortest >= least * step * (1.0 - ROUNDING), "steps", || {
            let needed = (least * settings.t_end / shortest).ceil();
            format!("the step {step} is too long for the delay {shortest}; take at least {needed} steps")
        })?;
        let (values, parts) = (bytemuck::cast_slice(initial).to_vec(), T::PARTS);
        let (origin, dimension, times, recent) = (settings.origin, values.len(), vec![0.0], VecDeque::new());
        Ok(Rc::new(RefCell::new(Self {
            delays,
            prehistory,
            origin,
            dimension,
            parts,
            times,
            values,
            recent,
            shares: Vec::new(),
        })))
    }

    /// The user's `term`, as one of `u(t)` alone. Unlike it, the result takes the time since the origin.
    pub fn supply(shared: &Shared<'a>, term: RealTerm<'a>) -> RealTerm<'a> {
        fn wrap<'a, Out: ?Sized + 'a>(shared: &Shared<'a>, mut own: Callback<'a, Out>) -> Callback<'a, Out> {
            let (shared, mut arguments) = (shared.clone(), Vec::new());
            Box::new(move |t, u, out| {
                let mut delays = shared.borrow_mut();
                delays.arguments(t, u, &mut arguments)?;
                own(delays.origin.at(t), &arguments, out)
            })
        }
        let function = term.function.map(|mut own| {
            let (shared, mut arguments) = (shared.clone(), Vec::new());
            Box::new(move |t, u: &[f64], out: &mut [f64]| {
                shared.borrow_mut().evaluate(&mut own, t, u, &mut arguments, out)
            }) as Callback<'a>
        });
        let (jacobian, entries) =
            (term.jacobian.map(|own| wrap(shared, own)), term.entries.map(|own| wrap(shared, own)));
        RealTerm { function, jacobian, entries, ..term }
    }

    fn evaluate(
        &mut self,
        g: &mut Callback<'_>,
        t: f64,
        u: &[f64],
        arguments: &mut Vec<f64>,
        out: &mut [f64],
    ) -> Result<(), CallbackError> {
        let (d, time) = (self.dimension, self.origin.at(t));
        self.arguments(t, u, arguments)?;
        g(time, arguments, out)?;
        for index in 0..self.shares.len() {
            let (at, k, share) = self.shares[index];
            if (t - at).abs() > ROUNDING * t {
                continue;
            }
            let (mut before, mut value) = (Vec::new(), vec![0.0; d]);
            self.append_value(self.delays[k], self.delays[k], &mut before)?;
            for (side, weight) in [(&self.values[..d], share), (&before[..], -share)] {
                let mut arguments = arguments.clone();
                arguments[(k + 1) * d..][..d].copy_from_slice(side);
                g(time, &arguments, &mut value)?;
                add_scaled(out, weight, &value);
            }
        }
        Ok(())
    }

    /// Writes `u`, and then each delayed value.
    fn arguments(&mut self, t: f64, u: &[f64], out: &mut Vec<f64>) -> Result<()> {
        out.clear();
        out.extend(u);
        if let Some((_, known)) = self.recent.iter().find(|(time, _)| *time == t) {
            out.extend(known);
            return Ok(());
        }
        (0..self.delays.len()).try_for_each(|k| self.append_value(t, self.delays[k], out))?;
        self.recent.truncate(crate::scheme::MAX_STAGES);
        self.recent.push_front((t, out[u.len()..].to_vec()));
        Ok(())
    }

    /// Appends `u(t - delay)`. At the start that is the limit from before.
    fn append_value(&mut self, t: f64, delay: f64, out: &mut Vec<f64>) -> Result<()> {
        let (d, time, start) = (self.dimension, t - delay, out.len());
        if time <= ROUNDING * t {
            let time = time.min(-f64::EPSILON * delay);
            let (place, own) = (Place::Data(time), self.origin.at(time).min(self.origin.t0.next_down()));
            (self.prehistory)(own, out).map_err(Error::callback(place))?;
            if out.len() != start + d {
                let expected = format!("a prehistory of {} components", d / self.parts);
                return Err(Error::shape(place, expected, (out.len() - start) / self.parts));
            }
            return if all_finite(&out[start..]) { Ok(()) } else { Err(Error::NotFinite { place }) };
        }
        // Only rounding, and the trials that choose the start, go past the finished steps.
        match self.times.partition_point(|&known| known < time) {
            next if next == self.times.len() => out.extend(&self.values[self.values.len() - d..]),
            next if self.times[next] - time <= ROUNDING * t => out.extend(&self.values[next * d..][..d]),
            next => out.extend((0..d).map(|i| {
                Interpolant::new(&self.times, |k| self.values[k * d + i], next - 1, time).values([time])[0]
            })),
        }
        Ok(())
    }

    /// The last step up to the `latest` at which a run can take over from its start. It needs smooth steps around, which
    /// the first two multiples of a delay are not.
    pub fn smooth_step(&self, step: f64, latest: usize) -> usize {
        let breaks = self.delays.iter().flat_map(|delay| [delay / step, 2.0 * delay / step]);
        let is_smooth = |&n: &usize| breaks.clone().all(|at| !(n as f64 - 5.0..n as f64 + 6.0).contains(&at));
        (latest.div_ceil(4)..=latest).rev().find(is_smooth).unwrap_or(latest)
    }

    /// Turns to a march that has its first steps up to the time `given`. Returns how many it may take at a time.
    pub fn begin(&mut self, settings: &Settings, scheme: &Scheme, given: f64) -> usize {
        let (kept, step) = (self.times.partition_point(|&t| t <= given * (1.0 + ROUNDING)), settings.step());
        self.times.truncate(kept);
        self.values.truncate(kept * self.dimension);
        let of_delay = |(k, &delay): (usize, &f64)| {
            shares_of_jump(scheme, delay / step).into_iter().map(move |(at, share)| (at * step, k, share))
        };
        self.shares = self.delays.iter().enumerate().flat_map(of_delay).collect();
        // Half a delay leaves the interpolation neighbours on both sides.
        self.delays
            .iter()
            .map(|delay| (0.5 * delay / step) as usize)
            .min()
            .unwrap_or(1)
            .clamp(1, settings.steps)
    }

    /// Takes the steps of the `solution` from the grid point `first` on.
    pub fn record(&mut self, solution: &Solution, first: usize) {
        self.recent.clear();
        let (d, offsets, step) = (solution.width, &solution.offsets, solution.time(1));
        for n in first..solution.len() {
            let stages = solution.stages[(n - 1) * offsets.len() * d..].chunks_exact(d).zip(offsets);
            let inside = stages.filter(|(_, offset)| (1e-3..0.999).contains(*offset));
            for (u, t) in inside
                .map(|(u, offset)| (u, solution.time(n - 1) + offset * step))
                .chain([(solution.at(n), solution.time(n))])
            {
                if t > self.times[self.times.len() - 1] {
                    self.times.push(t);
                    self.values.extend(&u[..self.dimension]);
                }
            }
        }
    }
}

/// What the samples near a unit jump at `position` must take beyond their value, with theirs. Positions are in steps.
fn shares_of_jump(scheme: &Scheme, position: f64) -> Vec<(f64, f64)> {
    let is_on_grid = (position - position.round()).abs() <= ROUNDING * position;
    let (start, theta) =
        if is_on_grid { (position.round(), 0.0) } else { (position.floor(), position.fract()) };
    let (offsets, weights) = (scheme.offsets(), scheme.quadrature());
    if scheme.multistep().is_some() {
        return vec![(start + 1.0, 0.5 - theta)];
    } else if is_on_grid {
        // A time that ends one step and begins the next serves both.
        let share = if offsets.contains(&1.0) { 0.5 } else { 1.0 };
        return Vec::from_iter(offsets.contains(&0.0).then_some((start, share)));
    }
    // The method's own rule integrates its Lagrange polynomials, on any interval.
    let of_stage = |(j, &offset): (usize, &f64)| {
        let after =
            offsets.iter().zip(weights).map(|(c, b)| b * lagrange(offsets, j, theta + (1.0 - theta) * c));
        let share =
            (1.0 - theta) * after.sum::<f64>() / weights[j] - f64::from(offset > theta + ROUNDING * position);
        let is_shared = offset.fract() == 0.0 && offsets.contains(&(1.0 - offset));
        (start + offset, if is_shared { 0.5 * share } else { share })
    };
    offsets.iter().enumerate().map(of_stage).filter(|(_, share)| share.is_finite()).collect()
}
