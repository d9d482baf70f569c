"""What the wind acts on: a net's overhead lines, each with its towers and curves."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..grid.types import Labels
from ..inputs import number_column, resolve_labels
from ..inputs.origin import Origin
from ..result import Result
from .fragility import DAMAGES, HARDENING_GAIN, Fragility, read_fragility
from .library import DEFAULT_CURVE, DEFAULT_OUTAGE_CURVES, FRAGILITY_CURVES, by_voltage
from .scope import DEFAULT_CURVE_SCOPE
from .units import GUST_FACTORS, check_choice, check_range, measure_ratio

if TYPE_CHECKING:
    from pandapower import pandapowerNet

CurveSource = Fragility | str | os.PathLike[str]
CurveSeries = CurveSource | Sequence[CurveSource]
CurveChoice = CurveSeries | Mapping[float, CurveSeries] | None
HardenedStrength = float | Mapping[str, float] | None
NO_OVERHEAD_LINE = (
    "net.line has no overhead line in service, so wind can break nothing. Lines of type 'cs' are cables: set the "
    "type of overhead lines to 'ol'."
)


@dataclass(frozen=True, kw_only=True)
class Structures:
    """Each overhead line is one or more components in series, each following a curve."""

    towers: pd.Series
    """By overhead line. Not rounded, so that cutting a line in two loses nothing."""
    wind_factor: np.ndarray
    """By overhead line. NaN where the line has none of its own."""
    has_own_curves: np.ndarray
    """By overhead line: whether its cell in the column `fragility` is filled."""
    curves: tuple[Fragility, ...]
    line: np.ndarray
    """By component, in rising order: the position of its line among the overhead lines."""
    curve: np.ndarray
    wind_scale: np.ndarray
    units: np.ndarray
    is_twin: np.ndarray
    """True for the components of the line's hardened twin, False for those of the line as it is."""
    gains: dict[str, float]
    """By damage, where the user set it: how many times as strong a wind a hardened line withstands."""

    @property
    def outcome(self) -> np.ndarray:
        """By component, its place in a flattened table of states (as it is, twin) by damage (outage, collapse)."""
        return 2 * self.is_twin + np.array([curve.is_collapse for curve in self.curves])[self.curve]

    def by_line(self, values: np.ndarray) -> np.ndarray:
        """From values by hour and component, their sums by state, damage, hour and line."""
        sums = np.zeros((4, len(self.towers), len(values)))
        np.add.at(sums, (self.outcome, self.line), values.T)
        return sums.transpose(0, 2, 1).reshape(2, 2, len(values), -1)

    def notes(self) -> tuple[str, ...]:
        """The assumptions, a sentence each."""
        used = [self.curves[number] for number in np.unique(self.curve[~self.is_twin])]
        curves = _joined(used, lambda curve: f" ({curve.source})" if curve.source else "")

        def effect(curve: Fragility) -> str:
            variant, gain = _hardened(curve, self.gains)
            return f": winds {gain:.3g} times as strong" if variant is curve else f": curve {variant.name}"

        return (
            f"About {self.towers.sum():,.0f} towers and their spans fail independently, by wind alone: {curves}.",
            f"What a hardened line withstands is assumed, for {_joined(used, effect)}.",
            *([DEFAULT_CURVE_SCOPE] if any(curve in DEFAULT_OUTAGE_CURVES for curve in used) else []),
        )

    def calm_hazard_per_h(self) -> np.ndarray:
        """What rate curves give each line without any storm."""
        rates = np.array([curve.hazard(0.0) for curve in self.curves])
        return self.by_line((rates[self.curve] * self.units)[None])


def _joined(curves: Sequence[Fragility], remark: Callable[[Fragility], str]) -> str:
    """The curves' names, with each remark once after those that share it."""
    names = defaultdict(list)
    for curve in curves:
        names[remark(curve)].append(curve.name)
    return "; ".join(", ".join(each) + text for text, each in names.items())


def is_overhead(net: pandapowerNet) -> pd.Series:
    """By line, whether wind can take it out: it is in service, and not of type "cs" (cable)."""
    kind = net.line.get("type", pd.Series("ol", index=net.line.index)).astype(str).str.strip().str.lower()
    return net.line.in_service.astype(bool) & (kind != "cs")


def overhead_lines(net: pandapowerNet) -> pd.DataFrame:
    """Those rows of `net.line`, of which there must be one."""
    lines = net.line[is_overhead(net)]
    if lines.empty:
        raise InputError(NO_OVERHEAD_LINE)
    lines.attrs = {"origin": Origin("net.line")}
    return lines


