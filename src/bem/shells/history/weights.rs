//! The weights of shells, from the solver's quadrature.

use super::balance::Balance;
use super::balanced::BalancedHistory;
use super::passes::{Bands, Passes, Shelled};
use super::signals::Band;
use crate::Error;
use crate::bem::numeric::peak;
use crate::faer::Mat;
use crate::toolkit::{FamilyWeights, Quadrature, map_all};
use std::sync::Arc;

fn bands(shells: Arc<dyn Shelled>, quadrature: &Quadrature<'_>) -> Result<Arc<Bands>, Error> {
    let &Quadrature { steps, stages, parts, is_march, low, cutoff, .. } = quadrature;
    let (rule, size) = ((quadrature.rule)(false)?, peak(bytemuck::cast_slice(&shells.scalars(low))));
    let band = |term: usize| {
        let mut weights = rule(&|s| shells.scalar(term, s))?;
        if is_march {
            weights[..stages * stages].fill(0.0);
        }
        Ok(Band::new(&weights, stages, cutoff * size))
    };
    let bands = map_all(0..shells.terms(), usize::MAX, band).into_iter().collect::<Result<_, Error>>()?;
    Ok(Arc::new(Bands { shells, bands, steps, stages, parts }))
}

pub(in crate::bem) fn discretise(
    shells: Arc<dyn Shelled>,
    quadrature: &Quadrature<'_>,
) -> Result<FamilyWeights, Error> {
    let bands = bands(shells, quadrature)?;
    Ok(Box::new(move || Box::new(Passes::new(bands.clone()))))
}

/// For a march with real data that keeps a `balance`. Only the first `rank` has the weights of that.
pub(in crate::bem) fn discretise_balanced(
    shells: Arc<dyn Shelled>,
    balance: Arc<Balance>,
    rank: usize,
    quadrature: &Quadrature<'_>,
) -> Result<FamilyWeights, Error> {
    let (rule, m, terms) = ((quadrature.rule)(true)?, quadrature.stages, shells.terms());
    let memory = shells.properties().declared_memory().expect("shells declare their memory");
    let of_term = |term: usize| match rank {
        0 => rule(&Balance::remainder(|s| shells.scalar(term, s), memory)),
        _ => Ok(vec![0.0; m * m]),
    };
    let all = map_all(0..terms, usize::MAX, of_term).into_iter().collect::<Result<Vec<_>, _>>()?;
    let weights =
        Mat::from_fn(all[0].len() / m - m, m * terms, |i, j| all[j % terms][(i + m) * m + j / terms]);
    let (weights, bands) = (Arc::new(weights), bands(shells, quadrature)?);
    Ok(Box::new(move || {
        Box::new(BalancedHistory::new(Passes::new(bands.clone()), balance.clone(), weights.clone(), m))
    }))
}
