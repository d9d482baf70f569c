"""What every planner's search has: its options, its deadline, its incumbent and its bounds."""

import copy
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from types import TracebackType
from typing import Any, Generic, Self, TypedDict, TypeVar

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..errors import SolverError
from ..grid.arguments import choice, number, time_limit
from ..operation.plan import relative_gap
from ..parallel import TaskExecutor
from ..result import Provenance
from ..solver import Deadline, OutOfTime, check_solver

DEFAULT_GAP = 1e-3
GRACE_S = 10.0  # beyond the time limit: a first plan a little late is of more use than none
_BOUND_TOLERANCE = 1e-5  # solvers meet constraints, and so bounds, to about a tenth of this
_LEAST_GAP = 1e-9  # bounds this close differ by rounding alone

PlanT = TypeVar("PlanT")


@dataclass(frozen=True, kw_only=True)
class SolveOptions:
    """The arguments that every planner takes. Those of a user come through `checked`."""

    gap: float = DEFAULT_GAP
    time_limit_s: float | None = None
    solver: str = "highs"
    method: str = ""
    progress: bool = False
    executor: TaskExecutor | None = None

    @classmethod
    def checked(
        cls,
        *,
        gap: float,
        time_limit_s: float | None,
        solver: str,
        method: str,
        progress: bool,
        executor: TaskExecutor | None,
        methods: Collection[str],
    ) -> Self:
        """Raises `InputError` for a value that cannot be used. An infinite time limit is none."""
        check_solver(solver)
        limit_s = time_limit(time_limit_s).limit_s
        return cls(
            gap=number(gap, "gap", at_most=1.0),
            time_limit_s=None if np.isinf(limit_s) else limit_s,
            solver=solver,
            method=choice(method, "method", tuple(methods)),
            progress=bool(progress),
            executor=executor,
        )

    def settings(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """A plan's `settings`: a copy of the model's `arguments`, and the options that can change the answer."""
        options = {name: getattr(self, name) for name in ("gap", "time_limit_s", "solver", "method")}
        return copy.deepcopy(dict(arguments)) | options


class SearchOutcome(TypedDict):
    """The fields of a plan that its search decides."""

    objective: float
    lower_bound: float
    status: str
    bounds: pd.DataFrame


class PlanFields(SearchOutcome):
    """The fields that every plan has, but for its costs and states."""

    provenance: Provenance
    settings: dict[str, Any]
    notes: tuple[str, ...]


class Search(Generic[PlanT]):
    """The incumbent of a minimisation, with its bounds and a progress bar.

    Make it first, so that the time limit covers reading and building too, and search inside `with`. `OutOfTime`
    ends that block quietly, and so does Ctrl-C once there is an incumbent.
    """

    def __init__(self, name: str, options: SolveOptions, deadline: Deadline | None = None):
        """A `deadline` takes the place of the options' time limit."""
        self.name = name
        self.options = options
        self._deadline = deadline or Deadline(options.time_limit_s)
        self._stopwatch = Deadline()
        self._incumbent: PlanT | None = None
        self._lower_bound = -np.inf
        self._upper_bound = np.inf
        self._history: list[tuple[float, float, float]] = []
        self._ended = False
        self._interrupted = False
        self._out_of_time = False
        self._is_doubtful = False
        self._bar: tqdm | None = None

    def __enter__(self) -> Self:
        self._bar = tqdm(
            desc=self.name, disable=not self.options.progress, bar_format="{desc} [{elapsed}]", leave=False
        )
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> bool:
        if self._bar is not None:
            self._bar.close()
        self._ended = True
        self._interrupted = kind is KeyboardInterrupt
        if kind is OutOfTime or self._deadline.expired:
            self.stop_for_time()
        return kind is OutOfTime or (self._interrupted and self._incumbent is not None)

    @property
    def gap(self) -> float:
        """The relative gap asked for."""
        return self.options.gap

    @property
    def deadline(self) -> Deadline:
        return self._deadline

    @property
    def incumbent(self) -> PlanT | None:
        return self._incumbent

    @property
    def lower_bound(self) -> float:
        return self._lower_bound

    @property
    def upper_bound(self) -> float:
        return self._upper_bound

    @property
    def proven(self) -> bool:
        is_closed = relative_gap(self._lower_bound, self._upper_bound) <= max(self.gap, _LEAST_GAP)
        return is_closed and not self._is_doubtful

    @property
    def done(self) -> bool:
        return self.proven or self._deadline.expired

    @property
    def status(self) -> str:
        if self.proven:
            return "optimal"
        if self._interrupted:
            return "interrupted"
        out_of_time = self._out_of_time or (not self._ended and self._deadline.expired)
        return "time_limit" if out_of_time else "feasible"

    def require_incumbent(self) -> PlanT:
        if self._incumbent is None:
            raise SolverError(
                f"{self.name}: no plan was found in {self._stopwatch.elapsed_s:.1f} s. Raise time_limit_s."
            )
        return self._incumbent

    def offer(self, cost: float, candidate: PlanT) -> bool:
        """Make a candidate the incumbent if it is the best so far. `cost` must not be below its true cost."""
        self._check_number(cost, "the cost of a plan")
        better = cost < self._upper_bound
        if better:
            self.replace_incumbent(candidate, cost)
        return better

    def replace_incumbent(self, candidate: PlanT, cost: float | None = None) -> None:
        """Break a tie: take a candidate that is as good as the incumbent, at its `cost` if rounding moved it."""
        self._incumbent = candidate
        if cost is not None:
            self._set_upper_bound(cost)

    def raise_upper_bound(self, cost: float) -> None:
        """The incumbent has turned out to cost up to `cost`, as when an assumed limit on dual values is refuted."""
        self._check_number(cost, "the cost of a plan")
        if cost > self._upper_bound:
            self._set_upper_bound(cost)
            self._history = [(lower, max(upper, cost), seconds) for lower, upper, seconds in self._history]

    def prove(self, lower_bound: float) -> None:
        """Take a proven lower bound on the optimum."""
        self._check_number(lower_bound, "a lower bound")
        self._lower_bound = max(self._lower_bound, float(lower_bound))
        self._check_bounds()

    def doubt(self) -> None:
        """Record that the incumbent's cost is an estimate from too few samples to prove anything."""
        self._is_doubtful = True

    def stop_for_time(self) -> None:
        """Record that the search gives up before its deadline, because too little is left for another step."""
        self._out_of_time = True

    @contextmanager
    def until(self, deadline: Deadline) -> Iterator[None]:
        """Run the main stage of the search to an earlier deadline, keeping the rest of the time for what follows.

        `OutOfTime` ends the stage quietly. A stage that runs out of time counts as a stop at the time limit.
        """
        whole, self._deadline = self._deadline, deadline
        try:
            yield
        except OutOfTime:
            self.stop_for_time()
        finally:
            self._deadline = whole
        if deadline.expired:
            self.stop_for_time()

    def subsearch(self, deadline: Deadline, *, gap: float | None = None) -> "Search[Any]":
        """A silent search of a restricted or simplified problem, with an incumbent and bounds of its own."""
        options = replace(self.options, gap=self.gap if gap is None else gap, progress=False)
        return Search(self.name, options, deadline)

    def end_iteration(self) -> None:
        self._record_bounds()
        gap = relative_gap(self._lower_bound, self._upper_bound)
        self.show(f"iteration {len(self._history)}, best {self._upper_bound:,.0f}, gap {gap:.2%}")

    def show(self, activity: str) -> None:
        if self._bar is not None:
            self._bar.set_description_str(f"{self.name}: {activity}")

    def outcome(self) -> SearchOutcome:
        """Raises `SolverError` if there is no incumbent."""
        self.require_incumbent()
        lower_bound = min(self._lower_bound, self._upper_bound)
        if not self._history or self._history[-1][:2] != (lower_bound, self._upper_bound):
            self._record_bounds()
        bounds = pd.DataFrame(self._history, columns=["lower_bound", "upper_bound", "seconds"])
        return SearchOutcome(
            objective=self._upper_bound,
            lower_bound=lower_bound,
            status=self.status,
            bounds=bounds.rename_axis("iteration"),
        )

    def plan_fields(
        self,
        net_fingerprint: str,
        arguments: Mapping[str, Any],
        notes: Collection[str] = (),
        seed: int | None = None,
    ) -> PlanFields:
        """The outcome with the plan's origin. `arguments` are the planner's own, without the solve options."""
        return PlanFields(
            **self.outcome(),
            provenance=Provenance(net_fingerprint=net_fingerprint, seed=seed),
            settings=self.options.settings(arguments),
            notes=tuple(notes),
        )

    def _record_bounds(self) -> None:
        lower_bound = min(self._lower_bound, self._upper_bound)
        self._history.append((lower_bound, self._upper_bound, self._stopwatch.elapsed_s))

    def _set_upper_bound(self, cost: float) -> None:
        self._check_number(cost, "the cost of a plan")
        self._upper_bound = float(cost)
        self._check_bounds()

    def _check_number(self, value: float, what: str) -> None:
        if np.isnan(value):
            raise SolverError(f"{self.name}: {what} is NaN.")

    def _check_bounds(self) -> None:
        lower, upper = self._lower_bound, self._upper_bound
        if lower - upper > _BOUND_TOLERANCE * max(abs(upper), 100.0) or lower == np.inf:
            raise SolverError(
                f"{self.name}: the lower bound {lower:.9g} passed the cost of a known plan, {upper:.9g}, "
                "so the solver's answers cannot be trusted. Try the other solver, or prices of less unequal size."
            )
