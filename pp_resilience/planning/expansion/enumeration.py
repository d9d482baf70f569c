"""The proof that assumes nothing: every outage set is held against the claims of the periods."""

import time
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from ...operation.worst_case import count_sets
from ...parallel import run_tasks
from .ambiguity import Prices
from .design import Catalogue, Design
from .network import BuiltGrid
from .study import TOLERANCE_MW, every_set, padded, total_price, unpadded
from .switching import try_switchings

_MOST_WORK = 3e10  # sets times nodes times demands
_MOST_TAILS = 6_000_000  # what fits in memory with ease
_WORK_AT_ONCE = 8_000_000
_VIOLATIONS_KEPT = 20_000
_VIOLATIONS_RETRIED = 300


@dataclass(frozen=True)
class _Scan:
    """Full sets are never listed: each is a first line and one of the longest `tails`."""

    built: BuiltGrid
    tails: np.ndarray  # all sets of fewer lines than may be out, the shorter first and otherwise in order
    claims: list[Prices]


def can_enumerate(design: Design, level: int) -> bool:
    study, lines = design.study, design.lines_at_risk(level).size
    work = count_sets(lines, study.max_outages) * study.grid.node_count * len(study.demands_mw)
    return work <= _MOST_WORK and count_sets(lines, study.max_outages - 1) <= _MOST_TAILS


def prove_by_enumeration(
    design: Design, claims: dict[int, Prices], time_limit_s: float, executor: Executor | None
) -> None:
    """Lower the ceilings of some periods with one demand. Sets that break a claim join the catalogue."""
    study, catalogue, deadline = design.study, design.catalogue(min(claims)), time.monotonic() + time_limit_s
    lines = design.lines_at_risk(design.periods[min(claims)].level)
    scan = _Scan(catalogue.built, every_set(lines, max(study.max_outages - 1, 0)), list(claims.values()))
    tasks = _tasks(
        scan.tails, lines[: lines.size * bool(study.max_outages)], _WORK_AT_ONCE // study.grid.node_count + 1
    )
    sets, costs, excess = padded([], scan.tails.shape[1] + 1), np.empty(0), np.zeros(len(claims))
    for more_sets, more_costs in run_tasks(_violations, scan, tasks, executor=executor):
        if time.monotonic() > deadline:
            return
        sets, costs = np.vstack([sets, more_sets]), np.r_[costs, more_costs]
        if costs.size > _VIOLATIONS_KEPT:
            over = _excess(scan.claims, sets, costs)
            kept, dropped = np.split(np.argsort(-over.max(axis=0), kind="stable"), [_VIOLATIONS_KEPT // 2])
            sets, costs, excess = sets[kept], costs[kept], np.maximum(excess, over[:, dropped].max(axis=1))
    costs = _least_known(catalogue, scan.claims, sets)
    excess = np.maximum(excess, _excess(scan.claims, sets, costs).max(axis=1, initial=TOLERANCE_MW / 100))
    for (period, claim), more in zip(claims.items(), excess, strict=True):
        design.lower_ceiling(period, claim.ceiling(design.periods[period]) + more)


def _tasks(tails: np.ndarray, firsts: np.ndarray, step: int) -> list[tuple[int, int, int]]:
    """A first line, or -1 for none, and a range of tails whose lines all come after it."""
    longest = int(np.count_nonzero((tails < 0).any(axis=1)))
    starts = (
        longest + np.searchsorted(tails[longest:, 0], firsts, side="right") if tails.shape[1] else 0 * firsts
    )
    return [
        (first, row, row + step)
        for first, start in [(-1, 0), *zip(firsts.tolist(), starts.tolist(), strict=True)]
        for row in range(start, len(tails), step)
    ]


def _excess(claims: list[Prices], sets: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Claims by sets."""
    return np.array([costs - claim.base - total_price(claim.branch, sets) for claim in claims])


def _violations(scan: _Scan, task: tuple[int, int, int]) -> tuple[np.ndarray, np.ndarray]:
    tails = scan.tails[task[1] : task[2]]
    sets, allowed = np.empty((len(tails), tails.shape[1] + 1), np.int64), np.full(len(tails), np.inf)
    sets[:, 0], sets[:, 1:] = task[0], tails
    for claim in scan.claims:
        np.minimum(allowed, claim.base + total_price(claim.branch, sets), out=allowed)
    if not (possible := np.isfinite(allowed)).all():
        sets, allowed = sets[possible], allowed[possible]
    costs = scan.built.ceilings(sets, allowed + TOLERANCE_MW / 100)
    broken = costs > allowed + TOLERANCE_MW / 100
    return sets[broken], costs[broken]


def _least_known(catalogue: Catalogue, claims: list[Prices], sets: np.ndarray) -> np.ndarray:
    """The sets' shedding, once the worst have tried the switchings that were best for other sets."""
    outages = unpadded(sets)
    over = _excess(claims, sets, catalogue.look_up(outages)).max(axis=0)
    known = padded(
        list({catalogue.opened[out] for out in catalogue.floor}), catalogue.built.study.max_switched
    )
    for row in np.argsort(-over, kind="stable")[:_VIOLATIONS_RETRIED]:
        if over[row] > TOLERANCE_MW:
            try_switchings(catalogue, outages[row], known)
    return catalogue.look_up(outages)
