"""From the totals of a simulation to an `Assessment`."""

import numpy as np
import pandas as pd

from ..result import Provenance
from .bottlenecks import intact_shedding_notes
from .histories.indices import PERCENTS_BACK
from .histories.spells import each_hour
from .islands import dark_island_notes
from .monte_carlo import BAND_SAMPLES, Records, Simulation, Totals, padded_sum
from .risk import Assessment
from .statistics import exceedance, exceeded_with, sampling_range

_BAND = (0.05, 0.95)
_MOST_BAND_POINTS = 5_000_000  # beyond so many hours of loss in all, the band is taken only every few hours
_RETURN_PERIODS_YEARS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)
_FEWEST_BEYOND = 10  # samples at or above the loss of a return period


def intact_mw(simulation: Simulation) -> np.ndarray:
    """What the intact grid sheds in each hour of the storm."""
    operated = simulation.operated
    rows = operated.demand.at(np.arange(simulation.model.failures.hours))
    return np.array([operated.intact(row).total_mw for row in rows.tolist()])


def assessment(
    simulation: Simulation, totals: Totals, cvar_level: float, notes: tuple[str, ...]
) -> Assessment:
    grid, model, records = simulation.grid, simulation.model, totals.records
    weighted, restores = simulation.storm_probability is not None, model.restoration is not None
    ranking = totals.ranking
    notes = (*grid.notes, *model.notes, *dark_island_notes(grid, totals.sums.node_dark_hours > 0), *notes)
    if (shed_mw := intact_mw(simulation)).any():
        demand = simulation.operated.demand
        notes += intact_shedding_notes(grid, demand.mw[demand.at(np.arange(len(shed_mw)))[shed_mw.argmax()]])
    if restores and 1 < (length := len(simulation.operated.demand.of_hour)) < len(totals.sums.hour_mw):
        notes += (f"The load profile covers {length:,} h, and is repeated after that.",)
    if ranking.sampled_states < ranking.states:
        notes += (
            f"Each line's part in the loss is estimated: lines were put back one by one in {ranking.sampled_states:,} "
            f"of the {ranking.states:,} states that shed, and judged by nodal prices in the rest.",
        )
    saidi = saifi = None
    if simulation.customers is not None:
        saidi, saifi = (records.weight @ records.interruptions / len(records.weight)).tolist()
    return Assessment(
        provenance=Provenance(net_fingerprint=grid.fingerprint, seed=simulation.seed),
        notes=notes,
        sample_energy_not_served_mwh=records.energy_mwh,
        intact_energy_not_served_mwh=float(shed_mw.sum()),
        cvar_level=cvar_level,
        hours=_hours(simulation, totals),
        buses=_buses(simulation, totals),
        lines=_lines(simulation, totals),
        storms_per_year=model.failures.storms_per_year,
        sample_weight=records.weight if weighted else None,
        storm_hours=model.failures.hours if restores else None,
        time_to_restore=_time_to_restore(records) if restores else None,
        saidi_hours=saidi,
        saifi=saifi,
        return_periods=_return_periods(simulation, records),
    )


def _spare_weight(totals: Totals) -> float:
    """What the importance weights lack of the number of samples. It goes to the intact grid, as in `mean_and_error`."""
    return float((1 - totals.records.weight).sum())


