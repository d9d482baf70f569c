"""What the map shows, as layers of SVG paths and symbols. Their looks are in templates/map.css."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ..grid.lengths import lengths_along
from .items import Details, Highlight, Item, Shading
from .map_frame import MapLayout, svg_path
from .wording import Names, amount, cell, printable

# By role: its element, and the symbol that marks it. Lines without a symbol get a broad band.
ROLES = {
    "hardened": ("line", ""),
    "built": ("line", ""),
    "maintained": ("line", ""),
    "opened": ("line", "ring"),
    "split": ("bus", "diamond"),
    "moved": ("bus", "diamond"),
    "violated_bus": ("bus", "triangle"),
    "violated_line": ("line", "square"),
    "failed": ("line", "cross"),
}
RISK_CLASSES = {0.001: "0.1 to 1%", 0.01: "1 to 10%", 0.1: "10 to 50%", 0.5: "50% or more"}
_LARGEST_RADIUS, _SMALLEST_RADIUS = 17.0, 2.5
_RISK_IN_FOCUS = 0.01
_UNCROWDED_DISCS = 40
_MOST_LABELS = 150
_LONGEST_LABEL = 36
_MOST_VIOLATIONS_SHOWN = 5


@dataclass(frozen=True)
class Feature:
    """A `path`, or else a `symbol` and a `text` that keep their size at `x` and `y`."""

    path: str = ""
    symbol: str = ""
    text: str = ""
    x: float = 0.0
    y: float = 0.0
    size: float = 1.0
    turn_deg: float = 0.0
    tip: str = ""


@dataclass(frozen=True)
class Layer:
    look: str
    legend: str
    features: list[Feature]
    group: str = ""
    """The heading in the legend."""
    labels: list[Feature] = field(default_factory=list)
    shown: bool = True
    """At first. The legend switches it on and off."""


class GridLayers:
    def __init__(self, net: Any, names: Names, layout: MapLayout, items: Sequence[Item]):
        self._net = net
        self._shapes = layout.shapes
        self._names = names
        self._highlights = [item for item in items if isinstance(item, Highlight)]
        self._shadings = [item for item in items if isinstance(item, Shading)]
        self._tips = self._collect_tips([item for item in items if isinstance(item, Details)])

    def layers(self) -> list[Layer]:
        """From the bottom up. Bands lie under the lines, so that a chosen line still shows its risk."""
        marked = {role: list(self._marked(role)) for role in ROLES}
        bands = [layer for role, (_, symbol) in ROLES.items() if not symbol for layer in marked[role]]
        symbols = [layer for role, (_, symbol) in ROLES.items() if symbol for layer in marked[role]]
        plain, *risky = self._lines()
        trafos = Layer("trafo", "Transformer", self._paths("trafo", self._long_trafos()), "Grid")
        buses = Layer("bus", "Bus", self._paths("bus", self._shapes["bus"].index), "Grid")
        layers = [*self._shedding(), *bands, plain, trafos, *risky, buses, *symbols]
        # At earlier hours of the slider, lines pass through classes of risk that none ends in.
        return [layer for layer in layers if layer.features or (layer in risky[1:] and layer.group)]

    def focus(self) -> list[float]:
        """The box around the plan and the lines at some risk, as left, top, right and bottom. Empty if none."""
        shading = self._shading("line")
        marked = [
            (ROLES[item.role][0], item.labels) for item in self._highlights if "violated" not in item.role
        ]
        if shading:
            marked.append(("line", shading.values.index[shading.values >= _RISK_IN_FOCUS]))
        shapes = [shape for element, labels in marked for shape in self._located(element, labels)]
        return shapely.total_bounds(shapes).round(1).tolist() if shapes else []

    def _collect_tips(self, details: list[Details]) -> dict[tuple[str, Any], list[str]]:
        tips: dict[tuple[str, Any], list[str]] = defaultdict(list)
        for item in self._highlights:
            for label in item.labels:
                tips[ROLES[item.role][0], label].append(f"▸ {item.legend}")
        for label, start, end in self._net.line[["from_bus", "to_bus"]].itertuples():
            tips["line", label].append(
                f"From {self._names.full('bus', start)} to {self._names.full('bus', end)}"
            )
        own = [Details("line", lengths_along(self._net).to_frame()), Details("bus", self._net.bus[["vn_kv"]])]
        seen = set()
        for each in [*own, *details]:
            for column, values in each.frame.items():
                if (each.element, column) not in seen:
                    seen.add((each.element, column))
                    title = self._names.heading(column)
                    for label, value in values.dropna().items():
                        tips[each.element, label].append(f"{title}: {cell(value, column)}")
        return tips

    def _tip(self, element: str, label: Any) -> str:
        idle = [] if self._net[element].in_service.at[label] else ["Out of service"]
        return "\n".join([self._names.full(element, label), *idle, *self._tips[element, label]])

    def _located(self, element: str, labels: Any) -> pd.Series:
        shapes = self._shapes[element]
        return shapes.loc[[label for label in labels if label in shapes.index]]

    def _paths(self, element: str, labels: Any) -> list[Feature]:
        shapes = self._located(element, labels)
        return [Feature(svg_path(shape), tip=self._tip(element, label)) for label, shape in shapes.items()]

    def _long_trafos(self) -> pd.Index:
        shapes = self._shapes["trafo"]
        return shapes.index[shapely.length(shapes.to_numpy()) > 0]

    def _shading(self, element: str) -> Shading | None:
        """The map has room for one by element: the last, since those nearest the storm come last."""
        fitting = [item for item in self._shadings if item.element == element and (item.values > 0).any()]
        return fitting[-1] if fitting else None

    def _lines(self) -> Iterator[Layer]:
        lines = self._shapes["line"].index
        shading = self._shading("line")
        risk = shading.values.reindex(lines).fillna(0) if shading else np.zeros(len(lines))
        classes = np.digitize(risk, list(RISK_CLASSES))
        live = self._net.line.in_service.loc[lines].astype(bool)
        yield Layer("line", "Line", self._paths("line", lines[(classes == 0) & live]), "Grid")
        yield Layer("idle", "Out of service", self._paths("line", lines[~live]), "Grid")
        for number, legend in enumerate(RISK_CLASSES.values(), 1):
            features = self._paths("line", lines[(classes == number) & live])
            yield Layer(f"risk{number}", legend, features, shading.legend if shading else "")

    def _shedding(self) -> Iterator[Layer]:
        shading = self._shading("bus")
        if shading is None:
            return
        values = shading.values[shading.values > 0].sort_values(ascending=False)
        largest = _LARGEST_RADIUS * np.clip(np.sqrt(_UNCROWDED_DISCS / len(values)), 0.6, 1)
        radius = (largest * np.sqrt(values / values.max())).clip(lower=_SMALLEST_RADIUS)
        features = [
            Feature(symbol="disc", x=point.x, y=point.y, size=radius[bus], tip=self._tip("bus", bus))
            for bus, point in self._located("bus", values.index).items()
        ]
        yield Layer("shed", f"Largest: {amount(values.max())} MWh", features, shading.legend)

    def _marked(self, role: str) -> Iterator[Layer]:
        element, symbol = ROLES[role]
        for item in (item for item in self._highlights if item.role == role):
            shapes = self._located(element, item.labels)
            # Off the middle, a line's symbol clears its label.
            share = {"cross": 0.35, "square": 0.65, "ring": 0.8}.get(symbol, 0.5)
            spots = {
                label: shape if element == "bus" else shape.interpolate(share, normalized=True)
                for label, shape in shapes.items()
            }
            if symbol:
                features = [
                    Feature(symbol=symbol, x=spot.x, y=spot.y, tip=self._tip(element, label))
                    for label, spot in spots.items()
                ]
            else:
                features = self._paths(element, shapes.index)
            chosen = symbol in ("", "diamond")
            labels = [
                Feature(text=self._short_name(element, label), x=spot.x, y=spot.y)
                for label, spot in list(spots.items())[: _MOST_LABELS * chosen]
            ]
            group = "Plan" if chosen or role == "opened" else "Findings"
            # So many violations that they bury the plan start switched off.
            off = role.startswith("violated") and len(features) > _MOST_VIOLATIONS_SHOWN
            yield Layer(role, f"{item.legend} ({len(features):,})", features, group, labels, not off)

    def _short_name(self, element: str, label: Any) -> str:
        name = self._names.name(element, label)
        return printable(
            self._names.full(element, label) if name.isdigit() or not name else name, _LONGEST_LABEL
        )
