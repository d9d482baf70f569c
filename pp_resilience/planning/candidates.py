"""Lines that could be built: read from a table or copied from existing corridors, and added to a net."""

from __future__ import annotations

import copy
import os
import re
import warnings
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from shapely.errors import ShapelyError

from ..errors import InputError, ResilienceWarning
from ..grid import read_grid
from ..grid.arguments import number
from ..grid.geoshapes import stored_shapes
from ..grid.lengths import line_length_km, stretched
from ..hazard.exposure import Exposure
from ..inputs import TableSource, locate, number_column, read_table, resolve_labels
from ..inputs.labels import whole_number_in
from ..inputs.numbering import labels_by_number

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_DEFAULT_MIN_PROBABILITY = 0.01
_VOLTAGE_TOLERANCE = 0.1  # relative: 220 kV and 230 kV are one level
_REQUIRED = ("length_km", "x_ohm_per_km", "max_i_ka")
_DEFAULTS = {"r_ohm_per_km": 0.0, "c_nf_per_km": 0.0, "g_us_per_km": 0.0, "df": 1.0, "parallel": 1}
_HAZARD_NUMBERS = ("span_m", "design_wind_m_per_s", "wind_factor")
_TEXTS = ("name", "std_type", "type", "fragility", "terrain")
SECOND_CIRCUIT = "second circuit of "  # how the name of a doubled corridor begins
_OPTIONAL = (*_REQUIRED, *_DEFAULTS, *_HAZARD_NUMBERS, *_TEXTS, "max_loading_percent", "geo")
_LINE_DATA = re.compile(
    r"(^|_)([rxbcg]|ohm|pu|ka|mva|mw|km|nf|rat(e|ing)\w*|circuits?|reactance|resistance|capacity|length|in_service)($|_)"
)


def read_candidates(net: pandapowerNet, source: TableSource) -> pd.DataFrame:
    """The candidates as checked rows of `net.line`, with `cost`, on the table's own index."""
    table = read_table(
        source,
        what="candidates",
        required=("from_bus", "to_bus", "cost"),
        optional=_OPTIONAL,
        aliases={"geodata": "geo", "geometry": "geo"},
        allow_empty=True,
    )
    if table.index.has_duplicates:
        label = table.index[table.index.duplicated()].tolist()[0]
        raise InputError(f"{locate(table)} has the index label {label!r} twice. Give each row its own.")
    if isinstance(source, str | os.PathLike):
        _warn_of_doubts(net, table)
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


def _warn_of_doubts(net: pandapowerNet, table: pd.DataFrame) -> None:
    """A file comes from outside the net: its columns may be misspelt, and its buses go by the case's numbers."""
    doubts = []
    unused = [name for name in table if name not in ("from_bus", "to_bus", "cost", *_OPTIONAL)]
    if unused := [name for name in unused if _LINE_DATA.search(str(name)) and table[name].notna().any()]:
        doubts.append(f"no use is made of the columns {unused}. Line data go in {[*_REQUIRED, *_DEFAULTS]}")
    if len(table) and "r_ohm_per_km" not in table and "std_type" not in table:
        doubts.append("without r_ohm_per_km or std_type, the new lines have no losses in the AC check")
    by_number = labels_by_number(net, "bus")
    numbers = [whole_number_in(cell) for end in ("from_bus", "to_bus") for cell in table[end]]
    if all(number in by_number for number in numbers) and (
        moved := [n for n in numbers if n and by_number[n] != n]
    ):
        doubts.append(
            f"buses are read as index labels, and the case's own bus {moved[0]} has label {by_number[moved[0]]}. "
            "Give names to be sure"
        )
    for doubt in doubts:
        warnings.warn(f"{locate(table)}: {doubt}.", ResilienceWarning, stacklevel=4)


