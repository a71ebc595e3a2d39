"""Heads, pistons and barriers at the defaults, in SI units, against closed forms and a mirrored twin."""

import time
from typing import Any

import bodies
import numpy as np
import scipy.spatial
import series
from measure import Rows, duration
from numpy.typing import NDArray
from scipy.special import j1, struve

import parcq

SPEED, DENSITY = 343, 1.204


def decibels(found: NDArray[Any], exact: NDArray[Any]) -> float:
    return float(abs(20 * np.log10(abs(found / exact))).max())


def sphere() -> Rows:
    radius, top, ball = 0.0875, 20000, parcq.Mesh.sphere(32)
    start = time.process_time()
    result = parcq.hrtf(parcq.Mesh(radius * ball.vertices, ball.triangles), max_frequency=top)
    seconds, frequencies = time.process_time() - start, np.arange(100, top + 1, 100)
    level = abs(result.directions[:, 2]) < 1e-9
    sources, ears = result.distance / radius * result.directions[level], [(0, 1, 0), (0, -1, 0)]
    wavenumbers = 2 * np.pi * frequencies * radius / SPEED
    exact = [[[series.from_source(k, x, ear) for ear in ears] for x in sources] for k in wavenumbers]
    relative = np.array(exact) * 4 * np.pi * result.distance / radius
    error = decibels(result.at(frequencies)[:, level], relative)
    title = f"A rigid sphere's HRTF to 20 kHz, {len(ball.triangles):,} triangles"
    yield [title, f"{error:.2f} dB", duration(seconds)]


def piston() -> Rows:
    radius, frequencies, angles = 0.1, np.array([50, 125, 250, 500, 1000, 2000, 4000, 8000]), np.arange(91)
    rim = np.exp(2j * np.pi * np.arange(96) / 96)
    points = radius * np.c_[rim.real, rim.imag, 0 * rim.real]
    disc = parcq.Mesh(points, scipy.spatial.Delaunay(points[:, :2]).simplices)
    start = time.process_time()
    problem = parcq.Scattering(
        disc, parcq.Wave.none(), unit="m", velocity=1, planes="z=0", max_frequency=8000
    )
    far = problem.far_field(frequencies, **problem.solver())
    seconds, ka = time.process_time() - start, 2 * np.pi * frequencies * radius / SPEED
    x, polar = np.outer(ka, np.sin(np.radians(angles))) + 1e-12, far.pattern(angles)
    impedance = 1 - j1(2 * ka) / ka + 1j * struve(1, 2 * ka) / ka
    level = decibels(polar[:, 0], 0.5 * radius * ka)
    yield [f"A baffled piston to ka = {ka[-1]:.0f}: its level", f"{level:.3f} dB", duration(seconds)]
    yield ["Its polars, over the axis", f"{abs(polar / polar[:, :1] - 2 * j1(x) / x).max():.2%}", ""]
    index = 10 * np.log10(ka**2 / impedance.real)
    yield ["Its directivity index", f"{abs(far.directivity_index - index).max():.3f} dB", ""]
    yield ["Its radiation impedance", f"{abs(far.radiation_impedance / impedance - 1).max():.2%}", ""]


def barrier() -> Rows:
    box, frequencies = bodies.box((0.2, 6, 2), (1, 44, 15)), np.arange(20, 351, 5)
    corners = np.delete(box.vertices[box.triangles], box.groups["z0"], axis=0)
    probes, sources = [(4, 3, 1.5), (8, 1, 0), (-2, 4, 1)], [(-3, 2, 0.5), (-3, 2, -0.5)]

    def heard(corners: NDArray[np.float64], sources: list[Any], **planes: Any) -> tuple[Any, float]:
        mesh = parcq.Mesh(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))
        start, total = time.process_time(), 0
        wave, options = parcq.Wave(source=sources[0]), {"unit": "m", "wall": "hard", "max_frequency": 350}
        first = parcq.Scattering(mesh, wave, probes, **options, **planes)
        for problem in first.excited_by([parcq.Excitation(source=source) for source in sources]):
            run = problem.solver()
            total += problem.response(problem.solve(**run)[0], **run).at(frequencies)
        return total, time.process_time() - start

    found, seconds = heard(corners, sources[:1], planes="z=0")
    twin, of_twin = heard(np.r_[corners, corners * (1, 1, -1)], sources)
    error = (abs(found - twin) / abs(twin).max(axis=0)).max()
    times = f"{duration(seconds)}; the twin takes {duration(of_twin)}"
    yield ["A barrier of 6 by 2 m on the ground to 350 Hz, against its twin", f"{error:.0e}", times]


def radiators() -> Rows:
    yield ["case", "largest error", "processor time"]
    for case in (sphere, piston, barrier):
        yield from case()


SECTIONS = {section.__name__: section for section in (radiators,)}
