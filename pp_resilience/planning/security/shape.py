"""The shape of a region: its farthest point in any direction, its projections, and what empties it."""

from concurrent.futures import Executor

import numpy as np
import shapely

from ...solver import Model
from .generation import Generation, Target, exact_search, least_loss, require_exact, solve_apart, totals_mwh
from .goals import add_distance
from .hours import Floors
from .master import FirstHour, Master
from .policy import Policy
from .study import SECURE_MWH, Study

_EDGE_MW = 1e-5  # a point this near an edge lies on it


class Shape:
    """One master problem serves all directions, so each starts with the visits that the others needed."""

    def __init__(self, study: Study, floors: Floors, today_mw: np.ndarray):
        self._study, self._floors = study, floors
        model, search = Model("security region"), exact_search("least shedding")
        self.first = FirstHour(model, study)
        self._distance = add_distance(model, self.first, today_mw)
        self._generation = Generation(Master(model, study, floors, self.first))
        # The floors alone can prove the region empty.
        self._doomed = (floors.shed_mwh + floors.surplus_mwh)[study.state_of].sum(axis=1) > SECURE_MWH
        self.empty = self.first.shed_mw > SECURE_MWH or bool(self._doomed.any())
        if not self.empty:
            self._generation.least_loss(search, self._distance)
            require_exact(search)
            self._most_loss = search.upper
            self._inside = [search.best.proposal.start.output_mw]
            self.empty = search.upper > SECURE_MWH

    def farthest(self, direction: np.ndarray) -> np.ndarray:
        """A secure dispatch with the largest product with `direction`. The region must not be empty."""
        search, known = (
            exact_search("security region"),
            max(self._inside, key=lambda point: point @ direction),
        )
        search.offer(-known @ direction, None)

        def value(policy: Policy) -> float:
            return -policy.proposal.start.output_mw @ direction

        target = Target(-self.first.output @ direction, value, self._distance)
        self._generation.minimise(target, self._most_loss, search)
        require_exact(search)
        if search.best is None:
            return known
        self._inside.append(search.best.proposal.start.output_mw)
        return self._inside[-1]

    def project(self, axes: np.ndarray) -> shapely.Geometry:
        """Grow a polygon of secure points until no secure point lies beyond any of its edges."""
        points = [axes @ self.farthest(sign * axis) for sign in (1, -1) for axis in axes]
        edges = list(zip(points, points[1:] + points[:1], strict=True))
        while edges:
            start, end = edges.pop()
            length = np.hypot(*(end - start))
            if length > _EDGE_MW:
                outward = np.array([end[1] - start[1], start[0] - end[0]]) / length
                point = axes @ self.farthest(outward @ axes)
                if outward @ (point - start) > _EDGE_MW:
                    points.append(point)
                    edges += [(start, point), (point, end)]
        return _hull(np.array(points))

    def culprits(self, executor: Executor | None) -> tuple[list[int], list[int]]:
        """The scenarios that each empty the region, and an irreducible set of the others that does."""
        rest = np.flatnonzero(~self._doomed)
        alone = np.flatnonzero(self._doomed).tolist()
        while rest.size and self.first.shed_mw <= SECURE_MWH:
            suspects = self._suspects(rest)
            if not suspects:
                break
            paths = solve_apart(self._study, self._floors, None, suspects, executor)
            failing = [
                row for row, path in zip(suspects, paths, strict=True) if max(totals_mwh(path)) > SECURE_MWH
            ]
            if not failing:
                return sorted(alone), self._irreducible(rest)
            alone, rest = alone + failing, np.setdiff1d(rest, failing)
        return sorted(alone), []

    def _suspects(self, scenarios: np.ndarray) -> list[int]:
        """Those that the best policy for all of them does not ride out."""
        policy = least_loss(self._study.only(scenarios), self._floors, None)
        return scenarios[policy.above_floor()].tolist() if policy.loss > SECURE_MWH else []

    def _irreducible(self, scenarios: np.ndarray) -> list[int]:
        """Drop halves, then quarters and so on, while what is left still has no secure dispatch."""
        size = len(scenarios)
        while size > 1:
            size, first = (size + 1) // 2, 0
            while first < len(scenarios):
                others = np.delete(scenarios, slice(first, first + size))
                if others.size and self._suspects(others):
                    scenarios = others
                else:
                    first += size
        return scenarios.tolist()


def _hull(points: np.ndarray) -> shapely.Geometry:
    """The convex hull, anticlockwise, without the corners that only rounding makes."""
    hull = shapely.MultiPoint(points.round(7) + 0.0).convex_hull
    if hull.length <= 4 * _EDGE_MW:
        return shapely.Point(shapely.get_coordinates(hull)[0])
    if hull.area <= _EDGE_MW * hull.length:
        corners = shapely.get_coordinates(hull)
        along = corners[:, np.argmax(np.ptp(corners, axis=0))]
        return shapely.LineString(corners[[np.argmin(along), np.argmax(along)]])
    return shapely.geometry.polygon.orient(hull.simplify(_EDGE_MW))
