"""The cost of each hour under each set of jobs, known within bounds that are narrowed on demand."""

import time
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from ...operation.substations import Layout
from ...parallel import run_tasks
from .relaxation import Operated, Relaxations
from .sketches import Sketches
from .study import Study
from .tree import Tree, Visit

JobSet = tuple[int, ...]
Outage = tuple[tuple[int, ...], bool]  # the branches out, and whether switching is allowed

_BLOCK = 2048  # cases that share a tree
_TASKS = 16  # fixed, so that the answer does not depend on the number of workers
_FLOOR_SAMPLES = 8
_FIRST_LPS = 8
_MAX_NODES = 50_000  # in one tree
_MAX_BOUNDS = 120_000_000  # in all trees, at 8 bytes each
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, kw_only=True)
class _Request:
    """Visit these cases of a tree until the LPs are spent. With `layouts`, just try one on each."""

    key: tuple[Outage, int]
    tree: Tree
    cases: np.ndarray
    thorough: bool = False
    layouts: list[Layout] | None = None
    tolerance: float = 0.0
    most_lps: float = np.inf
    max_size: int = 0
    deadline: float = np.inf


class Prices:
    """Trees by outage and block of cases. Without `spread`, all work stays in this process."""

    def __init__(self, study: Study, executor: Executor | None = None, *, spread: bool = True):
        self.study, self._executor, self._spread = study, executor, spread
        self.trees: dict[tuple[Outage, int], Tree] = {}
        self._blocks = range(0, len(study.cases), _BLOCK)
        self.floor = _floor(study)

    @property
    def spent(self) -> int:
        return sum(int(tree.spent.sum()) for tree in self.trees.values())

    def outage(self, jobs: JobSet) -> Outage:
        stations, branches = self.study.stations, set(self.study.jobs.branch[list(jobs)].tolist())
        return tuple(sorted(branches - {-1})), stations.offers_choice and (stations.always or bool(jobs))

    def lower(self, jobs: JobSet) -> np.ndarray:
        """By case: a bound on the cost while these jobs, and no others, are going on."""
        outage = self.outage(jobs)
        trees = ((self.trees.get((outage, first)), first) for first in self._blocks)
        return np.concatenate([tree.lower if tree else self.floor[at : at + _BLOCK] for tree, at in trees])

    def operated(self, sets: list[JobSet]) -> list[list[Operated]] | None:
        """The best dispatch found for each scenario and hour, if each has one."""
        outages = [self.outage(jobs) for jobs in sets]
        found = [
            [
                self._tree(outage, case - case % _BLOCK).best.get(case % _BLOCK)
                for outage, case in zip(outages, row, strict=True)
            ]
            for row in self.study.case_of.tolist()
        ]
        return None if any(item is None for row in found for item in row) else found  # type: ignore[return-value]

    def narrow(self, wanted: Iterable[tuple[int, JobSet]], tolerance: float, time_limit_s: float) -> bool:
        """Search layouts for (hour, jobs) whose bounds differ by more than the tolerance; false if none do.

        Each tree gets as many LPs as it has had so far, since what they prove about other hours may make the
        rest unwanted.
        """
        requests = self._requests(wanted, tolerance, time_limit_s)
        self._run([replace(r, thorough=True, most_lps=max(_FIRST_LPS, r.tree.spent.sum())) for r in requests])
        return bool(requests)

    def dispatch(self, sets: list[JobSet], time_limit_s: float) -> None:
        """Give each scenario and hour of a schedule a dispatch, in the best of the layouts known."""
        self._run(self._requests(enumerate(sets), 0.0, time_limit_s))

    def try_layouts(self, sets: list[JobSet], layouts: list[list[Layout]]) -> None:
        """Dispatch each scenario and hour in a given layout."""
        given: dict[tuple[Outage, int], list[tuple[int, Layout]]] = {}
        for (scenario, hour), case in np.ndenumerate(self.study.case_of):
            key = self.outage(sets[hour]), int(case - case % _BLOCK)
            given.setdefault(key, []).append((int(case % _BLOCK), layouts[scenario][hour]))
        requests = []
        for key, pairs in given.items():
            cases, chosen = zip(*dict.fromkeys(pairs), strict=True)
            requests.append(
                _Request(key=key, tree=self._tree(*key), cases=np.array(cases), layouts=list(chosen))
            )
        self._run(requests)

    def _requests(
        self, wanted: Iterable[tuple[int, JobSet]], tolerance: float, time_limit_s: float
    ) -> list[_Request]:
        by_tree, requests = self._cases_by_tree(wanted), []
        room = max(_MAX_BOUNDS - sum(tree.size * tree.lower.size for tree in self.trees.values()), 0)
        for key, wanted_cases in by_tree.items():
            tree = self._tree(*key)
            cases = np.intersect1d(wanted_cases, np.flatnonzero(tree.is_open(tolerance)))
            request = _Request(
                key=key,
                tree=tree,
                # The least tried first, and among those a sample from all over rather than neighbours.
                cases=cases[np.lexsort((cases * _GOLDEN_RATIO % 1, tree.spent[cases]))],
                tolerance=tolerance,
                max_size=min(tree.size + room // len(by_tree) // tree.lower.size, _MAX_NODES),
                deadline=time.time() + time_limit_s,
            )
            requests += [request] if cases.size else []
        return requests

    def _cases_by_tree(self, wanted: Iterable[tuple[int, JobSet]]) -> dict[tuple[Outage, int], np.ndarray]:
        by_set: dict[JobSet, list[int]] = {}
        for hour, jobs in wanted:
            by_set.setdefault(jobs, []).append(hour)
        by_outage: dict[Outage, list[int]] = {}
        for jobs, hours in by_set.items():
            by_outage.setdefault(self.outage(jobs), []).extend(hours)
        found: dict[tuple[Outage, int], np.ndarray] = {}
        for outage, hours in by_outage.items():
            block, case = np.divmod(self.study.case_of[:, hours].ravel(), _BLOCK)
            found |= {
                (outage, number * _BLOCK): case[block == number] for number in np.unique(block).tolist()
            }
        return found

    def _tree(self, outage: Outage, first: int) -> Tree:
        if (outage, first) not in self.trees:
            out = np.isin(np.arange(self.study.jobs.branch_count), outage[0])
            self.trees[outage, first] = Tree.planted(out, outage[1], self.floor[first : first + _BLOCK])
        return self.trees[outage, first]

    def _run(self, requests: list[_Request]) -> None:
        batches = [requests[first::_TASKS] for first in range(min(_TASKS, len(requests)))]
        if self._spread:
            answers = run_tasks(_serve, self.study, batches, executor=self._executor)
        else:
            answers = (_serve(self.study, batch) for batch in batches)
        for trees in answers:
            self.trees.update(trees)


def _serve(study: Study, requests: list[_Request]) -> dict[tuple[Outage, int], Tree]:
    by_block: dict[int, Relaxations] = {}
    for request in requests:
        tree, first = request.tree, request.key[1]
        if first not in by_block:
            by_block[first] = Relaxations(study.stations, study.cases.take(slice(first, first + _BLOCK)))
        sketches, enough = Sketches(study.stations, tree.out), tree.spent.sum() + request.most_lps
        for number, case in enumerate(request.cases.tolist()):
            if tree.spent.sum() >= enough or time.time() > request.deadline:
                break
            visit = Visit(tree, sketches, by_block[first], case, request.tolerance, request.deadline)
            if request.layouts is not None:
                visit.try_layout(request.layouts[number])
            else:
                (visit.thorough if request.thorough else visit.quick)(request.max_size, study.solver)
    return {request.key: request.tree for request in requests}


def _floor(study: Study) -> np.ndarray:
    """A bound by case for any outages and layout: no line with a job or at a substation follows its angles."""
    loose = np.isin(np.arange(study.jobs.branch_count), study.jobs.branches)
    sketches, lps = Sketches(study.stations, np.zeros_like(loose)), Relaxations(study.stations, study.cases)
    samples = np.unique(np.linspace(0, len(study.cases) - 1, _FLOOR_SAMPLES).astype(int))
    return np.max(
        [lps.solve(sketches, sketches.undecided(), case, loose=loose).bounds for case in samples], axis=0
    )
