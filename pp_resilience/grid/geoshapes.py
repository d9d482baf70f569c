"""The shapes that a net holds, as they are stored and as longitude and latitude."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from ..errors import InputError
from .geosphere import arc_km, unit_vectors, wrap_lon

if TYPE_CHECKING:
    from pandapower import pandapowerNet

WGS84 = "EPSG:4326"
CRS_KEY = "geo_crs"
"""The entry of a net that vouches for its coordinates as longitude and latitude. `to_json` keeps it."""
SCHEMATIC_KEY = "geo_schematic"
"""The entry that says that they are a drawing set down on the map."""

SHAPE_TYPES = {"bus": ("Point",), "line": ("LineString", "MultiLineString")}
_DRAWING_EXTENT_DEG = 30.0
_STRAY_ROUTE_KM = 50.0


class DrawingError(InputError):
    """A net's coordinates are those of a diagram, and so no loss when real ones replace them."""


def stored_shapes(net: pandapowerNet, element: str) -> pd.Series:
    """The geometries in `net[element].geo`, whatever their coordinates mean. None where there is none."""
    table = net[element]
    cells = table["geo"] if "geo" in table else pd.Series(None, index=table.index, dtype=object)
    shapes = [_parse(cell, element, label) for label, cell in cells.items()]
    return pd.Series(shapes, index=table.index, dtype=object)


def store_shapes(net: pandapowerNet, element: str, shapes: pd.Series) -> None:
    """Write geometries, one for each row of the table, as the GeoJSON text that pandapower keeps."""
    texts = shapely.to_geojson(shapes.to_numpy())
    net[element]["geo"] = pd.Series(texts, index=shapes.index, dtype=object)


def _parse(cell: Any, element: str, label: Any) -> shapely.Geometry | None:
    if cell is None or pd.isna(cell) is True or (isinstance(cell, str) and cell.strip() in ("", "null")):
        return None
    try:
        mapping = json.loads(cell) if isinstance(cell, str) else cell
        shape = shapely.force_2d(shapely.geometry.shape(mapping))
    except (ValueError, TypeError, KeyError, AttributeError, shapely.errors.ShapelyError):
        shape = None
    if shape is None or shape.geom_type not in SHAPE_TYPES[element]:
        raise InputError(
            f"net.{element}, row {label}, column 'geo': {str(cell)[:80]!r} is not a GeoJSON "
            f"{SHAPE_TYPES[element][0]}. Mend it, or set the coordinates with attach_geodata."
        )
    return shape if not shape.is_empty and np.isfinite(shapely.get_coordinates(shape)).all() else None


def point_table(points: pd.Series) -> pd.DataFrame:
    """Points as columns lon and lat, NaN where there is none."""
    values = points.to_numpy()
    return pd.DataFrame({"lon": shapely.get_x(values), "lat": shapely.get_y(values)}, index=points.index)


