"""Ceilings on a design's worst expected shedding, which hold for every distribution in the band."""

import time
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from ...operation.dispatch import Dispatcher
from ...operation.worst_case import Recourse, find_worst_case
from ...parallel import run_tasks
from .ambiguity import Prices
from .design import Design
from .network import BuiltGrid
from .study import TOLERANCE_MW, Outages, padded, total_price, unpadded
from .switching import try_switchings

_WORK_AT_ONCE = 8_000_000  # sets times nodes
_VIOLATIONS_KEPT = 300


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
    return built.ceilings(*task)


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
