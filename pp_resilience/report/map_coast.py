"""Sea and land as the bottom layers of the map."""

from collections.abc import Iterator

import numpy as np
import shapely

from ..hazard.coastline import land_polygons
from .map_frame import HEIGHT, WIDTH, Frame, svg_path
from .map_layers import Feature, Layer

_DETAIL_KM = 0.5  # the coastline is no finer than this
_MOST_POINTS = 20_000
_HALF_TURN_DEG = 179.0


def coast_layers(frame: Frame) -> Iterator[Layer]:
    """They fill the widest view, and reach a little beyond it."""
    east = min(0.6 * WIDTH / frame.least_zoom / frame.x_scale, _HALF_TURN_DEG)
    north = 0.6 * HEIGHT / frame.least_zoom / frame.y_scale
    south_edge, north_edge = np.clip([frame.centre_y - north, frame.centre_y + north], -90, 90)
    box = frame.centre_x - east, south_edge, frame.centre_x + east, north_edge
    land = shapely.transform(shapely.union_all(shapely.get_parts(land_polygons(*box))), frame.project)
    tolerance = max(_DETAIL_KM / 2 / frame.km_per_unit, 0.1)
    while shapely.get_num_coordinates(land := shapely.simplify(land, tolerance, False)) > _MOST_POINTS:
        tolerance *= 2
    yield Layer("sea", "", [Feature(svg_path(shapely.transform(shapely.box(*box), frame.project), 1))])
    yield Layer("land", "", [] if land.is_empty else [Feature(svg_path(land, 1))])
