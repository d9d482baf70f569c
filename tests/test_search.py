import math
import pickle
import time
from types import SimpleNamespace

import pytest

from pp_resilience import deadline
from pp_resilience.errors import InputError, SolverError
from pp_resilience.planning.search import Search, SolveOptions
from pp_resilience.solver import Deadline, OutOfTime

GIVEN = {"gap": 1e-3, "time_limit_s": 100, "solver": "highs", "method": "a", "progress": False}


def options(**changes):
    return SolveOptions.checked(**(GIVEN | changes), executor=None, methods=("a", "b"))


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves only when the test moves it. `origin` is what differs between machines."""
    state = SimpleNamespace(now=0.0, origin=500.0)
    fake = SimpleNamespace(monotonic=lambda: state.origin + state.now, time=lambda: 1e9 + state.now)
    monkeypatch.setattr(deadline, "time", fake)
    return state


@pytest.fixture
def search(clock):
    search = Search("test", options())
    search.offer(100.0, "plan")
    search.prove(50.0)
    return search


@pytest.mark.parametrize(("bound", "status"), [(99.95, "optimal"), (99.0, "feasible")])
def test_only_bounds_prove_a_plan_and_an_infinite_limit_is_none(bound, status):
    search = Search("test", options(time_limit_s=math.inf))
    search.offer(100.0, "plan")
    search.prove(bound)
    assert search.outcome()["status"] == status
    assert search.options.time_limit_s is None
    with pytest.raises(SolverError, match="passed the cost"):
        search.prove(101.0)


def test_deadlines_made_from_another(clock):
    whole = Deadline(100)
    clock.now = 20
    assert (whole.elapsed_s, whole.remaining_s, whole.check()) == (20, 80, 80)
    assert whole.share(0.5).remaining_s == 40
    assert whole.share_of_limit(0.5).remaining_s == 30
    assert [whole.within(seconds).remaining_s for seconds in (5, 500, None)] == [5, 80, 80]
    assert whole.extended(-30).remaining_s == 50
    clock.now = 104
    assert whole.expired
    assert whole.extended(10).remaining_s == 6
    with pytest.raises(OutOfTime):
        whole.check()
    assert Deadline().share(0.1).remaining_s == math.inf
    assert Deadline().share(0).expired


def test_a_deadline_passes_on_the_real_clock(monkeypatch):
    monkeypatch.setattr(deadline, "time", time)
    soon, late = Deadline(0.01), Deadline(1e6)
    time.sleep(0.05)
    assert soon.expired and not late.expired


def test_a_deadline_is_the_same_moment_on_another_machine(clock):
    sent = pickle.dumps(Deadline(100))
    clock.now, clock.origin = 30, 7.0
    assert pickle.loads(sent).remaining_s == 70


@pytest.mark.parametrize(("ends_at", "status"), [(99, "feasible"), (100, "time_limit")])
def test_the_status_says_whether_the_deadline_stopped_the_search(search, clock, ends_at, status):
    with search:
        clock.now = ends_at
    clock.now = 200  # spent on the plan's tables
    assert search.outcome()["status"] == status


def test_a_search_that_gives_up_early_for_lack_of_time_says_so(search):
    with search:
        search.stop_for_time()
    assert search.status == "time_limit"


@pytest.mark.parametrize(("error", "status"), [(OutOfTime, "time_limit"), (KeyboardInterrupt, "interrupted")])
def test_a_search_that_is_cut_short_keeps_its_incumbent(search, error, status):
    with search:
        raise error
    assert (search.status, search.incumbent) == (status, "plan")


def test_no_plan_in_time_is_an_error():
    with Search("test", options(time_limit_s=0)) as search:
        search.deadline.check()
    with pytest.raises(SolverError, match="no plan was found"):
        search.outcome()


@pytest.mark.parametrize(("ends_at", "status"), [(40, "feasible"), (50, "time_limit")])
def test_a_stage_keeps_time_back(search, clock, ends_at, status):
    with search:
        with search.until(search.deadline.share(0.5)):
            clock.now = ends_at
            assert search.done == (status == "time_limit")
        assert search.deadline.remaining_s == 100 - ends_at
    assert search.status == status


def test_a_refuted_upper_bound_is_withdrawn_from_the_status_and_the_history(search):
    search.prove(100.0)
    search.end_iteration()
    search.raise_upper_bound(90.0)
    assert search.status == "optimal"
    search.raise_upper_bound(120.0)
    assert search.status == "feasible"
    assert search.outcome()["bounds"].upper_bound.tolist() == [120.0]


def test_only_a_better_offer_or_a_tie_break_changes_the_incumbent(search):
    assert not search.offer(100.0, "as good")
    search.replace_incumbent("preferred")
    assert (search.incumbent, search.upper_bound) == ("preferred", 100.0)
    with pytest.raises(AttributeError):
        search.upper_bound = 60.0
    with pytest.raises(SolverError, match="NaN"):
        search.offer(math.nan, "broken")


def test_settings_are_a_copy_with_the_solve_options(search):
    lines = [1, 2]
    fields = search.plan_fields("print", {"lines": lines}, ["note"])
    lines.append(3)
    expected = {"lines": [1, 2], "gap": 1e-3, "time_limit_s": 100, "solver": "highs", "method": "a"}
    assert fields["settings"] == expected
    assert (fields["provenance"].net_fingerprint, fields["notes"]) == ("print", ("note",))


@pytest.mark.parametrize(
    ("name", "value"),
    [("gap", 2), ("time_limit_s", -1), ("time_limit_s", math.nan), ("solver", "x"), ("method", "c")],
)
def test_bad_options_are_refused(name, value):
    with pytest.raises(InputError, match=name):
        options(**{name: value})
