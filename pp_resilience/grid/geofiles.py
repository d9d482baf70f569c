"""The points of buses and the routes of lines, from GIS files and tables, in longitude and latitude."""

import os
import warnings
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from ..errors import InputError, ResilienceWarning
from ..inputs import locate, number_column, read_table, resolve_labels
from ..inputs.labels import element_names
from ..inputs.nets import is_text_file
from ..inputs.origin import origin_of
from ..inputs.remarks import counted, some
from .geokeys import BY_GEOMETRY, Owners, column_named, is_weak, key_columns, owners_by_key
from .geolayers import has_own_encoding, is_gis_source, read_layer
from .geomatch import match_by_ends, missed_km, voltage_column
from .geoshapes import SHAPE_TYPES, WGS84, check_degrees

COORDINATE_ALIASES = {
    **dict.fromkeys(("longitude", "long", "lng", "lon_deg", "longitude_deg", "x", "easting"), "lon"),
    **dict.fromkeys(("latitude", "lat_deg", "latitude_deg", "y", "northing"), "lat"),
}
_KINDS = {"bus": ("Point", "Polygon"), "line": ("LineString",)}


@dataclass(frozen=True)
class GeoSource:
    """A source of bus points or line routes, and how to read it."""

    element: str
    source: Any
    key: str | None
    layer: str | None
    crs: Any
    swap_axes: bool
    encoding: str | None


class ElementShapes(NamedTuple):
    shapes: pd.Series
    """By label, for the elements that the source has."""
    crs: Any
    """The system that they were in."""
    report: str
    """What was left out or guessed. Empty if nothing was."""
    features: dict[Any, str] | None = None
    """For routes that were matched by their ends, the features that each is made of."""


def takes_encoding(source: Any) -> bool:
    """Whether a source is a file whose text may be in any code page."""
    if is_gis_source(source):
        return not has_own_encoding(source)
    return isinstance(source, str | os.PathLike) and is_text_file(source)


def to_degrees(shapes: pd.Series, crs: Any, place: str, *, swap_axes: bool = False) -> pd.Series:
    """Geometries in a coordinate system (None: WGS84), as longitude and latitude."""
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(crs or WGS84, WGS84, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"{place}: {crs!r} is not a known coordinate system. Try 'EPSG:32650'.") from error

    def convert(xy: np.ndarray) -> np.ndarray:
        x, y = xy.T[::-1] if swap_axes else xy.T
        return np.column_stack(transformer.transform(x.tolist(), y.tolist()))

    converted = shapely.transform(np.asarray(shapes, dtype=object), convert)
    degrees = pd.Series(converted, index=shapes.index, dtype=object)
    check_degrees(degrees, place)
    return degrees


def read_element_shapes(net: Any, given: GeoSource, points: pd.Series) -> ElementShapes:
    """`points` are those of the buses, to which routes without a key are matched."""
    table, crs = _read(net, given)
    can_match = given.element == "line" and "geometry" in table and points.notna().any()
    if given.key == BY_GEOMETRY and given.element == "line":
        if not can_match:
            raise InputError(
                "Matching routes by their ends needs the points of the buses, and routes as shapes."
            )
        return _matched(net, given, table, crs, points, "as asked")
    keys = _keys(table, given)
    for key, cells in keys:
        with warnings.catch_warnings(record=True) as doubts:  # they matter only for the key that is taken
            warnings.simplefilter("always", ResilienceWarning)
            owners = owners_by_key(net, given.element, cells, key, locate(table))
        if not any(owners):
            continue
        found = _keyed(given, table, crs, cells, owners)
        if can_match and not given.key and is_weak(key):
            missed = missed_km(net, points, found.shapes.reindex(net.line.index).replace({np.nan: None}))
            if 2 * len(missed) > len(found.shapes):
                continue
        for doubt in doubts:
            warnings.warn(doubt.message, stacklevel=3)
        return found
    if can_match and not given.key:
        return _matched(net, given, table, crs, points, "since no column says which line a feature is")
    if keys:
        # This raises, with near matches.
        resolve_labels(net, given.element, keys[0][1], what=f"{given.element} geodata")
    raise InputError(
        f"{locate(table)} has no column that says which element a row is. It has {list(table)[:20]}, and needs one "
        f"of {[given.key] if given.key else key_columns(given.element)}, holding index labels or names. "
        f"{given.element}_key names another."
    )


