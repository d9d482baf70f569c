"""A net's shapes in the coordinates of the map's picture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ..errors import InputError
from ..grid.geodata import place
from ..grid.geoshapes import complete_routes, geographic_shapes, stored_shapes
from ..grid.geosphere import EARTH_RADIUS_KM, lon_lat, unit_vectors, wrap_lon

WIDTH, HEIGHT = 860, 620
_FILL = 0.88
_DENSE_BUSES = 300
_SMALLEST_SPAN_DEG = 0.002
_USUAL_LEAST_ZOOM = 0.4
_STORM_VIEW_KM = 600


@dataclass(frozen=True)
class Frame:
    """An equirectangular projection centred on the grid, or for a drawing a plain scaling."""

    geographic: bool
    centre_x: float
    centre_y: float
    x_scale: float
    y_scale: float

    @staticmethod
    def around(xy: np.ndarray, *, geographic: bool) -> "Frame":
        x, y = xy.T
        if geographic:
            middle = lon_lat(unit_vectors(x, y).mean(axis=0))[0]
            x = middle + wrap_lon(x - middle)
        centre_x, centre_y = (x.min() + x.max()) / 2, (y.min() + y.max()) / 2
        squeeze = max(np.cos(np.radians(centre_y)), 0.05) if geographic else 1.0
        span = max(np.ptp(x) * squeeze / WIDTH, np.ptp(y) / HEIGHT)
        scale = _FILL / (max(span, _SMALLEST_SPAN_DEG / HEIGHT) if geographic else span or 1.0)
        return Frame(geographic, float(centre_x), float(centre_y), float(scale * squeeze), float(scale))

    @property
    def km_per_unit(self) -> float:
        return float(np.radians(1 / self.y_scale) * EARTH_RADIUS_KM)

    @property
    def least_zoom(self) -> float:
        """However small the grid, the reader can step back far enough to see the storm."""
        if not self.geographic:
            return _USUAL_LEAST_ZOOM
        return min(_USUAL_LEAST_ZOOM, WIDTH * self.km_per_unit / _STORM_VIEW_KM)

    @property
    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The longitudes and latitudes of the first view's edges."""
        return self.lon_lat(np.array([(0, HEIGHT), (WIDTH, 0)]))

    def lon_lat(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `project`."""
        across, down = (points - (WIDTH / 2, HEIGHT / 2)).T
        return self.centre_x + across / self.x_scale, self.centre_y - down / self.y_scale

    def project(self, xy: np.ndarray, *, path: bool = False) -> np.ndarray:
        """Points go to the turn of the globe nearest the grid. A `path` stays in one piece however far it goes."""
        east = xy[:, 0] - self.centre_x
        if self.geographic:
            east = wrap_lon(east)
        if path:
            nearest = np.abs(east).argmin()
            unwrapped = np.unwrap(east, period=360)
            east = unwrapped + east[nearest] - unwrapped[nearest]
        north = xy[:, 1] - self.centre_y
        return np.column_stack([WIDTH / 2 + east * self.x_scale, HEIGHT / 2 - north * self.y_scale])


@dataclass(frozen=True)
class MapLayout:
    """Projected shapes by element ("bus", "line", "trafo"), for the elements that have any."""

    frame: Frame
    shapes: dict[str, pd.Series]
    notes: list[str]

    @property
    def dense(self) -> bool:
        return len(self.shapes["bus"]) > _DENSE_BUSES


def lay_out(net: Any) -> MapLayout:
    """Raises `InputError` with a sentence for the reader if there is nothing to draw."""
    notes = []
    geographic = True
    try:
        points, routes = geographic_shapes(net)
    except InputError as error:
        points, routes = stored_shapes(net, "bus"), stored_shapes(net, "line")
        if points.isna().all() and routes.isna().all():
            if len(net.bus) > _DENSE_BUSES:  # laying out so many is slow, and gives a tangle
                raise
            points = stored_shapes(place(net, lon=0, lat=0, width_km=100), "bus")
        notes = [f"This is a schematic, with no scale and no storm. {error}"]
        geographic = False
    routes = complete_routes(net, points, routes)
    ends = zip(points.reindex(net.trafo.hv_bus), points.reindex(net.trafo.lv_bus), strict=True)
    links = [shapely.LineString(pair) if all(pd.notna(pair)) else None for pair in map(list, ends)]
    shapes = {"bus": points, "line": routes, "trafo": pd.Series(links, net.trafo.index, dtype=object)}
    frame = Frame.around(shapely.get_coordinates([*points, *routes]), geographic=geographic)
    if points.isna().any() or routes.isna().any():
        notes.append(
            f"{points.isna().sum():,} of the buses and {routes.isna().sum():,} of the lines have no "
            "coordinates, and are not drawn."
        )
    return MapLayout(frame, {name: _projected(each.dropna(), frame) for name, each in shapes.items()}, notes)


def _projected(shapes: pd.Series, frame: Frame) -> pd.Series:
    # Surveyed routes have far more points than the deepest zoom can show.
    projected = shapely.simplify(shapely.transform(shapes.to_numpy(), frame.project), 0.01)
    return pd.Series(projected, shapes.index, dtype=object)


def svg_path(shape: Any, decimals: int = 3) -> str:
    """Path data for a point, lines or polygons."""
    if shape.geom_type == "Point":
        return f"M{shape.x:.3f} {shape.y:.3f}h.001"
    parts = shapely.get_parts(shape)
    if shape.geom_type.endswith("Polygon"):
        parts = shapely.get_rings(parts)
    points = (
        " ".join(f"{x:.{decimals}f} {y:.{decimals}f}" for x, y in shapely.get_coordinates(part))
        for part in parts
    )
    return "".join(f"M{each}" for each in points)
