"""An independent DC model for nets of lines, gens and loads, which reads the tables itself and solves with SciPy."""

import numpy as np
from scipy.optimize import linprog


def least_cost(net, lines_out=(), load_scale=1.0, voll=1.0, energy=True):
    line = net.line[net.line.in_service].drop(list(lines_out), errors="ignore")
    buses = np.eye(len(net.bus))

    def at(labels):
        return buses[net.bus.index.get_indexer(labels)]

    kv = net.bus.vn_kv.loc[line.from_bus].to_numpy()
    ends = at(line.from_bus) - at(line.to_bus)
    flow = ends * (kv**2 / (line.x_ohm_per_km * line.length_km).to_numpy())[:, None] / 1000
    rating = np.minimum(line.max_i_ka.to_numpy() * kv * 3**0.5, 1e7)
    demand = net.load.p_mw.to_numpy() * load_scale
    price = (
        net.poly_cost.set_index("element").cp1_eur_per_mw.reindex(net.gen.index, fill_value=0).to_numpy()
        * energy
    )
    padding = np.zeros((len(line), len(net.gen) + len(demand)))
    result = linprog(
        np.r_[price, np.where(demand > 0, voll, 0), np.zeros(len(buses))],
        np.block([[padding, flow], [padding, -flow]]),
        np.r_[rating, rating],
        np.c_[at(net.gen.bus).T, at(net.load.bus).T, -ends.T @ flow],
        at(net.load.bus).T @ demand,
        [(0, top) for top in net.gen.max_p_mw]
        + [(min(d, 0), max(d, 0)) for d in demand]
        + [(None, None)] * len(buses),
    )
    assert result.status == 0
    return result.fun
