"""The plan to return when the search has stopped before it could price any but its start.

The start hardens all that it may. With no line left to fail it is priced at once, while any other plan is bounded by
a blackout until all its contingencies are solved. So on a large grid it has the least bound for long, and is no advice.
"""

from dataclasses import replace

import numpy as np

from ...search import Search
from ...unit_commitment.schedule import UnitSchedule
from ..decision import HardeningDecision
from .subproblem import WorstHistorySubproblem


def fall_back(
    subproblem: WorstHistorySubproblem, search: Search[HardeningDecision], start: UnitSchedule
) -> None:
    """Take the greedy plan as far as it got, or else harden nothing, if the incumbent is still most of the start.

    The objective stays a true bound, and so may rise.
    """
    uncertainty = subproblem.data.uncertainty
    count = search.require_incumbent().hardened.sum()
    if 2 * count <= uncertainty.fullest_hardening().sum():
        return
    none = np.zeros(len(uncertainty), bool)
    schedule, hardened, table = subproblem.unpriced or (start, none, subproblem.table(start, none, size=0))
    if uncertainty.hardening_can_harm[hardened].any():  # the table was made before these lines were hardened
        table = replace(table, incomplete=np.ones_like(table.incomplete))
    cost, decision = subproblem.evaluate(schedule, hardened, table)
    if hardened.sum() <= count and cost - decision.unproven < search.upper_bound:
        search.raise_upper_bound(cost)
        search.replace_incumbent(decision, cost)
