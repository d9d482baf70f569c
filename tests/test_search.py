import math

import pytest

from pp_resilience.errors import SolverError
from pp_resilience.planning.search import Search


@pytest.mark.parametrize(("bound", "status"), [(99.95, "optimal"), (99.0, "feasible")])
def test_only_bounds_prove_a_plan_and_an_infinite_limit_is_none(bound, status):
    search = Search("test", gap=1e-3, time_limit_s=math.inf, progress=False)
    search.offer(100.0, "plan")
    search.prove(bound)
    assert search.outcome()["status"] == status
    with pytest.raises(SolverError, match="passed the cost"):
        search.prove(101.0)
