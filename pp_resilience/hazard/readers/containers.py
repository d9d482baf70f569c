"""Several files as one source: a list, a folder or a zip file."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError
from ...inputs import read_bytes
from ...inputs.files import ZIP_MARK, open_archive, unpack_archive
from ...inputs.remarks import some
from .fixes import StormRecord, UnknownFormatError, warn, warn_of_faults

_BESIDE_A_SHAPEFILE = (".dbf", ".shx", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".shp.xml")
_DOCUMENTS = ("readme", "license", "licence")
_POINT_SHAPES = (1, 11, 21)
_DEEPEST_ZIP = 2
# A table's ids, and a simulation's, start again in each file.
_WITHOUT_AGENCY_IDS = ("table", "storm", "chaz", "mit", "climada")


@dataclass(frozen=True)
class _Unpacked(os.PathLike):
    """A file from a zip, which messages call by its name in there."""

    path: Path
    shown: str

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return self.shown


def is_list_of_sources(source: Any) -> bool:
    kinds = str | os.PathLike | pd.DataFrame
    return (
        isinstance(source, list | tuple) and bool(source) and all(isinstance(each, kinds) for each in source)
    )


def gather(source: Any, read: Callable[[Any], list[StormRecord]]) -> list[StormRecord]:
    """The storms of every file. One that is found in a folder or zip and holds no tracks is passed over."""
    storms: list[StormRecord] = []
    passed_over = []
    with ExitStack() as stack:
        given = source if is_list_of_sources(source) else [source]
        files = [(file, file is each) for each in given for file in _files(each, stack, 0)]
        for number, (file, is_named) in enumerate(files):
            try:
                found = read(file)
            except InputError as error:
                message = (
                    str(error).replace(os.fspath(file), str(file))
                    if isinstance(file, _Unpacked)
                    else str(error)
                )
                if is_named or not isinstance(error, UnknownFormatError):
                    raise InputError(message) from error.__cause__
                passed_over.append(str(file))
            else:
                storms += [replace(storm, file=number) for storm in found] if number else found
    if passed_over:
        warn(f"These files are in no known track format, and are left out: {some(passed_over)}.")
    return _without_repeats(storms, [file for file, _ in files]) if len(files) > 1 else storms


def _files(source: Any, stack: ExitStack, depth: int) -> Iterator[Any]:
    if not isinstance(source, str | os.PathLike):
        yield source
        return
    folder, shown = Path(os.fspath(source)).expanduser(), None
    if _is_zip(folder):
        if depth >= _DEEPEST_ZIP:
            raise InputError(f"{source} is a zip file within zip files. Unpack it.")
        data, shown = read_bytes(source), str(source)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        unpack_archive(data, source, folder)
    elif not folder.is_dir():
        yield source
        return
    for path in sorted(folder.rglob("*")):
        inner = path.relative_to(folder)
        if path.is_file() and _may_hold_tracks(path, inner):
            yield from _files(
                path if shown is None else _Unpacked(path, f"{shown}/{inner}"), stack, depth + bool(shown)
            )


def _is_zip(path: Path) -> bool:
    """Workbooks are zip files too."""
    if not path.is_file() or _head(path)[:4] != ZIP_MARK:
        return False
    return {"xl/workbook.xml", "mimetype"}.isdisjoint(open_archive(read_bytes(path), path).namelist())


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(36)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error


def _may_hold_tracks(path: Path, inner: Path) -> bool:
    name = path.name.lower()
    if any(part.startswith((".", "__MACOSX")) for part in inner.parts):
        return False
    if name.endswith(_BESIDE_A_SHAPEFILE) or name.startswith(_DOCUMENTS):
        return False
    # NHC packs the line, the cone and the warnings beside the points.
    return not name.endswith(".shp") or int.from_bytes(_head(path)[32:36], "little") in (0, *_POINT_SHAPES)


def _without_repeats(storms: list[StormRecord], files: list[Any]) -> list[StormRecord]:
    first: dict[tuple, int] = {}
    kept, faults = [], []
    for storm in storms:
        has_id = storm.id and storm.source not in _WITHOUT_AGENCY_IDS
        ids = (storm.id, *storm.other_ids[: storm.source == "ibtracs"]) if has_id else ()
        earlier = {
            first.setdefault((each, storm.year, storm.cycle, storm.forecast_model), storm.file)
            for each in ids
        }
        if earlier - {storm.file}:
            faults.append(
                f"{files[storm.file]}: {storm.id} is in {files[min(earlier)]} too, and is taken from there."
            )
        else:
            kept.append(storm)
    warn_of_faults(list(dict.fromkeys(faults)))
    return kept
