"""What designs cost on histories that had no part in choosing them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...operation.statistics import standard_error
from ...solver import Deadline
from ..sampled_states import Stream
from .data import ProtectionData
from .shedding import Evaluator, Losses

LEAST_HISTORIES = 32  # are drawn even when the time is up
_LEAST_STEP = 1.05  # fewer histories would not change the error


@dataclass(frozen=True)
class Estimate:
    data: ProtectionData
    design: np.ndarray
    losses: Losses

    @cached_property
    def terms(self) -> np.ndarray:
        """By history; their mean is `cost`."""
        return self.data.yearly_cost @ self.design + self.data.risk.terms(
            self.losses.cost, self.losses.weight
        )

    @property
    def histories(self) -> int:
        return self.terms.size

    @property
    def cost(self) -> float:
        """Yearly, with the investment."""
        return float(self.terms.mean())

    @property
    def error(self) -> float:
        return standard_error(self.terms)

    @property
    def energy_terms_mwh(self) -> np.ndarray:
        return self.data.risk.storms_per_year * self.losses.weight * self.losses.energy_mwh

    @property
    def energy_mwh(self) -> float:
        return float(self.energy_terms_mwh.mean())


def estimate_costs(
    evaluator: Evaluator,
    designs: Sequence[np.ndarray],
    stream: Stream,
    samples: int,
    deadline: Deadline,
    *,
    needed: Callable[[list[Estimate]], float] | None = None,
) -> list[Estimate]:
    """All designs on the same histories: `samples` of them, and then up to as many as `needed` asks for."""
    blocks: list[list[Losses]] = []
    drawn = 0
    while True:
        with closing(evaluator.stream_losses(designs, stream, drawn, samples - drawn)) as answers:
            for block in answers:
                blocks.append(block)
                drawn += block[0].cost.size
                if deadline.expired and drawn >= LEAST_HISTORIES:
                    break
        by_design = zip(designs, zip(*blocks, strict=True), strict=True)
        estimates = [Estimate(evaluator.data, design, Losses.joined(parts)) for design, parts in by_design]
        samples = int(min(needed(estimates), 4 * drawn)) if needed else 0
        if samples < _LEAST_STEP * drawn or deadline.expired:
            return estimates
