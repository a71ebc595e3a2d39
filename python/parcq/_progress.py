"""The bar of a long call. A terminal and a notebook both redraw a line after a carriage return."""

import contextlib
import shutil
import sys

# The columns of the bar itself, and of the whole line, where the terminal has them.
CELLS = 30
WIDEST = 79
# A stream that is absent or closed is no reason to end a long run.
UNWRITABLE = (AttributeError, OSError, ValueError)

_drawn = 0


def draw(phase: str, done: int, total: int, seconds: float, is_asked: bool) -> None:
    """Only where somebody looks, unless it `is_asked` for."""
    global _drawn
    with contextlib.suppress(*UNWRITABLE):
        if is_asked or sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"):
            filled = CELLS * min(done, total) // max(total, 1)
            clock = f"{int(seconds // 60)}:{int(seconds % 60):02}"
            line = f"{phase:11} [{'#' * filled:{CELLS}}] {done}/{total} {clock}"
            line = line[: min(WIDEST, shutil.get_terminal_size().columns - 1)]
            sys.stderr.write(f"\r{line:{_drawn}}")
            sys.stderr.flush()
            _drawn = max(_drawn, len(line))


def wipe() -> None:
    global _drawn
    width, _drawn = _drawn, 0
    with contextlib.suppress(*UNWRITABLE):
        if width:
            sys.stderr.write(f"\r{'':{width}}\r")
            sys.stderr.flush()
