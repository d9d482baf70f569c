"""Of the schedules that cost the same, the one nearest the net's own dispatch."""

from dataclasses import replace

import numpy as np

from ...operation.nearest import NearestDispatch, tied_units
from ...operation.states import INTACT, State
from .data import CommitmentData
from .schedule import UnitSchedule, most_reserve_mw


def nearest_schedule(data: CommitmentData, schedule: UnitSchedule) -> UnitSchedule | None:
    """A schedule with the same first-stage cost, or None if no units are tied. Its second stage may cost more."""
    units, limits = data.grid.units, data.limits
    movable = tied_units(data.grid) & units.controllable & data.reserve_is_free & ~limits.ramp_limited
    if movable.sum() < 2:
        return None
    finder = NearestDispatch(data.grid, movable)
    costs = np.array([units.startup_cost, units.shutdown_cost, units.no_load_cost])
    starts_freely = movable & ~costs.any(axis=0) & (units.min_up_h == 1) & (units.min_down_h == 1)
    starts_freely &= (data.spinning_reserve == 0) & (units.set_point_mw != 0)
    on, output = schedule.on.copy(), schedule.output_mw.copy()
    for hour in range(data.hours):
        for running in (np.maximum(on[hour], starts_freely & limits.may_run[hour]), on[hour]):
            state = State(
                scenario=INTACT,
                hour=hour,
                output_mw=output[hour],
                demand_mw=data.demand_mw[hour],
                shed_mw=schedule.shed_mw[hour],
                link_mw=schedule.link_mw[hour],
                lower_mw=limits.lower_mw * running + schedule.regulation_down_mw[hour],
                upper_mw=limits.upper_mw * running - schedule.regulation_up_mw[hour],
            )
            if moved := finder.moved(state):
                on[hour], output[hour] = running, moved.output_mw
                break
    reserve = np.where(
        movable, most_reserve_mw(data, on, output + schedule.regulation_up_mw), schedule.reserve_mw
    )
    return replace(schedule, on=on, output_mw=output, reserve_mw=reserve)
