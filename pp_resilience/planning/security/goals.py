"""What makes one secure dispatch better than another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...operation.network import add_energy_cost
from ...solver import Expression, Model
from .block import Hour
from .master import FirstHour, Room
from .policy import Proposal
from .study import Study

GOALS = ("cheapest", "nearest", "deepest")
_STEER_PER_MW = 10.0  # against 1 for each MW that a unit moves later


@dataclass(frozen=True)
class Goal:
    name: str  # of the objective
    first: FirstHour
    objective: Expression
    value: Callable[[Proposal], float]
    steer: Expression  # the objective, weighted to break the ties of least shedding
    tie_break: Expression


def energy_cost(study: Study, hour: Hour) -> float:
    return float(study.grid.energy_cost(hour.output_mw, hour.link_mw))


def add_distance(model: Model, first: FirstHour, today_mw: np.ndarray) -> Expression:
    moves = model.variables("from today", (2, len(today_mw)))
    model.add("distance", first.output - moves[0] + moves[1] == today_mw)
    return moves.sum()


def add_goal(model: Model, study: Study, goal: str, today_mw: np.ndarray) -> Goal:
    room = _room(study) if goal == "deepest" else None
    first = FirstHour(model, study, room)
    distance = add_distance(model, first, today_mw)
    if room is not None:
        widest, unused = room.unit_mw.max(), 1 - first.share

        def shortfall(proposal: Proposal) -> float:
            return 100 * (1 - float(np.max(proposal.margin_mw)) / widest if widest else 0.0)

        objective = 100 * unused * (widest > 0)
        return Goal("percent of full margin lacking", first, objective, shortfall, distance, distance)
    if goal == "nearest":

        def moved(proposal: Proposal) -> float:
            return float(np.abs(proposal.start.output_mw - today_mw).sum())

        return Goal("MW moved", first, distance, moved, _STEER_PER_MW * distance, 0 * distance)
    units, links = study.grid.units, study.grid.links
    cost = add_energy_cost(model, units, first.output).sum() + first.block.link @ links.price
    # Prices differ by about a tenth of their size, and the distance decides where they do not differ at all.
    scale = 10 * _STEER_PER_MW / (np.abs(units.price).mean() or 1.0)
    steer = scale * cost + distance / 100
    return Goal("energy", first, cost, lambda proposal: energy_cost(study, proposal.start), steer, distance)


def _room(study: Study) -> Room:
    """A full margin is a unit's hourly ramp or half its range, whichever is less.

    On a branch it takes the largest change of flow from any balanced set of errors within these margins: by LP
    duality, the least weighted distance of the units' shift factors from one value, their weighted median.
    """
    grid, network = study.grid, study.network(0)
    units, branches = grid.units, grid.branches
    unit_mw = np.minimum((units.max_mw - units.min_mw) / 2, study.ramp_mw) * units.controllable
    bounded = np.isfinite(unit_mw)
    unit_mw[~bounded] = unit_mw[bounded].max(initial=0.0) or np.abs(study.demand(0)).sum()
    unit_island = network.island[units.node]
    unit_mw[np.bincount(unit_island, unit_mw > 0)[unit_island] < 2] = 0.0  # alone, it has none to trade with
    branch_mw = np.zeros(len(branches))
    for branch in np.flatnonzero(np.isfinite(branches.rating_mw)):
        factors = network.shift_factors(np.array([branch]))[0, units.node]
        order = np.argsort(factors)
        weight = (unit_mw * (unit_island == network.island[branches.from_node[branch]]))[order]
        median = factors[order][np.searchsorted(np.cumsum(weight), weight.sum() / 2 * (1 - 1e-12))]
        branch_mw[branch] = weight @ np.abs(factors[order] - median)
    return Room(unit_mw, branch_mw)
