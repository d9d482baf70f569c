"""The recommended dispatch: first the least shedding, then the best for the goal that sheds no more."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...operation.plan import relative_gap
from ...solver import Model
from ..search import Search
from .block import Hour
from .describe import describe
from .generation import Generation, Target, solve_apart
from .goals import Goal, add_goal, energy_cost
from .hours import Floors
from .master import Master, OutOfTime, check_clock
from .policy import Policy, Proposal
from .results import ScenarioSet
from .study import NOISE_MW, SECURE_MWH, Study

_SEARCH_SHARE = 0.9  # of a time limit; the rest is for building the plan
_UNSEARCHED = "The search ended before any scenario was solved, so every later hour is counted as a blackout."
_UNPOLISHED = "The search ended early, so some scenarios may be ridden out with less shedding than shown."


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
    model.minimize(goal.steer)
    blackout = _blackout(study, goal.first.solve())
    loss.prove(goal.first.shed_mw)
    loss.offer(blackout.loss + goal.first.shed_mw, blackout)
    generation = None
    with loss, suppress(OutOfTime):
        master = Master(model, study, get_floors(loss), goal.first)
        lost = Target(master.loss + goal.first.shed_mw, lambda p: p.loss + goal.first.shed_mw, goal.steer)
        unfinished = Generation(master)
        unfinished.minimise(lost, np.inf, loss)
        generation = unfinished
    policy, polished = loss.best, False
    best.offer(goal.value(policy.proposal), policy)
    paths = policy.paths()
    if generation is not None:
        with best, suppress(OutOfTime):
            target = Target(goal.objective, lambda found: goal.value(found.proposal), goal.tie_break)
            # Without any slack, the solver would have to hit a set with no interior.
            most_loss = policy.loss * (1 + 1e-8) + 10 * NOISE_MW * (policy.loss > SECURE_MWH)
            generation.minimise(target, most_loss, best)
            policy, paths = best.best, best.best.paths()
            _polish(policy, paths, executor, best)
            polished = True
    if best.best is not policy:
        policy, paths = best.best, best.best.paths()
    start = policy.proposal.start
    fields = describe(study, scenarios, policy.floors.shed_mwh, start, paths) | {
        "goal": goal_name,
        "goal_gap": relative_gap(min(best.lower, best.upper), best.upper),
        "energy_cost": energy_cost(study, start),
        "margin_mw": pd.Series(policy.proposal.margin_mw, study.grid.units.index, float, "margin_mw"),
    }
    notes = [_UNSEARCHED] if policy is blackout else [] if polished or fields["secure"] else [_UNPOLISHED]
    return fields | _outcome(goal, searches, policy, fields), notes


def _outcome(goal: Goal, searches: Searches, policy: Policy, fields: dict[str, Any]) -> dict[str, Any]:
    if fields["secure"]:
        outcome = searches.goal.outcome()
        if outcome["status"] == "feasible":  # an interruption of the first search skips the second
            outcome["status"] = searches.loss.outcome()["status"].replace("optimal", "feasible")
        return outcome | {"costs": pd.Series({goal.name: outcome["objective"]}, name="cost")}
    parts = {"shed MWh": policy.loss - policy.penalty + goal.first.shed_mw, "surplus penalty": policy.penalty}
    costs = pd.Series(parts, name="cost")
    searches.loss.offer(costs.sum(), policy)
    outcome = searches.loss.outcome()
    costs["shed MWh"] += outcome["objective"] - costs.sum()  # the solver's tolerance
    return outcome | {"costs": costs if policy.penalty else costs[:1]}


def _polish(policy: Policy, paths: list[list[Hour]], executor: Any, search: Search) -> None:
    """The search presses down only the worst scenario. Where each has its own recourse, do so for all."""
    study, proposal = policy.study, policy.proposal
    if study.recourse != "per_scenario" or policy.loss <= SECURE_MWH or np.any(proposal.margin_mw):
        return
    unsettled = policy.above_floor().tolist()
    solved = solve_apart(study, policy.floors, proposal.start, unsettled, executor)
    for scenario, path in zip(unsettled, solved, strict=True):
        paths[scenario] = path
        check_clock(search)


def _blackout(study: Study, start: Hour) -> Policy:
    """A policy that needs no solving: every unit trips and all load is shed."""
    nothing, no_link = np.zeros_like(start.output_mw), np.zeros_like(start.link_mw)
    dark = [Hour.of(start.output_mw, nothing, demand, no_link) for demand in study.demand_mw]
    hours = [dark[study.state_hour[state]] for state in study.tree.visit_state]
    unknown = np.zeros(len(study.state_out))
    return Policy(study, Floors([], unknown, unknown), Proposal(start), hours)
