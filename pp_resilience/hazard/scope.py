"""What the figures cover, in the words that summaries and the report use."""

from collections.abc import Iterable

from ..deadline import STOPPED

DEFAULT_CURVE_SCOPE = (
    "The default outage curve comes from four Gulf Coast hurricanes, and may be off by a factor of 2 or more: "
    "fit_fragility fits your own history."
)
LOST_LOAD_SCOPE = (
    "Lost load is that of the modelled grid alone: for a transmission net it was about 1% of the fall in load "
    "that ERCOT saw, most of which is distribution damage and weather."
)


def scope_in(notes: Iterable[str]) -> tuple[str, ...]:
    """Those of a result's notes that its summary repeats."""
    general = DEFAULT_CURVE_SCOPE, LOST_LOAD_SCOPE
    return tuple(note for note in notes if note in general or note.startswith(STOPPED))
