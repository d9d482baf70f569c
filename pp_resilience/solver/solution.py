"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import SolverError
from .expression import Expression, Variables
from .model import Constraints

Status = Literal["optimal", "time_limit", "infeasible", "unbounded"]


@dataclass(frozen=True)
class Solution:
    """The end of a solve. Any end other than these four statuses is raised as a `SolverError`.

    `bound` is the proven limit on the objective: below it when minimising, above it when maximising, and
    infinite when nothing is proven. A MIP that is "optimal" is so only to the gap asked for.
    """

    model_name: str
    status: Status
    objective: float = np.nan
    bound: float = np.nan
    point: np.ndarray | None = None
    duals: np.ndarray | None = None
    reduced_costs: np.ndarray | None = None

    @property
    def found(self) -> bool:
        """Whether there is a feasible point to read."""
        return self.point is not None

    def require_optimal(self) -> Solution:
        if self.status != "optimal":
            raise SolverError(f"The model '{self.model_name}' ended as {self.status}, not as optimal.")
        return self

    def require_optimal_or_time_limit(self) -> Solution:
        return self if self.status == "time_limit" else self.require_optimal()

    def __getitem__(self, expression: Expression) -> np.ndarray:
        point = self._present(self.point, "solution")
        return point[expression.index] if isinstance(expression, Variables) else expression.value(point)

    def dual(self, block: Constraints | Variables) -> np.ndarray:
        """How the objective of an LP moves with the limits of constraints, or with the bounds of variables."""
        values = self.reduced_costs if isinstance(block, Variables) else self.duals
        return self._present(values, "dual values")[block.index]

    def _present(self, values: np.ndarray | None, what: str) -> np.ndarray:
        if values is None:
            raise SolverError(f"The model '{self.model_name}' ended as {self.status} and has no {what}.")
        return values
