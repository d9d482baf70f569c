"""Of the schedules that cost the same, the one nearest the net's own dispatch."""

from ...search import Search
from ...unit_commitment.nearest import nearest_schedule
from ..decision import HardeningDecision
from .subproblem import WorstHistorySubproblem

_SAME_COST = 1e-9  # relative


def prefer_own_dispatch(subproblem: WorstHistorySubproblem, search: Search[HardeningDecision]) -> None:
    """Give the incumbent the nearest schedule, if its worst history is then no dearer."""
    best = search.require_incumbent()
    if (schedule := nearest_schedule(subproblem.data, best.schedule)) is not None:
        cost, decision = subproblem.evaluate(schedule, best.hardened)
        if cost <= search.upper_bound + _SAME_COST * max(abs(search.upper_bound), 1.0):
            search.replace_incumbent(decision, cost)
