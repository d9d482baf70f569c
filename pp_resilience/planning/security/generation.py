"""Exact optima over all scenarios, by adding to the master problem only the visits that go wrong."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from ...errors import SolverError
from ...parallel import run_tasks
from ...solver import Expression, Model
from ..search import Search
from .block import Hour
from .hours import Floors, Operator
from .master import FirstHour, Master, check_clock
from .policy import Policy, Proposal, complete, with_foresight
from .study import SECURE_MWH, Study

NO_STEER = Expression.of(0.0)
_STATES_PER_TASK = 200
_FIRST_VISITS = 4


@dataclass(frozen=True)
class Target:
    """What to minimise: in the master problem, and as a policy achieves it. `steer` breaks ties."""

    objective: Expression
    value: Callable[[Policy], float]
    steer: Expression


def exact_search(name: str) -> Search:
    return Search(name, gap=0.0, time_limit_s=None, progress=False)


def require_exact(search: Search) -> None:
    if search.upper - search.lower > SECURE_MWH + 1e-6 * abs(search.lower):
        raise SolverError(
            f"{search.name}: the search stalled between {search.lower:.9g} and {search.upper:.9g}, because the "
            "solver's tolerances are too coarse for this net. Check it for extreme reactances or ratings."
        )


def find_floors(study: Study, reference: Hour, executor: Executor | None, search: Search) -> Floors:
    count, hours = len(study.state_out), []
    tasks = [
        range(first, min(first + _STATES_PER_TASK, count)) for first in range(0, count, _STATES_PER_TASK)
    ]
    for part in run_tasks(_floors_of, (study, reference), tasks, executor=executor):
        hours += part
        search.show(f"{len(hours)} of {count} states")
        check_clock(search)
    return Floors.of(hours)


def _floors_of(context: tuple[Study, Hour], states: range) -> list[Hour]:
    study, reference = context
    operator, units = Operator(study), study.grid.units
    return [operator.solve(state, units.min_mw, units.max_mw, reference) for state in states]


class Generation:
    """A master problem, and the memory of hours with which its proposals are completed."""

    def __init__(self, master: Master, *, tidy: bool = False):
        self.master, self._operator, self._tidy = master, Operator(master.study), tidy

    def least_loss(self, search: Search, steer: Expression = NO_STEER) -> None:
        self.minimise(Target(self.master.loss, lambda policy: policy.loss, steer), np.inf, search)

    def minimise(self, target: Target, most_loss: float, search: Search) -> None:
        """Offer the search each policy that loses at most `most_loss`, until it is proven or none can be better."""
        master = self.master
        while proposal := master.propose(target.objective, target.steer, most_loss, search):
            policy = complete(
                master.study,
                master.floors,
                self._operator,
                proposal,
                tidy=self._tidy,
                checkpoint=lambda: check_clock(search),
            )
            is_cut = master.cut(policy, self._operator)
            if not is_cut and master.study.recourse == "per_scenario" and not master.study.by_state:
                policy = with_foresight(policy, self._operator, lambda: check_clock(search), tidy=self._tidy)
            faults = policy.faults()
            if policy.loss <= most_loss + SECURE_MWH / 2:
                search.offer(target.value(policy), policy)
            search.end_iteration()
            if search.proven or not faults:
                return
            if not is_cut:
                master.hold(faults[: _FIRST_VISITS + len(master.visits) // 2])


def least_loss(study: Study, floors: Floors, start: Hour | None, *, tidy: bool = False) -> Policy:
    """The best policy from a given hour 0, or from the best one."""
    model, search = Model("least shedding"), exact_search("least shedding")
    generation = Generation(Master(model, study, floors, start or FirstHour(model, study)), tidy=tidy)
    generation.least_loss(search)
    require_exact(search)
    return search.best


def solve_apart(
    study: Study,
    floors: Floors,
    start: Hour | None,
    scenarios: Iterable[int],
    executor: Executor | None,
    *,
    tidy: bool = False,
) -> Iterable[list[Hour]]:
    """The best way through each of these scenarios on its own. If `tidy`, units move only when they must."""
    return run_tasks(_best_path, (study, floors, start, tidy), scenarios, executor=executor)


def _best_path(context: tuple[Study, Floors, Hour | None, bool], scenario: int) -> list[Hour]:
    study, floors, start, tidy = context
    study = study if start is None else study.starting_from(start.output_mw)
    return least_loss(study.only([scenario]), floors, start, tidy=tidy).hours


def improve_apart(
    policy: Policy, scenarios: Iterable[int], executor: Executor | None, search: Search
) -> Iterable[list[Hour]]:
    """As `solve_apart`, but only to the search's gap and within its time."""
    context = policy.study, policy.floors, policy.proposal.start, search.gap, time.time() + search.remaining_s
    return run_tasks(_good_path, context, scenarios, executor=executor)


