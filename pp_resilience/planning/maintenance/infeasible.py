"""Say why no schedule can be dispatched, although any load may be shed."""

import numpy as np

from .prices import Prices

_REMEDY = "Lower min_p_mw, take units out of service, or pass unit_minimums=False."


def explain(prices: Prices) -> str:
    """From the cases that are known to have no dispatch."""
    study = prices.study
    minimum_mw = study.cases.lower_mw
    if (minimum_mw > 0).any():
        cause = "Every unit is on, and their minimum outputs have nowhere to go"
        remedy = _REMEDY
    else:
        cause = (
            "Phase shifts drive more power round a loop than it is rated for, or a unit cannot get its power"
        )
        remedy = "Check shift_degree, max_p_mw and the ratings."
    for by_case in (prices.floor, prices.lower(())):
        for hour, scenario in np.argwhere(np.isposinf(by_case[study.case_of]).T)[:1]:
            demand_mw = study.cases.demand_mw[study.case_of[scenario, hour]].clip(min=0).sum()
            return (
                f"No dispatch exists in hour {hour} of scenario {scenario}, even with all lines in. {cause}: "
                f"the minimums add up to {minimum_mw.clip(min=0).sum():,.1f} MW, and the demand is "
                f"{demand_mw:,.1f} MW. {remedy}"
            )
    blocked: dict[tuple[int, ...], set[int]] = {}
    for ((branches, _), first), tree in prices.trees.items():
        impossible = np.isin(study.case_of, first + np.flatnonzero(np.isposinf(tree.lower))).any(axis=0)
        if impossible.any():
            blocked.setdefault(branches, set()).update(np.flatnonzero(impossible).tolist())
    clauses = [
        " and ".join(
            study.jobs.name(int(job)) for job in np.flatnonzero(np.isin(study.jobs.branch, branches))
        )
        + f" cannot be going on in hours {_spans(sorted(blocked[branches]))}"
        for branches in sorted(blocked, key=len)[:5]
    ]
    return f"No schedule can be dispatched: {'; '.join(clauses)}. {cause} with those lines out. {remedy}"


def _spans(hours: list[int]) -> str:
    runs = np.split(np.array(hours), np.flatnonzero(np.diff(hours) > 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if run.size > 1 else str(run[0]) for run in runs)
