"""The corrective OPF of one state: SLP proposes set points, and the power flow confirms them."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ...operation.states import State
from ...solver import Deadline
from ..power_flow.ac_grid import AcGrid
from ..power_flow.checker import AcChecker, StateCheck
from ..power_flow.equations import AcEquations
from ..power_flow.newton import NewtonSolution, solve_power_flow
from ..power_flow.violations import PowerFlowResults, Violation, find_violations
from .linear_opf import OpfProblem, SlpIterate
from .slp import slp_iterates

_ATTEMPTS = 8  # each ends in a fallback, or in a correction of the model error
_VOLTAGE_MARGIN_PU = 3e-4
_LOADING_MARGIN_PU = 1e-3
_CONVERGED_SHEDDING = 1e-4  # of the load
_NEGLIGIBLE_REDISPATCH = 1e-4  # of the load
_STEPS_IF_FEASIBLE = 2  # SLP iterations that seek a cheaper dispatch for a state that passes already
_STANDBY_STEPS = 3  # SLP iterations to find the units to start
_STANDBY_SHARE = 1e-4  # a unit is needed if the LP starts more of it than this


@dataclass(frozen=True)
class AllowedControls:
    """What a repair may do, beyond voltages, taps, shunts and redispatch within range."""

    shed_price: np.ndarray
    switchable: np.ndarray  # marks the branches that may be opened
    preexisting: tuple[Violation, ...]
    deadline: Deadline
    may_curtail: bool = False  # units may fall below their range, as far as 0


@dataclass(frozen=True)
class _ModelError:
    """What to add to the results of `AcEquations` to get the power flow's."""

    offset_mva: np.ndarray  # by node
    vm_pu: np.ndarray  # by bus
    loading_pu: np.ndarray  # by branch of the DC grid

    @staticmethod
    def none(ac: AcGrid) -> "_ModelError":
        return _ModelError(
            np.zeros(ac.node_count, complex), np.zeros(len(ac.bus_node)), np.zeros(len(ac.branch))
        )

    def __add__(self, other: "_ModelError") -> "_ModelError":
        return _ModelError(
            self.offset_mva + other.offset_mva, self.vm_pu + other.vm_pu, self.loading_pu + other.loading_pu
        )


def correct_state(checker: AcChecker, state: State, *, controls: AllowedControls) -> State | None:
    """A state near this one that passes the check; failing that, one that is no worse than the net was; or None."""
    ac = checker.ac_grid_of(state)
    excused: set[Violation] = set()
    observed = _ModelError.none(ac)
    for _ in range(_ATTEMPTS):
        controls.deadline.check()
        error = observed + _allowance(ac, excused)
        problem = _opf_problem(ac, state, controls, error)
        if not problem.roles.reference.any():
            return replace(problem.planned, flow_mw=np.zeros(len(ac.branch)))
        found = _solve(ac, problem, error)
        if isinstance(found, SlpIterate):
            if (fallback := _fallback(ac, problem, found, controls, excused)) is None:
                return None
            state, excused = fallback
            continue
        if checker.equations_are_exact:  # the check of the whole repaired plan confirms it
            return replace(found.state, flow_mw=found.flow_mw)
        outcome = checker.check(found.state, found.voltage)
        if outcome.results is None or outcome.newton is None:
            return None
        if all(any(new.is_no_worse_than(old, 0.0) for old in excused) for new in outcome.violations):
            return replace(outcome.state, flow_mw=np.nan_to_num(outcome.results.flow_mw))
        observed = _observed_error(ac, outcome, outcome.results, outcome.newton)
    return None


