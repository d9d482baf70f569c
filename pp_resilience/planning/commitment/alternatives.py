"""The rules of thumb that a plan is set beside, and starts from."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from ...errors import InfeasibleError
from ...operation.contingency.factors import Factors
from ...solver import Deadline, OutOfTime
from ..search import SolveOptions
from ..unit_commitment.schedule import UnitSchedule
from .data import ScheduleData, with_commitment
from .fast.blind import schedule_intact_grid

PLAN, STORM_BLIND, FLAT_RESERVE, ALL_ON = "plan", "storm-blind", "flat reserve", "all units on"
FLAT_RESERVE_SHARE = 0.1  # of the load


def rules_of_thumb(
    data: ScheduleData, factors: Factors, options: SolveOptions, deadline: Deadline
) -> Iterator[tuple[str, UnitSchedule]]:
    """A flat reserve, and that with every unit on. One is left out if the grid or the time does not allow it."""
    flat = replace(data, reserve_share=FLAT_RESERVE_SHARE)
    rules = {FLAT_RESERVE: flat}
    if (data.limits.may_run > data.limits.must_run).any():
        rules[ALL_ON] = with_commitment(flat, data.limits.may_run)
    for name, rule in rules.items():
        with suppress(OutOfTime, InfeasibleError):
            found = schedule_intact_grid(
                rule, factors, options.solver, options.gap, deadline, deadline.share(0.3), proves=False
            )
            if found.data.may_shed == data.may_shed:
                yield name, found.schedule
