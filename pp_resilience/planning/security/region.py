"""The security region, and the questions that can be put to it."""

import copy
import warnings
from concurrent.futures import Executor
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ...errors import InputError, ResilienceWarning, SolverError
from ...grid import Grid, read_grid
from ...grid.arguments import choice, demand_mw, number
from ...result import Provenance
from ...solver import check_solver
from ..search import DEFAULT_GAP, Search
from . import kkt
from .block import Hour
from .describe import describe
from .dispatches import Dispatches, as_series, breaches, ramp_start
from .generation import exact_search, find_floors, ride_out, solve_apart, totals_mwh, worst_totals_mwh
from .goals import GOALS
from .hours import Floors
from .recommend import Searches, recommend
from .results import Obstacles, Projection, SecureDispatch, SecurityCheck, UnitRanges, listed
from .scenarios import read_scenarios
from .shape import Shape
from .study import RECOURSES, SECURE_MWH, Study

METHODS = ("generation", "kkt")


def security_region(
    net: Any,
    scenarios: Any,
    recourse: str = "per_scenario",
    *,
    load_scale: Any = 1.0,
    ramp_percent_per_min: float | None = None,
    samples: int | None = None,
    seed: int = 0,
    max_failures: int | None = None,
    repair_hours: Any = None,
    method: str = "generation",
    solver: str = "highs",
    executor: Executor | None = None,
) -> "SecurityRegion":
    """The dispatches at hour 0 from which every scenario can be ridden out within all limits, without shedding.

    scenarios: a list or dict of scenarios, each listing the lines out in hours 1, 2 and so on; a table or file
        with columns scenario, hour and line; or an exposure or a table of failure probabilities, from which
        `samples` (200) are drawn with `seed`, or all with up to `max_failures` failures are enumerated.
    recourse: later dispatch knows the whole scenario ("per_scenario"), its past ("tree") or nothing ("shared").
    load_scale: a number, or a value or row of loads for hour 0 and each later hour.
    ramp_percent_per_min: for units without `ramp_mw_per_min`, their ramp as a percentage of their maximum.
    method, solver: "kkt" makes `worst_shed_mwh` solve the MILP of Wang et al., with that solver.
    """
    choice(recourse, "recourse", RECOURSES)
    check_solver(solver)
    if choice(method, "method", METHODS) == "kkt" and recourse != "per_scenario":
        raise InputError('The method "kkt" solves each scenario apart. Use it with recourse="per_scenario".')
    grid = read_grid(net)
    chosen = read_scenarios(
        net, grid, scenarios, samples=samples, seed=seed, max_failures=max_failures, repair_hours=repair_hours
    )
    demand = demand_mw(grid, load_scale, chosen.hours + 1, what="load_scale, which starts with hour 0,")
    ramp_mw, notes = _ramps(grid, ramp_percent_per_min)
    settings = {
        "scenarios": chosen,
        "recourse": recourse,
        "load_scale": copy.deepcopy(load_scale),
        "ramp_percent_per_min": ramp_percent_per_min,
    }
    study = Study.of(grid, chosen, recourse, ramp_mw, demand)
    return SecurityRegion(study, Dispatches(net, study), settings, notes, method, solver, executor)


def plan_secure_dispatch(
    net: Any,
    scenarios: Any,
    recourse: str = "per_scenario",
    *,
    goal: str = "cheapest",
    load_scale: Any = 1.0,
    ramp_percent_per_min: float | None = None,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    progress: bool = False,
    executor: Executor | None = None,
) -> SecureDispatch:
    """`security_region(...).recommend(...)` in one call. It takes the `settings` of a recommended dispatch."""
    searches = Searches.start(choice(goal, "goal", GOALS), gap, time_limit_s, progress)
    region = security_region(
        net,
        scenarios,
        recourse,
        load_scale=load_scale,
        ramp_percent_per_min=ramp_percent_per_min,
        executor=executor,
    )
    return region._recommend(goal, searches, time_limit_s)


