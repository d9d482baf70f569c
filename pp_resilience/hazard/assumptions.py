"""What an exposure assumes about which branches wind can break."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import pandas as pd

from ..errors import ResilienceWarning
from ..grid.geomatch import missed_buses_note
from ..grid.geoshapes import SCHEMATIC_KEY, geographic_shapes
from ..grid.lengths import long_other_branches
from ..inputs.remarks import counted, some

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def untyped_notes(lines: pd.DataFrame) -> list[str]:
    """Of lines taken as overhead, those that do not say so."""
    kind = lines.get("type", pd.Series("", lines.index)).astype(object).fillna("").astype(str).str.strip()
    notes = []
    if len(empty := kind.index[kind == ""]):
        notes.append(
            f"Taken as overhead: {counted(len(empty), 'line')} without a type ({some(empty)}). Cables among them "
            "fail like towers, unless their net.line.type is 'cs'."
        )
    if len(other := kind[~kind.str.lower().isin(["", "ol"])]):
        notes.append(
            f"Taken as overhead: {counted(len(other), 'line')} of type {some(map(repr, other.unique()))}. "
            "Only the type 'cs' marks a cable."
        )
        if other.str.contains("cab|kabel|under|^ug$|submarine", case=False).any():
            warnings.warn(notes[-1], ResilienceWarning, stacklevel=3)
    return notes


def map_notes(net: pandapowerNet, lines: pd.DataFrame) -> list[str]:
    """Where the map has wires that the wind is not taken on. `lines` are the overhead ones."""
    if net.get(SCHEMATIC_KEY):  # a drawing sets the two sides of a transformer apart
        return []
    points, routes = geographic_shapes(net)
    notes = _unbreakable(long_other_branches(net, points))
    if missed := missed_buses_note(net, points, routes.where(routes.index.isin(lines.index), None)):
        warnings.warn(missed, ResilienceWarning, stacklevel=3)
        notes.append(missed)
    return notes


def _unbreakable(span_km: pd.Series) -> list[str]:
    if span_km.empty:
        return []
    named = (f"{element} {label} ({km:,.0f} km)" for (element, label), km in span_km.items())
    note = f"Only lines fail, and {span_km.sum():,.0f} km of the map are spanned by other branches: {some(named)}."
    if (span_km.index.get_level_values(0) != "dcline").any():
        warnings.warn(
            f"{note} If they are overhead, put them in net.line; for a MATPOWER case, between_levels='lines' does "
            "so. Otherwise check the coordinates of their buses.",
            ResilienceWarning,
            stacklevel=4,
        )
    return [note]
