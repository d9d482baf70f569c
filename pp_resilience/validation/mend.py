"""The repair of one state: linear steps propose set points, and the real power flow confirms them."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..operation.states import State
from .ac_grid import AcGrid
from .descent import descend
from .equations import Equations
from .linear_step import Step, Target
from .measure import Measured, Violation, find_violations
from .settle import Settled, settle
from .study import Outcome, Study

_ATTEMPTS = 8
_VOLTAGE_MARGIN_PU = 3e-4
_USAGE_MARGIN = 1e-3
_SETTLED_SHEDDING = 1e-4  # of the load
_WORTH_REDISPATCH = 1e-4  # of the load
_STEPS_TO_SAVE = 2  # on a state that passes already
_STANDBY_STEPS = 3
_STANDBY_SHARE = 1e-4


@dataclass(frozen=True)
class Means:
    """What a repair may do, beyond voltages, taps, shunts and redispatch within range."""

    shed_price: np.ndarray
    switchable: np.ndarray  # marks the branches that may be opened
    preexisting: tuple[Violation, ...]
    may_curtail: bool = False  # units may fall below their range, as far as 0


@dataclass(frozen=True)
class _Bias:
    """What to add to our own equations' results, by node, by bus and by branch of the DC grid."""

    offset_mva: np.ndarray
    vm_pu: np.ndarray
    usage: np.ndarray

    @staticmethod
    def none(ac: AcGrid) -> "_Bias":
        return _Bias(np.zeros(ac.node_count, complex), np.zeros(len(ac.bus_node)), np.zeros(len(ac.branch)))

    def __add__(self, other: "_Bias") -> "_Bias":
        return _Bias(self.offset_mva + other.offset_mva, self.vm_pu + other.vm_pu, self.usage + other.usage)


def mend(study: Study, state: State, *, means: Means) -> State | None:
    """A state near this one that passes the check; failing that, one that is no worse than the net was; or None."""
    ac = study.layout(state)
    excused: set[Violation] = set()
    difference = _Bias.none(ac)
    for _ in range(_ATTEMPTS):
        bias = difference + _allowance(ac, excused)
        target = _target(ac, state, means, bias)
        if not target.roles.reference.any():
            return replace(target.planned, flow_mw=np.zeros(len(ac.branch)))
        found = _search(ac, target, bias)
        if isinstance(found, Step):
            if (concession := _concede(ac, target, found, means, excused)) is None:
                return None
            state, excused = concession
            continue
        if study.foreseeable:  # the check of the whole repaired plan confirms it
            return replace(found.state, flow_mw=found.flow_mw)
        outcome = study.check(found.state, found.voltage)
        if outcome.measured is None or outcome.settled is None:
            return None
        if all(any(new.is_no_worse_than(old, 0.0) for old in excused) for new in outcome.violations):
            return replace(outcome.state, flow_mw=np.nan_to_num(outcome.measured.flow_mw))
        difference = _difference(ac, outcome, outcome.measured, outcome.settled)
    return None


def units_to_start(study: Study, state: State, *, means: Means, start_cost: np.ndarray) -> np.ndarray:
    """Marks the units that are off and would spare this state shedding. `start_cost` is infinite for the others."""
    ac = study.layout(state)
    target = _target(ac, state, means, _Bias.none(ac))
    if not target.roles.reference.any():
        return np.zeros(len(start_cost), bool)
    target = replace(target, start_cost=np.where(np.asarray(state.committed), np.inf, start_cost))
    *_, last = islice(descend(ac, target, None), _STANDBY_STEPS)
    return last.started > _STANDBY_SHARE


def _search(ac: AcGrid, target: Target, bias: _Bias) -> Settled | Step:
    """The passing state that sheds least, or else the last step."""
    planned, best, best_mw, last_mw = target.planned, None, np.inf, np.inf
    first = settle(ac, planned, target.roles, offset_mva=bias.offset_mva)
    if first and _passes(ac, first, target, bias):
        if np.abs(first.state.output_mw - planned.output_mw).sum() <= _WORTH_REDISPATCH * ac.size_mw:
            return first
        best, best_mw = first, ac.tolerance_mw  # the steps may yet find cheaper units for the losses
    for count, step in enumerate(descend(ac, target, first.voltage if first else None), 1):
        extra_mw = (np.maximum(step.state.shed_mw, 0) - np.maximum(planned.shed_mw, 0)).sum()
        steady = extra_mw <= ac.tolerance_mw or abs(extra_mw - last_mw) <= _SETTLED_SHEDDING * ac.size_mw
        last_mw = extra_mw
        if step.unmet_mva.sum() <= ac.tolerance_mw and extra_mw < best_mw:
            roles = ac.writer.retuned(target.roles, step.state)
            settled = settle(ac, step.state, roles, offset_mva=bias.offset_mva, start=step.voltage)
            if settled and _passes(ac, settled, target, bias):
                best, best_mw = settled, extra_mw
        if best and (count >= _STEPS_TO_SAVE if best is first else steady):
            break
    return best or step


