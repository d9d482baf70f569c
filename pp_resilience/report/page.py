"""The report: one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from ..errors import InputError
from ..grid.types import FilePath
from ..hazard import Exposure
from ..inputs import atomic_path
from ..result import Result
from .contents import Contents, gather
from .html import templates
from .items import Chart, Comparison, Fact, Headline, Item, Reading, Section, Table, Text, of_type
from .map_coast import coast_layers
from .map_frame import HEIGHT, WIDTH, lay_out
from .map_layers import GridLayers
from .map_playback import playback
from .map_storm import storm_layers
from .plotting import height_in, image_uri
from .tables import as_text
from .wording import Names, printable

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_LEGEND_ORDER = {"Plan": 0, "Findings": 1, "Storm": 3, "Grid": 4}


def write_report(
    path: FilePath,
    net: pandapowerNet,
    *results: Result,
    title: str | None = None,
    currency: str | None = None,
    files: Mapping[str, str] | None = None,
) -> None:
    """Write results as one HTML file that works offline.

    Parameters
    ----------
    path
        The file. An earlier one is replaced only by a complete one.
    net
        The net that the results were computed for. It is not changed.
    *results
        Exposures, assessments, plans and checks, in any mix and order. The plan of an AC repair takes the place
        of the plan that it repairs.
    title
        The heading. By default, the kind of the main result.
    currency
        What the net's money is called, such as "EUR" or "$". Nothing is converted.
    files
        Other files to list and link, by their path from the report's folder, each with a sentence on what it is.
    """
    page = _render(gather(net, results, currency), title, _listed({} if files is None else files))
    with atomic_path(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace", newline="\n")


def _listed(files: Mapping[str, str]) -> list[dict[str, str]]:
    if not isinstance(files, Mapping):
        raise InputError(
            f'files is a {type(files).__name__}. Give a dict, as {{"plan.ppr": "The saved plan."}}.'
        )
    return [
        {"name": printable(name), "link": _link(Path(name)), "meaning": printable(meaning)}
        for name, meaning in files.items()
    ]


def _link(path: Path) -> str:
    return path.as_uri() if path.is_absolute() else quote(path.as_posix())


def _render(contents: Contents, title: str | None, files: list[dict[str, str]]) -> str:
    sections = {section: _section(section, contents.items, contents.names) for section in Section}
    script = _asset("map.js") + _asset("playback.js")
    template = templates().get_template("page.html")
    always = (Section.DECISION, Section.MAP)
    return template.render(
        title=contents.title if title is None else printable(title),
        contents=contents,
        sections={key: parts for key, parts in sections.items() if key in always or any(parts.values())},
        map=_map(contents),
        files=files,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (resources.files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _section(section: Section, items: list[Item], names: Names) -> dict[str, list[Any]]:
    own = [item for item in items if getattr(item, "section", None) is section]
    charts = of_type(own, Chart)
    if section is Section.SERVED:
        charts.sort(key=lambda chart: not chart.wide)  # with and without the plan comes first
    return {
        "headlines": list(dict.fromkeys(of_type(own, Headline))),
        "comparisons": of_type(own, Comparison),
        "facts": of_type(own, Fact),
        "leads": [sentence for text in of_type(own, Text) if text.lead for sentence in text.sentences],
        "texts": [text for text in of_type(own, Text) if text.sentences and not text.lead],
        "figures": list(_figures(charts)),
        "tables": [as_text(table, names) for table in of_type(own, Table) if len(table.frame)],
    }


def _figures(charts: list[Chart]) -> Iterator[dict[str, Any]]:
    """Narrow charts go in pairs of equal height. Of an odd number, the first takes a row to itself."""
    narrow = [chart for chart in charts if not chart.wide]
    paired = narrow[len(narrow) % 2 :]
    partners = {id(first): second for first, second in zip(paired[::2], paired[1::2], strict=True)}
    for chart in charts:
        if any(chart is second for second in partners.values()):
            continue
        row = [chart, partners[id(chart)]] if id(chart) in partners else [chart]
        wide = len(row) == 1
        height = max(map(height_in, row))
        for each in row:
            yield {"caption": each.caption, "wide": wide, "uri": image_uri(each, wide=wide, height=height)}


def _map(contents: Contents) -> dict[str, Any]:
    try:
        layout = lay_out(contents.net)
    except InputError as error:
        return {"layers": [], "notes": [f"There is no map. {error}"]}
    grid = GridLayers(contents.net, contents.names, layout, contents.items)
    layers = grid.layers()
    exposure = next(reversed(of_type(contents.results, Exposure)), None)  # the one that shades the lines
    if layout.frame.geographic:
        storm = storm_layers(exposure, layout) if exposure and exposure.tracks else ()
        layers = [*coast_layers(layout.frame), *storm, *layers]
    groups = sorted(
        dict.fromkeys(layer.group for layer in layers if layer.group),
        key=lambda name: _LEGEND_ORDER.get(name, 2),
    )
    return {
        "layers": layers,
        "groups": groups,
        "notes": layout.notes,
        "frame": layout.frame,
        "width": WIDTH,
        "height": HEIGHT,
        "dense": layout.dense,
        "focus": grid.focus() if layout.dense else [],
        "playback": exposure and playback(exposure, layout, contents.names, of_type(contents.items, Reading)),
    }
