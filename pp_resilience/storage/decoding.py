"""JSON nodes back to the values that `encoding` made them from."""

from collections.abc import Callable
from datetime import timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, GeoSeries
from geopandas.array import from_shapely

from .kinds import find_kind

Parts = dict[str, Any]


def decode(node: Any, read_array: Callable[[str], np.ndarray]) -> Any:
    """The value of a node. A malformed node raises whatever error it runs into."""
    if isinstance(node, list):
        return [decode(item, read_array) for item in node]
    if not isinstance(node, dict):
        return node
    if node["type"] == "array":
        return read_array(node["file"])
    if node["type"] == "dataclass":
        kind = find_kind(node["kind"], node["fields"])
        return kind(**{name: decode(field, read_array) for name, field in node["fields"].items()})
    return _BUILDERS[node["type"]]({key: decode(part, read_array) for key, part in node.items()})


def _objects(parts: Parts) -> np.ndarray:
    return np.fromiter(parts["items"], dtype=object).reshape(parts["shape"])


def _in_zone(utc: Any, zone: str | float | None) -> Any:
    if zone is None:
        return utc
    # ZoneInfo vets the name, which pandas would otherwise also take as the path of a file.
    local = ZoneInfo(zone).key if isinstance(zone, str) else timezone(timedelta(seconds=zone))
    return utc.tz_localize("UTC").tz_convert(local)


def _nullable(parts: Parts) -> Any:
    kinds = {"b": pd.arrays.BooleanArray, "f": pd.arrays.FloatingArray}
    return kinds.get(parts["values"].dtype.kind, pd.arrays.IntegerArray)(parts["values"], parts["missing"])


def _index(parts: Parts) -> pd.Index:
    values = parts["values"]
    index = pd.Index(values, dtype=values.dtype, name=parts["name"], tupleize_cols=False)
    return type(index)(index, freq=parts["frequency"]) if "frequency" in parts else index


def _series(parts: Parts) -> pd.Series:
    return pd.Series(parts["values"], index=parts["index"], name=parts["name"], dtype=parts["values"].dtype)


def _frame(parts: Parts) -> pd.DataFrame:
    if "matrix" in parts:
        return pd.DataFrame(parts["matrix"], index=parts["index"], columns=parts["columns"])
    rows = pd.RangeIndex(len(parts["index"]))
    columns = {
        i: pd.Series(values, index=rows, dtype=values.dtype) for i, values in enumerate(parts["values"])
    }
    frame = pd.DataFrame(columns, index=rows).set_axis(parts["index"]).set_axis(parts["columns"], axis=1)
    return GeoDataFrame(frame, geometry=parts["geometry"]) if "geometry" in parts else frame


_BUILDERS: dict[str, Callable[[Parts], Any]] = {
    "tuple": lambda parts: tuple(parts["items"]),
    "set": lambda parts: set(parts["items"]),
    "frozenset": lambda parts: frozenset(parts["items"]),
    "dict": lambda parts: dict(zip(parts["keys"], parts["items"], strict=True)),
    "objects": _objects,
    "NA": lambda _: pd.NA,
    "NaT": lambda _: pd.NaT,
    "float": lambda parts: float(parts["value"]),
    "scalar": lambda parts: np.array(parts["value"], dtype=parts["dtype"])[()],
    "timestamp": lambda parts: _in_zone(pd.Timestamp(parts["value"]), parts["zone"]),
    "timedelta": lambda parts: pd.Timedelta(parts["value"]),
    "geometry": lambda parts: shapely.from_wkb(parts["wkb"]),
    "times": lambda parts: _in_zone(pd.DatetimeIndex(parts["utc"]), parts["zone"]).array,
    "nullable": _nullable,
    "strings": lambda parts: pd.array(parts["items"], dtype="string"),
    "texts": lambda parts: pd.Series(parts["items"], dtype="str").array,
    "categorical": lambda parts: pd.Categorical.from_codes(
        parts["codes"], parts["categories"], parts["ordered"]
    ),
    "geometries": lambda parts: from_shapely(parts["items"], crs=parts["crs"]),
    "range": lambda parts: pd.RangeIndex(*parts["range"], name=parts["name"]),
    "index": _index,
    "multiindex": lambda parts: pd.MultiIndex(
        parts["levels"], parts["codes"], names=[level.name for level in parts["levels"]]
    ),
    "series": _series,
    "geoseries": lambda parts: GeoSeries(_series(parts)),
    "frame": _frame,
}
