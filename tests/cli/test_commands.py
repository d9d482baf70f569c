import inspect
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_resilience as ppr
from pp_resilience.cli import main
from pp_resilience.cli.options import LIBRARY_DEFAULTS
from pp_resilience.report.wording import Names
from tests.grid.nets import random_net

TRACK = """time,lon,lat,vmax_m_per_s,pressure_hpa,rmax_km
2030-08-01 00:00,115.2,21.2,55,935,35
2030-08-01 06:00,114.3,22.2,55,935,35
2030-08-01 12:00,113.4,23.2,45,955,35
"""
WINDOW = ["--start", "2030-08-01 05:00", "--hours", "3"]


@pytest.fixture(scope="module")
def net():
    net = random_net(4)
    net.line["name"] = [f"=Line {number}" for number in range(len(net.line))]
    net.gen["ramp_mw_per_min"] = 0.5
    net.bus[["min_vm_pu", "max_vm_pu"]] = 1.01, 1.1  # above the units' set points
    pp.create_sgen(net, net.bus.index[2], 0.0, name="Wind farm")
    return net


@pytest.fixture
def run(net, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pp.to_json(net, "net.json")
    (tmp_path / "storm.csv").write_text(TRACK)
    (tmp_path / "jobs.csv").write_text(
        f"Planned work\n\nLine; Hours\n=Line 2;2\n{net.line.index[7]};1\n", "utf-16"
    )
    (tmp_path / "scale.csv").write_text("hour;scale\n0;0,8\n1;1,2\n2;1,0\n")

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as end:
            main([*arguments, "--no-progress"])
        printed = capsys.readouterr()
        assert end.value.code == status, printed
        return printed

    return run


@pytest.fixture
def _without_report(monkeypatch):
    """Drawing takes most of a small command's time."""
    for name in ("write_report", "write_workbook", "write_gis"):
        monkeypatch.setattr(f"pp_resilience.cli.folder.{name}", lambda path, *given, **more: path.touch())


@pytest.fixture
def exposure(net, run):
    return ppr.expose(net, ppr.read_track("storm.csv"), start=WINDOW[1], hours=3)


def says(printed, result):
    net = ppr.read_net("net.json")
    names = Names(result.planned_net(net) if isinstance(result, ppr.Plan) else net)
    return set(names.within(result.summary()).splitlines()) <= set(printed.out.splitlines())


def written(*names):
    assert {"report.html", "tables.xlsx", *names} <= {path.name for path in Path("out").iterdir()}


def test_assess_equals_the_library(net, run, exposure):
    printed = run(
        "assess", "net.json", "storm.csv", "--out", "out", "--load-scale", "scale.csv", "--seed", "4", *WINDOW
    )
    expected = ppr.assess(net, exposure, [0.8, 1.2, 1.0], seed=4, restoration=True)
    assert expected.energy_not_served_mwh > 0 and says(printed, expected)
    np.testing.assert_allclose(pd.read_csv("out/assessment_hours.csv").shed_mw, expected.hours.shed_mw)
    written("map.gpkg", "exposure.ppr", "assessment.ppr")


@pytest.mark.usefixtures("_without_report")
def test_a_summary_gives_each_line_its_name(net, run):
    printed = run("assess", "net.json", "storm.csv", "--out", "out", "--samples", "20", *WINDOW).out
    for opening, file, column in (
        ("Most at risk", "exposure", "total_failure_probability"),
        ("Most to blame", "assessment", "share"),
    ):
        line = pd.read_csv(f"out/{file}_lines.csv", index_col="line")[column].idxmax()
        assert f"{opening}: {net.line.name[line]} (line {line}, " in printed


@pytest.mark.usefixtures("_without_report")
def test_calibrate_takes_the_wind_options_of_the_other_commands(net, run):
    pd.read_csv("storm.csv").assign(name="Ada").to_csv("storm.csv", index=False)
    track = ppr.read_track("storm.csv")
    Path("past.csv").write_text("storm,line\nAda,=Line 2\n")
    run("calibrate", "net.json", "past.csv", "storm.csv", "--open-sea", "--out", "out")
    expected = ppr.fit_fragility(net, "past.csv", track, land=False)
    assert ppr.load("out/fit.ppr").notes == expected.notes != ppr.fit_fragility(net, "past.csv", track).notes


def test_assess_takes_the_choices_of_restoration_and_accuracy(net, run, exposure):
    command = ["assess", "net.json", "storm.csv", "--out", "out", "--samples", "30", *WINDOW]
    options = "--crews 2 --outage-repair-hours 5 --repair-spread 0.5 --wind-limit 20 --relative-error 0.1"
    restoration = ppr.Restoration(crews=2, outage_repair_hours=5, spread=0.5, wind_limit_m_per_s=20)
    expected = ppr.assess(net, exposure, samples=30, restoration=restoration, relative_error=0.1)
    assert says(run(*command, *options.split()), expected)
    written("assessment_time_to_restore.csv")
    assert ppr.load("out/assessment.ppr").summary() == expected.summary()
    for refused in (["--no-restoration"], ["--repair-hours", "3"]):
        assert "--crews has no effect" in run(*command, "--crews", "2", *refused, status=2).err


def test_harden_then_validate_and_repair(net, run, exposure):
    printed = run(
        "harden", "net.json", "storm.csv", "--out", "out", "--cost-per-km", "20", "--voll", "900", *WINDOW
    )
    plan = ppr.load("out/plan.ppr")
    assert plan.objective == pytest.approx(
        ppr.plan_hardening(net, exposure, hardening_cost=1000, voll=900).objective, rel=2e-3
    )
    assert "AC repair" in printed.out and "Against no hardening" in printed.out
    written("worth_table.csv", "ac_states.csv", "plan_lines.csv")
    run("validate", "net.json", "out/plan.ppr", status=1)
    run("validate", "net.json", "out/plan.ppr", "--repair", "--out", "mended")
    run("validate", "net.json", "mended/repaired_plan.ppr")
    assert "Give a saved plan" in run("validate", "net.json", "out/exposure.ppr", status=2).err
    pp.to_json(random_net(5), "other.json")
    assert "different net" in run("validate", "other.json", "out/plan.ppr", status=2).err


PROTECT = [
    "protect",
    "net.json",
    "storm.csv",
    "--out",
    "out",
    "--samples",
    "20",
    "--max-samples",
    "60",
    *WINDOW,
]


def test_protect(net, run, exposure):
    options = (
        "--cost-per-km 900 --new-cost-per-km 200 --budget 2e5 --lifetime 30 --discount-rate 0.05 --voll 5000 "
        "--storms-per-year 0.2 --tail-weight 0.1 --budgets 5e4 --seed 3 --gap 0.3 --crews 2 --worth-samples 20"
    )
    printed = run(*PROTECT, *options.split())
    plan = ppr.load("out/plan.ppr")
    money = {"budget": 2e5, "lifetime_years": 30, "discount_rate": 0.05, "voll": 5000, "storms_per_year": 0.2}
    search = {"tail_weight": 0.1, "budgets": [5e4], "seed": 3, "gap": 0.3, "samples": 20, "time_limit_s": 300}
    assert {name: plan.settings[name] for name in money | search} == money | search
    assert plan.settings["hardening_cost"].tolist() == (900 * ppr.line_length_km(net)).tolist()
    assert plan.settings["candidates"].cost.equals(ppr.double_corridors(net, exposure, cost_per_km=200).cost)
    twins = plan.settings["candidate_probability"].failure_probability
    np.testing.assert_allclose(twins, exposure.failure_probability[twins.columns], atol=1e-6)
    assert plan.hardened and plan.built and plan.verdict() in printed.out
    worth = ppr.worth(
        ppr.read_net("net.json"), plan, restoration=ppr.Restoration(crews=2), samples=20, seed=4
    )
    assert says(printed, worth) and "as if crews were enough" in printed.out
    assert "AC repair" in printed.out and "Broken rule" not in printed.out
    written("plan_investments.csv", "plan_budget_curve.csv", "plan_alternatives.csv", "ac_states.csv")
    lines = gpd.read_file("out/map.gpkg", layer="lines").set_index("line")
    assert lines.action.dropna().to_dict() == plan.investments.action.to_dict()
    assert lines.geometry.notna().all()
    assert "AC check" in run("validate", "net.json", "out/plan.ppr", status=1).out


def test_protect_reads_costs_and_candidates_from_tables(net, run):
    first, second, bus = *net.line.index[[2, 7]], net.bus.index
    Path("costs.csv").write_text(f"Line;Cost (k€);Cost per km\n=Line 2;1,5;\n{second};;10\n;;\n")
    Path("new.csv").write_text(
        f"from_bus,to_bus,length_km,x_ohm_per_km,max_i_ka,cost\n{bus[0]},{bus[3]},40,0.4,1,500\n"
    )
    run(
        *PROTECT,
        *[
            "--hardening-cost",
            "costs.csv",
            "--candidates",
            "new.csv",
            "--no-restoration",
            "--no-ac",
            "--no-worth",
        ],
    )
    settings = ppr.load("out/plan.ppr").settings
    assert settings["hardening_cost"].to_dict() == {first: 1500, second: 10 * ppr.line_length_km(net)[second]}
    assert settings["candidate_probability"].expected_failures > 0 and not settings["restoration"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("line,cost\n=Line 2,5\n=line 2,6", "line 3: this line has an earlier row"),
        ("line,cost,cost_per_km\n=Line 2,5,6", "Give one of them"),
        ("line,remark\n=Line 2,dear", "has no costs"),
        ("line,cost\n=Line 2,-5", "too small"),
        ("line,cost\nNowhere,5", "Nowhere"),
    ],
)
def test_protect_refuses_a_faulty_table_of_costs_before_the_work(run, rows, message):
    Path("costs.csv").write_text(rows)
    printed = run(*PROTECT, "--hardening-cost", "costs.csv", status=2)
    assert message in printed.err and not printed.out


