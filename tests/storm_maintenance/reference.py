"""The optimum by enumeration of schedules, splits and attacks, for nets of lines, gens and loads."""

from functools import cache
from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog

from tests.maintenance.reference import best_hour_cost, splits_of, subsets


def period_cost(net, dead_by_hour, scales, voll, moved_by_hour=None):
    """One LP with ramps and over-generation. Each hour has outputs, over-generation, shedding and angles."""
    gens, loads = len(net.gen), len(net.load)
    price = net.poly_cost.set_index("element").cp1_eur_per_mw.loc[net.gen.index].to_numpy()
    costs, limits, ratings, balances, demands, bounds, outputs = ([] for _ in range(7))
    for dead, scale, moved in zip(dead_by_hour, scales, moved_by_hour or [()] * len(scales), strict=True):
        line = net.line.drop(list(dead))
        bars = sorted({(bus, False) for bus in net.bus.index} | {(bus, True) for bus, _, _ in moved})

        def at(table, buses, bars=bars, moved=moved):
            rows = [bars.index((bus, (bus, table, label) in moved)) for label, bus in buses.items()]
            return np.eye(len(bars))[rows]

        ends, fed, taken = (
            at("line", line.from_bus) - at("line", line.to_bus),
            at("gen", net.gen.bus).T,
            at("load", net.load.bus).T,
        )
        flow = ends * (230**2 / (line.x_ohm_per_km * line.length_km).to_numpy())[:, None] / 1000
        flow = np.c_[np.zeros((len(line), 2 * gens + loads)), flow]
        output, surplus = np.split(np.eye(2 * gens, flow.shape[1]), 2)
        demand, rating = net.load.p_mw.to_numpy() * scale, line.max_i_ka.to_numpy() * 230 * 3**0.5
        costs.append(np.r_[price, np.full(gens + loads, voll), np.zeros(len(bars))])
        limits.append(np.r_[flow, -flow, surplus - output])
        ratings.append(np.r_[rating, rating, np.zeros(gens)])
        balances.append(np.c_[fed, -fed, taken, np.zeros((len(bars),) * 2)] - ends.T @ flow)
        demands.append(taken @ demand)
        bounds += [(0, mw) for mw in (*net.gen.max_p_mw, *net.gen.max_p_mw, *demand)] + [(None, None)] * len(
            bars
        )
        outputs.append(output)
    steps = block_diag(*outputs)[gens:] - block_diag(*outputs)[:-gens]
    ramp = np.tile(
        60 * np.nan_to_num(net.gen.get("ramp_mw_per_min", np.full(gens, np.nan)), nan=1e4), len(scales) - 1
    )
    result = linprog(
        np.concatenate(costs),
        np.r_[block_diag(*limits), steps, -steps],
        np.r_[np.concatenate(ratings), ramp, ramp],
        block_diag(*balances),
        np.concatenate(demands),
        bounds,
    )
    assert result.status == 0
    return result.fun


def optimum(net, jobs, load_scale, storm_load_scale, attack_budget, crews, voll, storm_voll, **options):
    """Jobs may have a window, `after` (a position) and `cost_per_hour`. At most one bus may split."""
    buses, hours = options.get("splittable_buses", ()), len(load_scale)
    lines = options.get("attackable_lines", net.line.index)
    sound, weak = options.get("attack_cost", {}), options.get("defective_attack_cost", {})

    @cache
    def storm(attack):
        return period_cost(net, [attack] * len(storm_load_scale), storm_load_scale, storm_voll)

    @cache
    def worst(defective):
        cost = {line: weak.get(line, 1) if line in defective else sound.get(line, 2) for line in lines}
        attacks = subsets(list(lines), min(len(lines), int(attack_budget / min(cost.values()))))
        return max(storm(attack) for attack in attacks if sum(map(cost.get, attack)) <= attack_budget)

    @cache
    def hour(dead, scale):
        return best_hour_cost(net, dead, scale, [], voll, 0.0, buses=buses if dead else ())

    def before(dead):
        if "ramp_mw_per_min" not in net.gen:
            return sum(map(hour, dead, load_scale))
        choices = [[(), *(s for bus in buses if out for s in splits_of(net, bus, out, 2))] for out in dead]
        return min(period_cost(net, dead, load_scale, voll, moved) for moved in product(*choices))

    totals = []
    windows = (range(job.get("earliest", 0), job.get("latest", hours - 1) + 2 - job["hours"]) for job in jobs)
    for starts in product(*([None, *window] for window in windows)):
        done = [(job, start) for job, start in zip(jobs, starts, strict=True) if start is not None]
        busy = [[job["line"] for job, start in done if 0 <= h - start < job["hours"]] for h in range(hours)]
        firsts = [(starts[job["after"]], start) for job, start in done if "after" in job]
        if (np.array([*map(len, busy)]) <= crews).all() and all(
            first is not None and first <= start for first, start in firsts
        ):
            work = sum(job.get("cost_per_hour", 0) * job["hours"] for job, _ in done)
            left = frozenset(job["line"] for job, start in zip(jobs, starts, strict=True) if start is None)
            totals.append(work + before([tuple(sorted(set(now))) for now in busy]) + worst(left))
    return min(totals)
