"""Choose a way to search, and gather its answer."""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from .dualised import search_dual
from .enumeration import affordable_sets, search_sets
from .problem import Hunt, WorstCase, with_tolerance
from .recourse import OutOfTime, Recourse

_MOST_SETS = 3_000_000  # what fits in memory with ease
_MOST_CELLS = 30_000_000  # the screen keeps a square matrix for each set, as wide as the largest set


def find_worst_case(
    recourses: Recourse | Sequence[Recourse],
    branches: ArrayLike,
    budget: float,
    *,
    cost: ArrayLike = 1.0,
    price: ArrayLike = 0.0,
    method: str = "auto",
    max_sets: int = 5_000,
    gap: float = 0.0,
    time_limit_s: float | None = None,
    solver: str = "highs",
    dual_limit: float | None = None,
    keep: int = 1,
    start: Iterable[Sequence[int]] = (),
    ignore_below: float = -np.inf,
    stop_above: float = np.inf,
) -> WorstCase:
    """Maximise the least value of `recourses`, less `price`, over sets of `branches` within the budget.

    `cost` and `price` are one number, or one for each of `branches`. "auto" enumerates up to `max_sets` sets,
    or fewer large ones, and solves the dualised MIP beyond. The sets in `start` are tried first, if the budget
    allows. Scores up to `ignore_below` are not told apart, and one above `stop_above` ends the search. Of the
    `keep` attacks returned, the MIP vouches for the rank of the first only.
    """
    at = np.asarray(branches, dtype=int)
    hunt = Hunt(
        recourses=[recourses] if isinstance(recourses, Recourse) else recourses,
        branches=at,
        cost=np.broadcast_to(np.asarray(cost, dtype=float), at.shape),
        budget=budget + 1e-9,  # so that 0.1 + 0.2 fits in 0.3
        price=np.broadcast_to(np.asarray(price, dtype=float), at.shape),
        gap=gap,
        keep=keep,
        ignore_below=ignore_below,
        stop_above=stop_above,
        deadline=time.monotonic() + (np.inf if time_limit_s is None else time_limit_s),
    )
    hunt.evaluate((), timed=False)
    with suppress(OutOfTime):
        for out in filter(hunt.affords, start):
            hunt.evaluate(out)

    limit = {"auto": max_sets, "enumeration": _MOST_SETS, "dual": 1}[method]
    sets = affordable_sets(tuple(at.tolist()), tuple(hunt.cost.tolist()), hunt.budget, limit)
    if sets is not None and (method != "auto" or sets.size * sets.shape[1] <= _MOST_CELLS):
        bound, dual_limit = search_sets(hunt, sets), None
        complete = bound <= max(with_tolerance(hunt.best, gap), ignore_below)
    elif method == "enumeration":
        raise InputError(
            f"The budget allows more than {_MOST_SETS:,} sets of outages, too many to enumerate. "
            "Lower it, open fewer lines to failure, or choose another method."
        )
    else:
        bound, complete, dual_limit = search_dual(hunt, solver, dual_limit)
    if not complete and not hunt.satisfied:
        cap = next(filter(np.isfinite, (recourse.cap(at) for recourse in hunt.recourses)), np.inf)
        bound = min(bound, cap - np.minimum(hunt.price, 0).sum())
    attacks = sorted(hunt.found.values(), key=lambda attack: (-attack.score, len(attack.branches)))
    return WorstCase(tuple(attacks[:keep]), float(max(bound, hunt.best)), bool(complete), dual_limit)
