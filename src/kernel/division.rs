//! Calls of the user's kernel: which rank makes each, and the checks on what it returns.

use super::held::publish;
use super::properties::Properties;
use super::split_matrix::SplitMatrix;
use super::transfer::{Kernel, evaluate_in_turn};
use super::value::{Form, Kind, Value};
use crate::algebra::strip;
use crate::error::{CallbackError, Error, Place, Result};
use crate::runtime::ranks::Ranks;
use num_complex::Complex64;
use std::ops::Range;

/// How the ranks divide the evaluations.
#[derive(Clone)]
pub(super) enum Division {
    /// Each rank evaluates every node: it is alone, or the kernel's values are split in themselves.
    None,
    /// Each node goes to one rank.
    ByNode,
    /// Each rank evaluates its `rows` at every node.
    ByRows { rows: Range<usize>, cols: usize },
}

impl Division {
    /// For data with so many real `parts` per number.
    pub fn new(ranks: &Ranks, properties: &Properties, parts: usize) -> Self {
        match properties.dense {
            _ if !ranks.are_several() || properties.collective => Self::None,
            Some((rows, cols)) if properties.by_rows => {
                // Whole strips of the table, which are counted from the bottom.
                let height = strip::height(parts * rows) / parts;
                let strips = rows.div_ceil(height);
                let local = ranks.local_run(0..strips);
                let edge = |strip: usize| rows.saturating_sub((strips - strip) * height);
                Self::ByRows { rows: edge(local.start)..edge(local.end), cols }
            }
            _ => Self::ByNode,
        }
    }

    /// The `nodes` that this rank has a part in.
    pub fn own_nodes(&self, ranks: &Ranks, nodes: Range<usize>) -> Range<usize> {
        if let Self::ByNode = self { ranks.local_run(nodes) } else { nodes }
    }

    /// This rank's part of the kernel at `frequencies`, whose values have this `form` if that is known.
    pub fn fetch(
        &self,
        ranks: &Ranks,
        kernel: &dyn Kernel,
        frequencies: &[Complex64],
        form: Option<Form>,
    ) -> Result<Vec<Value>> {
        match self {
            _ if frequencies.is_empty() => Ok(Vec::new()),
            Self::ByRows { rows, cols } => {
                let missing =
                    || Error::invalid("kernel", "its method `rows` gives only some ranges; give all");
                let part = kernel.rows(rows.clone(), ranks).ok_or_else(missing)?;
                let results = match kernel.properties().serial {
                    true => evaluate_in_turn(&*part, frequencies),
                    false => part.evaluate_many(frequencies),
                };
                checked(results, frequencies, Some(Form { kind: Kind::Dense, rows: rows.len(), cols: *cols }))
            }
            _ => checked(kernel.evaluate_many(frequencies), frequencies, form),
        }
    }

    /// The kernel at a few `frequencies`, for all ranks to use together. They all get any error too.
    pub fn fetch_for_all(
        &self,
        ranks: &Ranks,
        kernel: &dyn Kernel,
        frequencies: &[Complex64],
        form: Option<Form>,
    ) -> Result<Vec<Value>> {
        let nodes = self.own_nodes(ranks, 0..frequencies.len());
        let mut values = ranks.share(self.fetch(ranks, kernel, &frequencies[nodes], form))?.into_iter();
        match self {
            Self::None => Ok(values.collect()),
            Self::ByNode => {
                let owners = ranks.owners_of_runs(0..frequencies.len());
                owners.map(|(node, owner)| publish(ranks, owner, frequencies[node], &mut values)).collect()
            }
            Self::ByRows { .. } => {
                let one = |value| match value {
                    Value::Dense(rows) => Value::operator(SplitMatrix::new(ranks, rows)),
                    _ => unreachable!("rows have been checked to be dense"),
                };
                Ok(values.map(one).collect())
            }
        }
    }
}

/// The declarations of a `kernel`. One that wraps a kernel by rows may pass those on, but not its rows.
pub(crate) fn declarations(kernel: &dyn Kernel) -> Properties {
    let declared = kernel.properties();
    if declared.by_rows && kernel.rows(0..0, &Ranks::default()).is_none() {
        return Properties { by_rows: false, split_workspace: 0, ..declared };
    }
    declared
}

fn checked(
    mut results: Vec<Result<Value, CallbackError>>,
    frequencies: &[Complex64],
    form: Option<Form>,
) -> Result<Vec<Value>> {
    results.truncate(frequencies.len());
    for (k, &s) in frequencies.iter().enumerate() {
        let place = Place::Kernel(s);
        match (results.get(k), form) {
            (None, _) => return Err(Error::shape(place, "one value per frequency", "fewer")),
            (Some(Err(_)), _) => {
                return results.swap_remove(k).map(|_| Vec::new()).map_err(Error::callback(place));
            }
            (Some(Ok(value)), Some(form)) if form != Form::of(value) => {
                return Err(Error::shape(place, form, Form::of(value)));
            }
            (Some(Ok(value)), _) if !value.is_finite() => return Err(Error::NotFinite { place }),
            _ => {}
        }
    }
    Ok(results.into_iter().map_while(Result::ok).collect())
}
