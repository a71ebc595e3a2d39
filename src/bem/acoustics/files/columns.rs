//! Columns of numbers, as spreadsheets and scripts save them.

use super::header::{self, COORDINATES, Column, MARKS, Model, SEPARATORS, figures};
use crate::Error;
use crate::bem::mesh::unit::Unit;
use crate::bem::text::{load, text_of};
use std::path::Path;

/// What spreadsheets call a row that sums up the others.
const SUMMARIES: &str = "total totals subtotal sum summe gesamt ergebnis somme mean average mittelwert";

/// The points of a text file, one to a row.
///
/// Tabs, semicolons, commas or spaces separate the numbers, which may have decimal commas. A header, even after `#`,
/// must name `x`, `y` and `z`. Without one, a row has three numbers and any names. Below it, each line is a row or a
/// `#` comment, or else an error. So is a header in another unit than metres: see [`read_probes_in`].
pub fn read_probes(path: impl AsRef<Path>) -> Result<Vec<[f64; 3]>, Error> {
    probes(path.as_ref(), None)
}

/// As [`read_probes`], in `unit`. Numbers under a header such as `x [mm]` are converted, and others are as typed.
pub fn read_probes_in(path: impl AsRef<Path>, unit: Unit) -> Result<Vec<[f64; 3]>, Error> {
    probes(path.as_ref(), Some(unit.metres()))
}

fn probes(path: &Path, unit: Option<f64>) -> Result<Vec<[f64; 3]>, Error> {
    let bytes = load(path, "take fewer points").map_err(|error| format!("cannot be read: {error}"));
    let rows = bytes.and_then(|bytes| read(&bytes, &COORDINATES, unit));
    rows.map_err(|cause| Error::invalid("probes", format!("{}: {cause}", path.display())))
}