def test_a_plan_that_does_not_pay_is_printed_and_saved_with_that_first(run):
    options = "--hardening-cost 2e5 --load-scale 1.5 --start 2030-07-31T22:00 --hours 3 --threshold 1e-9"
    printed = run("harden", "net.json", "storm.csv", "--out", "out", "--no-restoration", *options.split())
    assert "worse than doing nothing" in printed.out.splitlines()[1]
    for name in ("plan", "repaired_plan"):
        assert "worse than doing nothing" in ppr.load(f"out/{name}.ppr").summary().splitlines()[0]


def test_prepare_and_the_advisory_after_it(net, run):
    def advisory(name, issued):
        rows = TRACK.splitlines()
        Path(name).write_text(
            "\n".join([f"{rows[0]},cycle", *(f"{row},2030-08-01 {issued}" for row in rows[1:])])
        )
        return [
            "prepare",
            "net.json",
            name,
            "--members",
            "4",
            "--samples",
            "20",
            "--max-samples",
            "80",
            "--gap",
            "0.3",
        ]

    printed = run(*advisory("first.csv", "00:00"), *WINDOW, "--out", "out", "--voll", "5000", "--worth")
    plan, repaired = ppr.load("out/plan.ppr"), ppr.load("out/repaired_plan.ppr")
    assert len(plan.settings["failure_probability"].tracks) == 4 and plan.settings["voll"] == 5000
    assert printed.out.startswith("The plan, which holds in AC") and says(printed, repaired)
    for words in (
        "in 90% of storms",
        "Most likely to lose supply: bus",
        "storm-blind",
        "With free redispatch",
    ):
        assert words in printed.out
    assert plan.verdict() in printed.out
    written("plan_switches.csv", "plan_units.csv", "plan_buses.csv", "plan_hours.csv", "prepare.toml")

    later = ["--previous", "out/repaired_plan.ppr", "--lines-out", "=Line 2", "--hours", "4", "--out", "next"]
    printed = run(*advisory("second.csv", "06:00"), *later)
    again = ppr.load("next/repaired_plan.ppr")
    assert (again.start, again.hours_passed) == (plan.start, 1) and "The first 1 h" in printed.out
    assert again.commitment[:1].equals(repaired.commitment[:1])
    assert again.states.lines_out.loc["storm", net.line.index[2]][1:].all()
    for option, message in (
        ("--crews 2", "--crews"),
        ("--hours-passed 1", "--previous"),
        ("--lines-out x", "'x'"),
    ):
        assert message in run(*advisory("first.csv", "00:00"), "--out", "bad", *option.split(), status=2).err


