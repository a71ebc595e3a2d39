//! What a recipe costs: its memory at the peak, and the products of an apply-only kernel.

use super::circle::contour_bytes;
use super::counts::{PathCost, Plan};
use super::fft_blocks::FftBlocks;
use super::path::rank_limit;
use super::recipe::Recipe;
use super::recursion::Recursion;
use super::settings::History;
use crate::runtime::ranks::Footprint;

/// The basis vectors that a smooth solution takes in.
const TYPICAL_VECTORS: usize = 100;
/// The products per node before the march: a probe, and a sketch with its controls.
const SETUP_PRODUCTS: usize = 5;
/// The images of an apply-only kernel may take so many times the memory of the solution, or else so many bytes.
const IMAGES_PER_SOLUTION: f64 = 2.5;
const LEAST_IMAGE_BYTES: f64 = 2.5e8;
/// The vectors that hold what such a basis misses. A remainder soon joins the basis, so few are needed at a time.
pub(crate) const REMAINDER_CAPACITY: usize = 12;
/// A table requests this many large values per thread, so that a kernel can share work among them.
pub(crate) const TABLE_BATCH: usize = 2;

impl Recipe {
    /// The public account of a march.
    pub fn march_plan(&self) -> Plan {
        let Some(recursion) = &self.recursion else { return self.plan(self.march_bytes()) };
        let ((thin, on_thin), classical) = (self.thin_cost(), self.classical_cost(recursion));
        let on_classical = Footprint::from(classical.bytes as f64);
        let (evaluations, memory) = match self.history {
            History::Fft => (classical.evaluations, on_classical),
            // The recursion needs the steps so far, should it take over.
            _ if self.hands_over => (thin.evaluations, on_classical.max(on_thin + self.solution_bytes())),
            _ => (thin.evaluations, on_thin),
        };
        Plan { evaluations, paths: Some([thin, classical]), ..self.plan(memory) }
    }

    pub fn plan(&self, memory: Footprint) -> Plan {
        Plan {
            evaluations: self.evaluations,
            bytes: memory.per_rank(self.ranks) as u64,
            memory,
            sampling: self.sampling,
            history: self.history,
            paths: None,
        }
    }

    pub fn contour_bytes(&self) -> f64 {
        contour_bytes(self.contour.points, self.contour.stages)
    }

    /// The table, and the values on their way into it.
    pub fn table_bytes(&self) -> Footprint {
        if !self.outline.has_entries() {
            return Footprint::default();
        }
        // A value as it is sent to the ranks, and one as it arrives.
        let in_messages = Footprint { alone: 0.0, ..self.outline.values(2.0) };
        self.outline.stored(self.table_size() as f64) + self.passing_bytes(TABLE_BATCH) + in_messages
    }

    /// A convolution at all times, or at so many `outputs`.
    pub fn convolution_bytes(&self, outputs: Option<usize>) -> Footprint {
        let (rows, cols) = (self.outline.form.rows as f64, self.outline.form.cols as f64);
        let (frequencies, samples) =
            (self.rule.frequencies() as f64, (self.blocks * self.contour.stages) as f64);
        let results = match outputs {
            Some(count) => count as f64 * (8.0 * self.table_size() as f64 * cols + 8.0 * rows),
            None => rows * (16.0 * frequencies + 24.0 * samples),
        };
        let data = (8.0 * samples + 32.0 * frequencies) * cols;
        self.outline.properties.footprint() + data + self.contour_bytes() + results + self.passing_bytes(1)
    }

    /// The basis vectors that an apply-only kernel has room for, with their images under so many `operators`,
    /// beside some `others`.
    pub fn basis_capacity(&self, operators: usize, others: usize) -> usize {
        let (d, m) = (self.outline.form.rows, self.contour.stages);
        let fitting = self.image_bytes() / (8 * d * (operators + 1)) as f64;
        // The images of a step's new vectors are held once more while they are made.
        (fitting as usize).saturating_sub(m + others).min(d).min(m * self.blocks).max(m)
    }

    fn image_bytes(&self) -> f64 {
        ((IMAGES_PER_SOLUTION - self.scaling_copies()) * self.solution_bytes()).max(LEAST_IMAGE_BYTES)
    }

    /// Of the stage values.
    fn solution_bytes(&self) -> f64 {
        8.0 * self.outline.form.rows as f64 * (self.contour.stages * self.blocks) as f64
    }

    /// The copies of the past that a scaling against growth keeps.
    fn scaling_copies(&self) -> f64 {
        f64::from(self.scaling.exponent > 0.0)
    }

    /// What both paths of an apply-only kernel hold: solution, future, data, and the spaces of the diagonal solves.
    fn common_bytes(&self) -> f64 {
        let (d, m) = (self.outline.form.rows as f64, self.contour.stages as f64);
        (3.0 + self.scaling_copies()) * self.solution_bytes()
            + 8.0 * d * m * 256.0
            + 3.0 * self.contour_bytes()
            + self.outline.properties.workspace as f64
    }

