//! A picture of the traces, and of the transfer functions.

use super::outcome::Result;
use crate::bem::{Field, Response};
use crate::{Complex64, Solution};
use plotters::coord::Shift;
use plotters::prelude::*;
use std::path::Path;

const SIZE: (u32, u32) = (1000, 800);
const FONT: &str = "sans-serif";
/// One for each probe that is drawn: Okabe and Ito's colours, which most colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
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

struct Panel {
    title: String,
    labels: [&'static str; 2],
    curves: Vec<Vec<(f64, f64)>>,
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

/// The bytes of the file.
pub fn draw(
    path: &Path,
    (traces, field): (&Solution, Field),
    spectra: Option<(&Response, Field)>,
) -> Result<Vec<u8>> {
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
    let trace = |probe: usize| {
        traces.stages().chunks(count).enumerate().map(|(k, row)| (time(k), row[probe])).collect()
    };
    let curves = shown.clone().map(trace).collect();
    let mut panels =
        vec![Panel { title: format!("The {field} field{of_some}"), labels: ["time", "pressure"], curves }];
    if let Some((response, field)) = spectra {
        let levels = |probe: usize| {
            response.transfer_functions().nth(probe).into_iter().flatten().copied().map(decibels)
        };
        let floor = shown.clone().flat_map(levels).fold(f64::MIN, f64::max) - DEPTH;
        let curve = |probe| {
            response.frequencies().into_iter().zip(levels(probe).map(|level| level.max(floor))).collect()
        };
        let title = format!("Transfer functions of the {field} field");
        panels.push(Panel { title, labels: ["frequency", "dB"], curves: shown.map(curve).collect() });
    }

    plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| "the font is damaged")?;
    if !is_png(path)? {
        let mut text = String::new();
        draw_panels(&SVGBackend::with_string(&mut text, SIZE).into_drawing_area(), &panels)?;
        return Ok(text.into_bytes());
    }
    let (mut pixels, mut bytes) = (vec![0; 3 * (SIZE.0 * SIZE.1) as usize], Vec::new());
    draw_panels(&BitMapBackend::with_buffer(&mut pixels, SIZE).into_drawing_area(), &panels)?;
    let mut encoder = png::Encoder::new(&mut bytes, SIZE.0, SIZE.1);
    encoder.set_color(png::ColorType::Rgb);
    encoder.write_header()?.write_image_data(&pixels)?;
    Ok(bytes)
}

fn draw_panels<B: DrawingBackend<ErrorType: 'static>>(
    page: &DrawingArea<B, Shift>,
    panels: &[Panel],
) -> Result<()> {
    page.fill(&WHITE)?;
    for (area, Panel { title, labels, curves }) in page.split_evenly((panels.len(), 1)).iter().zip(panels) {
        let range = |of: fn(&(f64, f64)) -> f64, margin: f64| {
            let (low, high) = curves
                .iter()
                .flatten()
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
        chart.caption(title, (FONT, 20)).margin(15).x_label_area_size(45).y_label_area_size(80);
        let mut chart =
            chart.build_cartesian_2d(range(|point| point.0, 0.0), range(|point| point.1, 0.05))?;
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
        for ((curve, colour), number) in curves.iter().zip(COLOURS).zip(1..) {
            let line = chart.draw_series(LineSeries::new(curve.iter().copied(), colour))?;
            line.label(format!("probe {number}"))
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(2)));
        }
        let mut legend = chart.configure_series_labels();
        legend
            .position(SeriesLabelPosition::UpperRight)
            .label_font((FONT, 15))
            .background_style(WHITE.mix(0.8))
            .draw()?;
    }
    Ok(page.present()?)
}
