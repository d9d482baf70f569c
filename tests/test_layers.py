"""Imports point only to lower layers, the rule check is independent, and models stand apart from methods."""

import ast
from functools import cache
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pp_resilience"
LAYERS = [
    "errors",
    "result",
    "deadline",
    "jit",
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
FORMULATIONS = sorted([*PACKAGE.glob("planning/*/model.py"), *PACKAGE.glob("planning/*/reference.py")])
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


def file_of(name):
    """The file of a module, or of the module that a name is imported from."""
    path = PACKAGE.parent.joinpath(*name.split("."))
    for candidate in (path.with_suffix(".py"), path / "__init__.py"):
        if candidate.exists():
            return candidate
    return file_of(name.rpartition(".")[0])


@cache
def imported_files(path):
    """Importing a module runs the packages above it too, bar those that `path` lies in, which have run already."""
    files = {file_of(name) for name in imports(path) if name.startswith("pp_resilience.")}
    packages = {folder for file in files for folder in file.parents} - set(path.parents)
    return files | {folder / "__init__.py" for folder in packages}


def reached_from(paths):
    """The files that these import, directly or through others."""
    reached = set()
    waiting = list(paths)
    while waiting:
        new = imported_files(waiting.pop()) - reached
        reached |= new
        waiting += new
    return {path.relative_to(PACKAGE).as_posix() for path in reached}


def test_imports_are_followed_through_other_modules():
    reached = reached_from([PACKAGE / "validation/check.py"])
    assert {"operation/network.py", "solver/model.py", "planning/hardening/__init__.py"} <= reached


def test_the_rules_reach_no_planner_model_or_solver():
    readers = ("errors.py", "result.py", "deadline.py", "inputs/", "grid/", "validation/rules/")
    plans = tuple(f"operation/{name}.py" for name in ("__init__", "plan", "states", "write"))
    reached = reached_from(modules("validation/rules"))
    assert "operation/write.py" in reached
    assert [path for path in reached if not path.startswith(readers + plans)] == []


def test_the_rules_have_their_own_dc_flow():
    for path in modules("validation/rules"):
        assert not [name for name in imports(path) if name.endswith(".Topology") or ".grid.flow" in name], (
            path
        )


def test_every_planner_has_a_model():
    planners = {"hardening", "maintenance", "storm_maintenance", "expansion", "security"}
    planners |= {"protection", "commitment"}
    assert planners <= {path.parent.name for path in PACKAGE.glob("planning/*/model.py")}


@pytest.mark.parametrize("path", FORMULATIONS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_model_and_its_reference_method_reach_no_speed_up(path):
    assert [file for file in reached_from([path]) if "/fast/" in file or file.endswith("/fast.py")] == []


def test_every_test_that_is_listed_as_slow_exists():
    for entry in (PACKAGE.parent / "tests" / "slow.txt").read_text(encoding="utf-8").split():
        file, name = entry.split("::")
        assert f"def {name}(" in (PACKAGE.parent / file).read_text(encoding="utf-8"), entry
