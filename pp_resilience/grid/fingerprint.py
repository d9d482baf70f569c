"""A digest that tells one net from another, and survives saving the net and running power flows on it."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd

_INJECTION = ("bus", "p_mw", "q_mvar", "scaling", "min_p_mw", "max_p_mw")
_COLUMNS = {
    "bus": ("vn_kv",),
    "line": (
        *("from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
        *("max_i_ka", "df", "parallel", "max_loading_percent"),
    ),
    "trafo": (
        *("hv_bus", "lv_bus", "sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "shift_degree", "tap_pos"),
        *("df", "parallel", "max_loading_percent"),
    ),
    "trafo3w": (
        *("hv_bus", "mv_bus", "lv_bus", "sn_hv_mva", "sn_mv_mva", "sn_lv_mva", "tap_pos"),
        *("vk_hv_percent", "vk_mv_percent", "vk_lv_percent", "max_loading_percent"),
    ),
    "impedance": ("from_bus", "to_bus", "xft_pu", "sn_mva"),
    "switch": ("bus", "element", "closed"),
    "dcline": ("from_bus", "to_bus", "p_mw", "max_p_mw", "loss_percent", "loss_mw"),
    "ext_grid": _INJECTION,
    "gen": _INJECTION,
    "sgen": _INJECTION,
    "load": _INJECTION,
    "storage": _INJECTION,
    "motor": ("bus", "pn_mech_mw", "loading_percent", "scaling"),
    "shunt": ("bus", "p_mw", "q_mvar", "step"),
    "ward": ("bus", "ps_mw", "pz_mw"),
    "xward": ("bus", "ps_mw", "pz_mw"),
}


def fingerprint(net: Any) -> str:
    """Digest of the topology, impedances, ratings and set points; names, geodata and results are left out."""
    digest = hashlib.sha256()
    for element, columns in _COLUMNS.items():
        table = net[element].sort_index()
        for column in (*columns, "in_service"):
            if table.empty or column not in table:
                continue
            values = pd.to_numeric(table[column], errors="coerce").astype(float)
            # pandapower's files keep fewer digits than a float, and store infinity as NaN.
            values = values[np.isfinite(values)]
            rounded = (values.to_numpy().astype(np.float32) + 0.0).tolist()
            if rounded:
                digest.update(repr((element, column, list(map(str, values.index)), rounded)).encode())
    return digest.hexdigest()
