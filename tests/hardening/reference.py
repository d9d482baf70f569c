"""The paper's model with every history written out, for nets of lines, gens and loads. It reads the tables itself."""

from itertools import chain, combinations, product

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


class Program:
    def __init__(self):
        self.columns, self.entries, self.limits = [], [], []

    def variable(self, low=0.0, high=np.inf, cost=0.0, whole=False):
        self.columns.append([low, high, cost, whole])
        return len(self.columns) - 1

    def row(self, terms, low=-np.inf, high=np.inf):
        self.entries += [(weight, len(self.limits), column) for weight, column in terms]
        self.limits.append((low, high))

    def minimum(self):
        low, high, cost, whole = np.array(self.columns, float).T
        weights, rows, columns = zip(*self.entries, strict=True)
        matrix = sparse.csr_array((weights, (rows, columns)), shape=(len(self.limits), len(cost)))
        rows = LinearConstraint(matrix, *np.transpose(self.limits))
        result = milp(
            cost, constraints=rows, bounds=Bounds(low, high), integrality=whole, options={"mip_rel_gap": 0}
        )
        assert result.status in (0, 2)
        return np.inf if result.status == 2 else result.fun


def all_histories(can_fail, repair_hours, max_outages):
    """Each history as the set of lines out in each hour."""
    hours, lines = range(len(can_fail)), list(can_fail.columns)
    repair = pd.Series(len(can_fail) if repair_hours is None else repair_hours, lines).to_dict()
    for failing in product(*[[None, *np.flatnonzero(can_fail[line])] for line in lines]):
        history = tuple(
            frozenset(
                line
                for line, start in zip(lines, failing, strict=True)
                if start is not None and start <= hour < start + repair[line]
            )
            for hour in hours
        )
        if max(map(len, history)) <= max_outages:
            yield history


def _network(program, net, feeds, demand, out=()):
    angle = {bus: program.variable(-np.inf) for bus in net.bus.index}
    terms = {bus: [(weight, column) for at, weight, column in feeds if at == bus] for bus in angle}
    for line in net.line.itertuples():
        if line.Index not in out:
            b = 230**2 / (line.x_ohm_per_km * line.length_km) / 1000
            flow = [(b, angle[line.from_bus]), (-b, angle[line.to_bus])]
            rating = line.max_i_ka * 230 * 3**0.5
            program.row(flow, -rating, rating)
            terms[line.from_bus] += [(-weight, column) for weight, column in flow]
            terms[line.to_bus] += flow
    for bus, row in terms.items():
        load = demand[net.load.bus.to_numpy() == bus].sum()
        program.row(row, load, load)


def _unit(program, net, label, hours, settings, plan):
    """Columns of output, spinning reserve and the two regulations, by hour."""
    gen, price = net.gen.loc[label], net.poly_cost.set_index("element").loc[label]
    ramp, was_on, reserve_cost = (
        gen.get("ramp_mw_per_min", 1e3),
        gen.get("initially_on", True),
        gen.get("reserve_cost", 0),
    )
    start_ramp, stop_ramp = (
        gen.get(f"{k}_ramp_mw", max(gen.min_p_mw, 60 * ramp)) for k in ("startup", "shutdown")
    )
    held = (
        gen.get("remaining_up_h" if was_on else "remaining_down_h", 0)
        if settings.get("commitment", True)
        else hours
    )
    on, output = program.variable(was_on, was_on), None if was_on else program.variable(0, 0)
    starts, stops, columns = [], [], []
    for hour in range(hours):
        before, earlier = on, output
        on = program.variable(*((was_on, was_on) if hour < held else (0, 1)), price.cp0_eur, True)
        output = program.variable(cost=price.cp1_eur_per_mw)
        spinning, up, down = (program.variable(cost=reserve_cost) for _ in range(3))
        starts.append(program.variable(0, 1, gen.get("startup_cost", 0), True))
        stops.append(program.variable(0, 1, gen.get("shutdown_cost", 0), True))
        program.row([(1, starts[-1]), (-1, stops[-1]), (-1, on), (1, before)], 0, 0)
        program.row([(1, start) for start in starts[-int(gen.get("min_up_h", 1)) :]] + [(-1, on)], high=0)
        program.row([(1, stop) for stop in stops[-int(gen.get("min_down_h", 1)) :]] + [(1, on)], high=1)
        if earlier is not None:
            program.row([(1, output), (-1, earlier), (-60 * ramp, before), (-start_ramp, starts[-1])], high=0)
            program.row([(1, earlier), (-1, output), (-60 * ramp, on), (-stop_ramp, stops[-1])], high=0)
        program.row([(1, output), (-1, down), (-gen.min_p_mw, on)], low=0)
        program.row([(1, output), (1, spinning), (1, up), (-gen.max_p_mw, on)], high=0)
        for column, minutes in ((spinning, 10), (up, 5), (down, 5)):
            program.row([(1, column), (-minutes * ramp, on)], high=0)
        columns.append((output, spinning, up, down))
        if plan is not None:
            tables = (
                plan.commitment,
                plan.output_mw,
                plan.reserve_mw,
                plan.regulation_up_mw,
                plan.regulation_down_mw,
            )
            for column, table in zip((on, *columns[-1]), tables, strict=True):
                value = float(table.at[hour, ("gen", label)])
                program.row([(1, column)], value - 1e-7, value + 1e-7)
    return columns