def test_expand(net, run, exposure):
    run("expand", "net.json", "storm.csv", "--out", "out", "--cost-per-km", "300", "--periods", "1", *WINDOW)
    expected = ppr.plan_expansion(
        net, ppr.double_corridors(net, exposure, cost_per_km=300), exposure, max_periods=1
    )
    assert ppr.load("out/plan.ppr").objective == pytest.approx(expected.objective, rel=2e-3)
    written("plan_new_lines.csv", "worth_table.csv", "ac_states.csv")


def test_secure(net, run, exposure):
    run(
        "secure",
        "net.json",
        "storm.csv",
        "--out",
        "out",
        "--samples",
        "8",
        "--project",
        "gen 30,gen 23+gen 16",
        *WINDOW,
    )
    expected = ppr.security_region(net, exposure, samples=8).recommend()
    assert ppr.load("out/plan.ppr").objective == pytest.approx(expected.objective, rel=2e-3)
    written("region_vertices.csv", "today_by_scenario.csv", "worth_table.csv")


def test_secure_against_listed_scenarios_with_an_encoding_for_only_some_files(net, run):
    Path("listed.csv").write_text("scenario,hour,line\nGewitterböe,1,=Line 2\n", "cp1250")
    pd.DataFrame({"scale": [1.0, 0.9]}).to_excel("scale.xlsx", index=False)
    options = "--scenarios listed.csv --load-scale scale.xlsx --encoding cp1250 --no-ac"
    run("secure", "net.json", "--out", "out", *options.split())
    expected = ppr.plan_secure_dispatch(net, {"gust": [[net.line.index[2]]]}, load_scale=[1.0, 0.9])
    assert ppr.load("out/plan.ppr").objective == pytest.approx(expected.objective, rel=2e-3)
    written("worth_table.csv")
    assert not Path("out/ac_states.csv").exists()


