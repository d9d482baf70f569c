"""The rules of a schedule: commitment, ramps and reserves, and what it costs."""

from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ...grid.arguments import table_by_hour
from ...operation.states import INTACT
from .audit import Audit
from .network import check_capacity, check_demand, check_no_switching


def check_schedule(audit: Audit) -> None:
    plan = audit.plan
    states = audit.states
    settings = audit.settings
    check_capacity(audit)
    check_no_switching(audit)
    storm_scale = (
        settings["load_scale"] if settings["storm_load_scale"] is None else settings["storm_load_scale"]
    )
    for scenario, scale in ((INTACT, settings["load_scale"]), (plan.damaged_scenario, storm_scale)):
        check_demand(audit, scenario, scale)
        audit.equal("commitment", states.committed.loc[[scenario]], plan.commitment, 0.0)
    audit.equal("schedule", states.output_mw.loc[[INTACT]], plan.output_mw)
    if settings.get("must_run") is not None:
        required = table_by_hour(settings["must_run"], "must_run", "unit")
        audit.at_least("must run", plan.commitment[list(required.columns)], required, 0.0)
    _check_minimum_times(audit)
    _check_ramps(audit)
    _check_reserves(audit)


def _check_minimum_times(audit: Audit) -> None:
    units = audit.units
    on = audit.plan.commitment
    owed = np.where(
        units.initially_on, audit.unit_column("remaining_up_h", 0), audit.unit_column("remaining_down_h", 0)
    )
    for unit in range(len(units)):
        runs = [
            (state, len(list(hours)))
            for state, hours in groupby([units.initially_on[unit], *on.iloc[:, unit]])
        ]
        audit.require(
            "commitment",
            audit.settings["commitment"] or len(runs) == 1,
            units.name(unit),
            "is switched, though commitment is off",
        )
        hour = -1  # the first run starts with the initial state
        for number, (state, length) in enumerate(runs[:-1]):
            least = (units.min_up_h if state else units.min_down_h)[unit] if number else owed[unit] + 1
            hour += length
            finding = f"switches in hour {hour}, {least - length:g} h too soon"
            audit.require(
                "minimum up time" if state else "minimum down time",
                length >= least,
                units.name(unit),
                finding,
            )


def ramps_mw(audit: Audit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By unit: the ramp in an hour, and the most output just after a start and just before a stop."""
    units = audit.units
    ramp = np.where(units.controllable, 60 * units.ramp_mw_per_min, np.inf)
    start, stop = (
        np.where(units.controllable, audit.unit_column(name, np.maximum(units.min_mw, ramp)), np.inf)
        for name in ("startup_ramp_mw", "shutdown_ramp_mw")
    )
    return ramp, start, stop


def _check_ramps(audit: Audit) -> None:
    output = audit.plan.output_mw
    on = audit.plan.commitment.to_numpy()
    ramp, start, stop = ramps_mw(audit)
    before = np.vstack([audit.units.initially_on, on[:-1]])
    audit.at_most("ramp", output.diff().abs().iloc[1:], np.where(on & before, ramp, np.inf)[1:])
    audit.at_most("start-up ramp", output, np.where(on & ~before, start, np.inf))
    audit.at_most("shut-down ramp", output.iloc[:-1], np.where(on[:-1] & ~on[1:], stop, np.inf))


def reserve_limit_mw(audit: Audit) -> np.ndarray:
    """What a unit can move in ten minutes. One that must absorb power can always stop."""
    units = audit.units
    return np.where(units.controllable, np.maximum(10 * units.ramp_mw_per_min, -units.max_mw), 0.0)


def _check_reserves(audit: Audit) -> None:
    plan = audit.plan
    units = audit.units
    settings = audit.settings
    output = plan.output_mw
    on = plan.commitment.to_numpy()
    reserve = plan.reserve_mw
    up, down = plan.regulation_up_mw, plan.regulation_down_mw
    audit.at_most("room for reserve", output + reserve + up, np.where(on, np.maximum(units.max_mw, 0), 0))
    audit.at_least("unit minimum", output - down, np.where(on, units.min_mw, 0))
    audit.at_least("spinning reserve", reserve, 0.0)
    audit.at_most("spinning reserve", reserve, reserve_limit_mw(audit))
    ahead = slice(settings.get("hours_passed", 0), None)
    if required := settings["spinning_reserve"]:
        audit.at_least(
            "reserve required", reserve[ahead].sum(axis=1), required * (output + reserve)[ahead].max(axis=1)
        )
    load_mw = audit.states.demand_mw.loc[INTACT].clip(lower=0).sum(axis=1)
    for name, held in (("regulation_up", up), ("regulation_down", down)):
        audit.at_least("regulation", held, 0.0)
        audit.at_most("regulation", held, np.where(units.controllable, 5 * units.ramp_mw_per_min, 0))
        audit.at_least("regulation required", held[ahead].sum(axis=1), settings[name] * load_mw[ahead])
    audit.at_most("reserve called on", audit.states.output_mw.loc[[plan.damaged_scenario]], output + reserve)


def scheduled_shed_mw(plan: Any) -> pd.DataFrame:
    """Hours by loads: the share that the schedule sheds, of the load in the storm."""
    demand, shed = plan.states.demand_mw, plan.states.shed_mw
    return (shed.loc[INTACT] / demand.loc[INTACT]).fillna(0.0) * demand.loc[plan.damaged_scenario]


def schedule_costs(audit: Audit) -> dict[str, float]:
    plan = audit.plan
    units = audit.units
    price = audit.shed_price()
    on = plan.commitment.to_numpy()
    curtailment = audit.settings["curtailment_cost"]
    before = np.vstack([units.initially_on, on[:-1]])
    reserves = np.where(units.reserve_cost > 0, plan.reserve_mw, 0.0) @ units.reserve_cost
    for side in ("up", "down"):
        reserves += getattr(plan, f"regulation_{side}_mw") @ audit.unit_column(
            f"regulation_{side}_cost", units.reserve_cost
        )
    unused_mw = np.where(on & ~units.controllable, units.max_mw - plan.output_mw.to_numpy(), 0)
    return {
        "startup": ((on & ~before) @ units.startup_cost).sum(),
        "shutdown": ((before & ~on) @ units.shutdown_cost).sum(),
        "no_load": (on @ units.no_load_cost).sum(),
        "energy": audit.energy_cost().loc[INTACT].sum(),
        "reserve": reserves.sum(),
        "scheduled_shedding": (scheduled_shed_mw(plan) @ price).sum(),
        "scheduled_curtailment": unused_mw.sum() * curtailment,
    }