def hardened_lines(net: pandapowerNet, hardened: bool | Labels) -> pd.Index:
    """The lines that the argument names, and those that are true in the column `hardened`."""
    marked = number_column(overhead_lines(net), "hardened", default=0, minimum=0, maximum=1, integer=True)
    if isinstance(hardened, bool | np.bool_):
        return net.line.index if hardened else marked.index[marked == 1]
    return marked.index[marked == 1].union(resolve_labels(net, "line", hardened, what="hardened"))


def structures_of(
    lines: pd.DataFrame,
    length_km: np.ndarray,
    vn_kv: np.ndarray,
    *,
    fragility: CurveChoice,
    curves: Mapping[str, CurveSource] | None,
    span_m: float | None,
    terrain: str,
    measure: str,
    hardened: pd.Index,
    hardened_strength: HardenedStrength = None,
    twins: bool = True,
) -> Structures:
    """Apply the arguments, and the columns of `net.line` that override them, for wind of a measure."""
    if span_m is not None:
        check_range("span_m", span_m, 1, 10_000)
    series = _curves_by_line(lines, vn_kv, fragility, curves or {})
    gains = _gains(hardened_strength)
    spans_m = number_column(lines, "span_m", default=span_m or np.nan, minimum=1, maximum=10_000).to_numpy()
    towers = 1000 * length_km / np.where(np.isnan(spans_m), list(map(_usual_span_m, series)), spans_m)
    design_winds = number_column(
        lines, "design_wind_m_per_s", default=np.nan, minimum=1, maximum=200
    ).to_numpy()
    terrains = line_terrains(lines, terrain)
    is_hardened = lines.index.isin(hardened)
    used: dict[Fragility, int] = {}
    rows = []
    for line, label in enumerate(lines.index):
        for is_twin, curve in product((False, True) if twins else (False,), series[line]):
            strength = _strength(curve, design_winds[line], label)
            own_towers = 1000 * length_km[line] / curve.span_m if np.isnan(spans_m[line]) else towers[line]
            if is_twin or is_hardened[line]:
                curve, gain = _hardened(curve, gains)
                strength *= gain
            scale = measure_ratio(measure, curve.measure, terrains[line]) / strength
            units = own_towers if curve.unit_km is None else length_km[line] / curve.unit_km
            rows.append((line, used.setdefault(curve, len(used)), scale, units, is_twin))
    line_of, curve_of, wind_scale, unit_count, twin = np.array(rows, dtype=float).reshape(-1, 5).T.copy()
    return Structures(
        towers=pd.Series(towers, index=lines.index),
        wind_factor=number_column(lines, "wind_factor", default=np.nan, minimum=0, maximum=3).to_numpy(),
        has_own_curves=np.array(_texts(lines, "fragility")) != "",
        curves=tuple(used),
        line=line_of.astype(np.int64),
        curve=curve_of.astype(np.int64),
        wind_scale=wind_scale,
        units=unit_count,
        is_twin=twin > 0,
        gains=gains,
    )


def _usual_span_m(series: Sequence[Fragility]) -> float:
    """The shortest among the curves per tower. A curve per length of line says nothing about towers."""
    return min((curve.span_m for curve in series if curve.unit_km is None), default=series[0].span_m)


def line_terrains(lines: pd.DataFrame, terrain: str) -> list[str]:
    """Each line's own, or else the argument."""
    check_choice("terrain", terrain, GUST_FACTORS)
    terrains = [text or terrain for text in _texts(lines, "terrain")]
    for label, text in zip(lines.index, terrains, strict=True):
        check_choice(f"net.line, row {label}, column 'terrain'", text, GUST_FACTORS)
    return terrains


def line_voltages_kv(net: pandapowerNet, lines: pd.DataFrame) -> np.ndarray:
    """The rated voltage of each line's from_bus, and NaN where it has none."""
    return pd.to_numeric(net.bus.vn_kv, errors="coerce").reindex(lines.from_bus).to_numpy(dtype=float)


def _gains(hardened_strength: HardenedStrength) -> dict[str, float]:
    if hardened_strength is None:
        return {}
    gains: dict[str, float] = (
        dict(hardened_strength)
        if isinstance(hardened_strength, Mapping)
        else dict.fromkeys(DAMAGES, hardened_strength)
    )
    for damage, gain in gains.items():
        check_choice("A key of hardened_strength", damage, DAMAGES)
        check_range("hardened_strength", gain, 1, 10)
    return gains


