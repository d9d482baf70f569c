"""Lines that could be built: read from a table, or copied from the corridors that exist."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import shapely
from shapely.errors import ShapelyError

from ...errors import InputError
from ...grid import read_grid
from ...grid.arguments import number
from ...grid.geoshapes import stored_shapes
from ...hazard.exposure import Exposure
from ...inputs import TableSource, locate, number_column, read_table, resolve_labels

_VOLTAGE_TOLERANCE = 0.1
_REQUIRED = ("length_km", "x_ohm_per_km", "max_i_ka")
_DEFAULTS = {"r_ohm_per_km": 0.0, "c_nf_per_km": 0.0, "g_us_per_km": 0.0, "df": 1.0, "parallel": 1}
_HAZARD_NUMBERS = ("span_m", "design_wind_m_per_s", "wind_factor")
_TEXTS = ("name", "std_type", "type", "fragility", "terrain")
_OPTIONAL = (*_REQUIRED, *_DEFAULTS, *_HAZARD_NUMBERS, *_TEXTS, "max_loading_percent", "geo")


def read_candidates(net: Any, source: TableSource) -> pd.DataFrame:
    """The candidates as checked rows of `net.line`, with `cost`, on the table's own index."""
    table = read_table(
        source,
        what="candidates",
        required=("from_bus", "to_bus", "cost"),
        optional=_OPTIONAL,
        aliases={"geodata": "geo", "geometry": "geo"},
        allow_empty=True,
    )
    for label in table.index[table.index.duplicated()][:1]:
        raise InputError(f"{locate(table)} has the index label {label!r} twice. Give each row its own.")
    lines = pd.concat([_ends(net, table), _parameters(net, table)], axis=1)
    for column in _HAZARD_NUMBERS:
        if column in table:
            lines[column] = number_column(table, column, default=np.nan, minimum=0)
    for column in _TEXTS:
        if column in table:
            texts = zip(table[column], lines.get(column, [None] * len(table)), strict=True)
            lines[column] = pd.Series(
                [usual if pd.isna(v) else str(v) for v, usual in texts], table.index, object
            )
    if "max_loading_percent" in table or "max_loading_percent" in net.line:
        lines["max_loading_percent"] = number_column(
            table, "max_loading_percent", default=100.0, minimum=0, allow_infinite=True
        )
    lines["geo"] = _routes(net, table, lines)
    lines["cost"] = number_column(table, "cost", minimum=0)
    lines.attrs = {}
    return lines.rename_axis("candidate")


def _ends(net: Any, table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        end: resolve_labels(net, "bus", table[end], what="candidates") for end in ("from_bus", "to_bus")
    }
    in_service, kv = net.bus.in_service.to_dict(), net.bus.vn_kv.to_dict()
    for row, start, end in zip(table.index, *columns.values(), strict=True):
        fault = ""
        if start == end:
            fault = f"the line starts and ends at bus {start}. Give two buses."
        elif not (in_service[start] and in_service[end]):
            fault = f"bus {end if in_service[start] else start} is out of service. Put it in service, or drop the row."
        elif abs(kv[start] - kv[end]) > _VOLTAGE_TOLERANCE * kv[end]:
            fault = (
                f"a line cannot join {kv[start]:g} kV to {kv[end]:g} kV. Give two buses of one voltage level."
            )
        if fault:
            raise InputError(f"{locate(table, row)}, columns 'from_bus' and 'to_bus': {fault}")
    return pd.DataFrame(columns, table.index, dtype=np.int64)


def _parameters(net: Any, table: pd.DataFrame) -> pd.DataFrame:
    """Each number from its own column, else from the row's `std_type`, else its default."""
    library, names = net.std_types["line"], table.get("std_type", pd.Series(None, table.index, object))
    values = pd.DataFrame(index=table.index)
    for column in (*_REQUIRED, *_DEFAULTS):
        given = number_column(
            table,
            column,
            default=np.nan,
            minimum=0,
            integer=column == "parallel",
            allow_infinite=column == "max_i_ka",
        )
        typical = [library.get(name, {}).get(column, _DEFAULTS.get(column, np.nan)) for name in names]
        values[column] = given.fillna(pd.Series(typical, table.index, float))
        for row in table.index[values[column].isna()][:1]:
            if column != "length_km" and pd.notna(names[row]):
                place = locate(table, row, "std_type")
                raise InputError(
                    f"{place}: the net has no line type {names[row]!r}. See net.std_types['line']."
                )
            other = "" if column == "length_km" else ", or a std_type"
            raise InputError(f"{locate(table, row, column)}: there is no value. Give one{other}.")
        if column in ("length_km", "x_ohm_per_km", "df", "parallel"):
            for row in table.index[values[column] == 0][:1]:
                raise InputError(f"{locate(table, row, column)}: the value is 0. Give a positive number.")
    for row in table.index[values.df > 1][:1]:
        raise InputError(f"{locate(table, row, 'df')}: a derating factor is at most 1.")
    values["type"] = pd.Series([library.get(name, {}).get("type") for name in names], table.index, object)
    return values.astype({"parallel": int})


