"""The security region against one LP over all scenarios, and at the size of real grids."""

from itertools import islice
from typing import Any

import numpy as np

import pp_resilience as ppr
from benchmarks.common import expose_as_published, harvey, texas, timed
from pp_resilience.examples.security import ieee118, ieee118_failure_probability
from pp_resilience.grid import read_grid
from pp_resilience.operation.network import add_operating_cost, add_operation
from pp_resilience.solver import Model, solve

_RAMP_PERCENT_PER_MIN = 0.5  # for texas2000, which has no ramps: 30% of a unit's size an hour
_PLAN_LIMIT_S = 50


def _distinct_scenarios(net: Any, count: int) -> list[list[list[int]]]:
    """All different, so that the default gains nothing by merging."""
    drawn = ppr.security_region(net, ieee118_failure_probability(net), samples=6 * count).scenarios
    scenarios = list(islice(drawn.lines_out.values(), count))
    if len(scenarios) < count:
        raise RuntimeError(f"only {len(scenarios)} distinct scenarios were drawn")
    return scenarios


def _cheapest(net: Any, scenarios: list) -> Any:
    return ppr.security_region(net, scenarios).recommend(gap=1e-6)


def _one_lp(net: Any, scenarios: list) -> float:
    """The cost of the cheapest secure dispatch, with a copy of the network for each scenario and hour."""
    grid, model = read_grid(net), Model("all scenarios")
    units, ramp = grid.units, 60 * grid.units.ramp_mw_per_min
    out = np.array([[grid.branch_mask(lines, "scenarios") for lines in history] for history in scenarios])
    demand = np.broadcast_to(grid.loads.mw, (*out.shape[:2], len(grid.loads)))
    first = add_operation(model, grid, grid.loads.mw, lower_mw=units.min_mw)
    later = add_operation(model, grid, demand, lower_mw=units.min_mw, out=out)
    for operation in (first, later):
        model.set_bounds(operation.served, grid.loads.mw, grid.loads.mw)
    model.add("first ramp", (later.output[:, 0] - first.output).between(-ramp, ramp))
    model.add("ramp", (later.output[:, 1:] - later.output[:, :-1]).between(-ramp, ramp))
    model.minimize(add_operating_cost(model, first, np.zeros(len(grid.loads))))
    return solve(model).require_optimal().objective


def against_one_lp(quick: bool = False) -> list[dict]:
    net, count = ieee118(), 5 if quick else 40
    _cheapest(net, _distinct_scenarios(net, 3))  # loads the compiled kernels
    scenarios = _distinct_scenarios(net, count)
    plan, seconds = timed(_cheapest, net, scenarios)
    cost, baseline_seconds = timed(_one_lp, net, scenarios)
    if not (plan.secure and np.isclose(plan.objective, cost, rtol=1e-5)):
        raise AssertionError(f"{plan.verdict()} One LP gives {cost}.")
    case = f"118 buses, {count} distinct scenarios, cheapest secure dispatch"
    return [
        {
            "case": case,
            "seconds": seconds,
            "baseline_seconds": baseline_seconds,
            "ratio": baseline_seconds / seconds,
        }
    ]


def _planned(case: str, net: Any, storm: Any, recourse: str, limit_s: float, **options: Any) -> dict:
    def plan_it() -> Any:
        region = ppr.security_region(net, storm, recourse, **options)
        return region.recommend(gap=0.01, time_limit_s=limit_s)

    plan, seconds = timed(plan_it)
    return {
        "case": f"{case}, {len(plan.by_scenario)} scenarios of {plan.state_row.shape[1] - 1} h, {recourse}",
        "seconds": seconds,
        "gap": plan.gap,
        "goal_gap": plan.goal_gap,
        "status": plan.status,
        "secure": plan.secure,
        "worst_shed_mwh": plan.worst_shed_mwh,
    }


def growth(quick: bool = False) -> list[dict]:
    net = ieee118()
    _cheapest(net, _distinct_scenarios(net, 3))
    counts = (3, 30) if quick else (140, 1400)
    return [
        _planned("118 buses", net, _distinct_scenarios(net, count), "per_scenario", _PLAN_LIMIT_S)
        for count in counts
    ]


def recourses(quick: bool = False) -> list[dict]:
    """Harvey on the Texas backbone, with its own ramps."""
    net = texas("texas123")
    exposure, samples = expose_as_published(net, harvey()), 5 if quick else 200
    limit_s = 10 if quick else _PLAN_LIMIT_S
    kinds = ("per_scenario", "tree", "shared")
    return [_planned("texas123, Harvey", net, exposure, kind, limit_s, samples=samples) for kind in kinds]


def real_size(quick: bool = False) -> list[dict]:
    net = texas("texas2000")
    options = {"samples": 2 if quick else 100, "ramp_percent_per_min": _RAMP_PERCENT_PER_MIN}
    return [
        _planned(f"texas2000, Harvey, {hazard}", net, exposure, "per_scenario", limit_s, **options)
        for hazard, exposure, limit_s in (
            ("tower collapse alone", expose_as_published(net, harvey()), _PLAN_LIMIT_S),
            ("default hazard", ppr.expose(net, harvey()), 10 if quick else 300),
        )
    ]


BENCHMARKS = {
    "against_one_lp": against_one_lp,
    "growth": growth,
    "texas123": recourses,
    "real_size": real_size,
}
