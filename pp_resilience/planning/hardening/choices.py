"""A small MIP over the lines alone, which learns from the master what each choice of lines costs to operate.

In the master, a tenth of a hardened line can switch off a whole cut, so branching there gets nowhere. Here a
bound holds in full until one of its lines changes.
"""

from typing import NamedTuple

import numpy as np

from ...solver import Model, solve
from .threat import Threat

_STEPS = 1000.0  # costs are counted in this many steps from the least to that of the best plan


class _Bound(NamedTuple):
    cost: float
    hardened: np.ndarray
    relief: np.ndarray


class Choices:
    def __init__(self, threat: Threat, least_cost: float):
        """`least_cost` bounds the cost of operation, worst history included, for any choice."""
        self._threat, self._least_cost = threat, least_cost
        self._bounds: dict[bytes, _Bound] = {}

    def add(self, cost: float, hardened: np.ndarray, relief: np.ndarray) -> None:
        """Operation costs at least `cost`, less the `relief` of each line that differs from `hardened`."""
        relief = np.where(self._threat.hardenable, relief, 0.0)
        self._least_cost = max(self._least_cost, cost - relief.sum())
        # Of the bounds that rest on the same lines, the highest is enough.
        key = ((relief > 0) * (1 + hardened)).tobytes()
        if key not in self._bounds or cost > self._bounds[key].cost:
            self._bounds[key] = _Bound(cost, hardened, relief)

    def best(self, solver: str, upper_bound: float, time_limit_s: float) -> tuple[np.ndarray | None, float]:
        """The choice that looks cheapest, unless time runs out, and a lower bound on the cost of any plan."""
        threat, least, model = self._threat, self._least_cost, Model("lines to harden")
        hardened = model.binaries("hardened", len(threat), allowed=threat.hardenable)
        model.add("budget", hardened @ threat.hardening_cost <= threat.budget)
        money = max(upper_bound - least, 1e-6 * abs(upper_bound), 1e-6) / _STEPS
        extra = model.variables("cost above the least")
        if bounds := [bound for bound in self._bounds.values() if bound.cost > least]:
            cost, chosen, relief = (np.array(part) for part in zip(*bounds, strict=True))
            # A bound far above the best plan rules out no more than one just above it, and is worse scaled.
            excess = np.minimum(cost - least, 2 * _STEPS * money)
            relief = np.minimum(relief, excess[:, None])
            changed = hardened * np.where(chosen, -1.0, 1.0) + chosen
            model.add("bound", extra >= (excess - (changed * relief).sum(axis=1)) / money)
        model.minimize(extra + hardened @ (threat.hardening_cost / money))
        solution = solve(model, solver=solver, gap=0.0, absolute_gap=1e-9, time_limit_s=time_limit_s)
        if solution.status == "time_limit":
            return None, least + money * max(solution.bound, 0.0)
        return solution.require_optimal()[hardened] == 1, least + money * solution.bound
