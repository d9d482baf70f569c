"""Small random studies in which hardening, reserve and commitment all compete."""

import numpy as np
import pandas as pd

from tests.grid.nets import random_net

HOURS = 4


def study(seed, *, slow_units=False):
    rng = np.random.default_rng(seed)
    net = random_net(seed, buses=5, extra_lines=1)
    net.line["max_i_ka"] *= 1.2
    gen = net.gen
    gen["min_p_mw"] = (gen.max_p_mw * rng.uniform(0.05, 0.25, 3)).round()
    gen["startup_cost"], gen["reserve_cost"] = rng.integers(0, 400, 3), rng.choice([0, 3, 8], 3)
    net.poly_cost["cp0_eur"] = rng.integers(0, 400, 3)
    if slow_units:
        gen["ramp_mw_per_min"], gen["shutdown_cost"] = rng.uniform(0.7, 3, 3), rng.integers(0, 100, 3)
        gen["min_up_h"], gen["min_down_h"] = rng.integers(1, 4, 3), rng.integers(1, 6, 3)
        gen["initially_on"] = [True, True, False]
    lines = _busiest_lines(net)
    settings = {
        "failure_probability": pd.DataFrame(
            rng.choice([1e-4, 0.02], (HOURS, 3), p=[0.4, 0.6]), columns=lines
        ),
        "load_scale": rng.uniform(0.4, 1.0, HOURS),
        "max_outages": 2,
        "hardening_cost": dict(zip(lines.tolist(), (10 ** rng.uniform(2.5, 4.7, 3)).round(), strict=True)),
        "voll": 400.0,
        "curtailment_cost": 100.0,
    }
    return net, settings


def study_with_all_lines_at_risk(seed):
    """Cheap hardening and up to three outages, so that many cuts hold a hardened line."""
    rng = np.random.default_rng(seed)
    net, settings = study(seed, slow_units=rng.random() < 0.5)
    lines = net.line.index
    return net, settings | {
        "failure_probability": pd.DataFrame(
            rng.choice([1e-4, 1e-3], (3, len(lines)), p=[0.5, 0.5]), columns=lines
        ),
        "load_scale": settings["load_scale"][:3],
        "hardening_cost": dict(
            zip(lines.tolist(), (10 ** rng.uniform(1.8, 3.8, len(lines))).round(), strict=True)
        ),
        "max_outages": int(rng.integers(1, 4)),
        "repair_hours": [None, 1, 2][rng.integers(3)],
    }


def _busiest_lines(net):
    """Three lines at the buses that lack their own units."""
    lacking = net.load.groupby("bus").p_mw.sum().drop(net.gen.bus, errors="ignore")
    at_stake = sum(net.line[end].map(lacking).fillna(0) for end in ("from_bus", "to_bus"))
    return at_stake.nlargest(3).index


def _plain(net, settings, rng):
    return {}


def _repair(net, settings, rng):
    lines = settings["failure_probability"].columns
    durations = dict.fromkeys(net.line.index, 1) | dict(zip(lines, rng.integers(1, 4, 3), strict=True))
    return {"repair_hours": durations, "max_outages": int(rng.integers(1, 4))}


def _budget(net, settings, rng):
    return {
        "budget": float(np.median(list(settings["hardening_cost"].values()))),
        "voll": rng.uniform(200, 900, 3),
    }


def _few_lines(net, settings, rng):
    return {"hardening": settings["failure_probability"].columns[:1].tolist(), "repair_hours": 2}


def _fails_when_hardened(net, settings, rng):
    after = settings["failure_probability"] * 0 + rng.choice([0, 0.01], (HOURS, 3), p=[0.7, 0.3])
    return {"hardened_probability": after, "repair_hours": [None, 1, 2][rng.integers(3)]}


def _reserves(net, settings, rng):
    return {"spinning_reserve": 0.2, "regulation_up": 0.03, "regulation_down": 0.02}


def _load_deviates(net, settings, rng):
    return {"storm_load_scale": settings["load_scale"] * rng.uniform(0.8, 1.2, HOURS), "repair_hours": 2}


def _unit_history(net, settings, rng):
    net.gen["initially_on"] = [True, True, False]
    net.gen["remaining_up_h"], net.gen["remaining_down_h"] = [3, 2, 0], 1
    net.gen["startup_ramp_mw"], net.gen["shutdown_ramp_mw"] = net.gen.min_p_mw + 5, net.gen.min_p_mw + 10
    return {}


def _neither(net, settings, rng):
    net.gen["initially_on"] = True
    return {"hardening": False, "commitment": False, "repair_hours": 1}


VARIANTS = {
    function.__name__[1:]: function
    for function in (
        _plain,
        _repair,
        _budget,
        _few_lines,
        _fails_when_hardened,
        _reserves,
        _load_deviates,
        _unit_history,
        _neither,
    )
}


def varied_study(variant, seed):
    net, settings = study(seed, slow_units=seed % 2 == 1)
    return net, settings | VARIANTS[variant](net, settings, np.random.default_rng(seed + 1000))
