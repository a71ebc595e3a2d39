//! The sizes of the blocks in a history by FFT.

use crate::algebra::fourier::RealFft;

/// Each block of `size` steps gets the effect of up to `parts` blocks before it. Of those only the
/// last `behind` steps matter, and of its own only the first `ahead`.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub size: usize,
    pub behind: usize,
    pub ahead: usize,
    pub parts: usize,
}

impl Shape {
    /// The lags between two blocks.
    pub fn lags(&self) -> usize {
        self.behind + self.ahead - 1
    }
}

pub(crate) struct FftBlocks {
    pub stages: usize,
    /// The lags that occur within a leaf.
    pub near: usize,
    /// Steps that are summed directly.
    pub leaf: usize,
    /// Blocks of one size in a block of the next.
    pub radix: usize,
    pub shapes: Vec<Shape>,
}

impl FftBlocks {
    /// With few `entries` the FFTs are the cost, and a high radix saves them. With many, reading
    /// the spectra is, and halving reads the fewest.
    pub fn new(stages: usize, blocks: usize, lags: usize, entries: usize) -> Self {
        let (radix, most_parts, leaves): (_, _, &[usize]) = match entries.saturating_mul(stages * stages) {
            ..=16 => (8, 15, &[32]),
            17..=4096 => (2, 1, &[32, 36, 40, 48, 54, 60]),
            _ => (2, 1, &[4, 5, 6, 9]),
        };
        // One of these comes close to `lags / 2^k`, so that the largest block is not lopsided.
        let fit = |leaf: &usize| leaf * lags.div_ceil(*leaf).next_power_of_two();
        let leaf = leaves.iter().copied().min_by_key(fit).unwrap_or(leaves[0]);
        let (mut shapes, mut size) = (Vec::new(), leaf);
        while size < blocks && lags > 1 {
            let needed = (lags - 1).div_ceil(size).min((blocks - 1) / size);
            let (behind, ahead) = (size.min(lags - 1), size.min(blocks - size).min(lags - 1));
            shapes.push(Shape {
                size,
                behind,
                ahead,
                parts: if needed <= most_parts { needed } else { radix - 1 },
            });
            if needed <= most_parts {
                break;
            }
            size *= radix;
        }
        Self { stages, near: leaf.min(lags) - 1, leaf, radix, shapes }
    }

    /// The real operators that the spectra of these sizes are worth.
    pub fn operators(&self) -> usize {
        let spectra = self.shapes.iter().map(|shape| shape.parts * (RealFft::size_for(shape.lags()) + 2));
        self.stages.pow(2) * (self.near + spectra.sum::<usize>())
    }
}
