"""Routes and the buses of their lines: which fit each other, and which do not."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from ..inputs.remarks import counted, some
from .flow import islands
from .geoshapes import line_ends, route_legs, route_length_km
from .geosphere import EARTH_RADIUS_KM, arc_km, normalised, unit_vectors

_VOLTAGE_COLUMN = re.compile(r"volt(?!_?class)|(^|_)kv($|_)|电压|電圧|전압|spannung|tension", re.IGNORECASE)
_SAME_LEVEL = 0.15  # relative: 380 kV and 420 kV are one level, 110 kV and 132 kV two
_MOST_KV = 1500  # above this, the figure is in volts
_JOINT_KM = 0.1  # between the pieces of one route
_LONGEST_DETOUR = 2.5  # of a chain of pieces, over the distance between the buses


def _reach_km(span_km: np.ndarray) -> np.ndarray:
    """How far from its bus a route may end: a substation's width, but less on a short line."""
    return np.clip(span_km / 4, 0.15, 1.5)


def _end_vectors(net: Any, points: pd.Series) -> np.ndarray:
    ends = line_ends(net, points)
    return unit_vectors(ends[..., 0], ends[..., 1])


def missed_km(net: Any, points: pd.Series, routes: pd.Series) -> pd.Series:
    """For each route that does not join its buses, by how much: it misses one, or has too little length."""
    ends = _end_vectors(net, points)
    first, second, line = route_legs(routes)
    along = second - first
    gap_km = np.full((len(routes), 2), np.nan)
    for side in (0, 1):
        share = ((ends[line, side] - first) * along).sum(axis=1) / np.maximum((along**2).sum(axis=1), 1e-30)
        nearest = normalised(first + np.clip(share, 0, 1)[:, None] * along)
        np.fmin.at(gap_km[:, side], line, arc_km(nearest, ends[line, side]))
    span_km = arc_km(ends[:, 0], ends[:, 1])
    reach_km = _reach_km(np.nan_to_num(span_km, nan=np.inf))
    gap = np.fmax(*gap_km.T)
    short = np.where(routes.notna(), span_km - route_length_km(routes), np.nan)
    is_missed = (gap > reach_km) | (short > 2 * reach_km + 0.05 * span_km)
    return pd.Series(np.fmax(gap, short), routes.index)[is_missed].sort_values(ascending=False, kind="stable")


def missed_buses_note(net: Any, points: pd.Series, routes: pd.Series) -> str:
    """Empty if every route joins its buses."""
    missed = missed_km(net, points, routes)
    if missed.empty:
        return ""
    named = some(f"line {label} by {km:,.1f} km" for label, km in missed.items())
    return (
        f"The route misses a bus, or has a gap, on {counted(len(missed), 'line')}: {named}. Wind is taken along the "
        "route only, so the risk may be far off. Mend the route or the bus point, or leave the route out."
    )


def voltage_column(table: pd.DataFrame) -> Any:
    """The name of the column that holds each feature's voltage, or None."""
    found = [name for name in table if _VOLTAGE_COLUMN.search(str(name))]
    return next((name for name in found if any(map(_levels_kv, table[name]))), None)


def _levels_kv(cell: Any) -> list[float]:
    """Of cells such as 110, "110 kV" or "380000;220000". A negative one stands for an unknown voltage."""
    text = re.sub(r"(?<=\d)[, ](?=000\b)", "", str(cell))
    numbers = [float(number.replace(",", ".")) for number in re.findall(r"-?\d+(?:[.,]\d+)?", text)]
    return [number / 1000 if number > _MOST_KV else number for number in numbers if number > 0]


