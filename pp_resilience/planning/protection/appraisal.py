"""What a board asks for: the alternatives, the curve of loss against budget, and what each line avoids."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...operation.statistics import standard_error
from ...solver import Deadline, OutOfTime
from ..sampled_states import Stream
from ..search import Search
from .benefits import Benefits, line_benefits
from .estimates import Estimate
from .measurement import Measurement, estimate_roughly
from .rounds import Progress
from .shedding import Evaluator
from .storms import PROBE

_CURVE_SHARES = (0.1, 0.25, 0.5, 0.75)  # of the plan's investment; the first money saves the most
_CURVE_PASSES = 2  # for each step on a large grid: the master's designs hardly improve after that
_CHEAP_SAMPLE_WORK = 6e5  # a sample this small is solved to the end for each step
_BENEFIT_WORK = 1e8
_CURVE_TIME, _STEPS_TIME, _BENEFIT_TIME = 0.35, 0.3, 0.85  # of the time that is left when each begins


class Outcome(NamedTuple):
    """A design's figures for a year. `extra_error` is that of its cost less the plan's."""

    design: np.ndarray
    cost: float
    error: float
    extra_error: float
    energy_mwh: float


@dataclass(frozen=True)
class Appraisal:
    plan: Estimate
    lower_bound: float
    intact_cost: float  # the part of the plan's cost that the grid sheds with no line out
    nothing: Outcome
    greedy: Outcome
    curve: dict[float, Outcome]  # by budget
    benefits: Benefits


def appraise(
    evaluator: Evaluator,
    search: Search[Progress],
    measured: Measurement,
    budgets: Sequence[float] | None,
    max_samples: int,
    deadline: Deadline,
) -> Appraisal:
    data, progress, plan = evaluator.data, search.require_incumbent(), measured.plan
    search.show("budget curve")
    spent, curve_time = float(data.price @ plan.design), deadline.share(_CURVE_TIME)
    budgets = [share * spent for share in _CURVE_SHARES if spent] if budgets is None else budgets
    steps = {
        budget: _design_for(evaluator, progress, budget, curve_time.share(1 / (len(budgets) - number)))
        for number, budget in enumerate(budgets)
    }
    designs = [progress.incumbent, *steps.values()]
    rough = estimate_roughly(evaluator, designs, max_samples, deadline.share(_STEPS_TIME))

    def outcome(design: np.ndarray) -> Outcome:
        """One with fewer histories is set against the incumbent on those, which takes out most of their noise."""
        key, incumbent = design.tobytes(), progress.incumbent.tobytes()
        if own := measured.close.get(key):
            return Outcome(
                design, own.cost, own.error, standard_error(own.terms - plan.terms), own.energy_mwh
            )
        pair, many = measured.rough if key in measured.rough else rough, measured.close[incumbent]
        own, few = pair[key], pair[incumbent]
        extra_error = standard_error(own.terms - few.terms)
        energy_mwh = max(many.energy_mwh + own.energy_mwh - few.energy_mwh, 0.0)
        error = float(np.hypot(many.error, extra_error))
        return Outcome(design, many.cost + own.cost - few.cost, error, extra_error, energy_mwh)

    curve: dict[float, Outcome] = {}
    for budget, design in sorted(({0.0: data.nothing} | steps | {spent: plan.design}).items()):
        smaller = [] if budget == spent else curve.values()  # what a smaller budget buys, a larger one can
        curve[budget] = min([outcome(design), *smaller], key=lambda step: step.cost)
    search.show("what each line avoids")
    benefits = line_benefits(
        evaluator,
        plan.design,
        Stream(PROBE),
        deadline.share(_BENEFIT_TIME),
        most_work=_BENEFIT_WORK,
        most_histories=plan.histories,
    )
    intact_cost = evaluator.shedding.intact_cost(plan.design)
    nothing, greedy = outcome(data.nothing), outcome(progress.greedy)
    return Appraisal(plan, measured.lower_bound, intact_cost, nothing, greedy, curve, benefits)


def _design_for(evaluator: Evaluator, progress: Progress, budget: float, deadline: Deadline) -> np.ndarray:
    """The best for this budget on the first sample, starting from the greedy choices that fit."""
    data, problem = evaluator.data, progress.first_problem
    design = data.nothing
    for line in progress.greedy_order:
        design[line] = True
        design[line] = data.affords(design, budget)
    if problem is None:
        return design
    is_cheap = problem.scenarios.states.size * evaluator.shedding.work_per_solve <= _CHEAP_SAMPLE_WORK
    with suppress(OutOfTime):
        problem.evaluate(design, deadline)
        problem.solve(budget, deadline, passes=None if is_cheap else _CURVE_PASSES)
    return problem.ranked(budget)[0].design if design.tobytes() in problem.trials else design
