"""Hardening at the paper's sizes and at those of real grids."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pp_resilience as ppr
from benchmarks.common import expose_as_published, harvey, texas, timed
from pp_resilience.examples import hardening as example

_QUICK_HOURS = slice(8, 11)


def _row(case: str, plan: Any, seconds: float) -> dict[str, Any]:
    return {
        "case": case,
        "seconds": seconds,
        "hours": len(plan.commitment),
        "lines_at_risk": len(plan.lines),
        "hardened": len(plan.hardened),
        "cost": plan.objective,
        "gap": plan.gap,
        "status": plan.status,
    }


def _paper_day(failures: pd.DataFrame, quick: bool) -> dict[str, Any]:
    settings = example.paper_settings() | {"failure_probability": failures}
    if quick:
        settings |= {
            "failure_probability": failures.iloc[_QUICK_HOURS, :8],
            "load_scale": settings["load_scale"][_QUICK_HOURS],
        }
    return settings


def paper_systems(quick: bool = False) -> list[dict[str, Any]]:
    """24 hours and two outages, to 0.1%."""
    net, two_areas = example.coastal_rts79(), example.two_area_rts96()
    failures = example.typhoon_exposure(net).failure_probability
    cases = {
        "RTS-79, repair": (net, failures, example.REPAIR_HOURS),
        "RTS-79, no repair": (net, failures, None),
        "two-area RTS-96, repair": (two_areas, example.first_area_failures(two_areas), example.REPAIR_HOURS),
    }
    return [
        _row(
            case,
            *timed(
                ppr.plan_hardening, grid, **_paper_day(table, quick), repair_hours=repair, time_limit_s=180
            ),
        )
        for case, (grid, table, repair) in cases.items()
    ]


def _worst_hours(failures: pd.DataFrame, hours: int) -> pd.DataFrame:
    end = int(np.nanargmax(failures.sum(axis=1).rolling(hours).sum())) + 1
    return failures.iloc[end - hours : end]


def _with_harvey(name: str, quick: bool = False) -> list[dict[str, Any]]:
    """With the default curves, and with the few lines at risk that the paper assumes."""
    net, rows = texas(name), []
    for hazard, expose in (("default hazard", ppr.expose), ("tower collapse alone", expose_as_published)):
        failures = expose(net, harvey()).failure_probability
        failures = _worst_hours(failures, 3) if quick else failures
        plan, seconds = timed(ppr.plan_hardening, net, failures, gap=0.01, time_limit_s=10 if quick else 300)
        rows.append(_row(f"{name}, Harvey, {hazard}, to 1%", plan, seconds))
    return rows


def ten_times_the_hours(quick: bool = False) -> list[dict[str, Any]]:
    """The worst hours of Harvey on texas2000, with a daily swing in the load so that no two hours are alike."""
    net = texas("texas2000")
    failures = expose_as_published(net, harvey(), hours=60).failure_probability
    rows = []
    for hours in (1, 10) if quick else (6, 60):
        load_scale = 0.9 + 0.1 * np.sin(np.arange(hours) * 2 * np.pi / 24.5)
        plan, seconds = timed(
            ppr.plan_hardening, net, _worst_hours(failures, hours), load_scale, gap=0.01, time_limit_s=300
        )
        rows.append(_row(f"texas2000, {hours} h, to 1%", plan, seconds))
    return rows


BENCHMARKS = {
    "paper_systems": paper_systems,
    "texas123": partial(_with_harvey, "texas123"),
    "texas2000": partial(_with_harvey, "texas2000"),
    "ten_times_the_hours": ten_times_the_hours,
}
