"""The clock, the bounds and the progress bar of a planner's search."""

import time
from types import TracebackType
from typing import Any, Self

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..errors import SolverError
from ..grid.arguments import number
from ..operation.plan import relative_gap

DEFAULT_GAP = 1e-3
GRACE_S = 10.0  # beyond the time limit: a first plan a little late is of more use than none
_BOUND_TOLERANCE = 1e-5  # solvers meet constraints, and so bounds, to about a tenth of this


class Search:
    """Make it first, so that the time limit covers reading and building too, and search inside `with`.

    Ctrl-C ends the block and keeps the best plan, if there is one.
    """

    def __init__(self, name: str, *, gap: float, time_limit_s: float | None, progress: bool):
        self._started = time.monotonic()
        self.name, self.gap = name, number(gap, "gap", at_most=1.0)
        self.time_limit_s = np.inf if time_limit_s in (None, np.inf) else number(time_limit_s, "time_limit_s")
        self.lower, self.upper = -np.inf, np.inf
        self.best: Any = None
        self._interrupted, self._progress = False, progress
        self._history: list[tuple[float, float, float]] = []
        self._bar: Any = None

    def __enter__(self) -> Self:
        self._bar = tqdm(
            desc=self.name, disable=not self._progress, bar_format="{desc} [{elapsed}]", leave=False
        )
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> bool:
        self._bar.close()
        self._interrupted = kind is KeyboardInterrupt
        return self._interrupted and self.best is not None

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._started

    @property
    def remaining_s(self) -> float:
        return max(self.time_limit_s - self.elapsed_s, 0.0)

    @property
    def proven(self) -> bool:
        return relative_gap(self.lower, self.upper) <= max(self.gap, 1e-9)

    @property
    def done(self) -> bool:
        return self.proven or self.remaining_s == 0

    def offer(self, cost: float, candidate: Any) -> bool:
        """Keep a candidate if it is the best so far. `cost` must not be below its true cost."""
        if np.isnan(cost):
            raise SolverError(f"{self.name}: the cost of a plan is NaN.")
        better = cost < self.upper
        if better:
            self.best, self.upper = candidate, float(cost)
            self._check_bounds()
        return better

    def prove(self, lower_bound: float) -> None:
        """Take a proven lower bound on the optimum."""
        if np.isnan(lower_bound):
            raise SolverError(f"{self.name}: a lower bound is NaN.")
        self.lower = max(self.lower, float(lower_bound))
        self._check_bounds()

    def end_iteration(self) -> None:
        self._history.append((min(self.lower, self.upper), self.upper, self.elapsed_s))
        gap = relative_gap(self.lower, self.upper)
        self.show(f"iteration {len(self._history)}, best {self.upper:,.0f}, gap {gap:.2%}")

    def show(self, activity: str) -> None:
        if self._bar is not None:
            self._bar.set_description_str(f"{self.name}: {activity}")

    def outcome(self) -> dict[str, Any]:
        """The `objective`, `lower_bound`, `status` and `bounds` of the best plan."""
        if self.best is None:
            raise SolverError(
                f"{self.name}: no plan was found in {self.elapsed_s:.1f} s. Raise time_limit_s."
            )
        lower = min(self.lower, self.upper)
        if not self._history or self._history[-1][:2] != (lower, self.upper):
            self._history.append((lower, self.upper, self.elapsed_s))
        # A search may stop a little early, when what is left is too short for another step.
        out_of_time = self.elapsed_s >= 0.8 * self.time_limit_s
        unproven = "interrupted" if self._interrupted else "time_limit" if out_of_time else "feasible"
        bounds = pd.DataFrame(self._history, columns=["lower_bound", "upper_bound", "seconds"])
        status = "optimal" if self.proven else unproven
        return {
            "objective": self.upper,
            "lower_bound": lower,
            "status": status,
            "bounds": bounds.rename_axis("iteration"),
        }

    def _check_bounds(self) -> None:
        if self.lower - self.upper > _BOUND_TOLERANCE * max(abs(self.upper), 100.0) or self.lower == np.inf:
            raise SolverError(
                f"{self.name}: the lower bound {self.lower:.9g} passed the cost of a known plan, {self.upper:.9g}, "
                "so the solver's answers cannot be trusted. Try the other solver, or prices of less unequal size."
            )
