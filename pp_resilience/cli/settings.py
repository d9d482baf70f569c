"""A command's settings and inputs as a TOML file, from which it can be run again."""

import difflib
import hashlib
import os
import tomllib
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from inspect import Parameter
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

import tomli_w

import pp_resilience as ppr

from ..errors import InputError, ResilienceWarning

# These say how this machine runs a study. A file from someone else must not choose where the grid is sent.
_OF_THE_MACHINE = ("scheduler", "progress")
_RECORD = {"version": str, "folder": str, "sha256": dict}
_DIGEST_LENGTH = 16
_WANTED = {bool: "true or false", int: "a whole number", float: "a number"}


@dataclass(frozen=True)
class Settings:
    """What a command was told. `given` holds what the user set, on the command line or in a file."""

    command: str
    parameters: Mapping[str, Parameter]
    given: Mapping[str, Any]

    @property
    def values(self) -> dict[str, Any]:
        return {name: self.given.get(name, parameter.default) for name, parameter in self.parameters.items()}

    @property
    def file_name(self) -> str:
        return f"{self.command}.toml"

    def as_toml(self, folder: Path) -> str:
        """For a file in `folder`."""
        folder = folder.resolve()
        given: dict[str, Any] = {}
        defaults: dict[str, Any] = {}
        digests = {}
        for name, value in self.values.items():
            if value in (None, "", [], ()) or name in _OF_THE_MACHINE:
                continue
            is_list = isinstance(value, list | tuple)
            items = list(value) if is_list else [value]
            for place, item in enumerate(items):
                if _is_path(self.parameters[name], item):
                    items[place] = _seen_from(folder, item)
                    if digest := _digest(item):
                        digests[items[place]] = digest
            (given if name in self.given else defaults)[_key(name)] = items if is_list else items[0]
        record = {
            "version": ppr.__version__,
            "folder": folder.as_posix(),
            "sha256": digests,
        }
        # The defaults come last, so that a line added at the end of the file is a setting.
        return (
            f"# To run this again: pp-resilience {self.command} --settings {self.file_name}\n"
            "# Options on the command line override it. Paths start from this file's folder.\n"
        ) + tomli_w.dumps({"command": self.command, **given, "record": record, "defaults": defaults})


def read_settings(path: Path, command: str, parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """What the file sets, by parameter. Paths lead from the working folder."""
    entries = _entries(path)
    if (meant := entries.pop("command", command)) != command:
        raise InputError(f"{path} holds settings for the command {meant!r}, and not for {command!r}.")
    record, defaults = (_table(path, entries, name) for name in ("record", "defaults"))
    strays = [key for key, value in record.items() if not isinstance(value, _RECORD.get(key, ()))]
    strays = strays or [key for key, value in record.get("sha256", {}).items() if not isinstance(value, str)]
    if strays:
        raise InputError(f"{path}: {strays[0]} does not belong under [record]. Put settings above it.")
    source = _Source(path, command, parameters, record)
    # A default that is still the default was never a choice, but one that has changed since must be kept.
    kept = {name: value for name, value in source.read(defaults).items() if value != parameters[name].default}
    return kept | source.read(entries)


def _entries(path: Path) -> dict[str, Any]:
    from ..inputs.text import read_text

    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not a TOML file of settings: {error}. Write each once, as gap = 0.01 or "
            "net = 'grid.json', with text and paths in single quotes."
        ) from None


def _table(path: Path, entries: dict[str, Any], name: str) -> dict[str, Any]:
    table = entries.pop(name, {})
    if not isinstance(table, dict):
        raise InputError(f"{path}: {name} is {table!r}. It must be a table, headed [{name}].")
    return table


