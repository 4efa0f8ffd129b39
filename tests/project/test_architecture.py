"""The package has the shape that docs/architecture.md describes."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter

from tools import ROOT

APP = ROOT / "app"
LAYERS = [
    "core",
    "numerics geometry",
    "sparsity",
    "protocols",
    "mesh forms",
    "problem",
    "solvers discrete",
    "bounds",
    "storage",
    "figures",
    "driver",
    "api largest_k",
    "paper",
    "cli",
    "poisson control run plot reproduce",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for file in APP.rglob("*.py")
}


def imports_of(file):
    """Wherever in the file they stand."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module in FILES:
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in FILES else node.module


IMPORTS = {name: set(imports_of(file)) - {"app"} for name, file in FILES.items() if name != "app"}


def test_a_package_imports_only_from_those_below_it():
    pairs = {(a.split(".")[1], b.split(".")[1]) for a, others in IMPORTS.items() for b in others}
    assert len(pairs) > 50
    assert [(a, b) for a, b in pairs if a != b and DEPTH[b] >= DEPTH[a]] == []


def test_no_modules_import_each_other():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(IMPORTS)


def test_the_reader_of_an_old_format_imports_no_heuristic():
    solvers = {name for name in IMPORTS["app.driver.resume.format_1"] if "solvers" in name}
    assert solvers == {"app.solvers.journal"}


def test_a_folder_can_be_taken_in_at_a_glance():
    sizes = Counter(file.parent for file in FILES.values() if file.stem != "__init__")
    assert [folder for folder, size in sizes.items() if size > 24] == []


def test_the_files_that_the_manual_names_exist():
    named = {
        path
        for page in (ROOT / "docs").glob("*.md")
        for path in re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", page.read_text())
        if path.split("/")[0] in DEPTH
    }
    assert len(named) > 40
    assert [path for path in named if not (APP / path).exists()] == []
