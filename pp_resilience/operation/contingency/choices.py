"""Compiled loops over states in which some lines are in or out by choice, as by being hardened or built."""

from math import isnan
from typing import NamedTuple

import numpy as np

from .basis import Basis, Program, new_basis
from .compiling import fill, in_place, integer, kernel, subroutine, zeros
from .cuts import dual_cut, transport_cut
from .factors import factorize, solve_angles, solve_with_shifts
from .graph import Graph, label_islands
from .simplex import solve_state

_NEGLIGIBLE_MW = 1e-6
_LEAST_GAIN_MW = 1e-3  # a line that could save no more is not worth a solve


class ChoiceStates(NamedTuple):
    """State k has the lines from `out_starts[k]` to `out_starts[k + 1]` of `out_line` out whatever the choice.

    Likewise its entries in `line` depend on it: each is in if the choice for that line equals its `in_if`.
    """

    out_starts: np.ndarray
    out_line: np.ndarray
    starts: np.ndarray
    line: np.ndarray
    in_if: np.ndarray

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @property
    def state_of_entry(self) -> np.ndarray:
        return np.repeat(np.arange(self.size), np.diff(self.starts))

    def marked_out(self, rows: slice, branches: int) -> np.ndarray:
        """These states by branches: is out whatever the choice."""
        starts = self.out_starts[rows.start : rows.stop + 1]
        out = np.zeros((starts.size - 1, branches), bool)
        out[np.repeat(np.arange(len(out)), np.diff(starts)), self.out_line[starts[0] : starts[-1]]] = True
        return out

    def take(self, rows: np.ndarray) -> "ChoiceStates":
        out_starts, sure = ragged_rows(self.out_starts, rows)
        starts, entries = ragged_rows(self.starts, rows)
        return ChoiceStates(out_starts, self.out_line[sure], starts, self.line[entries], self.in_if[entries])


