"""Protection beside doing nothing, a greedy rule and `plan_hardening`, and against its extensive form.

The hazard is the default, and the loss is counted until the last line is back. Prices are yearly, and assumed.
"""

import copy
import time
import warnings
from functools import partial
from typing import Any

import numpy as np

import pp_resilience as ppr
from pp_resilience.operation.statistics import standard_error
from pp_resilience.planning.protection.data import read_inputs
from pp_resilience.planning.protection.estimates import estimate_costs
from pp_resilience.planning.protection.shedding import Evaluator, Shedding
from pp_resilience.planning.protection.storms import FRESH
from pp_resilience.planning.sampled_states import Stream
from pp_resilience.solver import Deadline

from .common import data, harvey, texas, timed

_HARDENING_PER_KM, _BUILDING_PER_KM, _VOLL = 2000.0, 20_000.0, 10_000.0
_GREEDY_ROUNDS = 3
_HARDENING_LIMIT_S = 300


def _ike() -> Any:
    return ppr.read_track(data("more_storms", "bal092008.dat"))


def _atlantic() -> Any:
    return ppr.read_catalogue(data("catalogues", "hurdat2_atlantic.txt.gz"))


def _maysak() -> Any:
    return ppr.read_track(data("storms", "bst_2015-2021.txt"), "Maysak 2020")


def _grid(name: str) -> Any:
    if name != "kpg193":
        return texas(name)
    with warnings.catch_warnings(action="ignore"):
        net = ppr.read_net(data("grids", "kpg193", "KPG193_ver1_5.m"))
        return ppr.attach_geodata(net, buses=data("grids", "kpg193", "bus_location.csv"))


def _greedy_from_assess(net: Any, storm: Any, price: Any, budget: float, samples: int) -> list[Any]:
    """Harden the lines whose part in the loss costs more than they do, the best ratio first, and assess again."""
    net = copy.deepcopy(net)
    net.line["hardened"] = False
    for seed in range(_GREEDY_ROUNDS):
        risk = ppr.assess(net, ppr.expose(net, storm), samples=samples, seed=seed, restoration=True)
        ratio = risk.lines.energy_not_served_mwh * _VOLL * (risk.storms_per_year or 1.0) / price
        for line in ratio[(ratio > 1) & ~net.line.hardened].sort_values(ascending=False).index:
            if price[net.line.hardened].sum() + price[line] <= budget:
                net.line.loc[line, "hardened"] = True
    return net.line.index[net.line.hardened].tolist()


def _judged(net: Any, plan: Any, choices: dict[str, list[Any]], samples: int) -> list[dict[str, Any]]:
    """All choices on the same histories, which none of them has seen."""
    study = read_inputs(net, plan.settings | {"seed": plan.settings["seed"] + 1}).data
    designs = [study.grid.lines.isin(lines) for lines in choices.values()]
    estimates = estimate_costs(Evaluator(Shedding(study), None), designs, Stream(FRESH), samples, Deadline())
    return [
        {
            "choice": choice,
            "lines": len(lines),
            "spent": study.price @ each.design,
            "mwh": each.energy_mwh,
            "total_cost": each.cost,
            "over_plan": each.cost - estimates[0].cost,
            "its_error": standard_error(each.terms - estimates[0].terms),
        }
        for (choice, lines), each in zip(choices.items(), estimates, strict=True)
    ]


def beside_others(
    grid: str,
    read_storm: Any,
    limit_s: float,
    greedy_samples: int,
    fresh_samples: int,
    *,
    builds: bool = False,
    budget: float = np.inf,
    quick: bool = False,
) -> list[dict[str, Any]]:
    net, storm = _grid(grid), read_storm()
    exposure, price = ppr.expose(net, storm), _HARDENING_PER_KM * ppr.line_length_km(net)
    options: dict[str, Any] = {"budget": budget, "restoration": True}
    if builds:
        candidates = ppr.double_corridors(net, exposure, cost_per_km=_BUILDING_PER_KM, min_probability=0)
        new = ppr.expose(ppr.candidate_net(net, candidates), storm)
        options |= {"candidates": candidates, "candidate_probability": new}
    if quick:
        limit_s, greedy_samples, fresh_samples = 10, 2, 32
    started = time.process_time()
    plan, seconds = timed(ppr.plan_protection, net, exposure, price, **options, time_limit_s=limit_s)
    start = plan.alternatives.loc["greedy"]
    own = {
        "seconds": seconds,
        "cpu_seconds": time.process_time() - started,
        "gap": plan.gap,
        "status": plan.status,
        "built": len(plan.built),
        "start_over_plan": start.extra_cost / (plan.objective or 1.0),
    }
    print(plan.summary(), own, sep="\n", flush=True)
    robust = ppr.plan_hardening(
        net,
        exposure,
        hardening_cost=price,
        budget=budget,
        gap=0.01,
        time_limit_s=10 if quick else _HARDENING_LIMIT_S,
    )
    choices = {
        "plan_protection": plan.investments.index.tolist(),
        "nothing": [],
        "greedy, from assess": _greedy_from_assess(net, storm, price, budget, greedy_samples),
        "plan_hardening": robust.hardened,
    }
    rows = _judged(net, plan, choices, fresh_samples)
    rows[0] |= own
    rows[-1] |= {"gap": robust.gap, "status": robust.status, "seconds": robust.bounds.seconds.iloc[-1]}
    return rows


def against_extensive(quick: bool = False) -> list[dict[str, Any]]:
    """One sample of Ike on texas123, small enough for the extensive form to finish."""
    net = texas("texas123")
    exposure, price = ppr.expose(net, _ike()), _HARDENING_PER_KM * ppr.line_length_km(net)
    rows = []
    ppr.plan_protection(net, exposure, price, samples=8, max_samples=8)  # loads the compiled kernels
    for samples in (4,) if quick else (20, 60):
        options = {"samples": samples, "max_samples": samples, "restoration": True, "budgets": []}
        plan, seconds = timed(ppr.plan_protection, net, exposure, price, **options)
        whole, whole_seconds = timed(ppr.plan_protection, net, exposure, price, **options, method="extensive")
        first, whole_first = plan.bounds.iloc[0], whole.bounds.iloc[0]
        if (
            max(first.lower_bound, whole_first.lower_bound)
            > min(first.upper_bound, whole_first.upper_bound) * 1.000001
        ):
            raise AssertionError(f"The methods disagree on their sample:\n{plan.bounds}\n{whole.bounds}")
        rows.append(
            {
                "samples": samples,
                "seconds": seconds,
                "sample_bound": first.lower_bound,
                "extensive_seconds": whole_seconds,
                "extensive_bound": whole_first.lower_bound,
                "ratio": whole_seconds / seconds,
            }
        )
    return rows


BENCHMARKS = {
    "harvey_texas2000": partial(beside_others, "texas2000", harvey, 300, 200, 4000),
    "ike_texas2000": partial(beside_others, "texas2000", _ike, 900, 40, 1000),
    "harvey_texas123": partial(beside_others, "texas123", harvey, 300, 2000, 50_000, builds=True),
    "catalogue_texas123": partial(beside_others, "texas123", _atlantic, 900, 2000, 50_000),
    "maysak_kpg193": partial(beside_others, "kpg193", _maysak, 300, 1000, 30_000),
    "ike_texas123": partial(beside_others, "texas123", _ike, 300, 1000, 20_000, builds=True),
    "budget_texas2000": partial(beside_others, "texas2000", harvey, 300, 200, 4000, budget=1e6),
    "against_extensive": against_extensive,
}
