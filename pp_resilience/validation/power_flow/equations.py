"""The AC power balance of one state in polar form, and its Jacobian."""

import numpy as np

from ...grid.flow import islands
from ...jit import cached_njit
from ...operation.states import State
from ...operation.write import SourceRoles
from .ac_grid import AcGrid
from .block_lu import BlockLu


class AcEquations:
    """The energised part of the grid with one state's branches and steps. Dead nodes draw nothing."""

    def __init__(self, ac: AcGrid, state: State, roles: SourceRoles):
        self.ac = ac
        self.positions = ac.steps.positions(state)
        live = ac.live_branches(state)
        self.island_count, self.island = islands(ac.node_count, *ac.ends[:, live])
        self.references = ac.source_node[roles.reference]
        self.energised = (
            np.bincount(self.island[self.references], minlength=self.island_count)[self.island] > 0
        )
        self.turning = self.energised.copy()  # the nodes whose angle is free
        self.turning[self.references] = False
        self.live = live & self.energised[ac.ends[0]]
        self.ports = ac.two_ports(self.positions) * self.live
        self.rows, self.columns = ac.pattern.rows, ac.pattern.columns
        self.reference_entries = np.flatnonzero((self.energised & ~self.turning)[self.rows])
        shed = ac.admittance_shed(state.demand_mw - state.shed_mw, self.positions) * self.energised
        # `demand_mva` has already taken this off, at 1 pu and the net's own steps.
        at_own_step = ac.admittance_shed(state.demand_mw - state.shed_mw, ac.steps.own)
        self._shed_at_1_pu = np.conj(at_own_step * self.energised)
        self._admittance = np.r_[self.ports.ravel(), ac.shunts(self.positions) * self.energised + shed]

    def linearised(self, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The power that each node gives to the network, and its derivatives by angle and by magnitude.

        The derivatives are the entries of sparse matrices at `rows` and `columns`; repeated ones add up.
        """
        power = np.zeros(len(voltage), complex)
        by_angle, by_magnitude = np.empty((2, len(self.rows)), complex)
        _linearise(
            self.rows,
            self.columns,
            self._admittance,
            voltage,
            1 / np.abs(voltage),
            power,
            by_angle,
            by_magnitude,
        )
        return power - self._shed_at_1_pu, by_angle, by_magnitude

    def currents(self, voltage: np.ndarray) -> np.ndarray:
        """Ends by branches, in MVA at 1 pu."""
        return (self.ports * voltage[self.ac.ends]).sum(axis=1)

    def loading_pu(self, voltage: np.ndarray) -> np.ndarray:
        """Ends by branches: the current in per unit of its limit."""
        return np.abs(self.currents(voltage)) * self.ac.loading_pu_per_mva

    def flows_mw(self, voltage: np.ndarray) -> np.ndarray:
        """By branch of the DC grid, at its from end, or at its to end if it comes from a star point."""
        ac = self.ac
        entering = (voltage[ac.ends] * np.conj(self.currents(voltage))).real[:, ac.branch]
        return np.where(ac.from_star_point, -entering[1], entering[0])

    def dc_angles(self, state: State) -> np.ndarray:
        """A start for Newton's method that carries the phase shifts. What an island has to spare goes to its loads."""
        ac = self.ac
        demand_mw = ac.demand_mva(state.demand_mw - state.shed_mw, state.link_mw).real
        injection_mw = ac.at_nodes(state.output_mw, ac.unit_node) - demand_mw
        drawn_mw = np.maximum(demand_mw, 0)
        spare, drawn = (np.bincount(self.island, mw) for mw in (injection_mw, drawn_mw))
        injection_mw -= drawn_mw * (spare / np.maximum(drawn, ac.tolerance_mw))[self.island]
        weight = np.abs(self.ports[0, 1]) + 0j
        pushed = weight.real * ac.shift_rad
        injection_mw += ac.at_nodes(pushed, ac.ends[0]) - ac.at_nodes(pushed, ac.ends[1])
        entries = np.r_[weight, -weight, -weight, weight, np.zeros(ac.node_count)]
        factors = BlockLu(ac.pattern, entries, entries, self.turning, np.zeros(ac.node_count, bool))
        return factors.solve(injection_mw)[0]

    def no_load_magnitudes(self, held_pu: np.ndarray) -> np.ndarray:
        """The magnitudes at which least current flows, where `held_pu` is NaN.

        A level start puts a vast current through any short branch with a tap, or beside a set point.
        """
        ac = self.ac
        entries = (
            np.r_[(np.abs(self.ports) * [[[1], [-1]], [[-1], [1]]]).ravel(), np.zeros(ac.node_count)] + 0j
        )
        vm_pu = np.nan_to_num(held_pu, nan=1.0)
        free = self.energised & np.isnan(held_pu)
        factors = BlockLu(ac.pattern, entries, entries, free, np.zeros(ac.node_count, bool))
        return vm_pu - factors.solve(ac.at_nodes(entries * vm_pu[self.columns], self.rows))[0]


@cached_njit(nogil=True, error_model="numpy")
def _linearise(
    rows: np.ndarray,
    columns: np.ndarray,
    admittance: np.ndarray,
    voltage: np.ndarray,
    per_magnitude: np.ndarray,
    power: np.ndarray,
    by_angle: np.ndarray,
    by_magnitude: np.ndarray,
) -> None:
    """Fills the last three arguments. The last entries are the nodes' own."""
    for entry in range(len(rows)):
        term = voltage[rows[entry]] * (admittance[entry] * voltage[columns[entry]]).conjugate()
        power[rows[entry]] += term
        by_angle[entry] = -1j * term
        by_magnitude[entry] = term * per_magnitude[columns[entry]]
    for node in range(len(power)):
        entry = len(rows) - len(power) + node
        by_angle[entry] += 1j * power[node]
        by_magnitude[entry] += power[node] * per_magnitude[node]


def distribute(
    amount: np.ndarray, group: np.ndarray, down: np.ndarray, up: np.ndarray, last_resort: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Distribute each group's amount over its members by their headroom, and the excess over its last resort.

    Returns each member's part, and its participation factor for a little more.
    """
    count = len(amount)
    size = np.abs(amount)[group]
    room = np.maximum(np.where(amount[group] >= 0, up, down), 0.0)
    unlimited = np.isinf(room)
    room = np.where(np.bincount(group, unlimited, count)[group] > 0, unlimited * 1e15, room)
    total = np.bincount(group, room, count)[group]
    weight = room / np.where(total > 0, total, 1.0)
    fallback = last_resort / np.maximum(np.bincount(group, last_resort, count), 1)[group]
    within = np.minimum(size, total)
    part = np.sign(amount)[group] * (within * weight + (size - within) * fallback)
    return part, np.where(size < total, weight, fallback)
