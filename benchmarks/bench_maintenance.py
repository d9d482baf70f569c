"""Maintenance scheduling: the paper's study, a week on the Texas backbone, and growth."""

from typing import Any

import pandapower
import pandas as pd

import pp_resilience as ppr
from benchmarks.common import data, texas, timed
from pp_resilience.examples.maintenance import made_up_wind_m_per_s, maintenance_net, maintenance_study
from pp_resilience.planning.maintenance import scenarios_from_history

_TEXAS_FIRST_HOUR = 24 * 98  # the second week of April


def _row(case: str, plan: Any, seconds: float) -> dict[str, Any]:
    return {"case": case, "seconds": seconds, "gap": plan.gap, "status": plan.status}


def paper(quick: bool = False) -> list[dict[str, Any]]:
    net, (scenarios, hours) = maintenance_net(), (1, 7) if quick else (10, 168)
    ppr.dispatch(net)  # pandapower's first conversion loads its compiled code
    study, case = (
        maintenance_study(net, scenarios=scenarios, hours=hours),
        f"RTS-79, {hours} h, {scenarios} scenarios",
    )
    rows = []
    variants = {
        "1 split": {},
        "progressive hedging": {"method": "progressive_hedging"},
        "2 splits": {"max_splits": 2},
        "any number of splits": {"max_splits": None},
    }
    for name, change in variants.items():
        rows.append(
            _row(f"{case}, {name}", *timed(ppr.plan_maintenance, net, **study | change, time_limit_s=60))
        )
    return rows


def texas_week(hours: int = 168, scenarios: int = 10) -> tuple[Any, dict[str, Any]]:
    """Jobs on the most loaded lines whose ends can split, with the load of one week and the wind of a year."""
    net = texas("texas123")
    load, wind = (
        pd.read_csv(data("series", f"texas123_{name}_mw_2019.csv.gz"), index_col="time").rename(columns=int)
        for name in ("load", "wind")
    )
    farms = net.gen[net.gen.source_row.isin(wind.columns)]
    pandapower.create_sgens(
        net, farms.bus.to_numpy(), 0.0, source_row=farms.source_row.to_numpy(), controllable=False
    )
    net.gen.loc[farms.index, ["p_mw", "min_p_mw", "max_p_mw"]] = 0.0
    history = wind.rename(columns=pd.Series(net.sgen.index, net.sgen.source_row))
    renewable_mw, weights = scenarios_from_history(history, scenarios, hours=hours)
    week = load.iloc[_TEXAS_FIRST_HOUR : _TEXAS_FIRST_HOUR + hours]
    scale = week[net.load.bus].set_axis(net.load.index, axis=1) / net.load.p_mw.where(net.load.p_mw > 0, 1)
    ends = net.line[["from_bus", "to_bus"]]
    can_split = ends.apply(lambda buses: buses.map(ends.stack().value_counts()).between(4, 7)).all(axis=1)
    lines = ppr.dispatch(net).states.loading_percent["line"].iloc[0][can_split].nlargest(3).index
    return net, {
        "jobs": pd.DataFrame({"line": lines, "hours": max(hours // 7, 1)}),
        "load_scale": scale,
        "renewable_mw": renewable_mw,
        "weights": weights,
        "crews": 2,
        "splittable_buses": sorted(set(ends.loc[lines].stack())),
        "curtailment_cost": 100.0,
        "unit_minimums": False,  # far from all units are on in spring
    }


def real_size(quick: bool = False) -> list[dict[str, Any]]:
    hours, scenarios = (7, 2) if quick else (168, 10)
    net, study = texas_week(hours, scenarios)
    case = f"texas123, {hours} h, {scenarios} scenarios, {len(study['splittable_buses'])} splittable buses"
    return [_row(case, *timed(ppr.plan_maintenance, net, **study, time_limit_s=180))]


def growth(quick: bool = False) -> list[dict[str, Any]]:
    net, hours, rows = maintenance_net(), 7 if quick else 168, []
    ppr.dispatch(net)
    for scenarios in (1, 10) if quick else (10, 100):
        study = maintenance_study(
            net, scenarios=scenarios, hours=hours, wind_m_per_s=made_up_wind_m_per_s(5 * 8760)
        )
        rows.append(
            _row(
                f"RTS-79, {hours} h, {scenarios} scenarios",
                *timed(ppr.plan_maintenance, net, **study, time_limit_s=120),
            )
        )
    return rows


BENCHMARKS = {"paper": paper, "texas": real_size, "growth": growth}
