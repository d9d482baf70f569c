"""The choice of candidates against the outage sets and cuts known so far. Its optimum is a lower bound."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...operation.worst_case import Outages
from ...solver import Expression, Model, Variables, solve
from .ambiguity import Expectation, Prices, add_expectation
from .cuts import Cut
from .study import Period, Study


@dataclass(frozen=True)
class Proposal:
    bound: float
    built: np.ndarray | None  # fractions, from a relaxed master; None if time ran out first
    prices: list[Prices]


class Master:
    def __init__(self, study: Study):
        self._study = study
        self.sets: list[dict[Outages, None]] = [{} for _ in study.periods]
        self.cuts: dict[tuple[int, Outages], list[Cut]] = defaultdict(list)
        self.size = 0  # grows with everything that it learns

    def knows(self, level: int, out: Outages, built: np.ndarray) -> float:
        """The least shedding that the cuts prove for a set, at a design."""
        return max((cut.at(built) for cut in self.cuts.get((level, out), ())), default=0.0)

    def add_set(self, period: int, out: Outages) -> None:
        self.size += out not in self.sets[period]
        self.sets[period][out] = None

    def add_cut(self, level: int, out: Outages, cut: Cut) -> None:
        self.cuts[level, out].append(cut)
        self.size += 1

    def solve(
        self, *, gap: float, time_limit_s: float, relax: bool = False, hint: np.ndarray | None = None
    ) -> Proposal:
        study, model = self._study, Model("expansion")
        low, high = (0.0, 1.0) if study.given is None else (study.given, study.given)
        built = model.variables("built", study.cost.size, lower=low, upper=high, integer=study.given is None)
        if np.isfinite(study.budget):
            model.add(
                "budget", built @ (study.cost / (study.budget or 1.0)) * 1e3 <= 1e3 * bool(study.budget)
            )
        keys = [
            (period.level, out) for period, sets in zip(study.periods, self.sets, strict=True) for out in sets
        ]
        place = {key: row for row, key in enumerate(dict.fromkeys(keys))}
        shedding = self._add_shedding(model, built, place)
        expectations = [
            self._add_period(
                model, built, period, list(sets), shedding[[place[period.level, out] for out in sets]]
            )
            for period, sets in zip(study.periods, self.sets, strict=True)
        ]
        money = study.weights.max() or 1.0
        total: Expression = built @ (study.cost / money)
        for period, expectation in zip(study.periods, expectations, strict=True):
            total = total + expectation.value * (period.weight / money)
        model.minimize(total)
        solution = solve(
            model,
            solver=study.solver,
            gap=gap,
            absolute_gap=1e-7 / money,
            time_limit_s=time_limit_s,
            relax=relax,
            hint=[] if hint is None else [(built, hint)],
        )
        solution.require_optimal_or_time_limit()
        if not solution.found:
            return Proposal(solution.bound * money, None, [])
        prices = [
            part.prices(solution, period) for part, period in zip(expectations, study.periods, strict=True)
        ]
        return Proposal(solution.bound * money, solution[built], prices)

    def _add_shedding(
        self, model: Model, built: Variables, place: dict[tuple[int, Outages], int]
    ) -> Variables:
        shedding = model.variables("shedding", len(place))
        if cuts := [(row, cut) for key, row in place.items() for cut in self.cuts.get(key, ())]:
            slopes = sparse.csr_array(np.array([cut.slope for _, cut in cuts]))
            constants = np.array([cut.constant for _, cut in cuts])
            model.add("cuts", shedding[[row for row, _ in cuts]] - built @ slopes.T >= constants)
        return shedding

    def _add_period(
        self, model: Model, built: Variables, period: Period, sets: list[Outages], shedding: Variables
    ) -> Expectation:
        study = self._study
        failing = np.flatnonzero(period.lower[study.candidates])
        lines = study.candidates[failing]
        expectation = add_expectation(model, period, study.max_outages, sets, shedding, lines)
        # A line that is not built need not fail. Making one fail more often changes at most two sets, each by at
        # most a blackout, which bounds the price of its lower marginal.
        reward = expectation.reward[np.searchsorted(expectation.lines, lines)]
        model.add("fails only if built", reward <= built[failing] * (2 * study.blackout_mw(period.level)))
        return expectation
