"""Expansion planning: on the paper's 30-bus study, and on the Texas grids with Harvey."""

import math
from typing import Any

import pandas as pd

import pp_resilience as ppr
from pp_resilience.examples.expansion import expansion_study

from .common import expose_as_published, harvey, texas, timed

_PAPER_SECONDS = {(2, 0): 9, (3, 0): 23, (4, 0): 376, (5, 0): 1371, (6, 0): 4830, (4, 9): 898, (6, 9): 6632}
_YEARLY_COST_PER_KM = 20_000.0  # assumed: low enough that lines pay against one Harvey a year


def _row(case: str, plan: Any, seconds: float) -> dict[str, Any]:
    """`search_gap` is the gap if no distribution is worse than the worst one found. Only `gap` is proven."""
    known = float(plan.objective - plan.costs["unproven_shedding"])
    return {
        "case": case,
        "seconds": seconds,
        "status": plan.status,
        "gap": plan.gap,
        "search_gap": max(1 - plan.lower_bound / known, 0.0) if known else 0.0,
        "lines_built": len(plan.built),
    }


def _compiled_study() -> tuple[Any, dict[str, Any]]:
    net, arguments = expansion_study()
    ppr.plan_expansion(net, **arguments, max_outages=1)
    return net, arguments


def thirty_buses(quick: bool = False) -> list[dict[str, Any]]:
    """The paper's times are from its own hardware and data."""
    net, arguments = _compiled_study()
    rows = []
    for (outages, switches), paper_s in list(_PAPER_SECONDS.items())[: 1 if quick else None]:
        options = {"max_outages": outages, "max_switched": switches, "time_limit_s": 660}
        plan, seconds = timed(ppr.plan_expansion, net, **arguments, **options)
        rows.append(
            _row(f"30 buses, N-{outages}, {switches} switches", plan, seconds) | {"paper_seconds": paper_s}
        )
    return rows


def growth_with_periods(quick: bool = False) -> list[dict[str, Any]]:
    net, arguments = _compiled_study()
    table, rows = arguments["outage_probability"], []
    for copies in (1, 2 if quick else 10):
        # Each copy is a little milder, so that no two periods are merged.
        longer = pd.concat([table * (1 - copy / 100) for copy in range(copies)], ignore_index=True)
        changes = {
            "outage_probability": longer,
            "storms_per_year": 10 / copies,
            "max_outages": 1 if quick else 3,
        }
        plan, seconds = timed(ppr.plan_expansion, net, **arguments | changes)
        rows.append(_row(f"30 buses, N-{changes['max_outages']}, {len(longer)} periods", plan, seconds))
    return rows


def _with_harvey(name: str, min_probability: float, time_limit_s: float) -> list[dict[str, Any]]:
    net = texas(name)
    exposure = expose_as_published(net, harvey())
    candidates = ppr.double_corridors(
        net, exposure, cost_per_km=_YEARLY_COST_PER_KM, min_probability=min_probability
    )
    least = math.ceil(0.85 * exposure.expected_failures)  # the least that the usual band allows
    options = {"max_outages": least, "max_periods": 4, "gap": 0.01, "time_limit_s": time_limit_s}
    plan, seconds = timed(ppr.plan_expansion, net, candidates, exposure, **options)
    case = f"{name}, {len(candidates)} candidates, N-{plan.max_outages}, {len(plan.periods)} periods"
    return [_row(case, plan, seconds)]


def texas123(quick: bool = False) -> list[dict[str, Any]]:
    """Every corridor with any risk is a candidate."""
    return _with_harvey("texas123", 0.0, 10 if quick else 600)


def texas2000(quick: bool = False) -> list[dict[str, Any]]:
    return _with_harvey("texas2000", 0.01, 15 if quick else 120)


BENCHMARKS = {
    "thirty_buses": thirty_buses,
    "growth": growth_with_periods,
    "texas123": texas123,
    "texas2000": texas2000,
}