def _ends(net: pandapowerNet, table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        end: resolve_labels(net, "bus", table[end], what="candidates") for end in ("from_bus", "to_bus")
    }
    in_service = net.bus.in_service.to_dict()
    kv = net.bus.vn_kv.to_dict()
    corridors = set(
        zip(net.line.from_bus, net.line.to_bus, strict=True)
    )  # those of reduced grids may join levels
    for row, start, end in zip(table.index, *columns.values(), strict=True):
        fault = ""
        if start == end:
            fault = f"the line starts and ends at bus {start}. Give two buses."
        elif not (in_service[start] and in_service[end]):
            fault = f"bus {end if in_service[start] else start} is out of service. Put it in service, or drop the row."
        elif abs(kv[start] - kv[end]) > _VOLTAGE_TOLERANCE * kv[end] and (start, end) not in corridors:
            fault = (
                f"a line cannot join {kv[start]:g} kV to {kv[end]:g} kV. Give two buses of one voltage level."
            )
        if fault:
            raise InputError(f"{locate(table, row)}, columns 'from_bus' and 'to_bus': {fault}")
    return pd.DataFrame(columns, table.index, dtype=np.int64)


def _parameters(net: pandapowerNet, table: pd.DataFrame) -> pd.DataFrame:
    """Each number from its own column, else from the row's `std_type`, else its default."""
    library = net.std_types["line"]
    names = table.get("std_type", pd.Series(None, table.index, object))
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
        if values[column].isna().any():
            row = values[column].isna().idxmax()
            if column != "length_km" and pd.notna(names[row]):
                place = locate(table, row, "std_type")
                raise InputError(
                    f"{place}: the net has no line type {names[row]!r}. See net.std_types['line']."
                )
            other = "" if column == "length_km" else ", or a std_type"
            raise InputError(f"{locate(table, row, column)}: there is no value. Give one{other}.")
        if column in ("length_km", "x_ohm_per_km", "df", "parallel") and (values[column] == 0).any():
            row = values[column].idxmin()
            raise InputError(f"{locate(table, row, column)}: the value is 0. Give a positive number.")
    if (values.df > 1).any():
        raise InputError(f"{locate(table, values.df.idxmax(), 'df')}: a derating factor is at most 1.")
    values["type"] = pd.Series([library.get(name, {}).get("type") for name in names], table.index, object)
    return values.astype({"parallel": int})


def _routes(net: pandapowerNet, table: pd.DataFrame, ends: pd.DataFrame) -> pd.Series:
    """GeoJSON of each row's own route, or else of the straight line between its buses."""
    points = stored_shapes(net, "bus").to_dict()
    routes: list[str | None] = []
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


def line_labels(net: pandapowerNet, candidates: pd.DataFrame) -> pd.Series:
    """The label that each candidate takes in `net.line`, whichever others are built."""
    first = int(net.line.index.max()) + 1 if len(net.line) else 0
    return pd.Series(first + np.arange(len(candidates)), candidates.index, name="line")


def as_new_lines(net: pandapowerNet, candidates: pd.DataFrame) -> pd.DataFrame:
    """The rows of `read_candidates` by their `line_labels`, with their own label in the column `candidate`."""
    return candidates.reset_index().set_axis(pd.Index(line_labels(net, candidates)))


def with_all_built(net: pandapowerNet, candidates: pd.DataFrame) -> pandapowerNet:
    """A copy of the net with every row of `read_candidates` built."""
    return add_lines(copy.deepcopy(net), as_new_lines(net, candidates))


def add_lines(net: pandapowerNet, lines: pd.DataFrame) -> pandapowerNet:
    """Create these candidates under their index labels. The net is changed, so it must be a copy."""
    import pandapower

    if lines.empty:
        return net
    needed = ["length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"]
    columns = [lines[column].to_numpy() for column in ("from_bus", "to_bus", *needed)]
    pandapower.create_lines_from_parameters(net, *columns, index=lines.index.to_numpy())
    for column in lines.columns.difference(["from_bus", "to_bus", "cost", "candidate", *needed]):
        is_text = not pd.api.types.is_numeric_dtype(lines[column])
        if column not in net.line:
            net.line[column] = None if is_text else np.nan
        net.line[column] = net.line[column].astype(object if is_text else net.line[column].dtype)
        if is_text or column == "parallel":
            net.line.loc[lines.index, column] = lines[column].astype(net.line[column].dtype)
        else:
            net.line[column] = lines[column].reindex(net.line.index).fillna(net.line[column].astype(float))
    return net


