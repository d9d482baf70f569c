"""Imports point only to lower layers."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pp_resilience"
LAYERS = [
    "errors",
    "result",
    "parallel",
    "inputs",
    "solver",
    "grid",
    "hazard",
    "operation",
    "planning",
    "validation",
    "report",
    "storage",
    "examples",
    "cli",
]
CONSTRAINT_CODE = ("pp_resilience.operation.network", "pp_resilience.operation.big_m")


def imports(path):
    package = path.relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = list(package[: len(package) - node.level + 1]) if node.level else []
            yield from (".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names)


def modules(layer):
    return (
        [PACKAGE / f"{layer}.py"]
        if (PACKAGE / f"{layer}.py").exists()
        else list((PACKAGE / layer).rglob("*.py"))
    )


def test_every_module_has_a_layer():
    assert {path.stem for path in PACKAGE.iterdir() if not path.name.startswith(("_", "py."))} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_to_lower_layers(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1]) - ({"solver"} if layer == "hazard" else set())
    for path in modules(layer):
        for name in imports(path):
            top, *rest = name.split(".")
            assert top != "ortools" or layer == "solver", path
            assert top != "highspy", path
            assert top != "pp_resilience" or (rest and rest[0] in allowed) or layer == "cli", (path, name)


def test_validation_shares_no_constraints_with_the_planners():
    for path in modules("validation"):
        assert not [name for name in imports(path) if name.startswith(CONSTRAINT_CODE)], path
