"""The cheapest schedule for the intact grid, made without a storm in mind."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....operation.contingency.factors import Factors
from ....solver import Deadline, OutOfTime, Solution
from ...search import DEFAULT_GAP
from ...unit_commitment.master import no_schedule_error
from ...unit_commitment.nearest import nearest_schedule
from ...unit_commitment.schedule import UnitSchedule
from ..data import ScheduleData
from .master import ScheduleMaster, is_large

_LARGE_GAP = 0.005  # rounding reaches this on a large grid, where a MIP would take minutes
_MOST_IMPROVING_S = 60.0  # a baseline is worth no more; its bound holds wherever it stops


class IntactSchedule(NamedTuple):
    data: ScheduleData  # it may shed only if no schedule serves all load
    schedule: UnitSchedule
    lower_bound: float


def blind_gap(gap: float) -> float:
    """Well inside a plan's own gap, so that a poor baseline does not pass for a saving."""
    return min(gap / 2, max(gap / 10, DEFAULT_GAP))


def schedule_intact_grid(
    data: ScheduleData,
    factors: Factors,
    solver: str,
    gap: float,
    deadline: Deadline,
    improve_until: Deadline,
    *,
    proves: bool = True,
) -> IntactSchedule:
    """Raises `OutOfTime` if there is none by the deadline. After `improve_until`, any schedule will do.

    Unless it `proves` the gap, it ends with a rounding of the LP relaxation.
    """
    improve_until = improve_until.within(_MOST_IMPROVING_S)
    for each in (data, replace(data, may_shed=True))[data.may_shed :]:
        solved: dict[bytes, tuple[UnitSchedule, float] | None] = {}
        parts = []
        for block in each.blocks():
            if (key := _key(block)) not in solved:
                solved[key] = _solve(
                    ScheduleMaster(block, factors), solver, gap, deadline, improve_until, proves
                )
            if (found := solved[key]) is None:
                break
            parts.append(found)
        else:
            schedule = UnitSchedule.joined([part for part, _ in parts])
            nearest = nearest_schedule(each, schedule) if each.passed is None else None
            return IntactSchedule(each, nearest or schedule, sum(bound for _, bound in parts))
    raise no_schedule_error("previous")


def _key(block: ScheduleData) -> bytes:
    """Equal for blocks that are the same problem. What a schedule sheds is priced at the storm's load."""
    parts = block.demand_mw, block.storm_factor * block.may_shed, block.limits.must_run, block.limits.may_run
    return np.hstack(parts).tobytes() + bytes(block.first_hour + 1 if block.hours_passed else 0)


def _solve(
    master: ScheduleMaster, solver: str, gap: float, deadline: Deadline, improve_until: Deadline, proves: bool
) -> tuple[UnitSchedule, float] | None:
    if (relaxed := master.solve_lp(deadline)) is None:
        return None
    bound, on = relaxed.objective, master.schedule(relaxed).on
    gap = max(gap, _LARGE_GAP * is_large(master.data))
    slack, best = gap * abs(bound), master.round_up(on, deadline)
    for near in (on, None):  # first only the units that the relaxation leaves partly on (RENS)
        while best is None or (
            best.objective - bound > slack and (proves or (near is not None and not is_large(master.data)))
        ):
            rows = master.model.row_lower.size
            try:
                mip, found = _commit(master, near, solver, slack, deadline if best is None else improve_until)
            except OutOfTime:
                if best is None:
                    raise
                break
            if near is None and mip.status != "infeasible":
                bound = max(bound, mip.bound)
            if found is not None and (best is None or found.objective < best.objective):
                best = found
            # Only ratings that the MIP did not know are a reason to solve it again.
            if rows == master.model.row_lower.size:
                break
    return None if best is None else (master.schedule(best), min(bound, best.objective))


def _commit(
    master: ScheduleMaster, near: np.ndarray | None, solver: str, slack: float, deadline: Deadline
) -> tuple[Solution, Solution | None]:
    """A MIP, and the dispatch of its units within all ratings."""
    master.fix(near)
    mip = master.solve_mip(solver, slack, deadline.share(0.9))
    if not mip.found:
        if mip.status != "infeasible":
            mip.require_optimal_or_time_limit()
            raise OutOfTime
        return mip, None
    master.fix(mip[master.stage.on])
    return mip, master.solve_lp(deadline)
