"""From a relaxed commitment to a whole one, and the first schedule of a search."""

import numpy as np

from ...errors import InfeasibleError
from ...solver import Solution
from ..search import GRACE_S, Search
from .master import Master, Proposal
from .problem import Problem

_FIRST_GAP = 0.02


def solve_whole(
    master: Master, search: Search, solver: str, slack: float, hardened: np.ndarray, near: np.ndarray | None
) -> Solution:
    """A whole commitment within `slack` of the best that agrees with `near` wherever that is whole."""
    while True:
        master.restrict(hardened, near)
        solution = master.solve_mip(
            solver, slack, _time_s(search) / (1 if search.best is None else 3), by_counts=True
        )
        if not solution.found or not master.add_violated_limits(solution):
            return solution
        master.restrict(hardened, solution[master.units.on])
        if (solution := master.solve_lp(_time_s(search))).status != "infeasible":
            return solution


def first_proposal(problem: Problem, search: Search, solver: str) -> tuple[Master, Proposal] | None:
    """A master and a whole solution, unless time runs out. It may shed load only if no schedule serves all."""
    none = np.zeros(len(problem.threat), bool)
    for shedding in (False, True):
        master = Master(problem, shedding=shedding)
        master.restrict(none)
        relaxed = master.solve_lp(_time_s(search))
        if relaxed.status == "infeasible":
            continue
        if relaxed.status == "time_limit":
            return None
        on = master.proposal(relaxed.require_optimal()).schedule.on
        master.restrict(none, np.ceil(on))
        solution = master.solve_lp(_time_s(search))
        for near in (on, None):
            if solution.status == "infeasible":
                solution = solve_whole(
                    master, search, solver, _FIRST_GAP * abs(relaxed.objective), none, near
                )
        if solution.status == "infeasible":
            continue
        search.prove(relaxed.objective)
        return (master, master.proposal(solution)) if solution.status == "optimal" else None
    raise InfeasibleError(
        "No schedule exists for the intact grid, even with load shed. Units that must run have nowhere to send "
        "their minimum output, the reserve requirements cannot be met, or phase shifts overload a loop. Check "
        "min_p_mw, remaining_up_h, the ramps, commitment, spinning_reserve, regulation_up and regulation_down."
    )


def _time_s(search: Search) -> float:
    return max(search.time_limit_s - search.elapsed_s + GRACE_S * (search.best is None), 0.0)
