"""What every method of solving one sample has: the designs that it tried, with their exact cost on that sample."""

from typing import NamedTuple

import numpy as np

from ...operation.contingency.choices import ChoiceCosts
from ...solver import Deadline
from ..sampled_states import Scenarios
from ..search import SolveOptions
from .shedding import Evaluator, Losses


class Trial(NamedTuple):
    design: np.ndarray
    cost: float  # yearly, with the investment
    losses: Losses


class SampleProblem:
    """The sample average approximation of the problem."""

    def __init__(self, evaluator: Evaluator, scenarios: Scenarios, options: SolveOptions):
        self.evaluator, self.scenarios, self.options = evaluator, scenarios, options
        self.data = evaluator.data
        self.trials: dict[bytes, Trial] = {}
        self.lower_bounds: dict[float, float] = {}  # on the sample's optimum, by budget

    @staticmethod
    def most_work(evaluator: Evaluator, /) -> float:
        """Of one pass over the largest sample that the method can hold."""
        raise NotImplementedError

    def solve(self, budget: float, deadline: Deadline, *, passes: int | None = None) -> None:
        """Add to `trials` and `lower_bounds`, in at most so many passes over the states. Raises `OutOfTime`."""
        raise NotImplementedError

    def evaluate(self, design: np.ndarray, deadline: Deadline) -> Trial:
        """Raises `OutOfTime`."""
        if design.tobytes() not in self.trials:
            self.record(design, self._costs(design, deadline))
        return self.trials[design.tobytes()]

    def record(self, design: np.ndarray, costs: ChoiceCosts) -> Trial:
        losses = self.evaluator.shedding.losses(self.scenarios, costs)
        cost = self.data.yearly_cost @ design + self.data.risk.terms(losses.cost, losses.weight).mean()
        self.trials[design.tobytes()] = trial = Trial(design, float(cost), losses)
        return trial

    def ranked(self, budget: float) -> list[Trial]:
        """The trials within a budget, the best first."""
        affordable = [trial for trial in self.trials.values() if self.data.affords(trial.design, budget)]
        return sorted(affordable, key=lambda trial: (trial.cost, trial.design.sum()))

    def prove(self, budget: float, lower_bound: float) -> None:
        self.lower_bounds[budget] = max(self.lower_bounds.get(budget, 0.0), lower_bound)

    def open_share(self, budget: float) -> float:
        """The gap on this sample, as a share of what is at stake."""
        gap = self.ranked(budget)[0].cost - self.lower_bounds.get(budget, 0.0)
        return gap / self.at_stake(budget) if gap > 0 else 0.0

    def at_stake(self, budget: float) -> float:
        best = self.ranked(budget)[0]
        return self.evaluator.shedding.at_stake(best.design, best.cost)

    def _costs(self, design: np.ndarray, deadline: Deadline) -> ChoiceCosts:
        return self.evaluator.solve(self.scenarios.states, self.scenarios.demand, design, deadline)
