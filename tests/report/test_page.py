import copy
import html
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
from pp_resilience.report.contents import gather
from pp_resilience.report.style import plain
from pp_resilience.report.wording import Names
from tests.grid.nets import net_with_everything, random_net
from tests.report.samples import storm


@pytest.fixture
def report(tmp_path):
    def report(net, *results, **options):
        write_report(tmp_path / "report.html", net, *results, **options)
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
    assert "This is a schematic" in page and "data-km" not in page and 'class="land"' not in page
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


def first_screen(page):
    """The words of the summary."""
    markup = page[page.index("<main>") : page.index('<section id="map">')]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


@pytest.fixture(scope="module")
def repaired(samples):
    """A hardening plan's repair, made to cost 1,000 more and to hold."""
    plan, check = samples.hardening, samples.repair.after
    plan = replace(plan, status="repaired", objective=plan.objective + 1000, lower_bound=-np.inf)
    check = replace(check, states=check.states.assign(ok=True), violations=check.violations.head(0))
    failed = replace(check, states=check.states.assign(ok=False), vm_pu=check.vm_pu - 0.1)
    return replace(samples.repair, plan=plan, before=failed, after=check, extra_cost=1000.0)


@pytest.mark.parametrize("turn", [1, -1])
def test_the_repaired_plan_leads_and_the_dc_optimum_comes_after(samples, repaired, report, turn):
    plan = samples.hardening
    page = report(samples.net, *[plan, repaired.before, repaired][::turn], currency="EUR")
    first, rest = first_screen(page), page[page.index('<section id="cost">') :]
    assert f"{plan.objective + 1000:,.0f} EUR, in AC" in first and "Does it hold in AC? ✓ Yes" in first
    assert f"{plan.objective:,.0f}" not in first and "gap" not in first and first.count("Harden ") == 1
    assert re.search(
        rf"Best plan in DC\D+{plan.objective:,.0f} EUR.*Lower bound\D+{plan.lower_bound:,.0f}", rest, re.S
    )
    assert "Before the repair" in rest


def test_a_repair_alone_shows_its_own_plan(samples, report):
    assert "<h1>Dispatch</h1>" in report(samples.net, samples.repair)


def test_a_wider_check_of_the_repaired_plan_can_overturn_the_verdict(samples, repaired, report):
    states = pd.concat(
        [repaired.after.states, repaired.before.states.rename(lambda _: "n-1", level="scenario")]
    )
    page = report(samples.net, replace(repaired.after, states=states), repaired)
    assert "✕ Not in every state 1 of 2 states hold" in first_screen(page)


@pytest.mark.parametrize(
    "kind", ["commitment", "hardening", "expansion", "maintenance", "storm_maintenance", "secure"]
)
def test_every_plan_says_what_it_costs_and_has_a_caveat(samples, kind):
    contents = gather(samples.net, [samples.results[kind]], "EUR")
    assert contents.answers[0].label == "What it costs" and "EUR" in contents.answers[0].value
    assert contents.caveats


def test_a_check_that_was_cut_short_gives_no_verdict(samples, report):
    check = replace(samples.ac, violations=samples.ac.violations.assign(kind="not_checked"))
    first = first_screen(report(samples.net, samples.dispatch, check))
    assert "Not known The check was cut short" in first and "most frequent fault" not in first


def test_an_unchecked_plan_says_so(samples, report):
    assert "Does it hold in AC? Not checked" in first_screen(report(samples.net, samples.hardening))


@pytest.mark.parametrize(
    ("costs", "error", "words"),
    [
        (
            (5e6, 2e6),
            1e5,
            "saves $3 million Compared with no hardening and the storm-blind schedule, after the plan's own cost. "
            "The saving's "
            "95% range is $2.8 million to $3.2 million.",
        ),
        ((500, 400), 100, "Main caveat: The storms sampled do not show whether"),
        ((400, 500), 10, "saves Nothing It costs $100 more than no hardening"),
    ],
)
def test_the_saving_comes_with_its_range(samples, report, costs, error, words):
    worth = replace(
        samples.worth, table=samples.worth.table.assign(cost=costs), saving_standard_error=error, notes=()
    )
    assert words in first_screen(
        report(samples.net, replace(samples.hardening, notes=()), worth, currency="$")
    )


