"""What `plan_expansion` returns, and how it is made from the incumbent."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...grid.arguments import line_probabilities
from ...inputs.remarks import some
from ...operation.bottlenecks import plan_shedding_notes
from ...operation.contingency.sets import Outages
from ...operation.islands import any_unit_notes
from ...operation.nearest import nearest_own
from ...operation.plan import Plan
from ...operation.states import INTACT, State, States
from ...solver import Deadline
from ..candidates import add_lines
from ..cautions import cautions_in, outage_cautions
from ..search import Search
from .design import Design
from .evaluation import SheddingEvaluator

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# A complete distribution has about one contingency for each period and line at risk, most of them very unlikely.
_MOST_STATE_CELLS = 5_000_000  # 40 MB of states
_MOST_WORK = 10_000_000  # contingencies times nodes to evaluate: 5,000 contingencies on 2,000 buses
_NEGLIGIBLE_WORK = 10_000  # in a period: so little is evaluated even after the time limit
_BATCH = 200  # contingencies between looks at the clock
_TIME_SHARE = 1 / 3  # of the time left; the states and tables need the rest


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ExpansionPlan(Plan):
    """The lines to build, and the worst distribution of outages that was found against them.

    Attributes
    ----------
    new_lines : DataFrame
        The built lines by their label in the planned net: columns of `net.line`, `cost` and `candidate`.
    candidates : DataFrame
        All candidates by their own index, with `cost` and `built`.
    distribution : DataFrame
        By (scenario, hour): `probability`, `shed_mw`, and tuples of labels in `lines_out` and `lines_opened`.
        On a large grid, `shed_mw` is NaN for unlikely contingencies that were not evaluated.
    periods : DataFrame
        By first hour: `duration_h`, `demand_mw`, `expected_shed_mw`, `served_share` and `shedding_cost`.
    lower_probability, upper_probability : DataFrame
        Periods by lines, built ones included: the band of the probability of being out.
    max_outages : int
        The most lines out at once.
    storms_per_year : float
        The factor on the cost of one storm's shedding.
    objective, lower_bound : float
        The yearly cost that this plan cannot exceed, and the cost that no plan can go below.
    status : str
        "optimal" if those bounds meet to the gap asked for; else "time_limit", "interrupted", "feasible" or "repaired".
    costs : Series
        The objective by part: "investment"; "shedding", the expected cost under `distribution`; and
        "unproven_shedding", the most by which another distribution could be worse.
    bounds : DataFrame
        By iteration: `lower_bound`, `upper_bound` and `seconds`. The default method adds `estimate`, the
        incumbent's cost under the worst distribution found.
    states : States
        A scenario for each contingency, at the first hour of each period in which it can occur, weighted by its
        probability there. "intact" comes first and is in every period, with weight 0 if it never occurs. On a large
        grid, the contingencies that matter least have none.
    settings : dict
        The keyword arguments with which `plan_expansion` makes this plan again.
    notes : tuple of str
        What was assumed, such as a limit on dual values.
    provenance : Provenance
        The net and the versions that the plan was made with.
    """

    new_lines: pd.DataFrame
    candidates: pd.DataFrame
    distribution: pd.DataFrame
    periods: pd.DataFrame
    lower_probability: pd.DataFrame
    upper_probability: pd.DataFrame
    max_outages: int
    storms_per_year: float

    @property
    def built(self) -> list[Hashable]:
        """Index labels of the candidates to build."""
        return self.new_lines["candidate"].tolist()

    @property
    def investment(self) -> float:
        """The cost of the lines to build."""
        return float(self.costs["investment"])

    @property
    def expected_shed_mwh(self) -> float:
        """The expected energy not served (EENS) in one storm, under `distribution`."""
        return float(self.periods.expected_shed_mw @ self.periods.duration_h)

    def planned_net(self, net: pandapowerNet) -> pandapowerNet:
        """A copy of the net with the new lines built.

        Parameters
        ----------
        net : pandapowerNet
            The net that was planned. It is not changed.

        Returns
        -------
        pandapowerNet
            Its new lines have the labels of `new_lines`.
        """
        return add_lines(super().planned_net(net), self.new_lines)

    def summary(self) -> str:
        """What is built, what is still shed and how well the cost is proven, in a few lines."""
        lines = self.new_lines
        rows = [
            f"Build {len(lines)} of {len(self.candidates)} candidate lines for {self.investment:,.2f}.",
            f"Worst expected shedding found, with up to {self.max_outages} lines out: "
            f"{self.expected_shed_mwh:,.2f} MWh a storm, costing {self.costs['shedding']:,.2f} a year.",
            self.verdict(),
        ]
        if len(lines):
            named = [
                f"candidate {row.candidate} from bus {row.from_bus} to bus {row.to_bus}"
                for row in lines.itertuples()
            ]
            rows.insert(1, f"Namely {some(named, 12)}.")
        if self.status != "optimal":
            known = self.objective - self.costs["unproven_shedding"]
            rows.append(
                f"Under the worst distribution found the cost is {known:,.2f}; the rest is not ruled out."
            )
        return "\n".join([*cautions_in(self.notes), *rows])


def make_plan(search: Search[Design], net_fingerprint: str, estimates: list[float]) -> ExpansionPlan:
    """`estimates` has the incumbent's `estimate` after each iteration, if the method keeps them."""
    design = search.require_incumbent()
    data, bands = design.data, design.data.bands
    complete = _CompleteDistribution(design, search.deadline.share(_TIME_SHARE))
    shedding_cost = data.weights * complete.expected_mw
    known = design.investment + float(shedding_cost.sum())
    search.raise_upper_bound(known)
    fields = search.plan_fields(
        net_fingerprint, data.arguments, data.grid.notes + any_unit_notes(data.grid) + _notes(design)
    )
    objective, bounds = fields["objective"], fields["bounds"]
    # Until a design has an upper bound of its own, a blackout throughout is the only one.
    blackout = float(data.weights @ [data.blackout_mw(period.load_level) for period in data.periods])
    bounds["upper_bound"] = bounds.upper_bound.clip(objective, max(blackout, objective))
    if estimates:
        bounds["estimate"] = [*estimates, known][: len(bounds)]
    states, distribution = complete.tables()
    fields["notes"] += plan_shedding_notes(design.built_grid.grid, states)
    hours = pd.Index(bands.hour, name="hour")
    share_of_period = bands.duration_h / np.bincount(data.period_of_row, bands.duration_h)[data.period_of_row]
    labels = design.built_grid.grid.lines
    lines = design.built_grid.branches[: len(labels)]
    costs = {
        "investment": design.investment,
        "shedding": known - design.investment,
        "unproven_shedding": objective - known,
    }
    return ExpansionPlan(
        **fields,
        costs=pd.Series(costs, name="cost"),
        states=states,
        new_lines=data.new_lines[design.built],
        candidates=data.arguments["candidates"].assign(built=design.built),
        distribution=distribution,
        periods=period_table(
            distribution,
            pd.Series(bands.duration_h, hours),
            pd.Series(np.maximum(bands.demand_mw, 0).sum(axis=1), hours),
            pd.Series(shedding_cost[data.period_of_row] * share_of_period, hours),
        ),
        lower_probability=pd.DataFrame(bands.lower[:, lines], hours, labels),
        upper_probability=pd.DataFrame(bands.upper[:, lines], hours, labels),
        max_outages=data.max_outages,
        storms_per_year=data.arguments["storms_per_year"],
    )


