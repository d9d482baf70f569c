"""Unit commitment at least expected cost: the two stages of `unit_commitment/model.py`, over a sample of storms.

    min over the first stage of   its cost + sum over sampled states of   expected hours x min over the second stage

A state is an hour with a set of lines out, of any size. Beyond the assumptions of the two stages:
- An island lives only while a grid-forming unit runs in it, in either stage.
- Lines that have been hardened differ only in their failure probabilities.
"""

from collections.abc import Callable

import numpy as np

from ...grid import Grid, Topology
from ...operation.network import Network, add_network
from ...solver import Expression, Model
from ..sampled_states import Scenarios
from ..unit_commitment.model import CommitmentStage, PowerFlow, add_first_stage, add_second_stage
from .data import ScheduleData

_KEPT_TO_MW = 1e-6  # a plan's tables are rounded, and balance only to the solvers' tolerance


def extensive_form(data: ScheduleData, sample: Scenarios) -> tuple[Model, CommitmentStage[Network]]:
    """A copy of the second stage for each state of the sample that lies in these hours."""
    model = Model("commitment")
    stage, cost = add_schedule(model, data, add_network)
    for state, hour in enumerate((sample.demand - data.first_hour).tolist()):
        if 0 <= hour < data.hours:
            out = sample.states.marked_out(slice(state, state + 1), len(data.grid.branches))[0]
            recourse = add_second_stage(model, data, stage.range.hour(hour), out=out)
            flows = recourse.output_mw, recourse.served_mw, recourse.link_mw
            _add_need_for_sources(model, data, Topology(data.grid, out), stage, slice(hour, hour + 1), *flows)
            cost += recourse.cost * (sample.expected_hours[state] * data.price_scale)
    model.minimize(cost)
    return model, stage


def add_schedule(
    model: Model, data: ScheduleData, add_power_flow: Callable[[Model, Grid, Expression], PowerFlow]
) -> tuple[CommitmentStage[PowerFlow], Expression]:
    """The first stage, and what is to be minimised of it."""
    stage = add_first_stage(model, data, add_power_flow, shedding=data.may_shed)
    flows = stage.output, data.demand_mw - stage.shed, stage.network.link
    _add_need_for_sources(model, data, Topology(data.grid), stage, slice(None), *flows)
    _add_hours_passed(model, data, stage)
    return stage, stage.cost + _add_flat_reserve(model, data, stage)


def _add_need_for_sources(
    model: Model,
    data: ScheduleData,
    topology: Topology,
    stage: CommitmentStage,
    hours: slice,
    output_mw: Expression,
    served_mw: Expression,
    link_mw: Expression,
) -> None:
    """Nothing feeds an island in which no grid-forming unit runs. Its balance then stops all else in it."""
    grid, limits, units, island = data.grid, data.limits, data.grid.units, topology.island
    always_on = units.grid_forming & limits.must_run[hours].all(axis=0)
    may_be_dark = ~np.isin(island, island[units.node[always_on]])
    most_demand_mw = np.abs(data.demand_mw[hours]) * np.maximum(data.storm_factor[hours], 1)
    most_link_mw = np.minimum(grid.links.max_mw, limits.ceiling_mw.sum() + most_demand_mw.sum())
    infeeds = [
        (infeed_mw, most_mw, node, at)
        for infeed_mw, most_mw, node, follows in (
            (output_mw, limits.ceiling_mw, units.node, ~units.grid_forming),
            (-served_mw, most_demand_mw, grid.loads.node, ~grid.loads.consumes),
            (link_mw, most_link_mw, grid.links.to_node, True),
        )
        if (at := np.flatnonzero(follows & may_be_dark[node])).size
    ]
    if not infeeds:
        return
    running = (stage.on[hours] * units.grid_forming).sum_by(island[units.node], topology.island_count)
    lives = model.variables("island lives", running.shape, upper=1.0)
    model.add("a source runs", lives <= running)
    for infeed_mw, most_mw, node, at in infeeds:
        model.add("fed only if it lives", infeed_mw[..., at] <= lives[:, island[node[at]]] * most_mw[..., at])


def _add_hours_passed(model: Model, data: ScheduleData, stage: CommitmentStage) -> None:
    if (passed := data.passed) is not None:
        hours, bought = len(passed.on), ~data.reserve_is_free
        for change_mw in (
            stage.output[:hours] - passed.output_mw,
            (stage.reserve[:hours] - passed.reserve_mw)[:, bought],
        ):
            model.add("as it was", change_mw.between(-_KEPT_TO_MW, _KEPT_TO_MW))


def _add_flat_reserve(model: Model, data: ScheduleData, stage: CommitmentStage) -> Expression | float:
    """Returns the penalty for what cannot be held, at the price of lost load."""
    if not data.reserve_share:
        return 0.0
    lacking = model.variables("reserve that is lacking", data.hours)
    required_mw = data.reserve_share * np.maximum(data.demand_mw, 0).sum(axis=1)
    model.add("flat reserve", (stage.reserve.sum(axis=1) + lacking - required_mw)[data.hours_passed :] >= 0)
    return lacking.sum() * data.price_scale
