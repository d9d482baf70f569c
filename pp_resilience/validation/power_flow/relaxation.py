"""The best value that one limit's quantity can reach, from a convex relaxation of the AC equations around it.

Each branch has the squared voltage w and squared current l at its from end, and the power S that enters there. All
its other quantities are linear in these, and |S|² = w l is relaxed to tangent planes of |S|² <= w l: the branch flow
form of the second-order cone relaxation. Nodes at the rim may give or take any power. Every AC state within the
limits is a point of this LP, so its optimum is a bound.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...errors import SolverError
from ...operation.states import State
from ...solver import Expression, Model, Solution, WarmLP
from .ac_grid import AcGrid
from .equations import AcEquations
from .violations import LOADING_TOLERANCE_PERCENT

_MOST_NODES = 30
_CUT_ROUNDS = 12
_ON_THE_CONE = 1e-6
_NAMED = 5


class Limit(NamedTuple):
    kind: str  # of the violation
    place: int  # a node, or for a loading a branch
    is_upper: bool


class Best(NamedTuple):
    value: float  # pu of voltage, pu of the rating, or Mvar
    fixed: list[str]  # what is not controllable at the nodes that the bound rests on


class Relaxation:
    """One state's branches, with every unit, load and shunt free within its range."""

    def __init__(self, ac: AcGrid, state: State, low_pu: np.ndarray, high_pu: np.ndarray):
        self.ac = ac
        roles = ac.writer.roles(state)
        self.live = AcEquations(ac, state, roles).live
        self.range_pu = np.array([low_pu, high_pu])
        stiff = ac.keeps_voltage & roles.running
        self.held_pu = np.full(ac.node_count, np.nan)
        self.held_pu[np.r_[ac.source_node[stiff], ac.held_node]] = np.r_[roles.vm_pu[stiff], ac.held_vm_pu]
        self.demand_mva = state.demand_mw * ac.load_mva_per_mw
        self.rest_mva = ac.demand_mva(0 * state.demand_mw, 0 * state.link_mw)
        units, links = ac.grid.units, ac.grid.links
        most_mw = np.maximum(np.maximum(units.max_mw, np.asarray(state.upper_mw)), 0)
        self.range_mw = np.array(
            [
                ac.at_nodes(units.floor_mw, ac.unit_node) - ac.at_nodes(links.max_mw, ac.link_ends[0]),
                ac.at_nodes(most_mw, ac.unit_node) + ac.at_nodes(links.max_mw, ac.link_ends[1]),
            ]
        )
        low, high = ac.reactive_limits(roles.reference)
        may_stop = np.arange(len(low)) < len(units)
        may_stop[: len(units)] = units.controllable
        low, high = np.minimum(low, np.where(may_stop, 0, low)), np.maximum(high, np.where(may_stop, 0, high))
        self.range_mvar = np.array([ac.at_nodes(mvar, ac.source_node) for mvar in (low, high)])
        self.range_mvar[:, ac.held_node] = [[-np.inf], [np.inf]]
        self.fixed = [
            (f"{element} {label}", node)
            for (element, label), node, mvar, least in zip(
                ac.writer.sources, ac.source_node, high, low, strict=True
            )
            if least == mvar != 0
        ]
        self.fixed += [
            ("{} {}".format(*ac.writer.sources[source]), ac.source_node[source])
            for source in np.flatnonzero(stiff)
        ]
        shunts = ac.net.shunt[ac.net.shunt.in_service & ac.net.shunt.bus.isin(ac.bus_node.index)]
        self.fixed += [
            (f"shunt {label}", ac.bus_node[bus])
            for label, bus in shunts.bus.items()
            if ("shunt", label) not in ac.steps.names
        ]

    def best_value(self, limit: Limit, broken: Collection[Limit]) -> Best | None:
        """With all other limits kept, or if they cannot be, those that are not `broken`. None if nothing is shown."""
        ac = self.ac
        is_branch = limit.kind == "loading"
        own_taps = ac.tap_step[ac.tap_branch == limit.place] if is_branch else []
        # A tap changes the coefficients. The branch's own is tried in each position, and the rim stops at others.
        known = self.live.copy()
        known[ac.tap_branch[~np.isin(ac.tap_step, own_taps)]] = False
        nodes = np.zeros(ac.node_count, bool)
        nodes[ac.ends[:, limit.place] if is_branch else limit.place] = True
        for _ in range(_MOST_NODES):
            wider = nodes.copy()
            wider[ac.ends[:, known & nodes[ac.ends].any(axis=0)]] = True
            if wider.sum() > _MOST_NODES:
                break
            nodes = wider
        branches = known & nodes[ac.ends].all(axis=0)
        settings = list(ac.tap_settings(limit.place)) if is_branch else [ac.steps.own]
        for dropped in ([limit], broken):
            try:
                found = [_LocalLp(self, nodes, branches, at, dropped).best(limit) for at in settings]
            except SolverError:  # no proof, which is never wrong
                return None
            if feasible := [best for best in found if best]:
                return (min if limit.is_upper else max)(feasible)
        return None


