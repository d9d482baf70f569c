"""Branch and bound over the layouts of one set of outages, in one tree that all cases share."""

import time
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ...operation.substations import Layout, add_switched_operation
from ...solver import Model, solve
from .relaxation import Operated, Relaxations, Relaxed
from .sketches import UNDECIDED, Sketches

_TIE = 1e-9  # switching that saves a smaller share of the cost is not worth doing
_FIRST_VISIT_LPS = 200
_POOL_TRIES = 3


@dataclass
class _Node:
    sketch: np.ndarray
    children: list["_Node"] = field(default_factory=list)
    bounds: np.ndarray | None = None  # children by cases


class _Spent(Exception):
    """A visit has used its LPs or its time."""


class _Full(Exception):
    """The tree has no room to grow."""


@dataclass
class Tree:
    """What is known of one set of outages: for each case, a bound and the best dispatch found."""

    out: np.ndarray
    may_switch: bool
    lower: np.ndarray
    upper: np.ndarray
    spent: np.ndarray  # LPs by case
    best: dict[int, Operated] = field(default_factory=dict)
    pool: dict[Layout, np.ndarray] = field(default_factory=dict)  # bounds of layouts that were best once
    roots: list[tuple[_Node, np.ndarray]] = field(default_factory=list)  # with bounds, by rung of the ladder
    size: int = 0  # nodes
    mip_tolerance: dict[int, float] = field(default_factory=dict)  # for the cases that were solved as a MIP

    @staticmethod
    def planted(out: np.ndarray, may_switch: bool, lower: np.ndarray) -> "Tree":
        tree = Tree(out, may_switch, lower.copy(), np.full(lower.size, np.inf), np.zeros(lower.size, int))
        # Without switching there is one layout, and its bounds are the tree's own.
        tree.pool[Layout()] = lower.copy() if may_switch else tree.lower
        return tree

    def is_open(self, tolerance: float) -> np.ndarray:
        """Marks the cases that may have a layout cheaper by more than the tolerance than the best found."""
        is_open = self.lower < _cutoff(self.upper, tolerance)
        # A MIP's bound may stay short by its rounding, and solving it again would not help.
        is_open[[case for case, reached in self.mip_tolerance.items() if reached <= tolerance]] = False
        return is_open


def _cutoff(upper: np.ndarray, tolerance: float) -> np.ndarray:
    known = np.where(np.isinf(upper), 0.0, upper)
    return np.where(np.isinf(upper), np.inf, known - np.maximum(tolerance, _TIE * (1 + np.abs(known))))


