"""Commit more units in a schedule, where losses or low voltages would otherwise shed load."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ...operation.plan import Plan
from ...operation.states import State
from ..rules.audit import Audit
from .corrective_opf import with_units_on

# Around a state's own hour: those that also fall short share the cost of a start.
_HOURS_OF_A_START = np.arange(-1, 3)


def recommitted(
    audit: Audit, deficient: list[State], choose: Callable[[State, np.ndarray], np.ndarray]
) -> Plan | None:
    """The plan with more units on, at their minimum, or None if it needs none. It holds only once it is repaired.

    `choose(state, start_cost)` marks the units to start. Each state sees those started for the states before it.
    """
    was_on = audit.plan.commitment.to_numpy()
    on = was_on.copy()
    resting_h = np.where(audit.units.initially_on, 0, audit.unit_column("remaining_down_h", 0))
    resting_h = np.maximum(resting_h, audit.settings.get("hours_passed", 0))
    short_hours = [state.hour for state in deficient]
    for state in deficient:
        hours = np.intersect1d(state.hour + _HOURS_OF_A_START, short_hours)
        state = with_units_on(state, on[state.hour] & ~was_on[state.hour], audit.units)
        for unit in np.flatnonzero(
            choose(state, _start_costs(audit, on, resting_h, state.hour, hours))
        ).tolist():
            on[:, unit] = _on_in(audit, on, unit, np.array([state.hour]))
    return None if (on == was_on).all() else _with_commitment(audit, on)


def _start_costs(
    audit: Audit, on: np.ndarray, resting_h: np.ndarray, hour: int, hours: np.ndarray
) -> np.ndarray:
    """By unit: this hour's part of the cost of being on in `hours`, without their energy. Infinite if it cannot be."""
    units = audit.units
    able = units.controllable & np.isfinite(units.max_mw - units.min_mw) & (units.min_mw >= 0)
    able &= audit.settings["commitment"] & ~on[hour] & (hour >= resting_h)
    cost = np.where(able, units.no_load_cost, np.inf)
    output_mw = audit.plan.output_mw.to_numpy()
    mean_price = units.energy_cost(output_mw).sum() / max(output_mw.sum(), 1.0)
    least_mw = np.where(able, units.min_mw, 0.0)
    idling = units.no_load_cost + np.maximum(units.energy_cost(least_mw) - mean_price * least_mw, 0)
    is_coupled = (units.startup_cost + units.shutdown_cost > 0) | (
        np.maximum(units.min_up_h, units.min_down_h) > 1
    )
    passed = audit.settings.get("hours_passed", 0)
    for unit in np.flatnonzero(able & is_coupled).tolist():
        wanted = hours[(hours >= resting_h[unit]) & ~on[hours, unit]]
        runs = np.array([on[:, unit], _on_in(audit, on, unit, wanted)]).astype(int)
        if (runs[0] != runs[1])[:passed].any():  # a rest that has begun cannot be undone
            cost[unit] = np.inf
            continue
        switches = np.diff(runs, prepend=int(units.initially_on[unit]))
        switching = (switches > 0).sum(axis=1) * units.startup_cost[unit]
        switching += (switches < 0).sum(axis=1) * units.shutdown_cost[unit]
        idle_h = runs[1].sum() - runs[0].sum() - len(wanted)
        cost[unit] += (switching[1] - switching[0] + idle_h * idling[unit]) / len(wanted)
    return np.maximum(cost, 0.0)


def _on_in(audit: Audit, on: np.ndarray, unit: int, hours: np.ndarray) -> np.ndarray:
    """The unit's hours on, with these too."""
    units = audit.units
    run = on[:, unit].copy()
    run[hours] = True
    _keep_minimum_times(run, units.initially_on[unit], units.min_up_h[unit], units.min_down_h[unit])
    return run


def _with_commitment(audit: Audit, on: np.ndarray) -> Plan:
    plan = audit.plan
    states = audit.states
    added_mw = np.where(on & ~plan.commitment.to_numpy(), audit.units.min_mw, 0.0)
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
