"""The Python snippets of the manual, and the examples that need no peer."""

import doctest
import re
import runpy
from pathlib import Path

import pytest

import parcq

ROOT = Path(__file__).parents[2]
SNIPPET = re.compile(r"^```python\n(.*?)^```", re.S | re.M)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if SNIPPET.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    for snippet in SNIPPET.findall(page.read_text("utf-8")):
        exec(compile(snippet, page.name, "exec"), names)
    assert "parcq" in names


def test_the_package_docstring_runs():
    assert doctest.testmod(parcq) == (0, 3)


def test_the_fractional_example_draws_its_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "python/examples/fractional_oscillator.py"), run_name="__main__")
    assert (tmp_path / "fractional_oscillator.png").read_bytes().startswith(b"\x89PNG")
