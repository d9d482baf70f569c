import copy
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib import pyplot

import pp_resilience as ppr
from pp_resilience.hazard.wind_table import expose_to_wind
from pp_resilience.report import write_report
from tests.grid.nets import net_with_everything, random_net
from tests.report.samples import storm


@pytest.fixture
def report(tmp_path):
    def report(net, *results):
        write_report(tmp_path / "report.html", net, *results)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return report


def layer(page, look):
    return re.search(rf'<g class="{look}" data-layer.*?\n\s+</g>', page, re.DOTALL).group()


def points(markup):
    numbers = " ".join(re.findall(r' d="M([^"h]*)', markup)).replace("M", " ")
    return np.array(numbers.split(), float).reshape(-1, 2)


def test_writing_is_repeatable_and_leaves_the_net_and_matplotlib_alone(samples, report):
    net, figures = copy.deepcopy(samples.net), pyplot.get_fignums()
    first = report(net, samples.worth)
    with matplotlib.rc_context({"font.size": 30, "svg.fonttype": "path"}):
        assert report(net, samples.worth) == first
        assert matplotlib.rcParams["svg.fonttype"] == "path"
    assert pp.toolbox.nets_equal(net, samples.net) and pyplot.get_fignums() == figures


def test_bad_input_leaves_an_earlier_report_whole(samples, report, tmp_path):
    (tmp_path / "report.html").write_text("earlier")
    for arguments, message in [
        ((samples.net,), "at least one result"),
        ((samples.net, pd.DataFrame()), "not a DataFrame"),
        ((samples.exposure, samples.worth), "pandapower net"),
        ((random_net(4), samples.hardening), "different net"),
    ]:
        with pytest.raises(ppr.InputError, match=message):
            report(*arguments)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_result_for_another_net_is_flagged(samples, report):
    with pytest.warns(ppr.ResilienceWarning, match="another net"):
        assert 'class="caution"' in report(random_net(4), samples.scenarios)


def test_long_tables_are_cut_with_a_count(samples, report):
    table = pd.DataFrame(
        {"count": 1, "probability": np.nan, "lines": 0}, [f"case{number}" for number in range(1234)]
    )
    page = report(samples.net, replace(samples.scenarios, table=table))
    assert page.count("<td>case") == 10 and "1,224 more rows are left out" in page


def test_a_net_without_geodata_gets_a_schematic(report):
    net = net_with_everything()
    page = report(net, ppr.dispatch(net, load_scale=[1.0, 4.0]))
    assert "This is a schematic" in page and "data-km" not in page
    assert len(points(layer(page, "bus"))) == len(net.bus)
    assert "MWh shed" in page and "Out of service" in page


@pytest.mark.filterwarnings("ignore::pp_resilience.errors.ResilienceWarning")
def test_missing_and_broken_coordinates_are_explained(samples, report):
    net = copy.deepcopy(samples.net)
    net.bus.at[net.bus.index[0], "geo"] = None
    assert "1 of the buses and" in report(net, samples.no_obstacles)
    net.bus.at[net.bus.index[0], "geo"] = "nonsense"
    assert "There is no map. net.bus, row" in report(net, samples.no_obstacles)


def test_the_map_is_the_same_across_180_degrees(report):
    pages = []
    for lon in (100, 180):
        net = ppr.place(random_net(3), lon=lon, lat=-17, width_km=80)
        pages.append(report(net, ppr.expose(net, storm(lon + 0.2 - 360 * (lon == 180), -17.5), hours=4)))
    for look in ("bus", "track", "swath"):
        here, there = (points(layer(page, look)) for page in pages)
        np.testing.assert_allclose(
            [here.min(axis=0), here.max(axis=0)], [there.min(axis=0), there.max(axis=0)], atol=0.5
        )
    assert np.ptp(points(layer(pages[1], "bus")), axis=0).max() > 500


def test_a_wind_table_gives_risk_without_a_track(samples, report):
    wind = pd.DataFrame(50.0, range(3), samples.net.line.index)
    page = report(samples.net, expose_to_wind(samples.net, wind, measure="1min"))
    assert "Chance of failing" in page and 'class="track"' not in page


def test_a_repair_alone_shows_its_own_plan(samples, report):
    remark = "shows the plan before its repair"
    assert remark in report(samples.net, samples.repair, samples.dispatch)
    alone = report(samples.net, samples.repair)
    assert remark not in alone and "<h1>Dispatch</h1>" in alone


def test_an_ensemble_shows_its_tracks(samples, report):
    page = report(samples.net, ppr.expose(samples.net, [storm(114.0), storm(114.3)]))
    assert layer(page, "members").count("<path") == 2 and "Mean peak wind" in page
