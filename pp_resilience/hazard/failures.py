"""From the hazard of each storm to the tables of an exposure."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .exposure import CALM_LIMITS_M_PER_S, Exposure, hourly_table
from .outage import failed_by_hour, mean_failure


class StormDamage(NamedTuple):
    """What one storm does to the overhead lines. A state is: as they are, or all hardened."""

    probability: np.ndarray
    """By state, hour and line."""
    collapse_share: np.ndarray
    """By state and line."""
    calm_hours: np.ndarray
    """By wind limit and line."""
    peak_m_per_s: np.ndarray


def storm_damage(hazard: np.ndarray, wind: np.ndarray, first_hour: int, peak: np.ndarray) -> StormDamage:
    """From the hazard by state, damage (outage, collapse), hour and line, and the wind by hour and line.

    The wind has hours of its own, from `first_hour` on. A line that has tripped can still collapse.
    """
    both = hazard.sum(axis=1)
    so_far = np.cumsum(both, axis=1)
    # Hardening never adds risk, whatever a user's hardened curve says or a late window cuts off.
    worse = (so_far[1] > so_far[0]).any(axis=0)
    both[1][:, worse] = np.diff(so_far[:, :, worse].min(axis=0), axis=0, prepend=0.0)
    fails, collapses = -np.expm1(-both.sum(axis=1)), -np.expm1(-hazard[:, 1].sum(axis=1))
    share = np.minimum(np.divide(collapses, fails, out=np.zeros_like(fails), where=fails > 0), 1)
    still_to_come = np.maximum.accumulate(wind[::-1], axis=0)
    windy_hours = np.array([(still_to_come >= limit).sum(axis=0) for limit in CALM_LIMITS_M_PER_S])
    calm = np.where(windy_hours > 0, np.maximum(first_hour + windy_hours, 0), 0)
    return StormDamage(-np.expm1(-both), share, calm.astype(np.int16), peak)


class DamageTables:
    """Gathers the storms, in any order, into an exposure and its hardened twin."""

    def __init__(
        self, weights: np.ndarray, hours: int, lines: pd.Index, towers: pd.Series, *, keep_members: bool
    ):
        """`towers` are those of the overhead lines."""
        self._weights, self._lines, self._towers, self._keep_members = weights, lines, towers, keep_members
        self._overhead = lines.get_indexer(towers.index)
        dtype = np.float32 if keep_members else float
        self._probability = np.zeros((2, len(weights), hours, len(lines)), dtype)
        self._share = np.zeros((2, len(weights), len(lines)), dtype)
        self._calm = np.zeros((len(weights), len(CALM_LIMITS_M_PER_S), len(lines)), np.int16)
        self._fails, self._collapses = np.zeros((2, 2, len(weights), len(lines)))
        self._peak = np.zeros((len(weights), len(lines)))

    def add(self, member: int, storm: StormDamage) -> None:
        overhead = self._overhead
        self._probability[:, member][:, :, overhead] = storm.probability
        self._share[:, member][:, overhead] = storm.collapse_share
        self._calm[member][:, overhead] = storm.calm_hours
        fails = failed_by_hour(storm.probability)[:, -1]
        self._fails[:, member][:, overhead] = fails
        self._collapses[:, member][:, overhead] = fails * storm.collapse_share
        self._peak[member, overhead] = storm.peak_m_per_s

    def exposure(self, members: np.ndarray | None = None, **fields: Any) -> Exposure:
        """Of all the storms, or of these alone."""
        lines, keep_members = self._lines, self._keep_members
        kept = slice(None) if members is None else members
        weights = self._weights if members is None else self._weights[kept] / self._weights[kept].sum()
        fails, collapses = weights @ self._fails[:, kept], weights @ self._collapses[:, kept]
        mean_share = np.divide(collapses, fails, out=np.zeros_like(fails), where=fails > 0)

        def by_line(values: Any, name: str) -> pd.Series:
            return pd.Series(values, index=lines.copy(), name=name, dtype=float).rename_axis("line")

        def tables(state: int) -> dict[str, Any]:
            probability = self._probability[state, kept]
            return {
                "failure_probability": hourly_table(
                    mean_failure(probability, weights) if keep_members else probability[0], lines
                ),
                "collapse_share": by_line(mean_share[state], "collapse_share"),
                "member_failure_probability": probability if keep_members else None,
                "member_collapse_share": self._share[state, kept] if keep_members else None,
            }

        exposure = Exposure(
            peak_wind_m_per_s=by_line(weights @ self._peak[kept], "peak_wind_m_per_s"),
            towers=by_line(self._towers.reindex(lines, fill_value=0.0).to_numpy(), "towers"),
            member_weights=weights,
            calm_hours=self._calm[kept],
            **tables(0),
            **fields,
        )
        return replace(exposure, hardened=replace(exposure, **tables(1)))
