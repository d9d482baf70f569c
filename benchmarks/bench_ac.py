"""How many states of each planner's plan hold in AC, before and after repair, and what the repair costs."""

import pp_resilience as ppr
from benchmarks.check_speed import against_runpp
from benchmarks.common import expose_as_published, harvey, texas
from benchmarks.planning_for_ac import with_and_without
from pp_resilience.examples import expansion, hardening, maintenance, security, storm_maintenance
from pp_resilience.validation import repair_ac

GAP = 0.01


def _hardening(quick):
    net = hardening.coastal_rts79()
    settings = hardening.paper_settings() | {"max_outages": 1 if quick else 2}
    return net, ppr.plan_hardening(net, hardening.typhoon_exposure(net), **settings, gap=GAP)


def _maintenance(quick):
    net = maintenance.maintenance_net()
    study = maintenance.maintenance_study(net, scenarios=2, hours=12 if quick else 48)
    return net, ppr.plan_maintenance(net, **study, gap=GAP)


def _storm_maintenance(quick):
    net, arguments = (
        storm_maintenance.storm_maintenance_net(),
        storm_maintenance.storm_maintenance_arguments(),
    )
    arguments |= {"attack_budget": 2, "splittable_buses": ()} if quick else {}
    return net, ppr.plan_storm_maintenance(net, **arguments, gap=GAP)


def _expansion(quick):
    net, arguments = expansion.expansion_study()
    return net, ppr.plan_expansion(net, **arguments, max_outages=2 if quick else 3, gap=GAP)


def _security(quick):
    net = security.ieee118()
    region = ppr.security_region(net, security.ieee118_failure_probability(net), samples=5 if quick else 50)
    return net, region.recommend(gap=GAP)


def _texas_hardening(quick, hardening=True):
    net = texas("texas123")
    exposure = expose_as_published(net, harvey(), start="2017-08-25 18:00", hours=2 if quick else 24)
    return net, ppr.plan_hardening(
        net, exposure, hardening=hardening, gap=GAP, time_limit_s=20 if quick else 180
    )


def _row(case, net, plan, **options):
    repair = repair_ac(net, plan, **options)
    row = {"case": case, "plan_gap": plan.gap}
    for when, check in (("before", repair.before), ("after", repair.after)):
        if len(check.broken_rules) and when == "before":
            raise AssertionError(f"{case}: the plan breaks its own rules.\n{check.broken_rules}")
        for name, ok in check.states.ok.groupby(
            check.states.lines_out.gt(0).map({False: "intact", True: "damaged"})
        ):
            row[f"{name}_{when}"] = f"{ok.sum()}/{len(ok)}"
    return row | {
        "no_worse_after": repair.after.no_worse,
        "broken_rules_after": len(repair.after.broken_rules),
        "cost": plan.objective,
        "extra_cost": repair.extra_cost,
        "states_shedding_more": int((repair.changes.extra_shed_mw > 0).sum()),
        "most_extra_shed_mw": repair.changes.extra_shed_mw.max(),
        "replanned": repair.replanned,
    }


def _rts_rows(case, net, plan):
    """Where a cable's charging current alone exceeds its reduced rating, only opening it helps."""
    rows = [_row(case, net, plan, replan=False)]
    if rows[0]["intact_after"].startswith("0/"):
        cables = net.line.index[net.line.type == "cs"]
        rows.append(_row(f"{case}, cables switchable", net, plan, replan=False, switchable_lines=cables))
    return rows


BENCHMARKS = {
    "against_runpp": against_runpp,
    "plan_for_ac": with_and_without,
    "hardening": lambda quick=False: [_row("hardening, RTS-79", *_hardening(quick))],
    "texas": lambda quick=False: [_row("hardening, Texas 123, Harvey", *_texas_hardening(quick))],
    "texas_unhardened": lambda quick=False: [
        _row("the same with no line hardened", *_texas_hardening(quick, hardening=False), replan=False)
    ],
    "expansion": lambda quick=False: [_row("expansion, IEEE 30", *_expansion(quick))],
    "security": lambda quick=False: [_row("secure dispatch, IEEE 118", *_security(quick))],
    "storm_maintenance": lambda quick=False: _rts_rows(
        "storm maintenance, RTS-79", *_storm_maintenance(quick)
    ),
    "maintenance": lambda quick=False: _rts_rows("maintenance, RTS-79", *_maintenance(quick)),
}
