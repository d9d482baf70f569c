"""Commitment beside the storm-blind schedule, flat reserves and `plan_hardening`, on storms that none has seen.

The Texas grids go through the command `prepare` with its defaults, from Harvey's official forecast 48 h ahead.
"""

import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import pp_resilience as ppr
from pp_resilience.examples import hardening as example
from pp_resilience.grid import read_grid
from pp_resilience.operation.statistics import standard_error
from pp_resilience.planning.commitment.data import read_outages, read_schedule_data
from pp_resilience.planning.commitment.estimates import Estimator
from pp_resilience.planning.commitment.fast.blind import schedule_intact_grid
from pp_resilience.planning.commitment.recourse import Recourse, SecondStage
from pp_resilience.planning.commitment.rounds import Progress, choose_start
from pp_resilience.planning.commitment.storms import FRESH, Storms
from pp_resilience.planning.sampled_states import Stream
from pp_resilience.planning.unit_commitment.result import plan_schedule
from pp_resilience.solver import Deadline

from .common import data, texas, timed
from .official_forecasts import official_forecast

_FLAT_SHARES = (0.05, 0.1, 0.2)
_HARDENING_LIMIT_S = 300


def beside_others(net: Any, plan: Any, samples: int, quick: bool) -> list[dict[str, Any]]:
    settings = plan.settings
    shared = {
        name: settings[name] for name in ("failure_probability", "load_scale", "voll", "curtailment_cost")
    }
    robust = ppr.plan_hardening(
        net, **shared, hardening=False, time_limit_s=10 if quick else _HARDENING_LIMIT_S
    )
    grid = read_grid(net, cost_segments=settings["cost_segments"])
    study = read_schedule_data(net, grid, len(plan.commitment), settings)
    recourse = Recourse(SecondStage(study), None)
    schedules = {"plan": plan_schedule(study, plan)}
    for share in (0.0, *_FLAT_SHARES):
        flat, factors = replace(study, reserve_share=share), recourse.stage.redispatch.factors
        found = schedule_intact_grid(flat, factors, "highs", 1e-3, Deadline(), Deadline(1 if quick else 20))
        schedules[f"flat reserve, {share:.0%}" if share else "storm-blind"] = found.schedule
    schedules[f"plan_hardening, gap {robust.gap:.1%}"] = plan_schedule(study, robust)
    storms = Storms.of(grid, read_outages(net, grid, settings), settings, settings["seed"] + 1)
    judge = Progress(study, Estimator(recourse, storms), schedules["plan"])
    choose_start(judge, [], samples, Deadline())  # for its importance sampling
    terms, estimates = judge.compare(list(schedules.values()), Stream(FRESH), samples, Deadline())
    return [
        {
            "schedule": name,
            "schedule_cost": judge.first_stage_cost(schedule),
            "mwh": estimate.mean(estimate.shed_mwh),
            "total_cost": own.mean(),
            "over_plan": (own - terms[0]).mean(),
            "its_error": standard_error(own - terms[0]),
        }
        for (name, schedule), own, estimate in zip(schedules.items(), terms, estimates, strict=True)
    ]


def _with_proof(rows: list[dict[str, Any]], plan: Any, **more: Any) -> list[dict[str, Any]]:
    return [rows[0] | {"gap": plan.gap, "storm_gap": plan.storm_gap, "status": plan.status} | more, *rows[1:]]


def rts79(quick: bool = False) -> list[dict[str, Any]]:
    net, paper = example.coastal_rts79(), example.paper_settings()
    options = {name: paper[name] for name in ("load_scale", "voll", "curtailment_cost") if name in paper}
    options |= {"restoration": True, "time_limit_s": 10 if quick else None}
    plan, seconds = timed(ppr.plan_commitment, net, ppr.expose(net, example.typhoon()), **options)
    return _with_proof(beside_others(net, plan, 100 if quick else 20_000, quick), plan, seconds=seconds)


def _prepared(name: str, samples: int, quick: bool) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        track, out = official_forecast("Harvey", 48), Path(folder)
        track.table.assign(cycle=track.cycle).to_csv(out / "forecast.csv")
        command = [sys.executable, "-m", "pp_resilience.cli", "prepare", data("grids", f"{name}.json")]
        command += [
            out / "forecast.csv",
            "--out",
            out,
            *["--members", "3", "--time-limit", "10", "--no-ac"] * quick,
        ]
        _, seconds = timed(subprocess.run, command, check=True, stdout=sys.stderr)
        plan = ppr.load(out / "plan.ppr")
    memory_gb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (
        2**30 if sys.platform == "darwin" else 2**20
    )
    rows = beside_others(texas(name), plan, 32 if quick else samples, quick)
    return _with_proof(
        rows, plan, seconds=seconds, planning_s=plan.bounds.seconds.iloc[-1], memory_gb=memory_gb
    )


BENCHMARKS = {
    "rts79": rts79,
    "texas123": lambda quick=False: _prepared("texas123", 5000, quick),
    "texas2000": lambda quick=False: _prepared("texas2000", 1000, quick),
}
