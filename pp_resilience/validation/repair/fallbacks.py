"""What a repair does in a state whose OPF is infeasible."""

from dataclasses import replace

import numpy as np

from ...operation.states import State
from ..opf.model import OpfProblem, OpfSolution
from ..power_flow.ac_grid import AcGrid
from ..power_flow.equations import AcEquations
from ..power_flow.violations import Violation

_JUST_INSIDE = 1 - 1e-3  # of an excused violation
# A violation that must remain may be as planned, or this many times its least. Less would cost load and mend nothing.
_LEEWAY = 1.25


class FallbackLadder:
    """From the mildest: open a line, excuse what the net broke before, black out an island, and give up on a limit."""

    def __init__(
        self,
        ac: AcGrid,
        switchable: np.ndarray,
        preexisting: tuple[Violation, ...],
        as_planned: list[Violation],
    ):
        self.ac = ac
        self.excused: list[Violation] = []
        self.has_given_up = False
        self._switchable = switchable
        self._as_planned = as_planned
        self._old = [found for found in preexisting if found.kind in ("voltage", "loading")]

    def descend(self, problem: OpfProblem, solution: OpfSolution, left: list[Violation]) -> State | None:
        """The state to try next, if any. `left` is what the power flow finds wrong at the OPF's set points."""
        ac = self.ac
        if opened := _with_line_opened(ac, problem, solution, self._switchable):
            return opened
        places = {found.place for found in left}
        is_short = solution.infeasibility_mva > ac.tolerance_mw
        near = [old for old in self._old if old.place in places or is_short[_nodes(ac, old)].any()]
        if near:
            self._old = [old for old in self._old if old not in near]
            self.excused += near
            return problem.planned
        if blacked_out := _blacked_out(ac, problem, solution):
            return blacked_out
        if self.has_given_up or any(found.kind not in ("voltage", "loading") for found in left):
            return None
        self.has_given_up = True
        self.excused += [found for found in self._as_planned if found.place in places]
        self.excused += [
            found._replace(value=found.limit + _LEEWAY * (found.value - found.limit)) for found in left
        ]
        return problem.planned


def limits_excusing(ac: AcGrid, excused: list[Violation]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lowest and highest voltage by bus, and the highest loading by AC branch, that keep these no worse."""
    low, high, loading_pu = ac.min_vm_pu.copy(), ac.max_vm_pu.copy(), np.ones(ac.ends.shape[1])
    for found in excused:
        allowed = found.limit + _JUST_INSIDE * (found.value - found.limit)
        if found.kind == "voltage":
            bus = ac.bus_node.index.get_loc(found.label)
            low[bus], high[bus] = min(low[bus], allowed), max(high[bus], allowed)
        else:
            branch = ac.branch_by_name[found.element, found.label]
            loading_pu[branch] = max(loading_pu[branch], allowed / found.limit)
    return low, high, loading_pu


def with_dead_islands_shed(ac: AcGrid, state: State) -> State:
    """What has no unit to hold its voltage is shed."""
    return _switched_off(ac, state, ~AcEquations(ac, state, ac.writer.roles(state)).energised)


def _nodes(ac: AcGrid, found: Violation) -> np.ndarray:
    if found.kind == "voltage":
        return ac.bus_node.loc[[found.label]].to_numpy()
    return ac.ends[:, ac.branch_by_name[found.element, found.label]]


def _with_line_opened(
    ac: AcGrid, problem: OpfProblem, solution: OpfSolution, switchable: np.ndarray
) -> State | None:
    """Open the switchable line with most infeasibility at its ends, as where its own charging current is too much."""
    state = problem.planned
    infeasibility = solution.infeasibility_mva[ac.ends[:, ac.branch]].sum(axis=0) * (
        switchable & ac.live_branches(state)[ac.branch]
    )
    if infeasibility.max(initial=0.0) <= ac.tolerance_mw:
        return None
    return replace(
        state, opened=np.asarray(state.opened) | (np.arange(len(infeasibility)) == infeasibility.argmax())
    )


def _blacked_out(ac: AcGrid, problem: OpfProblem, solution: OpfSolution) -> State | None:
    """The last resort for an island that cannot be run. It is never taken for the island with most demand."""
    state = problem.planned
    island = AcEquations(ac, state, problem.roles).island
    main = np.argmax(np.bincount(island, ac.at_nodes(np.maximum(state.demand_mw, 0), ac.load_node)))
    dead = (np.bincount(island, solution.infeasibility_mva) > ac.tolerance_mw)[island]
    dead &= ~np.isin(island, [main, *island[ac.unit_node[problem.floor_mw > 0]]])
    return _switched_off(ac, state, dead) if dead.any() else None


def _switched_off(ac: AcGrid, state: State, dead: np.ndarray) -> State:
    stopped = dead[ac.unit_node]
    lower_mw = np.asarray(state.lower_mw)
    return replace(
        state,
        output_mw=np.where(stopped, 0.0, state.output_mw),
        lower_mw=np.where(stopped, np.minimum(lower_mw, 0), lower_mw),
        shed_mw=np.where(dead[ac.load_node], state.demand_mw, state.shed_mw),
        link_mw=np.where(dead[ac.link_ends].any(axis=0), 0.0, state.link_mw),
    )
