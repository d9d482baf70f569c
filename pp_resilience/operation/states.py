"""The operating states that a plan rests on, by element label."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..grid import Grid, Topology

# The names of scenarios that the planners write and the check of their rules reads.
INTACT = "intact"
DAMAGED = "damaged"
WORST = "worst"
STORM = "storm"


def without_noise(values: Any) -> Any:
    """An array or table cleared of the solver's noise, such as a shedding of -1e-13 MW, and of negative zeros."""
    return values.round(9) + 0.0


@dataclass(frozen=True, kw_only=True)
class State:
    """One hour of one scenario as a planner has it, in arrays that follow the order of the `Grid`."""

    scenario: str
    hour: int
    output_mw: np.ndarray  # what reaches the grid, after any curtailment
    demand_mw: np.ndarray
    shed_mw: np.ndarray
    link_mw: np.ndarray
    flow_mw: np.ndarray | None = None  # worked out if left out, which cannot be done with a split bus
    out: np.ndarray | None = None  # marks branches that failed or are under maintenance
    opened: np.ndarray | None = None  # marks branches that the plan opens
    # The range open to each unit in this state; by default 0 to its maximum.
    lower_mw: np.ndarray | None = None
    upper_mw: np.ndarray | None = None
    committed: np.ndarray | None = None
    second_bar: Sequence[tuple[Any, str, Any]] = ()  # (bus, element, label) on a second busbar section
    weight: float = np.nan  # the scenario's probability, if it has one
    vm_pu: np.ndarray | None = None  # by `source_index`; left out, the net's own set points hold
    q_mvar: np.ndarray | None = None
    steps: Sequence[tuple[str, Any, int]] = ()  # (element, label, position) of each tap or shunt moved


