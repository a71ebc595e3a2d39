//! The Jacobians `G'` and `F'` at one point, which serve all stages of as many steps as they can.

use crate::error::{Place, Result};
use crate::newton::{RealTerm, Slope, Slopes};
use crate::plan::settings::Settings;

/// Past so many unknowns, a Jacobian by differences of each is put off until the iteration is slow without it.
const PUT_OFF: usize = 100;
pub(super) const MOST_DIFFERENCED: usize = 4096;

/// The entries of a Jacobian that are not zero, row after row.
#[derive(Default)]
pub(super) struct Rows {
    pub entries: Vec<Slope>,
    starts: Vec<usize>,
}

impl Rows {
    pub fn row(&self, i: usize) -> &[Slope] {
        &self.entries[self.starts[i]..self.starts[i + 1]]
    }

    /// `out -= J·x`, at each stage of `d` components.
    #[inline]
    pub fn subtract_product(&self, d: usize, x: &[f64], out: &mut [f64]) {
        for (x, out) in x.chunks_exact(d).zip(out.chunks_exact_mut(d)) {
            self.entries.iter().for_each(|&(i, j, slope)| out[i] -= slope * x[j]);
        }
    }
}

#[derive(Default)]
pub(super) struct Linearisation {
    pub integrand: Rows,
    pub reaction: Rows,
    /// Counts the renewals.
    pub version: usize,
    pub is_due: bool,
    /// Of the step in which they were taken.
    pub length: f64,
    /// Whether a term that would take differences of all unknowns counts as constant.
    pub is_partial: bool,
    slopes: Slopes,
}

/// A term at one time, with its value at `u`.
pub(super) struct Site<'s, 'a> {
    pub term: &'s mut RealTerm<'a>,
    pub value: &'s [f64],
}

impl Linearisation {
    pub fn new<'s, 'a: 's>(d: usize, mut terms: impl Iterator<Item = &'s RealTerm<'a>>) -> Self {
        let is_partial = d > PUT_OFF && terms.any(|term| !term.has_cheap_slopes());
        Self { is_due: true, is_partial, ..Self::default() }
    }

    /// After trouble in a step of this `length`: takes all slopes from now on, if `d` unknowns allow that, and unless shorter
    /// steps are still the cheaper remedy.
    pub fn complete(&mut self, d: usize, length: f64, settings: &Settings) -> Result<()> {
        let is_stiff = !settings.control.is_adaptive || length * (d * d) as f64 <= 2500.0 * settings.t_end;
        if self.is_partial && is_stiff && d <= MOST_DIFFERENCED {
            settings.afford(32.0 * (d * d) as f64)?;
            (self.is_partial, self.is_due) = (false, true);
        }
        Ok(())
    }

    /// Returns the place of a Jacobian that is not finite. Such entries count as zero.
    pub fn renew(
        &mut self,
        sites: [Option<Site<'_, '_>>; 2],
        (t, u): (f64, &[f64]),
        scales: &[f64],
    ) -> Result<Option<Place>> {
        let mut fault = None;
        for (site, Rows { entries, starts }) in
            sites.into_iter().zip([&mut self.integrand, &mut self.reaction])
        {
            entries.clear();
            if let Some(Site { term, value }) =
                site.filter(|own| !self.is_partial || own.term.has_cheap_slopes())
            {
                term.linearise(&[t], u, value, scales, &mut self.slopes)?;
                entries.extend(self.slopes.iter().filter(|entry| entry.2 != 0.0 && entry.2.is_finite()));
                entries.sort_by_key(|entry| entry.0);
                fault = fault.or((!self.slopes.are_finite()).then(|| (term.place)(t)));
            }
            starts.clear();
            starts.resize(u.len() + 1, 0);
            entries.iter().for_each(|entry| starts[entry.0 + 1] += 1);
            (0..u.len()).for_each(|i| starts[i + 1] += starts[i]);
        }
        (self.version, self.is_due) = (self.version + 1, fault.is_some());
        Ok(fault)
    }
}
