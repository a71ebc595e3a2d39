//! Time series for ParaView: the density or the pressure on the surface, and the field on a slice.

use super::arguments::Scatter;
use super::files::Drafts;
use super::outcome::Result;
use super::progress;
use crate::bem::{Assembly, Mesh, Scattering};
use crate::{Error, Solution, Solver};
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

/// A square grid in a coordinate plane, three diameters wide.
pub struct Slice {
    pub origin: [f64; 3],
    spacing: f64,
    counts: [usize; 3],
}

impl Slice {
    pub fn new(arguments: &Scatter, mesh: &Mesh) -> Self {
        let (axis, level) = arguments.slice.unwrap_or((2, mesh.centre()[2]));
        let count = usize::from(arguments.slice_points);
        Self {
            origin: [0, 1, 2]
                .map(|k| if k == axis { level } else { mesh.centre()[k] - 1.5 * mesh.diameter() }),
            spacing: 3.0 * mesh.diameter() / (count - 1) as f64,
            counts: [0, 1, 2].map(|k| if k == axis { 1 } else { count }),
        }
    }

    /// With `x` running fastest, as VTK has it.
    fn points(&self) -> Vec<[f64; 3]> {
        let [nx, ny, nz] = self.counts;
        let point = |index: [usize; 3]| [0, 1, 2].map(|k| self.origin[k] + index[k] as f64 * self.spacing);
        (0..nx * ny * nz).map(|k| point([k % nx, k / nx % ny, k / (nx * ny)])).collect()
    }
}

pub fn create_folder(folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder)
        .map_err(|error| format!("cannot create {}: {error}", folder.display()).into())
}

/// The two series, and the extension of their frames.
const SERIES: [(&str, &str); 2] = [("surface", "vtu"), ("slice", "vti")];

fn frame_name((name, extension): (&str, &str), index: usize) -> String {
    format!("{name}_{index:04}.{extension}")
}

/// The steps that get a frame, in a run of `steps`.
fn frame_steps(arguments: &Scatter, steps: usize) -> impl Iterator<Item = usize> + use<> {
    (0..=steps).step_by(steps.div_ceil(arguments.frames.into()).max(1))
}

/// The files of a whole run.
pub fn file_names(arguments: &Scatter, steps: usize) -> impl Iterator<Item = String> {
    let frames = frame_steps(arguments, steps).count();
    SERIES.into_iter().flat_map(move |series| {
        (0..frames).map(move |index| frame_name(series, index)).chain([format!("{}.pvd", series.0)])
    })
}

