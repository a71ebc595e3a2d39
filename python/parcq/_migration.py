"""The one place that knows earlier formats of pickles. `tests/data` has a file of each.

Results need nothing here: a field that a pickle lacks has the default of its class, which says "not known".
An earlier `engine` could only be guessed, as options on what to keep once picked it too. Kernels, walls and
waveforms have kept their arguments.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import _native
from ._options import native_solver

Arguments = tuple[Any, ...]

VERSION = 2


def migrate(kind: type, version: int, arguments: Arguments) -> Arguments:
    """What `_build` takes today, from what it took in this `version`."""
    if version > VERSION:
        raise ValueError(f"this {kind.__name__} was pickled by a later release of parcq; upgrade")
    names = [base.__name__ for base in kind.__mro__ if base.__module__.startswith("parcq.")]
    for step in range(version, VERSION):
        for name in STEPS[step].keys() & names:
            arguments = STEPS[step][name](*arguments)
    return arguments


def _mesh(base: Any, *given: Any) -> Arguments:
    """Was arrays and any groups, or another object and the native method that made the mesh from it."""
    if not hasattr(base, "_native"):
        mesh = _native.Mesh(np.asarray(base, float).tolist(), np.asarray(given[0]).tolist())
        for name, members in given[1].items() if given[1:] else ():
            mesh = mesh.with_group(name, np.asarray(members).tolist())
        parts = mesh.parts()
    elif given[0] == "refined":
        parts = _native.mesh_of_first_format(base._native.parts(), False, given[1])
    else:
        parts = getattr(base._native, given[0])(*given[1:]).parts()
    vertices, triangles, centre, diameter, groups = parts
    members = {name: np.array(indices) for name, indices in groups.items()}
    return np.array(vertices), np.array(triangles), centre, diameter, members


def _scattering(
    mesh: Any, wave: Any, sheet: Any, probes: Any, assembly: str = "auto", acoustics: Any = None
) -> Arguments:
    """Had the mesh as it was before the problem closed its cracks and split it at a fifth of a wavelength."""
    unset = dict.fromkeys(("signal", "max_frequency", "unit", "low_cut"))
    acoustics = {"walls": [], "velocities": [], **unset, **(acoustics or {})}
    top = acoustics["max_frequency"]
    has_walls = any(
        wall._recipe[0] != "parse" or np.isfinite(wall.admittance_at(1)) for _, wall in acoustics["walls"]
    )
    is_stitched = bool(top or acoustics["velocities"] or has_walls)
    parts = _native.mesh_of_first_format(mesh._native.parts(), is_stitched, top and 0.2 * wave.speed / top)
    return mesh._wrap(_native.Mesh.from_parts(parts)), wave, sheet, probes, assembly, acoustics


def _response(problem: Any, values: Any, field: str, t_end: float, steps: int, options: Any) -> Arguments:
    """Was the field of one run, which no further runs followed."""
    run = native_solver(t_end, steps, options)
    return (problem._native.response(run, values.ravel().tolist(), field, False).numbers(),)


# From each version to the next, by class.
STEPS: dict[int, dict[str, Callable[..., Arguments]]] = {
    1: {"Mesh": _mesh, "Scattering": _scattering, "Response": _response},
}
