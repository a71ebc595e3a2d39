//! The distributions of a pair of elements, by the rule that suits it.

use super::close;
use super::cones;
use super::edges::Rays;
use super::element::{ADJOINT, DOUBLE, Element, GREEN, Hats, SINGLE, Span, Wanted, part, transposed};
use super::gauss::Leaves;
use super::overlap::Overlap;
use super::touching::touch;
use super::windows::{Window, ladder, legendre_moments};
use crate::bem::mesh::geometry::Point;
use crate::toolkit::poll;

/// The Legendre moments on each window, and how the two lie on each other.
pub(super) fn integrate(test: &Element, trial: &Element, wanted: Wanted) -> (Vec<Span>, Overlap) {
    let sampled = if !test.is_point() && touch(&test.simplex, &trial.simplex) {
        cones::integrate(test, trial, wanted)
    } else {
        apart(test, trial, wanted)
    };
    let (mut spans, overlap) =
        sampled.map_or_else(|| close(test, trial, wanted.kernels > 1), |spans| (spans, Overlap::default()));
    for Span { kernels, .. } in &mut spans {
        for hats in kernels[..wanted.kernels].iter_mut().filter(|_| wanted.hats == 1) {
            hats[0][0] = part(hats, [0..3, 0..3], 1.0);
        }
        wanted.moments(kernels).for_each(|moments| *moments = legendre_moments(*moments));
    }
    (spans, overlap)
}

/// `∫∫ 1/(4πr)` over two triangles.
pub(in crate::bem) fn potential_at_rest(test: &Element, trial: &Element) -> f64 {
    /// From this multiple of the two radii on, four points on each are within 1e-5.
    const FAR: f64 = 4.0;
    let (a, b) = (&test.simplex, &trial.simplex);
    if (a.centre - b.centre).norm() < FAR * (a.radius + b.radius) {
        let spans = integrate(test, trial, Wanted { kernels: 1, hats: 1 }).0;
        return spans.iter().map(|span| span.kernels[SINGLE][0][0][0]).sum();
    }
    let at = |x: Point| b.nodes(2).map(|(y, weight)| weight / (x - y).norm()).sum::<f64>();
    GREEN * test.area * trial.area * a.nodes(2).map(|(x, weight)| weight * at(x)).sum::<f64>()
}

fn apart(test: &Element, trial: &Element, wanted: Wanted) -> Option<Vec<Span>> {
    let (mut leaves, depth) = (Leaves::default(), if test.is_point() { 6 } else { 12 });
    leaves.add(&test.simplex, &trial.simplex, false, test.area * trial.area, depth).then_some(())?;
    // One window would smear a thin pair down to r = 0, and spoil the limit of large s.
    let (low, high) = leaves.range();
    let windows = if low > 0.2 * high { vec![Window::covering(low, high)] } else { ladder((low, high)) };
    let mut spans = leaves.integrate(test, trial, &windows, wanted);
    spans.retain(|span| span.kernels[SINGLE][0][0][0] != 0.0);
    Some(spans)
}

fn close(test: &Element, trial: &Element, dipoles: bool) -> (Vec<Span>, Overlap) {
    poll();
    if test.is_point() {
        let mut rays = Rays::new(trial, &close::windows_of_point(&test.simplex, &trial.simplex));
        rays.add(test.simplex.centre, [1.0 / 3.0; 3]);
        return (rays.finish(), Overlap::default());
    }
    let windows = close::windows(&test.simplex, &trial.simplex);
    let sweep = |outer: &Element, inner: &Element| {
        let mut rays = Rays::new(inner, &windows);
        let visit = |x, weight: f64| rays.add(x, outer.hats(x).map(|hat| hat * weight));
        let overlap = close::sweep(&outer.simplex, &inner.simplex, visit);
        (rays.finish(), overlap)
    };
    let coincide = test.simplex.corners == trial.simplex.corners;
    let (dipoles, test_leads) = (dipoles && !coincide, test.area <= trial.area);
    // The single layer comes from the rule on the smaller triangle, and each dipole from that on the other one.
    let (mut spans, mut overlap) =
        if test_leads || dipoles { sweep(test, trial) } else { Default::default() };
    for Span { kernels, .. } in &mut spans {
        kernels[SINGLE] = if test_leads { kernels[SINGLE] } else { Hats::default() };
        kernels[DOUBLE] = if dipoles { kernels[DOUBLE] } else { Hats::default() };
    }
    if !test_leads || dipoles {
        let (back, seen) = sweep(trial, test);
        for span in back {
            let mut kernels = [Hats::default(); 3];
            kernels[ADJOINT] = transposed(&span.kernels[DOUBLE]);
            if !test_leads {
                (kernels[SINGLE], overlap) = (transposed(&span.kernels[SINGLE]), seen);
            }
            spans.push(Span { kernels, ..span });
        }
    }
    (spans, overlap)
}
