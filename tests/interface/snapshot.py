"""The public interface as plain data. Run as a script, it prints that of the package that Python finds.

At a release: python tests/interface/snapshot.py > tests/interface/releases/VERSION.json
"""

import dataclasses
import inspect
import json
import pkgutil
import re
from importlib import import_module
from typing import get_args

import typer

import pp_resilience as ppr
from pp_resilience.cli.commands import app
from pp_resilience.result import Result

# Classes that results hold or functions return, and that are no results themselves.
OTHER_CLASSES = {"Ensemble", "Fragility", "Provenance", "SecurityRegion", "States", "Track"}
# Bases that only share code. Their members are listed under each class that inherits them.
INTERNAL_BASES = {"RideThrough", "SchedulePlan", "UnitSchedulePlan"}
# These take the internal `Grid`, which no user has.
INTERNAL_METHODS = {"States.collect", "States.unpack"}
EXAMPLES = {
    "expansion": "ieee30",
    "hardening": "coastal_rts79 paper_settings typhoon typhoon_exposure",
    "maintenance": "made_up_wind_m_per_s maintenance_net maintenance_study",
    "rts": "rts79 rts_load_scale",
    "security": "seven_bus seven_bus_scenarios",
    "storm_maintenance": "storm_maintenance_net",
}


def public_classes():
    """By name, wherever they are defined."""
    found = {}
    for module in pkgutil.walk_packages(ppr.__path__, "pp_resilience."):
        for name, item in vars(import_module(module.name)).items():
            if not inspect.isclass(item) or item.__module__ != module.name or name in INTERNAL_BASES:
                continue
            if issubclass(item, Result) or name in OTHER_CLASSES:
                assert found.setdefault(name, item) is item, f"two classes are named {name}"
    return dict(sorted(found.items()))


def public_functions():
    names = {name: getattr(ppr, name) for name in ppr.__all__}
    names |= {f"hazard.{name}": getattr(ppr.hazard, name) for name in ppr.hazard.__all__}
    return {name: item for name, item in names.items() if inspect.isfunction(item)}


def _is_method(item):
    return inspect.isfunction(item) or inspect.ismethod(item)


def public_methods(kind):
    members = inspect.getmembers(kind, _is_method)
    return {
        name: item
        for name, item in members
        if (not name.startswith("_") or name in ("__call__", "__len__"))
        and item.__qualname__ not in INTERNAL_METHODS
    }


def arguments(function):
    """As in a `def`, with the position of each argument that can be given by position."""
    described = {}
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        place = "" if parameter.kind is parameter.KEYWORD_ONLY else f" {position}"
        default = "required" if parameter.default is parameter.empty else f"default {parameter.default!r}"
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        described[name] = f"{parameter.kind.description}{place}, {'any number' if is_variadic else default}"
    return described


def attributes(kind):
    members = inspect.getmembers(kind, lambda item: not _is_method(item))
    names = [name for name, _ in members if not name.startswith("_")]
    if dataclasses.is_dataclass(kind):
        return dict.fromkeys(names, "attribute") | {field.name: "field" for field in dataclasses.fields(kind)}
    assigned = re.findall(r"\bself\.([a-z]\w*)(?=[\w\s.,:\[\]|]*= )", inspect.getsource(kind.__init__))
    return dict.fromkeys(sorted({*names, *assigned}), "attribute")


def _options(command):
    declared = inspect.signature(command.callback).parameters  # Typer's own objects change with its version
    described, position = {}, 0
    for parameter in command.params:
        kind = inspect.formatannotation(get_args(declared[parameter.name].annotation)[0])
        default = "required" if parameter.required else f"default {declared[parameter.name].default!r}"
        text = f"{re.sub(r'pathlib[.](_local[.])?| [|] None', '', kind)}, {default}"
        if parameter.param_type_name == "argument":
            described[f"argument {position}"] = text
            position += 1
        else:
            described |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], text)
    return described


def snapshot():
    """A flat dict for each thing, so that a later release can be compared with it entry by entry."""
    entries = {
        "names": dict.fromkeys(
            [*ppr.__all__, *(f"hazard.{name}" for name in ppr.hazard.__all__)], "exported"
        ),
        "fragility curves": dict.fromkeys(ppr.hazard.FRAGILITY_CURVES, "listed"),
    }
    entries |= {f"function {name}": arguments(function) for name, function in public_functions().items()}
    classes = public_classes()
    errors = {name: getattr(ppr, name) for name in ppr.__all__ if name.endswith(("Error", "Warning"))}
    for name, kind in (classes | errors).items():
        bases = [base.__name__ for base in kind.__mro__[1:-1] if base.__name__ not in INTERNAL_BASES]
        entries[f"class {name}"] = dict.fromkeys(bases, "base")
    for name, kind in classes.items():
        entries[f"class {name}"] |= attributes(kind)
        entries |= {f"method {name}.{key}": arguments(item) for key, item in public_methods(kind).items()}
    for module, names in EXAMPLES.items():
        example = import_module(f"pp_resilience.examples.{module}")
        entries |= {f"function examples.{module}.{n}": arguments(getattr(example, n)) for n in names.split()}
    commands = typer.main.get_command(app).commands
    return entries | {f"command {name}": _options(command) for name, command in commands.items()}


if __name__ == "__main__":
    print(json.dumps(snapshot(), indent=1))
