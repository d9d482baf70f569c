"""Restoration and rare storms: against pandapower's topology, against real storms, and how fast they converge."""

import copy
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from pandapower import networks, topology
from scipy.special import ndtr, ndtri

import pp_resilience as ppr
from benchmarks.common import data, harvey, texas
from pp_resilience.grid import read_grid
from pp_resilience.operation.outages import read_outage_model
from pp_resilience.operation.restoration import CLASS_FROM_KV, MEDIAN_HOURS, SPREAD

# Storm, the lower end of each voltage class covered, hours from landfall, and the share of failed lines back.
# docs/evidence.md names the reports.
_REPORTED = [
    ("Ike 2008", (50, 100, 200), 96, 0.96),
    ("Harvey 2017", (50,), 110, 0.34),
    ("Harvey 2017", (100,), 110, 0.52),
    ("Harvey 2017", (200,), 110, 4 / 6),
    ("Ida 2021", (50, 100, 200), 196, 151 / 211),
    ("Ida 2021", (50, 100, 200), 220, 165 / 211),
    ("Yagi 2024", (0,), 90, 1376 / 1604),
    ("Yagi 2024", (0,), 138, 1499 / 1678),
    ("Yagi 2024", (0,), 242, 1640 / 1678),
    ("Yagi 2024", (100,), 90, 158 / 187),
    ("Yagi 2024", (100,), 242, 186 / 190),
    ("Yagi 2024", (200,), 90, 51 / 57),
    ("Yagi 2024", (200,), 242, 52 / 54),
]
_WINDY_HOURS = 12  # from landfall until work can start
_HARVEY_REPORT = pd.Timestamp("2017-08-30 17:00", tz="UTC")  # noon in Texas; the report gives only the day


def simbench_case(code: str) -> tuple:
    """The net, and its loads' profiles by hour for the last week of January."""
    import simbench

    net = simbench.get_simbench_net(code)
    quarters = net.profiles["load"][[f"{name}_pload" for name in net.load.profile]].to_numpy(float)
    hourly = quarters.reshape(-1, 4, len(net.load)).mean(axis=1)[24 * 24 : 24 * 31]
    return net, pd.DataFrame(hourly, columns=net.load.index)


def line_by_line(net, load_scale) -> tuple[np.ndarray, np.ndarray]:
    """Line k is out in hour k alone. What `assess` sheds, and the load that pandapower finds cut off."""
    failing = pd.DataFrame(np.eye(len(net.line)), columns=net.line.index)
    found = ppr.assess(net, failing, load_scale, 1, samples=1, restoration=True).hours.shed_mw.to_numpy()
    demand = np.atleast_2d(np.asarray(load_scale) * (net.load.p_mw * net.load.scaling).to_numpy())
    net, expected = copy.deepcopy(net), []
    for hour, line in enumerate(net.line.index):
        was, net.line.at[line, "in_service"] = net.line.at[line, "in_service"], False
        expected.append(demand[hour % len(demand)] @ net.load.bus.isin(topology.unsupplied_buses(net)))
        net.line.at[line, "in_service"] = was
    return found, np.array(expected)


def against_topology(quick: bool = False) -> list[dict]:
    cases = {"mv_oberrhein": (networks.mv_oberrhein(), 1.0)}
    codes = ("MV-rural--2", "MV-semiurb--2", "MV-urban--2", "MV-comm--2", "HV-mixed--0", "HV-urban--0")
    cases |= {code: simbench_case(f"1-{code}-sw") for code in codes[: 1 if quick else None]}
    rows = []
    for name, case in cases.items():
        found, expected = line_by_line(*case)
        difference = np.abs(found - expected).max()
        if difference > 1e-4:
            raise AssertionError(f"{name} differs from pandapower by {difference} MW.")
        counts = {"lines": len(found), "lines_that_cut_off_load": np.count_nonzero(expected)}
        rows.append({"case": name, **counts, "largest_difference_mw": difference})
    return rows


def _fitted_medians(left_out: str | None = None) -> pd.Series:
    """By voltage class: the geometric mean, over the storms, of the median that each one's reports imply."""
    reports = pd.DataFrame(_REPORTED, columns=["storm", "kv", "hours", "back"]).explode("kv")
    reports["log_median"] = np.log(reports.hours - _WINDY_HOURS) - SPREAD["outage"] * ndtri(reports.back)
    by_storm = reports[reports.storm != left_out].groupby(["kv", "storm"]).log_median.mean()
    return np.exp(by_storm.groupby("kv").mean())


def repair_time_fit(quick: bool = False) -> list[dict]:  # noqa: ARG001
    """The defaults, and each report beside what the other storms predict for it."""
    medians = _fitted_medians()
    rows = [
        {"case": f"from {kv:g} kV", "fitted_median_hours": medians[kv], "default_hours": default}
        for kv, default in zip(CLASS_FROM_KV, MEDIAN_HOURS["outage"], strict=True)
    ]
    for storm, classes, hours, back in _REPORTED:
        others = _fitted_medians(storm).reindex(classes).to_numpy()
        predicted = ndtr(np.log((hours - _WINDY_HOURS) / others) / SPREAD["outage"]).mean()
        rows.append(
            {"case": f"{storm}, from {classes[0]} kV, {hours} h", "reported": back, "left_out": predicted}
        )
    return rows


