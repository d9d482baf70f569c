"""Where a state comes to rest when units share the losses and give up their voltage at a reactive limit.

pandapower cannot do this by itself: it neither limits the slack, nor pools the units of a bus, nor shares
losses in more than one island. The result is only a set of set points, for the real power flow to confirm.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..operation.states import State
from ..operation.write import Roles
from .ac_grid import AcGrid
from .equations import Equations, share

_NEWTON_STEPS = 25
_SWITCHING_ROUNDS = 30
_RELEASES = 2  # how often a node may come off a limit, so that the switching ends
_LONGEST_STEP_PU = 0.2
_PLAUSIBLE_VM_PU = (0.2, 2.5)  # outside it, Newton's method has diverged


@dataclass(frozen=True)
class Settled:
    state: State  # with the outputs, voltages and reactive outputs at rest
    voltage: np.ndarray
    usage: np.ndarray
    energised: np.ndarray
    flow_mw: np.ndarray  # by branch of the DC grid


def settle(
    ac: AcGrid,
    state: State,
    roles: Roles,
    *,
    offset_mva: np.ndarray | float = 0.0,
    start: np.ndarray | None = None,
) -> Settled | None:
    """None if there is no solution even without reactive limits. `offset_mva` is extra demand at each node.

    If the limits leave no solution, the last one found is returned, with some of them broken.
    """
    flow = _Flow(ac, state, roles, offset_mva)
    point = flow.solve(flow.start(start), flow.regulated, flow.set_mvar)
    if point is None:
        return None
    holding, mvar, releases = flow.regulated, flow.set_mvar, np.zeros(ac.node_count, int)
    for _ in range(_SWITCHING_ROUNDS):
        wanted, mvar = flow.switch(point, holding, releases < _RELEASES)
        if (wanted == holding).all() or (moved := flow.solve(point, wanted, mvar)) is None:
            break
        releases += wanted & ~holding
        point, holding = moved, wanted
    return flow.settled(point)


@dataclass(frozen=True)
class _Point:
    angle: np.ndarray
    vm_pu: np.ndarray
    pickup_mw: np.ndarray  # by island
    mvar: np.ndarray  # from the sources of each node

    @property
    def voltage(self) -> np.ndarray:
        return self.vm_pu * np.exp(1j * self.angle)


class _Flow:
    def __init__(self, ac: AcGrid, state: State, roles: Roles, offset_mva: np.ndarray | float):
        self.ac, self.state, self.roles = ac, state, roles
        self.equations = equations = Equations(ac, state, roles)
        self.demand = (
            ac.demand_mva(state.demand_mw - state.shed_mw, state.link_mw) + offset_mva
        ) * equations.energised
        self.regulating = ac.regulating(roles)
        low, self.given, high = ac.reactive_range(state, roles)
        self.low, self.high = (np.where(self.regulating, limit, self.given) for limit in (low, high))
        self.min_mvar, self.set_mvar, self.max_mvar = (
            ac.at_nodes(mvar, ac.source_node) for mvar in (self.low, self.given, self.high)
        )
        self.min_mvar[ac.held_node], self.max_mvar[ac.held_node] = -np.inf, np.inf
        self.set_pu = np.full(ac.node_count, np.nan)
        self.set_pu[ac.held_node] = ac.held_vm_pu
        self.set_pu[ac.source_node[self.regulating]] = roles.vm_pu[self.regulating]
        self.regulated = np.isfinite(self.set_pu) & equations.energised
        units = len(state.output_mw)
        self.running, self.is_reference = roles.running[:units], roles.reference[:units]
        self.planned_mw = state.output_mw * self.running

    def output_mw(self, pickup_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        state, island = self.state, self.equations.island[self.ac.unit_node]
        # Set points that already cover the losses push a slack below its range in DC, so it takes them first.
        below_mw = np.where(self.is_reference, np.maximum(state.lower_mw - self.planned_mw, 0), 0.0)
        lacking_mw = np.bincount(island, below_mw, len(pickup_mw))
        first_mw = np.clip(pickup_mw, 0, lacking_mw)
        start_mw = self.planned_mw + first_mw[island] * self.is_reference
        down, up = (
            np.where(self.running, room, 0.0)
            for room in (start_mw - state.lower_mw, state.upper_mw - start_mw)
        )
        part, slope = share(pickup_mw - first_mw, island, down, up, self.is_reference)
        filling = (pickup_mw >= 0) & (pickup_mw < lacking_mw)
        return start_mw + part, np.where(filling[island], self.is_reference, slope)

    def start(self, voltage: np.ndarray | None) -> _Point:
        ac, equations = self.ac, self.equations
        if voltage is None:
            level = self.set_pu[self.regulated].mean() if self.regulated.any() else 1.0
            angle, vm_pu = equations.dc_angles(self.state), np.full(ac.node_count, level)
        else:
            angle, vm_pu = np.angle(voltage), np.abs(voltage)
        return _Point(angle, vm_pu, np.zeros(equations.island_count), self.set_mvar)

    def solve(self, point: _Point, holding: np.ndarray, mvar: np.ndarray) -> _Point | None:
        """Newton's method. A reference trades its angle for the pickup, and a holding node its voltage for Mvar."""
        ac, equations, count = self.ac, self.equations, self.ac.node_count
        point = replace(
            point, vm_pu=np.where(holding, self.set_pu, point.vm_pu), mvar=np.where(holding, point.mvar, mvar)
        )
        turning, free = equations.energised.copy(), equations.energised & ~holding
        turning[equations.references] = False
        for _ in range(_NEWTON_STEPS):
            power, by_angle, by_magnitude = equations.linearised(point.voltage)
            output_mw, slope = self.output_mw(point.pickup_mw)
            mismatch = power + self.demand - ac.at_nodes(output_mw, ac.unit_node) - 1j * point.mvar
            if np.abs(mismatch).max() < ac.tolerance_mw / 1000:
                return point
            jacobian = self._jacobian(
                by_angle * turning[equations.columns], by_magnitude * free[equations.columns], slope, free
            )
            try:
                step = splu(jacobian).solve(-np.r_[mismatch.real, mismatch.imag])
            except RuntimeError:
                return None
            step *= _LONGEST_STEP_PU / np.abs(step[count:][free]).max(initial=_LONGEST_STEP_PU)
            pickup_mw = point.pickup_mw.copy()
            pickup_mw[equations.island[equations.references]] += step[equations.references]
            first, second = step[:count], step[count:]
            point = _Point(
                point.angle + first * turning,
                point.vm_pu + second * free,
                pickup_mw,
                point.mvar + second * holding,
            )
            if not ((point.vm_pu > _PLAUSIBLE_VM_PU[0]) & (point.vm_pu < _PLAUSIBLE_VM_PU[1])).all():
                return None
        return None

    def _jacobian(
        self, by_angle: np.ndarray, by_magnitude: np.ndarray, slope: np.ndarray, free: np.ndarray
    ) -> sparse.csc_array:
        equations, count = self.equations, self.ac.node_count
        rows, columns, units = equations.rows, equations.columns, self.ac.unit_node
        reference = np.zeros(equations.island_count, int)
        reference[equations.island[equations.references]] = equations.references
        identity = np.r_[np.flatnonzero(~equations.energised), count + np.flatnonzero(~free)]
        values = np.r_[
            by_angle.real,
            by_magnitude.real,
            by_angle.imag,
            by_magnitude.imag,
            -slope,
            -np.ones(len(identity)),
        ]
        places = (
            np.r_[rows, rows, rows + count, rows + count, units, identity],
            np.r_[
                columns,
                columns + count,
                columns,
                columns + count,
                reference[equations.island[units]],
                identity,
            ],
        )
        kept = values != 0
        return sparse.csc_array(
            (values[kept], (places[0][kept], places[1][kept])), shape=(2 * count, 2 * count)
        )

    def switch(
        self, point: _Point, holding: np.ndarray, may_return: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The nodes that hold their voltage next, and the reactive output of the others."""
        mvar, noise = np.clip(point.mvar, self.min_mvar, self.max_mvar), self.ac.tolerance_mw / 10
        too_high, too_low = point.vm_pu > self.set_pu + 1e-7, point.vm_pu < self.set_pu - 1e-7
        can_help = (too_high & (mvar > self.min_mvar + noise)) | (too_low & (mvar < self.max_mvar - noise))
        wanted = np.where(holding, np.abs(point.mvar - mvar) <= noise, self.regulated & can_help & may_return)
        # Without one node that holds it, an island's voltage would be undefined.
        island = self.equations.island
        adrift = np.flatnonzero(holding & ~np.isin(island, island[wanted]))
        adrift = adrift[np.argsort((self.min_mvar - self.max_mvar)[adrift], kind="stable")]
        wanted[adrift[np.unique(island[adrift], return_index=True)[1]]] = True
        return wanted, mvar

    def settled(self, point: _Point) -> Settled:
        node, running = self.ac.source_node, self.roles.running
        extra = share(
            point.mvar - self.set_mvar, node, self.given - self.low, self.high - self.given, self.regulating
        )[0]
        state = replace(
            self.state,
            output_mw=self.output_mw(point.pickup_mw)[0],
            vm_pu=np.where(running, point.vm_pu[node], np.nan),
            q_mvar=np.where(running, self.given + extra, np.nan),
        )
        equations, voltage = self.equations, point.voltage
        return Settled(
            state, voltage, equations.usage(voltage), equations.energised, equations.flows_mw(voltage)
        )
