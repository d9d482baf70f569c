"""The column `hardened` of `net.line`, in which a net keeps the lines that plans have hardened."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..grid.columns import flags

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def is_hardened(net: pandapowerNet) -> np.ndarray:
    """By row of `net.line`."""
    return flags(net.line, "line", "hardened", False)


def mark_hardened(net: pandapowerNet, lines: Iterable[Hashable]) -> pandapowerNet:
    """Besides those marked already. The net is changed, so it must be a copy."""
    net.line["hardened"] = is_hardened(net) | net.line.index.isin(lines)
    return net