def source_index(grid: Grid) -> pd.MultiIndex:
    """All that can give reactive power: the units, generators that draw power, and both ends of DC lines."""
    drawing = grid.loads.index[np.isin(grid.loads.element, ("gen", "sgen"))]
    ends = [(f"dcline_{side}", label) for side in ("from", "to") for label in grid.links.label]
    return pd.MultiIndex.from_tuples([*grid.units.index, *drawing, *ends], names=["element", "index"])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class States:
    """The operating states of a plan, as tables with a row for each (scenario, hour).

    Columns are (element, index) pairs such as ``("gen", 3)``, unless said otherwise.

    Attributes
    ----------
    output_mw : DataFrame
        By unit: what reaches the grid, after any curtailment.
    lower_mw, upper_mw : DataFrame
        By unit: the range open to it in that state.
    committed : DataFrame
        By unit: whether it is on.
    demand_mw, shed_mw : DataFrame
        By load. Both are negative for a load that feeds in.
    link_mw : DataFrame
        By DC line: what it sends.
    flow_mw : DataFrame
        By branch, at its from end: DC flows, or AC flows in a repaired plan.
    rating_mw : Series
        By branch, for all states. Infinite for one without a rating.
    lines_out : DataFrame
        By line label: whether it has failed or is under maintenance.
    lines_opened : DataFrame
        By line label: whether the plan switches it off.
    second_bar : DataFrame
        A row for each element on the second busbar section of a split bus: `scenario`, `hour`, `bus`,
        `element` and `index`.
    weight : Series
        The probability of each state's scenario, NaN if it has none.
    vm_pu, q_mvar : DataFrame or None
        By source of reactive power: its set points. Only a plan repaired for AC has them.
    steps : DataFrame or None
        A row for each tap or shunt that an AC repair moved: `scenario`, `hour`, `element`, `index` and
        `position`.
    loss_mw : DataFrame or None
        By load: the losses that the outputs and flows carry besides it. Only a plan from `plan_for_ac` has them.
    """

    output_mw: pd.DataFrame
    lower_mw: pd.DataFrame
    upper_mw: pd.DataFrame
    committed: pd.DataFrame
    demand_mw: pd.DataFrame
    shed_mw: pd.DataFrame
    link_mw: pd.DataFrame
    flow_mw: pd.DataFrame
    rating_mw: pd.Series
    lines_out: pd.DataFrame
    lines_opened: pd.DataFrame
    second_bar: pd.DataFrame
    weight: pd.Series
    vm_pu: pd.DataFrame | None = None
    q_mvar: pd.DataFrame | None = None
    steps: pd.DataFrame | None = None
    loss_mw: pd.DataFrame | None = None

    @staticmethod
    def collect(grid: Grid, states: Sequence[State]) -> States:
        """Label a planner's arrays.

        Parameters
        ----------
        grid : Grid
            The grid whose order the arrays follow.
        states : sequence of State
            One for each row.

        Returns
        -------
        States
        """
        index = pd.MultiIndex.from_tuples([(s.scenario, s.hour) for s in states], names=["scenario", "hour"])
        none_out = np.zeros(len(grid.branches), bool)
        lines = len(grid.lines)

        def rows(name: str, default: Any = None) -> np.ndarray:
            return np.array(
                [default if (value := getattr(state, name)) is None else value for state in states]
            )

        def table(name: str, columns: pd.Index, default: Any = None) -> pd.DataFrame:
            return pd.DataFrame(without_noise(rows(name, default).astype(float)), index, columns)

        out, opened = rows("out", none_out).astype(bool), rows("opened", none_out).astype(bool)
        moved = [(state.scenario, state.hour, *row) for state in states for row in state.second_bar]
        controls = {}
        if any(state.vm_pu is not None for state in states):
            sources = source_index(grid)
            unset = np.full(len(sources), np.nan)
            controls = {name: pd.DataFrame(rows(name, unset), index, sources) for name in ("vm_pu", "q_mvar")}
            steps = [(state.scenario, state.hour, *row) for state in states for row in state.steps]
            controls["steps"] = pd.DataFrame(
                steps, columns=["scenario", "hour", "element", "index", "position"]
            )
        return States(
            output_mw=table("output_mw", grid.units.index),
            lower_mw=table("lower_mw", grid.units.index, grid.units.floor_mw),
            upper_mw=table("upper_mw", grid.units.index, grid.units.max_mw),
            committed=table("committed", grid.units.index, np.ones(len(grid.units))) > 0.5,
            demand_mw=table("demand_mw", grid.loads.index),
            shed_mw=table("shed_mw", grid.loads.index),
            link_mw=table("link_mw", grid.links.index),
            flow_mw=pd.DataFrame(_flows(grid, states, out | opened), index, grid.branches.index),
            rating_mw=pd.Series(grid.branches.rating_mw.copy(), grid.branches.index, name="rating_mw"),
            lines_out=pd.DataFrame(out[:, :lines], index, grid.lines),
            lines_opened=pd.DataFrame(opened[:, :lines], index, grid.lines),
            second_bar=pd.DataFrame(moved, columns=["scenario", "hour", "bus", "element", "index"]),
            weight=pd.Series(rows("weight"), index, name="weight"),
            **controls,
        )

    def unpack(self, grid: Grid, keys: Sequence[tuple[str, int]] | None = None) -> list[State]:
        """The reverse of `collect`.

        Parameters
        ----------
        grid : Grid
            The grid whose order the arrays are to follow.
        keys : sequence of (scenario, hour), optional
            The rows wanted; by default all.

        Returns
        -------
        list of State
        """
        index = self.index if keys is None else self.index[self.index.get_indexer(list(keys))]
        units = grid.units.index
        loads = grid.loads.index
        sources = source_index(grid)
        columns = dict.fromkeys(("output_mw", "lower_mw", "upper_mw", "committed"), units)
        columns |= {"demand_mw": loads, "shed_mw": loads, "link_mw": grid.links.index}
        columns |= {"flow_mw": grid.branches.index}
        arrays = {name: _aligned(getattr(self, name), index, labels) for name, labels in columns.items()}
        for name, lines in (("out", self.lines_out), ("opened", self.lines_opened)):
            arrays[name] = np.zeros((len(index), len(grid.branches)), bool)
            arrays[name][:, : len(grid.lines)] = _aligned(lines, index, grid.lines)
        if self.vm_pu is not None:
            arrays |= {name: _aligned(getattr(self, name), index, sources) for name in ("vm_pu", "q_mvar")}
        moved, steps = _by_state(self.second_bar), _by_state(self.steps)
        weight = self.weight.loc[index]
        return [
            State(
                scenario=key[0],
                hour=key[1],
                second_bar=moved.get(key, ()),
                steps=steps.get(key, ()),
                weight=weight.iloc[row],
                **{name: values[row] for name, values in arrays.items()},
            )
            for row, key in enumerate(index)
        ]

    @property
    def index(self) -> pd.MultiIndex:
        """The (scenario, hour) of each state."""
        return self.output_mw.index

    @property
    def total_demand_mw(self) -> pd.Series:
        """By state: the demand of all loads that consume."""
        return self.demand_mw.clip(lower=0).sum(axis=1).rename("demand_mw")

    @property
    def total_shed_mw(self) -> pd.Series:
        """By state: the load shed."""
        return self.shed_mw.clip(lower=0).sum(axis=1).rename("shed_mw")

    @property
    def served_share(self) -> pd.Series:
        """By state: the share of the demand that is served, from 0 to 1."""
        demand = self.total_demand_mw
        return (1 - self.total_shed_mw / demand.where(demand > 0, 1)).rename("served_share")

    @property
    def loading_percent(self) -> pd.DataFrame:
        """States by branches: flow over rating. It is 0 for a branch that is out or unrated."""
        return 100 * self.flow_mw.abs() / self.rating_mw

    @property
    def line_loading_percent(self) -> pd.DataFrame:
        """`loading_percent` of the lines alone, by line label."""
        lines = self.lines_out.columns
        return self.loading_percent.iloc[:, : len(lines)].set_axis(lines, axis=1)

    def key(self, hour: int | None = None, scenario: str | None = None) -> tuple[str, int]:
        """Find a row.

        Parameters
        ----------
        hour : int, optional
            By default the scenario's first.
        scenario : str, optional
            By default the first that has this hour.

        Returns
        -------
        tuple
            The row's (scenario, hour).
        """
        names = list(self.index.unique("scenario"))
        if scenario is not None and str(scenario) not in names:
            raise InputError(f"scenario is {scenario!r}. Choose one of: {', '.join(names[:20])}.")
        keys = [key for key in self.index if scenario is None or key[0] == str(scenario)]
        for key in keys:
            if hour is None or key[1] == hour:
                return key
        hours = [key[1] for key in keys]
        raise InputError(f"hour is {hour!r}. Give one from {min(hours)} to {max(hours)}.")

    def __repr__(self) -> str:
        return f"States({len(self.index)} states in {len(self.index.unique('scenario'))} scenarios)"


