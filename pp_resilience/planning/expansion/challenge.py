"""The dualised MIP as a proof, where there are too many outage sets to look at them all."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from ...operation.dispatch import Dispatcher
from ...operation.worst_case import Outages, Recourse, find_worst_case
from ...parallel import run_tasks
from .ambiguity import Prices
from .design import Design
from .network import BuiltGrid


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
