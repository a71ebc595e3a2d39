"""SOFA files (AES69), through the package `sofar`."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native


def load_sofar() -> Any:
    try:
        import sofar
    except ImportError as error:
        raise ImportError("SOFA files need the package sofar; run `pip install 'parcq[sofa]'`") from error
    return sofar


def sofa_bytes(
    responses: NDArray[np.float64],
    sample_rate: float,
    sources: NDArray[np.float64],
    ears: NDArray[np.float64],
    comment: str,
) -> bytes:
    """From responses by sample, source and ear, and places in metres from the head's centre."""
    sofar, (x, y, z) = load_sofar(), sources.T
    sofa = sofar.Sofa("SimpleFreeFieldHRIR")
    sofa.Data_IR = responses.transpose(1, 2, 0)
    sofa.Data_SamplingRate = float(sample_rate)
    sofa.Data_Delay = np.zeros((1, len(ears)))
    # Rounded, so that players find the directions that lie on a grid of whole degrees.
    azimuth, elevation = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(9)
    sofa.SourcePosition = np.c_[azimuth % 360, elevation, np.linalg.norm(sources, axis=1).round(12)]
    sofa.ReceiverPosition = ears[..., None]
    sofa.GLOBAL_Title, sofa.GLOBAL_Comment = "Head-related impulse responses of a rigid head", comment
    sofa.GLOBAL_Origin = "Simulated by boundary elements"
    sofa.GLOBAL_ApplicationName, sofa.GLOBAL_ApplicationVersion = "parcq", _native.__version__
    # It verifies the file, and would change the suffix of any other name.
    with tempfile.TemporaryDirectory() as folder:
        sofar.write_sofa(Path(folder, "head.sofa"), sofa)
        return Path(folder, "head.sofa").read_bytes()