/// The rows of the `wanted` columns, in a `unit` of that size in SI. The last row is the model for all.
pub(in crate::bem) fn read<const N: usize>(
    bytes: &[u8],
    wanted: &[Column; N],
    unit: Option<f64>,
) -> Result<Vec<[f64; N]>, String> {
    let text = text_of(bytes).replace("\r\n", "\n").replace('\r', "\n").replace('\u{2212}', "-");
    if text.contains(|c| c < '\t') {
        return Err("it is a workbook, or otherwise not text; save the sheet as CSV".into());
    }
    let lines = text.lines().map(|line| line.trim_matches([' ', '\u{1a}', '\u{feff}']));
    let is_numbered =
        |line: &str| line.strip_prefix('#').is_some_and(|rest| rest.starts_with(char::is_numeric));
    let is_whole = |cell: &&str| !cell.contains(',') || number(cell).is_some();
    let last = lines.clone().rev().filter(|line| !line.starts_with(MARKS));
    let (separator, last) = (last.chain(lines.clone().rev().filter(|line| is_numbered(line))))
        .flat_map(|line| SEPARATORS.map(|separator| (separator, cells(line, separator))))
        .filter(|(separator, cells)| *separator != ' ' || cells.iter().all(is_whole))
        .find(|(_, cells)| numbers(cells).len() >= N)
        .ok_or_else(|| format!("no row has {N} numbers; give bare numbers, with any unit in a header"))?;
    let (model, has_names) =
        (Model { separator, width: last.len(), numbers: numbers(&last) }, number(last[0]).is_none());

    // Names such as #1, and a spreadsheet's errors such as #N/A, only start like comments.
    let is_comment = |line: &str, cells: &[&str]| {
        let is_error = cells.len() == model.width && (cells[0].ends_with(['!', '?']) || cells[0] == "#N/A");
        let is_row = numbers(cells).len() >= N || is_error || has_names && is_numbered(line);
        line.strip_prefix(MARKS).is_some_and(|rest| rest.starts_with([' ', '\t']) || !is_row)
    };
    let lines = lines.zip(1..).map(|(line, index)| (index, line, cells(line, separator)));
    let lines = lines.filter(|(.., cells)| cells.iter().any(|cell| !cell.is_empty()));
    let above = Vec::from_iter(lines.clone().take_while(|(_, line, cells)| {
        is_comment(line, cells) || !line.starts_with(MARKS) && numbers(cells).is_empty() && figures(line) < 2
    }));
    let (header, columns) = header::columns(&above, &model, wanted, unit)?;
    let end = header.or(above.last().map(|line| line.0)).unwrap_or(0);

    let (mut rows, mut comma, mut has_point, mut is_decimal) = (Vec::new(), None, false, separator == ';');
    for (index, line, cells) in lines.filter(|(index, line, cells)| *index > end && !is_comment(line, cells))
    {
        let fault = |cause: &str| Err(format!("line {index}, {line:.40?}: {cause}"));
        let is_summary = |word: &str| SUMMARIES.split(' ').any(|summary| summary.eq_ignore_ascii_case(word));
        if line.starts_with(MARKS) && !(has_names && is_numbered(line)) {
            return fault("it may be a row or a comment; correct the row, or put a space after the mark");
        } else if header::words(line).take(2).any(is_summary) {
            return fault("it seems to sum up the other rows; delete it, or rename it");
        }
        let mut values = [0.0; N];
        for (k, &(place, scale)) in columns.iter().enumerate() {
            let [cell, next] = [place, place + 1].map(|place| cells.get(place).copied().unwrap_or(""));
            values[k] = number(cell).map_or(f64::NAN, |value| value * scale);
            if !values[k].is_finite() || wanted[k].unit(next).is_some() {
                let remedy = "fill any gap, move units to the header, and start a comment with #";
                return fault(&format!("expected a bare, finite number for {}; {remedy}", wanted[k].name()));
            }
            has_point |= cell.rmatches([',', '.']).next() == Some(".");
            if let Some((whole, fraction)) = cell.split_once(',').filter(|(_, rest)| !rest.contains('.')) {
                is_decimal |= fraction.len() != 3 || whole.len() > 4 || whole.trim_matches('-') == "0";
                comma = comma.or(Some((index, cell)));
            }
        }
        let numeric = numbers(&cells);
        let is_alike = cells.len() == model.width || numeric.last() == model.numbers.last();
        if !is_alike || header.is_none() && numeric != model.numbers {
            return fault("its cells differ from the last row's; give all rows the same columns");
        }
        rows.push(values);
    }
    comma.filter(|_| has_point || !is_decimal).map_or(Ok(rows), |(index, cell)| {
        let remedy = "save all numbers with decimal points, and without thousands separators";
        Err(format!("line {index}: the comma in {cell:.40?} may be decimal or group thousands; {remedy}"))
    })
}

fn cells(line: &str, separator: char) -> Vec<&str> {
    // A lone quotation mark stands for inches.
    let (has_quotes, mut quoted) = (line.matches('"').count().is_multiple_of(2), false);
    let cells = line.split(|c| {
        quoted ^= has_quotes && c == '"';
        !quoted && (c == separator || (separator, c) == (' ', '\t'))
    });
    let cells = cells.filter(|cell| separator != ' ' || !cell.is_empty());
    cells.map(|cell| cell.trim().trim_matches('"').trim()).collect()
}

/// The places of the cells that hold one.
fn numbers(cells: &[&str]) -> Vec<usize> {
    (0..cells.len()).filter(|&k| number(cells[k]).is_some()).collect()
}

/// With a decimal point or comma. If it has both, the earlier one groups thousands.
fn number(cell: &str) -> Option<f64> {
    cell.parse().ok().or_else(|| {
        let (whole, fraction) =
            cell.rsplit_once([',', '.']).filter(|(a, b)| !a.is_empty() && !b.is_empty())?;
        let groups = whole.split(if cell[whole.len()..].starts_with(',') { '.' } else { ',' });
        let value = format!("{}.{fraction}", String::from_iter(groups.clone())).parse().ok();
        value.filter(|_| groups.skip(1).all(|group| group.len() == 3))
    })
}
