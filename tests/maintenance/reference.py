"""Optima by full enumeration, for nets of lines, gens, sgens and loads. It reads the tables itself."""

from functools import cache
from itertools import combinations, product

import numpy as np
from scipy.optimize import linprog


def plain(net):
    """The tables as plain arrays, since pandas would take longer than the LPs."""
    line = net.line
    return {
        "line": list(zip(line.index, line.from_bus, line.to_bus, strict=True)),
        "susceptance": 230**2 / (line.x_ohm_per_km * line.length_km).to_numpy() / 1000,
        "rating": np.minimum(line.max_i_ka.to_numpy() * 230 * 3**0.5, 1e6),
        "price": net.poly_cost.set_index("element").cp1_eur_per_mw.loc[net.gen.index].to_numpy(),
        "limits": list(zip(net.gen.min_p_mw, net.gen.max_p_mw, strict=True)),
        "demand": net.load.p_mw.to_numpy(),
        **{table: list(net[table].bus.items()) for table in ("gen", "sgen", "load")},
    }


def hour_cost(data, dead, moved, scale, wind, voll, curtailment_cost):
    """`moved` holds the (bus, table, label) on a second bar. Infinite if no dispatch exists."""
    bars = {(bus, False) for _, *ends in data["line"] for bus in ends} | {(bus, True) for bus, _, _ in moved}
    place = dict(zip(sorted(bars), np.eye(len(bars)), strict=True))

    def at(table, side=1):
        rows = [place[row[side], (row[side], table, row[0]) in moved] for row in data[table]]
        return np.reshape(rows, (-1, len(bars)))

    ends = (at("line") - at("line", 2)) * np.array([[row[0] not in dead] for row in data["line"]])
    flow, demand, loads = ends * data["susceptance"][:, None], data["demand"] * scale, at("load").T
    padding = np.zeros((len(flow), len(data["gen"]) + len(wind) + len(demand)))
    result = linprog(
        np.r_[
            data["price"],
            np.full(len(wind), -curtailment_cost),
            np.full(len(demand), voll),
            np.zeros(len(bars)),
        ],
        np.block([[padding, flow], [padding, -flow]]),
        np.tile(data["rating"], 2),
        np.c_[at("gen").T, at("sgen").T, loads, -ends.T @ flow],
        loads @ demand,
        data["limits"] + [(0, mw) for mw in (*wind, *demand)] + [(None, None)] * len(bars),
    )
    assert result.status in (0, 2)
    return np.inf if result.status else result.fun + curtailment_cost * sum(wind)


def subsets(items, most=None):
    sizes = range(1 + (len(items) if most is None else most))
    return [subset for size in sizes for subset in combinations(items, size)]


def splits_of(net, bus, dead, min_lines):
    """What can be on the second bar. The last line stays behind, since the bars are alike."""
    data = plain(net)
    lines = [(bus, "line", label) for label, *ends in data["line"] if bus in ends and label not in dead]
    others = [
        (bus, table, label) for table in ("gen", "sgen", "load") for label, at in data[table] if at == bus
    ]
    return [
        ends + rest
        for ends in subsets(lines[:-1])
        if min_lines <= len(ends) <= len(lines) - min_lines
        for rest in subsets(others)
    ]


def best_hour_cost(net, dead, *case, buses=(), max_splits=1, min_lines=2, switchable=(), max_switched=1):
    costs, data = [], plain(net)
    for opened in subsets([line for line in switchable if line not in dead], max_switched):
        gone = (*dead, *opened)
        for split in subsets(buses, max_splits):
            for parts in product(*(splits_of(net, bus, gone, min_lines) for bus in split)):
                costs.append(hour_cost(data, gone, set(sum(parts, ())), *case))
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


def optimum(
    net, jobs, load_scale, wind, weights, crews, *, voll=500, curtailment_cost=100, always=False, **switching
):
    """`wind` is scenarios by hours by sgens. Infinite if no schedule can be dispatched."""

    @cache
    def expected(hour, dead):
        rules = switching if dead or always else {}
        return sum(
            weight * best_hour_cost(net, dead, load_scale[hour], offer[hour], voll, curtailment_cost, **rules)
            for weight, offer in zip(weights, wind, strict=True)
        )

    hours = len(load_scale)
    prices = [np.broadcast_to(job.get("cost_per_hour", 0), hours) for job in jobs]
    costs = [
        sum(
            expected(hour, frozenset(jobs[j]["line"] for j in now)) + sum(prices[j][hour] for j in now)
            for hour, now in enumerate(busy)
        )
        for _, busy in schedules(jobs, hours, crews)
    ]
    return min(costs, default=np.inf)
