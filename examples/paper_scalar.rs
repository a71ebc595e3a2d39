//! The scalar experiments of Melenk and Nick: error against evaluations, on a half-plane and on a
//! sector. Writes four SVG files into the folder given as the argument.

use parcq::{Complex64, Kernel, Method, Properties, Sampling, Solver};
use plotters::prelude::*;
use std::path::Path;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const T_END: f64 = 5.0;
const FINEST: usize = 5 << 15;

fn data(t: f64) -> f64 {
    t.sin().powi(2)
}

fn main() -> Result<()> {
    let folder = std::env::args().nth(1).unwrap_or_else(|| ".".into());
    plotters::style::register_font("sans-serif", FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| "the font is damaged")?;
    let growing = Properties::new().growth(1.0);

    let echoes = (|s: Complex64| s / (1.0 - (-s).exp())).declare(growing);
    let exact = |n: usize| {
        (0..5).map(|j| (2.0 * (T_END * n as f64 / FINEST as f64 - f64::from(j)).max(0.0)).sin()).sum()
    };
    draw_both(Path::new(&folder), "half-plane", &echoes, &(0..=FINEST).map(exact).collect::<Vec<_>>())?;

    let damped = (|s: Complex64| s / (1.0 - (-s.powf(2.0 / 3.0)).exp()))
        .declare(growing.sector(std::f64::consts::FRAC_PI_4));
    let reference = Solver::new(Method::Radau(3), T_END, FINEST).tol(1e-10).convolve(&damped, data)?;
    draw_both(Path::new(&folder), "sector", &damped, reference.values())
}

fn draw_both(folder: &Path, domain: &str, kernel: &impl Kernel, exact: &[f64]) -> Result<()> {
    for (method, rate) in [(Method::Bdf1, 0.5), (Method::Bdf2, 2.0 / 3.0)] {
        let rules = [
            ("standard", Sampling::Standard),
            ("the paper's mesh", Sampling::paper(rate)),
            ("Chebyshev", Sampling::Chebyshev),
            ("Hardy", Sampling::Hardy),
        ];
        let mut curves = Vec::new();
        for (name, rule) in rules {
            curves.push((name, curve(&method, rule, kernel, exact)?));
        }
        if method == Method::Bdf2 {
            curves.push((
                "trapezoidal, standard",
                curve(&Method::Trapezoidal, Sampling::Standard, kernel, exact)?,
            ));
        }
        let path = folder.join(format!("{domain}-{method}.svg"));
        draw(&path, &format!("{method} on a {domain}"), &curves)?;
        println!("wrote {}", path.display());
    }
    Ok(())
}

/// Evaluations, and the error in the paper's norm, for 20 to 163840 steps.
fn curve(method: &Method, rule: Sampling, kernel: &impl Kernel, exact: &[f64]) -> Result<Vec<(f64, f64)>> {
    let point = |steps: usize| {
        // Unchecked, because the checks would refuse the paper's BDF2 mesh where it diverges.
        let solver = Solver::new(method.clone(), T_END, steps).tol(1e-7).sampling(rule).verify(false);
        let found = solver.convolve(kernel, data)?;
        let squares: f64 = found
            .values()
            .iter()
            .zip(exact.iter().step_by(FINEST / steps))
            .map(|(u, exact)| (u - exact).powi(2))
            .sum();
        Ok((found.stats().evaluations as f64, (squares * T_END / steps as f64).sqrt()))
    };
    (2..=15).map(|k| point(5 << k)).collect()
}

fn draw(path: &Path, title: &str, curves: &[(&str, Vec<(f64, f64)>)]) -> Result<()> {
    let errors = || curves.iter().flat_map(|(_, points)| points).map(|point| point.1);
    let (low, high) = (errors().fold(1.0, f64::min), errors().fold(0.0, f64::max));
    let area = SVGBackend::new(path, (560, 420)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut builder = ChartBuilder::on(&area);
    builder.caption(title, ("sans-serif", 22)).margin(14).x_label_area_size(42).y_label_area_size(58);
    let mut chart =
        builder.build_cartesian_2d((8.0..2e6).log_scale(), (0.5 * low..2.0 * high).log_scale())?;
    let power = |x: &f64| format!("{x:.0e}");
    chart
        .configure_mesh()
        .max_light_lines(0)
        .label_style(("sans-serif", 16))
        .x_label_formatter(&power)
        .y_label_formatter(&power)
        .x_desc("evaluations")
        .y_desc("error")
        .draw()?;
    let colours = [
        RGBColor(60, 60, 60),
        RGBColor(213, 94, 0),
        RGBColor(0, 158, 115),
        RGBColor(0, 114, 178),
        RGBColor(204, 121, 167),
    ];
    for ((name, points), colour) in curves.iter().zip(colours) {
        let line = LineSeries::new(points.clone(), colour.filled().stroke_width(2)).point_size(2);
        chart
            .draw_series(line)?
            .label(*name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .label_font(("sans-serif", 16))
        .background_style(WHITE)
        .border_style(BLACK)
        .draw()?;
    Ok(area.present()?)
}
