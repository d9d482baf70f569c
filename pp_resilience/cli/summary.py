"""What a command prints at its end: the plan to use first, then how it came about, and each caveat once."""

from collections.abc import Mapping
from typing import Any

from ..hazard.scope import DEFAULT_CURVE_SCOPE, LOST_LOAD_SCOPE
from ..operation.bottlenecks import OPENING
from ..planning.expansion import ExpansionPlan
from ..planning.protection import ProtectionPlan
from ..planning.unit_commitment.result import UnitSchedulePlan
from ..result import Result

# For the other kinds, `worth` would set a cost with losses beside a baseline without them.
COMPARED_AS_REPAIRED = (ProtectionPlan, UnitSchedulePlan, ExpansionPlan)
_OF_THE_PLAN = ("plan", "ac", "repair", "repaired_plan", "worth")


def in_order(results: Mapping[str, Result]) -> list[str]:
    """For a command that makes no plan."""
    return [_told(result) for name, result in results.items() if not name.endswith("plan")]


def plan_first(results: Mapping[str, Any]) -> list[str]:
    plan, ac, repair, worth = results["plan"], results.get("ac"), results.get("repair"), results.get("worth")
    compared = _told(worth) if worth else ""
    if repair:
        in_dc = f"Before losses and voltages, in DC (plan.ppr): {plan.verdict()}"
        if repair.replanned:
            in_dc += "\nIts decisions may differ from those above, which were made again with AC in mind."
        parts = [_headed(repair.plan, repair.after, "repaired_plan.ppr"), f"{repair.summary()}\n{in_dc}"]
        if isinstance(plan, COMPARED_AS_REPAIRED):
            parts.insert(1, compared)
        elif compared:
            parts.append(f"Also in DC. {compared}")
    else:
        parts = [_headed(plan, ac, "plan.ppr"), compared, ac.summary() if ac else ""]
    return [*parts, *(_told(result) for name, result in results.items() if name not in _OF_THE_PLAN)]


def _headed(plan: Result, check: Any, file: str) -> str:
    if check is None:
        verdict = "in DC, not checked in AC"
    elif check.ok:
        verdict = "which holds in AC"
    elif check.states.ok.all():
        verdict = "which BREAKS its own rules"
    else:
        verdict = f"which holds in AC in ONLY {check.states.ok.sum()} of {len(check.states)} states"
    return f"The plan, {verdict} ({file}):\n{_told(plan)}"


def _told(result: Result) -> str:
    summary = result.summary()
    causes = [note for note in result.notes if note.startswith(OPENING) and note not in summary]
    return "\n".join([summary, *causes])


def joined(parts: list[str]) -> str:
    """Of a line that several results repeat, the first is kept. What holds for any study goes to the end."""
    general = [note for note in (LOST_LOAD_SCOPE, DEFAULT_CURVE_SCOPE) if any(note in part for part in parts)]
    said = set(general)
    paragraphs = []
    for part in parts:
        lines = [line for line in part.splitlines() if line not in said]
        said.update(lines)
        paragraphs.append("\n".join(lines))
    return "\n\n".join(filter(None, [*paragraphs, "\n".join(general)]))