def harvey_restoration(quick: bool = False) -> list[dict]:
    """The share of failed lines that are back on the day of ERCOT's report."""
    net = texas("texas2000")
    exposure, grid = ppr.expose(net, harvey()), read_grid(net, priced=False)
    hour = (_HARVEY_REPORT - exposure.start) / pd.Timedelta(hours=1)
    kv = net.bus.vn_kv.loc[net.line.from_bus].set_axis(net.line.index)
    voltage_class = pd.Series(
        np.array(CLASS_FROM_KV)[np.searchsorted(CLASS_FROM_KV, kv, "right") - 1], kv.index
    )
    blind = ppr.Restoration(outage_repair_hours=voltage_class.map(_fitted_medians("Harvey 2017")))
    rows = []
    for name, restoration in (("defaults", True), ("fitted without Harvey", blind)):
        outages = read_outage_model(net, grid, exposure, None, restoration).draw(200 if quick else 2000, 0)
        for lowest, reported in ((100, 0.52), (200, 4 / 6)):
            own = voltage_class[grid.lines].to_numpy()[outages.branch] == lowest
            back = pd.Series(outages.end[own] <= hour).groupby(outages.sample[own]).mean()
            rows.append(
                {
                    "case": f"from {lowest} kV, {name}",
                    "lines_failed": own.sum() / outages.samples,
                    "reported": reported,
                    "simulated": (outages.end[own] <= hour).mean(),
                    "simulated_low": back.quantile(0.05),
                    "simulated_high": back.quantile(0.95),
                }
            )
    return rows


def _on_one_core(net, exposure, **options) -> tuple:
    with ThreadPoolExecutor(1) as one_core:
        started = time.process_time()
        return ppr.assess(net, exposure, executor=one_core, **options), time.process_time() - started


def ike(quick: bool = False) -> list[dict]:
    """To full restoration and a standard error of 5%, in seconds of one core."""
    net = texas("texas123" if quick else "texas2000")
    exposure = ppr.expose(net, ppr.read_track(data("more_storms", "bal092008.dat")))
    ppr.assess(net, exposure, samples=1)  # loads or compiles the kernels
    daily = 0.85 + 0.15 * np.sin(np.arange(24) / 24 * 2 * np.pi)
    cases = {
        "defaults": {"restoration": True},
        "a daily load profile": {"restoration": True, "load_scale": daily},
        "50 crews": {"restoration": ppr.Restoration(crews=50)},
    }
    rows = []
    for name, options in cases.items():
        risk, seconds = _on_one_core(
            net, exposure, samples=32, relative_error=0.2 if quick else 0.05, **options
        )
        figures = ("samples", "energy_not_served_mwh", "standard_error_mwh", "after_storm_mwh")
        row = {"case": name, "seconds": seconds} | {figure: getattr(risk, figure) for figure in figures}
        rows.append(row | {"hours_to_90_percent": risk.time_to_restore.hours[90]})
    return rows


def catalogue(quick: bool = False) -> list[dict]:
    """The Atlantic record on texas123, to a standard error of 5%, with importance sampling and without."""
    net, rows = texas("texas123"), []
    storms = ppr.read_catalogue(data("catalogues", "hurdat2_atlantic.txt.gz"), years=174)
    hazards = {
        "default hazard": {},
        "tower collapses alone, open sea": {"fragility": "quanta_tower", "land": False},
    }
    for hazard, options in list(hazards.items())[: 1 if quick else None]:
        exposure = ppr.expose(net, storms, **options)
        ppr.assess(net, exposure, samples=1)
        for restoration in (True, False):
            target = {"samples": 200, "relative_error": 0.2 if quick else 0.05, "max_samples": 10**6}
            risk, seconds = _on_one_core(net, exposure, restoration=restoration, **target)
            plain, plain_seconds = _on_one_core(
                net, exposure, restoration=restoration, importance_sampling=False, **target
            )
            apart = abs(risk.energy_not_served_mwh - plain.energy_not_served_mwh)
            if apart > 4 * np.hypot(risk.standard_error_mwh, plain.standard_error_mwh):
                raise AssertionError(f"The two disagree. {risk.summary()} {plain.summary()}")
            rows.append(
                {
                    "case": f"{hazard}, {'with' if restoration else 'without'} restoration",
                    "energy_not_served_mwh": risk.energy_not_served_mwh,
                    "plain_mwh": plain.energy_not_served_mwh,
                    "samples": risk.samples,
                    "plain_samples": plain.samples,
                    "seconds": seconds,
                    "baseline_seconds": plain_seconds,
                    "ratio": plain_seconds / seconds,
                }
            )
    return rows


BENCHMARKS = {
    "against_topology": against_topology,
    "repair_time_fit": repair_time_fit,
    "harvey_restoration": harvey_restoration,
    "ike": ike,
    "catalogue": catalogue,
}
