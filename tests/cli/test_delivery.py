"""The plan that a command hands over, and what is left of a command that is cut short."""

import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

import pp_resilience as ppr
from pp_resilience.cli import main, session, storm_commands
from tests.cli.test_commands import WINDOW, _without_report, net, run  # noqa: F401

# ruff: noqa: F811
pytestmark = pytest.mark.usefixtures("_without_report")
HARDEN = ["harden", "net.json", "storm.csv", "--out", "out", "--samples", "20", *WINDOW]


def names():
    return {path.name for path in Path("out").iterdir()}


@pytest.mark.filterwarnings("default::pp_resilience.errors.ResilienceWarning")
def test_the_plan_that_holds_in_ac_comes_first_and_the_dc_optimum_keeps_its_file(run):
    printed = run(*HARDEN).out
    plan, repaired = ppr.load("out/plan.ppr"), ppr.load("out/repaired_plan.ppr")
    net = ppr.read_net("net.json")
    assert ppr.validate_ac(net, repaired).ok and not ppr.validate_ac(net, plan).ok
    assert printed.startswith("The plan, which holds in AC (repaired_plan.ppr):") and plan.status == "optimal"
    assert printed.index(repaired.verdict()) < printed.index("Against no") < printed.index(plan.verdict())
    lines = [line for line in printed.splitlines() if line]
    assert len(set(lines)) == len(lines) < 30

    unrepaired = run(*HARDEN, "--no-repair")
    assert "holds in AC in ONLY" in unrepaired.out.splitlines()[0] and "from an earlier run" in unrepaired.err
    assert ppr.load("out/plan.ppr").objective == plan.objective


def test_a_plan_that_needs_no_repair_is_saved_under_both_names(run):
    run(*HARDEN, "--no-worth", "--samples", "1000")
    run("validate", "net.json", "out/repaired_plan.ppr", "--repair", "--out", "again")
    assert not Path("again/repair_changes.csv").exists()
    assert ppr.load("again/repaired_plan.ppr").objective == ppr.load("again/plan.ppr").objective
    run("validate", "net.json", "out/repaired_plan.ppr", "--out", "out")
    assert ppr.load("out/plan.ppr").status == "optimal"


def test_a_plan_that_holds_is_kept_if_its_repair_does_not_and_that_is_said(net, monkeypatch):
    monkeypatch.setattr(session, "repair_ac", lambda *given, **more: SimpleNamespace(ok=False))
    run, plan = session.Session(net, None, None, None, progress=False), ppr.dispatch(net)
    assert run.repair(plan, SimpleNamespace(ok=True), 1.0) is plan is run.results["repaired_plan"]
    assert "is the DC plan" in run.remarks[0] and "repair" not in run.results


def test_each_result_is_on_disk_before_the_next_step_begins(run, monkeypatch):
    found = {}

    def watch(name):
        step = getattr(session, name)
        monkeypatch.setattr(
            session,
            name,
            lambda *given, **more: found.update({name: (names(), more)}) or step(*given, **more),
        )

    for name in ("validate_ac", "repair_ac", "worth"):
        watch(name)
    run(*HARDEN, "--repair-time-limit", "1000")
    assert {"harden.toml", "exposure.ppr", "plan.ppr", "plan_lines.csv"} <= found["validate_ac"][0]
    assert "ac_states.csv" in found["repair_ac"][0]
    assert {"repaired_plan.ppr", "repair_changes.csv"} <= found["worth"][0]
    assert [more["time_limit_s"] for _, more in found.values()] == [60, 1000, float("inf")]


def test_ctrl_c_in_a_step_that_has_nothing_yet_still_gives_the_plan_and_its_report(run, monkeypatch):
    def interrupt(*given, **more):
        raise KeyboardInterrupt

    monkeypatch.setattr(session, "validate_ac", interrupt)
    assert "not checked in AC" in run(*HARDEN, status=130).out
    assert {"plan.ppr", "report.html"} <= names()


def test_input_that_a_later_step_refuses_leaves_the_folder_as_it_was(run):
    run(*HARDEN, "--threshold", "2", "--out", "new/out", status=2)
    assert not Path("new").exists()
    Path("out").mkdir()
    Path("out/exposure.ppr").write_text("earlier")
    run(*HARDEN, "--threshold", "2", status=2)
    assert [path.read_text() for path in Path("out").iterdir()] == ["earlier"]


def test_a_step_that_never_looks_at_the_clock_is_left_out_at_its_limit(net):
    run = session.Session(net, None, None, None, progress=False)
    run.attempt("wait", lambda: [threading.Event().wait(0.01) for _ in range(6000)], 0.01, "the wait")
    assert run.remarks == ["Stopped by the time limit, and left out: the wait."]


@pytest.mark.parametrize(("options", "samples"), [([], 100), (["--samples", "1000"], 1000)])
def test_samples_that_are_asked_for_are_drawn_even_if_they_are_the_default(
    run, monkeypatch, options, samples
):
    monkeypatch.setattr(storm_commands, "_HEAVY_DAMAGE_LINES", 0)
    monkeypatch.setattr(storm_commands, "_HEAVY_DAMAGE_ERROR", 0.5)
    run("assess", "net.json", "storm.csv", "--out", "out", *WINDOW, *options)
    run("assess", "--settings", "out/assess.toml", "--out", "again")
    assert ppr.load("out/assessment.ppr").samples == ppr.load("again/assessment.ppr").samples == samples


@pytest.mark.parametrize(
    ("is_terminal", "options", "is_shown"),
    [(False, [], False), (True, [], True), (False, ["--progress"], True)],
)
def test_progress_is_shown_on_a_terminal_or_on_request(
    run, capsys, monkeypatch, is_terminal, options, is_shown
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    with pytest.raises(SystemExit):
        main(["assess", "net.json", "storm.csv", "--out", "out", "--samples", "5", *WINDOW, *options])
    assert ("assess:" in capsys.readouterr().err) == is_shown


@pytest.mark.parametrize("source", [["--catalogue"], ["--members", "6", "--expose-time-limit", "0"]])
def test_the_planned_net_meets_the_same_single_storm(run, source):
    options = "--hours 3 --samples 20 --no-ac --no-restoration --out out"
    printed = run("harden", "net.json", "storm.csv", *source, *options.split()).out
    assert len(ppr.load("out/exposure.ppr").tracks) == 1 and "Against no hardening" in printed
    assert printed.count("a random 17% of the 6 storms") == ("--members" in source)
