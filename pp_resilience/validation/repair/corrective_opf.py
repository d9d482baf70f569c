"""The repair of one state: an OPF proposes set points, and the power flow confirms them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...grid.model import Units
from ...operation.states import State
from ...solver import Deadline
from ..opf.model import OpfProblem, OpfSolution
from ..opf.prices import Prices
from ..opf.solve import relaxed_opf, solve_opf
from ..power_flow.ac_grid import AcGrid
from ..power_flow.checker import AcChecker, StateCheck
from ..power_flow.equations import AcEquations
from ..power_flow.newton import NewtonSolution, solve_power_flow
from ..power_flow.violations import PowerFlowResults, Violation, find_violations

_ATTEMPTS = (
    12  # each ends in a fallback, a correction of the model error, or a step back from voltage collapse
)
_OTHER_SOLUTION_PU = 0.05
_LARGE_DROP = 0.7  # of the largest
_STABLE_CURRENT = 0.96  # of the last one
_NEGLIGIBLE_REDISPATCH = 1e-4  # of the load
_STANDBY_SHARE = 1e-4  # a unit is of use if the OPF starts more of it than this
_STARTING_ROUNDS = 8


class _Margins(NamedTuple):
    """What the OPF keeps clear of each limit."""

    voltage_pu: float
    loading_pu: float
    unit_range: float


_EXACT = _Margins(1e-5, 1e-5, 0.0)
_INEXACT = _Margins(3e-4, 1e-3, 1e-4)  # for a power flow or loads that the OPF's equations only come near


@dataclass(frozen=True)
class AllowedControls:
    """What a repair may do, beyond voltages, taps, shunts and redispatch within range."""

    prices: Prices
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
    margins = _EXACT if checker.equations_are_exact else _INEXACT
    stable_mva = np.full(ac.ends.shape, np.inf)
    for _ in range(_ATTEMPTS):
        controls.deadline.check()
        error = observed + _allowance(ac, excused)
        problem = _opf_problem(ac, state, controls, error, margins)
        problem = replace(problem, max_current_mva=np.minimum(problem.max_current_mva, stable_mva))
        if not problem.roles.reference.any():
            return replace(problem.planned, flow_mw=np.zeros(len(ac.branch)))
        found = _solve(ac, problem, error)
        if isinstance(found, OpfSolution) and found.infeasibility_mva.sum() > ac.tolerance_mw:
            if (fallback := _fallback(ac, problem, found, controls, excused)) is None:
                return None
            state, excused = fallback
            continue
        outcome = checker.check(found.state)  # from a cold start, as a user's power flow has
        results, newton = outcome.results, outcome.newton
        if results and newton:
            apart_pu = np.abs(np.abs(newton.voltage) - np.abs(found.voltage))[newton.energised].max()
            if all(any(new.is_no_worse_than(old, 0.0) for old in excused) for new in outcome.violations):
                return replace(outcome.state, flow_mw=np.nan_to_num(results.flow_mw))
            if not checker.equations_are_exact and apart_pu < _OTHER_SOLUTION_PU:
                observed = _observed_error(ac, outcome, results, newton)
                continue
        stable_mva = np.minimum(stable_mva, _stabilising_limits(ac, problem, found))
    return None


def _stabilising_limits(ac: AcGrid, problem: OpfProblem, found: NewtonSolution | OpfSolution) -> np.ndarray:
    """Ends by branches: less current where the voltage changes most along a branch.

    The OPF may stop at or beyond the nose of a PV curve, where a power flow finds another solution or none.
    """
    equations = AcEquations(ac, found.state, problem.roles)
    current_mva = np.abs(equations.currents(found.voltage))
    drop_pu = current_mva.min(axis=0) / np.where(equations.live, np.abs(equations.ports[0, 1]), np.inf)
    return np.where(drop_pu > _LARGE_DROP * drop_pu.max(initial=0.0), _STABLE_CURRENT * current_mva, np.inf)


def units_to_start(
    checker: AcChecker, state: State, *, controls: AllowedControls, start_cost: np.ndarray
) -> np.ndarray:
    """Marks the units that are off and would spare this state shedding. `start_cost` is infinite for the others."""
    controls.deadline.check()
    ac = checker.ac_grid_of(state)
    started = np.zeros(len(start_cost), bool)
    units = controls.prices.units
    relaxed = None
    for _ in range(_STARTING_ROUNDS):
        problem = _opf_problem(ac, state, controls, _ModelError.none(ac), _EXACT)
        if not problem.roles.reference.any():
            break
        standby_cost = np.where(np.asarray(state.committed), np.inf, start_cost)
        relaxed = relaxed_opf(ac, replace(problem, start_cost=standby_cost), relaxed)
        share = relaxed.started
        useful = share > _STANDBY_SHARE
        if not useful.any():
            break
        chosen = share > 0.5
        if not chosen.any():
            saving = relaxed_opf(ac, problem, relaxed).cost - relaxed.cost
            idle_cost = start_cost + units.energy_cost(np.where(useful, units.min_mw, 0.0))
            if saving < 0.5 * ((1 - share[useful]) * idle_cost[useful]).min():
                break
            chosen[np.argsort(-share)[: int(np.ceil(share.sum()))]] = True
        started |= chosen
        state = with_units_on(state, chosen, units)
    return started


def with_units_on(state: State, chosen: np.ndarray, units: Units) -> State:
    return replace(
        state,
        committed=np.asarray(state.committed) | chosen,
        output_mw=np.where(chosen, units.min_mw, state.output_mw),
        lower_mw=np.where(chosen, units.min_mw, np.asarray(state.lower_mw)),
        upper_mw=np.where(chosen, units.max_mw, np.asarray(state.upper_mw)),
    )


def _solve(ac: AcGrid, problem: OpfProblem, error: _ModelError) -> NewtonSolution | OpfSolution:
    """The power flow of a state that passes, or else the OPF's answer."""
    planned = problem.planned
    first = solve_power_flow(ac, planned, problem.roles, offset_mva=error.offset_mva)
    if first and not _passes(ac, first, problem, error):
        first = None
    if (
        first
        and np.abs(first.state.output_mw - planned.output_mw).sum() <= _NEGLIGIBLE_REDISPATCH * ac.size_mw
    ):
        return first
    solution = solve_opf(
        ac, problem
    )  # even for a state that passes, it may find cheaper units for the losses
    roles = ac.writer.with_set_points(problem.roles, solution.state)
    newton = solve_power_flow(ac, solution.state, roles, offset_mva=error.offset_mva, start=solution.voltage)
    if newton and _passes(ac, newton, problem, error):
        return newton
    return first or solution


