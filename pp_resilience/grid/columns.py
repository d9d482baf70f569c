"""Checked reading of the columns of a net's tables."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError

NO_LIMIT = 1e8  # MW or Mvar from which a limit counts as none: pandapower itself writes 1e9


def refuse(table: pd.DataFrame, element: str, wrong: np.ndarray, column: str, advice: str) -> None:
    """Raise an error for the first row at which `wrong` holds."""
    if wrong.any():
        row = int(np.argmax(wrong))
        value = table[column].iloc[row] if column in table else "missing"
        more = f" (and {wrong.sum() - 1} more rows)" if wrong.sum() > 1 else ""
        raise InputError(f"net.{element}, row {table.index[row]}, column {column} is {value}{more}. {advice}")


def numbers(
    table: pd.DataFrame,
    element: str,
    column: str,
    default: Any = None,
    *,
    at_least: float = -np.inf,
    infinite: bool = False,
) -> np.ndarray:
    """A column as floats. Empty cells take the default, and are an error without one."""
    cells = table[column] if column in table else pd.Series(np.nan, table.index)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    empty = cells.isna().to_numpy()
    refuse(table, element, np.isnan(values) & (~empty | (default is None)), column, "Give a number.")
    refuse(table, element, np.isinf(values) & (not infinite), column, "Give a finite number.")
    refuse(table, element, values < at_least, column, f"Give at least {at_least:g}.")
    return values if default is None else np.where(empty, default, values)


def flags(table: pd.DataFrame, element: str, column: str, default: bool | None = None) -> np.ndarray:
    """A column as booleans. Empty cells take the default, and are an error without one."""
    if column in table and table[column].dtype == bool:
        return table[column].to_numpy(copy=True)
    cells = table[column] if column in table else pd.Series(None, table.index, dtype=object)
    empty = cells.isna().to_numpy()
    true, false = (cells.astype(object).isin([value]).to_numpy() for value in (True, False))
    refuse(table, element, ~(true | false) & (~empty | (default is None)), column, "Give True or False.")
    return true | (empty & bool(default))


def in_service(net: Any, element: str, bus_columns: tuple[str, ...] = ("bus",)) -> pd.DataFrame:
    """The rows of a table that are in service, at buses that are."""
    table = net[element]
    live = flags(table, element, "in_service")
    live_buses = net.bus.index[flags(net.bus, "bus", "in_service")]
    for column in bus_columns:
        live &= table[column].isin(live_buses).to_numpy()
    return table[live]


def labelled(table: pd.DataFrame, element: str, columns: dict[str, Any]) -> pd.DataFrame:
    """Columns read from a table, with the way back to its rows."""
    return pd.DataFrame({"element": element, "label": table.index.to_numpy(object), **columns})


def arrays(parts: list[pd.DataFrame]) -> dict[str, np.ndarray]:
    """The columns of several such tables, end to end."""
    filled = [part for part in parts if len(part)] or parts[:1]
    return {column: np.concatenate([part[column].to_numpy() for part in filled]) for column in parts[0]}
