"""The risk that a storm poses to supply, by Monte Carlo."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..errors import InputError
from ..grid import read_grid
from ..grid.arguments import demand_mw, number, repair_durations, whole_number
from ..inputs.limits import MAX_SAMPLES, check_limit
from ..parallel import run_tasks
from ..result import Provenance, Result
from .monte_carlo import LOSS_OF_LOAD_MW, Study, Totals, simulate
from .sampling import read_failures
from .shedding import LeastShedding


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Assessment(Result):
    """Figures are per storm, and means over the samples unless they say otherwise."""

    sample_energy_not_served_mwh: np.ndarray
    intact_energy_not_served_mwh: float
    """What the grid sheds with no line out. It is part of the energy not served."""
    cvar_level: float
    hours: pd.DataFrame
    """`demand_mw`, `shed_mw`, `served_share` and `loss_of_load_probability`."""
    buses: pd.DataFrame
    """`demand_mwh` and `energy_not_served_mwh`, for buses with demand, the worst first."""
    lines: pd.DataFrame
    """`failure_frequency`; `energy_not_served_mwh`, the line's part in the loss that outages cause; `share`, that
    part of the whole; and `avoidable_mwh`, what its standing alone would save. The worst first."""
    storms_per_year: float | None = None

    @property
    def samples(self) -> int:
        return len(self.sample_energy_not_served_mwh)

    @property
    def energy_not_served_mwh(self) -> float:
        return float(self.sample_energy_not_served_mwh.mean())

    @property
    def standard_error_mwh(self) -> float:
        if self.samples == 1:
            return np.inf
        return float(self.sample_energy_not_served_mwh.std(ddof=1) / np.sqrt(self.samples))

    @property
    def loss_of_load_probability(self) -> float:
        """The chance that any load is shed at some hour."""
        return float((self.sample_energy_not_served_mwh > 0).mean())

    @property
    def cvar_mwh(self) -> float:
        """The mean energy not served in the worst `1 - cvar_level` of the samples."""
        tail = (1 - self.cvar_level) * self.samples
        weights = np.clip(tail - np.arange(self.samples), 0, 1)
        return float(np.sort(self.sample_energy_not_served_mwh)[::-1] @ weights / tail)

    @property
    def yearly_energy_not_served_mwh(self) -> float | None:
        """For a catalogue of storms with frequencies; otherwise None."""
        return None if self.storms_per_year is None else self.storms_per_year * self.energy_not_served_mwh

    def summary(self) -> str:
        rows = [
            f"Energy not served: {self.energy_not_served_mwh:,.1f} MWh, standard error "
            f"{self.standard_error_mwh:,.1f} ({self.samples:,} samples of {len(self.hours)} h).",
            f"Loss-of-load probability: {self.loss_of_load_probability:.1%}. "
            f"Mean of the worst {100 * (1 - self.cvar_level):.3g}% of storms (CVaR): {self.cvar_mwh:,.1f} MWh.",
        ]
        if self.storms_per_year is not None:
            rows.append(f"Expected each year: {self.yearly_energy_not_served_mwh:,.1f} MWh.")
        if self.intact_energy_not_served_mwh:
            rows.append(f"Even the intact grid sheds {self.intact_energy_not_served_mwh:,.1f} MWh.")
        worst = self.lines.share[self.lines.share > 0].head(5)
        if len(worst):
            rows.append(
                "Lines most to blame: "
                + ", ".join(f"{line} ({share:.0%})" for line, share in worst.items())
                + "."
            )
        return "\n".join(rows)


def assess(
    net: Any,
    failure_probability: Any,
    load_scale: Any = 1.0,
    repair_hours: Any = None,
    samples: int = 1000,
    seed: int | None = 0,
    *,
    cvar_level: float = 0.95,
    executor: Executor | None = None,
    progress: bool = False,
) -> Assessment:
    """Draw storm histories, and shed the least load possible in each hour of each.

    `failure_probability` is a table of hours by lines, or an `Exposure`; from an ensemble the storm is drawn
    first. A line fails at most once and is out from that hour for `repair_hours` (None: to the end).
    A seed gives the same result on any executor. With None, a fresh seed is taken and recorded.
    """
    samples = whole_number(samples, "samples", at_least=1)
    check_limit("samples", samples, MAX_SAMPLES)
    if number(cvar_level, "cvar_level", at_most=1.0) == 1:
        raise InputError("cvar_level is 1, which leaves no tail. Give less, such as 0.95.")
    study = prepare_study(net, failure_probability, load_scale, repair_hours, seed)
    per_sample, sums = [], [0.0] * (len(Totals._fields) - 1)
    with tqdm(total=samples, desc="assess", unit=" storms", disable=not progress, leave=False) as bar:
        for totals in run_tasks(simulate, study, study.blocks(samples), executor=executor):
            per_sample.append(totals.sample_mwh)
            sums = [before + part for before, part in zip(sums, totals[1:], strict=True)]
            bar.update(len(totals.sample_mwh))
    means = Totals(np.concatenate(per_sample), *(np.divide(total, samples) for total in sums))
    return _assessment(study, means, cvar_level)


def prepare_study(
    net: Any, failure_probability: Any, load_scale: Any, repair_hours: Any, seed: int | None
) -> Study:
    seed = int(np.random.default_rng().integers(2**32)) if seed is None else whole_number(seed, "seed")
    grid = read_grid(net, priced=False)
    failures = read_failures(grid, failure_probability)
    repair = repair_durations(grid, repair_hours, failures.hours)[failures.lines]
    demands, demand_of_hour = np.unique(
        demand_mw(grid, load_scale, failures.hours), axis=0, return_inverse=True
    )
    shedding, intact = LeastShedding(grid, demands), np.zeros(len(grid.branches), bool)
    intact_mw = np.array([shedding.solve(demand, intact).shed_mw.sum() for demand in demands])
    intact_mw[intact_mw < LOSS_OF_LOAD_MW] = 0.0
    return Study(shedding, failures, repair, demands, demand_of_hour.ravel(), intact_mw, seed)


def _assessment(study: Study, means: Totals, cvar_level: float) -> Assessment:
    grid = study.shedding.grid
    demand = np.maximum(study.demands_mw, 0)[study.demand_of_hour]
    hours = pd.DataFrame({"demand_mw": demand.sum(axis=1), "shed_mw": means.hour_mw}).rename_axis("hour")
    hours["served_share"] = 1 - hours.shed_mw / hours.demand_mw.where(hours.demand_mw > 0, 1.0)
    hours["loss_of_load_probability"] = means.hour_losses
    by_load = {"demand_mwh": demand.sum(axis=0), "energy_not_served_mwh": means.load_mwh.clip(0).round(9)}
    buses = pd.DataFrame(by_load, pd.Index(grid.loads.bus.tolist(), name="bus")).groupby("bus").sum()
    by_line = {
        "failure_frequency": means.line_failures,
        "energy_not_served_mwh": means.line_share_mwh,
        "share": means.line_share_mwh / (means.line_share_mwh.sum() or 1.0),
        "avoidable_mwh": means.line_avoidable_mwh,
    }
    lines = pd.DataFrame(by_line, grid.lines).reindex(grid.line_labels, fill_value=0.0)
    return Assessment(
        provenance=Provenance(net_fingerprint=grid.fingerprint, seed=study.seed),
        notes=grid.notes,
        sample_energy_not_served_mwh=means.sample_mwh,
        intact_energy_not_served_mwh=float(study.intact_shed_mw[study.demand_of_hour].sum()),
        cvar_level=cvar_level,
        hours=hours,
        buses=buses[buses.demand_mwh > 0].sort_values(
            "energy_not_served_mwh", ascending=False, kind="stable"
        ),
        lines=lines.sort_values(["energy_not_served_mwh", "failure_frequency"], ascending=False),
        storms_per_year=study.failures.storms_per_year,
    )
