"""Events, callbacks and what is kept: with every kernel and method, and with no effect on the numbers."""

import math
import pickle

import numpy as np
import pytest

import parcq
from parcq.kernels import Delay, Power, Prony, Sphere, TimeDomain

STEPS = 40
TIMES = [0.0, 0.33, 1.0, 1.91]
KERNELS = {
    "fractional": Power(-0.5),
    "wave": Sphere(0.4),
    "function": lambda s: np.exp(-0.3 * s) / (s + 1),
    "in time": TimeDomain(np.cos),
    "prony": Prony([1, 2], [3, 4]),
}


def rhs(t):
    return np.sin(2 * t) ** 5


def run(kernel="wave", data=rhs, steps=STEPS, **options):
    return parcq.solve_second_kind(KERNELS[kernel], data, 2, steps, **options)


def same(found, expected):
    np.testing.assert_array_equal(found, expected, strict=True)


def copy(solution):
    return pickle.loads(pickle.dumps(solution))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    "stepping", [{}, {"method": "radau3"}, {"method": "gauss2"}, {"steps": None, "rtol": 1e-4}], ids=str
)
def test_watching_and_keeping_leave_the_numbers_and_the_engine(kernel, stepping):
    plain, seen = run(kernel, **stepping), []
    watched = run(kernel, event=lambda t, u: 1, dense_output=True, **stepping)
    few = run(kernel, keep_every=3, callback=lambda t, u: seen.append(u), **stepping)
    chosen = run(kernel, t_eval=TIMES, **stepping)
    same(watched.u, plain.u)
    # Variable steps may be repeated, and the callback has then had those of the first run.
    if plain.engine == "variable":
        assert seen[-1] == pytest.approx(plain.u[-1], rel=1e-3)
    else:
        same(seen, plain.u)
    same(few.u[:-1], plain.u[:-1:3])
    same(few.u[-1], plain.u[-1])
    same(chosen.t, TIMES)
    assert chosen.u == pytest.approx(watched(TIMES), abs=1e-14)
    assert watched.event is None and watched.engine == few.engine == chosen.engine == plain.engine


@pytest.mark.parametrize(
    ("engine", "kernel", "steps"),
    [("equal", "fractional", STEPS), ("variable", "fractional", None), ("refined", "wave", None)],
)
def test_a_solution_names_its_engine(engine, kernel, steps):
    solution = copy(run(kernel, steps=steps))
    assert solution.engine == engine and f"engine='{engine}'" in repr(solution)


def test_other_results_name_their_engine():
    march = parcq.prepare(Power(1), 1, 4).march()
    march.advance(0.0)
    assert march.solution.engine == parcq.convolve(Power(-1), rhs, 1, 4).engine == "equal"
    problem = parcq.Scattering(parcq.Mesh.cube(1), parcq.Wave(direction=(1, 0, 0), sharpness=1), [(3, 0, 0)])
    assert [part.engine for part in problem.solve(8, 8)] == ["equal", "equal"]
    assert [part.engine for part in problem.solve_to_accuracy(0.1)] == ["refined", "refined"]


@pytest.mark.parametrize("method", ["bdf2", "radau3"])
@pytest.mark.parametrize("scale", [1.0, 1j, np.array([1.0, -2.0])], ids=["real", "complex", "vector"])
def test_equal_steps_interpolate_and_pickle(method, scale):
    def integral(**options):
        return copy(parcq.solve(Power(1), lambda t: scale * 2 * t, 2, 200, method=method, **options))

    dense, chosen, both = (
        integral(dense_output=True),
        integral(t_eval=TIMES),
        integral(t_eval=[2], dense_output=True),
    )
    times = [0.333, 1.2345]
    np.testing.assert_allclose(dense(times), np.multiply.outer(np.square(times), scale), atol=1e-3)
    same(both(times), dense(times))
    same(chosen(0.33), chosen.u[1])
    with pytest.raises(ValueError, match="ask for dense_output"):
        chosen(0.5)
    with pytest.raises(ValueError, match="outside"):
        dense(2.1)


@pytest.mark.parametrize("method", ["bdf2", "radau3"])
def test_an_event_ends_a_wave_with_samples_as_data(method):
    samples = rhs(np.linspace(0, 2, STEPS + 1))
    whole = run(data=samples, method=method, dense_output=True)
    ended = copy(run(data=samples, method=method, dense_output=True, event=lambda t, u: u - 0.5))
    t, u = ended.event
    assert (t, u) == (ended.t[-1], ended.u[-1]) and u == pytest.approx(0.5) == whole(t)
    same(ended.u[:-1], whole.u[: len(ended.t) - 1])
    with pytest.raises(ValueError, match="outside"):
        ended(t + 1e-3)


