"""The security region, and the questions that can be put to it."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property
from typing import get_args

import numpy as np
import pandas as pd
import shapely

from ...errors import InputError, ResilienceWarning
from ...grid.arguments import choice
from ...grid.types import TaskExecutor
from ...operation.plan import relative_gap
from ...result import Provenance
from ...solver import Deadline
from ..search import DEFAULT_GAP, Search, SolveOptions
from . import reference
from .data import SECURE_MWH, SecurityData
from .dispatches import DispatchReader, GivenDispatch, UnitGroup, as_series, breaches, ramp_start
from .fast.evaluation import ride_out, worst_totals_mwh
from .fast.recommend import recommend
from .fast.shape import RegionShape
from .fast.subproblem import StateOptima, solve_states
from .model import Goal
from .policy import HourlyDispatch, Policy
from .result import Obstacles, Projection, ScenarioSet, SecureDispatch, SecurityCheck, UnitRanges, listed
from .tables import ride_through_fields
from .ties import nearest_policy

_SEARCH_SHARE = 0.9  # of a time limit; the rest is for the plan's tables
_COST_NAMES = {"cheapest": "energy", "nearest": "MW moved", "deepest": "percent of full margin lacking"}


def checked_options(
    method: str,
    solver: str,
    executor: TaskExecutor | None,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    progress: bool = False,
) -> SolveOptions:
    options = SolveOptions.checked(
        gap=gap,
        time_limit_s=time_limit_s,
        solver=solver,
        method=method,
        progress=progress,
        executor=executor,
        methods=("generation", "extensive", "kkt"),
    )
    if solver != "highs" and method != "kkt":
        raise InputError(
            f'solver applies to the method "kkt" of security_region. "{method}" solves LPs only.'
        )
    return options


class SecurityRegion:
    """Made by `security_region`. It solves only what a question needs, and keeps what later questions can use.

    A unit is named as ("gen", 3) or "sgen 3", or by the label or name of a gen alone.

    Attributes
    ----------
    scenarios : ScenarioSet
        The distinct scenarios, with their probabilities.
    recourse : str
        "per_scenario", "tree" or "shared".
    notes : tuple of str
        Assumptions that the answers rest on.
    """

    def __init__(self, data: SecurityData, reader: DispatchReader, options: SolveOptions):
        self._data = data
        self._reader = reader
        self._options = options
        self.scenarios: ScenarioSet = data.arguments["scenarios"]
        self.recourse = data.recourse
        self.notes = (*data.notes, *([reference.KKT_NOTE] if options.method == "kkt" else []))
        self._provenance = Provenance(
            net_fingerprint=data.grid.fingerprint, seed=self.scenarios.provenance.seed
        )
        self._today = reader.read(None)[0]
        self._optima: StateOptima | None = None

    def __repr__(self) -> str:
        return f"Security region with {self.recourse} recourse. {self.scenarios.summary()}"

    @property
    def covered_probability(self) -> float:
        """The probability that the storm does exactly what one of the scenarios says. NaN for a plain list."""
        return self.scenarios.covered_probability

    @property
    def empty(self) -> bool:
        """Whether no dispatch is secure."""
        return self._shape.empty

    def worst_shed_mwh(self, dispatch: GivenDispatch | None = None) -> float:
        """The least shedding of the worst scenario.

        It warns if the dispatch is outside the region for a reason that this figure does not show.

        Parameters
        ----------
        dispatch : mapping, sequence or plan, optional
            As for `check`.
        """
        start = self._reader.read(dispatch)[0]
        shed, surplus = self._worst_totals_mwh(start, self._options.method)
        reasons = _explain_breaches(breaches(self._data, start))
        if surplus > SECURE_MWH:
            reasons += (f"A scenario leaves {surplus:,.2f} MWh of generation with nowhere to go.",)
        if reasons:
            text = " ".join(
                ["The dispatch is outside the region, whatever it sheds.", *reasons, "See check()."]
            )
            warnings.warn(text, ResilienceWarning, stacklevel=2)
        return round(float(shed), 7)

    def contains(self, dispatch: GivenDispatch | None = None) -> bool:
        """Whether a dispatch keeps the limits of hour 0 and rides out every scenario.

        Parameters
        ----------
        dispatch : mapping, sequence or plan, optional
            As for `check`.
        """
        start = self._reader.read(dispatch)[0]
        if len(breaches(self._data, start)):
            return False
        return bool(self._worst_totals_mwh(start, "generation").max() <= SECURE_MWH)

    def check(self, dispatch: GivenDispatch | None = None) -> SecurityCheck:
        """Whether a dispatch is inside, with the shedding, the limits that bind and the flows of each scenario.

        Parameters
        ----------
        dispatch : mapping, sequence or plan, optional
            MW by unit, a value for each row of `net.gen`, or a plan. Units and DC lines that are not named keep
            the net's own set points, and the slack takes the imbalance.
        """
        data = self._data
        start, notes = self._reader.read(dispatch)
        broken = breaches(data, start)
        policy = ride_out(data, self._state_optima(), ramp_start(data, start), self._options.executor)
        fields = ride_through_fields(data, replace(policy, start=start))
        fields["secure"] &= broken.empty
        fields["explanation"] = (*_explain_breaches(broken), *fields["explanation"])
        return SecurityCheck(
            provenance=self._provenance, notes=(*self.notes, *notes), breaches=broken, **fields
        )

    def project(self, x: UnitGroup, y: UnitGroup) -> Projection:
        """The exact projection of the region on two axes.

        Parameters
        ----------
        x, y : unit or list of units
            Each axis is the output of one unit, or the total output of several.
        """
        units = self._data.grid.units
        groups = [self._reader.group(x, "x"), self._reader.group(y, "y")]
        axes = np.array([np.isin(np.arange(len(units)), group) for group in groups], float)
        polygon = shapely.Polygon() if self.empty else self._shape.project(axes)
        x_label, y_label = (f"{listed(map(units.name, group), 3)} (MW)" for group in groups)
        return Projection(
            provenance=self._provenance,
            notes=self.notes,
            polygon=polygon,
            x_label=x_label,
            y_label=y_label,
            today_mw=tuple((axes @ self._today.output_mw).tolist()),
            vertices=pd.DataFrame(
                shapely.get_coordinates(polygon), columns=["x_mw", "y_mw"]
            ).drop_duplicates(),
            obstacles=self.obstacles() if self.empty else None,
        )

    def unit_ranges(self, units: UnitGroup | None = None) -> UnitRanges:
        """The lowest and highest secure output of each unit.

        Parameters
        ----------
        units : unit or list of units, optional
            By default all.
        """
        every = self._data.grid.units
        rows = list(range(len(every))) if units is None else self._reader.group(units, "units")
        table = pd.DataFrame(np.nan, every.index[rows], ["secure_min_mw", "secure_max_mw"])
        if not self.empty:
            axes = np.eye(len(every))[rows]
            table[:] = np.round(
                [[self._shape.farthest(sign * axis) @ axis for sign in (-1, 1)] for axis in axes], 7
            )
        table = table.assign(
            today_mw=self._today.output_mw[rows], min_mw=every.min_mw[rows], max_mw=every.max_mw[rows]
        )
        obstacles = self.obstacles() if self.empty else None
        return UnitRanges(provenance=self._provenance, notes=self.notes, table=table, obstacles=obstacles)

    def obstacles(self) -> Obstacles:
        """The scenarios that empty the region."""
        return self._obstacles

    def recommend(
        self,
        goal: Goal = "cheapest",
        *,
        gap: float = DEFAULT_GAP,
        time_limit_s: float | None = None,
        progress: bool = False,
    ) -> SecureDispatch:
        """The best secure dispatch or, if none is secure, one whose worst scenario sheds least.

        Parameters
        ----------
        goal : {"cheapest", "nearest", "deepest"}
            The least energy cost in hour 0, the least distance from the net's own dispatch, or the widest margin.
        gap : float
            Stop once the bounds are this close, as a share of the objective.
        time_limit_s : float, optional
            The best plan so far is then returned, with true bounds.
        progress : bool
            Show the bounds as they close.
        """
        # "kkt" chooses no dispatch.
        method = "extensive" if self._options.method == "extensive" else "generation"
        options = checked_options(method, "highs", self._options.executor, gap, time_limit_s, progress)
        return self._recommend(goal, options, Deadline(options.time_limit_s))

    def _recommend(self, goal: str, options: SolveOptions, deadline: Deadline) -> SecureDispatch:
        choice(goal, "goal", get_args(Goal))
        data, today_mw = self._data, self._today.output_mw
        least: Search[Policy] = Search("least shedding", options, deadline.share_of_limit(_SEARCH_SHARE))
        best: Search[Policy] = Search(f"{goal} dispatch", options, least.deadline)
        if options.method == "extensive":
            notes = reference.recommend_by_lp(data, goal, today_mw, least, best)
        else:
            notes = recommend(data, goal, today_mw, least, best, self._state_optima)
        policy = nearest_policy(data, best.require_incumbent(), goal)
        fields = ride_through_fields(data, policy)
        origin = data.grid.fingerprint, data.arguments | {"goal": goal}
        if fields["secure"]:
            common = best.plan_fields(*origin, data.notes, self._provenance.seed)
            costs = {_COST_NAMES[goal]: best.upper_bound}
        else:
            loss = policy.loss + policy.start.shed_mwh
            least.offer(loss, policy)
            common = least.plan_fields(*origin, (*data.notes, *notes), self._provenance.seed)
            common["objective"] = loss  # breaking ties may have raised it, within the solver's tolerance
            costs = {"shed MWh": loss - policy.penalty}
            if policy.penalty:
                costs["surplus penalty"] = policy.penalty
        return SecureDispatch(
            **common,
            **fields,
            costs=pd.Series(costs, name="cost"),
            goal=goal,
            goal_gap=relative_gap(best.lower_bound, best.upper_bound),
            energy_cost=policy.goal_value(data, "cheapest", today_mw),
            today_mw=as_series(data.grid, self._today),
            margin_mw=pd.Series(policy.margin_mw, data.grid.units.index, float, "margin_mw"),
        )

    def _state_optima(self, search: Search | None = None) -> StateOptima:
        if self._optima is None:
            self._optima = solve_states(
                self._data, ramp_start(self._data, self._today), search or Search("states", self._options)
            )
        return self._optima

    @cached_property
    def _shape(self) -> RegionShape:
        return RegionShape(self._data, self._state_optima(), self._today.output_mw)

    @cached_property
    def _obstacles(self) -> Obstacles:
        names = self.scenarios.table.index
        alone, together = self._shape.infeasible_scenarios(self._options.executor) if self.empty else ([], [])
        return Obstacles(
            provenance=self._provenance,
            notes=self.notes,
            hour_0_shed_mw=self._shape.hour_0_shed_mw,
            alone=tuple(names[alone]),
            together=tuple(names[together]),
        )

    def _worst_totals_mwh(self, start: HourlyDispatch, method: str) -> np.ndarray:
        """The most shedding and the most surplus of any scenario."""
        start = ramp_start(self._data, start)
        if method == "kkt":
            return reference.worst_by_kkt(self._data, start.output_mw, self._options.solver)
        if method == "extensive":
            return reference.worst_by_lp(self._data, start.output_mw)
        return worst_totals_mwh(self._data, self._state_optima(), start, self._options.executor)


def _explain_breaches(broken: pd.DataFrame) -> tuple[str, ...]:
    named = [
        f"{element} {label} is at {value:,.2f} MW against {limit_mw:,.2f} MW ({limit})"
        for element, label, limit, limit_mw, value in broken.itertuples(index=False)
    ]
    return (f"It breaks limits in hour 0: {listed(named, 3)}.",) if named else ()
