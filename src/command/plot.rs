//! Pictures of curves, polars and maps.

use super::outcome::Result;
use crate::bem::{Field, Response};
use crate::{Complex64, Solution};
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use std::path::Path;

const SIZE: (u32, u32) = (1000, 800);
const FONT: &str = "sans-serif";
/// One for each curve that is drawn: Okabe and Ito's colours, which most colour-blind readers can tell apart.
pub const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];
/// The decibels that are shown below the peak.
const DEPTH: f64 = 60.0;

/// Those that a polar or a map shows, and those between its rings.
const PATTERN_DEPTH: f64 = 40.0;
const RING: usize = 10;

/// A name, and some points.
pub type Curve = (String, Vec<(f64, f64)>);

pub struct Panel {
    pub title: String,
    pub content: Content,
}

/// Levels in patterns are relative to their peak, and angles are in degrees.
pub enum Content {
    /// With the labels of both axes.
    Curves([&'static str; 2], Vec<Curve>),
    /// Levels by angle, which rises anticlockwise from the right.
    Polar(Vec<Curve>),
    /// Azimuths, elevations and levels, on a grid with this step.
    Map(f64, Vec<[f64; 3]>),
}

impl Panel {
    /// Of some gains by frequency, which has this `label`.
    pub fn of_levels(
        title: String,
        label: &'static str,
        gains: Vec<(String, Vec<(f64, Complex64)>)>,
    ) -> Self {
        let floor =
            gains.iter().flat_map(|curve| &curve.1).map(|point| decibels(point.1)).fold(f64::MIN, f64::max)
                - DEPTH;
        let levels = |gains: Vec<(f64, Complex64)>| {
            gains.into_iter().map(|(x, gain)| (x, decibels(gain).max(floor))).collect()
        };
        let curves = gains.into_iter().map(|(name, gains)| (name, levels(gains))).collect();
        Self { title, content: Content::Curves([label, "dB"], curves) }
    }
}

pub fn decibels(gain: Complex64) -> f64 {
    20.0 * gain.norm().max(1e-30).log10()
}

/// Whether `path` names a PNG file; otherwise it names an SVG file.
pub fn is_png(path: &Path) -> std::result::Result<bool, String> {
    match path.extension().map(|extension| extension.to_ascii_lowercase()) {
        Some(extension) if extension == "png" || extension == "svg" => Ok(extension == "png"),
        _ => Err(format!(
            "cannot tell what kind of picture {} is; end its name in .svg or .png",
            path.display()
        )),
    }
}

/// The traces, and below them any transfer functions.
pub fn of_run((traces, field): (&Solution, Field), spectra: Option<(&Response, Field)>) -> Vec<Vec<Panel>> {
    let (count, offsets) = (traces.dimension(), traces.stage_offsets());
    let shown = 0..count.min(COLOURS.len());
    let of_some = if count > shown.len() {
        format!(", at the first {} of {count} probes", shown.len())
    } else {
        String::new()
    };
    // The stages fill long steps.
    let time = |k: usize| match offsets.len() {
        0 => traces.time(k),
        stages => traces.time(k / stages) + offsets[k % stages] * (traces.time(1) - traces.time(0)),
    };
    let name = |probe: usize| format!("probe {}", probe + 1);
    let trace = |probe: usize| {
        (
            name(probe),
            traces.stages().chunks(count).enumerate().map(|(k, row)| (time(k), row[probe])).collect(),
        )
    };
    let content = Content::Curves(["time", "pressure"], shown.clone().map(trace).collect());
    let mut rows = vec![vec![Panel { title: format!("The {field} field{of_some}"), content }]];
    if let Some((response, field)) = spectra {
        let curve = |(probe, gains): (usize, &[Complex64])| {
            (name(probe), response.frequencies().into_iter().zip(gains.iter().copied()).collect())
        };
        let curves = shown.zip(response.transfer_functions()).map(curve).collect();
        rows.push(vec![Panel::of_levels(
            format!("Transfer functions of the {field} field"),
            "frequency",
            curves,
        )]);
    }
    rows
}

/// The bytes of the file with these rows of `panels`.
pub fn draw(path: &Path, panels: &[Vec<Panel>]) -> Result<Vec<u8>> {
    let size = (SIZE.0, SIZE.1.max(SIZE.1 / 2 * panels.len() as u32));
    plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| "the font is damaged")?;
    if !is_png(path)? {
        let mut text = String::new();
        draw_panels(&SVGBackend::with_string(&mut text, size).into_drawing_area(), panels)?;
        return Ok(text.into_bytes());
    }
    let (mut pixels, mut bytes) = (vec![0; 3 * (size.0 * size.1) as usize], Vec::new());
    draw_panels(&BitMapBackend::with_buffer(&mut pixels, size).into_drawing_area(), panels)?;
    let mut encoder = png::Encoder::new(&mut bytes, size.0, size.1);
    encoder.set_color(png::ColorType::Rgb);
    encoder.write_header()?.write_image_data(&pixels)?;
    Ok(bytes)
}

fn draw_panels<B: DrawingBackend<ErrorType: 'static>>(
    page: &DrawingArea<B, Shift>,
    panels: &[Vec<Panel>],
) -> Result<()> {
    page.fill(&WHITE)?;
    for (area, row) in page.split_evenly((panels.len(), 1)).iter().zip(panels) {
        for (area, Panel { title, content }) in area.split_evenly((1, row.len())).iter().zip(row) {
            let area = area.margin(15, 15, 15, 25).titled(title, (FONT, 20))?;
            match content {
                Content::Curves(labels, curves) => draw_curves(&area, *labels, curves),
                Content::Polar(curves) => draw_polar(&area, curves),
                Content::Map(step, cells) => draw_map(&area, *step, cells),
            }?;
        }
    }
    Ok(page.present()?)
}

