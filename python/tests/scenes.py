"""Bodies, closed forms and the command, for the tests of sound."""

import io
import subprocess
import sys

import numpy as np
from scipy.special import eval_legendre, spherical_jn, spherical_yn

from parcq import Mesh


def scatter(folder, line):
    words = [sys.executable, "-m", "parcq", "scatter", *line.split()]
    return subprocess.run(words, cwd=folder, capture_output=True, text=True)


def table(folder, line, name=None):
    """The CSV that a run prints, or writes to a file of this name."""
    done = scatter(folder, line)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    return np.loadtxt(folder / name if name else io.StringIO(done.stdout), delimiter=",", skiprows=1)


def write_obj(path, mesh, groups):
    """`groups` has the lines that come before each part, such as `g floor`, and its triangles."""
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in mesh.vertices.tolist()]
    for heading, part in groups.items():
        lines += [heading, *(f"f {a} {b} {c}" for a, b, c in mesh.triangles[part] + 1)]
    path.write_text("\n".join(lines) + "\n")


def scaled(mesh, factors):
    return Mesh(mesh.vertices * factors, mesh.triangles)


def centres(mesh):
    return mesh.vertices[mesh.triangles].mean(axis=1)


def voxels(solid, x, y, z):
    """The surface of the `solid` cells between the planes at x, y and z."""
    numbers, faces = {}, []
    for axis in range(3):
        a, b = np.eye(3, dtype=int)[[(axis + 1) % 3, (axis + 2) % 3]]
        for low in np.argwhere(np.diff(np.pad(solid, 1).astype(int), axis=axis)) - a - b:
            p, q, r, s = (numbers.setdefault(tuple(low + to), len(numbers)) for to in (0, a, a + b, b))
            faces += [(p, q, r), (p, r, s)]
    return Mesh([(x[i], y[j], z[k]) for i, j, k in numbers], faces)


def soft_sphere_echo(t, probe, sharpness, delay):
    """What the soft unit sphere scatters from exp(-sharpness·(x - t + delay)²), by its series."""
    r = np.linalg.norm(probe)
    spacing = np.pi / (2 * (t[-1] + 10))
    k, n = np.arange(0.5 * spacing, 10 * sharpness**0.5, spacing), np.arange(45)[:, None]
    with np.errstate(all="ignore"):
        inner, outer = (spherical_jn(n, x) + 1j * spherical_yn(n, x) for x in (k, k * r))
        terms = (2 * n + 1) * 1j**n * inner.real * outer / inner * eval_legendre(n, probe[0] / r)
    spectrum = -np.where(np.isfinite(terms), terms, 0).sum(axis=0) * np.exp(-(k**2) / (4 * sharpness))
    return (np.exp(-1j * np.outer(t - delay, k)) @ spectrum).real * spacing / np.sqrt(np.pi * sharpness)


def error(values, exact):
    return abs(values - exact).max() / abs(exact).max()
