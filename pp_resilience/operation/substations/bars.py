"""A network in which branch ends, units and loads can each be shared between two bars.

The network keeps its nodes. A split shifts the angle of the branch ends on the second bar, and lets nothing
pass between the bars. Such a shift, like the opening of a line, acts as a lossless DC line beside the branch:
the branch's true flow is the sum of the two. Every block may have leading axes, such as hours.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...grid import Grid
from ...grid.model import Links
from ...solver import Expression, Model, Variables
from ..network import Operation, add_operation
from .rules import Substations


@dataclass(frozen=True)
class Share:
    """In a true layout, `part` is `whole` for what is on the second bar, and 0 for the rest."""

    whole: Expression
    part: Variables


@dataclass(frozen=True)
class Bars:
    operation: Operation
    flow: Expression  # true flows; the caller limits those of the bypassed branches
    slip: Expression  # for each bypassed branch, its flow less what the angles at its bars drive through it
    angle_scale: float  # `angles` are in radians times this
    angles: Share  # by branch end, as are the flows
    flows: Share
    units: Share
    loads: Share


def add_bars(
    model: Model,
    stations: Substations,
    demand_mw: np.ndarray,
    bypassed: np.ndarray,
    *,
    lower_mw: Any = None,
    upper_mw: Any = None,
    out: Any = False,
) -> Bars:
    """`bypassed` lists the branches at the substations, and any other that needs a `slip`."""
    grid, ends, count = stations.grid, stations.ends, len(stations.nodes)
    operation = add_operation(
        model, _with_bypasses(grid, bypassed), demand_mw, lower_mw=lower_mw, upper_mw=upper_mw, out=out
    )
    bypass = operation.network.link[..., len(grid.links) :]
    for block in (bypass, operation.network.flow[..., bypassed]):
        model.set_bounds(block, -np.inf, np.inf)
    flow = operation.network.flow + bypass.sum_by(bypassed, len(grid.branches))
    bar_angle = model.variables("bar angle", (*demand_mw.shape[:-1], count), lower=-np.inf)
    angles, flows, units, loads = (
        Share(whole, model.variables("on second bar", whole.shape, lower=-np.inf))
        for whole in (
            bar_angle[..., ends.station],
            flow[..., ends.position],
            operation.output[..., stations.units.position],
            operation.served[..., stations.loads.position],
        )
    )
    fed = units.part.sum_by(stations.units.station, count) - loads.part.sum_by(stations.loads.station, count)
    model.add("second bar balance", fed - (flows.part * stations.end_sign).sum_by(ends.station, count) == 0)
    # One unit of angle drives 1 MW through the stiffest branch, so that tolerances mean MW.
    susceptance = grid.branches.susceptance_mw_per_rad
    scale = np.abs(susceptance[ends.position]).max(initial=1.0)
    driven = angles.part * (stations.end_sign * susceptance[ends.position] / scale)
    slip = bypass - driven.sum_by(np.searchsorted(bypassed, ends.position), bypassed.size)
    return Bars(operation, flow, slip, scale, angles, flows, units, loads)


def _with_bypasses(grid: Grid, branches: np.ndarray) -> Grid:
    beside, zeros = grid.branches.take(branches), np.zeros(len(branches))
    columns = {"max_mw": zeros, "set_point_mw": zeros, "price": zeros, "efficiency": zeros + 1}
    columns |= {name: getattr(beside, name) for name in ("element", "label", "from_node", "to_node")}
    joined = {item.name: np.r_[getattr(grid.links, item.name), columns[item.name]] for item in fields(Links)}
    return replace(grid, links=Links(**joined))
