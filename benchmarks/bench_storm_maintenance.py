"""Maintenance before a storm: the paper's study, and a week on a 123-bus grid."""

import copy
from typing import Any

import numpy as np
import pandas as pd

import pp_resilience as ppr
from pp_resilience.examples.storm_maintenance import storm_maintenance_arguments, storm_maintenance_net

from .common import data, expose_as_published, harvey, texas, timed

_TEXAS_LIMIT_S = 150


def storm_maintenance_paper(quick: bool = False) -> list[dict[str, Any]]:
    """72 + 24 hours, 4 jobs and a budget of 5, with buses 9 and 21 splittable and without."""
    net, arguments = storm_maintenance_net(), storm_maintenance_arguments()
    if quick:
        arguments |= {
            "jobs": arguments["jobs"].assign(hours=1),
            "load_scale": arguments["load_scale"][6:8],
            "storm_load_scale": arguments["storm_load_scale"][11:12],
            "attack_budget": 2,
        }
    ppr.dispatch(net)  # so that no row pays for imports
    rows = []
    for case, buses in (("splits", arguments["splittable_buses"]), ("no splits", [])):
        arguments["splittable_buses"] = buses
        rows.append(_row(f"RTS-79, {case}", *timed(ppr.plan_storm_maintenance, net, **arguments)))
    return rows


def storm_maintenance_texas(quick: bool = False) -> list[dict[str, Any]]:
    """A week and a day of storm, with jobs on the four fullest lines and two of their buses splittable."""
    net = texas("texas123")
    hours, storm_hours = (6, 4) if quick else (168, 24)
    load = pd.read_csv(data("series", "texas123_load_mw_2019.csv.gz"), index_col=0)
    total = load.loc["2019-08-18":].sum(axis=1).to_numpy()[: hours + storm_hours]
    scale = total / total.max()
    fullest = ppr.dispatch(net).states.loading_percent.iloc[0]["line"].nlargest(4).index
    degree = net.line[["from_bus", "to_bus"]].stack().value_counts()
    ends = degree[np.unique(net.line.loc[fullest, ["from_bus", "to_bus"]])]
    arguments = {
        "jobs": pd.DataFrame({"line": fullest, "hours": 2 if quick else [18, 24, 24, 30]}),
        "load_scale": scale[:hours],
        "storm_load_scale": scale[hours:],
        "attack_budget": 2 if quick else 5,
        "crews": 2,
        "splittable_buses": ends[ends >= 4].nsmallest(2).index.tolist(),
        "voll": 200.0,
        "storm_voll": 500.0,
        "time_limit_s": 20 if quick else _TEXAS_LIMIT_S,
    }
    exposed = expose_as_published(net, harvey()).total_failure_probability.nlargest(30).index.union(fullest)
    ramping = copy.deepcopy(net)
    for table in (ramping.gen, ramping.sgen, ramping.ext_grid):
        table["ramp_mw_per_min"] = table.ramp_mw_per_min.replace(0.0, np.nan)
    cases = [
        ("wind and solar free to ramp, 30 lines most exposed to Harvey", ramping, exposed),
        ("wind and solar free to ramp, all 255 lines", ramping, None),
        ("their ramps of 0 as given, 30 lines most exposed to Harvey", net, exposed),
    ]
    return [
        _row(
            f"texas123, {case}", *timed(ppr.plan_storm_maintenance, grid, **arguments, attackable_lines=lines)
        )
        for case, grid, lines in cases[: 1 if quick else None]
    ]


def _row(case: str, plan: Any, seconds: float) -> dict[str, Any]:
    return {
        "case": case,
        "seconds": seconds,
        "objective": plan.objective,
        "gap": plan.gap,
        "status": plan.status,
    }


BENCHMARKS = {
    "paper": storm_maintenance_paper,
    "texas": storm_maintenance_texas,
}