def test_the_main_caveat_is_the_one_most_likely_to_change_the_decision(samples, report):
    def caveat(plan):
        return first_screen(report(samples.net, plan)).split("Main caveat: ")[1]

    plan = replace(samples.protection, status="optimal", lower_bound=samples.protection.objective)
    assert caveat(plan).startswith("The figures assume that such a storm comes every year")
    unproven = replace(plan, status="time_limit", lower_bound=0.6 * plan.objective)
    assert caveat(unproven).startswith(
        "This is the best plan found, but the search did not rule out one that is up to 40%"
    )


def test_a_second_estimate_that_disagrees_is_the_main_caveat(samples, report):
    own = samples.protection.alternatives.loc["nothing"]
    for saved, is_said in (
        (own.extra_cost, False),
        (own.extra_cost + 9 * own.extra_standard_error + 9, True),
    ):
        table = samples.worth.table.assign(cost=[saved, 0.0])
        worth = replace(samples.worth, table=table, saving_standard_error=1.0)
        first = first_screen(report(samples.net, samples.protection, worth))
        assert ("Main caveat: A second estimate puts the saving at" in first) == is_said


def test_a_loss_in_ac_that_rivals_the_saving_is_the_main_caveat(samples, report):
    plan, saved = samples.protection, samples.protection.alternatives.extra_cost["nothing"]
    for share, is_said in ((0.01, False), (1.0, True)):
        costs = pd.concat([plan.costs, pd.Series({"ac_shedding": share * saved})])
        first = first_screen(report(samples.net, replace(plan, status="repaired", costs=costs)))
        assert ("Main caveat: In AC this plan loses" in first) == is_said and "own cost, in DC" in first


def test_lines_that_were_not_measured_are_not_ranked(samples, report):
    plan = samples.protection
    unmeasured = replace(plan, investments=plan.investments.assign(benefit_cost_ratio=np.nan))
    assert "Best value first" in report(samples.net, plan)
    assert "Best value first" not in report(samples.net, unmeasured)


def test_elements_go_by_their_names():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 110.0, name=["Abel", "Adams", "7", None])
    for start, end, name in ((0, 1, None), (0, 1, "North"), (1, 3, "2"), (3, 3, "Line 3")):
        pp.create_line_from_parameters(net, start, end, 2, 0.1, 0.4, 0, 1, name=name)
    pp.create_gen(net, 1, 0.0, slack=True)
    names = Names(net)
    assert names.of(net.line.index, "line") == [
        "Abel – Adams (line 0)",
        "North (line 1)",
        "Adams – bus 3 (line 2)",
        "line 3",
    ]
    assert (
        names.within("at bus 2, 1.2 pu; gen 0 and bus 3.")
        == "at “7” (bus 2), 1.2 pu; Adams (gen 0) and bus 3."
    )
    assert names.within("line 1 (40%), line 3 (9%)") == "North (line 1, 40%), line 3 (9%)"
    pp.create_line_from_parameters(
        net, 0, 1, 1, 0.1, 0.4, 0, 1, name=ppr.double_corridors(net, [1], cost_per_km=1).name[1]
    )
    assert Names(net).full("line", 4) == "second circuit of North (line 4)"
    assert plain("x" * 99 + " (line 1234)").endswith("x… (line 1234)")


@pytest.mark.parametrize("kind", ["exposure", "assessment", "protection", "hardening", "storm_maintenance"])
def test_a_summary_lists_lines_so_that_they_can_be_named(samples, kind):
    assert re.search(r"(risk|blame|the cost|can fail|attack): line \d+", samples.results[kind].summary())


def test_an_expansion_plan_says_that_its_storm_comes_every_year(samples):
    assert any(
        "comes every year" in caveat for caveat in gather(samples.net, [samples.expansion], None).caveats
    )


def test_other_files_are_listed_and_linked(samples, report):
    page = report(
        samples.net, samples.worth, files={"tables/a b#.csv": "Flows & losses.", "javascript:x": "Odd."}
    )
    assert '<a href="tables/a%20b%23.csv">tables/a b#.csv</a></td><td>Flows &amp; losses.' in page
    assert 'href="javascript:' not in page
    with pytest.raises(ppr.InputError, match="Give a dict"):
        report(samples.net, samples.worth, files=["plan.ppr"])


def test_an_ensemble_shows_its_tracks(samples, report):
    page = report(samples.net, ppr.expose(samples.net, [storm(114.0), storm(114.3)]))
    assert layer(page, "members").count("<path") == 2 and "Mean peak wind" in page
