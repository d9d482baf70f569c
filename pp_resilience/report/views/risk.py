"""Exposures and assessments."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...hazard.exposure import is_dated
from ...inputs.remarks import counted
from ...operation.statistics import sampling_range
from .. import charts, risk_charts, timelines
from ..items import Chart, Details, Fact, Headline, Item, Reading, Section, Shading, Table
from ..wording import Names, amount, percent, roughly
from .plans import which

if TYPE_CHECKING:
    from ...hazard import Exposure
    from ...operation.assessment import Assessment

RISK = Section.RISK
_LINES_BY_HOUR = 20
_TIMES = {
    "hours": "mean_h",
    "hours_low": "quickest 5% of storms_h",
    "hours_high": "slowest 5% of storms_h",
    "whole_demand_hours": "mean, for that much of all demand_h",
}


def storm_name(result: Exposure) -> str:
    if result.track:
        return result.track.label
    return counted(len(result.tracks), "storm") if result.tracks else "Wind table"


def exposure(result: Exposure, names: Names) -> Iterator[Item]:
    lines = result.tables()["lines"].rename(columns={"total_failure_probability": "failure_probability"})
    total = lines.failure_probability
    hours = len(result.failure_probability)
    yield Headline(
        RISK,
        f"{storm_name(result)}: {amount(total.sum())} of {counted(len(total), 'line')} are expected to fail "
        f"in {hours} h.",
    )
    period = (
        f"from {result.start:%Y-%m-%d %H:%M} UTC, which is hour 0" if is_dated(result) else "in one storm"
    )
    yield Fact(RISK, "Lines expected to fail", amount(total.sum()), period)
    if result.collapse_share is not None and total.any():
        collapses = amount(total @ result.collapse_share)
        yield Fact(
            RISK, "Of them, with a collapse", collapses, "of towers or poles; the rest are left standing"
        )
    peak = "1-minute mean" + ", averaged over the storms" * (len(result.tracks) > 1)
    yield Fact(RISK, "Highest wind on a line", f"{amount(result.peak_wind_m_per_s.max())} m/s", peak)

    worst = charts.largest(total)
    draw = partial(charts.bars, worst.set_axis(names.of(worst.index, "line")), "", text=percent)
    yield Chart(RISK, "lines", "Lines most likely to fail", draw)
    failed = result.outage_probability()
    draw = partial(charts.hourly, failed.sum(axis=1).to_frame(), "Lines")
    yield Chart(RISK, "failures", "Lines expected to have failed, by hour", draw)
    shown = total[total > 0].nlargest(_LINES_BY_HOUR).index
    by_hour = 100 * failed.diff().fillna(failed)[shown].set_axis(names.of(shown, "line"), axis=1)
    draw = partial(timelines.heat_map, by_hour, "Fails in this hour (%)", "", top=by_hour.max().max())
    yield Chart(RISK, "timing", "When the lines most at risk fail", draw, rows=len(shown), wide=True)

    at_risk = lines[total > 0].sort_values("failure_probability", ascending=False)
    yield Table(RISK, "Lines at risk", at_risk.rename_axis("line"), sheet="Lines at risk")
    yield Shading("line", "Chance of failing", total)
    yield Details("line", lines)


def assessment(result: Assessment, names: Names) -> Iterator[Item]:
    yield Headline(RISK, _finding(result))
    blamed = charts.largest(result.lines.share)
    yield which(names.of(blamed.index[:3], "line"), "Most to blame: ", RISK)
    yield from _assessment_facts(result)
    yield Reading(result.hours.served_share.map(percent) + " of load served")
    yield Table(None, "Means over the sampled storms, by hour", result.hours, sheet="Storm by hour")

    if result.storm_hours is None:
        draw = partial(charts.served_share, result.hours[["served_share"]])
        yield Chart(
            Section.SERVED, "served", "Load served in the risk assessment, mean over its samples", draw
        )
    else:
        yield from _restoration(result, result.storm_hours)
    if result.return_periods is not None:
        years = result.exceedance.return_period_years
        draw = partial(risk_charts.return_periods, years, result.return_periods)
        yield Chart(RISK, "return_periods", "Loss in one storm, by return period", draw, lead=True)
        yield Table(RISK, "Loss by return period", result.return_periods, 13, "Return periods")
    marks = {"Mean": result.energy_not_served_mwh, _tail(result): result.cvar_mwh}
    draw = partial(charts.exceedance, result.exceedance.probability, marks)
    yield Chart(RISK, "exceedance", "How bad a storm can be", draw)
    draw = partial(charts.bars, blamed.set_axis(names.of(blamed.index, "line")), "", text=percent)
    yield Chart(RISK, "lines", "Lines by their share of the loss", draw)

    lines, buses = result.lines.rename_axis("line"), result.buses
    yield Table(RISK, "Lines most to blame", lines[lines.energy_not_served_mwh > 0], sheet="Lines to blame")
    yield Table(RISK, "Buses that lose most", buses[buses.energy_not_served_mwh > 0], sheet="Buses")
    yield Shading("line", "Fails in the samples", lines.failure_frequency)
    yield Shading("bus", "Energy not served in the risk assessment", buses.energy_not_served_mwh)
    blame = pd.DataFrame({"share_of_the_loss": lines.share, "avoidable_mwh": lines.avoidable_mwh})
    yield Details("line", blame[lines.share > 0])
    yield Details("bus", buses)


def _finding(result: Assessment) -> str:
    if not result.loss_of_load_probability:
        return f"No load is lost in any of {counted(result.samples, 'sampled storm')}."
    chance = percent(result.loss_of_load_probability)
    if (yearly_mwh := result.yearly_energy_not_served_mwh) is not None:
        return f"Storms leave {amount(yearly_mwh)} MWh a year unserved on average. {chance} of them cost any load."
    energy = amount(result.energy_not_served_mwh)
    return (
        f"A storm leaves {energy} MWh unserved on average, and the chance that any load is lost is {chance}."
    )


def _restoration(result: Assessment, storm_hours: int) -> Iterator[Item]:
    draw = partial(risk_charts.restoration_curve, result.hours, storm_hours)
    yield Chart(Section.SERVED, "served", "Load served, until it is restored", draw, wide=True, lead=True)
    lines_out = result.hours.lines_out
    shown = lines_out.head(risk_charts.hours_worth_showing(lines_out, storm_hours))
    yield Chart(
        RISK,
        "lines_out",
        "Lines out, mean over the samples",
        partial(charts.hourly, shown.to_frame(), "Lines"),
    )
    times = result.time_to_restore
    if times is None or times.empty:
        return
    during = f"and {amount(result.during_storm_mwh)} MWh in its {storm_hours} h"
    yield Fact(RISK, "Lost after the storm", f"{amount(result.after_storm_mwh)} MWh", during)
    others = f"half after {amount(times.hours[50])} h, 99% after {amount(times.hours[99])} h"
    yield Fact(RISK, "90% of lost load back after", f"{amount(times.hours[90])} h", others)
    times = times.rename(columns=_TIMES).rename_axis("back_percent")
    yield Table(
        Section.SERVED, "Time from the first loss of load until it is back", times, sheet="Restoration"
    )


def _tail(result: Assessment) -> str:
    return f"Mean of the worst {percent(1 - result.cvar_level)}"


def _assessment_facts(result: Assessment) -> Iterator[Fact]:
    error = f"from {counted(result.samples, 'sampled storm')}"
    if 0 < result.standard_error_mwh < np.inf:
        low, high = sampling_range(result.energy_not_served_mwh, result.standard_error_mwh)
        error = f"95% range {roughly(max(low, 0))} to {roughly(high)}, {error}"
    yield Fact(RISK, "Energy not served in a storm", f"{amount(result.energy_not_served_mwh)} MWh", error)
    yield Fact(RISK, "Chance of losing load", percent(result.loss_of_load_probability), "at any hour")
    yield Fact(RISK, _tail(result), f"{amount(result.cvar_mwh)} MWh", "tail risk (CVaR)")
    if result.yearly_energy_not_served_mwh is not None:
        rate = f"at {result.storms_per_year:.3g} storms a year"
        yield Fact(RISK, "Each year", f"{amount(result.yearly_energy_not_served_mwh)} MWh", rate)
    if result.saidi_hours is not None and result.saifi is not None:
        yield Fact(
            RISK, "Time without supply", f"{amount(result.saidi_hours)} h", "per customer and storm (SAIDI)"
        )
        yield Fact(RISK, "Interruptions", amount(result.saifi), "per customer and storm (SAIFI)")
    if result.intact_energy_not_served_mwh:
        intact = f"{amount(result.intact_energy_not_served_mwh)} MWh"
        yield Fact(RISK, "Shed with no line out", intact, "part of the energy not served")
