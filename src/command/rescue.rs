//! The density of a run that has stopped, in a file.
//!
//! Its field takes about a hundredth of the run to compute, and Open MPI 5 kills the ranks a quarter of a second after
//! it has told them to stop. So the numbers are saved as they are, first: a line of JSON, and then their bytes.

use super::arguments::Scatter;
use super::files::{self, Drafts};
use super::outcome::Result;
use crate::{History, Solution, Solver};
use serde_json::{Value, json};
use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// What poses the problem again.
pub struct Origin {
    line: Vec<String>,
    inputs: u64,
}

impl Origin {
    pub fn new(arguments: &Scatter, line: &[String]) -> Self {
        let (Scatter { mesh, signal, materials, .. }, mut hasher) = (arguments, DefaultHasher::new());
        for path in [mesh, signal, materials].into_iter().flatten().filter(|path| path.is_file()) {
            std::fs::read(path).ok().hash(&mut hasher);
        }
        Self { line: line.to_vec(), inputs: hasher.finish() }
    }

    /// Writes the `density` beside the `output`, and returns its path.
    pub fn save(&self, output: Option<&Path>, triangles: usize, density: &Solution) -> Result<PathBuf> {
        let output = output.filter(|path| !files::is_stream(path)).unwrap_or("parcq".as_ref());
        let path = files::partial(output).with_added_extension("density");
        let (t0, end, steps) = density.grid();
        let stages = if density.stage_offsets().is_empty() { &[] } else { density.stages() };
        let header = json!({
            "version": VERSION,
            "line": self.line,
            "inputs": self.inputs,
            "triangles": triangles,
            "span": [t0.to_bits(), end.to_bits()],
            "steps": steps,
            "width": density.dimension(),
            "values": density.values().len(),
            "stages": stages.len(),
            "history": density.history().to_string(),
        });
        let mut drafts = Drafts::default();
        drafts.write(Some(&path), |out| {
            writeln!(out, "{header}")?;
            out.write_all(bytemuck::cast_slice(density.values()))?;
            out.write_all(bytemuck::cast_slice(stages))
        })?;
        drafts.commit().map(|()| path)
    }
}

/// A file that [`Origin::save`] has written.
pub struct Saved {
    origin: Origin,
    pub triangles: usize,
    /// The bits of the first and the last time.
    span: [u64; 2],
    steps: usize,
    width: usize,
    /// Whether the march was, and so the field is.
    pub is_on_shells: bool,
    values: Vec<f64>,
    stages: Vec<f64>,
}

impl Saved {
    pub fn read(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        Self::parse(file).ok_or_else(|| {
            let path = path.display();
            format!(
                "{path} is not a whole density of parcq {VERSION}; give the file that the stopped run named"
            )
            .into()
        })
    }

    fn parse(file: File) -> Option<Self> {
        let bytes = file.metadata().ok()?.len();
        let (mut reader, mut text) = (BufReader::new(file), String::new());
        reader.read_line(&mut text).ok()?;
        let header =
            serde_json::from_str(&text).ok().filter(|header: &Value| header["version"] == VERSION)?;
        let count = |name: &str| header[name].as_u64().map(|count| count as usize);
        let mut numbers = |name: &str| {
            let mut numbers = vec![0.0; count(name).filter(|&count| count as u64 <= bytes)?];
            reader.read_exact(bytemuck::cast_slice_mut(&mut numbers)).ok().map(|()| numbers)
        };
        let line = serde_json::from_value(header["line"].clone()).ok()?;
        Some(Self {
            origin: Origin { line, inputs: header["inputs"].as_u64()? },
            triangles: count("triangles")?,
            span: serde_json::from_value(header["span"].clone()).ok()?,
            steps: count("steps")?,
            width: count("width")?,
            is_on_shells: header["history"].as_str()?.parse::<History>().ok()? == History::Sum,
            values: numbers("values")?,
            stages: numbers("stages")?,
        })
    }

    /// The command line of the run.
    pub fn line(&self) -> &[String] {
        &self.origin.line
    }

    /// With the method of the `solver` that these `arguments`, which are those of the `line`, ask for.
    pub fn into_density(self, arguments: &Scatter, solver: &Solver) -> Result<Solution> {
        if Origin::new(arguments, &[]).inputs != self.origin.inputs {
            return Err(
                "the mesh, the signal or the materials have changed since the run; put back its files".into(),
            );
        }
        let [t0, end] = self.span.map(f64::from_bits);
        Ok(solver.between(t0, end, self.steps).solution(self.width, &self.values, &self.stages)?)
    }
}
