"""Small instances for the maintenance tests."""

from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

from tests.grid.nets import random_net


@cache
def windy_net(seed):
    """A mesh with a wind farm at its busiest bus, and its buses from the busiest down. Do not change it."""
    net = random_net(seed, buses=5, extra_lines=4)
    buses = pd.concat([net.line.from_bus, net.line.to_bus]).value_counts().index.tolist()
    pp.create_sgen(net, buses[0], 0.0, index=4)
    return net, buses


def wind_tables(wind):
    return [pd.DataFrame(offer, columns=[4]) for offer in wind]


def random_study(seed, hours=4):
    """A net, its buses, the arguments of `plan_maintenance` up to `crews`, and the wind as an array."""
    rng = np.random.default_rng(seed)
    net, buses = windy_net(seed % 6)
    jobs = [
        {"line": line, "hours": int(rng.integers(1, 3)), "cost_per_hour": rng.uniform(0, 300, hours).tolist()}
        for line in rng.choice(net.line.index, 2, replace=seed % 3 == 0)
    ]
    jobs[1] |= [{}, {"after": 0}, {"earliest": 1}, {"after_finish": 0}][seed % 4]
    wind = rng.uniform(0, 220, (2, hours, 1))
    study = {
        "jobs": [job | {"name": number} for number, job in enumerate(jobs)],
        "load_scale": rng.uniform(0.8, 1.9, hours),
        "renewable_mw": wind_tables(wind),
        "weights": [0.3, 0.7],
        "crews": 1 + seed % 2,
    }
    return net, buses, study, wind
