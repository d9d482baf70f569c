"""The worst outages as one MIP over the dual of the recourse.

An outage frees a branch's Kirchhoff row and fixes its flow at 0. In the dual, the price of that row must then
be 0, and the flow's own equation no longer binds. Both switches need a limit on dual values. With too low a
limit the MIP underrates some sets, as if the physics could be broken at that price.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...errors import SolverError
from ...solver import Model, Variables, solve
from ...solver.dual import add_dual
from .problem import Hunt, with_tolerance
from .recourse import OutOfTime

_FIRST_LIMIT = 10.0  # times the highest price in the recourse: loop flows can push prices far above that one
_RAISE_BY = 10.0
_LAST_LIMIT = 1e5
_BASE_MW = 100.0
_MIP_TOLERANCE = 1e-6
_MOST_NEIGHBOURS = 200


def search_dual(hunt: Hunt, solver: str, dual_limit: float | None) -> tuple[float, bool, float]:
    """A bound on all scores, whether the search ran to its end, and the limit on dual values behind it."""
    unit = max(float(np.abs(r.model.costs()).max(initial=0.0)) for r in hunt.recourses) or 1.0
    limit = _FIRST_LIMIT if dual_limit is None else dual_limit / unit
    with suppress(OutOfTime):
        while not hunt.satisfied:
            bound, complete = _solve_mip(hunt, solver, unit, limit)
            with suppress(OutOfTime):
                for out in _neighbours(hunt):
                    hunt.evaluate(out)
            if hunt.best <= with_tolerance(bound, _MIP_TOLERANCE) + _MIP_TOLERANCE * unit:
                return bound, complete, limit * unit
            # An LP has beaten the bound, so the limit binds.
            limit *= _RAISE_BY
            if limit > _LAST_LIMIT and not hunt.satisfied:
                raise SolverError(
                    f"The search for the worst outages needs dual values above {_LAST_LIMIT * unit:.3g}. "
                    "Check for very small ratings or reactances, or open fewer lines to failure."
                )
    return np.inf, hunt.best == np.inf, limit * unit


def _solve_mip(hunt: Hunt, solver: str, unit: float, limit: float) -> tuple[float, bool]:
    model, out = _build(hunt, unit, limit)
    money, excluded = unit * _BASE_MW, -np.inf
    while True:
        solution = solve(
            model,
            solver=solver,
            gap=max(hunt.gap, 1e-9),
            absolute_gap=1e-9,
            time_limit_s=hunt.remaining_s,
            hint=[(out, np.isin(hunt.branches, hunt.leader().branches))],
        )
        if solution.status == "infeasible":  # every set has been excluded below
            return excluded, True
        solution.require_optimal_or_time_limit()
        bound = max(solution.bound * money, excluded)
        if not solution.found:
            return bound, False
        chosen = solution[out] > 0.5
        attack = hunt.evaluate(hunt.branches[chosen].tolist(), timed=False)
        overrated = (
            solution.objective * money > with_tolerance(hunt.best, _MIP_TOLERANCE) + _MIP_TOLERANCE * unit
        )
        if not overrated or solution.status != "optimal" or hunt.satisfied:
            return bound, solution.status == "optimal" and not overrated
        # A binary that is whole only to a tolerance lets the MIP overrate a set. Look past that set.
        model.add(f"not {attack.branches}", out @ np.where(chosen, 1.0, -1.0) <= chosen.sum() - 1)
        excluded = max(excluded, attack.score)


def _build(hunt: Hunt, unit: float, limit: float) -> tuple[Model, Variables]:
    model, money = Model("worst outages"), unit * _BASE_MW
    out = model.binaries("out", len(hunt.branches), allowed=hunt.cost <= hunt.budget)
    model.add("budget", out @ hunt.cost <= hunt.budget)
    value = model.variables("least value", lower=-np.inf)
    for recourse in hunt.recourses:
        dual = add_dual(model, recourse.model, unit)
        columns, rows = recourse.flow_columns[:, hunt.branches], recourse.kirchhoff_rows[:, hunt.branches]
        across = model.variables("price across an outage", columns.shape, lower=-limit, upper=limit)
        freed = across.reshape(columns.size).sum_by(columns.ravel(), recourse.model.lower.size)
        model.add("dual feasibility", dual.residual == freed)
        for sign in (1, -1):
            model.add("free only if out", sign * across <= limit * out)
            model.add("no kirchhoff price if out", sign * dual.rows[rows] <= limit * (1 - out))
        model.add("value", value <= dual.objective / money)
    model.maximize(value - out @ (hunt.price / money))
    return model, out


def _neighbours(hunt: Hunt) -> Iterator[list[int]]:
    """Sets that differ from the worst so far by one branch taken away, added or swapped."""
    worst = hunt.leader().branches
    rests = [[branch for branch in worst if branch != dropped] for dropped in (None, *worst)]
    others = [branch for branch in hunt.branches.tolist() if branch not in worst]
    grown = [[*rest, branch] for branch in others for rest in rests if hunt.affords([*rest, branch])]
    yield from rests
    yield from grown[:: 1 + len(grown) // _MOST_NEIGHBOURS]
