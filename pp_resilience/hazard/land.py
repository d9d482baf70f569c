"""Where the wind is slowed by land, and by how much."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import shapely

from ..errors import InputError
from ..grid.geofiles import to_degrees
from ..grid.geolayers import is_gis_source, read_layer
from ..grid.types import FilePath
from .coastline import is_on_land
from .units import check_range

Polygons: TypeAlias = FilePath | pd.DataFrame | pd.Series | shapely.Geometry | Sequence[shapely.Geometry]
"""A GIS file, a GeoDataFrame or GeoSeries, or shapely polygons in degrees."""

LAND_FACTOR = 0.8


@dataclass(frozen=True)
class Land:
    """The land that a study assumes."""

    area: shapely.Geometry | bool
    """The user's polygons. True: the built-in coastline. False: open sea everywhere."""
    factor: float

    def wind_factor(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """What multiplies the wind over open sea at each point."""
        if self.area is False or self.factor == 1:
            return np.ones(lon.shape)
        if self.area is True:
            return np.where(is_on_land(lon, lat), self.factor, 1.0)
        shapely.prepare(self.area)
        # Polygons near 180° are often drawn with longitudes that run on past it.
        inside = [shapely.intersects_xy(self.area, lon + turn, lat) for turn in (-360, 0, 360)]
        return np.where(np.any(inside, axis=0), self.factor, 1.0)

    def note(self) -> str:
        if self.area is False or self.factor == 1:
            return "as over open sea everywhere"
        return f"times {self.factor:g} {'over land' if self.area is True else 'inside the given polygons'}"


def land_of(land: Polygons | bool | None, land_factor: float) -> Land:
    """Check and read the two arguments."""
    check_range("land_factor", land_factor, 0.1, 1)
    if land is not None and not isinstance(land, bool | np.bool_):
        return Land(read_land(land), land_factor)
    area = land is None or bool(land)
    if not area and land_factor not in (LAND_FACTOR, 1):
        raise InputError("land_factor has no effect with land=False, which is open sea. Leave it out.")
    return Land(area, land_factor)


def read_land(source: Polygons) -> shapely.Geometry:
    """One shape in degrees, from a GIS file, a GeoDataFrame or GeoSeries, or shapely polygons."""
    if is_gis_source(source):
        source = read_layer(source, kind="Polygon", what="land").geometry
    shapes = pd.Series(
        list(source) if isinstance(source, list | tuple | pd.Series) else [source], dtype=object
    )
    shapes = shapes.dropna()
    if shapes.empty or not all(isinstance(shape, shapely.Polygon | shapely.MultiPolygon) for shape in shapes):
        raise InputError("land must be polygons: a GIS file, a GeoDataFrame, or shapely polygons in degrees.")
    degrees = to_degrees(shapes, getattr(source, "crs", None), "land")
    return shapely.union_all(shapely.make_valid(degrees.to_numpy()))