def period_table(
    distribution: pd.DataFrame, duration_h: pd.Series, demand_mw: pd.Series, shedding_cost: pd.Series
) -> pd.DataFrame:
    """A plan's `periods`, from its `distribution` and three Series by first hour."""
    shed_mw = (distribution.probability * distribution.shed_mw).groupby("hour").sum()
    columns = {
        "duration_h": duration_h,
        "demand_mw": demand_mw,
        "expected_shed_mw": shed_mw,
        "served_share": 1 - shed_mw / demand_mw.where(demand_mw > 0, 1),
        "shedding_cost": shedding_cost,
    }
    return pd.DataFrame(columns, duration_h.index)


def _notes(design: Design) -> tuple[str, ...]:
    data, arguments = design.data, design.data.arguments
    notes: list[str] = []
    storm = arguments["outage_probability"] if arguments["band"] is None else arguments["band"]
    if storm is not None:  # as given, since averaging over periods hides the peak
        sides = storm if isinstance(storm, tuple) else (storm,)
        out = np.mean([line_probabilities(data.grid, side, "band").sum(axis=1) for side in sides], axis=0)
        limit = "criterion" if arguments["criterion"] == "intact" else "max_outages"
        notes += outage_cautions(out.max(), data.max_outages, limit)
    if design.dual_limit is not None:
        notes.append(
            "There are too many outage sets to look at them all, so the objective is an upper bound only if no "
            f"dual value need exceed {design.dual_limit * data.top_voll:,.0f} per MWh. That held for "
            "the outages that were looked at."
        )
    if arguments["max_periods"] is not None:
        notes.append(f"Probabilities and demands are averaged over {len(data.bands.hour)} periods.")
    if arguments["candidate_probability"] is None and arguments["criterion"] != "intact":
        notes.append("New lines never fail.")
    return tuple(notes)


