"""Runs parcq beside its peers, and rewrites the tables and plots of docs/performance.md.

Usage: python benches/run.py [SECTION ...]

It installs parcq and the peers into target/bench-venv first. All sections take about 220 minutes and
16 GB, on Linux. bempp-cl needs an OpenCL driver, such as Debian's pocl-opencl-icd, and the sections
on ranks need Open MPI.
"""

import importlib.util
import os
import re
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "performance.md"
PEERS = ["bempp-cl==0.4.2", "ngsolve==6.2.2608", "pycaputo==0.10.3", "voles==0.10.0"]
PACKAGES = [*PEERS, "matplotlib", "meshio", "mpi4py", "pyopencl"]


def enter_environment() -> None:
    """Goes on in an environment with the peers and a fresh build of parcq, unless this is one."""
    if all(importlib.util.find_spec(name) for name in ("bempp_cl", "ngsolve", "parcq", "pycaputo", "voles")):
        return
    folder = ROOT / "target" / "bench-venv"
    python = str(folder / "bin" / "python")
    venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", str(ROOT), *PACKAGES], check=True)
    os.execv(python, [python, *sys.argv])


def main() -> None:
    enter_environment()
    import acoustics
    import control
    import cube
    import large
    import operators
    import published
    import races
    import radiators
    import ranks
    import shells
    import small_calls
    import sums
    import tables

    modules = (
        control,
        published,
        races,
        small_calls,
        tables,
        large,
        operators,
        cube,
        sums,
        acoustics,
        shells,
        radiators,
        ranks,
    )
    sections = {name: section for module in modules for name, section in module.SECTIONS.items()}
    for name in set(sys.argv[1:]) - sections.keys():
        sys.exit(f"there is no section {name!r}; the sections are {', '.join(sections)}")
    for name in sys.argv[1:] or sections:
        rows = [f"| {' | '.join(row)} |\n" for row in sections[name]()]
        table = "".join([rows[0], "|" + "---|" * (rows[0].count(" | ") + 1) + "\n", *rows[1:]])
        print(f"{name}\n{table}", flush=True)
        head, tail = re.split(
            f"<!-- {name} -->.*?<!-- end -->", PAGE.read_text("utf-8"), maxsplit=1, flags=re.S
        )
        PAGE.write_text(f"{head}<!-- {name} -->\n{table}<!-- end -->{tail}", "utf-8")


if __name__ == "__main__":
    main()
