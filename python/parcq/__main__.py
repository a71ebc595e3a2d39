"""The `parcq` command."""

import logging
import os
import signal
import sys

from . import _native
from ._hrtf import Hrtf
from ._ranks import native_ranks
from ._sofa import load_sofar

LEVELS = {"off": logging.CRITICAL, "error": logging.ERROR, "info": logging.INFO, "debug": logging.DEBUG}


def _world() -> _native.Ranks | None:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise ImportError(
            f"this command was started on several ranks, but cannot load MPI ({error}); load an MPI library "
            "and run `pip install mpi4py`, or give --ranks 1 if each process is to run by itself"
        ) from error
    return native_ranks(MPI.COMM_WORLD)


def _sofa(native: _native.Hrtf, sample_rate: float, length: int | None) -> bytes:
    return Hrtf._wrap(native)._sofa(sample_rate, length)


def main() -> int:
    """Runs the command line, as the Rust binary does."""
    for level in (logging.DEBUG, logging.INFO, logging.WARNING, logging.ERROR):
        logging.addLevelName(level, logging.getLevelName(level).lower())
    wanted = LEVELS.get(os.environ.get("RUST_LOG", "").lower(), logging.WARNING)
    logging.basicConfig(format="%(levelname)s: %(message)s", level=wanted)
    # The command answers Ctrl-C itself.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.command(["parcq", *sys.argv[1:]], _world, (load_sofar, _sofa))


if __name__ == "__main__":
    sys.exit(main())
