from pathlib import Path

import pytest

import pp_resilience as ppr
from pp_resilience.cli import main
from pp_resilience.cli.protect_command import protect
from pp_resilience.cli.runner import options_of
from pp_resilience.cli.settings import read_settings
from pp_resilience.hazard.coastline import is_on_land
from tests.cli.test_commands import _without_report  # noqa: F401


@pytest.mark.usefixtures("_without_report")
def test_the_demo_tells_on_one_screen_of_a_plan_that_pays_and_holds_in_ac(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as end:
        main(["demo", "--out", "demo"])
    printed = capsys.readouterr()
    assert not end.value.code and not printed.err and len(printed.out.splitlines()) <= 24
    assert len(list(Path("demo").iterdir())) <= 12

    net, plan = ppr.read_net("demo/grid.json"), ppr.load("demo/repaired_plan.ppr")
    assert ppr.validate_ac(net, plan).ok and "holds in all" in printed.out
    nothing = plan.alternatives.loc["nothing"]
    assert (
        f"Harden {len(plan.hardened)} lines" in printed.out
        and nothing.extra_cost > 5 * nothing.extra_standard_error
    )
    assert plan.costs["ac_shedding"] < nothing.extra_cost / 2
    assert is_on_land(*net.bus.geo.str.extract(r"\[([\d.]+), ?([\d.]+)").astype(float).to_numpy().T).all()
    settings = read_settings(Path("demo/protect.toml"), "protect", options_of(protect))
    assert (settings["net_file"], settings["samples"]) == ("demo/grid.json", plan.settings["samples"])
