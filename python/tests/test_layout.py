"""Imports go one way: no two source files depend on each other, directly or through others."""

import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def code_of(file):
    return re.sub(r"//.*", "", file.read_text("utf-8")).partition("#[cfg(test)]\nmod tests {")[0]


def expand(path):
    """`a::{b, c::{d, e}}` as three lists of names."""
    innermost = re.search(r"([\w:]*)\{([^{}]*)\}", path)
    if not innermost:
        return [part.split()[0].split("::") for part in path.split(",") if part.strip()]
    parts = ",".join(innermost[1] + part.strip() for part in innermost[2].split(",") if part.strip())
    return expand(path[: innermost.start()] + parts + path[innermost.end() :])


def paths_in(code):
    inline = re.findall(r"\b(?:crate|super)(?:::\w+)+", re.sub(r"\buse [^;]*;|pub\(in .*?\)", "", code))
    return [names for path in re.findall(r"\buse ([^;]*);", code) + inline for names in expand(path)]


def resolve(file, names, root):
    """The file that defines what `names` names in `file`, through any re-exports."""
    is_index = file == root or file.name == "mod.rs"
    first, *rest = names
    if first == "crate":
        return resolve(root, rest, root)
    if first == "super":
        folder = file.parent.parent if is_index else file.parent
        return resolve(root if folder == root.parent else folder / "mod.rs", rest, root)
    for child in (file.parent / f"{first}.rs", file.parent / first / "mod.rs") if is_index else ():
        if child.exists():
            return resolve(child, rest, root) if rest else child
    for exported in re.findall(r"pub(?:\(\w+\))? use ([^;]*);", code_of(file)) if is_index else ():
        for source in expand(exported):
            if first in (source[-1], exported.split(" as ")[-1]):
                is_own = f"mod {source[0]};" in code_of(file)
                return resolve(file, source + rest, root) if is_own else None
    return file


def rust_imports(root):
    files = [file for file in root.parent.rglob("*.rs") if "bin" not in file.relative_to(root.parent).parts]
    graph = {}
    for file in files:
        code = code_of(file)
        own = [names for names in paths_in(code) if names[0] in ("crate", "super")]
        children = [[name] for name in re.findall(r"\bmod (\w+);", code)]
        graph[file] = {resolve(file, names, root) for names in own + children} - {file, None}
    return graph


@pytest.mark.parametrize("root", ["src/lib.rs", "python/src/lib.rs"])
def test_no_rust_files_import_each_other(root):
    graph = rust_imports(ROOT / root)
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()


def test_a_module_uses_only_those_listed_above_it():
    root = ROOT / "src" / "lib.rs"
    order = [*re.findall(r"\bmod (\w+);", code_of(root)), "lib"]

    def place(file):
        return order.index(Path(file.relative_to(root.parent).parts[0]).stem)

    upward = [
        (file, used)
        for file, uses in rust_imports(root).items()
        for used in uses
        if place(used) > place(file)
    ]
    assert not upward


def test_no_python_files_import_each_other():
    graph = {
        file.stem: set(re.findall(r"from \.(\w+) import", file.read_text("utf-8")))
        for file in (ROOT / "python" / "parcq").glob("*.py")
    }
    assert graph["_solve"]
    graphlib.TopologicalSorter(graph).prepare()