def _hours(simulation: Simulation, totals: Totals) -> pd.DataFrame:
    sums, samples, demand = totals.sums, len(totals.records.weight), simulation.operated.demand
    nothing, spare = np.zeros(len(sums.hour_mw)), _spare_weight(totals)
    intact = padded_sum((nothing, intact_mw(simulation)))
    demand_mw = demand.total_mw[demand.at(np.arange(len(nothing)))]

    def served_share(shed_mw: np.ndarray) -> np.ndarray:
        return 1 - shed_mw / np.where(demand_mw > 0, demand_mw, 1.0)

    shed_mw = (sums.hour_mw + spare * intact) / samples
    columns = {
        "demand_mw": demand_mw,
        "shed_mw": shed_mw,
        "served_share": served_share(shed_mw),
        "loss_of_load_probability": ((sums.hour_losses + spare * (intact > 0)) / samples).clip(0, 1),
        "lines_out": sums.hour_lines_out / samples,
    }
    if simulation.model.restoration:
        course = totals.course
        step = 1 + int(course.hours.sum()) // _MOST_BAND_POINTS
        first, end = -(-course.start // step), -(-(course.start + course.hours) // step)
        spell, point = each_hour(first, end - first)
        lost_mw, chance = course.lost_mw[spell], course.weight[spell] / min(samples, BAND_SAMPLES)
        for name, probability in zip(("low", "high"), _BAND, strict=True):
            quantile_mw = exceeded_with(probability, point, lost_mw, chance, len(nothing))[
                np.arange(len(nothing)) // step
            ]
            columns[f"served_share_{name}"] = served_share(intact + quantile_mw)
    return pd.DataFrame(columns).rename_axis("hour")


def _buses(simulation: Simulation, totals: Totals) -> pd.DataFrame:
    operated, samples = simulation.operated, len(totals.records.weight)
    rows = operated.demand.at(np.arange(len(totals.sums.hour_mw)))
    intact_mwh = sum(operated.intact(row).load_mw for row in rows[: simulation.model.failures.hours].tolist())
    by_load = {
        "demand_mwh": np.bincount(rows, minlength=len(operated.demand.mw))
        @ np.maximum(operated.demand.mw, 0),
        "energy_not_served_mwh": (
            (totals.sums.load_mwh + _spare_weight(totals) * intact_mwh) / samples
        ).round(9),
    }
    buses = (
        pd.DataFrame(by_load, pd.Index(simulation.grid.loads.bus.tolist(), name="bus")).groupby("bus").sum()
    )
    return buses[buses.demand_mwh > 0].sort_values("energy_not_served_mwh", ascending=False, kind="stable")


def _lines(simulation: Simulation, totals: Totals) -> pd.DataFrame:
    grid, samples = simulation.grid, len(totals.records.weight)
    share_mwh, avoidable_mwh = totals.ranking.estimates_mwh()
    by_line = {
        "failure_frequency": np.minimum(totals.sums.line_failures / samples, 1),
        "energy_not_served_mwh": share_mwh / samples,
        "share": share_mwh / (share_mwh.sum() or 1.0),
        "avoidable_mwh": avoidable_mwh / samples,
    }
    lines = pd.DataFrame(by_line, grid.lines).reindex(grid.line_labels, fill_value=0.0)
    return lines.sort_values(["energy_not_served_mwh", "failure_frequency"], ascending=False)


def _time_to_restore(records: Records) -> pd.DataFrame:
    """It has no rows if no storm sheds load."""
    lossy = records.hours_to_restore[:, 0, -1] > 0
    chance = records.weight[lossy] / records.weight[lossy].sum()
    of_peak, of_demand = records.hours_to_restore[lossy].astype(float).transpose(1, 2, 0)
    levels = len(PERCENTS_BACK)
    listed = np.repeat(np.arange(levels), len(chance)), of_peak.ravel(), np.tile(chance, levels), levels
    columns = {
        "hours": of_peak @ chance,
        "hours_low": exceeded_with(_BAND[1], *listed),
        "hours_high": exceeded_with(_BAND[0], *listed),
        "whole_demand_hours": of_demand @ chance,
    }
    return pd.DataFrame(columns, pd.Index(PERCENTS_BACK, name="percent")).head(levels * lossy.any())


def _return_periods(simulation: Simulation, records: Records) -> pd.DataFrame | None:
    failures = simulation.model.failures
    if not (rate := failures.storms_per_year):
        return None
    weights = failures.storm_weights
    catalogue_years = weights.sum() / (rate * weights[weights > 0].min())
    levels, probability, error = exceedance(records.energy_mwh, records.weight, intact_mw(simulation).sum())
    rows = {}
    for years in _RETURN_PERIODS_YEARS:
        chance = 1 / (rate * years)
        curves = (probability, *sampling_range(probability, error))
        losses = [levels[curve > chance].max(initial=0.0) for curve in curves]
        if (
            years <= catalogue_years * (1 + 1e-6)
            and (records.energy_mwh >= losses[0]).sum() >= _FEWEST_BEYOND
        ):
            rows[years] = losses
    columns = ["energy_not_served_mwh", "low_mwh", "high_mwh"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), int, name="years"), columns, float)
