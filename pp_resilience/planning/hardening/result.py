"""The result of `plan_hardening`, and how the search's incumbent becomes one."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...grid.arguments import line_probabilities, repair_durations
from ...hazard.exposure import FailureProbability, failure_table
from ...hazard.outage import outage_of
from ...inputs.labels import LabelFinder
from ...inputs.remarks import some
from ...operation.bottlenecks import plan_shedding_notes
from ...operation.contingency.redispatch import Redispatch, Response
from ...operation.islands import any_unit_notes
from ...operation.states import INTACT, WORST, States, without_noise
from ..cautions import cautions_in, outage_cautions
from ..hardened import mark_hardened
from ..search import Search
from ..unit_commitment.result import (
    UnitSchedulePlan,
    check_bounded,
    costs_sentence,
    damaged_states,
    intact_states,
    schedule_notes,
    schedule_tables,
    units_sentence,
)
from . import worst_history
from .data import HardeningData, History, check_equal_hours
from .decision import HardeningDecision

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_LINES_SHOWN = 12
_NEGLIGIBLE_MWH = 1e-3
_NEGLIGIBLE_MW = 1e-6
_NOISE_MW = 1e-8  # what is left when one rounded table is taken from another
_ROUNDING_MW = 1e-4  # an hour's shedding and curtailment below this come from the solvers' tolerances
_ROUNDING_SHARE = 5e-7  # of the objective, to which the costs must still add up


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HardeningPlan(UnitSchedulePlan):
    """Lines to harden and a schedule for the units, priced with the worst failures that remain possible.

    It also has the schedule, in `commitment`, `output_mw` and `reserve_mw`, and the fields of every `Plan`.

    Attributes
    ----------
    hardened : pandas.Index
        Labels of the lines to harden.
    lines : pandas.DataFrame
        The lines that can fail: `hardened`, `hardening_cost` (NaN if it cannot be hardened), and the
        `peak_probability` of failing in one hour before hardening.
    worst_history : pandas.DataFrame
        A row for each line that fails in it: `fails_hour`, and `repaired_hour`, the first hour back in service
        (the number of hours if it stays out). Empty if no failure adds to the cost.
    worst_hours : pandas.DataFrame
        By hour of the worst history: `lines_out` (a count), `reserve_up_mw` and `reserve_down_mw` called on,
        `shed_mw`, `curtailed_mw` and `cost`.
    line_names : dict
        The names of the net's lines by label, with which `failure_probability_after` reads tables by name.
    costs : pandas.Series
        The parts hardening, startup, shutdown, no_load, energy, reserve, scheduled_shedding and
        scheduled_curtailment, and the worst history's shedding and curtailment. A further part, unproven, appears
        only if the search ended before it had shown that no history is worse.
    states : States
        Every hour of the schedule (scenario "intact") and of the worst history ("worst").
    """

    damaged_scenario = WORST

    hardened: pd.Index
    lines: pd.DataFrame
    worst_history: pd.DataFrame
    worst_hours: pd.DataFrame
    line_names: dict[Hashable, str] = field(default_factory=dict)

    @property
    def reserve_hours(self) -> list[int]:
        """The hours of the worst history in which reserve is called on."""
        called = self.worst_hours.reserve_up_mw + self.worst_hours.reserve_down_mw
        return called.index[called > 0].tolist()

    @property
    def worst_shed_mwh(self) -> float:
        """Load shed in the worst history, beyond any that the schedule sheds."""
        return float(self.worst_hours.shed_mw.sum())

    def planned_net(self, net: pandapowerNet) -> pandapowerNet:
        """A copy of the net with True in `net.line.hardened` for this plan's lines and any hardened before.

        Parameters
        ----------
        net : pandapowerNet
            The net that was planned.

        Returns
        -------
        pandapowerNet
        """
        return mark_hardened(super().planned_net(net), self.hardened)

    def failure_probability_after(
        self,
        failure_probability: FailureProbability | None = None,
        hardened_probability: FailureProbability | None = None,
    ) -> pd.DataFrame:
        """Failure probabilities once the lines are hardened, as a table for `assess`.

        Parameters
        ----------
        failure_probability : Exposure or table of hours by lines, optional
            Another storm, with lines by label or name. By default the one that was planned for.
        hardened_probability : Exposure or table of hours by lines, optional
            The same storm on hardened lines. One that has no column here never fails. By default the plan's own
            table for its own storm, and none for another.

        Returns
        -------
        pandas.DataFrame
            Hours by line labels.
        """
        if failure_probability is None:
            failure_probability = self.settings["failure_probability"]
            if hardened_probability is None:
                hardened_probability = self.settings["hardened_probability"]
        table = self._by_label(failure_probability, "failure_probability")
        table.loc[:, table.columns.isin(self.hardened)] = 0.0
        if hardened_probability is not None:
            after = self._by_label(hardened_probability, "hardened_probability")
            check_equal_hours(len(table), len(after))
            for line in self.hardened.intersection(after.columns):
                table[line] = after[line].to_numpy()
        return table

    def _by_label(self, probability: FailureProbability, what: str) -> pd.DataFrame:
        try:
            table = pd.DataFrame(failure_table(probability)).astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{what} must be an Exposure, or a table of hours by lines.") from error
        labels = self.states.lines_out.columns.union(list(self.line_names), sort=False)
        finder = LabelFinder("line", labels, self.line_names)
        # A label that the plan does not know passes: the storm may be that of a larger net.
        texts = [column for column in table.columns if isinstance(column, str)]
        named = [text for text in texts if finder.knows(text) or not text.isdigit()]
        return table.rename(columns=dict(zip(named, finder.distinct(named, what), strict=True)))

    def summary(self) -> str:
        """The lines, the units, the worst history and the costs, in a few sentences."""
        hardened, history = self.hardened.tolist(), self.worst_history
        shown = some((f"line {line}" for line in hardened), _LINES_SHOWN)
        rows = [
            *cautions_in(self.notes),
            f"Harden {len(hardened)} of the {len(self.lines)} lines that can fail"
            + (f": {shown}." if hardened else "."),
            self.verdict(),
            units_sentence(self),
        ]
        if (self.worst_hours.shed_mw + self.worst_hours.curtailed_mw).sum() >= _NEGLIGIBLE_MWH:
            failures = ", ".join(f"line {line} in hour {hour}" for line, hour in history.fails_hour.items())
            rows.append(
                f"Worst history ({failures or 'no failure'}): {self.worst_shed_mwh:,.1f} MWh shed, "
                f"{self.worst_hours.curtailed_mw.sum():,.1f} MWh curtailed."
            )
        elif "unproven" not in self.costs:
            rows.append("No history within the limits sheds load or curtails a unit.")
        unproven = self.objective - self.lower_bound
        if "unproven" in self.costs:
            rows.append(
                f"Under the worst history found the cost is {self.objective - self.costs['unproven']:,.0f}. The search "
                "ended before it could rule out worse ones, so more lines may be needed."
            )
        elif np.inf > unproven > self.lines.hardening_cost[self.lines.hardened].min() > 0:
            rows.append(
                f"The gap of {unproven:,.0f} is more than a line costs, so fewer lines may do with another schedule."
            )
        return "\n".join([*rows, costs_sentence(self)])


def make_plan(
    data: HardeningData, search: Search[HardeningDecision], arguments: dict[str, Any]
) -> HardeningPlan:
    grid, uncertainty = data.grid, data.uncertainty
    schedule, hardened, history, unproven = search.require_incumbent()
    check_bounded(data, schedule)
    redispatch, bases = Redispatch(grid, data.shed_price, data.curtailment_cost), schedule.base_points(data)
    negligible_cost = _ROUNDING_SHARE * abs(search.upper_bound) / data.hours

    def respond(history: History) -> tuple[np.ndarray, list[Response]]:
        out = np.zeros((data.hours, len(grid.branches)), bool)
        out[:, uncertainty.branches] = uncertainty.out(history)
        return out, [
            _without_rounding(redispatch.solve(base, row), negligible_cost)
            for base, row in zip(bases, out, strict=True)
        ]

    out, responses = respond(history)
    if history and not any(response.cost for response in responses):
        history = ()
        out, responses = respond(history)
    states = States.collect(
        grid, intact_states(data, schedule) + damaged_states(data, schedule, responses, out, WORST)
    )
    tables = schedule_tables(data, schedule)
    worst_hours = worst_hours_table(
        states, tables["output_mw"], tables["reserve_mw"], data.shed_price, data.curtailment_cost
    )
    costs = {
        "hardening": uncertainty.hardening_cost @ hardened,
        **schedule.costs(data),
        "shedding": sum(response.shed_mw @ data.shed_price for response in responses),
        "curtailment": worst_hours.curtailed_mw.sum() * data.curtailment_cost,
    }
    if unproven > 0:
        costs["unproven"] = search.upper_bound - sum(costs.values())
    lines = grid.lines[uncertainty.branches]
    line_columns = {
        "hardened": hardened,
        "hardening_cost": np.where(uncertainty.hardenable, uncertainty.hardening_cost, np.nan),
        "peak_probability": arguments["failure_probability"][lines].astype(float).max().to_numpy(),
    }
    hourly = line_probabilities(grid, arguments["failure_probability"], "failure_probability")
    expected_out = outage_of(hourly, repair_durations(grid, arguments["repair_hours"], data.hours)).sum(
        axis=1
    )
    cautions = outage_cautions(expected_out.max(), int(arguments["max_outages"]), "max_outages")
    return HardeningPlan(
        **search.plan_fields(
            grid.fingerprint,
            arguments,
            [
                *cautions,
                *grid.notes,
                *any_unit_notes(grid),
                *_notes(data, search),
                *plan_shedding_notes(grid, states),
            ],
        ),
        costs=without_noise(pd.Series(costs, name="cost", dtype=float)),
        states=states,
        hardened=lines[hardened],
        lines=pd.DataFrame(line_columns, lines),
        **tables,
        worst_history=_history_table(data, history),
        worst_hours=worst_hours,
        line_names=dict(grid.line_names),
    )


def worst_hours_table(
    states: States,
    output_mw: pd.DataFrame,
    reserve_mw: pd.DataFrame,
    shed_price: np.ndarray,
    curtailment_cost: float,
) -> pd.DataFrame:
    """`HardeningPlan.worst_hours` from a plan's other tables, and the price of shedding each of `grid.loads`."""
    delivered, demand = states.output_mw.loc[WORST], states.demand_mw.loc[WORST]
    curtailed = output_mw - reserve_mw - delivered
    curtailed = curtailed.where(curtailed > _NOISE_MW, 0.0)
    called = delivered + curtailed - output_mw
    scheduled_share = (states.shed_mw.loc[INTACT] / states.demand_mw.loc[INTACT]).fillna(0.0)
    shed = states.shed_mw.loc[WORST] - scheduled_share * demand
    shed = shed.where((shed.abs() > _NOISE_MW) & (demand > 0), 0.0)
    columns = {
        "reserve_up_mw": called[called > _NEGLIGIBLE_MW].sum(axis=1),
        "reserve_down_mw": -called[called < -_NEGLIGIBLE_MW].sum(axis=1),
        "shed_mw": shed.sum(axis=1).clip(lower=0),
        "curtailed_mw": curtailed.sum(axis=1),
        "cost": shed @ shed_price + curtailed.sum(axis=1) * curtailment_cost,
    }
    table = without_noise(pd.DataFrame(columns, output_mw.index, dtype=float))
    table.insert(0, "lines_out", states.lines_out.loc[WORST].sum(axis=1).astype(int))
    return table


