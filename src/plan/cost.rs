//! What a recipe costs: its memory at the peak, and the products of an apply-only kernel.

use super::circle::contour_bytes;
use super::counts::{PathCost, Plan};
use super::fft_blocks::FftBlocks;
use super::path::rank_limit;
use super::recipe::Recipe;
use super::resources::Resources;
use super::sampling::Sampling;
use super::settings::History;
use crate::error::Result;
use crate::runtime::ranks::Footprint;

/// The basis vectors that a smooth solution takes in.
const TYPICAL_VECTORS: usize = 100;
/// The products per node before the march: a probe, and a sketch with its controls.
const SETUP_PRODUCTS: usize = 5;
/// The images of an apply-only kernel may take so many times the memory of the solution, or else so many bytes.
const IMAGES_PER_SOLUTION: f64 = 2.5;
const LEAST_IMAGE_BYTES: f64 = 2.5e8;
/// The vectors that the diagonal solves of such a kernel hold for each stage.
const KRYLOV_VECTORS: usize = 256;
/// The vectors that hold what such a basis misses. A remainder soon joins the basis, so few are needed at a time.
pub(crate) const REMAINDER_CAPACITY: usize = 12;
/// A table requests this many large values per thread, so that a kernel can share work among them.
pub(crate) const TABLE_BATCH: usize = 2;
/// The first operators of a skeleton that are formed from a span. They serve the lags below 16, or the first of three stages.
pub(crate) const FORMED_OPERATORS: usize = 12;
/// About what the octaves of a sectorial kernel take beyond its table, for each stage.
const SPARE_OPERATORS: usize = 60;
/// The columns of a sketch beyond its rank.
const SPARE_SAMPLES: usize = 30;

impl Recipe {
    /// The public account of a march.
    pub fn march_plan(&self) -> Plan {
        let Some(recursion) = &self.recursion else { return self.plan(self.march_bytes(self.history)) };
        let [on_thin, on_classical] = [History::Thin, History::Fft].map(|history| self.march_bytes(history));
        let (nodes, d, columns) = (self.rule.nodes.len(), self.outline.form.rows, self.stage_values());
        let all = if self.basis_capacity(self.skeleton_size(), 0) >= d { d.min(columns) } else { columns };
        let evaluations = self.most_evaluations();
        let products = |vectors: usize| evaluations + nodes * (SETUP_PRODUCTS - 1 + vectors);
        let thin = PathCost {
            history: History::Thin,
            evaluations,
            stored_operators: nodes,
            products: products(TYPICAL_VECTORS.min(all)),
            most_products: products(all),
            bytes: on_thin.alone as u64,
        };
        let classical = PathCost {
            history: History::Fft,
            evaluations: self.evaluations + recursion.evaluations(self.room) * self.outline.calls_per_value,
            stored_operators: recursion.kept(self.room).iter().sum(),
            products: self.evaluations + recursion.products(),
            most_products: self.evaluations + recursion.products(),
            bytes: on_classical.alone as u64,
        };
        let (evaluations, memory) = match self.history {
            History::Fft => (classical.evaluations, on_classical),
            // The recursion needs the steps so far, should it take over.
            _ if self.hands_over => (thin.evaluations, on_classical.max(on_thin + self.solution_bytes())),
            _ => (thin.evaluations, on_thin),
        };
        Plan { evaluations, paths: Some([thin, classical]), ..self.plan(memory) }
    }

    pub fn plan(&self, memory: Footprint) -> Plan {
        let (history, ranks, evaluations) = (self.history, self.ranks, self.most_evaluations());
        let sampling = if self.trial.is_some() { Sampling::Adaptive } else { self.sampling };
        Plan { evaluations, bytes: memory.per_rank(ranks) as u64, memory, sampling, history, paths: None }
    }

    fn most_evaluations(&self) -> usize {
        self.evaluations + self.trial.map_or(0, |trial| trial.spares) * self.outline.calls_per_value
    }

    /// Refuses a march that cannot fit. While an adaptive table is being tried, only what it has `held` so far is certain.
    /// The refusal names the plan's memory all the same, since that would do for any kernel.
    pub fn afford_march(&self, resources: &Resources, held: Footprint) -> Result<()> {
        let least = held
            + self.span_passing_bytes().max((2.0 * self.solution_bytes()).into())
            + self.bytes_throughout();
        match self.trial.map(|_| resources.afford(least)) {
            Some(Ok(())) => Ok(()),
            _ => resources.afford(self.march_plan().memory),
        }
    }

    /// The values on their way into a span, each with its copy by panels.
    fn span_passing_bytes(&self) -> Footprint {
        self.passing_bytes(1) + self.outline.stored(2.0)
    }

    /// Each mode's value and factors: real at a real frequency, unless they are split by rows.
    fn bytes_throughout(&self) -> Footprint {
        let (outline, m) = (&self.outline, self.contour.stages);
        let in_rows = Footprint { alone: 0.0, ..outline.values(0.5 * f64::from(outline.properties.by_rows)) };
        outline.values(1.5 * m as f64) + in_rows + outline.properties.footprint()
    }

