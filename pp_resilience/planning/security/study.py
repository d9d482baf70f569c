"""A study in arrays: its distinct states, and the decisions that its recourse allows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...grid import Grid
from ...operation import outage_flows
from .results import ScenarioSet

RECOURSES = ("per_scenario", "tree", "shared")
SURPLUS_WEIGHT = 1000.0  # unit limits and ramps give way only where a MWh of surplus saves this much shedding
NOISE_MW = 1e-6
SECURE_MWH = 1e-4  # less shedding than this is the solver's tolerance
ROOT = -1  # the parent of the first hour's decisions
_DAMAGE_CACHE_NODES = 1_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """A state is a set of branches out with a demand. State 0 is that of hour 0."""

    grid: Grid
    recourse: str
    ramp_mw: np.ndarray  # per hour
    demand_mw: np.ndarray  # hours, 0 included, by loads
    state_of: np.ndarray  # scenarios by later hours
    state_out: list[tuple[int, ...]]
    state_hour: list[int]  # an hour with the state's demand
    ramps_tie_hours: bool  # if not, each unit either keeps its output of hour 0 or can take any other at once

    @staticmethod
    def of(
        grid: Grid, scenarios: ScenarioSet, recourse: str, ramp_mw: np.ndarray, demand: np.ndarray
    ) -> Study:
        _, first, which = np.unique(demand, axis=0, return_index=True, return_inverse=True)
        like_hour = first[which.ravel()].tolist()
        branch = {label: position for position, label in enumerate(grid.lines)}
        states: dict[tuple[tuple[int, ...], int], int] = {((), 0): 0}

        def state(lines: list[Any], hour: int) -> int:
            out = tuple(sorted(branch[line] for line in lines if line in branch))
            return states.setdefault((out, like_hour[hour]), len(states))

        state_of = [
            [state(lines, hour) for hour, lines in enumerate(history, start=1)]
            for history in scenarios.lines_out.values()
        ]
        return Study(
            grid=grid,
            recourse=recourse,
            ramp_mw=ramp_mw,
            demand_mw=demand,
            state_of=np.array(state_of),
            state_out=[out for out, _ in states],
            state_hour=[hour for _, hour in states],
            ramps_tie_hours=bool(((ramp_mw > 0) & (ramp_mw < grid.units.max_mw - grid.units.min_mw)).any()),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def only(self, scenarios: Any) -> Study:
        """The study of some of the scenarios, with the same states and the same cache of flows."""
        return self._share_cache(replace(self, state_of=self.state_of[list(scenarios)]))

    def starting_from(self, output_mw: np.ndarray) -> Study:
        """From outside its limits, even a fast unit may not reach all its outputs in the first hour."""
        units, (lower, upper) = self.grid.units, self.reach(output_mw, self.ramp_mw)
        held_back = (self.ramp_mw > 0) & (
            (lower > units.min_mw + NOISE_MW) | (upper < units.max_mw - NOISE_MW)
        )
        if self.ramps_tie_hours or not held_back.any():
            return self
        return self._share_cache(replace(self, ramps_tie_hours=True))

    def _share_cache(self, other: Study) -> Study:
        vars(other).update(factors=self.factors, _damaged=self._damaged)
        return other

    @property
    def by_state(self) -> bool:
        """Whether, once hour 0 is chosen, each state can be operated without regard to any other."""
        return not self.ramps_tie_hours and self.recourse != "shared"

    def demand(self, state: int) -> np.ndarray:
        return self.demand_mw[self.state_hour[state]]

    def network(self, state: int) -> DamagedGrid:
        return self._damaged(self.state_out[state])

    def reach(self, output_mw: np.ndarray, ramp_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest outputs within the units' limits and a ramp."""
        units = self.grid.units
        return np.maximum(output_mw - ramp_mw, units.min_mw), np.minimum(output_mw + ramp_mw, units.max_mw)

    @cached_property
    def tree(self) -> Tree:
        return (_grow if self.ramps_tie_hours else _fan)(self.state_of, self.recourse)

    @cached_property
    def factors(self) -> outage_flows.Factors:
        return outage_flows.factorize(self.grid)

    @cached_property
    def _damaged(self) -> Callable[[tuple[int, ...]], DamagedGrid]:
        grid, factors = self.grid, self.factors
        return lru_cache(_DAMAGE_CACHE_NODES // grid.node_count + 1)(
            lambda out: DamagedGrid(grid, factors, out)
        )


class DamagedGrid:
    """Islands, flows and shift factors with some branches out."""

    def __init__(self, grid: Grid, factors: outage_flows.Factors, out: tuple[int, ...]):
        self.out = np.zeros(len(grid.branches), bool)
        self.out[list(out)] = True
        self._factors, self._damage = factors, outage_flows.damage(factors, self.out)
        self.island = self._damage.island
        self.island_count = int(self.island.max()) + 1

    def flows_mw(self, injection_mw: np.ndarray) -> np.ndarray:
        return outage_flows.flows(self._factors, self._damage, injection_mw)

    def shift_factors(self, branches: np.ndarray) -> np.ndarray:
        rows = np.array([outage_flows.shift_factors(self._factors, self._damage, at) for at in branches])
        return np.where(np.abs(rows) > 1e-11, rows, 0.0)


@dataclass(frozen=True, eq=False)
class Tree:
    """A node is one choice of the units' outputs; a visit is a node meeting a state. Parents come first.

    Each scenario has its own nodes, or shares them while its past is the same, or shares them always.
    """

    visit_of: np.ndarray  # scenarios by later hours
    visit_node: np.ndarray
    visit_state: np.ndarray
    node_parent: np.ndarray
    node_hour: np.ndarray

    @cached_property
    def visit_count(self) -> np.ndarray:
        """How many hours of all scenarios each visit stands for."""
        return np.bincount(self.visit_of.ravel())


def _grow(state_of: np.ndarray, recourse: str) -> Tree:
    nodes: dict[tuple[int, int, int], int] = {}
    visits: dict[tuple[int, int], int] = {}
    visit_of, parents = np.empty_like(state_of), [ROOT] * len(state_of)
    for hour, states in enumerate(state_of.T.tolist(), start=1):
        for scenario, state in enumerate(states):
            known = {"per_scenario": scenario, "tree": state, "shared": 0}[recourse]
            node = parents[scenario] = nodes.setdefault((parents[scenario], hour, known), len(nodes))
            visit_of[scenario, hour - 1] = visits.setdefault((node, state), len(visits))
    visit_node, visit_state = np.transpose(list(visits))
    node_parent, node_hour, _ = np.transpose(list(nodes))
    return Tree(visit_of, visit_node, visit_state, node_parent, node_hour)


def _fan(state_of: np.ndarray, recourse: str) -> Tree:
    """Where every hour depends on hour 0 alone, hours that face the same states are one node."""
    node_of = state_of
    if recourse == "shared":
        node_of = np.broadcast_to(np.unique(state_of, axis=1, return_inverse=True)[1].ravel(), state_of.shape)
    count = state_of.max() + 1
    visits, visit_of = np.unique(node_of * count + state_of, return_inverse=True)
    nodes, visit_node = np.unique(visits // count, return_inverse=True)
    parents, hours = np.full(len(nodes), ROOT), np.ones(len(nodes), int)
    return Tree(visit_of.reshape(state_of.shape), visit_node, visits % count, parents, hours)