def test_maintain(net, run, tmp_path):
    (tmp_path / "wind.csv").write_text("Wind farm\n" + "\n".join(map(str, [0, 50, 10, 70, 5, 0, 0, 45, 15])))
    run(
        "maintain",
        "net.json",
        "jobs.csv",
        "--out",
        "out",
        "--load-scale",
        "scale.csv",
        "--history",
        "wind.csv",
        "--scenarios",
        "2",
    )
    plan = ppr.load("out/plan.ppr")
    assert plan.schedule.line.tolist() == net.line.index[[2, 7]].tolist()
    assert sorted(plan.scenarios.weight) == pytest.approx([1 / 3, 2 / 3])
    written("plan_schedule.csv", "worth_table.csv")


def test_storm_maintain(net, run, exposure):
    run(
        "storm-maintain",
        "net.json",
        "jobs.csv",
        "--out",
        "out",
        "--hours-before",
        "4",
        "--track",
        "storm.csv",
        *WINDOW,
    )
    expected = ppr.plan_storm_maintenance(net, "jobs.csv", hours=4, attackable_lines=exposure)
    assert ppr.load("out/plan.ppr").objective == pytest.approx(expected.objective, rel=2e-3)
    written("plan_schedule.csv", "worth_table.csv")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("assess missing.json storm.csv", "missing.json"),
        ("assess cut.json storm.csv", "cut.json"),
        ("assess net.json jobs.csv", "jobs.csv"),
        ("assess net.json storm.csv --samples 99999999999", "Too many samples"),
        ("assess net.json storm.csv --load-scale nan", "load_scale"),
        ("assess net.json storm.csv --load-scale scale.csv --hours 5 --no-restoration", "covers 3 hours"),
        ("assess net.json storm.csv --load-scale headless.csv", "Add a row of column names"),
        ("harden net.json storm.csv --threshold 2", "threshold"),
        ("harden net.json storm.csv --solver cplex", "highs, scip"),
        ("expand net.json storm.csv", "--candidates"),
        ("protect net.json storm.csv", "Costs have no default"),
        ("protect net.json storm.csv --cost-per-km 1 --hardening-cost 2", "not both"),
        ("protect net.json storm.csv --new-cost-per-km 1 --candidates new.csv", "not both"),
        ("protect net.json storm.csv --cost-per-km nan", "Give a price above 0"),
        ("protect net.json storm.csv --cost-per-km 1 --lifetime 40", "--discount-rate"),
        ("protect net.json storm.csv --cost-per-km 1 --budgets much", "--budgets"),
        ("protect net.json storm.csv --cost-per-km 1 --no-new-lines-fail", "has no effect"),
        ("protect net.json storm.csv --cost-per-km 1 --crews 2 --no-worth", "--crews has no effect"),
        ("secure net.json", "TRACK"),
        ("maintain net.json jobs.csv --hours 2", "crews = 1"),
        ("maintain net.json jobs.csv --split 12345", "12345"),
        ("assess net.json storm.csv --ensemble --agency usa", "--agency has no effect"),
        ("assess net.json storm.csv --catalogue-years 5 --cycle 2018091112", "--cycle has no effect"),
        ("assess net.json storm.csv --catalogue-years 5 --storm Ike", "--storm has no effect"),
        ("harden net.json storm.csv --no-worth --samples 5", "--samples has no effect"),
        ("harden net.json storm.csv --no-ac --repair", "--repair needs"),
        ("harden net.json storm.csv --no-repair --repair-time-limit 5", "--repair-time-limit has no effect"),
        ("harden net.json storm.csv --worth-time-limit nan", "Give seconds"),
        ("harden net.json storm.csv --seed -1", "--seed"),
        ("protect net.json storm.csv --cost-per-km 1 --worth-samples 0", "--worth-samples"),
        ("calibrate net.json past.csv storm.csv --open-sea --land-factor 0.9", "--land-factor has no effect"),
        ("harden --settings missing.toml", "missing.toml does not exist"),
        ("expand net.json storm.csv --cost-per-km 1 --no-worth --seed 5", "--seed has no effect"),
        ("secure net.json --scenarios listed.csv --wind-model holland", "--wind-model has no effect"),
        ("secure net.json --scenarios listed.csv --samples 5", "--samples has no effect"),
        ("maintain net.json jobs.csv --scenarios 3", "--scenarios has no effect"),
        ("maintain net.json jobs.csv --max-splits 2", "--max-splits has no effect"),
        ("maintain net.json jobs.csv --max-switched 2", "--max-switched has no effect"),
        ("maintain net.json jobs.csv --switching always", "--switching has no effect"),
        ("storm-maintain net.json jobs.csv --fragility panteli_line", "--fragility has no effect"),
        ("validate net.json plan.ppr --samples 5", "--samples has no effect"),
        ("validate net.json plan.ppr --repair-hours 5", "--repair-hours has no effect"),
    ],
)
def test_bad_input_gets_one_message_and_damages_nothing(run, tmp_path, arguments, message):
    (tmp_path / "cut.json").write_text((tmp_path / "net.json").read_text()[:5000])
    (tmp_path / "headless.csv").write_text("0.9\n0.8\n0.7\n")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/report.html").write_text("earlier")
    error = run(*arguments.split(), "--out", "out", status=2).err
    assert error.startswith("Error: ") and message in error and len(error.splitlines()) == 1
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]


