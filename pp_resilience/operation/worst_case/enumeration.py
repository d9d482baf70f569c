"""The worst outages by a look at every set. It assumes nothing, not even that more outages cost more.

Each set gets a ceiling: the cost of some dispatch that survives it. A dispatch that keeps a margin on all
ratings survives many sets, so few of them need an LP of their own.
"""

from contextlib import suppress
from functools import cached_property, lru_cache
from math import comb

import numpy as np

from .problem import Hunt
from .recourse import Outages, OutOfTime, Recourse, cost_of
from .screen import Screen

_WORTH_SCREENING = 40  # sets
_MARGINS = (0.02, 0.2, 0.5)  # least, first and most
_KEPT_FAMILIES = 4


def count_sets(items: int, most: int) -> int:
    """The number of sets of up to `most` of so many items, the empty one included."""
    return sum(comb(items, size) for size in range(most + 1))


@lru_cache(maxsize=_KEPT_FAMILIES)
def affordable_sets(
    branches: Outages, cost: tuple[float, ...], budget: float, limit: int
) -> np.ndarray | None:
    """A row for each set within the budget, filled up with -1; or None if there are more than `limit`."""
    order = np.argsort(cost, kind="stable")
    costs = np.array(cost, dtype=float)[order]
    levels, last, left = [np.empty((1, 0), int)], np.array([-1]), np.array([budget])
    while True:
        counts = np.maximum(np.searchsorted(costs, left, side="right") - last - 1, 0)
        if sum(map(len, levels)) + counts.sum() > limit:
            return None
        if not counts.any():
            break
        parent = np.repeat(np.arange(counts.size), counts)
        last = last[parent] + 1 + np.arange(parent.size) - (np.cumsum(counts) - counts)[parent]
        left = left[parent] - costs[last]
        levels.append(np.c_[levels[-1][parent], np.array(branches)[order[last]]])
    padding = [((0, 0), (0, len(levels) - 1 - size)) for size in range(len(levels))]
    return np.vstack([np.pad(s, pad, constant_values=-1) for s, pad in zip(levels, padding, strict=True)])


class _Ceilings:
    """For one recourse, a cost that each set is known not to exceed."""

    def __init__(self, hunt: Hunt, recourse: Recourse, sets: np.ndarray):
        self.hunt, self.recourse, self.memory = hunt, recourse, recourse.memory()
        self._sets = sets
        family, known = (hunt.branches.tobytes(), hunt.cost.tobytes(), hunt.budget), self.memory.ceilings
        self.is_new = family not in known
        self.values = known[family] = known.pop(family, np.full(len(sets), np.inf))
        if len(known) > _KEPT_FAMILIES:
            del known[next(iter(known))]
        self._margin = _MARGINS[1]

    @cached_property
    def screen(self) -> Screen | None:
        return Screen.of(self.recourse, self._sets) if len(self._sets) > _WORTH_SCREENING else None

    def cover(self, cost: float, flows: np.ndarray, rows: np.ndarray) -> None:
        if self.screen is not None:
            rows = rows[self.values[rows] > cost]
            self.values[self.screen.survived(flows, rows)] = cost

    def lower(self, row: int, out: Outages, enough: float) -> tuple[float, np.ndarray] | None:
        """Bring a set's ceiling down to `enough`, or else to its value. Return any new dispatch."""
        if out in self.memory.values:
            self.values[row] = self.memory.values[out]
            return None
        solution = None
        if self.screen is not None:
            solution = self.recourse.solve(out, margin=self._margin, time_limit_s=self.hunt.remaining_s)
            self._margin *= 1.05 if cost_of(solution) <= enough else 0.85
            self._margin = min(max(self._margin, _MARGINS[0]), _MARGINS[2])
        if solution is None or cost_of(solution) > enough:
            solution = self.recourse.solve(out, time_limit_s=self.hunt.remaining_s)
            self.memory.values[out] = cost_of(solution)
        self.values[row] = cost_of(solution)
        if self.screen is None or not solution.found:
            return None
        self.memory.dispatches.append((solution.objective, self.screen.flows_before_outages(solution)))
        return self.memory.dispatches[-1]


def search_sets(hunt: Hunt, sets: np.ndarray) -> float:
    """A bound on the scores of all sets, which is tight unless the search is cut short."""
    if hunt.satisfied:
        return np.inf
    price = np.zeros(len(hunt.recourses[0].grid.branches) + 1)
    price[hunt.branches] = hunt.price
    prices = price[sets].sum(axis=1)
    tables = [_Ceilings(hunt, recourse, sets) for recourse in hunt.recourses]

    def scores(rows: np.ndarray) -> np.ndarray:
        return np.min([table.values[rows] for table in tables], axis=0) - prices[rows]

    def cover(table: _Ceilings, cost: float, flows: np.ndarray, rows: np.ndarray) -> np.ndarray:
        table.cover(cost, flows, rows[cost - prices[rows] <= hunt.threshold])
        return rows[scores(rows) > hunt.threshold]

    with suppress(OutOfTime):
        rows = _likeliest_first(tables[0], prices)
        for table in tables:
            for cost, flows in table.memory.dispatches if table.is_new else ():
                rows = cover(table, cost, flows, rows) if hunt.remaining_s else rows
        rows = rows[scores(rows) > hunt.threshold]
        while rows.size and not hunt.satisfied:
            row, rows = rows[0], rows[1:]
            out = tuple(sorted(sets[row][sets[row] >= 0].tolist()))
            for table in tables:
                enough = hunt.threshold + prices[row]
                if table.values[row] > enough and (dispatch := table.lower(row, out, enough)):
                    rows = cover(table, *dispatch, rows)
                if table.values[row] <= enough:
                    break
            else:
                hunt.evaluate(out, timed=False)
    return float(scores(np.arange(len(sets))).max())


def _likeliest_first(table: _Ceilings, prices: np.ndarray) -> np.ndarray:
    """A bad set found early spares the most work, so start with those that upset the intact dispatch most."""
    if table.screen is None:
        return np.argsort(prices, kind="stable")
    if not table.memory.dispatches:
        solution = table.recourse.solve((), time_limit_s=table.hunt.remaining_s)
        if not solution.found:
            return np.argsort(prices, kind="stable")
        table.memory.dispatches.append((solution.objective, table.screen.flows_before_outages(solution)))
    harm = (
        table.screen.overload_mw(table.memory.dispatches[0][1]) * np.abs(table.recourse.model.costs()).max()
    )
    return np.argsort(prices - harm, kind="stable")