def _ramps(grid: Grid, percent_per_min: float | None) -> tuple[np.ndarray, list[str]]:
    units = grid.units
    if not len(units):
        raise InputError("The net has no ext_grid, gen or sgen in service, so there is nothing to dispatch.")
    ramp, notes = 60 * units.ramp_mw_per_min, []
    if percent_per_min is not None:
        size = np.maximum(np.abs(units.min_mw), np.abs(units.max_mw))
        lacking = np.isinf(ramp) & np.isfinite(size) & units.controllable
        ramp[lacking] = 0.6 * number(percent_per_min, "ramp_percent_per_min") * size[lacking]
        notes.append(
            f"{lacking.sum()} units are given a ramp of {percent_per_min:g}% of their maximum a minute."
        )
    stuck = np.flatnonzero((ramp == 0) & (units.min_mw < units.max_mw))
    if stuck.size:
        notes.append(
            f"The ramp is 0 for {stuck.size} of the units, first {units.name(stuck[0])}, so each holds its output of "
            "hour 0 throughout. If 0 stands for unknown, set ramp_mw_per_min to NaN."
        )
        warnings.warn(notes[-1], ResilienceWarning, stacklevel=3)
    if np.isinf(ramp).all():
        notes.append(
            "No unit has a ramp limit, so the dispatch at hour 0 does not affect later hours. "
            "Give ramp_mw_per_min or ramp_percent_per_min."
        )
    return ramp, notes


