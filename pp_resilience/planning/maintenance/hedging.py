"""Progressive hedging: each scenario plans alone, and prices on its working hours draw the plans together.

The multipliers have a weighted sum of 0, so without the proximal term the scenarios' optima add up to a lower
bound. On binaries that term is linear. It is a heuristic: agreement proves nothing, only the bound does.
"""

import time
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from ...parallel import run_tasks
from ..schedule import Jobs
from ..search import Search
from .prices import Prices
from .pricing import price_exactly, search_by_pricing
from .study import Study

_PATIENCE = 8  # iterations without agreement before one more job is fixed


@dataclass(frozen=True)
class _Subproblem:
    scenario: int
    prices: Prices | None  # what the scenario learnt in earlier iterations
    priced: Jobs  # with the multipliers in their costs
    drawn: Jobs | None  # with the proximal term and the fixed jobs too
    fallback: np.ndarray
    gap: float
    deadline: float


@dataclass(frozen=True)
class _Answer:
    prices: Prices
    bound: float
    starts: np.ndarray


def search_by_hedging(prices: Prices, search: Search, executor: Executor | None) -> None:
    """Needs a first plan in `search`. Ends when the scenarios agree, which fixing jobs brings about."""
    study, jobs, weights = prices.study, prices.study.jobs, prices.study.weights
    multipliers = np.zeros((len(weights), len(jobs), jobs.hours))
    learnt: list[Prices | None] = [None] * len(weights)
    proximal, penalty = None, None
    fixed = np.zeros(len(jobs), bool)
    seen: list[bytes] = []
    while not search.done:
        tasks = [
            _subproblem(jobs, scenario, learnt[scenario], multiplier, proximal, fixed, search)
            for scenario, multiplier in enumerate(multipliers)
        ]
        answers = list(run_tasks(_solve_scenario, study, tasks, executor=executor))
        learnt, starts = (
            [answer.prices for answer in answers],
            np.array([answer.starts for answer in answers]),
        )
        search.prove(
            sum(weight * answer.bound for weight, answer in zip(weights, answers, strict=True) if weight)
        )
        working = np.array([jobs.working(row).T for row in starts], float)
        mean = np.tensordot(weights, working, 1)
        price_exactly(prices, jobs, starts[np.abs(working - mean).sum(axis=(1, 2)).argmin()], search)
        search.end_iteration()
        disputed = np.ptp(starts[weights > 0], axis=0) > 0
        if not disputed.any():
            return
        penalty = _penalty(answers, jobs, working) if penalty is None else penalty
        multipliers += penalty * (working - mean)
        proximal = penalty * (0.5 - mean)
        # Slow drift repeats a pattern too, so only a return after a change counts as a cycle.
        pattern = starts.tobytes()
        if (pattern in seen and pattern != seen[-1]) or len(seen) >= _PATIENCE:
            dissent = (mean * (1 - mean)).sum(axis=1) / jobs.duration_h
            fixed[np.argmin(np.where(disputed, dissent, np.inf))], seen = True, []
        else:
            seen.append(pattern)


def _subproblem(
    jobs: Jobs,
    scenario: int,
    learnt: Prices | None,
    multiplier: np.ndarray,
    proximal: np.ndarray | None,
    fixed: np.ndarray,
    search: Search,
) -> _Subproblem:
    """Fixed jobs take their starts from the best plan, so a schedule that suits all scenarios remains."""
    best, priced, drawn = (
        search.best.starts,
        replace(jobs, cost_per_hour=jobs.cost_per_hour + multiplier),
        None,
    )
    if proximal is not None:
        drawn = replace(
            priced,
            cost_per_hour=priced.cost_per_hour + proximal,
            earliest=np.where(fixed, best, jobs.earliest),
            latest=np.where(fixed, best + jobs.duration_h - 1, jobs.latest),
        )
    return _Subproblem(
        scenario, learnt, priced, drawn, best, search.gap / 4, time.time() + search.remaining_s
    )


def _solve_scenario(study: Study, task: _Subproblem) -> _Answer:
    prices = task.prices or Prices(study.scenario(task.scenario), spread=False)

    def solve(jobs: Jobs) -> Search:
        time_limit_s = max(task.deadline - time.time(), 0.0)
        search = Search(
            "scenario",
            gap=task.gap,
            time_limit_s=time_limit_s if np.isfinite(time_limit_s) else None,
            progress=False,
        )
        search_by_pricing(prices, jobs, search)
        return search

    bounding = solve(task.priced)
    best = (bounding if task.drawn is None else solve(task.drawn)).best
    return _Answer(prices, min(bounding.lower, bounding.upper), best.starts if best else task.fallback)


def _penalty(answers: list[_Answer], jobs: Jobs, working: np.ndarray) -> np.ndarray:
    """The cost of an hour of work over 1 plus the scenarios' first disagreement, the same for all scenarios.

    That cost is the job's own plus how much its effect on the operating cost varies between hours.
    """
    spread = np.zeros(len(jobs))
    for job in range(len(jobs)):
        pairs = np.array(
            [[a.prices.study.expected(a.prices.lower(at)) for a in answers] for at in ((job,), ())]
        )
        finite = pairs[:, np.isfinite(pairs).all(axis=0)]
        spread[job] = np.std(finite[0] - finite[1]) if finite.size else 0.0
    cost = jobs.cost_per_hour + spread[:, None]
    return np.maximum(cost, 0.1 * cost.mean() or 1.0) / (np.ptp(working, axis=0) + 1)
