"""What a DC model must allow for so that its plan holds in AC, read from the repair of an earlier plan."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...grid import Grid, Topology
from ...grid.arguments import table_by_hour
from ...operation.plan import Plan
from ...operation.states import INTACT, State, States
from ...operation.write import dead_branches, table_of
from ..cases import base_states
from ..kinds import kind_of
from ..power_flow.ac_grid import AcGrid
from ..power_flow.checker import AcChecker

# A greater gap between AC and DC comes from a collapse of voltage or from charging, and not from the flow.
_LEAST_RATING_SHARE = 0.7
_WATCHED_LOADING = 0.6  # a branch that stays below this is unlikely to bind in the next plan
_NEAR_THE_PEAK = 0.98
# Shedding relieves a branch of reactive power too, which redispatch does not: tan² φ at a power factor of 0.8.
_FURTHER_PER_MW_SHED = 0.56


@dataclass(frozen=True)
class Allowances:
    loss_share: float  # of the consuming rows of `net.load`
    rating_share: dict[tuple[str, Any], float]  # by table and label: what is left for active power
    must_run: pd.DataFrame | None  # hours by units

    @property
    def settings(self) -> dict[str, Any]:
        """What the planner takes as arguments, where the rest goes into its net."""
        return {} if self.must_run is None else {"must_run": self.must_run}


def find_allowances(checker: AcChecker, plan: Plan, repaired: Plan) -> Allowances:
    """`checker` is that of the planned net."""
    grid = checker.grid
    states = repaired.states.unpack(grid)
    loading, flow = np.zeros((2, len(states), len(grid.branches)))
    for row, state in enumerate(states):
        if (results := checker.check(state).results) is not None:
            ac = checker.ac_grid_of(state)
            loading[row] = np.nan_to_num(results.loading_percent / ac.max_loading_percent)
            flow[row] = np.abs(_dc_flows_mw(ac.grid, state)) / grid.branches.rating_mw
    shares = np.minimum(_headroom_shares(loading, flow), _relief_shares(grid, plan.states, repaired.states))
    must_run = _must_run(plan, repaired) if kind_of(plan).recommits else None
    return Allowances(_loss_share(grid, base_states(states)), _by_element(checker.ac, shares), must_run)


def _must_run(plan: Plan, repaired: Plan) -> pd.DataFrame | None:
    """The hours in which the repair started a unit, and those that the plan was given."""
    needed = (repaired.states.committed & ~plan.states.committed).loc[INTACT].copy()
    if plan.settings.get("must_run") is not None:
        for name, hours in table_by_hour(plan.settings["must_run"], "must_run", "unit").items():
            needed[name] |= hours.to_numpy(bool)
    return needed.loc[:, needed.any()] if needed.any(axis=None) else None


def _loss_share(grid: Grid, hours: list[State]) -> float:
    """In the hour of highest load, which decides how many units must run."""
    carrying = (grid.loads.element == "load") & grid.loads.consumes
    peak = max(hours, key=lambda state: (state.demand_mw - state.shed_mw) @ carrying)
    served_mw = peak.demand_mw - peak.shed_mw
    losses_mw = grid.injection_mw(peak.output_mw, served_mw, peak.link_mw).sum()
    return max(losses_mw / (served_mw @ carrying), 0.0) if served_mw @ carrying > 0 else 0.0


def _dc_flows_mw(grid: Grid, state: State) -> np.ndarray:
    """The flows that the DC model has for these outputs, with each island's losses on its loads."""
    topology = Topology(grid, dead_branches(state, len(grid.branches)))
    served_mw = state.demand_mw - state.shed_mw
    injection_mw = grid.injection_mw(state.output_mw, served_mw, state.link_mw)
    drawn_mw = grid.at_nodes(np.maximum(served_mw, 0), grid.loads.node)
    losses, drawn = (np.bincount(topology.island, mw) for mw in (injection_mw, drawn_mw))
    return topology.flows_mw(
        injection_mw - drawn_mw * (losses / np.where(drawn > 0, drawn, 1))[topology.island]
    )


def _headroom_shares(loading: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """By branch: the DC flow at which it is full in AC, from the states that load it most, as a share of its rating.

    What the DC flow does not explain is taken as reactive current, at right angles to it.
    """
    counts = (loading >= _NEAR_THE_PEAK * loading.max(axis=0)) & (loading > _WATCHED_LOADING)
    squared = np.where(counts, 1 - loading**2 + flow**2, 1.0).min(axis=0)
    return np.sqrt(squared.clip(_LEAST_RATING_SHARE**2, 1.0))


def _relief_shares(grid: Grid, planned: States, repaired: States) -> np.ndarray:
    """By branch: what it could really bring to a bus at which the repair had to shed, as a share of its rating."""
    branches = grid.branches
    shed_mw = grid.at_nodes((repaired.shed_mw - planned.shed_mw).to_numpy(), grid.loads.node)
    dc_mw, ac_mw = planned.flow_mw.to_numpy(), repaired.flow_mw.abs().to_numpy()
    lost_mw = np.where(dc_mw > 0, shed_mw[:, branches.to_node], shed_mw[:, branches.from_node])
    # Only a branch that took most of the relief is to blame.
    to_blame = (
        (lost_mw > 1e-3 * np.abs(dc_mw)) & (np.abs(dc_mw) - ac_mw > lost_mw / 2) & (ac_mw > np.abs(dc_mw) / 2)
    )
    carried_mw = np.where(to_blame, ac_mw - _FURTHER_PER_MW_SHED * lost_mw, np.inf).min(axis=0)
    found = np.isfinite(carried_mw + branches.rating_mw) & (carried_mw > 0)
    return np.divide(carried_mw, branches.rating_mw, out=np.ones(len(found)), where=found)


def _by_element(ac: AcGrid, shares: np.ndarray) -> dict[tuple[str, Any], float]:
    """The rows whose `max_loading_percent` sets these branches' ratings. A transformer's windings have one."""
    branches = ac.grid.branches
    least: dict[tuple[str, Any], float] = {}
    for k in np.flatnonzero(shares < 1).tolist():
        switch = ac.switch_limits.get(k)
        name = ("switch", switch.switch) if switch else (table_of(branches.element[k]), branches.label[k])
        least[name] = min(float(shares[k]), least.get(name, 1.0))
    return least
