"""Every argument that takes lines gives the same result by name as by label."""

import copy

import pandas as pd
import pytest

import pp_resilience as ppr
from pp_resilience.grid import read_grid
from pp_resilience.grid.arguments import line_probabilities
from pp_resilience.grid.fingerprint import fingerprint
from tests.grid.nets import random_net

NET = random_net(4)
NET.line["name"] = [f"Circuit {chr(ord('Z') - position)}" for position in range(len(NET.line))]
NET.gen["ramp_mw_per_min"] = 0.5
A, B, C = NET.line.index[[2, 7, 4]]
TRACK = ppr.batts_track(114.3, 22.2, 320, 25, 70, 3)
WINDOW = {"start": "2000-01-01", "hours": 3}


class Lines:
    """Arguments that give lines one way: `key` turns a label into a label or a name."""

    def __init__(self, key):
        self.key = key
        self.a, self.b, self.c = map(key, (A, B, C))
        self.failures = pd.DataFrame({self.a: [0.3, 0.1, 0.0], self.b: [0.0, 0.2, 0.4], self.c: 0.05})
        self.repair_hours = self.each(3) | {self.a: 1, self.c: 2}
        self.jobs = pd.DataFrame({"line": [self.a, self.b], "hours": [2, 1]})
        self.wind = pd.DataFrame(self.each([40.0, 45.0]) | {self.b: [60.0, 70.0]})

    def each(self, value):
        return {self.key(label): value for label in NET.line.index[::-1]}


def exposure():
    stronger = ppr.batts_track(114.3, 22.2, 320, 25, 80, 3)
    return ppr.expose(NET, [TRACK, stronger], **WINDOW)


def route_of(label):
    return ppr.to_geodataframes(NET)["lines"].geometry[label]


def gusts():
    calm = Lines(int).each([0.0] * 3)
    return ppr.expose_to_wind(NET, calm | {A: [55.0, 0, 0], B: [0, 55.0, 0]}, measure="gust")


def candidates():
    return ppr.double_corridors(NET, [A, B], cost_per_km=10)


def hardening(lines):
    return ppr.plan_hardening(
        NET,
        lines.failures,
        max_outages=1,
        hardening_cost={lines.a: 10.0, lines.b: 1e6},
        repair_hours=lines.repair_hours,
        hardening=[lines.a, lines.b],
        hardened_probability=lines.failures / 1000,
        commitment=False,
    )


def hardening_and_its_uses(lines):
    plan = hardening(lines)
    options = {"planned_probability": lines.failures / 2, "repair_hours": lines.repair_hours}
    return (
        plan,
        plan.failure_probability_after(),
        plan.failure_probability_after(lines.failures / 2, lines.failures / 4),
        ppr.worth(NET, plan, samples=20),
        ppr.worth(NET, plan, lines.failures, samples=20, **options),
    )


def expansion_and_its_worth(lines):
    plan = ppr.plan_expansion(NET, candidates(), lines.failures, max_outages=1)
    return plan, ppr.worth(NET, plan, lines.failures, repair_hours=lines.repair_hours, samples=20)


def protection_and_its_worth(lines):
    plan = ppr.plan_protection(
        NET,
        lines.failures,
        {lines.a: 10.0, lines.b: 1e6},
        lines.failures / 10,
        load_scale=2.0,
        repair_hours=lines.repair_hours,
        samples=20,
        max_samples=60,
    )
    assert plan.hardened == [A]
    return plan, ppr.worth(NET, plan, samples=20), ppr.worth(NET, plan, lines.failures / 2, samples=20)


def commitment_and_its_worth(lines):
    few = {"samples": 20, "max_samples": 60, "gap": 0.2}
    plan = ppr.plan_commitment(
        NET, lines.failures, repair_hours=lines.repair_hours, lines_out=[lines.c], **few
    )
    return plan, ppr.worth(NET, plan, lines.failures / 2, samples=20)


def storm_maintenance(lines, attackable):
    return ppr.plan_storm_maintenance(
        NET,
        lines.jobs,
        attack_budget=2,
        hours=3,
        storm_hours=3,
        attackable_lines=attackable,
        attack_cost={lines.c: 1.5},
        defective_attack_cost=pd.Series({lines.a: 0.5}),
        switchable_lines=[lines.c],
    )


def region_check(scenarios, **options):
    region = ppr.security_region(NET, scenarios, **options)
    return region.scenarios, region.check()


