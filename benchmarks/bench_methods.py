"""Each planner's default method against its plain or published one, both run to the end.

The cases are cut from the papers' systems, to a size at which the plain method finishes.
"""

from collections.abc import Callable
from typing import Any

import pp_resilience as ppr
from pp_resilience.examples import expansion, hardening, maintenance, storm_maintenance

from .common import timed


def _against(
    method: str, case: str, planner: Callable[..., Any], net: Any, study: dict[str, Any]
) -> list[dict]:
    planner(net, **study)  # loads the compiled kernels
    plan, seconds = timed(planner, net, **study)
    plain, plain_seconds = timed(planner, net, **study, method=method)
    agree = max(plan.lower_bound, plain.lower_bound) <= min(plan.objective, plain.objective) * (1 + 1e-6)
    if not (agree and plan.status == plain.status == "optimal"):
        raise AssertionError(f"The methods disagree. Default: {plan.verdict()} {method}: {plain.verdict()}")
    return [
        {
            "case": case,
            "seconds": seconds,
            "baseline_seconds": plain_seconds,
            "ratio": plain_seconds / seconds,
        }
    ]


def hardening_blocks(quick: bool = False) -> list[dict]:
    net, study = hardening.coastal_rts79(), hardening.paper_settings()
    failures, (hours, lines) = (
        hardening.typhoon_exposure(net).failure_probability,
        (2, 4) if quick else (4, 8),
    )
    study |= {
        "failure_probability": failures[failures.sum().nlargest(lines).index][9 : 9 + hours],
        "load_scale": study["load_scale"][9 : 9 + hours],
        "repair_hours": hardening.REPAIR_HOURS,
        "gap": 0.01,
    }
    return _against(
        "blocks", f"RTS-79, {hours} h, {lines} lines at risk, to 1%", ppr.plan_hardening, net, study
    )


def maintenance_extensive(quick: bool = False) -> list[dict]:
    net, hours = maintenance.maintenance_net(), 7 if quick else 14
    study = maintenance.maintenance_study(net, scenarios=1, hours=hours)
    return _against("extensive", f"RTS-79, {hours} h, one scenario", ppr.plan_maintenance, net, study)


def storm_maintenance_ccg(quick: bool = False) -> list[dict]:
    net, study = storm_maintenance.storm_maintenance_net(), storm_maintenance.storm_maintenance_arguments()
    hours = 4 if quick else 8
    study |= {
        "jobs": study["jobs"].assign(hours=hours // 4),
        "load_scale": study["load_scale"][:hours],
        "storm_load_scale": study["storm_load_scale"][10 : 10 + hours // 4],
        "attack_budget": 3,
        "splittable_buses": [],
    }
    case = f"RTS-79, {hours} + {hours // 4} h, budget 3, no splits"
    return _against("ccg", case, ppr.plan_storm_maintenance, net, study)


def expansion_benders(quick: bool = False) -> list[dict]:
    net, study = expansion.expansion_study()
    study |= {"max_outages": 1, "max_periods": 1 if quick else 12}
    return _against(
        "benders", f"30 buses, N-1, {study['max_periods']} periods", ppr.plan_expansion, net, study
    )


BENCHMARKS = {
    "hardening": hardening_blocks,
    "maintenance": maintenance_extensive,
    "storm_maintenance": storm_maintenance_ccg,
    "expansion": expansion_benders,
}
