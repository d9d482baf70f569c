"""The dataclasses that a saved file may name. Nothing else is ever built from a file."""

import pkgutil
from collections import defaultdict
from collections.abc import Collection
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from importlib import import_module

from ..errors import InputError

_PACKAGES = ("grid", "hazard", "operation", "planning", "validation")
_UPGRADE = "A newer pp_resilience may have saved it: upgrade, or compute the result again."


@cache
def known_kinds() -> dict[str, set[type]]:
    """The package's own dataclasses by class name, wherever they are defined today."""
    modules = [import_module("pp_resilience.result")]
    for name in _PACKAGES:
        package = import_module(f"pp_resilience.{name}")
        found = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        modules += [package, *(import_module(module.name) for module in found)]
    kinds = defaultdict(set)
    for module in modules:
        for item in vars(module).values():
            if isinstance(item, type) and is_dataclass(item) and item.__module__.startswith("pp_resilience."):
                kinds[item.__name__].add(item)
    return dict(kinds)


def field_names(kind: type) -> list[str]:
    """The fields that are saved: those that the constructor takes."""
    return [field.name for field in fields(kind) if field.init]


def find_kind(name: str, given: Collection[str]) -> type:
    """The dataclass with this name that can be built from the given fields."""
    if name not in known_kinds():
        raise InputError(f"the kind {name!r} is unknown. {_UPGRADE}")
    faults = {kind: _misfit(kind, given) for kind in known_kinds()[name]}
    fitting = [kind for kind, fault in faults.items() if not fault]
    if len(fitting) != 1:
        raise InputError(min(faults.values(), key=len) or f"several kinds are named {name!r}.")
    return fitting[0]


def _misfit(kind: type, given: Collection[str]) -> str:
    if unknown := sorted(set(given).difference(field_names(kind))):
        return f"{kind.__name__} has no field {', '.join(map(repr, unknown))}. {_UPGRADE}"
    needed = [
        f.name for f in fields(kind) if f.init and f.default is MISSING and f.default_factory is MISSING
    ]
    if missing := [name for name in needed if name not in given]:
        return f"{kind.__name__} lacks its field {', '.join(map(repr, missing))}. Compute the result again."
    return ""
