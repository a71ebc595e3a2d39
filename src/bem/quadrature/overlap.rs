//! Faces that lie on each other, or nearly.
//!
//! Opposite densities on two faces a gap `g` apart have the energy `g` per area, and radiate next to
//! nothing. Where `g` is below the quadrature's error, V is no longer positive, and a march grows. So
//! one face of each such pair gets the missing energy: `(g* - g)·area` is added to its diagonal
//! entry. The other face holds the boundary condition, and the field changes by less than moving a
//! wall by `g*/4` would change it.

use crate::Ranks;

/// `g*` over the triangle's size. The first keeps V positive for real `s`. The second also covers
/// the larger errors at frequencies that the mesh cannot resolve, and keeps a march stable.
pub(in crate::bem) const POSITIVE: f64 = 4e-5;
pub(in crate::bem) const STABLE: f64 = 1e-2;

/// The share of a triangle that must be covered. Less leaves enough energy on the rest.
const COVERED: f64 = 0.9;

/// The part of one triangle that lies over another, within the gap that [`STABLE`] allows.
#[derive(Clone, Copy, Default)]
pub(in crate::bem) struct Overlap {
    pub area: f64,
    /// The integral of the gap over it.
    pub volume: f64,
}

pub(in crate::bem) fn size(area: f64) -> f64 {
    (2.0 * area).sqrt()
}

/// Two triangles, and how they lie on each other.
pub(in crate::bem) type Overlapping = (usize, usize, Overlap);

/// Those that all `ranks` have `found`, in one order however they were shared out.
pub(in crate::bem) fn of_all_ranks(ranks: &Ranks, found: Vec<Overlapping>) -> Vec<Overlapping> {
    if ranks.size() == 1 {
        return found;
    }
    let of_rank =
        found.into_iter().flat_map(|(i, j, Overlap { area, volume })| [i as f64, j as f64, area, volume]);
    let read = |&[i, j, area, volume]: &[f64; 4]| (i as usize, j as usize, Overlap { area, volume });
    let mut all = Vec::from_iter(ranks.gather(of_rank.collect()).as_chunks().0.iter().map(read));
    all.sort_by_key(|&(i, j, _)| (j, i));
    all
}

/// The triangles that need energy, each with its `(g* - g)·area`. `least_gap` is `g*`, where the caller has chosen it.
pub(in crate::bem) fn missing_energy(
    areas: &[f64],
    overlaps: impl Iterator<Item = Overlapping>,
    least_gap: Option<f64>,
) -> Vec<(usize, f64)> {
    let covered = covered(areas, overlaps);
    let risky = covered.iter().find(|&&(j, gap)| gap < 0.3 * STABLE * size(areas[j]));
    if let (Some((j, _)), None) = (risky, least_gap) {
        log::warn!(
            "triangle {j} all but lies on others, so V is nearly singular and a march with it may grow; \
             make such faces one sheet, or use Scattering, which allows for them"
        );
    }
    let energy = |(j, gap): (usize, f64)| {
        let missing = least_gap.unwrap_or(POSITIVE) * size(areas[j]) - gap;
        (missing > 0.0).then(|| (j, missing * areas[j]))
    };
    covered.into_iter().filter_map(energy).collect()
}

/// The triangles that give way to those that cover them, with the mean gap of each. The largest go first.
fn covered(areas: &[f64], pairs: impl Iterator<Item = Overlapping>) -> Vec<(usize, f64)> {
    let mut partners = vec![Vec::new(); areas.len()];
    for (i, j, overlap) in pairs {
        partners[i].push((j, overlap));
        partners[j].push((i, overlap));
    }
    let mut order: Vec<usize> = (0..areas.len()).filter(|&i| !partners[i].is_empty()).collect();
    order.sort_by(|&i, &j| areas[j].total_cmp(&areas[i]));
    let (mut gives_way, mut holds, mut found) =
        (vec![false; areas.len()], vec![false; areas.len()], Vec::new());
    for i in order {
        let cover =
            || partners[i].iter().filter(|(j, overlap)| !gives_way[*j] && overlap.area > 1e-6 * areas[*j]);
        let (area, volume) =
            cover().fold((0.0, 0.0), |sum, (_, overlap)| (sum.0 + overlap.area, sum.1 + overlap.volume));
        if !holds[i] && area > COVERED * areas[i] {
            cover().for_each(|(j, _)| holds[*j] = true);
            gives_way[i] = true;
            found.push((i, volume / area));
        }
    }
    found
}
