"""What `plan_for_ac` leaves to the repair, beside the DC plan. All are hardening plans for a summer weekday."""

import time
import warnings

import pp_resilience as ppr
from benchmarks.common import data, expose_as_published, harvey, texas
from pp_resilience.examples import hardening


def _rts79(hours):
    net = hardening.coastal_rts79()
    return net, hardening.typhoon_exposure(net).failure_probability.iloc[:hours], hardening.paper_settings()


def _rts_gmlc(hours):
    """The grid lies in a desert, so a made-up hurricane crosses it as if at sea."""
    with warnings.catch_warnings(action="ignore"):
        net = ppr.read_net(data("grids", "rts_gmlc", "RTS_GMLC.m"))
        net = ppr.attach_geodata(net, buses=data("grids", "rts_gmlc", "bus.csv"))
    return net, expose_as_published(net, ppr.batts_track(-114.5, 32.0, 340, 20, 60, 24), hours=hours), {}


def _texas123(hours):
    net = texas("texas123")
    return net, expose_as_published(net, harvey(), start="2017-08-25 18:00", hours=hours), {}


def rows(case, net, plan) -> list[dict]:
    started = time.process_time()
    for_ac = ppr.plan_for_ac(net, plan)
    seconds = time.process_time() - started
    return [
        _row(case, "DC", net, plan),
        _row(case, "plan_for_ac", net, for_ac) | {"planning_seconds": seconds},
    ]


def _row(case, kind, net, plan) -> dict:
    repair = ppr.repair_ac(net, plan, replan=False)
    changes = repair.changes
    return {
        "case": case,
        "plan": kind,
        "gap": plan.gap,
        "cost": plan.objective,
        "cost_in_ac": repair.plan.objective,
        "extra_percent": 100 * repair.extra_cost / plan.objective,
        "hold_before": repair.before.states.ok.sum(),
        "hold_after": repair.after.states.ok.sum(),
        "unit_hours_started": changes.units_started.loc["intact"].sum(),
        "mean_moved_mw": (changes.raised_mw + changes.lowered_mw).mean(),
        "most_extra_shed_mw": changes.extra_shed_mw.max(),
    }


def with_and_without(quick=False) -> list[dict]:
    hours = 3 if quick else hardening.HOURS
    day = {"load_scale": hardening.paper_settings()["load_scale"][:hours]}
    found = []
    for case, study in (("RTS-79", _rts79), ("RTS-GMLC", _rts_gmlc), ("Texas 123", _texas123)):
        net, storm, settings = study(hours)
        found += rows(
            case, net, ppr.plan_hardening(net, storm, **(settings | day), gap=0.01, time_limit_s=200)
        )
    return found
