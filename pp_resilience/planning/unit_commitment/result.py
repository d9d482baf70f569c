"""What the plans with a schedule have in common, and how a schedule becomes their tables and states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid import Grid
from ...operation.contingency.redispatch import Response
from ...operation.nearest import nearest_own
from ...operation.plan import Plan
from ...operation.states import INTACT, State, without_noise
from .data import CommitmentData
from .schedule import UnitSchedule, most_reserve_mw

_NEGLIGIBLE_MW = 1e-6
_BALANCED_MW = 1e-4  # well above the rounding of a plan's tables


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UnitSchedulePlan(Plan):
    """A `Plan` with a schedule for the units. Tables of hours by units have (element, index) as columns.

    Attributes
    ----------
    commitment : pandas.DataFrame
        Hours by units: whether it is on.
    output_mw : pandas.DataFrame
        Hours by units: the schedule.
    reserve_mw : pandas.DataFrame
        Hours by units: spinning reserve, by which the unit may move either way once lines fail. Infinite for a
        unit without a maximum, a ramp or a reserve cost.
    regulation_up_mw, regulation_down_mw : pandas.DataFrame
        Hours by units: regulation reserve.
    damaged_scenario : str
        The name in `states` of one history of failures, whose hours follow those of the intact grid.
    """

    damaged_scenario: ClassVar[str]

    commitment: pd.DataFrame
    output_mw: pd.DataFrame
    reserve_mw: pd.DataFrame
    regulation_up_mw: pd.DataFrame
    regulation_down_mw: pd.DataFrame

    def tables(self) -> dict[str, pd.DataFrame]:
        """The plan's tables by name, as they are exported."""
        return super().tables() | {"schedule_mw": self.output_mw}


def schedule_tables(data: CommitmentData, schedule: UnitSchedule) -> dict[str, Any]:
    """The fields of a `UnitSchedulePlan`."""

    def by_unit(values: np.ndarray) -> pd.DataFrame:
        hours = pd.RangeIndex(data.hours, name="hour")
        return pd.DataFrame(without_noise(values), hours, data.grid.units.index)

    return {
        "commitment": by_unit(schedule.on) > 0.5,
        "output_mw": by_unit(schedule.output_mw),
        "reserve_mw": by_unit(reserve_held_mw(data, schedule)),
        "regulation_up_mw": by_unit(schedule.regulation_up_mw),
        "regulation_down_mw": by_unit(schedule.regulation_down_mw),
    }


def plan_schedule(data: CommitmentData, plan: UnitSchedulePlan) -> UnitSchedule:
    """The reverse of `schedule_tables`."""
    on, output_mw, up_mw = (
        t.to_numpy(float) for t in (plan.commitment, plan.output_mw, plan.regulation_up_mw)
    )
    reserve_mw = plan.reserve_mw.to_numpy(float)
    return UnitSchedule(
        on=on,
        output_mw=output_mw,
        reserve_mw=np.where(np.isinf(reserve_mw), most_reserve_mw(data, on, output_mw + up_mw), reserve_mw),
        regulation_up_mw=up_mw,
        regulation_down_mw=plan.regulation_down_mw.to_numpy(float),
        shed_mw=plan.states.shed_mw.loc[INTACT].to_numpy(float),
        link_mw=plan.states.link_mw.loc[INTACT].to_numpy(float),
    )


def covers_losses(grid: Grid, plan: UnitSchedulePlan) -> bool:
    """Whether its outputs were set for AC, and so do not balance the DC grid."""
    states = plan.states
    tables = states.output_mw, states.demand_mw - states.shed_mw, states.link_mw
    injection_mw = grid.injection_mw(*(table.loc[INTACT].to_numpy() for table in tables))
    return plan.status == "repaired" or bool(np.abs(injection_mw.sum(axis=1)).max() > _BALANCED_MW)


def units_sentence(plan: UnitSchedulePlan) -> str:
    running = plan.commitment.sum(axis=1)
    units = " to ".join(map(str, sorted({running.min(), running.max()})))
    least_mw = plan.reserve_mw.sum(axis=1).min()
    reserve = "unlimited" if np.isinf(least_mw) else f"at least {least_mw:,.0f} MW of"
    return f"{units} of {plan.commitment.shape[1]} units run in the {len(running)} h, with {reserve} spinning reserve."


