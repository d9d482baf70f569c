"""Better designs where the master's are misled, as they are by congestion, which its cuts understate."""

from itertools import repeat

import numpy as np

from ....solver import Deadline
from ...sampled_states import Stream
from ..benefits import Benefits, line_benefits
from ..sample import SampleProblem, Trial
from ..storms import PROBE
from . import tuning
from .greedy import greedy_passes


def search_locally(problem: SampleProblem, proposed: np.ndarray, budget: float, deadline: Deadline) -> None:
    """Take from the best design while that helps, and add to the one `proposed`. Raises `OutOfTime`."""
    for _ in range(tuning.LOCAL_ROUNDS):
        best = problem.ranked(budget)[0]
        benefits = line_benefits(
            problem.evaluator,
            best.design,
            Stream(PROBE, problem.scenarios.histories + len(problem.trials)),
            deadline.share(tuning.PROBING_TIME_SHARE),
            most_work=tuning.PROBING_WORK,
            most_histories=problem.scenarios.histories,
            until_clear=not _binds(problem, best, budget),
        )
        if _binds(problem, best, budget):
            _exchange(problem, best, benefits, budget, deadline)
        else:
            _prune(problem, best, benefits, deadline)
        if problem.ranked(budget)[0].cost > best.cost * (1 - tuning.LOCAL_PROGRESS):
            break
    _complete(problem, proposed, budget, deadline)


def _binds(problem: SampleProblem, best: Trial, budget: float) -> bool:
    return bool(problem.data.price @ best.design > tuning.BINDING_SHARE * budget)


def _prune(problem: SampleProblem, best: Trial, benefits: Benefits, deadline: Deadline) -> None:
    """Leave out the lines that clearly do not pay. If they stood in for each other, try the worse half."""
    waste = problem.data.yearly_cost - (benefits.avoided_cost + benefits.standard_error + benefits.resolution)
    lines = np.argsort(-np.nan_to_num(waste), kind="stable")[: np.count_nonzero(waste > 0)]
    for _ in range(tuning.PRUNING_TRIES):
        design = best.design & ~np.isin(np.arange(waste.size), lines)
        if not lines.size or problem.evaluate(design, deadline).cost < best.cost:
            return
        lines = lines[: lines.size // 2]


def _exchange(
    problem: SampleProblem, best: Trial, benefits: Benefits, budget: float, deadline: Deadline
) -> None:
    """Spend again the money of the lines that avoid the least for it."""
    price, lines = problem.data.price, np.flatnonzero(best.design & (problem.data.price > 0))
    lines = lines[np.argsort(benefits.avoided_cost[lines] / price[lines], kind="stable")]
    for share in tuning.EXCHANGED_SHARES:
        freed = lines[: np.searchsorted(np.cumsum(price[lines]), share * budget) + 1]
        _complete(problem, best.design & ~np.isin(np.arange(price.size), freed), budget, deadline)


def _complete(problem: SampleProblem, start: np.ndarray, budget: float, deadline: Deadline) -> None:
    samples = repeat(problem.scenarios, tuning.GREEDY_PASSES)
    for design, costs, lines in greedy_passes(problem.evaluator, samples, start, budget, deadline):
        problem.record(design, costs)
        if not lines:
            return
