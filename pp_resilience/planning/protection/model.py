"""Protection at least expected cost, over a sample of states. docs/protection.md has the same equations.

min   yearly cost of the lines chosen + storms a year x risk measure of the cost of lost load      (1)
s.t.  price of the lines chosen <= budget                                                          (2)
      in each state, a line is in as the history has it for the choice made                        (3)
      DC flow over the lines that are in, with units from 0 to their maximum and any load shed     (4)
      nothing runs and no load is served in an island without a grid-forming source                (5)
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...operation.big_m import finite_limits_mw, make_switchable, transfer_bound_mw
from ...operation.contingency.choices import ChoiceStates
from ...operation.network import Operation, add_operation
from ...solver import Expression, Model, Variables
from ..sampled_states import Scenarios
from .data import ProtectionData
from .risk import TAIL_SHARE

if TYPE_CHECKING:
    from .shedding import Shedding


def protection_model(shedding: Shedding, scenarios: Scenarios, budget: float) -> tuple[Model, Variables]:
    """The extensive form, and its choice of each line."""
    data, model = shedding.data, Model("protection")
    chosen = add_investment(model, data, budget)
    closed = branches_in(data, scenarios.states, chosen)
    operation = add_states(model, data, scenarios.states, closed, shedding.demand_mw(scenarios.demand))
    add_source_rule(model, data, operation, closed)
    state_cost = model.variables("cost of a state", scenarios.states.size)
    model.add(
        "lost load",
        state_cost >= operation.shed @ data.shed_price - shedding.uncounted_cost[scenarios.demand],
    )
    model.minimize(chosen @ data.yearly_cost + add_risk(model, data, scenarios, state_cost))
    return model, chosen


def add_investment(model: Model, data: ProtectionData, budget: float) -> Variables:
    """(2)"""
    chosen = model.binaries("hardened or built", data.price.size, allowed=data.is_option)
    if np.isfinite(budget):
        unit = max(budget, data.price.max(initial=0.0)) or 1.0
        model.add("budget", chosen @ (data.price / unit) <= budget / unit)
    return chosen


def branches_in(data: ProtectionData, states: ChoiceStates, chosen: Variables) -> Expression:
    """(3) States by branches. It is linear, because one random number decides a line's fate under both choices."""
    shape = states.size, len(data.grid.branches)
    constant = np.ones(shape)
    constant[np.repeat(np.arange(states.size), np.diff(states.out_starts)), states.out_line] = 0
    constant[states.state_of_entry, states.line] = ~states.in_if
    terms = chosen[states.line] * np.where(states.in_if, 1.0, -1.0)
    return (
        terms.sum_by(states.state_of_entry * shape[1] + states.line, constant.size).reshape(*shape) + constant
    )


def add_states(
    model: Model, data: ProtectionData, states: ChoiceStates, closed: Expression, demand_mw: np.ndarray
) -> Operation:
    """(4)"""
    grid, lines = data.grid, np.union1d(states.line, states.out_line)
    switchable = make_switchable(grid, lines, closed[:, lines], transfer_bound_mw(grid, demand_mw))
    lower_mw, upper_mw = finite_limits_mw(grid, demand_mw)
    return add_operation(
        model, grid, demand_mw, lower_mw=np.minimum(lower_mw, 0), upper_mw=upper_mw, switchable=switchable
    )


def add_source_rule(model: Model, data: ProtectionData, operation: Operation, closed: Expression) -> None:
    """(5) A node is live as far as a token reaches it from a source, over branches that are in."""
    grid = data.grid
    units, loads, links, nodes = grid.units, grid.loads, grid.links, grid.node_count
    if units.grid_forming.all() and loads.consumes.all() and not len(links):
        return  # an island without a source has nothing to serve its load with
    is_source = np.isin(np.arange(nodes), units.node[units.grid_forming])
    live = model.variables("live", (closed.shape[0], nodes), upper=1.0)
    tokens = model.variables("tokens", closed.shape, lower=-nodes, upper=nodes)
    for sign in (1, -1):
        model.add("no token if out", sign * tokens <= closed * nodes)
    model.add("live if reached", (live + tokens @ grid.incidence)[:, ~is_source] <= 0)
    for block, node in (
        (operation.output, units.node),
        (operation.served, loads.node),
        (operation.network.link, links.from_node),
        (operation.network.link, links.to_node),
    ):
        model.add("stops if dark", block <= live[:, node] * model.upper[block.index])
        model.add("stops if dark", block >= live[:, node] * model.lower[block.index])


def add_risk(model: Model, data: ProtectionData, scenarios: Scenarios, state_cost: Variables) -> Expression:
    """The second term of (1)."""
    risk, mean = data.risk, state_cost @ scenarios.expected_hours
    if not risk.tail_weight:
        return mean * risk.storms_per_year
    threshold, excess = model.variables("value at risk"), model.variables("excess", scenarios.histories)
    model.add("excess", excess >= state_cost @ scenarios.hours.T - threshold)
    tail = threshold + excess @ (scenarios.weight / scenarios.histories / TAIL_SHARE)
    return (mean * (1 - risk.tail_weight) + tail * risk.tail_weight) * risk.storms_per_year
