"""Values to JSON nodes, with their arrays set aside. `decoding` is the inverse."""

import math
from dataclasses import is_dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, GeoSeries
from geopandas.array import GeometryArray

from ..errors import InputError
from .kinds import field_names, find_kind, known_kinds

Node = dict[str, Any]

_MASKED_ARRAYS = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


class Encoder:
    """Turns values into nodes, and collects their arrays by file name."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}

    def encode(self, value: Any) -> Any:
        if (
            value is None
            or type(value) in (bool, int, str)
            or (type(value) is float and math.isfinite(value))
        ):
            return value
        if type(value) is list:
            return [self.encode(item) for item in value]
        if is_dataclass(value):
            return {"type": "dataclass", "kind": type(value).__name__, "fields": self.fields(value)}
        node = self._container(value) or self._scalar(value) or self._labelled(value)
        if node is None:
            raise InputError(f"a {type(value).__name__} cannot be saved")
        return node

    def fields(self, value: Any) -> Node:
        """The fields of one of the package's dataclasses."""
        kind = type(value)
        names = field_names(kind)
        if kind not in known_kinds().get(kind.__name__, ()) or find_kind(kind.__name__, names) is not kind:
            raise InputError(f"{kind.__name__} is not a class of pp_resilience, so it could not be loaded")
        nodes = {}
        for name in names:
            try:
                nodes[name] = self.encode(getattr(value, name))
            except InputError as error:
                raise InputError(f"{kind.__name__}.{name}: {error}") from None
        return nodes

    def _container(self, value: Any) -> Node | None:
        if type(value) is tuple:
            return {"type": "tuple", "items": self.encode(list(value))}
        if type(value) in (set, frozenset):
            return {"type": type(value).__name__, "items": self.encode(sorted(value, key=repr))}
        if isinstance(value, dict):
            return {
                "type": "dict",
                "keys": self.encode(list(value)),
                "items": self.encode(list(value.values())),
            }
        if type(value) is not np.ndarray or value.dtype.kind in "VT":
            return None
        if value.dtype == object:
            return {"type": "objects", "shape": list(value.shape), "items": self.encode(list(value.flat))}
        name = f"arrays/{len(self.arrays)}.npy"
        self.arrays[name] = value
        return {"type": "array", "file": name}

    def _scalar(self, value: Any) -> Node | None:
        if value is pd.NA or value is pd.NaT:
            return {"type": "NA" if value is pd.NA else "NaT"}
        if type(value) is float:
            return {"type": "float", "value": str(value)}
        if isinstance(value, np.generic) and value.dtype.kind in "biufUmM":
            item = value.astype(np.int64).item() if value.dtype.kind in "mM" else value.item()
            return {"type": "scalar", "dtype": value.dtype.str, "value": self.encode(item)}
        if isinstance(value, datetime):
            instant = self.encode(pd.Timestamp(value).to_datetime64())
            return {"type": "timestamp", "value": instant, "zone": _zone(value.tzinfo)}
        if isinstance(value, timedelta):
            return {"type": "timedelta", "value": self.encode(pd.Timedelta(value).to_timedelta64())}
        if isinstance(value, shapely.Geometry):
            return {"type": "geometry", "wkb": value.wkb_hex}
        return None

    def _labelled(self, value: Any) -> Node | None:
        if isinstance(value, pd.Index):
            return self._index(value)
        if isinstance(value, pd.DataFrame):
            return self._frame(value)
        if not isinstance(value, pd.Series):
            return None
        return {
            "type": "geoseries" if isinstance(value, GeoSeries) else "series",
            "name": self.encode(value.name),
            "index": self._index(value.index),
            "values": self._column(value),
        }

    def _index(self, index: pd.Index) -> Node:
        if isinstance(index, pd.MultiIndex):
            levels, codes = self.encode(list(index.levels)), self.encode(list(map(np.asarray, index.codes)))
            return {"type": "multiindex", "levels": levels, "codes": codes}
        name = self.encode(index.name)
        if isinstance(index, pd.RangeIndex):
            return {"type": "range", "name": name, "range": [index.start, index.stop, index.step]}
        node = {"type": "index", "name": name, "values": self._column(index)}
        if getattr(index, "freq", None) is not None:
            node["frequency"] = index.freqstr
        return node

    def _frame(self, frame: pd.DataFrame) -> Node:
        node: Node = {
            "type": "frame",
            "index": self._index(frame.index),
            "columns": self._index(frame.columns),
        }
        dtypes = set(frame.dtypes)
        if len(dtypes) == 1 and all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
            node["matrix"] = self.encode(frame.to_numpy())  # hours by lines: one array, not thousands
        else:
            node["values"] = [self._column(column) for _, column in frame.items()]
        if isinstance(frame, GeoDataFrame):
            node["geometry"] = self.encode(frame.active_geometry_name)
        return node

    def _column(self, column: pd.Series | pd.Index) -> Node:
        dtype, array = column.dtype, column.array
        if isinstance(dtype, np.dtype):
            return self.encode(column.to_numpy())
        if isinstance(dtype, pd.DatetimeTZDtype):
            return {
                "type": "times",
                "utc": self.encode(array.tz_convert(None).to_numpy()),
                "zone": _zone(dtype.tz),
            }
        if isinstance(array, _MASKED_ARRAYS):
            values = array.to_numpy(dtype=dtype.numpy_dtype, na_value=0)
            return {"type": "nullable", "values": self.encode(values), "missing": self.encode(array.isna())}
        if isinstance(dtype, pd.StringDtype):
            items = array.to_numpy(dtype=object, na_value=None).tolist()
            return {"type": "strings" if dtype.na_value is pd.NA else "texts", "items": items}
        if isinstance(dtype, pd.CategoricalDtype):
            codes, categories = self.encode(array.codes), self._index(dtype.categories)
            return {"type": "categorical", "codes": codes, "categories": categories, "ordered": dtype.ordered}
        if isinstance(array, GeometryArray):
            crs = array.crs.to_wkt() if array.crs else None
            return {"type": "geometries", "items": self.encode(list(array)), "crs": crs}
        raise InputError(f"a column of type {dtype} cannot be saved")


def _zone(zone: tzinfo | None) -> str | float | None:
    """A zone's name in the tz database, or else its fixed offset in seconds."""
    if zone is None:
        return None
    name = "UTC" if zone is UTC else getattr(zone, "key", None) or getattr(zone, "zone", None)
    offset = zone.utcoffset(None)
    return name or ("UTC" if offset is None else offset.total_seconds())