    fn thin_cost(&self) -> (PathCost, Footprint) {
        let (d, nodes, operators) = (self.outline.form.rows, self.rule.nodes.len(), self.skeleton_size());
        let (columns, capacity) = (self.contour.stages * self.blocks, self.basis_capacity(operators, 0));
        let most_vectors = if capacity >= d { d.min(columns) } else { columns };
        let products = |vectors: usize| self.evaluations - nodes + nodes * (SETUP_PRODUCTS + vectors);
        // The table on one vector; the sketch, and the samples from which nodes are selected.
        let passing = 8 * d * self.table_size() * self.contour.stages;
        let samples = (8 * self.table_size()).min(18 * d) * 3 * (self.table_size() + operators);
        let scalars = 8 * (self.weight_count() * (operators + 30) + samples);
        let spare = if capacity < d.min(columns) { 0 } else { REMAINDER_CAPACITY };
        let vectors = capacity + self.contour.stages + spare;
        let (images, basis) = (8 * d * operators * vectors, 8 * (d + 2 * columns) * vectors);
        let memory =
            Footprint::split(images as f64, 0.0) + self.common_bytes() + (passing + scalars + basis) as f64;
        let cost = PathCost {
            history: History::Thin,
            evaluations: self.evaluations,
            stored_operators: nodes,
            products: products(TYPICAL_VECTORS.min(most_vectors)),
            most_products: products(most_vectors),
            bytes: memory.alone as u64,
        };
        (cost, memory)
    }

    fn classical_cost(&self, recursion: &Recursion) -> PathCost {
        let widest = (0..recursion.levels.len()).map(|level| recursion.frequencies(level)).max().unwrap_or(0);
        let products = self.evaluations + recursion.products();
        PathCost {
            history: History::Fft,
            evaluations: self.evaluations + recursion.evaluations(self.room) * self.outline.calls_per_value,
            stored_operators: recursion.kept(self.room).iter().sum(),
            products,
            most_products: products,
            bytes: (self.common_bytes() + 16.0 * (self.outline.form.rows * widest) as f64) as u64,
        }
    }

    /// About the operators of a skeleton. Each octave needs a few however smooth the weights are.
    fn skeleton_size(&self) -> usize {
        let spare = if self.outline.properties.sector > 0.0 { 60 * self.contour.stages } else { 0 };
        (self.table_size() + spare).min(self.weight_count())
    }

    fn passing_bytes(&self, per_thread: usize) -> Footprint {
        self.outline.values(self.outline.batch(per_thread) as f64)
    }

    fn march_bytes(&self) -> Footprint {
        let (d, m) = (self.outline.form.rows as f64, self.contour.stages as f64);
        // Past, future, their spectra, data and solution, and the first two again for a scaling.
        let vectors = 8.0 * d * m * self.blocks as f64 * 8.0;
        // Each mode's value and factors: real at a real frequency, unless they are split by rows.
        let in_rows =
            Footprint { alone: 0.0, ..self.outline.values(0.5 * f64::from(self.outline.properties.by_rows)) };
        let diagonal = self.outline.values(1.5 * m) + in_rows;
        let (preparing, marching) = match self.history {
            History::Fft => self.fft_bytes(vectors),
            _ => self.skeleton_bytes(),
        };
        (preparing + self.contour_bytes()).max(marching + vectors)
            + diagonal
            + self.outline.properties.footprint()
    }

    /// While the weights are prepared, and during the march.
    fn fft_bytes(&self, vectors: f64) -> (Footprint, Footprint) {
        let blocks = FftBlocks::new(self.contour.stages, self.blocks, self.lags, self.outline.entries);
        let (table, spectra) = (self.table_bytes(), self.outline.stored(blocks.operators() as f64));
        (table.max(spectra) + table.min(spectra) * 0.25, spectra + vectors)
    }

    fn skeleton_bytes(&self) -> (Footprint, Footprint) {
        let (d, m, weights) = (self.outline.form.rows, self.contour.stages, self.weight_count() as f64);
        let operators = self.skeleton_size() as f64;
        let rank = rank_limit(&self.outline).unwrap_or(d).min(d).min(m * self.blocks);
        let images =
            if self.history == History::Thin { 8.0 * d as f64 * rank as f64 * operators } else { 0.0 };
        let sketch = 8.0 * weights * (operators + 30.0).min(self.outline.entries as f64 + 30.0);
        let stored = self.outline.stored(operators);
        let scratch = (stored * 0.125).max(self.outline.one_panel(operators));
        (self.table_bytes().max(stored) + scratch + sketch, stored + Footprint::split(images, 0.0) + sketch)
    }
}