def route_legs(routes: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two ends of every straight piece as unit vectors, and the position of its route, in order."""
    parts, route_of_part = shapely.get_parts(routes.to_numpy(), return_index=True)
    coordinates, part = shapely.get_coordinates(parts, return_index=True)
    vertices = unit_vectors(*coordinates.T)
    joined = part[:-1] == part[1:]
    return vertices[:-1][joined], vertices[1:][joined], route_of_part[part[:-1][joined]]


def route_length_km(routes: pd.Series) -> np.ndarray:
    """The length of each route along the ground. Gaps between its parts do not count."""
    first, second, route = route_legs(routes)
    return np.bincount(route, arc_km(first, second), minlength=len(routes)).astype(float)


def complete_routes(net: pandapowerNet, points: pd.Series, routes: pd.Series) -> pd.Series:
    """The routes, with a straight one for each line that has none but whose buses both have points."""
    ends = line_ends(net, points)
    straight = routes.isna().to_numpy() & np.isfinite(ends).all(axis=(1, 2))
    complete = routes.to_numpy().copy()
    complete[straight] = shapely.linestrings(ends[straight])
    return pd.Series(complete, index=routes.index, dtype=object)


def line_ends(net: pandapowerNet, points: pd.Series) -> np.ndarray:
    """Lines by their two buses by longitude and latitude."""
    table = point_table(points)
    return np.stack([table.reindex(net.line[end]).to_numpy() for end in ("from_bus", "to_bus")], axis=1)


def geographic_shapes(net: pandapowerNet) -> tuple[pd.Series, pd.Series]:
    """The stored bus points and line routes, once it is clear that they are longitude and latitude."""
    points, routes = stored_shapes(net, "bus"), stored_shapes(net, "line")
    if points.isna().all() and routes.isna().all():
        raise InputError(
            "The net has no geodata: net.bus.geo and net.line.geo are empty. Give it coordinates with "
            "attach_geodata(net, buses=...), or set it on the map with place(net, lon=, lat=, width_km=)."
        )
    check_degrees(points, "net.bus, column 'geo'")
    check_degrees(routes, "net.line, column 'geo'")
    if net.get(CRS_KEY) != WGS84:
        _refuse_drawing(net, points, routes)
    _refuse_stray_routes(net, points, routes)
    return _wrapped(points), _wrapped(routes)


def check_degrees(shapes: pd.Series, place: str) -> None:
    """Refuse coordinates that cannot be longitude and latitude, naming the likely cause."""
    coordinates, owner = shapely.get_coordinates(shapes.to_numpy(), return_index=True)
    x, y = coordinates.T
    wrong = ~_are_degrees(x, y)
    if not wrong.any():
        return
    first = int(wrong.argmax())
    cause = (
        "The axes look swapped: longitude comes first. attach_geodata(..., swap_axes=True) mends that."
        if _are_degrees(y, x).all()
        else "If they are projected coordinates, name their system with attach_geodata(..., crs=). "
        "If they are drawing coordinates, set the net down on the map with place(net, lon=, lat=, width_km=)."
    )
    raise InputError(
        f"{place}, row {shapes.index[owner[first]]}: ({x[first]:g}, {y[first]:g}) is not a longitude and a "
        f"latitude. {cause}"
    )


def _are_degrees(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    return (np.abs(lon) <= 360) & (np.abs(lat) <= 90)


def _refuse_drawing(net: pandapowerNet, points: pd.Series, routes: pd.Series) -> None:
    """A drawing lies near (0, 0), and either sits on a raster or contradicts the lengths of the lines."""
    coordinates = shapely.get_coordinates(np.concatenate([points.to_numpy(), routes.to_numpy()]))
    if (np.abs(coordinates) <= _DRAWING_EXTENT_DEG).all(axis=1).mean() < 0.5:
        return
    drawn_km = route_length_km(complete_routes(net, points, routes))
    stated_km = net.line.length_km.to_numpy(dtype=float)
    known = (drawn_km > 0) & (stated_km > 0)
    ratio = np.median(drawn_km[known] / stated_km[known]) if known.any() else 1.0
    if not 1 / 3 < ratio < 3:
        sign = f"read as degrees they make the lines {ratio:.3g} times as long as net.line.length_km"
    elif (coordinates % 0.5 == 0).all():
        sign = "all are round numbers"
    else:
        return
    raise DrawingError(
        f"The net's geodata look like drawing coordinates, not longitude and latitude: they lie near (0, 0), "
        f"and {sign}. Set the net down on the map with place(net, lon=, lat=, width_km=), or attach real "
        f"coordinates. If they are real, say so with attach_geodata(net, crs={WGS84!r})."
    )


def _refuse_stray_routes(net: pandapowerNet, points: pd.Series, routes: pd.Series) -> None:
    """A route far from both its buses is in other coordinates than they are, or belongs to another line."""
    coordinates, line = shapely.get_coordinates(routes.to_numpy(), return_index=True)
    ends = line_ends(net, points)[line]
    gaps_km = arc_km(unit_vectors(*coordinates.T)[:, None], unit_vectors(ends[..., 0], ends[..., 1]))
    nearest_km = pd.Series(gaps_km.min(axis=1)).groupby(line).min()
    stray = nearest_km[nearest_km > _STRAY_ROUTE_KM]
    if len(stray):
        raise InputError(
            f"net.line, row {net.line.index[stray.index[0]]}, column 'geo': the route stays "
            f"{stray.iloc[0]:,.0f} km from both its buses. Check that it belongs to this line, and that "
            "routes and buses have the same coordinate system and order of axes."
        )


def _wrapped(shapes: pd.Series) -> pd.Series:
    wrapped = shapely.transform(shapes.to_numpy(), lambda xy: np.column_stack([wrap_lon(xy[:, 0]), xy[:, 1]]))
    return pd.Series(wrapped, index=shapes.index, dtype=object)
