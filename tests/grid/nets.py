"""Nets made for the tests."""

import numpy as np
import pandapower as pp


def random_net(seed, buses=6, extra_lines=4, units=3):
    """A congested mesh with labels that are neither sorted nor consecutive."""
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network()
    labels = rng.permutation(200)[:buses]
    angles = np.linspace(0, 2 * np.pi, buses, endpoint=False)
    points = list(zip(114 + 0.4 * np.cos(angles), 22.6 + 0.4 * np.sin(angles), strict=True))
    pp.create_buses(net, buses, 230.0, index=labels, geodata=points)
    ring = [(i, (i + 1) % buses) for i in range(buses)]
    ends = labels[np.array(ring + [rng.choice(buses, 2, replace=False) for _ in range(extra_lines)])]
    x_ohm, rating_mw = rng.uniform(0.2, 1.2, len(ends)), rng.uniform(35, 90, len(ends))
    pp.create_lines_from_parameters(
        net, ends[:, 0], ends[:, 1], 50.0, x_ohm / 10, x_ohm, 0.0, rating_mw / (230 * 3**0.5),
        index=rng.permutation(100)[: len(ends)],
    )  # fmt: skip
    for number, bus in enumerate(rng.choice(labels, units, replace=False)):
        gen = pp.create_gen(
            net, bus, 0.0, min_p_mw=0.0, max_p_mw=round(rng.uniform(70, 160)), slack=number == 0,
            controllable=True, index=30 - 7 * number,
        )  # fmt: skip
        pp.create_poly_cost(net, gen, "gen", round(rng.uniform(10, 80)))
    for number, bus in enumerate(rng.choice(labels, buses // 2 + 1, replace=False)):
        pp.create_load(net, bus, round(rng.uniform(25, 55)), 5.0, index=50 - 3 * number)
    return net


def net_with_everything():
    """Every modelled element, every kind of switch, and some of each out of service."""
    net = pp.create_empty_network(sn_mva=37)
    a, b, c, d, e, f, dead = (pp.create_bus(net, 110.0, index=i) for i in (70, 3, 41, 12, 9, 55, 8))
    m, n, low = (
        pp.create_bus(net, 20.0, index=101),
        pp.create_bus(net, 20.0, index=1),
        pp.create_bus(net, 10.0, index=33),
    )
    net.bus.at[dead, "in_service"] = False
    for index, (start, end, options) in enumerate(
        [
            (a, b, {"parallel": 2, "df": 0.8}),
            (b, c, {}),
            (a, c, {"max_loading_percent": 25.0}),
            (d, a, {}),
            (b, d, {}),
            (e, a, {}),
            (c, f, {"in_service": False}),
            (a, dead, {}),
            (f, b, {}),
        ]
    ):
        options = {"max_loading_percent": 100.0} | options
        pp.create_line_from_parameters(
            net, start, end, 10 + index, 0.1, 0.4, 10, 0.4, index=90 - 9 * index, **options
        )
    pp.create_line_from_parameters(net, m, n, 3, 0.1, 0.3, 10, 0.9, index=2, max_loading_percent=100.0)
    pp.create_switch(net, c, d, "b")
    pp.create_switch(net, a, f, "b", closed=False)
    pp.create_switch(net, e, b, "b", z_ohm=3.0)
    pp.create_switch(net, d, 54, "l", closed=False)
    pp.create_switch(net, a, 90, "l")
    for index, bus in ((7, b), (4, c)):
        pp.create_transformer_from_parameters(
            net, bus, m, 40, 110, 21, 0.3, 12, 20, 0.1, shift_degree=2.0, tap_side="hv", tap_neutral=0, tap_pos=2,
            tap_step_percent=1.5, tap_step_degree=20, tap_changer_type="Ratio", index=index, max_loading_percent=100.0,
        )  # fmt: skip
        pp.create_transformer3w(
            net, bus, n, low, "63/25/38 MVA 110/20/10 kV", tap_pos=-3, index=index, max_loading_percent=100.0
        )
    pp.create_switch(net, c, 4, "t", closed=False)
    pp.create_switch(net, n, 7, "t3", closed=False)
    pp.create_impedance(net, f, c, 0.01, 0.05, 100.0, index=5)
    pp.create_dcline(
        net,
        a,
        f,
        8.0,
        0.0,
        0.3,
        1.0,
        1.0,
        max_p_mw=12.0,
        min_q_from_mvar=-5,
        max_q_from_mvar=5,
        min_q_to_mvar=-5,
        max_q_to_mvar=5,
    )
    pp.create_poly_cost(net, pp.create_ext_grid(net, a, min_p_mw=0.0, max_p_mw=200.0), "ext_grid", 20.0)
    pp.create_pwl_cost(
        net,
        pp.create_gen(net, d, 20.0, min_p_mw=0.0, max_p_mw=60.0, controllable=True, index=11),
        "gen",
        [[0, 10, 15.0], [10, 60, 40.0]],
    )
    pp.create_poly_cost(
        net, pp.create_sgen(net, n, 5.0, min_p_mw=0.0, max_p_mw=9.0, controllable=True, index=8), "sgen", 30.0
    )
    pp.create_sgen(net, low, 4.0, scaling=0.5, controllable=False, index=2)
    pp.create_sgen(net, m, -1.0, controllable=False, index=3)
    pp.create_gen(net, b, 50.0, min_p_mw=0.0, max_p_mw=60.0, controllable=True, in_service=False)
    for index, (bus, p_mw) in enumerate(
        [(c, 60.0), (m, 15.0), (low, 12.0), (e, -6.0), (f, 25.0), (dead, 9.0)]
    ):
        pp.create_load(net, bus, p_mw, p_mw / 5, scaling=0.9, index=20 - 2 * index)
    pp.create_storage(net, b, -3.0, 10.0)
    pp.create_storage(net, n, 2.0, 10.0, scaling=0.5)
    pp.create_shunt(net, c, -2.0, p_mw=0.2, vn_kv=100.0, step=2, max_step=3)
    pp.create_ward(net, e, 2.0, 0.5, 1.0, 0.2)
    pp.create_xward(net, b, 1.5, 0.5, 0.5, 0.2, 1.0, 30.0, 1.0)
    pp.create_motor(net, low, 1.0, 0.9, efficiency_percent=90.0, loading_percent=80.0)
    return net
