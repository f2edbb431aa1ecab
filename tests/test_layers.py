"""Imports run one way, and private names stay at home."""

import ast
import importlib
import importlib.util
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# A module imports from its own entry, and from the rows above it.
LAYERS = [
    ["discrete_lattice.numerics"],
    ["discrete_lattice.geometry"],
    ["discrete_lattice.univariate"],
    ["discrete_lattice.multivariate"],
    ["discrete_lattice._moved"],
    ["discrete_lattice.infer", "discrete_lattice.testing", "discrete_lattice.stats"],
    ["discrete_lattice"],
    ["ies._arguments", "ies._files"],
    ["ies.variables"],
    ["ies._mutation_pmf"],
    ["ies._mutation", "ies.models"],
    ["ies.strategies"],
    ["ies.constraints"],
    ["ies.driver"],
    ["ies.optuna", "ies.problems"],
    ["ies.study"],
    ["ies"],
    ["ies._cli"],
    ["ies.__main__"],
]
ROW = {entry: i for i, row in enumerate(LAYERS) for entry in row}
SOURCES = [
    path.relative_to(ROOT)
    for package in ("discrete_lattice", "ies")
    for path in sorted(ROOT.glob(f"{package}/**/*.py"))
]


def nodes(path):
    return ast.walk(ast.parse((ROOT / path).read_text("utf-8")))


def imported(path):
    """The full name of everything that a file imports."""
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            module = importlib.util.resolve_name(relative, ".".join(path.parts[:-1]))
            yield from (f"{module}.{alias.name}" for alias in node.names)


def entry(name):
    parts = name.split(".")
    return next((key for key in (".".join(parts[:2]), parts[0]) if key in ROW), None)


def is_private(name):
    return any(part.startswith("_") and not part.endswith("__") for part in name.split("."))


def faults(find):
    return [f"{path}: {fault}" for path in SOURCES for fault in find(path)]


def test_imports_run_down_the_layers():
    def upward(path):
        name = ".".join(path.with_suffix("").parts[:2]).removesuffix(".__init__")
        assert name in ROW, f"give {name} its place in LAYERS"
        for target in imported(path):
            home = entry(target)
            if home and home != name and ROW[home] >= ROW[name]:
                yield target

    assert not faults(upward)


def test_ies_uses_only_the_exports_of_discrete_lattice():
    def unexported(path):
        for target in imported(path) if path.parts[0] == "ies" else ():
            module, _, name = target.rpartition(".")
            if module.startswith("discrete_lattice"):
                exports = getattr(importlib.import_module(module), "__all__", ())
                if is_private(target) or not (name in exports or target in ROW):
                    yield target

    assert not faults(unexported)


def private_attributes(path):
    for node in nodes(path):
        if isinstance(node, ast.Attribute) and is_private(node.attr):
            yield ast.unparse(node)


@pytest.mark.parametrize("layer", ["driver", "study"])
def test_what_runs_a_strategy_reads_none_of_its_private_attributes(layer):
    def foreign(path):
        for use in private_attributes(path) if path.parts[:2] == ("ies", layer) else ():
            owner, _, name = use.rpartition(".")
            if owner not in ("self", "cls", "super()", "Run", "os") and name not in (
                "_replace",
                "_asdict",
            ):
                yield use

    assert not faults(foreign)


def test_private_names_of_torch_are_in_one_file():
    def of_torch(path):
        if path.name != "_torch.py":
            uses = [*imported(path), *private_attributes(path)]
            yield from (use for use in uses if use.startswith("torch.") and is_private(use))

    assert not faults(of_torch)
