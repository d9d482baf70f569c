"""Optima by full enumeration, for nets of lines, gens, sgens and loads. It reads the tables itself."""

from itertools import combinations, product

import numpy as np
from scipy.optimize import linprog


def hour_cost(net, dead, moved, scale, wind, voll, curtailment_cost):
    """`moved` holds the (bus, table, label) on a second bar. Infinite if no dispatch exists."""
    line = net.line.drop(list(dead))
    bars = {(bus, False) for bus in net.bus.index} | {(bus, True) for bus, _, _ in moved}
    place = dict(zip(sorted(bars), np.eye(len(bars)), strict=True))

    def at(table, buses):
        rows = [place[bus, (bus, table, label) in moved] for label, bus in buses.items()]
        return np.reshape(rows, (-1, len(bars)))

    ends = at("line", line.from_bus) - at("line", line.to_bus)
    flow = ends * (230**2 / (line.x_ohm_per_km * line.length_km).to_numpy())[:, None] / 1000
    rating = np.minimum(line.max_i_ka.to_numpy() * 230 * 3**0.5, 1e6)
    demand, loads = net.load.p_mw.to_numpy() * scale, at("load", net.load.bus).T
    price = net.poly_cost.set_index("element").cp1_eur_per_mw.loc[net.gen.index]
    padding = np.zeros((len(line), len(net.gen) + len(wind) + len(demand)))
    result = linprog(
        np.r_[price, np.full(len(wind), -curtailment_cost), np.full(len(demand), voll), np.zeros(len(bars))],
        np.block([[padding, flow], [padding, -flow]]),
        np.r_[rating, rating],
        np.c_[at("gen", net.gen.bus).T, at("sgen", net.sgen.bus).T, loads, -ends.T @ flow],
        loads @ demand,
        list(zip(net.gen.min_p_mw, net.gen.max_p_mw, strict=True))
        + [(0, mw) for mw in (*wind, *demand)]
        + [(None, None)] * len(bars),
    )
    assert result.status in (0, 2)
    return np.inf if result.status else result.fun + curtailment_cost * sum(wind)


def subsets(items, most=None):
    sizes = range(1 + (len(items) if most is None else most))
    return [subset for size in sizes for subset in combinations(items, size)]


def splits_of(net, bus, dead, min_lines):
    """What can be on the second bar. The last line stays behind, since the bars are alike."""
    line = net.line.drop(list(dead))
    lines = [(bus, "line", label) for label in line.index[(line.from_bus == bus) | (line.to_bus == bus)]]
    others = [(bus, t, label) for t in ("gen", "sgen", "load") for label in net[t].index[net[t].bus == bus]]
    return [
        ends + rest
        for ends in subsets(lines[:-1])
        if min_lines <= len(ends) <= len(lines) - min_lines
        for rest in subsets(others)
    ]


def best_hour_cost(net, dead, *case, buses=(), max_splits=1, min_lines=2, switchable=(), max_switched=1):
    costs = []
    for opened in subsets([line for line in switchable if line not in dead], max_switched):
        gone = (*dead, *opened)
        for split in subsets(buses, max_splits):
            for parts in product(*(splits_of(net, bus, gone, min_lines) for bus in split)):
                costs.append(hour_cost(net, gone, set(sum(parts, ())), *case))
    return min(costs)


def schedules(jobs, hours, crews):
    """Every allowed list of starts, with the jobs at work in each hour."""
    windows = [range(job.get("earliest", 0), job.get("latest", hours - 1) + 2 - job["hours"]) for job in jobs]
    for starts in product(*windows):
        busy = [
            [j for j, job in enumerate(jobs) if 0 <= hour - starts[j] < job["hours"]] for hour in range(hours)
        ]
        ordered = all(
            starts[j] >= starts[job[column]] + (column == "after_finish") * jobs[job[column]]["hours"]
            for j, job in enumerate(jobs)
            for column in ("after", "after_finish")
            if column in job
        )
        if ordered and (np.array([len(now) for now in busy]) <= crews).all():
            yield starts, busy