def _hardened(curve: Fragility, gains: Mapping[str, float]) -> tuple[Fragility, float]:
    """The curve of a hardened line, and how many times as strong a wind it withstands on that curve."""
    if (damage := DAMAGES[curve.is_collapse]) in gains:
        return curve, gains[damage]
    return (curve.hardened, 1.0) if curve.hardened else (curve, HARDENING_GAIN)


def _strength(curve: Fragility, design_wind_m_per_s: float, label: Any) -> float:
    if np.isnan(design_wind_m_per_s):
        return 1.0
    if curve.design_wind_m_per_s is None:
        raise InputError(
            f"net.line, row {label}, column 'design_wind_m_per_s': curve {curve.name!r} states no design "
            "wind. Empty the cell, or use dataclasses.replace(curve, design_wind_m_per_s=...)."
        )
    return design_wind_m_per_s / curve.design_wind_m_per_s


def _texts(lines: pd.DataFrame, column: str) -> list[str]:
    return ["" if pd.isna(cell) else str(cell).strip() for cell in lines.get(column, [None] * len(lines))]


def _curves_by_line(
    lines: pd.DataFrame, vn_kv: np.ndarray, fragility: CurveChoice, curves: Mapping[str, CurveSource]
) -> list[list[Fragility]]:
    known = {**FRAGILITY_CURVES, **{name: _curve(each, FRAGILITY_CURVES) for name, each in curves.items()}}
    classes = _classes(fragility, known)
    known = {curve.name: curve for each in classes.values() for curve in each if curve} | known
    built_in = by_voltage(DEFAULT_OUTAGE_CURVES)
    series = []
    for label, text, kv in zip(lines.index, _texts(lines, "fragility"), vn_kv, strict=True):
        names = [name.strip() for name in text.split("+")] if text else []
        for name in names:  # never a file: a net from elsewhere must not choose what is read
            check_choice(f"net.line, row {label}, column 'fragility'", name, [DEFAULT_CURVE, *known])
        chosen = [known.get(name) for name in names] or _of_class(classes, kv, label)
        series.append([c for curve in chosen for c in ([curve] if curve else _of_class(built_in, kv, label))])
    return series


def _classes(fragility: CurveChoice, known: Mapping[str, Fragility]) -> dict[float, list[Fragility | None]]:
    """The curves in series by the kV at which they begin to apply. None stands for the default ones."""
    if not isinstance(fragility, Mapping):
        return {0: _series(fragility, known)}
    if not fragility:
        raise InputError(
            "fragility is empty. Give curves by the kV from which they apply, as {0: ..., 69: ...}."
        )
    for least_kv in fragility:
        check_range("A voltage (kV) in fragility", least_kv, 0, 2000)
    return {least_kv: _series(choice, known) for least_kv, choice in fragility.items()}


def _series(choice: Any, known: Mapping[str, Fragility]) -> list[Fragility | None]:
    if isinstance(choice, str) and not os.path.isfile(choice):
        choice = [name.strip() for name in choice.split("+")]
    choices = choice if isinstance(choice, list | tuple) else [DEFAULT_CURVE if choice is None else choice]
    if not choices:
        raise InputError("fragility is an empty list. Give at least one curve.")
    return [
        None if isinstance(each, str) and each == DEFAULT_CURVE else _curve(each, known) for each in choices
    ]


def _of_class(classes: Mapping[float, Sequence[Any]], vn_kv: float, label: Any) -> Sequence[Any]:
    if list(classes) == [0]:
        return classes[0]
    if not (reached := [least_kv for least_kv in classes if least_kv <= vn_kv]):
        raise InputError(
            f"net.line, row {label}: its from_bus has vn_kv {vn_kv:g}, for which fragility has no curve: its "
            f"classes begin at {min(classes):g} kV. Mend net.bus.vn_kv, or add a class."
        )
    return classes[max(reached)]


def _curve(choice: Any, known: Mapping[str, Fragility]) -> Fragility:
    if isinstance(choice, Fragility):
        return choice
    if isinstance(choice, str) and (choice.strip() in known or not os.path.splitext(choice)[1]):
        if choice.strip() not in known:
            check_choice("fragility", choice.strip(), [DEFAULT_CURVE, *known])
            raise InputError(f"{DEFAULT_CURVE!r} is a set of curves. In curves=, give single ones.")
        return known[choice.strip()]
    if isinstance(choice, Result):
        raise InputError(
            f"fragility is a {type(choice).__name__}, not a curve. Of a fit, pass fit.fragility."
        )
    return read_fragility(choice)
