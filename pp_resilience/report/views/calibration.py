"""A curve fitted to past storms."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from .. import charts
from ..items import Chart, Fact, Headline, Item, Section, Table
from ..wording import Names, amount, percent

if TYPE_CHECKING:
    from ...hazard import FragilityFit

RISK = Section.RISK


def fragility_fit(result: FragilityFit, _: Names) -> Iterator[Item]:
    yield Headline(RISK, result.summary().splitlines()[0])
    interval = f"{percent(result.coverage)} interval"
    yield Fact(RISK, "Doubt in the curve's height", f"factor of {amount(result.level_factor)}", interval)
    storms = result.storms.nlargest(charts.MOST_BARS, "lines_out")
    is_checked = storms.predicted_left_out.notna().any()
    predicted = storms.predicted_left_out.fillna(storms.predicted)
    bars = predicted.to_frame("Predicted from the other storms" if is_checked else "Fitted")
    draw = partial(charts.paired_bars, bars.assign(Reported=storms.lines_out), "")
    yield Chart(RISK, "storms", "Lines out in each storm", draw)
    yield Table(RISK, f"Parameters, with their {interval}s", result.parameters, sheet="Curve")
    yield Table(RISK, "Storms", result.storms, len(result.storms), "Storms")