def test_a_prepared_solver_watches_and_keeps():
    plain, seen = parcq.prepare(Sphere(0.4), 2, STEPS).solve(rhs), []
    prepared = parcq.prepare(Sphere(0.4), 2, STEPS, keep_every=10, dense_output=True)
    few = prepared.solve([rhs(t) for t in plain.t], callback=lambda t, u: seen.append(u))
    same(few.u, plain.u[::10])
    same(seen, plain.u)
    assert few(plain.t[3]) == pytest.approx(plain.u[3])
    assert prepared.solve(rhs, event=lambda t, u: t - 0.77).event[0] == pytest.approx(0.77)
    march = prepared.march()
    while len(march.times):
        march.advance([rhs(t) for t in march.times])
    same(march.solution.u, few.u)


def test_dense_output_serves_as_data_only_where_the_samples_do_not():
    plain, dense = run(method="radau3"), run(method="radau3", dense_output=True)
    expected = parcq.convolve(Power(-1), plain, 2, STEPS, method="radau3").u
    same(parcq.convolve(Power(-1), dense, 2, STEPS, method="radau3").u, expected)
    for steps, method in [(STEPS, "gauss3"), (57, "radau3")]:
        found = parcq.convolve(Power(-1), dense, 2, steps, method=method)
        assert found.u[-1] == pytest.approx(expected[-1], abs=1e-4)


def test_a_vectorized_function_is_not_sampled_whole_if_few_steps_are_kept(monkeypatch):
    sizes = []
    data = parcq.vectorized(lambda t: sizes.append(len(t)) or t * t)
    plain = run(data=data)
    monkeypatch.setattr("parcq._data.MOST_SAMPLES", STEPS // 2)
    sizes.clear()
    same(run(data=data, keep_every=10).u, plain.u[::10])
    assert max(sizes) == 1


@pytest.mark.parametrize("steps", [STEPS, None])
def test_a_prehistory_that_fails_is_named(steps):
    def solve(prehistory):
        parcq.solve_caputo(1, lambda t, u, v: -v, 1.0, 2, steps, delays=0.5, prehistory=prehistory)

    with pytest.raises(parcq.MarchError, match="the prehistory at t = "):
        solve(lambda t: np.nan if t < -0.2 else 1.0)
    with pytest.raises(KeyError):
        solve(lambda t: {}[t] if t < -0.2 else 1.0)


@pytest.mark.parametrize(
    ("stepping", "error"),
    [({}, 1e-3), ({"steps": 400}, 1e-2), ({"steps": 400, "method": "radau3"}, 1e-3)],
    ids=str,
)
@pytest.mark.parametrize("kernel", [Power(-0.5), Power(-0.5) * (1 + 0.1 * Delay(2))], ids=["abel", "echo"])
def test_an_infinite_start_sets_off_no_event(kernel, stepping, error):
    # u = 1/√(πt)
    t, _ = parcq.solve(kernel, 1.0, 1, event=lambda t, u: u - 2, **stepping).event
    assert t == pytest.approx(1 / (4 * np.pi), rel=error)


def test_a_run_that_starts_at_infinity_keeps_every_third_of_its_points():
    plain, few = (parcq.solve(Power(-0.5), 1.0, 1, keep_every=k) for k in (1, 3))
    same(few.t[:-1], plain.t[:-1:3])


@pytest.mark.parametrize("options", [{"keep_every": 10**6}, {"callback": lambda t, u: None}], ids=list)
def test_a_blow_up_keeps_its_last_sound_step(options):
    def finished(**options):
        with pytest.raises(parcq.MarchError) as failure:
            parcq.solve_caputo(1, lambda t, u: u * u, 1.0, 2, **options)
        return failure.value.finished

    plain, few = finished(), finished(**options)
    same(few.t, plain.t[[0, -1]])
    same(few.u, plain.u[[0, -1]])


def test_an_event_must_be_a_signed_number_and_its_direction_too():
    with pytest.raises(TypeError, match="changes its sign"):
        run(event=lambda t, u: u > 0.5)
    with pytest.raises(TypeError, match="1 for a rise"):
        run(event=lambda t, u: u - 0.5, event_direction="fall")


def test_a_late_start_is_corrected_like_any_other():
    def relax(t0):
        return parcq.solve(lambda s: 1 + s**-0.5, 1.0, (t0, t0 + 600), 20_000, keep_every=1000).u

    assert relax(1.7e9) == pytest.approx(relax(0), rel=1e-9)


def test_data_that_raise_after_the_event_do_not_matter():
    def solve(level):
        return parcq.solve(
            1 + 0.6 * Delay(0.2), lambda t: t * t + 0 * math.sqrt(1 - t), 2, event=lambda t, u: u - level
        )

    assert solve(0.01).event[0] == pytest.approx(0.1, rel=1e-3)
    with pytest.raises(ValueError, match="domain"):
        solve(9)
