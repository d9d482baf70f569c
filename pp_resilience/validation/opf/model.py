"""The AC OPF of one state as a `Program`: the cheapest moves of the controls that keep all limits.

Any node may be unbalanced and any branch overloaded, at a penalty above all else. So there is always an optimum, and
it shows where a state cannot be mended. Taps, shunts and the starts of units are continuous here.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...operation.states import State
from ...operation.write import SourceRoles
from ...solver import Deadline
from ..power_flow.ac_grid import AcGrid
from ..power_flow.equations import AcEquations, distribute
from .interior_point import minimise
from .prices import Prices, move_costs
from .program import Program

_INFEASIBLE = 100.0  # times the dearest shedding
_FAR = 10.0  # stands for no limit: times the load, or in radians
_STEP_COST = 1.5e-3  # of a tap or shunt: as much as this share of the load of a plant
_VOLTAGE_PULL = 0.1  # of the load, per pu squared at all plants, towards their set points
_NOISE = 1e-6  # of `base_mva`


@dataclass(frozen=True)
class OpfProblem:
    """The limits are those of the net, less a margin."""

    planned: State
    roles: SourceRoles
    prices: Prices
    floor_mw: np.ndarray  # how far units may be curtailed below their range
    ceiling_mw: np.ndarray
    start_cost: np.ndarray  # by unit; infinite unless it is off and may be started
    min_vm_pu: np.ndarray  # by node
    max_vm_pu: np.ndarray
    max_current_mva: np.ndarray  # ends by branches, at 1 pu; infinite where there is no limit
    offset_mva: np.ndarray
    deadline: Deadline


@dataclass(frozen=True)
class OpfSolution:
    state: State  # with the taps and shunts as they were
    voltage: np.ndarray
    positions: np.ndarray  # of the taps and shunts, not yet whole
    step_gain: np.ndarray  # down and up, by tap or shunt: what one step would save, to first order
    current_mva: np.ndarray  # ends by branches
    infeasibility_mva: np.ndarray  # by node: what could not be balanced, or relieved on a branch from there
    started: np.ndarray  # by unit: the share of it that is started
    cost: float  # in money: of the penalty, and of all moves but the steps
    stake: float  # about what the load and its shedding cost, to judge a difference in `cost` by
    converged: bool


class OpfModel:
    """Only the `monitored` ends of branches are held to their ratings. Taps and shunts move with `move_steps`."""

    def __init__(
        self,
        ac: AcGrid,
        problem: OpfProblem,
        equations: AcEquations,
        voltage: np.ndarray,
        monitored: np.ndarray,
        move_steps: bool,
    ):
        self.ac = ac
        self.problem = problem
        self.equations = equations
        self.program = Program()
        self.base_mva = ac.size_mw / ac.node_count
        self.far_mw = _FAR * max(ac.size_mw, np.abs(problem.planned.output_mw).sum())
        self._add_dispatch()
        self._add_shedding(np.abs(voltage))
        self._add_reactive_power()
        self._add_voltages(voltage)
        self._add_steps(move_steps, np.abs(voltage))
        self._add_standby()
        self._add_network()
        self._add_ratings(monitored)

    def _powers(self, most_mw: np.ndarray, cost: np.ndarray | float) -> np.ndarray:
        return self.program.variables(0.0, np.clip(most_mw, 0, self.far_mw) / self.base_mva, cost)

    def _supply(self, nodes: np.ndarray, variables: np.ndarray, mva: np.ndarray | complex) -> None:
        self.program.add(self.balance[0, nodes], variables, -np.real(mva))
        self.program.add(self.balance[1, nodes], variables, -np.imag(mva))

    def _add_dispatch(self) -> None:
        """Also the rows of the balance, since they start from the planned powers."""
        ac = self.ac
        problem = self.problem
        planned = problem.planned
        on = problem.roles.running[: len(ac.unit_node)]
        lower = np.asarray(planned.lower_mw)
        self.start_mw = start = np.clip(planned.output_mw, lower, problem.ceiling_mw) * on
        low, high = (
            np.clip(limit, start - self.far_mw, start + self.far_mw) for limit in (lower, problem.ceiling_mw)
        )
        self.costs = costs = move_costs(problem.prices, ac.grid.links.price, low * on, start, high * on)
        served_mw = planned.demand_mw - planned.shed_mw
        self.admittance_shed = ac.admittance_shed(served_mw, self.equations.positions)
        drawn = ac.demand_mva(served_mw, planned.link_mw) + problem.offset_mva
        drawn -= np.conj(ac.admittance_shed(served_mw, ac.steps.own))
        drawn = (drawn - ac.at_nodes(start, ac.unit_node)) * self.equations.energised / self.base_mva
        self.balance = self.program.rows(np.array([drawn.real, drawn.imag]), [[costs.marginal], [0.0]])
        self.pieces = self._powers(costs.length_mw, costs.piece)
        self._supply(ac.unit_node[costs.unit], self.pieces, costs.direction)
        below = np.where(on, lower - np.where(np.isinf(lower), 0, problem.floor_mw), 0.0)
        self.curtailed = self._powers(below, costs.curtailment)
        self._supply(ac.unit_node, self.curtailed, -1.0)
        self.penalty = _INFEASIBLE * max(costs.shedding.max(initial=0.0), costs.piece.max(initial=0.0), 100.0)
        self.unbalanced = self._powers(np.full((2, 2, 1), np.inf) * np.ones(ac.node_count), self.penalty)
        self.program.add(self.balance, self.unbalanced, [[[1.0]], [[-1.0]]])

    def _add_shedding(self, vm_pu: np.ndarray) -> None:
        """What is shed of a shunt or ward is taken at these voltages."""
        ac = self.ac
        planned = self.problem.planned
        both_ways = np.array([[-1.0], [1.0]])
        served = planned.demand_mw - planned.shed_mw
        room = [served - np.minimum(planned.demand_mw, 0), np.maximum(planned.demand_mw, 0) - served]
        value = self.costs.shedding * (planned.demand_mw > 0)
        friction = np.where(planned.demand_mw > 0, 1e-3 * value, 1.0)
        lit = self.equations.energised[ac.load_node]
        self.served = self._powers(room * lit, friction - both_ways * value)
        beyond_1_pu = np.conj(ac.load_admittance) * (vm_pu[ac.load_node] ** 2 - 1)
        mva_per_mw = ac.load_mva_per_mw + beyond_1_pu / np.where(
            ac.grid.loads.mw == 0, np.inf, ac.grid.loads.mw
        )
        self._supply(ac.load_node, self.served, -both_ways * mva_per_mw)
        linked = self.equations.energised[ac.link_ends].all(axis=0)
        room = [planned.link_mw, ac.grid.links.max_mw - planned.link_mw]
        self.sent = self._powers(np.where(linked, room, 0.0), self.costs.link)
        self._supply(ac.link_ends[0], self.sent, -both_ways)
        self._supply(ac.link_ends[1], self.sent, both_ways * ac.grid.links.efficiency)

    def _add_reactive_power(self) -> None:
        ac = self.ac
        low, _, high = ac.reactive_range(self.problem.planned, self.problem.roles)
        least, most = ac.reactive_limits(self.problem.roles.reference)
        is_free = (most > least) & self.problem.roles.running
        curved = [unit for unit in ac.curves if unit < len(ac.unit_node) and is_free[unit]]
        self.is_plant = ac.at_nodes(is_free, ac.source_node) > 0
        low[curved] = high[curved] = 0.0
        low, high = (ac.at_nodes(mvar, ac.source_node) for mvar in (low, high))
        low[ac.held_node], high[ac.held_node] = -np.inf, np.inf
        low, high = np.clip([low, high], -self.far_mw, self.far_mw) * self.equations.energised / self.base_mva
        self.mvar = self.program.variables(low, high)
        self.mvar_node = np.r_[np.arange(ac.node_count), ac.unit_node[curved]]
        self.mvar = np.r_[self.mvar, np.array([self._add_capability_curve(unit) for unit in curved], int)]
        self._supply(self.mvar_node, self.mvar, 1j)
        self.load_of_plant = ac.node_count / max(int(self.is_plant.sum()), 1)

    def _add_capability_curve(self, unit: int) -> np.ndarray:
        """The unit's reactive output, within the line of each piece that does not cut the curve at its start."""
        mw, least, most = self.ac.curves[unit]
        start_mw = self.start_mw[unit]
        mvar = self.program.variables(least.min() / self.base_mva, most.max() / self.base_mva)
        own = self.costs.unit == unit
        moves, directions = (
            np.r_[self.pieces[own], self.curtailed[unit]],
            np.r_[self.costs.direction[own], -1.0],
        )
        piece = np.flatnonzero(np.diff(mw) > 0)
        for side, limit in ((1, most), (-1, -least)):
            slope = np.diff(limit)[piece] / np.diff(mw)[piece]
            at_start = limit[piece] + slope * (start_mw - mw[piece])
            kept = at_start >= np.interp(start_mw, mw, limit) - self.ac.tolerance_mw
            # Beyond an end of the curve, the nearest piece is kept.
            kept |= mw[piece + (start_mw > mw[0])] == np.clip(start_mw, mw[0], mw[-1])
            rows = self.program.rows(-at_start[kept] / self.base_mva)
            self.program.add(rows, mvar, side)
            self.program.add(rows[:, None], moves, -slope[kept, None] * directions)
            self.program.add(rows, self._powers(np.full(len(rows), np.inf), 0.0), 1.0)
        return mvar

    def _add_voltages(self, voltage: np.ndarray) -> None:
        ac = self.ac
        problem = self.problem
        lit = self.equations.energised
        reach = _FAR * lit
        reach[self.equations.references] = 0.0
        angle = np.angle(voltage)
        self.angle = self.program.variables(angle - reach, angle + reach, start=angle)
        set_pu = np.ones(ac.node_count)
        set_pu[ac.source_node] = np.nan_to_num(problem.roles.vm_pu, nan=1.0)
        low, high = np.log([problem.min_vm_pu, problem.max_vm_pu]) * lit
        self.log_vm = self.program.variables(
            low,
            high,
            start=np.log(np.abs(voltage)),
            weight=_VOLTAGE_PULL * self.load_of_plant * self.is_plant,
            centre=np.log(set_pu),
        )

    def _add_steps(self, move_steps: bool, vm_pu: np.ndarray) -> None:
        """A tap scales its branch's admittances evenly on the way to either end of its range."""
        ac = self.ac
        now = self.equations.positions
        ends = np.array([ac.steps.lowest, ac.steps.highest])
        room = np.abs(ends - now)
        self.has_room = room > 0
        # The last column is for the branches without a tap.
        self.steps = self.program.variables(
            0.0, np.c_[room * move_steps, [0, 0]], _STEP_COST * self.load_of_plant, start=0.0
        )
        self.branch_steps = np.tile(self.steps[:, -1:], ac.ends.shape[1])
        self.branch_steps[:, ac.tap_branch] = self.steps[:, ac.tap_step]
        self.growth = np.zeros((2, *self.equations.ports.shape), complex)
        ports = self.equations.ports[..., ac.tap_branch]
        for side in range(2):
            ratio = np.divide(
                ac.two_ports(ends[side])[..., ac.tap_branch], ports, out=np.ones_like(ports), where=ports != 0
            )
            self.growth[side][..., ac.tap_branch] = np.log(ratio) / np.maximum(room[side, ac.tap_step], 1)
        drawn = np.conj(ac.shunt_per_step) * (vm_pu**2 * self.equations.energised)[ac.shunt_node]
        self._supply(
            ac.shunt_node, self.steps[:, ac.shunt_step], np.array([[1.0], [-1.0]]) * drawn / self.base_mva
        )

    def _add_standby(self) -> None:
        """A unit that is off may start in part: it mixes the four corners of its active and reactive range."""
        ac = self.ac
        units = self.problem.prices.units
        cost = self.problem.start_cost
        self.standby = at = np.flatnonzero(np.isfinite(cost) & self.equations.energised[ac.unit_node])
        mw = np.array([units.min_mw, units.max_mw])
        money = cost[at] + (units.energy_cost(np.clip(mw, -self.far_mw, self.far_mw)))[:, at]
        mvar = np.clip(np.array(ac.reactive_limits())[:, at], -ac.size_mw, ac.size_mw)
        corners = (mw[:, None, at] + 1j * mvar) / self.base_mva
        self.corners = self.program.variables(
            0.0, np.ones(corners.shape), money[:, None] / self.costs.money / self.base_mva
        )
        self._supply(ac.unit_node[at], self.corners, corners)
        whole = self.program.rows(np.full(len(at), -1.0))
        self.program.add(whole, self.corners, 1.0)
        self.program.add(whole, self.program.variables(0.0, np.full(len(at), 2.0)), 1.0)

    def _exponent(self, first: np.ndarray, second: np.ndarray) -> list[tuple[np.ndarray, complex]]:
        """That of the voltage at the first nodes times the conjugate of that at the second."""
        return [
            (self.log_vm[first], 1),
            (self.angle[first], 1j),
            (self.log_vm[second], 1),
            (self.angle[second], -1j),
        ]

    def _add_network(self) -> None:
        ac = self.ac
        equations = self.equations
        parts = np.array([[1], [-1j]]) / self.base_mva  # the real part of these multiples is P, and Q
        end, other, branch = np.nonzero(equations.ports)
        node = ac.ends[end, branch]
        taps = zip(self.branch_steps[:, branch], np.conj(self.growth[:, end, other, branch]), strict=True)
        self.program.add_exponentials(
            self.balance[:, node],
            parts * np.conj(equations.ports[end, other, branch]),
            [*self._exponent(node, ac.ends[other, branch]), *taps],
        )
        shunts = (ac.shunts(equations.positions) + self.admittance_shed) * equations.energised
        node = np.flatnonzero(shunts)
        self.program.add_exponentials(
            self.balance[:, node], parts * np.conj(shunts[node]), [(self.log_vm[node], 2)]
        )

    def _add_ratings(self, monitored: np.ndarray) -> None:
        """Half the squared current over its limit, which near the limit changes as the current does."""
        ac = self.ac
        end, branch = np.nonzero(monitored)
        limit_mva = self.problem.max_current_mva[end, branch]
        rows = self.program.rows(-limit_mva / 2 / self.base_mva)
        ports, growth = self.equations.ports[end, :, branch].T, self.growth[:, end, :, branch]
        for first, second, count in ((0, 0, 1), (1, 1, 1), (0, 1, 2)):
            taps = zip(
                self.branch_steps[:, branch],
                (growth[..., first] + np.conj(growth[..., second])).T,
                strict=True,
            )
            self.program.add_exponentials(
                rows,
                count * ports[first] * np.conj(ports[second]) / (2 * limit_mva * self.base_mva),
                [*self._exponent(ac.ends[first, branch], ac.ends[second, branch]), *taps],
            )
        self.program.add(rows, self.program.variables(0.0, limit_mva / self.base_mva), 1.0)
        self.overload = self._powers(np.full(len(rows), np.inf), self.penalty)
        self.overload_node = ac.ends[0, branch]
        self.program.add(rows, self.overload, -1.0)

    def solve(self) -> OpfSolution:
        ac = self.ac
        optimum = minimise(self.program, self.problem.deadline)
        x = optimum.x
        mw = np.where(x > _NOISE, x, 0.0) * self.base_mva
        voltage = np.exp(x[self.log_vm] + 1j * x[self.angle])
        moves = x[self.steps]
        unit_money = self.base_mva * self.costs.money
        ports = self.equations.ports * np.exp((self.growth * x[self.branch_steps][:, None, None]).sum(axis=0))
        state = self._state(x, mw, np.abs(voltage))
        return OpfSolution(
            state=state,
            voltage=voltage,
            positions=self.equations.positions + (moves[1] - moves[0])[:-1],
            step_gain=-optimum.reduced_cost[self.steps[:, :-1]] * self.has_room * unit_money,
            current_mva=np.abs((ports * voltage[ac.ends]).sum(axis=1)),
            infeasibility_mva=mw[self.unbalanced].sum(axis=(0, 1))
            + ac.at_nodes(mw[self.overload], self.overload_node),
            started=np.bincount(self.standby, x[self.corners].sum(axis=(0, 1)), len(ac.unit_node)),
            cost=(optimum.objective - (moves * self.program.cost[self.steps]).sum()) * unit_money,
            stake=self.costs.money * (ac.size_mw + 2 * np.maximum(state.shed_mw, 0) @ self.costs.shedding),
            converged=optimum.converged,
        )

    def _state(self, x: np.ndarray, mw: np.ndarray, vm_pu: np.ndarray) -> State:
        """`mw` is `x` in MW, cleared of what the barrier leaves of a move that is not made."""
        ac = self.ac
        planned = self.problem.planned
        costs = self.costs
        node = ac.source_node
        running = self.problem.roles.running
        moved_mw = np.bincount(
            costs.unit, costs.direction * x[self.pieces] * self.base_mva, len(self.start_mw)
        )
        output_mw = self.start_mw + moved_mw - mw[self.curtailed]
        low, given, high = ac.reactive_range(replace(planned, output_mw=output_mw), self.problem.roles)
        more_mvar = ac.at_nodes(x[self.mvar] * self.base_mva, self.mvar_node) - ac.at_nodes(given, node)
        shed_mw = planned.shed_mw + mw[self.served[0]] - mw[self.served[1]]
        return replace(
            planned,
            output_mw=output_mw,
            lower_mw=np.minimum(
                np.asarray(planned.lower_mw), np.where(running[: len(output_mw)], output_mw, np.inf)
            ),
            shed_mw=np.where(np.abs(shed_mw) > _NOISE * self.base_mva, shed_mw, 0.0),
            link_mw=planned.link_mw - mw[self.sent[0]] + mw[self.sent[1]],
            vm_pu=np.where(running, vm_pu[node], np.nan),
            q_mvar=given + distribute(more_mvar, node, given - low, high - given, np.zeros(len(node)))[0],
        )
