"""Imports run one way."""

import re

from tools import ROOT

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


def test_a_package_imports_only_from_those_below_it():
    seen = 0
    for file in (ROOT / "app").rglob("*.py"):
        own = file.relative_to(ROOT / "app").parts[0].removesuffix(".py")
        imported = re.findall(r"^\s*from app(?:\.| import )(\w+)", file.read_text(), re.MULTILINE)
        for other in set(imported) - {own} if own != "__init__" else ():
            seen += 1
            assert DEPTH[other] < DEPTH[own], (file, other)
    assert seen > 100
