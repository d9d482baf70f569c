"""Ceilings that take no search, for when the worst outages cannot be proven."""

import time

import numpy as np

from ...operation.network import add_operation
from ...solver import Model, solve
from .ambiguity import Prices
from .design import Catalogue, Design
from .network import BuiltGrid
from .study import padded, total_price

_LEAST_LIMIT = 2.0  # times the highest price of shedding
_SMALLEST_FLOW_MW = 1e-3


def bound_roughly(design: Design, dual_limit: float | None, time_limit_s: float) -> None:
    """Count a blackout whenever any line fails or, if that is less, a multiple of the flows that are lost."""
    study, deadline, limit = design.study, time.monotonic() + time_limit_s, dual_limit or _LEAST_LIMIT
    for level in range(len(study.demands_mw)):
        members = [row for row, period in enumerate(design.periods) if period.level == level]
        catalogue, blackout = design.catalogue(members[0]), study.blackout_mw(level)
        built, intact = catalogue.built, catalogue.shedding[()]
        for row in members:
            chance = min(design.periods[row].upper.sum(), study.max_outages, 1.0)
            design.lower_ceiling(row, intact + (blackout - intact) * chance)
        risk = np.mean([design.periods[row].upper for row in members], axis=0)[built.branches]
        usual = built.state((), ())
        for dispatch in (
            (float(usual.shed_mw @ study.price), np.asarray(usual.flow_mw)),
            _least_flow_at_risk(built, limit * risk, deadline - time.monotonic()),
        ):
            if dispatch is not None:
                claim, needed = _claim(catalogue, dispatch[0], dispatch[1], limit)
                for row in members:
                    design.lower_ceiling(row, claim.ceiling(design.periods[row]), needed)


def _least_flow_at_risk(
    built: BuiltGrid, charge: np.ndarray, time_limit_s: float
) -> tuple[float, np.ndarray] | None:
    """The shedding and flows of the dispatch that is cheapest when each MW on a branch is charged."""
    if time_limit_s <= 0:
        return None
    model, charged = Model("least flow at risk"), np.flatnonzero(charge)
    operation = add_operation(model, built.grid, built.demand_mw)
    size, shedding = model.variables("size of flow", charged.size), operation.shed @ built.study.price
    for sign in (1, -1):
        model.add("size of flow", size - sign * operation.network.flow[charged] >= 0)
    model.minimize(shedding + size @ charge[charged])
    solution = solve(model, time_limit_s=time_limit_s)
    if solution.status == "time_limit":
        return None
    return float(solution.require_optimal()[shedding]), solution[operation.network.flow]


def _claim(catalogue: Catalogue, shed_mw: float, flow_mw: np.ndarray, limit: float) -> tuple[Prices, float]:
    """If prices across a failed line differ by at most `limit`, its outage costs at most that times its flow.

    The limit is raised until it fits every set seen.
    """
    study = catalogue.built.study
    flow = np.zeros(len(study.grid.branches))
    flow[catalogue.built.branches] = np.abs(flow_mw)
    added = np.array(list(catalogue.shedding.values())) - shed_mw
    lost = total_price(flow, padded(list(catalogue.shedding), study.max_outages))
    limit = max(limit, float((added / np.maximum(lost, _SMALLEST_FLOW_MW)).max()))
    return Prices(shed_mw, limit * flow), limit
