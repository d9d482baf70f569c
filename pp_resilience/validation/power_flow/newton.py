"""Newton power flow with distributed slack and PV-PQ switching.

The units of each island share its losses by headroom, and a PV bus at its reactive limit becomes a PQ bus.
pandapower cannot do this by itself: it neither limits the slack, nor pools the units of a bus, nor distributes
the slack in more than one island. docs/ac-check.md says why lightsim2grid is not used.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...operation.states import State
from ...operation.write import SourceRoles
from .ac_grid import AcGrid
from .block_lu import BlockLu
from .equations import AcEquations, distribute

_NEWTON_STEPS = 25
_STEPS_AFTER_SWITCHING = 8  # from a solution so near, more would only wander
_SWITCHING_ROUNDS = 40
# The mismatch while buses still switch, and at the end, in the grid's `tolerance_mw`.
_ROUGH, _FINE = 10.0, 1e-3
_RETURNS_TO_PV = 2  # for each node, so that the switching cannot cycle
_LONGEST_STEP_PU = 0.2
_PLAUSIBLE_VM_PU = (0.2, 2.5)  # outside it, Newton's method has diverged
_KEEP_FACTORS = 0.03  # while a step cuts the mismatch to this share
# A solution below this may be the unstable one of a pair, and is sought from the other starts too.
_LOW_VOLTAGE_PU = 0.7


@dataclass(frozen=True)
class NewtonSolution:
    state: State  # with the solved outputs, voltages and reactive outputs
    voltage: np.ndarray
    loading_pu: np.ndarray
    energised: np.ndarray
    flow_mw: np.ndarray  # by branch of the DC grid
    is_settled: bool  # whether any start would have led here
    # By node: 1 where it has given up its voltage for its greatest Mvar, -1 for its least.
    at_limit: np.ndarray


def solve_at_set_points(ac: AcGrid, state: State, roles: SourceRoles) -> NewtonSolution | None:
    """Every PV bus holds its voltage, whatever its limits, as in a plain `runpp`."""
    flow = NewtonPowerFlow(ac, state, roles, 0.0)
    point = flow.from_any_start(None)
    point = point and flow.solve(point, _FINE)
    return None if point is None else flow.solution(point, False)


@dataclass(frozen=True)
class _Iterate:
    angle: np.ndarray
    vm_pu: np.ndarray
    slack_mw: np.ndarray  # by island: what its units give beyond the plan
    mvar: np.ndarray  # from the sources of each node
    at_limit: np.ndarray

    @property
    def voltage(self) -> np.ndarray:
        return self.vm_pu * np.exp(1j * self.angle)


class NewtonPowerFlow:
    """The power flow of one state. `offset_mva` is extra demand at each node."""

    def __init__(self, ac: AcGrid, state: State, roles: SourceRoles, offset_mva: np.ndarray | float):
        self.ac = ac
        self.state = state
        self.roles = roles
        self.equations = equations = AcEquations(ac, state, roles)
        self.demand = (
            ac.demand_mva(state.demand_mw - state.shed_mw, state.link_mw) + offset_mva
        ) * equations.energised
        self.regulating = ac.regulating(roles)
        self._read_limits(state)
        self.set_pu = np.full(ac.node_count, np.nan)
        self.set_pu[ac.held_node] = ac.held_vm_pu
        self.set_pu[ac.source_node[self.regulating]] = roles.vm_pu[self.regulating]
        self.regulated = np.isfinite(self.set_pu) & equations.energised
        units = len(state.output_mw)
        self.running = roles.running[:units]
        self.is_reference = roles.reference[:units]
        self.planned_mw = state.output_mw * self.running
        self.last_vm_pu = np.ones(ac.node_count)

    def _read_limits(self, state: State) -> None:
        ac = self.ac
        low, self.given, high = ac.reactive_range(state, self.roles)
        self.low, self.high = (np.where(self.regulating, limit, self.given) for limit in (low, high))
        self.min_mvar, self.set_mvar, self.max_mvar = (
            ac.at_nodes(mvar, ac.source_node) for mvar in (self.low, self.given, self.high)
        )
        self.min_mvar[ac.held_node] = -np.inf
        self.max_mvar[ac.held_node] = np.inf

    def output_mw(self, slack_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's output with its part of the distributed slack, and its participation factor."""
        state = self.state
        island = self.equations.island[self.ac.unit_node]
        # Set points that already cover the losses push a slack below its range in DC, so it takes them first.
        below_mw = np.where(self.is_reference, np.maximum(state.lower_mw - self.planned_mw, 0), 0.0)
        lacking_mw = np.bincount(island, below_mw, len(slack_mw))
        first_mw = np.clip(slack_mw, 0, lacking_mw)
        start_mw = self.planned_mw + first_mw[island] * self.is_reference
        down, up = (
            np.where(self.running, room, 0.0)
            for room in (start_mw - state.lower_mw, state.upper_mw - start_mw)
        )
        part, participation = distribute(slack_mw - first_mw, island, down, up, self.is_reference)
        filling = (slack_mw >= 0) & (slack_mw < lacking_mw)
        return start_mw + part, np.where(filling[island], self.is_reference, participation)

    def run(self, start: np.ndarray | NewtonSolution | None) -> NewtonSolution | None:
        """None if no start finds a solution, even without reactive limits.

        `start` is a guess at the voltages, or the solution of a like state of the same grid. If the limits leave no
        solution, the last one found is returned, with some of them broken.
        """
        if isinstance(start, NewtonSolution):
            # Where the switching gets stuck depends on where it began, so only a settled solution is taken from here.
            point = self.solve(self.start_beside(start)) if start.is_settled else None
            if point and (solution := self.within_limits(point)) and solution.is_settled:
                return solution
            start = None
        point = self.from_any_start(start)
        return None if point is None else self.within_limits(point)

    @property
    def runaway_bus(self) -> Any:
        """After a run without a solution: the bus whose voltage the last step left furthest from nominal."""
        nodes = self.ac.bus_node
        return nodes.index[np.nan_to_num(np.abs(self.last_vm_pu - 1))[nodes.to_numpy()].argmax()]

    def _start(self, angle: np.ndarray, vm_pu: np.ndarray, at_limit: np.ndarray | None = None) -> _Iterate:
        equations = self.equations
        return _Iterate(
            angle,
            np.where(equations.energised, vm_pu, 1.0),
            np.zeros(equations.island_count),
            self.set_mvar,
            np.zeros(len(angle), int) if at_limit is None else at_limit,
        )

    def starts(self, voltage: np.ndarray | None) -> Iterator[_Iterate]:
        """The guess; then DC angles with level magnitudes, and with magnitudes that follow the taps."""
        if voltage is not None:
            yield self._start(np.angle(voltage), np.abs(voltage))
        angle = self.equations.dc_angles(self.state)
        level = self.set_pu[self.regulated].mean() if self.regulated.any() else 1.0
        yield self._start(angle, np.full(len(angle), level))
        yield self._start(
            angle, self.equations.no_load_magnitudes(np.where(self.regulated, self.set_pu, np.nan))
        )

    def from_any_start(self, voltage: np.ndarray | None) -> _Iterate | None:
        best = None
        for guess in self.starts(voltage):
            point = self.solve(guess)
            if point is not None and (best is None or point.vm_pu.min() > best.vm_pu.min()):
                best = point
                if best.vm_pu.min() > _LOW_VOLTAGE_PU:
                    break
        return best

    def start_beside(self, neighbour: NewtonSolution) -> _Iterate:
        """Its magnitudes and bus types. Its angles are of no use, since islands and flows may differ."""
        island = self.equations.island
        limit = np.where(neighbour.at_limit > 0, self.max_mvar, self.min_mvar)
        at_limit = neighbour.at_limit * (self.regulated & np.isfinite(limit))
        at_limit *= np.bincount(island, self.regulated & (at_limit == 0))[island] > 0
        return self._start(self.equations.dc_angles(self.state), np.abs(neighbour.voltage), at_limit)

    def _held_mvar(self, at_limit: np.ndarray) -> np.ndarray:
        return np.where(at_limit > 0, self.max_mvar, np.where(at_limit < 0, self.min_mvar, self.set_mvar))

    def solve(
        self, point: _Iterate, tolerance: float = _ROUGH, steps: int = _NEWTON_STEPS
    ) -> _Iterate | None:
        """Newton's method, with the bus types of `point`.

        The slack of each island is not in the matrix. One solve gives the step without it, another the step per MW
        of it, and the active balance of the island's reference says how many MW to take.
        """
        ac = self.ac
        equations = self.equations
        references = equations.references
        is_pv = self.regulated & (point.at_limit == 0)
        free = equations.energised & ~is_pv
        angle, vm_pu, slack_mw = point.angle, np.where(is_pv, self.set_pu, point.vm_pu), point.slack_mw
        mvar = self._held_mvar(point.at_limit)
        before = 0.0
        for _ in range(steps):
            power, by_angle, by_magnitude = equations.linearised(vm_pu * np.exp(1j * angle))
            output_mw, participation = self.output_mw(slack_mw)
            drawn = power + self.demand
            mvar = np.where(is_pv, drawn.imag, mvar)
            lacking = ac.at_nodes(output_mw, ac.unit_node) + 1j * mvar - drawn
            mismatch = np.abs(lacking).max()
            if mismatch < ac.tolerance_mw * tolerance:
                return _Iterate(angle, vm_pu, slack_mw, mvar, point.at_limit)
            if not mismatch < _KEEP_FACTORS * before:
                factors = BlockLu(ac.pattern, by_angle, by_magnitude, equations.turning, free)
            before = mismatch
            shares = ac.at_nodes(participation, ac.unit_node)
            step, per_mw = factors.solve(lacking), factors.solve(shares)
            more_mw = np.zeros(len(slack_mw))
            more_mw[equations.island[references]] = (
                lacking.real[references] - self._at_references(by_angle, by_magnitude, *step)
            ) / (self._at_references(by_angle, by_magnitude, *per_mw) - shares[references])
            turn, rise = (step[k] + per_mw[k] * more_mw[equations.island] for k in (0, 1))
            length = _LONGEST_STEP_PU / np.abs(rise).max(initial=_LONGEST_STEP_PU)
            angle, vm_pu, slack_mw = angle + length * turn, vm_pu + length * rise, slack_mw + length * more_mw
            self.last_vm_pu = vm_pu
            if not _PLAUSIBLE_VM_PU[0] < vm_pu.min() <= vm_pu.max() < _PLAUSIBLE_VM_PU[1]:
                return None
        return None

    def _at_references(
        self, by_angle: np.ndarray, by_magnitude: np.ndarray, turn: np.ndarray, rise: np.ndarray
    ) -> np.ndarray:
        """The active power that this step draws from each reference."""
        equations = self.equations
        entries = equations.reference_entries
        columns = equations.columns[entries]
        mw = by_angle[entries].real * turn[columns] + by_magnitude[entries].real * rise[columns]
        return self.ac.at_nodes(mw, equations.rows[entries])[equations.references]

    def within_limits(self, point: _Iterate) -> NewtonSolution | None:
        """PV-PQ switching, for as long as there is a solution."""
        returns = np.zeros(self.ac.node_count, int)
        tolerance = _ROUGH
        for _ in range(_SWITCHING_ROUNDS):
            if self.ac.curves:
                self._read_limits(replace(self.state, output_mw=self.output_mw(point.slack_mw)[0]))
            at_limit = self._next_types(point, returns < _RETURNS_TO_PV)
            is_pq = (at_limit != 0) | ~self.regulated
            off_mvar = np.abs(self._held_mvar(at_limit) - point.mvar)[is_pq].max(initial=0.0)
            if (at_limit == point.at_limit).all() and off_mvar <= self.ac.tolerance_mw / 10:
                if tolerance == _FINE:
                    return self.solution(point, self._is_settled(point))
                tolerance = _FINE
            moved = self.solve(replace(point, at_limit=at_limit), tolerance, _STEPS_AFTER_SWITCHING)
            if moved is None:
                break
            returns += (at_limit == 0) & (point.at_limit != 0)
            point = moved
        last = self.solve(point, _FINE)
        return None if last is None else self.solution(last, False)

    def _excess_mvar(self, point: _Iterate) -> np.ndarray:
        excess = point.mvar - np.clip(point.mvar, self.min_mvar, self.max_mvar)
        return np.where(np.abs(excess) > self.ac.tolerance_mw / 10, excess, 0.0)

    def _is_settled(self, point: _Iterate) -> bool:
        """No bus would return to PV, and none is beyond its limits unless it is its island's only one."""
        island = self.equations.island
        has_choice = np.bincount(island, self.regulated)[island] > 1
        return bool(
            (self._next_types(point, self.regulated) == point.at_limit).all()
            and not self._excess_mvar(point)[has_choice].any()
            and point.vm_pu.min() > _LOW_VOLTAGE_PU
        )

    def _next_types(self, point: _Iterate, may_return: np.ndarray) -> np.ndarray:
        island, references = self.equations.island, self.equations.references
        is_pv = self.regulated & (point.at_limit == 0)
        excess = self._excess_mvar(point) * is_pv
        may_return = may_return & (self.max_mvar > self.min_mvar + self.ac.tolerance_mw / 10)
        can_help = point.at_limit * (point.vm_pu - self.set_pu) > 1e-7
        at_limit = np.where(is_pv, np.sign(excess).astype(int), point.at_limit * ~(can_help & may_return))
        # A reference gives way last: with the losses on it, its voltage may be all that keeps a solution.
        others = (
            np.bincount(island, (at_limit != point.at_limit) & self.equations.turning)[island[references]] > 0
        )
        at_limit[references[others & is_pv[references]]] = 0

        def without_pv() -> np.ndarray:
            return np.bincount(island, self.regulated & (at_limit == 0))[island] == 0

        # An island needs a PV bus: one at the opposite limit, which can take over, or else that of the widest range.
        at_limit[without_pv() & may_return & (at_limit * np.bincount(island, excess)[island] < 0)] = 0
        last_pv = np.flatnonzero(is_pv & without_pv())
        last_pv = last_pv[np.argsort((self.min_mvar - self.max_mvar)[last_pv], kind="stable")]
        at_limit[last_pv[np.unique(island[last_pv], return_index=True)[1]]] = 0
        return at_limit

    def solution(self, point: _Iterate, is_settled: bool) -> NewtonSolution:
        node = self.ac.source_node
        running = self.roles.running
        extra = distribute(
            point.mvar - self.set_mvar, node, self.given - self.low, self.high - self.given, self.regulating
        )[0]
        state = replace(
            self.state,
            output_mw=self.output_mw(point.slack_mw)[0],
            vm_pu=np.where(running, point.vm_pu[node], np.nan),
            q_mvar=np.where(running, self.given + extra, np.nan),
        )
        equations = self.equations
        voltage = point.voltage
        return NewtonSolution(
            state,
            voltage,
            equations.loading_pu(voltage),
            equations.energised,
            equations.flows_mw(voltage),
            is_settled,
            point.at_limit,
        )
