"""The expansion problem by full enumeration, with SciPy and none of the package's own mathematics."""

import copy
from functools import cache
from itertools import combinations

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.optimize import linprog

from tests.grid.nets import random_net
from tests.grid.reference import least_cost


def subsets(items, most):
    return [chosen for size in range(most + 1) for chosen in combinations(items, size)]


class Instance:
    """A five-bus mesh with three candidates, of which the first doubles a line, and four lines at risk."""

    def __init__(self, seed, periods=1):
        rng = np.random.default_rng(seed)
        self.net = net = random_net(seed, buses=5, extra_lines=2, units=2)
        net.gen["max_p_mw"] += 60
        net.line["max_i_ka"] *= rng.uniform(0.4, 1.0, len(net.line))
        doubled = net.line.iloc[0][["from_bus", "to_bus"]].tolist()
        ends = np.array([doubled] + [rng.choice(net.bus.index, 2, replace=False) for _ in range(2)])
        self.candidates = pd.DataFrame(
            {
                "from_bus": ends[:, 0],
                "to_bus": ends[:, 1],
                "length_km": 50.0,
                "x_ohm_per_km": rng.uniform(0.1, 1.2, 3),
                "max_i_ka": rng.uniform(0.04, 0.2, 3),
                "cost": rng.uniform(100, 900, 3).round(),
            },
            index=[7, 2, 11],
        )
        self.probability = pd.DataFrame(
            rng.uniform(0, 0.45, (periods, 4)).round(2), columns=rng.choice(net.line.index, 4, replace=False)
        )
        self.voll = rng.choice([40.0, 100.0, 150.0], len(net.load))
        self._full = copy.deepcopy(net)
        for label, row in self.candidates.iterrows():
            pp.create_line_from_parameters(
                self._full,
                int(row.from_bus),
                int(row.to_bus),
                50,
                0,
                row.x_ohm_per_km,
                0,
                row.max_i_ka,
                index=1000 + label,
            )
        self._cost = cache(lambda dead, scale: least_cost(self._full, dead, scale, self.voll, energy=False))

    def shedding_cost(self, built, out, scale, max_switched):
        dead = frozenset(out) | {1000 + label for label in self.candidates.index if label not in built}
        best = np.inf
        for opened in subsets([line for line in self.net.line.index if line not in out], max_switched):
            best = min(best, self._cost(dead | set(opened), scale))
            if best < 1e-9:
                break
        return best

    def cost(self, built, lower, upper, *, scales, max_outages, max_switched=0, weights=None):
        """Candidate c is the column 1000 + c of the bands, if it can fail."""
        total = self.candidates.cost[list(built)].sum()
        lines = [line for line in upper if line < 1000 or line - 1000 in built]
        sets = subsets(lines, max_outages)
        member = np.array([[line in out for out in sets] for line in lines], float)
        for row, scale in enumerate(scales):
            costs = [self.shedding_cost(built, out, scale, max_switched) for out in sets]
            limits = np.r_[upper[lines].iloc[row], -lower[lines].iloc[row]]
            worst = linprog(-np.array(costs), np.r_[member, -member], limits, np.ones((1, len(sets))), [1])
            assert worst.status == 0
            total -= worst.fun * (1 if weights is None else weights[row])
        return total

    def optimum(self, lower, upper, *, budget=np.inf, **problem):
        costs = self.candidates.cost
        builds = [built for built in subsets(costs.index, len(costs)) if costs[list(built)].sum() <= budget]
        best = np.inf
        for built in builds:
            if costs[list(built)].sum() < best:
                best = min(best, self.cost(built, lower, upper, **problem))
        return best
