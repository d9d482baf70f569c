"""Small instances for the maintenance tests."""

from functools import cache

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
