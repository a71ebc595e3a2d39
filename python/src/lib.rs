//! The native part of the Python package. Arrays cross as flat `float64`, with complex numbers as
//! pairs; the Python layer gives them their shapes.

// Each module uses only those above it.
mod exceptions;
mod signals;
mod progress;
mod domain;
mod errors;
mod options;
mod ranks;
mod results;
mod watch;
mod callbacks;
mod mesh;
mod migration;
mod values;
mod function;
mod kernel;
mod prepared;
mod solver;
mod acoustics;
mod patterns;
mod scattering;
mod testing;

use pyo3::prelude::*;

/// A forked child has none of the threads that faer would wait for.
#[pyfunction]
fn after_fork() {
    parcq::faer::set_global_parallelism(parcq::faer::Par::Seq);
}

/// Runs the `parcq` command, and returns its exit code. It calls `world` only if several processes were launched.
#[pyfunction]
fn command(py: Python<'_>, line: Vec<std::ffi::OsString>, world: Py<PyAny>, sofa: patterns::Sofa) -> u8 {
    let join = || {
        Python::attach(|py| {
            let world = world.call0(py).map_err(|error| error.value(py).to_string())?;
            Ok(world
                .cast_bound::<ranks::Ranks>(py)
                .map(|world| world.get().ranks.clone())
                .unwrap_or_default())
        })
    };
    py.detach(|| parcq::command::run_with(line, Some(&join), Some(&sofa)))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    // Levels are not cached, so that `logging` can be configured at any time.
    let logger = pyo3_log::Logger::new(module.py(), pyo3_log::Caching::Loggers)?;
    if log::set_logger(Box::leak(Box::new(signals::Logger(logger)))).is_ok() {
        log::set_max_level(log::LevelFilter::Debug);
    }
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("DECLARATIONS", options::declarations())?;
    module.add_function(wrap_pyfunction!(options::differs, module)?)?;
    module.add_function(wrap_pyfunction!(options::count, module)?)?;
    module.add_function(wrap_pyfunction!(after_fork, module)?)?;
    module.add_function(wrap_pyfunction!(command, module)?)?;
    module.add_function(wrap_pyfunction!(acoustics::read_probes, module)?)?;
    module.add_function(wrap_pyfunction!(migration::mesh_of_first_format, module)?)?;
    module.add_class::<acoustics::Wall>()?;
    module.add_class::<acoustics::Waveform>()?;
    module.add_class::<acoustics::Response>()?;
    module.add_function(wrap_pyfunction!(patterns::hrtf, module)?)?;
    module.add_class::<patterns::Hrtf>()?;
    module.add_class::<patterns::FarField>()?;
    module.add_class::<kernel::Kernel>()?;
    module.add_class::<ranks::Ranks>()?;
    module.add_class::<solver::Solver>()?;
    module.add_class::<prepared::Prepared>()?;
    module.add_class::<prepared::March>()?;
    module.add_class::<mesh::Mesh>()?;
    module.add_class::<scattering::Scattering>()?;
    testing::add_to(module)
}
