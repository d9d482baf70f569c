"""Line hardening and unit commitment against the worst history of failures."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

from ...grid import read_grid
from ...grid.arguments import DEFAULT_VOLL, whole_number
from ...grid.read import PLANNING_COST_SEGMENTS
from ...grid.types import HourlyTable, Label, LoadScale, PerElement, SolverName, TaskExecutor
from ...hazard.exposure import FailureProbability
from ..search import DEFAULT_GAP, Search, SolveOptions
from .data import plain_arguments, read_hardening
from .decision import HardeningDecision
from .fast.decomposition import BendersSearch
from .fast.fallback import fall_back
from .fast.heuristics import drop_idle_lines, first_schedule
from .fast.subproblem import WorstHistorySubproblem
from .fast.ties import prefer_own_dispatch
from .fast.tuning import SHARE_FOR_PRUNING
from .reference import solve_by_ccg
from .result import HardeningPlan, make_plan, worst_hours_table

if TYPE_CHECKING:
    from pandapower import pandapowerNet

__all__ = ["HardeningPlan", "plan_hardening", "worst_hours_table"]

METHODS = ("cuts", "blocks")


def plan_hardening(
    net: pandapowerNet,
    failure_probability: FailureProbability,
    load_scale: LoadScale = 1.0,
    max_outages: int = 2,
    threshold: float = 1e-3,
    hardening_cost: PerElement = 6000.0,
    repair_hours: PerElement | None = None,
    voll: PerElement = DEFAULT_VOLL,
    curtailment_cost: float = 1000.0,
    *,
    budget: float | None = None,
    hardening: bool | Iterable[Label] = True,
    commitment: bool = True,
    must_run: HourlyTable | None = None,
    hardened_probability: FailureProbability | None = None,
    storm_load_scale: LoadScale | None = None,
    spinning_reserve: float = 0.0,
    regulation_up: float = 0.0,
    regulation_down: float = 0.0,
    cost_segments: int = PLANNING_COST_SEGMENTS,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    solver: SolverName = "highs",
    method: Literal["cuts", "blocks"] = "cuts",
    progress: bool = False,
    executor: TaskExecutor | None = None,
) -> HardeningPlan:
    """Choose lines to harden, and commit units and their reserves, against the worst history of line failures.

    The cost is that of hardening and the schedule, plus the shedding and curtailment of the worst history: the
    two-stage robust model of Yang et al. (doi:10.1109/TPWRS.2024.3406712). Lines are given by label or name.

    Parameters
    ----------
    net : pandapowerNet
        The grid. It is not changed.
    failure_probability : Exposure or table of hours by lines
        The probability that a line fails in each hour. It sets the number of hours.
    load_scale : float, value per hour, or table of hours by loads, default 1
        A factor on `net.load`.
    max_outages : int, default 2
        The most lines that are out in any one hour.
    threshold : float, default 0.001
        A line can fail, once, in an hour in which its probability reaches this and is not 0.
    hardening_cost : float or values by line, default 6000
        In the net's currency.
    repair_hours : int or values by line, optional
        Hours for which a failed line stays out. By default it stays out to the end.
    voll : float or values by load, default 10000
        Price per MWh of load shed.
    curtailment_cost : float, default 1000
        Price per MWh by which a unit is lowered beyond its reserve.
    budget : float, optional
        The most to spend on hardening. Refused with `hardening=False`.
    hardening : bool or list of lines, default True
        False hardens nothing. A list names the lines to choose from.
    commitment : bool, default True
        False keeps every unit in its initial state. Outputs and reserves are still chosen.
    must_run : table of hours by units, optional
        True where a unit must be on, as for voltage support. Columns are pairs such as ``("gen", 3)``.
    hardened_probability : Exposure or table of hours by lines, optional
        As `failure_probability`, for lines once hardened. By default they never fail. Refused with
        `hardening=False`.
    storm_load_scale : as `load_scale`, optional
        The load in the second stage, if it deviates from `load_scale`.
    spinning_reserve : float, default 0
        Required in each hour, as a share of the largest output plus reserve of one unit.
    regulation_up, regulation_down : float, default 0
        Required in each hour, as shares of the load.
    cost_segments : int, default 4
        Straight pieces for each quadratic cost.
    gap : float, default 0.001
        Share of the whole cost, fuel included, to which the optimum is proven.
    time_limit_s : float, optional
        At this limit the best plan so far is returned, with true bounds.
    solver : {"highs", "scip"}, default "highs"
        For the MIPs.
    method : {"cuts", "blocks"}, default "cuts"
        "blocks" is the paper's column-and-constraint generation, with a copy of the network for each contingency.
        "cuts" has Benders cuts in their place, and is far faster.
    progress : bool, default False
        Show the bounds during the search.
    executor : concurrent.futures.Executor or Dask client, optional
        Spreads the contingencies over processes or a cluster.

    Returns
    -------
    HardeningPlan

    Raises
    ------
    InputError
        If an argument or the net cannot be used.
    InfeasibleError
        If the intact grid has no schedule, even with load shed.
    SolverError
        If no schedule is found within 10 s after the time limit.
    """
    options = SolveOptions.checked(
        gap=gap,
        time_limit_s=time_limit_s,
        solver=solver,
        method=method,
        progress=progress,
        executor=executor,
        methods=METHODS,
    )
    search: Search[HardeningDecision] = Search("hardening", options)
    grid = read_grid(net, cost_segments=whole_number(cost_segments, "cost_segments", at_least=1))
    arguments = plain_arguments(
        grid,
        {
            "failure_probability": failure_probability,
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
            "must_run": must_run,
            "hardened_probability": hardened_probability,
            "storm_load_scale": storm_load_scale,
            "spinning_reserve": spinning_reserve,
            "regulation_up": regulation_up,
            "regulation_down": regulation_down,
            "cost_segments": cost_segments,
        },
    )
    data = read_hardening(net, grid, arguments)
    subproblem = WorstHistorySubproblem(data, search)
    with search:
        # Either method gets a first incumbent at once, so that a time limit leaves a plan (the start of eq. 35).
        master, start = first_schedule(subproblem, search)
        hardened = data.uncertainty.fullest_hardening()
        subproblem.offer(start.schedule, hardened, subproblem.table(start.schedule, hardened, size=0))
        with search.until(search.deadline.share(1 - SHARE_FOR_PRUNING)):
            if method == "cuts":
                BendersSearch(master, subproblem, search).run(start)
            else:
                first = search.incumbent
                try:
                    solve_by_ccg(data, search, shedding=master.shedding)
                finally:
                    subproblem.has_priced_rival = search.incumbent is not first
        drop_idle_lines(subproblem, search)
        if not search.deadline.expired and search.require_incumbent().unproven == 0:
            subproblem.has_priced_rival = True
        prefer_own_dispatch(subproblem, search)
    if search.incumbent is not None and not subproblem.has_priced_rival:
        fall_back(subproblem, search, start.schedule)
    return make_plan(data, search, arguments)