def match_by_ends(
    net: Any, points: pd.Series, shapes: pd.Series, voltages: Any = None
) -> dict[Any, list[int]]:
    """By line, the positions in `shapes` of its route: one that joins its buses, or else a chain of pieces.

    Parallel lines take a route each, or share one if there are too few.
    """
    ends = _end_vectors(net, points)
    span_km = arc_km(ends[:, 0], ends[:, 1])
    reach_km = np.minimum(_reach_km(span_km), span_km / 2)
    tips = np.array([_tips(shape) for shape in shapes]).reshape(-1, 3)
    tree = KDTree(tips)
    levels = [[]] * len(shapes) if voltages is None else [_levels_kv(cell) for cell in voltages]
    line_kv = np.column_stack([net.bus.vn_kv.loc[net.line[end]] for end in ("from_bus", "to_bus")])

    def fits(feature: int, kv: Any) -> bool:
        return not levels[feature] or any(
            abs(own - each) <= _SAME_LEVEL * each for own in levels[feature] for each in kv
        )

    near: dict[int, list[dict[int, float]]] = {}
    pairs = []
    for line in np.flatnonzero(span_km > 0).tolist():
        found = tree.query_ball_point(ends[line], reach_km[line] / EARTH_RADIUS_KM)
        near[line] = [
            {tip: float(arc_km(tips[tip], end)) for tip in close if fits(tip // 2, line_kv[line])}
            for close, end in zip(found, ends[line], strict=True)
        ]
        start, stop = near[line]
        pairs += [(km + stop[tip ^ 1], line, tip // 2) for tip, km in start.items() if tip ^ 1 in stop]
    matched: dict[int, list[int]] = {}
    used: set[int] = set()
    for may_share in (False, True):
        for _, line, feature in sorted(pairs):
            if line not in matched and (may_share or feature not in used):
                matched[line] = [feature]
                used.add(feature)
    waiting = defaultdict(list)
    for line in near:
        if line not in matched and all(near[line]):
            waiting[tuple(line_kv[line])].append(line)
    joints = tree.query_pairs(_JOINT_KM / EARTH_RADIUS_KM, output_type="ndarray")
    joint_of = islands(len(tips), *joints.T)[1]
    length_km = route_length_km(shapes)
    for kv, lines in waiting.items():
        pieces = [feature for feature in range(len(shapes)) if feature not in used and fits(feature, kv)]
        graph = _graph(pieces, joint_of, length_km)
        for line in lines:
            sides = [{joint_of[tip]: km for tip, km in side.items()} for side in near[line]]
            if chain := _chain(graph, *sides, longest_km=_LONGEST_DETOUR * span_km[line]):
                matched[line] = chain
    return {net.line.index[line]: features for line, features in sorted(matched.items())}


def _tips(shape: Any) -> np.ndarray:
    """The two ends of a route. Of one in several parts, the two that are farthest apart."""
    parts = shapely.get_parts(shapely.line_merge(shape) if shape.geom_type != "LineString" else shape)
    corners = np.concatenate(
        [shapely.get_coordinates(part)[[0, -1]] for part in parts if len(parts)] or [np.zeros((2, 2))]
    )
    vectors = unit_vectors(*corners.T)
    apart = np.linalg.norm(vectors[:, None] - vectors, axis=-1)
    return vectors[list(np.unravel_index(apart.argmax(), apart.shape))]


def _graph(pieces: list[int], joint_of: np.ndarray, length_km: np.ndarray) -> Any:
    import networkx

    graph = networkx.Graph()
    for piece in sorted(pieces, key=lambda piece: -length_km[piece]):  # of parallel pieces the shortest stays
        graph.add_edge(joint_of[2 * piece], joint_of[2 * piece + 1], weight=length_km[piece], piece=piece)
    return graph


def _chain(graph: Any, start: dict[int, float], stop: dict[int, float], *, longest_km: float) -> list[int]:
    """The pieces of the shortest way between two buses, given the km from each to the joints near it."""
    import networkx

    # A gap weighs double, or cutting the last piece off would be as short.
    for bus, joints in (("start", start), ("stop", stop)):
        graph.add_node(bus)
        graph.add_weighted_edges_from((bus, joint, 2 * km) for joint, km in joints.items())
    try:
        path = networkx.single_source_dijkstra(graph, "start", "stop", cutoff=longest_km)[1][1:-1]
    except networkx.NetworkXNoPath:
        path = []
    graph.remove_nodes_from(["start", "stop"])
    return [graph.edges[pair]["piece"] for pair in zip(path, path[1:], strict=False)]
