"""`plan_hardening`."""

import copy
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from ...grid.arguments import DEFAULT_VOLL, choice
from ...grid.read import PLANNING_COST_SEGMENTS
from ...hazard import Exposure
from ...solver import check_solver
from ..search import DEFAULT_GAP, Search
from .decomposition import CutSearch, search_with_blocks
from .judge import Judge
from .outcome import build_plan
from .plan import HardeningPlan
from .problem import read_problem
from .pruning import drop_idle_lines
from .rounding import first_proposal

METHODS = ("cuts", "blocks")
_SHARE_FOR_PRUNING = 0.05


def plan_hardening(
    net: Any,
    failure_probability: Any,
    load_scale: Any = 1.0,
    max_outages: int = 2,
    threshold: float = 1e-3,
    hardening_cost: Any = 6000.0,
    repair_hours: Any = None,
    voll: Any = DEFAULT_VOLL,
    curtailment_cost: float = 1000.0,
    *,
    budget: float | None = None,
    hardening: bool | Iterable[Any] = True,
    commitment: bool = True,
    hardened_probability: Any = None,
    storm_load_scale: Any = None,
    spinning_reserve: float = 0.0,
    regulation_up: float = 0.0,
    regulation_down: float = 0.0,
    cost_segments: int = PLANNING_COST_SEGMENTS,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    solver: str = "highs",
    method: str = "cuts",
    progress: bool = False,
    executor: Executor | None = None,
) -> HardeningPlan:
    """Choose lines to harden, and commit units and their reserves, against the worst history of line failures.

    The cost is that of hardening and the schedule, plus the shedding and curtailment of the worst history
    (Yang et al., doi:10.1109/TPWRS.2024.3406712).

    failure_probability: an `Exposure`, or a table of hours by lines. It sets the number of hours.
    max_outages, threshold, repair_hours: a line can fail once, in an hour whose probability reaches `threshold`,
        and is then out for `repair_hours` (None: to the end). At most `max_outages` lines are out in any hour.
    hardening_cost: one number, or one by line. `budget` limits the sum.
    voll, curtailment_cost: per MWh of load shed, and of output lowered beyond a unit's reserve.
    hardening: False, or the lines to choose from.
    commitment: False keeps every unit in its initial state.
    hardened_probability: as `failure_probability`, for lines once hardened. By default they never fail.
    storm_load_scale: the load in the second stage, if it deviates from `load_scale`.
    spinning_reserve: required in each hour, as a share of the largest unit's output plus reserve.
    regulation_up, regulation_down: required in each hour, as shares of the load.
    method: "cuts" bounds each outage's cost by dual cuts; "blocks" copies the network for each.
    """
    search = Search("hardening", gap=gap, time_limit_s=time_limit_s, progress=progress)
    check_solver(solver)
    settings = {
        "failure_probability": _table(failure_probability),
        "load_scale": load_scale,
        "max_outages": max_outages,
        "threshold": threshold,
        "hardening_cost": hardening_cost,
        "repair_hours": repair_hours,
        "voll": voll,
        "curtailment_cost": curtailment_cost,
        "budget": budget,
        "hardening": hardening,
        "commitment": commitment,
        "hardened_probability": _table(hardened_probability),
        "storm_load_scale": storm_load_scale,
        "spinning_reserve": spinning_reserve,
        "regulation_up": regulation_up,
        "regulation_down": regulation_down,
        "cost_segments": cost_segments,
        "gap": gap,
        "time_limit_s": time_limit_s,
        "solver": solver,
        "method": choice(method, "method", METHODS),
    }
    if isinstance(hardening, Iterable) and not isinstance(hardening, str):
        settings["hardening"] = list(hardening)
    problem = read_problem(net, settings)
    settings = copy.deepcopy(
        settings | {"failure_probability": pd.DataFrame(settings["failure_probability"])}
    )
    judge = Judge(problem, search, solver, executor)
    with search:
        search.show("scheduling the intact grid")
        if start := first_proposal(problem, search, solver):
            master, first = start
            # With every line hardened there is little to price, so this plan comes at once.
            hardened = problem.threat.within_budget(problem.threat.fails_as_is.sum(axis=0))
            judge.offer(first.schedule, hardened, judge.table(first.schedule, hardened, 0))
            kept_back_s = _SHARE_FOR_PRUNING * search.remaining_s if search.remaining_s < np.inf else 0.0
            search.time_limit_s -= kept_back_s
            if method == "cuts":
                CutSearch(master, judge).run(first)
            else:
                search_with_blocks(master, judge)
            search.time_limit_s += kept_back_s
            drop_idle_lines(judge)
    return build_plan(judge, settings)


def _table(probability: Any) -> Any:
    return probability.failure_probability if isinstance(probability, Exposure) else probability