STUDIES = {
    "attach_geodata": lambda lines: (
        ppr.attach_geodata(NET, lines={"line": [lines.a], "geometry": [route_of(A).reverse()]}).line
    ),
    "expose": lambda lines: ppr.expose(NET, TRACK, hardened=[lines.a], **WINDOW),
    "expose_to_wind": lambda lines: ppr.expose_to_wind(NET, lines.wind, measure="gust", hardened=[lines.b]),
    "outage_probability": lambda lines: exposure().outage_probability(lines.repair_hours),
    "outage_band": lambda lines: exposure().outage_band(pd.Series(lines.repair_hours)),
    "dispatch": lambda lines: ppr.dispatch(NET, [lines.a, lines.b]),
    "assess": lambda lines: ppr.assess(NET, lines.failures, 1.5, lines.repair_hours, samples=30),
    "plan_protection": protection_and_its_worth,
    "plan_commitment": commitment_and_its_worth,
    "plan_hardening": hardening_and_its_uses,
    "plan_maintenance": lambda lines: ppr.plan_maintenance(
        NET, lines.jobs, [1.0, 0.8, 1.2], switchable_lines=[lines.c]
    ),
    "plan_storm_maintenance, list": lambda lines: storm_maintenance(lines, [lines.a, lines.b, lines.c]),
    "plan_storm_maintenance, table": lambda lines: storm_maintenance(lines, lines.failures),
    "double_corridors": lambda lines: ppr.double_corridors(NET, [lines.a, lines.c], cost_per_km=10),
    "plan_expansion, table": expansion_and_its_worth,
    "plan_expansion, band": lambda lines: ppr.plan_expansion(
        NET, candidates(), max_outages=1, band=(lines.failures / 2, lines.failures)
    ),
    "plan_expansion, repair": lambda lines: ppr.plan_expansion(
        NET, candidates(), gusts(), max_outages=2, repair_hours=lines.repair_hours
    ),
    "security_region, lists": lambda lines: region_check([[[], [lines.a]], [[lines.b], [lines.b, lines.c]]]),
    "security_region, rows": lambda lines: region_check(
        pd.DataFrame({"scenario": ["x", "y"], "hour": [1, 2], "line": [lines.a, lines.b]})
    ),
    "security_region, probabilities": lambda lines: region_check(
        lines.failures, samples=6, repair_hours=lines.repair_hours
    ),
    "plan_secure_dispatch": lambda lines: ppr.plan_secure_dispatch(NET, [[[], [lines.a]]]),
    "validate_ac, outage": lambda lines: ppr.validate_ac(NET, lines_out=[lines.a]),
    "validate_ac, storm": lambda lines: ppr.validate_ac(
        NET, failure_probability=lines.failures, repair_hours=lines.repair_hours, samples=2
    ),
    "repair_ac": lambda lines: ppr.repair_ac(NET, lines_out=[lines.a], switchable_lines=[lines.c]),
}


def tables_of(outcome):
    if isinstance(outcome, tuple):
        return [table for part in outcome for table in tables_of(part)]
    if isinstance(outcome, pd.DataFrame):
        return [outcome]
    tables = [table for name, table in outcome.tables().items() if name != "bounds"]  # these hold times
    if isinstance(outcome, ppr.Plan):
        tables += [outcome.states.lines_out, ppr.check_rules(NET, outcome)]
    return tables


@pytest.mark.parametrize("study", STUDIES)
def test_names_give_what_labels_give(study):
    by_label = tables_of(STUDIES[study](Lines(int)))
    by_name = tables_of(STUDIES[study](Lines(NET.line.name.get)))
    assert by_label
    for expected, actual in zip(by_label, by_name, strict=True):
        pd.testing.assert_frame_equal(actual, expected)


def renamed(names):
    net = copy.deepcopy(NET)
    net.line.loc[list(names), "name"] = list(names.values())
    return net


def test_a_label_wins_over_a_name():
    net = renamed({A: str(B)})
    assert line_probabilities(read_grid(net), {str(B): [0.5]}, "p")[0].tolist() == [
        0.5 * (line == B) for line in read_grid(net).lines
    ]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["Twin"], "more than one line"),
        (["Circuit Z", NET.line.index[0]], f"line {NET.line.index[0]} twice"),
        (["Circuit ZZ"], "not in the net. Did you mean .*Circuit Z"),
    ],
)
def test_a_name_must_mean_one_line_once(columns, message):
    net = renamed({A: "Twin", B: "Twin"})
    with pytest.raises(ppr.InputError, match=f"failure_probability.*{message}"):
        ppr.assess(net, pd.DataFrame(0.1, [0], columns))
    with pytest.raises(ppr.InputError, match=f"repair_hours.*{message}"):
        ppr.assess(net, {A: [0.1]}, repair_hours=dict.fromkeys(columns, 1))


def test_names_are_no_part_of_the_fingerprint():
    assert fingerprint(renamed({A: "Other"})) == fingerprint(NET)


def test_a_saved_exposure_keeps_the_names(tmp_path):
    ppr.save(exposure(), tmp_path / "exposure.ppr")
    loaded = ppr.load(tmp_path / "exposure.ppr", kind=ppr.Exposure)
    expected = exposure().outage_probability(Lines(int).repair_hours)
    pd.testing.assert_frame_equal(loaded.outage_probability(Lines(NET.line.name.get).repair_hours), expected)
    with pytest.raises(ppr.InputError, match="kind Exposure. Give a saved hardening plan"):
        ppr.load(tmp_path / "exposure.ppr", kind=ppr.HardeningPlan)
