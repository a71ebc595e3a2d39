//! Far fields, and the transfer functions of heads.

use crate::errors::{detached, to_python};
use crate::mesh::Mesh;
use numpy::{Element, PyArray1};
use parcq::bem::{self, Ear, HrtfOptions};
use parcq::{CallbackError, Complex64};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

fn flat<T: Element + Clone>(py: Python<'_>, rows: Vec<Vec<Vec<T>>>) -> Bound<'_, PyArray1<T>> {
    PyArray1::from_iter(py, rows.into_iter().flatten().flatten())
}

fn damaged(error: postcard::Error) -> PyErr {
    PyValueError::new_err(format!("what was stored of this result is damaged: {error}"))
}

#[pyclass(frozen)]
pub struct FarField(pub bem::FarField);

#[pymethods]
impl FarField {
    /// From what `stored` gave.
    #[new]
    fn new(stored: &[u8]) -> PyResult<Self> {
        postcard::from_bytes(stored).map(Self).map_err(damaged)
    }

    fn stored(&self) -> PyResult<Vec<u8>> {
        postcard::to_allocvec(&self.0).map_err(damaged)
    }

    fn with_axis(&self, axis: [f64; 3]) -> PyResult<Self> {
        self.0.clone().with_axis(axis).map(Self).map_err(to_python)
    }

    fn with_density(&self, density: f64) -> PyResult<Self> {
        self.0.clone().with_density(density).map(Self).map_err(to_python)
    }

    fn frequencies(&self) -> &[f64] {
        self.0.frequencies()
    }

    fn axis(&self) -> [f64; 3] {
        self.0.axis()
    }

    fn directions(&self, angles: Vec<[f64; 2]>) -> Vec<[f64; 3]> {
        angles.into_iter().map(|[azimuth, elevation]| self.0.direction(azimuth, elevation)).collect()
    }

    fn pressure(&self, py: Python<'_>, directions: Vec<[f64; 3]>) -> PyResult<Vec<Vec<Complex64>>> {
        detached(py, || self.0.pressure(&directions))
    }

    fn power(&self) -> Vec<f64> {
        self.0.power()
    }

    fn directivity_index(&self) -> Vec<f64> {
        self.0.directivity_index()
    }

    fn radiation_impedance(&self) -> Option<Vec<Complex64>> {
        self.0.radiation_impedance()
    }
}

#[derive(FromPyObject)]
enum GivenEar {
    Group(String),
    Point([f64; 3]),
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    ears: Option<Vec<GivenEar>>,
    directions: Option<Vec<[f64; 3]>>,
    distance: Option<f64>,
    max_frequency: f64,
    unit: String,
    centre: Option<[f64; 3]>,
    speed: Option<f64>,
    edges_per_wavelength: Option<f64>,
}

#[pyfunction]
pub fn hrtf(py: Python<'_>, mesh: &Mesh, options: Options) -> PyResult<Hrtf> {
    let Options { ears, directions, distance, max_frequency, unit, centre, speed, edges_per_wavelength } =
        options;
    let ear = |ear: GivenEar| match ear {
        GivenEar::Group(name) => Ear::Group(name),
        GivenEar::Point(point) => Ear::Point(point),
    };
    let (ears, unit) =
        (ears.map(|ears| ears.into_iter().map(ear).collect()), unit.parse().map_err(to_python)?);
    let options =
        HrtfOptions { ears, directions, distance, max_frequency, unit, centre, speed, edges_per_wavelength };
    detached(py, || bem::hrtf(&mesh.0, &options)).map(Hrtf)
}

#[pyclass(frozen)]
pub struct Hrtf(bem::Hrtf);

#[pymethods]
impl Hrtf {
    /// From what `stored` gave.
    #[new]
    fn new(stored: &[u8]) -> PyResult<Self> {
        postcard::from_bytes(stored).map(Self).map_err(damaged)
    }

    fn stored(&self) -> PyResult<Vec<u8>> {
        postcard::to_allocvec(&self.0).map_err(damaged)
    }

    fn frequencies(&self) -> &[f64] {
        self.0.frequencies()
    }

    fn directions(&self) -> &[[f64; 3]] {
        self.0.directions()
    }

    fn ears(&self) -> &[[f64; 3]] {
        self.0.ears()
    }

    fn centre(&self) -> [f64; 3] {
        self.0.centre()
    }

    fn distance(&self) -> f64 {
        self.0.distance()
    }

    fn transfer_functions<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<Complex64>> {
        flat(py, self.0.transfer_functions())
    }

    fn at<'py>(&self, py: Python<'py>, frequencies: Vec<f64>) -> PyResult<Bound<'py, PyArray1<Complex64>>> {
        Ok(flat(py, detached(py, || self.0.at(&frequencies))?))
    }

    fn delay(&self, sample_rate: f64) -> PyResult<f64> {
        self.0.delay(sample_rate).map_err(to_python)
    }

    fn impulse_responses<'py>(
        &self,
        py: Python<'py>,
        sample_rate: f64,
        length: Option<usize>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        Ok(flat(py, detached(py, || self.0.impulse_responses(sample_rate, length))?))
    }
}

/// The functions that check for `sofar`, and that make a file with it.
#[derive(FromPyObject)]
pub struct Sofa(Py<PyAny>, Py<PyAny>);

impl parcq::command::SofaWriter for Sofa {
    fn check(&self) -> Result<(), CallbackError> {
        Python::attach(|py| self.0.call0(py).map(drop).map_err(|error| error.value(py).to_string().into()))
    }

    fn bytes(
        &self,
        hrtf: &bem::Hrtf,
        sample_rate: f64,
        length: Option<usize>,
    ) -> Result<Vec<u8>, CallbackError> {
        Python::attach(|py| {
            let bytes = self
                .1
                .call1(py, (Hrtf(hrtf.clone()), sample_rate, length))
                .and_then(|bytes| bytes.extract(py));
            bytes.map_err(|error| error.value(py).to_string().into())
        })
    }
}
