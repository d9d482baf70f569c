"""What every reader hands over, and the track that it becomes."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError, ResilienceWarning
from ...grid.geosphere import wrap_lon
from ..track import QUADRANTS, RADIUS_KNOTS, TRACK_COLUMNS, Track
from ..units import KNOT_M_PER_S
from .faulty_fixes import mended

RADIUS_COLUMNS = tuple(f"r{knots}_{quadrant}" for knots in RADIUS_KNOTS for quadrant in QUADRANTS)
FIX_COLUMNS = ("row", "seconds", *TRACK_COLUMNS, *RADIUS_COLUMNS)
"""`row` is for messages, `seconds` count from 1970 UTC, the rest is as in a track. Radii may be absent."""

_MOST_FAULTS_NAMED = 20


class UnknownFormatError(InputError):
    """A file holds no tracks at all, which in a folder is no fault."""


@dataclass(frozen=True, kw_only=True)
class StormRecord:
    """A storm in a file. Its rows are parsed only if it is chosen."""

    source: str
    id: str
    name: str
    year: int | None
    fixes: Callable[[list[str]], np.ndarray]
    """Adds to its argument a message for each row that it skips."""
    place: Callable[[int], str]
    """The start of a message about a row."""
    other_ids: tuple[str, ...] = ()
    cycle: pd.Timestamp | None = None
    forecast_model: str = ""
    strict: bool = False
    """A faulty row is an error: in the user's own table of one storm, it can be mended at once."""
    part_of_another: str = ""
    """What it is, such as "sub-centre", if it is no storm of its own."""
    basin: str = ""
    file: int = 0
    """Its file, among several."""
    simulated_years: float | None = None
    """For a simulated storm, the years that its file stands for."""
    occurrences: float = 1.0
    """How often it occurs in those years."""

    def track(self) -> Track:
        faults: list[str] = []
        fixes = self.fixes(faults)
        if len(fixes):
            fixes = mended(fixes, self.place, faults, strict=self.strict)
        if not len(fixes):
            raise InputError(faults[0] if faults else f"Storm {self.id} has no position.")
        warn_of_faults(faults)
        fixes[:, 2] = wrap_lon(fixes[:, 2])
        times = pd.DatetimeIndex(np.round(fixes[:, 1]).astype(np.int64) * 10**9, tz="UTC", name="time")
        values, radii = np.split(fixes[:, 2:], [len(TRACK_COLUMNS)], axis=1)
        radii = _without_false_zeros(radii, fixes[:, FIX_COLUMNS.index("vmax_m_per_s")])
        return Track(
            table=pd.DataFrame(values, index=times, columns=TRACK_COLUMNS),
            name=self.name,
            id=self.id,
            source=self.source,
            year=self.year,
            cycle=self.cycle,
            forecast_model=self.forecast_model,
            wind_radii_km=None if np.isnan(radii).all() else pd.DataFrame(radii, times, RADIUS_COLUMNS),
        )


def _without_false_zeros(radii: np.ndarray, vmax_m_per_s: np.ndarray) -> np.ndarray:
    """A wind that the storm exceeds blows in some quadrant, so four zeros then stand for "not reported"."""
    if not radii.size:
        return radii
    by_wind = radii.reshape(len(radii), len(RADIUS_KNOTS), len(QUADRANTS)).copy()
    exceeded = vmax_m_per_s[:, None] > (np.array(RADIUS_KNOTS) + 0.5) * KNOT_M_PER_S
    by_wind[exceeded & (by_wind == 0).all(axis=2)] = np.nan
    return by_wind.reshape(radii.shape)


def ready(fixes: np.ndarray | Sequence[Sequence[float]]) -> Callable[[list[str]], np.ndarray]:
    """The `fixes` of a storm that has been parsed already."""
    return lambda _faults: np.array(fixes, dtype=float)


def unknown_radii() -> list[float]:
    return [math.nan] * len(RADIUS_COLUMNS)


def warn(message: str) -> None:
    warnings.warn(message, ResilienceWarning, stacklevel=3)


def warn_of_faults(faults: Sequence[str]) -> None:
    """A warning for each of the first faults, and one that counts the rest."""
    for fault in faults[:_MOST_FAULTS_NAMED]:
        warn(fault)
    if rest := faults[_MOST_FAULTS_NAMED:]:
        warn(f"There are {len(rest)} more faults like these. The last is: {rest[-1]}")


def epoch_seconds(times: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    """UTC times as the `seconds` of a fix, with NaN for NaT."""
    index = pd.DatetimeIndex(times)
    return np.where(index.isna(), np.nan, index.as_unit("s").asi8.astype(float))


def time_of(seconds: float) -> pd.Timestamp:
    return pd.Timestamp(seconds, unit="s", tz="UTC")
