"""An LP that answers outages, solved warm and remembered."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...solver import Model, Solution, WarmLP, solve
from ..dispatch import check_dispatched
from ..network import Network

Outages = tuple[int, ...]
"""Positions of branches, in rising order."""

_KEPT_MEMORIES = 256


class OutOfTime(Exception):
    """An LP met its time limit."""


@dataclass
class Memory:
    """What is known of a recourse with one set of bounds and costs."""

    values: dict[Outages, float] = field(default_factory=dict)
    caps: dict[Outages, float] = field(default_factory=dict)
    dispatches: list[tuple[float, np.ndarray]] = field(default_factory=list)  # cost, and flows before outages
    ceilings: dict[Any, np.ndarray] = field(default_factory=dict)  # by family of outage sets


class Recourse:
    """A minimising LP in which an outage takes a branch out of each of `networks`, along all leading axes.

    Branches that are out or open in the model stay so. Its bounds and costs may be changed between searches:
    values are remembered for each state of the model, and every solve leaves the model as it found it.
    """

    def __init__(self, model: Model, networks: Network | Sequence[Network]):
        if model.maximizing or model.integer.any():
            raise ValueError("a recourse must be an LP that minimises")
        blocks = [networks] if isinstance(networks, Network) else list(networks)
        self.model, self.grid = model, blocks[0].grid
        count = len(self.grid.branches)
        rows = [int(np.prod(block.flow.shape[:-1])) for block in blocks]
        # Each is shaped (copies of the network, branches or nodes).
        self.flow_columns, self.kirchhoff_rows, self.balance_rows = (
            np.vstack([getattr(b, name).index.reshape(n, width) for b, n in zip(blocks, rows, strict=True)])
            for name, width in (("flow", count), ("kirchhoff", count), ("balance", self.grid.node_count))
        )
        self._lp = WarmLP(model)
        self._memories: dict[bytes, Memory] = {}

    def memory(self) -> Memory:
        model = self.model
        parts = (model.lower, model.upper, model.row_lower, model.row_upper, model.costs())
        key = hashlib.sha1(np.concatenate([*parts, model.objective.constant.ravel()]).tobytes()).digest()
        self._memories[key] = self._memories.pop(key, Memory())
        if len(self._memories) > _KEPT_MEMORIES:
            del self._memories[next(iter(self._memories))]
        return self._memories[key]

    def solve(
        self, out: Sequence[int], *, margin: float = 0.0, time_limit_s: float | None = None
    ) -> Solution:
        """The optimum with these branches out and a share `margin` of all ratings unused, if there is one."""
        with self._restoring_bounds():
            model, rows = self.model, self.kirchhoff_rows[:, list(out)]
            model.lower[self.flow_columns] *= 1 - margin
            model.upper[self.flow_columns] *= 1 - margin
            model.row_lower[rows], model.row_upper[rows] = -np.inf, np.inf
            self._stop_flow(list(out))
            return _checked(self._lp.solve(time_limit_s=time_limit_s))

    def value(self, out: Sequence[int], *, time_limit_s: float | None = None) -> float:
        """The least cost with these branches out; infinite if there is no dispatch."""
        values, key = self.memory().values, tuple(sorted(map(int, out)))
        if key not in values:
            values[key] = cost_of(self.solve(key, time_limit_s=time_limit_s))
        return values[key]

    def cap(self, branches: np.ndarray) -> float:
        """A cost that no outages among `branches` exceed: that of a dispatch which leaves them all idle."""
        caps, key = self.memory().caps, tuple(branches.tolist())
        if key not in caps:
            with self._restoring_bounds():
                self._stop_flow(list(key))
                caps[key] = cost_of(_checked(solve(self.model)))  # cold, since presolve does most of it
        return caps[key]

    def _stop_flow(self, branches: list[int]) -> None:
        columns = self.flow_columns[:, branches]
        self.model.lower[columns] = self.model.upper[columns] = 0.0

    @contextmanager
    def _restoring_bounds(self) -> Iterator[None]:
        model = self.model
        arrays = (model.lower, model.upper, model.row_lower, model.row_upper)
        copies = [array.copy() for array in arrays]
        try:
            yield
        finally:
            for array, copy in zip(arrays, copies, strict=True):
                array[:] = copy


def _checked(solution: Solution) -> Solution:
    if solution.status == "time_limit":
        raise OutOfTime
    return solution if solution.status == "infeasible" else check_dispatched(solution, "an outage")


def cost_of(solution: Solution) -> float:
    return solution.objective if solution.found else np.inf