class _LocalLp:
    """Powers are in per unit of `base`, so that the cone's three terms are of one size."""

    def __init__(
        self,
        whole: Relaxation,
        nodes: np.ndarray,
        branches: np.ndarray,
        positions: np.ndarray,
        dropped: Collection[Limit],
    ):
        ac = whole.ac
        self.whole = whole
        self.nodes, self.branches = np.flatnonzero(nodes), np.flatnonzero(branches)
        self.model = Model("relaxed AC equations")
        per_mva = ac.loading_pu_per_mva[:, branches].copy()
        self.base = 1 / np.median(per_mva[per_mva > 0]) if per_mva.any() else ac.size_mw
        self.per_current = per_mva * self.base
        range_pu, range_mvar = whole.range_pu.copy(), whole.range_mvar.copy()
        rated = per_mva > 0
        for kind, place, is_upper in dropped:
            if kind == "loading":
                rated[:, self.branches == place] = False
            elif kind == "voltage":
                range_pu[int(is_upper), place] = np.inf if is_upper else 0.0
            else:
                range_mvar[int(is_upper), place] = np.inf if is_upper else -np.inf
        low, high = np.where(np.isnan(whole.held_pu), range_pu, whole.held_pu)[:, nodes] ** 2
        self.squared = self.model.variables("squared voltage", len(low), lower=low, upper=high)
        low, high = range_mvar[:, nodes] / self.base
        self.mvar = self.model.variables("reactive power", len(low), lower=low, upper=high)
        drawn = self._add_branches(ac.two_ports(positions)[..., branches] / self.base)
        most = (1 + LOADING_TOLERANCE_PERCENT) ** 2  # covers the check's tolerance at any limit of 1% or more
        for current, per_current, kept in zip(self.currents, self.per_current, rated, strict=True):
            self.model.add("rating", (current * per_current**2)[kept] <= most)
        inner = ~np.isin(self.nodes, ac.ends[:, whole.live & ~branches])
        self._add_balance(drawn, inner)

    def _add_branches(self, ports: np.ndarray) -> list[Expression]:
        """Returns the active and reactive power that they draw from each node."""
        model, count = self.model, len(self.branches)
        start, end = np.searchsorted(self.nodes, self.whole.ac.ends[:, self.branches])
        w, current = self.squared[start], model.variables("squared current", count)
        p, q = (model.variables("power", count, lower=-np.inf) for _ in range(2))
        self.cone = w, current, p, q

        def product(first: np.ndarray, second: np.ndarray, part: complex = 1) -> Expression:
            """The real part of `part` x conj(y), where x and y are given by their weights on V and I."""
            weights = part * first[:, None] * np.conj(second)
            mixed = weights[0, 1] + np.conj(weights[1, 0])
            return w * weights[0, 0].real + current * weights[1, 1].real + p * mixed.real - q * mixed.imag

        far_voltage = np.array([-ports[0, 0], np.ones(count)]) / ports[0, 1]
        far_current = ports[1, 1] * far_voltage + [ports[1, 0], np.zeros(count)]
        model.add("far voltage", self.squared[end] == product(far_voltage, far_voltage))
        self.currents = current, product(far_current, far_current)
        return [
            near.sum_by(start, len(self.nodes))
            + product(far_voltage, far_current, part).sum_by(end, len(self.nodes))
            for near, part in ((p, 1), (q, -1j))
        ]

    def _add_balance(self, drawn: list[Expression], inner: np.ndarray) -> None:
        whole, model, nodes = self.whole, self.model, self.nodes
        ac = whole.ac
        low, high = whole.range_mw[:, nodes] / self.base
        given = model.variables("active power", len(nodes), lower=low, upper=high), self.mvar
        loads = np.flatnonzero(np.isin(ac.load_node, nodes))
        served = model.variables("share served", len(loads), upper=1.0)
        at = np.searchsorted(nodes, ac.load_node[loads])
        admittances = np.conj(ac.shunt_range())[:, nodes] / self.base
        # What a shunt or ward draws is within `admittances`, so only the constant part of it is a load here.
        demand = (whole.demand_mva - np.conj(ac.load_admittance))[loads] / self.base
        rest = (whole.rest_mva + ac.at_nodes(np.conj(ac.load_admittance), ac.load_node))[nodes] / self.base
        self.balance = []
        for part, branch, source in zip((np.real, np.imag), drawn, given, strict=True):
            shunt = source - branch - (served * part(demand)).sum_by(at, len(nodes)) - part(rest)
            least, most = np.sort(part(admittances), axis=0)
            self.balance += [
                model.add("balance", (shunt - self.squared * least)[inner] >= 0),
                model.add("balance", (shunt - self.squared * most)[inner] <= 0),
            ]
        self.inner = nodes[inner]

    def best(self, limit: Limit) -> Best | None:
        """None if the other limits cannot be kept."""
        model = self.model
        target = model.variables("target", lower=-1e3, upper=1e3)
        sign = 1 if limit.is_upper else -1
        if limit.kind == "loading":
            k = np.searchsorted(self.branches, limit.place)
            for current, per_current in zip(self.currents, self.per_current, strict=True):
                model.add("target", target >= current[k] * per_current[k] ** 2)
        else:
            quantity = self.squared if limit.kind == "voltage" else self.mvar
            model.add("target", target >= quantity[np.searchsorted(self.nodes, limit.place)] * sign)
        model.minimize(target)
        if (solution := self._solve()) is None:
            return None
        value = sign * solution.objective
        pressed = self.inner[np.abs([solution.dual(rows) for rows in self.balance]).max(axis=0) > 1e-7]
        pressed = np.r_[pressed, self.nodes[np.abs(solution.dual(self.squared)) > 1e-7]]
        fixed = [name for name, node in self.whole.fixed if node in pressed][:_NAMED]
        return Best(value * self.base if limit.kind == "reactive_power" else np.sqrt(max(value, 0.0)), fixed)

    def _solve(self) -> Solution | None:
        """|t V - I|² is not negative for any t, and is 0 at t = I / V: that gives the cuts."""
        w, current, p, q = self.cone
        lp = WarmLP(self.model)
        for _ in range(_CUT_ROUNDS):
            solution = lp.solve()
            if solution.status == "infeasible":
                return None
            solution.require_optimal()
            squared, power = np.maximum(solution[w], 0.01), solution[p] + 1j * solution[q]
            outside = np.abs(power) ** 2 / squared - solution[current] > _ON_THE_CONE
            if not outside.any():
                break
            t = power / squared
            t /= np.maximum(np.abs(t) / 100, 1)  # any t is valid, and a vast one is badly scaled
            self.model.add(
                "cone", (w * np.abs(t) ** 2 - p * (2 * t.real) - q * (2 * t.imag) + current)[outside] >= 0
            )
        return solution