def _without_rounding(response: Response, negligible_cost: float) -> Response:
    spilled_mw = np.minimum(response.shed_mw, 0.0)
    lost_mw = (response.output_mw - response.delivered_mw).sum() + (response.shed_mw - spilled_mw).sum()
    if lost_mw < _ROUNDING_MW and response.cost < negligible_cost:
        return response._replace(cost=0.0, delivered_mw=response.output_mw, shed_mw=spilled_mw)
    return response


def _history_table(data: HardeningData, history: History) -> pd.DataFrame:
    line, hour = np.array(history, int).reshape(-1, 2).T
    repaired = np.minimum(hour + data.uncertainty.repair_h[line], data.hours)
    labels = data.grid.lines[data.uncertainty.branches[line]]
    table = pd.DataFrame({"fails_hour": hour, "repaired_hour": repaired}, labels)
    return table.sort_values("fails_hour", kind="stable")


def _notes(data: HardeningData, search: Search[HardeningDecision]) -> list[str]:
    uncertainty, best, notes = data.uncertainty, search.require_incumbent(), []
    if not len(uncertainty):
        notes.append("No line's probability of failing in one hour reaches the threshold, so none can fail.")
    notes += schedule_notes(data, best.schedule)
    if not search.proven and worst_history.too_many(uncertainty, len(uncertainty), uncertainty.max_outages):
        notes.append(
            f"Some plans leave more than {worst_history.MAX_STATES:,} combinations of an hour and a set of lines "
            "out, too many to price, which can keep the gap open. Lower max_outages or raise threshold."
        )
    if best.unproven > 0:
        notes.append(
            "The history shown is the worst found. The cost part 'unproven' covers any that is worse."
        )
    return notes