def units_to_start(
    checker: AcChecker, state: State, *, controls: AllowedControls, start_cost: np.ndarray
) -> np.ndarray:
    """Marks the units that are off and would spare this state shedding. `start_cost` is infinite for the others."""
    controls.deadline.check()
    ac = checker.ac_grid_of(state)
    problem = _opf_problem(ac, state, controls, _ModelError.none(ac))
    if not problem.roles.reference.any():
        return np.zeros(len(start_cost), bool)
    problem = replace(problem, start_cost=np.where(np.asarray(state.committed), np.inf, start_cost))
    *_, last = islice(slp_iterates(ac, problem, None), _STANDBY_STEPS)
    return last.started > _STANDBY_SHARE


def _solve(ac: AcGrid, problem: OpfProblem, error: _ModelError) -> NewtonSolution | SlpIterate:
    """The feasible state that sheds least, or else the last iterate."""
    planned = problem.planned
    best = None
    best_mw = np.inf
    last_mw = np.inf
    first = solve_power_flow(ac, planned, problem.roles, offset_mva=error.offset_mva)
    if first and _passes(ac, first, problem, error):
        if np.abs(first.state.output_mw - planned.output_mw).sum() <= _NEGLIGIBLE_REDISPATCH * ac.size_mw:
            return first
        best, best_mw = first, ac.tolerance_mw  # the steps may yet find cheaper units for the losses
    for count, step in enumerate(slp_iterates(ac, problem, first.voltage if first else None), 1):
        extra_mw = (np.maximum(step.state.shed_mw, 0) - np.maximum(planned.shed_mw, 0)).sum()
        steady = extra_mw <= ac.tolerance_mw or abs(extra_mw - last_mw) <= _CONVERGED_SHEDDING * ac.size_mw
        last_mw = extra_mw
        if step.infeasibility_mva.sum() <= ac.tolerance_mw and extra_mw < best_mw:
            roles = ac.writer.with_set_points(problem.roles, step.state)
            newton = solve_power_flow(ac, step.state, roles, offset_mva=error.offset_mva, start=step.voltage)
            if newton and _passes(ac, newton, problem, error):
                best, best_mw = newton, extra_mw
        if best and (count >= _STEPS_IF_FEASIBLE if best is first else steady):
            break
    return best or step


def _opf_problem(ac: AcGrid, state: State, controls: AllowedControls, error: _ModelError) -> OpfProblem:
    floor_mw = np.minimum(np.asarray(state.lower_mw), 0.0 if controls.may_curtail else np.inf)
    # What has no unit to hold its voltage is shed.
    state = _switched_off(ac, state, ~AcEquations(ac, state, ac.writer.roles(state)).energised)
    roles = ac.writer.roles(state)
    nodes = ac.bus_node.to_numpy()
    low, high = np.full(ac.node_count, 0.5), np.full(ac.node_count, 1.5)
    margin = np.minimum(_VOLTAGE_MARGIN_PU, (ac.max_vm_pu - ac.min_vm_pu) / 2)
    np.maximum.at(low, nodes, ac.min_vm_pu + margin - error.vm_pu)
    np.minimum.at(high, nodes, ac.max_vm_pu - margin - error.vm_pu)
    stiff = ac.keeps_voltage & roles.running
    for held, vm_pu in ((ac.source_node[stiff], roles.vm_pu[stiff]), (ac.held_node, ac.held_vm_pu)):
        low[held] = high[held] = vm_pu
    max_loading_pu = np.ones(ac.ends.shape[1])
    max_loading_pu[ac.branch] = 1 - _LOADING_MARGIN_PU - error.loading_pu
    never = np.full(len(floor_mw), np.inf)
    return OpfProblem(
        state, roles, floor_mw, controls.shed_price, never, low, high, max_loading_pu, error.offset_mva
    )


