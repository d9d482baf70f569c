"""The master problem as a warm LP: the first stage in PTDF form, with Benders cuts in place of the second."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....operation.contingency.factors import Factors
from ....operation.ptdf_network import NEARLY_FULL
from ....solver import Constraints, Deadline, Model, OutOfTime, Solution, WarmLP, solve, weighted_rows
from ...unit_commitment.master import add_violated_ratings, fix_units, intact_network, solve_within_ratings
from ...unit_commitment.schedule import UnitSchedule, read_schedule
from ..data import ScheduleData
from ..model import add_schedule
from ..recourse import Cuts
from . import tuning


def is_large(data: ScheduleData) -> bool:
    return data.hours > 1 and data.limits.may_run.size > tuning.LARGE_MASTER


class CutRows(NamedTuple):
    hour: np.ndarray  # of the study
    group: np.ndarray
    constant: np.ndarray
    slopes: sparse.csr_array  # on lower, upper, floor, on and demand, side by side

    def take(self, rows: np.ndarray) -> "CutRows":
        return CutRows(*(part[rows] for part in self))

    @staticmethod
    def joined(parts: list["CutRows"]) -> "CutRows":
        *columns, slopes = zip(*parts, strict=True)
        return CutRows._make([*map(np.concatenate, columns), sparse.vstack(slopes, "csr")])


class ScheduleMaster:
    """It has a column for the expected cost of each group of states in each hour."""

    def __init__(self, data: ScheduleData, factors: Factors, groups: int = 0):
        self.data = data
        self.model = Model("commitment")
        self.stage, cost = add_schedule(self.model, data, intact_network(data.grid, factors))
        self._loss = self.model.variables("expected loss", (data.hours, groups))
        self.model.minimize(cost + self._loss.sum() * data.price_scale)
        # Many cuts at once move every hour, and a cold solve with presolve is then several times as fast.
        is_cold = groups and is_large(data)
        self._solve_lp = partial(solve, self.model, relax=True) if is_cold else WarmLP(self.model).solve
        self._cuts: list[tuple[CutRows, Constraints]] = []

    def fix(self, on: np.ndarray | None) -> None:
        fix_units(self.model, self.stage, self.data.limits, on)

    def schedule(self, solution: Solution) -> UnitSchedule:
        return read_schedule(self.data, self.stage, solution)

    def first_stage_cost(self, solution: Solution) -> float:
        return solution.objective - float(solution[self._loss].sum()) * self.data.price_scale

    def solve_lp(self, deadline: Deadline) -> Solution | None:
        """The relaxation with every branch within its rating, or None if it has no solution."""
        solution = solve_within_ratings(self.stage, lambda: self._solve_lp(time_limit_s=deadline.check()))
        if solution.status == "time_limit":
            raise OutOfTime
        return None if solution.status == "infeasible" else solution.require_optimal()

    def solve_mip(self, solver: str, slack: float, deadline: Deadline) -> Solution:
        """To within `slack` of the optimum. A branch that the solution overloads is limited from then on."""
        solution = solve(
            self.model, solver=solver, gap=0.0, absolute_gap=slack, time_limit_s=deadline.check()
        )
        if solution.found:
            add_violated_ratings(self.stage, solution)
        return solution

    def loading_mw(self, solution: Solution) -> np.ndarray:
        """Hours by branches."""
        network = self.stage.network
        return np.abs(network.topology.flows_mw(solution[network.injection]))

    def limit(self, loading_mw: np.ndarray) -> None:
        """Add the ratings that this loading nearly reaches, which spares the LPs that would find them."""
        self.stage.network.add_overloaded(loading_mw / NEARLY_FULL)

    def round_up(self, on: np.ndarray, deadline: Deadline) -> Solution | None:
        """Start the units that are partly on, and if that is not enough, those that the LP then draws in."""
        while True:
            self.fix(np.ceil(on))
            if solution := self.solve_lp(deadline):
                return solution
            self.fix(np.where(on > 0, 1.0, np.nan))
            if (solution := self.solve_lp(deadline)) is None:
                return None
            more = np.maximum(on, self.schedule(solution).on)
            if ((more > 0) == (on > 0)).all():
                return solution
            on = more

    def add_cuts(self, rows: CutRows, violated_at: Solution | None = None) -> None:
        allowed, units, hour = self.stage.range, len(self.data.grid.units), rows.hour - self.data.first_hour
        blocks = allowed.lower_mw, allowed.upper_mw, allowed.floor_mw, self.stage.on, allowed.demand_mw
        weights = np.hsplit(rows.slopes.toarray(), units * np.arange(1, len(blocks)))
        bound = sum(weighted_rows(block, hour, part) for block, part in zip(blocks, weights, strict=True))
        excess = (bound + rows.constant) / self.data.price_scale - self._loss[hour, rows.group]
        needed = np.arange(hour.size) if violated_at is None else np.flatnonzero(violated_at[excess] > 0)
        self._cuts.append((rows.take(needed), self.model.add("cut", excess[needed] <= 0)))

    def binding_cuts(self, solutions: list[Solution]) -> list[CutRows]:
        """Those that hold any of these LP solutions where it is."""
        binds = np.zeros(self.model.row_lower.size, bool)
        for solution in solutions:
            binds[np.flatnonzero(np.asarray(solution.duals))] = True
        return [rows.take(np.flatnonzero(binds[added.index])) for rows, added in self._cuts]


def sparse_cuts(data: ScheduleData, by_hour: dict[int, Cuts], may_lose: float) -> CutRows:
    """Each cut drops its smallest terms, at their least, for as long as all together lose under `may_lose`."""
    limits, cuts, ones = data.limits, list(by_hour.values()), np.ones(len(data.grid.units))
    groups, constant = cuts[0].constant.size, np.concatenate([each.constant for each in cuts])
    lower, upper, floor, demand = (
        np.vstack(part) for part in zip(*(each.slopes for each in cuts), strict=True)
    )
    hour, group = np.repeat(list(by_hour), groups), np.tile(np.arange(groups), len(cuts))
    if not data.may_shed:  # the demand is then no variable
        constant += (demand * (data.demand_mw * data.storm_factor)[hour - data.first_hour]).sum(axis=1)
    slopes = np.hstack([lower, upper, floor, np.vstack([each.on for each in cuts])])
    least = np.r_[np.tile(limits.floor_mw, 3), 0 * ones]
    most = np.r_[np.tile(limits.ceiling_mw, 2), 0 * ones, ones]
    dropped = _smallest(np.abs(slopes) * (most - least), may_lose / (groups * data.hours))
    constant += (slopes * np.where(slopes > 0, least, most) * dropped).sum(axis=1)
    kept = np.hstack([slopes * ~dropped, demand * data.may_shed])
    rows = CutRows(hour, group, constant, sparse.csr_array(kept))
    return rows.take(np.flatnonzero((constant > 0) | kept.any(axis=1)))


def _smallest(sizes: np.ndarray, total: float) -> np.ndarray:
    """Marks in each row the smallest entries that add up to no more than `total`."""
    order, marked = np.argsort(sizes, axis=1), np.empty(sizes.shape, bool)
    np.put_along_axis(marked, order, np.take_along_axis(sizes, order, 1).cumsum(axis=1) <= total, 1)
    return marked