    pub fn contour_bytes(&self) -> f64 {
        contour_bytes(self.contour.points, self.contour.stages)
    }

    /// The table, and the values on their way into it.
    pub fn table_bytes(&self) -> Footprint {
        // A value as it is sent to the ranks, and one as it arrives.
        let in_messages = Footprint { alone: 0.0, ..self.outline.values(2.0) };
        self.outline.stored(self.table_size() as f64) + self.passing_bytes(TABLE_BATCH) + in_messages
    }

    /// A convolution at all times, or at so many `outputs`.
    pub fn convolution_bytes(&self, outputs: Option<usize>) -> Footprint {
        let (rows, cols) = (self.outline.form.rows as f64, self.outline.form.cols as f64);
        let (frequencies, samples) = (self.rule.frequencies() as f64, self.stage_values() as f64);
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
        let room = (IMAGES_PER_SOLUTION - self.scaling_copies()) * self.solution_bytes();
        let fitting = room.max(LEAST_IMAGE_BYTES) / (8 * d * (operators + 1)) as f64;
        // The images of a step's new vectors are held once more while they are made.
        (fitting as usize).saturating_sub(m + others).min(d).min(self.stage_values()).max(m)
    }

    fn stage_values(&self) -> usize {
        self.contour.stages * self.blocks
    }

    fn solution_bytes(&self) -> f64 {
        8.0 * self.outline.form.rows as f64 * self.stage_values() as f64
    }

    /// The copies of the past that a scaling against growth keeps.
    fn scaling_copies(&self) -> f64 {
        f64::from(self.scaling.exponent > 0.0)
    }

    /// About the operators of a skeleton. Each octave needs a few however smooth the weights are.
    fn skeleton_size(&self) -> usize {
        let spare =
            if self.outline.properties.sector > 0.0 { SPARE_OPERATORS * self.contour.stages } else { 0 };
        // An adaptive table is the smaller: each octave takes its own share of the same few nodes.
        let spare = if self.is_fitted() { spare.max(self.table_size()) } else { spare };
        (self.table_size() + spare).min(self.weight_count())
    }

    fn passing_bytes(&self, per_thread: usize) -> Footprint {
        self.outline.values(self.outline.batch(per_thread) as f64)
    }

    /// The peak of a march on a `history`: while the table turns into stored operators, or during the steps.
    fn march_bytes(&self, history: History) -> Footprint {
        let (outline, m, table) = (&self.outline, self.contour.stages, self.table_bytes());
        let (d, columns, is_fft) = (outline.form.rows, self.stage_values(), history == History::Fft);
        let spectra = || FftBlocks::new(m, self.blocks, self.lags, outline.entries).operators();
        let operators = if is_fft { spectra() } else { self.skeleton_size() };
        let stored = outline.stored(operators as f64);
        let (scratch, sketched) = match is_fft {
            true => (table.min(stored) * 0.25, 0),
            false => (
                (stored * 0.125).max(outline.one_panel(operators as f64)),
                operators.min(outline.entries) + SPARE_SAMPLES,
            ),
        };
        let (table, stored, scratch) = match self.span.map(|size| outline.stored(size)) {
            Some(span) => (span + self.span_passing_bytes(), span, Footprint::default()),
            None => (table, stored, scratch),
        };
        let rank = match rank_limit(outline) {
            _ if history != History::Thin => 0,
            Some(limit) => limit.min(d).min(columns),
            None => self.basis_capacity(operators, 0) + m + REMAINDER_CAPACITY,
        } as f64;
        let basis = Footprint::split(8.0 * rank * d as f64 * operators as f64, 0.0)
            + 8.0 * rank * (d + 2 * columns) as f64;
        let basis = basis.max(outline.stored(self.span.map_or(0, |_| FORMED_OPERATORS) as f64));
        // Copies of the solution, and single vectors.
        let (copies, vectors) = match &self.recursion {
            // Past, future, their spectra, data and solution, and the first two again for a scaling.
            None => (if is_fft { 16.0 } else { 8.0 }, 0),
            // Solution, future and data, with the spectrum of the longest block.
            Some(recursion) if is_fft => {
                (3.0 + self.scaling_copies(), KRYLOV_VECTORS * m + 2 * recursion.widest())
            }
            Some(_) => (3.0 + self.scaling_copies(), (KRYLOV_VECTORS + self.table_size()) * m),
        };
        let marching = stored + basis + copies * self.solution_bytes() + 8.0 * d as f64 * vectors as f64;
        let sketch = 8.0 * self.weight_count() as f64 * sketched as f64;
        let samples = if is_fft || outline.has_entries() { 0 } else { self.selection_bytes(operators) };
        (table.max(stored) + scratch + self.contour_bytes()).max(marching + samples as f64)
            + sketch
            + self.bytes_throughout()
    }

    /// The samples from which the nodes of an apply-only kernel are selected.
    fn selection_bytes(&self, operators: usize) -> usize {
        24 * (8 * self.table_size()).min(18 * self.outline.form.rows) * (self.table_size() + operators)
    }
}