class SecurityRegion:
    """Made by `security_region`. It solves only what a question needs, and keeps what later questions can use.

    A unit is named as ("gen", 3) or "sgen 3", or by the label or name of a gen alone.
    """

    def __init__(
        self,
        study: Study,
        dispatches: Dispatches,
        settings: dict[str, Any],
        notes: list[str],
        method: str,
        solver: str,
        executor: Executor | None,
    ):
        self._study, self._dispatches, self._settings = study, dispatches, settings
        self._method, self._solver, self._executor = method, solver, executor
        self.scenarios, self.recourse = settings["scenarios"], study.recourse
        self.notes = (*study.grid.notes, *notes, *([kkt.NOTE] if method == "kkt" else []))
        self._provenance = Provenance(
            net_fingerprint=study.grid.fingerprint, seed=self.scenarios.provenance.seed
        )
        self._today = dispatches.read(None)[0]
        self._known_floors: Floors | None = None

    def __repr__(self) -> str:
        return f"Security region with {self.recourse} recourse. {self.scenarios.summary()}"

    @property
    def covered_probability(self) -> float:
        return self.scenarios.covered_probability

    @property
    def empty(self) -> bool:
        return self._shape.empty

    def worst_shed_mwh(self, dispatch: Any = None) -> float:
        """The least shedding of the worst scenario, from the net's own dispatch unless one is given.

        Warns if the dispatch is outside the region for a reason that this figure does not show.
        """
        shed, surplus, broken = self._worst(dispatch, self._method)
        if surplus > SECURE_MWH:
            broken += (f"A scenario leaves {surplus:,.2f} MWh of generation with nowhere to go.",)
        if broken:
            text = " ".join(
                ["The dispatch is outside the region, whatever it sheds.", *broken, "See check()."]
            )
            warnings.warn(text, ResilienceWarning, stacklevel=2)
        return shed

    def contains(self, dispatch: Any = None) -> bool:
        """Whether a dispatch keeps the limits of hour 0 and rides out every scenario."""
        if len(breaches(self._study, self._dispatches.read(dispatch)[0])):
            return False
        return max(self._worst(dispatch, "generation")[:2]) <= SECURE_MWH

    def check(self, dispatch: Any = None) -> SecurityCheck:
        """Whether a dispatch is inside, with the shedding, the limits that bind and the flows of each scenario."""
        study, floors = self._study, self._floors()
        hour, notes = self._dispatches.read(dispatch)
        broken, paths = (
            breaches(study, hour),
            ride_out(study, floors, ramp_start(study, hour), self._executor),
        )
        fields = describe(study, self.scenarios, floors.shed_mwh, hour, paths)
        fields["secure"] &= broken.empty
        fields["explanation"] = (*_explain_breaches(broken), *fields["explanation"])
        return SecurityCheck(
            provenance=self._provenance, notes=(*self.notes, *notes), breaches=broken, **fields
        )

    def project(self, x: Any, y: Any) -> Projection:
        """The exact projection on the outputs of two units, or on the total outputs of two lists of units."""
        units, groups = (
            self._study.grid.units,
            [self._dispatches.group(x, "x"), self._dispatches.group(y, "y")],
        )
        axes = np.array([np.isin(np.arange(len(units)), group) for group in groups], float)
        polygon = shapely.Polygon() if self.empty else self._shape.project(axes)
        corners = pd.DataFrame(shapely.get_coordinates(polygon), columns=["x_mw", "y_mw"]).drop_duplicates()
        x_label, y_label = (f"{listed(map(units.name, group), 3)} (MW)" for group in groups)
        today = (axes @ self._today.output_mw).tolist()
        return Projection(
            provenance=self._provenance,
            notes=self.notes,
            polygon=polygon,
            x_label=x_label,
            y_label=y_label,
            today_mw=(today[0], today[1]),
            vertices=corners,
            obstacles=self.obstacles() if self.empty else None,
        )

    def unit_ranges(self, units: Any = None) -> UnitRanges:
        """The lowest and highest secure output of each unit, or of the units named."""
        every = self._study.grid.units
        rows = list(range(len(every))) if units is None else self._dispatches.group(units, "units")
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
        goal: str = "cheapest",
        *,
        gap: float = DEFAULT_GAP,
        time_limit_s: float | None = None,
        progress: bool = False,
    ) -> SecureDispatch:
        """The secure dispatch that is "cheapest", "nearest" today's or "deepest"; if none is, one that sheds least."""
        searches = Searches.start(choice(goal, "goal", GOALS), gap, time_limit_s, progress)
        return self._recommend(goal, searches, time_limit_s)

    def _recommend(self, goal: str, searches: Searches, time_limit_s: float | None) -> SecureDispatch:
        study, today = self._study, self._today
        fields, notes = recommend(
            study, self.scenarios, goal, today.output_mw, searches, self._floors, self._executor
        )
        return SecureDispatch(
            provenance=self._provenance,
            notes=(*(note for note in self.notes if note != kkt.NOTE), *notes),
            settings=self._settings | {"goal": goal, "gap": searches.goal.gap, "time_limit_s": time_limit_s},
            today_mw=as_series(study.grid, today),
            **fields,
        )

    def _floors(self, search: Search | None = None) -> Floors:
        if self._known_floors is None:
            reference = ramp_start(self._study, self._today)
            self._known_floors = find_floors(
                self._study, reference, self._executor, search or exact_search("floors")
            )
        return self._known_floors

    @cached_property
    def _shape(self) -> Shape:
        return Shape(self._study, self._floors(), self._today.output_mw)

    @cached_property
    def _obstacles(self) -> Obstacles:
        names, shape = self.scenarios.table.index, self._shape
        alone, together = shape.culprits(self._executor) if shape.empty else ([], [])
        return Obstacles(
            provenance=self._provenance,
            notes=self.notes,
            hour_0_shed_mw=shape.first.shed_mw if shape.first.shed_mw > SECURE_MWH else 0.0,
            alone=tuple(names[alone]),
            together=tuple(names[together]),
        )

    def _worst(self, dispatch: Any, method: str) -> tuple[float, float, tuple[str, ...]]:
        """The most shedding and the most surplus of any scenario, and what the dispatch breaks at hour 0."""
        study, hour = self._study, self._dispatches.read(dispatch)[0]
        start = ramp_start(study, hour)
        if method == "kkt":
            shed, surplus = self._worst_by_kkt(start)
        else:
            shed, surplus = worst_totals_mwh(study, self._floors(), start, self._executor)
        return round(float(shed), 7), float(surplus), _explain_breaches(breaches(study, hour))

    def _worst_by_kkt(self, start: Hour) -> list[float]:
        """Big-M rows magnify the solver's tolerance, so each scenario that the MILP picks is solved again."""
        exact = []
        for measure, (scenario, claimed) in kkt.worst_scenarios(
            self._study, start.output_mw, self._solver
        ).items():
            (path,) = solve_apart(self._study, self._floors(), start, [scenario], None)
            exact.append(totals_mwh(path)[measure])
            if abs(exact[-1] - claimed) > 1e-2 + 1e-3 * exact[-1]:
                raise SolverError(
                    f"The KKT model gives {claimed:.6g} MWh where its scenario's LP gives {exact[-1]:.6g} MWh. "
                    "Use the default method, or the other solver."
                )
        return exact


def _explain_breaches(broken: pd.DataFrame) -> tuple[str, ...]:
    named = [
        f"{element} {label} is at {value:,.2f} MW against {limit_mw:,.2f} MW ({limit})"
        for element, label, limit, limit_mw, value in broken.itertuples(index=False)
    ]
    return (f"It breaks limits in hour 0: {listed(named, 3)}.",) if named else ()
