"""The default method: a scheduling MIP on lower bounds, which are narrowed only where it wants to go."""

from dataclasses import dataclass

import numpy as np

from ...errors import InfeasibleError
from ..schedule import Jobs
from ..search import Search
from .infeasible import explain
from .master import Master, job_sets
from .prices import JobSet, Prices
from .relaxation import Operated

LEAST_SHARE = 1e-4  # of the gap; below it, only rounding is left


@dataclass(frozen=True)
class Candidate:
    starts: np.ndarray
    operated: list[list[Operated]]  # scenarios by hours


def offer(prices: Prices, jobs: Jobs, starts: np.ndarray, search: Search) -> None:
    """Offer a schedule with the best dispatches known, if every hour has one."""
    operated = prices.operated(job_sets(jobs, starts))
    if operated is not None:
        operating = prices.study.weights @ [sum(item.cost for item in row) for row in operated]
        search.offer(operating + jobs.costs(starts).sum(), Candidate(starts, operated))


def dispatch_and_offer(
    prices: Prices, jobs: Jobs, starts: np.ndarray, search: Search, *, grace_s: float = 0.0
) -> None:
    prices.dispatch(job_sets(jobs, starts), search.remaining_s + grace_s)
    offer(prices, jobs, starts, search)


def hourly_tolerance(prices: Prices, jobs: Jobs, search: Search) -> float:
    """How far apart the bounds of an hour with switching may stay, if all such hours share the gap."""
    hours = jobs.hours if prices.study.stations.always else min(jobs.hours, max(jobs.duration_h.sum(), 1))
    known = [abs(bound) for bound in (search.lower, search.upper) if np.isfinite(bound)]
    return search.gap * min(known, default=0.0) / hours


def price_exactly(prices: Prices, jobs: Jobs, starts: np.ndarray, search: Search) -> None:
    """Find the best layouts for a schedule, to a tenth of the gap, and offer it."""
    pairs, tolerance = list(enumerate(job_sets(jobs, starts))), 0.1 * hourly_tolerance(prices, jobs, search)
    while search.remaining_s and prices.narrow(pairs, tolerance, search.remaining_s / 2):
        dispatch_and_offer(prices, jobs, starts, search)
    offer(prices, jobs, starts, search)


def search_by_pricing(prices: Prices, jobs: Jobs, search: Search, *, until_any: bool = False) -> None:
    """Search the schedules of `jobs` until the gap is closed, or with `until_any` until there is a plan."""
    master, share = Master(jobs, prices.study.solver), 0.7

    def narrow(pairs: list[tuple[int, JobSet]]) -> bool:
        # Half of the time left is kept back, to make a plan from what is learnt.
        return prices.narrow(pairs, share * hourly_tolerance(prices, jobs, search), search.remaining_s / 2)

    # A few LPs on each set of jobs replace the bound that all sets start from.
    untried = {chosen for chosen in master.sets if (prices.outage(chosen), 0) not in prices.trees}
    narrow([pair for pair in master.pairs if pair[1] in untried])
    next_plan = 2 * prices.spent
    while not search.done and share > LEAST_SHARE and not (until_any and search.best):
        master.update(prices)
        choice = master.relax(search.remaining_s)
        _prove(prices, search, choice.bound)
        # The relaxed model is quick, and steers the pricing. A plan is made whenever the effort has doubled.
        early = prices.spent < next_plan and search.remaining_s > search.elapsed_s
        if search.done or (early and narrow(choice.used)):
            continue
        if choice.starts is None:
            slack = share * search.gap * abs(search.lower) / 5
            choice = master.choose(search.upper, max(slack, 1e-7), search.remaining_s / 2)
            _prove(prices, search, choice.bound)
        if choice.starts is not None and not search.done:
            share /= 1 if narrow(choice.used) else 4
            dispatch_and_offer(prices, jobs, choice.starts, search)
        next_plan = 2 * prices.spent
        search.end_iteration()


def _prove(prices: Prices, search: Search, bound: float) -> None:
    if bound == np.inf and search.best is None:
        raise InfeasibleError(explain(prices))
    search.prove(bound)
