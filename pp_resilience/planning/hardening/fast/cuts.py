"""Benders cuts on the cost of each hourly contingency, from the nodal prices of its redispatch."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ....operation.contingency.redispatch import BasePoint, Redispatch, Response
from ....operation.network import link_margin
from ....solver import weighted_rows
from ...unit_commitment.slopes import range_slopes
from ..data import Failure, History
from ..model import HourlyContingency
from ..worst_history import ContingencyCosts
from .master import CommitmentMaster, MasterPoint
from .subproblem import base_key

_NEGLIGIBLE_PRICE = 1e-8  # of the price scale: a hundred times the simplex's tie-breaking costs


class RecourseCut(NamedTuple):
    """For any schedule, the cost is at least `constant` plus these weights times its `OperatingRange`.

    If one of the lines is in service after all, the bound falls by at most that line's entry in `savings`.
    """

    constant: float
    lower: np.ndarray
    upper: np.ndarray
    floor: np.ndarray
    demand: np.ndarray
    savings: np.ndarray


class RecourseCuts:
    def __init__(self, master: CommitmentMaster, redispatch: Redispatch):
        self._master = master
        self._data = master.data
        self._redispatch = redispatch
        self._known: set[tuple[HourlyContingency, bytes]] = set()
        self._unavoidable: dict[HourlyContingency, float] = {}
        self._critical: dict[tuple[Failure, ...], tuple[float, float]] = {}
        self._highest_cost: dict[tuple[Failure, ...], float] = {}

    def add(
        self, point: MasterPoint, table: ContingencyCosts, histories: list[History], tolerance: float
    ) -> bool:
        """Add these histories, and cuts wherever the point underestimates them. Returns whether any was new."""
        master, least = self._master, tolerance / self._data.hours
        grown, costed = False, []
        for history in histories:
            contingencies, new = master.add_history(history)
            grown |= new
            costed.append(list(zip(contingencies, table.by_hour(history), strict=True)))
        underestimated = {
            contingency: cost
            for history in costed
            for contingency, cost in history
            if cost > master.estimate(point, contingency) + least
        }
        if cuts := self._separate(point.schedule.base_points(self._data), underestimated, least):
            self._write(cuts)
        for costs in costed:
            self._note_critical(costs)
        return grown or bool(cuts)

    def take_critical(self, hardened: np.ndarray, count: int) -> list[tuple[list[int], float]]:
        """The costliest sets of lines met that this hardening leaves possible, each with its unavoidable cost."""
        possible = [
            failures
            for failures in self._critical
            if all(after if hardened[line] else as_is for line, as_is, after in failures)
        ]
        taken = sorted(possible, key=self._critical.__getitem__, reverse=True)[:count]
        return [([line for line, _, _ in failures], self._critical.pop(failures)[1]) for failures in taken]

    def _separate(
        self, bases: list[BasePoint], costs: dict[HourlyContingency, float], least: float
    ) -> list[tuple[HourlyContingency, RecourseCut]]:
        keys, by_state, found = list(map(base_key, bases)), {}, []
        for contingency, cost in costs.items():
            hour, failures = contingency
            branches = self._data.uncertainty.branches[[line for line, _, _ in failures]]
            if contingency not in self._unavoidable:
                unavoidable = self._unavoidable[contingency] = self._unavoidable_cost(bases[hour], branches)
                if unavoidable > least:
                    found.append((contingency, self._constant_cut(unavoidable, branches.size)))
                if unavoidable >= cost - least:
                    continue
            if (keys[hour], failures) not in by_state:
                by_state[keys[hour], failures] = self._cut(bases[hour], branches)
            cut = by_state[keys[hour], failures]
            known = contingency, (np.r_[cut.constant, cut.lower, cut.upper].round(6) + 0.0).tobytes()
            if known not in self._known:
                self._known.add(known)
                found.append((contingency, cut))
        return found

    def _solve(self, base: BasePoint, branches: np.ndarray) -> Response:
        out = np.zeros(len(self._data.grid.branches), bool)
        out[branches] = True
        return self._redispatch.solve(base, out)

    def _cut(self, base: BasePoint, branches: np.ndarray) -> RecourseCut:
        """The Lagrangian bound at the redispatch's prices: every unit, load and DC line does its best at them."""
        data, response = self._data, self._solve(base, branches)
        grid, limits, prices = data.grid, data.limits, response.prices
        lower, upper, floor, demand = range_slopes(data, prices)
        injection = grid.injection_mw(
            response.delivered_mw, base.demand_mw - response.shed_mw, response.link_mw
        )
        constant = prices @ injection - link_margin(grid, prices) @ grid.links.max_mw
        # Terms too small to matter are taken at their least, which keeps the cut sparse and valid.
        small = np.abs(prices[grid.units.node]) < _NEGLIGIBLE_PRICE * data.price_scale
        constant += (upper * limits.ceiling_mw + (lower + floor) * limits.floor_mw) @ small
        # A line in service saves no more than any transfer between its ends within its rating.
        spread = np.abs(prices[grid.branches.from_node[branches]] - prices[grid.branches.to_node[branches]])
        savings = np.where(spread > 0, grid.branches.rating_mw[branches], 0) * spread
        return RecourseCut(float(constant), lower * ~small, upper * ~small, floor * ~small, demand, savings)

    def _unavoidable_cost(self, base: BasePoint, branches: np.ndarray) -> float:
        """The cost with every unit free over its whole range. Only a schedule that sheds load could beat it."""
        if self._master.shedding:
            return 0.0
        limits = self._data.limits
        free = base._replace(lower_mw=limits.floor_mw, upper_mw=limits.ceiling_mw, floor_mw=limits.floor_mw)
        return self._solve(free, branches).cost

    def _constant_cut(self, cost: float, lines: int) -> RecourseCut:
        units, loads = np.zeros(len(self._data.grid.units)), np.zeros(len(self._data.grid.loads))
        return RecourseCut(cost, units, units, units, loads, np.full(lines, cost))

    def _write(self, found: list[tuple[HourlyContingency, RecourseCut]]) -> None:
        master, data = self._master, self._data
        contingencies, cuts = zip(*found, strict=True)
        hours = np.array([hour for hour, _ in contingencies])
        constant, lower, upper, floor, demand = (np.array(part) for part in list(zip(*cuts, strict=True))[:5])
        bound = sum(
            weighted_rows(block, hours, weights)
            for block, weights in zip(master.first_stage.range, (lower, upper, floor, demand), strict=True)
        )
        # Coefficient tightening: hardening need take off no more than the most that the cut can ever be.
        by_load = demand * (data.demand_mw * data.storm_factor)[hours]
        by_load = by_load.clip(min=0) if master.shedding else by_load
        most = constant + lower @ data.limits.ceiling_mw + by_load.sum(axis=1)
        savings = [np.minimum(cut.savings, max(top, 0)) for cut, top in zip(cuts, most, strict=True)]
        master.add_cuts(list(contingencies), constant + bound, np.concatenate(savings))

    def _note_critical(self, history: list[tuple[HourlyContingency, float]]) -> None:
        """Note each set that costs over half a line's hardening in this history, and over twice what it has before."""
        totals: dict[tuple[Failure, ...], np.ndarray] = defaultdict(lambda: np.zeros(2))
        for contingency, cost in history:
            totals[contingency[1]] += cost, self._unavoidable.get(contingency, 0.0)
        uncertainty = self._data.uncertainty
        for failures, (cost, unavoidable) in totals.items():
            prices = [
                uncertainty.hardening_cost[line] for line, _, _ in failures if uncertainty.hardenable[line]
            ]
            if prices and cost > max(2 * self._highest_cost.get(failures, 0.0), min(prices) / 2):
                self._highest_cost[failures] = cost
                self._critical[failures] = cost, unavoidable