def candidate_net(net: pandapowerNet, candidates: TableSource) -> pandapowerNet:
    """A copy of the net whose only lines are the candidates, so that `expose` can follow their own routes.

    Parameters
    ----------
    net : pandapowerNet
        The net whose buses the candidates join. It is not changed.
    candidates : DataFrame, list of dicts or path
        As for `plan_expansion`, with an index of whole numbers.

    Returns
    -------
    pandapowerNet
        Its lines are labelled as the candidates are, so its `Exposure` serves as `candidate_probability`.
    """
    lines = read_candidates(net, candidates)
    if not pd.api.types.is_integer_dtype(lines.index):
        raise InputError("candidates needs an index of whole numbers here. Use reset_index(drop=True).")
    bare = copy.deepcopy(net)
    bare.line = bare.line.iloc[:0].copy()
    bare.switch = bare.switch[bare.switch.et != "l"]
    return add_lines(bare, lines)


def double_corridors(
    net: pandapowerNet,
    lines: Iterable[Hashable] | Exposure | None = None,
    *,
    cost_per_km: float = 0.0,
    cost_per_ohm: float = 0.0,
    min_probability: float = _DEFAULT_MIN_PROBABILITY,
) -> pd.DataFrame:
    """A candidate for each pair of buses that `lines` join: one more circuit like its best-rated line.

    Series capacitors, the lines of negative reactance, are not copied.

    Parameters
    ----------
    net : pandapowerNet
        The net. It is not changed.
    lines : iterable or Exposure, optional
        Labels or names of lines; by default all in service. Of an `Exposure`, those that fail with at least
        `min_probability`.
    cost_per_km : float, default 0
        The cost of a new circuit for each km of its length, as `line_length_km` gives it.
    cost_per_ohm : float, default 0
        The cost for each ohm of its reactance. The two costs add up, and one must be given.
    min_probability : float, default 0.01
        The least probability of failing at some time in the storm. It applies to an `Exposure` only.

    Returns
    -------
    DataFrame
        `candidates` for `plan_expansion`. Each row has the label of the line that it copies.
    """
    per_km = number(cost_per_km, "cost_per_km")
    per_ohm = number(cost_per_ohm, "cost_per_ohm")
    min_probability = number(min_probability, "min_probability", at_most=1)
    if min_probability != _DEFAULT_MIN_PROBABILITY and not isinstance(lines, Exposure):
        raise InputError("min_probability applies only where lines is an Exposure. Leave it out.")
    if per_km == per_ohm == 0:
        raise InputError("double_corridors needs a price. Give cost_per_km, cost_per_ohm, or both.")
    labels = read_grid(net).lines
    if isinstance(lines, Exposure):
        risk = lines.total_failure_probability
        exposed = (risk > 0) & (risk >= min_probability)
        labels = labels[labels.isin(risk.index[exposed])]
    elif lines is not None:
        labels = labels[labels.isin(resolve_labels(net, "line", lines, what="lines"))]
    copied = net.line.loc[labels].assign(max_i_ka=lambda line: line.max_i_ka.astype(float).fillna(np.inf))
    copied = copied[copied.x_ohm_per_km > 0].sort_values("max_i_ka", ascending=False, kind="stable")
    repeated = pd.DataFrame(np.sort(copied[["from_bus", "to_bus"]].to_numpy(), axis=1)).duplicated()
    copied = copied.loc[labels[labels.isin(copied.index[~repeated.to_numpy()])]]
    copied = stretched(copied, line_length_km(net).loc[copied.index].to_numpy())
    table = copied[[column for column in ("from_bus", "to_bus", *_OPTIONAL) if column in copied]]
    return table.assign(
        name=[f"{SECOND_CIRCUIT}line {label}" for label in table.index],
        parallel=1,
        cost=table.length_km * (per_km + per_ohm * table.x_ohm_per_km),
    ).rename_axis("candidate")
