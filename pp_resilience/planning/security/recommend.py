"""The recommended dispatch: first the least shedding, then the best for the goal that sheds no more."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...operation.plan import relative_gap
from ...solver import Model
from ..search import Search
from .block import Hour
from .describe import describe
from .generation import Generation, Target, improve_apart, totals_mwh
from .goals import Goal, add_goal, energy_cost
from .hours import Floors, Operator
from .master import Master, OutOfTime, check_clock
from .policy import Policy, Proposal, complete
from .results import ScenarioSet
from .study import NOISE_MW, SECURE_MWH, SURPLUS_WEIGHT, Study

_SEARCH_SHARE = 0.9  # of a time limit; the rest is for building the plan
_UNSEARCHED = "The search ended before any scenario was solved, so every later hour is counted as a blackout."
_UNFINISHED = "The search ended early, so some scenarios may be ridden out with less shedding than shown."


@dataclass(frozen=True)
class Searches:
    """Two searches on one clock."""

    loss: Search
    goal: Search

    @staticmethod
    def start(goal: str, gap: float, time_limit_s: float | None, progress: bool) -> "Searches":
        searches = [
            Search(name, gap=gap, time_limit_s=time_limit_s, progress=progress)
            for name in ("least shedding", f"{goal} dispatch")
        ]
        for search in searches:
            search.time_limit_s *= _SEARCH_SHARE
        return Searches(*searches)


def recommend(
    study: Study,
    scenarios: ScenarioSet,
    goal_name: str,
    today_mw: np.ndarray,
    searches: Searches,
    get_floors: Callable[[Search], Floors],
    executor: Any,
) -> tuple[dict[str, Any], list[str]]:
    """The fields of a `SecureDispatch` that the search decides, and notes on it."""
    model, loss, best = Model("secure dispatch"), searches.loss, searches.goal
    goal = add_goal(model, study, goal_name, today_mw)
    model.minimize(goal.objective)
    best.prove(goal.first.solve().objective)
    model.minimize(goal.steer)
    blackout = _blackout(study, goal.first.block.hour(goal.first.solve()))
    generation = _lose_least(model, goal, blackout, get_floors, loss)
    policy, finished = loss.best, False
    best.offer(goal.value(policy.proposal), policy)
    if generation is not None:
        with best, suppress(OutOfTime):
            # Without any slack, the solver would have to hit a set with no interior.
            most_loss = policy.loss * (1 + 1e-8) + 10 * NOISE_MW * (policy.loss > SECURE_MWH)
            target = Target(goal.objective, lambda found: goal.value(found.proposal), goal.tie_break)
            generation.minimise(target, most_loss, best)
            if best.best is not blackout:
                _polish(best, executor)
            finished = True
    policy, start = best.best, best.best.proposal.start
    fields = describe(study, scenarios, policy.floors.shed_mwh, start, policy.paths()) | {
        "goal": goal_name,
        "goal_gap": relative_gap(best.lower, best.upper),
        "energy_cost": energy_cost(study, start),
        "margin_mw": pd.Series(policy.proposal.margin_mw, study.grid.units.index, float, "margin_mw"),
    }
    if fields["secure"]:
        return fields | best.outcome() | {"costs": pd.Series({goal.name: best.upper}, name="cost")}, []
    notes = [] if finished else [_UNSEARCHED if policy is blackout else _UNFINISHED]
    return fields | _insecure_outcome(policy, goal.first.shed_mw, loss), notes


def _lose_least(
    model: Model, goal: Goal, blackout: Policy, get_floors: Callable[[Search], Floors], search: Search
) -> Generation | None:
    """Search for the least loss, hour 0 included. Returns None if the search is cut short."""
    first_mwh = goal.first.shed_mw
    search.prove(first_mwh)
    search.offer(blackout.loss + first_mwh, blackout)
    with search, suppress(OutOfTime):
        master = Master(model, blackout.study, get_floors(search), goal.first)
        generation = Generation(master)
        target = Target(master.loss + first_mwh, lambda policy: policy.loss + first_mwh, goal.steer)
        generation.minimise(target, np.inf, search)
        return generation
    return None


def _insecure_outcome(policy: Policy, first_mwh: float, search: Search) -> dict[str, Any]:
    search.offer(policy.loss + first_mwh, policy)
    # Breaking ties may have raised the loss within the solver's tolerance.
    outcome = search.outcome() | {"objective": policy.loss + first_mwh}
    parts = {"shed MWh": outcome["objective"] - policy.penalty, "surplus penalty": policy.penalty}
    return outcome | {"costs": pd.Series(parts, name="cost").iloc[: 2 if policy.penalty else 1]}


def _polish(search: Search, executor: Any) -> None:
    """The search presses down only the worst scenario. Where each has its own recourse, do so for all."""
    policy = search.best
    study, proposal, hours = policy.study, policy.proposal, policy.hours
    if study.by_state:
        alone = complete(study, policy.floors, Operator(study), Proposal(proposal.start), tidy=True).hours
        pairs = zip(hours, alone, strict=True)
        search.best = replace(
            policy, hours=[new if _is_no_worse([new], [old]) else old for old, new in pairs]
        )
        return
    if study.recourse != "per_scenario" or policy.loss <= SECURE_MWH or np.any(proposal.margin_mw):
        return
    unsettled = policy.above_floor().tolist()
    solved = improve_apart(policy, unsettled, executor, search)
    for done, (scenario, path) in enumerate(zip(unsettled, solved, strict=True), 1):
        better = dict(zip(study.tree.visit_of[scenario].tolist(), path, strict=True))
        if _is_no_worse(path, [hours[visit] for visit in better]):
            hours = [better.get(visit, hour) for visit, hour in enumerate(hours)]
        search.best = replace(policy, hours=hours)
        search.show(f"scenario {done} of {len(unsettled)}")
        check_clock(search)


def _is_no_worse(new: list[Hour], old: list[Hour]) -> bool:
    """Surplus counts in every scenario and shedding only in the worst, so neither may pay for the other."""
    return bool(
        (np.subtract(totals_mwh(new), totals_mwh(old)) <= [NOISE_MW, NOISE_MW / SURPLUS_WEIGHT]).all()
    )


def _blackout(study: Study, start: Hour) -> Policy:
    """A policy that needs no solving: every unit trips and all load is shed."""
    nothing, no_link = np.zeros_like(start.output_mw), np.zeros_like(start.link_mw)
    dark = [Hour.of(start.output_mw, nothing, demand, no_link) for demand in study.demand_mw]
    hours = [dark[study.state_hour[state]] for state in study.tree.visit_state]
    unknown = np.zeros(len(study.state_out))
    return Policy(study, Floors([], unknown, unknown), Proposal(start), hours)