def _second_stage(program, net, units, demand, out, settings):
    """The cost of one hour, as terms."""
    feeds, cost = [], []
    for bus, (output, spinning, _, _) in zip(net.gen.bus, units, strict=True):
        made, curtailed = program.variable(), program.variable()
        program.row([(1, made), (-1, output), (1, spinning)], low=0)
        program.row([(1, made), (-1, output), (-1, spinning)], high=0)
        program.row([(1, made), (-1, curtailed)], low=0)
        feeds += [(bus, 1, made), (bus, -1, curtailed)]
        cost.append((settings["curtailment_cost"], curtailed))
    for bus, load, voll in zip(
        net.load.bus, demand, np.broadcast_to(settings["voll"], len(demand)), strict=True
    ):
        feeds.append((bus, 1, shed := program.variable(0, load)))
        cost.append((voll, shed))
    _network(program, net, feeds, demand, out)
    return cost


def cost_with(net, hardened, settings, plan=None):
    """The least cost with these lines hardened. With a plan, the cost of its schedule: infinite if it breaks a rule."""
    probability, after = settings["failure_probability"].copy(), settings.get("hardened_probability")
    for line in hardened:
        probability[line] = 0.0 if after is None else after[line]
    hours, program = len(probability), Program()
    demand = np.outer(settings["load_scale"], net.load.p_mw)
    deviates = settings.get("storm_load_scale") is not None
    storm = np.outer(settings["storm_load_scale"], net.load.p_mw) if deviates else demand
    by_hour = list(
        zip(*[_unit(program, net, label, hours, settings, plan) for label in net.gen.index], strict=True)
    )
    for units, load in zip(by_hour, demand, strict=True):
        _network(
            program, net, [(bus, 1, unit[0]) for bus, unit in zip(net.gen.bus, units, strict=True)], load
        )
        share = settings.get("spinning_reserve", 0)
        for output, spinning, _, _ in units:
            program.row([(1, unit[1]) for unit in units] + [(-share, output), (-share, spinning)], low=0)
        for place, name in ((2, "regulation_up"), (3, "regulation_down")):
            program.row([(1, unit[place]) for unit in units], low=settings.get(name, 0) * load.sum())
    worst, blocks = program.variable(cost=1), {}
    can_fail = probability >= settings.get("threshold", 1e-3)
    for history in set(all_histories(can_fail, settings.get("repair_hours"), settings["max_outages"])):
        for hour, out in enumerate(history):
            if (hour, out) not in blocks:
                blocks[hour, out] = _second_stage(program, net, by_hour[hour], storm[hour], out, settings)
        program.row([(-1, worst), *chain(*(blocks[key] for key in enumerate(history)))], high=0)
    return program.minimum() + _prices(settings)[list(hardened)].sum()


def _prices(settings):
    return pd.Series(settings["hardening_cost"], settings["failure_probability"].columns)


def optimum(net, settings):
    allowed, prices = settings.get("hardening", True), _prices(settings)
    lines = list(prices.index) if allowed is True else allowed or []
    choices = [list(choice) for size in range(len(lines) + 1) for choice in combinations(lines, size)]
    budget = settings.get("budget", np.inf)
    return min(cost_with(net, choice, settings) for choice in choices if prices[choice].sum() <= budget)
