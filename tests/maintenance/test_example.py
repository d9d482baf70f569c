import numpy as np

from pp_resilience.examples.maintenance import maintenance_net, maintenance_study, three_cases
from pp_resilience.examples.rts import rts_load_scale
from pp_resilience.grid import read_grid


def test_the_paper_system_and_its_three_cases():
    net = maintenance_net()
    study, grid = maintenance_study(net, scenarios=1, hours=7), read_grid(net)
    degree = np.abs(grid.incidence).sum(axis=0)[grid.bus_node]
    assert grid.bus_node.index[degree >= 4].tolist() == study["splittable_buses"]
    assert net.line.name[study["jobs"].line].tolist() == ["11-13", "15-21a", "17-18"]
    assert (grid.units.max_mw > 0).sum() == 30
    study["load_scale"] = rts_load_scale(9)[9:16]
    study["renewable_mw"] = [table.clip(lower=350) for table in study["renewable_mw"]]
    base, work, split = three_cases(net, study).values()
    assert {plan.status for plan in (base, work, split)} == {"optimal"}
    assert base.objective < work.lower_bound and split.objective < work.lower_bound