def _read(net: Any, given: GeoSource) -> tuple[pd.DataFrame, Any]:
    element, source, crs = given.element, given.source, given.crs
    what = f"{element} geodata"
    if given.layer and not (is_gis_source(source) and isinstance(source, str | os.PathLike)):
        raise InputError(f"{element}_layer applies to GIS files, and the {what} are a table. Leave it out.")
    encoding = given.encoding if given.encoding and takes_encoding(source) else None
    if is_gis_source(source):
        names = element_names(net[element]).values()
        frame = read_layer(
            source, kind=_KINDS[element], what=what, layer=given.layer, encoding=encoding, names=names
        )
        crs, encoding = frame.crs or crs, None
        source = pd.DataFrame(frame).rename(columns={frame.active_geometry_name: "geometry"})
        source.attrs = frame.attrs
    keys = [given.key] if given.key and given.key != BY_GEOMETRY else key_columns(element)
    aliases = {**COORDINATE_ALIASES, "wkt": "geometry"}
    columns = (*keys, "geometry", "lon", "lat")
    return read_table(source, what=what, optional=columns, aliases=aliases, encoding=encoding), crs


def _keys(table: pd.DataFrame, given: GeoSource) -> list[tuple[str, pd.Series]]:
    """The columns that may say which element a row is, the likeliest first."""
    wanted = [given.key] if given.key else key_columns(given.element)
    keys = [(key, table[name]) for key in wanted if (name := column_named(table, key)) is not None]
    # The order of a file's rows says nothing about which element each one is.
    if not (keys or given.key or len(origin_of(table).row_numbers)):
        return [("", table.index.to_series())]
    return keys


def _keyed(
    given: GeoSource, table: pd.DataFrame, crs: Any, cells: pd.Series, owners: Owners
) -> ElementShapes:
    element, place = given.element, locate(table)
    known = np.array([bool(labels) for labels in owners])
    listed = table[known]
    owners = [labels for labels in owners if labels]
    pieces = _listed_pieces(listed, element) if "geometry" in table else _vertices(listed)
    parts: dict[Any, list[Any]] = defaultdict(list)
    for labels, found in zip(owners, pieces, strict=True):
        for label in labels:
            parts[label] += found
    blank = [label for label, found in parts.items() if not found]
    shapes = {
        label: _joined(found, label, element, place, as_vertices="geometry" not in table)
        for label, found in parts.items()
        if found
    }
    if not shapes:
        raise InputError(f"{place} holds no coordinates.")
    remarks = []
    if not known.all():
        others = dict.fromkeys(
            "one without a key" if pd.isna(cell) else repr(cell) for cell in cells[~known].tolist()
        )
        count = (~known).sum() if "geometry" in table else len(others)
        remarks.append(f"skipped {counted(count, 'feature')} with no {element} in the net ({some(others)})")
    if blank:
        remarks.append(f"no coordinates are given for {element} {some(blank)}")
    report = f"{place}: {'; '.join(remarks)}." if remarks else ""
    degrees = to_degrees(pd.Series(shapes, dtype=object), crs, place, swap_axes=given.swap_axes)
    return ElementShapes(degrees, crs, report)