def _routes(net: Any, table: pd.DataFrame, ends: pd.DataFrame) -> pd.Series:
    """GeoJSON of each row's own route, or else of the straight line between its buses."""
    points, routes = stored_shapes(net, "bus").to_dict(), []
    cells = table["geo"] if "geo" in table else [None] * len(table)
    for row, cell, start, end in zip(table.index, cells, ends.from_bus, ends.to_bus, strict=True):
        if not (pd.api.types.is_scalar(cell) and pd.isna(cell)):
            routes.append(shapely.to_geojson(_own_route(cell, locate(table, row, "geo"))))
        elif isinstance(points[start], shapely.Point) and isinstance(points[end], shapely.Point):
            routes.append(shapely.to_geojson(shapely.LineString([points[start], points[end]])))
        else:
            routes.append(None)
    return pd.Series(routes, table.index, dtype=object)


def _own_route(cell: Any, place: str) -> shapely.Geometry:
    try:
        if isinstance(cell, str):
            cell = shapely.from_geojson(cell) if cell.startswith("{") else shapely.from_wkt(cell)
        shape = cell if isinstance(cell, shapely.Geometry) else shapely.LineString(cell)
    except (ShapelyError, TypeError, ValueError):
        shape = None
    if shape is None or shape.geom_type not in ("LineString", "MultiLineString"):
        raise InputError(f"{place}: this is no route. Give a line in GeoJSON or WKT, or a list of points.")
    return shape


def add_lines(net: Any, lines: pd.DataFrame) -> Any:
    """Create these lines under their index labels. The net is changed, so it must be a copy."""
    import pandapower

    if lines.empty:
        return net
    needed = ["length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"]
    columns = [lines[column].to_numpy() for column in ("from_bus", "to_bus", *needed)]
    pandapower.create_lines_from_parameters(net, *columns, index=lines.index.to_numpy())
    for column in lines.columns.difference(["from_bus", "to_bus", *needed]):
        is_text = not pd.api.types.is_numeric_dtype(lines[column])
        if column not in net.line:
            net.line[column] = None if is_text else np.nan
        net.line[column] = net.line[column].astype(object if is_text else net.line[column].dtype)
        if is_text or column == "parallel":
            net.line.loc[lines.index, column] = lines[column].astype(net.line[column].dtype)
        else:
            net.line[column] = lines[column].reindex(net.line.index).fillna(net.line[column].astype(float))
    return net


def candidate_net(net: Any, candidates: TableSource) -> Any:
    """A copy of the net whose only lines are the candidates, so that `expose` can follow their own routes."""
    lines = read_candidates(net, candidates).drop(columns="cost")
    if not pd.api.types.is_integer_dtype(lines.index):
        raise InputError("candidates needs an index of whole numbers here. Use reset_index(drop=True).")
    bare = copy.deepcopy(net)
    bare.line, bare.switch = bare.line.iloc[:0].copy(), bare.switch[bare.switch.et != "l"]
    return add_lines(bare, lines)


def double_corridors(
    net: Any,
    lines: Iterable[Any] | Exposure | None = None,
    *,
    cost_per_km: float = 0.0,
    cost_per_ohm: float = 0.0,
    min_probability: float = 0.01,
) -> pd.DataFrame:
    """A candidate for each pair of buses that `lines` join: one more circuit like its best-rated line.

    `lines` are labels or names, by default all in service. Of an `Exposure`, they are those that fail with at
    least `min_probability`. The cost follows length, reactance, or both. Rows take the copied line's label.
    Series capacitors, the lines of negative reactance, are not copied.
    """
    per_km, per_ohm = number(cost_per_km, "cost_per_km"), number(cost_per_ohm, "cost_per_ohm")
    if per_km == per_ohm == 0:
        raise InputError("double_corridors needs a price. Give cost_per_km, cost_per_ohm, or both.")
    labels = read_grid(net).lines
    if isinstance(lines, Exposure):
        risk = lines.total_failure_probability
        exposed = (risk > 0) & (risk >= number(min_probability, "min_probability", at_most=1))
        labels = labels[labels.isin(risk.index[exposed])]
    elif lines is not None:
        labels = labels[labels.isin(resolve_labels(net, "line", lines, what="lines"))]
    copied = net.line.loc[labels].assign(max_i_ka=lambda line: line.max_i_ka.astype(float).fillna(np.inf))
    copied = copied[copied.x_ohm_per_km > 0].sort_values("max_i_ka", ascending=False, kind="stable")
    repeated = pd.DataFrame(np.sort(copied[["from_bus", "to_bus"]].to_numpy(), axis=1)).duplicated()
    copied = copied.loc[labels[labels.isin(copied.index[~repeated.to_numpy()])]]
    table = copied[[column for column in ("from_bus", "to_bus", *_OPTIONAL) if column in copied]]
    return table.assign(
        name=[f"second circuit of line {label}" for label in table.index],
        parallel=1,
        cost=table.length_km * (per_km + per_ohm * table.x_ohm_per_km),
    ).rename_axis("candidate")
