"""Run each notebook from top to bottom in a kernel of its own."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "Clear the outputs before committing."

    monkeypatch.delenv("MPLBACKEND", raising=False)  # draw charts inline, as for a reader
    NotebookClient(notebook, timeout=None, startup_timeout=600, iopub_timeout=600).execute(cwd=tmp_path)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    # IPython prints the traceback of a display that fails, and carries on.
    assert not [output for output in outputs if output.output_type == "error"]
    assert any("image/png" in output.get("data", {}) for output in outputs), "No chart was drawn."
    assert not list(tmp_path.iterdir()), "Write files to a temporary folder only."