class _CompleteDistribution:
    """A design's worst distributions, completed, and evaluated as far as time and size allow."""

    def __init__(self, design: Design, deadline: Deadline):
        data = design.data
        self._design = design
        by_level = [SheddingEvaluator(design, level) for level in range(len(data.demands_mw))]
        self._evaluators = [by_level[period.load_level] for period in design.periods]
        self._probability = [
            worst.completed(period, data.max_outages)
            for worst, period in zip(design.worst, design.periods, strict=True)
        ]
        self._evaluate_likeliest(deadline)
        self.expected_mw = np.array(
            [
                sum(share * evaluator.shedding.get(out, 0.0) for out, share in probability.items())
                for evaluator, probability in zip(self._evaluators, self._probability, strict=True)
            ]
        )

    def tables(self) -> tuple[States, pd.DataFrame]:
        """The plan's `states` and `distribution`."""
        data = self._design.data
        grid = self._design.built_grid.grid
        label = data.grid.branches.label.tolist()
        has_one_voll = (data.shed_price == grid.loads.consumes).all()  # then a weighted MW is a MW
        most_states = _MOST_STATE_CELLS // (
            len(grid.branches) + 2 * len(grid.loads) + 4 * len(grid.units) + 1
        )
        state_of = cache(SheddingEvaluator.state)
        states: list[State] = []
        records = []
        for scenario, row, out in self._scenarios():
            evaluator = self._evaluators[data.period_of_row[row]]
            probability = self._probability[data.period_of_row[row]].get(out, 0.0)
            hour = int(data.bands.hour[row])
            shed_mw = evaluator.shedding.get(out, np.nan)
            is_kept = not out or len(states) < most_states
            if out in evaluator.shedding and (is_kept or not has_one_voll):
                state = state_of(evaluator, out)
                shed_mw = float(np.maximum(state.shed_mw, 0).sum())
                if is_kept:
                    states.append(replace(state, scenario=scenario, hour=hour, weight=probability))
            if probability:
                lines_out = tuple(label[line] for line in out)
                lines_opened = tuple(label[line] for line in evaluator.opened.get(out, ()))
                records.append((scenario, hour, probability, round(shed_mw, 9), lines_out, lines_opened))
        columns = ["scenario", "hour", "probability", "shed_mw", "lines_out", "lines_opened"]
        distribution = pd.DataFrame(records, columns=columns).set_index(["scenario", "hour"])
        return States.collect(grid, nearest_own(grid, states)), distribution

    def _evaluate_likeliest(self, deadline: Deadline) -> None:
        nodes = self._design.data.grid.node_count
        most = _MOST_WORK // nodes // len(self._probability)
        likeliest = [sorted(own, key=own.__getitem__, reverse=True)[:most] for own in self._probability]
        for first in range(0, max(map(len, likeliest)), _BATCH):
            for evaluator, contingencies in zip(self._evaluators, likeliest, strict=True):
                if deadline.expired and nodes * len(contingencies) > _NEGLIGIBLE_WORK:
                    return
                evaluator.evaluate(contingencies[first : first + _BATCH])

    def _scenarios(self) -> list[tuple[str, int, Outages]]:
        """The name, row of the bands and contingency of each state: the intact grid, then by expected shedding."""
        data = self._design.data
        importance: dict[Outages, tuple[float, float]] = {(): (np.inf, 0.0)}
        rows: dict[Outages, list[int]] = {(): list(range(len(data.period_of_row)))}
        for row, period in enumerate(data.period_of_row):
            hours = int(data.bands.duration_h[row])
            shedding = self._evaluators[period].shedding
            for out, share in self._probability[period].items():
                if out:
                    energy, probability = importance.get(out, (0.0, 0.0))
                    importance[out] = (energy + share * hours * shedding.get(out, 0.0), probability + share)
                    rows.setdefault(out, []).append(row)
        ranked = sorted(importance, key=importance.__getitem__, reverse=True)
        return [
            (f"outage {rank}" if out else INTACT, row, out)
            for rank, out in enumerate(ranked)
            for row in rows[out]
        ]
