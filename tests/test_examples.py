import pytest

from pp_resilience import InputError
from pp_resilience.examples import hardening, rts, security


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rts.rts_load_scale(1), "9 or 28"),
        (lambda: security.seven_bus(point="D"), "A, B, C"),
        (lambda: hardening.compare_with_paper(["with", "repair"]), "with repair, without repair"),
    ],
)
def test_an_unknown_case_is_refused_with_those_that_there_are(call, message):
    with pytest.raises(InputError, match=message):
        call()