fn draw_curves<B: DrawingBackend<ErrorType: 'static>>(
    area: &DrawingArea<B, Shift>,
    labels: [&str; 2],
    curves: &[Curve],
) -> Result<()> {
    let range = |of: fn(&(f64, f64)) -> f64, margin: f64| {
        let (low, high) = curves
            .iter()
            .flat_map(|curve| &curve.1)
            .map(of)
            .fold((f64::MAX, f64::MIN), |all, value| (value.min(all.0), value.max(all.1)));
        let room = if high - low > 1e-9 * high.abs().max(1e-100) {
            margin * (high - low)
        } else {
            high.abs().max(1.0)
        };
        low - room..high + room
    };
    let mut chart = ChartBuilder::on(area);
    chart.x_label_area_size(45).y_label_area_size(80);
    let mut chart = chart.build_cartesian_2d(range(|point| point.0, 0.0), range(|point| point.1, 0.05))?;
    let tick = |x: &f64| {
        let rounded: f64 = format!("{x:.5e}").parse().unwrap_or(*x);
        if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
            rounded.to_string()
        } else {
            format!("{rounded:e}")
        }
    };
    let mut axes = chart.configure_mesh();
    axes.x_desc(labels[0]).y_desc(labels[1]).label_style((FONT, 15)).max_light_lines(0);
    axes.x_label_formatter(&tick).y_label_formatter(&tick).draw()?;
    // Levels vary least in the bass.
    let corner =
        if labels[1] == "dB" { SeriesLabelPosition::LowerLeft } else { SeriesLabelPosition::UpperRight };
    draw_lines(&mut chart, curves, corner, |point| point)
}

/// With each point put in its `place`, and a legend in this `corner`.
fn draw_lines<'a, B: DrawingBackend<ErrorType: 'static> + 'a>(
    chart: &mut ChartContext<'a, B, Cartesian2d<RangedCoordf64, RangedCoordf64>>,
    curves: &[Curve],
    corner: SeriesLabelPosition,
    place: impl Fn((f64, f64)) -> (f64, f64),
) -> Result<()> {
    for ((name, points), colour) in curves.iter().zip(COLOURS) {
        let line = chart.draw_series(LineSeries::new(points.iter().copied().map(&place), colour))?;
        line.label(name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(2)));
    }
    let mut legend = chart.configure_series_labels();
    Ok(legend.position(corner).label_font((FONT, 15)).background_style(WHITE.mix(0.8)).draw()?)
}

fn draw_polar<B: DrawingBackend<ErrorType: 'static>>(
    area: &DrawingArea<B, Shift>,
    curves: &[Curve],
) -> Result<()> {
    // The rings are round, and leave room for the legend on their right.
    let (reach, (width, height)) = (1.15, area.dim_in_pixel());
    let right = reach * (2.0 * f64::from(width) / f64::from(height) - 1.0);
    let mut chart = ChartBuilder::on(area).build_cartesian_2d(-reach..right, -reach..reach)?;
    let place = |(angle, level): (f64, f64)| {
        let point = Complex64::from_polar((1.0 + level / PATTERN_DEPTH).max(0.0), angle.to_radians());
        (point.re, point.im)
    };
    let style = TextStyle::from((FONT, 12)).pos(Pos::new(HPos::Center, VPos::Center));
    for level in (0..PATTERN_DEPTH as i32).step_by(RING).map(|depth| f64::from(-depth)) {
        chart.draw_series(LineSeries::new(
            (0..=360).map(|angle| place((angle.into(), level))),
            BLACK.mix(0.2),
        ))?;
        chart.draw_series([Text::new(format!("{level} dB"), place((255.0, level)), &style)])?;
    }
    for angle in (-150..=180).step_by(30).map(f64::from) {
        chart.draw_series(LineSeries::new([(0.0, 0.0), place((angle, 0.0))], BLACK.mix(0.2)))?;
        chart.draw_series([Text::new(format!("{angle}°"), place((angle, 0.1 * PATTERN_DEPTH)), &style)])?;
    }
    draw_lines(&mut chart, curves, SeriesLabelPosition::UpperRight, place)
}

fn draw_map<B: DrawingBackend<ErrorType: 'static>>(
    area: &DrawingArea<B, Shift>,
    step: f64,
    cells: &[[f64; 3]],
) -> Result<()> {
    let mut chart = ChartBuilder::on(area);
    let mut chart =
        chart.x_label_area_size(45).y_label_area_size(60).build_cartesian_2d(-180.0..180.0, -90.0..90.0)?;
    let across = format!("azimuth; yellow is the peak, and navy is {PATTERN_DEPTH} dB less");
    let whole = |angle: &f64| format!("{angle:.0}°");
    let mut axes = chart.configure_mesh();
    axes.disable_mesh()
        .x_desc(across)
        .y_desc("elevation")
        .label_style((FONT, 15))
        .x_label_formatter(&whole)
        .y_label_formatter(&whole)
        .draw()?;
    let cell = |&[azimuth, elevation, level]: &[f64; 3]| {
        let share = (1.0 + level / PATTERN_DEPTH).max(0.0);
        let colour =
            RGBColor((255.0 * share.powi(3)) as u8, (230.0 * share) as u8, (110.0 - 70.0 * share) as u8);
        Rectangle::new(
            [-0.5, 0.5].map(|side| (azimuth + side * step, elevation + side * step)),
            colour.filled(),
        )
    };
    Ok(chart.draw_series(cells.iter().map(cell)).map(drop)?)
}