def test_an_output_folder_that_is_a_file_is_refused_before_the_work(run):
    printed = run("assess", "net.json", "storm.csv", "--out", "net.json/out", status=2)
    assert "cannot be written" in printed.err and not printed.out


def test_a_plan_is_kept_when_a_later_step_fails(run, monkeypatch):
    def fail(*arguments, **options):
        raise ppr.SolverError("no answer")

    monkeypatch.setattr("pp_resilience.cli.session.worth", fail)
    run("harden", "net.json", "storm.csv", "--out", "out", *WINDOW, status=2)
    written("plan.ppr")


def test_a_scheduler_does_the_work(net, run, exposure):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 1,
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster:
        run(
            "assess",
            "net.json",
            "storm.csv",
            "--out",
            "out",
            "--scheduler",
            cluster.scheduler_address,
            *WINDOW,
        )
        assert cluster.workers[0].state.executed_count > 0
    assert (
        ppr.load("out/assessment.ppr").energy_not_served_mwh
        == ppr.assess(net, exposure, restoration=True).energy_not_served_mwh
    )


@pytest.mark.parametrize(("name", "shown"), LIBRARY_DEFAULTS.items())
def test_help_shows_the_defaults_of_the_library(name, shown):
    function, argument = name.split(".")
    assert inspect.signature(getattr(ppr, function)).parameters[argument].default == shown


def test_help_imports_no_numerical_library():
    code = (
        "import sys, pp_resilience.cli as c\ntry: c.main(['harden', '--help'])\nfinally: print(*sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "Usage" in printed
    assert not {"numpy", "pandas", "pandapower", "numba", "ortools"} & set(printed.splitlines()[-1].split())