def costs_sentence(plan: Plan) -> str:
    parts = [f"{name.replace('_', ' ')} {cost:,.0f}" for name, cost in plan.costs.items() if round(cost)]
    return f"Costs: {', '.join(parts) or 'none'}."


def schedule_notes(data: CommitmentData, schedule: UnitSchedule) -> list[str]:
    units, notes = data.grid.units, []
    if held := np.count_nonzero(
        (units.ramp_mw_per_min == 0) & units.controllable & (data.limits.span_mw > 0)
    ):
        notes.append(
            f"{held} units have a ramp_mw_per_min of 0, so they keep one output while on and hold no reserve. "
            "An empty cell means no limit."
        )
    if (shed := schedule.lost_mw(data).sum()) > _NEGLIGIBLE_MW:
        notes.append(
            f"No schedule serves all load even on the intact grid. This one sheds {shed:,.1f} MWh, at voll."
        )
    return notes


def reserve_held_mw(data: CommitmentData, schedule: UnitSchedule) -> np.ndarray:
    """The free reserve of a unit without limits has no end, though the model needs a bound in its place."""
    units = data.grid.units
    endless = np.isinf(units.max_mw) & np.isinf(units.ramp_mw_per_min) & data.reserve_is_free
    return np.where(endless & (schedule.on > 0), np.inf, schedule.reserve_mw)


def check_bounded(data: CommitmentData, schedule: UnitSchedule) -> None:
    units, limits = data.grid.units, data.limits
    at_stand_in = np.isinf(units.max_mw) & (schedule.output_mw >= limits.upper_mw) & (limits.upper_mw > 0)
    at_stand_in |= np.isinf(units.min_mw) & (schedule.output_mw <= limits.lower_mw) & (limits.lower_mw < 0)
    if at_stand_in.any():
        name = units.name(int(at_stand_in.any(axis=0).argmax()))
        raise InputError(f"{name} has no limits and can trade without end. Give it min_p_mw and max_p_mw.")


def intact_states(data: CommitmentData, schedule: UnitSchedule) -> list[State]:
    units = data.grid.units
    return [
        State(
            scenario=INTACT,
            hour=hour,
            output_mw=schedule.output_mw[hour],
            demand_mw=data.demand_mw[hour],
            shed_mw=schedule.shed_mw[hour],
            link_mw=schedule.link_mw[hour],
            lower_mw=np.where(on, units.min_mw, 0.0),
            upper_mw=np.where(on, units.max_mw, 0.0),
            committed=on,
        )
        for hour, on in enumerate(schedule.on == 1)
    ]


def damaged_states(
    data: CommitmentData,
    schedule: UnitSchedule,
    responses: Sequence[Response],
    out: np.ndarray,
    scenario: str,
) -> list[State]:
    """`out` is hours by branches. A unit's range is its reserve, widened downward by any curtailment."""
    endless = np.isinf(reserve_held_mw(data, schedule))
    states = [
        State(
            scenario=scenario,
            hour=hour,
            output_mw=response.delivered_mw,
            demand_mw=data.demand_mw[hour] * data.storm_factor[hour],
            shed_mw=schedule.shed_mw[hour] * data.storm_factor[hour] + response.shed_mw,
            link_mw=response.link_mw,
            out=out[hour],
            lower_mw=np.where(
                endless[hour], data.grid.units.floor_mw, np.minimum(base.lower_mw, response.delivered_mw)
            ),
            upper_mw=np.where(endless[hour], np.inf, base.upper_mw),
            committed=schedule.on[hour] == 1,
        )
        for hour, (base, response) in enumerate(zip(schedule.base_points(data), responses, strict=True))
    ]
    hit = np.flatnonzero(out.any(axis=1))  # the other hours keep to the schedule
    for hour, state in zip(hit, nearest_own(data.grid, [states[hour] for hour in hit]), strict=True):
        states[hour] = state
    return states
