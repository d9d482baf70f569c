"""Ceilings on a design's worst expected shedding, which hold for every distribution in the band."""

import time
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from ...operation.dispatch import Dispatcher
from ...operation.network import add_operation
from ...operation.worst_case import Recourse, find_worst_case
from ...operation.worst_case.enumeration import affordable_sets
from ...parallel import run_tasks
from ...solver import Model, solve
from .ambiguity import Prices
from .design import Design
from .network import BuiltGrid
from .study import TOLERANCE_MW, Outages, padded, total_price, unpadded
from .switching import try_switchings

_MOST_WORK = 2e8  # sets times nodes, up to which all sets are looked at
_WORK_AT_ONCE = 500_000
_MOST_SETS = 6_000_000
_VIOLATIONS_KEPT = 300
_LEAST_FLOW_LIMIT = 2.0


def all_sets(design: Design, level: int) -> np.ndarray | None:
    """Every set that can occur at a demand, padded, unless there are too many."""
    study = design.study
    lines = np.flatnonzero(
        np.any([period.upper for period in design.periods if period.level == level], axis=0)
    )
    most = min(int(_MOST_WORK / study.grid.node_count / len(study.demands_mw)), _MOST_SETS)
    return affordable_sets(tuple(lines.tolist()), (1.0,) * lines.size, study.max_outages, most)


