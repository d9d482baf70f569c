"""The demo: `protect` and `assess` on an example, told as a short story."""

import inspect
import math
import tempfile
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pp_resilience as ppr

from .options import OutFolder, Running
from .protect_command import protect
from .runner import arguments

if TYPE_CHECKING:
    from .session import Session

# The prices are made up. The samples are few, since the first run spends most of its time compiling.
_OPTIONS: dict[str, Any] = {
    "load_scale": "0.7",  # the net has the peak hour of the year, and repairs take days
    "cost_per_km": 100_000.0,
    "lifetime": 40.0,
    "discount_rate": 0.06,
    "storms_per_year": 0.2,
    "voll": 10_000.0,
    "currency": "USD",
    "gap": 0.1,
    "samples": 500,
    "max_samples": 4000,
    "worth_samples": 300,
    "time_limit": 1800.0,  # compiling counts towards it, and must not change the plan on a slow machine
}
_RISK_SAMPLES = 500
_NAMED_LINES = 3
_WIDTH = 100


def demo(out: OutFolder, *, running: Running) -> None:
    """From a typhoon to a plan, on an example. It needs no files, and writes its grid and track."""
    if running.shows_progress:
        print("The first run compiles the solvers, which takes most of its time.\n", flush=True)
    from ..operation.contingency.precompile import compiling_aside

    with compiling_aside() as is_first_run:
        from .folder import Folder
        from .session import open_session

        own = arguments(protect, net_file=out / "grid.json", track=out / "track.csv", out=out, **_OPTIONS)
        net_file, _, settings, files, reporting, _ = (
            own.pop(name) for name in ("net_file", "out", "settings", "files", "reporting", "running")
        )
        folder = Folder(out, settings, tables="tables")
        _write_example(net_file, own["track"])
        net = ppr.read_net(net_file)
        if is_first_run:
            _compile_the_rest(net, own["track"])
    folder.contents |= {"grid.json": "The example grid, for pandapower.", "track.csv": "The example typhoon."}
    with open_session(net, folder, files, reporting, running, _story) as run:
        inspect.unwrap(protect)(run, **own)
        storm = run.results["exposure"], run.scale(own["load_scale"])
        risk = ppr.assess(run.net, *storm, samples=_RISK_SAMPLES, restoration=True, **run.running)
        run.add("assessment", risk)
    again = f"--settings {out / settings.file_name} --budget 1e7 --out {out / 'budget'}"
    print(f"Try a budget:      pp-resilience protect {again}")


def _write_example(net_file: Path, track_file: Path) -> None:
    from pandapower import to_json

    from ..examples.demo import coastal_grid, typhoon
    from ..inputs import atomic_path, write_table

    with atomic_path(net_file) as draft:
        to_json(coastal_grid(), str(draft))
    track = typhoon()
    write_table(track.table.assign(name=track.name), track_file)


def _compile_the_rest(net: Any, track_file: Path) -> None:
    """The wind, the AC power flow and the map each compile at their first use."""
    exposure = ppr.expose(net, ppr.read_track(track_file))
    repair = ppr.repair_ac(net, ppr.dispatch(net))
    with tempfile.TemporaryDirectory() as folder:
        ppr.write_report(Path(folder, "report.html"), net, exposure, repair)


def _story(run: "Session") -> str:
    results = run.results
    net, exposure, risk, plan = run.net, results["exposure"], results["assessment"], results["plan"]
    if plan.status == "interrupted":
        return run.summary()
    nothing, chosen = plan.alternatives.loc["nothing"], plan.investments
    scale = plan.settings["load_scale"]
    top_m_per_s, on_lines_m_per_s = exposure.track.table.vmax_m_per_s.max(), exposure.peak_wind_m_per_s.max()
    paragraphs = {
        "Grid": f"The test system RTS-79, set on the coast of eastern Guangdong: {len(net.bus)} buses, "
        f"{len(net.line)} lines, and {scale:.0%} of its peak load of {net.load.p_mw.sum():,.0f} MW. The storm and the "
        "prices are made up.",
        "Storm": f"A typhoon of {top_m_per_s:.0f} m/s comes ashore east of Hong Kong, once in "
        f"{1 / plan.storms_per_year:.0f} years. The wind on the grid reaches {on_lines_m_per_s:.0f} m/s, and "
        f"{exposure.expected_failures:.0f} lines are expected to fail.",
        "Risk": f"Load is lost in {risk.loss_of_load_probability:.0%} of such storms. Until the last line is back, "
        f"that is {risk.energy_not_served_mwh:,.0f} ± {risk.standard_error_mwh:,.0f} MWh on average, and "
        f"{risk.cvar_mwh:,.0f} MWh in the worst 5%.",
        "Plan": f"Harden {len(chosen)} lines for {_millions(plan.investment)}, or "
        f"{_millions(chosen.yearly_cost.sum())} a year. The best value: "
        f"{', '.join(net.line.name[chosen.index[:_NAMED_LINES]])}. With {plan.confidence:.0%} confidence, no plan "
        f"has a total cost more than {math.ceil(100 * plan.gap)}% lower.",
        "Saving": f"{1 - plan.energy_not_served_mwh / nothing.energy_not_served_mwh:.0%} less energy is lost. At "
        f"{plan.settings['voll']:,.0f} USD a MWh, that leaves {nothing.extra_cost / 1e6:.1f} ± "
        f"{_millions(nothing.extra_standard_error)} a year after paying for the plan (± is a standard error).",
        "In AC": _in_ac(plan, results["ac"], results.get("repair")),
        "Caveat": "The outage curve comes from four Gulf Coast hurricanes, and may be off by a factor of 2 or more. "
        "Damage to distribution grids is not counted.",
    }
    return "\n\n".join(
        textwrap.fill(
            text, _WIDTH, initial_indent=f"{head:8}", subsequent_indent=" " * 8, break_on_hyphens=False
        )
        for head, text in paragraphs.items()
    )


def _in_ac(plan: Any, check: Any, repair: Any) -> str:
    holds = (repair.after if repair else check).states.ok
    text = (
        f"The plan holds in {'all' if holds.all() else f'only {holds.sum()} of'} {len(holds)} states checked: the "
        f"intact grid, and the worst hour of {len(holds) - 1} storms."
    )
    if repair and repair.extra_cost > 0:
        error = math.sqrt(repair.plan.standard_error**2 - plan.standard_error**2)
        more = f"{repair.extra_cost / 1e6:.1f} ± {_millions(error)}"
        text += f" The figures above are in DC; AC adds {more} a year in lost load."
    return text


def _millions(amount: float) -> str:
    return f"{amount / 1e6:,.1f} million USD"
