//! The weights of shells, from the solver's quadrature.

use super::balance::Balance;
use super::balanced::BalancedHistory;
use super::passes::{Pass, Passes, Schedule};
use super::signals::Band;
use crate::bem::numeric::peak;
use crate::faer::Mat;
use crate::kernels::Family;
use crate::toolkit::{FamilyWeights, Quadrature, map_all};
use crate::{Complex64, Error};
use std::sync::Arc;

/// Terms whose scalars are of like size, and listed by how late they act.
pub(in crate::bem::shells) trait Shelled: Family {
    /// `f_k(s)` for this `term`.
    fn scalar(&self, term: usize, s: Complex64) -> Complex64;

    fn scalars(&self, s: Complex64) -> Vec<Complex64> {
        (0..self.terms()).map(|term| self.scalar(term, s)).collect()
    }

    /// What a [`Balance`] takes of a `term`'s scalar.
    fn remainder(&self, term: usize) -> impl Fn(Complex64) -> Complex64 + Sync {
        let memory = self.properties().declared_memory().expect("shells declare their memory");
        Balance::remainder(move |s| self.scalar(term, s), memory)
    }
}

/// The `pass` serves so many `copies` of its matrices. A march with real data may keep a `balance`, of which only the first
/// rank has the weights.
pub(in crate::bem::shells) fn discretise(
    shells: &impl Shelled,
    (pass, copies): (Arc<dyn Pass>, usize),
    balance: Option<(Arc<Balance>, usize)>,
    quadrature: &Quadrature<'_>,
) -> Result<FamilyWeights, Error> {
    let (&Quadrature { stages: m, is_march, low, cutoff, .. }, terms) = (quadrature, shells.terms());
    let (rule, size) = ((quadrature.rule)(false)?, peak(bytemuck::cast_slice(&shells.scalars(low))));
    let band = |term: usize| {
        let mut weights = rule(&|s| shells.scalar(term, s))?;
        if is_march {
            weights[..m * m].fill(0.0);
        }
        Ok(Band::new(&weights, m, cutoff * size))
    };
    let bands = map_all(0..terms, usize::MAX, band).into_iter().collect::<Result<_, Error>>()?;
    let shape = (shells.shape().0 / copies, shells.shape().1 / copies);
    let schedule = Arc::new(Schedule::new((pass, copies), shape, bands, quadrature));
    let Some((balance, rank)) = balance else {
        return Ok(Box::new(move || Box::new(Passes::new(schedule.clone()))));
    };
    let rule = (quadrature.rule)(true)?;
    let of_term = |term: usize| if rank == 0 { rule(&shells.remainder(term)) } else { Ok(vec![0.0; m * m]) };
    let all = map_all(0..terms, usize::MAX, of_term).into_iter().collect::<Result<Vec<_>, _>>()?;
    let weights = Arc::new(Mat::from_fn(all[0].len() / m - m, m * terms, |i, j| {
        all[j % terms][(i + m) * m + j / terms]
    }));
    Ok(Box::new(move || {
        Box::new(BalancedHistory::new(
            Passes::new(schedule.clone()),
            balance.clone(),
            weights.clone(),
            (m, copies),
        ))
    }))
}