def _aligned(table: pd.DataFrame, index: pd.Index, labels: pd.Index) -> np.ndarray:
    if len(labels) == 0:
        return np.empty((len(index), 0))
    positions = table.columns.get_indexer(labels)
    if (positions < 0).any():
        label = labels[positions < 0][0]
        raise InputError(f"The plan says nothing of {label}. Give the net that was planned, or plan again.")
    return table.to_numpy()[np.ix_(table.index.get_indexer(index), positions)]


def _by_state(table: pd.DataFrame | None) -> dict[tuple[str, int], tuple]:
    rows: dict[tuple[str, int], tuple] = {}
    for scenario, hour, *rest in () if table is None else table.itertuples(index=False):
        rows[scenario, hour] = (*rows.get((scenario, hour), ()), tuple(rest))
    return rows


def _flows(grid: Grid, states: Sequence[State], dead: np.ndarray) -> np.ndarray:
    flows = np.zeros(dead.shape)
    topology = None
    for row, state in enumerate(states):
        if state.flow_mw is not None:
            flows[row] = state.flow_mw
            continue
        if state.second_bar:
            raise ValueError("a state with a split bus must bring its flows")
        if topology is None or (topology.live == dead[row]).any():
            topology = Topology(grid, dead[row])
        flows[row] = topology.flows_mw(
            grid.injection_mw(state.output_mw, state.demand_mw - state.shed_mw, state.link_mw)
        )
    return without_noise(flows)
