"""Head-related transfer functions."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import sofar
from scenes import centres, error, scaled, sphere_surface_pressure, write_obj

import parcq
from parcq import Mesh

RADIUS, SPEED, TOP = 0.0875, 343, 2500


@pytest.fixture(scope="module")
def ball():
    """In millimetres and far from the origin, with the area of the true sphere."""
    mesh = Mesh.sphere(8)
    radius = 1000 * RADIUS * np.sqrt(4 * np.pi / mesh.areas.sum())
    mesh = Mesh(radius * mesh.vertices + (500, 0, 1600), mesh.triangles)
    ears = [(500, side * 1000 * RADIUS, 1600) for side in (1, -1)]
    return parcq.hrtf(mesh, ears=ears, unit="mm", distance=900, max_frequency=TOP)


def series(result, frequencies):
    ka = 2 * np.pi * np.asarray(frequencies) * RADIUS / SPEED
    cosines = [side * result.directions[:, 1] for side in (1, -1)]
    return np.stack([sphere_surface_pressure(ka, result.distance / RADIUS, c) for c in cosines], axis=-1)


def head_like():
    """An egg with a nose, and on each side a hollow before a ridge."""
    mesh = Mesh.sphere(10)

    def bump(direction, width):
        offsets = mesh.vertices - np.divide(direction, np.linalg.norm(direction))
        return np.exp(-(offsets**2).sum(axis=1) / width**2)

    radii = 1 + 0.25 * bump((1, 0, -0.2), 0.2)
    radii += sum(0.3 * bump((-0.3, side, 0.1), 0.2) - 0.2 * bump((0, side, 0), 0.2) for side in (1, -1))
    head = scaled(mesh, np.outer(radii, (0.095, 0.075, 0.11)))
    for name, side in ("left", 1), ("right", -1):
        head = head.with_group(name, [int(np.argmax(side * centres(mesh)[:, 1]))])
    return head


def test_a_sphere_has_its_series(ball):
    assert ball.transfer_functions.shape == (len(ball.frequencies), 1226, 2)
    assert (ball.frequencies[-1], ball.distance) == (TOP, 0.9)
    assert ball.centre == pytest.approx((500, 0, 1600), abs=0.5)
    exact = series(ball, ball.frequencies)
    assert abs(20 * np.log10(abs(ball.transfer_functions / exact))).max() < 0.3
    assert error(ball.transfer_functions, exact) < 0.02
    assert error(pickle.loads(pickle.dumps(ball)).at([1, 1234.5]), series(ball, [1, 1234.5])) < 0.02


@pytest.mark.parametrize(("rate", "length"), [(48000, None), (44100, 200), (8000, 64), (96000, 4000)])
def test_impulse_responses_have_the_transfer_functions_up_to_the_top(ball, rate, length):
    responses, frequencies = ball.impulse_responses(rate, length), np.linspace(0, TOP, 12)
    assert len(responses) == (length or 256)
    times = np.arange(len(responses)) / rate - ball.delay(rate)
    spectra = np.tensordot(np.exp(-2j * np.pi * np.outer(frequencies, times)), responses, 1)
    assert error(spectra, ball.at(frequencies)) < 0.01


def test_responses_that_would_be_cut_or_aliased_are_refused(ball):
    with pytest.raises(ValueError, match="256 hold them"):
        ball.impulse_responses(48000, 64)
    with pytest.raises(ValueError, match="twice the maximum frequency"):
        ball.impulse_responses(4000)


def test_ears_hear_what_a_direct_run_gives():
    head, direction, frequencies = head_like(), np.array([0.6, 0.64, -0.48]), np.array([100, 900, 2000])
    points = [centres(head)[head.groups[name][0]] for name in ("left", "right")]
    wave = parcq.Wave(source=1.2 * direction)
    direct = parcq.Scattering(head, wave, points, unit="m", wall="hard", max_frequency=2000)
    run = direct.solver()
    heard = direct.response(direct.solve(**run)[0], **run).at(frequencies)
    expected = heard * 4 * np.pi * 1.2 * np.exp(2j * np.pi * frequencies[:, None] * 1.2 / SPEED)
    options = {"directions": direction, "centre": (0, 0, 0), "max_frequency": 2000, "edges_per_wavelength": 5}
    found = parcq.hrtf(head, ears=[*points, "LEFT", "right"], **options).at(frequencies)[:, 0]
    assert error(found[:, :2], expected) < 3e-3
    assert error(found[:, 2:], expected) < 0.02


def test_one_command_goes_from_a_mesh_to_a_verified_sofa_file(tmp_path):
    write_obj(tmp_path / "head.obj", scaled(head_like(), 1000), {"g skin": slice(None)})
    line = "hrtf head.obj --unit mm --max-frequency 1500 --sofa head.v2 --plot head.png --sample-rate 44100"
    (tmp_path / "around.csv").write_text("x,y,z\n1,0,0\n0,2,0\n0,0,1\n")
    words = [sys.executable, "-m", "parcq", *line.split(), "--directions", "around.csv"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    sofa = sofar.read_sofa((tmp_path / "head.v2").rename(tmp_path / "head.sofa"))
    sofa.verify()
    assert (sofa.GLOBAL_SOFAConventions, sofa.Data_SamplingRate) == ("SimpleFreeFieldHRIR", 44100)
    assert sofa.ReceiverPosition.ravel() == pytest.approx([0, 0.063, 0, 0, -0.063, 0], abs=3e-3)
    left, right = sofa.Data_IR[sofa.SourcePosition.tolist().index([90, 0, 1.2])]
    assert 6e-4 < (right.argmax() - left.argmax()) / 44100 < 9e-4 and left.max() > right.max()
    assert (tmp_path / "head.png").read_bytes().startswith(b"\x89PNG")


def test_a_sofa_file_holds_the_responses(ball, tmp_path):
    ball.write_sofa(tmp_path / "ball.sofa", 16000, 128)
    responses = sofar.read_sofa(tmp_path / "ball.sofa").Data_IR
    assert np.array_equal(responses.transpose(2, 0, 1), ball.impulse_responses(16000, 128))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "mm"}, "say what the mesh is in"),
        ({"distance": 0.05}, "not all outside the head"),
        ({"distance": float("nan")}, "distance"),
        ({"ears": [(0, 63, 0), (0, -63, 0)]}, "from the skin"),
        ({"ears": [(0, 0.03, 0)]}, "below the skin"),
        ({"ears": (0, 0.06, 0)}, "a list of points"),
        ({"ears": []}, "at least one"),
        ({"ears": ["nose"]}, 'its groups are "left", "right"'),
        ({"ears": ["left"], "centre": (1, 0, 0)}, "not inside the head"),
        ({"directions": [(0, 0, 0)]}, "not zero"),
        ({"directions": [(0, 0, 1.2), (90, 0, 1.2)]}, "not angles"),
        ({"distance": 1200}, "100 m at most"),
        ({"max_frequency": -1}, "positive"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        parcq.hrtf(head_like(), **options)


def test_a_hole_in_the_head_is_located():
    head = head_like()
    with pytest.raises(ValueError, match=r"open at \(.*, -0.1"):
        parcq.hrtf(Mesh(head.vertices, head.triangles[centres(head)[:, 2] > -0.105]))


def test_a_coarse_sphere_is_right_in_its_shadow_at_the_top():
    """That takes the smaller triangles about the ears."""
    mesh, angles = Mesh.sphere(7), np.radians(np.arange(0, 360, 5))
    mesh = scaled(mesh, RADIUS * np.sqrt(4 * np.pi / mesh.areas.sum()))
    result = parcq.hrtf(
        mesh, directions=np.c_[np.cos(angles), np.sin(angles), 0 * angles], max_frequency=3800
    )
    assert abs(20 * np.log10(abs(result.at([3800]) / series(result, [3800])))).max() < 0.1
