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
from ..power_flow.newton import NewtonSolution
from ..power_flow.violations import PowerFlowResults, Violation
from .fallbacks import FallbackLadder, limits_excusing, with_dead_islands_shed

_ATTEMPTS = 12  # each ends in a fallback, a correction of the model, or a step back from collapse
_OTHER_SOLUTION_PU = 1e-3
_LARGE_DROP = 0.7  # of the largest
_STABLE_CURRENT = 0.96  # of the last one
_NEGLIGIBLE_REDISPATCH = 1e-4  # of the load
_STANDBY_SHARE = 1e-4  # a unit is of use if the OPF starts more of it than this
_STARTING_ROUNDS = 8
_UNDISPLACED = 0.5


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


class Correction(NamedTuple):
    state: State
    holds: bool  # but for violations that the net had before, and that are no worse
    converged: bool = True  # if the OPF has not, a cheaper state may hold too


def correct_state(checker: AcChecker, state: State, *, controls: AllowedControls) -> Correction | None:
    """The cheapest state near this one that passes the check; failing that, one with few violations; or None."""
    controls.deadline.check()
    ac = checker.ac_grid_of(state)
    state = with_dead_islands_shed(ac, state)
    if not ac.writer.roles(state).reference.any():
        return Correction(replace(state, flow_mw=np.zeros(len(ac.branch))), True)
    as_planned = checker.check(state)
    if as_planned.violations:
        ladder = FallbackLadder(ac, controls.switchable, controls.preexisting, as_planned.violations)
        return _corrected(checker, state, controls, ladder)
    if np.abs(as_planned.state.output_mw - state.output_mw).sum() > _NEGLIGIBLE_REDISPATCH * ac.size_mw:
        cheaper = _corrected(checker, state, controls, None)  # other units may cover the losses for less
        shed_mw = np.maximum(state.shed_mw, 0).sum() + ac.tolerance_mw
        if cheaper and cheaper.holds and np.maximum(cheaper.state.shed_mw, 0).sum() <= shed_mw:
            return cheaper
    return Correction(as_run(as_planned), True)


def _corrected(
    checker: AcChecker, state: State, controls: AllowedControls, ladder: FallbackLadder | None
) -> Correction | None:
    ac = checker.ac_grid_of(state)
    margins = _EXACT if checker.equations_are_exact else _INEXACT
    error = _ModelError.none(ac)
    stable_mva = np.full(ac.ends.shape, np.inf)
    for _ in range(_ATTEMPTS):
        excused = ladder.excused if ladder else []
        problem = _opf_problem(ac, state, controls, error, margins, excused)
        if not problem.roles.reference.any():
            return None
        problem = replace(problem, max_current_mva=np.minimum(problem.max_current_mva, stable_mva))
        solution = solve_opf(ac, problem)
        outcome = checker.check(solution.state)  # from a cold start, as a user's power flow has
        if all(any(new.is_no_worse_than(old, 0.0) for old in excused) for new in outcome.violations):
            holds = not (outcome.violations and ladder and ladder.has_given_up)
            return Correction(as_run(outcome), holds, solution.converged)
        if solution.infeasibility_mva.sum() > ac.tolerance_mw:
            if not (ladder and (next_state := ladder.descend(problem, solution, outcome.violations))):
                return None
            state = next_state
        elif not (outcome.results and outcome.newton) or (
            checker.equations_are_exact and _is_another_solution(outcome.newton, solution)
        ):
            stable_mva = np.minimum(stable_mva, _stabilising_limits(ac, problem, solution))
        elif not checker.equations_are_exact:
            error = _observed_error(ac, outcome, outcome.results, outcome.newton)
        elif margins is _EXACT:
            margins = _INEXACT
        else:
            break
    return Correction(as_run(outcome), False, solution.converged) if outcome.results else None


def as_run(outcome: StateCheck) -> State:
    assert outcome.results
    return replace(outcome.state, flow_mw=np.nan_to_num(outcome.results.flow_mw))


def _is_another_solution(newton: NewtonSolution, solution: OpfSolution) -> bool:
    return (
        np.abs(np.abs(newton.voltage) - np.abs(solution.voltage))[newton.energised].max() > _OTHER_SOLUTION_PU
    )


def _stabilising_limits(ac: AcGrid, problem: OpfProblem, solution: OpfSolution) -> np.ndarray:
    """Ends by branches: less current where the voltage changes most along a branch.

    The OPF may stop at or beyond the nose of a PV curve, where a power flow finds another solution or none.
    """
    equations = AcEquations(ac, solution.state, problem.roles)
    current_mva = np.abs(equations.currents(solution.voltage))
    drop_pu = current_mva.min(axis=0) / np.where(equations.live, np.abs(equations.ports[0, 1]), np.inf)
    return np.where(drop_pu > _LARGE_DROP * drop_pu.max(initial=0.0), _STABLE_CURRENT * current_mva, np.inf)


def units_to_start(
    checker: AcChecker, state: State, *, controls: AllowedControls, start_cost: np.ndarray
) -> np.ndarray:
    """Marks the units that pay for their start in this state. `start_cost` is infinite for one that may not start.

    The OPF starts units in part. In each round those that it starts most are started whole.
    """
    controls.deadline.check()
    ac = checker.ac_grid_of(state)
    started = np.zeros(len(start_cost), bool)
    units = controls.prices.units
    relaxed = None
    for _ in range(_STARTING_ROUNDS):
        problem = _opf_problem(ac, state, controls, _ModelError.none(ac), _EXACT, [])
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
            # Rounding up costs the rest of a unit's idling, less the output that it displaces.
            if saving < _UNDISPLACED * ((1 - share[useful]) * idle_cost[useful]).min():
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


def _opf_problem(
    ac: AcGrid,
    state: State,
    controls: AllowedControls,
    error: _ModelError,
    margins: _Margins,
    excused: list[Violation],
) -> OpfProblem:
    floor_mw = np.minimum(np.asarray(state.lower_mw), 0.0 if controls.may_curtail else np.inf)
    state = with_dead_islands_shed(ac, state)
    min_vm_pu, max_vm_pu, max_loading_pu = limits_excusing(ac, excused)
    roles = ac.writer.roles(state)
    nodes = ac.bus_node.to_numpy()
    low, high = np.full(ac.node_count, 0.5), np.full(ac.node_count, 1.5)
    margin = np.minimum(margins.voltage_pu, (max_vm_pu - min_vm_pu) / 2)
    np.maximum.at(low, nodes, min_vm_pu + margin - error.vm_pu)
    np.minimum.at(high, nodes, max_vm_pu - margin - error.vm_pu)
    stiff = ac.keeps_voltage & roles.running
    for held, vm_pu in ((ac.source_node[stiff], roles.vm_pu[stiff]), (ac.held_node, ac.held_vm_pu)):
        low[held] = high[held] = vm_pu
    max_loading_pu[ac.branch] -= margins.loading_pu + error.loading_pu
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
