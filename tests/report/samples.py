"""One result of every kind, for a small net whose names look like markup and formulas."""

from types import SimpleNamespace

import pandas as pd

import pp_resilience as ppr
from pp_resilience.planning.expansion import double_corridors
from pp_resilience.planning.worth import worth
from pp_resilience.validation import repair_ac
from tests.grid.nets import random_net

ODD_NAMES = (
    "</script><script>window.ran=1</script>",
    '"><img src=x onerror="window.ran=1">',
    r"$\frac{$ {{ 7*7 }} &amp;",
    "深圳\x00\n<b>'",
)


def odd_net():
    net = random_net(3)
    net.name = ODD_NAMES[0]
    for table in (net.bus, net.line, net.gen):
        table["name"] = [ODD_NAMES[row % len(ODD_NAMES)] for row in range(len(table))]
    net.gen["ramp_mw_per_min"] = 0.5
    net.gen["p_mw"] = net.load.p_mw.sum() / len(net.gen)
    return net


def storm(lon=114.2, lat=22.0):
    return ppr.batts_track(
        lon=lon, lat=lat, heading_deg=330, speed_km_per_h=30, pressure_drop_hpa=70, hours=5, name=ODD_NAMES[1]
    )


def make_samples():
    net = odd_net()
    lines, (first, second, _) = net.line.index.tolist(), net.gen.index
    exposure = ppr.expose(net, storm(), hours=4)
    hardening = ppr.plan_hardening(net, exposure, max_outages=2, hardening_cost=500.0, budget=1000.0)
    jobs = pd.DataFrame({"line": lines[:2], "hours": [2, 1]}, [ODD_NAMES[2], "b"])
    region = ppr.security_region(net, {"calm": [[], []], ODD_NAMES[2]: [[], lines[:1]]})
    at_load = net.line.index[(net.line[["from_bus", "to_bus"]] == net.load.bus.iloc[0]).any(axis=1)]
    empty_region = ppr.security_region(net, {ODD_NAMES[1]: [lines], "one bus": [at_load.tolist()]})
    dispatch = ppr.dispatch(net, lines_out=lines[:3])
    repair = repair_ac(net, dispatch)
    results = {
        "exposure": exposure,
        "fit": ppr.fit_fragility(net, pd.DataFrame({"storm": storm().name, "line": lines[:3]}), storm()),
        "assessment": ppr.assess(net, exposure, samples=40),
        "protection": ppr.plan_protection(
            net,
            exposure,
            500.0,
            None,
            double_corridors(net, cost_per_ohm=10.0),
            samples=20,
            max_samples=60,
            gap=0.2,
        ),
        "commitment": ppr.plan_commitment(net, exposure, samples=20, max_samples=60, gap=0.2),
        "hardening": hardening,
        "worth": worth(net, hardening, samples=40),
        "maintenance": ppr.plan_maintenance(net, jobs, [1.0, 0.6, 0.5, 1.0]),
        "storm_maintenance": ppr.plan_storm_maintenance(net, jobs, [0.7] * 3, [1.0] * 2, attack_budget=2),
        "expansion": ppr.plan_expansion(
            net,
            double_corridors(net, cost_per_ohm=10.0),
            0.1 * exposure.outage_probability()[-1:],
            max_outages=2,
        ),
        "dispatch": dispatch,
        "secure": region.recommend(),
        "insecure": empty_region.recommend(),
        "check": empty_region.check(),
        "projection": region.project(first, second),
        "empty_projection": empty_region.project(first, second),
        "ranges": region.unit_ranges(),
        "obstacles": empty_region.obstacles(),
        "no_obstacles": region.obstacles(),
        "scenarios": region.scenarios,
        "ac": repair.before,
        "repair": repair,
    }
    return SimpleNamespace(net=net, results=results, **results)
