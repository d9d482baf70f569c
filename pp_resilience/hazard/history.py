"""A table of past storms and the lines that went out in each."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from ..errors import InputError, ResilienceWarning
from ..grid.types import FilePath
from ..inputs import TableSource, locate, read_table, resolve_labels
from ..inputs.remarks import some
from .readers import read_tracks
from .track import Track, storm_key

if TYPE_CHECKING:
    from pandapower import pandapowerNet

PastTracks: TypeAlias = Track | FilePath | Sequence[Track | FilePath] | Mapping[Any, Track]
_ALIASES = {
    **dict.fromkeys(("storm_name", "storm_id", "typhoon", "hurricane", "cyclone"), "storm"),
    **dict.fromkeys(("line_name", "line_id"), "line"),
}


class PastStorm(NamedTuple):
    name: str
    """As the history first writes it."""
    track: Track
    lines_out: set[Hashable]


def read_history(net: pandapowerNet, history: TableSource, tracks: PastTracks) -> list[PastStorm]:
    """The storms in the table's order. One that took nothing out has a row with an empty line."""
    table = read_table(history, what="history", required=("storm", "line"), aliases=_ALIASES)
    if (unnamed := table["storm"].isna()).any():
        raise InputError(f"{locate(table, unnamed.idxmax(), 'storm')}: the cell is empty. Name the storm.")
    known, given = _by_name(tracks)
    storms: dict[Track, PastStorm] = {}
    names = table["storm"].astype(str).to_numpy()
    for name in dict.fromkeys(names):
        rows = table[names == name]
        found = known.get(storm_key(name), [])
        if len(found) != 1:
            labels = some(
                dict.fromkeys(t.label for each in ([found] if found else known.values()) for t in each)
            )
            fault = "fits several tracks. Give its year or id" if found else "is none of the tracks"
            raise InputError(f"{locate(table, rows.index[0], 'storm')}: {name!r} {fault}: {labels}.")
        storm = storms.setdefault(found[0], PastStorm(str(name), found[0], set()))
        lines = rows["line"].dropna()
        storm.lines_out.update(resolve_labels(net, "line", lines, what="history"))
    if unused := [track.label for track in given if track not in storms]:
        warnings.warn(
            f"The history has no row for {some(unused)}, so the fit leaves that out. A storm that took out no "
            "line counts too: give it a row with an empty line.",
            ResilienceWarning,
            stacklevel=3,
        )
    return list(storms.values())


def _by_name(tracks: PastTracks) -> tuple[dict[str, list[Track]], list[Track]]:
    """The tracks under each name that a history may use, and those that were given singly."""
    if isinstance(tracks, Mapping):
        if not all(isinstance(track, Track) for track in tracks.values()):
            raise InputError("As a dict, tracks must hold a Track for each name. Read them with read_track.")
        return {storm_key(name): [track] for name, track in tracks.items()}, list(tracks.values())
    known: dict[str, list[Track]] = {}
    given = []
    for source in tracks if isinstance(tracks, list | tuple) else [tracks]:
        found = [source] if isinstance(source, Track) else read_tracks(source)  # type: ignore[arg-type]
        given += found if len(found) == 1 else []
        for track in found:
            dated = track.name and f"{track.name} {track.year or track.table.index[0].year}"
            for key in {storm_key(track.id), storm_key(track.name), storm_key(dated)} - {""}:
                known.setdefault(key, []).append(track)
    return known, given
