"""Where a net's buses and lines are, in WGS84 longitude and latitude."""

from __future__ import annotations

import warnings
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import InputError, ResilienceWarning
from ..inputs import TableSource
from ..inputs.remarks import counted, remark, some, withdraw
from .geofiles import GeoSource, read_element_shapes, takes_encoding, to_degrees
from .geolayout import place
from .geomatch import missed_buses_note
from .geoshapes import (
    CRS_KEY,
    SCHEMATIC_KEY,
    WGS84,
    DrawingError,
    complete_routes,
    geographic_shapes,
    point_table,
    store_shapes,
    stored_shapes,
)
from .geosphere import arc_km, unit_vectors

if TYPE_CHECKING:
    from pandapower import pandapowerNet
    from pyproj import CRS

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
    buses: TableSource | None = None,
    lines: TableSource | None = None,
    crs: str | int | CRS | None = None,
    swap_axes: bool = False,
    bus_key: str | None = None,
    line_key: str | None = None,
    bus_layer: str | None = None,
    line_layer: str | None = None,
    encoding: str | None = None,
) -> pandapowerNet:
    """Give a net bus points and line routes, converted to WGS84.

    Elements that are not listed keep their coordinates, unless those are a drawing or, with a warning, cannot be
    read as longitude and latitude. With neither `buses` nor `lines`, `crs` and `swap_axes` describe the
    coordinates that the net has already.

    Parameters
    ----------
    net
        A pandapower net. It is not changed.
    buses, lines
        Points or substation polygons, and routes: a vector file that GDAL reads, zipped or not, a CSV or Excel
        file, or a (Geo)DataFrame. Features that are not in the net are skipped, with a warning.
    crs
        The coordinate system of sources that declare none, such as "EPSG:32650". By default WGS84.
    swap_axes
        The coordinates have latitude first.
    bus_key, line_key
        The column that holds index labels or names. By default `bus` or `line`, or one such as `name` or
        `id`. Without such a column, or with `line_key="geometry"`, routes are matched to lines by their ends and
        voltage.
    bus_layer, line_layer
        The layer of a GIS file. By default the only one with the right geometry.
    encoding
        That of a Shapefile or text file, such as "gbk". By default the one that it states, or else it is detected.

    Returns
    -------
    pandapowerNet
        A copy with geodata.
    """
    if buses is None and (bus_key or bus_layer):
        raise InputError("bus_key and bus_layer describe the source buses=. Give it, or leave them out.")
    if lines is None and (line_key or line_layer):
        raise InputError("line_key and line_layer describe the source lines=. Give it, or leave them out.")
    fault = ""
    if buses is None and lines is None:
        if crs is None and not swap_axes:
            raise InputError("attach_geodata needs buses=, lines=, or the crs= of the net's own coordinates.")
        points, routes = (
            to_degrees(stored_shapes(net, element), crs, f"net.{element}, column 'geo'", swap_axes=swap_axes)
            for element in ("bus", "line")
        )
    else:
        points, routes, fault = _shapes_worth_keeping(net)
    sources = (("bus", buses, bus_key, bus_layer), ("line", lines, line_key, line_layer))
    if encoding is not None and not any(takes_encoding(source) for source in (buses, lines)):
        raise InputError("encoding applies to text files and Shapefiles, and no source is one. Leave it out.")
    located = deepcopy(net)
    systems = []
    for element, source, key, layer in sources:
        if source is None:
            continue
        found = read_element_shapes(
            net, GeoSource(element, source, key, layer, crs, swap_axes, encoding), points
        )
        systems.append(found.crs)
        withdraw(located, f"{element} geodata")
        if element == "bus":
            outdated = routes.index[_lines_at_moved_buses(net, points, found.shapes) & routes.notna()]
            routes.loc[outdated] = None
            points.loc[found.shapes.index] = found.shapes
            located.pop(SCHEMATIC_KEY, None)
            if len(outdated) and lines is None and not net.get(SCHEMATIC_KEY):
                remark(
                    located,
                    f"bus geodata: a bus has moved, so the route of line {some(outdated)} is dropped.",
                )
        else:
            routes.loc[found.shapes.index] = found.shapes
            _record_routes(located, routes, found.features)
        if found.report:
            remark(located, found.report)
    if crs is not None and systems and not any(system == crs for system in systems):
        raise InputError(
            f"crs is {crs!r}, but the geodata declare their own coordinate system ({systems[0]}). Leave crs out, "
            "or correct the source."
        )
    for element, kept in (("bus", points), ("line", routes)):
        if fault and len(lost := kept.index[kept.isna() & _has_coordinates(net, element)]):
            remark(
                located, f"{element} geodata: the coordinates of {element} {some(lost)} are dropped. {fault}"
            )
        store_shapes(located, element, kept)
    located[CRS_KEY] = WGS84
    shapes = geographic_shapes(located)  # so that a fault shows now, and not at the first use
    if not located.get(SCHEMATIC_KEY) and (note := missed_buses_note(located, *shapes)):
        warnings.warn(note, ResilienceWarning, stacklevel=2)
    return located


def _record_routes(net: pandapowerNet, routes: pd.Series, features: dict[Any, str] | None) -> None:
    net.line = net.line.drop(columns="route_features", errors="ignore")
    if features is not None:
        net.line["route_features"] = pd.Series(
            [features.get(label) for label in net.line.index], net.line.index, object
        )
    elif len(straight := routes.index[routes.isna()]):
        text = f"line geodata: no route for {counted(len(straight), 'line')} ({some(straight)}), taken as straight."
        remark(net, text, warn=False)


def _shapes_worth_keeping(net: pandapowerNet) -> tuple[pd.Series, pd.Series, str]:
    """The net's own points and routes; or none, and what is wrong with them if they are no drawing."""
    try:
        return *geographic_shapes(net), ""
    except InputError as error:
        points, routes = (pd.Series([None] * len(t), t.index, dtype=object) for t in (net.bus, net.line))
        return points, routes, "" if isinstance(error, DrawingError) else str(error)


def _has_coordinates(net: pandapowerNet, element: str) -> pd.Series:
    try:
        return stored_shapes(net, element).notna()
    except InputError:
        return net[element]["geo"].notna()


def _lines_at_moved_buses(net: pandapowerNet, old: pd.Series, new: pd.Series) -> pd.Series:
    before, after = (unit_vectors(*point_table(points).to_numpy().T) for points in (old.loc[new.index], new))
    moved = new.index[arc_km(before, after) > _MOVED_KM]
    return net.line.from_bus.isin(moved) | net.line.to_bus.isin(moved)
