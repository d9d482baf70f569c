"""The AC optimal power flow of one state in the textbook's polar form, solved by Ipopt from CasADi's wheel.

It shares the admittances and limits with the repair, which `runpp` confirms, and nothing of its model or solver.
"""

import time
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from pp_resilience.validation.power_flow.equations import AcEquations

_BASE_MVA = 100.0
_OPTIONS = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_iter": 500}}


class PeerAnswer(NamedTuple):
    solved: bool
    output_mw: np.ndarray
    shed_mw: np.ndarray
    seconds: float  # of CPU, in the solver alone


def _summed(rows, count, values):
    entries = np.ones(len(rows)), (rows, np.arange(len(rows)))
    return ca.mtimes(ca.DM(sparse.csc_matrix(entries, shape=(count, len(rows)))), values)


def optimal_power_flow(ac, state, units, shed_price, lower_mw, upper_mw, *, prices_energy):
    """With the state's commitment, outages, taps and shunts. Any load may be shed, at its own power factor."""
    roles = ac.writer.roles(state)
    equations = AcEquations(ac, state, roles)
    lit, nodes = equations.energised, ac.node_count
    variables, constraints = [], []

    def variable(low, high, start):
        symbol = ca.SX.sym("x", len(low))
        variables.append((symbol, low, high, np.clip(start, low, high)))
        return symbol

    turn = np.where(lit, np.inf, 0.0)
    turn[equations.references] = 0.0
    dc_angle = equations.dc_angles(state)
    angle = variable(dc_angle - turn, dc_angle + turn, dc_angle)
    vm = variable(*_voltage_limits(ac, roles), 1.0)
    on = roles.running[: len(units)]
    output = variable(np.where(on, lower_mw, 0) / _BASE_MVA, np.where(on, upper_mw, 0) / _BASE_MVA, 0.0)
    low, _, high = ac.reactive_range(state, roles)
    mvar = variable(low / _BASE_MVA, high / _BASE_MVA, 0.0)
    demand = state.demand_mw / _BASE_MVA
    dark = ~lit[ac.load_node]
    shed = variable(
        np.where(dark, demand, demand.clip(max=0)), np.where(dark, demand, demand.clip(min=0)), 0.0
    )

    drawn = ac.demand_mva(state.demand_mw, state.link_mw) / _BASE_MVA
    shunt = ac.shunts(equations.positions) / _BASE_MVA
    active = drawn.real + shunt.real * vm**2 - _summed(ac.unit_node, nodes, output)
    active -= _summed(ac.load_node, nodes, shed)
    reactive = drawn.imag - shunt.imag * vm**2 - _summed(ac.source_node, nodes, mvar)
    reactive -= _summed(ac.load_node, nodes, shed * ac.load_mva_per_mw.imag)
    live = np.flatnonzero(equations.live)
    for end in range(2):
        here, there = ac.ends[end, live].tolist(), ac.ends[1 - end, live].tolist()
        own, mutual = (
            equations.ports[end, end, live] / _BASE_MVA,
            equations.ports[end, 1 - end, live] / _BASE_MVA,
        )
        cos, sin = (vm[here] * vm[there] * part(angle[here] - angle[there]) for part in (ca.cos, ca.sin))
        p = own.real * vm[here] ** 2 + mutual.real * cos + mutual.imag * sin
        q = -own.imag * vm[here] ** 2 + mutual.real * sin - mutual.imag * cos
        active += _summed(here, nodes, p)
        reactive += _summed(here, nodes, q)
        per_mva = ac.loading_pu_per_mva[end, live] * _BASE_MVA
        overload = (p**2 + q**2) * per_mva**2 - vm[here] ** 2
        constraints.append((overload[np.flatnonzero(per_mva).tolist()], -np.inf, 0.0))
    constraints += [(balance[np.flatnonzero(lit).tolist()], 0.0, 0.0) for balance in (active, reactive)]

    cost = ca.dot(shed_price * (demand > 0), shed)
    if prices_energy:
        unit, piece = np.nonzero(np.isfinite(units.break_mw) & on[:, None])
        above = variable(np.zeros(len(unit)), np.full(len(unit), np.inf), 0.0)
        constraints.append(
            (output[unit.tolist()] - above - units.break_mw[unit, piece] / _BASE_MVA, -np.inf, 0.0)
        )
        cost += ca.dot(units.price[:, 0], output) + ca.dot(np.diff(units.price)[unit, piece], above)

    constraints = [block for block in constraints if block[0].numel()]
    symbols, lowest, highest, start = zip(*variables, strict=True)
    problem = {"x": ca.vertcat(*symbols), "f": cost, "g": ca.vertcat(*(rows for rows, _, _ in constraints))}
    solver = ca.nlpsol("opf", "ipopt", problem, _OPTIONS)
    least, most = (
        np.concatenate([np.full(block[0].numel(), block[k]) for block in constraints]) for k in (1, 2)
    )
    started = time.process_time()
    answer = solver(
        x0=np.concatenate(start), lbx=np.concatenate(lowest), ubx=np.concatenate(highest), lbg=least, ubg=most
    )
    seconds = time.process_time() - started
    values = np.split(answer["x"].full().ravel() * _BASE_MVA, np.cumsum([len(each) for each in start]))
    return PeerAnswer(solver.stats()["success"], values[2], values[4], seconds)


def _voltage_limits(ac, roles):
    low, high = np.full(ac.node_count, 0.5), np.full(ac.node_count, 1.5)
    np.maximum.at(low, ac.bus_node.to_numpy(), ac.min_vm_pu)
    np.minimum.at(high, ac.bus_node.to_numpy(), ac.max_vm_pu)
    stiff = ac.keeps_voltage & roles.running
    low[ac.source_node[stiff]] = high[ac.source_node[stiff]] = roles.vm_pu[stiff]
    return low, high
