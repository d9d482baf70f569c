"""Starting from an earlier plan: the hours that have passed stay as they were."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid.arguments import whole_number
from ...hazard import Exposure
from ..unit_commitment.result import UnitSchedulePlan, covers_losses, plan_schedule
from .data import ScheduleData, with_commitment

_HOUR = pd.Timedelta(hours=1)
_SAME_MW = 1e-6


class Previous(NamedTuple):
    """The earlier plan by the new one's hours. Those that it lacks are left out."""

    commitment: pd.DataFrame | None = None
    reserve_mw: pd.DataFrame | None = None
    hours_passed: int = 0
    notes: tuple[str, ...] = ()


def start_from(
    data: ScheduleData, previous: Any, hours_passed: Any, storm: Any
) -> tuple[ScheduleData, Previous]:
    """`previous` is a plan or a table of the units that are on, and `storm` the new failure probabilities."""
    if previous is None:
        if hours_passed:
            raise InputError("hours_passed applies only with previous. Give that too, or leave it out.")
        return data, Previous()
    plan = previous if isinstance(previous, UnitSchedulePlan) else None
    on = _read_commitment(data, plan.commitment if plan else previous)
    began, begins = getattr(plan, "start", None), storm.start if isinstance(storm, Exposure) else None
    passed = _hours_passed(hours_passed, began, storm)
    if passed > min(len(on), data.hours - 1):
        raise InputError(
            f"{passed} hours have passed, but the earlier plan has {len(on)} and the new storm {data.hours}. "
            "Cover more hours, or plan without previous."
        )
    shift = 0 if began is None or begins is None else round((began - begins) / _HOUR)
    if shift and passed:
        raise InputError(
            f"The earlier plan begins at {began:%Y-%m-%d %H:%M} UTC, and the new storm's hours at "
            f"{begins:%Y-%m-%d %H:%M}. To keep the hours that have passed, expose the net with start=previous.start."
        )

    def by_new_hours(table: pd.DataFrame) -> pd.DataFrame:
        table = table.set_axis(pd.RangeIndex(shift, shift + len(table), name="hour"))
        return table[(table.index >= 0) & (table.index < data.hours)]

    found = Previous(by_new_hours(on), by_new_hours(plan.reserve_mw) if plan else None, passed)
    if not passed:
        return data, found
    data = replace(with_commitment(data, on.to_numpy()[:passed]), hours_passed=passed)
    if plan and _balances(data, plan, passed):
        return replace(data, passed=plan_schedule(data, plan).during(slice(passed))), found
    note = (
        f"In the {passed} h that have passed the same units run as before. Their outputs were worked out anew, since "
        "the earlier ones were not given, or were for other loads or for AC losses."
    )
    return data, found._replace(notes=(note,))


def _read_commitment(data: ScheduleData, on: Any) -> pd.DataFrame:
    units = data.grid.units.index
    if not isinstance(on, pd.DataFrame):
        raise InputError(
            f"previous is a {type(on).__name__}. Give a plan of plan_commitment or plan_hardening, or its commitment."
        )
    if set(on.columns) != set(units) or on.columns.has_duplicates:
        raise InputError(
            "previous is for other units than this net has in service. Give a plan for the same units."
        )
    if not on.isin([True, False]).to_numpy().all():
        raise InputError("previous must hold True or False for each hour and unit.")
    return on[list(units)].set_axis(units, axis=1).astype(bool)


def _hours_passed(given: Any, began: pd.Timestamp | None, storm: Any) -> int:
    """By default, the hours that began before the new forecast was issued."""
    if given is not None:
        return whole_number(given, "hours_passed")
    cycles = (
        [track.cycle for track in storm.tracks if track.cycle is not None]
        if isinstance(storm, Exposure)
        else []
    )
    if began is None or not cycles:
        raise InputError(
            "With previous, give hours_passed: the earlier plan has no start time, or the new storm is no forecast "
            "with a time of issue."
        )
    return max(int(np.ceil((max(cycles) - began) / _HOUR)), 0)


def _balances(data: ScheduleData, plan: UnitSchedulePlan, hours: int) -> bool:
    """Whether the plan's outputs in its first hours are a DC dispatch of this grid for today's demand."""
    demand = plan.states.demand_mw.iloc[:hours]
    return (
        plan.provenance.net_fingerprint == data.grid.fingerprint
        and np.allclose(demand, data.demand_mw[:hours], rtol=0, atol=_SAME_MW)
        and not covers_losses(data.grid, plan)
    )
