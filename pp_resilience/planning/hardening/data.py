"""The arguments of `plan_hardening`, checked and read into arrays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ...grid import Grid
from ...grid.arguments import (
    line_probabilities,
    number,
    per_line,
    repair_durations,
    table_by_hour,
    whole_number,
)
from ...hazard.exposure import failure_table
from ..hardened import is_hardened
from ..unit_commitment.data import CommitmentData, read_commitment

if TYPE_CHECKING:
    from pandapower import pandapowerNet


History = tuple[tuple[int, int], ...]
"""A point of the uncertainty set: sorted pairs of a line (its position in the set) and the hour in which it fails."""

Failure = tuple[int, bool, bool]
"""A line, and whether its failure is possible without and with hardening."""


@dataclass(frozen=True, kw_only=True)
class EndogenousUncertaintySet:
    """The lines at risk, and what hardening changes for them. `fails_as_is` and `fails_hardened` are hours by lines."""

    branches: np.ndarray
    fails_as_is: np.ndarray
    fails_hardened: np.ndarray
    repair_h: np.ndarray
    max_outages: int
    hardenable: np.ndarray
    hardening_cost: np.ndarray
    budget: float

    def __len__(self) -> int:
        return len(self.branches)

    @property
    def hours(self) -> int:
        return len(self.fails_as_is)

    @property
    def hardening_can_harm(self) -> np.ndarray:
        """Lines that can fail, once hardened, in an hour in which they otherwise cannot."""
        return (self.fails_hardened & ~self.fails_as_is).any(axis=0)

    def can_fail(self, hardened: np.ndarray) -> np.ndarray:
        return np.where(hardened, self.fails_hardened, self.fails_as_is)

    def at_risk(self, hardened: np.ndarray) -> np.ndarray:
        return self.can_fail(hardened).max(axis=0)

    def latest_failure(self, hardened: np.ndarray) -> np.ndarray:
        """Hours by lines: the last hour so far in which the line can fail and still be out now, or -1."""
        hour = np.arange(self.hours)[:, None]
        latest = np.maximum.accumulate(np.where(self.can_fail(hardened), hour, -1))
        return np.where(hour < latest + self.repair_h, latest, -1)

    def out(self, history: History) -> np.ndarray:
        """Hours by lines: is out."""
        out = np.zeros(self.fails_as_is.shape, bool)
        for line, hour in history:
            out[hour : hour + self.repair_h[line], line] = True
        return out

    def failures_by_hour(self, history: History) -> list[tuple[Failure, ...]]:
        """The failures that keep a line out in each hour."""
        failures = [
            (line, bool(self.fails_as_is[hour, line]), bool(self.fails_hardened[hour, line]))
            for line, hour in history
        ]
        return [tuple(failure for failure in failures if out[failure[0]]) for out in self.out(history)]

    def within_budget(self, hardened: np.ndarray) -> bool:
        return bool(self.hardening_cost @ hardened <= self.budget * (1 + 1e-9))

    def fullest_hardening(self) -> np.ndarray:
        """As many lines as the budget allows, first those that are at risk for longest."""
        hardened = np.zeros(len(self), bool)
        for line in np.argsort(-self.fails_as_is.sum(axis=0), kind="stable"):
            hardened[line] = self.hardenable[line]
            hardened[line] &= self.within_budget(hardened)
        return hardened


@dataclass(frozen=True, kw_only=True)
class HardeningData(CommitmentData):
    uncertainty: EndogenousUncertaintySet


def plain_arguments(grid: Grid, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `plan_hardening` as a plan records them: storms as tables, and lines by label."""
    plain, finder = dict(arguments), grid.line_finder
    plain["failure_probability"] = table_by_hour(
        failure_table(plain["failure_probability"]), "failure_probability", "line"
    )
    plain["hardened_probability"] = failure_table(plain["hardened_probability"])
    for name in ("failure_probability", "hardened_probability", "hardening_cost", "repair_hours"):
        plain[name] = finder.keyed_by_label(plain[name], name)
    if isinstance(plain["hardening"], Iterable) and not isinstance(plain["hardening"], str):
        plain["hardening"] = finder.resolve(plain["hardening"], "hardening")
    if isinstance(plain["budget"], float) and plain["budget"] == np.inf:
        plain["budget"] = None
    return plain


def read_hardening(net: pandapowerNet, grid: Grid, settings: Mapping[str, Any]) -> HardeningData:
    """`settings` come from `plain_arguments`."""
    uncertainty = _read_uncertainty_set(net, grid, settings)
    return HardeningData(
        **vars(read_commitment(net, grid, uncertainty.hours, settings)), uncertainty=uncertainty
    )


def _read_uncertainty_set(
    net: pandapowerNet, grid: Grid, settings: Mapping[str, Any]
) -> EndogenousUncertaintySet:
    threshold = number(settings["threshold"], "threshold", at_most=1.0)
    max_outages = whole_number(settings["max_outages"], "max_outages")
    before = line_probabilities(grid, settings["failure_probability"], "failure_probability")
    after = np.zeros(before.shape)
    if settings["hardened_probability"] is not None:
        after = line_probabilities(grid, settings["hardened_probability"], "hardened_probability")
        check_equal_hours(len(before), len(after))
    as_is, hardened = ((table >= threshold) & (table > 0) for table in (before, after))  # eq. 7
    branches = np.flatnonzero(as_is.any(axis=0))
    labels = grid.lines[branches]
    hardenable = _hardenable(net, settings)[net.line.index.get_indexer(labels)]
    cost = per_line(grid, settings["hardening_cost"], "hardening_cost", needed=labels[hardenable])
    return EndogenousUncertaintySet(
        branches=branches,
        fails_as_is=as_is[:, branches],
        fails_hardened=hardened[:, branches],
        repair_h=repair_durations(grid, settings["repair_hours"], len(before))[branches],
        max_outages=min(max_outages, len(branches)),
        hardenable=hardenable,
        hardening_cost=cost.loc[labels].to_numpy(float),
        budget=np.inf if settings["budget"] is None else number(settings["budget"], "budget"),
    )


def check_equal_hours(as_is: int, hardened: int) -> None:
    if as_is != hardened:
        raise InputError(
            f"hardened_probability covers {hardened} hours, but failure_probability has {as_is}. Make them equal."
        )


def _hardenable(net: pandapowerNet, settings: Mapping[str, Any]) -> np.ndarray:
    """By row of `net.line`. A line that the net marks as hardened cannot be hardened again."""
    hardening, not_yet = settings["hardening"], ~is_hardened(net)
    if isinstance(hardening, list):
        return not_yet & net.line.index.isin(hardening)
    if not isinstance(hardening, bool | np.bool_):
        raise InputError(
            f"hardening is {hardening!r}. Give True, False, or a list of the lines to choose from."
        )
    for name in ("budget", "hardened_probability"):
        if not hardening and settings[name] is not None:
            raise InputError(f"{name} does not apply with hardening=False. Leave it out.")
    return not_yet & hardening