def _good_path(context: tuple[Study, Floors, Hour, float, float], scenario: int) -> list[Hour]:
    study, floors, start, gap, deadline = context
    left_s = None if deadline == np.inf else max(deadline - time.time(), 0.0)
    search = Search("least shedding", gap=gap, time_limit_s=left_s, progress=False)
    Generation(Master(Model(search.name), study.only([scenario]), floors, start)).least_loss(search)
    return search.best.hours


def ride_out(study: Study, floors: Floors, start: Hour, executor: Executor | None) -> list[list[Hour]]:
    """Each scenario's hours, with the least shedding in each or, if they share decisions, in the worst."""
    study = study.starting_from(start.output_mw)
    if study.by_state:
        return complete(study, floors, Operator(study), Proposal(start), tidy=True).paths()
    if study.recourse != "per_scenario":
        return least_loss(study, floors, start, tidy=True).paths()
    operator = Operator(study)
    policy = complete(study, floors, operator, Proposal(start), tidy=True)
    policy = with_foresight(policy, operator, lambda: None, tidy=True)
    paths, unsettled = policy.paths(), policy.above_floor().tolist()
    solved = solve_apart(study, floors, start, unsettled, executor, tidy=True)
    for scenario, path in zip(unsettled, solved, strict=True):
        paths[scenario] = path
    return paths


def totals_mwh(path: list[Hour]) -> tuple[float, float]:
    """The shedding and the surplus of one scenario."""
    return sum(hour.shed_mwh for hour in path), sum(hour.surplus_mwh for hour in path)


def worst_totals_mwh(study: Study, floors: Floors, start: Hour, executor: Executor | None) -> np.ndarray:
    """The most shedding and the most surplus of any scenario, solving only those that could hold either."""
    study = study.starting_from(start.output_mw)
    if study.by_state:
        return np.max([totals_mwh(path) for path in ride_out(study, floors, start, executor)], axis=0)
    if study.recourse != "per_scenario":
        return np.max([totals_mwh(path) for path in least_loss(study, floors, start).paths()], axis=0)
    operator = Operator(study)
    policy = with_foresight(complete(study, floors, operator, Proposal(start)), operator, lambda: None)
    totals = np.array([totals_mwh(path) for path in policy.paths()])
    settled = ~np.isin(np.arange(len(totals)), policy.above_floor())
    # Less surplus may cost more shedding, so where there is avoidable surplus the shedding is no upper bound.
    at_most = np.where(policy.excess[1][study.tree.visit_of].any(axis=1), np.inf, totals[:, 0])
    batch = 1
    while True:
        worst = totals[settled].max(axis=0, initial=0.0)
        ranked = [
            row for row in np.argsort(-at_most).tolist() if not settled[row] and at_most[row] > worst[0]
        ]
        if not ranked:  # the surplus of those that are left is at its floor
            return np.array([worst[0], totals[:, 1].max()])
        rows, batch = ranked[:batch], 2 * batch
        totals[rows] = [totals_mwh(path) for path in solve_apart(study, floors, start, rows, executor)]
        settled[rows] = True
