"""Where a net's buses and lines are, in WGS84 longitude and latitude."""

from __future__ import annotations

from copy import deepcopy
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import InputError
from .geofiles import read_element_shapes, to_degrees
from .geolayout import place
from .geoshapes import (
    CRS_KEY,
    WGS84,
    complete_routes,
    geographic_shapes,
    point_table,
    store_shapes,
    stored_shapes,
)
from .geosphere import arc_km, unit_vectors

if TYPE_CHECKING:
    from pandapower import pandapowerNet

__all__ = ["attach_geodata", "bus_points", "line_routes", "place"]

_MOVED_KM = 1.0


def bus_points(net: pandapowerNet) -> pd.DataFrame:
    """Columns `lon` (-180 to 180) and `lat` by bus, NaN for a bus without a point.

    Raises `InputError` if the net has no geodata at all, or they are not longitude and latitude.
    """
    return point_table(geographic_shapes(net)[0]).rename_axis("bus")


def line_routes(net: pandapowerNet) -> pd.Series:
    """A shapely LineString or MultiLineString by line: its route, or else straight between its buses.

    None for a line with neither. Raises like `bus_points`.
    """
    return complete_routes(net, *geographic_shapes(net)).rename_axis("line").rename("geometry")


def attach_geodata(
    net: pandapowerNet,
    *,
    buses: Any = None,
    lines: Any = None,
    crs: Any = None,
    swap_axes: bool = False,
    bus_key: str | None = None,
    line_key: str | None = None,
    bus_layer: str | None = None,
    line_layer: str | None = None,
) -> pandapowerNet:
    """A copy of the net with bus points and line routes, converted to WGS84.

    `buses` and `lines` are each a GeoPackage, Shapefile, GeoJSON, CSV or Excel file, or a (Geo)DataFrame. A
    key column holds index labels or names. `crs` is the system of sources that declare none. Elements that
    are not listed keep their coordinates, unless those are a drawing.

    With neither source, `crs` and `swap_axes` describe the coordinates that the net has already.
    """
    if buses is None and lines is None:
        if crs is None and not swap_axes:
            raise InputError("attach_geodata needs buses=, lines=, or the crs= of the net's own coordinates.")
        points, routes = (
            to_degrees(stored_shapes(net, element), crs, f"net.{element}, column 'geo'", swap_axes=swap_axes)
            for element in ("bus", "line")
        )
    else:
        points, routes = _shapes_worth_keeping(net)
    if buses is not None:
        new = read_element_shapes(
            net, "bus", buses, key=bus_key, layer=bus_layer, crs=crs, swap_axes=swap_axes
        )
        routes.loc[_lines_at_moved_buses(net, points, new)] = None
        points.loc[new.index] = new
    if lines is not None:
        new = read_element_shapes(
            net, "line", lines, key=line_key, layer=line_layer, crs=crs, swap_axes=swap_axes
        )
        routes.loc[new.index] = new
    located = deepcopy(net)
    store_shapes(located, "bus", points)
    store_shapes(located, "line", routes)
    located[CRS_KEY] = WGS84
    geographic_shapes(located)  # so that a fault shows now, and not at the first use
    return located


def _shapes_worth_keeping(net: pandapowerNet) -> tuple[pd.Series, pd.Series]:
    try:
        return geographic_shapes(net)
    except InputError:
        points, routes = (pd.Series([None] * len(t), t.index, dtype=object) for t in (net.bus, net.line))
        return points, routes


def _lines_at_moved_buses(net: pandapowerNet, old: pd.Series, new: pd.Series) -> pd.Series:
    before, after = (unit_vectors(*point_table(points).to_numpy().T) for points in (old.loc[new.index], new))
    moved = new.index[arc_km(before, after) > _MOVED_KM]
    return net.line.from_bus.isin(moved) | net.line.to_bus.isin(moved)