class Visit:
    """Work on one case of a tree. Every LP also raises the bounds of the other cases."""

    def __init__(
        self, tree: Tree, sketches: Sketches, lps: Relaxations, case: int, tolerance: float, deadline: float
    ):
        self.tree, self.sketches, self.lps, self.case = tree, sketches, lps, case
        self.tolerance, self.deadline = tolerance, deadline
        self._cutoff = float(_cutoff(tree.upper[case], tolerance))
        self._solved: dict[bytes, Relaxed] = {}
        # Each visit may take as long as all before it, so that no hard case starves the others.
        self._most_lps: float = max(_FIRST_VISIT_LPS, tree.spent[case])

    def quick(self, max_size: int, solver: str) -> None:
        """Try the layouts that served other cases, and search only if none gives a dispatch."""
        with suppress(_Spent):
            self._try_pool()
            self._switch_only_for_gain()
        if np.isinf(self.tree.upper[self.case]) and self.tree.lower[self.case] < np.inf:
            self.tolerance = self._most_lps = np.inf
            self.thorough(max_size, solver)

    def thorough(self, max_size: int, solver: str) -> None:
        """Search with one switching action allowed, then two, and so on: the simple layouts are often enough."""
        tree = self.tree
        with suppress(_Spent):
            self._try_pool()
            if not tree.may_switch:
                return
            self._relax_all()
            try:
                for most, sketches in enumerate(self.sketches.ladder):
                    if most == len(tree.roots):
                        bounds = tree.lower if sketches is self.sketches else tree.lower.copy()
                        tree.roots.append((_Node(sketches.undecided()), bounds))
                    self._search(sketches, *tree.roots[most], max_size)
            except _Full:
                self._solve_as_mip(solver)
            self._switch_only_for_gain()

    def try_layout(self, layout: Layout) -> None:
        if layout not in self.tree.pool:
            self.tree.pool[layout] = self.tree.lower.copy()
        bounds = self.tree.pool[layout]
        np.maximum(bounds, self._solve(self.sketches.of(layout)).bounds, out=bounds)

    def _try_pool(self) -> None:
        pool = self.tree.pool
        for layout in sorted(pool, key=lambda layout: pool[layout][self.case])[:_POOL_TRIES]:
            if max(pool[layout][self.case], self.tree.lower[self.case]) < self._cutoff:
                self.try_layout(layout)

    def _relax_all(self) -> None:
        lower = self.tree.lower
        if lower[self.case] < self._cutoff:
            np.maximum(lower, self._solve(self.sketches.undecided()).bounds, out=lower)

    def _switch_only_for_gain(self) -> None:
        tree, best = self.tree, self.tree.best.get(self.case)
        if best is None or best.layout == Layout() or np.isinf(self.tolerance):
            return
        if tree.pool[Layout()][self.case] <= best.cost + _TIE * (1 + abs(best.cost)):
            self.try_layout(Layout())

    def _search(self, sketches: Sketches, node: _Node, bounds: np.ndarray, max_size: int) -> None:
        case = self.case
        if max(bounds[case], self.tree.lower[case]) >= self._cutoff:
            return
        # A node's own LP pays only if it may prune several children.
        if node.bounds is None or (node.bounds[:, case] < self._cutoff).sum() > 2:
            relaxed = self._solve(node.sketch)
            np.maximum(bounds, relaxed.bounds, out=bounds)
            if bounds[case] >= self._cutoff:
                return
            if node.bounds is None:
                self._grow(sketches, node, relaxed, max_size)
        assert node.bounds is not None
        try:
            for child in np.argsort(node.bounds[:, case], kind="stable"):
                if bounds[case] < self._cutoff:
                    self._search(sketches, node.children[child], node.bounds[child], max_size)
        finally:
            np.maximum(bounds, node.bounds.min(axis=0, initial=np.inf), out=bounds)

    def _grow(self, sketches: Sketches, node: _Node, relaxed: Relaxed, max_size: int) -> None:
        if self.tree.size >= max_size:
            raise _Full
        assert (node.sketch == UNDECIDED).any()
        node.children = [_Node(part) for part in sketches.divide(node.sketch, relaxed.torn)]
        node.bounds = np.tile(relaxed.bounds, (len(node.children), 1))
        self.tree.size += len(node.children)

    def _solve(self, sketch: np.ndarray) -> Relaxed:
        tree, case, key = self.tree, self.case, sketch.tobytes()
        if key not in self._solved:
            if len(self._solved) >= self._most_lps or time.time() > self.deadline:
                raise _Spent
            tree.spent[case] += 1
            upper = tree.upper[case]
            self._solved[key] = self.lps.solve(self.sketches, sketch, case, upper + _TIE * (1 + abs(upper)))
            self._offer(self._solved[key])
        return self._solved[key]

    def _offer(self, relaxed: Relaxed) -> None:
        tree, case, found = self.tree, self.case, relaxed.operated
        if found is not None and (found.cost < _cutoff(tree.upper[case], 0.0) or found.layout == Layout()):
            tree.best[case], tree.upper[case] = found, found.cost
            if found.layout not in tree.pool:
                tree.pool[found.layout] = relaxed.bounds.copy()
            self._cutoff = float(_cutoff(tree.upper[case], self.tolerance))

    def _solve_as_mip(self, solver: str) -> None:
        tree, case, cases, model = self.tree, self.case, self.lps.cases, Model("layout")
        switched = add_switched_operation(
            model,
            self.sketches.stations,
            cases.demand_mw[case],
            lower_mw=cases.lower_mw,
            upper_mw=cases.upper_mw[case],
            out=tree.out,
        )
        model.minimize(cases.add_cost(model, switched.operation, case))
        slack, time_limit_s = min(self.tolerance, 1e12) / 2, self.deadline - time.time()
        solution = solve(model, solver=solver, gap=_TIE, absolute_gap=slack, time_limit_s=time_limit_s)
        tree.spent[case] += _FIRST_VISIT_LPS
        if solution.found:
            self._most_lps = self.deadline = np.inf
            self.try_layout(switched.layout(solution))
        if solution.status == "optimal":
            tree.mip_tolerance[case] = self.tolerance
        bound = np.inf if solution.status == "infeasible" else solution.bound
        tree.lower[case] = max(tree.lower[case], min(bound, tree.upper[case]))
