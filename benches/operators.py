"""Apply-only kernels: products as the operators themselves count them, and memory."""

import math

from measure import Rows, native


def exponent(runs: list[dict[str, float]], key: str, doublings: int) -> str:
    return f"**{math.log2(runs[-1][key] / runs[0][key]) / doublings:.2f}**"


def products() -> Rows:
    columns = {
        "rank": "rank",
        "evaluations": "evaluations",
        "nodes": "operators kept",
        "products": "history",
        "in_solves": "solves",
        "classical_evaluations": "classical evaluations",
        "classical_products": "classical history",
        "recursion_products": "history on `fft`",
    }
    yield ["method", "steps", *columns.values(), "from the dense path"]
    for method, longest in (("bdf1", 16), ("bdf2", 16), ("radau2", 14)):
        powers = range(10, longest + 1, 2)
        runs = [native("march-products", method, 2**power, 640) for power in powers]
        for power, run in zip(powers, runs, strict=True):
            gap = f"{run['distance']:.0e}" if "distance" in run else "too large"
            yield [method, f"2^{power}", *(f"{run[key]:.0f}" for key in columns), gap]
        yield [method, "exponent", "", *(exponent(runs, key, longest - 10) for key in [*columns][1:]), ""]


def line() -> Rows:
    yield [
        "length",
        "width of the pulse",
        "history, 2^9 steps",
        "2^13 steps",
        "exponent",
        "from the dense path",
    ]
    for length, width in ((1, 0.5), (1, 0.1), (4, 0.25)):
        runs = [native("line-products", length, width, 2**power) for power in (9, 13)]
        counts, gap = (f"{run['products']:.0f}" for run in runs), max(run["distance"] for run in runs)
        yield [str(length), str(width), *counts, exponent(runs, "products", 4), f"{gap:.0e}"]


def full_rank() -> Rows:
    yield [
        "operators",
        "method",
        "steps",
        "d",
        "evaluations",
        "most alive",
        "history",
        "per m·(N/2)·log₂N",
        "memory per solution",
        "error",
    ]
    small = [("cheap", method, steps, 400) for method in ("bdf1", "bdf2", "radau2") for steps in (512, 4096)]
    for path, method, steps, size in [*small, *((path, "bdf2", 1024, 20_000) for path in ("cheap", "dear"))]:
        run = native("full-rank", path, method, steps, size)
        classical = (2 if method == "radau2" else 1) * steps / 2 * math.log2(steps)
        yield [
            *map(str, (path, method, steps, size)),
            *(f"{run[key]:.0f}" for key in ("evaluations", "most_alive", "products")),
            f"{run['products'] / classical:.2f}",
            f"{run['solutions']:.1f}" if size > 400 else "",
            f"{run['distance']:.0e}",
        ]


def convolution() -> Rows:
    keys = (
        "standard",
        "chebyshev_evaluations",
        "chebyshev_all",
        "hardy_evaluations",
        "hardy_all",
        "hardy_single",
    )
    yield [
        "steps",
        "standard",
        "Chebyshev: evaluations",
        "all times",
        "Hardy: evaluations",
        "all times",
        "one time",
    ]
    for power in (10, 12, 14, 16):
        run = native("convolution-products", 2**power)
        yield [f"2^{power}", *(f"{run[key]:.0f}" for key in keys)]


SECTIONS = {section.__name__: section for section in (products, line, full_rank, convolution)}
