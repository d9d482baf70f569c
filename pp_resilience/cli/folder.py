"""The files of one run. Each result is written when it is ready, so that a later kill loses none."""

import re
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError, ResilienceWarning
from ..hazard import Exposure, FragilityFit
from ..inputs import atomic_path, write_table
from ..operation.assessment import Assessment
from ..operation.plan import Plan
from ..report import write_report, write_workbook
from ..report.gis import write_gis
from ..result import Result
from ..storage import save
from .settings import Settings

_WHAT = {
    "exposure": "each line's chance of failing, by hour",
    "assessment": "the risk to the grid as it is",
    "plan": "the plan in DC, with its bounds",
    "ac": "the AC check, before any repair in this run",
    "repair": "what the repair changed, and the AC check after it",
    "repaired_plan": "the plan to use, with the set points of the AC repair",
    "repaired_ac": "the AC check of the repaired plan, with the further options",
    "worth": "the plan beside doing without it",
    "today": "how today's dispatch rides out the storm",
    "region": "the secure outputs of two units",
    "fit": "the fitted outage curve",
}


class Folder:
    """A file is replaced only once it is complete. `contents` says what each file of this run is."""

    def __init__(self, path: Path, settings: Settings, tables: str = ""):
        """`tables` is a subfolder for the CSV files."""
        _check_writable(path)
        self.path = path
        self.settings = settings
        self.contents: dict[str, str] = {}
        self._tables = tables
        self._new_folders = [folder for folder in (path / tables, path, *path.parents) if not folder.exists()]
        self._earlier: dict[Path, bytes | None] | None = {}

    def write(self, name: str, result: Result) -> None:
        """The saved result comes first: all else can be made from it."""
        what = _WHAT[name]
        if isinstance(result, Plan):
            self._earlier = None  # the input was good
            if result.status == "repaired":  # validate may be given such a one
                what = _WHAT["repaired_plan"]
        if isinstance(result, Plan | Exposure | Assessment | FragilityFit):
            save(result, self._place(f"{name}.ppr"))
            self.contents[f"{name}.ppr"] = f"Saved for ppr.load: {what}."
        self._write_settings()
        for part, table in result.tables().items():
            write_table(table, self._place(self._tables, f"{name}_{re.sub(r'[^a-z0-9]+', '_', part)}.csv"))
        if self._tables:
            self.contents[f"{self._tables}/"] = "Every table of every result, as CSV."
        else:
            self.contents[f"{name}_*.csv"] = f"Tables: {what}."

    def take_back(self) -> None:
        """Input that a later step refuses must leave the folder as it was."""
        if self._earlier is None:
            return
        for path, content in self._earlier.items():
            if content is None:
                path.unlink(missing_ok=True)
            else:
                with atomic_path(path) as draft:
                    draft.write_bytes(content)
        for folder in self._new_folders:
            with suppress(OSError):
                folder.rmdir()

    def finish(self, net: Any, results: Mapping[str, Result], currency: str | None) -> None:
        """The files that draw on all results."""
        shown = {name: result for name, result in results.items() if name != "repaired_plan"}
        write_workbook(self.path / "tables.xlsx", net, *shown.values(), currency=currency)
        files = {"tables.xlsx": "The tables to pass on, in one workbook."}
        exposure = results.get("exposure")
        if isinstance(exposure, Exposure) and exposure.towers.any():  # a net of cables needs no geodata
            mapped = shown | ({"plan": results["repaired_plan"]} if "repaired_plan" in results else {})
            write_gis(self.path / "map.gpkg", net, *mapped.values())
            files["map.gpkg"] = "Lines, buses, track and swath with these results, for a GIS."
        files |= dict(sorted(self.contents.items(), key=lambda entry: _kind_rank(entry[0])))
        write_report(self.path / "report.html", net, *shown.values(), currency=currency, files=files)
        stale = self.path / "repaired_plan.ppr"
        if "plan.ppr" in self.contents and stale.name not in self.contents and stale.exists():
            message = f"{stale} is from an earlier run, and may not belong to the plan.ppr beside it."
            warnings.warn(message, ResilienceWarning, stacklevel=2)

    def _write_settings(self) -> None:
        name = self.settings.file_name
        if name not in self.contents:
            text = self.settings.as_toml(self.path)
            with atomic_path(self._place(name)) as draft:
                draft.write_text(text, encoding="utf-8", errors="replace")
            command = f"pp-resilience {self.settings.command} --settings {name}"
            self.contents[name] = f"The settings and inputs. To repeat the study: {command}"

    def _place(self, *parts: str) -> Path:
        path = self.path.joinpath(*parts)
        if self._earlier is not None and path not in self._earlier:
            self._earlier[path] = path.read_bytes() if path.is_file() else None
        return path


def _kind_rank(name: str) -> tuple[bool, ...]:
    """Settings first, then saved results, and tables last."""
    return name.endswith(("*.csv", "/")), not name.endswith(".toml")


def _check_writable(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"--out {folder} cannot be written: {error.strerror}. Give a folder.") from error
