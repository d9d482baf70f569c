"""Colours and the look of axes. No two series differ by colour alone."""

import re
from math import ceil
from typing import Any

from matplotlib.ticker import FuncFormatter, MultipleLocator

from .wording import printable

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, SKY, ORANGE, VERMILION = "#0072b2", "#56b4e9", "#e69f00", "#d55e00"
INK, GREY, PALE = "#1d2733", "#6b7785", "#e3e8ee"
_LONGEST_LABEL = 44
_PLACE = re.compile(r" \(\w+ \d+\)")


def plain(text: Any, most: int = _LONGEST_LABEL) -> str:
    """Text that matplotlib will not read as a formula. A long name is cut before its label, which stays."""
    text = printable(text)
    cut = place.start() if (place := _PLACE.search(text)) else len(text)
    name = printable(text[:cut], max(most - len(text[cut:]), most // 2))
    return printable(name + text[cut:], most).replace("$", r"\$")


def dress(ax: Any, x_label: str = "", y_label: str = "", *, grid: str | None = "y") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelcolor=INK, labelsize=9)
    ax.set_xlabel(plain(x_label, 70), color=INK, fontsize=9)
    ax.set_ylabel(plain(y_label, 50), color=INK, fontsize=9)
    ax.set_axisbelow(True)
    if grid:
        ax.grid(axis=grid, color=PALE, linewidth=0.8)


def plain_numbers(axis: Any) -> None:
    """Thousands separated, and no offset or power of ten hidden in a corner."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def hour_axis(ax: Any, first: float, end: float) -> None:
    """Hour h is the stretch from h to h + 1."""
    ax.set_xlim(first, end)
    hours = end - first
    step = next((step for step in (1, 2, 3, 6, 12) if hours <= 12 * step), 24 * ceil(hours / (24 * 10)))
    ax.xaxis.set_major_locator(MultipleLocator(step))


def label_rows(ax: Any, labels: list[str]) -> None:
    """Row k lies at height k, the first on top."""
    ax.set_yticks(range(len(labels)), [plain(label) for label in labels])
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def legend(ax: Any, handles: list[Any] | None = None) -> None:
    """Above the axes, where it hides no data."""
    handles = handles or ax.get_legend_handles_labels()[0]
    if handles:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2, "borderpad": 0}
        ax.legend(handles=handles, ncols=4, frameon=False, fontsize=9, columnspacing=1.2, **place)


def say(ax: Any, sentence: str) -> None:
    """In place of a chart that has nothing to draw."""
    ax.text(0.5, 0.5, plain(sentence, 300), ha="center", va="center", wrap=True, transform=ax.transAxes)
    ax.set_axis_off()
