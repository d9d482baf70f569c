"""Checked reading of the arguments that many functions share."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..deadline import Deadline
from ..errors import InputError
from ..inputs.hourly import check_hour_index
from ..inputs.limits import MAX_HOURS, check_limit
from .model import Grid

DEFAULT_VOLL = 10_000.0


def number(value: Any, what: str, *, at_least: float = 0.0, at_most: float = np.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{what} is {value!r}. Give a finite number.")
    if not at_least <= float(value) <= at_most:
        limits = f"at least {at_least:g}" if np.isinf(at_most) else f"from {at_least:g} to {at_most:g}"
        raise InputError(f"{what} is {value}. Give a number {limits}.")
    return float(value)


def whole_number(value: Any, what: str, *, at_least: int = 0) -> int:
    if not float(number(value, what, at_least=at_least)).is_integer():
        raise InputError(f"{what} is {value}. Give a whole number.")
    return int(value) if isinstance(value, Integral) else int(float(value))


def time_limit(seconds: Any) -> Deadline:
    """The deadline that the argument `time_limit_s` sets. None and infinity set none."""
    is_unlimited = seconds is None or (isinstance(seconds, float) and seconds == np.inf)
    return Deadline(None if is_unlimited else number(seconds, "time_limit_s"))


def flag(value: Any, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} is {value!r}. Give True or False.")
    return bool(value)


def choice(value: Any, what: str, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{what} is {value!r}. Choose one of: {', '.join(options)}.")
    return value


def cells(table: pd.DataFrame, what: str, *, at_most: float = np.inf) -> np.ndarray:
    """A table as floats, each of them finite and from 0 to `at_most`."""
    if table.columns.has_duplicates:
        raise InputError(
            f"{what} has the column {table.columns[table.columns.duplicated()][0]} twice. Keep one."
        )
    try:
        values = table.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        values = table.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    wrong = ~(np.isfinite(values) & (values >= 0) & (values <= at_most))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        where = f"row {table.index[row]}" + (
            f", column {table.columns[column]}" if table.shape[1] > 1 else ""
        )
        limits = "of at least 0" if np.isinf(at_most) else f"from 0 to {at_most:g}"
        raise InputError(f"{what}, {where} is {table.iat[row, column]}. Give a number {limits}.")
    return values


def per_label(
    value: Any, labels: pd.Index, what: str, *, needed: Any = None, default: float | None = None
) -> pd.Series:
    """One number for all labels, a sequence in their order, or a mapping or Series by label.

    A mapping may leave out labels that are not `needed`, and any label when there is a default.
    """
    if isinstance(value, Mapping | pd.Series):
        given = pd.Series(value, dtype=object, copy=True)
        given.index = _known_labels(
            given.index, labels, what, [] if default is not None else labels if needed is None else needed
        )
    elif np.ndim(value) == 0:
        return pd.Series(number(value, what), labels)
    elif np.shape(value) == (len(labels),):
        given = pd.Series(list(value), labels, dtype=object)
    else:
        raise InputError(
            f"{what} has shape {np.shape(value)}. Give one number, or one for each of the {len(labels)} {labels.name}s."
        )
    return pd.Series(cells(given.to_frame(), what)[:, 0], given.index).reindex(
        labels, fill_value=default or 0.0
    )


def per_line(
    grid: Grid, value: Any, what: str, *, needed: Any = None, default: float | None = None
) -> pd.Series:
    """`per_label` for every row of `net.line`, where a mapping or Series may also go by name."""
    if isinstance(value, Mapping | pd.Series):
        value = grid.line_finder.keyed_by_label(value, what)
    return per_label(value, grid.line_labels, what, needed=needed, default=default)


def _known_labels(given: pd.Index, labels: pd.Index, what: str, needed: Any) -> pd.Index:
    """The labels given, which may be text, as the headers of a CSV file and the keys of JSON are."""
    if not given.isin(labels).all():
        by_text = {str(label): label for label in labels}
        given = pd.Index([by_text.get(label, label) for label in given])
    if unknown := given[~given.isin(labels)].tolist():
        raise InputError(
            f"{what} names {labels.name} {unknown[0]!r}, which is not in the net. Use its index labels."
        )
    if given.has_duplicates:
        raise InputError(f"{what} names {labels.name} {given[given.duplicated()][0]} twice. Keep one.")
    if missing := [label for label in needed if label not in given]:
        raise InputError(f"{what} has no value for {labels.name} {missing[0]}. Give one for each.")
    return given


def demand_mw(
    grid: Grid, load_scale: Any, hours: int | None = None, *, what: str = "load_scale"
) -> np.ndarray:
    """Hours by `grid.loads`, from a number, a value per hour, or a table of hours by the rows of `net.load`.

    Without `hours`, the scale sets their number. Only `net.load` is scaled.
    """
    check_limit("hours", hours or 0, MAX_HOURS)
    scaled = grid.loads.element == "load"
    check_hour_index(load_scale, what)
    try:
        dimensions = np.ndim(load_scale)
    except ValueError as error:
        raise InputError(f"{what} has rows of unequal length. Give a table of hours by loads.") from error
    if dimensions == 0:
        scale = np.full((hours or 1, 1), number(1.0 if load_scale is None else load_scale, what))
    elif dimensions == 1:
        scale = cells(pd.DataFrame({"scale": list(load_scale)}), what)
    else:
        if not isinstance(load_scale, pd.DataFrame):
            if np.shape(load_scale)[1:] != (len(grid.load_labels),):
                raise InputError(
                    f"{what} has shape {np.shape(load_scale)}. Give a column for each row of net.load."
                )
            load_scale = pd.DataFrame(np.asarray(load_scale), columns=grid.load_labels)
        labels = grid.loads.label[scaled].tolist()
        columns = _known_labels(load_scale.columns, grid.load_labels, what, labels)
        scale = cells(load_scale.set_axis(columns, axis=1)[labels], what)
    if len(scale) == 0 or len(scale) != (hours or len(scale)):
        raise InputError(
            f"{what} covers {len(scale)} hours, but the study has {hours or 'at least 1'}. Make them equal."
        )
    check_limit("hours", len(scale), MAX_HOURS)
    demand = np.ones((len(scale), 1)) * grid.loads.mw
    demand[:, scaled] *= scale
    return demand


def shed_price(grid: Grid, voll: Any, *, what: str = "voll") -> np.ndarray:
    """The price per MWh of each of `grid.loads`. Other elements take the highest; spilling a negative one is free."""
    is_load = grid.loads.element == "load"
    labels = grid.loads.label[is_load].tolist()
    prices = per_label(voll, grid.load_labels, what, needed=labels)
    price = np.full(
        len(grid.loads), prices.max() if len(prices) else voll if np.ndim(voll) == 0 else DEFAULT_VOLL, float
    )
    price[is_load] = prices.loc[labels].to_numpy()
    return price * grid.loads.consumes


def table_by_hour(table: Any, what: str, element: str) -> pd.DataFrame:
    """A table of hours by elements, given as such or as a mapping of columns."""
    if isinstance(table, Mapping):
        try:
            table = pd.DataFrame(table)
        except ValueError as error:
            raise InputError(f"{what} needs the same number of hours for each {element}.") from error
    if not isinstance(table, pd.DataFrame) or len(table) == 0:
        raise InputError(f"{what} must be a table with a row for each hour and a column for each {element}.")
    check_hour_index(table, what)
    return table


def line_probabilities(grid: Grid, table: Any, what: str) -> np.ndarray:
    """Hours by `grid.lines`, from a table of hours by line labels or names. A line without a column never fails."""
    table = table_by_hour(table, what, "line")
    check_limit("hours", len(table), MAX_HOURS)
    positions = grid.line_positions(grid.line_finder.distinct(table.columns, what), what)
    values = cells(table, what, at_most=1.0)
    probability = np.zeros((len(table), len(grid.lines)))
    probability[:, positions[positions >= 0]] = values[:, positions >= 0]
    return probability


def repair_durations(grid: Grid, repair_hours: Any, hours: int) -> np.ndarray:
    """Hours that each of `grid.lines` stays out. None means to the end."""
    if repair_hours is None:
        return np.full(len(grid.lines), hours)
    durations = per_line(grid, repair_hours, "repair_hours", needed=grid.lines).loc[grid.lines].to_numpy()
    wrong = durations[(durations < 1) | (durations % 1 > 0)]
    if len(wrong):
        raise InputError(
            f"repair_hours is {wrong[0]:g}. Give whole hours, at least 1, or None for no repair."
        )
    return np.minimum(durations, hours).astype(int)
