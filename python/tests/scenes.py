"""Bodies, closed forms and the command, for the tests of sound."""

import io
import subprocess
import sys

import numpy as np
from scipy.spatial import Delaunay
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


def disc(radius, rings):
    """In the plane z = 0, with its front up and the area of the circle."""
    turns = [np.arange(6 * ring) / (6 * ring) for ring in range(1, rings + 1)]
    flat = np.concatenate([[0], *(ring * np.exp(2j * np.pi * turn) for ring, turn in enumerate(turns, 1))])
    points = np.c_[flat.real, flat.imag, 0 * flat.real]
    mesh = Mesh(points, Delaunay(points[:, :2]).simplices)
    return scaled(mesh, radius * np.sqrt(np.pi / mesh.areas.sum()))


def sphere_surface_pressure(ka, distance, cosines):
    """On the rigid unit sphere, from a source at this distance, over the free field at its centre.

    By wavenumber and cosine. A delay t is the factor exp(-iωt).
    """
    n, k = np.arange(int(np.max(ka)) + 25)[:, None], np.asarray(ka)

    def hankel(x, derivative=False):
        return spherical_jn(n, x, derivative) - 1j * spherical_yn(n, x, derivative)

    terms = -(2 * n + 1) * hankel(k * distance) / hankel(k, True) * distance / k * np.exp(1j * k * distance)
    return terms.T @ eval_legendre(n, cosines)
