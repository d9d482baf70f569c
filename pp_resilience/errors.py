"""The errors and the warning that the package raises."""


class ResilienceError(Exception):
    """Base of every error raised on purpose. Its message says what to mend."""


class InputError(ResilienceError, ValueError):
    """A net, table, file or argument cannot be used as given."""


class InfeasibleError(InputError):
    """The inputs are well formed, but no plan satisfies them all."""


class SolverError(ResilienceError, RuntimeError):
    """A solver stopped without a usable answer."""


class ResilienceWarning(UserWarning):
    """The result is computed, but an input looks unintended."""
