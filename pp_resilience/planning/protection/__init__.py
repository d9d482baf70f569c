"""Lines to harden and to build at least expected cost, over sampled storms with any number of lines out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from ...grid.arguments import DEFAULT_VOLL
from ...grid.fingerprint import fingerprint
from ...grid.types import LoadScale, PerElement, SolverName, TaskExecutor
from ...hazard.exposure import FailureProbability
from ...inputs import TableSource
from ...operation.restoration import Restoration
from ...operation.sampling import resolve_seed
from ...solver import Deadline
from ..sampled_states import sample_sizes
from ..search import Search, SolveOptions
from .appraisal import appraise
from .data import read_inputs
from .measurement import Measurement, measure
from .result import ProtectionPlan
from .rounds import METHODS, Progress, solve_rounds, start_search
from .shedding import Evaluator, Shedding
from .tables import make_plan

if TYPE_CHECKING:
    from pandapower import pandapowerNet

__all__ = ["ProtectionPlan", "plan_protection"]

_FIRST_SAMPLE_WORK = 3e6  # a pass takes a few seconds
_FIRST_SAMPLES = 100, 4000  # the fewest and the most, by default
_UNSEEN_SHARE = 0.25  # of the gap asked for
_AFTER_CTRL_C_S = 5.0  # for a first measure of the plan in hand


def plan_protection(
    net: pandapowerNet,
    failure_probability: FailureProbability,
    hardening_cost: PerElement | None = None,
    hardened_probability: FailureProbability | None = None,
    candidates: TableSource | None = None,
    budget: float | None = None,
    load_scale: LoadScale = 1.0,
    repair_hours: PerElement | None = None,
    voll: PerElement = DEFAULT_VOLL,
    storms_per_year: float | None = None,
    samples: int | None = None,
    seed: int | None = 0,
    *,
    restoration: Restoration | bool | None = None,
    candidate_probability: FailureProbability | None = None,
    lifetime_years: float | None = None,
    discount_rate: float | None = None,
    tail_weight: float = 0.0,
    budgets: Sequence[float] | None = None,
    max_samples: int | None = None,
    gap: float = 0.02,
    time_limit_s: float | None = None,
    solver: SolverName = "highs",
    method: Literal["benders", "extensive"] = "benders",
    progress: bool = False,
    executor: TaskExecutor | None = None,
) -> ProtectionPlan:
    """Choose lines to harden and to build, so that their yearly cost plus that of lost load is least.

    Lines fail, are repaired and shed load as in `assess`. The plan is chosen on sampled storms and measured on others.

    Parameters
    ----------
    net : pandapowerNet
        The net. It is not changed.
    failure_probability : Exposure, DataFrame or mapping
        The exposure to a track, an ensemble or a catalogue; or hours by lines, as for `assess`.
    hardening_cost : float or values by line, optional
        What hardening a line costs, in the net's currency. Lines that a mapping leaves out cannot be hardened, and
        without it none can. For a price per km, multiply `line_length_km(net)`.
    hardened_probability : Exposure, DataFrame or mapping, optional
        How hardened lines fail. By default as the exposure's hardened curves say, and with a plain table never.
    candidates : DataFrame, list of dicts or path, optional
        A row for each line that could be built, with its `cost`, as for `plan_expansion`.
    budget : float, optional
        The most to spend on both, in the costs as given.
    load_scale : float, sequence or DataFrame, default 1
        A factor on the loads: one number, one for each hour, or a table of hours by loads.
    repair_hours : int or values by line, optional
        How long a failed line stays out. By default to the end of the storm, or as `restoration` has it.
    voll : float or values by load, default 10000
        The price of lost load per MWh.
    storms_per_year : float, optional
        Multiplies one storm's loss. By default that of a catalogue, or 1.
    samples : int, optional
        The histories in the first sample. By default from 100 to 4,000, by the size of the grid.
    seed : int or None, default 0
        One seed gives the same storms on any executor. With None, a fresh one is recorded.
    restoration : bool or Restoration, optional
        Count the loss until the last line is back, as in `assess`, but without `crews` or `switching_hours`.
    candidate_probability : Exposure, DataFrame or mapping, optional
        The exposure of `candidate_net` to the same storms, or hours by candidates. By default new lines never fail.
    lifetime_years, discount_rate : float, optional
        With these, costs are capital, and are paid off in equal yearly sums. Without, they are yearly already.
    tail_weight : float, default 0
        From 0 to 1: the weight of the mean loss in the worst 5% of storms (CVaR). The mean of all has the rest.
    budgets : sequence of float, optional
        The steps of `budget_curve`, besides 0 and the plan. By default 10, 25, 50 and 75% of the plan's investment.
    max_samples : int, optional
        Samples grow up to this while their error holds the gap open. By default 250,000, or `samples` if that is more.
    gap : float, default 0.02
        The relative gap at which a plan counts as optimal, with 95% confidence. There is no fuel in it.
    time_limit_s : float, optional
        At this limit, as at Ctrl-C, the best plan so far is returned with its bounds.
    solver : {"highs", "scip"}, default "highs"
        The MIP solver.
    method : {"benders", "extensive"}, default "benders"
        How each sample is solved: by decomposition, or as one MIP, which only small studies allow.
    progress : bool, default False
        Show a progress bar.
    executor : Executor or Dask client, optional
        Solves the sampled states. By default threads do.

    Returns
    -------
    ProtectionPlan
        The lines, what each avoids, the alternatives, the budget curve, and the cost with its bound.

    Raises
    ------
    InputError
        For an argument that cannot be used, or that would have no effect.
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
    search: Search[Progress] = Search("protection", options)
    samples, max_samples = sample_sizes(samples, max_samples)
    arguments = {
        "failure_probability": failure_probability,
        "hardening_cost": hardening_cost,
        "hardened_probability": hardened_probability,
        "candidates": candidates,
        "budget": budget,
        "load_scale": load_scale,
        "repair_hours": repair_hours,
        "voll": voll,
        "storms_per_year": storms_per_year,
        "samples": samples,
        "seed": resolve_seed(seed),
        "restoration": restoration,
        "candidate_probability": candidate_probability,
        "lifetime_years": lifetime_years,
        "discount_rate": discount_rate,
        "tail_weight": tail_weight,
        "budgets": budgets,
        "max_samples": max_samples,
    }
    inputs = read_inputs(net, arguments)
    evaluator = Evaluator(Shedding(inputs.data), executor)
    if samples is None:
        usual = np.clip(_FIRST_SAMPLE_WORK / evaluator.shedding.work_per_history, *_FIRST_SAMPLES)
        samples = min(int(usual), max_samples)
    budgets, measured, appraisal = inputs.settings["budgets"], None, None
    with search:
        measured = _search(evaluator, search, samples, max_samples)
        appraisal = appraise(evaluator, search, measured, budgets, max_samples, search.deadline)
    if appraisal is None:
        briefly = Deadline(_AFTER_CTRL_C_S)
        measured = measured or measure(evaluator, search, max_samples, briefly)
        appraisal = appraise(evaluator, search, measured, budgets, max_samples, briefly)
    return make_plan(net, fingerprint(net), inputs, search, appraisal)


def _search(evaluator: Evaluator, search: Search[Progress], samples: int, max_samples: int) -> Measurement:
    """Choose and measure; and again with more samples, if the fresh storms show losses that the sample missed."""
    start_search(evaluator, search, samples)
    solve_rounds(evaluator, search, samples, max_samples)
    while True:
        measured = measure(evaluator, search, max_samples, search.deadline)
        plan = measured.plan
        tolerance = search.gap * evaluator.shedding.at_stake(plan.design, plan.cost)
        if measured.unseen <= _UNSEEN_SHARE * tolerance:
            return measured
        if not solve_rounds(evaluator, search, plan.histories, max_samples):
            return measured
