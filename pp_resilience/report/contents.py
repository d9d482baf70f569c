"""What a report and its workbook say about a set of results: which lead, and what comes first."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, ResilienceWarning
from ..grid.fingerprint import fingerprint
from ..hazard import Exposure
from ..hazard.scope import DEFAULT_CURVE_SCOPE, LOST_LOAD_SCOPE, scope_in
from ..inputs.remarks import counted
from ..operation.assessment import Assessment
from ..operation.plan import Plan
from ..planning.cautions import cautions_in
from ..result import Result
from .assumptions import assumptions
from .items import (
    Answer,
    Caveat,
    Chart,
    Comparison,
    Fact,
    Headline,
    Item,
    Question,
    Section,
    Text,
    Weight,
    of_type,
)
from .views import VIEWS, ac, plans, protection, view_of
from .views.risk import storm_name
from .wording import Names, printable

_Items = Callable[[Any, Names], Iterator[Item]]


@dataclass(frozen=True)
class Contents:
    net: Any
    """With any lines that a plan builds."""
    names: Names
    results: list[Result]
    items: list[Item]
    title: str
    subtitle: str
    cautions: list[str]

    @property
    def answers(self) -> list[Answer]:
        """For each question the first answer, unless a later check fails."""
        given = sorted(of_type(self.items, Answer), key=lambda answer: answer.passed is not False)
        firsts = (next((each for each in given if each.question is question), None) for question in Question)
        return [answer for answer in firsts if answer]

    @property
    def caveats(self) -> list[str]:
        """The weightiest first."""
        ordered = sorted(of_type(self.items, Caveat), key=lambda caveat: caveat.weight)
        return list(dict.fromkeys(caveat.text for caveat in ordered))


def gather(net: Any, given: Sequence[Result], currency: str | None) -> Contents:
    if not given:
        raise InputError("A report needs at least one result, such as an exposure or a plan.")
    if not all(hasattr(net, table) for table in ("bus", "line", "trafo")):
        raise InputError(f"Expected a pandapower net before the results, not a {type(net).__name__}.")
    if not isinstance(currency, str | None):
        raise InputError(f'currency is {currency!r}. Give its name or sign, such as "EUR" or "$".')
    results, superseded = _sorted_out(given)
    # This refuses a plan for another net, and gives built lines a place on the map.
    planned = [plan.planned_net(net) for plan in of_type(results, Plan)]
    shown = max([net, *planned], key=lambda each: len(each.line))
    names = Names(shown, currency)
    earlier = [item for result, items in superseded for item in items(result, names)]
    every = [*results, *(result for result, _ in superseded)]
    items = [*_items(results, names), *earlier, *_remarks(results, names), *assumptions(results, names)]
    return Contents(
        net=shown,
        names=names,
        results=results,
        items=list(map(_saving_in_dc, items)) if superseded else items,
        title=view_of(results[0]).title,
        subtitle=_subtitle(net, results),
        cautions=[
            *dict.fromkeys(note for result in every for note in cautions_in(result.notes)),
            *_strangers(every, {fingerprint(each) for each in [net, *planned]}),
        ],
    )


def _of_kind(results: Sequence[Result], kind: str) -> list[Any]:
    return [result for result in results if view_of(result) is VIEWS[kind]]


def _sorted_out(given: Sequence[Result]) -> tuple[list[Result], list[tuple[Result, _Items]]]:
    """The results that stand, plans first; and those that an AC repair supersedes, each with its shorter view."""
    repairs = _of_kind(given, "AcRepair")
    results = list({id(each): each for each in [*given, *(repair.plan for repair in repairs)]}.values())
    superseded: list[tuple[Result, _Items]] = []
    for repair in repairs:
        same_kind = [
            plan
            for plan in of_type(results, Plan)
            if type(plan) is type(repair.plan) and plan is not repair.plan
        ]
        superseded += [(plan, plans.dc_optimum) for plan in same_kind if plan.status != "repaired"][:1]
        # The repaired plan itself, saved and loaded again; or an earlier repair, on which this one builds.
        repaired = [plan for plan in same_kind if plan.status == "repaired" and len(repairs) == 1]
        gone = {id(each) for each in [*repaired, *(plan for plan, _ in superseded), repair.after]}
        results = [result for result in results if id(result) not in gone]
    if repairs:
        checks = _of_kind(results, "AcCheck")
        before = [check for check in checks if not any(_agree(check, repair.after) for repair in repairs)]
        superseded += [(check, ac.check_before_repair) for check in before or [repairs[0].before]]
        results = [result for result in results if not any(result is check for check in before)]
    ranks = {view: rank for rank, view in enumerate(VIEWS.values())}
    return sorted(results, key=lambda result: ranks[view_of(result)]), superseded


def _agree(check: Any, other: Any) -> bool:
    """Whether two AC checks are of one plan. Either may have further states, such as sampled storms."""
    ours, theirs = check.vm_pu.align(other.vm_pu, join="inner")
    return bool(ours.size) and np.allclose(ours, theirs, rtol=0, atol=1e-6, equal_nan=True)


def _items(results: list[Result], names: Names) -> Iterator[Item]:
    """The findings of the first result open the report. Later results of one kind are numbered."""
    titles: list[str] = []
    is_compared = False
    for result in results:
        view = view_of(result)
        titles.append(view.title)
        number = titles.count(view.title)
        items: list[Any] = list(view.items(result, names))
        opening = of_type(items, Headline)[0].section if result is results[0] else None
        # Energy and cost, of the first result that compares. A second estimate stays off the first screen.
        compared = [] if is_compared else of_type(items, Comparison)[:2]
        for item in items:
            if _opens(item, opening) or any(item is each for each in compared):
                item = replace(item, section=Section.DECISION)
            yield item if number == 1 else _numbered(item, f" ({number})")
        is_compared = is_compared or bool(compared)


def _saving_in_dc(item: Item) -> Item:
    """Beside a cost in AC, a reader would take the saving to be in AC too."""
    if isinstance(item, Answer) and item.question is Question.SAVING and "in DC" not in item.note:
        return replace(item, note=f"{item.note} Both sides are in DC.")
    return item


def _opens(item: Item, opening: Section | None) -> bool:
    if isinstance(item, Headline | Fact):
        return item.section is opening
    return opening is not None and isinstance(item, Chart | Text) and item.lead


def _numbered(item: Any, suffix: str) -> Item:
    if isinstance(item, Answer | Caveat):
        return item
    texts = {name: getattr(item, name, "") for name in ("text", "label", "caption", "legend")}
    return replace(item, **{name: text + suffix for name, text in texts.items() if text})


def _remarks(results: list[Result], names: Names) -> Iterator[Item]:
    """What the figures cover, and what a reader could wrongly assume from seeing them side by side."""
    has_plan, has_storm = bool(of_type(results, Plan)), bool(of_type(results, Exposure))
    scope = [LOST_LOAD_SCOPE] * (has_plan and has_storm)
    for note in [*scope, *(note for result in results for note in scope_in(result.notes))]:
        if note == DEFAULT_CURVE_SCOPE:
            yield Caveat(f"Far more or far fewer lines may fail than shown here. {note}", Weight.HAZARD)
        else:
            yield Caveat(note, Weight.SCOPE if note == LOST_LOAD_SCOPE else Weight.SEARCH)
    if has_plan and (has_storm or of_type(results, Assessment)):
        yield Text(
            Section.RISK, ["These figures are as assessed: the effect of the plan is not added to them."]
        )
    if has_plan and of_type(results, Assessment):
        yield Text(Section.SERVED, ["The figures of the risk assessment are those without the plan."])
    if _of_kind(results[:1], "ProtectionPlan") and len(of_type(results, Plan)) == 1:
        for worth in _of_kind(results, "Worth"):
            yield from protection.second_estimate(of_type(results, Plan)[0], worth, names)
    if has_plan:  # it shows only if no check answers first
        yield Answer(Question.AC, "Not checked", "No AC check is among these results.")


def _subtitle(net: Any, results: list[Result]) -> str:
    parts = [net.get("name"), f"{counted(len(net.bus), 'bus')}, {counted(len(net.line), 'line')}"]
    parts += [storm_name(exposure) for exposure in of_type(results, Exposure)[-1:]]
    return " · ".join(printable(part, 120) for part in parts if part)


def _strangers(results: list[Result], fingerprints: set[str]) -> list[str]:
    cautions = [
        f"{view_of(result).title}: this was computed for another net. Its values are joined by label."
        for result in results
        if result.provenance.net_fingerprint not in fingerprints
    ]
    for caution in cautions:
        warnings.warn(caution, ResilienceWarning, stacklevel=4)
    return cautions
