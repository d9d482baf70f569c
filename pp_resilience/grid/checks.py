"""Faults in the structure of a net."""

from typing import Any

import pandas as pd

from ..errors import InputError
from .columns import flags, numbers, refuse

BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "dcline": ("from_bus", "to_bus"),
    **dict.fromkeys(("switch", "ext_grid", "gen", "sgen", "load", "storage", "motor"), ("bus",)),
    **dict.fromkeys(("shunt", "ward", "xward"), ("bus",)),
}
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_NOT_ELECTRICAL = {"controller", "protection", "measurement", "group"}


def check_net(net: Any) -> None:
    buses = net.get("bus") if isinstance(net, dict) else None
    if not isinstance(buses, pd.DataFrame):
        raise InputError(
            f"net is a {type(net).__name__}. Give a pandapower net; read_net opens one from a file."
        )
    _refuse_unmodelled(net)
    for element in ("bus", *BUS_COLUMNS):
        index = net[element].index
        if index.has_duplicates:
            raise InputError(
                f"net.{element} has the label {index[index.duplicated()][0]} twice. Renumber it."
            )
    if not flags(net.bus, "bus", "in_service").any():
        raise InputError("net.bus has no bus in service. Give a net with buses.")
    refuse(net.bus, "bus", numbers(net.bus, "bus", "vn_kv") <= 0, "vn_kv", "Give a positive voltage.")
    for element, columns in BUS_COLUMNS.items():
        for column in columns:
            lost = ~net[element][column].isin(net.bus.index).to_numpy()
            refuse(net[element], element, lost, column, "There is no such bus in net.bus.")
    switch = net.switch
    refuse(switch, "switch", ~switch.et.isin(list(SWITCHED_TABLES)).to_numpy(), "et", "Give b, l, t or t3.")
    for kind, element in SWITCHED_TABLES.items():
        lost = ((switch.et == kind) & ~switch.element.isin(net[element].index)).to_numpy()
        refuse(switch, "switch", lost, "element", f"There is no such row in net.{element}.")


def _refuse_unmodelled(net: Any) -> None:
    known = {"bus", *BUS_COLUMNS, *_NOT_ELECTRICAL}
    for element, table in net.items():
        if element in known or element.startswith(("res_", "_")) or not isinstance(table, pd.DataFrame):
            continue
        at_buses = element == "bus_dc" or any("bus" in str(column) for column in table.columns)
        if at_buses and "in_service" in table and (live := flags(table, element, "in_service", True)).any():
            raise InputError(
                f"net.{element}, row {table.index[live][0]} is in service, and {element} elements are not "
                "modelled. Set them out of service, or replace them with loads, sgens or impedances."
            )