pub fn draft(
    folder: &Path,
    arguments: &Scatter,
    problem: &Scattering,
    solver: &Solver,
    density: &Solution,
    assembly: Assembly,
) -> Result<Drafts> {
    let steps: Vec<usize> = frame_steps(arguments, density.len() - 1).collect();
    let slice = Slice::new(arguments, problem.mesh());
    let points = slice.points();
    // In parts of a few hundred megabytes, however many points there are.
    let budget = arguments.memory_limit.map_or(400_000_000, |limit| (limit as usize / 3).min(400_000_000));
    let (on_shells, samples) = (assembly == Assembly::Shells, density.stages().len() / density.dimension());
    let per_point = if on_shells { 4000 + 16 * samples } else { 100 * (density.dimension() + samples) };
    let mut frames = vec![Vec::new(); steps.len()];
    for part in points.chunks((budget / per_point).max(1)) {
        // The exact potential shares its products among all times.
        let field = if on_shells {
            problem.field_at(solver, density, part, &steps)
        } else {
            problem.field_on_grid(solver, density, part)
        }?;
        for (index, (frame, &step)) in frames.iter_mut().zip(&steps).enumerate() {
            frame.extend(field.at(if on_shells { index } else { step }).iter().map(|&value| value as f32));
        }
    }
    let mut drafts = Drafts::default();
    if solver.ranks().rank() > 0 {
        return Ok(drafts);
    }
    create_folder(folder)?;
    for (index, (&step, scattered)) in steps.iter().zip(&frames).enumerate() {
        if progress::interrupted() {
            return Err(Error::Interrupted.into());
        }
        let incident: Vec<f32> =
            points.iter().map(|&point| problem.incident(point, density.time(step)) as f32).collect();
        let pressure =
            (!problem.is_soft()).then(|| problem.surface_pressure(density.at(step))).transpose()?;
        drafts.write(Some(&folder.join(frame_name(SERIES[0], index))), |out| {
            surface(out, problem.mesh(), density.at(step), pressure.as_deref())
        })?;
        drafts.write(Some(&folder.join(frame_name(SERIES[1], index))), |out| {
            image(out, &slice, scattered, &incident)
        })?;
    }
    for series in SERIES {
        let entries = steps.iter().enumerate().map(|(index, &step)| {
            format!(r#"<DataSet timestep="{:e}" file="{}"/>"#, density.time(step), frame_name(series, index))
        });
        drafts.write(Some(&folder.join(format!("{}.pvd", series.0))), |out| {
            document(out, "Collection", "", |out| {
                entries.into_iter().try_for_each(|entry| writeln!(out, "{entry}"))
            })
        })?;
    }
    Ok(drafts)
}

fn document(
    out: &mut dyn Write,
    kind: &str,
    attributes: &str,
    body: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    writeln!(
        out,
        "<?xml version=\"1.0\"?>\n<VTKFile type=\"{kind}\" version=\"0.1\" byte_order=\"LittleEndian\">\n<{kind}{attributes}>"
    )?;
    body(out)?;
    writeln!(out, "</{kind}>\n</VTKFile>")
}

fn array(
    out: &mut dyn Write,
    kind: &str,
    name: &str,
    components: usize,
    values: impl Iterator<Item = impl Display>,
) -> io::Result<()> {
    writeln!(
        out,
        r#"<DataArray type="{kind}" Name="{name}" NumberOfComponents="{components}" format="ascii">"#
    )?;
    values.into_iter().try_for_each(|value| writeln!(out, "{value}"))?;
    writeln!(out, "</DataArray>")
}

/// Short, and free of what some readers reject: subnormal numbers, and the infinities and the NaN (∞·0) at a source.
fn short(value: f64) -> String {
    if value.abs() >= 1e-30 { format!("{:e}", value.clamp(-1e30, 1e30) as f32) } else { "0".into() }
}

/// With the `pressure` at the corners of each triangle, or else with the `density` on it.
fn surface(
    out: &mut dyn Write,
    mesh: &Mesh,
    density: &[f64],
    pressure: Option<&[[f64; 3]]>,
) -> io::Result<()> {
    let triangles = mesh.triangles();
    document(out, "UnstructuredGrid", "", |out| {
        writeln!(
            out,
            "<Piece NumberOfPoints=\"{}\" NumberOfCells=\"{}\">\n<Points>",
            mesh.vertices().len(),
            triangles.len()
        )?;
        array(out, "Float64", "points", 3, mesh.vertices().iter().flatten().map(|x| format!("{x:e}")))?;
        writeln!(out, "</Points>\n<Cells>")?;
        array(out, "Int32", "connectivity", 1, mesh.triangles().iter().flatten())?;
        array(out, "Int32", "offsets", 1, (1..=triangles.len()).map(|k| 3 * k))?;
        const TRIANGLE: u8 = 5;
        array(out, "UInt8", "types", 1, triangles.iter().map(|_| TRIANGLE))?;
        let Some(pressure) = pressure else {
            writeln!(out, "</Cells>\n<CellData Scalars=\"density\">")?;
            array(out, "Float32", "density", 1, density.iter().copied().map(short))?;
            return writeln!(out, "</CellData>\n</Piece>");
        };
        // Where triangles differ at a vertex, as at a junction, the largest stands for them.
        let mut at_vertices = vec![0f64; mesh.vertices().len()];
        for (&vertex, &value) in triangles.as_flattened().iter().zip(pressure.as_flattened()) {
            at_vertices[vertex] =
                if value.abs() > at_vertices[vertex].abs() { value } else { at_vertices[vertex] };
        }
        writeln!(out, "</Cells>\n<PointData Scalars=\"pressure\">")?;
        array(out, "Float32", "pressure", 1, at_vertices.into_iter().map(short))?;
        writeln!(out, "</PointData>\n</Piece>")
    })
}

fn image(out: &mut dyn Write, slice: &Slice, scattered: &[f32], incident: &[f32]) -> io::Result<()> {
    let Slice { origin: [x, y, z], spacing, counts } = slice;
    let extent = counts.map(|count| format!("0 {}", count - 1)).join(" ");
    let attributes = format!(
        r#" WholeExtent="{extent}" Origin="{x:e} {y:e} {z:e}" Spacing="{spacing:e} {spacing:e} {spacing:e}""#
    );
    document(out, "ImageData", &attributes, |out| {
        writeln!(out, "<Piece Extent=\"{extent}\">\n<PointData Scalars=\"scattered\">")?;
        array(out, "Float32", "scattered", 1, scattered.iter().map(|&value| short(value.into())))?;
        array(
            out,
            "Float32",
            "total",
            1,
            scattered.iter().zip(incident).map(|(scattered, incident)| short((scattered + incident).into())),
        )?;
        writeln!(out, "</PointData>\n</Piece>")
    })
}
