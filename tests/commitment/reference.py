"""The true expected cost, with every set of lines out in every hour at its probability. It reads the tables itself."""

from itertools import product

import numpy as np

from tests.hardening.reference import Program, _network, _second_stage, _unit


def out_probability(failure_probability, repair_hours):
    """Hours by lines."""
    table = failure_probability.to_numpy()
    fails = table * np.vstack([np.ones(table.shape[1]), np.cumprod(1 - table, axis=0)[:-1]])
    hours = range(len(table))
    return np.array(
        [fails[max(hour + 1 - (repair_hours or len(table)), 0) : hour + 1].sum(axis=0) for hour in hours]
    )


def expected_cost(net, settings, plan=None):
    """The optimum; or with a plan, the cost of its schedule, which is infinite if it breaks a rule."""
    table, program = settings["failure_probability"], Program()
    demand = np.outer(settings["load_scale"], net.load.p_mw)
    storm = np.outer(settings.get("storm_load_scale", settings["load_scale"]), net.load.p_mw)
    by_hour = zip(
        *[_unit(program, net, label, len(table), settings, plan) for label in net.gen.index], strict=True
    )
    chances = out_probability(table, settings.get("repair_hours"))
    for units, load, storm_load, chance in zip(by_hour, demand, storm, chances, strict=True):
        _network(
            program, net, [(bus, 1, unit[0]) for bus, unit in zip(net.gen.bus, units, strict=True)], load
        )
        for is_out in product([False, True], repeat=chance.size):
            probability = np.where(is_out, chance, 1 - chance).prod()
            for price, column in _second_stage(
                program, net, units, storm_load, set(table.columns[list(is_out)]), settings
            ):
                program.columns[column][2] += probability * price
    return program.minimum()
