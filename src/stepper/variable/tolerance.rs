//! The error that each component may have: `atol + rtol·|u|`.

/// The default `atol` over `rtol` times a component's size. The two defaults of SciPy have this ratio.
const ATOL_SHARE: f64 = 1e-3;
/// No size counts as less than this share of the largest, so that the far tails of a field are not followed for ever.
pub(crate) const LEAST_SIZE: f64 = 1e-30;
/// A solution that has hardly moved is held to this share of its motion, which may be the seed of an instability.
pub(crate) const MOTION_SHARE: f64 = 1e-2;
/// Rounding leaves no room below this.
pub(crate) const LEAST_RELATIVE: f64 = 3e-14;

#[derive(Clone)]
pub(crate) struct Tolerance {
    pub relative: f64,
    /// For each real component.
    pub absolute: Vec<f64>,
    /// The real components of a number, which share its size.
    pub parts: usize,
    /// Present if the two follow the solution, so that no units enter them.
    scale: Option<Scale>,
}

/// What the solution has shown of itself so far.
#[derive(Clone)]
struct Scale {
    rtol: f64,
    motion_share: f64,
    sizes: Vec<f64>,
    /// How far each component is from its start, and the most that any has been, relative to its size.
    shifts: Vec<f64>,
    motion: f64,
}

impl Tolerance {
    pub fn fixed(relative: f64, absolute: Vec<f64>, parts: usize) -> Self {
        Self { relative, absolute, parts, scale: None }
    }

    /// The default, for so many real components.
    pub fn of_own_sizes(rtol: f64, dimension: usize, parts: usize) -> Self {
        let zeros = vec![0.0; dimension];
        let scale = Scale {
            rtol,
            motion_share: MOTION_SHARE,
            sizes: zeros.clone(),
            shifts: zeros.clone(),
            motion: 0.0,
        };
        Self { relative: rtol, absolute: zeros, parts, scale: Some(scale) }
    }

    /// The sizes that it follows, if any.
    pub fn sizes(&self) -> Option<&[f64]> {
        self.scale.as_ref().map(|scale| &scale.sizes[..])
    }

    pub fn times(&self, factor: f64) -> Self {
        let absolute = self.absolute.iter().map(|own| own * factor).collect();
        let scale = self.scale.clone().map(|own| Scale {
            rtol: own.rtol * factor,
            motion_share: own.motion_share * factor,
            ..own
        });
        Self { relative: self.relative * factor, absolute, parts: self.parts, scale }
    }

    /// Takes the values of another march's tolerance, `factor` times.
    pub fn follow(&mut self, other: &Self, factor: f64) {
        if let Some(Scale { rtol, sizes, .. }) = &other.scale {
            self.relative = factor * rtol;
            self.absolute
                .iter_mut()
                .zip(sizes)
                .for_each(|(own, size)| *own = ATOL_SHARE * factor * rtol * size);
        }
    }

    /// Learns from a step that takes `u` on by these `increments`, and that may be `kept`. What it shows of each component
    /// counts with that one's `weight`.
    pub fn observe(&mut self, u: &[f64], increments: &[f64], is_kept: bool, weight: impl Fn(usize) -> f64) {
        let (Some(scale), d) = (&mut self.scale, u.len()) else { return };
        for first in (0..d).step_by(self.parts) {
            let (own, mut size, mut shift) = (first..first + self.parts, 0f64, 0f64);
            for (i, stage) in
                increments.chunks_exact(d).flat_map(|stage| own.clone().map(move |i| (i, stage)))
            {
                size = size.max((u[i] + stage[i]).abs()).max(u[i].abs());
                shift = shift.max((scale.shifts[i] + stage[i]).abs());
            }
            let most = scale.sizes[first].max(weight(first) * size);
            scale.motion = scale.motion.max(weight(first) * shift / most.max(size));
            scale.sizes[own].fill(most);
        }
        if is_kept {
            scale
                .shifts
                .iter_mut()
                .zip(&increments[increments.len() - d..])
                .for_each(|(own, step)| *own += step);
        }
        let least = LEAST_SIZE * scale.sizes.iter().fold(0f64, |most, own| most.max(*own));
        self.relative = scale.rtol.min((scale.motion_share * scale.motion).max(LEAST_RELATIVE));
        for (absolute, size) in self.absolute.iter_mut().zip(&mut scale.sizes) {
            *size = size.max(least);
            *absolute = ATOL_SHARE * self.relative * *size;
        }
    }

    /// Writes it for a step that takes `u` on by these `increments`. A long step may change `u` severalfold, and its small
    /// values count too: the more so if it passes through zero.
    #[inline]
    pub fn allow(&self, u: &[f64], increments: &[f64], out: &mut [f64]) {
        let d = u.len();
        for first in (0..d).step_by(self.parts) {
            let own = first..first + self.parts;
            let size = |stage: &[f64]| own.clone().fold(0f64, |size, i| size.max((u[i] + stage[i]).abs()));
            let sizes = increments.chunks_exact(d).map(size);
            let (least, most) =
                sizes.fold((f64::MAX, 0f64), |(least, most), own| (least.min(own), most.max(own)));
            let (before, after) = (u[first], u[first] + increments[increments.len() - d + first]);
            let crosses = self.parts == 1 && before * after < 0.0;
            let size = if crosses { 0.04 * most.max(before.abs()) } else { least.max(0.25 * most) };
            own.for_each(|i| out[i] = self.absolute[i] + self.relative * size + 1e-300);
        }
    }
}