@dataclass(frozen=True)
class _Source:
    """One file, whose entries become values of the command's parameters."""

    path: Path
    command: str
    parameters: Mapping[str, Parameter]
    record: dict[str, Any]

    def read(self, entries: dict[str, Any]) -> dict[str, Any]:
        values = {}
        for key, value in entries.items():
            name = self._name(key, value)
            if name in values:
                raise InputError(f"{self.path} sets {_key(name)} twice. Keep one.")
            kind = _kind(self.parameters[name])
            if get_origin(kind) is list:
                items = value if isinstance(value, list) else [value]
                values[name] = [self._value(name, get_args(kind)[0], item) for item in items]
            else:
                values[name] = self._value(name, kind, value)
        return values

    def _name(self, key: str, value: Any) -> str:
        names = {_key(name): name for name in self.parameters if name not in _OF_THE_MACHINE}
        spelt = key.strip().lower().replace("_", "-").removeprefix("--")
        if spelt in names and not isinstance(value, dict):
            return names[spelt]
        if isinstance(value, dict):
            raise InputError(f"{self.path}: [{key}] is no part of the settings. Give them without a heading.")
        if spelt in _OF_THE_MACHINE:
            advice = f"Give --{spelt} on the command line."
        elif spelt.startswith("no-") and spelt[3:] in names:
            advice = f"Write {spelt[3:]} = false."
        elif alike := difflib.get_close_matches(spelt, names, 1):
            advice = f"Did you mean {alike[0]}?"
        else:
            advice = f"pp-resilience {self.command} --help lists them."
        raise InputError(f"{self.path}: {key!r} is not a setting of {self.command}. {advice}")

    def _value(self, name: str, kind: type, value: Any) -> Any:
        if kind is str and (type(value) in (int, float) or isinstance(value, date)):
            value = str(value)
        elif kind is int and isinstance(value, float) and value.is_integer():
            value = int(value)
        elif kind is float and type(value) is int and value.bit_length() < 1000:
            value = float(value)
        if type(value) is not (str if kind is Path else kind) or value == "":
            wanted = f"{_WANTED[kind]}, without quotes" if kind in _WANTED else "one text, in quotes"
            raise InputError(f"{self.path}: {_key(name)} is {value!r}. Give {wanted}.")
        if isinstance(value, str) and any(letter < " " for letter in value):
            raise InputError(f"{self.path}: {_key(name)} is {value!r}. Put a path with \\ in single quotes.")
        return (
            self._located(str(value), is_input=name != "out")
            if _is_path(self.parameters[name], value)
            else value
        )

    def _located(self, text: str, *, is_input: bool) -> str:
        """Beside the file; or, if that has been copied away from its inputs, where it was written."""
        written = Path(os.path.expanduser(text.replace("\\", "/")))
        folders = [self.path.resolve().parent, *[self.record.get("folder", "")] * is_input]
        places = [os.path.normpath(folder / written) for folder in folders if folder]
        place = next(filter(os.path.exists, places), places[0])
        if (recorded := self.record.get("sha256", {}).get(text)) and _digest(place) not in (recorded, None):
            warnings.warn(
                f"{text} has changed since {self.path} was written.", ResilienceWarning, stacklevel=2
            )
        return _seen_from(Path.cwd(), place)


def _key(name: str) -> str:
    """An option's flag without its dashes, or an argument's name."""
    return name.removesuffix("_file").replace("_", "-")


def _kind(parameter: Parameter) -> Any:
    kind = get_args(parameter.annotation)[0]
    return (
        next(part for part in get_args(kind) if part is not NoneType) if isinstance(kind, UnionType) else kind
    )


def _is_path(parameter: Parameter, value: Any) -> bool:
    """Some options take a file in place of a number or a name."""
    form = get_args(parameter.annotation)[1].metavar
    if form == "NUMBER|FILE":
        with suppress(ValueError):
            float(value)
            return False
        return True
    if form == "NAME|FILE":
        return any(mark in value for mark in "./\\")
    return _kind(parameter) in (Path, list[Path])


def _seen_from(folder: Path, path: Path | str) -> str:
    """Relative, so that a study can be moved with its inputs, unless the two have only the root in common."""
    named = Path(os.path.expanduser(path))
    whole = named.resolve() if named.is_dir() else named.parent.resolve() / named.name
    if whole.parts[:2] != folder.parts[:2]:
        return whole.as_posix()
    relative = Path(os.path.relpath(whole, folder))
    return f"./{relative}" if relative.name == str(relative) and not relative.suffix else relative.as_posix()


def _digest(path: Path | str) -> str | None:
    """None for a folder, a pipe, or what cannot be read."""
    if os.path.isfile(path := os.path.expanduser(path)):
        with suppress(OSError), open(path, "rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:_DIGEST_LENGTH]
    return None
