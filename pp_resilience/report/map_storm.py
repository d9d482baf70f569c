"""A storm's swath and tracks as layers of the map."""

from collections.abc import Iterator

import numpy as np
import shapely

from ..hazard import Exposure, Track
from ..hazard.swath import wind_swath
from ..hazard.units import KNOT_M_PER_S
from .map_frame import HEIGHT, WIDTH, Frame, svg_path
from .map_layers import Feature, Layer
from .wording import cell, printable

_MOST_TRACKS = 100
_ARROW_SPACING = 45.0
_FIX_DETAILS = {"vmax_m_per_s": "Highest wind (m/s)", "pressure_hpa": "Central pressure (hPa)"}


def storm_layers(exposure: Exposure, frame: Frame) -> Iterator[Layer]:
    yield from _swath(exposure, frame)
    if exposure.track:
        yield _track(exposure.track, frame)
        return
    likeliest = np.argsort(-exposure.member_weights, kind="stable")[:_MOST_TRACKS]
    features = [_path(exposure.tracks[member], frame) for member in likeliest]
    yield Layer("members", f"{len(features)} of {len(exposure.tracks):,} tracks", features, "Storm")


def _swath(exposure: Exposure, frame: Frame) -> Iterator[Layer]:
    features, labels = [], []
    wind = "Peak wind" if exposure.track else "Mean peak wind"
    for knots, area in wind_swath(exposure, *frame.corners).items():
        shape = shapely.simplify(shapely.transform(area, frame.project), 0.2)
        speed = f"{knots * KNOT_M_PER_S:.0f} m/s"
        features.append(Feature(svg_path(shape), tip=f"{wind} of {speed} ({knots} kt) or more"))
        labels += _contour_label(shape, speed)
    if features:
        yield Layer("swath", f"{wind}, darker where higher", features, "Storm", labels)


def _contour_label(area: shapely.Geometry, text: str) -> list[Feature]:
    """Where the contour comes nearest the bottom of the first view, inside its margin."""
    edge = shapely.get_coordinates(shapely.segmentize(area.boundary, 10))
    inside = edge[((edge > (50, 30)) & (edge < (WIDTH - 70, HEIGHT - 50))).all(axis=1)]
    if not len(inside):
        return []
    x, y = inside[inside[:, 1].argmax()]
    return [Feature(text=text, x=x, y=y)]


def _points(track: Track, frame: Frame) -> np.ndarray:
    return frame.project(track.table[["lon", "lat"]].to_numpy(float), path=True)


def _path(track: Track, frame: Frame) -> Feature:
    points = _points(track, frame)
    shape = shapely.LineString(points) if len(points) > 1 else shapely.Point(points[0])
    return Feature(svg_path(shape), tip=printable(track.label))


def _track(track: Track, frame: Frame) -> Layer:
    """The path, with arrows at fixes that lie far enough apart to be told from each other."""
    points, features, labels = _points(track, frame), [_path(track, frame)], []
    steps = np.gradient(points, axis=0) if len(points) > 1 else np.zeros((1, 2))
    last = np.full(2, np.inf)
    for (time, fix), point, (across, down) in zip(track.table.iterrows(), points, steps, strict=True):
        if np.hypot(*(point - last)) < _ARROW_SPACING:
            continue
        last, (x, y) = point, point
        known = [
            f"{title}: {cell(fix[name])}" for name, title in _FIX_DETAILS.items() if np.isfinite(fix[name])
        ]
        tip = "\n".join([printable(track.label), f"{time:%Y-%m-%d %H:%M} UTC", *known])
        features.append(
            Feature(symbol="arrow", x=x, y=y, turn_deg=np.degrees(np.arctan2(down, across)), tip=tip)
        )
        if len(features) % 2 == 0:
            labels.append(Feature(text=f"{time:%d %b %H:%M}", x=x, y=y))
    return Layer("track", "Track, times in UTC", features, "Storm", labels)
