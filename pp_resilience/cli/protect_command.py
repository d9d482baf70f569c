"""The command that recommends an investment."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import pp_resilience as ppr

from .options import (
    LoadScale,
    OptionGroup,
    RepairHours,
    Restoring,
    SampledSolving,
    StormChoice,
    TrackFile,
    Voll,
    listed,
    option,
    refuse_both,
)
from .runner import study

if TYPE_CHECKING:
    from .session import Session

_OFFER, _MONEY = "What can be done", "Money"


@dataclass(frozen=True)
class Offer(OptionGroup):
    cost_per_km: Annotated[float | None, option("Cost of hardening a km of line.", _OFFER)] = None
    hardening_cost: Annotated[
        str | None,
        option("Or of a whole line; or a table of line, and cost or cost_per_km.", _OFFER, "NUMBER|FILE"),
    ] = None
    candidates: Annotated[
        Path | None, option("Table of lines that could be built: from_bus, to_bus, cost, ...", _OFFER)
    ] = None
    new_cost_per_km: Annotated[
        float | None, option("Or offer a second circuit in each exposed corridor, at this cost.", _OFFER)
    ] = None
    new_lines_fail: Annotated[bool, option("New lines meet the storm too, on their own routes.", _OFFER)] = (
        True
    )

    def __post_init__(self) -> None:
        hardening, building = (self.cost_per_km, self.hardening_cost), (self.candidates, self.new_cost_per_km)
        if all(value is None for value in (*hardening, *building)):
            raise ppr.InputError(
                "Costs have no default. Give --cost-per-km or --hardening-cost to harden lines, and --candidates or "
                "--new-cost-per-km to build them."
            )
        refuse_both(hardening_cost=self.hardening_cost, cost_per_km=self.cost_per_km)
        refuse_both(candidates=self.candidates, new_cost_per_km=self.new_cost_per_km)
        if building == (None, None):
            self.refuse("without --candidates or --new-cost-per-km", only=("new_lines_fail",))
        for flag, price in (("cost-per-km", self.cost_per_km), ("new-cost-per-km", self.new_cost_per_km)):
            if price is not None and not 0 < price < float("inf"):
                raise ppr.InputError(f"--{flag} is {price:g}. Give a price above 0.")


@dataclass(frozen=True)
class Money(OptionGroup):
    budget: Annotated[float | None, option("The most to spend, in the costs as given.", _MONEY)] = None
    budgets: Annotated[
        str | None, option("Steps of the curve of loss against budget, with commas.", _MONEY, "AMOUNTS")
    ] = None
    lifetime: Annotated[
        float | None,
        option("Costs are capital, paid off in this time. Default: they are yearly.", _MONEY, "YEARS"),
    ] = None
    discount_rate: Annotated[float | None, option("With --lifetime, as 0.06.", _MONEY)] = None
    storms_per_year: Annotated[
        float | None, option("Multiplies a storm's loss. Default: a catalogue's own, or 1.", _MONEY)
    ] = None
    tail_weight: Annotated[float, option("From 0 to 1: the weight of the worst 5% of storms.", _MONEY)] = 0.0

    def __post_init__(self) -> None:
        if (self.lifetime is None) != (self.discount_rate is None):
            raise ppr.InputError("Give --lifetime and --discount-rate together, as 40 and 0.06, or neither.")

    def arguments(self) -> dict[str, Any]:
        try:
            steps = None if self.budgets is None else [float(step) for step in listed(self.budgets)]
        except ValueError:
            raise ppr.InputError(f'--budgets is "{self.budgets}". Give numbers, as 1e6,2e6,5e6.') from None
        return {
            "budget": self.budget,
            "budgets": steps,
            "lifetime_years": self.lifetime,
            "discount_rate": self.discount_rate,
            "storms_per_year": self.storms_per_year,
            "tail_weight": self.tail_weight,
        }


@study
def protect(
    run: "Session",
    track: TrackFile,
    *,
    load_scale: LoadScale = "1",
    repair_hours: RepairHours = None,
    voll: Voll = None,
    offer: Offer,
    money: Money,
    restoring: Restoring,
    choice: StormChoice,
    solving: SampledSolving,
) -> None:
    """Recommend the lines to harden and to build that save the most, over sampled storms."""
    if not solving.worth:
        solving.refuse("with --no-worth", only=("worth_samples",))
        restoring.refuse(
            "with --no-worth, since only the comparison heeds it", only=("crews", "switching_hours")
        )
    restoration = restoring.argument(repair_hours)
    scale, settings, table = run.scale(load_scale), money.arguments(), run.table(offer.candidates)
    hardening_cost = run.line_costs(offer.hardening_cost, offer.cost_per_km)
    # Before the storm, so that bad rows are found at once.
    new_lines = None if table is None else ppr.candidate_net(run.net, table)
    exposure = run.expose(track, choice)
    if offer.new_cost_per_km is not None:
        table = ppr.double_corridors(run.net, exposure, cost_per_km=offer.new_cost_per_km)
        new_lines = ppr.candidate_net(run.net, table)
    if offer.new_lines_fail and new_lines is not None and len(new_lines.line):
        settings["candidate_probability"] = run.expose_too(new_lines)
    if restoring.crews is not None or restoring.switching_hours is not None:
        run.remarks.append(
            "The lines are chosen as if crews were enough and ties stayed open. --crews and --switching-hours apply "
            "to the comparison with doing nothing."
        )
    plan = run.plan(
        ppr.plan_protection,
        solving,
        exposure,
        hardening_cost=hardening_cost,
        candidates=table,
        load_scale=scale,
        repair_hours=repair_hours,
        voll=voll,
        restoration=restoration and replace(restoration, crews=None, switching_hours=None),
        **solving.sampling(),
        **settings,
    )
    run.evaluate(plan, solving, restoration=restoration, **solving.fresh_storms())