def ragged_rows(starts: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The new starts of these rows of a ragged array, and the old places of their entries."""
    counts = starts[rows + 1] - starts[rows]
    taken = np.r_[0, np.cumsum(counts)]
    return taken, np.arange(taken[-1]) + np.repeat(starts[rows] - taken[:-1], counts)


class ChoiceCosts(NamedTuple):
    """By state, and for credits and gains by entry. `cuts.py` says what a cut means."""

    cost: np.ndarray  # NaN where the simplex cannot prove it
    shed_mw: np.ndarray
    live_cost: np.ndarray  # outside dark islands
    transport_value: np.ndarray
    transport_credit: np.ndarray
    dual_value: np.ndarray  # 0 where the transport cut reaches the live cost
    dual_credit: np.ndarray
    gain: np.ndarray  # an estimate, and no bound, of what putting a line in would save in live islands


class Wanted(NamedTuple):
    """What to work out besides the costs, in states whose live cost is above `known_cost`."""

    known_cost: np.ndarray
    cuts: bool
    gains: bool
    liftable: np.ndarray  # by line
    most_lifted: int


@kernel
def solve_choice(
    program: Program, graph: Graph, states: ChoiceStates, chosen: np.ndarray, wanted: Wanted
) -> ChoiceCosts:
    """Solve each state at one choice, which goes by line."""
    count, entries, scale = len(states.starts) - 1, len(states.line), _price_scale(program)
    by_state, by_entry = np.zeros((5, count)), np.zeros((3, entries))
    costs = ChoiceCosts(
        by_state[0], by_state[1], by_state[2], by_state[3], by_entry[0], by_state[4], by_entry[1], by_entry[2]
    )
    basis, out, last = new_basis(program), np.empty(len(program.rating), np.bool_), zeros(len(program.rating))
    for state in range(count):
        _mark_sure(states, state, out)
        first, end = states.starts[state], states.starts[state + 1]
        for entry in range(first, end):
            out[states.line[entry]] = chosen[states.line[entry]] != states.in_if[entry]
        nearer = integer(0)  # to the last state than to the intact grid
        for branch in range(len(out)):
            nearer += (2 * out[branch] - 1) * (last[branch] != 0)
            last[branch] = out[branch]
        cost = solve_state(program, out, basis, nearer > 0 and basis.size[0] > 0)
        if cost < _NEGLIGIBLE_MW * scale:
            continue
        costs.cost[state] = cost
        if isnan(cost):
            continue
        for move in range(len(program.room)):
            costs.shed_mw[state] += basis.amount[move] * (program.moves.price[move] > 0)
        costs.live_cost[state] = live_cost = _live_cost(program, basis)
        if live_cost <= wanted.known_cost[state] + _NEGLIGIBLE_MW * scale:
            continue
        lines, dual, transport = states.line[first:end], by_entry[1, first:end], by_entry[0, first:end]
        if wanted.gains:
            _estimate_gains(program, graph, out, basis, lines, costs.gain[first:end])
        if wanted.cuts:
            costs.transport_value[state] = transport_cut(program, graph, out, basis, lines, transport) * scale
            if costs.transport_value[state] < live_cost - _NEGLIGIBLE_MW * scale:
                costs.dual_value[state] = live_cost
                dual_cut(program, graph, out, basis, live_cost / scale, lines, dual)
                _lift(program, graph, out, basis, live_cost / scale, lines, wanted, dual)
    for kind in range(3):
        for entry in range(entries):
            by_entry[kind, entry] *= scale
    return costs


@subroutine
def _lift(
    program: Program,
    graph: Graph,
    out: np.ndarray,
    basis: Basis,
    value: float,
    lines: np.ndarray,
    wanted: Wanted,
    credit: np.ndarray,
) -> None:
    """Cut down the credits of a few lines to what they really save, by solving every combination of them.

    The cut at each combination, scaled to what the new one claims there, sets a least credit for the other lines.
    """
    lifted, is_lifted, count = np.empty(wanted.most_lifted, np.int64), zeros(len(lines)), integer(0)
    while count < wanted.most_lifted:
        best = integer(-1)
        for place in range(len(lines)):
            is_free = wanted.liftable[lines[place]] and not is_lifted[place]
            if is_free and (best < 0 or credit[place] > credit[best]):
                best = place
        if best < 0:
            break
        lifted[count], is_lifted[best] = best, 1.0
        count += 1
    left = 0.0
    for place in range(len(lines)):
        if wanted.liftable[lines[place]] and not is_lifted[place]:
            left += credit[place]
    if left > value:  # the other doubtful lines would void the cut all the same
        return
    for bit in range(count):
        credit[lifted[bit]] = 0.0
    there, scale = np.empty(len(lines)), _price_scale(program)
    for changed in range(1, 1 << count):
        claimed, last = value, integer(0)
        for bit in range(count):
            if changed >> bit & 1:
                claimed, last = claimed - credit[lifted[bit]], lifted[bit]
        if claimed <= 0:
            continue
        _switch(out, lines, lifted[:count], changed)
        cost = solve_state(program, out, basis, basis.size[0] > 0)
        reached = 0.0 if isnan(cost) else _live_cost(program, basis) / scale
        credit[last] += max(claimed - reached, 0.0)
        claimed = min(claimed, reached)
        if claimed > 0:
            transport = transport_cut(program, graph, out, basis, lines, there)
            if transport >= claimed:
                reached = transport
            else:
                dual_cut(program, graph, out, basis, reached, lines, there)
            for place in range(len(lines)):
                if not is_lifted[place]:
                    credit[place] = max(credit[place], claimed * min(there[place] / reached, 1.0))
        _switch(out, lines, lifted[:count], changed)


@in_place
def _switch(out: np.ndarray, lines: np.ndarray, places: np.ndarray, bits: int) -> None:
    for bit in range(len(places)):
        if bits >> bit & 1:
            out[lines[places[bit]]] = not out[lines[places[bit]]]


@subroutine
def _estimate_gains(
    program: Program, graph: Graph, out: np.ndarray, basis: Basis, lines: np.ndarray, gain: np.ndarray
) -> None:
    """The flow that each line would take at this dispatch, times the rise in price along it."""
    pattern, factors = program.pattern, factorize(program.pattern, out)
    angles, response = np.empty(len(basis.prices)), np.empty(len(basis.prices))
    solve_with_shifts(pattern, factors, basis.injection, angles)
    for place in range(len(lines)):
        line = lines[place]
        start, end = graph.from_node[line], graph.to_node[line]
        rise, most_mw = basis.prices[end] - basis.prices[start], graph.flow_bound_mw[line]
        if not out[line] or basis.dark[start] or basis.dark[end] or abs(rise) * most_mw < _LEAST_GAIN_MW:
            continue
        gain[place] = abs(rise) * most_mw
        if factors.island[start] == factors.island[end]:
            fill(response, 0.0)
            response[start] += 1.0
            response[end] -= 1.0
            solve_angles(pattern, factors, response)
            loop = 1 / pattern.susceptance[line] + response[start] - response[end]
            flow_mw = (angles[start] - angles[end] - pattern.shift[line]) / loop
            gain[place] = min(max(flow_mw * rise, 0.0), gain[place])


@in_place
def _price_scale(program: Program) -> float:
    """What turns the simplex's costs into prices."""
    highest = 0.0
    for price in program.moves.price:
        highest = max(highest, price)
    return highest if highest > 0 else 1.0


@in_place
def _live_cost(program: Program, basis: Basis) -> float:
    cost = 0.0
    for move in range(len(program.room)):
        if not basis.dark[program.moves.node[move]]:
            cost += program.moves.price[move] * basis.amount[move]
    return cost


@kernel
def fragments(
    graph: Graph, states: ChoiceStates, sources: np.ndarray, node_cost: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The islands without a source that each state has with all its lines of choice out.

    Returns, by entry, the fragment at each end of the line, numbered from 1 over all states, with 0 for an island
    that has a source; and for each fragment, its state and the sum of `node_cost`.
    """
    nodes, entries = len(node_cost), len(states.line)
    most = entries + len(states.out_line) + 1
    island, number, out = (
        np.empty(nodes, np.int64),
        np.empty(nodes, np.int64),
        np.empty(len(graph.to_node), np.bool_),
    )
    for branch in range(len(out)):
        out[branch] = False
    label_islands(graph, out, island)
    _mark_fed(island, sources, number)
    for node in range(nodes):
        most += (island[node] == node and number[node] != 0) * (len(states.starts) - 1)
    ends, owner, cost, count = (
        np.empty((entries, 2), np.int64),
        np.empty(most, np.int64),
        zeros(most),
        integer(1),
    )
    owner[0] = 0
    for state in range(len(states.starts) - 1):
        _mark_sure(states, state, out)
        for entry in range(states.starts[state], states.starts[state + 1]):
            out[states.line[entry]] = True
        label_islands(graph, out, island)
        _mark_fed(island, sources, number)
        for node in range(nodes):
            if number[island[node]] < 0:
                number[island[node]], owner[count] = count, state
                count += 1
            cost[number[island[node]]] += node_cost[node]
        for entry in range(states.starts[state], states.starts[state + 1]):
            ends[entry, 0] = number[island[graph.from_node[states.line[entry]]]]
            ends[entry, 1] = number[island[graph.to_node[states.line[entry]]]]
    cost[0] = 0.0
    return ends, owner[:count], cost[:count]


@in_place
def _mark_sure(states: ChoiceStates, state: int, out: np.ndarray) -> None:
    for branch in range(len(out)):
        out[branch] = False
    for entry in range(states.out_starts[state], states.out_starts[state + 1]):
        out[states.out_line[entry]] = True


@in_place
def _mark_fed(island: np.ndarray, sources: np.ndarray, number: np.ndarray) -> None:
    for node in range(len(number)):
        number[node] = -1
    for source in sources:
        number[island[source]] = 0