def _target(ac: AcGrid, state: State, means: Means, bias: _Bias) -> Target:
    floor_mw = np.minimum(np.asarray(state.lower_mw), 0.0 if means.may_curtail else np.inf)
    # What has no unit to hold its voltage is shed.
    state = _switched_off(ac, state, ~Equations(ac, state, ac.writer.roles(state)).energised)
    roles, nodes = ac.writer.roles(state), ac.bus_node.to_numpy()
    low, high = np.full(ac.node_count, 0.5), np.full(ac.node_count, 1.5)
    margin = np.minimum(_VOLTAGE_MARGIN_PU, (ac.max_vm_pu - ac.min_vm_pu) / 2)
    np.maximum.at(low, nodes, ac.min_vm_pu + margin - bias.vm_pu)
    np.minimum.at(high, nodes, ac.max_vm_pu - margin - bias.vm_pu)
    stiff = ac.keeps_voltage & roles.running
    for held, vm_pu in ((ac.source_node[stiff], roles.vm_pu[stiff]), (ac.held_node, ac.held_vm_pu)):
        low[held] = high[held] = vm_pu
    max_usage = np.ones(ac.ends.shape[1])
    max_usage[ac.branch] = 1 - _USAGE_MARGIN - bias.usage
    never = np.full(len(floor_mw), np.inf)
    return Target(state, roles, floor_mw, means.shed_price, never, low, high, max_usage, bias.offset_mva)


def _passes(ac: AcGrid, settled: Settled, target: Target, bias: _Bias) -> bool:
    """The check's verdict as our own equations foresee it, which saves most runs of the real power flow."""
    state = settled.state
    usage = settled.usage.max(axis=0)[ac.branch] + bias.usage
    foreseen = Measured(
        vm_pu=np.where(settled.energised, np.abs(settled.voltage), np.nan)[ac.bus_node.to_numpy()]
        + bias.vm_pu,
        loading_percent=usage * np.where(ac.rated, ac.max_loading_percent, 0.0),
        flow_mw=settled.flow_mw,
        output_mw=state.output_mw,
        mvar=np.asarray(state.q_mvar),
    )
    return not find_violations(ac, state, target.roles, settled.energised, foreseen)


def _difference(ac: AcGrid, outcome: Outcome, measured: Measured, settled: Settled) -> _Bias:
    """What the real power flow found beyond our equations: its losses, voltages and loadings are fed back."""
    vm_pu = measured.vm_pu - np.abs(settled.voltage)[ac.bus_node.to_numpy()]
    usage = np.where(ac.rated, measured.loading_percent, 0) / ac.max_loading_percent
    usage -= settled.usage.max(axis=0)[ac.branch]
    return _Bias(np.zeros(ac.node_count) + outcome.offset_mva, np.nan_to_num(vm_pu), np.nan_to_num(usage))


def _allowance(ac: AcGrid, excused: set[Violation]) -> _Bias:
    """Makes each of these violations read as just within its limit."""
    bias = _Bias.none(ac)
    for found in excused:
        if found.kind == "voltage":
            bias.vm_pu[ac.bus_node.index.get_loc(found.label)] = (found.limit - found.value) * (1 - 1e-3)
        else:
            branch = ac.grid.branches.index.get_loc((found.element, found.label))
            bias.usage[branch] = (1 - found.value / found.limit) * (1 - 1e-3)
    return bias


def _concede(
    ac: AcGrid, target: Target, step: Step, means: Means, excused: set[Violation]
) -> tuple[State, set[Violation]] | None:
    """The mildest way on from a failed search: the state to mend next, and the old violations to leave in it."""
    old = {found for found in means.preexisting if found.kind in ("voltage", "loading")} - excused
    near = {found for found in old if step.unmet_mva[_nodes(ac, found)].sum() > ac.tolerance_mw}
    if opened := _with_line_opened(ac, target, step, means.switchable):
        return opened, excused
    if not near and (darker := _blacked_out(ac, target, step)):
        return darker, excused
    return (target.planned, excused | (near or old)) if old else None


def _nodes(ac: AcGrid, found: Violation) -> np.ndarray:
    if found.kind == "voltage":
        return ac.bus_node.loc[[found.label]].to_numpy()
    return ac.ends[:, ac.branch[ac.grid.branches.index.get_loc((found.element, found.label))]]


def _with_line_opened(ac: AcGrid, target: Target, step: Step, switchable: np.ndarray) -> State | None:
    """Open the switchable line with most unmet at its ends, as where its own charging current is too much."""
    state = target.planned
    unmet = step.unmet_mva[ac.ends[:, ac.branch]].sum(axis=0) * (
        switchable & ac.live_branches(state)[ac.branch]
    )
    if unmet.max(initial=0.0) <= ac.tolerance_mw:
        return None
    return replace(state, opened=np.asarray(state.opened) | (np.arange(len(unmet)) == unmet.argmax()))


def _blacked_out(ac: AcGrid, target: Target, step: Step) -> State | None:
    """The last resort for an island that cannot be run. It is never taken for the island with most demand."""
    state = target.planned
    island = Equations(ac, state, target.roles).island
    main = np.argmax(np.bincount(island, ac.at_nodes(np.maximum(state.demand_mw, 0), ac.load_node)))
    dark = (np.bincount(island, step.unmet_mva) > ac.tolerance_mw)[island]
    dark &= ~np.isin(island, [main, *island[ac.unit_node[target.floor_mw > 0]]])
    return _switched_off(ac, state, dark) if dark.any() else None


def _switched_off(ac: AcGrid, state: State, dark: np.ndarray) -> State:
    stopped, lower_mw = dark[ac.unit_node], np.asarray(state.lower_mw)
    return replace(
        state,
        output_mw=np.where(stopped, 0.0, state.output_mw),
        lower_mw=np.where(stopped, np.minimum(lower_mw, 0), lower_mw),
        shed_mw=np.where(dark[ac.load_node], state.demand_mw, state.shed_mw),
        link_mw=np.where(dark[ac.link_ends].any(axis=0), 0.0, state.link_mw),
    )
