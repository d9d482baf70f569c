"""Transmission expansion against storms whose outage probabilities are uncertain.

`model` is the formulation, `reference` the paper's Benders decomposition, and `fast` the default method.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Literal

from ...errors import InputError
from ...grid.arguments import DEFAULT_VOLL
from ...grid.fingerprint import fingerprint
from ...grid.types import HourlyTable, LoadScale, PerElement, SolverName, TaskExecutor
from ...hazard.exposure import Exposure
from ...inputs import TableSource
from ..candidates import candidate_net, double_corridors
from ..search import DEFAULT_GAP, Search, SolveOptions
from .bands import DEFAULT_UNCERTAINTY
from .data import read_expansion
from .design import Design
from .fast import NestedGeneration
from .reference import solve_by_benders
from .result import ExpansionPlan, make_plan, period_table

if TYPE_CHECKING:
    from pandapower import pandapowerNet

__all__ = ["ExpansionPlan", "candidate_net", "double_corridors", "period_table", "plan_expansion"]


def plan_expansion(
    net: pandapowerNet,
    candidates: TableSource,
    outage_probability: HourlyTable | Exposure | None = None,
    load_scale: LoadScale = 1.0,
    max_outages: int | None = None,
    uncertainty: float = DEFAULT_UNCERTAINTY,
    max_switched: int = 0,
    voll: PerElement = DEFAULT_VOLL,
    budget: float | None = None,
    *,
    band: tuple[HourlyTable, HourlyTable] | None = None,
    candidate_probability: HourlyTable | tuple[HourlyTable, HourlyTable] | Exposure | None = None,
    repair_hours: PerElement | None = None,
    period_hours: int | Sequence[int] = 1,
    max_periods: int | None = None,
    storms_per_year: float | None = None,
    criterion: Literal["expected", "worst_case", "intact"] = "expected",
    build: Iterable[Hashable] | None = None,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    solver: SolverName = "highs",
    method: Literal["nested", "benders"] = "nested",
    dual_limit: float | None = None,
    progress: bool = False,
    executor: TaskExecutor | None = None,
) -> ExpansionPlan:
    """Choose the new lines for which investment plus the worst expected cost of shedding is least.

    The model is distributionally robust: the worst is taken over all distributions of up to `max_outages` lines
    out in which each line's probability of being out lies in its band.

    Parameters
    ----------
    net : pandapowerNet
        The net. It is not changed.
    candidates : DataFrame, list of dicts or path
        A row for each line that could be built: `from_bus`, `to_bus`, `length_km`, a yearly `cost`, and either
        `std_type` or `x_ohm_per_km` and `max_i_ka`. `double_corridors` makes such a table.
    outage_probability : DataFrame, mapping or Exposure, optional
        Periods by lines, by label or name: the probability of being out. A line without a column never fails.
        The criterion "expected" needs this or `band`.
    load_scale : float, sequence or DataFrame, default 1
        A factor on `net.load`: one number, one for each period, or a table of periods by loads.
    max_outages : int, optional
        The most lines out at once. By default the sum of the upper probabilities, rounded up, and at least 2.
    uncertainty : float, default 0.15
        The band is a probability times 1 ± this. It applies to the criterion "expected", and not to a pair of tables.
    max_switched : int, default 0
        The most existing lines that may be opened once the outages are seen.
    voll : float, sequence or mapping, default 10,000
        The value of lost load per MWh: one number, or one for each load.
    budget : float, optional
        The most to invest.
    band : pair of DataFrames, optional
        Lower and upper probabilities, in place of `outage_probability` and `uncertainty`.
    candidate_probability : DataFrame, mapping, pair of them or Exposure, optional
        Periods by candidates, by label or name, or the `Exposure` of `candidate_net`. By default new lines never fail.
    repair_hours : int, sequence or mapping, optional
        How long a failed line stays out; by default to the end. It applies to an `Exposure` only.
    period_hours : int or sequence of int, default 1
        The length of each row of the tables.
    max_periods : int, optional
        Average neighbouring rows into at most this many periods.
    storms_per_year : float, optional
        Multiplies the cost of shedding. By default that of a catalogue's `Exposure`, or 1.
    criterion : {"expected", "worst_case", "intact"}, default "expected"
        "worst_case" is the attacker-defender model, in which the worst contingency is certain. "intact" plans
        without outages.
    build : iterable, optional
        Labels or names of candidates. These are evaluated, and nothing is chosen.
    gap : float, default 0.001
        The relative gap between the bounds at which a plan counts as optimal.
    time_limit_s : float, optional
        At this limit, as at Ctrl-C, the best plan so far is returned with its bounds.
    solver : {"highs", "scip"}, default "highs"
        The MIP solver.
    method : {"nested", "benders"}, default "nested"
        Nested column-and-constraint generation, or the paper's Benders decomposition, which allows no switching.
    dual_limit : float, optional
        The highest dual value per MWh to assume, where there are too many contingencies to enumerate.
    progress : bool, default False
        Show a progress bar.
    executor : Executor or Dask client, optional
        Runs the search for the worst contingencies. By default local processes do, where they pay.

    Returns
    -------
    ExpansionPlan
        The lines to build, the worst distribution found against them, and bounds on the cost.

    Raises
    ------
    InputError
        If an argument is wrong, or does not apply together with the others.
    InfeasibleError
        If the lower probabilities of a period add up to more than `max_outages`, so that no distribution exists.
    """
    options = SolveOptions.checked(
        gap=gap,
        time_limit_s=time_limit_s,
        solver=solver,
        method=method,
        progress=progress,
        executor=executor,
        methods=("nested", "benders"),
    )
    search: Search[Design] = Search("expansion", options)
    data = read_expansion(
        net,
        candidates=candidates,
        outage_probability=outage_probability,
        load_scale=load_scale,
        max_outages=max_outages,
        uncertainty=uncertainty,
        max_switched=max_switched,
        voll=voll,
        budget=budget,
        band=band,
        candidate_probability=candidate_probability,
        repair_hours=repair_hours,
        period_hours=period_hours,
        max_periods=max_periods,
        storms_per_year=storms_per_year,
        criterion=criterion,
        build=build,
        dual_limit=dual_limit,
    )
    if method == "benders" and max_switched:
        raise InputError("method 'benders' has no valid cuts with switching. Use method='nested'.")
    estimates: list[float] = []
    with search:
        if method == "benders":
            solve_by_benders(data, search)
        else:
            NestedGeneration(data, search, estimates).run()
    return make_plan(search, fingerprint(net), estimates)
