"""The cost of the storm: what is known of attacks, and the search for the worst one.

An attack costs the same whatever the plan. The plan decides only which attacks the storm can afford.
"""

import numpy as np

from ...errors import InfeasibleError
from ...operation.network import add_operation
from ...operation.worst_case import Recourse, find_worst_case
from ...solver import Model
from ..search import Search
from .period import Period
from .threat import Threat

_MAX_SETS = 1_000_000
_WORTH_A_CEILING_H = 4
_NOISE = 1e-6


class Storm:
    """`method` is that of `find_worst_case`. `intact_cost` is the cost of the storm's hours with no line out."""

    def __init__(
        self, period: Period, threat: Threat, intact_cost: float, search: Search, solver: str, method: str
    ):
        self.period, self.threat, self.intact_cost = period, threat, intact_cost
        self._search, self._solver, self._method = search, solver, method
        model = Model("storm")
        operation = add_operation(model, period.grid, period.demand_mw)
        model.minimize(period.add_hours(model, operation))
        exact = Recourse(model, operation.network)
        self.costs = exact.memory().values  # of every attack solved so far
        self.costs[()] = intact_cost
        ceiling = None if method == "dual" else _ceiling(period)
        # The lesser of the two is the exact cost, and the quicker one settles most attacks.
        self._recourses = [exact] if ceiling is None else [ceiling, exact]
        self._cap = self._recourses[0].cap(threat.branches)
        if self._cap == np.inf:  # phase shifts can make it impossible to leave lines idle
            self._cap = period.highest_cost()
        self._bounds: list[tuple[np.ndarray, float]] = []
        self._settled: set[bytes] = set()
        self._dual_limit: float | None = None
        self.notes: tuple[str, ...] = ()

    def worst_known(self, defective: np.ndarray) -> tuple[int, ...]:
        """The dearest attack so far that the storm can afford, and of equals the smallest."""
        affordable = [attack for attack in self.costs if self.threat.affords(attack, defective)]
        top = max(self.costs[attack] for attack in affordable)
        return min((a for a in affordable if self.costs[a] >= top - 1e-9 * abs(top)), key=len)

    def upper_bound(self, defective: np.ndarray) -> float:
        """A bound for some defects holds for fewer too."""
        proven = [bound for searched, bound in self._bounds if not (defective & ~searched).any()]
        return min([self._cap, *proven])

    def is_settled(self, defective: np.ndarray) -> bool:
        known = self.costs[self.worst_known(defective)]
        return defective.tobytes() in self._settled or self.upper_bound(defective) <= known

    def examine(self, defective: np.ndarray, stop_above: float = np.inf) -> None:
        """Search for the worst attack, or until one costs more than `stop_above`."""
        if self.is_settled(defective):
            return
        threat, search = self.threat, self._search
        search.show("searching for the worst attack")
        found = find_worst_case(
            self._recourses,
            threat.branches,
            threat.budget,
            cost=threat.cost(defective)[threat.branches],
            method=self._method,
            max_sets=_MAX_SETS,
            time_limit_s=search.remaining_s,
            solver=self._solver,
            dual_limit=self._dual_limit,
            start=[self.worst_known(defective)],
            stop_above=stop_above,
        )
        self._check_dispatchable()
        self._drop_refuted_bounds(found.dual_limit)
        worst = self.costs[self.worst_known(defective)]
        tight = found.upper_bound <= worst + _NOISE * abs(worst)
        self._bounds.append((defective, worst if tight else found.upper_bound))
        if found.complete:
            self._settled.add(defective.tobytes())
        if found.dual_limit is not None:
            self._dual_limit, self.notes = found.dual_limit, found.notes

    def _drop_refuted_bounds(self, dual_limit: float | None) -> None:
        """Earlier bounds may rest on a limit for dual values that has since proved too low."""
        if self._dual_limit is None:
            return
        beaten = any(
            self.costs[self.worst_known(d)] > bound + _NOISE * abs(bound) for d, bound in self._bounds
        )
        if beaten or (dual_limit or 0.0) > self._dual_limit * (1 + _NOISE):
            self._bounds.clear()
            self._settled.clear()

    def _check_dispatchable(self) -> None:
        for attack in [attack for attack, cost in self.costs.items() if cost == np.inf][:1]:
            lines = ", ".join(map(str, self.period.grid.lines[list(attack)]))
            raise InfeasibleError(
                f"No dispatch exists in the storm with lines {lines} out, even with all load shed: phase shifts "
                "overload a loop. Check shift_degree and the ratings, or narrow attackable_lines."
            )


def _ceiling(period: Period) -> Recourse | None:
    """A two-hour LP that is never cheaper than the period, if all loads follow one curve.

    Each hour is then a blend of the lightest and the heaviest, and so can its dispatch be.
    """
    demand = period.demand_mw
    if len(period) < _WORTH_A_CEILING_H:
        return None
    total = np.abs(demand).sum(axis=1)
    light, heavy = demand[total.argmin()], demand[total.argmax()]
    share = (total - total.min()) / (np.ptp(total) or 1.0)
    if not np.allclose(light + np.outer(share, heavy - light), demand, rtol=0, atol=1e-8):
        return None
    model = Model("ceiling on the storm's cost")
    operation = add_operation(model, period.grid, np.array([light, heavy]))
    cost, generated = period.add_cost(model, operation)
    steepest = np.abs(np.diff(share)).max()
    period.add_ramps(model, generated[0] * steepest, generated[1] * steepest)
    model.minimize(cost * [(1 - share).sum(), share.sum()])
    return Recourse(model, operation.network)
