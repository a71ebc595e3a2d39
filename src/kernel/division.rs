//! Calls of the user's kernel: which rank makes each, and the checks on what it returns.

use super::held::publish;
use super::properties::Properties;
use super::split_matrix::of_rows;
use super::transfer::{Kernel, evaluate_in_turn};
use super::value::{Form, Kind, Value};
use crate::algebra::strip;
use crate::error::{CallbackError, Error, Place, Result};
use crate::runtime::ranks::Ranks;
use num_complex::Complex64;
use std::ops::Range;

/// How the ranks divide the evaluations.
#[derive(Clone)]
pub(super) struct Division {
    pub ranks: Ranks,
    pub share: Share,
}

#[derive(Clone, PartialEq)]
pub(super) enum Share {
    /// Each rank evaluates every node: it is alone, or the kernel's values are split in themselves.
    All,
    /// Each node goes to one rank.
    Nodes,
    /// Each rank evaluates these rows at every node.
    Rows(Range<usize>),
}

impl Division {
    /// For data with so many real `parts` per number.
    pub fn new(ranks: &Ranks, properties: &Properties, parts: usize) -> Self {
        let share = match properties.dense {
            _ if !ranks.are_several() || properties.collective => Share::All,
            Some((rows, _)) if properties.by_rows => {
                // Whole strips of the table, which are counted from the bottom.
                let height = strip::height(parts * rows) / parts;
                let strips = rows.div_ceil(height);
                let local = ranks.local_run(0..strips);
                let edge = |strip: usize| rows.saturating_sub((strips - strip) * height);
                Share::Rows(edge(local.start)..edge(local.end))
            }
            _ => Share::Nodes,
        };
        Self { ranks: ranks.clone(), share }
    }

    /// The `nodes` that this rank has a part in.
    pub fn local_nodes(&self, nodes: Range<usize>) -> Range<usize> {
        if self.share == Share::Nodes { self.ranks.local_run(nodes) } else { nodes }
    }

    /// This rank's part of the kernel at `frequencies`, whose values have this `form` if that is known.
    pub fn fetch(
        &self,
        kernel: &dyn Kernel,
        frequencies: &[Complex64],
        form: Option<Form>,
    ) -> Result<Vec<Value>> {
        match &self.share {
            _ if frequencies.is_empty() => Ok(Vec::new()),
            Share::Rows(rows) => {
                let missing =
                    || Error::invalid("kernel", "its method `rows` gives only some ranges; give all");
                let part = kernel.rows(rows.clone(), &self.ranks).ok_or_else(missing)?;
                let Properties { serial, dense, .. } = kernel.properties();
                let results = if serial {
                    evaluate_in_turn(&|s| part.evaluate(s), frequencies)
                } else {
                    part.evaluate_many(frequencies)
                };
                checked(
                    results,
                    frequencies,
                    dense.map(|(_, cols)| Form { kind: Kind::Dense, rows: rows.len(), cols }),
                )
            }
            _ => checked(kernel.evaluate_many(frequencies), frequencies, form),
        }
    }

    /// The kernel at a few `frequencies`, for all ranks to use together. They all get any error too.
    pub fn fetch_for_all(
        &self,
        kernel: &dyn Kernel,
        frequencies: &[Complex64],
        form: Option<Form>,
    ) -> Result<Vec<Value>> {
        let (ranks, nodes) = (&self.ranks, self.local_nodes(0..frequencies.len()));
        let mut values = ranks.share(self.fetch(kernel, &frequencies[nodes], form))?.into_iter();
        if self.share == Share::Nodes {
            let owners = ranks.owners_of_runs(0..frequencies.len());
            return owners
                .map(|(node, owner)| publish(ranks, owner, frequencies[node], &mut values))
                .collect();
        }
        let joined = |value| match (value, &self.share) {
            (Value::Dense(rows), Share::Rows(_)) => of_rows(ranks, rows),
            (value, _) => value,
        };
        Ok(values.map(joined).collect())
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
