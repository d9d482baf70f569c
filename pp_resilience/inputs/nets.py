"""A pandapower net from a file."""

from __future__ import annotations

import io
import json
import os
import re
import warnings
from ast import literal_eval
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from ..errors import InputError, ResilienceWarning
from .exchange import cim_files, is_cim, is_ucte, net_from_cim, net_from_ucte, refuse_other_format
from .files import ZIP_MARK, FilePath, content_suffix, damaged, read_bytes
from .matpower import net_from_case
from .matpower_branches import BetweenLevels
from .matpower_files import MAT_MARK, case_from_mat, case_from_script
from .pandapower_private import net_from_sheets
from .text import decode, refuse_encoding, warn_of_doubt
from .workbook import is_workbook

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_FORMATS = (
    "Give a file from pandapower's to_json or to_excel, a MATPOWER case (.m or .mat), CGMES or UCTE-DEF."
)


def read_net(
    path: FilePath, *, encoding: str | None = None, between_levels: BetweenLevels = "auto"
) -> pandapowerNet:
    """Read a net from pandapower's JSON or Excel (version 2 or 3), a MATPOWER .m or .mat case, CGMES or UCTE-DEF.

    Give it trusted files only: pandapower's loaders import the modules that a file names.

    Parameters
    ----------
    path
        The file. Its format is detected from its content. For CGMES, a zip file or a folder with all profiles.
    encoding
        The encoding of a text file, such as "cp1250". By default it is detected.
    between_levels
        What a MATPOWER branch without a tap is, if its buses differ in voltage: "lines", "transformers", or with
        "auto" a line if it has charging and resistance.

    Returns
    -------
    pandapowerNet
    """
    if between_levels not in get_args(BetweenLevels):
        raise InputError(f"between_levels is {between_levels!r}. Choose one of: auto, lines, transformers.")
    with _loading(path):
        found = _net_or_case(path, encoding)
        if type(found) is dict:
            return net_from_case(found, path, between_levels)
    if between_levels != "auto":
        raise InputError(f"between_levels applies to MATPOWER cases, and {path} is not one. Leave it out.")
    return _checked(found, path)


def _net_or_case(path: FilePath, encoding: str | None) -> Any:
    if _is_folder(path) and (profiles := cim_files(path)):
        refuse_encoding(encoding, path)
        return net_from_cim(profiles, path)
    data = read_bytes(path)
    if not _is_text(data, path):
        refuse_encoding(encoding, path)
        if _is_mat(data, path):
            return case_from_mat(data, path)
        if content_suffix(path) != ".xlsx" and (profiles := cim_files(path)):
            return net_from_cim(profiles, path)
        if not is_workbook(data, path):
            raise InputError(f"{path} does not hold a net. {_FORMATS}")
        return _from_excel(data, path)
    if b"pandapowerNet" not in data and b"mpc.bus" not in data:
        refuse_other_format(path)
    text, doubt = decode(data, path, encoding)
    warn_of_doubt(doubt)
    if re.match(r"\s*\{", text):
        return _from_json(text, path)
    if is_ucte(text):
        return net_from_ucte(text, path)
    if content_suffix(path) != ".m" and "mpc.bus" not in text:
        raise InputError(f"{path} does not hold a net. {_FORMATS}")
    return case_from_script(text, path)


def is_text_file(path: FilePath) -> bool:
    """Whether a net or a table is stored as text, so that an encoding applies to it."""
    return not _is_folder(path) and _is_text(read_bytes(path), path)


def _is_folder(path: FilePath) -> bool:
    return isinstance(path, str | os.PathLike) and Path(path).expanduser().is_dir()


def _is_text(data: bytes, path: FilePath) -> bool:
    """CGMES is text too, but names its own encoding."""
    return not (_is_mat(data, path) or data.startswith(ZIP_MARK) or is_cim(data) or is_workbook(data, path))


def _is_mat(data: bytes, path: FilePath) -> bool:
    return data.startswith(MAT_MARK) or content_suffix(path) == ".mat"


@contextmanager
def _loading(path: FilePath) -> Iterator[None]:
    """pandapower's loaders raise errors of any type, and warn of their own use of pandas."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.filterwarnings("ignore", r"\s*A value is trying to be set on a copy")
            yield
    except (InputError, ResilienceWarning):  # the second where warnings are errors
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:300].rstrip(".")
        raise InputError(
            f"{path} cannot be loaded by pandapower ({type(error).__name__}: {cause}). "
            "Save the net again from the program that made it."
        ) from error


def _from_json(text: str, path: FilePath) -> Any:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise damaged(path, error) from error
    if content.get("_class") != "pandapowerNet" and not {"bus", "version"} <= content.keys():
        raise InputError(f"{path} is JSON, but not a pandapower net. {_FORMATS}")
    import pandapower

    return pandapower.from_json(io.StringIO(text))


def _from_excel(data: bytes, path: FilePath) -> Any:
    """The steps of pandapower's `from_excel`, which itself fails on the geodata sheets of version 2."""
    from pandapower.convert_format import convert_format

    sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, index_col=0, engine="openpyxl")
    if not {"bus", "parameters"} <= sheets.keys():
        raise InputError(f"{path} lacks the sheets 'bus' and 'parameters' of a net. {_FORMATS}")
    geodata = {name: sheets.pop(name) for name in ("bus_geodata", "line_geodata") if name in sheets}
    if "line_geodata" in geodata:
        geodata["line_geodata"] = _routes(geodata["line_geodata"])
    net = net_from_sheets(sheets)
    net.update(geodata)
    convert_format(net)
    # Excel has no lists, so the points of cost curves come back as text.
    net.pwl_cost["points"] = net.pwl_cost["points"].map(_list_from_text).astype(object)
    return net


def _routes(sheet: pd.DataFrame) -> pd.DataFrame:
    """A list of points for each line, from the columns x0, y0, x1, y1 and so on."""
    rows = sheet.filter(regex=r"^[xy]\d+$").to_numpy(dtype=float)
    routes = [row[~np.isnan(row)].reshape(-1, 2).tolist() for row in rows]
    return pd.DataFrame({"coords": [route or None for route in routes]}, index=sheet.index).dropna()


def _list_from_text(cell: Any) -> Any:
    return literal_eval(re.sub(r"np\.\w+", "", cell)) if isinstance(cell, str) else cell


def _checked(net: Any, path: FilePath) -> Any:
    if not isinstance(net.get("bus"), pd.DataFrame) or net["bus"].empty:
        raise InputError(f"{path} holds a net without buses.")
    return net
