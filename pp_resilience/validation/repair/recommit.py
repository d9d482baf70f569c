"""Commit more units in a schedule, where losses or low voltages would otherwise shed load."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...operation.plan import Plan
from ..rules.audit import Audit

_HOURS_OF_A_START = 4  # over which its cost is spread, to rank the units


def start_costs(audit: Audit) -> np.ndarray:
    """By unit: the cost of an hour on, without its energy. It is infinite for one that a repair cannot start."""
    units = audit.units
    able = units.controllable & np.isfinite(units.max_mw - units.min_mw) & (units.min_mw >= 0)
    cost = units.no_load_cost + units.startup_cost / _HOURS_OF_A_START
    return np.where(able & audit.settings["commitment"], np.maximum(cost, 0.0), np.inf)


def recommitted(audit: Audit, needed: np.ndarray) -> Plan | None:
    """The plan with these units (hours by units) on too, at their minimum. It holds only once it is repaired."""
    plan = audit.plan
    states = audit.states
    units = audit.units
    was_on = plan.commitment.to_numpy()
    resting_h = np.where(units.initially_on, 0, audit.unit_column("remaining_down_h", 0))
    passed = audit.settings.get("hours_passed", 0)
    on = was_on | (needed & (np.arange(len(was_on))[:, None] >= np.maximum(resting_h, passed)))
    for unit in np.flatnonzero((on != was_on).any(axis=0)):
        _keep_minimum_times(
            on[:, unit], units.initially_on[unit], units.min_up_h[unit], units.min_down_h[unit]
        )
    on = np.where((on != was_on)[:passed].any(axis=0), was_on, on)  # a rest that has begun cannot be undone
    if (on == was_on).all():
        return None
    added_mw = np.where(on & ~was_on, units.min_mw, 0.0)
    committed = pd.DataFrame(np.vstack([on, on]), states.index, states.committed.columns)
    return replace(
        plan,
        commitment=pd.DataFrame(on, plan.commitment.index, plan.commitment.columns),
        output_mw=plan.output_mw + added_mw,
        states=replace(
            states, committed=committed, output_mw=states.output_mw + np.vstack([added_mw, added_mw])
        ),
    )


def _keep_minimum_times(on: np.ndarray, initially_on: bool, up_h: int, down_h: int) -> None:
    """Lengthen short runs and fill short rests, in place. Only hours on are added."""
    for hour in range(len(on)):
        before = on[hour - 1] if hour else initially_on
        if on[hour] and not before:
            on[hour : hour + up_h] = True
        elif before and not on[hour] and on[hour : hour + down_h].any():
            on[hour] = True
