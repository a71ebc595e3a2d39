//! Draws a pulse as it passes a sound-soft cube: four moments of the total field, as a PNG file.

use parcq::bem::{Mesh, Scattering, Wave};
use parcq::{Method, Solver};

const PIXELS: usize = 220;
const GAP: usize = 6;
const STEPS: [usize; 4] = [33, 48, 63, 80];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).unwrap_or_else(|| "scattered_wave.png".into());
    let problem = Scattering::new(Mesh::cube(9), Wave::plane([0.9, 0.436, 0.0]).delay(1.0).sharpness(25.0))?;
    let solver = Solver::new(Method::Radau(2), 3.2, 80).tol(1e-4);
    let density = problem.solve(&solver)?;

    let coordinate = |pixel: usize| 0.5 + 4.0 * ((pixel as f64 + 0.5) / PIXELS as f64 - 0.5);
    let points: Vec<[f64; 3]> =
        (0..PIXELS * PIXELS).map(|k| [coordinate(k % PIXELS), 1.0 - coordinate(k / PIXELS), 0.5]).collect();
    let width = STEPS.len() * (PIXELS + GAP) - GAP;
    let mut image = vec![[255u8; 3]; width * PIXELS];
    for (part, points) in points.chunks(10 * PIXELS).enumerate() {
        let field = problem.field(&solver, &density, points)?;
        for ((frame, &step), (k, &point)) in STEPS
            .iter()
            .enumerate()
            .flat_map(|frame| points.iter().enumerate().map(move |point| (frame, point)))
        {
            let inside = point.iter().all(|x| (0.0..1.0).contains(x));
            let total = field.at(step)[k] + problem.incident(point, field.time(step));
            image[(10 * part + k / PIXELS) * width + frame * (PIXELS + GAP) + k % PIXELS] =
                if inside { [70; 3] } else { colour(total) };
        }
    }

    let mut encoder = png::Encoder::new(std::fs::File::create(&path)?, width as u32, PIXELS as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.write_header()?.write_image_data(image.as_flattened())?;
    println!("wrote {path}");
    Ok(())
}

/// Blue below zero and red above, with weak echoes brought out.
fn colour(value: f64) -> [u8; 3] {
    let (full, strength) =
        (if value < 0.0 { [20.0, 80.0, 170.0] } else { [190.0, 40.0, 35.0] }, value.abs().min(1.0).powf(0.6));
    full.map(|channel| (244.0 + (channel - 244.0) * strength) as u8)
}
