"""The DC schedule nearest to one whose outputs cover AC losses."""

from dataclasses import replace

import numpy as np

from ....errors import InfeasibleError
from ....operation.contingency.factors import Factors
from ....solver import Deadline
from ...unit_commitment.result import UnitSchedulePlan, covers_losses, plan_schedule
from ...unit_commitment.schedule import UnitSchedule, most_reserve_mw
from ..data import ScheduleData, with_commitment
from .master import ScheduleMaster

_SHEDDING_LAST = 1000.0  # MW moved for each one shed


def dc_schedule(data: ScheduleData, plan: UnitSchedulePlan, factors: Factors) -> UnitSchedule:
    """The plan's schedule, without any losses that it covers."""
    schedule = plan_schedule(data, plan)
    return _without_losses(data, schedule, factors) if covers_losses(data.grid, plan) else schedule


def _without_losses(data: ScheduleData, schedule: UnitSchedule, factors: Factors) -> UnitSchedule:
    """The same units run, and give up the losses in proportion to their outputs, as far as the DC grid allows.

    None holds more reserve than before, since the losses do take up that room.
    """
    fed_mw = schedule.output_mw.clip(min=0)
    losses_mw = data.grid.injection_mw(
        schedule.output_mw, data.demand_mw - schedule.shed_mw, schedule.link_mw
    ).sum(axis=1)
    share = losses_mw / np.maximum(fed_mw.sum(axis=1), 1e-9)
    schedule = replace(schedule, output_mw=schedule.output_mw - share[:, None] * fed_mw)
    parts = []
    for block in replace(with_commitment(data, schedule.on > 0), may_shed=True).blocks():
        master, own = ScheduleMaster(block, factors), schedule.during(block.span)
        model, stage = master.model, master.stage
        moved = model.variables("moved", own.on.shape)
        for sign in (1, -1):
            model.add("moved", moved >= sign * (stage.output - own.output_mw))
        model.minimize(moved.sum() + _SHEDDING_LAST * (stage.shed * np.sign(block.demand_mw)).sum())
        if (solution := master.solve_lp(Deadline())) is None:
            raise InfeasibleError(
                "The plan's units have no DC dispatch without the AC losses. Give the DC plan."
            )
        found = master.schedule(solution)
        most_mw = most_reserve_mw(block, own.on, found.output_mw + own.regulation_up_mw)
        kept = {"regulation_up_mw": own.regulation_up_mw, "regulation_down_mw": own.regulation_down_mw}
        parts.append(replace(found, reserve_mw=np.minimum(own.reserve_mw, most_mw), **kept))
    return UnitSchedule.joined(parts)
