"""A commitment MIP that decides how many of each kind of unit run, and only then which."""

import time
from dataclasses import replace

import numpy as np

from ...solver import Model, Solution, Variables, solve
from .problem import Problem


def alike_units(problem: Problem) -> np.ndarray:
    """A number for each unit, shared by those at one node that can stand in for each other."""
    units, fleet = problem.grid.units, problem.fleet
    traits = np.column_stack(
        [
            *(units.node, units.price, units.no_load_cost, units.startup_cost, units.shutdown_cost),
            *(units.min_up_h, units.min_down_h, units.initially_on, units.reserve_cost),
            *(fleet.lower_mw, fleet.upper_mw, fleet.ramp_mw, fleet.must_run.T, fleet.may_run.T),
        ]
    )
    return np.unique(traits, axis=0, return_inverse=True)[1].ravel()


def solve_by_counts(
    model: Model, on: Variables, kind: np.ndarray, solver: str, slack: float, time_limit_s: float
) -> Solution:
    """Solve with whole counts for each kind, which relaxes the model, and then with whole units in those counts.

    Equal units give a solver many equal branches and weak cuts. The bound is that of the relaxation. The model
    is changed, and its last row, the cutoff, holds for the relaxation only.
    """
    deadline, columns, cutoff = time.monotonic() + time_limit_s, model.lower.size, model.row_upper.size - 1

    def solved() -> Solution:
        left_s = max(deadline - time.monotonic(), 0.0)
        return solve(model, solver=solver, gap=0.0, absolute_gap=slack, time_limit_s=left_s)

    shared = np.bincount(kind)[kind] > 1
    kinds, group = np.unique(kind[shared], return_inverse=True)
    counts = model.variables("units on", (on.shape[0], kinds.size), upper=np.bincount(group), integer=True)
    model.add("units on", on[:, shared].sum_by(group, kinds.size) == counts)
    model.integer[on.index[:, shared]] = False
    relaxed = solved()
    if relaxed.point is None:
        return relaxed
    model.integer[on.index] = True
    if np.abs(relaxed[on] - relaxed[on].round()).max(initial=0.0) < 1e-7:
        return replace(relaxed, point=np.where(model.integer, relaxed.point.round(), relaxed.point)[:columns])
    model.row_upper[cutoff] = np.inf
    model.set_bounds(counts, relaxed[counts], relaxed[counts])
    single = on[:, ~shared]
    limits = model.lower[single.index], model.upper[single.index]
    model.set_bounds(single, relaxed[single], relaxed[single])
    deadline += 0.1 * time_limit_s  # without this step, all the time spent is lost
    whole = solved()
    if whole.status == "infeasible":  # ramps can tell equal units apart
        model.set_bounds(counts, 0, np.inf)
        model.set_bounds(single, *limits)
        whole = solved()
    if whole.point is None:
        return whole if whole.status == "infeasible" else replace(whole, bound=relaxed.bound)
    return replace(whole, status=relaxed.status, bound=relaxed.bound, point=whole.point[:columns])
