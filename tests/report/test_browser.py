"""Reports in headless Chromium. `visit` fails a test on any script error or request."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import pp_resilience as ppr
from pp_resilience.report import write_report
from tests.report.samples import ODD_NAMES, storm


@pytest.fixture(scope="module")
def everything(samples, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(
        path,
        samples.net,
        *(result for name, result in samples.results.items() if name not in ("protection", "commitment")),
        title=ODD_NAMES[0],
    )
    return path


def spots(page, selector, share=0.5):
    """Where on the screen the paths are, a share of the way along."""
    return page.eval_on_selector_all(
        selector,
        """(paths, share) => paths.map((path) => {
            const { x, y } = path.getPointAtLength(share * path.getTotalLength()).matrixTransform(path.getScreenCTM());
            return [x, y];
        })""",
        share,
    )


def titles(page, selector):
    return page.eval_on_selector_all(
        selector, "(nodes) => nodes.map((node) => node.dataset.tip.split('\\n')[0])"
    )


def label_of(title):
    return int(re.search(r"(\d+)\)?$", title)[1])


def open_map(visit, path):
    page = visit(path)
    page.locator("#view").scroll_into_view_if_needed()
    return page


def test_the_decision_comes_first_and_every_chart_loads(visit, everything, samples):
    page = visit(everything)
    sections = page.eval_on_selector_all("section", "(nodes) => nodes.map((node) => node.id)")
    assert sections == [
        "decision",
        "map",
        "served",
        "schedule",
        "region",
        "cost",
        "ac",
        "risk",
        "assumptions",
    ]
    assert (
        page.locator(".headline")
        .first.inner_text()
        .startswith(f"Harden {len(samples.hardening.hardened)} of")
    )
    shown = [
        float(text.split()[0].replace(",", ""))
        for text in page.locator("#decision .comparison b").all_inner_texts()
    ]
    expected = samples.worth.table.loc[["without", "with"], ["energy_not_served_mwh", "cost"]]
    assert shown == pytest.approx(expected.to_numpy().T.ravel(), rel=0.01)
    widths = page.eval_on_selector_all("figure img", "(images) => images.map((image) => image.naturalWidth)")
    assert len(widths) > 25 and min(widths) > 300
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_protection_report_shows_its_lines_and_its_alternatives(visit, samples, tmp_path):
    plan = samples.protection
    write_report(tmp_path / "report.html", samples.net, samples.exposure, plan)
    page = visit(tmp_path / "report.html")
    assert page.locator(".headline").first.inner_text().startswith(plan.summary().split(" for ")[0])
    places = page.eval_on_selector_all(
        "#map tr[data-place]", "(rows) => rows.map((row) => row.dataset.place)"
    )
    assert places
    assert list(map(label_of, places)) == plan.investments.index.tolist()
    totals = page.locator("#decision tbody td:nth-child(6)").all_inner_texts()
    shown = [float(text.replace(",", "")) for text in totals]
    assert shown == pytest.approx(plan.alternatives.total_cost.tolist(), rel=0.01)


def test_the_map_marks_the_chosen_lines(visit, everything, samples):
    page = visit(everything)
    chosen = {
        "hardened": samples.hardening.hardened,
        "built": samples.expansion.new_lines.index,
        "maintained": samples.maintenance.schedule.line,
    }
    for look, lines in chosen.items():
        assert {label_of(title) for title in titles(page, f"#world .{look} path")} == set(lines) != set()
    page.locator(".legend label", has_text="Harden").click()
    assert page.locator("#world .hardened").is_hidden()


def test_pan_zoom_and_reset(visit, everything):
    page = open_map(visit, everything)
    start = (ax, ay), (bx, _), *_ = spots(page, "#world .bus path")
    ax, ay, bar = round(ax), round(ay), page.locator("#scale text").text_content()
    page.mouse.move(ax, ay)
    page.mouse.wheel(0, -400)
    page.wait_for_function("() => view.zoom > 1")
    zoomed = spots(page, "#world .bus path")
    assert zoomed[0] == pytest.approx([ax, ay], abs=3), "the point under the pointer stays there"
    assert (zoomed[1][0] - ax) / (bx - ax) > 2 and page.locator("#scale text").text_content() != bar
    page.mouse.down()
    page.mouse.move(ax - 70, ay + 40)
    page.mouse.up()
    assert spots(page, "#world .bus path")[0] == pytest.approx([zoomed[0][0] - 70, zoomed[0][1] + 40], abs=1)
    page.locator("#reset").dispatch_event("click")
    assert spots(page, "#world .bus path") == start


def test_the_scale_bar_is_true(visit, everything, samples):
    page = visit(everything)
    west, east = (spots(page, "#world .bus path")[row][0] for row in (3, 0))
    bar_px = page.locator("#scale path").evaluate("(bar) => bar.getBBox().width * bar.getScreenCTM().a")
    bar_km = float(page.locator("#scale text").text_content().split()[0])
    assert (east - west) / bar_px * bar_km == pytest.approx(82.1, rel=0.01)  # 0.8° at 22.6° N


def test_names_stay_text(visit, everything, samples):
    page = open_map(visit, everything)
    for spot, bus, name in zip(
        spots(page, "#world .bus path"), samples.net.bus.index, ODD_NAMES[:3], strict=False
    ):
        page.mouse.move(*spot)
        assert page.locator("#tip b").first.text_content() == f"{name} (bus {bus})"
    assert page.title() == page.locator("h1").text_content() == ODD_NAMES[0]
    cells = " ".join(page.locator("td").all_text_contents())
    assert all(name in cells for name in ODD_NAMES[:3])
    assert page.locator("script").count() == 1 and page.locator("img:not(figure > img), td *").count() == 0
    assert page.evaluate("window.ran") is None

    images = page.eval_on_selector_all("img", "(images) => images.map((image) => image.src)")
    nodes = [
        node for uri in images for node in ElementTree.fromstring(base64.b64decode(uri.split(",")[1])).iter()
    ]
    assert not [node for node in nodes if node.tag.endswith(("script", "img"))]
    assert any(r"$\frac{$" in (node.text or "") for node in nodes)


def test_2000_buses_can_be_searched_and_pointed_at(visit, shared, tmp_path):
    net = ppr.read_net(shared / "data/grids/texas2000.json")
    exposure = ppr.expose(net, ppr.read_track(shared / "data/storms/AL092017_HARVEY_74.txt"))
    write_report(tmp_path / "report.html", net, exposure)
    assert (tmp_path / "report.html").stat().st_size < 2e6
    page = open_map(visit, tmp_path / "report.html")
    assert page.locator("#world .bus path").count() == 2000 and page.locator("#world .swath path").count() > 3

    worst = exposure.total_failure_probability.idxmax()
    page.locator("tr.linked").first.click()
    assert page.evaluate("view.zoom") > 2 and label_of(page.locator("#tip b").text_content()) == worst
    x, y = spots(page, "#found")[0]
    page.mouse.move(x + 3, y + 3)
    assert "Failure probability" in page.locator("#tip").inner_text()
    page.locator("#find").fill(f"bus {net.bus.index[777]}")
    page.keyboard.press("Enter")
    assert label_of(page.locator("#tip b").text_content()) == net.bus.index[777]
    page.locator("#find").fill(net.bus.name.iloc[1500].lower())
    page.keyboard.press("Enter")
    assert label_of(page.locator("#tip b").text_content()) == net.bus.index[1500]


def test_the_coast_parts_land_from_sea(visit, everything):
    page = visit(everything)
    guangzhou, shenzhen, open_sea, estuary = (113.26, 23.13), (114.06, 22.62), (114.5, 21.9), (113.72, 22.55)
    on_land = page.evaluate(
        """(places) => places.map(([lon, lat]) => document.querySelector(".land path").isPointInFill(new DOMPoint(
            width / 2 + (lon - svg.dataset.lon) * svg.dataset.xScale,
            height / 2 - (lat - svg.dataset.lat) * svg.dataset.yScale)))""",
        [guangzhou, shenzhen, open_sea, estuary],
    )
    assert on_land == [True, True, False, False]


def test_the_keys_pan_and_zoom(visit, everything):
    page = open_map(visit, everything)
    page.locator("#view").focus()
    start = np.array(spots(page, "#world .bus path"))
    for key in ("ArrowRight", "ArrowDown"):
        page.keyboard.press(key)
    moved = np.array(spots(page, "#world .bus path"))
    assert (moved < start - 30).all()
    page.keyboard.press("+")
    assert np.ptp(spots(page, "#world .bus path"), axis=0) == pytest.approx(
        1.6 * np.ptp(start, axis=0), rel=0.01
    )
    page.keyboard.press("-")
    assert np.array(spots(page, "#world .bus path")) == pytest.approx(moved, abs=0.1)


def test_the_slider_shows_each_hour_as_the_exposure_has_it(visit, samples, tmp_path):
    track = ppr.batts_track(
        lon=114.2,
        lat=22.0,
        heading_deg=330,
        speed_km_per_h=40,
        pressure_drop_hpa=30,
        hours=6,
        hours_before_landfall=8,
    )
    exposure = ppr.expose(samples.net, track, start=track.table.index[0], hours=12)
    write_report(tmp_path / "report.html", samples.net, exposure)
    page = open_map(visit, tmp_path / "report.html")
    failed, fixes, swath = exposure.outage_probability(), track.table, page.locator("#world .swath")
    assert page.locator("#now").inner_text().startswith("The whole storm") and swath.is_visible()
    page.locator("#hour").focus()
    page.keyboard.press("Home")
    seen = set()
    for hour, chances in failed.iterrows():
        time = exposure.start + pd.Timedelta(hours=hour + 1)
        assert page.locator("#now").inner_text().startswith(f"Hour {hour}, ending {time:%d %b %Y %H:%M}")
        shown = {label_of(title): k for k in range(1, 5) for title in titles(page, f"#world .by{k}")}
        classes = {
            line: sum(chance >= edge for edge in (0.001, 0.01, 0.1, 0.5)) for line, chance in chances.items()
        }
        assert shown == {line: k for line, k in classes.items() if k}
        seen.add(tuple(shown.items()))
        eye = page.evaluate(
            """() => { const { x, y } = byId("eyes").getPointAtLength(0), map = svg.dataset;
            return [+map.lon + (x - width / 2) / map.xScale, +map.lat - (y - height / 2) / map.yScale]; }"""
        )
        assert eye == pytest.approx(fixes.loc[time, ["lon", "lat"]].tolist(), abs=0.01)
        assert page.locator("#wind path").count() and swath.is_hidden()
        page.keyboard.press("ArrowRight")
    assert len(seen) > 3
    assert page.locator("#wind path, .by1, .by2, .by3, .by4").count() == 0 and swath.is_visible()


def test_playing_steps_back_to_show_a_storm_that_passes_beside_the_grid(visit, samples, tmp_path):
    write_report(tmp_path / "report.html", samples.net, ppr.expose(samples.net, storm(113.0, 22.0), hours=4))
    page = open_map(visit, tmp_path / "report.html")
    assert page.evaluate("view.zoom") == 1
    page.locator("#play").dispatch_event("click")
    assert 0.3 < page.evaluate("view.zoom") < 0.9


def test_the_storm_plays_to_its_end_and_can_be_paused(visit, everything):
    page = open_map(visit, everything)
    page.clock.install(time=0)
    page.clock.pause_at(10**7)
    slider, button = page.locator("#hour"), page.locator("#play")
    button.dispatch_event("click")
    page.clock.run_for(1100)
    assert (slider.input_value(), button.inner_text()) == ("2", "Pause")
    page.locator("#view").focus()
    page.keyboard.press("Space")
    page.clock.run_for(2000)
    assert (slider.input_value(), button.inner_text()) == ("2", "Play")
    page.keyboard.press(",")
    assert page.locator("#now").inner_text().startswith("Hour 1,")
    page.keyboard.press("Space")
    page.clock.run_for(5000)
    assert button.inner_text() == "Play" and page.locator("#now").inner_text().startswith("The whole storm")