def _opf_problem(
    ac: AcGrid, state: State, controls: AllowedControls, error: _ModelError, margins: _Margins
) -> OpfProblem:
    floor_mw = np.minimum(np.asarray(state.lower_mw), 0.0 if controls.may_curtail else np.inf)
    # What has no unit to hold its voltage is shed.
    state = _switched_off(ac, state, ~AcEquations(ac, state, ac.writer.roles(state)).energised)
    roles = ac.writer.roles(state)
    nodes = ac.bus_node.to_numpy()
    low, high = np.full(ac.node_count, 0.5), np.full(ac.node_count, 1.5)
    margin = np.minimum(margins.voltage_pu, (ac.max_vm_pu - ac.min_vm_pu) / 2)
    np.maximum.at(low, nodes, ac.min_vm_pu + margin - error.vm_pu)
    np.minimum.at(high, nodes, ac.max_vm_pu - margin - error.vm_pu)
    stiff = ac.keeps_voltage & roles.running
    for held, vm_pu in ((ac.source_node[stiff], roles.vm_pu[stiff]), (ac.held_node, ac.held_vm_pu)):
        low[held] = high[held] = vm_pu
    max_loading_pu = np.ones(ac.ends.shape[1])
    max_loading_pu[ac.branch] = 1 - margins.loading_pu - error.loading_pu
    rated = ac.loading_pu_per_mva > 0
    max_current_mva = np.where(rated, max_loading_pu / np.where(rated, ac.loading_pu_per_mva, 1.0), np.inf)
    span_mw = np.asarray(state.upper_mw) - np.asarray(state.lower_mw)
    return OpfProblem(
        planned=state,
        roles=roles,
        prices=controls.prices,
        floor_mw=floor_mw,
        ceiling_mw=np.asarray(state.upper_mw)
        - margins.unit_range * np.where(np.isfinite(span_mw), span_mw, 0.0),
        start_cost=np.full(len(floor_mw), np.inf),
        min_vm_pu=low,
        max_vm_pu=high,
        max_current_mva=max_current_mva,
        offset_mva=error.offset_mva,
        deadline=controls.deadline,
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
    ac: AcGrid, problem: OpfProblem, solution: OpfSolution, controls: AllowedControls, excused: set[Violation]
) -> tuple[State, set[Violation]] | None:
    """The mildest way on from an infeasible OPF: the state to try next, and the preexisting violations to allow."""
    old = {found for found in controls.preexisting if found.kind in ("voltage", "loading")} - excused
    near = {found for found in old if solution.infeasibility_mva[_nodes(ac, found)].sum() > ac.tolerance_mw}
    if opened := _with_line_opened(ac, problem, solution, controls.switchable):
        return opened, excused
    if not near and (blacked_out := _blacked_out(ac, problem, solution)):
        return blacked_out, excused
    return (problem.planned, excused | (near or old)) if old else None


def _nodes(ac: AcGrid, found: Violation) -> np.ndarray:
    if found.kind == "voltage":
        return ac.bus_node.loc[[found.label]].to_numpy()
    return ac.ends[:, ac.branch[ac.grid.branches.index.get_loc((found.element, found.label))]]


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
