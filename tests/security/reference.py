"""One LP over all scenarios, written for scipy with angles and without the package's constraint code."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pp_resilience.grid import Topology, read_grid
from tests.grid.nets import random_net


def random_study(seed, scenarios=6, hours=3, buses=6):
    """A congested net with slow units, a changing load, and scenarios that often share their first hours."""
    rng = np.random.default_rng(seed)
    net = random_net(seed, buses=buses, extra_lines=5, units=4)
    net.gen["ramp_mw_per_min"] = rng.uniform(2, 9, len(net.gen)) / 60
    net.gen["p_mw"] = net.load.p_mw.sum() * net.gen.max_p_mw / net.gen.max_p_mw.sum()
    grid = read_grid(net)
    injection = grid.injection_mw(net.gen.p_mw.to_numpy(), grid.loads.mw, np.zeros(0))
    flow_mw = np.abs(Topology(grid).flows_mw(injection))
    net.line["max_i_ka"] *= np.maximum(1.3 * flow_mw, 15) / grid.branches.rating_mw
    at_risk = rng.choice(net.line.index, (hours, 2))
    failing = rng.random((scenarios, hours, 2)) < 0.25
    lists = [[at_risk[: h + 1][fails[: h + 1]].tolist() for h in range(hours)] for fails in failing]
    return net, lists, np.r_[1.0, rng.uniform(0.9, 1.05, hours)]


class Reference:
    """Hour 0 is `x`. No surplus is allowed, so `solve` gives None where one cannot be avoided."""

    def __init__(self, net, scenarios, recourse, load_scale=1.0):
        self.grid = grid = read_grid(net)
        self.bounds, self.rows = [], []
        units, ramp = grid.units, 60 * grid.units.ramp_mw_per_min
        scale = np.broadcast_to(load_scale, len(scenarios[0]) + 1)
        demand = [grid.loads.mw * np.where(grid.loads.element == "load", factor, 1) for factor in scale]
        self.x, self.worst = self.new(units.min_mw, units.max_mw), self.new([0], [np.inf])[0]
        self.network(self.x, demand[0], [], may_shed=False)
        self.first_rows, decisions = len(self.rows), {}
        for number, history in enumerate(scenarios):
            before, shed = self.x, []
            for hour, lines in enumerate(history, 1):
                past = tuple(frozenset(lines) for lines in history[:hour])
                key = (hour, {"per_scenario": number, "tree": past, "shared": 0}[recourse])
                if key not in decisions:
                    decisions[key] = self.new(units.min_mw, units.max_mw)
                    for now, then, limit in zip(decisions[key], before, ramp, strict=True):
                        self.rows.append(([(now, 1), (then, -1)], -limit, limit))
                before = decisions[key]
                shed += list(self.network(before, demand[hour], lines, may_shed=True)[demand[hour] > 0])
            self.rows.append(([(self.worst, -1), *((column, 1) for column in shed)], -np.inf, 0))

    def new(self, lower, upper):
        self.bounds += list(zip(lower, upper, strict=True))
        return np.arange(len(self.bounds) - len(lower), len(self.bounds))

    def network(self, output, demand, lines_out, may_shed):
        grid, branches, links = self.grid, self.grid.branches, self.grid.links
        shed = self.new(np.minimum(demand, 0) * may_shed, np.maximum(demand, 0) * may_shed)
        angle = self.new([-np.inf] * grid.node_count, [np.inf] * grid.node_count)
        terms, needed = [[] for _ in angle], np.bincount(grid.loads.node, demand, grid.node_count)
        for column, node in [
            *zip(output, grid.units.node, strict=True),
            *zip(shed, grid.loads.node, strict=True),
        ]:
            terms[node].append((column, 1))
        for at, column in enumerate(self.new(0 * links.max_mw, links.max_mw)):
            terms[links.from_node[at]].append((column, -1))
            terms[links.to_node[at]].append((column, links.efficiency[at]))
        for at in range(len(branches)):
            if branches.element[at] == "line" and branches.label[at] in lines_out:
                continue
            start, end, b = branches.from_node[at], branches.to_node[at], branches.susceptance_mw_per_rad[at]
            (flow,), pushed = (
                self.new([-branches.rating_mw[at]], [branches.rating_mw[at]]),
                b * branches.shift_rad[at],
            )
            self.rows.append(([(angle[start], b / 1e3), (angle[end], -b / 1e3), (flow, -1)], pushed, pushed))
            terms[start].append((flow, -1))
            terms[end].append((flow, 1))
        self.rows += [(row, mw, mw) for row, mw in zip(terms, needed, strict=True)]
        return shed

    def solve(self, costs, *, dispatch=None, most_shed=np.inf):
        """The least of `costs`, by column. A given dispatch is not held to the limits of hour 0."""
        bounds, rows = list(self.bounds), self.rows if dispatch is None else self.rows[self.first_rows :]
        bounds[self.worst] = (0, most_shed)
        for column, mw in () if dispatch is None else zip(self.x, dispatch, strict=True):
            bounds[column] = (mw, mw)
        row, column, weight = np.transpose(
            [(at, *term) for at, (terms, _, _) in enumerate(rows) for term in terms]
        )
        matrix = sparse.csr_array((weight, (row.astype(int), column.astype(int))), (len(rows), len(bounds)))
        low, high = np.transpose([row[1:] for row in rows])
        equal, above, below = low == high, (low < high) & (high < np.inf), (low < high) & (low > -np.inf)
        vector = np.zeros(len(bounds))
        vector[list(costs)] = list(costs.values())
        upper = sparse.vstack([matrix[above], -matrix[below]]), np.r_[high[above], -low[below]]
        result = linprog(vector, *upper, matrix[equal], low[equal], bounds)
        assert result.status in (0, 2), result.message
        return result.fun if result.status == 0 else None

    def worst_shed(self, dispatch=None):
        return self.solve({self.worst: 1}, dispatch=dispatch)

    def least(self, weights, most_shed=0.0):
        return self.solve(dict(zip(self.x, weights, strict=True)), most_shed=most_shed)

    def least_distance(self, today, most_shed=0.0):
        away = self.new([0] * len(today), [np.inf] * len(today))
        for sign in (1, -1):
            for distance, column, mw in zip(away, self.x, today, strict=True):
                self.rows.append(([(distance, 1), (column, -sign)], -sign * mw, np.inf))
        return self.solve(dict.fromkeys(away, 1), most_shed=most_shed)
