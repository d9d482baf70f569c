"""The grid as a study operates it, and the least shedding in each of its states."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...grid import Topology
from ..contingency.basis import Program
from ..contingency.redispatch import BasePoint, Redispatch
from ..demand import DemandProfile
from ..ranking import LOSS_OF_LOAD_MW
from .ties import Ties, TieSet

_KEPT_PROGRAMS = 1024  # six weeks of hourly demands
_NO_LINES = np.empty(0, np.int32)


class GridState(NamedTuple):
    demand: int  # a row of the profile
    lines: np.ndarray  # that are out
    fresh: np.ndarray = _NO_LINES  # those of them that no switch has answered yet
    storage_mw: tuple[float, ...] = ()  # the most that each store can give; nothing if empty

    @property
    def key(self) -> tuple:
        return self.demand, self.lines.tobytes(), self.fresh.tobytes(), self.storage_mw

    def without(self, positions: int | list[int]) -> GridState:
        """With these of `lines` back."""
        lines = np.delete(self.lines, positions)
        return self._replace(
            lines=lines, fresh=np.intersect1d(self.fresh, lines) if self.fresh.size else self.fresh
        )


class StateShedding(NamedTuple):
    total_mw: float
    load_mw: np.ndarray  # without the spilling of negative loads
    prices: np.ndarray  # by node
    dark: np.ndarray  # by node
    out: np.ndarray  # marks the lines out and the ties left open
    storage_mw: np.ndarray


@dataclass(frozen=True)
class OperatedGrid:
    """The grid of `redispatch` has any ties among its branches, and any stores as its last units."""

    redispatch: Redispatch
    demand: DemandProfile
    peak: BasePoint
    is_tie: np.ndarray
    stores: int
    _intact: dict[int, StateShedding] = field(default_factory=dict)

    @cached_property
    def never_fed(self) -> np.ndarray:
        """Marks the loads that are dark in the intact grid, if a tie or a store might reach them in an outage.

        They stay lost, or feeding them would cancel what the outage costs elsewhere.
        """
        grid = self.redispatch.grid
        return Topology(grid, self.is_tie).dark_nodes(grid.units.element != "storage")[grid.loads.node] & (
            self.is_tie.any() or self.stores > 0
        )

    def never_fed_mw(self, demand: int) -> np.ndarray:
        return np.maximum(self.demand.mw[demand], 0) * self.never_fed

    def base(self, demand: int, storage_mw: tuple[float, ...] = ()) -> BasePoint:
        base = self.redispatch.free_base(self.demand.mw[demand] * ~self.never_fed, self.peak)
        if not self.stores:
            return base
        upper_mw, running = base.upper_mw.copy(), np.ones(len(base.upper_mw), bool)
        upper_mw[-self.stores :] = storage_mw or 0.0
        running[-self.stores :] = upper_mw[-self.stores :] > 0
        return base._replace(upper_mw=upper_mw, running=running)

    def intact(self, demand: int) -> StateShedding:
        """With no line out. It is solved cold, so that it does not depend on who asks first."""
        if demand not in self._intact:
            self._intact[demand] = StateSolver(self).solve(GridState(demand, _NO_LINES))
        return self._intact[demand]

    def sheds_more(self, demand: int, total_mw: float) -> bool:
        """Whether that is more than the intact grid sheds at this demand."""
        return total_mw >= self.intact(demand).total_mw + LOSS_OF_LOAD_MW


class StateSolver:
    """Solves one state after another, each from the basis of the one before, and remembers their totals."""

    def __init__(self, operated: OperatedGrid):
        self.operated = operated
        self._redispatch = operated.redispatch
        self._ties = Ties(self._redispatch.grid, operated.is_tie) if operated.is_tie.any() else None
        self._program = lru_cache(_KEPT_PROGRAMS)(self._new_program)
        self._basis = self._redispatch.new_basis(operated.peak)
        self._out = operated.is_tie
        self._has_never_fed = operated.never_fed.any()
        self._totals: dict[tuple, float] = {}
        self._closed: dict[tuple[int, bytes], TieSet] = {}
        self._chosen_before: dict[bytes, tuple[TieSet, np.ndarray]] = {}
        self._last: dict[tuple, StateShedding] = {}

    def solve(self, state: GridState) -> StateShedding:
        shedding = self._solve(state, self._closed_ties(state))
        self._totals[state.key] = shedding.total_mw
        return shedding

    def total_mw(self, state: GridState) -> float:
        total = self._totals.get(state.key)
        return self.solve(state).total_mw if total is None else total

    def _closed_ties(self, state: GridState) -> TieSet:
        """They answer the outages that are old enough, and pay no heed to storage."""
        if self._ties is None or state.lines.size == state.fresh.size:
            return frozenset()
        settled = GridState(state.demand, np.setdiff1d(state.lines, state.fresh, assume_unique=True))
        key = settled.demand, settled.lines.tobytes()
        if key not in self._closed:
            self._closed[key] = self._choose_ties(self._ties, settled)
        return self._closed[key]

    def _choose_ties(self, ties: Ties, state: GridState) -> TieSet:
        lines = state.lines.tobytes()
        if lines in self._chosen_before:
            # Those chosen at another demand still serve if they lose only what no tie reaches.
            closed, unreached = self._chosen_before[lines]
            if not (self._solve(state, closed).load_mw[~unreached] > 0).any():
                return closed
        before = self._solve(state, frozenset())
        if not self.operated.sheds_more(state.demand, before.total_mw):
            return frozenset()
        island = self._redispatch.factors.without(before.out).island
        never_mw = self.operated.never_fed_mw(state.demand)
        closed = ties.choose(
            state.lines,
            island,
            before.load_mw - never_mw,
            lambda tried: self._solve(state, tried).total_mw - never_mw.sum(),
        )
        after = self._solve(state, closed)
        self._chosen_before[lines] = (
            closed,
            self.operated.never_fed | after.dark[self._redispatch.grid.loads.node] & (after.load_mw > 0),
        )
        return closed

    def _new_program(self, demand: int, storage_mw: tuple[float, ...]) -> tuple[BasePoint, Program]:
        base = self.operated.base(demand, storage_mw)
        return base, self._redispatch.program(base)

    def _solve(self, state: GridState, closed: TieSet) -> StateShedding:
        """The search for ties mostly ends on the state that is asked for next."""
        if (key := (state.key, closed)) not in self._last:
            self._last = {key: self._solve_anew(state, closed)}
        return self._last[key]

    def _solve_anew(self, state: GridState, closed: TieSet) -> StateShedding:
        out = self.operated.is_tie.copy()
        if closed:
            out[list(closed)] = False
        out[state.lines] = True
        if np.count_nonzero(out != self._out) > state.lines.size:
            self._basis.size[0] = 0  # start afresh: the intact grid is nearer than the last state
        self._out = out
        base, program = self._program(state.demand, state.storage_mw)
        _, amount, prices = self._redispatch.solve_program(program, out, self._basis)
        load_mw = np.maximum(self._redispatch.shed_mw(amount), 0)
        if self._has_never_fed:
            load_mw += self.operated.never_fed_mw(state.demand)
        total_mw = float(load_mw.sum())
        if total_mw < LOSS_OF_LOAD_MW:
            total_mw, load_mw[:] = 0.0, 0.0
        given = (
            self._redispatch.output_mw(base, amount)[-self.operated.stores :]
            if state.storage_mw
            else load_mw[:0]
        )
        return StateShedding(total_mw, load_mw, prices, self._basis.dark.copy(), out, given)
