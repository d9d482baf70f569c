"""The storm hour by hour, as data for the map's slider. templates/playback.js draws it."""

import json
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ..grid.geosphere import arc_km, unit_vectors
from ..hazard import Exposure
from ..hazard.exposure import is_dated
from ..hazard.swath import storm_centres, wind_areas
from ..hazard.units import KNOT_M_PER_S
from .items import Reading
from .map_frame import Frame, MapLayout, svg_path
from .map_layers import RISK_CLASSES
from .map_storm import shown_members
from .wording import Names, amount

_MOST_FRAMES = 240
_WIND_DETAIL_KM = 1.0


def playback(exposure: Exposure, layout: MapLayout, names: Names, readings: list[Reading]) -> str:
    """JSON with a frame for the end of each hour, or of every few in a very long study."""
    count = len(exposure.failure_probability)
    hours = np.arange(count - 1, -1, -ceil(count / _MOST_FRAMES))[::-1]
    failed = exposure.outage_probability().iloc[hours]
    frames = [{"text": text} for text in _texts(exposure, failed, readings)]
    if exposure.tracks and layout.frame.geographic:
        _add_storm(frames, exposure, hours + 1.0, layout, names)
    # Lines are not repaired here, so each only rises through the classes: its first frame in each says it all.
    first_frames = np.array([(failed < least).sum() for least in RISK_CLASSES]).T
    lines = {
        names.full("line", line): firsts.tolist()
        for line, firsts in zip(failed.columns, first_frames, strict=True)
        if firsts[0] < len(hours)
    }
    whole = f"The whole storm, {count:,} h\nLines expected to fail: {amount(exposure.expected_failures)}"
    data = {"frames": frames, "lines": lines, "whole": whole, "ensemble": len(exposure.tracks) > 1}
    return json.dumps(data, ensure_ascii=False, separators=(",", ":"))


def _texts(exposure: Exposure, failed: pd.DataFrame, readings: list[Reading]) -> list[str]:
    """Two rows for each frame: when it is, and how the grid stands."""
    texts = []
    for hour, expected in failed.sum(axis=1).items():
        when = f"Hour {hour}"
        if is_dated(exposure):
            when += f", ending {exposure.start + pd.Timedelta(hours=hour + 1):%d %b %Y %H:%M} UTC"
        own = [reading.texts[hour] for reading in readings if hour in reading.texts.index][:1]
        grid = " · ".join([f"Lines expected to have failed: {amount(round(expected, 2))}", *own])
        texts.append(f"{when}\n{grid}")
    return texts


def _add_storm(
    frames: list[dict[str, Any]], exposure: Exposure, times_h: np.ndarray, layout: MapLayout, names: Names
) -> None:
    frame, buses = layout.frame, layout.shapes["bus"]
    centres = np.stack([storm_centres(exposure, each, times_h) for each in shown_members(exposure)], axis=1)
    for shown, now in zip(frames, centres, strict=True):
        points = frame.project(now[~np.isnan(now[:, 0])])
        shown["eyes"] = "".join(f"M{x:.0f} {y:.0f}h.01" for x, y in points)
    if exposure.track is None:
        return
    tolerance = max(_WIND_DETAIL_KM / frame.km_per_unit, 0.7)
    places = unit_vectors(*frame.lon_lat(shapely.get_coordinates(buses.to_numpy())))
    for shown, (lon, lat), areas in zip(frames, centres[:, 0], wind_areas(exposure, times_h), strict=True):
        shown["wind"] = [
            (
                f"Wind of {knots * KNOT_M_PER_S:.0f} m/s ({knots} kt) or more",
                svg_path(shapely.simplify(_projected(area, frame), tolerance), 0),
            )
            for knots, area in areas.items()
        ]
        if len(buses) and not np.isnan(lon):
            km = arc_km(unit_vectors(lon, lat), places)
            nearest = names.full("bus", buses.index[km.argmin()])
            shown["text"] = shown["text"].replace("\n", f" · eye {km.min():,.0f} km from {nearest}\n")


def _projected(area: shapely.Geometry, frame: Frame) -> shapely.Geometry:
    return shapely.transform(area, lambda points: frame.project(points, path=True))
