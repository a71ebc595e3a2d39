//! The tuned numbers of shells. The *radius* is that of the large triangles, and a pair's *size* is the radius of its
//! own largest triangle. A *gap* lies between the balls about two functions, and is counted in sizes.

use crate::bem::quadrature::windows::DEGREES;

/// The shells in a stencil of monopoles. Each derivative in the kernel takes one more.
pub(super) const SHORT: usize = DEGREES - 2;

pub(super) struct Rules {
    /// The shells that a far pair lies in.
    pub stencil: usize,
    /// `ω·Δ` at the frequency where the data have fallen to 1%.
    pub phase: f64,
    /// The spacing `Δ` at most, in radii. A coarser one misses waves that the mesh carries.
    pub coarsest: f64,
    /// The radius of the widest triangle that a stencil holds, in spacings.
    pub widest: f64,
    /// The width of a window at most, in spacings.
    pub window: f64,
    /// The gaps between which the windows hand over to stencils. A sharp edge to the near field would diffract the
    /// waves that stencils blur, and so focus energy that is not there.
    pub handover: [f64; 2],
    /// A value leaves out the blocks whose scalars are all this far below the largest. With dipoles, what is left out adds
    /// up on a constant, which nothing else holds.
    pub negligible: f64,
}

/// The single layer alone hardly feels the blur of its stencils, so they need only hold the data.
pub(super) const MONOPOLES: Rules = Rules {
    stencil: SHORT,
    phase: 0.6,
    coarsest: 1.5,
    widest: 2.0,
    window: 4.0,
    handover: [3.2, 3.2],
    negligible: 1e-4,
};

/// With dipoles they must hold all that the mesh carries. A finer spacing leaves a pair of hats wider than its stencil.
pub(super) const DIPOLES: Rules = Rules {
    stencil: DEGREES,
    phase: f64::INFINITY,
    coarsest: 0.55,
    widest: 2.5,
    window: 5.0,
    handover: [1.3, 4.2],
    negligible: 3e-6,
};

/// The least gap of a far pair with a dipole, whose multipoles converge the more slowly.
pub(super) const GAP_OF_DIPOLES: f64 = 6.5;
/// A lone point does not average its error away, and so keeps this much more.
pub(super) const GAP_OF_A_POINT: f64 = 2.5;
