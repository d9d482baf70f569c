"""A plan's worth: the same figures without it and with it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import charts, risk_charts
from ..items import Chart, Comparison, Headline, Item, Reading, Section, Table, Text
from ..wording import Names, amount, percent
from .plans import saving

if TYPE_CHECKING:
    from ...planning.worth import Worth

SERVED = Section.SERVED
_LONG_STUDY_HOURS = 168
_CASES = {"without": "Without the plan", "with": "With the plan"}


def worth(result: Worth, names: Names) -> Iterator[Item]:
    table = result.table.loc[list(_CASES)].astype(float).dropna(axis=1, how="all")
    errors = tuple(table.get("standard_error_mwh", (0.0, 0.0)))
    yield Headline(SERVED, _finding(table, errors, names))
    if "cost" in table and np.isfinite(saved := table.cost["without"] - table.cost["with"]):
        baseline = f"{result.baseline}, after the plan's own cost"
        yield from saving(names, saved, result.saving_standard_error, baseline)
    if result.served_share is not None:
        by_hour = result.served_share[list(_CASES)]
        if result.provenance.seed is not None:  # from storms, so its hours are the storm's
            served = by_hour.map(percent)
            yield Reading(
                served["without"] + " of load served without the plan, " + served["with"] + " with it"
            )
        by_hour = by_hour.add_prefix("served_share_").add_suffix("_the_plan").rename_axis("hour")
        yield Table(None, "Load served by hour, without and with the plan", by_hour, sheet="Load served")
        shares = result.served_share[["with", "without"]].rename(columns=_CASES)
        if len(shares) > _LONG_STUDY_HOURS:
            shares = shares.head(risk_charts.hours_worth_showing(1 - shares.min(axis=1), _LONG_STUDY_HOURS))
        draw = partial(charts.served_share, shares)
        section = SERVED if shares.min(axis=None) < 1 - 1e-9 else None
        yield Chart(section, "served", "Load served with and without the plan", draw, wide=True)
    in_storm = " in a storm" * ("standard_error_mwh" in table)
    labels = {"energy_not_served_mwh": f"Energy not served{in_storm} (MWh)", "cost": names.priced("Cost")}
    for column in table.columns.intersection(list(labels)):
        label, values = labels[column], table[column]
        yield Comparison(SERVED, label, tuple(values), errors if column != "cost" else (0.0, 0.0))
        draw = partial(charts.bars, values.rename(_CASES), "")
        yield Chart(None, column.removesuffix("_mwh"), label, draw)
    if (free := result.free_redispatch) is not None:
        label = "Energy not served if all units could be redispatched at will (MWh)"
        yield Comparison(SERVED, label, tuple(free.energy_not_served_mwh), tuple(free.standard_error_mwh))
        yield Table(
            None,
            "With free redispatch of all units",
            free.rename(_CASES).rename_axis("case"),
            sheet="Free redispatch",
        )
    basis = f"Compared with {result.baseline}. {result.basis}"
    yield Text(SERVED, [basis])
    yield Table(None, basis, table.rename(_CASES).rename_axis("case"), sheet="Worth")


def _finding(table: pd.DataFrame, errors: tuple[float, ...], names: Names) -> str:
    changes = []
    if "energy_not_served_mwh" in table:
        without, with_plan = table.energy_not_served_mwh
        # The errors of the two means, taken as independent. With shared samples that is cautious.
        unclear = 0 < abs(without - with_plan) < 2 * np.linalg.norm(errors)
        doubt = ", though that is within the sampling error" * bool(unclear)
        changes.append(
            _change("energy not served", without, with_plan, lambda mwh: f"{amount(mwh)} MWh") + doubt
        )
    if "cost" in table:
        changes.append(_change("cost", table.cost["without"], table.cost["with"], names.money))
    return f"With the plan, {', and '.join(changes)}." if changes else "The plan's worth was not measured."


def _change(name: str, without: float, with_plan: float, text: Callable[[float], str]) -> str:
    if not np.isfinite(without - with_plan):
        return f"{name} cannot be compared"
    if np.isclose(without, with_plan, rtol=1e-9, atol=1e-6):
        return f"{name} stays at {text(with_plan)}"
    step = abs(with_plan - without)
    share = f" ({percent(step / without)})" if without > 0 else ""
    return f"{name} {'falls' if with_plan < without else 'rises'} by {text(step)}{share}"