def _matched(
    net: Any, given: GeoSource, table: pd.DataFrame, crs: Any, points: pd.Series, why: str
) -> ElementShapes:
    place = locate(table)
    pieces = _listed_pieces(table, "line")
    rows = [row for row, found in enumerate(pieces) if found]
    shapes = pd.Series(
        [_joined(pieces[row], row, "line", place) for row in rows], table.index[rows], dtype=object
    )
    if shapes.empty:
        raise InputError(f"{place} holds no coordinates.")
    shapes = to_degrees(shapes, crs, place, swap_axes=given.swap_axes)
    voltage = voltage_column(table)
    matched = match_by_ends(net, points, shapes, None if voltage is None else table[voltage].iloc[rows])
    how = "their ends alone (no column holds a voltage)" if voltage is None else f"their ends and {voltage!r}"
    if not matched:
        raise InputError(
            f"{place}: no route was matched to a line by {how}. Check the coordinate system and the points of the "
            f"buses, or name the column of index labels or names with line_key. It has {list(table)[:20]}."
        )
    in_file = origin_of(table).row_numbers
    numbers = np.asarray(in_file)[table.index[rows]] if len(in_file) else np.array(rows) + 1
    spare = np.delete(numbers, sorted({feature for chain in matched.values() for feature in chain}))
    lacking = [label for label in net.line.index if label not in matched]
    report = f"{place}: routes were matched by {how}, {why}. "
    report += f"{len(matched):,} of {counted(len(net.line), 'line')} got one"
    report += f"; not line {some(lacking)}." if lacking else "."
    if len(spare):
        report += f" Skipped {counted(len(spare), 'feature')} with no line in the net (number {some(spare)})."
    routes = {
        label: _joined(list(shapely.get_parts(shapes.to_numpy()[chain])), label, "line", place)
        for label, chain in matched.items()
    }
    features = {label: "+".join(map(str, numbers[chain])) for label, chain in matched.items()}
    return ElementShapes(
        pd.Series(routes, dtype=object), crs, f"{report} net.line.route_features has the matches.", features
    )


def _listed_pieces(table: pd.DataFrame, element: str) -> list[list[Any]]:
    """For each row, the single points, polygons or lines that its geometry is made of."""
    rows: list[list[Any]] = []
    for row, cell in table["geometry"].items():
        shape = shapely.from_wkt(cell, on_invalid="ignore") if isinstance(cell, str) else cell
        if pd.isna(cell) or getattr(shape, "is_empty", False):
            rows.append([])
            continue
        pieces = (
            shapely.get_parts(shapely.get_parts(shapely.force_2d(shape)))
            if isinstance(shape, shapely.Geometry)
            else []
        )
        rows.append([piece for piece in pieces if piece.geom_type in _KINDS[element]])
        if not rows[-1]:
            kinds = " or ".join(dict.fromkeys([*SHAPE_TYPES[element], *_KINDS[element]]))
            raise InputError(f"{locate(table, row)}: {str(cell)[:60]!r} is not a {kinds}.")
    return rows


def _vertices(table: pd.DataFrame) -> list[list[Any]]:
    if "lon" not in table or "lat" not in table:
        raise InputError(
            f"{locate(table)} needs columns 'lon' and 'lat' (or 'x' and 'y'), or 'geometry' with WKT text. "
            f"It has {list(table)[:20]}."
        )
    filled = table[["lon", "lat"]].notna().any(axis=1).to_numpy()
    axes = [number_column(table[filled], axis).to_numpy() for axis in ("lon", "lat")]
    points = iter(shapely.points(np.column_stack(axes)))
    return [[next(points)] if is_filled else [] for is_filled in filled]


def _joined(pieces: list[Any], label: Any, element: str, place: str, *, as_vertices: bool = False) -> Any:
    distinct = list(dict.fromkeys(pieces))
    if element == "bus":
        points = [piece for piece in distinct if piece.geom_type == "Point"]
        if len(points) > 1:
            raise InputError(f"{place}: bus {label} has {len(points)} different points. Keep one.")
        return points[0] if points else shapely.MultiPolygon(distinct).centroid
    if as_vertices:
        if len(pieces) < 2:
            raise InputError(f"{place}: line {label} has one vertex. Give a row for each, in order.")
        return shapely.LineString(pieces)
    return distinct[0] if len(distinct) == 1 else shapely.MultiLineString(distinct)
