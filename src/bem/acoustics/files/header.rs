//! What the header of a table says: which column is which, and in what unit.

/// In the order in which they are tried. Commas come last, as they may be decimal ones.
pub(in crate::bem) const SEPARATORS: [char; 5] = ['\t', ';', '|', ' ', ','];
/// What starts a comment.
pub(in crate::bem) const MARKS: [char; 2] = ['#', '%'];

/// A column that a table must have: the words that name it, and its units in SI. One with no units may go unnamed.
pub(in crate::bem) struct Column(&'static str, &'static [(&'static str, f64)]);

pub(in crate::bem) const COORDINATES: [Column; 3] =
    [Column("x", LENGTHS), Column("y", LENGTHS), Column("z", LENGTHS)];
pub(in crate::bem) const SIGNAL: [Column; 2] = [
    Column("time t times timestamp zeit temps tiempo tempo tijd seconds second", TIMES),
    Column("value signal p pressure amplitude", &[]),
];
const LENGTHS: &[(&str, f64)] = &[
    ("m metre metres meter meters", 1.0),
    ("cm centimetres centimeters", 0.01),
    ("mm millimetres millimeters", 0.001),
    ("um microns", 1e-6),
    ("dm", 0.1),
    ("km", 1e3),
    ("in inch inches", 0.0254),
    ("ft foot feet", 0.3048),
];
const TIMES: &[(&str, f64)] = &[
    ("s sec secs second seconds", 1.0),
    ("ms msec millis milliseconds", 1e-3),
    ("us usec microseconds", 1e-6),
    ("ns nanoseconds", 1e-9),
    ("min minutes", 60.0),
];
/// These tell a comment that heads other quantities than the wanted ones.
const QUANTITIES: &str = "x y z azimuth azi az elevation elev el theta phi angle r rho radius distance lat lon \
                          latitude longitude sample index n frequency freq f ms pa value amplitude pressure magnitude";

/// A line's number, its text and its cells.
type Line<'a> = (usize, &'a str, Vec<&'a str>);
type Columns = (Option<usize>, Vec<(usize, f64)>);

/// What all rows are like.
pub(in crate::bem) struct Model {
    pub separator: char,
    pub width: usize,
    /// The places of the cells that hold numbers.
    pub numbers: Vec<usize>,
}

impl Column {
    pub fn name(&self) -> &'static str {
        self.0.split(' ').next().unwrap_or_default()
    }

    pub fn unit(&self, word: &str) -> Option<f64> {
        self.1.iter().find(|unit| unit.0.split(' ').any(|spelling| spelling == word)).map(|unit| unit.1)
    }

    /// The headings with the first of its names that any has. `x` goes before `normal_x`.
    fn places(&self, headings: &[String]) -> Option<Vec<usize>> {
        let with = |(name, alone): (&str, bool)| {
            let is_alone =
                |k: usize| words(&headings[k]).all(|word| word == name || self.unit(word).is_some());
            let has = |&k: &usize| words(&headings[k]).any(|word| word == name) && (!alone || is_alone(k));
            Vec::from_iter((0..headings.len()).filter(has))
        };
        self.0
            .split(' ')
            .flat_map(|name| [(name, true), (name, false)])
            .map(with)
            .find(|places| !places.is_empty())
    }

    /// In the brackets of its `heading`, or as the last word.
    fn unit_in(&self, heading: &str) -> Result<Option<f64>, String> {
        let last = words(heading).last().filter(|&word| self.unit(word).is_some() || word == "samples");
        let word =
            heading.split(['[', '(', ']', ')']).nth(1).map(|inside| inside.trim().trim_start_matches("in "));
        let unknown =
            || format!("the unit of {heading:.40?} is unknown; convert it to {}", &self.1[0].0[..1]);
        word.or(last)
            .filter(|_| !self.1.is_empty())
            .map(|word| self.unit(word).ok_or_else(unknown))
            .transpose()
    }
}

pub(in crate::bem) fn words(heading: &str) -> impl Iterator<Item = &str> {
    heading.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty())
}

/// How many of its words start like numbers, whatever separates them.
pub(in crate::bem) fn figures(line: &str) -> usize {
    let words = line.split(SEPARATORS).map(|word| word.trim_start_matches(['"', '+', '-', '.']));
    words.filter(|word| word.starts_with(char::is_numeric)).count()
}

/// Its cells, or else its words with their units, and whether each stands above a column.
fn headings((_, line, cells): &Line, model: &Model, first: &Column) -> (Vec<String>, bool) {
    // The µ of a file in Latin-1 arrives as U+FFFD.
    let lower = |text: &str| text.to_lowercase().replace(['µ', 'μ', '\u{fffd}'], "u").replace('\'', "");
    let plain = |text: &str| lower(text).replace("position", "_").replace("pos", "_").replace("coord", "_");
    if model.separator != ' ' && cells.len() >= model.width && (!line.starts_with(MARKS) || cells[0] == "#") {
        return (cells.iter().map(|cell| plain(cell)).collect(), true);
    }
    let mut headings = Vec::<String>::new();
    for word in plain(line).split(SEPARATORS).filter(|word| word.contains(char::is_alphanumeric)) {
        let is_unit = word.starts_with(['[', '(', '/']) || word == "in" || first.unit(word).is_some();
        match headings.last_mut().filter(|_| is_unit) {
            Some(heading) => *heading += &format!(" {word}"),
            None => headings.push(word.into()),
        }
    }
    let is_aligned = headings.len() == model.width;
    (headings, is_aligned)
}

/// Of the lines `above` the rows, the header is the last that names the `wanted` columns. Gives its number, and for
/// each column its place and the factor to the `unit`. Without a header they are the `model`'s numbers, in order.
pub(in crate::bem) fn columns(
    above: &[Line],
    model: &Model,
    wanted: &[Column],
    unit: Option<f64>,
) -> Result<Columns, String> {
    let names = Vec::from_iter(wanted.iter().map(Column::name)).join(", ");
    let in_order = (model.numbers.len() == wanted.len()).then(|| model.numbers.clone()).ok_or_else(|| {
        format!(
            "the last row has {} numbers; keep only {names}, or name each column in a header",
            model.numbers.len()
        )
    });
    let is_setting = |line: &str| line.starts_with(MARKS) && line.contains(['=', ':']) && figures(line) > 0;
    let lines = above.iter().filter(|line| !is_setting(line.1));
    let lines = lines.map(|line| (line, headings(line, model, &wanted[0])));
    let names_all = |headings: &[String]| {
        wanted.iter().all(|column| column.1.is_empty() || column.places(headings).is_some())
    };
    let headers = lines.clone().filter(|(_, (headings, _))| names_all(headings));
    let header = headers.max_by_key(|(line, (_, is_aligned))| (!line.1.starts_with(MARKS), *is_aligned));
    let Some(((index, line, _), (headings, is_aligned))) = header else {
        for ((index, line, cells), (headings, _)) in lines {
            let is_known = |heading: &&String| {
                words(heading).any(|word| QUANTITIES.split(' ').any(|quantity| quantity == word))
            };
            let known = headings.iter().filter(is_known).count();
            let filled = cells.iter().filter(|cell| !cell.is_empty()).count();
            let is_title = filled == 1 || model.separator == ' ' && filled < wanted.len();
            if !is_title && !line.starts_with(MARKS) || known > 1 && 2 * known >= headings.len() {
                let remedy = "convert other quantities to those and name them so, or delete the line";
                return Err(format!(
                    "line {index}, {line:.40?}: it is neither a row nor a header of {names}; {remedy}"
                ));
            }
        }
        return Ok((None, in_order?.into_iter().map(|place| (place, 1.0)).collect()));
    };
    let fault = |cause: &str| format!("line {index}, {line:.40?}: {cause}");
    let unclear =
        || fault(&format!("it is unclear which columns are {names}; give each column one name of its own"));
    let (mut places, mut units) = (Vec::new(), Vec::new());
    // Words that do not stand above the columns cannot place one that needs no name.
    for column in wanted.iter().filter(|column| is_aligned || !column.1.is_empty()) {
        let others = || model.numbers.iter().copied().filter(|place| !places.contains(place)).collect();
        let found = column.places(&headings).unwrap_or_else(others);
        let &place =
            found.first().filter(|place| found.len() == 1 && !places.contains(*place)).ok_or_else(unclear)?;
        places.push(place);
        units.push(column.unit_in(&headings[place]).map_err(|cause| fault(&cause))?);
    }
    if !is_aligned {
        places = in_order.ok().filter(|_| places.is_sorted()).ok_or_else(unclear)?;
    }
    if unit.is_none() && units.iter().flatten().any(|&size| size != 1.0) {
        return Err(fault("it is not in metres; say what the mesh is in with --unit, or unit= in Python"));
    }
    // In "x y z [mm]", one unit stands for all.
    let stated = |k: usize| {
        units.iter().skip(k).chain(&units).find_map(|size| *size).filter(|_| !wanted[k].1.is_empty())
    };
    let factor = |k: usize| stated(k).zip(unit).map_or(1.0, |(size, unit)| size / unit);
    Ok((Some(*index), places.into_iter().zip((0..).map(factor)).collect()))
}
