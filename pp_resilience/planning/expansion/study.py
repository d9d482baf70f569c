"""One expansion problem in arrays. A MW of shedding counts as its price over the highest, and so at most 1."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numba import njit

from ...grid import Grid
from ...operation.big_m import flow_bounds_mw, transfer_bound_mw
from ...operation.worst_case import Outages, affordable_sets, count_sets
from .risk import Risk

TOLERANCE_MW = 1e-7
_LARGE_GRID = 300  # nodes


@dataclass(frozen=True, eq=False)
class Period:
    """All periods with one demand and one band. `weight` is the yearly cost of a MW shed in them."""

    level: int  # its row of `Study.demands_mw`
    weight: float
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    grid: Grid  # with every candidate built
    candidates: np.ndarray  # their branches
    cost: np.ndarray
    budget: float
    given: np.ndarray | None  # marks the candidates of a plan that is only to be evaluated
    price: np.ndarray  # by load, from 0 to 1
    top_price: float
    demands_mw: np.ndarray  # the distinct ones
    periods: tuple[Period, ...]
    period_of_row: np.ndarray  # for each row of the `Risk`
    max_outages: int
    max_switched: int
    solver: str

    @property
    def is_large(self) -> bool:
        """Whether a full LP costs too much to be solved for every outage set that counts."""
        return self.grid.node_count > _LARGE_GRID

    @cached_property
    def existing(self) -> np.ndarray:
        return ~np.isin(np.arange(len(self.grid.branches)), self.candidates)

    @cached_property
    def switchable(self) -> np.ndarray:
        return self.existing & (self.grid.branches.element == "line")

    @cached_property
    def transfer_mw(self) -> float:
        return transfer_bound_mw(self.grid, self.demands_mw)

    @cached_property
    def flow_bound_mw(self) -> np.ndarray:
        return flow_bounds_mw(self.grid, self.transfer_mw)

    @cached_property
    def weights(self) -> np.ndarray:
        return np.array([period.weight for period in self.periods])

    def blackout_mw(self, level: int) -> float:
        return float(self.demands_mw[level] @ self.price)

    def present(self, built: np.ndarray) -> np.ndarray:
        """Marks the branches that exist once these candidates are built."""
        present = self.existing.copy()
        present[self.candidates] = built
        return present

    def coarsened(self, count: int) -> tuple["Study", np.ndarray]:
        """With runs of neighbouring periods averaged into this many, and the run that each period is in."""
        runs = np.array_split(np.arange(len(self.periods)), count)

        def mean(values: list[np.ndarray], run: np.ndarray) -> np.ndarray:
            return np.average(np.array(values)[run], 0, self.weights[run] if self.weights.all() else None)

        demands = [self.demands_mw[period.level] for period in self.periods]
        demands_mw, levels = np.unique(
            np.round([mean(demands, run) for run in runs], 9), axis=0, return_inverse=True
        )
        lower, upper = [period.lower for period in self.periods], [period.upper for period in self.periods]
        periods = tuple(
            Period(int(level), float(self.weights[run].sum()), mean(lower, run), mean(upper, run))
            for run, level in zip(runs, levels.ravel(), strict=True)
        )
        coarse = replace(self, demands_mw=demands_mw, periods=periods, period_of_row=np.arange(count))
        return coarse, np.repeat(np.arange(count), [run.size for run in runs])


def distinct_periods(risk: Risk, cost_per_mwh: float) -> tuple[np.ndarray, tuple[Period, ...], np.ndarray]:
    """The distinct demands, the distinct periods, and which of these each row of the risk is."""
    demands, levels = np.unique(risk.demand_mw, axis=0, return_inverse=True)
    places: dict[bytes, int] = {}
    rows = np.c_[levels.ravel(), risk.lower, risk.upper]
    place = np.array([places.setdefault(row.tobytes(), len(places)) for row in rows])
    weights = np.bincount(place, risk.duration_h) * cost_per_mwh
    periods = tuple(
        Period(int(levels.ravel()[row]), float(weight), risk.lower[row], risk.upper[row])
        for row, weight in zip(np.unique(place, return_index=True)[1], weights, strict=True)
    )
    return demands, periods, place


def every_set(lines: np.ndarray, most: int) -> np.ndarray:
    """All sets of up to `most` of these branches, padded: the shorter first, and otherwise in order."""
    sets = affordable_sets(tuple(lines.tolist()), (1.0,) * lines.size, most, count_sets(lines.size, most))
    assert sets is not None
    return sets


def padded(sets: list[Outages], width: int) -> np.ndarray:
    """A row for each set, filled up with -1."""
    return np.array([out + (-1,) * (width - len(out)) for out in sets], np.int64).reshape(len(sets), width)


def unpadded(rows: np.ndarray) -> list[Outages]:
    return [tuple(row[row.count(-1) :]) for row in np.sort(rows, axis=1).tolist()]


@njit(cache=True)
def total_price(prices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The sum of the branches' prices in each padded set."""
    totals = np.zeros(len(rows))
    for row in range(len(rows)):
        for place in range(rows.shape[1]):
            if rows[row, place] >= 0:
                totals[row] += prices[rows[row, place]]
    return totals