def _passes(ac: AcGrid, newton: NewtonSolution, problem: OpfProblem, error: _ModelError) -> bool:
    """The check's verdict as `AcEquations` predict it, which saves most runs of the user's power flow."""
    state = newton.state
    loading_pu = newton.loading_pu.max(axis=0)[ac.branch] + error.loading_pu
    predicted = PowerFlowResults(
        vm_pu=np.where(newton.energised, np.abs(newton.voltage), np.nan)[ac.bus_node.to_numpy()]
        + error.vm_pu,
        loading_percent=loading_pu * np.where(ac.rated, ac.max_loading_percent, 0.0),
        flow_mw=newton.flow_mw,
        output_mw=state.output_mw,
        mvar=np.asarray(state.q_mvar),
    )
    return not find_violations(ac, state, problem.roles, newton.energised, predicted)


def _observed_error(
    ac: AcGrid, outcome: StateCheck, results: PowerFlowResults, newton: NewtonSolution
) -> _ModelError:
    """What the user's power flow found beyond `AcEquations`: its losses, voltages and loadings are fed back."""
    vm_pu = results.vm_pu - np.abs(newton.voltage)[ac.bus_node.to_numpy()]
    loading_pu = np.where(ac.rated, results.loading_percent, 0) / ac.max_loading_percent
    loading_pu -= newton.loading_pu.max(axis=0)[ac.branch]
    return _ModelError(
        np.zeros(ac.node_count) + outcome.offset_mva, np.nan_to_num(vm_pu), np.nan_to_num(loading_pu)
    )


def _allowance(ac: AcGrid, excused: set[Violation]) -> _ModelError:
    """Makes each of these violations read as just within its limit."""
    error = _ModelError.none(ac)
    for found in excused:
        if found.kind == "voltage":
            error.vm_pu[ac.bus_node.index.get_loc(found.label)] = (found.limit - found.value) * (1 - 1e-3)
        else:
            branch = ac.grid.branches.index.get_loc((found.element, found.label))
            error.loading_pu[branch] = (1 - found.value / found.limit) * (1 - 1e-3)
    return error


def _fallback(
    ac: AcGrid, problem: OpfProblem, step: SlpIterate, controls: AllowedControls, excused: set[Violation]
) -> tuple[State, set[Violation]] | None:
    """The mildest way on from an infeasible OPF: the state to try next, and the preexisting violations to allow."""
    old = {found for found in controls.preexisting if found.kind in ("voltage", "loading")} - excused
    near = {found for found in old if step.infeasibility_mva[_nodes(ac, found)].sum() > ac.tolerance_mw}
    if opened := _with_line_opened(ac, problem, step, controls.switchable):
        return opened, excused
    if not near and (blacked_out := _blacked_out(ac, problem, step)):
        return blacked_out, excused
    return (problem.planned, excused | (near or old)) if old else None


def _nodes(ac: AcGrid, found: Violation) -> np.ndarray:
    if found.kind == "voltage":
        return ac.bus_node.loc[[found.label]].to_numpy()
    return ac.ends[:, ac.branch[ac.grid.branches.index.get_loc((found.element, found.label))]]


def _with_line_opened(
    ac: AcGrid, problem: OpfProblem, step: SlpIterate, switchable: np.ndarray
) -> State | None:
    """Open the switchable line with most infeasibility at its ends, as where its own charging current is too much."""
    state = problem.planned
    infeasibility = step.infeasibility_mva[ac.ends[:, ac.branch]].sum(axis=0) * (
        switchable & ac.live_branches(state)[ac.branch]
    )
    if infeasibility.max(initial=0.0) <= ac.tolerance_mw:
        return None
    return replace(
        state, opened=np.asarray(state.opened) | (np.arange(len(infeasibility)) == infeasibility.argmax())
    )


def _blacked_out(ac: AcGrid, problem: OpfProblem, step: SlpIterate) -> State | None:
    """The last resort for an island that cannot be run. It is never taken for the island with most demand."""
    state = problem.planned
    island = AcEquations(ac, state, problem.roles).island
    main = np.argmax(np.bincount(island, ac.at_nodes(np.maximum(state.demand_mw, 0), ac.load_node)))
    dead = (np.bincount(island, step.infeasibility_mva) > ac.tolerance_mw)[island]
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
