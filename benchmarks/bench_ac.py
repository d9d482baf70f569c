"""How many states of each planner's plan hold in AC, before and after repair, and what the repair costs."""

import time
from functools import partial

import pp_resilience as ppr

from . import ac_cases
from .check_speed import against_runpp
from .planning_for_ac import with_and_without


def row_of(case, net, plan, **options):
    started = time.process_time()
    repair = ppr.repair_ac(net, plan, replan=False, **options)
    row = {"case": case, "plan_gap": plan.gap, "cpu_seconds": time.process_time() - started}
    if len(repair.before.broken_rules):
        raise AssertionError(f"{case}: the plan breaks its own rules.\n{repair.before.broken_rules}")
    for when, check in (("before", repair.before), ("after", repair.after)):
        is_damaged = check.states.lines_out > 0
        for name, ok in check.states.ok.groupby(is_damaged.map({False: "intact", True: "damaged"})):
            row[f"{name}_{when}"] = f"{ok.sum()}/{len(ok)}"
    return row | {
        "beyond_dispatch": int(repair.after.states.beyond_dispatch.sum()),
        "broken_rules_after": len(repair.after.broken_rules),
        "cost": repair.plan.objective - repair.extra_cost,
        "extra_cost": repair.extra_cost,
        "states_shedding_more": int((repair.changes.extra_shed_mw > 0).sum()),
        "most_extra_shed_mw": repair.changes.extra_shed_mw.max(),
    }


def repaired(case, quick=False):
    """Where a cable's charging current alone exceeds its reduced rating, only opening it helps."""
    net, plan = case(quick)
    rows = [row_of(case.__name__, net, plan)]
    if rows[0]["intact_after"].startswith("0/"):
        cables = net.line.index[net.line.type == "cs"]
        rows.append(row_of("the same, cables switchable", net, plan, switchable_lines=cables))
    return rows


BENCHMARKS = {"against_runpp": against_runpp, "plan_for_ac": with_and_without} | {
    case.__name__: partial(repaired, case) for case in ac_cases.CASES
}
