"""Solves convolution equations K(∂t) G(t, u) + F(t, u) = f(t) by marching on in time.

>>> import numpy as np, parcq
>>> sol = parcq.solve(lambda s: (1 - np.exp(-2 * s)) / (2 * s), lambda t: np.sin(t) ** 4, t_end=5, steps=4096)
>>> sol.u.shape
(4097,)
"""

import os

from . import _native, kernels, testing
from ._callbacks import Term, vectorized
from ._errors import KernelError, MarchError
from ._far_field import FarField
from ._hrtf import Hrtf, hrtf
from ._initial_values import solve_caputo, solve_integro_differential
from ._mesh import Mesh
from ._options import GeneratingFunction, Options, Paper, Tableau
from ._prepared import March, Prepared, plan, prepare
from ._results import PathCost, Plan, Solution
from ._scattering import Estimate, Excitation, Scattering, Wave
from ._solve import (
    convolve,
    convolve_at,
    sample_times,
    solve,
    solve_all_at_once,
    solve_first_kind,
    solve_second_kind,
    weights,
)
from ._sound import Band, Response, Reverberation, Waveform, read_probes
from ._walls import Wall

__version__: str = _native.__version__
__all__ = [
    "Band",
    "Estimate",
    "Excitation",
    "FarField",
    "GeneratingFunction",
    "Hrtf",
    "KernelError",
    "March",
    "MarchError",
    "Mesh",
    "Options",
    "Paper",
    "PathCost",
    "Plan",
    "Prepared",
    "Response",
    "Reverberation",
    "Scattering",
    "Solution",
    "Tableau",
    "Term",
    "Wall",
    "Wave",
    "Waveform",
    "convolve",
    "convolve_at",
    "hrtf",
    "kernels",
    "plan",
    "prepare",
    "read_probes",
    "sample_times",
    "solve",
    "solve_all_at_once",
    "solve_caputo",
    "solve_first_kind",
    "solve_integro_differential",
    "solve_second_kind",
    "testing",
    "vectorized",
    "weights",
]

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_native.after_fork)
