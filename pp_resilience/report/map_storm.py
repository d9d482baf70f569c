"""A storm's swath and tracks as layers of the map."""

from collections.abc import Iterator

import numpy as np
import shapely

from ..hazard import Exposure, Track
from ..hazard.swath import wind_swath
from ..hazard.units import KNOT_M_PER_S
from .map_frame import HEIGHT, WIDTH, Frame, MapLayout, svg_path
from .map_layers import Feature, Layer
from .wording import cell, printable

_MOST_TRACKS = 100
_ARROW_SPACING = 45.0
_FIX_DETAILS = {"vmax_m_per_s": "Highest wind (m/s)", "pressure_hpa": "Central pressure (hPa)"}


def storm_layers(exposure: Exposure, layout: MapLayout) -> Iterator[Layer]:
    frame = layout.frame
    # Labels keep off a small grid. A dense one fills the view, so there they must lie on it.
    lines = [] if layout.dense else list(layout.shapes["line"])
    taken = shapely.GeometryCollection(lines).convex_hull.buffer(25)
    if exposure.track:
        track = _track(exposure.track, frame, taken)
        labels = shapely.multipoints(
            [(label.x + 45, label.y - 10) for label in track.labels] or np.empty((0, 2))
        )
        yield from _swath(exposure, frame, taken.union(labels.buffer(70)))
        yield track
        return
    yield from _swath(exposure, frame, taken)
    features = [_path(exposure.tracks[member], frame) for member in shown_members(exposure)]
    yield Layer("members", f"{len(features)} of {len(exposure.tracks):,} tracks", features, "Storm")


def shown_members(exposure: Exposure) -> np.ndarray:
    """The storms that the map has room for: the likeliest, or of a catalogue those that break most."""
    weights, members = exposure.member_weights, exposure.member_failure_probability
    if exposure.storms_per_year is not None and members is not None:
        weights = weights * members.sum(axis=(1, 2))
    return np.argsort(-weights, kind="stable")[:_MOST_TRACKS]


def _swath(exposure: Exposure, frame: Frame, taken: shapely.Geometry) -> Iterator[Layer]:
    features, labels = [], []
    wind = "Peak wind" if exposure.track else "Mean peak wind"
    for knots, area in wind_swath(exposure, *frame.corners).items():
        shape = shapely.simplify(shapely.transform(area, frame.project), 0.2)
        speed = f"{knots * KNOT_M_PER_S:.0f} m/s"
        features.append(Feature(svg_path(shape), tip=f"{wind} of {speed} ({knots} kt) or more"))
        spots = _label_spots(shape, taken)
        if len(spots):
            x, y = spots[0]
            labels.append(Feature(text=speed, x=x, y=y))
            taken = taken.union(shapely.box(x - 50, y - 18, x + 50, y + 18))
    if features:
        yield Layer("swath", wind, features, "Storm", labels)


def _label_spots(area: shapely.Geometry, taken: shapely.Geometry) -> np.ndarray:
    """The free points of a contour within the first view, the lowest first."""
    edge = shapely.get_coordinates(shapely.segmentize(area.boundary, 10))
    inside = edge[((edge > (70, 70)) & (edge < (WIDTH - 70, HEIGHT - 60))).all(axis=1)]
    free = inside[~shapely.contains_xy(taken, inside)]
    return free[np.argsort(-free[:, 1])]


def _points(track: Track, frame: Frame) -> np.ndarray:
    return frame.project(track.table[["lon", "lat"]].to_numpy(float), path=True)


def _path(track: Track, frame: Frame) -> Feature:
    points = _points(track, frame)
    shape = shapely.LineString(points) if len(points) > 1 else shapely.Point(points[0])
    return Feature(svg_path(shape), tip=printable(track.label))


def _track(track: Track, frame: Frame, taken: shapely.Geometry) -> Layer:
    """The path, with arrows at fixes that lie far enough apart to be told from each other."""
    points = _points(track, frame)
    features = [_path(track, frame)]
    labels = []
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
        if len(features) % 2 == 0 and not taken.intersects(shapely.box(x, y - 18, x + 90, y)):
            labels.append(Feature(text=f"{time:%d %b %H:%M}", x=x, y=y))
    return Layer("track", "Track, times in UTC", features, "Storm", labels)
