"""The extensive form: one MIP with a copy of the network for each state of the sample."""

from ...solver import Deadline, OutOfTime, solve
from ..sample_bounds import SAMPLE_GAP_SHARE
from .model import protection_model
from .sample import SampleProblem
from .shedding import Evaluator

_MOST_FLOWS = 3_000_000  # the solver needs about 3 kB for each


class ExtensiveForm(SampleProblem):
    @staticmethod
    def most_work(evaluator: Evaluator, /) -> float:
        """With a margin, since the number of states is not known before they are drawn."""
        return _MOST_FLOWS / 2 / len(evaluator.data.grid.branches) * evaluator.shedding.work_per_solve

    def solve(self, budget: float, deadline: Deadline, *, passes: int | None = None) -> None:
        if passes is not None:
            return  # a MIP cannot be had for a few passes
        self.scenarios.check_extensive_size(len(self.data.grid.branches), _MOST_FLOWS)
        model, chosen = protection_model(self.evaluator.shedding, self.scenarios, budget)
        solution = solve(
            model,
            solver=self.options.solver,
            gap=SAMPLE_GAP_SHARE * self.options.gap,
            time_limit_s=deadline.check(),
        ).require_optimal_or_time_limit()
        self.prove(budget, solution.bound)
        if solution.found:
            self.evaluate(solution[chosen] > 0.5, Deadline())
        if solution.status != "optimal":
            raise OutOfTime
