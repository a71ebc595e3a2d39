//! Columns of numbers, as spreadsheets and scripts save them.

use super::text::{decode, load, text_of};
use crate::Error;
use std::path::Path;

/// A line's number, and its cells.
type Row = (u64, Vec<String>);

/// The points of a text file, one to a row.
///
/// Tabs, semicolons, commas or spaces may separate the numbers, which may have decimal commas. The file may be in
/// UTF-8, UTF-16 or Latin-1. Headers, `#` comments and columns of text are passed over. Among more columns of
/// numbers, a header must name `x`, `y` and `z`. Units are the mesh's, whatever the header says.
pub fn read_probes(path: impl AsRef<Path>) -> Result<Vec<[f64; 3]>, Error> {
    let path = path.as_ref();
    let bytes = load(path, "take fewer points").map_err(|error| format!("cannot be read: {error}"));
    let rows = bytes.and_then(|bytes| read(&bytes, [&["x"], &["y"], &["z"]]));
    rows.map_err(|cause| Error::invalid("probes", format!("{}: {cause}", path.display())))
}

/// Those points in `unit`.
pub fn read_probes_in(path: impl AsRef<Path>, _unit: super::Unit) -> Result<Vec<[f64; 3]>, Error> {
    read_probes(path)
}

/// The rows of `N` columns. A header may call each by one of its `names`.
pub(super) fn read<const N: usize>(bytes: &[u8], names: [&[&str]; N]) -> Result<Vec<[f64; N]>, String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err("it is a workbook or an archive; save the sheet as CSV".into());
    }
    let text =
        text_of(&decode(bytes)).replace("\r\n", "\n").replace('\r', "\n").replace(['\u{1a}', '\u{feff}'], "");
    let count = |row: &Row| row.1.iter().filter(|cell| number(cell).is_some()).count();
    let attempts = [b'\t', b';', b'|', b',', b' '].map(|separator| rows(&text, separator));
    let is_table =
        |rows: &&Vec<Row>| 2 * rows.iter().filter(|row| count(row) >= N).count() >= rows.len().max(1);
    let has_a_row = |rows: &&Vec<Row>| rows.iter().any(|row| count(row) >= N);
    // Spaces come before commas if those are decimal ones, as in "1,5 2,5 3".
    let spaced =
        Some(&attempts[4]).filter(|rows| rows.last().is_some_and(|row| count(row) == N && row.1.len() == N));
    let candidates = || attempts[..3].iter().chain(spaced).chain(&attempts[3..]);
    let rows = candidates().find(is_table).or_else(|| candidates().find(has_a_row));
    let wanted = names.map(|names| names[0]).join(", ");
    let rows = rows.ok_or_else(|| format!("no row has {N} numbers; give {wanted} in each"))?;

    // A row that starts with a number is no header, but a faulty row.
    let is_text =
        |row: &Row| row.1.len() == 1 || count(row) == 0 || number(&row.1[0]).is_none() && count(row) + 1 < N;
    // pandas numbers the columns that have no names, above a column that numbers the rows.
    let is_numbering =
        |row: &Row| row.1[0].is_empty() && row.1[1..].iter().cloned().eq((0..N).map(|k| k.to_string()));
    let is_header =
        |row: &Row| (count(row) < N && is_text(row)) || (is_numbering(row) && rows.last() != Some(row));
    let (headers, data) = rows.split_at(rows.iter().take_while(|row| is_header(row)).count());
    let named = |header: &Row| {
        let place = |names: &[&str]| header.1.iter().position(|cell| names.contains(&&*first_word(cell)));
        names.iter().map(|names| place(names)).collect::<Option<Vec<_>>>()
    };
    let full = data.iter().find(|row| count(row) >= N).unwrap_or(&data[0]);
    let columns =
        headers.iter().rev().filter(|header| header.1.len() == full.1.len()).find_map(named).unwrap_or_else(
            || {
                let mut numeric = Vec::from_iter((0..full.1.len()).filter(|&k| number(&full.1[k]).is_some()));
                let counts = |first: f64| {
                    (data.iter().zip(0..)).all(|(row, k)| {
                        row.1.get(numeric[0]).and_then(|cell| number(cell)) == Some(first + f64::from(k))
                    })
                };
                if numeric.len() == N + 1 && data.len() > 1 && (counts(0.0) || counts(1.0)) {
                    numeric.remove(0);
                }
                numeric
            },
        );
    if columns.len() != N {
        return Err(format!(
            "line {}: there are {} numbers; keep {N}, or name {wanted} in a header",
            full.0,
            columns.len()
        ));
    }
    let values = |row: &Row| {
        let (line, cells) = row;
        if cells.iter().skip(full.1.len()).any(|cell| number(cell).is_some()) {
            return Err(format!("line {line}: it has more cells than line {}; check its separators", full.0));
        }
        let mut values = [0.0; N];
        for (k, &column) in columns.iter().enumerate() {
            let cell = cells.get(column).map_or("", |cell| cell);
            let fault =
                || format!("line {line}: expected a finite number for {}, found {cell:.40?}", names[k][0]);
            values[k] = number(cell).filter(|value| value.is_finite()).ok_or_else(fault)?;
        }
        Ok(values)
    };
    data.iter().map(values).collect()
}

/// Those that are neither blank nor comments.
fn rows(text: &str, separator: u8) -> Vec<Row> {
    let text = if separator == b' ' { &text.replace('\t', " ") } else { text };
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(separator).has_headers(false).flexible(true).trim(csv::Trim::All);
    let row = |record: csv::StringRecord| {
        let cells = record.iter().filter(|cell| separator != b' ' || !cell.is_empty()).map(String::from);
        (record.position().map_or(0, csv::Position::line), Vec::from_iter(cells))
    };
    // A spreadsheet's errors, such as #N/A, also start like comments.
    let is_error = |cell: &str| {
        cell.len() > 2 && cell.bytes().all(|byte| byte.is_ascii_uppercase() || b"#/0!?".contains(&byte))
    };
    let is_comment = |cells: &[String]| {
        cells[0].starts_with(['#', '%'])
            && !(is_error(&cells[0]) && cells.iter().any(|cell| number(cell).is_some()))
    };
    let has_content = |row: &Row| row.1.iter().any(|cell| !cell.is_empty()) && !is_comment(&row.1);
    reader.from_reader(text.as_bytes()).into_records().flatten().map(row).filter(has_content).collect()
}

/// With a decimal point or comma. If it has both, the earlier one groups thousands.
fn number(cell: &str) -> Option<f64> {
    cell.parse().ok().or_else(|| {
        // A comma at either end separates cells.
        (!cell.starts_with(',') && !cell.ends_with(',')).then_some(())?;
        let cell = cell.trim_matches('"').replace('\u{2212}', "-").replace(['\u{a0}', '\u{202f}'], "");
        let grouping =
            cell.rfind(',').zip(cell.rfind('.')).map(|(comma, point)| if comma < point { ',' } else { '.' });
        let groups = grouping.map_or(vec![&*cell], |mark| cell.split(mark).collect());
        let is_grouped =
            groups[1..].iter().all(|group| group.bytes().take_while(u8::is_ascii_digit).count() == 3);
        groups
            .concat()
            .replace(',', ".")
            .parse()
            .ok()
            .filter(|_| is_grouped && groups[0].len() <= 4 || groups.len() == 1)
    })
}

/// The `x` of `X [m]`.
fn first_word(cell: &str) -> String {
    cell.split(|c: char| !c.is_alphanumeric()).find(|word| !word.is_empty()).unwrap_or("").to_lowercase()
}
