//! Walls, signals and responses.

use crate::errors::{detached, to_python};
use crate::kernel::Kernel;
use crate::signals::of_callback;
use numpy::{PyArray1, PyReadonlyArray1};
use parcq::{Complex64, bem};
use pyo3::prelude::*;
use std::path::PathBuf;

/// A time for each octave and probe.
type ByOctave = Vec<Vec<f64>>;

#[pyclass(frozen)]
pub struct Wall(pub bem::Wall);

#[pymethods]
impl Wall {
    #[staticmethod]
    fn parse(text: &str) -> PyResult<Self> {
        text.parse().map(Self).map_err(to_python)
    }

    #[staticmethod]
    fn admittance(beta: f64) -> PyResult<Self> {
        bem::Wall::admittance(beta).map(Self).map_err(to_python)
    }

    #[staticmethod]
    fn admittance_kernel(py: Python<'_>, beta: &Kernel) -> PyResult<Self> {
        detached(py, || bem::Wall::admittance_kernel(beta.clone())).map(Self)
    }

    #[staticmethod]
    fn branches(branches: Vec<[f64; 3]>) -> PyResult<Self> {
        bem::Wall::branches(&branches).map(Self).map_err(to_python)
    }

    #[staticmethod]
    fn absorption(py: Python<'_>, bands: Vec<(f64, f64)>) -> PyResult<Self> {
        detached(py, || bem::Wall::absorption(&bands)).map(Self)
    }

    #[staticmethod]
    fn impedance(py: Python<'_>, table: Vec<(f64, Complex64)>) -> PyResult<Self> {
        detached(py, || bem::Wall::impedance(&table)).map(Self)
    }

    #[staticmethod]
    fn miki(py: Python<'_>, layer: (f64, f64)) -> PyResult<Self> {
        detached(py, || bem::Wall::miki(layer.0, layer.1)).map(Self)
    }

    #[staticmethod]
    fn two_sided(sides: [Py<Self>; 2]) -> Self {
        let [front, back] = sides.map(|side| side.get().0.clone());
        Self(bem::Wall::two_sided(front, back))
    }

    /// `law` maps an array to a contiguous one of the same size.
    #[staticmethod]
    fn nonlinear(py: Python<'_>, law: Py<PyAny>) -> PyResult<Self> {
        let law = move |pressures: &[f64], out: &mut [f64]| {
            let called = Python::attach(|py| {
                let velocities = law.bind(py).call1((PyArray1::from_slice(py, pressures),))?;
                out.copy_from_slice(velocities.extract::<PyReadonlyArray1<'_, f64>>()?.as_slice()?);
                Ok(())
            });
            called.map_err(of_callback)
        };
        detached(py, || bem::Wall::nonlinear(law)).map(Self)
    }

    fn admittance_at(&self, py: Python<'_>, s: Complex64) -> PyResult<Complex64> {
        detached(py, || self.0.admittance_at(s))
    }
}

#[pyclass(frozen)]
pub struct Waveform(pub bem::Waveform);

#[pymethods]
impl Waveform {
    #[new]
    fn new(times: Vec<f64>, values: Vec<f64>) -> PyResult<Self> {
        bem::Waveform::new(&times, &values).map(Self).map_err(to_python)
    }

    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        detached(py, || bem::Waveform::read(path)).map(Self)
    }

    fn samples(&self) -> (Vec<f64>, Vec<f64>) {
        (self.0.times().into(), self.0.values().into())
    }

    fn value(&self, times: Vec<f64>) -> Vec<f64> {
        times.iter().map(|&t| self.0.value(t)).collect()
    }
}

#[pyfunction]
pub fn read_probes(py: Python<'_>, path: PathBuf, unit: Option<&str>) -> PyResult<Vec<[f64; 3]>> {
    detached(py, || match unit {
        Some(unit) => bem::read_probes_in(path, unit.parse()?),
        None => bem::read_probes(path),
    })
}

pub type BandParts = [f64; 5];

pub fn band_parts(band: bem::Band) -> BandParts {
    [band.low, band.high, band.signal, band.mesh, band.step]
}

#[pyclass(frozen)]
pub struct Response(pub bem::Response);

#[pymethods]
impl Response {
    fn band(&self) -> BandParts {
        band_parts(self.0.band())
    }

    /// From what `numbers` gave.
    #[new]
    fn new(numbers: Vec<f64>) -> PyResult<Self> {
        bem::Response::from_numbers(&numbers).map(Self).map_err(to_python)
    }

    fn numbers<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_vec(py, self.0.numbers())
    }

    fn further_steps(&self) -> usize {
        self.0.further_steps()
    }

    fn frequencies(&self) -> Vec<f64> {
        self.0.frequencies()
    }

    fn transfer_functions(&self) -> Vec<Vec<Complex64>> {
        self.0.transfer_functions().map(Vec::from).collect()
    }

    fn at(&self, py: Python<'_>, frequencies: Vec<f64>) -> PyResult<Vec<Vec<Complex64>>> {
        detached(py, || self.0.at(&frequencies))
    }

    /// The octaves, and by octave and probe T30 and EDT.
    fn reverberation(&self, py: Python<'_>) -> PyResult<(Vec<f64>, [ByOctave; 2])> {
        detached(py, || self.0.reverberation()).map(|times| (times.frequencies, [times.t30, times.edt]))
    }

    fn start(&self, sample_rate: f64) -> f64 {
        self.0.start(sample_rate)
    }

    fn impulse_responses(&self, py: Python<'_>, sample_rate: f64) -> PyResult<Vec<Vec<f64>>> {
        detached(py, || self.0.impulse_responses(sample_rate))
    }

    fn wav(&self, py: Python<'_>, sample_rate: u32) -> PyResult<Vec<u8>> {
        detached(py, || self.0.wav(sample_rate))
    }
}
