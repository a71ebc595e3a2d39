"""The transfer functions of a real head, raced against NumCalc.

`python benches/head.py HEAD.ply NUMCALC FOLDER` takes Mesh2HRTF's example head, which is in millimetres,
and NumCalc's executable. The source of that is in the package `mesh2scattering`. Each run is kept in the
folder, and is not repeated while it is there. All of them take about two hours.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numcalc
import numpy as np
from numpy.typing import NDArray

import parcq

MAX_FREQUENCY, SPACING, DISTANCE = 16000, 150, 1.2
# The middles of four equal parts of the band, and one in the bass.
FREQUENCIES = [1050, 2100, 6000, 10050, 13950]
# What lies within this distance of the left ear counts as its pinna.
PINNA = 0.04
# How often the edges are halved everywhere, and then on the pinna.
MESHES = {"given": (0, 0), "pinna/2": (0, 1), "pinna/4": (0, 2), "all/2, pinna/4": (1, 1)}

Run = tuple[NDArray[np.complex128], float]


def directions(count: int = 400) -> NDArray[np.float64]:
    """Spread evenly, on Fibonacci's spiral."""
    z, turn = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    return np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]


def read(path: str) -> parcq.Mesh:
    """In metres. Each ear is the triangle that is nearest to the y axis on its side."""
    given = parcq.Mesh.read(path).oriented()
    head, centres = (
        parcq.Mesh(given.vertices / 1000, given.triangles),
        given.vertices[given.triangles].mean(1),
    )
    for name, side in [("left", 1), ("right", -1)]:
        offsets = np.where(side * centres[:, 1] > 0, np.hypot(centres[:, 0], centres[:, 2]), np.inf)
        head = head.with_group(name, [int(offsets.argmin())])
    return head


def halved(head: parcq.Mesh, radius: float) -> parcq.Mesh:
    """The same facets, with the edges halved whose middles are within `radius` of the left ear."""
    vertices, middles = list(head.vertices), {}
    ear, (triangles, parents) = head.vertices[head.triangles[head.groups["left"]]].mean((0, 1)), ([], [])

    def middle(a: int, b: int) -> int | None:
        point, edge = (vertices[a] + vertices[b]) / 2, (min(a, b), max(a, b))
        if edge not in middles and np.linalg.norm(point - ear) < radius:
            middles[edge] = len(vertices)
            vertices.append(point)
        return middles.get(edge)

    for parent, corners in enumerate(head.triangles.tolist()):
        turns = [corners[k:] + corners[:k] for k in range(3)]
        a, b, c = max(turns, key=lambda t: (middle(t[0], t[1]) is not None, middle(t[1], t[2]) is not None))
        match middle(a, b), middle(b, c), middle(c, a):
            case None, _, _:
                parts = [[a, b, c]]
            case ab, None, _:
                parts = [[a, ab, c], [ab, b, c]]
            case ab, bc, None:
                parts = [[a, ab, c], [ab, bc, c], [ab, b, bc]]
            case ab, bc, ca:
                parts = [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]
        triangles += parts
        parents += [parent] * len(parts)
    finer = parcq.Mesh(vertices, triangles)
    for name, members in head.groups.items():
        finer = finer.with_group(name, np.isin(parents, members))
    return finer


def refined(head: parcq.Mesh, everywhere: int, on_pinna: int) -> parcq.Mesh:
    for radius in [np.inf] * everywhere + [PINNA, 0.9 * PINNA][:on_pinna]:
        head = halved(head, radius)
    return head


def by_numcalc(program: str, head: parcq.Mesh) -> Run:
    """The left ear by frequency and direction, and the time for the whole band and both ears."""
    body = head.vertices, head.triangles, list(head.groups["left"]), DISTANCE * directions()
    values, seconds = zip(*(numcalc.solve(program, *body, f) for f in FREQUENCIES), strict=True)
    band = np.arange(SPACING, MAX_FREQUENCY + 1, SPACING)
    return np.array(values), 2 * np.interp(band, FREQUENCIES, seconds).sum()


def by_parcq(head: parcq.Mesh, ears: list[str]) -> Run:
    start = time.process_time()
    where = {"directions": directions(), "distance": DISTANCE, "centre": (0, 0, 0)}
    result = parcq.hrtf(head, ears=ears, max_frequency=MAX_FREQUENCY, **where)
    return result.at(FREQUENCIES)[..., 0], time.process_time() - start


def kept(file: Path, run: Callable[[], Run]) -> Run:
    if not file.exists():
        values, seconds = run()
        np.savez(file, values=values, seconds=seconds)
    with np.load(file) as saved:
        return saved["values"], float(saved["seconds"])


def main(path: str, program: str, folder: str) -> None:
    runs = {}
    for name, (everywhere, on_pinna) in MESHES.items():
        head, stem = refined(read(path), everywhere, on_pinna), f"{folder}/{everywhere}{on_pinna}"
        ears, label = ["left", "right"] if name == "given" else ["left"], f"{name} | {len(head.triangles)}"
        runs[f"NumCalc | {label}"] = kept(Path(f"{stem}-numcalc.npz"), lambda h=head: by_numcalc(program, h))
        runs[f"parcq | {label}"] = kept(Path(f"{stem}-parcq.npz"), lambda h=head, e=ears: by_parcq(h, e))
    reference = list(runs.values())[-1][0]

    def errors(values: NDArray[np.complex128]) -> list[str]:
        shares = np.linalg.norm(values - reference, axis=1) / np.linalg.norm(reference, axis=1)
        return [f"{share:.2%} |" for share in shares]

    print("| solver | mesh | triangles | processor time |", *(f"{f} Hz |" for f in FREQUENCIES))
    for label, (values, seconds) in sorted(runs.items(), key=lambda run: run[0][0]):
        print(f"| {label} | {seconds:.0f} s |", *errors(values))
    # Its error is of the first order, so each halving leaves as much as it took away.
    _, halved_pinna, _, finest = (run[0] for label, run in runs.items() if label.startswith("NumCalc"))
    print("| NumCalc | extrapolated | | |", *errors(2 * finest - halved_pinna))


if __name__ == "__main__":
    main(*sys.argv[1:])
