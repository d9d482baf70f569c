"""Sizes beyond which an input is refused at once, rather than after the memory has run out."""

from ..errors import InputError

MAX_HOURS = 100_000
MAX_SAMPLES = 10_000_000
MAX_TOWERS = 20_000_000
MAX_FILE_BYTES = 1_000_000_000


def check_limit(what: str, value: int, limit: int) -> None:
    """Refuse a count above its limit. `what` is the plural of the thing counted, such as "hours"."""
    if value > limit:
        raise InputError(
            f"Too many {what}: {value:,}, and the limit is {limit:,}. Check the input, or split the study."
        )
