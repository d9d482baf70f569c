"""Notes that a summary and a report put first, because the plan could mislead without them."""

from collections.abc import Iterable

_MARK = "Caution: "
_FAR_MORE = 2  # times the limit: most storms then lie well outside what the model allows
USE_PROTECTION = "To choose lines at least expected cost, use plan_protection, or the command protect."


def caution(text: str) -> str:
    return _MARK + text


def cautions_in(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(note for note in notes if note.startswith(_MARK))


def outage_cautions(expected: float, guarded: int, argument: str) -> tuple[str, ...]:
    """For a storm that is expected to have `expected` lines out at once, and a model that allows `guarded`."""
    if expected <= _FAR_MORE * max(guarded, 1):
        return ()
    return (
        f"{_MARK}this storm is expected to have {expected:,.0f} lines out at once, but the plan guards against only "
        f"{guarded:,} ({argument}). {USE_PROTECTION}",
    )


def loss_cautions(extra_cost: float, standard_error: float, advice: str) -> tuple[str, ...]:
    """For what a plan costs over doing nothing, on the same fresh storms."""
    if not extra_cost > 2 * standard_error:
        return ()
    return (
        f"{_MARK}on fresh storms this plan is worse than doing nothing: it costs {extra_cost:,.0f} ± "
        f"{standard_error:,.0f} more than the lost load that it saves. {advice}",
    )