def prove_by_enumeration(
    design: Design,
    claims: dict[int, Prices],
    sets: np.ndarray,
    time_limit_s: float,
    executor: Executor | None,
) -> None:
    """Hold every set against the claims of some periods with one demand. Those that break one join the catalogue."""
    study, catalogue, deadline = design.study, design.catalogue(min(claims)), time.monotonic() + time_limit_s
    if catalogue.ceilings is None:
        catalogue.ceilings = np.full(len(sets), study.blackout_mw(design.periods[min(claims)].level))
    ceilings, allowed = catalogue.ceilings, np.full(len(sets), np.inf)
    for claim in claims.values():
        np.minimum(allowed, claim.base + total_price(claim.branch, sets), out=allowed)
    doubtful = np.flatnonzero(ceilings > allowed + TOLERANCE_MW)
    parts = np.array_split(doubtful, 1 + doubtful.size * study.grid.node_count // _WORK_AT_ONCE)
    tasks = [(sets[rows], allowed[rows]) for rows in parts]
    for rows, costs in zip(
        parts, run_tasks(_held_to, catalogue.built, tasks, executor=executor), strict=True
    ):
        ceilings[rows] = np.minimum(ceilings[rows], costs)
        if time.monotonic() > deadline:
            return
    doubtful = doubtful[ceilings[doubtful] > allowed[doubtful] + TOLERANCE_MW]
    doubtful = doubtful[np.argsort((allowed - ceilings)[doubtful], kind="stable")[:_VIOLATIONS_KEPT]]
    broken = unpadded(sets[doubtful])
    catalogue.look_up(broken)
    known = padded(list({catalogue.opened[out] for out in catalogue.floor}), study.max_switched)
    for out in broken:
        try_switchings(catalogue, out, known)
    ceilings[doubtful] = np.minimum(ceilings[doubtful], catalogue.look_up(broken))
    for period, claim in claims.items():
        base = float((ceilings - total_price(claim.branch, sets)).max())
        design.lower_ceiling(period, Prices(base, claim.branch).ceiling(design.periods[period]))


def _held_to(built: BuiltGrid, task: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return built.costs(task[0], built.study.max_switched, task[1])[0]


@dataclass(frozen=True)
class Challenge:
    """A claim to be tested by the dualised MIP, against the best of some switchings."""

    built: BuiltGrid
    claim: Prices
    switchings: list[Outages]
    dual_limit: float | None
    time_limit_s: float


def worst_outages(_: None, challenge: Challenge) -> tuple[list[Outages], float, float | None]:
    """Sets that come closest to breaking a claim, the base that would make it true, and the limit assumed."""
    built, recourses = challenge.built, []
    for opened in challenge.switchings:
        dispatcher = Dispatcher(built.grid, built.study.price, energy_priced=False)
        dispatcher.operation.set_demand(built.demand_mw)
        dispatcher.operation.network.set_out(built.mask(opened))
        recourses.append(Recourse(dispatcher.model, dispatcher.operation.network))
    price = challenge.claim.branch[built.branches]
    # No set gains by a line whose price is above a blackout, whatever the others give back.
    lines = np.flatnonzero(price <= built.demand_mw @ built.study.price)
    found = find_worst_case(
        recourses,
        lines,
        built.study.max_outages,
        price=price[lines],
        method="dual",
        time_limit_s=challenge.time_limit_s,
        solver=built.study.solver,
        dual_limit=challenge.dual_limit,
        keep=20,
    )
    sets = [tuple(built.branches[list(attack.branches)].tolist()) for attack in found.attacks]
    return sets, found.upper_bound, found.dual_limit


def challenge_claims(
    design: Design, challenges: dict[int, Challenge], executor: Executor | None
) -> Iterator[tuple[int, list[Outages]]]:
    """Lower the design's ceilings, and yield each period with the sets that came closest."""
    answers = run_tasks(worst_outages, None, challenges.values(), executor=executor)
    for (period, challenge), (sets, base, dual_limit) in zip(challenges.items(), answers, strict=True):
        for other, band in enumerate(design.periods):
            if band.level == design.periods[period].level:
                design.lower_ceiling(other, Prices(base, challenge.claim.branch).ceiling(band), dual_limit)
        yield period, sets


def bound_roughly(design: Design, dual_limit: float | None, time_limit_s: float) -> None:
    """Ceilings that take no search: a blackout whenever a line fails, or a multiple of the flow that it carried."""
    study, deadline = design.study, time.monotonic() + time_limit_s
    for level in range(len(study.demands_mw)):
        members = [row for row, period in enumerate(design.periods) if period.level == level]
        catalogue, blackout = design.catalogue(members[0]), study.blackout_mw(level)
        intact = catalogue.shedding[()]
        for row in members:
            chance = min(design.periods[row].upper.sum(), study.max_outages, 1.0)
            design.lower_ceiling(row, intact + (blackout - intact) * chance)
        if found := _claim_from_flows(
            design, members, dual_limit or _LEAST_FLOW_LIMIT, deadline - time.monotonic()
        ):
            for row in members:
                design.lower_ceiling(row, found[0].ceiling(design.periods[row]), found[1])


def _claim_from_flows(
    design: Design, members: list[int], limit: float, time_limit_s: float
) -> tuple[Prices, float] | None:
    """If prices across a failed line differ by at most `limit`, its outage costs at most that times its flow."""
    if time_limit_s <= 0:
        return None
    catalogue, model = design.catalogue(members[0]), Model("least flow at risk")
    built = catalogue.built
    upper = np.mean([design.periods[row].upper for row in members], axis=0)[built.branches]
    operation = add_operation(model, built.grid, built.demand_mw)
    size, shedding = model.variables("size of flow", upper.size), operation.shed @ design.study.price
    for sign in (1, -1):
        model.add("size of flow", size - sign * operation.network.flow >= 0)
    model.minimize(shedding + size @ (limit * upper))
    solution = solve(model, time_limit_s=time_limit_s)
    if solution.status == "time_limit":
        return None
    flow = np.zeros(design.present.size)
    flow[built.branches] = np.abs(solution.require_optimal()[operation.network.flow])
    base = float(solution[shedding])
    # The limit is raised until it fits every set seen.
    added = np.array(list(catalogue.shedding.values())) - base
    lost = total_price(flow, padded(list(catalogue.shedding), design.study.max_outages))
    limit = max(limit, float((added / np.maximum(lost, 1e-3)).max()))
    return Prices(base, limit * flow), limit
